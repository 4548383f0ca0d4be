"""Compiled steps of a window's update that are too small to leave to NumPy.

`totals` is [high or low, position]: a window's sums in double-double, laid out as in `moment_sums`.
`accumulated_error` is laid out as the magnitudes at their end. It holds the magnitudes whose rounding errors have
stayed in the totals.
"""

import numpy as np

from ..arrays import Floats, Ints, read_only
from ..jit.compiling import compiled, compiled_inner, compiled_without_allocation
from ..jit.lanes import LANES, load, multiply_add, splat, store
from .double_double import plus
from .shards import Shard

# Odd constants with well-mixed bits, for the hash.
_MIX_POSITION = np.uint64(0x9E3779B97F4A7C15)
_MIX_BITS = np.uint64(0xD6E8FEB86659FD93)
# One compensated addition loses about 2^-105 of the total; this is that in units of a batch's rounding.
_COMPENSATED_ROUNDING = 1e-17


@compiled_without_allocation
def add_deviations(rows: Floats, shift: Floats, share: float, mean: Floats, reach: Floats) -> None:
    """Add `share` of each deviation from `shift` to `mean`, and raise `reach` to the largest. All are by variable."""
    for row in range(len(rows)):
        for j in range(len(shift)):
            deviation = rows[row, j] - shift[j]
            mean[j] += deviation * share
            reach[j] = max(reach[j], abs(deviation))


@compiled_without_allocation
def hash_of(sums: Floats) -> int:
    """Hash every bit, and its place. Each number is mixed by itself and then added, so that the loop vectorises."""
    bits = sums.view(np.uint64)
    place = np.uint64(0)
    digest = np.uint64(0)
    for i in range(len(bits)):
        mixed = (bits[i] + place) * _MIX_BITS
        digest += mixed ^ (mixed >> np.uint64(32))
        place += _MIX_POSITION
    return np.int64(digest * _MIX_BITS)  # type: ignore[return-value]


@compiled_without_allocation
def exchange_compensated(
    high: Floats, low: Floats, entering: Floats, leaving: Floats, accumulated_error: Floats
) -> None:
    """In one pass over the totals, subtract some sums and add others, with Kahan-style compensation.

    Either may be empty, and two such calls give the bits of one. What rounding remains goes to `accumulated_error`.
    """
    size = len(high) - len(accumulated_error)
    ragged = size - size % LANES
    for at in range(0, ragged, LANES):
        upper = load(high, at)
        lower = load(low, at)
        if len(leaving):
            upper, lower = plus(upper, lower, splat(-1.0) * load(leaving, at))
        if len(entering):
            upper, lower = plus(upper, lower, load(entering, at))
        store(high, at, upper)
        store(low, at, lower)
    # The rest of the series, and then the magnitudes.
    for sign, sums in ((-1.0, leaving), (1.0, entering)):
        for at in range(ragged, len(sums)):
            high[at], low[at] = plus(high[at], low[at], sign * sums[at])
            if at >= size:
                accumulated_error[at - size] += _COMPENSATED_ROUNDING * (abs(high[at]) + sums[at])


@compiled_inner
def _central_moment(sums: Floats, diagonal: Ints, j: int, k: int) -> float:
    """Give variable j's central moment of order k: the binomial expansion, by Horner's rule."""
    minus_mean = -sums[1 + j] / sums[0]
    moment = 0.0
    binomial = 1.0
    for r in range(k + 1):
        moment = moment * minus_mean + binomial * sums[diagonal[r, j]] / sums[0]
        binomial = binomial * (k - r) / (r + 1)
    return moment


@compiled
def error_growth(
    sums: Floats, accumulated_error: Floats, diagonal: Ints, limits: Floats, tiny: float, huge: float
) -> float:
    """Bound the factor by which rounding errors exceed those of freshly centred sums.

    This is the guard of `docs/methods/accuracy.md`.
    At order k, a variable's *reach* is the k-th root of its mean of |y|^k, the accumulated error included. Its
    *dispersion* is a lower bound on the same root of |y - mean|^k. The result is infinite unless reach + |mean| is at
    most `limits[k]` dispersions.

    `diagonal` is [order, variable], and locates each variable's own elements in `sums`. Magnitudes below `tiny` may
    have underflowed, and those above `huge` may have overflowed. Every comparison is written to fail on NaN.
    """
    order = len(diagonal) - 1
    dim = diagonal.shape[1]
    magnitudes = sums[len(sums) - len(accumulated_error) :]
    count = sums[0]
    growth = 1.0
    for j in range(dim):
        if magnitudes[j] == 0 and accumulated_error[j] == 0:  # Always equal to its shift: every sum is exactly zero.
            continue
        offset = abs(sums[1 + j] / count)
        dispersion = 0.0
        for k in range(1, order + 1):
            magnitude = magnitudes[k * dim + j]
            reach = ((magnitude + accumulated_error[k * dim + j]) / count + tiny) ** (1.0 / k)
            if k % 2 == 0:
                bound = max(0.0, _central_moment(sums, diagonal, j, k)) ** (1.0 / k)
            else:  # By Minkowski's inequality.
                bound = max(0.0, magnitude / count) ** (1.0 / k) - offset
            dispersion = max(dispersion, bound)  # The root rises with k, so a lower order's bound holds too.
            is_exempt = k == 1 and order > 1
            is_within_limit = reach + offset <= limits[k] * dispersion or is_exempt
            if not (magnitude <= huge and is_within_limit):
                return np.inf
            if k > 1:
                growth = max(growth, ((reach + offset) / dispersion) ** k)
    return growth


def slide_short(
    entering: Floats, leaving: Floats, shift_scale: Floats, shard: Shard, totals: Floats, accumulated_error: Floats
) -> Floats:
    """Add a few rows and subtract a few, in one pass over a shard's totals. Give the leaving rows' magnitudes.

    For so few rows the moment kernel would spend its time writing sums, which are then read only to be added.
    A batch's sums are the same bits whenever it is summed here, so it leaves exactly as it came.
    """
    rows = np.concatenate([entering, leaving])
    return _slide(read_only(rows), len(entering), shift_scale, totals, accumulated_error, *shard.staircase(1))


@compiled
def _magnitudes(rows: Floats, shift_scale: Floats, size: int) -> Floats:
    """Give the rows' table of magnitudes, flat, with `size` numbers."""
    dim = rows.shape[1]
    magnitudes = np.zeros(size)
    for row in range(len(rows)):
        for j in range(dim):
            deviation = (rows[row, j] - shift_scale[0, j]) - shift_scale[1, j]
            magnitudes[j] += deviation != 0.0
            power = 1.0
            for position in range(dim + j, size, dim):
                power *= abs(deviation * shift_scale[2, j])
                magnitudes[position] += power
    return magnitudes


@compiled
def _products(widened: Floats, factors: Ints) -> Floats:
    """Give [row, half]: each row's product over the variables that `factors` [half, place] lists."""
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
    """Do what `slide_short` does. The first `entering` rows enter, the rest leave, and a `Staircase` comes last.

    Gains and losses are summed apart, so that a batch's bits do not depend on the batch that it is exchanged for.
    """
    count, dim = rows.shape
    widened = np.ones((count, dim + 1))
    for row in range(count):
        for j in range(dim):
            widened[row, 1 + j] = ((rows[row, j] - shift_scale[0, j]) - shift_scale[1, j]) * shift_scale[2, j]
    lefts = _products(widened, left)
    rights = _products(widened, right)
    halves = len(right)
    high = totals[0]
    low = totals[1]
    factors = np.empty(count)
    for line in range(len(left)):
        first = steps[line, 0]
        origin = steps[line, 1]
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
    start = len(high) - len(accumulated_error)
    leaving_magnitudes = _magnitudes(rows[entering:], shift_scale, len(accumulated_error))
    entering_magnitudes = _magnitudes(rows[:entering], shift_scale, len(accumulated_error))
    exchange_compensated(high[start:], low[start:], entering_magnitudes, leaving_magnitudes, accumulated_error)
    return leaving_magnitudes
