"""The caller's arrays and DataFrames as checked float64 rows."""

import math
import sys
from functools import cache
from numbers import Real
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, read_only
from cumulant_workers.kernels.running_sums import first_beyond

Names = tuple[str, ...] | None


def _is_frame(data: Any) -> bool:
    return hasattr(data, "columns") and hasattr(data, "dtypes") and hasattr(data, "to_numpy")


def is_table(data: Any) -> bool:
    """Tell one table of rows from an iterable of batches."""
    if isinstance(data, list | tuple) and data:
        first = data[0][0] if isinstance(data[0], list | tuple) and data[0] else data[0]
        return isinstance(first, Real)
    return hasattr(data, "__array__")


def _frame_values(frame: Any) -> tuple[AnyArray, Names]:
    names = tuple(str(name) for name in frame.columns)
    if len(set(names)) < len(names):
        raise ValueError(f"column '{max(names, key=names.count)}' occurs more than once")
    for name, dtype in zip(names, frame.dtypes, strict=True):
        polars_number = hasattr(dtype, "is_numeric") and (dtype.is_numeric() or str(dtype) == "Boolean")
        if len(frame) and not polars_number and getattr(dtype, "kind", "O") not in "fiub":
            raise ValueError(f"column '{name}' holds {dtype} values, not numbers: drop it or make it the index")
    if hasattr(frame, "iloc"):
        return frame.to_numpy(dtype=np.float64, na_value=np.nan), names
    return frame.cast(sys.modules["polars"].Float64).to_numpy(), names


class Variables:
    """The variables of a stream, as its first rows show them; later batches must match."""

    def __init__(self, dim: int | None = None, names: Names = None) -> None:
        self.dim, self.names = dim, names

    def table(self, data: Any) -> tuple[AnyArray, Names]:
        """Give `data` as a 2-D real array in the stream's column order, with no copy where possible."""
        array, names = (data, None) if type(data) is np.ndarray else self._unwrap(data)
        if array.dtype.kind not in "fiub":
            raise ValueError(f"rows must hold real numbers, not {array.dtype} values")
        if array.ndim == 1:
            array = array[None, :] if len(array) == self.dim else array[:, None]
        if array.ndim != 2:
            raise ValueError(f"rows must be a 1-D or 2-D array, not {array.ndim}-D with shape {array.shape}")
        if len(array) == 0:
            return array, None
        if names is not None and self.names is not None and names != self.names:
            if set(names) != set(self.names):
                raise ValueError(f"the columns are {list(names)}, but earlier rows had {list(self.names)}")
            array, names = array[:, [names.index(name) for name in self.names]], self.names
        if array.shape[1] == 0:
            raise ValueError("the rows have no columns")
        if self.dim is not None and array.shape[1] != self.dim:
            raise ValueError(f"the rows have {array.shape[1]} column(s), but earlier rows had {self.dim}")
        return array, names

    def _unwrap(self, data: Any) -> tuple[AnyArray, Names]:
        if hasattr(data, "to_frame") and hasattr(data, "dtype"):
            if (self.dim or 1) > 1 and hasattr(data, "iloc"):  # One row of a pandas DataFrame.
                labelled = list(data.index) != list(range(len(data))) or "0" in (self.names or ())
                return _frame_values(data.to_frame().T) if labelled else (data.to_numpy(), None)
            values, names = _frame_values(data.to_frame())
            return values, names if data.name not in (None, "") else None
        if _is_frame(data):
            return _frame_values(data)
        if hasattr(data, "column_names"):  # An Arrow table or batch.
            return np.asarray(data), tuple(data.column_names)
        if isinstance(data, list | tuple) and any(map(np.ma.is_masked, data)):
            data = np.ma.array(data)
        if np.ma.is_masked(data) and data.dtype.kind in "fiub":
            return data.astype(np.float64).filled(np.nan), None
        try:
            return np.asarray(data), None
        except ValueError as error:
            raise ValueError(f"the rows do not form a table: {error}") from None

    def adopt(self, array: AnyArray, names: Names) -> None:
        """Take accepted rows as the pattern for later ones."""
        self.dim, self.names = array.shape[1], self.names or names


@cache
def largest_value(order: int) -> float:
    """Bound the values so that no cumulant overflows: one is at most d! (2 * largest)^d."""
    return math.exp((math.log(sys.float_info.max) - math.lgamma(order + 1)) / order) / 2.001


def describe_bad_value(value: float, order: int) -> str:
    """Say what is wrong with a value beyond `largest_value`."""
    if math.isfinite(value):
        return f"{value:g} is too large: order {order} would overflow (the limit is {largest_value(order):.1e})"
    return "the value is missing (NaN or masked)" if math.isnan(value) else "the value is infinite"


def checked_rows(array: AnyArray, order: int, names: Names, first_row: int = 0) -> Floats:
    """Convert a table to C-contiguous float64, and refuse values that cannot be summed."""
    rows = np.ascontiguousarray(array, dtype=np.float64)
    if (position := first_beyond(read_only(rows), largest_value(order))) >= 0:
        row, column = divmod(position, rows.shape[1])
        name = f"'{names[column]}'" if names else column
        raise ValueError(f"row {first_row + row}, column {name}: {describe_bad_value(rows[row, column], order)}")
    return rows
