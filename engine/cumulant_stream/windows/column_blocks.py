"""A table's columns in one array for each dtype, as pandas holds them, so that a frame is made without a copy."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Ints

if TYPE_CHECKING:
    import pandas as pd

# A table that fills less than this share of its arrays is copied, to free the rest.
_LEAST_USED = 0.9
_BLANKS = {"O": (), "c": complex(np.nan, np.nan)}


class ColumnBlock(NamedTuple):
    """Some columns' values, as [column, row] or as one pandas array, and their positions in the table."""

    values: Any
    positions: Ints


def block_of(column: Any, position: int) -> ColumnBlock:
    """Make a block of one column, which is an Index or an array of pandas' or of NumPy's."""
    import pandas as pd

    values = column.array if isinstance(column, pd.Index) else column
    is_plain = isinstance(values.dtype, np.dtype) or type(values) is pd.arrays.NumpyExtensionArray
    return ColumnBlock(np.array(values)[None] if is_plain else values, np.array([position]))


class ColumnBlocks:
    """Gathers rows whose columns come in arrays by row, or by row and column.

    Parameters
    ----------
    arrays
        Some first rows, which show the arrays' dtypes and widths.
    positions
        The place in the table of each of their columns, laid end to end.
    capacity
        The rows to make room for.
    """

    def __init__(self, arrays: Sequence[AnyArray], positions: Ints, capacity: int) -> None:
        self.rows = 0
        self._capacity = capacity
        laid: dict[Any, list[int]] = {}
        self._slots: list[tuple[Any, int | slice]] = []
        first = 0
        for array in arrays:
            own = laid.setdefault(array.dtype, [])
            width = 1 if array.ndim == 1 else array.shape[1]
            self._slots.append((array.dtype, len(own) if array.ndim == 1 else slice(len(own), len(own) + width)))
            own += range(first, first + width)
            first += width
        self._positions = {dtype: positions[own] for dtype, own in laid.items()}
        self._values = {dtype: np.empty((len(own), capacity), dtype) for dtype, own in laid.items()}

    def append(self, arrays: Sequence[AnyArray]) -> None:
        """Add some rows."""
        stop = self.rows + len(arrays[0])
        if stop > self._capacity:
            self._move_to(2 * stop)
        for (dtype, slot), array in zip(self._slots, arrays, strict=True):
            self._values[dtype][slot, self.rows : stop] = array.T
        self.rows = stop

    def put(self, arrays: Sequence[AnyArray], rows: Ints) -> None:
        """Write some rows in any places within its `rows`."""
        for (dtype, slot), array in zip(self._slots, arrays, strict=True):
            values = self._values[dtype]
            if array.ndim == 1:
                values[slot][rows] = array
                continue
            for column, own in zip(values[slot], array.T, strict=True):
                column[rows] = own

    def extend_with_blanks(self, stop: int) -> None:
        """Add rows up to this one that hold NaN, or nothing."""
        if stop > self._capacity:
            self._move_to(2 * stop)
        for dtype, values in self._values.items():
            values[:, self.rows : stop].fill(_BLANKS.get(dtype.kind, np.nan))
        self.rows = max(self.rows, stop)

    def _move_to(self, capacity: int) -> None:
        for dtype, values in self._values.items():
            self._values[dtype] = np.empty((len(values), capacity), dtype)
            self._values[dtype][:, : self.rows] = values[:, : self.rows]
        self._capacity = capacity

    def blocks(self) -> list[ColumnBlock]:
        """Give the rows so far."""
        if self.rows < _LEAST_USED * self._capacity:
            self._move_to(self.rows)
        return [ColumnBlock(values[:, : self.rows], self._positions[dtype]) for dtype, values in self._values.items()]


@lru_cache(maxsize=8)
def _as_columns(names: tuple[Any, ...]) -> pd.Index:
    import pandas as pd

    return pd.Index(names, tupleize_cols=False)


def frame_of(blocks: Sequence[ColumnBlock], index: pd.Index, names: Sequence[Any]) -> pd.DataFrame:
    """Make a frame of some blocks, which between them have each position once."""
    import pandas as pd

    columns = _as_columns(tuple(names)).view()
    if hasattr(pd.api, "internals") and hasattr(pd.api.internals, "create_dataframe_from_blocks"):  # From pandas 3.
        return pd.api.internals.create_dataframe_from_blocks(blocks, index, columns)
    parts = [pd.DataFrame(values.T if values.ndim == 2 else {0: values}, copy=False) for values, _ in blocks]
    order = np.concatenate([positions for _, positions in blocks]).argsort()
    return pd.concat(parts, axis=1).take(order, axis=1).set_axis(columns, axis=1).set_axis(index)
