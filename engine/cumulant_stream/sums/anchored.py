"""Running sums about an anchor, and the guard that says when they can no longer be trusted.

`docs/accuracy.md` derives the guard.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.moment_sums import sums_size
from cumulant_workers.kernels.packing import diagonal_positions, series_size
from cumulant_workers.kernels.running_sums import add_compensated, error_growth
from cumulant_workers.kernels.short_slide import slide_short
from cumulant_workers.kernels.tensor_passes import leave_frame
from cumulant_workers.pools.pool import Pool, worthwhile_parts
from cumulant_workers.pools.tasks import row_chunk_tasks

from .terms import turn_into_cumulants

# The relative error of a batch's sums, with a margin.
ROUNDING = {"double": 1e-14, "single": 5e-6}


class _Precision(NamedTuple):
    headroom: float  # The promised error over the rounding error of one batch's sums.
    tiny: float  # Mean powers below this may have lost digits to underflow.
    huge: float  # Sums of powers above this may have overflowed.


_PRECISIONS = {
    "double": _Precision(1e-9 / ROUNDING["double"], 1e-290, 1e280),
    "single": _Precision(1e-4 / ROUNDING["single"], 1e-36, 1e37),
}
# Freshly centred sums score 1, and no limit may be so close to that as to rebuild at every step.
_LOWEST_LIMIT = 1.5
# Adding up a worker's result costs about as much as this many of its rows.
_REDUCTION_ROWS = 16


@cache
def _limits(order: int, precision: str, strict: bool) -> Floats:
    limits = np.maximum(_PRECISIONS[precision].headroom ** (1 / np.arange(order + 1).clip(1)), _LOWEST_LIMIT)
    return np.sqrt(limits) if strict else limits


def longest_batch(pool: Pool) -> int:
    """Bound the rows summed at a time, and so the plain rounding, the copies and the wait for a stop."""
    return 32_768 * max(2, pool.size)


def sums_of_rows(rows: Floats, weights: Floats | None, frame: Floats, order: int, precision: str, pool: Pool) -> Floats:
    """Split a batch into a chunk for each worker that is worth one, and add up their sums."""
    size, least_rows = sums_size(rows.shape[1], order), _REDUCTION_ROWS if pool.min_work else 1
    parts = worthwhile_parts(len(rows) * size, min(pool.size, len(rows) // least_rows or 1), pool.min_work)
    sums = np.zeros(size)
    pool.run(row_chunk_tasks(rows, weights, frame, order, precision == "single", size, parts), sums)
    return sums


class AnchoredSums:
    """Compensated totals of batch sums in one frame.

    Attributes
    ----------
    frame
        The anchor, its remainder and the scale of each variable.
    totals
        The high and low parts of the sums; see `cumulant_workers.kernels.moment_sums` for their layout.
    wear
        The magnitudes of rows that have left, but whose rounding errors have not.
    """

    def __init__(self, frame: Floats, order: int, precision: str, pool: Pool) -> None:
        self.frame, self._order, self._precision, self._pool = frame, order, precision, pool
        self._dim = dim = frame.shape[1]
        self.size, self._series_size = sums_size(dim, order), series_size(dim, order)
        self.totals, self.wear = np.zeros((2, self.size)), np.zeros(self.size - self._series_size)
        self._diagonal = diagonal_positions(dim, order)

    def sum_rows(self, rows: Floats) -> Floats:
        """Compute a batch's sums on the workers."""
        return sums_of_rows(rows, None, self.frame, self._order, self._precision, self._pool)

    def add(self, sums: Floats) -> int:
        """Add a batch's sums, and return their hash."""
        return add_compensated(self.totals[0], self.totals[1], sums, 1.0, self.wear)

    def remove(self, sums: Floats, added_hash: int | None) -> None:
        """Take sums out. They leave no error behind if they are, bit for bit, sums that were added."""
        if add_compensated(self.totals[0], self.totals[1], sums, -1.0, self.wear) != added_hash:
            self.wear += sums[self._series_size :]

    def exchange_rows(self, entering: Floats, leaving: Floats, left_as_they_came: bool) -> None:
        """Add a few rows and take a few out, in one pass on the calling thread."""
        magnitudes = slide_short(entering, leaving, self.frame, self._order, self.totals, self.wear)
        if not left_as_they_came:
            self.wear += magnitudes

    def error_growth(self, strict: bool) -> float:
        """Bound the growth of rounding errors: infinite if it breaks the promise, or with `strict` comes near it."""
        _, tiny, huge = _PRECISIONS[self._precision]
        limits = _limits(self._order, self._precision, strict)
        return error_growth(self.totals[0], self.wear, self._diagonal, limits, tiny, huge)

    def series(self, as_cumulants: bool = True) -> Floats:
        """Give the flat series of cumulants, or of moments about the anchor, in the data's units."""
        series = self.totals[0, : self._series_size] / self.totals[0, 0]
        if as_cumulants:
            turn_into_cumulants(series, self._dim, self._order, self._pool)
        leave_frame(series, self.frame, self._order)
        return series
