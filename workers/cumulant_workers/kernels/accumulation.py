"""Weighted means of products that only ever take rows in: expanding and exponential windows, and row weights.

`means` is [high or low, element]: the moments about a shift, in double-double. `weights` has three numbers: the total
weight in double-double, and then the sum of the rows' squared shares of it, which is one over the effective rows.

A variable that has stopped varying *fades*. What is left of its past is a weight w that keeps halving. Its variance
falls as w, and its standardised cumulant of order d grows as w^(1 - d/2), until one of them leaves the range of floats.
It then counts as constant.
"""

import math
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..jit.compiling import compiled, compiled_inner, compiled_without_allocation
from .bundle import Outputs
from .double_double import plus
from .scan import Tray, form_products, measure_tray
from .sweep_plan import SweepPlan
from .underflow import SMALLEST_SCALE, smallest_variance

# The shift moves when the squared mean is above this share of the mean square: half a standard deviation away.
FAR = 0.2
# Each move gains 16 digits on the mean, so this many cross the whole range of floats.
MOST_MOVES = 40
# The d-th root of the highest cumulant is this many standard deviations only if w is tiny.
_FAR_TAILS = 30.0
# Below this, the highest cumulant may have underflowed, and can no longer show that.
_VANISHING_VARIANCE = 1e-270


@compiled_inner
def has_faded(variance: Any, highest: Any, order: int) -> Any:
    """Tell a faded variable, by its own highest cumulant or moment, from one whose values are only small.

    From Python, it takes arrays of them.
    """
    squared_tails = np.abs(highest) ** (2 / order) / variance
    overflows = squared_tails**order > 1 / SMALLEST_SCALE
    underflows = variance <= 2 * smallest_variance(order)
    is_all_tails = (squared_tails > _FAR_TAILS**2) | (variance < _VANISHING_VARIANCE)
    return (variance > 0) & (overflows | (underflows & is_all_tails))


@compiled_inner
def clear_faded(moments: Floats, column: int, indices: Ints, order_starts: Ints, diagonals: Ints) -> None:
    """Make faded variables constant in one column of `moments`, which is [element, window], about the shifts.

    `indices` and `order_starts` are those of a `SweepPlan`, and `diagonals` is `diagonal_positions`.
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


@compiled_without_allocation
def decay_over(halflives: float) -> tuple[float, float]:
    """Give the shares of a weight that stay and that go. Neither is 1 less the other, which would lose digits."""
    staying = 2.0**-halflives
    going = -math.expm1(-math.log(2.0) * halflives)
    return staying, going


@compiled_without_allocation
def add_weight(
    weights: Floats, staying: float, going: float, added: float, concentration: float
) -> tuple[float, float]:
    """Decay the total weight and add that of new rows. Give the shares that the old rows and the new ones then have.

    `concentration` is the sum of the new rows' squared shares of `added`.
    """
    old = weights[0] * staying
    if going < 0.5:
        weights[0], weights[1] = plus(weights[0], weights[1] * staying, added - weights[0] * going)
    else:
        weights[0] = old + added
        weights[1] = 0.0
    kept = old / weights[0]
    share = added / weights[0]
    weights[2] = weights[2] * kept * kept + concentration * share * share
    return kept, share


@compiled_without_allocation
def blend(means: Floats, new: Floats, kept: float, share: float) -> None:
    """Replace `means` by ``kept * means + share * new``, where the two shares sum to 1.

    A small share is a compensated correction. A large one is mixed in directly, as a correction would cancel.
    """
    high = means[0]
    low = means[1]
    if share < 0.5:
        for i in range(len(high)):
            high[i], low[i] = plus(high[i], low[i], (new[i] - high[i]) * share)
    else:
        for i in range(len(high)):
            high[i] = high[i] * kept + new[i] * share
            low[i] = 0.0


@compiled
def weighted_deviations(rows: Floats, shares: Floats, shift_scale: Floats, order: int) -> Floats:
    """Give [3, variable]: the mean deviation from the shift, the mean square, and the largest factor of any product.

    `shares` are the rows' weights, which sum to 1. In the moment kernel, each factor carries a root of its weight.
    """
    found = np.zeros((3, rows.shape[1]))
    largest = shares.max()
    share = -1.0
    root = 0.0
    for row in range(len(rows)):
        if shares[row] != share:  # Powers are slow, and weights are often equal.
            share = shares[row]
            root = (share / largest) ** (1.0 / max(4, order))
        for j in range(rows.shape[1]):
            deviation = (rows[row, j] - shift_scale[0, j]) - shift_scale[1, j]
            found[0, j] += deviation * share
            found[1, j] += deviation * share * deviation
            found[2, j] = max(found[2, j], abs(deviation) * root)
    return found


@compiled_without_allocation
def move_shift(shift_scale: Floats, offsets: Floats) -> None:
    """Add an offset to each variable's shift, in double-double."""
    for j in range(len(offsets)):
        shift_scale[0, j], shift_scale[1, j] = plus(shift_scale[0, j], shift_scale[1, j], offsets[j])


@compiled_inner
def _lower_terms(element: int, cumulants: Floats, moments: Floats, plan: SweepPlan) -> float:
    """Give an element's moment less its cumulant, from the lower orders of both series."""
    total = 0.0
    for term in range(plan.term_starts[element], plan.term_starts[element + 1]):
        total += cumulants[plan.term_factors[term, 0]] * moments[plan.term_factors[term, 1]] * plan.term_counts[term]
    return total


@compiled_inner
def _shift_means(means: Floats, offsets: Floats, plan: SweepPlan, cumulants: Floats) -> None:
    """Take moments about a shift that has moved by `offsets`. `cumulants` is scratch space for a series.

    This goes by way of the cumulants, of which only the first order depends on the shift.
    """
    moments = means[0]
    for element in range(1, len(moments)):
        cumulants[element] = moments[element] - _lower_terms(element, cumulants, moments, plan)
    for j in range(len(offsets)):
        cumulants[1 + j] -= offsets[j]
    for element in range(1, len(moments)):
        moments[element] = cumulants[element] + _lower_terms(element, cumulants, moments, plan)
        means[1, element] = 0.0


@compiled_without_allocation
def scan_accumulating(
    rows: Floats,
    ages: Floats,
    stops: Ints,
    state: tuple[Floats, Floats, Floats],
    plan: SweepPlan,
    diagonals: Ints,
    tray: Tray,
    series: Floats,
    out: Outputs,
    effective_rows: Floats,
) -> None:
    """Take in rows one by one, and measure a window after as many as each of `stops`.

    `rows` is [row, variable], and `ages` has the halflives from the row before to each. `state` is the shift and scale,
    the means and the weights, which are updated in place. `effective_rows` is filled by window. `series` is
    scratch space: three series of ones.
    """
    shift_scale, means, weights = state
    dim = rows.shape[1]
    elements = len(plan.indices)
    moments = tray.moments
    shifts = tray.shifts
    parents = plan.parents
    lasts = plan.lasts
    products = series[0]
    scratch = series[1]
    offsets = series[2, :dim]
    filled: Any = np.int64(0)
    window = 0
    age = 0.0
    staying = 1.0
    going = 0.0
    for row in range(len(rows)):
        if ages[row] != age:
            age = ages[row]
            staying, going = decay_over(age)
        kept, share = add_weight(weights, staying, going, 1.0, 1.0)
        if kept == 0:  # Start from a real row, so that a constant variable becomes exactly zero.
            for j in range(dim):
                shift_scale[0, j] = rows[row, j]
                shift_scale[1, j] = 0.0
            for element in range(1, elements):
                means[0, element] = 0.0
                means[1, element] = 0.0

        # Move the shift until it is near the mean that includes this row.
        for _ in range(MOST_MOVES):
            is_far = False
            for j in range(dim):
                deviation = (rows[row, j] - shift_scale[0, j]) - shift_scale[1, j]
                mean = kept * means[0, 1 + j] + share * deviation
                offsets[j] = mean
                mean_square = kept * means[0, np.uint64(diagonals[2, j])] + share * deviation * deviation
                is_far |= mean * mean > FAR * mean_square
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
            if tray.work.own_units.size:
                clear_faded(moments, filled, plan.indices, plan.order_starts, diagonals)
            for j in range(dim):
                shifts[0, j, column] = shift_scale[0, j]
                shifts[1, j, column] = shift_scale[1, j]
            effective_rows[window] = 1.0 / weights[2]
            filled += 1
            window += 1
            if filled == moments.shape[1] or window == len(stops):
                measure_tray(tray, filled, plan, window - filled, out)
                filled = 0
