"""Missing values that are skipped or dropped, in every kind of window and engine."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cumulant_stream as cs
import naive
import streams
from driving import eager_threads, invoke, piped, same_table

pytestmark = [pytest.mark.filterwarnings("ignore:the tensors and the joint figures have only"), pytest.mark.each_size]

KEPT_ROWS = {
    "fixed": {"size": 40},
    "early": {"size": 40, "step": 7, "min_rows": 9},
    "apart": {"size": 20, "step": 33, "min_rows": 5},
    "span": {"size": "50D", "step": 3, "min_rows": 6},
    "months": {"periods": 2, "step": "ME", "min_rows": 6},
}
FOR_EVER = {"expanding": {"size": None, "step": 11, "min_rows": 6}, "halflife": {"halflife": "9D", "min_rows": 6}}


@pytest.fixture
def panel(rng):
    """Listings, a long halt, holes, holidays, and a stretch with no value at all."""
    x = 1e6 + rng.exponential(size=(260, 5))
    x[:70, 1] = x[190:, 2] = x[60:130, 3] = np.nan
    x[[25, 26, 140, 171], 4] = np.nan
    x[[50, 100, 101]] = x[205:250] = np.nan
    x[150, 0] = np.nan
    return pd.DataFrame(x, pd.bdate_range("2021-01-04", periods=260, name="time"), list("abcde"))


def windows_of(table, x):
    for _, row in table.iterrows():
        yield row, x.to_numpy()[int(row["start"]) : int(row["stop"])]


@pytest.mark.parametrize("min_rows", [None, 4, 30])
def test_columns_are_those_of_pandas(panel, min_rows):
    x = panel - 1e6
    table = cs.rolling_statistics(
        x, 40, min_rows=min_rows, missing="skip", statistics=["columns", "counts"], bias=False, align=True
    )
    windows = x.rolling(40, min_periods=min_rows)
    for figure, expected in (("skewness", windows.skew()), ("kurtosis", windows.kurt())):
        pd.testing.assert_frame_equal(cs.by_variable(table, figure), expected, atol=1e-8, check_column_type=False)
    assert cs.by_variable(table, "rows")[39:].to_numpy().tolist() == x.notna().rolling(40).sum()[39:].values.tolist()
    assert any("min_rows=" in note for note in table.attrs["notes"]) == (min_rows is None)


@pytest.mark.parametrize("kind", KEPT_ROWS)
@pytest.mark.parametrize("standardise", [False, True])
def test_joint_figures_are_those_of_the_complete_variables(panel, kind, standardise, each_method):
    options = {"statistics": ["norms", "nu", "gaussian", "top"], "standardise": standardise, "portfolio": "equal"}
    counted = options | {"statistics": [*options["statistics"], "counts"]}
    table = cs.rolling_statistics(panel, **KEPT_ROWS[kind], missing="skip", **counted)
    numbers = ["norm_c1", "norm_c2", "nu3", "nu4", "p3", "p4", "portfolio_kurtosis", "portfolio_var"]
    for row, rows in itertools.islice(windows_of(table, panel), 0, None, len(table) // 20 + 1):
        complete, columns = naive.complete_part(rows)
        assert (row["rows"], row["variables"]) == (len(complete), len(columns))
        if not columns:
            assert row[numbers].isna().all() and (row["alarm"], row["top_variables"]) == (0, "")
        elif len(complete) > 5:
            alone = cs.rolling_statistics(complete, len(complete), variables=panel.columns[columns], **options).iloc[0]
            np.testing.assert_allclose(row[numbers].astype(float), alone[numbers].astype(float), rtol=1e-7)
            assert row["top_variables"] == alone["top_variables"]
            if not standardise:
                assert row["nu4"] == pytest.approx(naive.window_statistics(complete)["nu4"], rel=1e-8)


@pytest.mark.parametrize("form", ["packed", "rows"])
def test_rolling_gives_the_tensors_of_the_complete_variables(panel, form):
    with pytest.warns(UserWarning, match="no variable is without a gap are left out"):
        results = list(cs.rolling(panel, 40, 5, missing="skip", form=form))
    parts = {stop: naive.complete_part(panel.to_numpy()[stop - 40 : stop]) for stop in range(40, 261, 5)}
    assert [result.stop for result in results] == [stop for stop, (_, columns) in parts.items() if columns]
    for result in results:
        complete, columns = parts[result.stop]
        assert (result.cumulants.names, result.cumulants.rows) == (tuple(panel.columns[columns]), len(complete))
        assert result.number == result.stop // 5 - 7 and naive.series_error(result.cumulants, complete) < 1e-9


def test_long_steps_outlast_a_gap_and_resume(rng, always_stepping):
    x = rng.exponential(size=(9_000, 5)) + np.array([0, 0, 1e9, 0, 0])
    x[[3_500, 7_200], [2, 0]] = np.nan
    for result in cs.rolling(x, 3_000, 1_000, missing="skip"):
        complete, columns = naive.complete_part(x[result.start : result.stop])
        assert result.cumulants.names == tuple(f"x{j + 1}" for j in columns)
        assert naive.series_error(result.cumulants, complete) < 1e-9
    np.save("x.npy", x)
    line = "run x.npy --window 3000 --step 1000 --missing skip --statistics nu,mardia --resume --out"
    invoke(f"{line} whole")
    invoke(f"{line} out --max-windows 3", 75)
    invoke(f"{line} out")
    assert same_table("whole", "out")


@pytest.mark.parametrize("seed", range(8))
def test_each_element_keeps_the_accuracy_promise_for_its_own_rows(seed):
    rng = np.random.default_rng(seed)
    order = [4, 6, 8, 4][seed % 4]
    x = np.column_stack([streams.hostile_column(rng, 700) for _ in range(3)])
    for _ in range(6):
        first = rng.integers(1, 700)
        x[first : first + rng.integers(1, 250), rng.integers(3)] = np.nan
    x[1:][rng.random((699, 3)) < 0.1] = np.nan
    windows = [{"size": 300}, {"size": 33, "step": 2}, {"size": None}, {"halflife": 7.0}][seed // 2]
    indices = [(0,) * order, (0, *[1] * (order - 1)), (0, 1, 2), (2, 2)]
    table = cs.rolling_statistics(
        x, **windows, order=order, min_rows=3, missing="skip", statistics=[], elements=indices
    )
    for row, rows in windows_of(table.iloc[rng.integers(len(table), size=12)], pd.DataFrame(x)):
        weights = np.longdouble(0.5) ** (np.arange(len(rows))[::-1] / windows.get("halflife", np.inf))
        for index, found in zip(indices, row.iloc[3:], strict=True):
            columns = sorted(set(index))
            present = ~np.isnan(rows[:, columns]).any(axis=1)
            if present.sum() < 3:
                assert np.isnan(found)
                continue
            packed, spreads = naive.weighted_cumulants(rows[present][:, columns], weights[present], len(index))
            own = tuple(map(columns.index, index))
            expected = packed[naive.indices(len(columns), len(index)).index(own)]
            assert abs(found - expected) <= 1e-9 * spreads[list(own)].prod() + 1e-290


def test_a_lone_outlier_before_a_long_gap_does_not_cost_digits(rng):
    x = np.column_stack([np.r_[1e9, [np.nan] * 5, rng.normal(size=200_000)], np.ones(200_006)])
    table = cs.rolling_statistics(x, None, 200_006, min_rows=3, missing="skip", statistics="columns")
    assert table["kurtosis_x1"].item() == pytest.approx(stats.kurtosis(x[:, 0], nan_policy="omit"), rel=1e-12)
    assert np.isnan(table["kurtosis_x2"].item())


def test_a_delisted_variable_keeps_its_last_weighted_figures(rng):
    x = rng.exponential(size=(3_000, 2))
    x[50:, 0] = np.nan
    kurtosis = cs.rolling_statistics(x, halflife=2, min_rows=9, missing="skip", statistics="columns")["kurtosis_x1"]
    assert np.isfinite(kurtosis.iloc[-1]) and kurtosis[41:].nunique() == 1


@pytest.mark.parametrize("kind", KEPT_ROWS | FOR_EVER)
@pytest.mark.compiled
def test_batches_and_workers_change_no_bit_of_the_groups(rng, kind):
    x = pd.DataFrame(rng.exponential(size=(400, 21)), pd.bdate_range("2021-01-04", periods=400))
    x = x.mask(rng.random(x.shape) < 0.2)
    options = (KEPT_ROWS | FOR_EVER)[kind] | {"missing": "skip", "statistics": ["columns", "counts"], "benchmark": "3"}
    whole = cs.rolling_statistics(x, **options, pool=cs.ThreadPool(1))
    cuts = [0, 1, 2, 77, 78, 200, 390, 400]
    with eager_threads(3) as pool:
        in_batches = cs.rolling_statistics((x[a:b] for a, b in itertools.pairwise(cuts)), **options, pool=pool)
    pd.testing.assert_frame_equal(whole, in_batches, check_exact=True, check_freq=False)


@pytest.mark.parametrize(
    "options",
    [
        "--window 40 --step 3 --min-rows 9 --portfolio equal --align",
        "--periods 2 --step ME --statistics nu,realised,counts --transform diff",
    ],
)
def test_a_stop_at_every_opportunity(panel, options, each_method):
    stop_again_and_again(panel, f"{options} --missing skip --benchmark a")


def test_so_does_a_window_that_keeps_no_rows(panel):
    stop_again_and_again(panel, "--halflife 9D --step 7 --min-rows 5 --statistics columns,counts --missing skip")
    assert cs.load_run("out").cumulants is None and "checksums good" in invoke("info out")
    with pytest.raises(ValueError, match="only its run can go on"):
        cs.ExponentialWindow.load("out/checkpoint.h5")


def stop_again_and_again(panel, options):
    panel.to_csv("x.csv")
    line = f"run x.csv {options} --checkpoint-every 0 --resume --out"
    invoke(f"{line} whole --checkpoint-every 99")
    for stops, allowed in enumerate(itertools.count(4, 2)):  # noqa: B007
        polls = itertools.count()
        try:
            invoke(f"{line} out", 75, lambda: next(polls) >= allowed)  # noqa: B023
        except AssertionError as error:
            assert "Done" in str(error)
            break
    assert stops and same_table("out", "whole")


def test_a_pipe_that_met_a_missing_value_goes_on_with_skip(panel):
    lines = panel[["a", "e"]][:100].to_csv().splitlines(keepends=True)
    options = "--window 12 --step 2 --statistics nu,columns --resume --out"
    Path("x.csv").write_text("".join(lines[:26] + lines[27:]))  # The bad row itself is lost with the pipe.
    invoke(f"run x.csv {options} whole --missing skip")
    for part, more, status in ((lines[:27], "", 2), (lines[27:], "--missing skip", 0)):
        with piped("".join(part)):
            assert ("--missing skip computes" in invoke(f"run - {options} out {more}", status)) == (status == 2)
    pd.testing.assert_frame_equal(cs.load_run("out").table, cs.load_run("whole").table, rtol=1e-9)


@pytest.mark.parametrize("missing", ["error", "drop", "skip"])
def test_a_blank_start_is_passed_over(rng, missing):
    prices = pd.DataFrame(50 + rng.random((60, 2)), pd.date_range("2024", periods=60, name="time"), ["a", "b"])
    returns = prices.pct_change(2)
    expected = cs.rolling_statistics(returns[2:], 20, 5)
    batches = [returns[:1], returns[1:4], returns[4:]]
    returns.to_csv("x.csv")
    invoke(f"run x.csv --window 20 --step 5 --missing {missing} --out out")
    tables = [cs.rolling_statistics(source, 20, 5, missing=missing) for source in (returns, batches)]
    for table in (*tables, cs.load_run("out").table):
        pd.testing.assert_frame_equal(table, expected, check_freq=False, check_index_type=False)
    assert cs.cumulants(returns, missing=missing) == cs.cumulants(returns[2:])
    assert len(cs.read_table("x.csv", missing=missing)) == (60 if missing == "skip" else 58)
    window = cs.SlidingWindow(99)
    window.update(returns)
    assert window.rows_seen == 58


def test_an_error_counts_the_caller_s_rows_and_names_the_other_modes():
    x = np.ones((9, 2))
    x[0] = x[5, 1] = np.nan
    for call in (cs.cumulants, cs.moments, lambda x: list(cs.rolling(x, 2)), lambda x: cs.rolling_statistics(x, 2)):
        with pytest.raises(ValueError, match=r'row 5, column 1: .* missing="skip" .* missing="drop"'):
            call(x)


def test_dropping_is_the_same_in_the_library_and_in_files(panel):
    panel.iloc[80, 0] = np.inf
    panel.to_csv("x.csv")
    with pytest.warns(UserWarning, match="rows were dropped for missing values: b lacks 117, d") as caught:
        table = cs.rolling_statistics(panel, 20, 5, missing="drop")
        from_file = cs.rolling_statistics(cs.read_table("x.csv", missing="drop"), 20, 5)
        c = cs.cumulants(panel, missing="drop", weights=np.arange(260.0))
    assert len(caught) == 3
    pd.testing.assert_frame_equal(table, from_file, check_index_type=False)
    kept = np.isfinite(panel).all(axis=1).to_numpy()
    assert c == cs.cumulants(panel[kept], weights=np.arange(260.0)[kept])


def test_one_table_with_gaps(panel):
    assert cs.cumulants(panel[:140], missing="skip") == cs.cumulants(panel[:140][["a", "c"]].dropna())
    assert cs.moments(panel[:140].to_numpy(), missing="skip").names == ("x1", "x3")
    with pytest.raises(ValueError, match='every variable has a gap: missing="drop"'):
        cs.cumulants(panel, missing="skip")


def test_short_gaps_that_leave_few_variables_are_pointed_out(rng):
    x = rng.normal(size=(300, 8))
    x[rng.integers(1, 99, 6), range(6)] = np.nan
    for call in (cs.cumulants, lambda x, **skip: list(cs.rolling(x, 100, 50, **skip))):
        with pytest.warns(UserWarning, match='only 2 variables of the 8 .* missing="drop"'):
            call(x, missing="skip")
    np.save("x.npy", x)
    assert "--missing drop keeps" in invoke("run x.npy --window 100 --step 1 --missing skip --out out")
    assert cs.rolling_statistics(x, 100, min_rows=9, missing="skip", statistics="columns").attrs["notes"] == []


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"size": 20, "baseline": 100, "change_tests": True}, "change tests cannot run"),
        ({"size": None}, r"joint figures \(norms, nu, gaussian, top\) of an expanding"),
        ({"halflife": 9, "statistics": [], "portfolio": "equal"}, r"joint figures \(portfolio\)"),
    ],
)
def test_what_cannot_skip_is_refused_by_name(panel, options, cause):
    with pytest.raises(ValueError, match=f'{cause}.* missing="skip".* missing="drop"'):
        cs.rolling_statistics(panel, missing="skip", **options)
    with pytest.raises(ValueError, match="the tensors of an expanding"):
        cs.rolling(panel, None, missing="skip")


def test_blank_rows_that_leave_the_joint_figures_few_are_pointed_out(rng):
    x = rng.normal(size=(100, 2))
    x[40:57] = np.nan
    for call in (cs.rolling_statistics, lambda *given, **options: list(cs.rolling(*given, **options))):
        with pytest.warns(UserWarning, match="only 7 rows in window 39"):
            call(x, 20, min_rows=15, missing="skip")


def test_a_file_resumes_once_an_empty_column_has_begun(panel):
    line = "run x.csv --window 30 --step 5 --min-rows 9 --missing skip --statistics columns --resume --out"
    for rows in (panel[:60], panel):
        rows.to_csv("x.csv")
        invoke(f"{line} out")
    invoke(f"{line} whole")
    assert same_table("out", "whole")


def test_many_counts_make_a_tidy_frame(rng, recwarn):
    table = cs.rolling_statistics(rng.normal(size=(9, 150)), 5, statistics="counts", variables=150)
    table["more"] = 1
    assert not recwarn.list and (cs.by_variable(table, "rows") == 5).all(axis=None)


def test_given_weights_use_the_rows_that_have_their_assets(panel):
    table = cs.rolling_statistics(panel, 40, min_rows=20, missing="skip", statistics=[], portfolio={"a": 2, "e": -1})
    expected = (2 * (panel["a"] - 1e6) - (panel["e"] - 1e6)).rolling(40, min_periods=20).var(ddof=0)[19:]
    np.testing.assert_allclose(table["portfolio_variance"], expected, rtol=1e-9)
    assert expected.isna().any() and "lacks too many values" in table.attrs["notes"][0]


def test_a_change_from_or_to_a_skipped_value_is_missing(panel):
    panel.to_csv("x.csv")
    found = cs.read_table("x.csv", transform="diff", missing="skip")
    np.testing.assert_array_equal(found, panel.diff()[1:])
    with pytest.raises(ValueError, match="exclude each other"):
        cs.read_table("x.csv", transform="diff", missing="skip", gaps="span")
