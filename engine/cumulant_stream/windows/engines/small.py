"""The engines of small jobs, which work in NumPy and compile nothing. `cumulant_workers.small` has the arithmetic."""

from collections.abc import Callable, Iterator

from cumulant_workers.arrays import AnyArray, Floats
from cumulant_workers.kernels.spans import Spans
from cumulant_workers.kernels.window_arrays import WindowArrays
from cumulant_workers.small.joint import accumulated_arrays, sliding_arrays
from cumulant_workers.small.sample import sample_series

from ...rows.missing import Presence
from ...tensors.packed import PackedSeries
from ...tensors.series import TensorSeries
from ..schedule import Places
from .accumulating import CountingEngine
from .engine import NUMPY, Due, Job, KernelStatistics
from .ring import Tape
from .scan import WindowScanEngine
from .stepping import SteppingEngine

_IN_NUMPY = "packed, in NumPy, as the job is small"


class SmallEngine(WindowScanEngine):
    """For a small table's windows that keep their rows. If a resumed run outgrows that, its later ones are scanned."""

    method = NUMPY
    description = _IN_NUMPY

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.small_rows = job.small_rows
        self.preferred_rows = max(self.preferred_rows, self.small_rows)

    def due(self, most: int) -> Due | None:
        return super().due(min(most, self.unreported_by(self.small_rows) or most))

    def measured_in(self, rows: Floats, spans: Spans, presence: Presence | None) -> tuple[WindowArrays, list[int]]:
        if spans.stream_starts[0] + spans.stops[0] > self.small_rows:
            return super().measured_in(rows, spans, presence)
        return sliding_arrays(rows, spans, presence and presence.complete, self.request), [0, 0]


class SmallAccumulatingEngine(CountingEngine):
    """For a small table's expanding and exponential windows. It keeps every row, and has no checkpoint."""

    method = NUMPY
    description = _IN_NUMPY

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.small_rows = self.preferred_rows = job.small_rows
        self._tape = Tape(job.dim)
        self._ages = Tape(1)

    def take(self, rows: AnyArray) -> Iterator[None]:
        if self.request.joint_order:
            self._ages.append(self.ages_of(self._tape.stop, len(rows))[:, None], 0)
            self._tape.append(rows, 0)
        return super().take(rows)

    def scan(self, rows: Floats, places: Places) -> tuple[Due, Callable[[], None]]:
        due, accept = super().scan(rows, places)
        if not self.request.joint_order:
            return due, accept
        stop = int(places.stops[-1])
        every_row = self._tape.rows(0, stop)
        ages = self._ages.rows(0, stop)[:, 0]
        arrays, effective_rows = accumulated_arrays(every_row, ages, places.starts, places.stops, self.request)
        joint = KernelStatistics(self, places, arrays, None, effective_rows)
        return due._replace(joint=joint, last_cumulants=lambda: self._covariances(every_row, ages)), accept

    def _covariances(self, rows: Floats, ages: Floats) -> TensorSeries:
        """Give the last window's tensors to order 2, which is all that a table's notes read."""
        weights = 0.5 ** (ages.sum() - ages.cumsum())
        return self.series(PackedSeries(sample_series(rows, 2, weights=weights), self.job.dim, 2), len(rows))


class AfreshEngine(SteppingEngine):
    """For the tensors of windows so small that summing each afresh takes no longer than an update would."""

    method = NUMPY
    description = _IN_NUMPY
