"""Gathering a table's parts into a pandas DataFrame."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from cumulant_workers.arrays import AnyArray

from ..change.columns import taken_labels
from ..rows.batch import joined_labels
from ..rows.stored_labels import as_index
from ..stats.risk_cautions import Validity
from ..stats.statistic import LABEL, distinct_cells, joined_names
from .column_blocks import ColumnBlock, ColumnBlocks, block_of, frame_of
from .schedule import PLACE_COLUMNS
from .tabulator import Notebook, Sink, TablePart

if TYPE_CHECKING:
    import pandas as pd

# Parts of one window each are joined this often, or their arrays' headers would outweigh their numbers.
_LOOSE_PARTS = 256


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
    """Gathers the table, without its tensors."""

    def __init__(self, expected_windows: int) -> None:
        super().__init__()
        self.validity = Validity()
        self._types: dict[str, str] = {}
        self._expected_windows = expected_windows
        self._names: list[str] = []
        self._blocks: ColumnBlocks | None = None
        # By part: the labels, and how many windows it has.
        self._labels: list[Any] = []
        self._lengths: list[int] = []
        self._loose_parts = 0

    @property
    def windows(self) -> int:
        """How many it has been given."""
        return self._blocks.rows if self._blocks else 0

    def write(self, part: TablePart) -> None:
        arrays = [*part.places, *part.columns.arrays()]
        count = len(part.places.stops)
        if self._blocks is None:
            self._names = [*PLACE_COLUMNS, *part.columns.names]
            self._types = part.described.types
            positions = part.columns.positions(after=len(PLACE_COLUMNS))
            self._blocks = ColumnBlocks(arrays, positions, max(count, self._expected_windows))
        self._blocks.append(arrays)
        self._labels.append(part.labels)
        self._lengths.append(count)
        self._loose_parts += 1
        if self._loose_parts == _LOOSE_PARTS:
            self._join_last(_LOOSE_PARTS)

    def _join_last(self, count: int) -> None:
        self._labels[-count:] = [joined_labels(self._labels[-count:], self._lengths[-count:])]
        self._lengths[-count:] = [sum(self._lengths[-count:])]
        self._loose_parts = 0

    def _index(self) -> pd.Index:
        import pandas as pd

        labels = joined_labels(self._labels, self._lengths)
        if labels is None:
            return pd.RangeIndex(self.windows)
        index = as_index(labels)
        if index.nlevels == 1:
            index.name = "time"  # The labels are the parts' own.
        return index

    def _typed(self, cells: ColumnBlock, index: pd.Index) -> Iterator[ColumnBlock]:
        """Make a block of each column of names or labels."""
        for column, position in zip(cells.values, cells.positions.tolist(), strict=True):
            is_of_labels = self._types[self._names[position]] == LABEL
            yield block_of(_as_labels(column, index) if is_of_labels else _as_text(column), position)

    def frame(self) -> pd.DataFrame:
        """Give the table, once there has been a part."""
        assert self._blocks is not None
        index = self._index()
        blocks: list[ColumnBlock] = []
        for block in self._blocks.blocks():
            blocks += self._typed(block, index) if block.values.dtype == object else [block]
        return frame_of(blocks, index, self._names)
