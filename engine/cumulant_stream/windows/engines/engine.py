"""What every engine is given, and what it offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats
from cumulant_workers.kernels.packing import series_size
from cumulant_workers.kernels.partitions import products_a_run
from cumulant_workers.kernels.spans import Spans
from cumulant_workers.kernels.window_arrays import Request, WindowArrays
from cumulant_workers.small.limits import is_small_sample
from cumulant_workers.small.sample import sample_series

from ...options.specs import WindowSpec
from ...rows.missing import Presence, complete_part
from ...rows.times.durations import nanoseconds, time_between
from ...rows.times.timeline import Timeline
from ...rows.variables import Variables, default_names
from ...stats.mardia import warned_of_cancellation
from ...stats.statistic import JointStatistics, LastCumulants, RowSource
from ...storage import Part, Saved
from ...tensors.elements import SeriesElements
from ...tensors.packed import PackedSeries
from ...tensors.rows_form import RowsSeries
from ...tensors.sample import HIGHEST_ROWS_ORDER, Sample
from ...tensors.series import TensorSeries, series_from
from ...tensors.sums.running import ROUNDING
from ...tensors.sums.splitting import MemoryEstimate
from ...tensors.tensor_file import SeriesFacts
from ..schedule import Places, Schedule
from .ring import Backlog, Ring

# The values of `Engine.method`.
PACKED = "packed"
ROWS = "rows"
SWEEP = "sweep"
COUNTS = "counts"
FOLDING = "folding"
GRAM_SCAN = "gram scan"
NUMPY = "numpy"
_OF_THE_ROWS_FORM = (ROWS, GRAM_SCAN)

# How `description` speaks of the packed form's two methods.
STEP_BY_STEP = "packed, updated a step at a time"
MANY_WINDOWS = "packed, many windows at a time"

# About the most values, of rows and of results, that are worked on at a time.
STRETCH_VALUES = 1 << 22
# From this order on, a series that fits in memory may yet have too many partition terms: so many products, for
# every so many workers.
_LOWEST_ENDLESS_ORDER = 11
_ENDLESS_PRODUCTS = 1e11
_FEW_WORKERS = 8


class Job(NamedTuple):
    """What an engine is to do.

    Attributes
    ----------
    request
        What a table needs of each window; None if the tensors themselves are wanted.
    is_fed_by_hand
        Whether its caller uses `Engine.slide`, and has no steps.
    variables, schedule, timeline
        The stream's.
    check_stop
        Called during long work, which it may abandon by raising.
    keeps_tensors
        Whether a table's reader wants tensors too, as a run folder does.
    is_live
        Whether rows may come one at a time, each awaited by the reader.
    is_pushed
        Whether they are expected to, so that a call's fixed cost counts for each window. Its reader keeps no `Due`.
    rows_in_a_window, rows_in_a_step
        What a window or a step by time is expected to hold; 0 if that is not known.
    small_rows
        For a small table, the most rows with which it would still be one; 0 for any other job.
    total_rows
        The most that the stream has; 0 if that is not known.
    """

    spec: WindowSpec
    dim: int
    request: Request | None
    is_fed_by_hand: bool
    variables: Variables
    schedule: Schedule
    timeline: Timeline
    check_stop: Callable[[], None]
    keeps_tensors: bool = False
    is_live: bool = False
    is_pushed: bool = False
    rows_in_a_window: int = 0
    rows_in_a_step: int = 0
    small_rows: int = 0
    total_rows: int = 0

    def may_leave(self, row: int) -> bool:
        """Tell whether a row may leave the window before the stream ends. If not, its sums are not worth keeping."""
        return not self.total_rows or row < self.total_rows - self.spec.rows

    @property
    def window_rows(self) -> int:
        """The rows that a window is expected to keep; 0 if none, or if that is not known."""
        return self.spec.rows or self.rows_in_a_window

    def packed_fits(self, dim: int) -> bool:
        """Tell whether a packed window of so many variables can be had without splitting its tensor."""
        estimate = MemoryEstimate(dim, self.spec.order, self.spec.rows, self.spec.workers)
        return not self.has_endless_terms(dim) and estimate.fits()

    def has_endless_terms(self, dim: int) -> bool:
        """Tell whether the whole tensors of so many variables take too long to compute unless they are asked for."""
        order = self.spec.order
        if order < _LOWEST_ENDLESS_ORDER:
            return False
        sharing = max(1, self.spec.workers.size // _FEW_WORKERS)
        return series_size(dim, order - 1) * products_a_run(order) > _ENDLESS_PRODUCTS * sharing


class Due(NamedTuple):
    """An engine's answer to the request, for some consecutive windows.

    Attributes
    ----------
    cumulants
        As in `WindowArrays`.
    last_cumulants
        Gives the last window's tensors.
    """

    places: Places
    joint: JointStatistics
    cumulants: Floats
    last_cumulants: LastCumulants


class Engine(ABC):
    """Takes a stream's rows, gives the cumulants of the windows that are due, and has a state.

    The rows in its ring are the truth: whatever sums it keeps can be built from them again.

    Attributes
    ----------
    method, description
        Its name in checkpoints, which stays when a run is resumed, and in the command's output.
    holds_rows
        False if its ring only counts the rows, and its windows all start at row 0.
    split
        How the workers divide its packed sums, if it moves those a step at a time.
    rebuilds
        How often the accuracy guard has had the sums computed afresh.
    preferred_rows
        How many rows a source that need not wait for them should gather into a batch.
    small_rows
        The windows that stop by this row are measured in NumPy, by the engine and by the passes beside it.
    """

    method: ClassVar[str]
    description: ClassVar[str]
    holds_rows: ClassVar[bool] = True
    split: str | None = None
    preferred_rows = 1
    small_rows = 0

    def __init__(self, job: Job) -> None:
        self.job = job
        self.spec = job.spec
        self.schedule = job.schedule
        self.request = job.request or Request(job.spec.order)
        self.ring = Ring(job.spec.rows, job.dim)
        self.backlog = Backlog(self.ring, job.spec.order, job.variables, job.spec.missing, job.is_pushed)
        self.rebuilds = 0

    @property
    def start(self) -> int:
        """The number of the window's oldest row."""
        return self.ring.start if self.holds_rows else 0

    @property
    def is_small(self) -> bool:
        """Whether the stream so far is that of a small job."""
        return 0 < self.small_rows >= self.schedule.arrived

    @property
    def names(self) -> tuple[str, ...]:
        """The variables' names in a table."""
        return self.job.variables.names or self._default_names

    @cached_property
    def _default_names(self) -> tuple[str, ...]:
        return default_names(self.job.dim, self.job.variables.is_complex)

    @property
    def form(self) -> str:
        """The form in which it works."""
        return ROWS if self.method in _OF_THE_ROWS_FORM else PACKED

    @property
    def least_rows(self) -> int:
        """How short a batch may be before it is worth copying, to join it with the next."""
        return self.job.window_rows // 2

    def presence(self) -> Presence:
        """Count the values now in the window."""
        return Presence.of(self.ring.copy())

    @abstractmethod
    def take(self, rows: AnyArray) -> Iterator[None]:
        """Take in the next rows, and yield whenever windows may be due. Its state can be saved at each yield."""

    @abstractmethod
    def due(self, most: int) -> Due | None:
        """Answer the request for up to `most` windows that are complete and not yet reported, if there are any."""

    @abstractmethod
    def mark_reported(self) -> None:
        """Note that what `due` gave is safely with its reader."""

    def slide(self, rows: Floats, start: int, next_start: int) -> None:
        """Add checked rows and remove those before row `start`. The next window starts at `next_start` or later."""
        self.ring.append(rows, start)

    def cumulants(self) -> TensorSeries:
        """Give the cumulants of the rows now in the window, which later updates never change."""
        return self.cumulants_of(self.ring.copy())

    def cumulants_of(self, rows: Floats) -> TensorSeries:
        """Compute any window's cumulants from its rows."""
        return self.series(self._elements_of(rows), len(rows))

    def _elements_of(self, rows: Floats) -> SeriesElements:
        """Give their elements: packed if that fits and is its own form, and otherwise in the rows form."""
        count, dim = rows.shape
        is_packed = self.method not in _OF_THE_ROWS_FORM
        if is_packed and self.spec.workers.leaves_small_work and is_small_sample(count, dim, self.spec.order):
            return PackedSeries(sample_series(rows, self.spec.order), dim, self.spec.order)
        sample = Sample(rows, "cumulants")
        if is_packed and self.job.packed_fits(sample.dim):
            return sample.packed(self.spec.order, self.spec.workers)
        return RowsSeries(sample, min(self.spec.order, HIGHEST_ROWS_ORDER))

    def complete_cumulants_of(self, rows: Floats) -> TensorSeries | None:
        """Do as `cumulants_of` does for the variables that have no gap in these rows, if there are any."""
        is_kept, complete = complete_part(rows)
        if not len(complete):
            return None
        own = np.ascontiguousarray(rows[is_kept][:, complete])
        names = tuple(self.names[j] for j in complete)
        return series_from(self._elements_of(own), SeriesFacts("cumulants", names, len(own), ROUNDING["double"]))

    def series(
        self,
        elements: SeriesElements,
        rows: int,
        rounding: float = ROUNDING["double"],
        weighting: tuple[float, float] | None = None,
    ) -> TensorSeries:
        """Give a window's elements the variables' names, and the rest of their `SeriesFacts`."""
        return series_from(elements, SeriesFacts("cumulants", self.job.variables.names, rows, rounding, weighting))

    def ages_of(self, first: int, count: int) -> Floats:
        """Give the halflives from the row before to each of so many rows, which have just arrived."""
        halflife = self.spec.halflife
        if not isinstance(halflife, str):
            return np.full(count, 1 / halflife if halflife else 0.0)
        times = self.job.timeline.of(max(0, first - 1), first + count)
        times = np.concatenate([times[: first == 0], times])
        return time_between(times[:-1], times[1:]) / nanoseconds(halflife)

    def spans_of(self, places: Places, first_row: int) -> Spans:
        """Give some windows' places among the stream's rows from this one on."""
        starts = places.starts - first_row
        return Spans(starts, places.stops - first_row, places.starts, self.spec.rows, self.spec.min_rows or 0)

    def state(self) -> tuple[dict[str, Any], Mapping[str, Part]]:
        """Give the values and arrays, beside the rows, that decide later results. By default there are no sums."""
        return {"summed": False, "anchor_settled": False}, {}

    def restore(self, record: dict[str, Any], saved: Saved) -> None:  # noqa: B027 (the rows may be all)
        """Go on from what `state` gave. The ring has been filled by then."""

    def resume_after(self, reported: int) -> None:  # noqa: B027 (most take rows in only once they are reported)
        """Learn how many windows an earlier run has reported."""


class KernelStatistics(JointStatistics):
    """Joint statistics that a kernel has computed for many windows."""

    def __init__(
        self,
        engine: Engine,
        places: Places,
        arrays: WindowArrays,
        row_source: RowSource | None,
        effective_rows: Floats | None = None,
    ) -> None:
        super().__init__(engine.names, engine.spec.order, places.starts, places.stops, effective_rows, row_source)
        self._arrays = arrays

    def norm(self, order: int) -> Floats:
        return np.hypot.reduce(self._arrays.means, initial=0.0) if order == 1 else self._arrays.norms[0]

    def shares(self, order: int) -> Floats:
        squares = self._arrays.shares[order - 2]
        with np.errstate(invalid="ignore"):
            return np.asarray(squares / squares.sum(axis=0))

    def tensors(self) -> list[TensorSeries]:
        raise ValueError("a statistic that reads whole tensors must be registered with Joint.TENSORS")

    def compute_nu(self, order: int) -> Floats:
        return self._arrays.norms[order - 2]

    def compute_pvalues(self) -> Floats:
        return self._arrays.pvalues

    def whitened(self) -> Floats:
        return warned_of_cancellation(self._arrays.whitened, self.effective_rows)
