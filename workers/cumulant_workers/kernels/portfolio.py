"""One weighted sum of the variables, over many windows."""

import numpy as np

from ..arrays import Floats, Ints
from ..codegen.compiling import compiled


@compiled
def portfolio_cumulants(rows: Floats, weights: Floats, starts: Ints, stops: Ints) -> Floats:
    """Give the cumulants of orders 1 to 4 of ``rows @ weights``, with a column for each window [start, stop)."""
    values, found = np.zeros(len(rows)), np.empty((4, len(starts)))
    for row in range(len(rows)):  # A matrix product could round a row differently in another place.
        for j in range(len(weights)):
            values[row] += rows[row, j] * weights[j]
    for w in range(len(starts)):
        own, share = values[starts[w] : stops[w]], 1.0 / (stops[w] - starts[w])
        shift = second = third = fourth = 0.0
        for value in own:
            shift += value - own[0]
        shift *= share
        for value in own:
            deviation = (value - own[0]) - shift
            square = deviation * deviation
            part = square * share
            second, third, fourth = second + part, third + part * deviation, fourth + part * square
        found[0, w], found[1, w], found[2, w], found[3, w] = own[0] + shift, second, third, fourth - 3 * second**2
    return found
