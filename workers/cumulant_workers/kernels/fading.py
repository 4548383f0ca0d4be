"""Variables that have stopped varying, in windows whose weights fade.

What is left of such a variable's past is a weight w that keeps halving. Its variance falls as w, and its standardised
cumulant of order d grows as w^(1 - d/2), until one of them leaves the range of floats. It then counts as constant.
"""

import numpy as np

from ..arrays import Floats, Ints
from ..jit.compiling import compiled
from .tensor_passes import SMALLEST_SCALE

# The highest cumulant's own spread is this many times the standard deviation only if w is tiny.
_FAR_TAILS = 30.0
# Below this, the highest cumulant may have underflowed, and can no longer show that.
_VANISHING_VARIANCE = 1e-270


@compiled
def has_faded(variance: float, highest: float, order: int) -> bool:
    """Tell such a variable, by its own highest cumulant or moment, from one whose values are only small."""
    if not variance > 0:
        return False
    squared_tails = abs(highest) ** (2 / order) / variance
    if squared_tails**order > 1 / SMALLEST_SCALE:
        return True
    underflows = variance <= 2 * SMALLEST_SCALE ** (2 / order)
    return underflows and (squared_tails > _FAR_TAILS**2 or variance < _VANISHING_VARIANCE)


@compiled
def faded_variables(variances: Floats, highest: Floats, order: int) -> Ints:
    """List the variables for which `has_faded` holds."""
    found = np.empty(len(variances), np.int64)
    count = 0
    for j in range(len(variances)):
        if has_faded(variances[j], highest[j], order):
            found[count] = j
            count += 1
    return found[:count]


@compiled
def clear_faded(moments: Floats, column: int, indices: Ints, order_starts: Ints, diagonals: Ints) -> None:
    """Make faded variables constant in one window's moments about its anchor, which are a column of `moments`.

    `indices` and `order_starts` are those of a `SweepPlan`. `diagonals` has each variable's own element, by order.
    """
    order = indices.shape[1]
    for j in range(diagonals.shape[1]):
        variance = moments[diagonals[2, j], column] - moments[diagonals[1, j], column] ** 2
        highest = moments[diagonals[order, j], column]
        # Moments of ordinary size are passed over, as the powers would cost more than the window does.
        is_ordinary = variance > 1e-20 and abs(highest) < 1e20
        if is_ordinary or not has_faded(variance, highest, order):
            continue
        for k in range(1, order + 1):
            for element in range(order_starts[k], order_starts[k + 1]):
                for place in range(k):
                    if indices[element, place] == j:
                        moments[element, column] = 0.0
