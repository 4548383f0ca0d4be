"""What is known of time labels beyond what they say themselves."""

import re
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray

DATES, COMPACT_DATES, TIMES_OF_DAY, NUMBERS = "dates", "compact dates", "times of day", "numbers"
ELAPSED, PERIODS, DAYS_OF_YEAR = "elapsed", "periods", "days of the year"

EXCEL = "excel"
NANOSECONDS_IN = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9, "min": 60 * 10**9, "h": 3600 * 10**9}
NANOSECONDS_IN["D"] = NANOSECONDS_IN[EXCEL] = 24 * NANOSECONDS_IN["h"]

_UNIT_WORDS = {
    "ns": "ns|nsec|nanos|nanoseconds?",
    "us": "[uµμ]s|usec|micros|microseconds?",
    "ms": "ms|msec|millis|milliseconds?",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "D": "d|days",
}
UNIT_WORD = "|".join(_UNIT_WORDS.values())
_DATE_NAME = re.compile(r"(.*[ _])?(date[ _/]?time|dates?|datum|fecha|дата|日期|日付|날짜)([._]?\d+)?", re.IGNORECASE)


class TimeFormat(NamedTuple):
    """How labels are read. With the defaults, they speak for themselves.

    Attributes
    ----------
    kind
        One of the kinds above. Labels that are `ELAPSED` or `PERIODS` may be counts, as binary files store them.
    unit
        What numbers count: a key of `NANOSECONDS_IN`, or a frequency of pandas for `PERIODS`. For `DAYS_OF_YEAR`,
        "h" if a third number is the hour, and not hours and minutes.
    zone
        The name of the time zone, of which labels give only the offset.
    date_order
        "dmy", "mdy" or "ymd".
    decimal
        The decimal mark, where numbers are written with marks between their thousands.
    places
        The decimal places to which serial dates were cut; 0 if they were not.
    """

    kind: str = ""
    unit: str = ""
    zone: str = ""
    date_order: str | None = None
    decimal: str = ""
    places: int = 0


def could_be_serial_dates(numbers: AnyArray) -> bool:
    """Tell whether numbers lie where a spreadsheet has the years 1927 to 2099."""
    return len(numbers) > 0 and bool(np.all((numbers >= 10_000) & (numbers < 73_051)))


def could_be_clock_digits(numbers: AnyArray) -> bool:
    """Tell numbers such as 93059, 93100, which pass over 60 to 99 too often for a count of seconds."""
    fits = (numbers >= 0) & (numbers < 240_000) & (numbers % 100 < 60) & (numbers % 10_000 < 6000)
    if len(numbers) < 2 or not fits.all():
        return False
    steps = np.diff(numbers)
    return bool(np.ptp(numbers // 100) >= 2 and steps.max() - np.median(steps) >= 40)


def _places_of(numbers: AnyArray) -> int:
    """Find the decimal places to which serial dates were cut. Five tell the seconds apart, and eleven lose nothing."""
    if not could_be_serial_dates(numbers):
        return 0
    return next((places for places in range(5, 11) if (numbers.round(places) == numbers).all()), 0)


def format_by_name(name: Any, numbers: AnyArray) -> TimeFormat:
    """Give the unit that a column's name and first numbers show, as in ``time (ms)`` or a spreadsheet's ``Date``."""
    name = str(name or "").strip()
    places = _places_of(numbers)
    if _DATE_NAME.fullmatch(name) and could_be_serial_dates(numbers):
        return TimeFormat(NUMBERS, EXCEL, places=places)
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    # A lone letter may name anything, and "Time US" is a place.
    last = words[-1] if words and (len(words) > 1 or len(words[0]) > 1) and words[-1] != "US" else ""
    for unit, spellings in _UNIT_WORDS.items():
        if re.fullmatch(spellings, last, re.IGNORECASE):
            return TimeFormat(NUMBERS, unit, places=places)
    return TimeFormat(places=places)
