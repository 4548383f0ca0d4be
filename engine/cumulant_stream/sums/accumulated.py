"""Weighted moments that only ever take rows in, about an anchor that follows their mean.

`docs/accuracy.md` says why they need no guard.
"""

import numpy as np

from cumulant_workers.arrays import Floats, read_only
from cumulant_workers.kernels import accumulation
from cumulant_workers.kernels.packing import diagonal_positions, series_size
from cumulant_workers.kernels.tensor_passes import leave_frame
from cumulant_workers.pools.pool import Pool

from .anchored import sums_of_rows
from .frame import scales_for, unit_frame, unscaled_where_safe
from .terms import moments_from, turn_into_cumulants

# How much further than freshly centred sums the errors may grow: the anchor lies up to half a spread off the mean.
ERROR_GROWTH = 16


class Accumulator:
    """The means of products over weighted rows.

    Attributes
    ----------
    frame, means, weights
        See `cumulant_workers.kernels.accumulation`. The frame's scales are all 1.
    """

    def __init__(self, dim: int, order: int, precision: str, pool: Pool) -> None:
        self._dim, self._order, self._precision, self._pool = dim, order, precision, pool
        self.frame, self.means, self.weights = unit_frame(dim), np.zeros((2, series_size(dim, order))), np.zeros(3)
        self.means[0, 0] = 1.0

    def copy(self) -> "Accumulator":
        """Give an accumulator that goes on by itself."""
        twin = Accumulator(self._dim, self._order, self._precision, self._pool)
        twin.frame, twin.means, twin.weights = self.frame.copy(), self.means.copy(), self.weights.copy()
        return twin

    def add(self, rows: Floats, weights: Floats | None = None, halflives: float = 0.0) -> None:
        """Let the weights so far age, and take in rows. If the workers fail, nothing has changed."""
        total = float(len(rows) if weights is None else weights.sum())
        if total == 0:
            return
        shares = np.full(len(rows), 1 / total) if weights is None else weights / total
        totals, frame, means = self.weights.copy(), self.frame.copy(), self.means
        decay, concentration = accumulation.decay_over(halflives), float(np.square(shares).sum())
        kept, share = accumulation.add_weight(totals, *decay, total, concentration)
        if kept == 0:  # Start from a real row, so that a constant variable becomes exactly zero.
            frame[0], frame[1], means = rows[shares.argmax()], 0.0, np.zeros_like(means)
            means[0, 0] = 1.0
        for _ in range(accumulation.MOST_MOVES):
            mean, square, reach = accumulation.weighted_deviations(read_only(rows), shares, frame, self._order)
            offsets = kept * means[0, 1 : 1 + self._dim] + share * mean
            if not self._is_far(offsets, means, kept, share * square):
                break
            means = self._shifted(means, offsets) if kept else means
            accumulation.move_frame(frame, offsets)
        new = self._means_of(rows, None if weights is None else shares / shares.max(), frame, reach)
        accumulation.blend(means, new, kept, share)
        self.frame, self.means, self.weights = frame, means, totals

    def _is_far(self, offsets: Floats, means: Floats, kept: float, new_squares: Floats) -> bool:
        old_squares = means[0, diagonal_positions(self._dim, 2)[2]] if self._order > 1 else 0.0
        with np.errstate(over="ignore", invalid="ignore"):  # Only at order 1 can values be so large.
            return bool((offsets * offsets > accumulation.FAR * (kept * old_squares + new_squares)).any())

    def _shifted(self, means: Floats, offsets: Floats) -> Floats:
        """Take moments about another point, by way of the cumulants, of which only the first order depends on it."""
        cumulants = means[0].copy()
        turn_into_cumulants(cumulants, self._dim, self._order, self._pool)
        cumulants[1 : 1 + self._dim] -= offsets
        return np.array([moments_from(cumulants, self._dim, self._order, self._pool), np.zeros(len(cumulants))])

    def _means_of(self, rows: Floats, weights: Floats | None, frame: Floats, reach: Floats) -> Floats:
        scaled = unscaled_where_safe(np.array([*frame[:2], scales_for(reach)]), self._order, self._precision)
        means = sums_of_rows(rows, weights, scaled, self._order, self._precision, self._pool)[: self.means.shape[1]]
        means /= means[0]
        scaled[:2] = 0.0
        leave_frame(means, scaled, self._order)
        return means

    def cumulants(self) -> Floats:
        """Give the flat series."""
        series = self.means[0].copy()
        turn_into_cumulants(series, self._dim, self._order, self._pool)
        leave_frame(series, self.frame, self._order)
        return series

    def weighting(self) -> tuple[float, float]:
        """Give the total weight, and the effective number of rows."""
        return float(self.weights[0]), float(1 / self.weights[2])
