"""Which work is small. That depends on its size alone, never on what has been compiled, so a call repeats its bits."""

import contextlib
import os
from collections.abc import Iterator
from contextvars import ContextVar
from functools import cache, lru_cache

from ..kernels.packing import packed_size, series_size

# The most values in a small job's rows.
MOST_VALUES = 100_000
# The most partition terms that are listed for a series: those of 20 variables at order 4.
_MOST_TERMS = 100_000
# NumPy's time for a sample: for its calls, for each product of half an index, and for each multiply-add.
_SAMPLE_CALLS = 35_000
_HALF_PRODUCT = 1.5
_MULTIPLY_ADD = 0.05
_LONGEST_SAMPLE_NANOSECONDS = 1e7

# With this set in the environment, no work is small.
ALWAYS_COMPILE = "CUMULANTS_ALWAYS_COMPILE"

_is_allowed = ContextVar("small work is done in NumPy", default=os.environ.get(ALWAYS_COMPILE, "0") in ("", "0"))


@contextlib.contextmanager
def as_if_large() -> Iterator[None]:
    """Have even the smallest work use the kernels, in order to compile them."""
    token = _is_allowed.set(False)
    try:
        yield
    finally:
        _is_allowed.reset(token)


def are_any_small() -> bool:
    """Tell whether work may be small at all."""
    return _is_allowed.get()


@cache
def _has_few_terms(dim: int, order: int) -> bool:
    return series_size(dim, order) << max(0, order - 1) <= _MOST_TERMS


def is_small_series(dim: int, order: int) -> bool:
    """Tell whether NumPy works on these tensors."""
    return _is_allowed.get() and _has_few_terms(dim, order)


@lru_cache(maxsize=64)
def sample_nanoseconds(count: int, dim: int, order: int) -> float:
    """Estimate NumPy's time for the series of so many rows."""
    left = packed_size(dim + 1, order // 2)
    right = packed_size(dim + 1, order - order // 2)
    return _SAMPLE_CALLS + count * right * (_HALF_PRODUCT + left * _MULTIPLY_ADD)


def is_small_sample(count: int, dim: int, order: int) -> bool:
    """Tell whether NumPy computes the series of so many rows."""
    if count * dim > MOST_VALUES or not is_small_series(dim, order):
        return False
    return sample_nanoseconds(count, dim, order) <= _LONGEST_SAMPLE_NANOSECONDS
