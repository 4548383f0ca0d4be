"""One batch of the caller's data, from whichever library, as values, names and time labels."""

from typing import Any

import numpy as np

from ..checks import Names
from .batch import Batch


def library_of(data: Any) -> str:
    """Name the package that defines an object, which is then known to be imported."""
    return type(data).__module__.partition(".")[0]


def is_lazy_frame(data: Any) -> bool:
    """Tell a dask frame or a polars lazy frame, whose rows do not exist yet."""
    if library_of(data).startswith("dask"):
        return hasattr(data, "index")
    return library_of(data) == "polars" and hasattr(data, "collect")


def is_pandas_series(data: Any) -> bool:
    """Tell a Series from a DataFrame, and from anything that is not pandas."""
    return hasattr(data, "iloc") and getattr(data, "ndim", None) == 1 and not is_lazy_frame(data)


def _distinct(columns: Any) -> tuple[str, ...]:
    names = tuple(map(str, columns))
    if len(set(names)) < len(names):
        raise ValueError(f"column '{max(names, key=names.count)}' occurs more than once")
    return names


def _from_pandas(frame: Any) -> Batch:
    names, index = _distinct(frame.columns), frame.index
    for name, dtype in zip(names, frame.dtypes, strict=True):
        if getattr(dtype, "kind", "O") not in "fiub" and len(frame):
            raise ValueError(f"column '{name}' holds {dtype} values, not numbers: drop it or make it the index")
    counts_rows = type(index).__name__ == "RangeIndex" and index.name is None
    return Batch(frame.to_numpy(dtype=np.float64, na_value=np.nan), None if counts_rows else index, names=names)


def _from_arrow(data: Any) -> Batch:
    from .arrow import split_table  # pyarrow is slow to import.

    values, names, labels = split_table(data)
    return Batch(values, labels, names=_distinct(names))


def _from_polars(frame: Any) -> Batch:
    import polars as pl

    return _from_arrow(frame.cast({pl.selectors.integer(): pl.Float64}).to_arrow())  # Arrow lacks the widest integers.


def _from_array(data: Any) -> Batch:
    if isinstance(data, list | tuple) and any(map(np.ma.is_masked, data)):
        data = np.ma.array(data)
    if np.ma.is_masked(data) and data.dtype.kind in "fiub":
        return Batch(data.astype(np.float64).filled(np.nan))
    try:
        return Batch(np.asarray(data))
    except ValueError as error:
        raise ValueError(f"the rows do not form a table: {error}") from None


def as_table(data: Any) -> Batch:
    """Unwrap an array or a frame, with no copy where possible. A Series becomes a table of one column."""
    if type(data) is np.ndarray:
        return Batch(data)
    if is_lazy_frame(data):
        data = data.collect() if library_of(data) == "polars" else data.compute()
    if hasattr(data, "to_frame") and hasattr(data, "dtype"):
        table = as_table(data.to_frame())
        return table._replace(names=None) if data.name in (None, "") else table
    if hasattr(data, "iloc"):
        return _from_pandas(data)
    if library_of(data) == "polars" and hasattr(data, "to_arrow"):
        return _from_polars(data)
    if hasattr(data, "column_names") or (hasattr(data, "__arrow_c_stream__") and not hasattr(data, "__array__")):
        return _from_arrow(data)
    return _from_array(data)


def as_row(series: Any, names: Names) -> Batch:
    """Unwrap a DataFrame's row: a Series, or a named tuple. Default labels mean the variables' own order."""
    if isinstance(series, tuple):
        fields = series._fields  # type: ignore[attr-defined]
        return Batch(np.array([series]), names=fields if sorted(fields) == sorted(names or ()) else None)
    if list(series.index) == list(range(len(series))) and "0" not in (names or ()):
        return Batch(series.to_numpy()[None, :])
    return _from_pandas(series.to_frame().T)
