"""The root of the exponentially weighted mean square of each column, as pandas' ``(r**2).ewm(halflife=h).mean()``.

A column has a volatility once two halflives of rows have passed since its first value. A gap of that length leaves
nearly all of the weight to the next value, so the wait then begins again. So it does after a stale price, whose zeros
would have the volatility fade to nothing.
"""

import math

import numpy as np

from ..arrays import Floats, read_only
from ..jit.compiling import compiled_inner, compiled_without_allocation, inlined, uncompiled

# The rows of a state: the weighted sums of squares and of ones, the rows since the first value and since the last,
# and the zeros in a row.
_SQUARES, _WEIGHT, _AGE, _GAP, _ZEROS = range(5)
STATE_ROWS = 5
# A price is stale after a halflife of zeros, and at least so many.
_FEWEST_STALE = 10.0
# No fourth power of a return over its volatility may overflow.
_LARGEST_RATIO = 1e70


@inlined
def warm_up_rows(halflife: float) -> int:
    """Count the rows that only serve to learn a volatility."""
    return math.ceil(2 * halflife)


@compiled_inner
def fill_volatilities(returns: Floats, halflife: float, state: Floats, volatilities: Floats) -> None:
    """Take rows into `state`, and note each column's volatility after each; NaN where it has none."""
    decay = 0.5 ** (1 / halflife)
    warm_up = warm_up_rows(halflife)
    squares = state[_SQUARES]
    weight = state[_WEIGHT]
    age = state[_AGE]
    gap = state[_GAP]
    zeros = state[_ZEROS]
    stale = max(halflife, _FEWEST_STALE)
    for row in range(len(returns)):
        for j in range(state.shape[1]):
            value = returns[row, j]
            is_present = not math.isnan(value)
            squares[j] = decay * squares[j] + (value * value if is_present else 0.0)
            weight[j] = decay * weight[j] + (1.0 if is_present else 0.0)
            gap[j] = 0.0 if is_present else gap[j] + 1
            has_begun = is_present or (age[j] > 0 and gap[j] < warm_up)
            zeros[j] = zeros[j] + 1 if value == 0 else 0.0 if is_present else zeros[j]
            age[j] = age[j] + 1 if has_begun and zeros[j] < stale else 0.0
            is_known = age[j] >= warm_up and squares[j] > 0
            volatilities[row, j] = math.sqrt(squares[j] / weight[j]) if is_known else np.nan


@compiled_without_allocation
def _fill_volatilities(returns: Floats, halflife: float, state: Floats, volatilities: Floats) -> None:
    fill_volatilities(returns, halflife, state, volatilities)


def volatilities_after(returns: Floats, halflife: float, state: Floats, is_small: bool = False) -> Floats:
    """Take rows into `state`, and give the volatilities after each. Python itself runs a small job's loop."""
    volatilities = np.empty(returns.shape)
    fill = uncompiled(_fill_volatilities) if is_small else _fill_volatilities
    fill(read_only(np.ascontiguousarray(returns)), halflife, state, volatilities)
    return volatilities


def latest_volatilities(state: Floats, halflife: float) -> Floats:
    """Give the volatilities after the last row that a state has had."""
    is_known = (state[_AGE] >= warm_up_rows(halflife)) & (state[_SQUARES] > 0)
    return np.sqrt(np.where(is_known, state[_SQUARES], np.nan) / state[_WEIGHT].clip(1e-300))


def over_volatilities(rows: Floats, volatilities: Floats) -> Floats:
    """Divide rows by the volatilities before them. A ratio that is out of range is missing."""
    with np.errstate(over="ignore", invalid="ignore"):
        ratios = rows / volatilities
    ratios[np.abs(ratios) > _LARGEST_RATIO] = np.nan
    return np.asarray(ratios)
