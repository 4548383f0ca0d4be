"""Gathering a table's parts into a pandas DataFrame."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from cumulant_workers.arrays import AnyArray

from ..change.columns import taken_labels
from ..rows.batch import joined_labels
from ..rows.stored_labels import as_index
from ..stats.risk_cautions import Validity
from ..stats.statistic import LABEL, Columns, distinct_cells, joined_names
from .tabulator import Notebook, Sink, TablePart

if TYPE_CHECKING:
    import pandas as pd

# Parts of one window each are joined this often, or their arrays' headers would outweigh their numbers.
_LOOSE_PARTS = 256
# pandas is slow, and warns, on a frame that was put together from many more pieces.
_MOST_BLOCKS = 20
# A table that fills less than this share of its array is copied, to free the rest.
_LEAST_USED = 0.9


def _as_text(column: AnyArray) -> Any:
    import pandas as pd

    cells, numbers = distinct_cells(column)
    return pd.Index([*joined_names(cells), ""]).take(numbers)  # With one more, no cells are still of the type of text.


def _as_labels(column: AnyArray, index: pd.Index) -> Any:
    """Turn cells that hold a label or nothing into a column of the index's type."""
    import pandas as pd

    cells, numbers = distinct_cells(column)
    is_labelled = np.array([bool(cell) for cell in cells], bool)
    labels = index[:0].to_flat_index()
    if is_labelled.any():
        labels = labels.append(pd.Index([cell[0] for cell in cells[is_labelled]], labels.dtype, tupleize_cols=False))
    return taken_labels(labels, np.where(is_labelled, is_labelled.cumsum() - 1, -1)[numbers])


class FrameSink(Notebook, Sink):
    """Gathers the table, without its tensors. Floats go straight into one array, laid out as pandas holds it."""

    def __init__(self, expected_windows: int) -> None:
        super().__init__()
        self.windows = 0
        self.validity = Validity()
        self._types: dict[str, str] = {}
        self._expected_windows = expected_windows
        self._names: list[str] = []
        self._floats = np.empty((0, 0))
        # By part: the columns that are no floats, and the labels.
        self._others: list[Columns] = []
        self._labels: list[Any] = []
        self._loose_parts = 0

    def write(self, part: TablePart) -> None:
        numbers, starts, stops = part.places
        columns = {"window": numbers, "start": starts, "stop": stops}
        columns.update(part.columns.items())
        self._names = self._names or list(columns)
        self._types = part.described.types
        self._add_floats([column for column in columns.values() if column.dtype.kind == "f"], len(numbers))
        self._others.append({name: column for name, column in columns.items() if column.dtype.kind != "f"})
        self._labels.append(part.labels)
        self._loose_parts += 1
        if self._loose_parts == _LOOSE_PARTS:
            self._join_last(_LOOSE_PARTS)

    def _add_floats(self, columns: list[AnyArray], count: int) -> None:
        stop = self.windows + count
        if stop > self._floats.shape[1] or len(columns) > len(self._floats):
            length = self._expected_windows if stop <= self._expected_windows else 2 * stop
            larger = np.empty((len(columns), length))
            larger[: len(self._floats), : self.windows] = self._floats[:, : self.windows]
            self._floats = larger
        for row, column in zip(self._floats, columns, strict=True):
            row[self.windows : stop] = column
        self.windows = stop

    def _join_last(self, count: int) -> None:
        others = self._others[-count:]
        lengths = [len(part["window"]) for part in others]
        self._others[-count:] = [{name: np.concatenate([part[name] for part in others]) for name in others[0]}]
        self._labels[-count:] = [joined_labels(self._labels[-count:], lengths)]
        self._loose_parts = 0

    def frame(self) -> pd.DataFrame:
        import pandas as pd

        self._join_last(len(self._others))
        (others,) = self._others
        (index,) = self._labels
        index = None if index is None else as_index(index)
        if index is not None and index.nlevels == 1:
            index = index.rename("time")
        float_names = [name for name in self._names if name not in others]
        floats = self._floats[:, : self.windows]
        if floats.size < _LEAST_USED * self._floats.size:
            floats = floats.copy()
        frame = pd.DataFrame(floats.T, index, float_names, copy=False)
        for dtype in {column.dtype for column in others.values() if column.dtype.kind != "O"}:
            alike = [name for name, column in others.items() if column.dtype == dtype]
            if len(alike) > _MOST_BLOCKS:  # There may be thousands, which are slow to insert one by one.
                block = pd.DataFrame(np.array([others.pop(name) for name in alike]).T, index, alike)
                frame = pd.concat([frame, block], axis=1)[[name for name in self._names if name not in others]]
        with warnings.catch_warnings(action="ignore", category=pd.errors.PerformanceWarning):
            for name, column in others.items():
                values: Any = column
                if column.dtype == object:
                    values = _as_labels(column, frame.index) if self._types[name] == LABEL else _as_text(column)
                frame.insert(self._names.index(name), name, values)
        return frame.copy() if len(others) > _MOST_BLOCKS else frame  # A copy has one block for each dtype.
