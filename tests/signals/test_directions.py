"""Singular covariances, and eigenpairs."""

import numpy as np
import pytest

import cumulant_stream as cs
from cumulant_stream.stats import eigenpairs

KOFIDIS_REGALIA = [0.2883, -0.0031, 0.1973, -0.2485, -0.2939, 0.3847, 0.2972, 0.1862, 0.0919, -0.3619, 0.1241]
KOFIDIS_REGALIA += [-0.3420, 0.2127, 0.2727, -0.3054]


@pytest.fixture
def referenced(rng):
    """Four sources in five channels less their mean, beside a dead channel."""
    sources = rng.laplace(size=(8000, 4)) / 2**0.5 * [9, 5, 0.3, 0.1]
    x = sources @ rng.normal(size=(4, 5))
    return np.column_stack([x - x.mean(axis=1, keepdims=True), np.full(8000, 3.0)]) * 1e-6, sources


def test_whitening_in_the_rank_gives_the_principal_components(referenced):
    x, _ = referenced
    with pytest.warns(UserWarning, match="6 variables is singular.* its rank, 4"):
        white = cs.cumulants(x).whitened()
    np.testing.assert_allclose(white[2].to_dense(), np.eye(4), atol=1e-8)
    scores = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)[0]
    np.testing.assert_allclose(cs.kurtosis(cs.cumulants(x).whitened(2)), cs.kurtosis(cs.cumulants(scores[:, :2])))
    with pytest.raises(ValueError, match="at most the covariance's rank, 4"):
        cs.cumulants(x).whitened(5)


def test_a_reference_taken_in_float32_warns(rng):
    x = (rng.laplace(size=(900, 5)) + 30 * rng.normal(size=(900, 1))).astype(np.float32)
    with pytest.warns(UserWarning, match="nearly singular.*count=4"):
        cs.outliers(x - x.mean(axis=1, keepdims=True))


def test_independent_components_in_the_rank_or_in_fewer(referenced):
    x, sources = referenced
    with pytest.warns(UserWarning, match="its rank, 4"):
        whole = cs.independent_components(cs.cumulants(x))
    for unmixing, count in ((whole, 4), (cs.independent_components(cs.cumulants(x), count=2), 2)):
        correlations = np.corrcoef((x @ unmixing.T).T, sources[:, :count].T)[:count, count:]
        assert unmixing.shape == (count, 6) and (abs(correlations).max(axis=0) > 0.99).all()


@pytest.mark.parametrize("method", ["kurtosis", "mahalanobis"])
def test_outliers_are_those_of_the_channels_that_span_the_rank(referenced, method):
    x = referenced[0][:900]
    with pytest.warns(UserWarning, match="its rank, 4"):
        found = cs.outliers(x, method)
    assert found.any() and found.tolist() == cs.outliers(x[:, :4], method).tolist()
    with pytest.raises(ValueError, match="equally far out"):
        cs.outliers(x[:4], method, count=3)


@pytest.mark.parametrize("seed", range(3))
def test_kofidis_and_regalia_s_example(seed):
    tensor = cs.SymmetricTensor.from_packed(KOFIDIS_REGALIA, 3, 4)
    values, vectors = cs.eigenpairs(1e-30 * tensor, seed=seed)
    assert values * 1e30 == pytest.approx([-1.0954, 0.8893, 0.8169, -0.5629, 0.3633, -0.0451], abs=1e-4)
    np.testing.assert_allclose(
        np.einsum("ijkl,jp,kp,lp->ip", tensor, *[vectors] * 3), vectors * values * 1e30, atol=1e-9
    )


@pytest.mark.parametrize("order", [2, 3, 4])
def test_both_forms_give_the_same_pairs(order, rng):
    x = rng.exponential(size=(300, 4)) * [1, -1.2, 1.4, 1.6]
    (values, vectors), (others, other_vectors) = (
        cs.eigenpairs(cs.cumulants(x, form=form)[order], 3) for form in ("packed", "rows")
    )
    np.testing.assert_allclose(others, values)
    np.testing.assert_allclose(other_vectors, vectors, atol=1e-8)
    assert values == pytest.approx(cs.cumulants(x @ vectors)[order].diagonal()) and (np.diff(abs(values)) <= 0).all()
    tensor = cs.cumulants(x)[order]
    assert abs(values[0]) >= max(abs(tensor.contract(v / np.linalg.norm(v))) for v in rng.normal(size=(300, 4)))


def test_values_that_are_lost_in_the_rounding_are_left_out(rng, monkeypatch):
    monkeypatch.setattr(eigenpairs, "_MOST_STEPS", 300)
    tensor = cs.cumulants(rng.exponential(size=(500, 4)) * [1, 1, 1e3, 1])[4]
    with pytest.warns(UserWarning, match="did not converge"):
        values, vectors = cs.eigenpairs(tensor, starts=8)
    for value, vector in zip(values, vectors.T, strict=True):
        np.testing.assert_allclose(tensor.contract(vector, 3) / value, vector, atol=1e-5)
    assert len(values) and cs.eigenpairs(cs.SymmetricTensor.from_packed([-3], 1, 3))[0].tolist() == [3]


def test_too_few_pairs_and_searches_that_do_not_converge_warn(monkeypatch):
    tensor = cs.SymmetricTensor.from_packed(KOFIDIS_REGALIA, 3, 4)
    with pytest.warns(UserWarning, match="only 6 eigenpairs found, not 7"):
        cs.eigenpairs(tensor, 7)
    monkeypatch.setattr(eigenpairs, "_MOST_STEPS", 2)
    with pytest.warns(UserWarning, match="did not converge"):
        assert cs.eigenpairs(tensor)[1].shape == (3, 0)
