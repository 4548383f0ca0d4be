"""Steps of the calendar, which have no fixed length: business days, weeks, months, quarters and years."""

import re
from typing import Any

import numpy as np

from cumulant_workers.arrays import Ints

from ...checks import refusal
from .durations import DAY, nanoseconds

# pandas' aliases, also as it spelt them before version 2.2.
_MONTHS = "JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC"
_ALIAS = re.compile(
    rf"(?P<count>[1-9]\d{{0,3}})?(?P<unit>B|W(-(MON|TUE|WED|THU|FRI|SAT|SUN))?|B?M[ES]?|B?[QYA][ES]?(-({_MONTHS}))?)"
)
_COUNTED_WEEKS = re.compile(r"\d+W|\d*w")
_CUSTOM = re.compile(r"\d*(C|CBM[ES]?)|<DateOffset.*")
# More than the longest period, so that the edges around any day are known.
_MARGIN_DAYS = 400


def is_counted_weeks(step: Any) -> bool:
    """Tell a step such as 2W, which is a duration of 14 days and also an alias of pandas'."""
    return isinstance(step, str) and _COUNTED_WEEKS.fullmatch(step) is not None


def is_calendar_step(step: Any) -> bool:
    """Tell a checked step that is no duration."""
    return isinstance(step, str) and _ALIAS.fullmatch(step) is not None and not is_counted_weeks(step)


def calendar_step(name: str, value: Any) -> str | None:
    """Give an alias or an offset as text; None if it is not of the calendar."""
    text = getattr(value, "freqstr", None) or str(value).strip()
    wanted = "a number of rows, a duration such as 5min, or a period of the calendar such as B, W-FRI or ME"
    if _CUSTOM.fullmatch(text):
        raise refusal(name, wanted, value, "holidays need no calendar of their own, as they have no rows")
    if re.fullmatch(r"\d*SM[ES]?(-\d+)?", text):
        raise refusal(name, wanted, value, "half months are not among those")
    if isinstance(value, str) and re.fullmatch(r"\d+M", text):
        raise refusal(name, wanted, value, f"write {text}E for months, or {text[:-1]}min for minutes")
    return text if is_calendar_step(text) else None


def _parts(step: str) -> tuple[int, str, str]:
    """Give a step's count, its unit in today's spelling, and its anchor, as in (2, "QE", "-NOV")."""
    match = _ALIAS.fullmatch(step)
    assert match is not None
    unit, dash, anchor = match["unit"].partition("-")
    unit = unit.replace("A", "Y")
    if unit[-1] in "MQY":
        unit += "E"
    return int(match["count"] or 1), unit, dash + anchor


def spelt_out(step: str) -> str:
    """Give the one spelling that all aliases of a step share."""
    count, unit, anchor = _parts(step)
    usual = "" if unit == "B" or "M" in unit else {"W": "-SUN", "E": "-DEC", "S": "-JAN"}[unit[-1]]
    return f"{count}{unit}{anchor or usual}"


def ends_periods(step: str) -> bool:
    """Tell a step of the calendar that names each period's last day, as ME and W-FRI do, and not its first."""
    _, unit, _ = _parts(step)
    return unit[-1] in "WE"


def usual_nanoseconds(step: str) -> int:
    """Give the length of a duration, or the mean length of a step of the calendar."""
    if not is_calendar_step(step):
        return nanoseconds(step)
    count, unit, _ = _parts(step)
    return round(count * DAY * {"B": 1.4, "W": 7, "M": 30.44, "Q": 91.3, "Y": 365.25}[unit[-2:][0]])


def _offset(unit: str, anchor: str) -> Any:
    from pandas.tseries.frequencies import to_offset

    try:
        return to_offset(unit + anchor)
    except ValueError:  # Before pandas 2.2.
        return to_offset(unit.removesuffix("E").replace("Y", "A") + anchor)


class Calendar:
    """Numbers days by their periods, from 0 for that of `first_day`, as pandas' ``resample`` groups them.

    Days are counted from 1970. The step's own days are the edges, and end their periods if `is_closed_right`.
    """

    def __init__(self, step: str, first_day: int, is_closed_right: bool) -> None:
        self._count, unit, anchor = _parts(step)
        self._offset = _offset(unit, anchor)
        self._edges_end_periods = is_closed_right
        self._first_day = first_day
        self._last_day = first_day - 1
        self._edges: Ints = np.empty(0, np.int64)

    def _reach(self, day: int) -> None:
        import pandas as pd

        self._last_day = day + _MARGIN_DAYS
        first, last = np.array([self._first_day - _MARGIN_DAYS, self._last_day], "datetime64[D]")
        edges = pd.date_range(first, last, freq=self._offset, unit="s")  # The margin may not fit in nanoseconds.
        self._edges = edges.to_numpy().astype("datetime64[D]").astype(np.int64)

    def periods(self, days: Ints) -> Ints:
        """Number the period of each day."""
        if len(days) and days.max() > self._last_day:
            self._reach(int(days.max()))
        side: Any = "left" if self._edges_end_periods else "right"
        passed = np.searchsorted(self._edges, days, side) - np.searchsorted(self._edges, self._first_day, side)
        # Where edges end periods, the first edge ends the first one, whatever the count.
        return -(-passed // self._count) if self._edges_end_periods else passed // self._count
