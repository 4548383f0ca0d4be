"""Gathering a table's parts into a pandas DataFrame."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from cumulant_workers.arrays import AnyArray

from ..alerting.accounts import ACCOUNTS, Accounts
from ..alerting.columns import ALERT_VARIABLES
from ..change.columns import taken_labels
from ..rows.batch import joined_labels
from ..rows.stored_labels import as_index
from ..stats.risk_cautions import Validity
from ..stats.statistic import LABEL, NAMES, distinct_cells, joined_names
from .column_blocks import ColumnBlock, ColumnBlocks, block_of, frame_of
from .schedule import PLACE_COLUMNS
from .tabulator import GroupPlaces, Notebook, Sink, TablePart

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
    """Gathers the table, without its tensors. The accounts of any alerts join those that it is given."""

    def __init__(self, expected_windows: int, accounts: Accounts | None = None) -> None:
        super().__init__()
        self._accounts = Accounts() if accounts is None else accounts
        self.validity = Validity()
        self._types: dict[str, str] = {}
        self._expected_windows = expected_windows
        self._names: list[str] = []
        self._blocks: ColumnBlocks | None = None
        # By part: the labels, and how many windows it has.
        self._labels: list[Any] = []
        self._lengths: list[int] = []
        self._loose_parts = 0
        self._groups: list[GroupPlaces] = []

    @property
    def windows(self) -> int:
        """How many it has been given."""
        return self._blocks.rows if self._blocks else 0

    def _begin(self, part: TablePart, arrays: list[AnyArray]) -> ColumnBlocks:
        self._names = [*PLACE_COLUMNS, *part.columns.names]
        self._types = part.described.types
        positions = part.columns.positions(after=len(PLACE_COLUMNS))
        self._blocks = ColumnBlocks(arrays, positions, max(len(arrays[0]), self._expected_windows))
        return self._blocks

    def write(self, part: TablePart) -> None:
        arrays = [*part.places, *part.columns.arrays()]
        count = len(part.places.stops)
        (self._blocks or self._begin(part, arrays)).append(arrays)
        self._take_accounts(part)
        if part.groups:
            self._groups.append(part.groups)
        self._labels.append(part.labels)
        self._lengths.append(count)
        self._loose_parts += 1
        if self._loose_parts == _LOOSE_PARTS:
            self._join_last(_LOOSE_PARTS)

    def _take_accounts(self, part: TablePart) -> None:
        if ALERT_VARIABLES in self._types:
            part.give_accounts(self._accounts)

    def attributes(self) -> dict[str, Any]:
        """Give what it adds to the table's ``attrs``."""
        return {ACCOUNTS: self._accounts} if ALERT_VARIABLES in self._types else {}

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

    def frame(self, key_type: Any = None) -> pd.DataFrame:
        """Give the table, once there has been a part. Any column of groups has that dtype, or what its keys share."""
        frame = self._frame_on(self._index())
        if self._groups:
            import pandas as pd

            by, keys, *_ = self._groups[-1]
            numbers = np.concatenate([groups.numbers for groups in self._groups])
            cells = pd.Index(list(keys), key_type, tupleize_cols=False).take(numbers)
            frame.insert(0, by, pd.Series(cells, frame.index, cells.dtype))
        return frame

    def _frame_on(self, index: pd.Index, labels: pd.Index | None = None) -> pd.DataFrame:
        """Make the frame. Columns of labels take the type of the rows' `labels`, or else of the index."""
        assert self._blocks is not None
        blocks: list[ColumnBlock] = []
        for block in self._blocks.blocks():
            blocks += (
                self._typed(block, index if labels is None else labels) if block.values.dtype == object else [block]
            )
        return frame_of(blocks, index, self._names)


class AlignedSink(FrameSink):
    """Puts each window of a table with groups at its last row, among so many as the source is expected to have."""

    takes_any_order = True

    def write(self, part: TablePart) -> None:
        assert part.groups is not None
        last_rows = part.groups.last_rows
        arrays = [*part.places, *part.columns.arrays()]
        blocks = self._blocks or self._begin(part, [_able_to_lack(array[:0]) for array in arrays])
        blocks.extend_with_blanks(self._expected_windows or int(last_rows.max()) + 1)
        blocks.put(arrays, last_rows)
        self._take_accounts(part)

    def aligned(self, index: Any, rows: int, labels: Any) -> pd.DataFrame:
        """Give the table with the source's index, if it has one. `labels` are some of its rows'."""
        import pandas as pd

        assert self._blocks is not None
        self._blocks.extend_with_blanks(rows)
        frame = self._frame_on(
            pd.RangeIndex(rows) if index is None else as_index(index), None if labels is None else as_index(labels[:1])
        )
        for name in (name for name, kind in self._types.items() if kind == NAMES):
            frame[name] = frame[name].where(frame["window"].notna().to_numpy())
        return frame


def _able_to_lack(array: AnyArray) -> AnyArray:
    return array.astype(np.float64) if array.dtype.kind in "iub" else array
