"""Where each group's windows lie, by the schedule that its own stream would have."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Ints

from ...copying import shallow_copy
from ...options.specs import TableSpec
from ...rows.batch import joined_labels
from ...rows.stored_labels import exact_labels, exact_record
from ...rows.times.timeline import AFTER_FINISH, Instants, Timeline, say_nothing
from ...storage import Saved, as_record
from ..schedule import NO_PLACES, Places, arrival_schedule_for, first_stop_of, waits_for_next_row
from .sorting import SortedRows, Sorter


class Plan(NamedTuple):
    """The windows that some sorted rows complete.

    Attributes
    ----------
    counts
        How many each group has.
    places_of
        Gives those of some consecutive groups, end to end, as each group counts its rows.
    first_needed
        Each group's oldest row that a later window may hold.
    clocks
        The groups' new ones, by number.
    """

    counts: Ints
    places_of: Callable[[int, int], Places]
    first_needed: Ints
    clocks: dict[int, Clock]


class Planner(ABC):
    """A batch is planned with no change to it, and the plan is then accepted."""

    def __init__(self, spec: TableSpec, sorter: Sorter) -> None:
        self.spec = spec
        self.sorter = sorter
        self.clocks: dict[int, Clock] = {}

    @abstractmethod
    def plan(self, rows: SortedRows, has_ended: bool) -> Plan:
        """Place the windows of the next rows, which may be the stream's last."""

    def accept(self, plan: Plan) -> None:
        """Go on after the rows that were planned last."""
        self.clocks.update(plan.clocks)

    def waiting_groups(self) -> Ints:
        """List the groups whose last row ends a window if the stream does."""
        return np.array([group for group, clock in self.clocks.items() if clock.waits], np.int64)

    def state(self) -> dict[str, list[AnyArray]]:
        """Give what the sorter does not know, as datasets."""
        return {}

    def restore(self, saved: Saved) -> None:  # noqa: B027 (the sorter's counts may be all)
        """Go on from what `state` gave."""


def planner_for(spec: TableSpec, sorter: Sorter) -> Planner:
    """Make the planner that suits a table's windows."""
    return _ByCount(spec, sorter) if spec.step_rows and not spec.is_by_time else _ByClock(spec, sorter)


class _ByCount(Planner):
    """For windows that depend on the number of rows alone, so that all groups are planned at once."""

    def plan(self, rows: SortedRows, has_ended: bool) -> Plan:
        size = self.spec.rows
        step = self.spec.step_rows
        first_stop = first_stop_of(self.spec)
        done = np.maximum((rows.rows_before - first_stop) // step + 1, 0)
        counts = np.maximum((rows.rows_after - first_stop) // step + 1, 0) - done

        def places_of(first: int, stop: int) -> Places:
            own = counts[first:stop]
            ends = own.cumsum()
            numbers = np.arange(1, ends[-1] + 1)
            numbers += np.repeat(done[first:stop] + own - ends, own)
            stops = (numbers if step == 1 else numbers * step) + (first_stop - step)
            starts = stops - (size or stops)
            return Places(numbers, starts if first_stop >= size else np.maximum(starts, 0, out=starts), stops)

        return Plan(counts, places_of, np.maximum(rows.rows_after - size, 0), {})


class Clock:
    """One group's times and schedule. Only a `copy` is ever changed.

    Attributes
    ----------
    last_row, last_label
        The number in the whole stream and the label, as a list of one, of a last row that the schedule holds back.
    closed_period
        As in a live table's `Gate`.
    """

    def __init__(self, spec: TableSpec, timeline: Timeline, arrived: int = 0, record: Any = None) -> None:
        self.timeline = timeline
        self.schedule = arrival_schedule_for(spec, timeline, arrived, record or {})
        self.last_row = -1
        self.last_label: Any = None
        self.closed_period: int | None = None

    @property
    def waits(self) -> bool:
        """Whether the stream's end would complete a window."""
        return self.schedule.ends_with_stream and self.schedule.holds_last

    def copy(self) -> Clock:
        """Give one that goes on by itself."""
        other = shallow_copy(self)
        other.timeline = shallow_copy(self.timeline)
        other.schedule = self.schedule.copy(other.timeline)
        return other

    def record(self) -> dict[str, Any]:
        """Give its state, but for its times and its label."""
        arrived = self.schedule.arrived
        counts = {"arrived": arrived, "holds_last": self.schedule.holds_last, "first_timed": self.timeline.start}
        timeline = self.timeline.record(arrived) | self.timeline.hints()
        timeline["local"] = self.timeline.local_of(max(0, arrived - 1), arrived).tolist()
        own = {"last_row": self.last_row, "closed_period": self.closed_period, "timeline": timeline}
        return self.schedule.record(arrived) | counts | own

    @classmethod
    def restored(cls, spec: TableSpec, record: dict[str, Any], times: Ints) -> Clock:
        """Undo `record`."""
        timeline = Timeline(say_nothing)
        timeline.restore(record["timeline"], times, record["first_timed"])
        timeline.restore_hints(record["timeline"])
        clock = cls(spec, timeline, record["arrived"] - record["holds_last"], record)
        clock.schedule.arrived = record["arrived"]
        clock.last_row = record["last_row"]
        clock.closed_period = record["closed_period"]
        return clock


class _ByClock(Planner):
    """For windows or steps of time. Each group has a schedule, but no engine."""

    def _clock_for(self, rows: SortedRows, position: int) -> Clock:
        known = self.clocks.get(rows.groups.item(position))
        clock = known.copy() if known else Clock(self.spec, Timeline(say_nothing))
        clock.timeline.format = rows.timeline.format
        clock.timeline.learn_from(rows.timeline)
        if position in rows.blank_firsts:
            first = rows.blank_firsts[position]
            clock.timeline.begin_at(rows.batch.labels[first : first + 1])
        return clock

    def _advance(self, clock: Clock, rows: SortedRows, own: Ints, has_ended: bool) -> Places:
        """Give a group's clock its rows."""
        assert rows.instants is not None
        schedule = clock.schedule
        before = schedule.arrived
        instants = Instants(rows.instants.absolute[own], rows.instants.local[own], rows.instants.zone)
        ends_step = has_ended and schedule.ends_with_stream and (len(own) > 0 or schedule.holds_last)
        if not len(own) and not ends_step:
            return NO_PLACES
        places = schedule.place(instants, ends_step)
        if clock.closed_period is not None and self._period(clock, before) <= clock.closed_period:
            raise ValueError(f"{self.sorter.where(rows.batch, int(own[0]))}: {AFTER_FINISH}")
        clock.closed_period = self._period(clock, schedule.arrived - 1) if ends_step else None
        clock.last_label = None
        if schedule.holds_last:
            clock.last_row = rows.first_row + int(own[-1])
            clock.last_label = rows.batch.labels[own[-1:]]
        for text in clock.timeline.notes:
            rows.timeline.note(text)
        return places

    def _period(self, clock: Clock, row: int) -> int:
        return int(clock.timeline.periods(row, row + 1, self.spec.step_rule)[0])

    def plan(self, rows: SortedRows, has_ended: bool) -> Plan:
        clocks = {}
        places = []
        for position, group in enumerate(rows.groups.tolist()):
            clocks[group] = self._clock_for(rows, position)
            places.append(self._advance(clocks[group], rows, rows.positions_of(position, position + 1), has_ended))

        def places_of(first: int, stop: int) -> Places:
            return Places(*map(np.concatenate, zip(*places[first:stop], strict=True)))

        counts = np.array([len(own.stops) for own in places])
        return Plan(counts, places_of, np.array([clock.schedule.first_needed for clock in clocks.values()]), clocks)

    def state(self) -> dict[str, list[AnyArray]]:
        clocks = self.clocks.values()
        labels = [clock.last_label for clock in clocks if clock.schedule.holds_last]
        record = {
            "clocks": {group: clock.record() for group, clock in self.clocks.items()},
            "labels": exact_record(joined_labels(labels, [1] * len(labels)) if labels else None),
        }
        times = [clock.timeline.of(clock.timeline.start, clock.timeline.stop) for clock in clocks]
        return {"group_clocks": as_record(record), "group_times": [np.concatenate([NO_PLACES.stops, *times])]}

    def restore(self, saved: Saved) -> None:
        record = saved.record("group_clocks")
        times = saved.read("group_times")
        labels = exact_labels(record["labels"])
        for group, own in record["clocks"].items():
            count = own["arrived"] - own["first_timed"]
            clock = self.clocks[int(group)] = Clock.restored(self.spec, own, times[:count])
            times = times[count:]
            if own["holds_last"]:
                clock.last_label = labels[:1]
                labels = labels[1:]


class Endings(NamedTuple):
    """Where some windows end.

    Attributes
    ----------
    last_rows
        The number of each one's last row in the whole stream.
    turns
        That of the row that completes it. Those that the stream's end completes come after all others.
    """

    last_rows: Ints
    turns: Ints


def endings_of(rows: SortedRows, planner: Planner, stops: Ints, counts: Ints, first: int) -> Endings:
    """Find the ends of the windows of some groups from the `first` on, before their plan is accepted."""
    groups = slice(first, first + len(counts))
    in_order = stops + np.repeat(rows.bounds[:-1][groups] - rows.rows_before[groups] - 1, counts)
    if isinstance(planner, _ByCount):
        last_rows = rows.order.take(in_order)
        last_rows += rows.first_row
        return Endings(last_rows, last_rows)
    owners = np.repeat(np.arange(first, first + len(counts)), counts)
    last_rows = np.empty_like(stops)
    was_held = in_order < rows.bounds[owners]
    last_rows[was_held] = [planner.clocks[group].last_row for group in rows.groups[owners[was_held]].tolist()]
    last_rows[~was_held] = rows.first_row + rows.order[in_order[~was_held]]
    waits = waits_for_next_row(planner.spec, stops)
    has_next = waits & (in_order + 1 < rows.bounds[owners + 1])
    turns = np.where(waits, rows.filter.read + last_rows, last_rows)
    turns[has_next] = rows.first_row + rows.order[in_order[has_next] + 1]
    return Endings(last_rows, turns)


def labels_at(rows: SortedRows, planner: Planner, last_rows: Ints, groups: Ints) -> Any:
    """Give the labels of those last rows, of the groups with these numbers."""
    positions = last_rows - rows.first_row
    was_held = positions < 0
    if not was_held.any():
        return None if rows.batch.labels is None else rows.batch.labels[positions]
    pieces = [planner.clocks[group].last_label for group in groups[was_held].tolist()]
    if not was_held.all():
        pieces.append(rows.batch.labels[positions[~was_held]])
    return joined_labels(pieces, list(map(len, pieces)))[np.argsort(~was_held, kind="stable").argsort()]
