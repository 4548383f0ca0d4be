"""The scan's engines, for small steps of windows that may lie anywhere. Compiled code takes one row at a time."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats
from cumulant_workers.kernels.packing import series_size
from cumulant_workers.kernels.window_arrays import Joint, scanned

from ...storage import Saved
from ..schedule import Places
from .engine import SWEEP, Due, Engine, Job, KernelStatistics

# A stretch of rows is limited by the wait for a stop, and by the memory of its rows and results.
_STRETCH_PRODUCTS = 5e7
_STRETCH_VALUES = 1 << 22
# A window's p-values take as long as this many products.
_PVALUE_PRODUCTS = 2000


class ScanningEngine(Engine):
    """Rows enter the window only once the windows that they complete are reported, so a checkpoint loses none."""

    method = SWEEP
    description = "packed, many windows at a time"

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        has_pvalues = bool(self.request.joint & Joint.PVALUES)
        values = job.dim + self.request.values_a_window(job.dim) + job.dim**2 * has_pvalues
        products = max((series_size(each.dim, each.order) for each in self.request.passes(job.dim)), default=1)
        products += _PVALUE_PRODUCTS * has_pvalues
        self.preferred_rows = max(1, int(min(_STRETCH_VALUES / values, _STRETCH_PRODUCTS / products)))
        # The windows that are complete but not yet reported, and the rows after the ring's, which complete them.
        self._places = self.schedule.places(0, 0)
        self._new_rows = np.empty((0, job.dim))
        self._offered = 0
        self._accept: Callable[[], None] = lambda: None

    @abstractmethod
    def scan(self, rows: Floats, places: Places) -> tuple[Due, Callable[[], None]]:
        """Measure the windows that the next rows complete, and give what takes those rows in. Nothing changes yet."""

    def take(self, rows: AnyArray) -> Iterator[None]:
        backlog = self.backlog
        for top in range(0, len(rows), self.preferred_rows):
            new_rows = backlog.checked(rows[top : top + self.preferred_rows])
            self._places = self.schedule.places(backlog.position, backlog.position + len(new_rows))
            if len(self._places.stops):
                self._new_rows = backlog.emptied_before(new_rows)
                while len(self._places.stops):
                    yield
                new_rows = self._new_rows
            backlog.add(new_rows)
            if backlog.count >= self.preferred_rows:  # A long wait, as for the first window.
                start = int(self.schedule.starts_at(np.array([backlog.position]))[0])
                self.slide(backlog.emptied_before(new_rows[:0]), start, start)
                yield

    def due(self, most: int) -> Due | None:
        places = self._places.take(slice(most))
        if not len(places.stops):
            return None
        self._offered = len(places.stops)
        due, self._accept = self.scan(self._new_rows[: places.stops[-1] - self.ring.stop], places)
        return due

    def mark_reported(self) -> None:
        before = self.ring.stop
        self._accept()
        self.schedule.latest = self._places.place(self._offered - 1)
        self._places = self._places.take(slice(self._offered, None))
        self._new_rows = self._new_rows[self.ring.stop - before :]


class WindowScanEngine(ScanningEngine):
    """Serves windows of changing length. It keeps their rows, and the place of the core that the last one used."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self._core = [0, 0]

    def scan(self, rows: Floats, places: Places) -> tuple[Due, Callable[[], None]]:
        first = int(places.starts[0])
        last_start = int(places.starts[-1])
        held = self.ring.followed_by(rows, first)
        core = [row - first for row in self._core]
        arrays, last_core = scanned(held, places.starts - first, places.stops - first, core, self.request)

        def accept() -> None:
            self.ring.append(rows, last_start)
            self._core = (last_core + first).tolist()

        joint = KernelStatistics(self, places, arrays, lambda start, stop: held[start - first : stop - first])
        return Due(places, joint, arrays.cumulants, lambda: self.cumulants_of(held[last_start - first :])), accept

    def state(self) -> tuple[dict[str, Any], dict[str, AnyArray]]:
        record, _ = super().state()
        return record | {"core": self._core}, {}

    def restore(self, record: dict[str, Any], saved: Saved) -> None:
        self._core = record["core"]
