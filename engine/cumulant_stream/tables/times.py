"""Time labels, as files write them, turned into dates or numbers where all of them parse."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

_COMPACT_FORMATS = {6: "%Y%m", 8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_COMPACT = re.compile(r"(18|19|20|21)\d{4}(\d\d(\d{4}(\d\d)?)?)?")
_YEAR_LAST = re.compile(r"(?:[A-Za-z]+,? )?\d\d?([-/.])\d\d?\1(\d{4}|\d\d)(?!\d)")
_WITH_YEAR = re.compile(r"\d{4}[-/. ]?[\dA-Za-z]|\d\d?/\d{4}$|.*[A-Za-z]{3}.*\d\d")
_DOTTED_CLOCK = r"(?<=[ T])(\d\d)\.(\d\d)\.(\d\d)$"
_ZONE = r"(?i)\d:\d\d.*?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)$"


def _plain_offset(found: re.Match[str]) -> str:
    """Write GMT+2 as +02:00. The general parser would follow POSIX, where it lies west of Greenwich."""
    return f"{found[1]}{int(found[2]):02}:{found[3] or '00'}"


def _parsed(texts: Any, **options: Any) -> Any:
    """Parse every label, or give None. Labels with different offsets from UTC are given in UTC."""
    import pandas as pd

    texts = texts.str.replace(r"(?i) ?(?:utc|gmt) ?([-+])(\d\d?):?(\d\d)?$", _plain_offset, regex=True)
    zoned = texts.dropna().str.contains(_ZONE)
    if zoned.any() and not zoned.all():
        return None
    offsets = texts.dropna().str.extract(r"([-+]\d\d:?\d\d)$", expand=False)
    try:
        return pd.DatetimeIndex(pd.to_datetime(texts, utc=bool(zoned.any() and offsets.nunique() > 1), **options))
    except (ValueError, OverflowError):
        return None


def _is_ordered(index: Any) -> bool:
    known = index.dropna()
    return bool(known.is_monotonic_increasing or known.is_monotonic_decreasing)


def _year_last_dates(texts: Any, mark: str, year_digits: int) -> Any:
    """Settle the order of day, month and year from the whole column; None if several readings stand."""
    parts = texts.str.extract(rf"^(?:[A-Za-z]+,? )?(\d\d?)\{mark}(\d\d?)\{mark}(\d{{{year_digits}}})[, T_-]*(.*)$")
    if parts[0].isna().sum() > texts.isna().sum():
        return None
    # The places of year, month and day. Dots never put the month first.
    orders = [(2, 1, 0)] if mark == "." else [(2, 1, 0), (2, 0, 1)]
    if year_digits == 2 and parts[0].dropna().str.len().eq(2).all():
        orders.append((0, 1, 2))
    readings: list[Any] = []
    for year, month, day in orders:
        years = parts[year] if year_digits == 4 else parts[year].map(_with_century, na_action="ignore")
        dates = _any_dates((years + "-" + parts[month] + "-" + parts[day] + " " + parts[3]).str.strip())
        if dates is not None and not any(map(dates.equals, readings)):
            readings.append(dates)
    if len(readings) > 1:
        readings = [dates for dates in readings if _is_ordered(dates)]
    return readings[0] if len(readings) == 1 else None


def _with_century(year: str) -> str:
    return ("19" if year >= "69" else "20") + year  # As POSIX has it.


def _any_dates(texts: Any) -> Any:
    """Parse labels whose year comes first, or whose month is a word."""
    import pandas as pd

    if (dates := _parsed(texts, format="ISO8601")) is not None:
        return dates
    first = texts.dropna().iloc[0]
    if re.match(r"\d{4}[-/.]", first):  # pandas would swap an impossible month with the day.
        months = pd.to_numeric(texts.str.extract(r"^\d{4}[-/.](\d\d?)", expand=False))
        return _parsed(texts, format="mixed") if not (months > 12).any() else None
    if re.fullmatch(r"[A-Za-z]{3}[- ]\d\d", first):  # A spreadsheet's month and year.
        return _parsed(texts, format=f"%b{first[3]}%y")
    return _parsed(texts, format="mixed")


def _dates(texts: Any) -> Any:
    first = texts.dropna().iloc[0]
    if _COMPACT.fullmatch(digits := first.removesuffix(".0")):
        texts = texts.str.removesuffix(".0")
        same_length = texts.dropna().str.len().eq(len(digits)).all()
        return _parsed(texts, format=_COMPACT_FORMATS[len(digits)]) if same_length else None
    if re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", first, re.IGNORECASE) and first.count(".") < 2:
        return None
    texts = texts.str.replace(_DOTTED_CLOCK, r"\1:\2:\3", regex=True)
    texts = texts.str.replace(r"^(\d{4})-?Q([1-4])$", lambda q: f"{q[1]}-{3 * int(q[2]) - 2:02}", regex=True)
    if found := _YEAR_LAST.match(first):
        dates = _year_last_dates(texts, found[1], len(found[2]))
    else:
        dates = _any_dates(texts) if _WITH_YEAR.match(first) else None
    # Without its century, a long history would jump from 2068 back to 1969.
    if dates is not None and not re.search(r"\d{4}", first) and (np.abs(np.diff(dates.dropna().year)) > 50).any():
        return None
    return dates


def _numbers(texts: Any) -> Any:
    import pandas as pd

    for dtype in (np.int64, np.float64):  # pandas' own parser can be off in the last digit.
        try:
            return pd.Index(texts.str.replace(",", ".").to_numpy(object, na_value="nan").astype(str).astype(dtype))
        except (ValueError, OverflowError):
            continue
    return None


def time_index(labels: Iterable[Any], name: str) -> Any:
    """Give a pandas Index of dates; failing that, of numbers; failing that, of the labels as written."""
    import pandas as pd

    texts = pd.Series([str(label) for label in labels], dtype="string")
    known = texts.mask(texts.str.lower().isin(["", "nan", "nat", "na", "null", "none"]))
    for parse in (_dates, _numbers) if known.notna().any() else ():
        if (index := parse(known)) is not None:
            return index.rename(name)
    return pd.Index(texts.tolist(), name=name)
