"""Tensors and series by name, and in other variables."""

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import cumulant_stream as cs
import naive

pytestmark = pytest.mark.each_size


@pytest.fixture
def frame(rng):
    return pd.DataFrame(rng.exponential(size=(60, 3)) @ rng.normal(size=(3, 3)), columns=["a", "b", "c"])


def test_names_are_indices_and_weights(frame):
    k = cs.cumulants(frame)[4]
    assert k["c", "a", "b", "b"] == k[0, 1, 1, 2] == k["a", 1, 1, -1] == naive.dense(k.packed, 3, 4)[0, 1, 1, 2]
    assert k.contract({"c": 2, "a": -1}) == k.contract([-1, 0, 2])
    assert cs.cumulants(frame.to_numpy())[4].contract({2: 2, 0: -1}) == k.contract([-1, 0, 2])
    assert cs.cumulants(frame.to_numpy())[4].contract(pd.Series({2: 2, 1: 0, 0: -1})) == k.contract([-1, 0, 2])
    numbered = cs.cumulants(frame.set_axis([2, 0, 1], axis=1))[4]
    assert numbered.contract({1: 2, 2: -1}) == k.contract([-1, 0, 2]) and numbered["2", 0, 0, 0] == k[0, 0, 0, 0]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda c: c[2]["a", "z"], "no variable is named 'z'; the names are a, b, c"),
        (lambda c: c[2].contract({"z": 1}), "no variable is named 'z'"),
        (lambda c: c[2].select(["a", 0]), "only once"),
        (lambda c: c[2].select([]), "at least one"),
        (lambda c: c[2].select([True, False, True]), "not a mask"),
        (lambda c: c[2].transform(np.ones((2, 3))), r"3 rows.*\(2, 3\)"),
        (lambda c: c[2].transform(pd.DataFrame(np.eye(3), list("xyz"))), "rows are named"),
        (lambda c: c[2] + cs.TensorSeries(list(c), names="xyz")[2], "different variables: a, b, c, and x, y, z"),
        (lambda c: c[2] - cs.TensorSeries(list(c), names="abz")[2], "different variables"),
        (lambda c: c[2].inner(cs.TensorSeries(list(c), names="xyz")[2]), "different variables"),
        (lambda c: cs.TensorSeries([c[1], cs.TensorSeries(list(c), names="xyz")[2]]), "different variables"),
        (lambda c: cs.TensorSeries(list(c), names="aab")[2]["a", "b"], "several variables"),
        (lambda c: cs.gaussian_pvalue(cs.TensorSeries(list(c)), 4), "pass rows="),
        (lambda c: cs.cumulants_to_moments(c).standardised(), "needs cumulants or central moments"),
        (lambda c: c.transform([[1, 1], [0, 0], [2, 2]]).whitened(2), "at most the covariance's rank, 1"),
        (lambda c: c.transform(1e-90 * np.eye(3)).standardised(), "too small to standardise"),
    ],
)
def test_refusals(frame, call, cause):
    with pytest.raises(ValueError, match=cause):
        call(cs.cumulants(frame))


def test_tensors_are_matched_by_name(frame):
    c, turned = cs.cumulants(frame), cs.cumulants(frame[["b", "c", "a"]])
    total = c[3] + turned[3]
    assert total.names == ("a", "b", "c")
    np.testing.assert_allclose(total.packed, 2 * c[3].packed)
    assert (c[3] - turned[3]).norm() < 1e-12
    assert c[3].inner(turned[3]) == pytest.approx((c[3].to_dense() ** 2).sum())
    np.testing.assert_allclose(cs.TensorSeries([c[1], turned[2]])[2].packed, c[2].packed)
    assert (cs.cumulants(frame.to_numpy())[2] + c[2]).names == c.names


def test_equality_is_by_value(frame):
    c = cs.cumulants(frame)
    assert c == cs.cumulants(frame) and c[4] == c[4].select(["c", "a", "b"]) and len({c[4], 1 * c[4], -c[4]}) == 2
    assert c != cs.cumulants(frame[1:]) and c != cs.cumulants(frame, 3) and c[2] != c[3] and c[2] != "c2"
    assert c != cs.TensorSeries(list(c), kind="moments") and c[2] != cs.TensorSeries(list(c), names="xyz")[2]


def test_printing_shows_names_and_values(frame):
    c = cs.cumulants(frame)
    assert "names=['a', 'b', 'c']" in repr(c[4]) and f"[a, a, a, b] {c[4][0, 0, 0, 1]: .6g}" in repr(c[4])
    assert "15 unique elements" in repr(c[4]) and f"{c[2][1, 1]:.6g}" in repr(c) and "rows=60" in repr(c)


def test_to_pandas(frame):
    c = cs.cumulants(frame)
    pd.testing.assert_series_equal(c[1].to_pandas(), frame.mean())
    pd.testing.assert_frame_equal(c[2].to_pandas(), frame.cov(ddof=0))
    assert c[3].to_pandas().loc["c", ("a", "b")] == c[3][0, 1, 2]


@pytest.mark.parametrize(("dim", "new_dim", "order"), [(1, 3, 4), (3, 1, 5), (4, 2, 3), (3, 5, 4), (2, 2, 7)])
def test_transform_and_select_give_the_tensors_of_the_new_rows(dim, new_dim, order, rng):
    x, a = rng.exponential(size=(40, dim)), rng.normal(size=(dim, new_dim))
    c, chosen = cs.cumulants(x, order), rng.permutation(dim)[: max(1, dim - 1)]
    for k in range(1, order + 1):
        for found in (c[k].transform(a), c.transform(a)[k]):
            np.testing.assert_allclose(found.packed, naive.cumulants(x @ a, k), rtol=1e-8, atol=1e-9)
        for found in (c[k].select(chosen), c.select(chosen)[k]):
            np.testing.assert_allclose(found.packed, naive.cumulants(x[:, chosen], k), rtol=1e-10)


def test_a_frame_of_weights_is_matched_by_name(frame):
    weights = pd.DataFrame({"long": [1, 2, 3], "short": [0, -1, 0]}, index=["c", "a", "b"])
    k = cs.cumulants(frame)[3].transform(weights)
    assert k.names == ("long", "short")
    np.testing.assert_allclose(k.packed, naive.cumulants(frame @ weights, 3))


def test_standardised_and_whitened(frame):
    x = frame.to_numpy() * [1, 30, 0.01]
    c, root = cs.cumulants(x), linalg.sqrtm(np.cov(x.T, ddof=0))
    for k in range(1, 5):
        np.testing.assert_allclose(c.standardised()[k].packed, naive.cumulants(x / x.std(axis=0), k), atol=1e-11)
        np.testing.assert_allclose(c.whitened()[k].packed, naive.cumulants(x @ linalg.inv(root), k), atol=1e-6)
    np.testing.assert_allclose(cs.cumulants(x * [1e-30, 1, 1e30]).whitened()[2], np.eye(3), atol=1e-10)
    assert cs.cumulants(x * [1, 0, 1]).standardised()[2].diagonal() == pytest.approx([1, 0, 1])
    assert c.whitened().rows == 60


def test_changed_names_in_a_file_are_noticed(frame):
    cs.cumulants(frame).save("c.h5")
    with h5py.File("c.h5", "r+") as file:
        file.attrs["names"] = ["b", "a", "c"]
    with pytest.raises(ValueError, match=r"damaged.*checksum of the names"):
        cs.load("c.h5")


def test_a_series_keeps_its_number_of_rows(frame):
    c = cs.cumulants(frame)
    c.save("c.h5")
    window = cs.SlidingWindow(100)
    window.update(frame)
    for series in (cs.load("c.h5"), cs.moments_to_cumulants(cs.moments(frame, central=True)), window.cumulants()):
        assert cs.gaussian_pvalue(series, 4) == pytest.approx(cs.gaussian_pvalue(c, 4, rows=60), rel=1e-12, abs=0)
    assert cs.gaussian_pvalue(c, 3, rows=6) > cs.gaussian_pvalue(c, 3)
