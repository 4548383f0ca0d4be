"""Where steps of time are cut: with offsets and closed edges, after a blank start, and over centuries."""

import datetime
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs
from driving import invoke, piped, same_table, snapshot
from pandas_steps import CALENDAR_STEPS, stops_by_resample


def series_at(index, rng):
    return pd.Series(rng.exponential(size=len(index)), index.rename("time"), name="a")


def stops_of(source, step, **options):
    return cs.rolling_statistics(source, periods=1, step=step, statistics="norms", **options)["stop"].tolist()


def test_ten_futures_sessions_make_ten_windows(rng):
    hours = pd.date_range("2024-03-03 18:00", "2024-03-15 16:00", freq="h", tz="America/New_York")
    trading_day = (hours.tz_localize(None) + pd.Timedelta("6h")).normalize()
    bars = series_at(hours[(trading_day.day_of_week < 5) & (hours.hour != 17)], rng)
    assert len(stops_of(bars, "D")) == 12
    sessions = list(range(23, 231, 23))
    assert stops_of(bars, "D", offset="18h") == stops_of(bars, "B", offset="-6h") == sessions
    assert stops_of(bars, "D", offset=datetime.timedelta(hours=-6)) == sessions
    assert [window.stop for window in cs.rolling(bars, periods=1, step="D", offset=pd.offsets.Hour(18))] == sessions


@pytest.mark.parametrize("step", ["5h", "36h", "3D", "2W-SUN", *CALENDAR_STEPS])
def test_offset_and_closed_are_those_of_resample(step, rng):
    for first in ("2019-02-01", "2019-03-31 12:00", "2019-06-15 18:00"):
        index = pd.date_range(first, periods=3_300, freq="6h")
        x = series_at(index[np.r_[True, rng.random(3_299) < 0.6]], rng)
        for offset in (None, "18h", "-30h"):
            for closed in (None, "left", "right"):
                found = stops_of([x[:1], x[1:700], x[700:]], step, offset=offset, closed=closed)
                assert found == stops_by_resample(x.index, step, offset, closed), (first, offset, closed)


def test_rows_stamped_at_their_ends(rng):
    x = series_at(pd.date_range("2024-01-01 01:00", periods=24 * 60, freq="h"), rng)
    assert stops_of(x, "D", closed="right") == list(range(24, 24 * 61, 24))
    table = cs.rolling_statistics(x, periods=1, step="ME", closed="right")
    assert 'offset="1ns"' in table.attrs["notes"][-1]
    assert stops_of(x, "MS", closed="right") == stops_of(x, "ME", offset="1ns") == [24 * 31, 24 * 60]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"offset": "1h"}, "offset is for the edges of a step of time"),
        ({"closed": "right"}, "closed is for the edges of a step of time"),
        ({"step": "D", "offset": 18}, "offset must be a duration such as 18h"),
        ({"step": "D", "offset": "1MS"}, "offset must be a duration"),
        ({"step": "D", "closed": "both"}, "closed must be one of left, right"),
        ({"step": "200000D"}, "at most 292 years"),
    ],
)
def test_refusals(options, cause, rng):
    with pytest.raises(ValueError, match=cause):
        cs.rolling_statistics(series_at(pd.date_range("2020", periods=30), rng), 9, **options)


def test_an_offset_is_fixed_on_resume_but_may_be_spelt_otherwise(rng):
    series_at(pd.date_range("2024", periods=200, freq="h"), rng).to_csv("x.csv")
    line = "run x.csv --periods 1 --step D --resume --max-windows 1 --out out"
    invoke(f"{line} --offset -6h", 75)
    invoke(f"{line} --offset -360min", 75)
    assert "--offset -360min (now 6h)" in invoke(f"{line} --offset 6h", 2)
    assert "--closed" in invoke(f"{line} --offset -6h --closed right", 2)


@pytest.mark.parametrize("missing", ["error", "drop", "skip"])
@pytest.mark.parametrize("step", ["3MS", "7D", "2ME", "50h"])
@pytest.mark.parametrize("zone", [None, "America/New_York"])
def test_a_blank_first_row_anchors_the_grid(step, missing, zone, rng):
    returns = series_at(pd.date_range("2023-01-31", periods=260, tz=zone), rng).pct_change()
    expected = [stop - 1 for stop in stops_by_resample(returns.index, step) if stop > 1]
    assert stops_of(returns, step, missing=missing) == expected
    assert stops_of([returns[:1], returns[1:]], step, missing=missing) == expected
    returns.to_csv("x.csv")
    read = cs.read_table("x.csv", missing=missing)
    assert stops_of(read, step, missing=missing) == expected
    assert stops_of(read[40:], step, missing=missing) == stops_by_resample(returns.index[-len(read) + 40 :], step)
    line = f"run x.csv --periods 1 --step {step} --missing {missing} --statistics norms --resume --out out"
    invoke(f"{line} --max-windows 1", 75)
    invoke(line)
    assert cs.load_run("out").table["stop"].tolist() == expected


@pytest.mark.parametrize("step", ["3MS", "7D"])
@pytest.mark.parametrize("missing", ["error", "drop", "skip"])
@pytest.mark.parametrize("transform", ["diff", "log-returns"])
def test_the_row_that_a_transform_uses_up_anchors_the_grid(step, missing, transform, rng):
    prices = series_at(pd.date_range("2023-01-31", periods=260), rng)
    expected = [stop - 1 for stop in stops_by_resample(prices.index, step) if stop > 1]
    assert stops_of(np.log(prices).diff(), step, missing=missing) == expected
    prices.to_csv("x.csv")
    assert stops_of(cs.read_table("x.csv", transform=transform, missing=missing), step, missing=missing) == expected
    line = f"run x.csv --transform {transform} --periods 1 --step {step} --missing {missing} --statistics norms"
    invoke(f"{line} --out out --max-windows 1", 75)
    invoke(f"{line} --out out --resume")
    assert cs.load_run("out").table["stop"].tolist() == expected


@pytest.fixture
def centuries(rng):
    return series_at(pd.date_range("1680-01-01", "2260-12-01", freq="MS"), rng)


@pytest.mark.parametrize("days", [10_950, 100_000])
def test_windows_by_time_over_centuries(centuries, days):
    elapsed = centuries.index.to_numpy().astype("datetime64[D]").astype(int)
    table = cs.rolling_statistics(centuries, f"{days}D", 50, statistics="norms")
    starts = {stop: (elapsed <= elapsed[stop - 1] - days).sum() for stop in range(50, len(elapsed) + 1, 50)}
    assert table[["start", "stop"]].to_numpy().tolist() == [[start, stop] for stop, start in starts.items() if start]


@pytest.mark.parametrize(("step", "days"), [("3650D", 3_650), ("87600h", 3_650), ("YE", None)])
def test_steps_over_centuries(centuries, step, days):
    elapsed = centuries.index.to_numpy().astype("datetime64[D]").astype(int)
    periods = (elapsed - elapsed[0]) // days if days else centuries.index.year
    assert stops_of(centuries, step) == [*(np.flatnonzero(np.diff(periods)) + 1), len(centuries)]
    longest = cs.rolling_statistics(centuries, periods=400 if step == "YE" else 40, step=step, statistics="norms")
    assert longest["start"].iloc[0] == 0 and 4_790 < longest["stop"].iloc[0] <= 4_800


@pytest.mark.parametrize("statistics", ["norms", "columns"])
@pytest.mark.parametrize("step", [1, 20])
def test_a_halflife_across_a_gap_of_centuries(centuries, statistics, step):
    x = pd.concat([centuries[:20], centuries[-20:]])
    days = x.index.to_numpy().astype("datetime64[D]").astype(int)
    weights = 0.5 ** ((days[-1] - days) / 100_000)
    mean = np.average(x, weights=weights)
    variance = np.average((x - mean) ** 2, weights=weights)
    last = cs.rolling_statistics(x, halflife="100000D", step=step, statistics=statistics).iloc[-1]
    if statistics == "norms":
        assert last["norm_c2"] == pytest.approx(variance)
    else:
        assert last["skewness_a"] == pytest.approx(np.average((x - mean) ** 3, weights=weights) / variance**1.5)


def test_a_gap_of_centuries_is_a_long_one(centuries):
    pd.concat([centuries[:20], centuries[-20:]]).to_csv("x.csv")
    assert len(cs.read_table("x.csv", transform="diff", max_gap="20000D")) == 38


def test_a_cycle_and_a_baseline_over_centuries(rng):
    index = pd.date_range("1690-01-01", "2250-01-01", freq="20D")
    x = series_at(index, rng) + 9 * (np.arange(len(index)) % 5 == 0)
    options = {"step": 200, "order": 2, "statistics": "norms", "baseline": 2_000}
    by_time = cs.rolling_statistics(x, "4000D", cycle="100D", **options)
    by_rows = cs.rolling_statistics(x, 200, cycle=5, **options)
    np.testing.assert_allclose(by_time["change_size1"][-9:], by_rows["change_size1"][-9:])


@pytest.mark.parametrize(
    "options", ["--window 9 --step 3", "--window 9D --step W", "--window 9 --step 3 --transform diff"]
)
def test_a_pipe_that_is_replayed_from_its_start_is_refused(options, rng):
    lines = series_at(pd.date_range("2024-01-01", periods=60), rng).to_csv().splitlines(keepends=True)
    Path("x.csv").write_text("".join(lines))
    invoke(f"run x.csv {options} --out whole")
    line = f"run - {options} --resume --out out"
    with piped("".join(lines[:32])):
        invoke(line)
    checkpoint = snapshot("out")[Path("out/checkpoint.h5")]
    with piped("".join(lines)):
        assert "time goes back, from 2024-01-31 to 2024-01-0" in invoke(line, 2)
    assert snapshot("out")[Path("out/checkpoint.h5")] == checkpoint
    with piped("".join(lines[32:])):
        assert "goes back" not in invoke(line)
    assert same_table("whole", "out")


def test_a_replayed_pipe_with_a_blank_first_row_is_refused_too(rng):
    lines = series_at(pd.date_range("2024-01-01", periods=60), rng).diff().to_csv().splitlines(keepends=True)
    with piped("".join(lines[:32])):
        invoke(line := "run - --window 9 --step 3 --resume --out out")
    checkpoint = snapshot("out")[Path("out/checkpoint.h5")]
    with piped("".join(lines)):
        assert "where the stream began" in invoke(line, 2)
    assert snapshot("out")[Path("out/checkpoint.h5")] == checkpoint


DAYS = pd.date_range("2024-01-01", periods=60)


@pytest.mark.parametrize(("index", "again"), [(DAYS, 20), (DAYS, 31), (np.arange(60) / 4, 1)])
def test_a_pipe_that_goes_back_in_another_way_gets_a_warning(index, again, rng):
    lines = series_at(pd.Index(index), rng).to_csv().splitlines(keepends=True)
    with piped("".join(lines[:32])):
        invoke(line := "run - --window 9 --step 3 --resume --out out")
    with piped("".join(lines[again:])):
        assert re.search("counts? twice", invoke(line))
