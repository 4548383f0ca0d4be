"""Rows' labels as exact times, for windows, steps and halflives that are durations."""

from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray, Ints

from ..timeline import NO_TIME, Timeline
from .dates import date_readings, likeliest
from .times import DATE_ORDER_ADVICE, TIME_OF_DAY, known_texts, label_numbers

NUMBERS_AS_TIMES = "times that are numbers are taken as seconds, or above 1e11 as epoch times in a smaller unit"
# Fewer dates than this say too little by their even steps.
_TELLING_DATES = 20


def _of_numbers(numbers: AnyArray) -> Ints:
    """Take seconds; or epoch times in the one unit that puts them after 1973."""
    known = np.isfinite(numbers)
    numbers = np.where(known, numbers, 0)
    size = np.abs(numbers.astype(np.float64))
    unit = 1000 ** (3 - np.searchsorted([1e11, 1e14, 1e17], size))
    if (size * unit > 9.2e18).any():
        raise ValueError(
            f"the time {numbers[(size * unit).argmax()]} is out of range, as {NUMBERS_AS_TIMES}: pass dates"
        )
    whole = numbers // 1
    grain = np.where(size * unit > 1e15, 1000, 1)  # Beyond that, a float holds no nanoseconds.
    fraction = ((numbers - whole) * unit / grain).round().astype(np.int64) * grain
    return np.where(known, whole.astype(np.int64) * unit + fraction, NO_TIME)


def _of_index(index: Any, timeline: Timeline) -> Ints:
    if timeline.zoned == (getattr(index, "tz", None) is None) and timeline.stop:
        raise ValueError("some times have a zone and others have none, so they cannot be compared")
    timeline.zoned = getattr(index, "tz", None) is not None
    try:
        return np.asarray(index.as_unit("ns").asi8)
    except (ValueError, OverflowError):
        raise ValueError("durations need times from the years 1678 to 2261") from None


def _of_dates(labels: Any, timeline: Timeline) -> Ints:
    if not (texts := known_texts(labels)).notna().any():
        return np.full(len(texts), NO_TIME)
    example = texts.dropna().iloc[0]
    dated = "1970-01-01 " + texts.str.replace(",", ".") if TIME_OF_DAY.fullmatch(example) else texts
    if not (readings := date_readings(dated, timeline.date_order)):
        raise ValueError(f"a duration needs the rows' times, but some labels from '{example}' on are no times")
    likely = likeliest(readings) if texts.nunique() >= _TELLING_DATES else readings
    order, dates = next(iter(likely.items()))
    if not all(map(dates.equals, likely.values())):
        raise ValueError(f"dates such as {example} can be read in more than one way: {DATE_ORDER_ADVICE}")
    if order and not any(dates.equals(other) for key, other in readings.items() if key != order):
        timeline.date_order = order
    return _of_index(dates, timeline)


def times_of(labels: Any, timeline: Timeline) -> Ints:
    """Convert labels of any kind, with `NO_TIME` where one is missing. Those with a zone are taken in UTC."""
    if getattr(labels, "nlevels", 1) > 1:
        raise ValueError("a duration needs one time for each row, not a MultiIndex: pass one level as times=")
    if hasattr(labels, "to_timestamp"):
        return _of_index(labels.to_timestamp(), timeline)
    if hasattr(labels, "as_unit"):
        return _of_index(labels, timeline)
    if timeline.numbered is None and (first := known_texts(labels[:1])).notna().any():
        # The first label decides, as a count of seconds passes 200001 and 19990101 too.
        timeline.numbered = label_numbers(first) is not None and not date_readings(first, None)
    if not timeline.numbered:
        return _of_dates(labels, timeline)
    if (numbers := np.asarray(labels) if labels.dtype.kind in "iuf" else label_numbers(known_texts(labels))) is None:
        raise ValueError(f"a duration needs the rows' times, but some labels from '{labels[0]}' on are no numbers")
    if not timeline.stop and 1600 < numbers[0] < 2200:
        raise ValueError(
            f"times such as {numbers[0]:g} may be years or seconds: pass dates or timedeltas, or count rows"
        )
    return _of_numbers(numbers)
