"""A few rows in and a few rows out, in one pass over a window's totals.

For so few rows the moment kernel would spend its time writing sums, which are then read only to be added.
A batch's sums are the same bits whenever it is summed here, so it leaves exactly as it came.
"""

import numpy as np

from ..arrays import Floats, Ints, read_only
from ..jit.compiling import compiled
from ..jit.lanes import LANES, load, multiply_add, splat, store
from .double_double import plus
from .running_sums import exchange_compensated
from .shards import Shard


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
