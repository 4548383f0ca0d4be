"""Windows by time, expanding and exponential ones, and those that begin early."""

import copy
import itertools
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cumulant_stream as cs
import naive
import streams
from driving import eager_threads, invoke, launch, piped, same_table, table

pytestmark = pytest.mark.each_size

KINDS = {
    "span": {"size": "3h"},
    "span by rows": {"size": "5h", "step": 7, "min_rows": 12},
    "span by time": {"size": "4h", "step": "50min"},
    "disjoint spans": {"size": "1h", "step": "3h", "min_rows": 5},
    "rows by time": {"size": 40, "step": "1h"},
    "early": {"size": 60, "step": 7, "min_rows": 10},
    "expanding": {"size": None, "step": 9},
    "expanding by time": {"size": None, "step": "2h", "min_rows": 30},
    "exponential": {"halflife": 17.5, "min_rows": 5},
    "exponential by time": {"halflife": "80min", "step": 23},
}


def with_each_method(kinds):
    """Run a test for each kind of window by each method that serves it. Those that keep no rows have no rows form."""
    pairs = [
        (kind, method)
        for kind in kinds
        for method in ("packed", "sweep", "rows")
        if method != "rows" or KINDS[kind].get("size")
    ]
    return pytest.mark.parametrize(("kind", "each_method"), pairs, indirect=["each_method"])


@pytest.fixture
def ticks(rng):
    """Irregular times with ties, a zone that changes its offset, and a gap longer than any window."""
    minutes = rng.integers(0, 9, 420)
    minutes[250] = 2000
    times = pd.Timestamp("2021-10-30 17:03", tz="Europe/Paris") + pd.to_timedelta(minutes.cumsum(), "min")
    return pd.DataFrame(rng.exponential(size=(420, 3)) + 50, times.rename("time"), list("abc"))


def expected_windows(times, size=None, step=1, min_rows=None, halflife=None):
    """Each window's start, stop and weights, row by row from the definitions."""
    for stop in range(1, len(times) + 1):
        now = times[stop - 1]
        if isinstance(step, str):
            periods = (times[stop - 1 : stop + 1] - times[0].normalize()) // pd.Timedelta(step)
            is_due = stop == len(times) or periods[0] != periods[1]
        else:
            is_due = (stop - size if isinstance(size, int) else stop) % step == 0
        if isinstance(size, str):
            start = int((times <= now - pd.Timedelta(size)).sum())
            is_full = start > 0
        else:
            start, is_full = max(0, stop - (size or stop)), stop >= (size or 0)
        if is_due and (stop - start >= min_rows if min_rows else is_full):
            if isinstance(halflife, str):
                ages = np.array((now - times[:stop]) / pd.Timedelta(halflife))
            else:
                ages = np.arange(stop - start)[::-1] / (halflife or np.inf)
            yield start, stop, 0.5**ages


def flags(kind):
    options = {"step": 1} | KINDS[kind]
    return " ".join(
        f"--{key.replace('size', 'window').replace('_', '-')} {value or 'all'}" for key, value in options.items()
    )


@pytest.mark.parametrize("kind", KINDS)
def test_tensors_against_the_definitions(kind, ticks):
    expected = list(expected_windows(ticks.index, **KINDS[kind]))
    found = list(cs.rolling([ticks[:1], ticks[1:131], ticks[131:]], **KINDS[kind], pool=eager_threads(3)))
    assert [r[:3] for r in found] == [(number, *window[:2]) for number, window in enumerate(expected, 1)]
    for r, (start, stop, weights) in list(zip(found, expected, strict=True))[:: len(found) // 25 + 1]:
        assert (r.time, r.cumulants.rows) == (ticks.index[stop - 1], stop - start)
        assert r.cumulants.effective_rows == pytest.approx(weights.sum() ** 2 / (weights @ weights))
        np.testing.assert_allclose(r.cumulants[1].packed, np.average(ticks[start:stop], 0, weights), rtol=1e-14)
        assert naive.weighted_error(r.cumulants, ticks[start:stop], weights) < 1e-12


@with_each_method(KINDS)
def test_tables_agree_with_the_tensors_however_rows_arrive(kind, ticks, each_method):
    options = KINDS[kind] | {"statistics": ["norms", "nu", "gaussian", "columns", "top"]}
    results = list(cs.rolling(ticks, **KINDS[kind]))
    for standardise in (False, True):
        found = cs.rolling_statistics(ticks, **options, standardise=standardise)
        assert found[["window", "start", "stop"]].values.tolist() == [list(r[:3]) for r in results]
        for r, row in zip(results[::3], found[::3].itertuples(), strict=True):
            if r.cumulants.effective_rows > 5:
                c = r.cumulants.standardised() if standardise else r.cumulants
                expected = [c[1].norm(), c[2].norm(), cs.non_gaussianity(c, 4), cs.gaussian_pvalue(c, 3)]
                assert [row.norm_c1, row.norm_c2, row.nu4, row.p3] == pytest.approx(expected, rel=1e-7)
                assert row.kurtosis_b == pytest.approx(cs.kurtosis(c)[1], rel=1e-7)
        batches = (ticks[top:bottom] for top, bottom in itertools.pairwise([0, 1, 2, 77, 78, 250, 251, 420]))
        batched = cs.rolling_statistics(batches, **options, standardise=standardise)
        pd.testing.assert_frame_equal(batched, found, check_exact=True)


def test_marginals_by_time_are_pandas(ticks):
    found = cs.rolling_statistics(ticks, "3h", min_rows=4, statistics=["columns"])
    t, expected = found["stop"] - found["start"], (ticks - 50).rolling("3h", min_periods=4).skew().dropna()
    np.testing.assert_allclose(found["skewness_c"] * np.sqrt(t * (t - 1)) / (t - 2), expected["c"], atol=1e-8)


def test_exponential_covariances_are_pandas(ticks):
    window = cs.ExponentialWindow(halflife=30)
    window.update(ticks)
    np.testing.assert_allclose(window.cumulants()[2].to_dense(), ticks.ewm(halflife=30).cov(bias=True)[-3:], rtol=1e-9)


def test_exponential_moments_against_r(real_data):
    window = cs.ExponentialWindow(halflife=np.log(0.5) / np.log(0.97))
    window.update(pd.read_csv(real_data / "edhec.csv", index_col=0).iloc[:, :5])
    for k in (2, 3, 4):
        expected = np.loadtxt(real_data / f"reference/M{k}_ewma_centred.txt")
        np.testing.assert_allclose(window.moments(central=True)[k].packed, expected, rtol=1e-10)


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2024-01-01", periods=300, freq="250ms"),
        np.arange(300) / 4,
        1_700_000_040_000 + 250 * np.arange(300),
    ],
)
def test_even_times_give_the_windows_of_so_many_rows(times, rng):
    x = rng.normal(size=(300, 2))
    found = cs.rolling_statistics(x, "20s", "5s", times=times)
    pd.testing.assert_frame_equal(found.reset_index(drop=True), cs.rolling_statistics(x, 80, 20), rtol=1e-9)
    assert list(found.index) == list(times[79::20])


HOSTILE = streams.named() | {
    f"random {seed}": streams.hostile(np.random.default_rng(seed), 400, 2) for seed in range(12)
}


@pytest.mark.parametrize("halflife", [None, 0.7, 6, 90])
@pytest.mark.parametrize("name", HOSTILE)
def test_accuracy_of_windows_that_keep_no_rows(name, halflife, always_sweeping):
    x, options = HOSTILE[name], {"size": None, "halflife": halflife}
    scanned = cs.rolling_statistics(x, **options, step=19, statistics=["columns"])
    fine = itertools.islice(cs.rolling(x, **options), 18, None, 19)
    for r, by_row, kurtosis in zip(cs.rolling(x, **options, step=19), fine, scanned["kurtosis_x1"], strict=True):
        weights = 0.5 ** (np.arange(r.stop, dtype=np.longdouble)[::-1] / (halflife or np.inf))
        assert max(naive.weighted_error(each.cumulants, x[: r.stop], weights) for each in (r, by_row)) < 1e-11
        assert kurtosis == pytest.approx(cs.kurtosis(r.cumulants)[0], rel=1e-9, abs=1e-9, nan_ok=True)


@pytest.mark.parametrize(("order", "precision", "bound"), [(8, "double", 1e-9), (4, "single", 1e-4)])
@pytest.mark.parametrize("name", ["spike", "level shift", "ramp", "scale collapse", "becomes constant", "one ulp"])
def test_accuracy_at_order_8_and_in_single_precision(name, order, precision, bound):
    x = HOSTILE[name][:, :2]
    for r in list(cs.rolling(x, halflife=8, step=33, order=order, precision=precision))[1::3]:
        assert naive.weighted_error(r.cumulants, x[: r.stop], 0.5 ** (np.arange(r.stop)[::-1] / 8)) < bound


@pytest.mark.parametrize("name", HOSTILE)
def test_accuracy_of_scanned_windows_by_time(name, always_sweeping, rng):
    x, times = HOSTILE[name], rng.integers(0, 4, 400).cumsum()
    for row in cs.rolling_statistics(x, "100s", times=times, statistics=["nu", "columns"])[::9].itertuples():
        c = cs.cumulants(x[row.start : row.stop])
        expected = cs.non_gaussianity(c, 4), cs.skewness(c)[0]
        assert (row.nu4, row.skewness_x1) == pytest.approx(expected, rel=1e-9, abs=1e-9, nan_ok=True)


def test_long_windows_by_time_split_their_batches(rng, always_stepping):
    x, times = rng.normal(size=(40_000, 2)), rng.exponential(size=40_000).cumsum()
    for row in cs.rolling_statistics(x, "3h", 6_000, times=times, statistics=["nu"]).itertuples():
        assert row.start == (times <= times[row.stop - 1] - 10_800).sum()
        assert row.nu4 == pytest.approx(cs.non_gaussianity(cs.cumulants(x[row.start : row.stop])), rel=1e-9)


def test_pvalues_use_the_effective_rows(rng):
    pvalues = cs.rolling_statistics(rng.normal(size=(600_000, 3)), halflife=80, step=400)[["p3", "p4"]]
    assert np.abs((pvalues < 0.05).mean() - 0.05).max() < 0.025


@pytest.mark.parametrize("halflife", [9, "1h"])
def test_an_exponential_window_is_saved_and_copied(halflife, ticks):
    window = cs.ExponentialWindow(halflife)
    window.update(ticks[:100])
    window.save("w.h5")
    for bad in (ticks[100:].assign(b=np.nan), *([ticks[50:]] if halflife == "1h" else [])):
        with pytest.raises(ValueError, match=r"missing|goes back"):
            window.update(bad)
    twins = [window, copy.deepcopy(window), pickle.loads(pickle.dumps(window)), cs.ExponentialWindow.load("w.h5")]
    for twin in twins:
        twin.update(ticks[100:])
    assert all(twin.cumulants() == window.cumulants() for twin in twins)
    _, _, weights = list(expected_windows(ticks.index, halflife=halflife, step=420))[-1]
    assert naive.weighted_error(window.cumulants(), ticks, weights) < 1e-12
    with pytest.raises(ValueError, match=r"ExponentialWindow\.load"):
        cs.SlidingWindow.load("w.h5")


@with_each_method(KINDS)
def test_the_command_resumes_and_goes_on_with_a_longer_file(kind, ticks, each_method):
    line = f"run x.csv {flags(kind)} {'' if 'ex' in kind else '--portfolio a=1,c=-2'} --out"
    ticks[:300].to_csv("x.csv")
    for _ in range(2):
        invoke(f"{line} out --resume --max-windows 2", 75)
    invoke(f"{line} out --resume")
    ticks.to_csv("x.csv")
    invoke(f"{line} out --resume")
    invoke(f"{line} whole")
    assert same_table("whole", "out")
    run, portfolio = cs.load_run("out"), None if "ex" in kind else {"a": 1, "c": -2}
    expected = cs.rolling_statistics(cs.read_table("x.csv"), **KINDS[kind], portfolio=portfolio)
    pd.testing.assert_frame_equal(run.table, expected, check_exact=True)
    assert cs.gaussian_pvalue(run.cumulants, 3) == pytest.approx(expected["p3"].iloc[-1], rel=1e-6)
    assert "checksums good" in invoke("info out")
    if each_method == "packed":  # The picture is of the table, which every method makes alike.
        assert cs.plot("out").axes


@with_each_method(["span by time", "exponential by time"])
def test_a_checkpoint_from_any_moment_resumes(kind, ticks, each_method):
    ticks.to_csv("x.csv")
    line = f"run x.csv {flags(kind)} --out"
    invoke(f"{line} whole")
    for allowed in (9, 12, 17, 18):
        polls = itertools.count()
        invoke(f"{line} out --checkpoint-every 0", 75, lambda: next(polls) >= allowed)  # noqa: B023
        invoke(f"{line} out --resume")
        assert same_table("whole", "out")
        shutil.rmtree("out")


@pytest.mark.compiled
def test_a_pipe_goes_on_after_a_time_that_goes_back(ticks):
    lines, line = ticks.to_csv().splitlines(keepends=True), f"{flags('span by time')} --out"
    Path("x.csv").write_text("".join(lines))
    invoke(f"run x.csv {line} whole")
    for part, status in (([*lines[:200], lines[5], *lines[200:230]], 2), (lines[230:], 0)):
        with piped("".join(part)):
            assert ("row 199: the time goes back" in invoke(f"run - {line} out --resume", status)) == (status == 2)
    assert same_table("whole", "out")


@pytest.mark.parametrize("options", ["--halflife 2h --step 5000", "--window 3h --step 1h"])
def test_on_ranks(options, rng):
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.exponential(size=20_000).cumsum().round(), "s")
    pd.DataFrame(rng.exponential(size=(20_000, 14)), times).to_parquet("x.parquet")
    launch(f"run x.parquet {options} --out ranks", ranks=2)
    invoke(f"run x.parquet {options} --threads 2 --out threads")
    assert same_table("ranks", "threads") and len(table("ranks")) > 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "pass size="),
        ({"size": 9, "halflife": 3}, "size and halflife exclude"),
        ({"size": 9, "min_rows": 10}, "min_rows is 10"),
        ({"halflife": 0}, "halflife must be"),
        ({"size": "3M"}, "no fixed length"),
        ({"size": "-1D"}, "above zero"),
        ({"halflife": 5, "form": "rows"}, "keeps no rows"),
        ({"halflife": 5, "baseline": 100, "change_tests": True}, "they need the rows in a window"),
        ({"size": None, "baseline": 100, "change_tests": True}, "they need the rows in a window"),
        ({"size": "1D"}, "needs the rows' times"),
        ({"size": "1D", "times": range(19)}, "times has 19 entries"),
        ({"size": "1D", "times": ["soon"] * 20}, "'soon' is no time"),
        ({"size": "1D", "times": [*range(9), 3, *range(10, 20)]}, "row 9: the time goes back"),
        ({"size": "1D", "times": pd.to_datetime([None, *["2024-01-01"] * 19])}, "row 0: the time is missing"),
        ({"size": "1D", "times": 2000 + np.arange(20) / 12}, "may be years"),
        ({"size": "1D", "times": range(20)}, "never make a full window of 1D"),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(options, cause, rng):
    with pytest.raises(ValueError, match=cause):
        cs.rolling_statistics(rng.normal(size=(20, 2)), **options)


@with_each_method(["span by rows", "exponential by time", "early"])
def test_portfolio_columns(kind, ticks, each_method):
    weights = {"a": 0.6, "c": 0.4}
    found = cs.rolling_statistics(ticks, **KINDS[kind], portfolio=weights, level=0.975)
    for r, row in zip(cs.rolling(ticks, **KINDS[kind]), found.itertuples(), strict=True):
        if r.cumulants.effective_rows > 5:
            risk = cs.portfolio_risk(r.cumulants, weights, 0.975)
            expected = r.cumulants[2].contract(weights), risk.skewness, risk.kurtosis, risk.var, risk.es
            assert row[-1] == risk.valid and row[-6:-1] == pytest.approx(expected, rel=1e-8)
    assert ("outside the valid range" in " ".join(found.attrs["notes"])) == (not found["portfolio_valid"].all())


def test_a_hedge_in_a_table_keeps_its_digits(rng):
    x = rng.normal(size=(300, 1)) + 1e-7 * rng.laplace(size=(300, 2))
    found = cs.rolling_statistics(x, 300, portfolio=[1, -1])
    assert found["portfolio_kurtosis"].item() == pytest.approx(stats.kurtosis(x[:, 0] - x[:, 1]), rel=1e-9)


@pytest.mark.parametrize("options", [{"size": "6h"}, {"halflife": "3h", "min_rows": 200}])
def test_windows_that_a_gap_leaves_short_are_named(options, ticks, each_method):
    found = cs.rolling_statistics(ticks, **options)
    (note,) = found.attrs["notes"]
    assert f"such as window {found['window'][found['stop'] == 251].item()}:" in note


def test_times_with_and_without_a_zone_do_not_mix(ticks):
    with pytest.raises(ValueError, match="others have none"):
        list(cs.rolling([ticks[:9], ticks[9:].tz_localize(None)], halflife="1h"))


def test_a_flag_replaces_the_kind_of_window_in_a_run_file(ticks):
    ticks.to_csv("x.csv")
    Path("run.toml").write_text('input = "x.csv"\nhalflife = "2h"\nstep = 100\nportfolio = {a = 1, b = 2}')
    invoke("run --config run.toml --window 300 --out out")
    assert [row["start"] for row in table("out")] == ["0", "100"]
    assert "portfolio_es" in [line.get_label() for axes in cs.plot("out").axes for line in axes.lines]
