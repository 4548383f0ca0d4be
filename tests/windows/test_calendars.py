"""Steps of the calendar, windows of whole periods, and gaps in time."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs
import naive
from driving import invoke, piped, same_table
from pandas_steps import CALENDAR_STEPS, as_pandas_spells, skip_where_pandas_differs

pytestmark = pytest.mark.each_size


@pytest.fixture
def days(rng):
    """Days with holidays, weekends and a long closure, late in the evening of a zone that is behind UTC."""
    index = pd.date_range("2019-02-13 21:30", periods=1500, tz="America/New_York", name="time")
    index = index[(rng.random(1500) < 0.6) & ((index.year != 2020) | (index.month > 5))]
    return pd.DataFrame({"a": rng.exponential(size=len(index))}, index)


@pytest.fixture
def bars(rng):
    """Half-hourly prices across the start of daylight saving, with a holiday and a half day."""
    index = pd.date_range("2024-03-05 11:00", "2024-03-15 16:00", freq="30min", tz="America/New_York", name="time")
    index = index[index.indexer_between_time("09:30", "16:00")]
    index = index[(index.day_of_week < 5) & (index.day != 13) & ((index.day != 12) | (index.hour < 13))]
    return pd.DataFrame(50 + rng.normal(size=(len(index), 5)).cumsum(axis=0) / 9, index, list("abcde"))


@pytest.mark.parametrize(
    "step", [*CALENDAR_STEPS, "3D", pd.offsets.MonthEnd(), pd.offsets.Week(weekday=1), pd.offsets.BDay(5)]
)
def test_periods_are_those_of_resample(days, step):
    skip_where_pandas_differs(step)
    counts = days["a"].tz_localize(None).resample(as_pandas_spells(step)).count()
    stops = counts.cumsum()
    starts = stops.shift(2, fill_value=0)
    expected = pd.DataFrame({"start": starts, "stop": stops})[1:][counts[1:] > 0]
    table = cs.rolling_statistics([days[:1], days[1:300], days[300:]], periods=2, step=step, statistics="norms")
    assert table[["start", "stop"]].to_numpy().tolist() == expected.to_numpy().tolist()
    assert table["norm_c1"].iloc[-1] == pytest.approx(days["a"][expected["start"].iloc[-1] :].mean())
    by_rows = cs.rolling_statistics(days, 20, step, statistics="norms")
    assert by_rows["stop"].tolist() == stops[(counts > 0) & (stops >= 20)].tolist()


def test_each_engine_takes_periods(days, each_method):
    table = cs.rolling_statistics(days, periods=3, step="ME", statistics="nu", min_rows=1)
    assert table["start"].iloc[0] == 0 and table["stop"].iloc[0] == (days.index < "2019-03").sum()
    expected = [naive.window_statistics(days.to_numpy()[a:b])["nu4"] for a, b in table[["start", "stop"]].to_numpy()]
    np.testing.assert_allclose(table["nu4"], expected, rtol=1e-9)


def test_counted_weeks_stay_a_duration_unless_periods_count_them(days):
    table = cs.rolling_statistics(days, 20, "2W")
    assert table["stop"].equals(cs.rolling_statistics(days, 20, "14D")["stop"]) and "2W-SUN" in table.attrs["notes"][-1]
    assert cs.rolling_statistics(days, periods=1, step="2W").equals(
        cs.rolling_statistics(days, periods=1, step="2W-SUN")
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"periods": 2}, "counts steps of time"),
        ({"periods": 2, "size": 9, "step": "ME"}, "periods and size exclude"),
        ({"periods": 2, "halflife": 9, "step": "ME"}, "periods and halflife exclude"),
        ({"size": "3ME"}, 'periods=3 and step="ME"'),
        ({"size": 9, "step": "5M"}, "5ME for months, or 5min"),
        ({"size": 9, "step": pd.offsets.CustomBusinessDay(holidays=["2020-01-01"])}, "holidays need no calendar"),
        ({"size": 9, "step": "ME", "times": np.arange(30.0)}, "needs dates"),
        ({"periods": 40, "step": "D"}, "never make a full window of 40 periods"),
        ({"halflife": 9, "statistics": "realised"}, "realised needs rows of equal weight"),
        ({"halflife": 9, "bias": False}, "bias=False needs rows of equal weight"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(ValueError, match=cause):
        cs.rolling_statistics(pd.Series(np.arange(30.0), pd.date_range("2020", periods=30)), **options)


@pytest.mark.parametrize("path", ["x.csv", "x.parquet"])
def test_realised_moments_of_each_trading_day(bars, path):
    getattr(bars, f"to_{path[2:]}")(path)
    returns = cs.read_table(path, transform="log-returns", max_gap="2h")
    assert "7 changes across more than 2h left out" in returns.attrs["notes"]
    line = (
        f"run {path} --transform log-returns --max-gap 2h --periods 1 --step D --statistics realised --resume --out out"
    )
    invoke(f"{line} --max-windows 3", 75)
    invoke(line)
    by_day = [np.diff(np.log(day["c"].to_numpy())) for _, day in bars.groupby(bars.index.date)]
    for table in (cs.rolling_statistics(returns, periods=1, step="D", statistics="realised"), cs.load_run("out").table):
        assert (table["stop"] - table["start"]).tolist() == [10, 13, 13, 13, 13, 6, 13, 13]
        expected = pd.DataFrame(map(naive.realised, by_day)).astype(float).add_suffix("_c")
        np.testing.assert_allclose(table[expected.columns], expected, rtol=1e-9)


@pytest.mark.compiled
def test_a_pipe_remembers_its_last_time_and_period(bars):
    lines = bars.to_csv().splitlines(keepends=True)
    Path("x.csv").write_text("".join(lines))
    options = "--transform diff --max-gap 2h --periods 2 --step B --statistics realised --align --resume --out"
    invoke(f"run x.csv {options} whole")
    for part in (lines[:40], lines[40:]):  # The cut is at a night.
        with piped("".join(part)):
            invoke(f"run - {options} out")
    assert same_table("whole", "out")


def test_max_gap_needs_changes_and_times(bars):
    bars.to_csv("x.csv", index=False)
    with pytest.raises(ValueError, match="max_gap is for changes"):
        cs.read_table("x.csv", max_gap="1h")
    with pytest.raises(ValueError, match="has no time column"):
        cs.read_table("x.csv", max_gap="1h", transform="diff")


def test_the_values_of_highfrequency(real_data):
    prices = cs.read_table(real_data / "panel/one_minute.csv")
    prices[prices.index.minute % 5 == 0].to_csv("five.csv")
    returns = cs.read_table("five.csv", transform="log-returns", max_gap="30min")
    table = cs.rolling_statistics(returns, periods=1, step="D", statistics="realised")
    assert len(table) == 22
    assert cs.by_variable(table, "realised_skewness").mean().tolist() == pytest.approx([0.3139187, 0.3905959], abs=1e-7)
    assert cs.by_variable(table, "realised_kurtosis").mean().tolist() == pytest.approx([5.289548, 5.120551], abs=1e-6)
