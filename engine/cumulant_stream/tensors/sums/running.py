"""Choosing the frame in which rows are summed; `cumulant_workers.kernels.moment_sums` defines one."""

from collections.abc import Callable, Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, read_only
from cumulant_workers.kernels.running_sums import add_deviations, error_growth
from cumulant_workers.pools import operations

from .backend import Backend, BackendArray, FlatSeries

Pieces = Callable[[], Iterable[Floats]]


def scales_for(reach: Floats) -> Floats:
    """Give the powers of two that bring such deviations below 1."""
    return np.asarray(np.ldexp(1.0, np.minimum(-np.frexp(reach)[1], 1000)))


def _frame_at(shift: Floats, pieces: Pieces, count: int) -> Floats:
    """Give the anchor, the mean deviation from it, and the scales."""
    mean, reach = np.zeros((2, len(shift)))
    for rows in pieces():
        add_deviations(read_only(rows), shift, 1 / count, mean, reach)
    return np.array([shift, mean, scales_for(reach)])


def shift_to_mean(pieces: Pieces, count: int) -> Floats:
    """Anchor a frame at the mean of `count` rows, which `pieces` yields anew at each call.

    The remainder holds what the anchor cannot, so data a few ulp apart are centred too. The first
    deviations are taken from a real row, so a constant column becomes exactly zero.
    """
    first_row, offset, _ = _frame_at(next(iter(pieces()))[0].copy(), pieces, count)
    return _frame_at(first_row + offset, pieces, count)


def scale_only(pieces: Pieces, count: int, dim: int) -> Floats:
    """Make a frame that only scales, for raw moments."""
    shift_scale = _frame_at(np.zeros(dim), pieces, count)
    shift_scale[1] = 0.0
    return shift_scale


def no_shift_scale(dim: int) -> Floats:
    """Make the frame that changes nothing."""
    return np.array([np.zeros(dim), np.zeros(dim), np.ones(dim)])


def unscaled_where_safe(shift_scale: Floats, order: int, precision: str) -> Floats:
    """Drop scales that float64 does not need. No bit of a result changes, and no pass is spent undoing them."""
    if precision == "double" and np.abs(np.log2(shift_scale[2])).max() * order < 200:
        shift_scale[2] = 1.0
    return shift_scale


def common_scale(shift_scale: Floats, varying: AnyArray) -> float:
    """Give one scale for all variables: that of the widest among those that vary."""
    return float(shift_scale[2, varying].min()) if varying.any() else 1.0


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


class ShiftedSums:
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

    def __init__(self, shift_scale: Floats, backend: Backend) -> None:
        self.shift_scale, self._backend = shift_scale, backend
        self.totals, self.accumulated_error = backend.zeros(2, backend.magnitudes), np.zeros(backend.magnitudes)

    def sum_rows(self, rows: Floats) -> BackendArray:
        """Compute a batch's sums on the workers."""
        return self._backend.sum_rows(rows, None, self.shift_scale)

    def hash_of(self, sums: BackendArray) -> int:
        """Hash a batch's sums, to tell later whether the same bits leave."""
        return int((sum(part for (part,) in self._backend.each(operations.hash_sums, sums)) + 2**63) % 2**64 - 2**63)

    def exchange_sums(
        self, entering: BackendArray, leaving: BackendArray = NO_SUMS, left_as_they_came: bool = True
    ) -> None:
        """Add a batch's sums and take another's out, in one pass. The same bits leave no error behind."""
        self._backend.each(operations.exchange_sums, self.totals, entering, leaving, self.accumulated_error)
        if not left_as_they_came:
            self.accumulated_error += self._backend.own(leaving)[-len(self.accumulated_error) :]

    def exchange_rows(self, entering: Floats, leaving: Floats, left_as_they_came: bool) -> None:
        """Add a few rows and take a few out, in one pass."""
        worn = not left_as_they_came
        self._backend.each(
            operations.exchange_rows, self.totals, entering, leaving, self.shift_scale, self.accumulated_error, worn
        )

    def error_growth(self, strict: bool) -> float:
        """Bound the growth of rounding errors: infinite if it breaks the promise, or with `strict` comes near it."""
        order, precision = self._backend.order, self._backend.precision
        (sums, diagonal), (_, tiny, huge) = self._backend.marginals(self.totals), _PRECISIONS[precision]
        return error_growth(sums, self.accumulated_error, diagonal, _limits(order, precision, strict), tiny, huge)

    def series(self, as_cumulants: bool = True) -> FlatSeries:
        """Give the cumulants, or the moments about the anchor, in the data's units."""
        return self._backend.series(self.totals, self.shift_scale, as_cumulants)


def flat_series(pieces: Pieces, count: int, raw: bool, backend: Backend) -> Floats:
    """Give the cumulants, or the `raw` moments, of the `count` rows that `pieces` yields anew at each call."""
    shift_scale = scale_only(pieces, count, backend.dim) if raw else shift_to_mean(pieces, count)
    sums = ShiftedSums(unscaled_where_safe(shift_scale, backend.order, backend.precision), backend)
    for rows in pieces():
        sums.exchange_sums(sums.sum_rows(rows))
    return backend.gathered(sums.series(as_cumulants=not raw))
