"""Durations, which are kept as the text that the user wrote."""

import contextlib
import datetime
import re
import warnings
from functools import cache
from typing import Any

import numpy as np

from cumulant_workers.arrays import Floats, Ints

from ...checks import refusal
from ...messages import option

DAY = 86_400 * 10**9  # In nanoseconds.

# pandas reads far more than these, and gives "1,5h" as 15 hours and "P3M" as 3 minutes.
_CLOCK = r"\d+:\d\d:\d\d(\.\d+)?"
_IN_UNITS = re.compile(rf"\+?(\d+(\.\d*)? *[^\W\d_]+[ ,]*)+({_CLOCK})?|[^\W\d_]+|{_CLOCK}")
_ISO_8601 = re.compile(r"P(\d+W)?(\d+D)?(T(\d+H)?(\d+M)?(\d+(\.\d+)?S)?)?")
_MONTH_START = re.compile(r"(?<![A-Za-z])MS\b")
_IN_CALENDAR_UNITS = re.compile(r"^P[^T]*[YM]|^\d* *([BCMQY]|SM)|(?i:month|year|quarter|business)")
_IN_DAYS = re.compile(r"\+?\d* *(d|days?|w)|P(\d+W)?(\d+D)?", re.IGNORECASE)


def is_duration(value: Any) -> bool:
    """Tell what can only be meant as a duration from what may be a number."""
    if isinstance(value, str):
        return re.search(r"[A-Za-z]\s*$|^P|:", value) is not None
    return isinstance(value, datetime.timedelta | np.timedelta64) or hasattr(value, "freqstr")


@cache
def nanoseconds(duration: str) -> int:
    """Convert a duration as pandas does; 0 if it is none. One that was stored need not pass `checked_duration`."""
    import pandas as pd

    with_count = re.sub("^(?=[A-OQ-Za-z])", "1", duration)  # "h" is "1h", but a P begins ISO 8601.
    try:
        with warnings.catch_warnings(action="ignore"):  # pandas warns that 90d is now spelt 90D.
            return max(0, int(pd.Timedelta(with_count).value))
    except (ValueError, OverflowError):
        return 0


def signed_nanoseconds(duration: str) -> int:
    """Convert a duration that may begin with a minus sign."""
    return -nanoseconds(duration[1:]) if duration.startswith("-") else nanoseconds(duration)


# Two times may lie 584 years apart, but 64 bits hold a difference of only 292. These three never overflow.
def whole_spans(times: Ints, origin: int, span: int) -> Ints:
    """Give ``(times - origin) // span``."""
    spans, rests = np.divmod(times, span)
    spans_before, rest_before = divmod(origin, span)
    return np.asarray(spans - spans_before - (rests < rest_before))


def earlier_by(times: Ints, span: int) -> Ints:
    """Give ``times - span``, or a time before any row's where that is out of range."""
    return np.asarray(np.maximum(times, np.iinfo(np.int64).min + span) - span)


def time_between(earlier: Ints | int, later: Ints | int) -> Floats:
    """Give the nanoseconds from some times to others that are not before them."""
    wrapped = np.subtract(later, earlier, dtype=np.int64)
    return np.asarray(wrapped.view(np.uint64), np.float64)


def is_plainly_written(duration: str) -> bool:
    """Tell a duration that pandas reads as its writer meant it."""
    pattern = _ISO_8601 if duration.startswith("P") else _IN_UNITS
    return pattern.fullmatch(duration) is not None and not _MONTH_START.search(duration)


def counts_days(duration: str) -> bool:
    """Tell a step such as 7D, which follows the local calendar, from one such as 168h, which does not."""
    return _IN_DAYS.fullmatch(duration) is not None


def checked_duration(name: str, value: Any, others: str = "a number of rows, or ") -> str:
    """Give a duration as text, or say why it will not do. `others` says what else the option takes."""
    text = getattr(value, "freqstr", None) or str(value).strip()
    if is_plainly_written(text) and nanoseconds(text):
        return text
    if re.search(r"\d[, ]\d|^P.*\.", text):
        cause = "write it in one piece, with a point for any decimals, as in 1.5h"
    elif _MONTH_START.search(text):
        cause = "MS is a month's start, and months have no fixed length; milliseconds are ms"
    elif _IN_CALENDAR_UNITS.search(text):
        cause = "months, years and business days have no fixed length. For the last 3 months, pass "
        cause += option("periods", 3) + " and " + option("step", "ME")
    else:
        cause = "write a number and one of the units W, D, h, min, s, ms, us and ns, for at most 292 years"
    raise refusal(name, others + "a duration above zero such as 90D, 6h, 5min or 30s", value, cause)


def checked_offset(name: str, value: Any) -> str | None:
    """Give a duration of either sign as text; None for zero."""
    import pandas as pd

    if is_duration(value) and not isinstance(value, str):
        with contextlib.suppress(ValueError):
            length = pd.Timedelta(value)
            value = f"-{-length}" if length < pd.Timedelta(0) else str(length)
    text = str(value).strip()
    if re.fullmatch(r"[-+]?0+(\.0*)? *[^\W\d_]*( ?00:00:00)?|0?0:00:00", text):
        return None
    unsigned = text.removeprefix("-")
    if not (is_duration(value) and is_plainly_written(unsigned) and nanoseconds(unsigned)):
        raise refusal(name, "a duration such as 18h, 9h30min or -6h", value)
    return text
