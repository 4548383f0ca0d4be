"""The engines of expanding and exponential windows, which keep weighted means and no rows."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints
from cumulant_workers.kernels.window_arrays import WindowArrays, accumulated, empty_arrays
from cumulant_workers.pools.pool import ROW_CHUNKS

from ...rows.missing import Presence
from ...rows.times.durations import nanoseconds, time_between
from ...storage import Part, Saved
from ...tensors.series import TensorSeries
from ...tensors.sums.running import ROUNDING
from ...tensors.sums.weighted import ERROR_GROWTH, Accumulator
from ..schedule import Places
from .costs import is_long_wait, packed_job, rows_in_a_fold
from .engine import COUNTS, FOLDING, PACKED, STEP_BY_STEP, Due, Engine, Job, KernelStatistics
from .scan import ScanningEngine
from .stepping import SteppingEngine


class _Waiting(NamedTuple):
    """Rows that are not yet in the means, and the time from the row before to each, in the unit of the clock."""

    rows: Floats
    intervals: Ints

    def take(self, part: slice) -> "_Waiting":
        return _Waiting(self.rows[part], self.intervals[part])


def _joined(parts: tuple[_Waiting, ...]) -> _Waiting:
    return _Waiting(*map(np.concatenate, zip(*parts, strict=True)))


class _KeepsMeans(Engine):
    """The state that all engines with tensors have, so that one can go on from another's."""

    holds_rows = False
    _required_split: str | None = None

    def __init__(self, job: Job) -> None:
        packed = packed_job(job)
        self._backend = packed.backend(self._required_split)
        super().__init__(job)
        self._is_gathered = packed.gathered
        self._sums = Accumulator(self._backend)
        halflife = job.spec.halflife
        self._halflife = nanoseconds(halflife) if isinstance(halflife, str) else halflife or np.inf

    def _clock(self, count: int) -> Ints:
        """Give the readings at the last row taken in and at so many more, in the unit of the halflife."""
        if not isinstance(self.spec.halflife, str):
            return np.arange(count + 1)
        seen = self.ring.stop
        times = self.job.timeline.of(max(0, seen - 1), seen + count)
        if not seen:
            times = np.concatenate([times[:1], times])
        return times

    def _timed(self, rows: Floats) -> _Waiting:
        """Give the next rows their intervals."""
        return _Waiting(rows, np.diff(self._clock(len(rows))))

    def _blend(self, sums: Accumulator, batch: _Waiting) -> None:
        """Have the workers sum some rows, and blend those sums into the means."""
        clock = np.append(0, batch.intervals.cumsum())
        ages = time_between(clock, clock[-1]) / self._halflife
        weights = np.exp2(-ages[1:]) if self.spec.halflife else None
        sums.add(batch.rows, weights, float(ages[0]))

    def _add_batch(self, rows: Floats) -> None:
        self._blend(self._sums, self._timed(rows))
        self.ring.count(len(rows))

    def _series_of(self, sums: Accumulator, rows: int) -> TensorSeries:
        elements = self._backend.packed_series(sums.cumulants(), self._is_gathered)
        weighting = sums.weighting() if self.spec.halflife else None
        return self.series(elements, rows, ERROR_GROWTH * ROUNDING[self.spec.precision], weighting)

    def cumulants(self) -> TensorSeries:
        return self._series_of(self._sums, self.ring.stop)

    def _arrays(self) -> dict[str, Part]:
        sums = self._sums
        return {"frame": sums.shift_scale, "means": self._backend.stored(sums.means), "weights": sums.weights}

    def state(self) -> tuple[dict[str, Any], dict[str, Part]]:
        return {"summed": True}, self._arrays()

    def restore(self, record: dict[str, Any], saved: Saved) -> None:
        for name, array in self._arrays().items():
            saved.fill(name, [array])
        if record.get("method") == FOLDING:
            self._restore_waiting(_Waiting(saved.read("unfolded_rows"), saved.read("unfolded_intervals")))

    def _restore_waiting(self, waiting: _Waiting) -> None:
        self._blend(self._sums, waiting)


class AccumulatingEngine(_KeepsMeans, SteppingEngine):
    """For large steps: the workers sum each step's rows, and those sums are blended into the means."""

    method = PACKED
    description = STEP_BY_STEP

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.split = self._backend.split
        self.longest_update = self._backend.longest_batch

    def slide(self, rows: Floats, start: int, next_start: int) -> None:
        for top in range(0, len(rows), self.longest_update):
            self._add_batch(rows[top : top + self.longest_update])


class AccumulatingScanEngine(_KeepsMeans, ScanningEngine):
    """For small steps: a kernel blends in one row at a time, after any long wait for the first window."""

    _required_split = ROW_CHUNKS  # The kernel needs the means whole.

    def take(self, rows: AnyArray) -> Iterator[None]:
        backlog = self.backlog
        wait = (self.spec.min_rows or 1) - 1
        while len(rows) and backlog.position < wait and is_long_wait(self.job, wait):
            lacking = min(wait, self.ring.stop + self._backend.longest_batch) - backlog.position
            entering = backlog.checked(rows[:lacking])
            rows = rows[len(entering) :]
            if len(entering) < lacking:
                backlog.add(entering)
            else:
                self._add_batch(backlog.emptied_before(entering))
                yield
        yield from super().take(rows)

    def _scanned(self, rows: Floats, stops: Ints) -> tuple[Accumulator, WindowArrays, Floats]:
        """Take rows into a copy of the means, and measure after so many of them."""
        sums = self._sums.copy()
        ages = time_between(0, self._timed(rows).intervals) / self._halflife
        state = sums.shift_scale, sums.means, sums.weights
        return sums, *accumulated(rows, ages, stops, state, self.request)

    def slide(self, rows: Floats, start: int, next_start: int) -> None:
        self._sums, _, _ = self._scanned(rows, np.empty(0, np.int64))
        self.ring.count(len(rows))

    def scan(self, rows: Floats, places: Places) -> tuple[Due, Callable[[], None]]:
        sums, arrays, effective_rows = self._scanned(rows, places.stops - self.ring.stop)

        def accept() -> None:
            self._sums = sums
            self.ring.count(len(rows))

        joint = KernelStatistics(self, places, arrays, None, effective_rows)
        return Due(places, joint, arrays.cumulants, lambda: self._series_of(sums, int(places.stops[-1]))), accept


class CountingEngine(ScanningEngine):
    """For tables that need no tensor, as their groups have a pass of their own. It only counts the values."""

    method = COUNTS
    description = "each group of variables alone, with no tensors"
    holds_rows = False

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self._presence = Presence.of(self.ring.copy())

    def slide(self, rows: Floats, start: int, next_start: int) -> None:
        self._presence = self._presence.plus(Presence.of(rows))
        self.ring.count(len(rows))

    def scan(self, rows: Floats, places: Places) -> tuple[Due, Callable[[], None]]:
        before = self._presence
        stops = places.stops - self.ring.stop
        arrays = empty_arrays(self.job.dim, self.request, len(stops))
        joint = KernelStatistics(self, places, arrays, None)
        joint.count_present = lambda: before.plus(Presence.within(rows, np.zeros_like(stops), stops))
        return Due(places, joint, arrays.cumulants, lambda: None), lambda: self.slide(rows, 0, 0)

    def state(self) -> tuple[dict[str, Any], dict[str, Part]]:
        return {"summed": False}, {"present": np.append(self._presence.rows, self._presence.counts)}

    def restore(self, record: dict[str, Any], saved: Saved) -> None:
        present = saved.read("present")
        self._presence = Presence(present[:1], present[1:, None])


class _Folded(NamedTuple):
    """Means that are never changed, and the rows that came after them."""

    sums: Accumulator
    waiting: tuple[_Waiting, ...]
    waiting_rows: int


class FoldingEngine(_KeepsMeans, CountingEngine):
    """For a run whose table needs no tensor, but whose folder does. Rows are folded into the means in large batches.

    The batches lie on a grid, so the tensors depend neither on how the rows came nor on when they were looked at.
    """

    method = FOLDING
    description = "each group of variables alone, with the folder's tensors summed in large batches"
    _required_split = ROW_CHUNKS  # Only whole means can be copied.

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self._fold_rows = rows_in_a_fold(job)
        self.preferred_rows = min(self.preferred_rows, self._fold_rows)  # A stop waits for one fold at most.
        self._waiting: tuple[_Waiting, ...] = (_Waiting(np.empty((0, job.dim)), np.empty(0, np.int64)),)
        self._waiting_rows = 0

    def _plus(self, sums: Accumulator, batch: _Waiting) -> Accumulator:
        if not len(batch.rows):
            return sums
        sums = sums.copy()
        self._blend(sums, batch)
        return sums

    def _after(self, rows: Floats) -> _Folded:
        """Give the state after the next rows. Nothing changes."""
        sums = self._sums
        waiting = (*self._waiting, self._timed(rows.copy()))
        count = self._waiting_rows + len(rows)
        while count >= self._fold_rows:
            whole = _joined(waiting)
            sums = self._plus(sums, whole.take(slice(self._fold_rows)))
            waiting = (whole.take(slice(self._fold_rows, None)),)
            count -= self._fold_rows
        return _Folded(sums, waiting, count)

    def _enter(self, rows: Floats, after: _Folded) -> None:
        super().slide(rows, 0, 0)
        self._sums, self._waiting, self._waiting_rows = after

    def _cumulants_with(self, sums: Accumulator, waiting: tuple[_Waiting, ...], rows: int) -> TensorSeries:
        return self._series_of(self._plus(sums, _joined(waiting)), rows)

    def slide(self, rows: Floats, start: int, next_start: int) -> None:
        self._enter(rows, self._after(rows))

    def scan(self, rows: Floats, places: Places) -> tuple[Due, Callable[[], None]]:
        due, _ = super().scan(rows, places)
        after = self._after(rows)
        last_cumulants = partial(self._cumulants_with, after.sums, after.waiting, int(places.stops[-1]))
        return due._replace(last_cumulants=last_cumulants), lambda: self._enter(rows, after)

    def cumulants(self) -> TensorSeries:
        return self._cumulants_with(self._sums, self._waiting, self.ring.stop)

    def state(self) -> tuple[dict[str, Any], dict[str, Part]]:
        record, means = super().state()
        _, counts = CountingEngine.state(self)
        rows, intervals = _joined(self._waiting)
        return record, means | counts | {"unfolded_rows": rows, "unfolded_intervals": intervals}

    def restore(self, record: dict[str, Any], saved: Saved) -> None:
        super().restore(record, saved)
        CountingEngine.restore(self, record, saved)

    def _restore_waiting(self, waiting: _Waiting) -> None:
        self._waiting = (waiting,)
        self._waiting_rows = len(waiting.rows)
