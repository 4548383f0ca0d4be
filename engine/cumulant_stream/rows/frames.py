"""The caller's arrays and frames, from whichever library, as batches of values, names and time labels.

A source may be one table or many. A large table is cut into batches that are small enough to convert.
"""

import os
import re
import sys
from collections.abc import Iterable, Iterator
from numbers import Complex
from typing import Any

import numpy as np

from ..checks import Names
from ..messages import option
from . import labelled_arrays
from .batch import Batch
from .group_keys import series_advice
from .long_frames import (
    Arranged,
    arranged_frame,
    grouped_frame,
    has_complex_columns,
    has_default_index,
    holds_numbers,
    require_numbers,
    uniform_values,
)

# The most rows, and the most values, that are converted at once.
_SLICE_ROWS = 1 << 18
_SLICE_VALUES = 1 << 23
# With a few variables, a table's work is on its own columns, which must stay in the cache. One variable's engine cuts
# its rows itself, and more variables' engines gain by having many steps at once.
_FEW_VARIABLES = range(2, 16)
_NARROW_SLICE_ROWS = 1 << 16
_FLOATS = np.dtype(np.float64)


def library_of(data: Any) -> str:
    """Name the package that defines an object, which is then known to be imported."""
    return type(data).__module__.partition(".")[0]


def _is_pandas_own(data: Any) -> bool:
    """Tell pandas' own frame and Series. They need none of the questions that other objects are slow to answer."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and type(data) in (pandas.DataFrame, pandas.Series)


def is_lazy_frame(data: Any) -> bool:
    """Tell a dask frame or a polars lazy frame, whose rows do not exist yet."""
    library = library_of(data)
    if library.startswith("dask"):
        return hasattr(data, "index")
    return library == "polars" and hasattr(data, "collect")


def is_pandas(data: Any) -> bool:
    """Tell a DataFrame or a Series."""
    return _is_pandas_own(data) or (hasattr(data, "iloc") and not is_lazy_frame(data))


def is_pandas_series(data: Any) -> bool:
    """Tell a Series from a DataFrame, and from anything that is not pandas."""
    return is_pandas(data) and getattr(data, "ndim", None) == 1


def _distinct(columns: Any) -> tuple[str, ...]:
    names = tuple(map(str, columns))
    if len(set(names)) < len(names):
        raise ValueError(f"column '{max(names, key=names.count)}' occurs more than once")
    return names


class _LastColumns:
    """Remembers the names of the last frame's columns, as pandas is slow to list text and loops bring the same ones."""

    known: tuple[Any, tuple[str, ...]] = (None, ())

    @classmethod
    def names(cls, columns: Any) -> tuple[str, ...]:
        last, names = cls.known
        if not columns.is_(last):
            names = _distinct(columns)
            cls.known = columns, names
        return names


def _name_of_series(series: Any) -> Names:
    return None if series.name in (None, "") else (str(series.name),)


def _from_pandas(data: Any) -> Batch:
    """Unwrap a frame, or a Series as one column."""
    is_series = data.ndim == 1
    names = _name_of_series(data) if is_series else _LastColumns.names(data.columns)
    labels = None if has_default_index(data) else data.index
    values = uniform_values(data)
    if values is None or values.dtype != _FLOATS:
        frame = data.to_frame() if is_series else data
        require_numbers(frame)
        values = frame.to_numpy(dtype=np.complex128 if has_complex_columns(frame) else np.float64, na_value=np.nan)
    return Batch(values, labels, names=names)


def _from_arrow(data: Any) -> Batch:
    from .arrow import split_table  # pyarrow is slow to import.

    values, names, labels = split_table(data)
    return Batch(values, labels, names=_distinct(names))


def _polars_as_arrow(frame: Any) -> Any:
    """Convert a polars frame. Arrow lacks the widest integers, so those get 64 bits, or else become floats."""
    import polars as pl

    for name, kind in frame.schema.items():
        if str(kind) in ("Int128", "UInt128"):
            narrow = frame[name].cast(pl.Int64, strict=False)
            all_fit = narrow.null_count() == frame[name].null_count()
            frame = frame.with_columns(narrow if all_fit else frame[name].cast(pl.Float64))
    return frame.to_arrow()


def _from_array(data: Any) -> Batch:
    if isinstance(data, list | tuple) and any(map(np.ma.is_masked, data)):
        data = np.ma.array(data)
    if np.ma.is_masked(data) and holds_numbers(data.dtype):
        return Batch(data.astype(np.complex128 if data.dtype.kind == "c" else np.float64).filled(np.nan))
    try:
        return Batch(np.asarray(data))
    except ValueError as error:
        raise ValueError(f"the rows do not form a table: {error}") from None


def _is_arrow_table(data: Any) -> bool:
    if hasattr(data, "column_names"):
        return True
    return hasattr(data, "__arrow_c_stream__") and not hasattr(data, "__array__")


def _collected(frame: Any) -> Any:
    return frame.collect() if library_of(frame) == "polars" else frame.compute()


def _refuse_groups(data: Any) -> None:
    """Refuse what ``groupby``, ``resample`` and ``rolling`` give, which iterates over parts and their keys."""
    kind = type(data).__name__
    is_frame_library = library_of(data) in ("pandas", "polars", "xarray") or library_of(data).startswith("dask")
    if is_frame_library and re.search("Group[Bb]y|Resampler|Rolling|Expanding|Moving", kind):
        raise ValueError(
            f"pass the frame itself, not its {kind}. For a column of tickers, pass its name as "
            + series_advice()
            + "; for each day or month alone, give rolling_statistics periods=1 and "
            + option("step", "D")
            + ' or "ME"'
        )


def is_mne(data: Any) -> bool:
    """Tell MNE's recordings, epochs and averages, which have their channels along the rows."""
    return hasattr(data, "ch_names") and hasattr(data, "get_data")


def _refuse_mne(data: Any) -> None:
    if not is_mne(data):
        return
    if hasattr(data, "drop_log"):
        raise ValueError("MNE's Epochs are no stream of rows: features gives a table with a row for each epoch")
    raise ValueError(f"MNE's {type(data).__name__} has its channels in rows: pass its to_data_frame(index='time')")


def supported(data: Any) -> Any:
    """Refuse what would be misread, and give xarray's objects as pandas'."""
    if type(data) is np.ndarray or _is_pandas_own(data):
        return data
    _refuse_groups(data)
    _refuse_mne(data)
    return labelled_arrays.as_pandas(data) if library_of(data) == "xarray" else data


def _as_pandas(data: Any, is_named: bool) -> Any:
    """Convert a table of polars or Arrow that needs arranging, or has a column that `is_named`."""
    is_polars = library_of(data) == "polars" and hasattr(data, "columns") and not is_lazy_frame(data)
    if not is_polars and not hasattr(data, "column_names"):
        return data
    from .arrow import needs_arranging, to_pandas

    if is_polars and not is_named and all(kind.is_numeric() for kind in data.dtypes):
        return data
    table = _polars_as_arrow(data) if is_polars else data
    return to_pandas(table) if is_named or needs_arranging(table) else data


def as_frame(data: Any) -> Any:
    """Give a table or a column of pandas, dask, polars or Arrow as a pandas DataFrame; None for anything else."""
    data = _collected(data) if is_lazy_frame(data) else data
    if hasattr(data, "to_frame") and hasattr(data, "dtype") and not hasattr(data, "nlevels"):
        data = data.to_frame()
    elif library_of(data) == "pyarrow" and hasattr(data, "type"):
        import pyarrow as pa

        data = pa.table({"values": data})
    data = _as_pandas(data, is_named=True)
    return data if is_pandas(data) else None


def has_column(source: Any, name: str) -> bool:
    """Tell whether a source is one frame, lazy or not, with a column or an index level of this name."""
    if not (is_one_table(source) or is_lazy_frame(source)):
        return False
    frame = as_frame(source.head(1) if is_lazy_frame(source) else source)
    return frame is not None and name in map(str, [*frame.columns, *frame.index.names])


def arranged(
    data: Any,
    times: Any = None,
    wide_by: str | None = None,
    is_whole: bool = False,
    keeps_empty: bool = False,
    by: str | None = None,
) -> Arranged:
    """Leave only the variables in a table's columns.

    One that is long is turned wide, if it is the whole stream. `keeps_empty` is as for `arranged_frame`.
    """
    is_named = isinstance(times, str) or wide_by is not None or by is not None
    if type(data) is not np.ndarray and not _is_pandas_own(data):
        data = supported(data)
        data = _as_pandas(_collected(data) if is_lazy_frame(data) else data, is_named)
    if is_pandas(data):
        return (
            arranged_frame(data, times, wide_by, is_whole, keeps_empty)
            if by is None
            else grouped_frame(data, times, by)
        )
    if is_named:
        keyword = "by" if by is not None else "times" if wide_by is None else "wide_by"
        raise ValueError(option(keyword) + f" names a column, so it needs a frame, not a {type(data).__name__}")
    return Arranged(data, times)


def as_batch(data: Any) -> Batch:
    """Unwrap an array or an `arranged` frame, with no copy where possible. A Series becomes one column."""
    if type(data) is np.ndarray:
        return Batch(data)
    if _is_pandas_own(data):
        return _from_pandas(data)
    is_series = hasattr(data, "to_frame") and hasattr(data, "dtype")
    if is_series:
        batch = as_batch(data.to_frame())
        return batch._replace(names=None) if data.name in (None, "") else batch
    if hasattr(data, "iloc"):
        return _from_pandas(data)
    if library_of(data) == "polars" and hasattr(data, "to_arrow"):
        return _from_arrow(_polars_as_arrow(data))
    if _is_arrow_table(data):
        return _from_arrow(data)
    return _from_array(data)


def as_row(series: Any, names: Names) -> Batch:
    """Unwrap a DataFrame's row: a Series, or a named tuple. Default labels mean the variables' own order."""
    if isinstance(series, tuple):
        fields = series._fields  # type: ignore[attr-defined]
        are_variables = sorted(fields) == sorted(names or ())
        return Batch(np.array([series]), names=fields if are_variables else None)
    has_default_labels = list(series.index) == list(range(len(series)))
    if has_default_labels and "0" not in (names or ()):
        return Batch(series.to_numpy()[None, :])
    return _from_pandas(series.to_frame().T)


def is_one_table(source: Any) -> bool:
    """Tell a single table from an iterable of batches."""
    if isinstance(source, list | tuple) and source:
        first = source[0]
        if isinstance(first, list | tuple) and first:
            first = first[0]
        return isinstance(first, Complex)
    if hasattr(source, "__array__"):
        return True
    return hasattr(source, "__arrow_c_stream__") and not isinstance(source, Iterable)


def _slices(table: Any) -> Iterator[Any]:
    """Cut up what would otherwise be converted whole: a DataFrame, a masked array, an HDF5 dataset."""
    count = row_count(table)
    shape: Any = () if count is None else table.shape
    if count is None or len(shape) != 2:
        yield table
        return
    most_rows = _NARROW_SLICE_ROWS if shape[1] in _FEW_VARIABLES else _SLICE_ROWS
    length = max(1, min(most_rows, _SLICE_VALUES // max(1, shape[1])))
    if 0 < count <= length and _is_pandas_own(table):
        yield table
        return
    rows = getattr(table, "iloc", table)
    for top in range(0, count, length):
        yield rows[top : top + length]


def _lazy_batches(frame: Any) -> Iterator[Any]:
    """Compute a dask frame a partition at a time, or a polars lazy frame in batches."""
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


def batches_of(source: Any, is_cut: bool = True) -> Iterable[Any]:
    """Give a source's batches. What cannot be a source is refused here, before anything is iterated."""
    source = supported(source)
    if is_lazy_frame(source):
        return _lazy_batches(source)
    if is_one_table(source):
        return _slices(source) if is_cut else [source]
    if isinstance(source, str | bytes | os.PathLike):
        raise ValueError(f"source must be rows, not a {type(source).__name__}: read a file with read_table")
    if isinstance(source, dict) or not isinstance(source, Iterable):
        raise ValueError(f"source must be an array, a frame or an iterable of batches, not {type(source).__name__}")
    return source
