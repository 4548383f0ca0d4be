"""A table for each group, for the statistics that keep more of a stream than its latest rows."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import partial

from cumulant_workers.arrays import AnyArray

from ...change.history import Excerpt
from ...messages import message_of
from ...options.specs import TableSpec
from ...rows.batch import Batch, last_rows
from ...rows.stored_labels import exact_labels, exact_record
from ...rows.times.timeline import Timeline
from ...rows.variables import Variables
from ...stats.computed_columns import ComputedColumns
from ...storage import Saved, State, as_record, packed_states, unpacked_states
from ..running import RunningTable, discard, first_snapshot
from ..tabulator import NoteTaker, TablePart, joined_parts
from ..watching import BaselineOrigin
from .measuring import Measured, Measurer
from .planning import Plan, Planner
from .sorting import SortedRows

TABLES = "group_tables"
_WAITING = "waiting_rows"
_WAITING_LABELS = "waiting_labels"
# Two remarks that begin alike, but for their numbers, are of one kind.
_TELLING_WORDS = 9


class _FirstOfEachKind(NoteTaker):
    """Passes one group's remarks on with its name, unless another group has made the like."""

    def __init__(self, taker: NoteTaker, title: str, said: set[str]) -> None:
        self._taker = taker
        self._title = title
        self._said = said

    def _pass_on(self, text: str, take: Callable[[str], None]) -> None:
        kind = " ".join(re.sub(r"[-+.,\d]*\d|s\b", "", text).split()[:_TELLING_WORDS])
        if kind not in self._said:
            self._said.add(kind)
            take(f"{self._title}, and perhaps others: " + text)

    def note(self, text: str) -> None:
        self._pass_on(text, self._taker.note)

    def caution(self, text: str) -> None:
        self._pass_on(text, self._taker.caution)

    def warn(self, text: str) -> None:
        self._pass_on(text, self._taker.warn)


class OwnTables(Measurer):
    """A stored group's table is opened only when it is next needed.

    Parameters
    ----------
    baseline_of
        Gives a group's separate baseline by its key.
    is_small
        Whether the stream is small, and comes in one batch.
    """

    description = "a table for each group"

    def __init__(
        self,
        spec: TableSpec,
        variables: Variables,
        planner: Planner,
        taker: NoteTaker,
        baseline_of: Callable[[Hashable], Excerpt],
        is_pushed: bool,
        is_small: bool,
    ) -> None:
        self._spec = replace(spec, by=None)
        self._first_snapshot = first_snapshot(self._spec, variables)
        self._sorter = planner.sorter
        self._clocks = planner.clocks
        self._taker = taker
        self._baseline_of = baseline_of
        self._is_pushed = is_pushed
        self._is_small = is_small
        self._said: set[str] = set()
        self._tables: dict[int, RunningTable] = {}
        self._waiting: dict[int, Batch | None] = {}
        # Those of groups that have had no row since.
        self._states: dict[int, State] = {}

    @property
    def rebuilds(self) -> int:
        return sum(table.window.rebuilds for table in self._tables.values())

    def _remarks(self, group: int, taker: NoteTaker, said: set[str]) -> NoteTaker:
        return _FirstOfEachKind(taker, self._sorter.title(group), said)

    def _table(self, group: int, first: Batch | None = None) -> RunningTable:
        """Give a group's table, which is opened or begun if need be."""
        if group in self._tables:
            return self._tables[group]
        state = self._states.get(group, self._first_snapshot)
        waiting = None
        if state.has(_WAITING):
            waiting = first = Batch(state.read(_WAITING), exact_labels(state.record(_WAITING_LABELS)["labels"]))
        origin = BaselineOrigin(partial(self._baseline_of, self._sorter.keys[group]))
        table = RunningTable(
            self._spec,
            state,
            origin,
            first and first.labels,
            is_pushed=self._is_pushed,
            total_rows=len(first.rows) if first and self._is_small else 0,
            taker=self._remarks(group, self._taker, self._said),
        )
        table.window.timeline.format = self._sorter.timeline.format
        if waiting:
            clock = self._clocks.get(group)  # It knows of any blank start, from which the steps count.
            table.take([waiting], clock.timeline if clock else self._sorter.timeline, discard)
        self._tables[group] = table
        self._waiting[group] = waiting
        return table

    def _parts(self, group: int, batch: Batch, timeline: Timeline, has_ended: bool) -> list[TablePart]:
        """Give a group's table its next rows."""
        parts: list[TablePart] = []

        def write(part: TablePart) -> None:  # An engine may use the same memory for its next part.
            parts.append(part._replace(columns=ComputedColumns.joined([part.columns])))

        table = self._table(group, batch)
        self._states.pop(group, None)
        table.window.timeline.format = self._sorter.timeline.format
        self.held_rows -= table.held_rows
        table.take([batch] if len(batch.rows) else [], timeline, write)
        if has_ended and table.waits:
            table.finish(write)
        self.held_rows += table.held_rows
        waiting = last_rows([each for each in (self._waiting[group], batch) if each], table.waiting_rows)
        self._waiting[group] = waiting and waiting.with_own_rows()
        return parts

    def measured(self, rows: SortedRows, plan: Plan, has_ended: bool, is_last: bool) -> Iterator[Measured]:
        for position, group in enumerate(rows.groups.tolist()):
            positions = rows.positions_of(position, position + 1)
            if not len(positions) and not plan.counts[position]:
                continue
            labels = None if rows.batch.labels is None else rows.batch.labels[positions]
            batch = Batch(rows.values_of(position, position + 1), labels)
            timeline = plan.clocks[group].timeline if plan.clocks else rows.timeline
            try:
                parts = self._parts(group, batch, timeline, has_ended)
            except ValueError as error:
                raise ValueError(f"{self._sorter.title(group)}: " + message_of(error)) from None
            if is_last:
                self._tables.pop(group).close(self._remarks(group, self._taker, self._said), has_ended=True)
            if parts:
                yield Measured(joined_parts(parts), position, plan.counts[position : position + 1])

    def close(self, taker: NoteTaker, has_ended: bool) -> None:
        said = set(self._said)
        for group in sorted({*self._tables, *self._states}):
            self._table(group).close(self._remarks(group, taker, said), has_ended)

    def _state_of(self, group: int) -> State:
        state = self._tables[group].snapshot()
        waiting = self._waiting[group]
        if not waiting:
            return state
        own = {_WAITING: [waiting.rows], _WAITING_LABELS: as_record({"labels": exact_record(waiting.labels)})}
        return State({**state.datasets, **own})

    def state(self) -> dict[str, list[AnyArray]]:
        for group in self._tables.keys() - self._states.keys():
            self._states[group] = self._state_of(group)
        index, contents = packed_states(self._states.values())
        record = {"groups": list(self._states), "index": index, "said": sorted(self._said), "held": self.held_rows}
        return {TABLES: as_record(record), "group_states": [contents]}

    def restore(self, saved: Saved) -> None:
        record = saved.record(TABLES)
        states = unpacked_states(record["index"], saved.read("group_states"))
        self._states = dict(zip(record["groups"], states, strict=True))
        self._said = set(record["said"])
        self.held_rows = record["held"]
