"""Compiled steps of a window's update that are too small to leave to NumPy."""

import numpy as np

from ..arrays import Floats, Ints
from ..jit.compiling import compiled
from ..jit.lanes import LANES, load, splat, store
from .double_double import plus

_MIX_POSITION, _MIX_BITS = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xD6E8FEB86659FD93)
# One compensated addition loses about 2^-105 of the total; this is that in units of a batch's rounding.
_COMPENSATED_ROUNDING = 1e-17


@compiled
def first_beyond(rows: Floats, limit: float) -> int:
    """Find the flat position of the first value that is NaN or larger than `limit`, or -1."""
    values = rows.reshape(-1)
    within = 0
    for i in range(len(values)):
        within += abs(values[i]) <= limit
    if within < len(values):
        for i in range(len(values)):
            if not abs(values[i]) <= limit:
                return i
    return -1


@compiled
def add_deviations(rows: Floats, shift: Floats, share: float, mean: Floats, reach: Floats) -> None:
    """Add `share` of each deviation from `shift` to `mean`, and raise `reach` to the largest."""
    for row in range(len(rows)):
        for j in range(len(shift)):
            deviation = rows[row, j] - shift[j]
            mean[j] += deviation * share
            reach[j] = max(reach[j], abs(deviation))


@compiled
def hash_of(sums: Floats) -> int:
    """Hash every bit, and its place."""
    bits, place, digest = sums.view(np.uint64), np.uint64(0), np.uint64(0)
    for i in range(len(bits)):
        mixed = (bits[i] + place) * _MIX_BITS
        digest, place = digest + (mixed ^ (mixed >> np.uint64(32))), place + _MIX_POSITION
    return np.int64(digest * _MIX_BITS)  # type: ignore[return-value]


@compiled
def exchange_compensated(
    high: Floats, low: Floats, entering: Floats, leaving: Floats, accumulated_error: Floats
) -> None:
    """In one pass over double-double totals, subtract some sums and add others, and note the rounding error.

    Either may be empty, and two such calls give the bits of one.
    """
    size = len(high) - len(accumulated_error)
    for at in range(0, size - size % LANES, LANES):
        upper, lower = load(high, at), load(low, at)
        if len(leaving):
            upper, lower = plus(upper, lower, splat(-1.0) * load(leaving, at))
        if len(entering):
            upper, lower = plus(upper, lower, load(entering, at))
        store(high, at, upper)
        store(low, at, lower)
    for sign, sums in ((-1.0, leaving), (1.0, entering)):
        for at in range(size - size % LANES, len(sums)):
            high[at], low[at] = plus(high[at], low[at], sign * sums[at])
            if at >= size:
                accumulated_error[at - size] += _COMPENSATED_ROUNDING * (abs(high[at]) + sums[at])


@compiled
def _central_moment(sums: Floats, diagonal: Ints, j: int, k: int) -> float:
    shift, moment, binomial = -sums[1 + j] / sums[0], 0.0, 1.0
    for r in range(k + 1):
        moment = moment * shift + binomial * sums[diagonal[r, j]] / sums[0]
        binomial = binomial * (k - r) / (r + 1)
    return moment


@compiled
def error_growth(
    sums: Floats, accumulated_error: Floats, diagonal: Ints, limits: Floats, tiny: float, huge: float
) -> float:
    """Bound the factor by which rounding errors exceed those of freshly centred sums.

    It is infinite unless each variable's reach from the anchor is at most `limits[k]` times its spread.
    Magnitudes below `tiny` may have underflowed, and those above `huge` may have overflowed.
    Every comparison fails on NaN.
    """
    order, dim = len(diagonal) - 1, diagonal.shape[1]
    magnitudes, count = sums[len(sums) - len(accumulated_error) :], sums[0]
    growth = 1.0
    for j in range(dim):
        if magnitudes[j] == 0 and accumulated_error[j] == 0:  # Never off its anchor: every sum is exactly zero.
            continue
        offset, spread = abs(sums[1 + j] / count), 0.0
        for k in range(1, order + 1):
            held = magnitudes[k * dim + j]
            reach = ((held + accumulated_error[k * dim + j]) / count + tiny) ** (1.0 / k)
            # Lower bounds on the k-th root of the mean of |y - mean|^k, which rises with k.
            if k % 2 == 0:
                spread = max(spread, max(0.0, _central_moment(sums, diagonal, j, k)) ** (1.0 / k))
            else:
                spread = max(spread, max(0.0, held / count) ** (1.0 / k) - offset)
            if not held <= huge or not (reach + offset <= limits[k] * spread or 1 == k < order):
                return np.inf
            if k > 1:
                growth = max(growth, ((reach + offset) / spread) ** k)
    return growth
