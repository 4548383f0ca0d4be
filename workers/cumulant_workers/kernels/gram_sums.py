"""Passes over a sample's rows and their Gram matrix, for the rows form. Rows are [row, variable]."""

import numpy as np

from ..arrays import Floats, Ints
from ..jit.compiling import compiled, compiled_without_allocation
from ..jit.lanes import LANES, lane, lane_sum, load, multiply_add, splat, store
from .double_double import plus, plus_product
from .tensor_passes import largest_magnitude

# Rows summed in one chain, which bounds the rounding error.
_CHAIN = 256


@compiled
def shift_and_scale_rows(rows: Floats, shift_scale: Floats) -> tuple[Floats, float]:
    """Give the scaled rows, and their largest absolute value."""
    scaled = np.empty(rows.shape)
    shifts = shift_scale[0]
    remainders = shift_scale[1]
    scales = shift_scale[2]
    for row in range(len(rows)):
        for j in range(rows.shape[1]):
            scaled[row, j] = ((rows[row, j] - shifts[j]) - remainders[j]) * scales[j]
    return scaled, largest_magnitude(scaled.reshape(-1))


@compiled_without_allocation
def set_crosses(matrix: Floats, slots: Ints, columns: Floats) -> None:
    """Put `columns` [row, slot] into the columns `slots` of a symmetric matrix, and into the same rows.

    There are two loops so that each writes along the matrix's rows.
    """
    for r in range(len(matrix)):
        for i in range(len(slots)):
            matrix[r, np.uint64(slots[i])] = columns[r, i]
    for i in range(len(slots)):
        for r in range(len(matrix)):
            matrix[np.uint64(slots[i]), r] = columns[r, i]


@compiled
def covariance_of(squares: Floats, mean: Floats, count: int) -> Floats:
    """Give the covariance of `count` rows from their mean and the sum of their outer products."""
    covariance = np.empty(squares.shape)
    per_row = 1.0 / count
    for j in range(len(mean)):
        for k in range(len(mean)):
            covariance[j, k] = squares[j, k] * per_row - mean[j] * mean[k]
    return covariance


@compiled
def eigenvalues_of(matrix: Floats) -> Floats:
    """Give a symmetric matrix's eigenvalues, rising. NumPy would hold the GIL for a side of up to 500."""
    return np.linalg.eigvalsh(matrix)  # type: ignore[return-value]


@compiled
def centred_power_sums(matrix: Floats, shifts: Floats, rank_one: Floats) -> Floats:
    """Sum the second, third and fourth powers of g[r, s] = matrix[r, s] - shifts[r] - shifts[s] - v[r] v[s].

    v is `rank_one`, and only the lower triangle is read. The result is [power - 2, row]. The squares' totals
    are those of each whole row, while the others only add up to the whole matrix's.
    """
    size = len(matrix)
    totals = np.zeros((3, size))
    for r in range(size):
        shift = splat(shifts[r])
        factor = splat(-rank_one[r])
        ragged = r - r % LANES
        second = third = fourth = splat(0.0)
        for s in range(0, ragged, LANES):
            shifted = load(matrix, r * size + s) - (shift + load(shifts, s))
            value = multiply_add(factor, load(rank_one, s), shifted)
            square = value * value
            store(totals, s, load(totals, s) + square)  # For the mirror image, which is in row s.
            second = second + square
            third = multiply_add(square, value, third)
            fourth = multiply_add(square, square, fourth)
        squares = lane_sum(second)
        cubes = 2 * lane_sum(third)
        fourths = 2 * lane_sum(fourth)
        for s in range(ragged, r + 1):
            entry = matrix[r, s] - (shifts[r] + shifts[s]) - rank_one[r] * rank_one[s]
            occurrences = 2 if s < r else 1
            totals[0, s] += entry**2
            squares += entry**2 if s < r else 0.0
            cubes += occurrences * entry**3
            fourths += occurrences * entry**4
        totals[0, r] += squares
        totals[1, r] = cubes
        totals[2, r] = fourths
    return totals


@compiled
def column_power_means(rows: Floats, shift_scale: Floats) -> Floats:
    """Give the means of the scaled variables' powers 2, 3 and 4, as [power - 2, variable]."""
    count, dim = rows.shape
    shifts = shift_scale[0]
    remainders = shift_scale[1]
    scales = shift_scale[2]
    totals = np.zeros((3, dim))
    chain = np.empty((3, dim))
    seconds = chain[0]
    thirds = chain[1]
    fourths = chain[2]
    for top in range(0, count, _CHAIN):
        chain[:] = 0.0
        for row in rows[top : top + _CHAIN]:
            for j in range(dim):
                value = ((row[j] - shifts[j]) - remainders[j]) * scales[j]
                square = value * value
                seconds[j] += square
                thirds[j] += square * value
                fourths[j] += square * square
        totals += chain
    return totals / count


@compiled
def precise_products(left: Floats, right: Floats) -> Floats:
    """Multiply ``left @ right.T`` in double-double. Each argument, and the result, is [high or low, row, column]."""
    length = left.shape[2]
    ragged = length - length % LANES
    result = np.empty((2, left.shape[1], right.shape[1]))
    # The flat offsets from a high part to its low part.
    left_low = left[0].size
    right_low = right[0].size
    for r in range(left.shape[1]):
        for s in range(right.shape[1]):
            highs = lows = splat(0.0)
            for at in range(0, ragged, LANES):
                first = r * length + at
                second = s * length + at
                highs, lows = plus_product(
                    highs,
                    lows,
                    load(left, first),
                    load(left, left_low + first),
                    load(right, second),
                    load(right, right_low + second),
                )
            high = low = 0.0
            if ragged:
                for i in range(LANES):
                    high, low = plus(high, low + lane(lows, i), lane(highs, i))
            for j in range(ragged, length):
                high, low = plus_product(high, low, left[0, r, j], left[1, r, j], right[0, s, j], right[1, s, j])
            result[0, r, s] = high
            result[1, r, s] = low
    return result


@compiled
def precise_power_sums(matrix: Floats) -> Floats:
    """Sum each row's powers 2, 3 and 4 in double-double.

    `matrix` is [high or low, row, column], and the result is [high or low, power - 2, row].
    """
    totals = np.zeros((2, 3, matrix.shape[1]))
    for r in range(matrix.shape[1]):
        for s in range(matrix.shape[2]):
            high = matrix[0, r, s]
            low = matrix[1, r, s]
            power_high = high
            power_low = low
            for k in range(3):
                power_high, power_low = plus_product(0.0, 0.0, power_high, power_low, high, low)
                totals[0, k, r], totals[1, k, r] = plus(totals[0, k, r], totals[1, k, r] + power_low, power_high)
    return totals
