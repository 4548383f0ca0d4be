"""The engines of expanding and exponential windows, which keep weighted means and no rows."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints
from cumulant_workers.kernels.window_arrays import WindowArrays, accumulated, empty_arrays
from cumulant_workers.pools.pool import ROW_CHUNKS

from ...io.missing import Presence
from ...io.times.durations import nanoseconds
from ...storage import Part, Saved
from ...tensors.series import TensorSeries
from ...tensors.sums.running import ROUNDING
from ...tensors.sums.weighted import ERROR_GROWTH, Accumulator
from ..schedule import Places
from .costs import is_long_wait, packed_job
from .engine import COUNTS, PACKED, STEP_BY_STEP, Due, Engine, Job, KernelStatistics
from .scan import ScanningEngine
from .stepping import SteppingEngine


class _KeepsMeans(Engine):
    """The state that both engines have, so that either can go on from the other's."""

    holds_rows = False
    _required_split: str | None = None

    def __init__(self, job: Job) -> None:
        packed = packed_job(job)
        self._backend = packed.backend(self._required_split)
        super().__init__(job)
        self._is_gathered = packed.gathered
        self._sums = Accumulator(self._backend)

    def _clock(self, count: int) -> tuple[Ints, float]:
        """Give the readings at the last row taken in and at so many more, and a halflife in the same unit."""
        halflife = self.spec.halflife
        if not isinstance(halflife, str):
            return np.arange(count + 1), halflife or np.inf
        seen = self.ring.stop
        times = self.job.timeline.of(max(0, seen - 1), seen + count)
        if not seen:
            times = np.concatenate([times[:1], times])
        return times, nanoseconds(halflife)

    def _add_batch(self, rows: Floats) -> None:
        """Have the workers sum some rows, and blend those sums into the means."""
        clock, halflife = self._clock(len(rows))
        ages = (clock[-1] - clock) / halflife
        weights = np.exp2(-ages[1:]) if self.spec.halflife else None
        self._sums.add(rows, weights, float(ages[0]))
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
        clock, halflife = self._clock(len(rows))
        state = sums.shift_scale, sums.means, sums.weights
        return sums, *accumulated(rows, np.diff(clock) / halflife, stops, state, self.request)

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
