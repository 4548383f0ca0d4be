"""The rows form's engine for tables: many windows at a time, cut in time for the workers."""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints
from cumulant_workers.blas import one_blas_thread
from cumulant_workers.kernels.gram import gram_bytes
from cumulant_workers.kernels.window_arrays import Joint, WindowArrays, joined_in_time
from cumulant_workers.pools.operations import scan_grams
from cumulant_workers.pools.pool import even_parts, worthwhile_parts
from cumulant_workers.pools.tasks import Task

from ...memory import fits
from ...options.specs import TableSpec
from ...stats.gaussianity import alarm_level, leading_orders
from ...storage import Saved
from ...tensors.sums.splitting import MULTIPLY_ADD
from ..schedule import Places
from .costs import gram_scan_cost, rows_in_a_step
from .engine import GRAM_SCAN, STRETCH_VALUES, Due, Job
from .scan import WindowScanEngine
from .stepping import TensorStatistics

# A stretch of windows is limited by the wait for a stop, and by the memory of its rows.
_STRETCH_NANOSECONDS = 4e8


class GramScanEngine(WindowScanEngine):
    """Keeps only rows. A bundle's first window gets a new Gram matrix, which the others update.

    Whoever begins within a bundle goes through its earlier windows again, so results never depend on the cuts.
    For that, the engine also keeps the rows that have left the window since its bundle began.
    """

    method = GRAM_SCAN
    description = "rows, with their Gram matrix, many windows at a time"

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self._alpha = cast(TableSpec, job.spec).alpha  # Only a table has a request.
        self._cost = gram_scan_cost(job, self.request)
        self._left = np.empty((0, job.dim))
        step = rows_in_a_step(job)
        windows = min(_STRETCH_NANOSECONDS / self._cost.nanoseconds, STRETCH_VALUES / (step * job.dim))
        windows = max(math.ceil(windows), 2 * self._cost.bundle if self._cost.bundle > 1 else 1)
        self.preferred_rows = windows * step * job.spec.workers.size
        # The windows at hand: the rows of their bundle before theirs, and the number of the first.
        self._lead = self._left
        self._number = 0

    @property
    def least_rows(self) -> int:
        return self.preferred_rows

    def longest_stretch(self) -> int:
        """Take a batch whole, though it is a little longer than was asked for."""
        filling = max(0, self.job.window_rows - self.backlog.position)
        return filling + 2 * self.preferred_rows

    def _left_before(self, start: int, number: int, new_rows: Floats) -> Floats:
        """Give the rows from the start of a window's bundle to its own `start`, as far as they are known."""
        wanted = (number - 1) % self._cost.bundle * self.spec.step_rows
        if not wanted:
            return self._left[:0]
        ring = self.ring
        known = self._left, ring.rows(ring.start, min(start, ring.stop)), new_rows[: max(0, start - ring.stop)]
        return np.concatenate([part[-wanted:] for part in known])[-wanted:]

    def scan(self, rows: Floats, places: Places) -> tuple[Due, Callable[[], None]]:
        self._number = int(places.numbers[0])
        self._lead = self._left_before(int(places.starts[0]), self._number, rows)
        left = self._left_before(int(places.starts[-1]), int(places.numbers[-1]), rows)
        due, take_rows_in = super().scan(rows, places)

        def accept() -> None:
            take_rows_in()
            self._left = left

        return due, accept

    def measured(
        self, rows: Floats, starts: Ints, stops: Ints, core: Ints, included: Floats
    ) -> tuple[WindowArrays, Ints]:
        with one_blas_thread():
            parts = self.spec.workers.run(self._tasks(rows, starts, stops, included), receive=WindowArrays)
        arrays = joined_in_time(parts)
        for window in np.flatnonzero(np.isnan(arrays.norms[0])).tolist():
            variables = np.flatnonzero(included[window]) if included.size else np.arange(self.job.dim)
            self._measure_with_care(rows[starts[window] : stops[window], variables], variables, arrays, window)
        return arrays, np.array([starts[-1], stops[-1]])

    def _tasks(self, rows: Floats, starts: Ints, stops: Ints, included: Floats) -> list[Task]:
        """Cut the windows in time, for as many workers as they are worth and as memory allows."""
        pool = self.spec.workers
        work = int(len(stops) * self._cost.nanoseconds / MULTIPLY_ADD)
        parts = min(len(stops), worthwhile_parts(work, pool.size, pool.min_work))
        longest = int((stops - starts).max())
        needed = gram_bytes(longest, self.job.dim)
        while parts > 1 and not fits(needed * min(parts, pool.local_size)):
            parts = min(parts, pool.local_size) - 1
        most_rows = longest if fits(needed) else 0

        # The windows of the first one's bundle come before it.
        lead = len(self._lead)
        earlier = np.arange(-lead, 0, self.spec.step_rows or 1)
        rows = np.concatenate([self._lead, rows]) if lead else rows
        numbers = self._number + np.arange(-len(earlier), len(stops))
        is_leader = (numbers - 1) % self._cost.bundle == 0
        is_leader[0] = True
        bounds = np.column_stack([np.append(earlier, starts), np.append(earlier + self.spec.rows, stops)])
        leaders = np.flatnonzero(is_leader)

        level = alarm_level(self._alpha, self.spec.order)
        tasks = []
        for low, high in even_parts(len(earlier), len(bounds), parts):
            leader = leaders[leaders <= low][-1]
            top = bounds[leader, 0]
            windows = np.column_stack([bounds[leader:high] - top, is_leader[leader:high]])
            own_rows = rows[lead + top : lead + bounds[high - 1, 1]]
            arguments = own_rows, windows, int(low - leader), included[low:high], level, most_rows
            tasks.append(Task(scan_grams, (*arguments, *self.request.flattened())))
        return tasks

    def _measure_with_care(self, rows: Floats, variables: Ints, arrays: WindowArrays, window: int) -> None:
        """Fill in a window from its own tensors, which resort to packing or to double-double where they must."""
        places = Places(*np.array([[1], [0], [len(rows)]]))
        joint = TensorStatistics(self, places, self.cumulants_of(np.ascontiguousarray(rows)), variables)
        arrays.norms[0, window] = joint.norm(2)[0]
        for k in range(3, len(arrays.norms) + 2):
            arrays.norms[k - 2, window] = joint.nus[k][0]
        if self.request.joint & Joint.NORMS:
            arrays.means[variables, window] = joint.scaled[1].packed
        if arrays.pvalues.size:
            arrays.pvalues[:, window] = joint.compute_pvalues()[:, 0]
        if arrays.shares.size:
            leading = int(leading_orders(joint, self._alpha)[0])
            arrays.shares[leading - 2, :, window] = joint.shares(leading)[:, 0]

    def state(self) -> tuple[dict[str, Any], dict[str, AnyArray]]:
        record, _ = super().state()
        return record, {"left_rows": self._left}

    def restore(self, record: dict[str, Any], saved: Saved) -> None:
        if saved.has("left_rows"):
            self._left = saved.read("left_rows")
