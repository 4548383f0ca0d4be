"""A portfolio as one more variable: its returns, and two series that tell them from rounding noise, each a group."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, read_only
from ..jit.compiling import compiled_without_allocation, formula
from .double_double import plus_product
from .group_plan import PADDING, Groups

# Values that were computed, such as shares of a total, are off by a few of their last digits.
_ROUNDING_OF_VALUES = 4 * 2.0**-52
# A portfolio whose standard deviation is below this share of its parts' is a hedge.
_CANCELLING = 1e-3
_GOLDEN_RATIO = (1 + 5**0.5) / 2

# The series are the returns, their level and their unhedged twin. The remainder of each follows them.
_SERIES = 3
COLUMNS = 2 * _SERIES
GROUPS = Groups(
    variables=np.arange(_SERIES)[:, None].copy(),
    indices=np.array([[PADDING] * (4 - order) + [0] * order for order in range(1, 5)]),
    standardised=np.zeros(4, np.int64),
    remainders=_SERIES,
)


def is_rounding_noise(deviation: Any, level: Any, movement: Any) -> Any:
    """Tell a portfolio that varies only because its parts were rounded, as when they sum to 1.

    `deviation` is its standard deviation. `level` and `movement` are the sizes of the weighted parts and of their
    changes. Each is a number, or an array by window.
    """
    return (deviation <= _ROUNDING_OF_VALUES * level) & (deviation < _CANCELLING * movement)


def unhedged_weights(weights: Floats) -> Floats:
    """Give weights of about the same sizes, but in irrational ratios, so that parts which move do not cancel."""
    return np.asarray(np.abs(weights) * (1 + np.arange(len(weights)) * _GOLDEN_RATIO % 1))


@formula
def _weighted(values: Any, weights: Floats, unhedged: Floats) -> tuple[Any, Any, Any, Any]:
    """Give one row's returns, level, twin and remainder. In NumPy, each of its values may be a whole column."""
    high: Any = 0.0
    low: Any = 0.0
    level: Any = 0.0
    twin: Any = 0.0
    for j in range(len(weights)):
        if weights[j] != 0:  # An asset that is not held may be missing.
            high, low = plus_product(high, low, values[j], 0.0, weights[j], 0.0)
            level += abs(weights[j] * values[j])
            twin += unhedged[j] * values[j]
    return high, level, twin, low


@compiled_without_allocation
def _fill_series(rows: Floats, weights: Floats, unhedged: Floats, series: Floats) -> None:
    for row in range(len(rows)):
        series[row, 0], series[row, 1], series[row, 2], series[row, _SERIES] = _weighted(rows[row], weights, unhedged)


def portfolio_series(rows: Floats, weights: Floats, in_numpy: bool = False) -> Floats:
    """Give the `COLUMNS` of each row. It is weighted in double-double, so that a hedge loses no digits."""
    series = np.zeros((len(rows), COLUMNS))
    rows = read_only(np.ascontiguousarray(rows, np.float64))
    if not in_numpy:
        _fill_series(rows, weights, unhedged_weights(weights), series)
        return series
    with np.errstate(all="ignore"):
        for column, values in enumerate(_weighted(rows.T, weights, unhedged_weights(weights))):
            series[:, column] = values
    return series


class PortfolioCumulants(NamedTuple):
    """A portfolio's cumulants, by window. Those from order 2 are 0 where it varies only by rounding."""

    mean: Floats
    variance: Floats
    third: Floats
    fourth: Floats

    @classmethod
    def of_elements(cls, elements: Floats) -> "PortfolioCumulants":
        """Take the answer for `GROUPS`, by element and group, and then by window."""
        (mean, level, _), (variance, _, movement), (third, _, _), (fourth, _, _) = elements.reshape(4, _SERIES, -1)
        is_noise = is_rounding_noise(np.sqrt(variance.clip(0)), level, np.sqrt(movement.clip(0)))
        return cls(mean, *(np.where(is_noise, 0.0, cumulant) for cumulant in (variance, third, fourth)))
