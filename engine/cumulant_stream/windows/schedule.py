"""The schedule: which rows each window holds. It depends on the stream alone, never on how its rows arrive."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Ints

from ..copying import shallow_copy
from ..options.specs import WindowSpec
from ..rows.batch import Batch
from ..rows.times.durations import earlier_by, nanoseconds
from ..rows.times.timeline import BadTimeError, Instants, Timeline

# What a table calls the fields of `Places`.
PLACE_COLUMNS = ("window", "start", "stop")

_PLANNED_AT_A_TIME = 1024
# Steps shorter than this would fill the first window too slowly, so it is filled in longer updates.
_SHORT_STEP = 16
_FILLING_UPDATE = 1024
# Where a window by time will start is not known, and the update that it splits is summed again. So those are short.
_UPDATES_TO_A_STEP = 10
_SHORTEST_UPDATE = 2500


class Place(NamedTuple):
    """One window's number and rows [start, stop); all zeros before the first."""

    number: int = 0
    start: int = 0
    stop: int = 0


class Places(NamedTuple):
    """Consecutive windows: their numbers, from 1, and their rows [start, stop) of the stream."""

    numbers: Ints
    starts: Ints
    stops: Ints

    def take(self, which: slice | AnyArray) -> "Places":
        """Keep some of them."""
        return Places(self.numbers[which], self.starts[which], self.stops[which])

    def place(self, position: int) -> Place:
        """Give one of them."""
        return Place(self.numbers.item(position), self.starts.item(position), self.stops.item(position))


NO_PLACES = Places(*np.empty((3, 0), np.int64))


class Update(NamedTuple):
    """The rows that a window takes in at once, for an engine that moves a step at a time.

    Attributes
    ----------
    stop
        They end before this row.
    start
        The oldest row that stays once they are in.
    next_start
        The first row of the next window due, be that at the update's own end or later.
    number
        The window that ends with the update, or 0.
    is_afresh
        Whether that window, or the next, shares no rows with the last one, and so no sums.
    """

    stop: int
    start: int
    next_start: int
    number: int
    is_afresh: bool


class Schedule(ABC):
    """Places windows in a stream as its rows arrive.

    Attributes
    ----------
    arrived
        How many rows it has been given.
    latest
        The last window that the engine has completed.
    ends_with_stream
        Whether the stream's end makes a window, which a longer stream would not.
    """

    ends_with_stream = False

    def __init__(self, spec: WindowSpec, timeline: Timeline, arrived: int, latest: Place) -> None:
        self.arrived = arrived
        self.latest = latest
        self._spec = spec
        self._timeline = timeline

    def _arrive(self, batch: Batch, first_timed_row: int) -> tuple[int, BadTimeError | None]:
        """Count the next rows as arrived, up to any whose time is needed and bad. Give how many, and that error."""
        count = len(batch.rows)
        error = None
        if self._spec.needs_times:
            instants, error = self._timeline.in_order(batch.labels, self._spec.needs_local_clock, self.arrived)
            count = len(instants.absolute)
            self._timeline.extend(instants, first_timed_row)
        self.arrived += count
        return count, error

    @abstractmethod
    def admit(self, batch: Batch, entered: int, first_timed_row: int) -> Iterator[Batch]:
        """Take the next rows, and yield those whose windows can now be placed.

        So many rows have `entered` the engine, and no time before `first_timed_row` will be asked for.
        """

    def finish(self, entered: int) -> list[Batch]:
        """Take the stream as ended, and give any rows that were held back."""
        return []

    def record(self, rows: int) -> dict[str, Any]:
        """Give what a checkpoint needs after so many rows."""
        return {"latest": self.latest}

    @abstractmethod
    def starts_at(self, stops: Ints) -> Ints:
        """Give the starts that windows with these stops would have."""

    @abstractmethod
    def places(self, after: int, up_to: int) -> Places:
        """List the windows that stop after row `after`, and by row `up_to`."""

    @abstractmethod
    def updates(self, position: int, longest: int) -> list[Update]:
        """Plan some updates from row `position` on, of at most `longest` rows each; none if it cannot yet."""


def _marks(first: int, spacing: int, after: int, up_to: int) -> Ints:
    """List the rows `first`, `first + spacing`, ... that lie in (after, up_to]."""
    passed = max(0, (after - first) // spacing + 1)
    return np.arange(first + passed * spacing, up_to + 1, spacing, dtype=np.int64)


def first_stop_of(spec: WindowSpec) -> int:
    """Give the stop of the first window, where the steps are rows and no row leaves by its time."""
    step = spec.step_rows
    if spec.accumulates:
        return -(-(spec.min_rows or 1) // step) * step
    early_steps = (spec.rows - (spec.min_rows or spec.rows)) // step
    return spec.rows - early_steps * step


def waits_for_next_row(spec: WindowSpec, rows: Any) -> Any:
    """Tell whether only a later row can show that a window ends after so many."""
    # Whether the first row fills a window by itself depends on when the second comes.
    may_fill_alone = spec.step == 1 and spec.span is not None and spec.min_rows is None
    return (rows == 1) & may_fill_alone | (not spec.step_rows)


class CountSchedule(Schedule):
    """Windows and steps of so many rows, whose places are all known beforehand.

    Full windows start at multiples of the step. Those of at least `min_rows` come before them, at the same steps.
    """

    def __init__(self, spec: WindowSpec, timeline: Timeline, arrived: int, latest: Place) -> None:
        super().__init__(spec, timeline, arrived, latest)
        self._size = spec.rows
        self._step = spec.step_rows
        self._first_stop = first_stop_of(spec)

    def admit(self, batch: Batch, entered: int, first_timed_row: int) -> Iterator[Batch]:
        count, error = self._arrive(batch, first_timed_row)
        if count:
            yield batch._replace(rows=batch.rows[:count]) if error else batch
        if error:
            raise error

    def starts_at(self, stops: Ints) -> Ints:
        return np.maximum(stops - self._size, 0)

    def places(self, after: int, up_to: int) -> Places:
        if up_to == after + 1 and up_to >= self._first_stop:  # A pushed row has no time for arithmetic on arrays.
            whole_steps, rest = divmod(up_to - self._first_stop, self._step)
            if not rest:
                return Places(np.array([whole_steps + 1]), np.array([max(0, up_to - self._size)]), np.array([up_to]))
        stops = _marks(self._first_stop, self._step, after, up_to)
        if not len(stops):
            return NO_PLACES
        first = (stops.item(0) - self._first_stop) // self._step + 1
        starts = stops - self._size if stops.item(0) >= self._size else self.starts_at(stops)
        return Places(np.arange(first, first + len(stops)), starts, stops)

    def updates(self, position: int, longest: int) -> list[Update]:
        stops = self._cuts(position, longest)
        whole_steps, rest = np.divmod(stops - self._first_stop, self._step)
        next_stops = self._first_stop + (whole_steps + (rest > 0)).clip(0) * self._step
        numbers = np.where((whole_steps >= 0) & (rest == 0), whole_steps + 1, 0)
        is_afresh = np.full(len(stops), self._step >= self._size)
        fields = stops, self.starts_at(stops), self.starts_at(next_stops), numbers, is_afresh
        return list(map(Update._make, zip(*(field.tolist() for field in fields), strict=True)))

    def _cuts(self, position: int, longest: int) -> Ints:
        """Cut wherever a window starts or stops, so that each update's rows leave together."""
        first = self._first_stop
        step = self._step
        if position < first and step < _SHORT_STEP:
            return np.append(np.arange(position + _FILLING_UPDATE, first, _FILLING_UPDATE), first)
        horizon = position + _PLANNED_AT_A_TIME * min(step, longest)
        cuts = [_marks(0, step, position, horizon), _marks(first, step, position, horizon)]
        if step > longest:
            for start in range(position - position % step, horizon, step):
                cuts.append(_marks(start, longest, position, min(start + step, horizon)))
        return np.unique(np.concatenate(cuts))


class ArrivalSchedule(Schedule):
    """Windows that are placed as the rows arrive: by time, or of every row so far.

    One ends at every so many rows, or at the last row of each step of time. A row is held back while only the next
    one's time can show whether it ends a window.
    """

    def __init__(self, spec: WindowSpec, timeline: Timeline, arrived: int, latest: Place) -> None:
        super().__init__(spec, timeline, arrived, latest)
        self.ends_with_stream = not spec.step_rows
        self._placed_rows = arrived
        self._places = Places(*np.array(latest)[:, None])
        self._held: list[Batch] = []

    def admit(self, batch: Batch, entered: int, first_timed_row: int) -> Iterator[Batch]:
        count, error = self._arrive(batch, first_timed_row)
        if count:
            holds_last = waits_for_next_row(self._spec, self.arrived)
            self._place_up_to(self.arrived - holds_last, entered, has_ended=False)
            ready = self._held
            self._held = [batch.take(slice(count - 1, count)).with_own_rows()] if holds_last else []
            yield from ready
            if count > holds_last:
                yield batch._replace(rows=batch.rows[: count - holds_last])  # Labels are slow to slice.
        if error:
            raise error

    def finish(self, entered: int) -> list[Batch]:
        held = self._held
        self._held = []
        if held:
            self._place_up_to(self.arrived, entered, has_ended=True)
        return held

    @property
    def holds_last(self) -> bool:
        """Whether it is not yet known if a window ends with the last row."""
        return self._placed_rows < self.arrived

    @property
    def first_needed(self) -> int:
        """The oldest row that a later window may hold."""
        return int(self.starts_at(np.array([self.arrived]))[0]) if self.arrived else 0

    def copy(self, timeline: Timeline) -> "ArrivalSchedule":
        """Give one that goes on by itself, with a copy of its timeline."""
        other = shallow_copy(self)
        other._timeline = timeline
        return other

    def place(self, instants: Instants, has_ended: bool) -> Places:
        """Take the times of the next rows, for a caller that has no engine, and give the windows that they complete."""
        before = self._placed_rows
        self._timeline.extend(instants, self.first_needed if self._spec.span else max(0, self.arrived - 1))
        self.arrived += len(instants.absolute)
        holds_last = not has_ended and waits_for_next_row(self._spec, self.arrived)
        self._place_up_to(self.arrived - holds_last, before, has_ended)
        places = self.places(before, self.arrived)
        if len(places.stops):
            self.latest = places.place(-1)
        return places

    def _place_up_to(self, rows: int, entered: int, has_ended: bool) -> None:
        """Add the windows that stop by this row, and forget all but the last of those that the engine has had."""
        stops = self._step_ends(rows, has_ended)
        starts = self.starts_at(stops)
        min_rows = self._spec.min_rows
        is_wanted = self._is_full(starts, stops) if min_rows is None else stops - starts >= min_rows
        if not is_wanted.all():
            starts = starts[is_wanted]
            stops = stops[is_wanted]
        numbers = self._places.numbers[-1] + 1 + np.arange(len(stops))
        kept = self._places.take(slice(self._last_by(entered), None))
        self._places = Places(*map(np.concatenate, zip(kept, (numbers, starts, stops), strict=True)))
        self._placed_rows = rows

    def _last_by(self, row: int) -> int:
        return int(np.searchsorted(self._places.stops, row, side="right")) - 1

    def _step_ends(self, rows: int, has_ended: bool) -> Ints:
        step = self._spec.step
        before = self._placed_rows
        if isinstance(step, int):
            return np.arange((before // step + 1) * step, rows + 1, step, dtype=np.int64)
        ends = before + 1 + np.flatnonzero(np.diff(self._periods(before, rows + 1)))
        return np.append(ends, rows) if has_ended and rows > before else ends

    def _periods(self, start: int, stop: int) -> Ints:
        return self._timeline.periods(start, stop, self._spec.step_rule)

    def _last_times(self, stops: Ints) -> Ints:
        timeline = self._timeline
        return timeline.of(timeline.start, timeline.stop)[stops - (1 + timeline.start)]

    def starts_at(self, stops: Ints) -> Ints:
        spec = self._spec
        if spec.span:
            return self._timeline.first_after(earlier_by(self._last_times(stops), nanoseconds(spec.span)))
        return (stops - spec.rows).clip(0) if spec.rows else np.zeros_like(stops)

    def _is_full(self, starts: Ints, stops: Ints) -> AnyArray:
        """Tell which windows are full. One by time is once a row has left it, or evenly spaced rows fill it exactly."""
        if not self._spec.span:
            return stops >= self._spec.rows
        is_full = starts > 0
        origin = self._timeline.origin
        spacing = origin[1] - origin[0] if len(origin) > 1 else 0
        if spacing and not is_full.all():
            # A spacing such as 1 / 44,100 s is rounded to a nanosecond.
            length = nanoseconds(self._spec.span)
            end = origin[0] + length - spacing
            last_times = self._last_times(stops)
            ends_with_span = (last_times >= end - 1) & (last_times <= end + 1)
            is_full |= ends_with_span & (np.abs(stops * float(spacing) - length) <= stops)
        return is_full

    def places(self, after: int, up_to: int) -> Places:
        first, stop = np.searchsorted(self._places.stops, [after, up_to], side="right")
        return self._places.take(slice(first, stop))

    def updates(self, position: int, longest: int) -> list[Update]:
        is_by_time = self._spec.is_by_time
        if is_by_time:
            longest = min(longest, max(_SHORTEST_UPDATE, self._spec.step_rows // _UPDATES_TO_A_STEP))
        first = self._last_by(position)
        known = self._places.take(slice(first, first + _PLANNED_AT_A_TIME))
        last, *coming = map(Place, *(field.tolist() for field in known))
        planned = []
        for window in coming or [Place(0, 0, self._placed_rows + 1)]:
            for stop in range(position + longest, window.stop, longest):
                start = int(self.starts_at(np.array([stop]))[0])
                is_afresh = start >= max(1, last.stop)
                # Rows wait to leave with the next window, so only one update is split.
                if is_by_time and not is_afresh:
                    start = last.start
                planned.append(Update(stop, start, start, 0, is_afresh))
            if window.number:
                is_afresh = window.start >= max(1, last.stop)
                planned.append(Update(window.stop, window.start, window.start, window.number, is_afresh))
            last = window
            position = window.stop
        return planned


class PeriodSchedule(ArrivalSchedule):
    """Windows that hold the last so many steps of time.

    Parameters
    ----------
    known
        A row for the stream's first period and for each recent one that has rows: its number, and its first row.
    """

    def __init__(self, spec: WindowSpec, timeline: Timeline, arrived: int, latest: Place, known: Any) -> None:
        super().__init__(spec, timeline, arrived, latest)
        self._count = spec.periods or 1
        self._known: Ints = np.array(known, np.int64).reshape(-1, 2)

    def _periods(self, start: int, stop: int) -> Ints:
        periods = super()._periods(start, stop)
        # A clock that is put back over midnight does not open a period again.
        numbers = np.maximum.accumulate(np.concatenate([self._known[-1:, 0], periods]))
        is_new = np.diff(numbers, prepend=numbers[0] - 1)[-len(periods) :] > 0
        periods = numbers[-len(periods) :]
        begun = np.column_stack([periods[is_new], start + np.flatnonzero(is_new)])
        first_rows = self._known[:, 1]
        is_needed = (first_rows == 0) | (first_rows >= self.latest.start)
        self._known = np.concatenate([self._known[is_needed], begun])
        return periods

    def _oldest_periods(self, stops: Ints) -> Ints:
        numbers, first_rows = self._known.T
        return numbers[np.searchsorted(first_rows, stops) - 1] - (self._count - 1)

    def starts_at(self, stops: Ints) -> Ints:
        numbers, first_rows = self._known.T
        return first_rows[np.searchsorted(numbers, self._oldest_periods(stops))]

    def _is_full(self, starts: Ints, stops: Ints) -> AnyArray:
        return np.asarray(self._oldest_periods(stops) >= self._known[0, 0])

    def record(self, rows: int) -> dict[str, Any]:
        return super().record(rows) | {"period_starts": self._known[self._known[:, 1] < rows].tolist()}


def schedule_for(spec: WindowSpec, timeline: Timeline, arrived: int, record: dict[str, Any]) -> Schedule:
    """Give the schedule for a stream of which so many rows have come, from what `Schedule.record` gave then."""
    if spec.rows and spec.step_rows:
        return CountSchedule(spec, timeline, arrived, Place(*record.get("latest", ())))
    return arrival_schedule_for(spec, timeline, arrived, record)


def arrival_schedule_for(spec: WindowSpec, timeline: Timeline, arrived: int, record: dict[str, Any]) -> ArrivalSchedule:
    """Do the same for windows that are placed as the rows arrive."""
    latest = Place(*record.get("latest", ()))
    if spec.periods:
        return PeriodSchedule(spec, timeline, arrived, latest, record.get("period_starts", ()))
    return ArrivalSchedule(spec, timeline, arrived, latest)
