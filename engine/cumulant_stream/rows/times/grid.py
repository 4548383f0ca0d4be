"""The grid of a step of time: which period each row falls in, as pandas' ``resample`` groups them."""

from typing import NamedTuple

from cumulant_workers.arrays import Ints

from .calendars import Calendar, ends_periods, is_calendar_step
from .durations import DAY, counts_days, nanoseconds, signed_nanoseconds, whole_spans

LEFT = "left"
RIGHT = "right"


class StepRule(NamedTuple):
    """A step of time with the options ``offset`` and ``closed``, each as it was checked."""

    step: str
    offset: str | None = None
    closed: str | None = None


class Origin(NamedTuple):
    """A stream's beginning, in nanoseconds: its first day's start in UTC and locally, and its first local time."""

    midnight: int
    local_midnight: int
    local_time: int


class Grid:
    """Numbers the periods of one stream. Later ones have higher numbers."""

    def __init__(self, rule: StepRule, origin: Origin) -> None:
        self._step = rule.step
        self._origin = origin
        self._offset = signed_nanoseconds(rule.offset) if rule.offset else 0
        self._calendar = None
        self._is_closed_right = rule.closed == RIGHT
        if is_calendar_step(rule.step):
            self._is_closed_right = rule.closed == RIGHT or (rule.closed is None and ends_periods(rule.step))
            first_day = (origin.local_time - self._offset) // DAY
            self._calendar = Calendar(rule.step, first_day, self._is_closed_right)

    def periods(self, absolute: Ints, local: Ints) -> Ints:
        """Number the period of each row, from its time in UTC and on the local clock."""
        if self._calendar:
            return self._calendar.periods(self._days(local))
        edge = self._offset + self._is_closed_right  # A nanosecond later, so that a row on an edge stays before it.
        if counts_days(self._step):
            return whole_spans(local, self._origin.local_midnight + edge, nanoseconds(self._step))
        return whole_spans(absolute, self._origin.midnight + edge, nanoseconds(self._step))

    def _days(self, local: Ints) -> Ints:
        """Give the day that the calendar is to place each row by."""
        if self._is_closed_right and not ends_periods(self._step):
            # The edge is a day's first instant, so any later time of that day lies beyond it.
            return whole_spans(local, self._offset + 1, DAY) + 1
        return whole_spans(local, self._offset, DAY)
