import itertools
import math

import h5py
import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs
import naive

pytestmark = pytest.mark.each_size

SHAPES = [(1, 1), (1, 5), (5, 1), (7, 2), (4, 3), (5, 4), (3, 6), (2, 8), (3, 8)]


@pytest.fixture(params=SHAPES, ids=str)
def pair(request, rng):
    dim, order = request.param
    packed = rng.normal(size=math.comb(dim + order - 1, order))
    return cs.SymmetricTensor.from_packed(packed, dim=dim, order=order), naive.dense(packed, dim, order)


def test_dense_forms(pair, rng):
    tensor, dense = pair
    assert np.array_equal(tensor.to_dense(), dense)
    assert np.array_equal(np.asarray(tensor), dense)
    assert np.array_equal(tensor.unfold(), dense.reshape(tensor.dim, -1))
    assert np.array_equal(tensor.diagonal(), [dense[(j,) * tensor.order] for j in range(tensor.dim)])
    assert np.array_equal(cs.SymmetricTensor.from_dense(dense).packed, tensor.packed)
    for index in rng.integers(-tensor.dim, tensor.dim, size=(20, tensor.order)):
        assert tensor[tuple(index)] == dense[tuple(index)]


@pytest.mark.parametrize("p", [1, 2, 3.5, np.inf])
@pytest.mark.parametrize("scale", [1, 1e160, 1e-170, 1e300, 0])
def test_norm(pair, p, scale):
    tensor, dense = pair
    assert (scale * tensor).norm(p) == pytest.approx(scale * np.linalg.norm(dense.ravel(), p), rel=1e-12, abs=0)


def test_arithmetic_stays_packed(pair):
    tensor, dense = pair
    result = np.float64(2) * tensor + tensor * 3 - tensor / 4 + -tensor
    assert isinstance(result, cs.SymmetricTensor)
    np.testing.assert_allclose(result.to_dense(), 3.75 * dense)


@pytest.mark.parametrize("side", [1, 2, 3, 9])
def test_blocks(pair, side):
    tensor, dense = pair
    blocks = tensor.to_blocks(side)
    assert len(blocks) == len(list(blocks)) == math.comb(-(-tensor.dim // side) + tensor.order - 1, tensor.order)
    for index in itertools.chain(blocks, (index[::-1] for index in blocks)):
        assert np.array_equal(blocks[index], dense[tuple(slice(j * side, (j + 1) * side) for j in index)])
    assert blocks.norm(3) == pytest.approx(np.linalg.norm(dense.ravel(), 3))
    assert np.array_equal(blocks.to_tensor().packed, tensor.packed)


def test_contract(pair, rng):
    tensor, dense = pair
    weights = rng.normal(size=tensor.dim)
    for modes in range(tensor.order + 1):
        np.testing.assert_allclose(np.asarray(tensor.contract(weights, modes=modes)), dense, atol=1e-10)
        dense = dense @ weights if modes < tensor.order else dense
    assert tensor.contract(weights) == pytest.approx(dense)


def test_contraction_is_the_portfolio_cumulant_and_matches_weights_by_name(rng):
    frame, weights = pd.DataFrame(rng.exponential(size=(99, 3)), columns=list("abc")), [0.5, -1, 2]
    tensor = cs.cumulants(frame)[4]
    expected = float(naive.cumulants(frame.to_numpy() @ weights, 4)[0])
    assert tensor.contract(weights) == pytest.approx(expected)
    assert tensor.contract(pd.Series({"c": 2, "a": 0.5, "b": -1})) == pytest.approx(expected)
    with pytest.raises(ValueError, match="named"):
        tensor.contract(pd.Series({"c": 2, "a": 0.5, "z": -1}))


def test_contributions_and_directions(pair):
    tensor, dense = pair
    unfolded = dense.reshape(tensor.dim, -1)
    np.testing.assert_allclose(cs.contributions(1e170 * tensor), (unfolded**2).sum(axis=1) / (dense**2).sum())
    count = min(2, *unfolded.shape)
    values, vectors = cs.principal_directions(tensor, count=count)
    left, singular, _ = np.linalg.svd(unfolded, full_matrices=False)
    np.testing.assert_allclose(values, singular[:count])
    np.testing.assert_allclose(np.abs(vectors.T @ left[:, :count]), np.eye(count), atol=1e-9)


def test_fibres_in_several_chunks(rng):
    x, weights = rng.exponential(size=(30, 45)), rng.normal(size=45)
    tensor, dense = cs.cumulants(x)[4], naive.dense_cumulants(x)[2]
    np.testing.assert_allclose(tensor.contract(weights, modes=3), dense @ weights @ weights @ weights, rtol=1e-9)
    singular = np.linalg.svd(dense.reshape(45, -1), compute_uv=False)
    np.testing.assert_allclose(cs.principal_directions(tensor, 3)[0], singular[:3])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda k: k[0, 1], "takes 3 indices"),
        (lambda k: k[0, 1, 2], "out of range"),
        (lambda k: k[0, 1, 0.5], "integers"),
        (lambda k: k.norm(0), "positive"),
        (lambda k: k.to_blocks(0), "block_size"),
        (lambda k: k.contract([1, 2, 3]), "2 finite numbers"),
        (lambda k: k.contract([1, 2], modes=4), "at most the order"),
        (lambda k: k + k.from_dense(np.eye(2)), "cannot be combined"),
        (lambda k: k.from_dense([[1, 2], [3, 4]]), "not symmetric"),
        (lambda k: k.from_dense(np.ones((2, 3))), "one length"),
        (lambda k: k.from_packed([1, 2], dim=2, order=2), "need 3"),
        (lambda k: k.from_packed([1j, 2, 3], dim=2, order=2), "complex"),
        (lambda k: k.from_packed(np.zeros(61), dim=2, order=60).to_dense(), r"needs [\d.]+ EB"),
        (lambda k: cs.principal_directions(k, 3), "at most the number"),
    ],
)
def test_bad_arguments(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(cs.SymmetricTensor.from_packed([1, 2, 3, 4], dim=2, order=3))


@pytest.mark.parametrize(("compute", "letter"), [(cs.cumulants, "c"), (cs.moments, "m")])
def test_tensor_file(compute, letter, rng):
    series = compute(pd.DataFrame(rng.normal(size=(20, 2)), columns=["é", "=b"]), 3)
    series.save("s.h5")
    loaded = cs.load("s.h5")
    assert (loaded.kind, loaded.names, loaded.order) == (series.kind, ("é", "=b"), 3)
    assert all(np.array_equal(a.packed, b.packed) for a, b in zip(series, loaded, strict=True))
    with h5py.File("s.h5", "r+") as file:
        assert np.array_equal(file[f"{letter}3"], series[3].packed)
        assert list(file.attrs["names"]) == ["é", "=b"]
        file[f"{letter}2"][0] += 1
    with pytest.raises(ValueError, match=r"damaged.*checksum"):
        cs.load("s.h5")
