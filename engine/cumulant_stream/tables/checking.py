"""Rows as the kernels take them: float64, contiguous, and within range."""

import math
import sys
from functools import cache

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, read_only
from cumulant_workers.kernels.running_sums import first_beyond

from ..arguments import Names


@cache
def largest_value(order: int) -> float:
    """Bound the values so that no cumulant overflows: one is at most d! (2 * largest)^d."""
    return math.exp((math.log(sys.float_info.max) - math.lgamma(order + 1)) / order) / 2.001


def describe_bad_value(value: float, order: int) -> str:
    """Say what is wrong with a value beyond `largest_value`."""
    if math.isfinite(value):
        return f"{value:g} is too large: order {order} would overflow (the limit is {largest_value(order):.1e})"
    return "the value is missing (NaN or masked)" if math.isnan(value) else "the value is infinite"


def checked_rows(array: AnyArray, order: int, names: Names, first_row: int = 0) -> Floats:
    """Convert a table to C-contiguous float64, and refuse values that cannot be summed."""
    rows = np.ascontiguousarray(array, dtype=np.float64)
    if (position := first_beyond(read_only(rows), largest_value(order))) >= 0:
        row, column = divmod(position, rows.shape[1])
        name = f"'{names[column]}'" if names else column
        raise ValueError(f"row {first_row + row}, column {name}: {describe_bad_value(rows[row, column], order)}")
    return rows
