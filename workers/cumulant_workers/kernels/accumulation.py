"""Variables that have stopped varying, in windows whose weights fade.

What is left of such a variable's past is a weight w that keeps halving. Its variance falls as w, and its standardised
cumulant of order d grows as w^(1 - d/2), until one of them leaves the range of floats. It then counts as constant.
"""

import math

import numpy as np

from ..arrays import Floats, Ints
from ..jit.compiling import compiled
from .bundle import Outputs
from .double_double import plus
from .scan import empty_tray, form_products, measure_tray
from .sweep_plan import SweepPlan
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


# The anchor moves when the squared mean is above this share of the mean square: half a standard deviation away.
FAR = 0.2
# Each move gains 16 digits on the mean, so this many cross the whole range of floats.
MOST_MOVES = 40


@compiled
def decay_over(halflives: float) -> tuple[float, float]:
    """Give the shares of a weight that stay and that go, each to all its digits."""
    return 2.0**-halflives, -math.expm1(-math.log(2.0) * halflives)


@compiled
def add_weight(
    weights: Floats, staying: float, going: float, added: float, concentration: float
) -> tuple[float, float]:
    """Age the total and add rows to it. Give the shares that the old rows and the new ones then have."""
    old = weights[0] * staying
    if going < 0.5:
        weights[0], weights[1] = plus(weights[0], weights[1] * staying, added - weights[0] * going)
    else:
        weights[0], weights[1] = old + added, 0.0
    kept, share = old / weights[0], added / weights[0]
    weights[2] = weights[2] * kept * kept + concentration * share * share
    return kept, share


@compiled
def blend(means: Floats, new: Floats, kept: float, share: float) -> None:
    """Mix in new means. Either way, the rounding error is small beside what stays of the old ones and the new."""
    high, low = means[0], means[1]
    if share < 0.5:
        for i in range(len(high)):
            high[i], low[i] = plus(high[i], low[i], (new[i] - high[i]) * share)
    else:
        for i in range(len(high)):
            high[i], low[i] = high[i] * kept + new[i] * share, 0.0


@compiled
def weighted_deviations(rows: Floats, shares: Floats, shift_scale: Floats, order: int) -> Floats:
    """Give each variable's mean deviation from the anchor, its mean square, and the largest that a product meets."""
    found = np.zeros((3, rows.shape[1]))
    largest, share, root = shares.max(), -1.0, 0.0
    for row in range(len(rows)):
        if shares[row] != share:
            share, root = shares[row], (shares[row] / largest) ** (1.0 / max(4, order))
        for j in range(rows.shape[1]):
            deviation = (rows[row, j] - shift_scale[0, j]) - shift_scale[1, j]
            found[0, j] += deviation * share
            found[1, j] += deviation * share * deviation
            found[2, j] = max(found[2, j], abs(deviation) * root)
    return found


@compiled
def move_shift(shift_scale: Floats, offsets: Floats) -> None:
    """Move the anchor, in its two floats."""
    for j in range(len(offsets)):
        shift_scale[0, j], shift_scale[1, j] = plus(shift_scale[0, j], shift_scale[1, j], offsets[j])


@compiled
def _lower_terms(element: int, cumulants: Floats, moments: Floats, plan: SweepPlan) -> float:
    total = 0.0
    for term in range(plan.term_starts[element], plan.term_starts[element + 1]):
        total += cumulants[plan.term_factors[term, 0]] * moments[plan.term_factors[term, 1]] * plan.term_counts[term]
    return total


@compiled
def _shift_means(means: Floats, offsets: Floats, plan: SweepPlan, cumulants: Floats) -> None:
    """Take moments about another point, by way of the cumulants, of which only the first order depends on it."""
    moments = means[0]
    for element in range(1, len(moments)):
        cumulants[element] = moments[element] - _lower_terms(element, cumulants, moments, plan)
    for j in range(len(offsets)):
        cumulants[1 + j] -= offsets[j]
    for element in range(1, len(moments)):
        moments[element] = cumulants[element] + _lower_terms(element, cumulants, moments, plan)
    means[1, :] = 0.0


@compiled
def scan_accumulating(
    rows: Floats,
    ages: Floats,
    stops: Ints,
    state: tuple[Floats, Floats, Floats],
    plan: SweepPlan,
    diagonals: Ints,
    standardise: bool,
    out: Outputs,
    effective_rows: Floats,
) -> None:
    """Take rows into a frame, means and weights, each so many halflives after the last. Measure at each of `stops`."""
    (shift_scale, means, weights), dim, elements = state, rows.shape[1], len(plan.indices)
    tray, filled, window = empty_tray(dim, plan, standardise, out), 0, 0
    (moments, shifts, _), parents, lasts = tray, plan.parents, plan.lasts
    products, offsets, scratch = np.ones(elements), np.empty(dim), np.ones(elements)
    squares = diagonals[2].astype(np.uint64)
    age, staying, going = 0.0, 1.0, 0.0
    for row in range(len(rows)):
        if ages[row] != age:
            age = ages[row]
            staying, going = decay_over(age)
        kept, share = add_weight(weights, staying, going, 1.0, 1.0)
        if kept == 0:
            for j in range(dim):
                shift_scale[0, j], shift_scale[1, j] = rows[row, j], 0.0
            means[:, 1:] = 0.0
        for _ in range(MOST_MOVES):
            is_far = False
            for j in range(dim):
                deviation = (rows[row, j] - shift_scale[0, j]) - shift_scale[1, j]
                offsets[j] = mean = kept * means[0, 1 + j] + share * deviation
                is_far |= mean * mean > FAR * (kept * means[0, squares[j]] + share * deviation * deviation)
            if not is_far:
                break
            _shift_means(means, offsets, plan, scratch)
            move_shift(shift_scale, offsets)
        form_products(rows, row, shift_scale, parents, lasts, products)
        blend(means, products, kept, share)
        if window < len(stops) and stops[window] == row + 1:
            column = np.uint64(filled)
            for element in range(elements):
                moments[element, column] = means[0, element]
            if standardise:
                clear_faded(moments, filled, plan.indices, plan.order_starts, diagonals)
            for j in range(dim):
                shifts[0, j, column], shifts[1, j, column] = shift_scale[0, j], shift_scale[1, j]
            effective_rows[window] = 1.0 / weights[2]
            filled, window = filled + 1, window + 1
            if filled == moments.shape[1] or window == len(stops):
                measure_tray(tray, filled, plan, window - filled, out)
                filled = 0
