"""The columns of some windows. Those of groups stay in their arrays until someone wants them one by one."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Ints

from .statistic import Columns


class GroupArrays(NamedTuple):
    """What a statistic of groups gave: arrays by window, or by window and group.

    Attributes
    ----------
    names, order
        Its columns, and each one's place among those of the arrays, laid end to end.
    """

    arrays: list[AnyArray]
    names: Sequence[str]
    order: Sequence[int]

    def _named(self, every: list[Any]) -> Iterable[tuple[str, Any]]:
        return zip(self.names, map(every.__getitem__, self.order), strict=True)

    def columns(self) -> Iterable[tuple[str, AnyArray]]:
        """Give each column with its name."""
        every: list[AnyArray] = []
        for array in self.arrays:
            every.extend([array] if array.ndim == 1 else array.T)
        return self._named(every)

    def cells(self, window: int) -> Iterable[tuple[str, Any]]:
        """Give one window's value of each."""
        every: list[Any] = []
        for array in self.arrays:
            every.extend([array.item(window)] if array.ndim == 1 else array[window].tolist())
        return self._named(every)


class ComputedColumns(Mapping[str, AnyArray]):
    """Every column by name, in the table's order, from what each statistic gave.

    Attributes
    ----------
    by_statistic
        What each gave.
    joint
        The columns that are of no group.
    """

    def __init__(self, pieces: Mapping[str, Columns | GroupArrays]) -> None:
        self.by_statistic = pieces
        self._pieces = pieces.values()
        self.joint: Columns = {}
        for piece in self._pieces:
            if isinstance(piece, dict):
                self.joint |= piece

    @property
    def names(self) -> list[str]:
        """The names as the statistics gave them, with any repeats."""
        return [name for piece in self._pieces for name in (piece if isinstance(piece, dict) else piece.names)]

    @cached_property
    def _whole(self) -> Columns:
        whole: Columns = {}
        for piece in self._pieces:
            whole.update(piece if isinstance(piece, dict) else piece.columns())
        return whole

    def __getitem__(self, name: str) -> AnyArray:
        return self._whole[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._whole)

    def __len__(self) -> int:
        return len(self._whole)

    def items(self) -> Any:
        """Give the names and the columns, with no call for each."""
        return self._whole.items()

    def arrays(self) -> list[AnyArray]:
        """Give them as they were computed: by window, or by window and group."""
        found: list[AnyArray] = []
        for piece in self._pieces:
            found += piece.values() if isinstance(piece, dict) else piece.arrays
        return found

    def positions(self, after: int) -> Ints:
        """Give the place in the table of so many columns that come first, and then of each column of the `arrays`."""
        laid = list(range(after))
        for piece in self._pieces:
            first = len(laid)
            laid += [first + place for place in (range(len(piece)) if isinstance(piece, dict) else piece.order)]
        return np.array(laid, np.int64).argsort()

    def _with_arrays(self, arrays: Iterable[AnyArray]) -> ComputedColumns:
        """Give the same columns of other windows, from their `arrays`."""
        rest = iter(arrays)

        def filled(piece: Columns | GroupArrays) -> Columns | GroupArrays:
            if isinstance(piece, dict):
                return {name: next(rest) for name in piece}
            return piece._replace(arrays=[next(rest) for _ in piece.arrays])

        return ComputedColumns({statistic: filled(piece) for statistic, piece in self.by_statistic.items()})

    def take(self, which: Ints) -> ComputedColumns:
        """Pick some windows."""
        return self._with_arrays(array[which] for array in self.arrays())

    @staticmethod
    def joined(parts: Sequence[ComputedColumns]) -> ComputedColumns:
        """Copy the windows of several end to end."""
        same_arrays = zip(*(part.arrays() for part in parts), strict=True)
        return ComputedColumns._with_arrays(parts[0], map(np.concatenate, same_arrays))

    def without(self, names: Collection[str]) -> ComputedColumns:
        """Leave out some of the joint columns."""

        def rest(piece: Columns | GroupArrays) -> Columns | GroupArrays:
            return {name: piece[name] for name in piece if name not in names} if isinstance(piece, dict) else piece

        return ComputedColumns({statistic: rest(piece) for statistic, piece in self.by_statistic.items()})

    def add_cells(self, window: int, cells: dict[str, Any]) -> None:
        """Put one window's value of each column into a dict, as Python's own numbers."""
        for piece in self._pieces:
            if isinstance(piece, dict):
                for name, column in piece.items():
                    cells[name] = column.item(window)
            else:
                cells.update(piece.cells(window))
