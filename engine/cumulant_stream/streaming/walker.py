"""What walks a window along a stream, and says which windows are due."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats

from ..schedules.schedule import Windows
from ..statistics.measures import Measures
from ..tables.checking import checked_rows
from .window import Window


class Walker(ABC):
    """Passes rows to a window.

    Attributes
    ----------
    preferred_rows : int
        How many rows a source that need not wait for them should gather into a table.
    """

    preferred_rows = 1

    @abstractmethod
    def take(self, values: AnyArray) -> Iterator[None]:
        """Pass a table to the window, and yield whenever windows may be due."""

    @abstractmethod
    def due(self, most: int) -> tuple[Windows, Measures] | None:
        """Measure up to `most` windows that are complete and not yet reported, if there are any."""

    @abstractmethod
    def mark_reported(self) -> None:
        """Note that what `due` gave is safely with its reader."""


class Backlog:
    """Checked rows that wait outside a window until they complete a batch."""

    def __init__(self, window: Window) -> None:
        self._window, self.rows = window, 0
        self._parts: list[Floats] = []

    @property
    def position(self) -> int:
        """The number of the next row to come."""
        return self._window.rows_seen + self.rows

    def checked(self, values: AnyArray) -> Floats:
        """Convert and check the next rows to come."""
        return checked_rows(values, self._window.recipe.order, self._window.variables.names, self.position)

    def add(self, rows: Floats) -> None:
        """Keep a copy of rows."""
        if len(rows):
            self._parts.append(rows.copy())
            self.rows += len(rows)

    def emptied_before(self, rows: Floats) -> Floats:
        """Give the waiting rows, followed by these."""
        if self._parts:
            rows, self._parts, self.rows = np.concatenate([*self._parts, rows]), [], 0
        return rows
