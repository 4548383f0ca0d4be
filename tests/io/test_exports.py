"""Exports of brokers, grids, central banks and instruments, and options that must win over a guess."""

import datetime
import json
import re
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs
from cumulant_stream.rows.times.parsing import first_unreadable
from cumulant_stream.rows.times.times import NUMBERS, TimeFormat
from driving import ROOT, invoke, piped, same_table

FIXTURES = ROOT / "tests/fixtures"
EXPORTS = FIXTURES / "exports"
MISREAD = json.loads((FIXTURES / "v3/misread/runs.json").read_text())
FIGURES = "--order 3 --statistics norms,nu"

DAYS = pd.bdate_range("2024-01-02", periods=120)
MARCH = pd.bdate_range("2024-03-01", "2024-03-28")
TRADING_HOURS = pd.DatetimeIndex([day + pd.Timedelta(hours=hour) for day in MARCH for hour in range(10, 19)])
HOURS = pd.date_range("2024-01-02 01:00", periods=96, freq="h")
QUARTER_HOURS = pd.date_range("2024-01-01", periods=200, freq="15min")
NAMED = {"time_column": "<DATE>,<TIME>"}
# Each file with its options, times, variables, and a window and a step by time.
RIGHT = [
    ("yymmdd_hourly.csv", {}, TRADING_HOURS, ["<CLOSE>"], "7D", "W"),
    ("yymmdd_hourly.csv", NAMED, TRADING_HOURS, ["<CLOSE>"], "3D", "1D"),
    ("yymmdd_hourly.csv", NAMED | {"date_order": "ymd"}, TRADING_HOURS, ["<CLOSE>"], "7D", "W"),
    ("yymmdd_daily.csv", {}, DAYS, ["<CLOSE>"], "30D", "ME"),
    ("yymmdd_daily.csv", NAMED | {"date_order": "ymd"}, DAYS, ["<CLOSE>"], "30D", "7D"),
    ("chart_sheet_first.xls", {}, DAYS, ["a", "b", "c"], "30D", "ME"),
    ("hour_24.csv", {}, HOURS, ["load"], "24h", "1D"),
    ("series_metadata_rows.csv", {"skip_lines": 4}, DAYS, ["RA", "RB"], "30D", "ME"),
    ("header_longer_than_rows.csv", {}, QUARTER_HOURS, ["Price"], "6h", "6h"),
]


def read_aloud(path, **options):
    """Give a table, and its warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        x = cs.read_table(path, **options)
    return x, " ".join(str(warning.message) for warning in caught)


def written(header, labels, path="x.csv"):
    """Write labels, each beside a value."""
    values = np.random.default_rng(1).normal(size=len(labels))
    rows = [f"{label},{value:.4f}\n" for label, value in zip(labels, values, strict=True)]
    Path(path).write_text("".join([header + "\n", *rows]))
    return path


def flags(options):
    return " ".join(f"--{name.replace('_', '-')} '{value}'" for name, value in options.items())


@pytest.mark.parametrize(("name", "options", "times", "names", "size", "step"), RIGHT)
def test_exports_in_the_library_and_in_a_resumed_run(name, options, times, names, size, step):
    keywords = options | {"time_column": NAMED["time_column"].split(",")} if "time_column" in options else options
    x, warned = read_aloud(EXPORTS / name, **keywords)
    assert (list(x.index), list(x.columns), warned) == (list(times), names, "")
    line = f"run {EXPORTS / name} {flags(options)} --window {size} --step {step} {FIGURES}"
    invoke(f"{line} --out whole")
    invoke(f"{line} --out out --max-windows 1", 75)
    invoke(f"{line} --out out --resume")
    assert same_table("out", "whole")
    plain = pd.DataFrame(x.to_numpy(), times)
    expected = cs.rolling_statistics(plain, size, step=step, order=3, statistics=["norms", "nu"])
    found = cs.load_run("out").table
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found["nu3"], expected["nu3"], rtol=1e-7)


def test_a_few_windows_keep_the_order_that_the_whole_file_showed():
    invoke(f"run {EXPORTS}/yymmdd_hourly.csv --window 45 --step 45 {FIGURES} --out out")
    assert list(cs.load_run("out").table.index) == list(TRADING_HOURS[44::45])


@pytest.mark.parametrize("name", MISREAD)
def test_a_run_that_misread_its_file_goes_on_as_it_began(name, monkeypatch):
    out = Path("out").resolve()
    shutil.copytree(FIXTURES / "v3/misread" / name, out)
    monkeypatch.chdir(FIXTURES / "v3/misread")
    line = f"run {MISREAD[name]} {FIGURES} --out {out} --resume"
    invoke(f"{line} --max-windows 1", 75)
    invoke(line)
    found, expected = (pd.read_csv(out / f"{table}.csv", dtype={"time": str}) for table in ("windows", "finished"))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("style", "order"),
    [
        ("%y%m%d", "ymd"),
        ("%d%m%y", "dmy"),
        ("%m%d%y", "mdy"),
        ("%d%m%Y", "dmy"),
        ("%m%d%Y", "mdy"),
        ("%y%m%d %H:%M", "ymd"),
        ("%d%m%Y %H%M", "dmy"),
        ("%H:%M %d/%m/%Y", "dmy"),
        ("%a. %d/%m/%Y", "dmy"),
    ],
)
@pytest.mark.parametrize("start", ["2005-01-03", "2020-01-02"])
def test_the_given_order_wins_and_a_long_file_shows_its_own(style, order, start):
    days = pd.bdate_range(start, periods=60)
    x, warned = read_aloud(written("Date,a", days[:5].strftime(style)), date_order=order)
    assert (list(x.index), warned) == (list(days[:5]), "")
    is_like_serial_days = style == "%y%m%d" and start < "2010"  # Its numbers have five digits.
    x, warned = read_aloud(written("Date,a", days.strftime(style)), date_order=order if is_like_serial_days else None)
    assert (list(x.index), warned) == (list(days), "")


@pytest.mark.parametrize("style", ["%y-%b-%d", "%y %b %d"])
def test_a_year_may_come_before_a_named_month(style):
    assert list(cs.read_table(written("date,a", DAYS.strftime(style)), date_order="ymd").index) == list(DAYS)


def test_digits_are_dates_under_any_name_once_an_order_is_given():
    numbers = DAYS.strftime("%d%m%y").astype(int)
    pd.DataFrame({"session": numbers, "a": np.sin(np.arange(120))}).to_parquet("x.parquet")
    assert list(cs.read_table("x.parquet", time_column="session", date_order="dmy").index) == list(DAYS)
    assert list(cs.read_table(written("", DAYS.strftime("%y%m%d")), date_order="ymd").index) == list(DAYS)


def test_digit_dates_after_their_time_with_thousands_marks_and_in_memory():
    for header, style in [("<TIME>,<DATE>,a", "%H%M%S,%y%m%d"), ("<DATE>,<TIME>,a", '"%y0,3%d",%H%M%S')]:
        x = cs.read_table(written(header, TRADING_HOURS.strftime(style)))
        assert (list(x.index), list(x.columns)) == (list(TRADING_HOURS), ["a"])
    found = cs.rolling_statistics(x.to_numpy(), "1D", step="1D", times=TRADING_HOURS.strftime("%y%m%d %H%M%S"))
    assert found["stop"].tolist() == list(range(18, 181, 9))


def test_months_serial_days_and_counts_stay_what_they_were():
    months = pd.date_range("2001-01", periods=40, freq="MS")
    for order in (None, "ymd"):
        assert list(cs.read_table(written("date,a", months.strftime("%Y%m")), date_order=order).index) == list(months)
    assert cs.read_table(written("date,a", range(40101, 40121))).index[0] == pd.Timestamp("2009-10-15")
    path = written("date,a", range(240101, 240121))
    assert cs.read_table(path, time_unit="s").index[0] == pd.Timedelta(seconds=240101)


def test_digits_that_fit_several_orders_ask_for_one():
    path = written("date,a", range(240101, 240129))
    x, warned = read_aloud(path)
    assert x.index[0] == "240101" and 'date_order="ymd"' in warned
    line = f"run {path} --window 7D --step 7D {FIGURES} --out out --resume"
    assert "--date-order ymd" in invoke(line, 2)
    invoke(f"{line} --date-order ymd")
    assert cs.load_run("out").table.index[-1] == pd.Timestamp("2024-01-28")


def test_digit_dates_newest_first_in_several_files_and_on_a_pipe():
    labels = DAYS.strftime("%y%m%d")
    paths = [written("date,a", labels[59::-1], "a.csv"), written("date,a", labels[:59:-1], "b.csv")]
    assert list(cs.read_table(paths).index) == list(DAYS)
    with piped(Path(written("date,a", labels)).read_text()):
        invoke(f"run - --date-order ymd --window 30D --step ME {FIGURES} --out out")
    assert cs.load_run("out").table.index[0] == pd.Timestamp("2024-02-29")


@pytest.mark.parametrize(
    ("labels", "order", "words"),
    [
        (["01/12/2024", "01/13/2024", "01/14/2024"], "dmy", "'01/13/2024' does not fit"),
        (["01/01/2024", "02/01/2024", "03/01/2024"], "ymd", "'01/01/2024' does not fit"),
        (["240112", "240113", "240114"], "mdy", "'240112' does not fit"),
        (["2024011260", "2024011261", "2024011262"], "ymd", "they stay numbers"),
    ],
)
def test_an_order_that_does_not_fit_is_not_passed_over(labels, order, words):
    x, warned = read_aloud(written("date,a", labels), date_order=order)
    assert x.index.dtype.kind != "M" and words in warned


@pytest.mark.parametrize(
    ("header", "style"),
    [
        ("time", "%d.%m.%Y {}:00:00"),
        ("time", "%Y-%m-%dT{}:00:00.000"),
        ("time", "%Y%m%d{}00"),
        ("time", "%d-%b-%Y {}:00"),
        ("date,time", "%m/%d/%Y,{}:00"),
        ("date,time", "%Y%m%d,{}00"),
        ("date,time", "%y%m%d,{}0000"),
        ("year,month,day,hour", "%Y,%m,%d,{}"),
    ],
)
def test_hour_24_is_the_next_midnight(header, style):
    days = pd.date_range("2023-12-30", periods=16)
    labels = [day.strftime(style.format(f"{hour:02}")) for day in days for hour in range(1, 25)]
    x, warned = read_aloud(written(f"{header},a", labels))
    assert (list(x.index), warned) == (list(pd.date_range("2023-12-30 01:00", periods=384, freq="h")), "")


def test_hour_24_keeps_its_zone_and_minute_24_its_day():
    x = cs.read_table(written("time,a", ["2024-01-02 23:24:00+01:00", "2024-01-02 24:00:00+01:00"]))
    assert list(x.index.strftime("%d %H:%M%z")) == ["02 23:24+0100", "03 00:00+0100"]


@pytest.mark.parametrize(
    ("labels", "known", "bad"),
    [
        (["2024-01-02 23:00", "2024-01-02 24:00", "2024-01-02 25:00", "2024-01-03"], TimeFormat(), "2024-01-02 25:00"),
        (["", "13/01/2024", "01/02/2024", "01/14/2024"], TimeFormat(), "01/14/2024"),
        (["soon", "2024-01-02"], TimeFormat(), "soon"),
        (["1", "2.5", "2024-01-02", "4"], TimeFormat(NUMBERS), "2024-01-02"),
    ],
)
def test_the_first_unreadable_label(labels, known, bad):
    assert first_unreadable(pd.Index(labels), known) == bad


def test_a_bad_label_is_named():
    x, warned = read_aloud(written("time,a", ["2024-01-02 23:00", "2024-01-02 24:30", "2024-01-03 01:00"]))
    assert x.index[0] == "2024-01-02 23:00" and "'2024-01-02 24:30'" in warned
    with pytest.raises(ValueError, match="'20240230'"):
        cs.rolling_statistics(np.arange(3.0), "2D", times=[20240228, 20240230, 20240301])


@pytest.mark.parametrize(
    ("header", "style"),
    [
        ("MTU", "{0:%d/%m/%Y %H:%M:%S} - {1:%d/%m/%Y %H:%M:%S} (CET)"),
        ("period", "{0:%Y-%m-%d %H:%M} to {1:%H:%M}"),
        ("period", "{0:%Y-%m-%dT%H:%M}/{1:%Y-%m-%dT%H:%M}"),
        ("day,hours", "{0:%Y-%m-%d},{0:%H:%M} - {1:%H:%M}"),
        ("time", "{0:%d.%m.%Y} - {0:%H:%M}"),
    ],
)
def test_an_interval_is_labelled_by_its_start(header, style):
    starts = pd.date_range("2024-01-13", periods=60, freq="h")
    labels = [style.format(start, start + datetime.timedelta(hours=1)) for start in starts]
    assert list(cs.read_table(written(f"{header},a", labels)).index) == list(starts)


def test_a_separator_that_leaves_no_number_is_not_taken():
    Path("x.csv").write_text('"Note","a","Unit","More"\n' + '"seen 01.01.2024 00:00 or so","1.5","EUR"\n' * 9)
    assert cs.read_table("x.csv")["a"].tolist() == [1.5] * 9


def test_a_named_chart_is_read():
    assert cs.read_table(f"{EXPORTS}/chart_sheet_first.xls:Plot").shape == (120, 1)


def test_a_start_time_and_a_rate_get_a_warning_whose_remedies_work():
    path = EXPORTS / "start_and_rate_lines.csv"
    assert "skip_lines=2" in read_aloud(path)[1]
    x, warned = read_aloud(path, skip_lines=2)
    assert (x["x1"].tolist(), warned) == (np.loadtxt(path)[2:].tolist(), "")
    assert x["x1"][:320].kurt() == pytest.approx(-1.40, abs=0.01)
    x, warned = read_aloud(path, header=False)
    assert (len(x), warned) == (962, "")
    line = f"run {path} --window 300 --step 300 --out out"
    assert "--skip-lines 2" in invoke(f"{line} --max-windows 1", 75)
    invoke(f"{line} --resume --skip-lines 2", 2)  # The rows that were used are no longer the file's first.
    assert "--skip-lines" not in invoke(f"{line} --overwrite --skip-lines 2")


def test_a_count_above_several_channels_gets_that_warning():
    Path("x.csv").write_text("50000.0,50000.0\n" + "0.5,1.5\n-0.5,2.5\n" * 10)
    assert "line 1 holds 50000.0" in read_aloud("x.csv")[1]


def test_rows_that_describe_the_series_name_the_lines_to_skip():
    path = EXPORTS / "series_metadata_rows.csv"
    with pytest.raises(ValueError, match=r"line 3 .*'Multiplier:'.* skip_lines=4$"):
        cs.read_table(path)
    line = f"run {path} --window 40 --step 40 {FIGURES} --out out --resume"
    assert "--skip-lines 4" in invoke(line, 2)
    invoke(f"{line} --skip-lines 4")
    assert list(cs.load_run("out").table.index) == list(DAYS[39::40])


def test_so_do_those_whose_labels_hold_digits():
    path = written("date,a", ["Base 2010", *DAYS.strftime("%Y-%m-%d")])
    skipped = int(re.search(r"skip_lines=(\d+)", read_aloud(path)[1])[1])
    assert list(cs.read_table(path, skip_lines=skipped).index) == list(DAYS)


def test_a_late_list_gets_a_warning_whose_remedies_work():
    path = EXPORTS / "late_list_cell.csv"
    assert "column 'status': '204,207,203' is taken for one number" in read_aloud(path, missing="skip")[1]
    x, warned = read_aloud(path, exclude="status")
    assert (x.shape, warned) == ((400, 1), "")
    x, warned = read_aloud(path, missing="skip", decimal="point")
    assert x["status"].iloc[-1] == 204_207_203 and "thousands" not in warned
    line = f"run {path} --missing skip --window 100 --step 100 {FIGURES} --out out"
    said = invoke(f"{line} --max-windows 1", 75) + invoke(f"{line} --resume")
    assert "--exclude status" in said


@pytest.mark.parametrize(
    ("before", "cell", "warnings_expected"),
    [("", "204,207", 1), ("204", "204,207", 1), ("950", "1,020", 0), ("", "1,020.5", 0), ("1,020", "204,207,203", 0)],
)
def test_lists_beyond_the_sample(before, cell, warnings_expected):
    Path("x.csv").write_text("a,b\n" + f'0.5,"{before}"\n' * 900 + f'1.5,"{cell}"\n' * 900)
    assert read_aloud("x.csv", missing="skip")[1].count("If it is a list") == warnings_expected


def test_a_sheet_s_own_number_under_a_decimal_comma_gets_a_warning():
    pd.DataFrame({"a": [2.345, 1.234, 3.456, 1.001], "b": ["1,5", "2,5", "1,1", "0,2"]}).to_excel("x.xlsx", index=False)
    assert "2.345 is read as 2345" in read_aloud("x.xlsx")[1]
    assert cs.read_table("x.xlsx", decimal="point", exclude="b")["a"].iloc[0] == 2.345


def test_json_lines_take_a_header_if_asked():
    Path("x.jsonl").write_text('["a", "b"]\n[1.5, 2]\n[0.5, 3]\n')
    assert cs.read_table("x.jsonl", header=True).to_dict("list") == {"a": [1.5, 0.5], "b": [2, 3]}


@pytest.mark.parametrize("path", ["x.csv", "x.parquet"])
def test_ten_digits_may_be_a_date_with_an_hour(path, rng):
    hours = pd.date_range("2024-01-30", periods=96, freq="h")
    digits = hours.strftime("%Y%m%d%H").astype(int)

    def read(name, values=digits, **options):
        getattr(pd.DataFrame({name: values, "a": rng.normal(size=96)}), f"to_{path[2:]}")(path, index=False)
        return cs.read_table(path, **options).index.tolist()

    assert read("MESS_DATUM") == read("stamp", date_order="ymd") == read("time", date_order="ymd") == hours.tolist()
    assert read("date", digits + 1) == (hours + pd.Timedelta("1h")).tolist()  # The hours run from 1 to 24.
    assert read("time", time_unit="s") == pd.to_datetime(digits, unit="s").tolist()
    seconds = range(digits[0], digits[0] + 96)
    assert read("date", seconds) == list(seconds)
    with pytest.warns(UserWarning, match='2024013000.* seconds since 1970.*date_order="ymd".*time_unit="s"'):
        assert read("time") == digits.tolist()
    line = f"run {path} --periods 1 --step D --statistics norms"
    assert "--date-order ymd" in invoke(f"{line} --out guessed")
    invoke(f"{line} --date-order ymd --out out")
    assert cs.load_run("out").table["stop"].tolist() == [24, 48, 72, 96]
