"""`Times`, the one type for rows' times, and `TimeFormat`, which says what the labels themselves do not.

`Times` gives an index for pandas, the order of the rows, and exact nanoseconds.
"""

import bisect
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints

from .dates import DATE_AND_HOUR, date_readings, known_texts, own_offsets

# The kinds of time label.
DATES = "dates"
COMPACT_DATES = "compact dates"
TIMES_OF_DAY = "times of day"
NUMBERS = "numbers"
ELAPSED = "elapsed"
PERIODS = "periods"
DAYS_OF_YEAR = "days of the year"

EXCEL = "excel"
NANOSECONDS_IN = {
    "ns": 1,
    "us": 10**3,
    "ms": 10**6,
    "s": 10**9,
    "min": 60 * 10**9,
    "h": 3600 * 10**9,
    "D": 86_400 * 10**9,
    EXCEL: 86_400 * 10**9,
}

NO_TIME = np.iinfo(np.int64).min
NUMBERS_AS_TIMES = "times that are numbers are taken as seconds, or above 1e11 as epoch times in a smaller unit"

# In seconds.
_HOUR = 3600.0
_DAY = 86_400.0
_SERIAL_DATE_OF_1970 = 25_569
_LARGEST_NANOSECONDS = 9.2e18
# A count of over three years from zero is an epoch time.
EARLIEST_EPOCH = 10**17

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
    """How labels are read. With the defaults, everything is inferred from the labels.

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
    digit_orders
        For dates such as 240131, the orders that their file leaves possible, with spaces between them. A
        `date_order` wins over these.
    is_before_0_4
        As in a `Container`.
    """

    kind: str = ""
    unit: str = ""
    zone: str = ""
    date_order: str | None = None
    decimal: str = ""
    places: int = 0
    digit_orders: str = ""
    is_before_0_4: bool = False


def is_date_name(name: str) -> bool:
    """Tell a name that ends in a word for a date."""
    return _DATE_NAME.fullmatch(name) is not None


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


def could_be_dates_with_hours(numbers: AnyArray) -> bool:
    """Tell numbers such as 2024013109, 2024013110."""
    return len(numbers) > 0 and all(DATE_AND_HOUR.fullmatch(str(number)) for number in numbers.tolist())


def _places_of(numbers: AnyArray) -> int:
    """Find the decimal places to which serial dates were cut. Five tell the seconds apart, and eleven lose nothing."""
    if not could_be_serial_dates(numbers):
        return 0
    return next((places for places in range(5, 11) if (numbers.round(places) == numbers).all()), 0)


def format_by_name(name: Any, numbers: AnyArray) -> TimeFormat:
    """Give the unit that a column's name and first numbers show, as in ``time (ms)`` or a spreadsheet's ``Date``."""
    name = str(name or "").strip()
    places = _places_of(numbers)
    if is_date_name(name) and could_be_serial_dates(numbers):
        return TimeFormat(NUMBERS, EXCEL, places=places)
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    # A lone letter may name anything, and "Time US" is a place.
    last = words[-1] if words else ""
    is_lone_letter = len(words) == 1 and len(last) == 1
    if is_lone_letter or last == "US":
        return TimeFormat(places=places)
    for unit, spellings in _UNIT_WORDS.items():
        if re.fullmatch(spellings, last, re.IGNORECASE):
            return TimeFormat(NUMBERS, unit, places=places)
    return TimeFormat(places=places)


def unit_by_size(number: float) -> str:
    """Take seconds; or for an epoch time, the one unit that puts it after 1973."""
    units = ("s", "ms", "us", "ns")
    return units[np.searchsorted([1e11, 1e14, 1e17], abs(number))]


def _in_nanoseconds(numbers: AnyArray, unit: int) -> Ints:
    """Convert counts of a unit. Whole units and fractions are converted apart, so that no digit is lost."""
    size = np.abs(numbers.astype(np.float64)) * unit
    if (size > _LARGEST_NANOSECONDS).any():
        raise ValueError(f"the time {numbers[size.argmax()]} is out of range in its unit: pass dates or timedeltas")
    whole = numbers // 1
    grain = np.where(size > 1e15, 1000, 1)  # Beyond that, a float holds no nanoseconds.
    fraction = ((numbers - whole) * unit / grain).round().astype(np.int64) * grain
    return np.asarray(whole.astype(np.int64) * unit + fraction)


def _serial_dates_in_nanoseconds(serials: Floats, places: int) -> Ints:
    """Convert a spreadsheet's days. One that was cut to some decimals is the whole minute or second that fits them."""
    was_cut = (serials.round(places) == serials) & (places > 0)
    last_digit = was_cut * 10.0**-places * _DAY
    seconds = (serials - _SERIAL_DATE_OF_1970) * _DAY
    milliseconds = (seconds * 1000).round()
    for grain in (1, 60):
        nearest = (seconds / grain).round() * grain
        milliseconds = np.where(np.abs(nearest - seconds) <= 0.501 * last_digit, nearest * 1000, milliseconds)
    return _in_nanoseconds(milliseconds, NANOSECONDS_IN["ms"])


def first_failing(labels: AnyArray, can_be_read: Callable[[AnyArray], bool]) -> str:
    """Find the first label that cannot be read together with those before it. There must be one."""
    place = bisect.bisect_left(range(len(labels) - 1), True, key=lambda last: not can_be_read(labels[: last + 1]))
    return str(labels[place])


def _are_compact_dates(numbers: AnyArray) -> bool:
    texts = known_texts(numbers.tolist())
    return not texts.notna().any() or bool(date_readings(texts, None))


class Times(NamedTuple):
    """Some rows' times.

    Attributes
    ----------
    values
        datetime64, in UTC if there is a zone; timedelta64; or numbers, which `format` explains.
    format
        How the labels were read. Its kind is never left open.
    zone
        A tzinfo or its name. It is UTC for labels that give several offsets and no zone's name.
    texts
        The labels that dates were parsed from, as `known_texts` gives them.
    """

    values: AnyArray
    format: TimeFormat
    zone: Any = None
    texts: Any = None

    @property
    def are_numbers(self) -> bool:
        """Whether `values` are plain numbers."""
        return self.values.dtype.kind in "iuf"

    def missing(self) -> AnyArray:
        """Tell which rows have no time."""
        if self.format.kind == PERIODS and self.values.dtype.kind == "i":
            return np.asarray(self.values == NO_TIME)
        return np.asarray(~np.isfinite(self.values))

    def to_index(self) -> Any:
        """Give a pandas Index. Numbers stay numbers, unless they stand for dates, periods or timedeltas."""
        import pandas as pd

        kind = self.format.kind
        if not self.are_numbers:
            return self._index_of_times()
        if kind == PERIODS:
            ordinals = np.where(self.missing(), NO_TIME, np.nan_to_num(self.values).astype(np.int64))
            return pd.PeriodIndex(pd.arrays.PeriodArray(ordinals, dtype=pd.PeriodDtype(self.format.unit)))
        if kind == COMPACT_DATES:
            readings = date_readings(known_texts(self.values.tolist()), None, self.format.is_before_0_4)
            if readings:
                return readings[""]
        if kind == ELAPSED or self.format.unit == EXCEL:
            return self._index_of_counts()
        return pd.Index(self.values)

    def _index_of_times(self) -> Any:
        """Make an index of datetime64 or timedelta64 values."""
        import pandas as pd

        index = pd.Index(self.values)
        if pd.__version__.startswith("2."):  # That version parses all times to nanoseconds, where they fit.
            largest = np.abs(self._seconds()).max(initial=0, where=~self.missing())
            if largest < 9e9:
                index = index.as_unit("ns")
        if self.zone is None:
            return index
        return index.tz_localize("UTC").tz_convert(self.zone)

    def _index_of_counts(self) -> Any:
        """Make an index of dates or timedeltas from numbers with a unit."""
        import pandas as pd

        counts = self.nanoseconds()
        are_dates = self.format.unit == EXCEL or counts.max() > EARLIEST_EPOCH
        index = pd.Index(counts.view("datetime64[ns]" if are_dates else "timedelta64[ns]"))
        needs_nanoseconds = (counts[counts != NO_TIME] % 1000).any()
        values = index.as_unit("ns" if needs_nanoseconds else "us").to_numpy()
        return Times(values, self.format).to_index()

    def nanoseconds(self) -> Ints:
        """Count from 1970 in UTC, or from zero, with `NO_TIME` where a time is missing. Numbers need their unit."""
        if self.format.kind in (PERIODS, COMPACT_DATES) and self.are_numbers:
            index = self.to_index()
            if index.dtype.kind in "iuf":
                label = first_failing(self.values, _are_compact_dates).removesuffix(".0")
                raise ValueError(f"a duration needs the rows' times, but the label '{label}' is no time")
            dates = index.to_timestamp() if self.format.kind == PERIODS else index
            return Times(dates.to_numpy(), TimeFormat()).nanoseconds()
        if not self.are_numbers:
            return self._nanoseconds_of_times()
        missing = self.missing()
        numbers = np.where(missing, 0, self.values)
        if self.format.unit == EXCEL:
            counts = _serial_dates_in_nanoseconds(numbers.astype(np.float64), self.format.places)
        else:
            counts = _in_nanoseconds(numbers, NANOSECONDS_IN[self.format.unit])
        return np.where(missing, NO_TIME, counts)

    def _nanoseconds_of_times(self) -> Ints:
        """Convert datetime64 or timedelta64 values. NumPy takes ten times as long over it as over whole numbers."""
        counts = self.values.view(np.int64)
        unit, multiple = np.datetime_data(self.values.dtype)
        factor = NANOSECONDS_IN.get(unit, 0) * multiple * self.values.dtype.isnative
        if factor and len(counts) and max(-int(counts.min()), int(counts.max())) * factor < _LARGEST_NANOSECONDS:
            return counts * factor
        if (np.abs(self._seconds()[~self.missing()]) * 1e9 > _LARGEST_NANOSECONDS).any():
            raise ValueError("durations need times from the years 1679 to 2261")
        return self.values.astype(f"{self.values.dtype.kind}8[ns]").view(np.int64)

    def offsets(self) -> Ints:
        """Give the nanoseconds by which each row's local clock is ahead of UTC. There must be a zone."""
        if str(self.zone) == "UTC" and self.texts is not None:
            ahead = own_offsets(self.texts)
        else:
            ahead = self.to_index().tz_localize(None).to_numpy() - self.values
        return np.asarray(ahead.astype("timedelta64[ns]").view(np.int64))

    def _seconds(self) -> Floats:
        elapsed = self.values - np.datetime64(0, "s") if self.values.dtype.kind == "M" else self.values
        return np.asarray(elapsed / np.timedelta64(1, "s"))

    def steps(self) -> Floats:
        """Give the time from each row to the next, in some unit, to tell their order by.

        It is 0 where a time is missing, or where the clocks go back an hour at night. Times of day pass midnight.
        """
        values = self.values.astype(np.float64) if self.are_numbers else self._seconds()
        last_known = np.maximum.accumulate(np.where(self.missing(), 0, np.arange(len(values))))
        steps = np.nan_to_num(np.diff(values[last_known]))
        if self.format.kind == TIMES_OF_DAY:
            steps = (steps + _DAY / 2) % _DAY - _DAY / 2
        if not self.are_numbers and self.zone is None and self.format.kind != ELAPSED:
            direction = -1 if (steps < 0).sum() > (steps > 0).sum() else 1
            with np.errstate(invalid="ignore"):
                at_night = values[1:] % _DAY < 4 * _HOUR
            back_within_an_hour = (direction * steps < 0) & (np.abs(steps) <= _HOUR)
            steps[at_night & back_within_an_hour] = 0.0
        return np.asarray(steps)
