"""A table of many groups in the making. It is to them what a `Window` and its `Tabulator` are to one stream."""

from __future__ import annotations

import sys
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cumulant_workers.arrays import Ints

from ...change.history import Excerpt
from ...change.reading import baseline_of_group
from ...messages import counted, joined_text, listed, warn_caller
from ...once import Once
from ...options.specs import TableSpec
from ...rows.batch import Batch
from ...rows.times.timeline import Timeline, say_nothing
from ...rows.variables import Variables
from ...rows.widening import series_title, similar_names
from ...stats.risk_cautions import Validity
from ...storage import Saved, State, as_record
from ..running import Relay
from ..schedule import NO_PLACES
from ..table_description import BY
from ..tabulator import (
    GroupPlaces,
    Notebook,
    NoteTaker,
    OwnLabels,
    Sink,
    TablePart,
    Tabulator,
    joined_parts,
    wanted_window,
)
from ..watching import BaselineOrigin
from ..window import Window
from .measuring import Measured, Measurer
from .one_pass import AccumulatingPass, SlidingPass, suits_one_pass
from .own_tables import TABLES, OwnTables
from .planning import Plan, endings_of, labels_at, planner_for
from .sorting import GroupTimeError, Locate, SortedRows, Sorter, by_number

# A batch should bring so many values, as each of its groups has a fixed cost. But a stop must wait for its end.
_VALUES_IN_A_BATCH = 1 << 21
_VALUES_BETWEEN_STOPS = 1 << 17
_NAMED_GROUPS = 5


class GroupedTable:
    """Windows come out in the order in which rows complete them, however the rows are cut.

    Give it its `variables` or `restore` it, then `begin` it, and `open` it on a sink.

    Parameters
    ----------
    is_live, is_pushed
        As in `Job`.
    is_stored
        Whether its `state` may be asked for.

    Attributes
    ----------
    windows
        How many it has made.
    is_whole
        False after an error that has left its groups at different rows. It then has no `state`.
    pattern
        A window with the columns that each group's would have, and never any rows.
    """

    def __init__(self, spec: TableSpec, is_stored: bool, is_live: bool = False, is_pushed: bool = False) -> None:
        self.spec = spec
        self.variables = Variables.declared(spec.variables)
        self.windows = 0
        self.ends_with_stream = not spec.step_rows
        self._is_stored = is_stored
        self._is_live = is_live or is_pushed
        self._is_pushed = is_pushed
        self.pattern = Window(replace(spec, by=None), is_pushed=is_pushed)
        if not spec.needs_times:
            self.pattern.timeline.warn = say_nothing
        self._sorter = Sorter(spec, self.pattern.timeline, by_number)
        self._planner = planner_for(spec, self._sorter)
        self._has_windows: set[int] = set()
        self._saved: Saved | None = None
        self.is_whole = True

    @property
    def timeline(self) -> Timeline:
        """Reads the times of all groups."""
        return self._sorter.timeline

    @property
    def rows_seen(self) -> int:
        """How many rows it has taken, with any that were left out."""
        return self._sorter.filter.read

    @property
    def arrived(self) -> int:
        """The same, as it holds back none."""
        return self.rows_seen

    @property
    def last_time(self) -> int:
        """The latest time in any group."""
        return self._sorter.last_time

    @property
    def has_begun(self) -> bool:
        """Whether it has its columns."""
        return self.pattern.has_begun

    @property
    def keys(self) -> list[Hashable]:
        """Each group's key, in the order in which they first came."""
        return self._sorter.keys

    @property
    def is_small(self) -> bool:
        """Whether NumPy measures it."""
        return self.pattern.engine.small_rows > 0

    @property
    def description(self) -> str:
        """How it is computed, once it is open."""
        return self._measurer.description

    @property
    def held_rows(self) -> int:
        """About how many rows its state holds."""
        return self._measurer.held_rows

    @property
    def rebuilds(self) -> int:
        """As a window's."""
        return self._measurer.rebuilds if hasattr(self, "_measurer") else 0

    @property
    def preferred_rows(self) -> int:
        """As a window's."""
        values = _VALUES_BETWEEN_STOPS if self._is_stored else _VALUES_IN_A_BATCH
        return max(values // self.pattern.engine.job.dim, self.pattern.engine.small_rows + 1)

    def follow_file(self, by: str, locate: Locate) -> None:
        """Learn what a file calls the column of keys, and how messages say where its rows are."""
        self._sorter.by = by
        self._sorter.locate = locate

    def begin_adopted(self, first_labels: Any, total_rows: int) -> None:
        """Do as a window does."""
        self.pattern.variables = replace(self.variables)
        keeps_sums = self._is_stored and self.spec.accumulates  # The NumPy engine has none to store.
        self.pattern.begin_adopted(None, 0 if keeps_sums else total_rows)

    def open(self, sink: Sink, read_baseline: Callable[[], Excerpt]) -> None:
        """Have its windows go to a sink. A separate baseline is read only if it is needed."""
        self._sink = sink
        pattern = self.pattern
        assert pattern.columns is not None
        baseline = Once(read_baseline)
        by = self._sorter.by  # If the function held the table, its memory would wait for the collector.
        self._baseline_of = baseline_of = lambda key: baseline_of_group(baseline(), by, key)
        is_one_pass = suits_one_pass(self.spec, pattern.columns, pattern.engine.job.dim, self._is_live)
        if self._saved:  # A pipe may follow a file.
            is_one_pass = not self._saved.has(TABLES)
        validity = Validity()
        relay = Relay(validity, sink if is_one_pass else Notebook(warns=False))
        origin = BaselineOrigin(partial(baseline_of, None))
        self._tabulator = Tabulator(pattern, replace(self.spec, by=None), relay, origin)
        self._measurer: Measurer
        if is_one_pass:
            kind = AccumulatingPass if self.spec.accumulates else SlidingPass
            self._measurer = kind(pattern.engine, pattern.columns, self._tabulator, validity, self._sorter)
        else:
            options = self._is_pushed, self.is_small and not self._is_stored
            self._measurer = OwnTables(self.spec, self.variables, self._planner, sink, baseline_of, *options)
        if self._saved:
            self._measurer.restore(self._saved)
        self._saved = None
        self._require_own_name(self.empty_part(None))

    def _require_own_name(self, part: TablePart) -> None:
        if self._sorter.by in ("window", "start", "stop", "time", *part.columns.names):
            raise ValueError(
                f"the table has a column '{self._sorter.by}' of its own: rename the one that tells the groups"
            )

    def take(self, batch: Batch, is_last: bool = False) -> Iterator[None]:
        """Take in the next rows, which have their keys; yield wherever it and its sink agree.

        A batch that `is_last` ends the stream. The rows before one with a bad time are taken before its error.
        """
        names = self.pattern.engine.names
        try:
            rows = self._sorter.sorted(batch, names)
        except GroupTimeError as error:
            if error.row > self.rows_seen:
                yield from self.take(batch.take(slice(error.row - self.rows_seen)))
            raise
        plan = self._planner.plan(rows, is_last)
        if self._sink.longest_part() == sys.maxsize or plan.counts.sum() < self._sink.longest_part():
            self._write(rows, plan, is_last, is_last)
            yield
            return
        yield from self._take_in_pieces(rows, plan)

    def _take_in_pieces(self, rows: SortedRows, plan: Plan) -> Iterator[None]:
        """End each piece with the row that completes as many windows as the sink wants at a time."""
        stops = plan.places_of(0, len(rows.groups)).stops
        turns = np.sort(endings_of(rows, self._planner, stops, plan.counts, 0).turns)
        while self.rows_seen < rows.filter.read:
            later = turns[turns.searchsorted(self.rows_seen) :]
            most = self._sink.longest_part()
            stop = int(later[most - 1]) + 1 if most <= len(later) else rows.filter.read
            piece = rows.batch.take(slice(self.rows_seen - rows.first_row, stop - rows.first_row))
            own = self._sorter.sorted(piece, self.pattern.engine.names)
            self._write(own, self._planner.plan(own, False), False, False)
            yield

    @property
    def waits(self) -> bool:
        """Whether the stream's end would complete a window."""
        return len(self._planner.waiting_groups()) > 0

    def finish(self) -> None:
        """Take the stream as ended, which ends each group's last step of time."""
        groups = self._planner.waiting_groups()
        if len(groups):
            rows = self._sorter.without_rows(groups, self._width)
            self._write(rows, self._planner.plan(rows, True), True, False)

    @property
    def _width(self) -> int:
        """The values in a row: the variables, and any benchmark of its own."""
        return self.pattern.engine.job.dim + self.spec.has_benchmark_apart

    def _write(self, rows: SortedRows, plan: Plan, has_ended: bool, is_last: bool) -> None:
        if self._is_pushed:
            self._sorter.require_storable(rows.new_keys)
        if self.spec.baseline is not None and self.spec.change_settings().is_separate:
            for key in rows.new_keys:  # A group without one is refused while nothing has changed.
                self._baseline_of(key)
        self.is_whole = False
        self._sorter.accept(rows)
        parts = []
        turns = []
        for measured in self._measurer.measured(rows, plan, has_ended, is_last):
            part, own_turns = self._placed(measured, rows)
            if self._sink.takes_any_order:
                self._sink.write(part)
            else:
                parts.append(part)
                turns.append(own_turns)
        if parts:
            self._sink.write(self._in_turn(joined_parts(parts), np.concatenate(turns), rows))
        self._planner.accept(plan)
        self._has_windows.update(rows.groups[plan.counts > 0].tolist())
        self.windows += int(plan.counts.sum())
        self.is_whole = True

    def _placed(self, measured: Measured, rows: SortedRows) -> tuple[TablePart, Ints]:
        """Say whose some windows are and where they end, and give the rows that complete them."""
        part, first, counts = measured
        last_rows, turns = endings_of(rows, self._planner, part.places.stops, counts, first)
        numbers = NO_PLACES.numbers
        if not self._sink.takes_any_order or self.spec.baseline is not None:  # An alert is told by its group.
            numbers = np.repeat(rows.groups[first : first + len(counts)], counts)
        return part._replace(groups=GroupPlaces(self._sorter.by, self.keys, numbers, last_rows)), turns

    def _in_turn(self, part: TablePart, turns: Ints, rows: SortedRows) -> TablePart:
        if len(turns) > 1 and (turns[1:] < turns[:-1]).any():
            part = part.take(turns.argsort(kind="stable"))
        assert part.groups is not None
        return part._replace(labels=labels_at(rows, self._planner, part.groups.last_rows, part.groups.numbers))

    def close(self, taker: NoteTaker, has_ended: bool = True) -> None:
        """Do as `Tabulator.close` does."""
        for text in self.timeline.notes if self.spec.needs_times else ():
            taker.note(text)
        for text in similar_names([key for key in self.keys if isinstance(key, str)]):
            taker.warn(text)
        lacking = [series_title(key) for group, key in enumerate(self.keys) if group not in self._has_windows]
        if lacking and self.windows:
            which = f"{len(lacking):,} of {counted(len(self.keys), 'group')}"
            taker.note(f"no window has come of {which}, for want of rows: {listed(lacking, _NAMED_GROUPS)}")
        self._measurer.close(taker, has_ended)

    def left_out(self) -> list[str]:
        """Say which rows were left out."""
        return list(self._sorter.filter.notes())

    def warn_if_many_dropped(self) -> None:
        """Do as `Intake.close` does for one stream."""
        for text in self._sorter.filter.warnings([*self.pattern.engine.names, "the benchmark"]):
            warn_caller(text)

    def why_no_window(self, source: str) -> str:
        """Say why no group made a window."""
        longest = counted(int(self._sorter.rows_by_group.max(initial=0)), "row")
        cause = f"the longest of the {counted(len(self.keys), 'group')} in {source} has {longest}"
        return joined_text("; ", [f"{cause}, which never make {wanted_window(self.spec)}", *self.timeline.notes])

    def empty_part(self, labels: Any) -> TablePart:
        """Do as `Tabulator.empty_part` does."""
        groups = GroupPlaces(self._sorter.by, self.keys, NO_PLACES.numbers, NO_PLACES.numbers)
        return self._tabulator.empty_part(labels)._replace(groups=groups)

    def attributes(self, own_labels: OwnLabels) -> dict[str, Any]:
        """Give the ``attrs`` of a frame of its windows."""
        return self._tabulator.shared_attributes(own_labels) | {BY: self._sorter.by}

    def state(self) -> State:
        """Give everything that decides later results; `docs/reference/stored-formats.md` describes it."""
        self.pattern.variables = replace(self.variables)
        record = self.pattern.record() | {BY: self._sorter.by, "rows_seen": self.rows_seen, "rebuilds": self.rebuilds}
        record |= {"windows": self.windows, "groups_with_windows": sorted(self._has_windows)}
        datasets = {"window": as_record(record), **self._sorter.state(), **self._planner.state()}
        return State({**datasets, **(self._measurer.state() if self.rows_seen else {})}, 4)

    def restore(self, saved: Saved) -> None:
        """Go on as the table that gave `state` does. This one must be new."""
        record = saved.record("window")
        names = record["names"] and tuple(record["names"])
        self.variables = Variables(record["dim"], names, is_complex=record["is_complex"])
        if not record["rows_seen"]:
            return
        self.windows = record["windows"]
        self._has_windows = set(record["groups_with_windows"])
        self._sorter.restore(saved)
        self._planner.restore(saved)
        self._saved = saved.in_memory()
        self.begin_adopted(None, record.get("small_rows", 0))
