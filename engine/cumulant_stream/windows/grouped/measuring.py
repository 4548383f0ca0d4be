"""What the two ways to measure many groups' windows have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from cumulant_workers.arrays import AnyArray, Ints

from ...storage import Saved
from ..tabulator import NoteTaker, TablePart
from .planning import Plan
from .sorting import SortedRows


class Measured(NamedTuple):
    """The next windows of a batch's groups from the `first` on, of which each has so many. The part has no labels."""

    part: TablePart
    first: int
    counts: Ints


class Measurer(ABC):
    """Keeps what each group's later windows need of its rows so far.

    Attributes
    ----------
    description
        As an engine's.
    held_rows
        About how many rows it holds.
    """

    description: str
    held_rows = 0

    @abstractmethod
    def measured(self, rows: SortedRows, plan: Plan, has_ended: bool, is_last: bool) -> Iterator[Measured]:
        """Take the next rows, and yield the planned windows. Nothing need be kept after a batch that `is_last`."""

    @abstractmethod
    def close(self, taker: NoteTaker, has_ended: bool) -> None:
        """Do as `Tabulator.close` does."""

    @abstractmethod
    def state(self) -> dict[str, list[AnyArray]]:
        """Give what it keeps, as datasets that never change."""

    @abstractmethod
    def restore(self, saved: Saved) -> None:
        """Go on from what `state` gave."""

    @property
    def rebuilds(self) -> int:
        """How often the accuracy guard has had sums computed afresh."""
        return 0


class WindowNames:
    """Stands for some windows' numbers in remarks, and names their groups too."""

    def __init__(self, numbers: Ints, groups_of: Callable[[], Ints], title: Callable[[int], str]) -> None:
        self._numbers = numbers
        self._groups_of = groups_of  # It is slow, and seldom needed.
        self._title = title

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, which: Any) -> Any:
        if getattr(which, "ndim", 0):
            return WindowNames(self._numbers[which], lambda: self._groups_of()[which], self._title)
        return f"{self._numbers[which]} of {self._title(self._groups_of()[which])}"
