"""A window along a stream: its variables, times, schedule and engine, and the one state that stores them all."""

import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray, Ints

from ..alerting.stored import DATASETS as ALERT_DATASETS
from ..change.stored import DATASETS as CHANGE_DATASETS
from ..checks import Names
from ..messages import warn_caller
from ..options.specs import WindowSpec
from ..rows.batch import Batch, labels_before
from ..rows.times.timeline import Timeline, mean_spacing
from ..rows.variables import Variables
from ..stats.comoments import is_apart
from ..stats.table_columns import TableColumns
from ..storage import Part, Saved, State, as_record
from ..tensors.complex_series import as_given
from ..tensors.series import TensorSeries
from .engines.choice import engine_for, has_group_pass
from .engines.costs import rows_by_times
from .engines.engine import COUNTS, GRAM_SCAN, NUMPY, PACKED, ROWS, Due, Engine, Job
from .engines.forecast import ForecastPass
from .engines.groups import OF_VARIABLES, GroupPass, pass_for
from .engines.portfolio import PortfolioPass, portfolio_pass_for
from .engines.smallness import most_small_rows
from .schedule import schedule_for
from .sources import ColumnSource

# A piece of a batch stays in the cache, but is so many windows long that little is summed twice.
_VALUES_IN_A_PIECE = 3 << 14
_WINDOWS_IN_A_PIECE = 16
_FEWEST_IN_A_PIECE = 1000
_SOURCE_DATASETS = (*CHANGE_DATASETS, *ALERT_DATASETS)


def _carry_on() -> None:
    """Let a long computation run undisturbed."""


def _runs_backward(labels: Any) -> bool:
    if labels is None or len(labels) < 2:
        return False
    are_times = labels.dtype.kind in "Mm" or hasattr(labels, "to_timestamp")
    if not are_times:
        return False
    times = getattr(labels, "asi8", labels)  # As numbers, they are compared far sooner.
    return bool(times[-1] < times[0] and labels.is_monotonic_decreasing)


def why_only_its_run(record: dict[str, Any]) -> str:
    """Say what kind of window a checkpoint holds, if one that is fed by hand cannot go on with it."""
    spec = stored_spec(record)
    if record.get("by"):
        return f"a window for each {record['by']}"
    if spec.is_by_time:
        return "a window by time"
    if spec.skips:
        return "a window that skips missing values"
    return "a window without tensors" if record.get("method") == COUNTS else ""


def stored_spec(record: dict[str, Any], **resources: Any) -> WindowSpec:
    """Give the spec of a stored window. It is not checked again, as a later release may refuse what it began with."""
    size = record["size"] or record.get("span")
    stored = {key: record[key] for key in ("precision", "form", "halflife", "periods", "missing") if key in record}
    return WindowSpec(size, order=record["order"], **stored, **resources)


class Window:
    """Nothing is allocated until `begin` knows the variables.

    Parameters
    ----------
    is_fed_by_hand, check_stop, keeps_tensors, is_live, is_pushed
        As in `Job`.

    Attributes
    ----------
    timeline
        The times of its rows and of those about to enter, where a duration needs them.
    columns
        For a table, its statistics once it has begun.
    sources
        A table's other sources of columns. They are given every row.
    stored_sources
        The datasets that those are to go on from, from `restore` until they have been opened.
    """

    def __init__(
        self,
        spec: WindowSpec,
        is_fed_by_hand: bool = False,
        check_stop: Callable[[], None] = _carry_on,
        keeps_tensors: bool = False,
        is_live: bool = False,
        is_pushed: bool = False,
    ) -> None:
        self.spec = spec
        self.variables = Variables.declared(spec.variables)
        self.timeline = Timeline(warn_caller)
        self.timeline.user = spec.times_user
        self.timeline.label_name = spec.times if is_pushed and isinstance(spec.times, str) else None
        self.schedule = schedule_for(spec, self.timeline, 0, {})
        self.columns: TableColumns | None = None
        self.sources: list[ColumnSource] = []
        self.stored_sources: dict[str, AnyArray] = {}
        self._is_fed_by_hand = is_fed_by_hand
        self._check_stop = check_stop
        self._keeps_tensors = keeps_tensors
        self._is_live = is_live or is_pushed
        self._is_pushed = is_pushed
        self._engine: Engine | None = None
        self._groups: GroupPass | None = None
        self._forecasts: ForecastPass | None = None
        self._portfolio: PortfolioPass | None = None
        self._has_warned_of_order = False
        self._stored_small_rows = 0
        # The labels of the batch that the engine is working on, and the number of its first row.
        self._labels: Any = None
        self._first_labelled = 0

    @property
    def has_begun(self) -> bool:
        """Whether it has an engine."""
        return self._engine is not None

    @property
    def engine(self) -> Engine:
        """The engine, once the window has begun."""
        if self._engine is None:
            raise ValueError("the window has no rows yet")
        return self._engine

    @property
    def rows_seen(self) -> int:
        """How many rows have entered the window so far."""
        return self._engine.ring.stop if self._engine else 0

    @property
    def arrived(self) -> int:
        """How many rows it has been given, with any that have yet to enter."""
        return self.schedule.arrived

    @property
    def last_time(self) -> int:
        """That of the last row that has entered, where the rows' times are needed."""
        return int(self.timeline.of(self.rows_seen - 1, self.rows_seen)[0])

    @property
    def ends_with_stream(self) -> bool:
        """As its schedule's."""
        return self.schedule.ends_with_stream

    @property
    def rebuilds(self) -> int:
        """How often the guard has had the sums computed afresh."""
        return self._engine.rebuilds if self._engine else 0

    @property
    def first_timed_row(self) -> int:
        """The oldest row whose time is still needed."""
        if self.spec.span and self._engine:
            return self._engine.start
        return max(0, self.rows_seen - 1)

    def begin(
        self,
        dim: int,
        names: Names,
        method: str | None = None,
        spacing: float = 0.0,
        is_complex: bool = False,
        total_rows: int = 0,
    ) -> None:
        """Make the engine, or refuse a job that cannot fit.

        `spacing` is the rows' usual one, and `total_rows` how many the stream has. Either is 0 if it is not known.
        """
        spec = self.spec
        self.columns = spec.table_columns(dim, names, is_complex)
        request = self.columns.request if self.columns else None
        stream = self.variables, self.schedule, self.timeline
        job = Job(spec, dim, request, self._is_fed_by_hand, *stream, self._check_stop)
        job = job._replace(keeps_tensors=self._keeps_tensors, is_live=self._is_live, is_pushed=self._is_pushed)
        job = job._replace(total_rows=total_rows)
        if request and spec.needs_times:
            rows_in_a_window, rows_in_a_step = rows_by_times(spec, spacing)
            job = job._replace(rows_in_a_window=rows_in_a_window, rows_in_a_step=rows_in_a_step)
        if self.columns and total_rows and total_rows <= (small_rows := most_small_rows(job, self.columns)):
            job = job._replace(small_rows=small_rows)
        elif self.columns and method == NUMPY:
            job = job._replace(small_rows=self._stored_small_rows)
        has_pass = has_group_pass(job, method)
        own_job = job._replace(request=request._replace(groups=())) if request and has_pass else job
        self._engine = engine_for(own_job, method)
        if request and has_pass:
            columns = dim + is_apart(getattr(spec, "benchmark", None))
            self._groups = pass_for(self._engine, request.groups, columns, OF_VARIABLES)
        if self.columns:
            self._begin_risk(self.columns, dim)

    def _begin_risk(self, columns: TableColumns, dim: int) -> None:
        halflife = columns.option("volatility_halflife")
        holdings = columns.option("portfolio")
        if columns.forecast_groups:
            (groups,) = columns.forecast_groups
            self._forecasts = ForecastPass(self.engine, groups, dim, "forecast", halflife, followed=dim)
        if holdings:
            self._portfolio = portfolio_pass_for(self.engine, holdings, halflife)

    def spacing_of(self, first_labels: Any) -> float:
        """Give the nanoseconds between a stream's first rows, if that bears on the choice of engine; otherwise 0."""
        return self.timeline.usual_spacing(first_labels) if self.spec.needs_times else 0.0

    @property
    def preferred_rows(self) -> int:
        """How many rows a source that need not wait for them should gather into a batch."""
        has_pass = self._groups or self._forecasts or self._portfolio  # Each call of one goes over a whole window.
        return max(self.engine.preferred_rows, self.engine.job.window_rows // 2 if has_pass else 1)

    def adopt(self, batch: Batch, data: Any) -> None:
        """Hold later batches to the pattern of one that `variables.fit` made of `data`."""
        if not self._has_warned_of_order and _runs_backward(batch.labels):
            self._has_warned_of_order = True
            warn_caller(
                "the time index falls, so the windows run backward in time, and any changes taken in this order have "
                "the wrong sign: sort the rows first, as with sort_index()"
            )
        self.variables.adopt(batch, data)

    def admit(self, batch: Batch, data: Any, total_rows: int = 0) -> None:
        """Do as `adopt` does, and begin if this is the first batch."""
        if not self.has_begun:
            spacing = self.spacing_of(batch.labels)
            self.begin(batch.rows.shape[1], batch.names, None, spacing, batch.is_complex, total_rows)
        self.adopt(batch, data)

    def begin_adopted(self, first_labels: Any, total_rows: int) -> None:
        """Begin with the variables that it has been given."""
        variables = self.variables
        spacing = self.spacing_of(first_labels)
        self.begin(variables.dim or 0, variables.names, None, spacing, bool(variables.is_complex), total_rows)

    def take(self, batch: Batch) -> Iterator[None]:
        """Pass the stream's next rows through the schedule to the engine. Yield whenever windows may be due."""
        return self._walk(self.schedule.admit(batch, self.rows_seen, self.first_timed_row))

    def finish(self) -> Iterator[None]:
        """Take the stream as ended, which ends its last step of time."""
        return self._walk(self.schedule.finish(self.rows_seen))

    def _walk(self, batches: Iterable[Batch]) -> Iterator[None]:
        for batch in batches:
            self._labels = batch.labels
            self._first_labelled = self.engine.backlog.position
            for source in self.sources:
                source.see(batch, self._first_labelled)
            length = self._longest_piece()
            for top in range(0, len(batch.rows), length):
                yield from self._take_rows(batch.rows[top : top + length] if len(batch.rows) > length else batch.rows)
            for source in self.sources:
                source.catch_up()

    def _longest_piece(self) -> int:
        """Say how many rows to take at a time. Where only groups are measured, fresh memory is most of the cost."""
        engine = self.engine
        if self._is_pushed or engine.small_rows or not self._groups or engine.request.joint_order:
            return sys.maxsize
        rows = max(
            _VALUES_IN_A_PIECE // engine.job.dim, _WINDOWS_IN_A_PIECE * max(engine.job.window_rows, len(engine.ring))
        )
        # An odd length keeps the columns of the answer in different sets of the cache.
        return max(_FEWEST_IN_A_PIECE, rows) * self.spec.workers.size | 1

    def _take_rows(self, rows: AnyArray) -> Iterator[None]:
        rows = self._groups.add(rows) if self._groups else rows
        rows = rows[:, : self.engine.job.dim]
        if self._forecasts:
            self._forecasts.add(rows)
        if self._portfolio:
            self._portfolio.add(rows)
        return self.engine.take(rows)

    def due(self, most: int) -> Due | None:
        """Do as `Engine.due` does, with the answers of the passes that run beside it."""
        for each in (self._groups, self._forecasts):
            most = min(most, each.most_windows) if each else most
        due = self.engine.due(most)
        if due and self.engine.small_rows:
            due.joint.in_numpy = bool(due.places.stops[0] <= self.engine.small_rows)
        if due and self._forecasts:
            due.joint.forecasts = self._forecasts.elements(due.places)
        if due and self._portfolio:
            self._portfolio.answer(due.places, due.joint)
        if due and self._groups:
            due = Due(due.places, due.joint, self._groups.elements(due.places), due.last_cumulants)
        return due

    def resume_after(self, reported: int, last_label: Any) -> None:
        """Learn how many windows an earlier run has reported, and the label of the last row that it took in."""
        self.engine.resume_after(reported)
        self._labels = None if last_label is None else np.array([last_label], object)
        self._first_labelled = self.rows_seen - 1

    def labels_at(self, stops: Ints | int) -> Any:
        """Give the labels of the last rows of windows that are due; None if the rows have none."""
        if self._labels is None:
            return None
        if isinstance(stops, np.ndarray):
            return labels_before(self._labels, stops, self._first_labelled)
        return self._labels[stops - 1 - self._first_labelled]

    def cumulants(self) -> TensorSeries:
        """Give the cumulants of the rows now in the window."""
        if self.rows_seen == 0:
            raise ValueError("the window has no rows yet")
        return as_given(self.engine.cumulants(), self.variables.is_complex)

    def _format_version(self) -> int:
        """Give the oldest whose readers understand all of its state."""
        method = self._engine.method if self._engine else None
        if method == NUMPY or (self.timeline.stop and self._engine):
            return 4
        if method == GRAM_SCAN or self.variables.is_complex:
            return 3
        return 1 if self.spec.rows and method != ROWS else 2

    def record(self) -> dict[str, Any]:
        """Give its kind, its variables and its progress, in values that JSON holds."""
        spec = self.spec
        engine = self._engine
        variables = self.variables
        record = {"size": spec.rows, "order": spec.order, "precision": spec.precision, "form": spec.form}
        record |= {"span": spec.span, "halflife": spec.halflife, "periods": spec.periods, "missing": spec.missing}
        record |= {"dim": variables.dim, "names": variables.names, "doubtful_length": variables.doubtful_length}
        record |= {"is_complex": variables.is_complex, "rows_seen": self.rows_seen, "rebuilds": self.rebuilds}
        record |= {"method": engine.method if engine else None, **self.schedule.record(self.rows_seen)}
        return record | ({"small_rows": engine.small_rows} if engine and engine.small_rows else {})

    def state(self, with_sums: bool = True) -> State:
        """Give everything that decides later results; `docs/reference/stored-formats.md` describes it.

        Without its sums, an engine that holds rows builds them again, and its results may differ in their last bits.
        """
        engine = self._engine
        record = self.record() | {"anchor_settled": False, "summed": False}
        arrays: dict[str, Part] = dict(self.stored_sources)
        rows = [np.empty((0, self.variables.dim or 0))]
        keeper = self._groups if self._is_pushed else None  # A snapshot then needs no copy of the window.
        if engine:
            ring = engine.ring
            rows = [keeper.held_rows()] if keeper else list(ring.parts(ring.start, ring.stop))
            record |= {"start": ring.start, "portfolio_pass": self._portfolio is not None}
            if with_sums or not engine.holds_rows:
                values, sums = engine.state()
                record |= values
                arrays |= sums
            else:
                record["method"] = None
            for part in (self._groups, self._forecasts, self._portfolio, *self.sources):
                arrays |= part.state() if part else {}
            if self.timeline.stop:
                record["timeline"] = self.timeline.record(ring.stop)
                arrays["times"] = self.timeline.of(self.first_timed_row, ring.stop)
        datasets = {name: [array] for name, array in arrays.items()}
        return State(
            {"window": as_record(record), "rows": rows, **datasets}, self._format_version(), ("rows",) if keeper else ()
        )

    def restore(self, saved: Saved, method: str | None = None) -> None:
        """Go on as the window that gave `state` does. This one must be new. A state without sums takes any `method`."""
        record = saved.record("window")
        names = record["names"] and tuple(record["names"])
        rows_seen = record["rows_seen"]
        is_complex = record.get("is_complex", False if rows_seen else None)
        self.variables = Variables(record["dim"], names, record.get("doubtful_length", 0), is_complex=is_complex)
        self.schedule = schedule_for(self.spec, self.timeline, rows_seen, record)
        self.stored_sources = {name: saved.read(name) for name in _SOURCE_DATASETS if saved.has(name)}
        if not rows_seen:
            return
        method = method or record.get("method", PACKED)
        self._stored_small_rows = record.get("small_rows", 0)
        times = saved.read("times") if "timeline" in record else np.empty(0, np.int64)
        self.begin(record["dim"], names, method, 0.0 if method else mean_spacing(times), bool(is_complex))
        start = record.get("start", max(0, rows_seen - self.spec.rows))
        saved.fill("rows", self.engine.ring.laid_out(start, rows_seen))
        if "timeline" in record:
            self.timeline.restore(record["timeline"], times, self.first_timed_row)
        self.engine.rebuilds = record["rebuilds"]
        self.engine.restore(record, saved)
        for each in (self._groups, self._forecasts):
            if each:
                each.restore(self.engine.ring.copy(), saved.read)
        if self._portfolio:
            self._portfolio.restore(saved, record.get("portfolio_pass", False))
