"""Walking a window along a stream a row at a time, in compiled code, and measuring many windows together."""

from collections.abc import Iterator

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats
from cumulant_workers.kernels.packing import series_size
from cumulant_workers.kernels.scan_figures import scanned_shape
from cumulant_workers.kernels.sweep_figures import Wanted, figures_size

from ..estimators.estimator import Scan, ScanningEstimator
from ..schedules.schedule import Place, Schedule, Windows
from ..statistics.measures import Measures, Span
from .sweeper import SweptMeasures
from .walker import Backlog, Walker
from .window import Window

# A stretch of rows is limited by the wait for a stop, and by the memory of its rows and figures.
_STRETCH_PRODUCTS, _STRETCH_VALUES = 5e7, 1 << 22


class Scanner(Walker):
    """Rows enter the window only once the windows that they complete are reported, so a checkpoint loses none."""

    def __init__(self, window: Window, schedule: Schedule, wanted: Wanted) -> None:
        self.window, self._backlog = window, Backlog(window)
        assert isinstance(window.estimator, ScanningEstimator)
        self._estimator, self._schedule, self._wanted = window.estimator, schedule, wanted
        dim, order = window.estimator.ring.dim, window.recipe.order
        values = dim + figures_size(dim, order, wanted, 1) + dim**2 * bool(wanted & Wanted.PVALUES)
        products = series_size(*scanned_shape(dim, order, wanted)) + 2000 * bool(wanted & Wanted.PVALUES)
        self.preferred_rows = max(1, int(min(_STRETCH_VALUES / values, _STRETCH_PRODUCTS / products)))
        self._windows, self._rows = schedule.windows(0, 0), np.empty((0, dim))
        self._offered: tuple[int, Scan] | None = None

    def take(self, values: AnyArray) -> Iterator[None]:
        backlog = self._backlog
        for top in range(0, len(values), self.preferred_rows):
            rows: Floats = backlog.checked(values[top : top + self.preferred_rows])
            self._windows = self._schedule.windows(backlog.position, backlog.position + len(rows))
            if len(self._windows.stops):
                self._rows = backlog.emptied_before(rows)
                while len(self._windows.stops):
                    yield
                rows = self._rows
            backlog.add(rows)
            if backlog.rows >= self.preferred_rows:  # A long wait, as for the first window.
                start = int(self._schedule.starts_at(np.array([backlog.position]))[0])
                self._estimator.pass_over(backlog.emptied_before(rows[:0]), start)
                yield

    def due(self, most: int) -> tuple[Windows, Measures] | None:
        windows, window = Windows(*(column[:most] for column in self._windows)), self.window
        if not len(windows.stops):
            return None
        _, starts, stops = windows
        scan = self._estimator.scan(self._rows[: stops[-1] - window.rows_seen], starts, stops, self._wanted)
        self._offered, last_rows = (len(stops), scan), int(stops[-1] - starts[-1])
        measures = SweptMeasures(
            scan.figures,
            window.recipe.order,
            window.variables.names,
            Span(starts, stops, scan.rows),
            lambda: window.as_series(scan.last_snapshot(), last_rows),
        )
        measures.effective_rows = scan.effective_rows
        return windows, measures

    def mark_reported(self) -> None:
        assert self._offered is not None
        (count, scan), before = self._offered, self.window.rows_seen
        scan.accept()
        self.window.latest = Place(*(int(column[count - 1]) for column in self._windows))
        self._windows = Windows(*(column[count:] for column in self._windows))
        self._rows = self._rows[self.window.rows_seen - before :]
