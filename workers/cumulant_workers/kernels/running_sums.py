"""Compiled steps of a window's update that are too small to leave to NumPy."""

import numpy as np

from ..arrays import Floats, Ints, read_only
from ..jit.compiling import compiled
from ..jit.lanes import LANES, load, multiply_add, splat, store
from .double_double import plus
from .shards import Shard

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


def slide_short(
    entering: Floats, leaving: Floats, shift_scale: Floats, shard: Shard, totals: Floats, accumulated_error: Floats
) -> Floats:
    """Add the sums of `entering`, subtract those of `leaving`, and return the leaving magnitudes."""
    rows, plan = np.concatenate([entering, leaving]), shard.staircase(1)
    return _slide(read_only(rows), len(entering), shift_scale, totals, accumulated_error, *plan)


@compiled
def _magnitudes(rows: Floats, shift_scale: Floats, size: int) -> Floats:
    dim, magnitudes = rows.shape[1], np.zeros(size)
    for row in range(len(rows)):
        for j in range(dim):
            deviation, power = (rows[row, j] - shift_scale[0, j]) - shift_scale[1, j], 1.0
            magnitudes[j] += deviation != 0.0
            for position in range(dim + j, size, dim):
                power *= abs(deviation * shift_scale[2, j])
                magnitudes[position] += power
    return magnitudes


@compiled
def _products(widened: Floats, factors: Ints) -> Floats:
    products = np.ones((len(widened), len(factors)))
    for row in range(len(widened)):
        for half in range(len(factors)):
            for place in range(factors.shape[1]):
                products[row, half] *= widened[row, np.uint64(factors[half, place])]
    return products


@compiled
def _slide(
    rows: Floats,
    entering: int,
    shift_scale: Floats,
    totals: Floats,
    accumulated_error: Floats,
    left: Ints,
    right: Ints,
    steps: Ints,
) -> Floats:
    count, dim = rows.shape
    widened = np.ones((count, dim + 1))
    for row in range(count):
        for j in range(dim):
            widened[row, 1 + j] = ((rows[row, j] - shift_scale[0, j]) - shift_scale[1, j]) * shift_scale[2, j]
    lefts, rights, halves = _products(widened, left), _products(widened, right), len(right)
    high, low, factors = totals[0], totals[1], np.empty(count)
    for line in range(len(left)):
        first, origin = steps[line, 0], steps[line, 1]
        for row in range(count):
            factors[row] = lefts[row, line] if row < entering else -lefts[row, line]
        ragged = halves - (halves - first) % LANES
        for half in range(first, ragged, LANES):
            gained = lost = splat(0.0)
            for row in range(entering):
                gained = multiply_add(splat(factors[row]), load(rights, row * halves + half), gained)
            for row in range(entering, count):
                lost = multiply_add(splat(factors[np.uint64(row)]), load(rights, row * halves + half), lost)
            upper, lower = plus(load(high, origin + half), load(low, origin + half), lost)
            upper, lower = plus(upper, lower, gained)
            store(high, origin + half, upper)
            store(low, origin + half, lower)
        for half in range(ragged, halves):
            gain = loss = 0.0
            for row in range(entering):
                gain = multiply_add(factors[row], rights[row, half], gain)
            for row in range(entering, count):
                loss = multiply_add(factors[row], rights[row, half], loss)
            at = origin + half
            high[at], low[at] = plus(high[at], low[at], loss)
            high[at], low[at] = plus(high[at], low[at], gain)
    start, left_magnitudes = (
        len(high) - len(accumulated_error),
        _magnitudes(rows[entering:], shift_scale, len(accumulated_error)),
    )
    entered_magnitudes = _magnitudes(rows[:entering], shift_scale, len(accumulated_error))
    exchange_compensated(high[start:], low[start:], entered_magnitudes, left_magnitudes, accumulated_error)
    return left_magnitudes
