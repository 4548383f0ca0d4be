"""JSON Lines and JSON documents."""

import gzip
import json
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs
from cumulant_stream.io.text import byte_stream
from driving import finished, invoke, same_table, started


@pytest.fixture
def frame(rng):
    index = pd.date_range("2020-01-01", periods=500, freq="h", name="time")
    return pd.DataFrame(rng.normal(size=(500, 2)).round(6), index, ["a", "b"])


def lines_of(frame):
    return frame.reset_index().to_json(orient="records", lines=True, date_format="iso")


FORMS = {
    "lines": lines_of,
    "lines with blanks and CRLF": lambda f: lines_of(f).replace("\n", "\r\n\r\n"),
    "lines with awkward text": lambda f: lines_of(f.assign(note='a "b,\t#\n')),
    "quoted numbers": lambda f: lines_of(f.astype(str)),
    "records": lambda f: f.reset_index().to_json(orient="records", date_format="iso"),
    "indented": lambda f: f.reset_index().to_json(orient="records", date_format="iso", indent=2),
    "wrapped": lambda f: f'{{"ok": true, "rows": {f.reset_index().to_json(orient="records", date_format="iso")}}}',
    **{way: lambda f, way=way: f.to_json(orient=way, date_format="iso") for way in ("columns", "index", "split")},
    "table": lambda f: f.to_json(orient="table"),
    "lists": lambda f: json.dumps(f.reset_index().astype({"time": str}).to_dict("list")),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("encode", [str.encode, lambda text: gzip.compress(text.encode("utf-16"))], ids=["", "gzip"])
def test_forms(form, encode, frame, monkeypatch):
    monkeypatch.setattr(byte_stream, "BLOCK_BYTES", 5000)
    Path("x").write_bytes(encode(FORMS[form](frame)))
    x = cs.read_table("x")
    assert list(x.columns) == ["a", "b"] and list(x.index) == list(frame.index) and np.array_equal(x, frame)


def test_arrays(rng):
    x = rng.normal(size=(30_000, 3))  # Longer than a line of text may be.
    Path("x.json").write_text(json.dumps(x.tolist()))
    np.testing.assert_array_equal(cs.read_table("x.json"), x)
    Path("x.json").write_text(json.dumps(x[:50].T.tolist()))
    np.testing.assert_array_equal(cs.read_table("x.json", transpose=True), x[:50])
    Path("x.json").write_text(json.dumps(x[:50, 0].tolist()))
    np.testing.assert_array_equal(cs.read_table("x.json"), x[:50, :1])


def test_nested_values_and_keys_in_any_order():
    Path("x").write_text('{"q": {"bid": 1.5}, "acc": [3, 0.25]}\n{"acc": [1, 0.5], "q": {"bid": 2.5}}\n')
    assert cs.read_table("x").to_dict("list") == {"q.bid": [1.5, 2.5], "acc.0": [3, 1], "acc.1": [0.25, 0.5]}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('{"a": null}', "line 401, column 'a': the value is missing"),
        ("{}", "line 401, column 'a': the value is missing"),
        ('{"a": "Total"}', "line 401.*'Total'"),
        ('{"a": 1.5', "line 401 is no row of valid JSON"),
        ("The end", "line 401 is no row of valid JSON"),
        ('{"a": 1.5, "b": 2}', "line 401 has a number under 'b'"),
    ],
)
def test_a_bad_line_is_named(line, cause, rng):
    Path("x").write_text("".join(f'{{"a": {value}}}\n' for value in rng.normal(size=400)) + line + "\n")
    with pytest.raises(ValueError, match=cause):
        cs.read_table("x")


@pytest.mark.parametrize(
    ("text", "cause"), [("[[1, 2], [3,", "not valid JSON"), ('{"a": 1, "b": "c"}', "no one table")]
)
def test_a_bad_document(text, cause):
    Path("x").write_text(text)
    with pytest.raises(ValueError, match=cause):
        cs.read_table("x")


def test_a_title_in_brackets_is_no_json():
    Path("x").write_text("[2024 data]\na,b\n1.5,2\n0.5,7\n")
    assert cs.read_table("x").shape == (2, 2)


def test_lines_on_a_pipe_that_is_stopped_within_one(frame):
    Path("x").write_text(text := lines_of(frame))
    options = "--window 1D --step 50 --out"
    invoke(f"run x {options} whole")
    cut = text.index("\n", len(text) // 2) + 1
    for part, more, status in ((text[: cut + 9], "--max-windows 2", 75), (text[cut + 9 :], "", 0)):
        with started(f"run - {options} out --resume {more}", stdin=subprocess.PIPE) as process:
            process.stdin.write(part)
            process.stdin.flush()
            if status:
                process.wait()
            finished(process, status)
    assert same_table("whole", "out")


@pytest.mark.parametrize("indent", [None, 1])
def test_a_table_below_a_line_of_json_is_still_a_table(indent, frame):
    Path("x").write_text(json.dumps({"device": "probe", "made": "by hand"}, indent=indent) + "\n\n" + frame.to_csv())
    assert np.array_equal(cs.read_table("x"), frame)
    Path("x").write_text(json.dumps({"rate": 100, "gains": [1.5, 2.5] * 40}) + "\n\n" + frame[:5].to_csv())
    assert np.array_equal(cs.read_table("x", skip_lines=1), frame[:5])


@pytest.mark.parametrize("form", ["lines", "records"])
def test_json_below_a_title_is_refused_until_that_is_skipped(form, frame):
    Path("x").write_text("// from the logger\n" + FORMS[form](frame))
    with pytest.raises(ValueError, match=r"line 1 is no whole row of JSON.*skip_lines"):
        cs.read_table("x")
    assert np.array_equal(cs.read_table("x", skip_lines=1), frame)


ROWS = [{"a": 1.5, "b": 4.0}, {"a": 0.5, "b": 2.0}, {"a": 2.5, "b": 7.0}]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps([["a", "b"], *(list(row.values()) for row in ROWS)]),
        "".join(json.dumps(row, indent=2) + "\n" for row in ROWS),
    ],
)
def test_a_header_among_arrays_and_indented_rows(text):
    Path("x").write_text(text)
    assert cs.read_table("x").to_dict("records") == ROWS


def test_a_document_s_late_key_is_a_column(rng):
    a, b = rng.normal(size=(2, 400))
    Path("x").write_text(json.dumps([{"a": a[i], "q": {"b": b[i]} if i >= 350 else None} for i in range(400)]))
    with pytest.warns(UserWarning, match="dropped"):
        assert cs.read_table("x", missing="drop").to_dict("list") == {"a": list(a[350:]), "q.b": list(b[350:])}


def test_a_key_that_spells_a_nested_one_is_kept():
    Path("x").write_text('{"a.b": 1.5, "a": {"b": 2.5}}\n{"a.b": 0.5, "a": {"b": 7}}\n')
    assert cs.read_table("x").to_dict("list") == {"a.b": [1.5, 0.5], "a.b_2": [2.5, 7]}


@pytest.mark.parametrize("decimal", ["comma", None])
@pytest.mark.parametrize("form", ["lines", "document", "lines with null"])
def test_a_number_keeps_its_point_beside_strings_with_decimal_commas(form, decimal):
    rows = [{"a": value, "b": "1.234,5", "c": "0,25"} for value in (1.234, 12.5, 7, 1.5e-7)]
    if form == "lines with null":
        rows = [row | {"note": None} for row in rows]
    Path("x.json").write_text(json.dumps(rows) if form == "document" else "\n".join(map(json.dumps, rows)) + "\n")
    found = cs.read_table("x.json", decimal=decimal)
    assert found.to_numpy().tolist() == [[row["a"], 1234.5, 0.25] for row in rows]
