"""Text tables as users have them: each is read right, or refused with its cause."""

import gzip
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cumulant_stream.io.text import byte_stream
from driving import csv_text, invoke, read, table


def read_text(text, **options):
    Path("t.csv").write_bytes(text.encode() if isinstance(text, str) else text)
    return read("t.csv", **options)


def random_table(rng):
    """Write a table in a random dialect; return its bytes, values, names and labels."""

    def sometimes(chance=0.3):
        return rng.random() < chance

    rows, dim = int(rng.choice([8, 40, 700])), int(rng.integers(2, 6))
    x = np.round(rng.normal(size=(rows, dim)) * 10.0 ** rng.integers(0, 6, size=dim), 2)
    separator = str(rng.choice([",", ";", "\t", " "]))
    decimal_comma, thousands, quoted, header = sometimes(), sometimes(), sometimes(), sometimes(0.8)

    def cell(text):
        text = f'"{text}"' if quoted or separator in text else text
        return f"{text:>16}" if separator == " " else text

    def number(value):
        text = f"{value:{',' * thousands}.2f}"
        return text.translate(str.maketrans(".,", ",.")) if decimal_comma else text

    names = [f"{rng.choice(['Café', 'a b', 'P/E', 'x'])}{j}" for j in range(dim)]
    body, heading = ([[number(value) for value in row] for row in x], [f" {n} " if sometimes() else n for n in names])
    labels = []
    if sometimes():
        body, heading = ([[*row, str(rng.choice(["Köln", "New York", "a, b"]))] for row in body], [*heading, "city"])
    if sometimes(0.5):
        style = str(rng.choice(["%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%m/%d/%Y %H:%M", "%d-%b-%y"]))
        labels = list(pd.date_range("1999-12-25", periods=rows).strftime(style))
        body, heading = (
            [[label, *row] for label, row in zip(labels, body, strict=True)],
            [str(rng.choice(["", "day"])), *heading],
        )
    elif header and sometimes():
        body, heading = [[str(i), *row] for i, row in enumerate(body)], ["", *heading]
    tail = separator * int(rng.integers(1, 3)) * (separator != " " and sometimes())
    lines = [separator.join(map(cell, row)) + tail for row in [heading] * header + body]
    for _ in range(rng.integers(3)):
        lines.insert(int(rng.integers(len(lines) + 1)), str(rng.choice(["", "  ", separator * dim, "# checked 3 May"])))
    lines = (
        ["Report for 2024", "# made by hand", ""] * sometimes() + lines + ["", "Copyright 2024 Someone"] * sometimes()
    )
    end = str(rng.choice(["\n", "\r\n", "\r"]))
    data = (end.join(lines) + end * sometimes(0.7)).encode(
        str(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))
    )
    return gzip.compress(data) if sometimes() else data, x, names if header else None, labels


@pytest.mark.parametrize("seed", [*range(150), 735, 1096, 1171])
def test_random_dialects(seed, monkeypatch):
    data, x, names, labels = random_table(np.random.default_rng(seed))
    monkeypatch.setattr(byte_stream, "BLOCK_BYTES", [1 << 20, 997, 4096][seed % 3])
    found = read_text(data)
    assert np.array_equal(found.rows, x)
    assert found.labels == labels
    assert names is None or found.names == names


ROWS = [[1.5, 2.5], [0.5, -4.5], [5.5, 6.25]]
BODY = "1.5,2.5\n0.5,-4.5\n5.5,6.25\n"


@pytest.mark.parametrize(
    ("text", "names", "note"),
    [
        (pd.DataFrame(ROWS).to_csv(), ["0", "1"], "column 1 (index)"),
        (pd.DataFrame(ROWS).to_csv(index=False), ["0", "1"], "with a header"),
        (pd.DataFrame(ROWS, columns=[10, 20]).to_csv(), ["10", "20"], "index"),
        (pd.DataFrame(ROWS, columns=["a", "b"]).to_string(), ["a", "b"], "index"),
        ('"a" "b"\n"1" 1.5 2.5\n"2" 0.5 -4.5\n"3" 5.5 6.25\n', ["a", "b"], "index"),
        ("left  side\tb\n1.5\t2.5\n0.5\t-4.5\n5.5\t6.25\n", ["left  side", "b"], "tab"),
        ("left side   right side\n1.5  2.5\n0.5  -4.5\n5.5  6.25\n", ["left side", "right side"], "space"),
        ("# a,b\n" + BODY, ["a", "b"], "with a header"),
        ("a,b\nmV,mV\n" + BODY, ["a", "b"], "1 title"),
        ("a,b\n$,-\n" + BODY, ["a", "b"], "1 title"),
        ("sep=,\nRate,256,Hz\na,b\n" + BODY, ["a", "b"], "2 title"),
        ('"a\nx",b\n' + BODY, ["a x", "b"], "with a header"),
        ("a,a\n" + BODY, ["a", "a_2"], "with a header"),
        ("a,b\n" + BODY + "Total,4.25\n", ["a", "b"], "footer from line 5"),
        ("k,a,b\np,1.5,2.5\n#q,0.5,-4.5\nr,5.5,6.25\nTotal,7.5,4.25\n", ["a", "b"], "footer from line 5"),
        ("d,a,b\n2020-01-01,1.5,2.5\n2020-01-02,0.5,-4.5\n2020-01-03,5.5,6.25\nSum,7.5,4.25\n", ["a", "b"], "footer"),
        ("a;b\n+1,5;0,25D1\n,5;\u22124,5\n5,5;625e-2\n", ["a", "b"], "decimal comma"),
        ("Time (s),a,b\n0.1,1.5,2.5\n0.2,0.5,-4.5\n0.3,5.5,6.25\n", ["a", "b"], "with a header"),
    ],
)
@pytest.mark.quick
def test_layouts(text, names, note):
    found = read_text(text)
    assert (found.rows.tolist(), found.names) == (ROWS, names)
    assert ["no line end" in warning for warning in found.warnings] == [True] * text.endswith("6.25")
    assert note in found.notes


@pytest.mark.parametrize(
    ("text", "cause", "options", "rows"),
    [
        ('a,b\n"1,234",5\n"2,500",7\n', "'1,234' is ambiguous.*decimal=", {"decimal": "."}, [[1234, 5], [2500, 7]]),
        ("a;b\n1.234;5\n2.500;7\n", "'1.234' is ambiguous.*decimal=", {"decimal": ","}, [[1234, 5], [2500, 7]]),
        ("1,05\n2,5\n", 'ambiguous.*decimal="comma"', {"decimal": ","}, [[1.05], [2.5]]),
        ("0,1\n5,3\n4,4\n", "ambiguous.*header=True", {"header": True}, [[5, 3], [4, 4]]),
        ("400,410\n" + BODY, "ambiguous.*header=False", {"header": False}, [[400, 410], *ROWS]),
        ("0\n0.5\n0.25\n1.5\n", "ambiguous.*header=True", {"header": True}, [[0.5], [0.25], [1.5]]),
        ("7,8,9\n\na,b\n" + BODY, "line 1 looks like data.*skip_lines=", {"skip_lines": 1}, ROWS),
        (
            "a,b\n1,--\n" + BODY,
            "line 2, column 'b'.*missing_values=",
            {"missing_values": ("--",), "missing": "drop"},
            ROWS,
        ),
        (
            "a,b,c\n1,2,5%\n3,4,6\n5,6,7%\n",
            "line 3, column 'c'.*exclude=",
            {"exclude": ("c",)},
            [[1, 2], [3, 4], [5, 6]],
        ),
    ],
)
def test_the_message_names_the_option_that_settles_it(text, cause, options, rows):
    with pytest.raises(ValueError, match=cause):
        read_text(text)
    assert read_text(text, **options).rows.tolist() == rows


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("1,05\n2,5\n", "pass --decimal comma for one column with decimal commas, or --separator comma"),
        ("0,1\n5,3\n4,4\n", "pass --header or --no-header"),
        ("7,8,9\n\na,b\n" + BODY, "pass over it with --skip-lines"),
        ("a,b\n1,--\n" + BODY, "(see --missing-values, --decimal and --exclude)"),
    ],
)
def test_the_command_advises_flags(text, advice):
    Path("t.csv").write_text(text)
    assert advice in invoke("run t.csv --window 2 --step 1 --order 2 --out out", 2)


@pytest.mark.parametrize("position", [0, 1, 200, 450, 499])
@pytest.mark.parametrize("header", [False, True])
@pytest.mark.parametrize(
    "bad",
    [
        "0.5,oops,1.5",
        "oops,0.5,1.5",
        "#DIV/0!,0.5,1.5",
        "0.5,1.5",
        "0.5,1.5,2.5,3.5",
        "0.5,,1.5",
        "NA,NA,NA",
        "0.5,-inf,1.5",
    ],
)
def test_one_bad_line_anywhere_is_an_error_that_names_it(position, header, bad, rng):
    lines = csv_text(rng.normal(size=(500, 3)), header).splitlines()
    lines[position + header] = bad
    if position == 0 and bad == "NA,NA,NA":
        assert len(read_text("\n".join(lines)).rows) == 499
        return
    with pytest.raises(ValueError, match=rf"line {position + header + 1}\b"):
        read_text("\n".join(lines))


@pytest.mark.parametrize("junk", ["sensor offline", "err,err", "Total,7"])
def test_text_amid_the_rows_does_not_end_the_table(junk):
    with pytest.raises(ValueError, match="line 5"):
        read_text(f"a,b\n{BODY}{junk}\n{BODY}")


@pytest.mark.parametrize("second", ["a,b\n" + BODY, "\nc,d\n" + BODY, "\nMore\nc,d,e\n" + "1,2,3\n" * 9])
def test_a_second_table_is_never_joined(second):
    found = read_text("a,b\n" + BODY + second)
    assert found.rows.tolist() == ROWS
    assert f"second table starts at line {5 + second.startswith(chr(10))}" in found.warnings[0]


def test_a_second_table_with_a_header_of_numbers():
    found = read_text(pd.DataFrame(ROWS).to_csv() * 2)
    assert found.rows.tolist() == ROWS and "line 5" in found.warnings[0]


@pytest.mark.parametrize("shift", range(9))
def test_a_crlf_split_across_blocks_is_one_line_end(shift, monkeypatch):
    monkeypatch.setattr(byte_stream, "BLOCK_BYTES", 40 + shift)
    text = ("a,b\n" + BODY * 150).replace("\n", "\r\n")
    assert "empty" not in read_text(text).notes
    with pytest.raises(ValueError, match="line 452,"):
        read_text(text + "1,x\r\n")


def test_one_column():
    assert read_text("x\n1,5\n-2,25\n3\n").rows.tolist() == [[1.5], [-2.25], [3]]
    assert read_text("1.5\n-2\n").rows.tolist() == [[1.5], [-2]]
    assert read_text("1,\n2,\n").rows.tolist() == [[1], [2]]
    with pytest.raises(ValueError, match="line 4, column 'x'"):
        read_text("x\n1\n2\n3x\n")


def test_a_rising_first_column_gets_a_note():
    text = "n,a\n1,5.5\n2,3.5\n4,4.5\n"
    assert "time_column=1" in read_text(text).notes
    assert read_text(text, time_column=("n",)).labels == ["1", "2", "4"]


def test_a_code_page_is_assumed_aloud_and_can_be_named():
    data = ("Łódź,b\n" + BODY).encode("cp1250")
    assert "encoding=" in read_text(data).warnings[0]
    assert read_text(data, encoding="cp1250").names == ["Łódź", "b"]
    assert read_text("é,b,c\n1,2,p\n3,4,".encode() + b"\xff\n").names == ["é", "b"]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "0 rows"),
        (b"a,b\n", "0 rows"),
        (b"a,b\n1,5,2,5\n3,5,4,5\n", "2 names, but the rows below it have 4"),
        (b"a,b\n1.5,2.5,3.5\n0.5,4.5,1.5\n", "2 names, but the rows below it have 3"),
        (b"PK\x03\x04....", "Excel"),
        (bytes(range(256)), "NUL bytes"),
        (gzip.compress(BODY.encode() * 999)[:-20], "gzip data are damaged"),
        (b"a,b\n1,2\n" + b"1" * 3_000_000, "line 3 is longer than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(data, cause):
    with pytest.raises(ValueError, match=cause):
        read_text(data)


@pytest.mark.parametrize("transform", ["diff", "log-returns"])
def test_transforms_across_block_borders_and_dropped_rows(transform, monkeypatch, rng):
    monkeypatch.setattr(byte_stream, "BLOCK_BYTES", 100)
    frame = pd.DataFrame(np.exp(rng.normal(size=(900, 2))), pd.date_range("2001-01-01", periods=900), ["a", "b"])
    frame = frame.mask(rng.random(frame.shape) < 0.1)
    found = read_text(frame.to_csv(), transform=transform, missing="drop")
    expected = (frame if transform == "diff" else np.log(frame)).dropna().diff()[1:]
    np.testing.assert_allclose(found.rows, expected, atol=1e-14)
    assert (found.labels, found.dropped) == (list(expected.index.strftime("%Y-%m-%d")), 899 - len(expected))


def test_a_price_that_is_not_positive():
    with pytest.raises(ValueError, match=r"line 3, column 'b'.*positive prices, not -4.5"):
        read_text("a,b\n" + BODY, transform="log-returns")


def test_a_price_of_zero():
    with pytest.raises(ValueError, match=r"line 2, column 'b'.*positive prices, not 0"):
        read_text("a,b\n1.5,0\n2.5,3.5\n4.5,1.5\n", transform="log-returns")


def test_a_missing_value_marker_with_a_decimal_comma():
    found = read_text("a;b\n1,5;2,5\n-99,90;3,5\n0,5;-4,5\n5,5;6,25\n", missing_values=("-99,9",), missing="drop")
    assert (found.rows.tolist(), found.dropped) == (ROWS, 1)


def test_a_date_and_a_clock_column_make_one_label():
    days = ["2024-01-02,09:30:00", "2024-01-02,09:31:00", "2024-01-03,09:30:00"]
    found = read_text("Date,Time,a,b\n" + "".join(map("{},{}\n".format, days, BODY.split())))
    assert (found.rows.tolist(), found.labels) == (ROWS, [day.replace(",", " ") for day in days])


def test_edhec(real_data):
    found, expected = read(real_data / "edhec.csv"), pd.read_csv(real_data / "edhec.csv", index_col=0)
    assert found.rows.shape == (152, 13) and np.array_equal(found.rows, expected)
    assert (found.names, found.labels) == (list(expected.columns), list(expected.index))


def test_foetal_ecg(real_data):
    path = real_data / "foetal_ecg.dat"
    found = read(path, time_column=("1",))
    assert found.rows.shape == (2497, 8)
    assert np.array_equal(found.rows, pd.read_csv(path, sep=r"\s+", header=None, index_col=0))


def test_air_quality(real_data):
    path = real_data / "AirQualityUCI.csv"
    expected = pd.read_csv(path, sep=";", decimal=",", usecols=range(2, 15)).dropna(how="all")
    found = read(path)
    assert found.rows.shape == (9357, 13) and np.array_equal(found.rows, expected)
    assert found.labels[0] == "10/03/2004 18.00.00"
    complete = expected[(expected != -200).all(axis=1)]
    assert np.array_equal(read(path, missing_values=("-200",), missing="drop").rows, complete)
    said = invoke(f"run {path} --missing-values -200 --missing drop --window 500 --step 100 --out out")
    assert f"{9357 - len(complete):,} rows dropped" in said and "semicolon" in said


def test_industry_portfolios(real_data):
    path = real_data / "5_Industry_Portfolios_Daily.csv"
    found, expected = read(path), pd.read_csv(path, skiprows=9, nrows=25_901, index_col=0)
    assert found.rows.shape == (25_901, 5) and np.array_equal(found.rows, expected)
    assert found.names == ["Cnsmr", "Manuf", "HiTec", "Hlth", "Other"]
    assert re.search(
        r"warning.*second table starts at line 25914", invoke(f"run {path} --window 901 --step 5000 --out out --quiet")
    )
    assert table("out")[-1]["time"] == "20241231"
