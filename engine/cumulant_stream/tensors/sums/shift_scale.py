"""Choosing the frame in which rows are summed; `cumulant_workers.kernels.moment_sums` defines one."""

from collections.abc import Callable, Iterable

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, read_only
from cumulant_workers.kernels.running_sums import add_deviations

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
