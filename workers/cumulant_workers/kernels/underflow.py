"""How small a variable may be before its cumulants of some order lose digits to underflow.

Kernels can call `smallest_variance` too. From Python it is a plain function, and compiles nothing.
"""

from ..arrays import Floats, Ints
from ..jit.compiling import formula

# Where a standard deviation's k-th power is below this, order k has lost digits to underflow.
SMALLEST_SCALE = 1e-300


@formula
def smallest_variance(order: int) -> float:
    """Give the variance below which this order underflows."""
    return float(SMALLEST_SCALE ** (2 / order))


def smallest_deviation(order: int | Ints) -> float | Floats:
    """Give the standard deviation below which this order underflows, or each of these."""
    return SMALLEST_SCALE ** (1 / order)
