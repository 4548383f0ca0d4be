"""A caller's frames get the care that files get: long tables, columns of times, and an index that lines up."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import cumulant_stream as cs
from driving import invoke


@pytest.fixture
def wide(rng):
    index = pd.bdate_range("2024-01-01", periods=50, name="date")
    return pd.DataFrame(rng.normal(size=(50, 3)) * [1, 9, 40], index, pd.Index(list("abc"), name="ticker"))


def table_of(source, **options):
    return cs.rolling_statistics(source, 20, 5, statistics="columns", **options)


def assert_alike(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_freq=False, check_index_type=False, check_like=True)


LONG = {
    "series": lambda long: long.set_index(["date", "ticker"])["r"],
    "swapped": lambda long: long.set_index(["ticker", "date"]),
    "unnamed": lambda long: long.set_index(["date", "ticker"]).rename_axis([None, None]),
    "columns": lambda long: long,
    "shuffled": lambda long: long.sample(frac=1, random_state=0),
    "dated index": lambda long: long.set_index("date"),
    "ticker index": lambda long: long.set_index("ticker"),
    "text dates": lambda long: long.astype({"date": str, "ticker": "category"}),
    "date objects": lambda long: long.assign(date=long["date"].dt.date),
    "polars": pl.from_pandas,
    "arrow": pa.table,
}


@pytest.mark.parametrize("shape", LONG)
def test_a_long_frame_is_turned_wide(wide, shape):
    long = LONG[shape](wide.stack().rename("r").reset_index())
    table = table_of(long)
    assert_alike(table, table_of(wide))
    assert list(table) == list(table_of(wide))  # Weights by position need the order of unstack.
    assert "turned wide by" in table.attrs["notes"][0]
    assert cs.cumulants(long).select(list("abc"))[4].packed == pytest.approx(cs.cumulants(wide)[4].packed)


def test_series_with_numbers_for_names_need_wide_by(wide):
    coded = wide.set_axis(pd.Index([10107, 14593, 93436], name="permno"), axis=1)
    long = coded.stack().rename("r")
    for source in (long, long.reset_index(), long.reset_index("permno"), pl.from_pandas(long.reset_index())):
        with pytest.raises(ValueError, match='wide_by="permno"'):
            table_of(source)
        assert_alike(table_of(source, wide_by="permno"), table_of(coded))
    assert_alike(table_of(pl.from_pandas(long.reset_index()).lazy(), wide_by="permno"), table_of(coded))


def test_dates_that_are_whole_numbers_do_not_hide_a_long_frame(wide):
    long = wide.set_axis(pd.Index([10107, 14593, 93436], name="permno"), axis=1).stack().rename("r").reset_index()
    long["date"] = long["date"].dt.strftime("%Y%m%d").astype(int)
    for index in (["date", "permno"], ["permno", "date"], "date"):
        with pytest.raises(ValueError, match='wide_by="permno"'):
            table_of(long.set_index(index))
    with pytest.warns(UserWarning, match='times="date"'):
        cs.cumulants(long.sort_values("permno"))
    found = table_of(long, times="date", wide_by="permno")
    np.testing.assert_array_equal(found, table_of(wide))


def test_a_long_frame_s_other_columns(wide):
    market = wide.pop("c")
    long = wide.stack().rename("r").reset_index()
    long = long.assign(sector="x", code=[7, 9] * 50, c=market[long["date"]].to_numpy())
    table = table_of(long, benchmark="c")
    assert_alike(table, table_of(wide.assign(c=market), benchmark="c"))
    assert [note.split()[2] for note in table.attrs["notes"][1:3]] == ["sector", "code"]
    with pytest.raises(ValueError, match=r"column 'r' holds .* astype\(float\)"):
        table_of(long.astype({"r": str}))


def test_a_date_and_a_time_of_day_are_joined(wide):
    frame = wide.reset_index().assign(time="16:00")
    assert_alike(table_of(frame), table_of(wide.set_axis(wide.index + pd.Timedelta("16h"))))


def test_one_ticker_s_dates_serve_a_calendar(wide):
    found = cs.rolling_statistics(wide[["a"]].stack(), periods=1, step="ME")
    assert found["stop"].tolist() == [23, 44, 50]


def test_what_cannot_be_turned_wide(wide):
    long = wide.stack().rename("r").reset_index()
    for source, options, cause in [
        ([long[:90], long[90:]], {}, "batches cannot be turned wide"),
        (
            pd.concat([long, long[7:8].assign(r=1)]),
            {"wide_by": "ticker"},
            "row 150: 'b' at 2024-01-03.* a second",
        ),
        (long.drop(index=70), {}, "column 'b': .*missing=\"skip\""),
        (long, {"wide_by": "tickr"}, "did you mean 'ticker'"),
        (long.drop(columns="date"), {"wide_by": "ticker"}, "no dates to turn it wide by 'ticker': pass times="),
        (long.drop(columns="date"), {}, 'wide_by="ticker"'),
        (wide.to_numpy(), {"wide_by": "ticker"}, "needs a frame"),
        (long.groupby("ticker"), {}, "not its DataFrameGroupBy.*wide_by="),
        (wide.resample("MS"), {}, "periods=1"),
        (pl.from_pandas(long).group_by("ticker"), {}, "not its GroupBy"),
    ]:
        with pytest.raises(ValueError, match=cause):
            table_of(source, **options)
    with pytest.raises(ValueError, match="not its SeriesGroupBy"):
        cs.cumulants(long.groupby("ticker")["r"])
    with pytest.raises(ValueError, match="batches cannot be turned wide"):
        cs.SlidingWindow(9).update(long)


def test_levels_that_divide_the_day_are_no_series(rng):
    days = pd.bdate_range("2024-01-01", periods=10)
    for level in (pd.Index(range(9, 14), name="hour"), pd.Index(["09:30", "10:30", "11:30", "12:30", "13:30"])):
        x = pd.Series(rng.normal(size=50), pd.MultiIndex.from_product([days, level]))
        assert table_of(x).index.equals(x.index[19::5])


def test_stacked_series_that_share_no_times_get_a_warning(wide):
    stacked = pd.concat({"a": wide["a"][:25], "b": wide["b"][25:]}, names=["symbol"])
    with pytest.warns(UserWarning, match='would be pooled: pass by="symbol".* or wide_by="symbol"'):
        table_of(stacked)


def test_a_date_column_labels_the_rows(wide):
    frame = wide.reset_index()
    for source in (frame, frame.astype({"date": str}), [frame[:9], frame[9:]], frame.set_axis(range(100, 0, -2))):
        assert_alike(table_of(source), table_of(wide))
    assert cs.cumulants(frame) == cs.cumulants(wide)


def test_times_may_name_a_column(wide):
    frame = wide.reset_index(drop=True).assign(time=np.arange(50) * 0.5)
    expected = cs.rolling_statistics(frame.set_index("time"), "5s")
    for source in (frame, [frame[:9], frame[9:]], pl.from_pandas(frame), pl.from_pandas(frame).lazy()):
        assert_alike(cs.rolling_statistics(source, "5s", times="time"), expected)
    for call in (lambda x: table_of(x, align=False), cs.cumulants):
        with pytest.warns(UserWarning, match='seems to tell the time.*times="time"') as caught:
            call(frame)
        assert len(caught) == 1
    assert len(table_of(frame.assign(time=wide["a"].to_numpy()), align=False)) == 7


def test_a_crash_shows_on_its_own_row(rng):
    frame = pd.DataFrame({"r": rng.normal(size=200)})
    frame.loc[0, "r"] = frame.loc[30, "r"] = np.nan
    frame.loc[150, "r"] = -50
    options = {"statistics": "columns", "missing": "drop"}
    with pytest.warns(UserWarning, match="counts windows from 0.*align=True") as caught:
        plain = cs.rolling_statistics(frame, 60, **options)
    assert len(caught) == 1 and plain.equals(cs.rolling_statistics(frame, 60, **options, align=False))
    frame["k"] = cs.rolling_statistics(frame, 60, **options, align=True)["kurtosis_r"]
    assert frame["k"].first_valid_index() == 61 and (frame["k"] > 20).idxmax() == 150


def test_an_aligned_table_has_the_source_s_own_index(wide):
    twice = wide.set_axis(wide.index[::2].repeat(2))
    for source, index in [
        (twice, twice.index),
        (wide.reset_index(), pd.RangeIndex(50)),
        (wide.to_numpy(), pd.RangeIndex(50)),
        (iter([wide[:9], wide[9:]]), wide.index),
        (wide.stack(), wide.index),
    ]:
        table = table_of(source, align=True)
        assert table.index.equals(index) and np.flatnonzero(table["window"].notna()).tolist() == [*range(19, 50, 5)]


@pytest.mark.parametrize("with_times", [True, False])
def test_the_command_aligns_alike_and_such_a_table_is_drawn(rng, with_times):
    x = pd.DataFrame(rng.normal(size=(1_230, 2)), pd.date_range("2020", periods=1_230, name="time"), ["a", "b"])
    x[800:] *= 9
    x.to_csv("x.csv", index=with_times)
    line = "run x.csv --window 100 --step 50 --baseline 600 --alpha 0.01 --align --resume --out out"
    invoke(f"{line} --max-windows 4", 75)
    invoke(line)
    invoke(line)
    options = {"size": 100, "step": 50, "baseline": 600, "alpha": 0.01}
    table = cs.rolling_statistics(cs.read_table("x.csv"), **options, align=True)
    assert_alike(cs.load_run("out").table, table)
    plain = cs.episodes(cs.rolling_statistics(x, **options)).drop(columns=["first", "last", "onset"])
    assert len(plain) and cs.episodes(table)[plain.columns].equals(plain) and cs.plot(table).axes
