"""Mixtures of known sources, and the scores of an unmixing matrix against the truth."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

ROWS = 60_000
SIZE = 4_000
STEP = 250


class Mixture(NamedTuple):
    """Rows, their true sources, and the mixing matrix at any row."""

    x: np.ndarray
    sources: np.ndarray
    mixing_at: Callable[[float], np.ndarray]


def drifting(seed: int, count: int = 8, uniform: int = 0, rows: int = ROWS) -> Mixture:
    """Mix Laplace sources, and some `uniform` ones, by a Gaussian matrix that turns by a right angle in 60,000 rows."""
    rng = np.random.default_rng(seed)
    sources = rng.laplace(scale=0.5**0.5, size=(rows, count))
    sources[:, :uniform] = rng.uniform(-(3**0.5), 3**0.5, size=(rows, uniform))
    first = rng.normal(size=(count, count))
    skew = rng.normal(size=(count, count))
    skew -= skew.T
    skew *= np.pi / 2 / ROWS / np.linalg.norm(skew, 2)
    rates, vectors = np.linalg.eigh(1j * skew)
    turned = (sources @ vectors.conj() * np.exp(-1j * np.outer(np.arange(rows), rates))) @ vectors.T
    return Mixture(turned.real @ first.T, sources, lambda row: first @ expm(row * skew))


def amari_index(product: np.ndarray) -> float:
    """Score unmixing times mixing: 0 for a scaled permutation, and at most 1."""
    sizes = np.abs(product)
    count = len(sizes)
    excess = sum((sizes.sum(axis=axis) / sizes.max(axis=axis) - 1).sum() for axis in (0, 1))
    return float(excess / (2 * count * (count - 1)))


def scores(unmixings: list[np.ndarray], mixture: Mixture) -> tuple[float, int]:
    """Give the mean Amari index of each window's matrix on the next step, and how many steps swap or flip a source."""
    middles = SIZE + STEP * (np.arange(len(unmixings)) + 0.5)
    products = [unmixing @ mixture.mixing_at(row) for unmixing, row in zip(unmixings, middles, strict=True)]
    identities = []
    for product in products:
        places = np.abs(product).argmax(axis=1)
        identities.append((places + 1) * np.sign(product[range(len(product)), places]))
    swaps = np.count_nonzero(np.diff(identities, axis=0).any(axis=1))
    return float(np.mean([amari_index(product) for product in products])), int(swaps)


def among_gaussians(rows: int, count: int = 48, laplace: int = 8) -> tuple[np.ndarray, np.ndarray]:
    """Give rows in which only the first few sources are not Gaussian, and those sources."""
    rng = np.random.default_rng(0)
    sources = np.hstack([rng.laplace(size=(rows, laplace)), rng.normal(size=(rows, count - laplace))])
    return sources @ rng.normal(size=(count, count)), sources[:, :laplace]


def correlations(found: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Give each found source's correlation with each true one; 0 for one that is constant."""
    centred = [each - each.mean(axis=0) for each in (found, truth)]
    ours, theirs = (each / np.linalg.norm(each, axis=0).clip(1e-300) for each in centred)
    return ours.T @ theirs.conj()
