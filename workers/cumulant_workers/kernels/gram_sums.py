"""Passes over a sample's rows and their Gram matrix, for the rows form."""

import numpy as np

from ..arrays import Floats, Ints
from ..jit.compiling import compiled
from ..jit.lanes import LANES, lane, lane_sum, load, multiply_add, splat, store
from .double_double import plus, plus_product
from .tensor_passes import largest_magnitude


@compiled
def shift_and_scale_rows(rows: Floats, shift_scale: Floats) -> tuple[Floats, float]:
    """Move rows into a frame, and give their largest magnitude there."""
    framed, shifts, remainders, scales = np.empty(rows.shape), shift_scale[0], shift_scale[1], shift_scale[2]
    for row in range(len(rows)):
        for j in range(rows.shape[1]):
            framed[row, j] = ((rows[row, j] - shifts[j]) - remainders[j]) * scales[j]
    return framed, largest_magnitude(framed.reshape(-1))


@compiled
def set_crosses(matrix: Floats, slots: Ints, columns: Floats) -> None:
    """Put `columns` into these columns of a symmetric matrix, and into these rows."""
    for r in range(len(matrix)):
        for i in range(len(slots)):
            matrix[r, np.uint64(slots[i])] = columns[r, i]
    for i in range(len(slots)):
        for r in range(len(matrix)):
            matrix[np.uint64(slots[i]), r] = columns[r, i]


@compiled
def covariance_of(squares: Floats, mean: Floats, count: int) -> Floats:
    """Centre the sum of some rows' outer products."""
    covariance, share = np.empty(squares.shape), 1.0 / count
    for j in range(len(mean)):
        for k in range(len(mean)):
            covariance[j, k] = squares[j, k] * share - mean[j] * mean[k]
    return covariance


@compiled
def centred_power_sums(matrix: Floats, shifts: Floats, rank_one: Floats) -> Floats:
    """Sum the second, third and fourth powers of g[r, s] = matrix[r, s] - shifts[r] - shifts[s] - v[r] v[s].

    v is `rank_one`, and only the lower triangle is read. Each power has a total for each row: the squares'
    are those of the whole row, while the others only add up to the whole matrix's.
    """
    size = len(matrix)
    totals = np.zeros((3, size))
    for r in range(size):
        shift, factor, ragged = splat(shifts[r]), splat(-rank_one[r]), r - r % LANES
        second = third = fourth = splat(0.0)
        for s in range(0, ragged, LANES):
            value = multiply_add(factor, load(rank_one, s), load(matrix, r * size + s) - (shift + load(shifts, s)))
            square = value * value
            store(totals, s, load(totals, s) + square)
            second, third, fourth = (
                second + square,
                multiply_add(square, value, third),
                multiply_add(square, square, fourth),
            )
        squares, cubes, fourths = lane_sum(second), 2 * lane_sum(third), 2 * lane_sum(fourth)
        for s in range(ragged, r + 1):
            entry, occurrences = matrix[r, s] - (shifts[r] + shifts[s]) - rank_one[r] * rank_one[s], 1 + (s < r)
            totals[0, s] += entry**2
            squares += entry**2 if s < r else 0.0
            cubes, fourths = cubes + occurrences * entry**3, fourths + occurrences * entry**4
        totals[0, r] += squares
        totals[1, r], totals[2, r] = cubes, fourths
    return totals


@compiled
def column_power_means(rows: Floats, shift_scale: Floats) -> Floats:
    """Give the mean of each framed variable's powers 2, 3 and 4."""
    count, dim = rows.shape
    means, chain = np.zeros((3, dim)), np.empty((3, dim))
    shifts, remainders, scales, seconds, thirds, fourths = (
        shift_scale[0],
        shift_scale[1],
        shift_scale[2],
        chain[0],
        chain[1],
        chain[2],
    )
    for top in range(0, count, 256):
        chain[:] = 0.0
        for row in rows[top : top + 256]:
            for j in range(dim):
                value = ((row[j] - shifts[j]) - remainders[j]) * scales[j]
                seconds[j] += value * value
                thirds[j] += value * value * value
                fourths[j] += (value * value) * (value * value)
        means += chain
    return means / count


@compiled
def precise_products(left: Floats, right: Floats) -> Floats:
    """Multiply ``left @ right.T`` in two floats. Each argument, and the result, is a high and a low matrix."""
    length = left.shape[2]
    result, ragged = np.empty((2, left.shape[1], right.shape[1])), length - length % LANES
    left_low, right_low = left[0].size, right[0].size
    for r in range(left.shape[1]):
        for s in range(right.shape[1]):
            highs = lows = splat(0.0)
            for at in range(0, ragged, LANES):
                first, second = r * length + at, s * length + at
                highs, lows = plus_product(
                    highs,
                    lows,
                    load(left, first),
                    load(left, left_low + first),
                    load(right, second),
                    load(right, right_low + second),
                )
            high = low = 0.0
            for i in range(LANES if ragged else 0):
                high, low = plus(high, low + lane(lows, i), lane(highs, i))
            for j in range(ragged, length):
                high, low = plus_product(high, low, left[0, r, j], left[1, r, j], right[0, s, j], right[1, s, j])
            result[0, r, s], result[1, r, s] = high, low
    return result


@compiled
def precise_power_sums(matrix: Floats) -> Floats:
    """Sum each row's powers 2, 3 and 4 in two floats; give [high or low, power - 2, row]."""
    totals = np.zeros((2, 3, matrix.shape[1]))
    for r in range(matrix.shape[1]):
        for s in range(matrix.shape[2]):
            high, low = power_high, power_low = matrix[0, r, s], matrix[1, r, s]
            for k in range(3):
                power_high, power_low = plus_product(0.0, 0.0, power_high, power_low, high, low)
                totals[0, k, r], totals[1, k, r] = plus(totals[0, k, r], totals[1, k, r] + power_low, power_high)
    return totals
