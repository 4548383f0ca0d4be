"""Weighted moments that only ever take rows in, about an anchor that follows their mean.

`docs/accuracy.md` says why they need no guard.
"""

import numpy as np

from cumulant_workers.arrays import Floats, read_only
from cumulant_workers.kernels import accumulation
from cumulant_workers.pools import operations

from .backend import Backend, BackendArray, FlatSeries
from .running import no_shift_scale, scales_for, unscaled_where_safe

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

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self.shift_scale, self._means, self.weights = no_shift_scale(backend.dim), self._no_means(), np.zeros(3)

    @property
    def means(self) -> BackendArray:
        """The means, unless an update was cut off while it changed them."""
        if self._means is None:
            raise ValueError("an update was interrupted half-way, and this window keeps no rows to recover from")
        return self._means

    def _no_means(self) -> BackendArray:
        means = self._backend.zeros(2)
        self._backend.own(means)[0, 0] = 1.0
        return means

    def copy(self) -> "Accumulator":
        """Give an accumulator that goes on by itself. It must not be split."""
        twin = Accumulator(self._backend)
        twin.shift_scale, twin.weights = self.shift_scale.copy(), self.weights.copy()
        twin._means = self._backend.own(self.means).copy()
        return twin

    def add(self, rows: Floats, weights: Floats | None = None, halflives: float = 0.0) -> None:
        """Let the weights so far age, and take in rows. If their sums fail, nothing has changed."""
        total = float(len(rows) if weights is None else weights.sum())
        if total == 0:
            return
        shares = np.full(len(rows), 1 / total) if weights is None else weights / total
        backend, totals, shift_scale, means = self._backend, self.weights.copy(), self.shift_scale.copy(), self.means
        decay, concentration = accumulation.decay_over(halflives), float(np.square(shares).sum())
        kept, share = accumulation.add_weight(totals, *decay, total, concentration)
        if kept == 0:  # Start from a real row, so that a constant variable becomes exactly zero.
            shift_scale[0], shift_scale[1], means = rows[shares.argmax()], 0.0, self._no_means()
        for _ in range(accumulation.MOST_MOVES):
            mean, square, reach = accumulation.weighted_deviations(read_only(rows), shares, shift_scale, backend.order)
            old, diagonal = backend.marginals(means)
            offsets = kept * old[1 : 1 + backend.dim] + share * mean
            if not _is_far(offsets, kept * (old[diagonal[2]] if backend.order > 1 else 0.0), share * square):
                break
            means = self._shifted(means, offsets) if kept else means
            accumulation.move_shift(shift_scale, offsets)
        scaled = unscaled_where_safe(np.array([*shift_scale[:2], scales_for(reach)]), backend.order, backend.precision)
        sums = backend.sum_rows(rows, None if weights is None else shares / shares.max(), scaled)
        if means is self._means:
            self._means = None
        backend.each(operations.blend_in, means, sums, backend.own(sums)[0], scaled[2], kept, share)
        self.shift_scale, self._means, self.weights = shift_scale, means, totals

    def _shifted(self, means: BackendArray, offsets: Floats) -> BackendArray:
        """Take moments about another point, by way of the cumulants, of which only the first order depends on it."""
        cumulants = self._backend.series(means, no_shift_scale(len(offsets)))
        cumulants.head[1 : 1 + len(offsets)] -= offsets
        return self._backend.moments(cumulants)

    def cumulants(self) -> FlatSeries:
        """Give the series in the data's units."""
        return self._backend.series(self.means, self.shift_scale)

    def weighting(self) -> tuple[float, float]:
        """Give the total weight, and the effective number of rows."""
        return float(self.weights[0]), float(1 / self.weights[2])
