"""Parsing rows' labels, of any kind, into `Times`."""

import contextlib
import math
import re
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray

from ...messages import option
from .dates import COMPACT, PLACES, date_readings, digit_readings, is_digit_date, known_texts, likeliest
from .spellings import interval_starts
from .times import (
    COMPACT_DATES,
    DATES,
    DAYS_OF_YEAR,
    ELAPSED,
    NUMBERS,
    PERIODS,
    TIMES_OF_DAY,
    TimeFormat,
    Times,
    first_failing,
)

DATE_ORDER_ADVICE = (
    "say whether the day or the month comes first, with "
    + option("date_order", "dmy")
    + " or "
    + option("date_order", "mdy")
    + " (or "
    + option("date_order", "ymd")
    + " if the year does)"
)
ELAPSED_TEXT = re.compile(r"-?\d+ days?(,? \+?\d\d?:\d\d:\d\d(\.\d+)?)?|P\d+DT\d+H\d+M[\d.]+S")

# The times under each order of day, month and year that parses; the key is "" where the labels leave no doubt.
Readings = dict[str, Times]

_TIME_OF_DAY = re.compile(r"\d+:\d\d(:\d\d([.,]\d+)?)?( ?[AaPp][Mm])?")
_PLAIN_ISO = re.compile(r"\d{4}-\d\d(-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?)?")
_SIX_OR_EIGHT_DIGITS_AND_CLOCK = re.compile(r"\d{6}(\d\d)?[ T_]\d")
_THOUSANDS = r"^\d{1,3}(?:\D\d{3})+(?!\d)"
_LONGEST_IN_MICROSECONDS = len("2024-01-31 09:30:00.123456")


def _of_index(index: Any, known: TimeFormat, texts: Any = None) -> Times:
    """Take a DatetimeIndex, with the text that it was parsed from, if any."""
    known = known._replace(kind=DATES)
    if index.tz is None:
        return Times(index.to_numpy(), known)
    return Times(index.asi8.view(f"datetime64[{index.unit}]"), known, known.zone or index.tz, texts)


def _of_numbers(numbers: AnyArray, known: TimeFormat) -> Times:
    """Take numbers, and tell compact dates such as 20240131 from counts unless the format says which they are."""
    if known.kind in (NUMBERS, COMPACT_DATES, ELAPSED, PERIODS):
        return Times(numbers, known)
    # The first label decides, as a count of seconds passes 200001 and 19990101 too.
    first = next((number for number in numbers[:1000].tolist() if not math.isnan(number)), "")
    is_compact = COMPACT.fullmatch(str(first).removesuffix(".0"))
    return Times(numbers, known._replace(kind=COMPACT_DATES if is_compact else NUMBERS))


def _numbers_in(texts: AnyArray) -> AnyArray | None:
    for dtype in (np.int64, np.float64):  # pandas' own parser can be off in the last digit.
        with contextlib.suppress(ValueError, OverflowError):
            return texts.astype(dtype)
    return None


def _as_texts(values: AnyArray) -> tuple[AnyArray, int]:
    """Give labels as strings, and the length of the longest."""
    labels = values.tolist()
    try:
        letters = len("".join(labels))  # The quickest way to learn that all are strings already.
    except TypeError:
        labels = list(map(str, labels))
        return np.array(labels, object), max(map(len, labels))
    texts = values.astype(object, copy=False)
    if not labels:
        return texts, 0
    # Labels are mostly of one length, and then need not be measured one by one.
    length = len(labels[0])
    if len(labels[-1]) == length and letters == len(labels) * length:
        return texts, length
    return texts, max(map(len, labels))


def _of_plain_text(texts: AnyArray, longest: int, known: TimeFormat) -> Times | None:
    """Read numbers and ISO dates without a zone, which most files have, quickly and without importing pandas."""
    if not _PLAIN_ISO.fullmatch(texts[0]):
        numbers = _numbers_in(texts)
        return None if numbers is None else _of_numbers(numbers, known)
    with contextlib.suppress(ValueError, Warning), warnings.catch_warnings(action="error"):
        dates = texts.astype("datetime64[us]")
        if longest > _LONGEST_IN_MICROSECONDS:
            finer = texts.astype("datetime64[ns]")
            has_wrapped = (finer.astype("datetime64[us]").view(np.int64) != dates.view(np.int64)).any()
            if not has_wrapped:  # Nanoseconds overflow outside the years 1678 to 2262.
                dates = finer
        return Times(dates, known._replace(kind=DATES))
    return None


def _of_clock_text(texts: Any, known: TimeFormat) -> Times:
    """Read times of day, or a stopwatch's hours and minutes. Raises ValueError if they are neither."""
    import pandas as pd

    texts = texts.str.replace(r"(?<=\d),(?=\d)", ".", regex=True)
    if texts.str.contains("day|^P").any():
        return Times(pd.to_timedelta(texts).to_numpy(), known._replace(kind=ELAPSED))
    if readings := date_readings("1970-01-01 " + texts, None):
        since_midnight = readings[""].to_numpy() - np.datetime64(0, "s")
    else:
        since_midnight = pd.to_timedelta(texts.str.replace(r"^(\d+:\d\d)$", r"\1:00", regex=True)).to_numpy()
    return Times(since_midnight, known._replace(kind=TIMES_OF_DAY))


def _of_days_of_year(texts: Any, known: TimeFormat) -> Times:
    """Read labels that hold a year, a day of the year and maybe a time of day, with spaces between them."""
    import pandas as pd

    parts = texts.str.split(expand=True).astype("Float64").astype(float)
    dates = pd.to_datetime(parts[0].astype("Int64").astype("string"), format="%Y")
    minutes = (parts[1] - 1) * 1440
    if known.unit == "h":
        minutes += 60 * parts.get(2, 0) + parts.get(3, 0)
    else:
        minutes += parts[2] // 100 * 60 + parts[2] % 100
    return Times(pd.DatetimeIndex(dates + pd.to_timedelta(minutes, "min")).to_numpy(), known)


def _of_other_text(texts: Any, known: TimeFormat) -> Readings:
    """Read, with pandas, the labels that `_of_plain_text` cannot."""
    import pandas as pd

    if not texts.notna().any():
        return {"": Times(np.full(len(texts), np.datetime64("NaT", "s")), known)}
    if not known.is_before_0_4:
        texts = interval_starts(texts)
    first = texts.dropna().iloc[0]
    with contextlib.suppress(ValueError, OverflowError):
        if known.kind == DAYS_OF_YEAR:
            return {"": _of_days_of_year(texts, known)}
        if _TIME_OF_DAY.fullmatch(first) or ELAPSED_TEXT.fullmatch(first):
            return {"": _of_clock_text(texts, known)}
    numbers = _numbers_in(texts.str.replace(",", ".").to_numpy(object, na_value="nan"))
    if numbers is not None:
        return {"": _of_numbers(numbers, known)}
    if known.kind == PERIODS:
        with contextlib.suppress(ValueError):
            return {"": _of_periods(pd.PeriodIndex(texts.to_numpy(object, na_value=None), freq=known.unit))}
    readings = date_readings(texts, known.date_order, known.is_before_0_4)
    return {order: _of_index(dates, known, texts) for order, dates in readings.items()}


def _with_digit_orders(values: AnyArray, known: TimeFormat) -> TimeFormat:
    """Learn from a stream's first label that its dates are such as 240131, as a time of day after them shows."""
    if known.kind or known.digit_orders or known.is_before_0_4 or not len(values):
        return known
    first = str(values[0])
    if _SIX_OR_EIGHT_DIGITS_AND_CLOCK.match(first) and is_digit_date(first):
        return known._replace(digit_orders=" ".join(PLACES))
    return known


def _of_digit_dates(values: AnyArray, known: TimeFormat) -> Readings | None:
    """Read dates such as 240131. Give None for labels in another style, which a later file may have."""
    texts = known_texts(values.tolist())
    if known.decimal:  # A spreadsheet took them for numbers, and marked their thousands.
        texts = texts.str.replace(_THOUSANDS, lambda found: re.sub(r"\D", "", found[0]), regex=True)
    if not texts.notna().any() or not is_digit_date(texts.dropna().iloc[0]):
        return None
    orders = [known.date_order] if known.date_order else known.digit_orders.split()
    return {order: _of_index(dates, known, texts) for order, dates in digit_readings(texts, orders).items()}


def _of_periods(index: Any) -> Times:
    return Times(index.asi8, TimeFormat(PERIODS, index.freqstr))


def readings_of(labels: Any, known: TimeFormat) -> Readings:
    """Read an array or a pandas Index of labels in every way that fits them all; in none if they are no times."""
    if hasattr(labels, "to_timestamp"):
        return {"": _of_periods(labels)}
    if hasattr(labels, "tz"):
        return {"": _of_index(labels, known)}
    values = np.asarray(labels)
    if values.dtype.kind in "Mm":
        return {"": Times(values, known._replace(kind=DATES if values.dtype.kind == "M" else ELAPSED))}
    known = _with_digit_orders(values, known)
    if known.digit_orders:
        readings = _of_digit_dates(values, known)
        if readings is not None:
            return readings
    if values.dtype.kind in "iuf":
        return {"": _of_numbers(values, known)}
    if known.decimal:
        other_mark = ".,".replace(known.decimal, "")
        grouping = re.compile(rf"[\s'\u2019{other_mark}]")
        values = np.array([grouping.sub("", str(label)) for label in values.tolist()], object)
    texts, longest = _as_texts(values)
    if len(texts) and known.kind != PERIODS:
        times = _of_plain_text(texts, longest, known)
        if times is not None:
            return {"": times}
    return _of_other_text(known_texts(texts), known)


def first_unreadable(labels: Any, known: TimeFormat) -> str:
    """Name the label to blame where `readings_of` finds no times, or no numbers though the format says so."""

    def can_be_read(some: AnyArray) -> bool:
        readings = readings_of(some, known).values()
        if known.kind == NUMBERS:
            return any(times.format.kind == NUMBERS for times in readings)
        return bool(readings)

    return first_failing(np.asarray(labels), can_be_read)


def likeliest_of(readings: Readings) -> Readings:
    """Keep the distinct readings that are in order, if any is, and among those any that is far the most even."""
    if len(readings) < 2:
        return readings
    indexes = {order: times.to_index() for order, times in readings.items()}
    return {order: readings[order] for order in likeliest(indexes)}


def time_index(labels: Iterable[Any], name: str, known: TimeFormat, warn: Callable[[str], None] | None = None) -> Any:
    """Give a pandas Index of the labels' times; failing that, of the labels as written."""
    import pandas as pd

    written = labels if isinstance(labels, np.ndarray) else np.array(list(labels), object)
    readings = likeliest_of(readings_of(written, known))
    if len(readings) == 1:
        (times,) = readings.values()
        if times.format.kind != TIMES_OF_DAY and not times.missing().all():
            return times.to_index().rename(name)
    elif readings and warn:
        example = known_texts(written).dropna().iloc[-1]
        warn(f"dates such as {example} can be read in more than one way, so they stay text: " + DATE_ORDER_ADVICE)
    elif warn:
        _warn_of_unreadable(written, known, warn)
    return pd.Index(list(map(str, written)), name=name)


def _warn_of_unreadable(labels: AnyArray, known: TimeFormat, warn: Callable[[str], None]) -> None:
    """Say why labels stay text, if they are dates in another order than the given one, or begin as times."""
    label = first_unreadable(labels, known)
    if known.date_order and readings_of(labels, known._replace(date_order=None)):
        warn(f"the date '{label}' does not fit " + option("date_order", known.date_order) + ", so all stay text")
    elif label != known_texts(labels).dropna().iloc[0]:
        warn(f"the label '{label}' is no time like those before it, so all stay text")


def labels_as_text(labels: AnyArray, known: TimeFormat) -> list[str]:
    """Give labels as their file wrote them; counts of a unit or of periods, as pandas writes such times."""
    if known.kind not in (ELAPSED, PERIODS):
        return list(map(str, labels))
    return list(map(str, time_index(labels, "", known)))
