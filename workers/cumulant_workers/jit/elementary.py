"""The logarithm and the exponential of lanes, to within a few last digits. LLVM's own take one lane at a time."""

import math
from typing import Any

import numpy as np

from .compiling import compiled_inner, numpy_form_of
from .lanes import binary_exponent, multiply_add, power_of_two, splat, where_above

# log 2 in two parts. The first has so few digits that its multiples by an exponent are exact.
_LOG_TWO_HIGH = 0.693145751953125
_LOG_TWO_LOW = 1.4286068203094173e-06
# Adding this and taking it off again rounds to a whole number.
_ROUNDER = 1.5 * 2.0**52
_LARGEST_ARGUMENT = 700.0


@compiled_inner
def logarithm(x: Any) -> Any:
    """Give log x for normal floats above zero, and NaN for NaN or infinity."""
    exponent = binary_exponent(x * math.sqrt(2.0))
    mantissa = x * power_of_two(0.0 - exponent)
    # The series of 2 artanh z, where |z| is at most 0.172.
    z = (mantissa - 1.0) / (mantissa + 1.0)
    square = z * z
    series = splat(2 / 19)
    for odd in range(17, 0, -2):
        series = multiply_add(series, square, splat(2 / odd))
    return (series * z + exponent * _LOG_TWO_LOW) + exponent * _LOG_TWO_HIGH


@numpy_form_of(logarithm)
def _logarithm_in_numpy(x: Any) -> Any:
    return np.log(x) + (x - x)


@compiled_inner
def exponential(x: Any) -> Any:
    """Give exp x, with x held within 700 of zero."""
    x = where_above(x, splat(_LARGEST_ARGUMENT), splat(_LARGEST_ARGUMENT), x)
    x = where_above(splat(-_LARGEST_ARGUMENT), x, splat(-_LARGEST_ARGUMENT), x)
    exponent = (x * (1 / math.log(2.0)) + _ROUNDER) - _ROUNDER
    rest = (x - exponent * _LOG_TWO_HIGH) - exponent * _LOG_TWO_LOW
    series = splat(1.0)
    for k in range(13, 0, -1):
        series = multiply_add(series, rest * (1 / k), splat(1.0))
    return series * power_of_two(exponent)


@numpy_form_of(exponential)
def _exponential_in_numpy(x: Any) -> Any:
    return np.exp(np.minimum(np.maximum(x, -_LARGEST_ARGUMENT), _LARGEST_ARGUMENT))
