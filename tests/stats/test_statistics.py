"""A statistic is one function and one line. It then works in every kind of window, engine and split."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs
import naive
from cumulant_stream.options.catalogue import STATISTICS
from cumulant_stream.stats.statistic import Group, Recipe, each_pair, each_variable
from cumulant_workers.kernels.window_arrays import Joint
from driving import eager_threads, invoke, launch, same_table
from engines import force_method

pytestmark = pytest.mark.each_size

KINDS = {
    "fixed": {"size": 40, "step": 3},
    "filling": {"size": 40, "step": 7, "min_rows": 10},
    "by time": {"size": "40h", "step": 5},
    "expanding": {"size": None, "step": 9},
    "exponential": {"halflife": 15, "step": 9},
}
ELEMENTS = [("c", "a", "a"), ("b",), ("a", "b"), ("b", "c", "c"), ("a", "b", "c", "d"), ("d", "d", "d", "d")]


@pytest.fixture
def x(rng):
    values = rng.exponential(size=(90, 4)) @ rng.normal(size=(4, 4)) * [1, 30, 0.01, 2] + [0, 1e5, 3, -7]
    return pd.DataFrame(values, pd.date_range("2024", periods=90, freq="h", name="time"), list("abcd"))


def cumulant(rows, weights, index):
    """One cumulant, and the scale of its error."""
    if len(index) == 1:
        return np.average(rows[index[0]], weights=weights), np.abs(rows[index[0]]).max()
    distinct = sorted(set(index))
    packed, spreads = naive.weighted_cumulants(np.column_stack([rows[name] for name in distinct]), weights, len(index))
    places = sorted(map(distinct.index, index))
    return packed[naive.indices(len(distinct), len(index)).index(tuple(places))], spreads[places].prod()


def standardised(rows, weights, index):
    variances = [cumulant(rows, weights, (name, name))[0] for name in index]
    return float(cumulant(rows, weights, index)[0] / np.sqrt(variances).prod())


def some_windows(x, table, halflife=None, **_):
    for _, line in table.iloc[[0, len(table) // 2, -1]].iterrows():
        rows = x[int(line["start"]) : int(line["stop"])].to_records(index=False)
        yield line, rows, 0.5 ** (np.arange(len(rows))[::-1] / (halflife or np.inf))


def coskewness(c):
    return {"coskewness": c.standardised(0, 1, 1), "slope": c[0, 1] / c[1, 1], "rows": c.rows}


@pytest.mark.parametrize("others", [[], ["nu"], ["norms"]])
@pytest.mark.parametrize("method", ["packed", "sweep", "rows", "tensor"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_new_statistic_and_elements_agree_with_the_oracle(kind, method, others, x, monkeypatch):
    monkeypatch.setitem(STATISTICS, "coskewness", Recipe(coskewness, each_pair))
    force_method(monkeypatch, "packed" if method == "tensor" else method)
    pool = eager_threads(3, "tensor" if method == "tensor" else "rows")
    options = {"statistics": [*others, "coskewness", "cumulants"], "elements": ELEMENTS, "standardise": bool(others)}
    table = cs.rolling_statistics(x, **KINDS[kind], **options, pool=pool)
    assert (table.attrs["split"] == "tensor") == (method == "tensor")
    for line, rows, weights in some_windows(x, table, **KINDS[kind]):
        for index in ELEMENTS:
            expected, scale = cumulant(rows, weights, index)
            assert abs(line[f"c{len(index)}_{'_'.join(index)}"] - expected) < 1e-9 * scale
        for a, b in itertools.combinations(x, 2):
            slope = cumulant(rows, weights, (a, b))[0] / cumulant(rows, weights, (b, b))[0]
            expected = [standardised(rows, weights, (a, b, b)), float(slope), len(rows)]
            assert [line[f"{name}_{a}_{b}"] for name in ("coskewness", "slope", "rows")] == pytest.approx(expected)
        assert line["c4_b"] == pytest.approx(standardised(rows, weights, "bbbb"))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", ["packed", "sweep"])
def test_each_variable_s_own_cumulants_at_a_high_order(kind, method, x, monkeypatch):
    force_method(monkeypatch, method)
    x = x[["a", "b"]].assign(still=2.5)
    table = cs.rolling_statistics(x, order=7, **KINDS[kind], statistics="cumulants")
    assert list(table.columns[3:]) == [f"c{k}_{name}" for name in x for k in range(3, 8)]
    assert table.filter(like="still").isna().all().all()
    for line, rows, weights in some_windows(x, table, **KINDS[kind]):
        expected = [standardised(rows, weights, "b" * k) for k in range(3, 8)]
        assert [line[f"c{k}_b"] for k in range(3, 8)] == pytest.approx(expected, rel=1e-7)


def test_elements_keep_their_order_and_go_by_position_too(x):
    table = cs.rolling_statistics(x.to_numpy(), 40, 25, statistics="nu", elements=[(2, 0, 0), ("x2",), [1, -1, -1]])
    assert list(table.columns[5:]) == ["c3_x3_x1_x1", "c1_x2", "c3_x2_x4_x4"]
    assert table["c3_x3_x1_x1"].iloc[0] == pytest.approx(cs.cumulants(x[:40])[3]["c", "a", "a"])


def test_few_elements_of_many_variables_need_no_tensor(rng):
    x = rng.exponential(size=(60, 3000))
    table = cs.rolling_statistics(
        x, 50, 10, order=6, statistics="cumulants", elements=[(0, 5, 5, 9, 9, 2999)], variables=3000
    )
    expected = cs.cumulants(x[10:, [0, 5, 9, 2999]], 6)[6][0, 1, 1, 2, 2, 3]
    assert table["c6_x1_x6_x6_x10_x10_x3000"].iloc[-1] == pytest.approx(expected)


@pytest.mark.parametrize("split", ["auto", "tensor"])
def test_the_command_with_a_run_file_a_resume_and_ranks(split, x):
    x.to_csv("x.csv")
    Path("run.toml").write_text('elements = [["c", "a", "a"], "a:b"]\nstatistics = ["nu", "cumulants"]')
    line = f"run x.csv --window 40 --step 3 --split {split}"
    invoke(f"{line} --config run.toml --threads 2 --out whole")
    line += " --elements c:a:a,a:b --statistics cumulants,nu --resume --out out"
    invoke(f"{line} --threads 2 --max-windows 4", 75)
    launch(line, ranks=2)
    expected = cs.rolling_statistics(x, 40, 3, statistics="nu,cumulants", elements=[("c", "a", "a"), ("a", "b")])
    pd.testing.assert_frame_equal(cs.load_run("out").table, expected, check_freq=False, check_index_type=False)
    assert same_table("out", "whole")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"elements": ("a", "b")}, "elements must be a list of indices"),
        ({"elements": [], "statistics": []}, "statistics must be one or more of"),
        ({"elements": [(0,) * 13]}, "of order 12 or less"),
        ({"elements": [("a", 1.5)]}, "elements must be a list of indices"),
        ({"elements": [("a", "z")]}, "elements: no variable is named 'z'"),
        ({"elements": [tuple("aaaaa")]}, "elements needs order 5 or more, not 4: pass order=5"),
        ({"elements": [("a", "b"), ("a", "b")]}, "elements must be distinct"),
        ({"statistics": "cumulants", "order": 2}, "the statistic cumulants needs order 3"),
    ],
)
def test_what_is_refused(options, cause, x):
    with pytest.raises(ValueError, match=cause):
        cs.rolling_statistics(x, 40, **options)


@pytest.mark.parametrize(
    ("statistic", "cause"),
    [
        (Recipe(lambda c: {"v": c[0, 0][-1:]}, each_variable), "gave 'v' the shape"),
        (Recipe(lambda c: {"v": c[0, 0].mean(axis=0)}, each_pair), "gave 'v' the shape"),
        (Recipe(lambda joint: {"v": joint.nus[4][-1:]}, joint=Joint.NU), "gave 'v' the shape"),
        (Recipe(lambda c: {"v": c[0] if c.is_made_up else c[0, 0]}, each_variable), "the same cumulants"),
        (Recipe(lambda c: {"v": np.negative(c[0], out=c[0])}, each_variable), "read-only"),
        (Recipe(lambda c: {"v": c[0, 1]}, lambda names: [Group("g", (0, 4))]), "positions from 0 to 3"),
        (Recipe(lambda c: {"v": c[0, 1]}, lambda names: [Group("g", (0, -1))]), "positions from 0 to 3"),
        (Recipe(lambda c: {"v": c[0, 1]}, lambda names: []), "no groups among 4 variables"),
        (Recipe(lambda c: {"v": c[0, 2]}, each_pair), "its groups have 2 places"),
        (Recipe(lambda c: c[0, 1], each_pair), "a dict of arrays"),
        (Recipe(lambda c: {"v": c[0, 1]}), "registered with groups"),
        (Recipe(lambda c, alfa: {"v": c[0] * alfa}, each_variable), "did you mean 'alpha'"),
        (Recipe(lambda joint: {"v": joint.tensors()}), "Joint.TENSORS"),
        (Recipe(lambda joint: {"nu4": joint.rows}), "two columns would be named 'nu4'"),
    ],
)
def test_a_faulty_statistic_is_an_error(statistic, cause, x, monkeypatch, always_sweeping):
    monkeypatch.setitem(STATISTICS, "faulty", statistic)
    with pytest.raises(ValueError, match=cause):
        cs.rolling_statistics(x, 40, statistics="nu,faulty")


def test_elements_alone(x):
    x.to_csv("x.csv")
    invoke("run x.csv --window 40 --step 25 --statistics '' --elements a:b --out out")
    for table in (cs.load_run("out").table, cs.rolling_statistics(x, 40, 25, statistics=[], elements=[("a", "b")])):
        assert list(table.columns[3:]) == ["c2_a_b"]
        assert table["c2_a_b"].iloc[0] == pytest.approx(x[:40].cov(ddof=0).loc["a", "b"])


def test_a_position_that_is_another_variable_s_name_is_refused(x):
    with pytest.raises(ValueError, match='Write names as text, as in "1"'):
        cs.rolling_statistics(x.set_axis([1, 2, 3, 4], axis=1), 40, elements=[(1, 2)])
    assert "c2_1_2" in cs.rolling_statistics(x.set_axis(range(4), axis=1), 40, elements=[(1, 2)])
