"""Checks of the arguments that many public functions share."""

from functools import cache
from numbers import Integral, Real
from typing import Any

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.partitions import MAX_ORDER
from cumulant_workers.pools.pool import Pool
from cumulant_workers.pools.thread_pool import ThreadPool

Names = tuple[str, ...] | None


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """Return `value` as an int, or say why it will not do. A float such as 1e6 will."""
    if type(value) is int and value >= least:
        return value
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def cumulant_order(order: Any) -> int:
    """Check an order whose set partitions will be listed."""
    order = whole_number("order", order)
    if order > MAX_ORDER:
        raise ValueError(
            f"order {order} has too many set partitions to list (27 million or more); the highest order is {MAX_ORDER}"
        )
    return int(order)


def one_of(name: str, value: Any, choices: tuple[str, ...]) -> str:
    """Check a choice among some words."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}")
    return value


def checked_precision(precision: Any) -> str:
    """Check the name of a precision."""
    return one_of("precision", precision, ("double", "single"))


def switch(name: str, value: Any) -> bool:
    """Check a value that is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def probability(name: str, value: Any) -> float:
    """Check a number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must be a number between 0 and 1, not {value!r}")
    return float(value)


def positive_number(name: str, value: Any) -> float:
    """Check a finite number above 0."""
    if not isinstance(value, Real) or isinstance(value, bool) or not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be a number above zero, not {value!r}")
    return float(value)


def real_array(name: str, values: Any) -> Floats:
    """Convert to float64 without losing an imaginary part or a mask, or reading text as numbers."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked values")
    array = np.asarray(values)
    if array.dtype.kind not in "fiub":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype} values")
    return array.astype(np.float64, copy=False)


@cache
def _default_pool() -> Pool:
    return ThreadPool()


def pool_or_default(pool: Any) -> Pool:
    """Return the given pool, or the shared one with a thread on each core."""
    if pool is None:
        return _default_pool()
    if not isinstance(pool, Pool):
        raise ValueError(f"pool must be a ThreadPool or an MPIPool, not {type(pool).__name__}")
    return pool


def is_default_pool(pool: Pool) -> bool:
    """Tell the shared pool from one that the caller made."""
    return pool is _default_pool()
