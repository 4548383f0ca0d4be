"""Expanding and exponential windows, which keep no rows."""

from typing import Any

import numpy as np

from cumulant_workers.arrays import Floats, Ints
from cumulant_workers.kernels.scan_figures import accumulated_figures
from cumulant_workers.kernels.sweep_figures import Wanted

from ..storage import Part, Saved
from ..sums.accumulated import ERROR_GROWTH, Accumulator
from ..sums.anchored import ROUNDING
from ..sums.holder import Holder
from ..tensors.split import packed_series
from ..timeline.durations import nanoseconds
from ..timeline.timeline import Timeline
from .estimator import Recipe, Resources, Scan, ScanningEstimator, Snapshot


class AccumulatingEstimator(ScanningEstimator):
    """Takes batches on the workers, or with whole sums scans a row at a time. Its ring only counts the rows."""

    holds_rows = False

    def __init__(
        self, recipe: Recipe, resources: Resources, holder: Holder, gathered: bool, timeline: Timeline
    ) -> None:
        super().__init__(recipe, resources, holder.dim)
        self.split, self.longest_batch = holder.split, holder.longest_batch
        self._holder, self._gathered, self._sums, self._timeline = holder, gathered, Accumulator(holder), timeline

    def _clock(self, count: int) -> tuple[Ints, float]:
        """Give the readings at the last row taken in and at so many more, and a halflife in the same unit."""
        first, halflife = self.ring.stop, self.recipe.halflife
        if not isinstance(halflife, str):
            return np.arange(count + 1), halflife or np.inf
        times = self._timeline.of(max(0, first - 1), first + count)
        return times if first else np.concatenate([times[:1], times]), nanoseconds(halflife)

    def slide(self, rows: Floats, start: int, next_start: int) -> None:
        longest = self.longest_batch
        for batch in (rows[top : top + longest] for top in range(0, len(rows), longest)):
            clock, halflife = self._clock(len(batch))
            ages = (clock[-1] - clock) / halflife
            self._sums.add(batch, np.exp2(-ages[1:]) if self.recipe.halflife else None, float(ages[0]))
            self.ring.start = self.ring.stop = self.ring.stop + len(batch)

    def hold(self, rows: Floats, start: int) -> None:
        self.slide(rows, start, start)

    def _snapshot_of(self, sums: Accumulator) -> Snapshot:
        series = packed_series(self._holder, sums.cumulants(), self._gathered)
        rounding = ERROR_GROWTH * ROUNDING[self.recipe.precision]
        return Snapshot(series, rounding, sums.weighting() if self.recipe.halflife else None)

    def snapshot(self) -> Snapshot:
        return self._snapshot_of(self._sums)

    def scan(self, rows: Floats, starts: Ints, stops: Ints, wanted: Wanted) -> Scan:
        sums, (clock, halflife), first = self._sums.copy(), self._clock(len(rows)), self.ring.stop
        state, ages = (sums.frame, sums.means, sums.weights), np.diff(clock) / halflife
        figures, effective_rows = accumulated_figures(rows, ages, stops - first, state, self.recipe.order, wanted)

        def accept() -> None:
            self._sums, self.ring.start, self.ring.stop = sums, first + len(rows), first + len(rows)

        return Scan(figures, effective_rows, None, lambda: self._snapshot_of(sums), accept)

    def pass_over(self, rows: Floats, start: int) -> None:
        self.scan(rows, np.empty(0, np.int64), np.empty(0, np.int64), Wanted.NU).accept()

    def _arrays(self) -> dict[str, Part]:
        sums = self._sums
        return {"frame": sums.frame, "means": self._holder.stored(sums.means), "weights": sums.weights}

    def state(self) -> tuple[dict[str, Any], dict[str, Part]]:
        return {"summed": True}, self._arrays()

    def restore(self, record: dict[str, Any], saved: Saved) -> None:
        for name, array in self._arrays().items():
            saved.fill(name, [array])
