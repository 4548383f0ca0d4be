"""Weighted moments that only ever take rows in, about an anchor that follows their mean.

`docs/accuracy.md` says why they need no guard.
"""

import numpy as np

from cumulant_workers.arrays import Floats, read_only
from cumulant_workers.kernels import accumulation
from cumulant_workers.pools import operations

from .frame import scales_for, unit_frame, unscaled_where_safe
from .holder import FlatSeries, Held, Holder

# How much further than freshly centred sums the errors may grow: the anchor lies up to half a spread off the mean.
ERROR_GROWTH = 16


def _is_far(offsets: Floats, old_squares: Floats | float, new_squares: Floats) -> bool:
    with np.errstate(over="ignore", invalid="ignore"):  # Only at order 1 can values be so large.
        return bool((offsets * offsets > accumulation.FAR * (old_squares + new_squares)).any())


class Accumulator:
    """The means of products over weighted rows.

    Attributes
    ----------
    frame, weights
        See `cumulant_workers.kernels.accumulation`. The frame's scales are all 1.
    """

    def __init__(self, holder: Holder) -> None:
        self._holder = holder
        self.frame, self._means, self.weights = unit_frame(holder.dim), self._no_means(), np.zeros(3)

    @property
    def means(self) -> Held:
        """The means, unless an update was cut off while it changed them."""
        if self._means is None:
            raise ValueError("an update was interrupted half-way, and this window keeps no rows to recover from")
        return self._means

    def _no_means(self) -> Held:
        means = self._holder.zeros(2)
        self._holder.own(means)[0, 0] = 1.0
        return means

    def copy(self) -> "Accumulator":
        """Give an accumulator that goes on by itself. It must not be split."""
        twin = Accumulator(self._holder)
        twin.frame, twin.weights = self.frame.copy(), self.weights.copy()
        twin._means = self._holder.own(self.means).copy()
        return twin

    def add(self, rows: Floats, weights: Floats | None = None, halflives: float = 0.0) -> None:
        """Let the weights so far age, and take in rows. If their sums fail, nothing has changed."""
        total = float(len(rows) if weights is None else weights.sum())
        if total == 0:
            return
        shares = np.full(len(rows), 1 / total) if weights is None else weights / total
        holder, totals, frame, means = self._holder, self.weights.copy(), self.frame.copy(), self.means
        decay, concentration = accumulation.decay_over(halflives), float(np.square(shares).sum())
        kept, share = accumulation.add_weight(totals, *decay, total, concentration)
        if kept == 0:  # Start from a real row, so that a constant variable becomes exactly zero.
            frame[0], frame[1], means = rows[shares.argmax()], 0.0, self._no_means()
        for _ in range(accumulation.MOST_MOVES):
            mean, square, reach = accumulation.weighted_deviations(read_only(rows), shares, frame, holder.order)
            old, diagonal = holder.marginals(means)
            offsets = kept * old[1 : 1 + holder.dim] + share * mean
            if not _is_far(offsets, kept * (old[diagonal[2]] if holder.order > 1 else 0.0), share * square):
                break
            means = self._shifted(means, offsets) if kept else means
            accumulation.move_frame(frame, offsets)
        scaled = unscaled_where_safe(np.array([*frame[:2], scales_for(reach)]), holder.order, holder.precision)
        sums = holder.sum_rows(rows, None if weights is None else shares / shares.max(), scaled)
        if means is self._means:
            self._means = None
        holder.each(operations.blend_in, means, sums, holder.own(sums)[0], scaled[2], kept, share)
        self.frame, self._means, self.weights = frame, means, totals

    def _shifted(self, means: Held, offsets: Floats) -> Held:
        """Take moments about another point, by way of the cumulants, of which only the first order depends on it."""
        cumulants = self._holder.series(means, unit_frame(len(offsets)))
        cumulants.head[1 : 1 + len(offsets)] -= offsets
        return self._holder.moments(cumulants)

    def cumulants(self) -> FlatSeries:
        """Give the series in the data's units."""
        return self._holder.series(self.means, self.frame)

    def weighting(self) -> tuple[float, float]:
        """Give the total weight, and the effective number of rows."""
        return float(self.weights[0]), float(1 / self.weights[2])
