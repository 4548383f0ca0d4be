"""The times of a stream's rows, in whole nanoseconds, for windows, steps and halflives that are durations."""

import copy
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Ints

from ...messages import option
from ..stored_labels import as_index, labels_or_none, record_or_none
from .calendars import ends_periods, is_calendar_step, is_counted_weeks
from .dates import known_texts
from .durations import DAY
from .grid import RIGHT, Grid, Origin, StepRule
from .parsing import DATE_ORDER_ADVICE, first_unreadable, likeliest_of, readings_of
from .times import (
    DATES,
    ELAPSED,
    NO_TIME,
    NUMBERS,
    NUMBERS_AS_TIMES,
    TIMES_OF_DAY,
    TimeFormat,
    Times,
    could_be_clock_digits,
    could_be_dates_with_hours,
    could_be_serial_dates,
    format_by_name,
    unit_by_size,
)

# With fewer distinct dates than this, even steps are no evidence for one order of day and month.
_TELLING_DATES = 20
# Numbers that count more days than this from zero are epoch times.
_EPOCH_DAYS = 1000
# So many rows show how far apart a stream's rows lie.
_SPACED_ROWS = 2000
_LOCAL_DAYS = (
    "steps follow the local clock, by the offsets from UTC that the file gave; to cut them in UTC, pass times=x.index"
)
AFTER_FINISH = (
    "its time lies in the step that finish() has ended, whose window has been given. To look at an unfinished step "
    "and still go on with it, finish a copy: copy.copy(live).finish()"
)


class Instants(NamedTuple):
    """Rows' times in nanoseconds, with `NO_TIME` where one is missing: absolute, and on the local clock."""

    absolute: Ints
    local: Ints
    zone: Any

    def first(self, count: int) -> "Instants":
        """Keep so many."""
        return Instants(self.absolute[:count], self.local[:count], self.zone)


class BadTimeError(ValueError):
    """A row whose time is missing or goes back. All rows before it have been passed on."""

    def __init__(self, row: int, label: Any = None, user: str = "a duration") -> None:
        self.row = row
        self.label = label
        problem = "is missing" if label is None else f"goes back, to {label}"
        super().__init__(
            f"row {self.row}: the time {problem}. {user.capitalize()} needs the rows in the order of time; "
            "where daylight saving ends, that takes times with a zone, or in UTC"
        )


def say_nothing(_text: str) -> None:
    """Take a warning that another timeline gives too, or that is of no concern."""


def mean_spacing(times: Ints) -> float:
    """Give the mean nanoseconds between some times; 0 where they do not tell."""
    return max(0, int(times[-1]) - int(times[0])) / (len(times) - 1) if len(times) > 1 else 0.0


class Timeline:
    """The times of rows [start, stop) of a stream. No field is changed in place, so a shallow copy stays as it is.

    Attributes
    ----------
    origin : list of int
        The times of the stream's first two rows, as far as they are known.
    format : TimeFormat
        How its labels are read. The first of them settle what is left open.
    notes : list of str
        What was assumed in reading them.
    warn
        Takes a warning about them.
    user
        What needs them, as messages call it.
    label_name
        The name of labels that come in arrays, which may tell their unit.
    """

    # Pickles of earlier releases lack these.
    _blank_start: Any = None
    _grid: Grid | None = None
    user = "a duration"
    label_name: str | None = None

    def __init__(self, warn: Callable[[str], None]) -> None:
        self.start = 0
        self.origin: list[int] = []
        self.format = TimeFormat()
        self.notes: list[str] = []
        self.warn = warn
        self.zone_name = ""
        self._zoned: bool | None = None
        self._times: Ints = np.empty(0, np.int64)
        # Only the latest rows' local times are kept, as they serve to end steps and to give a cycle's phase.
        self._local: Ints = np.empty(0, np.int64)
        self._first_midnight: list[int] = []  # The fields of an `Origin`.
        self._cuts_in_utc = False
        self._offset_changes: dict[str, int] = {}

    @property
    def stop(self) -> int:
        """The number of the first row whose time is not known."""
        return self.start + len(self._times)

    @property
    def is_zoned(self) -> bool:
        """Whether the times so far have had a zone."""
        return bool(self._zoned)

    def note(self, text: str) -> None:
        """Add to the notes, once."""
        if text not in self.notes:
            self.notes = [*self.notes, text]

    def follow_offsets(self, changes: Mapping[str, int]) -> None:
        """Learn the local clock of labels in UTC: the seconds that it is ahead, from each of some times on."""
        self._offset_changes = self._offset_changes | dict(changes)

    def learn_from(self, other: "Timeline") -> None:
        """Take over what another was told by `follow_offsets` and `begin_at`."""
        self._offset_changes = other._offset_changes
        if other._blank_start is not None:
            self.begin_at(other._blank_start)

    def hints(self) -> dict[str, Any]:
        """Give what it was so told, in values that JSON holds."""
        blank_start = record_or_none(self._blank_start)
        return {"offset_changes": self._offset_changes, "blank_start": blank_start}

    def restore_hints(self, hints: dict[str, Any]) -> None:
        """Go on from what `hints` gave."""
        self._offset_changes = hints["offset_changes"]
        self._blank_start = labels_or_none(hints["blank_start"])

    def begin_at(self, labels: Any) -> None:
        """Count steps from the first of these labels, which are of blank rows that come before the stream's first."""
        if self._blank_start is None and not self.origin:
            self._blank_start = labels[:1]

    def read(self, labels: Any, with_local_clock: bool) -> Instants:
        """Convert the next rows' labels, of any kind. Only steps and cycles need the local clock, which costs time."""
        if labels is None:
            raise ValueError(f"{self.user} needs the rows' times: give them a time index, or pass times=")
        if _holds_pushed_times(labels):
            if len(labels) == 1 and self._is_like_the_last(labels[0]):
                return _of_timestamp(labels[0], with_local_clock)
            labels = as_index(labels)
        if getattr(labels, "nlevels", 1) > 1:
            labels = _only_level_of_times(labels)
        times = self._only_reading(labels)
        if times.missing().all():
            return Instants(np.full(len(labels), NO_TIME), np.full(len(labels), NO_TIME), None)
        if times.format.kind == NUMBERS and not times.format.unit:
            times = times._replace(format=self._format_of_numbers(times, getattr(labels, "name", self.label_name)))
        if self.stop and self._zoned == (times.zone is None):
            raise ValueError("some times have a zone and others have none, so they cannot be compared")
        absolute = times.nanoseconds()
        if times.format.kind == TIMES_OF_DAY:
            absolute = self._past_midnights(absolute)
        self._zoned = times.zone is not None
        self.zone_name = str(times.zone or "")
        self.format = times.format._replace(date_order=self.format.date_order)
        if times.zone is None or self._cuts_in_utc or not with_local_clock:
            return Instants(absolute, absolute, None)
        return Instants(absolute, absolute + self._offsets(times, absolute), times.zone)

    def _is_like_the_last(self, label: Any) -> bool:
        """Tell a pandas Timestamp that teaches nothing new, and so needs no parser."""
        if self.format.kind != DATES or self._offset_changes or not hasattr(label, "unit"):
            return False
        return self._zoned == (getattr(label, "tz", None) is not None) and 1700 < getattr(label, "year", 0) < 2250

    def usual_spacing(self, labels: Any) -> float:
        """Give the mean nanoseconds between some first labels; 0 where they do not tell. Nothing changes or warns."""
        trial = Timeline(say_nothing)
        trial.format = self.format
        try:
            times = trial.read(None if labels is None else labels[:_SPACED_ROWS], with_local_clock=False).absolute
        except ValueError:  # It is raised again when the rows come.
            return 0.0
        return mean_spacing(times[times != NO_TIME])

    def _only_reading(self, labels: Any) -> Times:
        """Parse labels, or refuse them if they are ambiguous. An order of day and month that they prove is kept."""
        readings = readings_of(labels, self.format)
        were_numbers = self.format.kind == NUMBERS
        is_other_kind = were_numbers and any(times.format.kind != NUMBERS for times in readings.values())
        if not readings or is_other_kind:
            label = first_unreadable(labels, self.format)
            kind = "number" if were_numbers else "time"
            raise ValueError(f"{self.user} needs the rows' times, but the label '{label}' is no {kind}")
        is_telling = len(readings) > 1 and len(set(labels)) >= _TELLING_DATES
        likely = likeliest_of(readings) if is_telling else readings
        order, times = next(iter(likely.items()))
        agreeing = [key for key, other in readings.items() if other is times or _are_equal(other, times)]
        if not set(likely) <= set(agreeing):
            first = known_texts(labels).dropna().iloc[0]
            # `rolling` has no such option, so the advice says where it belongs.
            advice = DATE_ORDER_ADVICE + " when the file is read, or give parsed dates"
            raise ValueError(f"dates such as {first} can be read in more than one way: " + advice)
        if order and len(agreeing) == 1:
            self.format = self.format._replace(date_order=order)
        return times

    def _format_of_numbers(self, times: Times, name: Any) -> TimeFormat:
        """Find the unit of times that are plain numbers: from their column's name, or else from their size."""
        known = times.values[~times.missing()]
        if not self.stop:
            named = format_by_name(name, known)
            if named.unit:
                return named._replace(decimal=times.format.decimal)
            self._check_seconds(known)
        self.note(NUMBERS_AS_TIMES)
        return times.format._replace(unit=unit_by_size(known[0]))

    def _check_seconds(self, numbers: AnyArray) -> None:
        """Refuse, or warn of, a stream's first times if they look like something other than seconds."""
        first = numbers[0]
        if 1600 < first < 2200:
            raise ValueError(
                f"times such as {first:g} may be years or seconds: pass dates or timedeltas, or count rows"
            )
        if could_be_serial_dates(numbers[:1]):
            self.warn(
                f"times such as {first:g} are taken as seconds, but may be a spreadsheet's serial dates: pass "
                "dates or timedeltas, or give s or excel as the file's unit ("
                + option("time_unit")
                + " when it is read)"
            )
        elif could_be_dates_with_hours(numbers[:_SPACED_ROWS]):
            self.warn(
                f"times such as {first:.0f} are taken as seconds since 1970, but may be dates with an hour: pass "
                "parsed dates, or " + option("date_order", "ymd") + " when the file is read"
            )
        elif could_be_clock_digits(numbers):
            self.warn(
                f"times such as {first:g} are taken as seconds, but may be hours, minutes and seconds run "
                "together: if so, write them as 09:30:00, or put their date before them"
            )

    def _past_midnights(self, clock: Ints) -> Ints:
        """Add whole days to times of day: one that falls by over twelve hours is of the next day."""
        is_known = clock != NO_TIME
        known = clock[is_known]
        last = self._times[-1] if len(self._times) else known[0]
        days_before = last // DAY if known[0] < DAY else 0  # A stopwatch counts its own days.
        falls = np.diff(known, prepend=last - days_before * DAY) < -DAY // 2
        counted = clock.copy()
        counted[is_known] = known + (days_before + np.cumsum(falls)) * DAY
        return counted

    def _offsets(self, times: Times, absolute: Ints) -> Ints:
        """Give the nanoseconds by which each row's local clock is ahead of UTC."""
        if not self._offset_changes or str(times.zone) != "UTC":
            return times.offsets()
        starts, seconds = zip(*sorted(self._offset_changes.items()), strict=True)
        start_times = np.array(starts, "datetime64[ns]").view(np.int64)
        latest = np.searchsorted(start_times, absolute, side="right") - 1
        return np.asarray(np.array(seconds)[latest.clip(0)] * 10**9)

    def in_order(
        self, labels: Any, with_local_clock: bool, first_row: int, may_lack: bool = False
    ) -> tuple[Instants, BadTimeError | None]:
        """Do as `read` does, up to any time that is missing or goes back. Its error counts rows from `first_row`.

        Where rows `may_lack` a time, those take that of the row before.
        """
        instants = self.read(labels, with_local_clock)
        times = instants.absolute
        last = int(self._times[-1]) if len(self._times) else NO_TIME + 1
        if len(times) == 1 and times.item() >= last:
            return instants, None
        latest = np.maximum.accumulate(np.append(last, times))
        if may_lack:
            times = np.where(times == NO_TIME, latest[1:], times)
            instants = Instants(times, times, None)
        wrong = times < latest[:-1]
        if not wrong.any():
            return instants, None
        count = int(wrong.argmax())
        error = BadTimeError(first_row + count, None if times[count] == NO_TIME else labels[count], self.user)
        return instants.first(count), error

    def extend(self, instants: Instants, needed_from: int) -> None:
        """Add the next rows' times, and forget those before row `needed_from`."""
        times = instants.absolute
        if len(times) and not self.origin:
            self._first_midnight = list(_origin_of(self._earliest(instants)))
        if len(self.origin) < 2:
            self.origin = self.origin + times[: 2 - len(self.origin)].tolist()
        self._times = np.concatenate([self._times[needed_from - self.start :], times])
        self._local = np.concatenate([self._local[-1:], instants.local])
        self.start = needed_from

    def _earliest(self, first: Instants) -> Instants:
        """Give the time of a blank start, if it has one that comes before the stream's `first`; or else that."""
        if self._blank_start is None:
            return first
        trial = copy.copy(self)
        trial.notes = []
        try:
            blank = trial.read(self._blank_start, with_local_clock=first.zone is not None)
        except ValueError:  # A row that is passed over needs no time.
            return first
        return blank if NO_TIME < blank.absolute[0] < first.absolute[0] else first

    def local_of(self, start: int, stop: int) -> Ints:
        """Give the local times of rows [start, stop), which were just added or came right before those."""
        first = self.stop - len(self._local)
        return self._local[start - first : stop - first]

    def add_all(
        self, labels: Any, with_local_clock: bool = True, first_row: int | None = None, may_lack: bool = False
    ) -> Instants:
        """Add the next rows, or none of them if any has a bad time. Only the last of the earlier times is kept."""
        first_row = self.stop if first_row is None else first_row
        instants, error = self.in_order(labels, with_local_clock, first_row, may_lack)
        if error:
            raise error
        self.extend(instants, max(0, self.stop - 1))
        return instants

    def forget_from(self, row: int) -> None:
        """Forget the times of rows that never entered the window."""
        self._times = self._times[: max(0, row - self.start)]
        self.origin = self.origin[:row]

    def record(self, rows: int) -> dict[str, Any]:
        """Give the state that a checkpoint needs after so many rows, apart from their times."""
        return {
            "origin": self.origin[:rows],
            "format": self.format._asdict(),
            "notes": self.notes,
            "zoned": self._zoned,
            "first_midnight": self._first_midnight,
            "cuts_in_utc": self._cuts_in_utc,
        }

    def restore(self, record: dict[str, Any], times: Ints, start: int) -> None:
        """Restore what `record` gave, and the times from row `start` on."""
        if "format" not in record:
            record = _from_version_2(record)
        self.origin = record["origin"]
        self.format = TimeFormat(**{"is_before_0_4": True} | record["format"])
        self.notes = record["notes"]
        self._zoned = record["zoned"]
        self._first_midnight = record["first_midnight"]
        if len(self._first_midnight) == 2:  # Before release 0.4, which added offsets, only the day mattered.
            self._first_midnight.append(self._first_midnight[1])
        self._cuts_in_utc = record["cuts_in_utc"]
        self._times = times
        self._local = np.array(record.get("local", ()), np.int64)
        self.start = start

    def of(self, start: int, stop: int) -> Ints:
        """Give the times of rows [start, stop)."""
        return self._times[start - self.start : stop - self.start]

    def periods(self, start: int, stop: int, rule: StepRule) -> Ints:
        """Number the periods that hold rows [start, stop), which were just added, as pandas' ``resample`` does."""
        if any(self._offset_changes.values()):
            self.note(_LOCAL_DAYS)
        if self._grid is None:
            origin = Origin(*self._first_midnight)
            self._question(rule, origin)
            self._grid = Grid(rule, origin)
        return self._grid.periods(self.of(start, stop), self.local_of(start, stop))

    def _question(self, rule: StepRule, origin: Origin) -> None:
        """Refuse a step of the calendar without dates, and note what may not be the grid that was meant."""
        step = rule.step
        if is_counted_weeks(step):
            self.note(
                f"a step of {step} counts from the first row's day; for weeks of the calendar, write {step.upper()}-SUN"
            )
        if not is_calendar_step(step):
            return
        are_counts = self.format.kind == NUMBERS and abs(origin.local_midnight // DAY) < _EPOCH_DAYS
        if are_counts or self.format.kind in (ELAPSED, TIMES_OF_DAY):
            raise ValueError(f"a step of {step} follows the calendar, so it needs dates, and these times are none")
        if rule.closed == RIGHT and ends_periods(step):
            self.note(
                option("closed", RIGHT) + f" changes nothing for a step of {step}, as in pandas: a period ends with "
                "its last day. For the midnight after that to close it, pass " + option("offset", "1ns")
            )

    def first_after(self, times: Ints) -> Ints:
        """Find the first row that is later than each of these."""
        return self.start + np.searchsorted(self._times, times, side="right")


def _holds_pushed_times(labels: Any) -> bool:
    """Tell an array of objects such as Timestamps from a file's text."""
    is_of_objects = isinstance(labels, np.ndarray) and labels.dtype == object
    return is_of_objects and len(labels) > 0 and not isinstance(labels[0], str)


def _of_timestamp(time: Any, with_local_clock: bool) -> Instants:
    absolute = np.array([time.value])
    if time.tz is None or not with_local_clock:
        return Instants(absolute, absolute, None)
    return Instants(absolute, absolute + round(time.utcoffset().total_seconds()) * 10**9, time.tz)


def _only_level_of_times(index: Any) -> Any:
    """Give a MultiIndex's level of dates, where the others only name one series."""
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    times = [level for level in levels if level.dtype.kind == "M" or len(level.unique()) > 1 or level.dtype.kind != "O"]
    if len(times) != 1 or times[0].dtype.kind != "M":
        raise ValueError("a duration needs one time for each row, not a MultiIndex: pass times=, or one level's name")
    return times[0]


def _are_equal(first: Times, second: Times) -> bool:
    return np.array_equal(first.values, second.values, equal_nan=True)


def _origin_of(instants: Instants) -> Origin:
    """Give the first row's time, and the start of its day."""
    local_time = int(instants.local[0])
    local_midnight = local_time // DAY * DAY
    if instants.zone is None or str(instants.zone) == "UTC":
        offset = local_time - int(instants.absolute[0])
        return Origin(local_midnight - offset, local_midnight, local_time)
    import pandas as pd

    midnight = pd.Timestamp(local_midnight).tz_localize(instants.zone, ambiguous=True, nonexistent="shift_forward")
    return Origin(int(midnight.value), local_midnight, local_time)


def _from_version_2(record: dict[str, Any]) -> dict[str, Any]:
    """Complete a record of version 2, which cut steps in UTC and took a number's unit from its size alone."""
    midnight = record["origin"][0] // DAY * DAY if record["origin"] else 0
    return record | {
        "format": {"kind": NUMBERS if record["numbered"] else "", "date_order": record["date_order"]},
        "notes": [NUMBERS_AS_TIMES] if record["numbered"] else [],
        "first_midnight": [midnight, midnight],
        "cuts_in_utc": bool(record["origin"]),
    }
