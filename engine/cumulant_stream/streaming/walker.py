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
    """Passes rows to a window. Those that complete no batch wait for more.

    Attributes
    ----------
    preferred_rows : int
        How many rows a source that need not wait for them should gather into a table.
    """

    preferred_rows = 1

    def __init__(self, window: Window) -> None:
        self.window = window
        self._waiting: list[Floats] = []
        self._waiting_rows = 0

    @abstractmethod
    def take(self, values: AnyArray) -> Iterator[None]:
        """Pass a table to the window, and yield whenever windows may be due."""

    @abstractmethod
    def due(self, most: int) -> tuple[Windows, Measures] | None:
        """Measure up to `most` windows that are complete and not yet reported, if there are any."""

    @abstractmethod
    def mark_reported(self) -> None:
        """Note that what `due` gave is safely with its reader."""

    @property
    def _position(self) -> int:
        """The number of the next row to come."""
        return self.window.rows_seen + self._waiting_rows

    def _checked(self, values: AnyArray) -> Floats:
        return checked_rows(values, self.window.recipe.order, self.window.variables.names, self._position)

    def _wait(self, rows: Floats) -> None:
        self._waiting.append(rows.copy())
        self._waiting_rows += len(rows)

    def _after_waiting(self, rows: Floats) -> Floats:
        """Put the waiting rows before these."""
        if self._waiting:
            rows, self._waiting, self._waiting_rows = np.concatenate([*self._waiting, rows]), [], 0
        return rows
