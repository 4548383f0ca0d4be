"""Running sums about an anchor, and the guard that says when they can no longer be trusted.

`docs/accuracy.md` derives the guard.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.running_sums import error_growth
from cumulant_workers.pools import operations

from .holder import FlatSeries, Held, Holder

# The relative error of a batch's sums, with a margin.
ROUNDING = {"double": 1e-14, "single": 5e-6}
NO_SUMS = np.empty(0)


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


@cache
def _limits(order: int, precision: str, strict: bool) -> Floats:
    limits = np.maximum(_PRECISIONS[precision].headroom ** (1 / np.arange(order + 1).clip(1)), _LOWEST_LIMIT)
    return np.sqrt(limits) if strict else limits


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

    def __init__(self, frame: Floats, holder: Holder) -> None:
        self.frame, self._holder = frame, holder
        self.totals, self.wear = holder.zeros(2, holder.magnitudes), np.zeros(holder.magnitudes)

    def sum_rows(self, rows: Floats) -> Held:
        """Compute a batch's sums on the workers."""
        return self._holder.sum_rows(rows, None, self.frame)

    def hash_of(self, sums: Held) -> int:
        """Hash a batch's sums, to tell later whether the same bits leave."""
        return int((sum(part for (part,) in self._holder.each(operations.hash_sums, sums)) + 2**63) % 2**64 - 2**63)

    def exchange_sums(self, entering: Held, leaving: Held = NO_SUMS, left_as_they_came: bool = True) -> None:
        """Add a batch's sums and take another's out, in one pass. The same bits leave no error behind."""
        self._holder.each(operations.exchange_sums, self.totals, entering, leaving, self.wear)
        if not left_as_they_came:
            self.wear += self._holder.own(leaving)[-len(self.wear) :]

    def exchange_rows(self, entering: Floats, leaving: Floats, left_as_they_came: bool) -> None:
        """Add a few rows and take a few out, in one pass."""
        worn = not left_as_they_came
        self._holder.each(operations.exchange_rows, self.totals, entering, leaving, self.frame, self.wear, worn)

    def error_growth(self, strict: bool) -> float:
        """Bound the growth of rounding errors: infinite if it breaks the promise, or with `strict` comes near it."""
        order, precision = self._holder.order, self._holder.precision
        (sums, diagonal), (_, tiny, huge) = self._holder.marginals(self.totals), _PRECISIONS[precision]
        return error_growth(sums, self.wear, diagonal, _limits(order, precision, strict), tiny, huge)

    def series(self, as_cumulants: bool = True) -> FlatSeries:
        """Give the cumulants, or the moments about the anchor, in the data's units."""
        return self._holder.series(self.totals, self.frame, as_cumulants)
