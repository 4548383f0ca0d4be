"""Telling a schedule of the rows that arrive, and their times, before a window takes them."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from cumulant_workers.arrays import AnyArray

from ..schedules.choosing import schedule_for
from ..schedules.schedule import Shape
from ..tables.batches import batches_of
from ..tables.frames import Table
from ..tables.own_times import warn_if_renumbered, with_own_times
from ..timeline.timeline import Instants
from ..timeline.times import NO_TIME
from .window import Window


class Piece(NamedTuple):
    """Rows from number `first_row` on, with their labels if they have any."""

    values: AnyArray
    labels: Any
    first_row: int


class BadTimeError(ValueError):
    """A row whose time is missing or goes back. All rows before it have been passed on."""

    def __init__(self, labels: Any, times: Instants, place: int, first_row: int) -> None:
        self.row = first_row + place
        problem = "is missing" if times.absolute[place] == NO_TIME else f"goes back, to {labels[place]}"
        super().__init__(
            f"row {self.row}: the time {problem}. Durations need the rows in the order of time; "
            "where daylight saving ends, that takes times with a zone, or in UTC"
        )


def required_times(labels: Any, window: Window, with_local_clock: bool = False) -> Instants:
    """Convert the labels of rows that need times."""
    if labels is None:
        raise ValueError("a duration needs the rows' times: give them a time index, or pass times=")
    return window.timeline.read(labels, with_local_clock)


def with_times(tables: Iterable[Table], times: Any) -> Iterator[Table]:
    """Label a stream's rows by `times`, if those are given."""
    if times is None:
        yield from tables
        return
    import pandas as pd

    try:
        index, used = pd.Index(times), 0
    except (TypeError, ValueError):
        raise ValueError(f"times must be a sequence with a time for each row, not {times!r:.60}") from None
    for table in tables:
        if used + len(table.values) > len(index):
            raise ValueError(f"times has {len(index):,} entries, but there are more rows")
        yield table._replace(labels=index[used : used + len(table.values)])
        used += len(table.values)
    if used < len(index):
        raise ValueError(f"times has {len(index):,} entries, but there are only {used:,} rows")


def labelled_tables(window: Window, source: Any, times: Any, needs_times: bool) -> Iterator[Table]:
    """Admit a stream's batches, labelled by `times` if those are given, or else by what they have themselves."""
    batches = batches_of(source)
    if needs_times and times is None:
        warn_if_renumbered(source)
        batches = with_own_times(batches, window.timeline)
    return with_times(window.admitted(batches), times)


class Pacer:
    """Holds a row back where only the next one's time shows whether it ends a window."""

    def __init__(self, window: Window, shape: Shape) -> None:
        self.schedule = schedule_for(shape, window.timeline, window.rows_seen, window.latest)
        self._window, self._shape = window, shape
        self._held: list[Piece] = []

    def pieces(self, piece: Piece) -> Iterator[Piece]:
        """Yield the rows that the schedule can now place."""
        (values, labels, first_row), window, count = piece, self._window, len(piece.values)
        if self._shape.needs_times:
            times = required_times(labels, window, isinstance(self._shape.step, str))
            count = window.timeline.usable(times)
            window.timeline.extend(times, count, window.first_timed_row)
        if count:
            self.schedule.observe(first_row + count, window.rows_seen)
            placed = count - self.schedule.unplaced(first_row + count)
            held, self._held = self._held, []
            if placed < count:
                self._held = [Piece(values[placed:count].copy(), labels[placed:count], first_row + placed)]
            yield from held
            if placed:
                yield piece._replace(values=values[:placed])
        if count < len(values):
            raise BadTimeError(labels, times, count, first_row)

    def last_pieces(self) -> list[Piece]:
        """Give the row that is held, if any, as the stream's last."""
        held, self._held = self._held, []
        if held:
            self.schedule.observe(held[0].first_row + 1, self._window.rows_seen, ended=True)
        return held
