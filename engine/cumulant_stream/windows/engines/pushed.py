"""The engine for rows that come one at a time, where a table's groups have their own pass and nothing is joint."""

from collections.abc import Callable

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.window_arrays import empty_arrays

from ...rows.missing import Presence
from ..schedule import Places
from .engine import Due, Job, KernelStatistics
from .scan import WindowScanEngine


class PushedRowsEngine(WindowScanEngine):
    """Keeps the rows and counts their values. A lone window costs no pass over them."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self._no_arrays = empty_arrays(job.dim, self.request, 1)
        # The start and stop of the last window whose values were counted, and those counts.
        self._counted: tuple[int, int, Presence] | None = None

    def scan(self, rows: Floats, places: Places) -> tuple[Due, Callable[[], None]]:
        if len(places.stops) > 1:
            return super().scan(rows, places)
        start = int(places.starts[0])

        def rows_between(first: int, stop: int) -> Floats:
            return self.ring.followed_by(rows, first)[: stop - first]

        joint = KernelStatistics(self, places, self._no_arrays, rows_between)
        if self.spec.skips:
            joint.count_present = lambda: self._presence_after(rows, start)
        return Due(places, joint, self._no_arrays.cumulants, lambda: None), lambda: self.ring.append(rows, start)

    def _presence_after(self, rows: Floats, start: int) -> Presence:
        """Count the values from row `start` on, with these next rows. The window before may have been counted."""
        ring = self.ring
        if self._counted is None or self._counted[:2] != (ring.start, ring.stop) or start > ring.stop:
            presence = Presence.of(ring.followed_by(rows, start))
        else:
            presence = self._counted[2].plus(Presence.of(rows)).minus(Presence.of(ring.rows(ring.start, start)))
        self._counted = start, ring.stop + len(rows), presence
        return presence
