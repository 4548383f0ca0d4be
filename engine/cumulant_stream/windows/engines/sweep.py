"""The sweep's engine, for small steps of fixed windows. It keeps only rows, and measures many windows at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

from cumulant_workers.arrays import AnyArray, Floats
from cumulant_workers.kernels.window_arrays import WindowArrays, joined_in_time
from cumulant_workers.pools.operations import sweep_windows
from cumulant_workers.pools.pool import even_parts, worthwhile_parts
from cumulant_workers.pools.tasks import Task

from ...tensors.sums.splitting import MULTIPLY_ADD
from ..schedule import Places
from .costs import require_rows_memory, sweep_cost
from .engine import MANY_WINDOWS, STRETCH_VALUES, SWEEP, Due, Engine, Job, KernelStatistics

# A stretch of windows is limited by the wait for a stop, and by the memory of its rows and results.
_STRETCH_NANOSECONDS = 3e8


@dataclass
class _Stretch:
    """Measured windows with all of their rows, and how many have been offered to the reader, and reported."""

    places: Places
    all_rows: Floats
    arrays: WindowArrays
    offered: int = 0
    reported: int = 0

    def rows(self, start: int, stop: int) -> Floats:
        first = self.places.starts[0]
        return self.all_rows[max(0, start - first) : stop - first]


class SweepEngine(Engine):
    """Rows enter the ring only once the windows that they complete are reported, so a checkpoint loses none."""

    method = SWEEP
    description = MANY_WINDOWS

    def __init__(self, job: Job) -> None:
        spec = job.spec
        require_rows_memory(job)
        super().__init__(job)
        self._cost = sweep_cost(job, self.request)
        self._stretch: _Stretch | None = None
        covariances = job.dim**2 if job.dim < 100 else 0
        values = job.dim * spec.step_rows + self.request.values_a_window(job.dim) + covariances
        nanoseconds = min(self._cost.nanoseconds + 1, _STRETCH_NANOSECONDS)
        windows = min(STRETCH_VALUES / values, _STRETCH_NANOSECONDS / nanoseconds)
        bundles = max(1, int(windows / self._cost.bundle)) * spec.workers.size
        self.preferred_rows = bundles * self._cost.bundle * min(spec.step_rows, spec.rows)

    def take(self, rows: AnyArray) -> Iterator[None]:
        backlog = self.backlog
        while len(rows):
            # Cuts fall where a bundle ends, so that none is computed twice.
            past_cut = (backlog.position - self.spec.rows + self.spec.step_rows) % self.preferred_rows
            new_rows = backlog.checked(rows[: self.preferred_rows - past_cut])
            rows = rows[len(new_rows) :]
            places = self.schedule.places(backlog.position, backlog.position + len(new_rows))
            if len(places.stops):
                completing = places.stops[-1] - backlog.position
                self._stretch = self._measured(places, backlog.emptied_before(new_rows[:completing]))
                new_rows = new_rows[completing:]
                while self._stretch:
                    yield
            backlog.add(new_rows)
            if backlog.count >= self.preferred_rows:  # A long wait, as for the first window.
                start = max(0, backlog.position - self.spec.rows)
                self.ring.append(backlog.emptied_before(new_rows[:0]), start)
                yield

    def _measured(self, places: Places, new_rows: Floats) -> _Stretch:
        rows = self.ring.followed_by(new_rows, int(places.starts[0]))
        parts = self.spec.workers.run(self._tasks(rows, places), receive=WindowArrays)
        return _Stretch(places, rows, joined_in_time(parts))

    def _tasks(self, rows: Floats, places: Places) -> list[Task]:
        """Cut the windows in time, between bundles, for as many workers as they are worth."""
        size = self.spec.rows
        step = self.spec.step_rows
        pool = self.spec.workers
        bundle = self._cost.bundle
        first = int(places.numbers[0]) - 1
        stop = int(places.numbers[-1])
        bundles = range(first // bundle, -(-stop // bundle))
        work = int((stop - first) * self._cost.nanoseconds / MULTIPLY_ADD)
        parts = min(len(bundles), worthwhile_parts(work, pool.size, pool.min_work))
        tasks = []
        for first_bundle, stop_bundle in even_parts(bundles.start, bundles.stop, parts):
            low = max(first, first_bundle * bundle)
            high = min(stop, stop_bundle * bundle)
            own_rows = rows[(low - first) * step : (high - 1 - first) * step + size]
            tasks.append(Task(sweep_windows, (own_rows, size, step, bundle, low, *self.request.flattened())))
        return tasks

    def due(self, most: int) -> Due | None:
        stretch = self._stretch
        if stretch is None:
            return None
        stretch.offered = min(len(stretch.places.stops), stretch.reported + most)
        offered = slice(stretch.reported, stretch.offered)
        places = stretch.places.take(offered)
        arrays = WindowArrays(*(array[..., offered] for array in stretch.arrays))
        joint = KernelStatistics(self, places, arrays, stretch.rows)
        last_rows = stretch.rows(places.starts[-1], places.stops[-1])
        return Due(places, joint, arrays.cumulants, lambda: self.cumulants_of(last_rows))

    def mark_reported(self) -> None:
        stretch = self._stretch
        assert stretch is not None
        latest = stretch.places.place(stretch.offered - 1)
        self.schedule.latest = latest
        self.ring.stop = max(self.ring.stop, latest.start)  # Rows before the window's own are of no further use.
        self.ring.append(stretch.rows(self.ring.stop, latest.stop), latest.start)
        stretch.reported = stretch.offered
        if stretch.reported == len(stretch.places.stops):
            self._stretch = None
