"""Giving each source its place and its sign, or its phase: by convention at first, and later as it had them."""

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats

from ...tensors.whitening import polar_factor, signs_of, signs_of_largest

# A spike or a step has taken a source's place once it has made some direction's variance so many times as large.
SURGE = 10


def source_names(count: int) -> list[str]:
    """Name the sources."""
    return [f"source{j}" for j in range(1, count + 1)]


def strongest_first(effects: AnyArray) -> AnyArray:
    """Give the matrix that puts sources in order of the variance that they explain, with their largest effect positive.

    `effects` has a row for each source, of each variable's covariance with it.
    """
    order = np.argsort(-np.linalg.norm(effects, axis=1), kind="stable")
    return np.diag(signs_of_largest(effects))[order]


def taken_places(unmixing: AnyArray) -> AnyArray:
    """Tell which places have a source. One that is lost, or was never there, has a row of zeros."""
    return np.asarray(unmixing.any(axis=1))


def sources_for(had: AnyArray, rank: int, clear_rank: int) -> int:
    """Say how many places can be filled, given which `had` a source. What may be mere rounding brings none back."""
    kept = min(int(had.sum()), rank)
    return min(len(had), max(kept, clear_rank))


def variances_under(unmixing: AnyArray, covariance: AnyArray) -> Floats:
    """Give the principal variances of earlier sources under a new covariance, rising. At first they were all 1."""
    weights = unmixing[taken_places(unmixing)]
    return np.linalg.eigvalsh(weights.conj() @ covariance @ weights.T)


class EarlierSources:
    """Sources whose places and signs are to be kept, as combinations of today's white variables.

    `covariances` has a row for each of them, and a column for each white variable. There may be fewer of the latter.
    """

    def __init__(self, covariances: AnyArray) -> None:
        self._whitened = polar_factor(covariances)

    def start(self) -> AnyArray:
        """Give the rotation of the white variables that is nearest to these sources, or to those that are left."""
        places, rank = self._whitened.shape
        if places == rank:
            return self._whitened
        weakest_first = np.argsort(np.linalg.norm(self._whitened, axis=1))
        return polar_factor(self._whitened[weakest_first[-rank:]])

    def placed(self, rotation: AnyArray, recognised: AnyArray | None = None) -> AnyArray:
        """Put each row of a rotation in the place of the source that it is most like, with that one's sign or phase.

        A place that none takes has a row of zeros. Where a place and a row are `recognised` as one, by a correlation
        that is not zero, that counts for more than likeness.
        """
        from scipy.optimize import linear_sum_assignment  # It is slow to import.

        likeness = self._whitened @ rotation.conj().T
        if recognised is not None:
            likeness = np.where(recognised == 0, likeness, 2 * recognised + np.abs(likeness) * signs_of(recognised))
        places, rows = linear_sum_assignment(np.abs(likeness), maximize=True)
        placed = np.zeros_like(self._whitened)
        placed[places] = rotation[rows] * signs_of(likeness[places, rows])[:, None]
        return placed
