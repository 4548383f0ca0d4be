"""Slow, obvious JADE and scores of sources. They import nothing from the product."""

import itertools

import numpy as np


def amari(product):
    sizes = np.abs(product)
    by_rows = sum(row.sum() / row.max() - 1 for row in sizes)
    by_columns = sum(column.sum() / column.max() - 1 for column in sizes.T)
    return (by_rows + by_columns) / (2 * len(sizes) * (len(sizes) - 1))


def likeness(found, truth):
    """The correlation of each found source with each true one; 0 for a constant."""
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(np.corrcoef(found.T, truth.T)[: found.shape[1], found.shape[1] :])


def fourth_cumulant(y, weights):
    """cum(y_i, y_j*, y_k, y_l*) of centred rows."""
    c = y.conj()
    covariance = np.einsum("r,ri,rj->ij", weights, y, c)
    pseudo = np.einsum("r,ri,rj->ij", weights, y, y)
    moment = np.einsum("r,ri,rj,rk,rl->ijkl", weights, y, c, y, c)
    pairs = np.einsum("ij,kl->ijkl", covariance, covariance) + np.einsum("il,kj->ijkl", covariance, covariance)
    return moment - pairs - np.einsum("ik,jl->ijkl", pseudo, pseudo.conj())


def jade(x, weights=None, count=None):
    """Each pair is turned by the leading eigenvector of its 3 by 3 matrix, and the cumulant is then computed again."""
    weights = np.ones(len(x)) / len(x) if weights is None else weights / weights.sum()
    x = x - weights @ x
    _, lengths, directions = np.linalg.svd(x * np.sqrt(weights)[:, None], full_matrices=False)
    unmixing = (directions.conj() / lengths[:, None])[:count]
    for _ in range(200):
        largest = 0
        for p, q in itertools.combinations(range(len(unmixing)), 2):
            m = fourth_cumulant(x @ unmixing.T, weights)
            h = np.array([m[p, p] - m[q, q], m[p, q] + m[q, p], 1j * (m[q, p] - m[p, q])]).reshape(3, -1)
            size = 3 if np.iscomplexobj(x) else 2
            vector = np.linalg.eigh((h @ h.conj().T).real[:size, :size])[1][:, -1]
            vector *= np.sign(vector[0])
            cosine = np.sqrt((vector[0] + 1) / 2)
            sine = vector[1:] @ [1, 1j] / (2 * cosine) if size == 3 else vector[1] / (2 * cosine)
            unmixing[[p, q]] = [[cosine, sine], [-np.conj(sine), cosine]] @ unmixing[[p, q]]
            largest = max(largest, abs(sine))
        if largest < 1e-9:
            return unmixing
    raise AssertionError("the oracle has not converged")


def assert_same_sources(found, expected, x, tolerance):
    """Both matrices give the same sources of these rows, in any order and with any phases."""
    sizes = np.abs(np.linalg.lstsq((x - x.mean(axis=0)) @ expected.T, (x - x.mean(axis=0)) @ found.T, rcond=None)[0])
    np.testing.assert_allclose(sizes, sizes.round(), atol=tolerance)
    assert (sizes.round().sum(axis=0) == 1).all() and (sizes.round().sum(axis=1) == 1).all()


def mixture(rng, rows, sources, channels=None, is_complex=False):
    """Rows, their sources, and the mixing matrix. The sources have heavy and light tails, and some are not circular."""
    shape = (channels or sources, sources)
    truth = rng.laplace(size=(rows, sources)) / 2**0.5
    truth[:, 1::3] = rng.uniform(-(3**0.5), 3**0.5, size=truth[:, 1::3].shape)
    mixing = rng.normal(size=shape)
    if is_complex:
        truth = truth * np.exp(2j * np.pi * rng.random(truth.shape))
        truth[:, 1::3] = rng.choice([-1, 1], size=truth[:, 1::3].shape)
        mixing = mixing + 1j * rng.normal(size=shape)
    return truth @ mixing.T, truth, mixing
