"""A stream's source, be it one table or many, as batches that are small enough to convert."""

import os
from collections.abc import Iterable, Iterator
from numbers import Real
from typing import Any

from .batch import Batch
from .frames import is_lazy_frame, library_of

_SLICE_ROWS, _SLICE_VALUES = 1 << 16, 1 << 23


def _is_one_table(source: Any) -> bool:
    if isinstance(source, list | tuple) and source:
        first = source[0][0] if isinstance(source[0], list | tuple) and source[0] else source[0]
        return isinstance(first, Real)
    return hasattr(source, "__array__") or (hasattr(source, "__arrow_c_stream__") and not isinstance(source, Iterable))


def _slices(table: Any) -> Iterator[Any]:
    """Cut up what would otherwise be converted whole: a DataFrame, a masked array, an HDF5 dataset."""
    if (count := row_count(table)) is None or len(table.shape) != 2:
        yield table
        return
    rows, length = getattr(table, "iloc", table), max(1, min(_SLICE_ROWS, _SLICE_VALUES // max(1, table.shape[1])))
    for top in range(0, count, length):
        yield rows[top : top + length]


def _lazy_batches(frame: Any) -> Iterator[Any]:
    if library_of(frame) != "polars":
        yield from (partition.compute() for partition in frame.to_delayed())
    elif hasattr(frame, "collect_batches"):
        yield from frame.collect_batches()
    else:
        yield from _slices(frame.collect())


def row_count(source: Any) -> int | None:
    """Give the number of a source's rows, if it is known before they are read."""
    shape = () if is_lazy_frame(source) else getattr(source, "shape", ())
    return shape[0] if shape and isinstance(shape[0], int) else None


def batches_of(source: Any) -> Iterable[Any]:
    """Give a source's batches, or refuse at once what is no source."""
    if is_lazy_frame(source):
        return _lazy_batches(source)
    if _is_one_table(source):
        return _slices(source)
    if isinstance(source, str | bytes | os.PathLike):
        raise ValueError(f"source must be rows, not a {type(source).__name__}: read a file with read_table")
    if isinstance(source, dict) or not isinstance(source, Iterable):
        raise ValueError(f"source must be an array, a frame or an iterable of batches, not {type(source).__name__}")
    return source


def with_times(batches: Iterable[Batch], times: Any) -> Iterator[Batch]:
    """Label a stream's rows by `times`, if those are given."""
    if times is None:
        yield from batches
        return
    import pandas as pd

    try:
        index = pd.Index(times)
    except (TypeError, ValueError):
        raise ValueError(f"times must be a sequence with a time for each row, not {times!r:.60}") from None
    used = 0
    for batch in batches:
        stop = used + len(batch.rows)
        if stop > len(index):
            raise ValueError(f"times has {len(index):,} entries, but there are more rows")
        yield batch._replace(labels=index[used:stop])
        used = stop
    if used < len(index):
        raise ValueError(f"times has {len(index):,} entries, but there are only {used:,} rows")
