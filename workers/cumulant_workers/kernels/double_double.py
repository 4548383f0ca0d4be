"""Double-double arithmetic: a number is the sum of a high and a low float, which gives about 32 digits.

TwoSum and TwoProduct find the exact rounding error of a sum and of a product: see Ogita, Rump and Oishi (2005),
"Accurate sum and dot product". Each function takes floats or lanes alike.
"""

from typing import Any

from ..jit.compiling import formula
from ..jit.lanes import product_error


@formula
def plus(high: Any, low: Any, term: Any) -> tuple[Any, Any]:
    """Add a float to a double-double. Repeated, this is Kahan-style compensated summation."""
    # Knuth's TwoSum.
    total = high + term
    taken = total - high
    rounding = (high - (total - taken)) + (term - taken)
    error = low + rounding
    # Dekker's FastTwoSum makes the low part as small as it can be.
    high = total + error
    return high, error - (high - total)


@formula
def plus_product(high: Any, low: Any, first: Any, first_low: Any, second: Any, second_low: Any) -> tuple[Any, Any]:
    """Add the product of two double-doubles to a third."""
    product = first * second
    rounding = product_error(first, second, product)
    cross_terms = first * second_low + first_low * second
    return plus(high, low + (rounding + cross_terms), product)
