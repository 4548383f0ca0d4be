"""Flat channels and other directions that the latest rows have lost, which a window would show only much later."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats
from cumulant_workers.kernels.whitened import SINGULAR

# A direction is dead if it has less than this share of the latest rows' largest variance, which allows for float32,
_NEARLY_NONE = 1e-7
# and less than this share of its own variance in the window.
_FALLEN = 1e-4
# A source is silent below this variance, which allows for what leaks in from the others.
_SILENT = 0.1
# A variable with a smaller part in a dead direction has none.
_NO_PART = 1e-5


def deviations_in(covariance: AnyArray) -> Floats:
    """Give the standard deviations, with the largest of them for a constant."""
    variances = covariance.diagonal().real
    return np.sqrt(np.where(variances > 0, variances, variances.max() if variances.max() > 0 else 1.0))


class DeadDirections(NamedTuple):
    """What is left out of a window.

    Attributes
    ----------
    flat
        The positions of the variables that have one value in the latest rows.
    combinations
        Columns of weights on the others, which make constants of the latest rows.
    """

    flat: tuple[int, ...]
    combinations: AnyArray

    @classmethod
    def of(cls, latest: AnyArray, window: AnyArray, known: int) -> DeadDirections:
        """Compare the latest rows' covariance with the window's. So many `known` ones stay dead if still small."""
        is_moving = latest.diagonal().real > 0
        units = np.where(is_moving, deviations_in(latest), np.inf)
        variances, vectors = np.linalg.eigh(latest / units / units[:, None] + np.diag(~is_moving))
        is_small = variances < _NEARLY_NONE * variances[-1]
        flat = tuple(np.flatnonzero(~is_moving).tolist())
        if not is_small.any():
            return cls(flat, vectors[:, :0])
        variances = variances[is_small]
        vectors = vectors[:, is_small]
        in_window = np.einsum("jk,jk->k", vectors.conj(), (window / units / units[:, None]) @ vectors).real
        is_dead = variances < np.maximum(_FALLEN * in_window, SINGULAR)
        is_dead[:known] = True
        combinations = np.where(np.abs(vectors) < _NO_PART, 0, vectors)[:, is_dead] / units[:, None]
        return cls(flat, combinations)

    def projection(self) -> AnyArray:
        """Give the matrix that does to a window's older rows what a flat channel or a reference does to the latest."""
        projection = np.eye(len(self.combinations), dtype=self.combinations.dtype)
        if self.combinations.size:
            basis, _ = np.linalg.qr(self.combinations)
            projection -= basis @ basis.conj().T
        if self.flat:
            projection[self.flat, :] = 0.0
            projection[:, self.flat] = 0.0
        return projection


def silent_sources(latest: AnyArray, unmixing: AnyArray) -> int:
    """Count the sources that have all but stopped in the latest rows, given their covariance."""
    variances = np.einsum("kj,kj->k", unmixing.conj() @ latest, unmixing).real
    return int(np.count_nonzero((variances < _SILENT) & unmixing.any(axis=1)))
