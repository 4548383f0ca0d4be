"""Walking a window along a stream, one planned batch at a time."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from cumulant_workers.arrays import AnyArray

from ..schedules.schedule import Place, Schedule, Windows
from ..statistics.measures import Measures, SeriesMeasures, Span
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
        self._planned: deque[tuple[int, ...]] = deque()
        # A stop may have come between a window's last row and its result.
        last = schedule.windows(window.rows_seen - 1, window.rows_seen).numbers
        self.due_number = int(last[0]) if len(last) and last[0] > reported else 0

    def take(self, values: AnyArray) -> Iterator[None]:
        estimator, used = self.window.estimator, 0
        while used < len(values):
            if not (step := self._next_step()):
                self._backlog.add(self._backlog.checked(values[used:]))
                return
            stop, start, next_start, number, afresh = step
            missing = stop - self._backlog.position
            rows = self._backlog.checked(values[used : used + missing])
            used += len(rows)
            if len(rows) < missing:
                self._backlog.add(rows)
                return
            rows = self._backlog.emptied_before(rows)
            if afresh:
                estimator.hold(rows, start)
            else:
                estimator.slide(rows, start, next_start)
            self._planned.popleft()
            self.due_number = number
            if number:
                self.window.latest = Place(number, start, stop)
            yield

    def _next_step(self) -> tuple[int, ...]:
        if not self._planned:
            steps = self._schedule.steps(self.window.rows_seen, self.window.estimator.longest_batch)
            self._planned.extend(zip(*(column.tolist() for column in steps), strict=True))
        return self._planned[0] if self._planned else ()

    def due(self, most: int) -> tuple[Windows, Measures] | None:
        if not self.due_number:
            return None
        window, estimator = self.window, self.window.estimator
        windows = Windows(*np.array([[self.due_number], [window.start], [window.rows_seen]]))
        span = Span(windows.starts, windows.stops, estimator.ring.rows if estimator.holds_rows else None)
        return windows, SeriesMeasures(window.cumulants(), span, self._standardise)

    def mark_reported(self) -> None:
        self.due_number = 0
