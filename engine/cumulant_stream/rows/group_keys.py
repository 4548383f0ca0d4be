"""The keys that say which group each row belongs to."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray, Ints

from ..messages import Message, option, option_name
from .widening import series_title

_SMALL_CODES = np.iinfo(np.int16).max


def series_advice(name: str | None = None) -> Message:
    """Offer both ways to use a column that tells series apart."""
    apart = option("by", name) + " to make each a stream of its own"
    return apart + ", or " + option("wide_by", name) + " to make each a variable"


def group_title(by: str, key: Hashable) -> str:
    """Name a group in a message."""
    return f"{by} '{series_title(key)}'"


def missing_key_text(where: str, by: str) -> str:
    """Refuse a row that has no key."""
    return f"{where}: '{by}' is missing, so the row belongs to no group. Fill it in, or leave the row out"


def factorized(keys: Any) -> tuple[Ints, list[Hashable]]:
    """Number the rows' keys in the order in which they first come, with -1 for a missing one, and list those keys."""
    import pandas as pd

    if len(keys) == 1 and type(keys[0]) is str:  # A pushed row has no time for a hash table.
        return np.zeros(1, np.int64), [keys[0]]
    try:
        codes, distinct = pd.factorize(keys)
    except TypeError as error:
        raise ValueError(option_name("by") + f" needs a column of labels, such as text or numbers: {error}") from None
    return codes, (pd.Index(distinct) if distinct.dtype.kind in "Mm" else distinct).tolist()


def by_group(codes: Ints, groups: int) -> tuple[Ints, Ints]:
    """List the rows group by group, each group's in their order, and give the bounds of each in that list."""
    if groups == 1:
        return np.arange(len(codes)), np.array([0, len(codes)])
    short = codes.astype(np.int16) if groups <= _SMALL_CODES else codes  # NumPy sorts those in linear time.
    order = np.arange(len(codes)) if (short[1:] >= short[:-1]).all() else short.argsort(kind="stable")
    return order, short.searchsorted(np.arange(groups + 1, dtype=short.dtype), sorter=order)


def key_cells(keys: Sequence[Hashable]) -> AnyArray:
    """Make an array of keys, which may be tuples."""
    return np.fromiter(keys, object, len(keys))
