"""A user's own statistic gives the right columns wherever a built-in one does, and every fault in it names it."""

import copy
import inspect
import itertools
import json
import pickle
from functools import partial
from pathlib import Path
from types import MappingProxyType

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone

import cumulant_stream as cs
from cumulant_stream.options.specs import RunSpec, TableSpec
from cumulant_stream.windows.table_description import TableDescription
from driving import eager_threads, invoke, launch
from engines import force_method

pytestmark = pytest.mark.each_size

KINDS = {
    "fixed": {"size": 40, "step": 3},
    "filling": {"size": 40, "step": 7, "min_rows": 10},
    "by time": {"size": "40h", "step": 5},
    "by calendar": {"periods": 1, "step": "D"},
    "expanding": {"size": None, "step": 9},
    "exponential": {"halflife": 15, "step": 9},
}
PAIRS = list(itertools.combinations("abcd", 2))


@pytest.fixture
def x(rng):
    values = rng.exponential(size=(90, 4)) @ rng.normal(size=(4, 4)) * [1, 30, 0.01, 2] + [0, 1e3, 3, -7]
    return pd.DataFrame(values, pd.date_range("2024", periods=90, freq="h", name="time"), list("abcd"))


def pair_figures(c):
    return {"slope": c[0, 1] / c[1, 1], "lean": c.standardised(0, 1, 1), "level": c[1], "n": c.rows}


def expected_figures(rows, halflife=None, min_rows=1):
    """Give `pair_figures` of an array with two columns, from the definitions."""
    weights = 0.5 ** (np.arange(len(rows))[::-1] / (halflife or np.inf))
    is_whole = ~np.isnan(rows).any(axis=1)
    if is_whole.sum() < min_rows:
        return [np.nan, np.nan, np.nan, is_whole.sum()]
    mean = partial(np.average, weights=weights[is_whole])
    a, b = (column - mean(column) for column in rows[is_whole].T)
    lean = mean(a * b * b) / np.sqrt(mean(a * a)) / mean(b * b)
    return [mean(a * b) / mean(b * b), lean, mean(rows[is_whole, 1]), is_whole.sum()]


def check_pairs(table, x, pairs=PAIRS, **options):
    for a, b in pairs:
        rows = x[[a, b]].to_numpy()
        expected = [expected_figures(rows[start:stop], **options) for start, stop in table[["start", "stop"]].values]
        found = table[[f"{figure}_{a}_{b}" for figure in ("slope", "lean", "level", "n")]]
        np.testing.assert_allclose(found, expected, rtol=1e-7)


OF_PAIRS = cs.Statistic(pair_figures, groups="pairs")


def own_columns(x, function, groups="variables", **options):
    statistic = cs.Statistic(function, groups, name="mine")
    return cs.rolling_statistics(x, 40, 25, statistics=statistic, **options).iloc[:, 3:]


@pytest.mark.parametrize("others", [[], ["nu"]])
@pytest.mark.parametrize("method", ["packed", "sweep", "rows", "tensor"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_window_and_engine(kind, method, others, x, monkeypatch):
    force_method(monkeypatch, "packed" if method == "tensor" else method)
    with eager_threads(3, "tensor" if method == "tensor" else "rows") as pool:
        options = {"statistics": [OF_PAIRS, *others], "standardise": bool(others), "pool": pool}
        table = cs.rolling_statistics(x, **KINDS[kind], **options)
    check_pairs(table, x, halflife=KINDS[kind].get("halflife"))


@pytest.mark.parametrize("kind", KINDS)
def test_each_group_skips_its_own_gaps(kind, x):
    x.iloc[:22, 0] = x.iloc[[30, 61], 2] = np.nan
    table = cs.rolling_statistics(x, **KINDS[kind] | {"min_rows": 10}, statistics=OF_PAIRS, missing="skip")
    check_pairs(table, x, halflife=KINDS[kind].get("halflife"), min_rows=10)


def test_beside_the_other_options(x):
    gappy = x.copy()
    gappy.iloc[7, 1] = np.nan
    options = {"portfolio": "equal", "elements": [("a", "b")], "bias": False, "missing": "drop"}
    for more in ({"benchmark": "b"}, {"benchmark": x["a"] ** 2}, {"baseline": 60, "block": 4, "alpha": 0.5}):
        table = cs.rolling_statistics(gappy, 24, 8, statistics=[OF_PAIRS, "columns"], **options, **more)
        check_pairs(table, gappy.dropna())
        without = cs.rolling_statistics(gappy, 24, 8, statistics="columns", **options, **more)
        pd.testing.assert_frame_equal(table.iloc[:, : -4 * len(PAIRS)], without)


def test_ranks_need_no_copy_of_the_function(x):
    x.to_pickle("x.pickle")
    Path("job.py").write_text(
        "import pandas as pd, cumulant_stream as cs\n"
        "slope = cs.Statistic(lambda c: {'slope': c[0, 1] / c[1, 1]}, groups='pairs')\n"
        "with cs.MPIPool() as pool:\n"
        "    x = pd.read_pickle('x.pickle')\n"
        "    cs.rolling_statistics(x, 40, statistics=slope, pool=pool).to_pickle('table.pickle')\n"
    )
    launch("", ranks=2, python=["job.py"])
    expected = x["a"].rolling(40).cov(x["d"]) / x["d"].rolling(40).var()
    np.testing.assert_allclose(pd.read_pickle("table.pickle")["slope_a_d"], expected[39:])


def test_listed_groups_keep_their_order_and_may_differ_in_kind(x):
    pairs = [("d", "a"), ("b", "b"), ("a", "d")]
    table = cs.rolling_statistics(x, 40, 25, statistics=cs.Statistic(pair_figures, iter(pairs)))
    assert list(table.filter(like="slope")) == ["slope_d_a", "slope_b_b", "slope_a_d"]
    check_pairs(table, x, pairs)
    total = own_columns(x, lambda c: {"sum": sum(c[j] for j in range(c.size))}, [["c"], ["a", "b", "d"]])
    assert total.iloc[0].to_dict() == pytest.approx(
        {"sum_c": x["c"][:40].mean(), "sum_a_b_d": x[:40].mean()[["a", "b", "d"]].sum()}
    )


@pytest.mark.parametrize("missing", ["error", "skip"])
def test_a_function_may_invert_the_covariance_of_a_large_group(missing, rng):
    def first_coefficient(c):
        places = range(c.size)
        covariance = np.moveaxis(np.array([[c[i, j] for i in places] for j in places]), (0, 1), (2, 3))
        return {"b": np.linalg.solve(covariance[..., 1:, 1:], covariance[..., 1:, :1])[..., 0, 0]}

    rows = rng.normal(size=(90, 14))
    found = own_columns(rows, first_coefficient, [range(14)], missing=missing)
    expected, *_ = np.linalg.lstsq(np.c_[rows[50:, 1:], np.ones(40)], rows[50:, 0], rcond=None)
    assert found.iloc[-1].item() == pytest.approx(expected[0])


def test_numbers_are_labels_where_there_are_such_and_otherwise_positions(x):
    def means(source, *groups):
        return own_columns(source, lambda c: {"m": c[0]}, groups).iloc[0].to_dict()

    a, b, *_ = x[:40].mean()
    numbered = x.set_axis([1, 2, 30, 40], axis=1)
    assert means(numbered, (np.int64(1), 30), ("2", 1)) == pytest.approx({"m_1_30": a, "m_2_1": b})
    assert means(x.to_numpy(), (1, 0), ("x1", 3)) == pytest.approx({"m_x2_x1": b, "m_x1_x4": a})
    assert means(x, (1,)) == pytest.approx({"m_b": b})
    with pytest.raises(ValueError, match="mine: there is no variable '0'; the variables are 1, 2, 30, 40"):
        means(numbered, (0, 1))
    nested = x.set_axis(pd.MultiIndex.from_product([["p", "q"], [1, 2]]), axis=1)
    assert list(means(nested, [("p", 2)]).values()) == pytest.approx([b])


@pytest.mark.parametrize(
    "labels",
    [
        pd.Index([2.5, 0, 1, 7]),
        pd.Index([0.1, 0.2, 0.3, 0.4], np.float32),
        pd.date_range("2020", periods=4, tz="Asia/Tokyo"),
        pd.period_range("2020", periods=4, freq="M"),
        pd.interval_range(0, 4),
        pd.MultiIndex.from_product([["p", "q"], [1, 2]]),
        pd.Index([None, True, b"x", (1, "a")]),
    ],
)
def test_a_frame_s_own_labels_name_its_variables(labels, x):
    found = own_columns(x.set_axis(labels, axis=1), lambda c: {"m": c[0]}, [(labels[j],) for j in (3, 0, 1, 2)])
    assert found.iloc[0].tolist() == pytest.approx(x[:40].mean()[list("dabc")].tolist())
    built_in = cs.rolling_statistics(x.set_axis(labels, axis=1), 40, 25, statistics="columns")
    assert list(cs.by_variable(found, "m")) == list(cs.by_variable(built_in, "kurtosis").columns[[3, 0, 1, 2]])


@pytest.mark.parametrize(("labels", "label"), [([2.5, 0.0, 1.0, 7.0], 1), ([2, 0, 1, 7], 1.0)])
def test_a_whole_number_is_one_label_whatever_its_type(labels, label, x):
    found = own_columns(x.set_axis(labels, axis=1), lambda c: {"m": c[0]}, [(label,)])
    assert found.iloc[0].item() == pytest.approx(x["c"][:40].mean())
    with pytest.raises(ValueError, match="there is no variable '3'"):
        own_columns(x.set_axis(labels, axis=1), lambda c: {"m": c[0]}, [(3,)])


def test_a_description_is_plain_and_holds_what_the_state_depends_on():
    lean = cs.Statistic(lambda c: {"lean": c[np.int64(1), 0, 1]}, [(np.int64(2), "a")])
    spec = TableSpec(5, statistics=[lean, "columns", OF_PAIRS]).checked()
    declared = [{"name": "<lambda>", "groups": [["2", "a"]]}, {"name": "pair_figures", "groups": "pairs"}]
    assert spec.own_descriptions(None) == declared
    first, second = json.loads(json.dumps(spec.own_descriptions(spec.table_columns(2, ("a", "2"), False))))
    assert first == declared[0] | {"order": 3, "reads": ["c[0, 1, 1]"], "columns": ["lean_2_a"]}
    assert second["reads"] == ["c.rows", "c[0, 1]", "c.standardised(0, 1, 1)", "c[1]", "c[1, 1]"]
    assert second["columns"] == ["slope_a_2", "lean_a_2", "level_a_2", "n_a_2"]


def test_columns_are_described(x):
    x = x.set_axis([7, "a_b", 2.5, "d"], axis=1)
    spread = cs.Statistic(lambda c: {"max": c[0, 0], "max_of": c[0], "up": c[0] > 0, "total": c[0].sum(axis=1)})
    table = cs.rolling_statistics(x, 40, statistics=["marginals", spread, OF_PAIRS])
    pd.testing.assert_frame_equal(cs.by_variable(table, "max"), x.rolling(40).var(ddof=0)[39:], check_freq=False)
    described = TableDescription.read(table.attrs["columns"]).columns
    assert described["slope_7_a_b"] == ("slope", ("7", "a_b"), "float")
    assert described["up_d"] == ("up", ("d",), "integer")
    assert described["total"] == ("total", (), "float")


def test_what_may_be_returned(x):
    def kinds(c):
        mean = c[0]
        arrays = {"list": mean.tolist(), "flag": mean > 0, "small": mean.astype(np.float32), "complex": mean * 1j}
        arrays |= {"masked": np.ma.masked_less(mean, 0), "by_window": pd.Series(mean[:, 0])}
        arrays["either"] = mean if c.is_made_up else np.ones(c.shape, np.uint8)
        return MappingProxyType(arrays)

    table = own_columns(x - x.mean(), kinds, [("a",)])
    mean = (x - x.mean())["a"].rolling(40).mean()[39::25]
    expected = {"by_window": mean, "list_a": mean, "flag_a": (mean > 0).astype(np.int64), "small_a": mean}
    expected |= {"complex_a": mean * 1j, "masked_a": mean.where(mean >= 0), "either_a": 1.0}
    assert table["masked_a"].isna().any()
    expected = pd.DataFrame(expected)
    pd.testing.assert_series_equal(table.dtypes, expected.dtypes)
    np.testing.assert_allclose(table, expected, rtol=1e-6)


@pytest.mark.parametrize("missing", ["error", "skip"])
@pytest.mark.parametrize("size", [40, None])
def test_a_function_that_reads_little_or_nothing(size, missing, x):
    for order, function, expected in [
        (4, lambda c: {"v": np.ones(c.shape)}, 1),
        (4, lambda c: {"v": c.rows}, size or 90),
        (1, lambda c: {"v": c[0]}, x["b"][-(size or 90) :].mean()),
    ]:
        table = cs.rolling_statistics(x, size, 10, order, statistics=cs.Statistic(function), missing=missing)
        assert table["v_b"].iloc[-1] == pytest.approx(expected)


def scaled(c, level=3.0, *, key="v"):
    return {key: level * c[0]}


class Doubled:
    def __call__(self, c):
        return scaled(c, 2, key="doubled")


def test_further_parameters_keep_their_values_though_an_option_has_their_name(x):
    functions = [scaled, partial(scaled, level=5, key="w"), Doubled()]
    functions += [lambda c, order=order: {f"k{order}": c[(0,) * order]} for order in (2, 3)]
    table = cs.rolling_statistics(x, 90, statistics=[cs.Statistic(function, [("a",)]) for function in functions])
    a = x["a"]
    expected = [3 * a.mean(), 5 * a.mean(), 2 * a.mean(), a.var(ddof=0), stats.moment(a, 3)]
    assert list(table)[3:] == ["v_a", "w_a", "doubled_a", "k2_a", "k3_a"]
    assert table.iloc[0, 3:].tolist() == pytest.approx(expected)


def test_default_names():
    line = inspect.currentframe().f_lineno
    functions = [lambda c: {}, scaled, partial(scaled, level=1), Doubled()]
    names = [cs.Statistic(function).name for function in functions]
    assert names == [f"<lambda> at test_own_statistics.py:{line + 1}", "scaled", "scaled", "Doubled"]


def test_the_checked_option_has_the_names_and_then_each_object_once():
    other = cs.Statistic(scaled)
    spec = TableSpec(5, statistics=[other, "columns", OF_PAIRS, "nu", other]).checked()
    assert spec.statistics == spec.checked().statistics == ("nu", "columns", other, OF_PAIRS)
    assert TableSpec(5, statistics=other).checked().statistics == (other,)


def test_a_statistic_s_name_may_be_taken(x):
    first, second = (cs.Statistic(partial(scaled, key=key), name="columns") for key in "vw")
    assert {"kurtosis_a", "v_a", "w_a"} <= set(cs.rolling_statistics(x, 90, statistics=[first, "columns", second]))
    with pytest.raises(ValueError, match=r"named 'v_a', which the statistic scaled \(your number 2\) gives"):
        cs.rolling_statistics(x, 90, statistics=[cs.Statistic(scaled), cs.Statistic(scaled)])


def test_it_survives_pickle_and_copy(x):
    statistic = cs.Statistic(pair_figures, zip("ab", "cd", strict=True), name="mine")
    for again in (pickle.loads(pickle.dumps(statistic)), copy.deepcopy(statistic)):
        assert repr(again) == "Statistic(name='mine', groups=(('a', 'c'), ('b', 'd')))"
        check_pairs(cs.rolling_statistics(x, 90, statistics=again), x, again.groups)


@pytest.mark.parametrize("lengths", [(30, 30, 30), (20, 45, 25)])
def test_epochs(lengths, x):
    epochs = [x[stop - length : stop] for length, stop in zip(lengths, np.cumsum(lengths), strict=True)]
    expected = [expected_figures(epoch[["c", "d"]].to_numpy()) for epoch in epochs]
    table = cs.features(epochs, statistics=["columns", OF_PAIRS, cs.Statistic(scaled)])
    np.testing.assert_allclose(table.filter(like="_c_d"), expected)
    np.testing.assert_allclose(cs.by_variable(table, "v"), [3 * epoch.mean() for epoch in epochs])
    transformer = pickle.loads(pickle.dumps(clone(cs.CumulantFeatures(statistics=[OF_PAIRS])).fit(epochs)))
    assert transformer.get_feature_names_out()[-1] == "n_c_d"
    np.testing.assert_allclose(transformer.transform(epochs)[:, -4:], expected)


def test_a_transformer_of_one_channel_takes_a_lone_statistic(rng):
    epochs = rng.normal(size=(6, 30))
    transformer = cs.CumulantFeatures(statistics=cs.Statistic(scaled))
    np.testing.assert_allclose(transformer.fit_transform(epochs)[:, 0], 3 * epochs.mean(axis=1))
    with pytest.raises(ValueError, match="the statistic scaled is not defined for complex rows"):
        transformer.fit(epochs * 1j)


def test_complex_rows_and_the_command_refuse_it(x):
    with pytest.raises(ValueError, match="the statistic pair_figures is not defined for complex rows"):
        cs.rolling_statistics(x * 1j, 40, statistics=["nu", OF_PAIRS])
    with pytest.raises(ValueError, match="the statistic pair_figures is only for the library"):
        RunSpec("x.csv", 40, statistics=OF_PAIRS).checked()
    x.to_csv("x.csv")
    assert "not 'pair_figures'" in invoke("run x.csv --window 40 --step 1 --statistics pair_figures --out out", 2)


def failing(error, good_calls):
    calls = itertools.count()

    def function(c):
        if next(calls) >= good_calls:
            raise error
        return {"v": c[0]}

    return function


@pytest.mark.parametrize(("good_calls", "where"), [(0, " on the made-up windows .*"), (2, ""), (4, "")])
def test_an_error_names_it_and_an_interrupt_passes(good_calls, where, x, monkeypatch):
    force_method(monkeypatch, "packed")  # It makes a call for each window.

    def run(error):
        statistic = cs.Statistic(failing(error, good_calls), name="mine")
        cs.rolling_statistics(x, 10, 10, statistics=["nu", statistic])

    for error in (KeyError("k"), StopIteration(), ValueError("no")):
        with pytest.raises(
            ValueError, match=f"^the statistic mine failed{where}, with {type(error).__name__}"
        ) as caught:
            run(error)
        assert caught.value.__cause__ is error
    for error in (KeyboardInterrupt(), SystemExit(1)):
        with pytest.raises(type(error)) as caught:
            run(error)
        assert caught.value is error and error.__cause__ is None


def later(function):
    """Behave well in the trial alone."""
    return lambda c: {"v": c[0]} if c.is_made_up else function(c)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda c: c[0], "must give a dict of arrays by name, not ndarray"),
        (lambda c: [c[0]], "not list"),
        (lambda c: {}, "gave no arrays"),
        (lambda c: {"v": 1.0}, r"gave 'v' the shape \(\)"),
        (lambda c: {"v": c[0].T}, "gave 'v' the shape"),
        (lambda c: {"v": c[0].mean(axis=0)}, "gave 'v' the shape"),
        (lambda c: {"v": c[0].squeeze()}, "gave 'v' the shape .* with 1 window"),
        (lambda c: {"v": [c[0], 1]}, "make no array"),
        (lambda c: {"v": np.where(c[0] > 0, "up", "down")}, "must give numbers"),
        (lambda c: {"v": np.where(c[0] > 0, 1, None)}, "must give numbers"),
        (lambda c: {3: c[0]}, "must name its arrays by text, not 3"),
        (lambda c: {"v": c[0, 1]}, r"reads c\[0, 1\], but its groups have 1 place"),
        (lambda c: {"v": c[-1]}, r"reads c\[-1\]"),
        (lambda c: {"v": c["a"]}, r"reads c\['a'\]"),
        (lambda c: {"v": c.standardised(0)}, "two indices or more"),
        (lambda c: {"v": c[0, 0, 0, 0, 0]}, "needs order 5 or more, not 4: pass order=5"),
        (lambda c: {"v": c[(0,) * 13]}, "the highest is 12"),
        (lambda c: {"v": c[0] if c[0] > 0 else -c[0]}, "truth value"),
        (lambda c: {"v": c[0] if c[0].min() > 0 else c[0, 0]}, "the same cumulants whatever their values"),
        (lambda c: {"v": np.negative(c[0], out=c[0])}, "read-only"),
        (later(lambda c: {"v": np.negative(c[0], out=c[0])}), "read-only"),
        (later(lambda c: {"v": np.negative(c.rows, out=c.rows)}), "read-only"),
        (later(lambda c: None), "not NoneType"),
        (later(lambda c: {"w": c[0]}), "gave w, but at first v"),
        (later(lambda c: {"v": c[0], "w": c[0]}), "gave v, w, but at first v"),
        (later(lambda c: {"v": c[0][:, 0]}), "as 1-D float64, but at first as 2-D"),
        (later(lambda c: {"v": c[0] * 1j}), "as 2-D complex128, but at first as 2-D float64"),
        (lambda c: {"v": c[0] > 0 if c.is_made_up else c[0]}, "but at first as 2-D int64"),
        (lambda c: {"kurtosis": c[0]}, "gives: ask for it once, or rename it"),
        (lambda c: {"nu4": c[0][:, 0]}, "gives: ask for it once, or rename it"),
        (lambda c: {"stop": c[0][:, 0]}, "gives: ask for it once, or rename it"),
        (lambda c: {"portfolio_variance": c[0][:, 0]}, "a built-in column"),
    ],
)
def test_a_faulty_function_is_named(function, cause, x):
    with pytest.raises(ValueError, match=f"the statistic mine .*{cause}"):
        cs.rolling_statistics(x, 40, statistics=["nu", "columns", cs.Statistic(function, name="mine")])


@pytest.mark.parametrize("count", [1, 3, 4, 5, 6])
def test_axes_are_told_apart_however_many_groups_there_are(count):
    with pytest.raises(ValueError, match="gave 'v' the shape"):
        cs.rolling_statistics(np.eye(9, count), 10 - count, statistics=cs.Statistic(lambda c: {"v": c[0].T}))


@pytest.mark.parametrize(
    "mixed", [lambda v: v - v.mean(), lambda v: v / v.max(), lambda v: v.cumsum(axis=0), lambda v: np.roll(v, 1, 0)]
)
def test_a_function_that_mixes_windows_gets_a_warning(mixed, x):
    with pytest.warns(UserWarning, match="the statistic mine gives a window another 'v' alone") as caught:
        own_columns(x, lambda c: {"v": mixed(c[0, 0])})
    assert next(each.filename for each in caught if each.category is UserWarning) == __file__


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"function": "slope"}, "takes a function"),
        ({"name": 3}, "name must be some text"),
        ({"function": lambda c, order: {}}, "called with a GroupCumulants alone .*'order'.*functools.partial"),
        ({"function": lambda: {}}, "called with a GroupCumulants alone"),
        *(
            ({"groups": groups}, 'scaled: groups must be "variables", "pairs" or a list of tuples')
            for groups in ("pair", None, [], [()], ["a", "b"], ("ab", "cd"), [{"a", "b"}], {"g": ("a", "b")})
        ),
        ({"groups": [("a", "B")]}, "scaled: there is no variable 'B'; did you mean 'b'"),
        ({"groups": [(4,)]}, "scaled: there is no variable '4'"),
        ({"groups": [(True,)]}, "scaled: there is no variable 'True'"),
        ({"groups": [("a",), (0,)]}, "two columns would be named 'v_a', which the statistic scaled gives"),
        ({"function": lambda c: {"v": c[0][:, 0]}, "groups": [("a",), ("a", "b")]}, "cannot make one column 'v'"),
    ],
)
def test_bad_arguments(arguments, cause, x):
    with pytest.raises(ValueError, match=cause):
        cs.rolling_statistics(x, 40, statistics=cs.Statistic(**{"function": scaled} | arguments))


def test_a_bare_function_and_too_few_variables_are_refused(x):
    with pytest.raises(ValueError, match=r"wrap a function as Statistic\(function"):
        cs.rolling_statistics(x, 40, statistics=["columns", scaled])
    with pytest.raises(ValueError, match="the statistic pair_figures has no groups among 1 variable"):
        cs.rolling_statistics(x["a"], 40, statistics=OF_PAIRS)
