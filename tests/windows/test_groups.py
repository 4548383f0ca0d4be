"""Tables with ``by``: against pandas, and what is refused. `test_combinations` tries them with every other option."""

import copy
import io
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs
from cumulant_stream.windows.grouped import one_pass, table
from driving import invoke, launch, piped, same_table

pytestmark = pytest.mark.each_size

COLUMNS = {"statistics": "columns", "by": "ticker"}


@pytest.fixture
def long(rng):
    """Tickers that come and go, at levels that would ruin any sum that crossed from one to the next."""
    parts = []
    for number, (first, days) in enumerate([(0, 90), (30, 60), (5, 41), (70, 3), (10, 20)]):
        dates = pd.bdate_range("2024-01-01", periods=first + days)[first:]
        values = 10.0**number + rng.exponential(size=days).round(5)
        parts.append(pd.DataFrame({"date": dates, "ticker": "ABCDE"[number], "r": values}))
    return pd.concat(parts, ignore_index=True).sort_values("date", kind="stable")


def by_pandas(long, window, **options):
    """Shift each group to zero first, as pandas loses digits to a level."""
    near_zero = long.assign(r=long["r"] - long.groupby("ticker")["r"].transform("first"))
    parts = [own.rolling(window, on="date", **options)["r"].kurt() for _, own in near_zero.groupby("ticker")]
    return pd.concat(parts).reindex(long.index)


@pytest.mark.quick
@pytest.mark.parametrize("arrangement", ["by date", "stacked", "levels", "categories", "numbers"])
def test_an_aligned_table_is_pandas_groupby_rolling(long, arrangement, monkeypatch):
    monkeypatch.setattr(one_pass, "_FEWEST_ROWS_AT_A_TIME", 50)
    monkeypatch.setattr(one_pass, "_VALUES_AT_A_TIME", 50)
    monkeypatch.setattr(one_pass, "STRETCH_VALUES", 100)
    long = long.sort_index() if arrangement == "stacked" else long
    source = {
        "levels": long.set_index(["ticker", "date"]),
        "categories": long.astype({"ticker": "category"}),
        "numbers": long.assign(ticker=long["ticker"].map(ord)),
    }.get(arrangement, long)
    found = cs.rolling_statistics(source, 20, bias=False, align=True, **COLUMNS)
    assert found.index.equals(source.index) and list(found) == ["window", "start", "stop", "skewness_r", "kurtosis_r"]
    np.testing.assert_allclose(found["kurtosis_r"], by_pandas(long, 20), atol=1e-8)
    plain = cs.rolling_statistics(source, 20, bias=False, **COLUMNS)
    assert plain["ticker"].dtype == source.reset_index()["ticker"].dtype and plain.index.name == "time"
    np.testing.assert_array_equal(plain["kurtosis_r"], found["kurtosis_r"].dropna())
    assert any("1 of 5 groups" in note for note in plain.attrs["notes"])


def test_a_window_by_time_is_pandas_too(long):
    found = cs.rolling_statistics(long, "30D", min_rows=8, bias=False, align=True, **COLUMNS)
    np.testing.assert_allclose(found["kurtosis_r"], by_pandas(long, "30D", min_periods=8), atol=1e-8)


@pytest.mark.parametrize("windows", [{"size": 20}, {"halflife": "9D"}, {"size": 20, "step": "W"}, {"size": "1D"}])
@pytest.mark.parametrize("align", [False, True])
def test_batches_and_other_libraries_give_the_same_table(long, windows, align, monkeypatch):
    monkeypatch.setattr(table, "_VALUES_IN_A_BATCH", 10)
    pl = pytest.importorskip("polars")
    long = long.set_index("date")
    expected = cs.rolling_statistics(long, **windows, align=align, **COLUMNS)
    batches = (long[top : top + 17] for top in range(0, len(long), 17))
    for source in (batches, pl.from_pandas(long.reset_index()), pl.from_pandas(long.reset_index()).lazy()):
        pd.testing.assert_frame_equal(cs.rolling_statistics(source, **windows, align=align, **COLUMNS), expected)


def test_a_benchmark_of_its_own_is_matched_by_date_in_each_group(long, rng):
    market = pd.Series(rng.normal(size=90), pd.bdate_range("2024-01-01", periods=90))
    found = cs.rolling_statistics(long, 20, statistics="comoments", benchmark=market, by="ticker")
    for key in "ABC":
        own = long[long["ticker"] == key].set_index("date")["r"]
        expected = (own.rolling(20).cov(market[own.index]) / market[own.index].rolling(20).var()).dropna()
        np.testing.assert_allclose(found.loc[found["ticker"] == key, "beta_r"], expected, atol=1e-8)


def test_other_columns_of_text_are_left_out_with_a_note(long):
    found = cs.rolling_statistics(long.assign(sector="oil"), 20, **COLUMNS)
    assert "left out: sector (no numbers)" in found.attrs["notes"]
    wide = cs.by_variable(found, "kurtosis")["r"].unstack()
    assert list(wide) == list("ABCE") and wide.count().tolist() == [71, 41, 22, 1]


def spoilt(long, column, value, row=100):
    long = long.reset_index(drop=True)
    long.loc[row, column] = value
    return long, long["ticker"][row]


@pytest.mark.quick
@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("ticker", None, "row 100: 'ticker' is missing"),
        ("date", pd.Timestamp("2024-01-03"), "row 100, ticker '{}': the time goes back, to 2024-01-03"),
        ("r", np.nan, "row 100, ticker '{}', column 'r': the value is missing"),
        ("r", 1e300, "row 100, ticker '{}', column 'r': 1e.300 is too large"),
    ],
)
def test_a_bad_row_is_named_with_its_group(long, column, value, cause):
    bad, key = spoilt(long, column, value)
    with pytest.raises(ValueError, match=cause.format(key)):
        cs.rolling_statistics(bad, 20, **COLUMNS)
    live = cs.LiveTable(20, **COLUMNS)
    first = live.update(long[:90])
    with pytest.raises(ValueError, match=cause.format(key)):
        live.update(bad[90:])
    whole = pd.concat([first, live.update(long[90:])])
    pd.testing.assert_frame_equal(whole, cs.rolling_statistics(long, 20, **COLUMNS))


def test_keys_that_differ_only_in_case_get_a_warning(long):
    with pytest.warns(UserWarning, match="'A' and 'a'"):
        cs.rolling_statistics(spoilt(long, "ticker", "a")[0], 20, **COLUMNS)


@pytest.mark.parametrize(("name", "first"), [("t", -5), ("year", 1990), (None, 20240101)])
def test_times_that_are_numbers_may_not_go_back(name, first, rng):
    x = pd.DataFrame({"ticker": "A", "r": rng.normal(size=20)}, pd.Index(first + np.arange(20), name=name))
    assert cs.rolling_statistics(x, 5, **COLUMNS | {"by": ["ticker"]}).attrs["notes"] == []
    with pytest.raises(ValueError, match="row 10, ticker 'A': the time goes back"):
        cs.rolling_statistics(pd.concat([x[10:], x[:10]]), 5, **COLUMNS)


def test_a_missing_time_is_refused_only_where_it_is_needed(long):
    bad, key = spoilt(long, "date", pd.NaT)
    assert len(cs.rolling_statistics(bad, 20, **COLUMNS)) == 135
    with pytest.raises(ValueError, match=f"row 100, ticker '{key}': the time is missing"):
        cs.rolling_statistics(bad, "20D", **COLUMNS)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"by": "tickr"}, "no column or index level 'tickr'.*'ticker'"),
        ({"by": ["ticker", "date"]}, "first make a column of them"),
        ({"wide_by": "ticker"}, "exclude each other"),
        ({"size": 91}, "the longest of the 5 groups in the source has 90 rows"),
        ({"by": "window"}, "a column 'window' of its own"),
    ],
)
def test_bad_options_are_refused(long, options, cause):
    long = long.rename(columns={"ticker": "window"}) if options.get("by") == "window" else long
    with pytest.raises(ValueError, match=cause):
        cs.rolling_statistics(long, **{"size": 20} | COLUMNS | options)


def test_messages_offer_both_ways(long):
    for source in (long.groupby("ticker"), long.drop(columns="date")):
        with pytest.raises(ValueError, match=r" by=.*wide_by="):
            cs.rolling_statistics(source, 20)
    with pytest.raises(ValueError, match="needs a frame"):
        cs.rolling_statistics(np.zeros((30, 2)), 20, by="ticker")


@pytest.mark.parametrize("options", [{"size": 20}, {"size": "20D", "step": "W"}, {"halflife": 9, "portfolio": "equal"}])
def test_rows_are_pushed_one_by_one(long, options):
    live = cs.LiveTable(**options, times="date", **COLUMNS)
    windows = []
    for number, row in enumerate(long.to_dict("records")):
        windows += live.push(row if number % 2 else pd.Series(row))
        live = pickle.loads(pickle.dumps(live)) if number % 50 == 0 else live
    found = pd.concat([pd.DataFrame(windows).set_index("time"), *filter(len, [copy.copy(live).finish()])])
    expected = cs.rolling_statistics(long, **options, **COLUMNS)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, check_index_type=False, atol=1e-7)
    with pytest.raises(ValueError, match="it has no 'ticker'"):
        live.push([1.0])


@pytest.mark.parametrize("keys", [(7, "7"), (("a", 1), ("a", 2)), tuple(pd.date_range("2024", periods=2, tz="UTC"))])
def test_a_saved_table_knows_its_keys_again(keys):
    live = cs.LiveTable(2, **COLUMNS)
    assert [live.push({"ticker": key, "r": 1.0}) for key in keys] == [[], []]
    live = pickle.loads(pickle.dumps(live))
    assert [live.push({"ticker": key, "r": 2.0})[0]["ticker"] for key in keys] == list(keys)
    with pytest.raises(ValueError, match="cannot be saved"):
        cs.LiveTable(2, **COLUMNS).push({"ticker": Path("a"), "r": 1.0})


@pytest.mark.parametrize("windows", [{"periods": 1}, {"size": "5D"}, {"size": None, "portfolio": "equal"}, {"size": 3}])
@pytest.mark.parametrize("cut", [1, 2, 3, 8])
def test_steps_count_from_a_blank_first_row_after_a_save(windows, cut, rng):
    x = pd.DataFrame({"ticker": "A", "r": [np.nan, *rng.normal(size=19)]}, pd.date_range("2024-01-01", periods=20))
    live = cs.LiveTable(**windows, step="5D", **COLUMNS)
    first = live.update(x[:cut])
    live = copy.copy(live)
    days = pd.concat([first, live.update(x[cut:]), live.finish()]).index.day.tolist()
    assert days == [5, 10, 15, 20][windows == {"size": "5D"} :]


def test_finish_ends_each_group_s_own_step(long):
    live = cs.LiveTable(periods=1, step="ME", times="date", **COLUMNS)
    live.update(long)
    assert sorted(live.finish()["ticker"]) == list("ABCDE")
    with pytest.raises(ValueError, match=r"ticker 'A': its time lies in the step that finish\(\) has ended"):
        live.push({"ticker": "A", "date": "2024-05-20", "r": 1.0})
    assert live.push({"ticker": "C", "date": "2024-05-20", "r": 1.0}) == []
    assert live.finish()[["ticker", "start", "stop"]].to_numpy().tolist() == [["C", 41, 42]]


@pytest.fixture
def machines(rng):
    """Two machines of unlike spread, of which one changes; and their calm rows."""

    def drawn(rows):
        x = pd.DataFrame(rng.normal(size=(2 * rows, 2)), columns=["u", "v"]).assign(machine=["m1", "m2"] * rows)
        x.loc[x["machine"] == "m2", "u"] *= 5
        return x

    calm, later = drawn(1500), drawn(1200)
    later.loc[(later["machine"] == "m1") & (later.index >= 1200), "v"] *= 4
    return calm, later


@pytest.mark.compiled
def test_each_group_has_its_own_baseline(machines):
    calm, later = machines
    options = {"size": 200, "step": 200, "by": "machine", "statistics": ()}
    calm.to_csv("calm.csv", index=False)
    later.to_csv("later.csv", index=False)
    invoke("run later.csv --window 200 --step 200 --by machine --baseline calm.csv --out out")
    live = cs.LiveTable(**options, baseline=calm)
    live.update(later[:1])
    live.save("live.h5")
    tables = [cs.rolling_statistics(later, **options, baseline=calm), cs.LiveTable.load("live.h5").update(later[1:])]
    for found in (*tables, cs.load_run("out").table):
        first = cs.episodes(found).iloc[0]
        assert set(cs.episodes(found)["machine"]) == {"m1"} and (first["variables"], first["first_window"]) == ("v", 4)
    shared = cs.rolling_statistics(later, **options, baseline=calm[::2].drop(columns="machine"))
    assert set(cs.episodes(shared)["machine"]) == {"m1", "m2"}
    with pytest.raises(ValueError, match="the baseline has no rows for machine 'm2'"):
        cs.rolling_statistics(later, **options, baseline=calm[::2])
    with pytest.raises(ValueError, match="needs to know each window's machine"):
        cs.episodes(cs.rolling_statistics(later, **options, baseline=calm, align=True))
    with pytest.raises(ValueError, match="several groups"):
        cs.plot(shared)
    assert cs.plot(shared[shared["machine"] == "m1"]).axes


def test_a_remark_names_the_window_s_group(long):
    gaps, key = spoilt(long, "r", np.nan)
    notes = cs.rolling_statistics(gaps, 20, missing="skip", **COLUMNS).attrs["notes"]
    assert any(f"of ticker '{key}'; min_rows=" in note for note in notes)


RUNS = [
    "--window 20 --step 1",
    "--window 20D --step W --transform diff",
    "--halflife 9 --step 1 --statistics columns --align",
]


@pytest.mark.compiled
@pytest.mark.parametrize("windows", [*RUNS, "--halflife 9 --step 4", "--window 12 --step 3 --portfolio equal"])
@pytest.mark.parametrize("later_input", ["x.csv", "-"])
def test_a_new_group_may_come_after_a_resume(long, windows, later_input):
    line = f"{windows} --by ticker --resume"
    long.to_csv("all.csv", index=False)
    invoke(f"run all.csv {line} --out whole")
    long[:60].to_csv("x.csv", index=False)
    assert "4 groups" not in invoke(f"run x.csv {line} --out out")
    long.to_csv("x.csv", index=False)
    with piped(long[60:].to_csv(index=False)):
        assert "5 groups" in invoke(f"run {later_input} {line} --out out")
    if later_input == "x.csv":
        assert same_table("whole", "out")
    pd.testing.assert_frame_equal(cs.load_run("whole").table, cs.load_run("out").table, atol=1e-9)


def test_a_run_stops_at_a_bad_row_and_a_pipe_goes_on_after_it(long):
    line = "--window 20 --step 1 --by ticker --statistics columns --resume"
    bad, key = spoilt(long, "date", pd.Timestamp("2024-01-03"))
    bad.drop(index=100).to_csv("good.csv", index=False)
    invoke(f"run good.csv {line} --out whole")
    with piped(bad.to_csv(index=False)):
        assert f"line 102, ticker '{key}': the time goes back" in invoke(f"run - {line} --out out", 2)
    with piped("date,ticker,r\n"):
        invoke(f"run - {line} --out out")
    pd.testing.assert_frame_equal(cs.load_run("whole").table, cs.load_run("out").table)
    before = Path("out/checkpoint.h5").read_bytes()
    with piped(long.to_csv(index=False)):
        assert "only the rows that the run has not had" in invoke(f"run - {line} --out out", 2)
    assert Path("out/checkpoint.h5").read_bytes() == before


def test_a_run_refuses_a_missing_key_changed_keys_and_what_it_cannot_do(long):
    line = "run x.csv --window 20 --step 1 --by ticker --out out --resume"
    spoilt(long, "ticker", None)[0].to_csv("x.csv", index=False)
    assert "line 102: 'ticker' is missing" in invoke(line, 2)
    long.replace({"ticker": {"A": "Z"}}).to_csv("x.csv", index=False)
    assert "have changed since" in invoke(line, 2)
    assert "--keep-every cannot be combined with --by" in invoke(f"{line} --keep-every 2", 2)
    assert "--align with --by needs a step of rows" in invoke(f"{line} --align --step W", 2)
    assert "for each ticker" in invoke("info out")
    with pytest.raises(ValueError, match="a window for each ticker"):
        cs.SlidingWindow.load("out/checkpoint.h5")


def test_keys_stay_text_in_the_run_s_table(long):
    keys = {"A": "=1+1", "B": "007", "C": "NA", "E": 'x,"y"'}
    long.replace({"ticker": keys}).to_csv("x.csv", index=False)
    invoke("run x.csv --window 20 --step 1 --by 2 --out out")
    assert set(cs.load_run("out").table["ticker"]) == set(keys.values())
    assert "\n'=1+1,1,0,20," in Path("out/windows.csv").read_text()


def test_changes_are_taken_within_each_group(long):
    long[::-1].to_csv("x.csv", index=False)
    found = cs.read_table("x.csv", by="ticker", transform="log-returns")
    as_written = pd.read_csv(io.StringIO(long.to_csv(index=False)))
    assert found["ticker"].tolist() == long["ticker"].tolist()
    np.testing.assert_allclose(found["r"], np.log(as_written["r"]).groupby(as_written["ticker"]).diff(), atol=1e-12)


@pytest.mark.compiled
def test_ranks_give_the_table_of_threads(rng):
    x = pd.DataFrame(rng.normal(size=(40_000, 3)), columns=list("abc")).assign(site=rng.integers(40, size=40_000))
    x.to_parquet("x.parquet")
    launch("run x.parquet --window 100 --step 7 --statistics columns,nu --by site --out out", ranks=2)
    expected = cs.rolling_statistics(x.astype({"site": str}), 100, 7, statistics="columns,nu", by="site", align=False)
    pd.testing.assert_frame_equal(cs.load_run("out").table, expected, check_exact=True)
