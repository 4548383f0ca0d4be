"""The scan's engine for rows that come one at a time. A lone window costs no pass over its rows."""

from collections.abc import Callable

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.window_arrays import WindowArrays, WindowQueue, empty_arrays

from ...rows.missing import Presence
from ..schedule import Places
from .engine import Due, Job, KernelStatistics
from .ring import Tape
from .scan import WindowScanEngine

# A window that is reported alone takes about as long as a scan does to get ready for so many rows.
_ROWS_FOR_A_WINDOW = 1500
# Rows that wait for the first window are each an array, which takes more memory than the ring does.
_MOST_WAITING = 256
_ALL_INCLUDED = np.empty(0)


class PushedScanEngine(WindowScanEngine):
    """Keeps the sums and counts of the last window for the next. Its groups need no pass of their own from it."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self._unknown = empty_arrays(job.dim, self.request, 1)
        for array in self._unknown:
            array.fill(np.nan)
        self.most_waiting = _MOST_WAITING
        self._has_sums = bool(self.request.joint_order)
        self._queue: WindowQueue | None = None
        # The rows as the queue takes and numbers them: none is wholly missing, and gaps are filled.
        self._tape = Tape(job.dim)
        self._taped = 0  # It has had so many rows of the stream.
        # The start and stop of the last window whose values were counted, and those counts.
        self._counted: tuple[int, int, Presence] | None = None

    def due(self, most: int) -> Due | None:
        is_few = self.unreported * _ROWS_FOR_A_WINDOW < len(self.ring)
        return super().due(1 if is_few else most)

    def scan(self, rows: Floats, places: Places) -> tuple[Due, Callable[[], None]]:
        if len(places.stops) > 1:
            return super().scan(rows, places)
        start = places.starts.item()

        def rows_between(first: int, stop: int) -> Floats:
            return self.ring.followed_by(rows, first)[: stop - first]

        presence = self._presence_after(rows, start) if self.spec.skips else None
        arrays = self._measured_alone(rows, start, presence) if self._has_sums else self._unknown
        joint = KernelStatistics(self, places, arrays, rows_between, presence and presence.rows.astype(np.float64))
        if presence:
            joint.count_present = lambda: presence
        return Due(places, joint, arrays.cumulants, lambda: None), lambda: self.ring.append(rows, start)

    def _measured_alone(self, rows: Floats, start: int, presence: Presence | None) -> WindowArrays:
        ring = self.ring
        stop = ring.stop + len(rows)
        new = rows if start <= ring.stop == self._taped else ring.followed_by(rows, max(start, self._taped))
        count = stop - start
        included = _ALL_INCLUDED
        if presence:
            new = np.nan_to_num(new[~np.isnan(new).all(axis=1)], copy=False)
            count = presence.rows.item()
            included = presence.complete[:, 0].astype(np.float64)
        own_start = self._tape.stop + len(new) - count
        self._tape.append(new, own_start)
        self._taped = stop
        if presence and not included.any():
            return self._unknown
        self._queue = self._queue or WindowQueue(self.job.dim, self.request)
        return self._queue.scanned(self._tape.rows(own_start, self._tape.stop), own_start, included)

    def _presence_after(self, rows: Floats, start: int) -> Presence:
        """Count the values from row `start` on, with these next rows. The window before may have been counted."""
        ring = self.ring
        if self._counted is None or self._counted[:2] != (ring.start, ring.stop) or start > ring.stop:
            presence = Presence.of(ring.followed_by(rows, start))
        else:
            presence = self._counted[2].plus(Presence.of(rows)).minus(Presence.of(ring.rows(ring.start, start)))
        self._counted = start, ring.stop + len(rows), presence
        return presence
