"""Running sums of the products of shifted and scaled rows."""

from functools import cache
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats, Ints
from cumulant_workers.kernels.running_sums import error_growth
from cumulant_workers.kernels.shifts import Pieces, scale_only, shift_to_mean
from cumulant_workers.pools import operations
from cumulant_workers.small.limits import is_small_sample
from cumulant_workers.small.sample import sample_series

from ...copying import shallow_copy
from .backend import Backend, BackendArray, FlatSeries

# The relative error of a batch's sums, with a margin.
ROUNDING = {"double": 1e-14, "single": 5e-6}
# Stands for the sums of no rows.
NO_SUMS = np.empty(0)


class _Precision(NamedTuple):
    """The limits within which sums of one precision keep the promised accuracy."""

    headroom: float  # The promised error over the rounding error of one batch's sums.
    tiny: float  # Mean powers below this may have lost digits to underflow.
    huge: float  # Sums of powers above this may have overflowed.


_PRECISIONS = {
    "double": _Precision(1e-9 / ROUNDING["double"], 1e-290, 1e280),
    "single": _Precision(1e-4 / ROUNDING["single"], 1e-36, 1e37),
}
# Freshly centred sums have an error growth of 1. A limit too close to that would force a rebuild at every step.
_LOWEST_LIMIT = 1.5


def no_shift_scale(dim: int) -> Floats:
    """Give the shift and scale that change nothing."""
    return np.array([np.zeros(dim), np.zeros(dim), np.ones(dim)])


def unscaled_where_safe(shift_scale: Floats, order: int, precision: str) -> Floats:
    """Drop scales that float64 does not need. No bit of a result changes, and no pass is spent undoing them."""
    if precision == "double" and np.abs(np.log2(shift_scale[2])).max() * order < 200:
        shift_scale[2] = 1.0
    return shift_scale


@cache
def _growth_limits(order: int, precision: str, strict: bool) -> Floats:
    """Give the guard's limit for each order k from 0: the k-th root of the headroom."""
    orders = np.arange(order + 1).clip(1)
    limits = np.maximum(_PRECISIONS[precision].headroom ** (1 / orders), _LOWEST_LIMIT)
    return np.sqrt(limits) if strict else limits


def guarded_growth(sums: Floats, diagonal: Ints, accumulated_error: Floats, precision: str, strict: bool) -> float:
    """Do as `ShiftedSums.error_growth` does, from what `Backend.marginals` gives."""
    _, tiny, huge = _PRECISIONS[precision]
    limits = _growth_limits(len(diagonal) - 1, precision, strict)
    return error_growth(sums, accumulated_error, diagonal, limits, tiny, huge)


class ShiftedSums:
    """Double-double totals of the sums of batches, all with one shift and scale.

    Attributes
    ----------
    shift_scale
        Each variable's shift, its remainder and its scale.
    totals
        The high and low parts of the sums; see `cumulant_workers.kernels.moment_sums` for their layout.
    accumulated_error
        The magnitudes of rows that have left, but whose rounding errors remain in the totals.
    """

    def __init__(self, shift_scale: Floats, backend: Backend) -> None:
        self.shift_scale = shift_scale
        self._backend = backend
        self.totals = backend.zeros(2, backend.magnitudes)
        self.accumulated_error = np.zeros(backend.magnitudes)

    def with_totals(self, totals: BackendArray, accumulated_error: Floats) -> "ShiftedSums":
        """Give other totals with the same shift and scale."""
        other = shallow_copy(self)
        other.totals = totals
        other.accumulated_error = accumulated_error
        return other

    def sum_rows(self, rows: Floats) -> BackendArray:
        """Compute a batch's sums on the workers."""
        return self._backend.sum_rows(rows, None, self.shift_scale)

    def hash_of(self, sums: BackendArray) -> int:
        """Hash a batch's sums, to tell when it leaves whether they were computed again to the same bits."""
        total = sum(part for (part,) in self._backend.each(operations.hash_sums, sums))
        return int((total + 2**63) % 2**64 - 2**63)  # Wrapped into the range of int64.

    def exchange_sums(
        self, entering: BackendArray, leaving: BackendArray = NO_SUMS, left_as_they_came: bool = True
    ) -> None:
        """Add one batch's sums and subtract another's, in one pass.

        `left_as_they_came` says that the leaving sums are the very bits that were added, so no error stays behind.
        """
        self._backend.each(operations.exchange_sums, self.totals, entering, leaving, self.accumulated_error)
        if not left_as_they_came:
            magnitudes = self._backend.own(leaving)[-len(self.accumulated_error) :]
            self.accumulated_error += magnitudes

    def exchange_rows(self, entering: Floats, leaving: Floats, left_as_they_came: bool) -> None:
        """Add a few rows and subtract a few, in one pass. `left_as_they_came` says that those were added this way."""
        leaves_error = not left_as_they_came
        self._backend.each(
            operations.exchange_rows,
            self.totals,
            entering,
            leaving,
            self.shift_scale,
            self.accumulated_error,
            leaves_error,
        )

    def error_growth(self, strict: bool) -> float:
        """Bound the factor by which rounding errors exceed those of freshly centred sums.

        It is infinite if the promised accuracy may be lost, or with `strict` if that is near.
        """
        sums, diagonal = self._backend.marginals(self.totals)
        return guarded_growth(sums, diagonal, self.accumulated_error, self._backend.precision, strict)

    def series(self, as_cumulants: bool = True) -> FlatSeries:
        """Give the cumulants, or the moments about the shift, in the data's units."""
        return self._backend.series(self.totals, self.shift_scale, as_cumulants)


def flat_series(pieces: Pieces, count: int, raw: bool, backend: Backend) -> Floats:
    """Give the cumulants, or the `raw` moments, of `count` rows as a flat series."""
    if backend.pool.leaves_small_work and is_small_sample(count, backend.dim, backend.order):
        return sample_series(np.concatenate(list(pieces())), backend.order, raw)
    shift_scale = scale_only(pieces, count, backend.dim) if raw else shift_to_mean(pieces, count)
    sums = ShiftedSums(unscaled_where_safe(shift_scale, backend.order, backend.precision), backend)
    for rows in pieces():
        sums.exchange_sums(sums.sum_rows(rows))
    return backend.gathered(sums.series(as_cumulants=not raw))
