"""Each variable with a benchmark. In a group, the variable r has place 0 and the benchmark m place 1."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cumulant_workers.arrays import Floats

from ..checks import Names
from ..messages import option, option_name, variable_hint
from ..rows.variables import default_names
from .statistic import Columns, Group, GroupCumulants

# The groups' kernel finds a standardised moment to within this share of its size.
_ROUNDING = 1e-15
# A ratio is NaN where rounding could move it by more than this.
_MOST_ERROR = 1e-4


def is_apart(benchmark: Any) -> bool:
    """Tell a benchmark with values of its own. They follow the variables, in one more column."""
    return benchmark is not None and not isinstance(benchmark, str)


def benchmark_position(benchmark: Any, dim: int, names: Names) -> int:
    """Find the benchmark's column."""
    if is_apart(benchmark):
        return dim
    names = names or default_names(dim)
    if benchmark not in names:
        hint = variable_hint(benchmark, names)
        raise ValueError(option("benchmark") + f": there is no variable '{benchmark}'{hint}")
    if dim == 1:
        raise ValueError(option_name("benchmark") + " is the only variable, so there is none to compare with it")
    return names.index(benchmark)


def each_with_benchmark(names: Sequence[str], benchmark: int) -> list[Group]:
    """Make a group of each other variable with the benchmark."""
    return [Group(name, (j, benchmark)) for j, name in enumerate(names) if j != benchmark]


def comoment_columns(c: GroupCumulants) -> Columns:
    """Give the slope on the benchmark, and the standardised central moments with its square and its cube."""
    return {
        "beta": c[0, 1] / c[1, 1],
        "coskewness": c.standardised(0, 1, 1),
        "cokurtosis": c.standardised(0, 1, 1, 1) + 3 * c.standardised(0, 1),
    }


def beta_columns(c: GroupCumulants) -> Columns:
    """Give the central moments with the benchmark's square and cube, over the benchmark's own of those orders."""
    has_skewness = np.abs(c.standardised(1, 1, 1)) > _ROUNDING / _MOST_ERROR
    return {
        "skewness_beta": np.where(has_skewness, c[0, 1, 1] / c[1, 1, 1], np.nan),
        "kurtosis_beta": (c[0, 1, 1, 1] + 3 * c[0, 1] * c[1, 1]) / (c[1, 1, 1, 1] + 3 * c[1, 1] ** 2),
    }


def _residual_cumulant(c: GroupCumulants, order: int, correlation: Floats) -> Floats:
    """Give the cumulant of r - beta m, with r scaled to unit variance. Cumulants are linear in each index."""
    total = c.standardised(*[1] * order)
    for taken in range(1, order + 1):
        index = [0] * taken + [1] * (order - taken)
        total = math.comb(order, taken) * c.standardised(*index) - correlation * total
    return total


def residual_columns(c: GroupCumulants) -> Columns:
    """Give the shape of what the benchmark leaves of a variable; NaN where that cancels to rounding noise."""
    correlation = c.standardised(0, 1)
    deviation = np.sqrt((1 - correlation) * (1 + correlation))
    # The terms that cancel are as large as the powers of this, by Minkowski's inequality.
    own_size = np.sqrt(np.sqrt(c.standardised(0, 0, 0, 0) + 3))
    benchmark_size = np.sqrt(np.sqrt(c.standardised(1, 1, 1, 1) + 3))
    cancellation = (own_size + np.abs(correlation) * benchmark_size) / deviation

    def with_digits(values: Floats, order: int) -> Floats:
        return np.where(cancellation < (_MOST_ERROR / _ROUNDING) ** (1 / order), values, np.nan)

    skewness = _residual_cumulant(c, 3, correlation) / (deviation * deviation**2)
    kurtosis = _residual_cumulant(c, 4, correlation) / (deviation**2) ** 2
    coskewness = (c.standardised(0, 1, 1) - correlation * c.standardised(1, 1, 1)) / deviation
    return {
        "residual_skewness": with_digits(skewness, 3),
        "residual_kurtosis": with_digits(kurtosis, 4),
        "residual_coskewness": with_digits(coskewness, 2),
    }
