"""Compiled steps of a window's update that are too small to leave to NumPy."""

import numpy as np

from ..arrays import Floats, Ints
from ..codegen.compiling import compiled
from .two_floats import plus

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
def add_deviations(rows: Floats, anchor: Floats, share: float, mean: Floats, reach: Floats) -> None:
    """Add `share` of each deviation from `anchor` to `mean`, and raise `reach` to the largest."""
    for row in range(len(rows)):
        for j in range(len(anchor)):
            deviation = rows[row, j] - anchor[j]
            mean[j] += deviation * share
            reach[j] = max(reach[j], abs(deviation))


@compiled
def add_compensated(high: Floats, low: Floats, sums: Floats, sign: float, wear: Floats) -> int:
    """Add `sums` to totals in two floats, note the rounding in `wear`, and return a hash of `sums`."""
    for i in range(len(sums)):
        high[i], low[i] = plus(high[i], low[i], sign * sums[i])
    first_magnitude = len(sums) - len(wear)
    for i in range(len(wear)):
        wear[i] += _COMPENSATED_ROUNDING * (abs(high[first_magnitude + i]) + sums[first_magnitude + i])
    bits = sums.view(np.uint64)
    digest = np.uint64(0)
    for i in range(len(bits)):
        mixed = (bits[i] + np.uint64(i) * _MIX_POSITION) * _MIX_BITS
        digest += (mixed ^ (mixed >> np.uint64(32))) * _MIX_BITS
    return np.int64(digest)  # type: ignore[return-value]


@compiled
def _central_moment(sums: Floats, diagonal: Ints, j: int, k: int) -> float:
    shift, moment, binomial = -sums[1 + j] / sums[0], 0.0, 1.0
    for r in range(k + 1):
        moment = moment * shift + binomial * sums[diagonal[r, j]] / sums[0]
        binomial = binomial * (k - r) / (r + 1)
    return moment


@compiled
def error_growth(sums: Floats, wear: Floats, diagonal: Ints, limits: Floats, tiny: float, huge: float) -> float:
    """Bound the factor by which rounding errors exceed those of freshly centred sums.

    It is infinite unless each variable's reach from the anchor is at most `limits[k]` times its spread.
    Magnitudes below `tiny` may have underflowed, and those above `huge` may have overflowed.
    Every comparison fails on NaN.
    """
    order, dim = len(diagonal) - 1, diagonal.shape[1]
    magnitudes, count = sums[len(sums) - len(wear) :], sums[0]
    growth = 1.0
    for j in range(dim):
        if magnitudes[j] == 0 and wear[j] == 0:  # Never off its anchor: every sum is exactly zero.
            continue
        offset, spread = abs(sums[1 + j] / count), 0.0
        for k in range(1, order + 1):
            held = magnitudes[k * dim + j]
            reach = ((held + wear[k * dim + j]) / count + tiny) ** (1.0 / k)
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
