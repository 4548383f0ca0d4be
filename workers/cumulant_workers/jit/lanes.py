"""Lanes: a value of `LANES` float64s for compiled code, with the arithmetic of a float. A number may stand for lanes.

Loops written with them are vectorised as they stand, and give the same bits whatever LLVM would have chosen.
`load` and `store` take a C-contiguous array of any shape, and an offset in elements that is not checked.

Each instruction is written here in NumPy, and `lane_code` has its LLVM. In NumPy a row may have any number of lanes,
so a formula that needs no offsets serves a small job's windows all at once, from the source that is compiled.
"""

from typing import Any

import numpy as np

from .compiling import instruction

LANES = 8

# A float times this can be cut into two halves whose products are exact (Dekker 1971).
_SPLITTER = 2.0**27 + 1

_on_lanes = instruction("lane_code")


@_on_lanes
def load(array: Any, offset: Any) -> Any:
    """Read consecutive elements."""
    return array.flat[offset : offset + LANES]


@_on_lanes
def store(array: Any, offset: Any, value: Any) -> None:
    """Write consecutive elements."""
    array.flat[offset : offset + LANES] = value


@_on_lanes
def load_row(array: Any, row: Any) -> Any:
    """Read a row of an array that has a column for each lane."""
    return array[row].copy()


@_on_lanes
def store_row(array: Any, row: Any, value: Any) -> None:
    """Write such a row."""
    array[row] = value


@_on_lanes
def prefetch(array: Any, offset: Any) -> None:
    """Ask for an element's cache line, which is soon to be read. The offset may lie outside the array."""


@_on_lanes
def splat(number: Any) -> Any:
    """Repeat a number in every lane."""
    return np.float64(number)


@_on_lanes
def lane(value: Any, number: Any) -> Any:
    """Give one lane."""
    return value[number]


@_on_lanes
def lane_sum(value: Any) -> Any:
    """Add the lanes up."""
    return value.sum()


@_on_lanes
def sums_up_to(value: Any) -> Any:
    """Add to each lane all of those before it."""
    return np.cumsum(value)


@_on_lanes
def sums_from(value: Any) -> Any:
    """Add to each lane all of those after it."""
    return np.cumsum(value[::-1])[::-1]


@_on_lanes
def multiply_add(first: Any, second: Any, addend: Any) -> Any:
    """Multiply and add, fused wherever the CPU can."""
    return first * second + addend


def _halves(value: Any) -> tuple[Any, Any]:
    spread = value * _SPLITTER
    high = spread - (spread - value)
    return high, value - high


@_on_lanes
def product_error(first: Any, second: Any, product: Any) -> Any:
    """Give exactly what rounding took from the `product` of two values."""
    first_high, first_low = _halves(first)
    second_high, second_low = _halves(second)
    error = first_high * second_high - product
    error = (error + first_high * second_low) + first_low * second_high
    return error + first_low * second_low


@_on_lanes
def square_root(value: Any) -> Any:
    """Take each lane's root."""
    return np.sqrt(value)


@_on_lanes
def where_above(value: Any, bound: Any, chosen: Any, other: Any) -> Any:
    """Give `chosen` in the lanes where a value is above a bound, and `other` in the rest, as where it is NaN."""
    is_above = value > bound
    if not is_above.ndim:  # A lone window's lanes are plain numbers, which are many times quicker.
        return chosen if is_above else other
    return np.where(is_above, chosen, other)


@_on_lanes
def binary_exponent(value: Any) -> Any:
    """Give the floor of each lane's logarithm to the base 2. The lanes must be normal floats above zero."""
    _, exponent = np.frexp(value)
    return exponent - 1.0


@_on_lanes
def power_of_two(exponent: Any) -> Any:
    """Raise 2 to each lane, which must be a whole number that gives a normal float."""
    return np.exp2(exponent)
