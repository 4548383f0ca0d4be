"""The scan's engines, for small steps of windows that may lie anywhere. Compiled code takes one row at a time."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints
from cumulant_workers.kernels.packing import series_size
from cumulant_workers.kernels.scan import HEAD_SHARE, choose_cores
from cumulant_workers.kernels.spans import Spans
from cumulant_workers.kernels.window_arrays import NO_ARRAYS, Joint, Request, WindowArrays, empty_arrays, joined_in_time
from cumulant_workers.pools.operations import scan_stretch
from cumulant_workers.pools.pool import even_parts, worthwhile_parts
from cumulant_workers.pools.tasks import Task

from ...once import Once
from ...rows.missing import Presence
from ...storage import Saved
from ...tensors.sums.splitting import MULTIPLY_ADD
from ..schedule import NO_PLACES, Places
from .costs import require_rows_memory, scan_nanoseconds
from .engine import MANY_WINDOWS, STRETCH_VALUES, SWEEP, Due, Engine, Job, KernelStatistics

# A stretch of rows is limited by the wait for a stop, and by the memory of its rows and results.
_STRETCH_PRODUCTS = 5e7
# A window's p-values take as long as this many products.
_PVALUE_PRODUCTS = 300


def _accept_nothing() -> None:
    """Stand in while no window is on offer."""


def scanned_on_workers(job: Job, request: Request, rows: Floats, windows: Ints, included: Floats) -> WindowArrays:
    """Do what `scanned` does, with the windows cut in time for as many workers as they are worth."""
    pool = job.spec.workers
    starts, stops = windows[:, :2].T
    work = int(scan_nanoseconds(job, request, int(stops[-1] - stops[0]), len(stops)) / MULTIPLY_ADD)
    parts = min(len(stops), worthwhile_parts(work, pool.size, pool.min_work))
    tasks = []
    for low, high in even_parts(0, len(stops), parts):
        top = starts[low]
        arguments = rows[top : stops[high - 1]], windows[low:high] - top, included[low:high]
        tasks.append(Task(scan_stretch, (*arguments, *request.flattened())))
    return joined_in_time(pool.run(tasks, receive=WindowArrays))


class WithoutGaps(NamedTuple):
    """Rows with gaps as a kernel takes them, which counts only those that are not wholly missing.

    Attributes
    ----------
    rows, kept
        Those, with any finite value in a gap, and their positions among all.
    windows, wanted, included
        The number of windows; those that have a complete variable; and for each of these, 1 for each such variable.
    """

    rows: Floats
    kept: Ints
    windows: int
    wanted: Ints
    included: Floats

    @classmethod
    def of(cls, rows: Floats, presence: Presence) -> "WithoutGaps":
        """Prepare for windows that hold so many values."""
        complete = presence.complete
        wanted = np.flatnonzero(complete.any(axis=0))
        kept = np.flatnonzero(~np.isnan(rows).all(axis=1))
        included = np.ascontiguousarray(complete.T[wanted], np.float64)
        return cls(np.nan_to_num(rows[kept], copy=False), kept, len(presence.rows), wanted, included)

    def spread(self, found: WindowArrays, request: Request) -> WindowArrays:
        """Give the answers for all windows, with NaN for those that were not wanted."""
        arrays = empty_arrays(self.rows.shape[1], request, self.windows)
        for array, part in zip(arrays, found, strict=True):
            array.fill(np.nan)
            if array.size and len(self.wanted):
                array[..., self.wanted] = part
        return arrays


class ScanningEngine(Engine):
    """Rows enter the window only once the windows that they complete are reported, so a checkpoint loses none."""

    method = SWEEP
    description = MANY_WINDOWS
    most_waiting = 0  # The rows that may wait for a window; by default as many as it prefers in a batch.

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self._has_passes = bool(self.request.groups or self.request.joint_order)
        self._elements = 1
        self.preferred_rows = max(1, STRETCH_VALUES // job.dim)
        if self._has_passes:
            has_pvalues = bool(self.request.joint & Joint.PVALUES)
            values = job.dim + self.request.values_a_window(job.dim) + job.dim**2 * has_pvalues
            self._elements = max(series_size(each.dim, each.order) for each in self.request.passes(job.dim))
            products = self._elements + _PVALUE_PRODUCTS * has_pvalues
            self.preferred_rows = max(1, int(min(STRETCH_VALUES / values, _STRETCH_PRODUCTS / products)))
        # The windows that are complete but not yet reported, and the rows after the ring's, which complete them.
        self._places = NO_PLACES
        self._new_rows = np.empty((0, job.dim))
        self._offered = 0
        self._accept: Callable[[], None] = _accept_nothing

    @abstractmethod
    def scan(self, rows: Floats, places: Places) -> tuple[Due, Callable[[], None]]:
        """Measure the windows that the next rows complete, and give what takes those rows in. Nothing changes yet."""

    @property
    def unreported(self) -> int:
        """How many windows are complete and not yet reported."""
        return len(self._places.stops)

    def unreported_by(self, row: int) -> int:
        """Count those of them that stop by a row."""
        return int(self._places.stops.searchsorted(row, side="right"))

    def longest_stretch(self) -> int:
        """Say how many rows to scan at a time. Each call sums a core and a head afresh, so a long window takes many."""
        return max(self.preferred_rows, int(4 * HEAD_SHARE * len(self.ring)))

    def take(self, rows: AnyArray) -> Iterator[None]:
        backlog = self.backlog
        while len(rows):
            new_rows = backlog.checked(rows if len(rows) == 1 else rows[: self.longest_stretch()])
            rows = rows[len(new_rows) :]
            self._places = self.schedule.places(backlog.position, backlog.position + len(new_rows))
            if len(self._places.stops):
                self._new_rows = backlog.emptied_before(new_rows)
                while len(self._places.stops):
                    yield
                new_rows = self._new_rows
            backlog.add(new_rows)
            if backlog.count >= (self.most_waiting or self.preferred_rows):  # A long wait, as for the first window.
                start = int(self.schedule.starts_at(np.array([backlog.position]))[0])
                self.slide(backlog.emptied_before(new_rows[:0]), start, start)
                yield

    def due(self, most: int) -> Due | None:
        places = self._places if most >= len(self._places.stops) else self._places.take(slice(most))
        if not len(places.stops):
            return None
        self._offered = len(places.stops)
        due, self._accept = self.scan(self._new_rows[: places.stops[-1] - self.ring.stop], places)
        return due

    def mark_reported(self) -> None:
        before = self.ring.stop
        self._accept()
        self._accept = _accept_nothing  # It refers to the engine, whose memory would then wait for the collector.
        self.schedule.latest = self._places.place(self._offered - 1)
        is_all = self._offered == len(self._places.stops)
        self._places = NO_PLACES if is_all else self._places.take(slice(self._offered, None))
        self._new_rows = self._new_rows[self.ring.stop - before :]


class WindowScanEngine(ScanningEngine):
    """Serves windows of changing length. It keeps their rows, and the place of the core that the last one used."""

    def __init__(self, job: Job) -> None:
        require_rows_memory(job)
        super().__init__(job)
        self._core = [0, 0]
        self.preferred_rows *= job.spec.workers.size if self._has_passes else 1
        self.backlog.keeps_layout = not self._has_passes

    def measured(
        self, rows: Floats, starts: Ints, stops: Ints, core: Ints, included: Floats
    ) -> tuple[WindowArrays, Ints]:
        """Measure windows that go on from one with this core. Also give the last one's core."""
        cores = choose_cores(starts, stops, core, self._elements)
        windows = np.column_stack([starts, stops, cores])
        return scanned_on_workers(self.job, self.request, rows, windows, included), cores[-1]

    def scan(self, rows: Floats, places: Places) -> tuple[Due, Callable[[], None]]:
        first = int(places.starts[0])
        last_start = int(places.starts[-1])
        # The rows are joined only if something reads them, which need not be so where groups have their own pass.
        earlier = self.ring.followed_by(rows[:0], first) if len(self.ring) else rows[:0]
        later = rows[max(0, first - self.ring.stop) :]
        held = Once(lambda: np.concatenate([earlier, later]))
        presence = Once(lambda: Presence.within(held(), places.starts - first, places.stops - first))
        core = self._core
        effective_rows = None
        if self._has_passes:
            gaps = presence() if self.spec.skips else None
            arrays, core = self.measured_in(held(), self.spans_of(places, first), gaps)
            effective_rows = gaps and gaps.rows.astype(np.float64)
        else:
            arrays = NO_ARRAYS

        def accept() -> None:
            self.ring.append(rows, last_start)
            self._core = core

        def rows_between(start: int, stop: int) -> Floats:
            return held()[start - first : stop - first]

        joint = KernelStatistics(self, places, arrays, rows_between, effective_rows)
        joint.count_present = presence if self.spec.skips else None
        cumulants_of = self.complete_cumulants_of if self.spec.skips else self.cumulants_of
        return Due(places, joint, arrays.cumulants, lambda: cumulants_of(held()[last_start - first :])), accept

    def measured_in(self, rows: Floats, spans: Spans, presence: Presence | None) -> tuple[WindowArrays, list[int]]:
        """Measure windows of the rows from the first one's start on, which have a `presence` if they may have gaps."""
        first = int(spans.stream_starts[0])
        core = np.array(self._core) - first
        if presence:
            arrays, core = self._measured_with_gaps(rows, spans.starts, spans.stops, core, presence)
        else:
            arrays, core = self.measured(rows, spans.starts, spans.stops, core, np.empty((0, 0)))
        return arrays, (core + first).tolist()

    def _measured_with_gaps(
        self, rows: Floats, starts: Ints, stops: Ints, core: Ints, presence: Presence
    ) -> tuple[WindowArrays, Ints]:
        """Do as `measured` does for each window's complete variables, without the rows that are wholly missing."""
        without = WithoutGaps.of(rows, presence)
        if not len(without.wanted):
            return without.spread(NO_ARRAYS, self.request), core
        kept = without.kept
        own_starts, own_stops = kept.searchsorted([starts[without.wanted], stops[without.wanted]])
        own_core = np.where(core < 0, -1, kept.searchsorted(core))
        found, (core_start, core_stop) = self.measured(without.rows, own_starts, own_stops, own_core, without.included)
        return without.spread(found, self.request), np.array([kept[core_start], kept[core_stop - 1] + 1])

    def state(self) -> tuple[dict[str, Any], dict[str, AnyArray]]:
        record, _ = super().state()
        return record | {"core": self._core}, {}

    def restore(self, record: dict[str, Any], saved: Saved) -> None:
        self._core = record.get("core", self._core)  # A sweep has none.
