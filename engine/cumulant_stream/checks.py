"""Checks of the arguments that many public functions share."""

from collections.abc import Callable, Sequence
from functools import cache
from numbers import Integral, Real
from typing import Any

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.partitions import MAX_ORDER
from cumulant_workers.pools.pool import Pool
from cumulant_workers.pools.thread_pool import ThreadPool

from .messages import option_name

Names = tuple[str, ...] | None
PRECISIONS = ("double", "single")
FORMS = ("auto", "packed", "rows")


def refusal(name: str, wanted: str, value: Any, cause: str = "") -> ValueError:
    """Make the error for an option's bad value."""
    return ValueError(option_name(name) + f" must be {wanted}, not {value!r:.200}" + (": " + cause if cause else ""))


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """Return `value` as an int, or say why it will not do. A float such as 1e6 will."""
    if type(value) is int and value >= least:
        return value
    is_whole = isinstance(value, Integral) or (isinstance(value, Real) and float(value).is_integer())
    if isinstance(value, bool) or not is_whole or value < least:
        raise refusal(name, f"a whole number of at least {least}", value)
    return int(value)


def cumulant_order(order: Any) -> int:
    """Check an order whose set partitions will be listed."""
    order = whole_number("order", order)
    if order > MAX_ORDER:
        raise ValueError(
            f"order {order} has too many set partitions to list (27 million or more); the highest order is {MAX_ORDER}"
        )
    return int(order)


def one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    """Check a choice among some words."""
    if not isinstance(value, str) or value not in choices:
        raise refusal(name, f"one of {', '.join(choices)}", value)
    return value


def checked_precision(precision: Any) -> str:
    """Check the name of a precision."""
    return one_of("precision", precision, PRECISIONS)


def switch(name: str, value: Any) -> bool:
    """Check a value that is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise refusal(name, "true or false", value)
    return bool(value)


def real_number(name: str, value: Any, wanted: str, accept: Callable[[float], bool]) -> float:
    """Check a number that passes a test."""
    if not isinstance(value, Real) or isinstance(value, bool) or not accept(float(value)):
        raise refusal(name, wanted, value)
    return float(value)


def probability(name: str, value: Any) -> float:
    """Check a number strictly between 0 and 1."""
    return real_number(name, value, "a number between 0 and 1", lambda number: 0 < number < 1)


def confidence(name: str, value: Any) -> float:
    """Check a confidence level."""
    return real_number(name, value, "a confidence from 0.5 to below 1, such as 0.95", lambda number: 0.5 <= number < 1)


def positive_number(name: str, value: Any) -> float:
    """Check a finite number above 0."""
    return real_number(name, value, "a number above zero", lambda number: 0 < number < np.inf)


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


def pool_to_keep(pool: Pool | None) -> Pool | None:
    """Give what a pickle holds of a pool: the caller's own, and none for the default, which suits the new machine."""
    return None if pool is None or pool is _default_pool() else pool
