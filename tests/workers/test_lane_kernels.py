"""The kernels that take many windows along the vector lanes, each beside NumPy or SciPy."""

import numpy as np
import pytest
from scipy import stats

import cumulant_stream as cs
import naive
from cumulant_workers.jit.compiling import compiled_without_allocation
from cumulant_workers.jit.elementary import exponential, logarithm
from cumulant_workers.jit.lanes import LANES, load, store
from cumulant_workers.kernels import pvalues
from cumulant_workers.kernels.spectra import spectra_of


@compiled_without_allocation
def fill_logs_and_exps(values, logs, exps):
    for at in range(0, len(values), LANES):
        store(logs, at, logarithm(load(values, at)))
        store(exps, at, exponential(load(values, at)))


def test_logarithm_and_exponential_are_right_to_a_few_last_digits(rng):
    values = np.concatenate(
        [10 ** rng.uniform(-300, 300, 800), 1 + rng.normal(size=800) * 1e-9, rng.normal(size=800) * 99]
    )
    logs, exps = np.empty((2, len(values)))
    fill_logs_and_exps(values, logs, exps)
    np.testing.assert_allclose(logs[values > 0], np.log(values[values > 0]), rtol=1e-15)
    np.testing.assert_allclose(exps, np.exp(values.clip(-700, 700)), rtol=1e-15)


@pytest.mark.parametrize("dim", [1, 2, 3, 7, 13])
def test_spectra_are_lapacks_whatever_lies_in_the_other_lanes(rng, dim):
    factors = rng.normal(size=(19, dim, dim)) * 10 ** rng.uniform(-4, 4, size=(19, dim, 1))
    factors[3] = np.eye(dim)
    factors[4, :, 1:] = 0
    matrices = factors @ factors.swapaxes(1, 2)
    packed = np.ascontiguousarray(matrices[:, *np.triu_indices(dim)].T)
    found = spectra_of(packed, dim)
    expected = np.linalg.eigvalsh(matrices).T
    np.testing.assert_allclose(np.sort(found, axis=0) / found.max(axis=0), expected / expected[-1], atol=1e-9)
    assert np.array_equal(found[:, 5:6], spectra_of(packed[:, 5:6].copy(), dim))


@pytest.mark.parametrize("dim", [1, 2, 5])
def test_equal_weights_give_a_chi_square_from_its_body_to_its_far_tail(dim):
    freedom = len(naive.indices(dim, 5))
    chances = np.array([1 - 1e-6, 0.9, 0.5, stats.chi2.sf(freedom, freedom), 0.1, 1e-3, 1e-12, 1e-100, 1e-290])
    nus = np.sqrt(stats.chi2.isf(chances, freedom) * 120 / 1000 / dim**2.5)
    found = pvalues.gaussian_tails(nus[None], 5, np.ones((dim, len(nus))), np.full(len(nus), 1000.0))
    np.testing.assert_allclose(found[0], chances, rtol=0.17 if dim == 1 else 0.03)


def test_listed_and_banded_weights_agree_and_no_window_feels_another(rng, monkeypatch):
    spectra = rng.exponential(size=(6, 23)) ** 2
    nus = 10 ** rng.uniform(-1.6, 0.3, size=(2, 23))
    rows = np.full(23, 2000.0)
    listed = pvalues.gaussian_tails(nus, 3, spectra, rows)
    assert ((listed > 1e-6) & (listed < 0.99)).sum() > 5
    assert np.array_equal(listed[:, 9:10], pvalues.gaussian_tails(nus[:, 9:10].copy(), 3, spectra[:, 9:10], rows[:1]))
    only_low_orders = pvalues._listed_tails(6, 2)
    monkeypatch.setattr(pvalues, "_listed_tails", lambda *_: only_low_orders)
    banded = pvalues.gaussian_tails(nus, 3, spectra, rows)
    np.testing.assert_allclose(np.log(banded + 1e-300), np.log(listed + 1e-300), rtol=3e-3, atol=1e-4)


@pytest.mark.parametrize(("dim", "order"), [(1, 4), (2, 6), (5, 2), (9, 3), (11, 4), (4, 5)])
def test_forms_and_gradients_are_the_dense_tensors(rng, dim, order):
    packed = rng.normal(size=len(naive.indices(dim, order)))
    weights = rng.normal(size=dim)
    gradient = naive.dense(packed, dim, order)
    for _ in range(order - 1):
        gradient = gradient @ weights
    tensor = cs.SymmetricTensor.from_packed(packed, dim, order)
    np.testing.assert_allclose(np.asarray(tensor.contract(weights, order - 1)), gradient, rtol=1e-11)
    assert tensor.contract(weights) == pytest.approx(gradient @ weights, rel=1e-11)


@pytest.mark.parametrize("order", [2, 3, 4])
def test_directions_of_fewer_rows_than_variables_are_the_dense_tensors(rng, order):
    x = rng.exponential(size=(9, 14))
    dense = naive.dense_cumulants(x)[order - 2]
    vectors, values, _ = np.linalg.svd(dense.reshape(14, -1), full_matrices=False)
    found_values, found_vectors = cs.principal_directions(cs.cumulants(x, form="rows")[order])
    np.testing.assert_allclose(found_values, values[:2], rtol=1e-9)
    np.testing.assert_allclose(np.abs(np.asarray(found_vectors).T @ vectors[:, :2]), np.eye(2), atol=1e-7)
