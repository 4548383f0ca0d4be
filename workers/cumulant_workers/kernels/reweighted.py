"""Portfolios whose weights differ from window to window, so that each window weights all of its rows afresh."""

import math

import numpy as np

from ..arrays import Floats, Ints, read_only
from ..jit.compiling import compiled_inner, compiled_without_allocation, inner_reduction
from .volatility import STATE_ROWS, fill_volatilities

# A portfolio whose standard deviation is below this share of its parts' sizes needs more digits than are used here.
_PLAIN_PRECISION = 1e-5
# Assets are added so many at a time, which saves passes over the returns.
_AT_A_TIME = 4


@compiled_inner
def _weigh(columns: Floats, first: int, weights: Floats, held: Ints, returns: Floats, sizes: Floats) -> None:
    """Fill in the returns from row `first` on, and the summed sizes of their parts."""
    count = 0
    for j in range(len(weights)):
        if weights[j] != 0:  # An asset that is not held may be missing.
            held[count] = j
            count += 1
    stop = first + len(returns)
    for row in range(len(returns)):
        returns[row] = 0.0
        sizes[row] = 0.0
    together = count - count % _AT_A_TIME
    for top in range(0, together, _AT_A_TIME):
        i = held[top]
        j = held[top + 1]
        k = held[top + 2]
        m = held[top + 3]
        x = columns[i, first:stop]
        y = columns[j, first:stop]
        z = columns[k, first:stop]
        u = columns[m, first:stop]
        a = weights[i]
        b = weights[j]
        c = weights[k]
        d = weights[m]
        for row in range(len(returns)):
            returns[row] += (a * x[row] + b * y[row]) + (c * z[row] + d * u[row])
            sizes[row] += abs(a * x[row]) + abs(c * z[row]) + (abs(b * y[row]) + abs(d * u[row]))
    for j in held[together:count]:
        x = columns[j, first:stop]
        a = weights[j]
        for row in range(len(returns)):
            returns[row] += a * x[row]
            sizes[row] += abs(a * x[row])


@inner_reduction
def _count_and_means(returns: Floats, sizes: Floats) -> tuple[float, float, float]:
    count = total = size = 0.0
    for row in range(len(returns)):
        is_present = not math.isnan(returns[row])
        count += 1.0 if is_present else 0.0
        total += returns[row] if is_present else 0.0
        size += sizes[row] if is_present else 0.0
    return count, total / count, size / count


@inner_reduction
def _power_sums(deviations: Floats) -> tuple[float, float, float]:
    second = third = fourth = 0.0
    for row in range(len(deviations)):
        value = 0.0 if math.isnan(deviations[row]) else deviations[row]
        square = value * value
        second += square
        third += square * value
        fourth += square * square
    return second, third, fourth


@compiled_without_allocation
def _fill_reweighted(
    columns: Floats,
    windows: Ints,
    weights: Floats,
    halflife: float,
    held: Ints,
    scratch: Floats,
    as_columns: Floats,
    state: Floats,
    out: Floats,
) -> None:
    for w in range(len(windows)):
        first = windows[w, 0]
        start = windows[w, 1]
        stop = windows[w, 2]
        fewest = windows[w, 3]
        returns = scratch[0, : stop - first]
        sizes = scratch[1, : stop - first]
        _weigh(columns, first, weights[w], held, returns, sizes)
        volatility = 1.0
        if halflife:
            volatilities = as_columns[2, : stop - first]
            for field in range(STATE_ROWS):
                state[field, 0] = 0.0
            fill_volatilities(as_columns[0, : stop - first], halflife, state, volatilities)
            volatility = volatilities[-1, 0]
            for row in range(start - first, stop - first):
                before = volatilities[row - 1, 0] if row else np.nan
                returns[row] /= before
                sizes[row] /= before
        own = returns[start - first :]
        count, mean, size = _count_and_means(own, sizes[start - first :])
        unit = volatility if count >= fewest else np.nan
        per_size = 1 / size if size else 0.0  # In these units no power overflows.
        for row in range(len(own)):
            own[row] = (own[row] - mean) * per_size
        second, third, fourth = _power_sums(own)
        variance = second / count
        scale = size * unit
        out[0, w] = mean * unit
        out[1, w] = variance * scale**2
        out[2, w] = third / count * scale**3
        out[3, w] = (fourth / count - 3 * variance**2) * scale**4
        out[4, w] = not math.isnan(unit) and variance < _PLAIN_PRECISION**2


def reweighted_cumulants(rows: Floats, windows: Ints, weights: Floats, halflife: float) -> tuple[Floats, Ints]:
    """Give [order - 1, window] to order 4, and list the windows whose portfolio is too tight a hedge for these sums.

    Each of `windows` is the first row that bears on its volatility, its start and stop, and the fewest rows that it
    needs. With a `halflife` other than 0, the cumulants are those of `volatility`'s forecast.
    """
    out = np.empty((5, len(windows)))
    scratch = np.empty((3, (windows[:, 2] - windows[:, 0]).max()))
    held = np.empty(rows.shape[1], np.int64)
    columns = read_only(np.ascontiguousarray(rows.T))
    room = held, scratch, scratch.reshape(3, -1, 1), np.empty((STATE_ROWS, 1))
    _fill_reweighted(columns, windows, read_only(weights), halflife, *room, out)
    return out[:4], np.flatnonzero(out[4])
