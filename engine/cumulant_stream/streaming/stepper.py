"""Walking a window along a stream, one planned batch at a time."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from cumulant_workers.arrays import AnyArray

from ..schedules.schedule import Schedule, Windows
from ..statistics.measures import Measures, SeriesMeasures, Span
from ..sums.anchored import longest_batch
from .walker import Backlog, Walker
from .window import Window


class Stepper(Walker):
    """Gives the estimator the schedule's batches, wherever the source's own batches end.

    Attributes
    ----------
    due_number : int
        The window that ends at the last row taken in, if it is yet to be reported; otherwise 0.
    """

    def __init__(self, window: Window, schedule: Schedule, reported: int = 0, standardise: bool = False) -> None:
        self.window, self._backlog = window, Backlog(window)
        self._schedule, self._standardise = schedule, standardise
        self._planned: deque[tuple[int, int, int, int]] = deque()
        # A stop may have come between a window's last row and its result.
        last = schedule.windows(window.rows_seen - 1, window.rows_seen).numbers
        self.due_number = int(last[0]) if len(last) and last[0] > reported else 0

    def take(self, values: AnyArray) -> Iterator[None]:
        estimator, used = self.window.estimator, 0
        while used < len(values):
            stop, start, next_start, number = self._next_step()
            missing = stop - self._backlog.position
            rows = self._backlog.checked(values[used : used + missing])
            used += len(rows)
            if len(rows) < missing:
                self._backlog.add(rows)
                return
            rows = self._backlog.emptied_before(rows)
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

    def due(self, most: int) -> tuple[Windows, Measures] | None:
        if not self.due_number:
            return None
        ring = self.window.estimator.ring
        windows = Windows(*np.array([[self.due_number], [ring.start], [ring.stop]]))
        return windows, SeriesMeasures(
            self.window.cumulants(), Span(windows.starts, windows.stops, ring.rows), self._standardise
        )

    def mark_reported(self) -> None:
        self.due_number = 0
