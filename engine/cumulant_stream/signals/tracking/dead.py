"""Flat channels and other directions that the latest rows have lost, which a window would show only much later."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats
from cumulant_workers.kernels.whitened import SINGULAR

from ...tensors.whitening import nonzero_variances

# A variable is nearly flat below this share of its usual variance, if most of the others have kept theirs.
_NEARLY_FLAT = 1e-3
# A direction is dead below this share of the variables' usual variance, which allows for a reference in float32,
_NEARLY_NONE = 1e-7
# and below this share of its own variance in the window.
_FALLEN = 1e-4
# The next one must have so many times its variance. In a short stretch of a narrow band, they fall off by degrees.
_GAP = 1e6
# A variable with a smaller part in a dead direction has none.
_NO_PART = 1e-5


def deviations_in(covariance: AnyArray) -> Floats:
    """Give the standard deviations, with the largest of them for a constant."""
    return np.sqrt(nonzero_variances(covariance.diagonal().real))


def _units(latest: AnyArray, usual: Floats) -> Floats:
    return np.where(usual > 0, np.sqrt(usual), deviations_in(latest))


def nearly_flat(variances: Floats, usual: Floats) -> AnyArray:
    """Tell the variables that have one value, or only a converter's noise."""
    shares = variances / np.where(usual > 0, usual, np.inf)
    typical = np.sort(shares)[len(shares) // 2]
    return np.asarray((variances == 0) | ((usual > 0) & (shares < _NEARLY_FLAT * min(1.0, typical))))


def _count_below_gap(variances: Floats) -> int:
    """Count the smallest of some rising variances, if they are nearly none and stand apart from the rest."""
    variances = variances.clip(np.finfo(float).eps * variances[-1])
    is_small = variances[:-1] < _NEARLY_NONE * min(1.0, variances[-1])
    (edges,) = np.nonzero(is_small & (variances[1:] > _GAP * variances[:-1]))
    return int(edges[-1]) + 1 if len(edges) else 0


class DeadDirections(NamedTuple):
    """What is left out of a window.

    Attributes
    ----------
    is_flat
        For each variable.
    combinations
        Columns of weights on the others, which make constants of the latest rows.
    """

    is_flat: AnyArray
    combinations: AnyArray

    @classmethod
    def of(cls, is_flat: AnyArray, latest: AnyArray, window: AnyArray, usual: Floats) -> DeadDirections:
        """Compare the latest rows' covariance with the window's, and with each variable's `usual` variance."""
        units = _units(latest, usual)
        units[is_flat] = np.inf
        standard = latest / units / units[:, None]
        variances, vectors = np.linalg.eigh(standard + np.diag(is_flat * standard.diagonal().real.max()))
        count = _count_below_gap(variances)
        vectors = vectors[:, :count]
        if not count:
            return cls(is_flat, vectors)
        in_window = np.einsum("jk,jk->k", vectors.conj(), (window / units / units[:, None]) @ vectors).real
        is_dead = variances[:count] < np.maximum(_FALLEN * in_window, SINGULAR * variances[-1])
        return cls(is_flat, np.where(np.abs(vectors) < _NO_PART, 0, vectors)[:, is_dead] / units[:, None])

    def still_dead(self, is_flat: AnyArray, latest: AnyArray, usual: Floats) -> DeadDirections:
        """Give those of them that later rows lack too."""
        combinations = self.combinations
        if combinations.size:
            units = _units(latest, usual)[:, None]
            basis = np.linalg.qr(combinations * units)[0] / units
            variances, vectors = np.linalg.eigh(basis.conj().T @ latest @ basis)
            is_dead = variances < _NEARLY_NONE
            combinations = combinations if is_dead.all() else basis @ vectors[:, is_dead]
        return DeadDirections(self.is_flat & is_flat, combinations)

    @property
    def size(self) -> int:
        """By how much they lower the rank."""
        return int(np.count_nonzero(self.is_flat)) + self.combinations.shape[1]

    def projection(self) -> AnyArray:
        """Give the matrix that does to a window's older rows what a flat channel or a reference does to the latest."""
        is_kept = ~self.is_flat
        projection = np.diag(is_kept).astype(self.combinations.dtype)
        if self.combinations.size:
            basis, _ = np.linalg.qr(self.combinations * is_kept[:, None])
            projection -= basis @ basis.conj().T * np.outer(is_kept, is_kept)
        return projection
