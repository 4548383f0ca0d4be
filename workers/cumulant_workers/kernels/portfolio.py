"""One weighted sum of the variables, over many windows."""

import numpy as np

from ..arrays import Floats, Ints
from ..jit.compiling import compiled
from .double_double import plus_product

# Values that were computed, such as shares of a total, are off by a few of their last digits.
_ROUNDING_OF_VALUES = 4 * 2.0**-52
# A portfolio whose standard deviation is below this share of its parts' is a hedge.
_CANCELLING = 1e-3


@compiled
def is_rounding_noise(deviation: float, level: float, movement: float) -> bool:
    """Tell a portfolio that varies only because its parts were rounded, as when they sum to 1.

    `deviation` is its standard deviation. `level` and `movement` are the sizes of the weighted parts and of their
    changes, each summed over the parts.
    """
    return deviation <= _ROUNDING_OF_VALUES * level and deviation < _CANCELLING * movement


@compiled
def _is_noise_in(rows: Floats, weights: Floats, deviation: float) -> bool:
    """Apply `is_rounding_noise` to one window's rows, given its portfolio's standard deviation."""
    level = 0.0
    for j in range(len(weights)):
        level += abs(weights[j]) * max(abs(rows[0, j]), abs(rows[-1, j]))
    # Two rows may be unusually small, so they only rule out what is far above the noise.
    if level > 0 and deviation > 1e6 * _ROUNDING_OF_VALUES * level:
        return False
    level = movement = 0.0
    for row in range(len(rows)):
        for j in range(len(weights)):
            level += abs(weights[j] * rows[row, j])
            movement += abs(weights[j] * (rows[row, j] - rows[0, j]))
    return is_rounding_noise(deviation, level / len(rows), movement / len(rows))


@compiled
def portfolio_cumulants(rows: Floats, weights: Floats, starts: Ints, stops: Ints) -> Floats:
    """Give the cumulants of orders 1 to 4 of ``rows @ weights``, with a column for each window [start, stop).

    `rows` is [row, variable]. Each window takes two passes: for its mean, and for the central moments.
    Each row is weighted in double-double, which loses no more than centring the rows first would. Unlike that, it
    needs no centre, so a row is weighted once for all of its windows.
    """
    high = np.zeros(len(rows))
    low = np.zeros(len(rows))
    for row in range(len(rows)):
        for j in range(len(weights)):
            high[row], low[row] = plus_product(high[row], low[row], rows[row, j], 0.0, weights[j], 0.0)
    found = np.empty((4, len(starts)))
    for w in range(len(starts)):
        own_high = high[starts[w] : stops[w]]
        own_low = low[starts[w] : stops[w]]
        pivot = own_high[0]
        per_row = 1.0 / len(own_high)
        shift = second = third = fourth = 0.0
        for i in range(len(own_high)):
            shift += (own_high[i] - pivot) + (own_low[i] - own_low[0])
        shift *= per_row
        for i in range(len(own_high)):
            deviation = ((own_high[i] - pivot) + (own_low[i] - own_low[0])) - shift
            square = deviation * deviation
            part = square * per_row
            second += part
            third += part * deviation
            fourth += part * square
        if second > 0 and _is_noise_in(rows[starts[w] : stops[w]], weights, np.sqrt(second)):
            second = third = fourth = 0.0
        found[0, w] = pivot + (own_low[0] + shift)
        found[1, w] = second
        found[2, w] = third
        found[3, w] = fourth - 3 * second**2
    return found
