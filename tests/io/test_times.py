"""Times keep their unit and their zone, from memory and from every kind of file."""

import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy.io import wavfile

import cumulant_stream as cs
from cumulant_stream.rows.arrow import labels_of
from driving import ROOT, invoke, launch, same_table, table
from recordings import write_edf_with_onsets


def frame_on(index, rng):
    return pd.DataFrame(rng.normal(size=(len(index), 2)), index, ["a", "b"])


def places(found):
    return found[["start", "stop"]].to_numpy().tolist()


def run_of(path, size, step, more=""):
    """Run the command in two parts, and give its table."""
    line = f"run {path} --window {size} --step {step} --statistics nu {more} --out"
    invoke(f"{line} whole --overwrite")
    invoke(f"{line} out --overwrite --max-windows 1", 75)
    invoke(f"{line} out --resume")
    assert same_table("whole", "out")
    return cs.load_run("out").table


OFFSETS = [pd.offsets.MonthBegin(), pd.offsets.MonthEnd(), pd.offsets.BDay(), pd.offsets.Week(weekday=4)]


@pytest.mark.parametrize(
    "duration", ["MS", "12MS", "1 MS", "P3M", "P1M2D", "1,5h", "1 5h", "PT1.5H", "P0.5D", *OFFSETS], ids=str
)
def test_what_pandas_would_misread_is_refused(duration, rng):
    x = frame_on(pd.date_range("2020", periods=30), rng)
    is_a_step = duration in ("MS", "12MS", *OFFSETS)
    for key in ("size", "halflife", *["step"] * (not is_a_step)):
        with pytest.raises(ValueError, match=f"{key} must be"):
            cs.rolling_statistics(x, **({"size": 5} if key == "step" else {}), **{key: duration})
    with pytest.raises(ValueError, match="halflife must be"):
        cs.ExponentialWindow(duration)
    if isinstance(duration, str):
        assert "--window must be" in invoke(f"run x.csv --step 5 --window '{duration}' --out out", 2)


@pytest.mark.parametrize(
    "duration",
    [
        *("90min", "1.5h", "1h 30min", "1h30m", "PT1H30M", "01:30:00", "5400000ms", "90 minutes"),
        *(pd.Timedelta("90min"), datetime.timedelta(minutes=90), np.timedelta64(90, "m"), pd.offsets.Minute(90)),
    ],
    ids=str,
)
def test_the_ways_to_write_a_duration(duration, rng):
    found = cs.rolling_statistics(frame_on(pd.date_range("2020", periods=30, freq="10min"), rng), duration)
    assert set(found["stop"] - found["start"]) == {9}


INDEXES = {
    "timedeltas": (pd.to_timedelta(np.arange(1500) * 10, "ms"), "5s", "2s"),
    "nanoseconds": (pd.to_timedelta(np.arange(300) * 250, "ns"), "20us", "5us"),
    "days of timedeltas": (pd.to_timedelta(np.arange(90), "D"), "20D", "7D"),
    "months": (pd.period_range("2001-01", periods=90, freq="M"), "365D", "90D"),
    "weeks": (pd.period_range("2001-01", periods=90, freq="W-FRI"), "70D", "14D"),
    "quarters": (pd.period_range("2001", periods=60, freq="Q"), "730D", 3),
    "hours": (pd.period_range("2001-01", periods=200, freq="h"), "1D", "6h"),
    "zoned": (pd.date_range("2021-03-28", periods=400, freq="53min", tz="Australia/Sydney"), "2D", "1D"),
    "offset": (pd.date_range("2021-03-28", periods=400, freq="53min", tz="-03:30"), "2D", "1D"),
}
WRITERS = {
    "x.parquet": lambda x, path: x.to_parquet(path),
    "x.feather": lambda x, path: x.reset_index().to_feather(path),
    "fixed.h5": lambda x, path: x.to_hdf(path, key="x"),
    "table.h5": lambda x, path: x.to_hdf(path, key="x", format="table"),
    "x.csv": lambda x, path: x.to_csv(path),
}


@pytest.mark.parametrize("kind", INDEXES)
@pytest.mark.parametrize("path", WRITERS)
def test_an_index_from_a_file_is_as_in_memory(kind, path, rng):
    index, size, step = INDEXES[kind]
    WRITERS[path](x := frame_on(index, rng), path)
    expected = cs.rolling_statistics(x, size, step, statistics="nu")
    read = cs.read_table(path)
    found = run_of(path, size, step)
    assert places(found) == places(cs.rolling_statistics(read, size, step, statistics="nu")) == places(expected)
    if path != "x.csv" or "timedeltas" in kind:
        assert list(read.index) == list(index) and list(found.index) == list(expected.index)
        assert (
            str(getattr(read.index, "tz", "")) == str(getattr(index, "tz", "")) == str(getattr(found.index, "tz", ""))
        )


def test_periods_in_a_new_process_whose_arrow_knows_no_such_type(rng):

    frame_on(pd.period_range("2001", periods=40, freq="Q-MAR"), rng).to_parquet("x.parquet")
    launch("run x.parquet --window 730D --step 30 --out out")
    assert [(row["start"], row["time"]) for row in table("out")] == [("22", "2009Q1")]


@pytest.mark.parametrize("zone", ["Australia/Sydney", "America/Sao_Paulo", "Asia/Kolkata", "America/New_York", "UTC"])
@pytest.mark.parametrize("step", ["1D", "7D", "6h", "24h", "50min"])
def test_steps_are_cut_as_resample_cuts(zone, step, rng):
    minutes = rng.integers(1, 600, 900).cumsum()
    x = frame_on((pd.Timestamp("2017-09-28 09:10", tz=zone) + pd.to_timedelta(minutes, "min")), rng)
    expected = pd.Series(np.arange(1, 901), x.index).resample(step).last().dropna().tolist()
    batches = [x[:1], x[1:2], x[2:400], x[400:]]
    assert cs.rolling_statistics(batches, None, step, order=2, statistics="norms")["stop"].tolist() == expected


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize("frequency", ["D", "h"])
def test_serial_dates(suffix, frequency, rng):
    x = frame_on(pd.date_range("2024-01-01", periods=200, freq=frequency), rng)
    serials = ((x.index - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")).to_numpy().round(5)
    writer = getattr(x.assign(Date=serials)[["Date", "a", "b"]], f"to_{suffix.replace('xlsx', 'excel')}")
    writer(path := f"x.{suffix}", index=False)
    assert list(cs.read_table(path).index) == list(x.index)
    expected = cs.rolling_statistics(x, "3D", "1D")
    found = run_of(path, "3D", "1D")
    assert places(found) == places(expected) and list(found.index) == list(expected.index)


def test_numbers_that_may_be_serial_dates_warn_until_their_unit_is_given(rng):
    frame_on(pd.Index(45292 + np.arange(90), name="time"), rng).to_csv("x.csv")
    said = invoke("run x.csv --halflife 10D --step 20 --quiet --statistics nu --out seconds")
    assert "serial dates" in said and "--time-unit" in said
    assert "taken as seconds" in invoke("run x.csv --window 30D --step 1D --out none", 2)
    with pytest.warns(UserWarning, match="serial dates.*time_unit="):
        cs.rolling_statistics(cs.read_table("x.csv"), "10s")
    assert places(run_of("x.csv", "30D", 30, "--time-unit excel")) == [[0, 30], [30, 60], [60, 90]]
    assert cs.read_table("x.csv", time_unit="excel").index[0] == pd.Timestamp("2024-01-01")
    assert cs.read_table("x.csv", time_unit="s").index[0] == pd.Timedelta("12:34:52")


@pytest.mark.parametrize(
    ("name", "per_second", "unit"),
    [
        ("time (ms)", 1e3, None),
        ("Time_us", 1e6, None),
        ("t [min]", 1 / 60, None),
        ("millis", 1e3, None),
        ("t", 1e3, "ms"),
    ],
)
def test_numbers_in_the_unit_of_their_name_or_option(name, per_second, unit, rng):
    frame_on(pd.Index(np.arange(90) * 15 * per_second, name=name), rng).to_csv("x.csv")
    found = run_of("x.csv", "5min", 20, f"--time-unit {unit}" if unit else "")
    in_library = cs.rolling_statistics(cs.read_table("x.csv", time_unit=unit), "5min", 20)
    assert places(found) == places(in_library) == [[k, k + 20] for k in (0, 20, 40, 60)]


@pytest.mark.parametrize("style", ["%H:%M:%S", "%H:%M", "%I:%M:%S %p", None])
def test_times_of_day_pass_midnight(style, rng):
    x = frame_on(pd.date_range("2024-01-01 21:00", periods=300, freq="17min", name="time"), rng)
    expected = places(cs.rolling_statistics(x, "5h", "2h"))
    clock = x.set_axis(pd.Index(x.index.strftime(style) if style else x.index.time, name="time"))
    clock.to_csv(path := "x.csv") if style else clock.to_parquet(path := "x.parquet")
    assert (
        places(run_of(path, "5h", "2h")) == places(cs.rolling_statistics(cs.read_table(path), "5h", "2h")) == expected
    )
    assert places(cs.rolling_statistics((clock[k : k + 11] for k in range(0, 300, 11)), "5h", "2h")) == expected


def test_a_stopwatch_counts_past_24_hours_and_a_small_step_back_is_still_an_error(rng):
    labels = [f"{hour}:00:00" for hour in range(60)]
    found = cs.rolling_statistics(np.split(rng.normal(size=(60, 2)), 6), "10h", 10, times=labels)
    assert places(found) == [[k, k + 10] for k in range(0, 60, 10)]
    with pytest.raises(ValueError, match="goes back"):
        cs.rolling_statistics(rng.normal(size=3), "1h", times=["15:00", "16:00", "09:30"])


@pytest.mark.parametrize("rate", [800, 441])
def test_durations_on_wav_files(rate, rng):
    x = rng.integers(-9999, 9999, (5 * rate, 2)).astype(np.int16)
    for name, part in {"x": x, "1": x[: rate + 77], "2": x[rate + 77 :]}.items():
        wavfile.write(f"{name}.wav", rate, part)
    expected = [[k * rate, (k + 1) * rate] for k in range(5)]
    read = cs.read_table("x.wav")
    assert (
        read.index.equals(pd.RangeIndex(len(x))) and "time" not in cs.rolling_statistics(read, rate, rate).index.names
    )
    for source in (read, read["x1"], cs.read_table(["1.wav", "2.wav"])):
        assert places(cs.rolling_statistics(source, "1s", "1s")) == expected
    assert places(run_of("x.wav", "1s", "1s")) == places(run_of("1.wav 2.wav", "1s", "1s")) == expected
    assert table("out")[0]["time"].startswith("0 days 00:00:00.99")
    changes = cs.rolling_statistics(cs.read_table("x.wav", transform="diff"), "1s", "1s")
    assert places(changes) == places(run_of("x.wav", "1s", "1s", "--transform diff"))
    invoke(f"run x.wav --window {rate} --step {rate} --out rows")
    assert "time" not in table("rows")[0]


def test_a_recording_s_frame_keeps_its_times_in_slices_and_warns_once_renumbered(rng):
    wavfile.write("x.wav", 800, rng.normal(size=4000))
    read = cs.read_table("x.wav")
    assert places(cs.rolling_statistics(read[800::4], "1s", "1s")) == [[k, k + 200] for k in range(0, 800, 200)]
    with pytest.warns(UserWarning, match="If they were resampled, pass times="):
        cs.rolling_statistics(read[::4].reset_index(drop=True), "1s")


def test_durations_on_edf_files(rng):
    write_edf_with_onsets("x.edf", rng.normal(size=(60, 2)), 10, range(6))
    expected = [[0, 20], [20, 40], [40, 60]]
    assert places(run_of("x.edf", "2s", "2s")) == places(cs.rolling_statistics(cs.read_table("x.edf"), "2s", "2s"))
    assert places(cs.load_run("out").table) == expected


def test_an_edf_file_with_gaps_keeps_them(rng):
    write_edf_with_onsets("x.edf", rng.normal(size=(60, 2)), 10, [0, 1, 2, 7, 8, 9])
    with pytest.warns(UserWarning, match="1 gap in time, the first before row 31"):
        x = cs.read_table("x.edf")
    assert list(x.index[29:31]) == [pd.Timedelta("2.9s"), pd.Timedelta("7s")]
    expected = [[0, 20], [10, 30], [30, 40], [30, 50], [40, 60]]
    assert places(run_of("x.edf", "2s", "1s")) == places(cs.rolling_statistics(x, "2s", "1s")) == expected
    assert "1 gap in time" in invoke("run x.edf --window 20 --step 10 --quiet --out rows")


@pytest.mark.parametrize("size", ["1D", "2D", "12h"])
@pytest.mark.parametrize("step", [1, 2, "1D"])
def test_rows_fed_singly_give_the_windows_of_one_batch(size, step, rng):
    x = frame_on(pd.date_range("2024-01-01", periods=9), rng)
    singly = [x[k : k + 1] for k in range(9)]
    assert [(*r[:3], r.time) for r in cs.rolling(singly, size, step)] == [
        (*r[:3], r.time) for r in cs.rolling(x, size, step)
    ]


def test_a_file_that_grows_from_one_row_gives_those_windows_too(rng):
    x = frame_on(pd.date_range("2024-01-01", periods=4), rng)
    for rows in range(1, 5):
        x[:rows].to_csv("x.csv")
        invoke("run x.csv --window 1D --step 1 --resume --out out", 2 if rows == 1 else 0)
    assert [row["stop"] for row in table("out")] == ["1", "2", "3", "4"]


def test_an_exponential_window_that_release_2_stored_keeps_its_halflife():
    window = cs.ExponentialWindow.load(ROOT / "tests/fixtures/v2/misread_halflife.h5")
    window.update([5.0], times=[pd.Timestamp("2024-01-01 15:00")])
    assert (window.halflife, window.cumulants()[1][0]) == ("1,5h", pytest.approx(4.0))


def test_times_of_day_without_colons_warn(rng):
    digits = pd.date_range("2024-01-01 09:30", periods=300, freq="s").strftime("%H%M%S").astype(int)
    with pytest.warns(UserWarning, match="run together"):
        cs.rolling_statistics(rng.normal(size=300), "60s", times=digits, statistics=["nu"])
    cs.rolling_statistics(rng.normal(size=300), "60s", times=93_000 + np.arange(300), statistics=["nu"])


def test_a_recording_keeps_its_times_when_rows_are_masked(rng):
    wavfile.write("x.wav", 200, rng.normal(size=2000))
    read = cs.read_table("x.wav")
    assert places(cs.rolling_statistics(read.drop([3, 700]), "2s", "2s", min_rows=1))[:2] == [[0, 399], [399, 798]]
    with pytest.warns(UserWarning, match="If they were resampled"):
        cs.rolling_statistics(read.groupby(read.index // 4).mean(), "1s")
    with pytest.warns(UserWarning, match="take its name away"):
        cs.rolling_statistics(read.rename_axis("sample"), "100s")


@pytest.mark.parametrize("options", [{}, {"time_unit": "excel"}])
def test_serial_dates_in_full_keep_their_fractions_of_a_second(options, rng):
    index = pd.date_range("2024-01-01 09:00", periods=500, freq="100ms")
    frame_on(pd.Index((index - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D"), name="Date"), rng).to_csv("x.csv")
    assert list(cs.read_table("x.csv", **options).index) == list(index)


@pytest.mark.parametrize("frequency", ["1h", "10ms"])
def test_timedeltas_in_a_sheet_and_in_json(frequency, rng):
    x = frame_on(pd.timedelta_range(0, periods=50, freq=frequency, name="time"), rng)
    x.to_excel("x.xlsx")
    with pytest.warns(UserWarning, match="may count days"):
        cs.read_table("x.xlsx")
    assert list(cs.read_table("x.xlsx", time_unit="D").index) == list(x.index)
    x.reset_index().to_json("x.json", orient="records", date_format="iso")
    assert list(cs.read_table("x.json").index) == list(x.index)


@pytest.mark.parametrize("duration", ["0s", "-1D", "01:30", "1e3s"])
def test_a_refused_duration_is_not_blamed_on_the_calendar(duration):
    with pytest.raises(ValueError, match="one of the units"):
        cs.rolling([], duration)


@pytest.mark.parametrize(
    ("zone", "label"),
    [("-03:30", "08:56:40.000-0330"), ("-00:30", "11:56:40.000-0030"), ("+0545", "18:11:40.000+0545")],
)
def test_a_fixed_offset_is_labelled_alike_by_every_pyarrow(zone, label):
    times = pa.chunked_array([[1_600_000_000_000, None]], pa.timestamp("ms", zone))
    assert labels_of([times]).tolist() == [f"2020-09-13 {label}", ""]


def test_a_note_says_where_the_local_clock_is_kept(rng):
    frame_on(INDEXES["zoned"][0], rng).to_csv("x.csv")
    attrs = cs.read_table("x.csv").attrs
    assert list(attrs["utc_offsets"].values()) == [11 * 3600, 10 * 3600] and "utc_offsets" in attrs["notes"][-1]
