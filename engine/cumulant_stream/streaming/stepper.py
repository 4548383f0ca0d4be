"""Walking a window along a stream, one planned batch at a time."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats

from ..estimators.sums import longest_batch
from ..schedules.schedule import Schedule, Windows
from ..statistics.measures import Measures, SeriesMeasures
from ..tables.checking import checked_rows
from .window import Window


class Stepper:
    """Gives the estimator the schedule's batches, wherever the source's own batches end.

    Attributes
    ----------
    due_number : int
        The window that ends at the last row taken in, if it is yet to be reported; otherwise 0.
    """

    def __init__(self, window: Window, schedule: Schedule, reported: int = 0) -> None:
        self.window, self._schedule = window, schedule
        self._planned: deque[tuple[int, int, int, int]] = deque()
        self._waiting: list[Floats] = []
        self._waiting_rows = 0
        # A stop may have come between a window's last row and its result.
        last = schedule.windows(window.rows_seen - 1, window.rows_seen).numbers
        self.due_number = int(last[0]) if len(last) and last[0] > reported else 0

    def take(self, values: AnyArray) -> Iterator[None]:
        """Pass a table to the window, and yield after each batch. Rows that fill no batch wait for more."""
        window, estimator, used = self.window, self.window.estimator, 0
        order, names = window.recipe.order, window.variables.names
        while used < len(values):
            stop, start, next_start, number = self._next_step()
            position = estimator.ring.stop + self._waiting_rows
            rows = checked_rows(values[used : used + stop - position], order, names, position)
            used += len(rows)
            if position + len(rows) < stop:
                self._waiting.append(rows.copy())
                self._waiting_rows += len(rows)
                return
            if self._waiting:
                rows, self._waiting, self._waiting_rows = np.concatenate([*self._waiting, rows]), [], 0
            if self._schedule.overlaps:
                estimator.slide(rows, start, next_start)
            else:
                estimator.hold(rows, start)
            self._planned.popleft()
            self.due_number = number
            yield

    def _next_step(self) -> tuple[int, int, int, int]:
        if not self._planned:
            steps = self._schedule.steps(self.window.rows_seen, longest_batch(self.window.resources.pool))
            self._planned.extend(zip(*(column.tolist() for column in steps), strict=True))
        return self._planned[0]

    def due(self) -> tuple[Windows, Measures] | None:
        """Measure the windows that are complete and not yet reported, if there are any."""
        if not self.due_number:
            return None
        ring = self.window.estimator.ring
        windows = Windows(*np.array([[self.due_number], [ring.start], [ring.stop]]))
        return windows, SeriesMeasures(self.window.cumulants())

    def mark_reported(self) -> None:
        """Note that what `due` gave is safely with its reader."""
        self.due_number = 0
