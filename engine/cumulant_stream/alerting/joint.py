"""The joint figure: how far rows lie from the baseline's cloud, by Mahalanobis' distance, over a short stretch."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints

from .spans import over_spans, sliding_sums

# This share of each variance is added to it, so that no relation among the variables counts as exact.
_RIDGE = 0.03
# A deadband acts as noise of so many times its width, which keeps what it can add to a squared distance small.
_DEADBAND_NOISE = 4.0
_VALUES_AT_A_TIME = 1 << 20


def covariances_of(pieces: Sequence[Floats]) -> Floats:
    """Give those of centred variables by rows, in pieces. Each pair's are from the rows that have both."""
    dim = len(pieces[0])
    products = np.zeros((dim, dim))
    counts = np.zeros((dim, dim))
    for values in pieces:
        own = values @ values.T
        if np.isnan(own.trace()):
            presence = 1.0 - np.isnan(values)
            present = np.nan_to_num(values)
            products += present @ present.T
            counts += presence @ presence.T
        else:
            products += own
            counts += values.shape[1]
    return products / counts.clip(1)


class Metric(NamedTuple):
    """The baseline's precision matrix, and the most that changes within the deadbands add to a mean squared distance.

    The matrix has zeros for a variable that did not vary.
    """

    precision: Floats
    allowance: float

    @classmethod
    def of(cls, covariances: Floats, deadbands: Floats) -> "Metric":
        """Fit it. The deadbands are in the variables' scaled units."""
        varying = np.flatnonzero(covariances.diagonal() > 0)
        own = np.ix_(varying, varying)
        spreads = np.sqrt(covariances.diagonal()[varying])
        bands = deadbands[varying] / spreads
        scales = np.hypot(1, _DEADBAND_NOISE * bands)
        correlations = covariances[own] / np.outer(spreads * scales, spreads * scales)
        np.fill_diagonal(correlations, 1.0)
        eigenvalues, vectors = np.linalg.eigh(correlations)
        inverse = (vectors / (eigenvalues.clip(0) + _RIDGE)) @ vectors.T
        precision = np.zeros_like(covariances)
        precision[own] = inverse / np.outer(spreads * scales, spreads * scales)
        # A mean that moves by b adds b^2 to a mean square, and a spread that grows from 1 by b adds b^2 + 2b.
        added = 2 * (bands / scales) * ((bands + 1) / scales)
        return cls(precision, float(inverse.diagonal() @ added))

    def distances(self, values: Floats) -> Floats:
        """Give the squared distance of each row, from variables by rows."""
        squares = np.einsum("jr,jr->r", self.precision @ values, values)
        gapped = np.flatnonzero(np.isnan(squares))
        if len(gapped):
            filled, lacking = self._filled(values[:, gapped])
            # A missing variable counts as it usually does.
            squares[gapped] = np.einsum("jr,jr->r", self.precision @ filled, filled) + lacking
        return np.asarray(squares.clip(0))

    def contributions(self, values: Floats) -> Floats:
        """Give by how much each variable, were it put right, would shorten the rows' mean squared distance."""
        filled, _ = self._filled(values)
        pulls = self.precision @ filled
        diagonal = self.precision.diagonal()
        return np.asarray((pulls * pulls).mean(axis=1) / np.where(diagonal > 0, diagonal, 1.0))

    def _filled(self, values: Floats) -> tuple[Floats, Ints]:
        """Put in each missing value as the row's others predict it, which leaves their own distance. Count those."""
        is_missing = np.isnan(values)
        if not is_missing.any():
            return values, np.zeros(values.shape[1], np.int64)
        filled = np.where(is_missing, 0.0, values)
        is_missing &= (self.precision.diagonal() > 0)[:, None]
        lacking = is_missing.sum(axis=0)
        for count in np.unique(lacking[lacking > 0]).tolist():
            alike = np.flatnonzero(lacking == count)
            step = max(1, _VALUES_AT_A_TIME // count**2)
            for top in range(0, len(alike), step):
                rows = alike[top : top + step]
                self._predict(filled, rows, is_missing[:, rows])
        return filled, lacking

    def _predict(self, filled: Floats, rows: Ints, is_missing: AnyArray) -> None:
        """Fill in some rows that lack equally many values."""
        missing = np.nonzero(is_missing.T)[1].reshape(len(rows), -1)
        pulls = np.take_along_axis((self.precision @ filled[:, rows]).T, missing, axis=1)
        is_new = np.append(True, (missing[1:] != missing[:-1]).any(axis=1))  # A dead sensor repeats its pattern.
        patterns = missing[is_new]
        inverses = np.linalg.inv(self.precision[patterns[:, :, None], patterns[:, None, :]])
        filled[missing, rows[:, None]] = -np.einsum("rij,rj->ri", inverses[is_new.cumsum() - 1], pulls)


def highest_mean_squares(distances: Floats, starts: Ints, stops: Ints, length: int, usual: float) -> Floats:
    """Give each window's highest mean of squared distances over so many rows. A shorter one is made up with `usual`."""
    ends = np.maximum(starts, stops - length + 1)
    highest = over_spans(np.maximum, sliding_sums(distances, length), starts, ends)
    short = np.flatnonzero(ends == starts)
    if len(short):
        lacking = length - (stops[short] - starts[short])
        highest[short] = over_spans(np.add, distances, starts[short], stops[short]) + lacking * usual
    return highest / length
