"""Numbers held as a high and a low float, for about 32 digits. Each function takes floats or lanes alike."""

from typing import Any

from numba.extending import register_jitable

from ..jit.lanes import fused_multiply_add


@register_jitable
def plus(high: Any, low: Any, term: Any) -> tuple[Any, Any]:
    """Add a float."""
    total = high + term
    taken = total - high
    error = low + ((high - (total - taken)) + (term - taken))
    high = total + error
    return high, error - (high - total)


@register_jitable
def plus_product(high: Any, low: Any, first: Any, first_low: Any, second: Any, second_low: Any) -> tuple[Any, Any]:
    """Add the product of two such numbers."""
    product = first * second
    error = fused_multiply_add(first, second, (product - product) - product)
    return plus(high, low + (error + (first * second_low + first_low * second)), product)
