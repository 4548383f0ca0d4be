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
_ROUNDING = 1e-9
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
    """Mahalanobis' distance from a baseline.

    Attributes
    ----------
    precision
        It has zeros for a variable that did not vary.
    pull_covariances
        Those of the baseline's rows times the precision, which say how much each variable usually adds to a distance.
    allowance
        The most that changes within the deadbands add to a mean squared distance.
    """

    precision: Floats
    pull_covariances: Floats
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
        return cls(precision, precision @ covariances @ precision, float(inverse.diagonal() @ added))

    def distances(self, values: Floats) -> Floats:
        """Give the squared distance of each row, from variables by rows."""
        squares = np.einsum("jr,jr->r", self.precision @ values, values)
        gapped = np.flatnonzero(np.isnan(squares))
        if len(gapped):
            filled, lacking = self._filled(values[:, gapped])
            # Missing variables count as they usually do.
            squares[gapped] = np.einsum("jr,jr->r", self.precision @ filled, filled) + lacking
        return np.asarray(squares.clip(0))

    def contributions(self, values: Floats) -> Floats:
        """Give by how much each variable, were it put right, would shorten the rows' mean squared distance."""
        filled, _ = self._filled(values)
        pulls = self.precision @ filled
        diagonal = self.precision.diagonal()
        return np.asarray((pulls * pulls).mean(axis=1) / np.where(diagonal > 0, diagonal, 1.0))

    def held_out_ratio(self, values: Floats, baseline_rows: int) -> float:
        """Give the factor by which some of the baseline's rows would lie farther out, had it lacked them."""
        filled, _ = self._filled(values)
        count = filled.shape[1]
        # A variable that is always 1 stands for the mean, which the rows have a share in too.
        ones = np.ones((1, count))
        pulls = np.vstack([self.precision @ filled, ones]) / baseline_rows
        filled = np.vstack([filled, ones])
        leverages = pulls @ filled.T if len(filled) <= count else filled.T @ pulls
        identity = np.eye(len(leverages))
        # By Woodbury's identity, taking the rows out turns each eigenvalue h of this matrix into h / (1 - h).
        held_out = np.linalg.solve((1 + _ROUNDING) * identity - leverages, leverages).trace()
        within = baseline_rows * leverages.trace() - count
        return float(((baseline_rows - count) * held_out - count) / within) if within > _ROUNDING * count else 1.0

    def _filled(self, values: Floats) -> tuple[Floats, Floats]:
        """Put in each missing value as the row's others predict it, which leaves their own distance.

        Also give what the missing values would usually add to each row's.
        """
        is_missing = np.isnan(values)
        usually_added = np.zeros(values.shape[1])
        if not is_missing.any():
            return values, usually_added
        filled = np.where(is_missing, 0.0, values)
        is_missing &= (self.precision.diagonal() > 0)[:, None]
        lacking = is_missing.sum(axis=0)
        for count in np.unique(lacking[lacking > 0]).tolist():
            alike = np.flatnonzero(lacking == count)
            step = max(1, _VALUES_AT_A_TIME // count**2)
            for top in range(0, len(alike), step):
                rows = alike[top : top + step]
                usually_added[rows] = self._predict(filled, rows, is_missing[:, rows])
        return filled, usually_added

    def _predict(self, filled: Floats, rows: Ints, is_missing: AnyArray) -> Floats:
        """Do so for some rows that lack equally many values."""
        missing = np.nonzero(is_missing.T)[1].reshape(len(rows), -1)
        pulls = np.take_along_axis((self.precision @ filled[:, rows]).T, missing, axis=1)
        is_new = np.append(True, (missing[1:] != missing[:-1]).any(axis=1))  # A dead sensor repeats its pattern.
        patterns = missing[is_new]
        pairs = patterns[:, :, None], patterns[:, None, :]
        inverses = np.linalg.inv(self.precision[pairs])
        numbers = is_new.cumsum() - 1
        filled[missing, rows[:, None]] = -np.einsum("rij,rj->ri", inverses[numbers], pulls)
        return np.asarray(np.einsum("pij,pij->p", inverses, self.pull_covariances[pairs])[numbers])


def highest_mean_squares(distances: Floats, starts: Ints, stops: Ints, length: int, usual: float) -> Floats:
    """Give each window's highest mean of squared distances over so many rows. A shorter one is made up with `usual`."""
    ends = np.maximum(starts, stops - length + 1)
    highest = over_spans(np.maximum, sliding_sums(distances, length), starts, ends)
    short = np.flatnonzero(ends == starts)
    if len(short):
        lacking = length - (stops[short] - starts[short])
        highest[short] = over_spans(np.add, distances, starts[short], stops[short]) + lacking * usual
    return highest / length
