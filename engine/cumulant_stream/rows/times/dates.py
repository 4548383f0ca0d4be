"""Parsing text labels as dates. Each order of day, month and year that parses them all is one "reading"."""

import re
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray

from .spellings import interval_starts, with_century, with_date_first, with_whole_year_first, without_hour_24

# A pandas DatetimeIndex for each order of day, month and year; the key is "" where the labels leave no doubt.
DatesByOrder = dict[str, Any]

PLACES = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}  # Of the year, the month and the day.
_COMPACT_FORMATS = {6: "%Y%m", 8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
COMPACT = re.compile(
    r"(18|19|20|21)\d\d(0[1-9]|1[0-2])((0[1-9]|[12]\d|3[01])(([01]\d|2[0-3])([0-5]\d){1,2}|2400(00)?)?)?"
)
# Ten digits, such as 2024013109, are also an epoch time in seconds.
DATE_AND_HOUR = re.compile(r"((?:18|19|20|21)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:[01]\d|2[0-4]))(?:\.0)?")
_DIGITS_AND_CLOCK = r"^(\d{5,8})(?:\.0)?(?:[ T_]+(\d.*))?$"
_NO_LABEL = ["", "nan", "nat", "na", "null", "none"]
_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?", re.IGNORECASE)
_THREE_NUMBERS = re.compile(r"(?:[A-Za-z]+,? )?\d\d?([-/. ])\d\d?\1(\d{4}|\d\d)(?!\d)")
_WITH_YEAR = re.compile(r"\d{4}[-/. ]?[\dA-Za-z]|\d\d?/\d{4}$|.*[A-Za-z]{3}.*\d\d")
_QUARTER = r"^(\d{4})-?Q([1-4])$"
_WEEK = r"^(\d{4})-?W(\d\d?)$"
_DAY_AND_DIGITS = r"^(\d{8}|\d\d?[-/.]\d\d?[-/.]\d{4}|\d{4}[-/.]\d\d[-/.]\d\d) (\d{1,6})$"
_PARTS_APART = (
    r"^(\d{4})(?: |-?M|[年년] ?)(\d\d?)[月월]?(?: ?(\d\d?)[日일]?(?: (\d\d?)(?:[ :](\d\d?)(?:[ :](\d\d?))?)?)?)?$"
)
_RANGE_OF_DAYS = r"^(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d$"
_DOTTED_CLOCK = r"([ T])(\d\d)\.(\d\d)\.(\d\d)$"
_ZONE = r"(?i)\d:\d\d.*?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)$"
# These name several zones each, so they are dropped, and the times taken as local.
ZONE_NAMES = r"[ECMPAH][SD]T|AK[SD]T|[CEW]ES?T|BST|IST|JST|KST|MSK|HKT|SGT|A[ECW][SD]T|NZ[SD]T"


def known_texts(labels: Iterable[Any]) -> Any:
    """Give a pandas Series of text, with missing labels masked."""
    import pandas as pd

    texts = pd.Series([str(label) for label in labels], dtype="string")
    return texts.mask(texts.str.lower().isin(_NO_LABEL))


def own_offsets(texts: Any) -> AnyArray:
    """Give the offset from UTC that each label ends in, as timedelta64."""
    import pandas as pd

    from_the_sign = interval_starts(texts).str[-6:].str.replace(r"^[^-+]*", "", regex=True)
    codes, endings = pd.factorize(from_the_sign.fillna(""))
    minutes = []
    for ending in endings:
        found = re.fullmatch(r"([-+])(\d\d?):?(\d\d)?", ending)
        if found is None:
            minutes.append(0)
            continue
        sign = -1 if found[1] == "-" else 1
        minutes.append(sign * (60 * int(found[2]) + int(found[3] or 0)))
    return np.asarray(np.array(minutes, "timedelta64[m]")[codes])


def _plain_offset(found: re.Match[str]) -> str:
    """Write GMT+2 as +02:00. The general parser would follow POSIX, where it lies west of Greenwich."""
    return f"{found[1]}{int(found[2]):02}:{found[3] or '00'}"


def _parsed(texts: Any, date_format: str | None) -> Any:
    """Parse every label, or give None. Labels with different offsets from UTC are given in UTC."""
    import pandas as pd

    known = texts.dropna()
    zoned = known.str.contains(_ZONE)
    if zoned.any() and not zoned.all():
        return None
    in_utc = bool(zoned.any() and known.str[-6:].nunique() > 1 and not known.iloc[0][-1].isalpha())
    try:
        with warnings.catch_warnings(action="ignore"):  # pandas warns where it cannot infer one format.
            return pd.DatetimeIndex(pd.to_datetime(texts, utc=in_utc, format=date_format))
    except (ValueError, OverflowError):
        return None


def _with_year_first_or_month_named(texts: Any) -> Any:
    """Parse dates whose day and month cannot be confused, or give None."""
    dates = _parsed(texts, "ISO8601")
    if dates is not None:
        return dates
    first = texts.dropna().iloc[0]
    if re.match(r"\d{4}[-/.]", first) and texts.str.contains(r"^\d{4}[-/.](?:1[3-9]|[2-9]\d)").any():
        return None  # pandas would swap an impossible month with the day.
    if re.fullmatch(r"[A-Za-z]{3}[- ]\d\d", first):  # A spreadsheet's month and year.
        return _parsed(texts, f"%b{first[3]}%y")
    dates = _parsed(texts, None)
    if dates is not None:
        return dates
    return _parsed(texts, "mixed")


def _with_three_numbers(texts: Any, mark: str, year_digits: int, date_order: str | None) -> DatesByOrder:
    """Parse dates such as 01/02/2024 in the given order, or else in each order that is possible."""
    pattern = rf"^(?:[A-Za-z]+,? )?(\d\d?)\{mark}(\d\d?)\{mark}(\d{{{year_digits}}})(?:[, T_-]+(.*))?$"
    if not texts.dropna().str.fullmatch(pattern).all():
        return {}
    parts = [texts.str.replace(pattern, rf"\{group}", regex=True) for group in range(1, 5)]
    orders = ["dmy"] if mark == "." else ["dmy", "mdy"]  # Dots never put the month first.
    if year_digits == 2 and parts[0].dropna().str.len().eq(2).all():
        orders.append("ymd")
    readings = {}
    if date_order:
        orders = [date_order]
    for order in orders:
        year, month, day = (parts[place].str.zfill(2) for place in PLACES[order])
        if year_digits == 2:
            year = with_century(year)
        if (month <= "12").all():
            year_first = year + "-" + month + "-" + day + " " + parts[3]
            readings[order] = _with_year_first_or_month_named(year_first.str.strip())
    return readings


def _iso_date(parts: re.Match[str]) -> str:
    year, month, day, *clock = parts.groups()
    time = ":".join((part or "").zfill(2) for part in clock)
    return f"{year}-{month:0>2}-{day or '1':0>2} {time}"


def _first_month(quarter: re.Match[str]) -> str:
    month = 3 * int(quarter[2]) - 2
    return f"{quarter[1]}-{month:02}"


def _with_colons(texts: Any) -> Any:
    """Write the time in "20240131 930" as 09:30."""
    width = 6 if texts.str.contains(r" \d{5,6}$").any() else 4

    def rewritten(day_and_digits: re.Match[str]) -> str:
        day, digits = day_and_digits.groups()
        time = ":".join(re.findall("..", digits.zfill(width)))
        return f"{day} {time}"

    return texts.str.replace(r"^(\S+) (\d{1,6})$", rewritten, regex=True)


def _in_usual_spelling(texts: Any, first: str) -> Any:
    """Rewrite quarters, weeks and other uncommon styles so that pandas parses them. The first label shows the style."""
    import pandas as pd

    if re.fullmatch(_QUARTER, first):
        return texts.str.replace(_QUARTER, _first_month, regex=True)
    if re.fullmatch(_RANGE_OF_DAYS, first):  # As pandas writes a week.
        return texts.str.replace(_RANGE_OF_DAYS, r"\1", regex=True)
    if re.fullmatch(_WEEK, first):
        mondays = pd.to_datetime(texts.str.replace(_WEEK, r"\1 \2 1", regex=True), format="%G %V %u", errors="coerce")
        return mondays.dt.strftime("%Y-%m-%d").astype("string").fillna(texts)
    if re.fullmatch(_DAY_AND_DIGITS, first):
        return _with_colons(texts)
    if re.fullmatch(_PARTS_APART, first):
        return texts.str.replace(_PARTS_APART, _iso_date, regex=True)
    if first[-3:].isalpha():  # As in 2024Jan.
        return texts.str.replace(r"^(\d{4})([A-Z][a-z]{2})$", r"\2 1, \1", regex=True)
    return texts


def _compact_readings(texts: Any, digits: int) -> DatesByOrder:
    """Parse dates such as 20240131."""
    if not texts.dropna().str.len().eq(digits).all():
        return {}
    return {"": _parsed(texts, _COMPACT_FORMATS[digits])}


def _tidied(texts: Any) -> Any:
    """Rewrite the clocks, zones and styles of dates that have separators or words in them."""
    first = texts.dropna().iloc[0]
    texts = texts.str.replace(_DOTTED_CLOCK, r"\1\2:\3:\4", regex=True)
    texts = texts.str.replace(f" ({ZONE_NAMES})$", "", regex=True)
    if re.search("(?i)utc|gmt", first):
        texts = texts.str.replace(r"(?i) ?(?:utc|gmt) ?([-+])(\d\d?):?(\d\d)?$", _plain_offset, regex=True)
    return _in_usual_spelling(texts, first)


def _written_readings(texts: Any, date_order: str | None) -> DatesByOrder:
    """Parse dates that `_tidied` gave."""
    first = texts.dropna().iloc[0]
    readings = {}
    if found := _THREE_NUMBERS.match(first):
        readings = _with_three_numbers(texts, found[1], len(found[2]), date_order)
    elif _WITH_YEAR.match(first):
        readings = {"": _with_year_first_or_month_named(texts)}
    if re.search(r"\d{4}", first):
        return readings
    # Without its century, a long history would jump from 2068 back to 1969.
    return {order: dates for order, dates in readings.items() if dates is not None and not _jumps_a_century(dates)}


def _jumps_a_century(dates: Any) -> bool:
    years_apart = np.abs(np.diff(dates.dropna().year))
    return bool((years_apart > 50).any())


def _contradicts_year_first(first: str) -> bool:
    found = _THREE_NUMBERS.match(first)
    return found is not None and len(found[2]) == 4


def date_readings(texts: Any, date_order: str | None, is_before_0_4: bool = False) -> DatesByOrder:
    """Give each reading under which all of a pandas Series of text, but for its missing labels, are dates.

    With `is_before_0_4`, nothing in `spellings.py` is understood, as it was not before that release.
    """
    if not is_before_0_4:
        texts = with_date_first(texts)
    if not is_before_0_4 and date_order == "ymd":
        if _contradicts_year_first(texts.dropna().iloc[0]):
            return {}
        texts = with_whole_year_first(texts)
    first = texts.dropna().iloc[0]
    digits = first.removesuffix(".0")
    is_compact = COMPACT.fullmatch(digits) is not None
    if not is_compact and _NUMBER.fullmatch(first) and first.count(".") < 2:
        return {}
    # Compact dates may have been written as floats.
    texts = texts.str.removesuffix(".0") if is_compact else _tidied(texts)
    ends_day = np.zeros(len(texts), bool)
    if not is_before_0_4:
        texts, ends_day = without_hour_24(texts)
    readings = _compact_readings(texts, len(digits)) if is_compact else _written_readings(texts, date_order)
    added = (86_400 * ends_day).astype("timedelta64[s]")
    return {order: dates + added for order, dates in readings.items() if dates is not None}


def is_digit_date(label: str) -> bool:
    """Tell a label that may be a date such as 240131 or 31012024, with or without a time of day."""
    if DATE_AND_HOUR.fullmatch(label):
        return True
    found = re.fullmatch(_DIGITS_AND_CLOCK, label)
    return found is not None and not (len(found[1]) == 8 and COMPACT.fullmatch(found[1]))


def digit_readings(texts: Any, orders: Iterable[str]) -> DatesByOrder:
    """Parse dates such as 240131 or 31012024 in each of some orders. A leading zero may have been lost."""
    if texts.dropna().str.fullmatch(DATE_AND_HOUR.pattern).all():
        return date_readings(texts.str.removesuffix(".0") + "00", None)
    if not texts.dropna().str.fullmatch(_DIGITS_AND_CLOCK).all():
        return {}
    days = texts.str.replace(_DIGITS_AND_CLOCK, r"\1", regex=True)
    clocks = texts.str.replace(_DIGITS_AND_CLOCK, r"\2", regex=True).str.replace(r"^(\d+)\.0$", r"\1", regex=True)
    days = days.str.zfill(8 if days.str.len().max() > 6 else 6)
    apart = days.str[:2] + "-" + days.str[2:4] + "-" + days.str[4:] + " " + clocks
    apart = _with_colons(apart.str.strip())
    readings: DatesByOrder = {}
    for order in orders:
        readings |= date_readings(apart, order)
    return readings


def _unevenness(dates: Any) -> float:
    """Give the longest step between distinct dates over the usual one; infinite if they are out of order."""
    known = dates.dropna()
    if not (known.is_monotonic_increasing or known.is_monotonic_decreasing):
        return np.inf
    steps = np.abs(np.diff(known.unique().asi8))
    return float(steps.max() / np.median(steps)) if len(steps) else 1.0


def likeliest(readings: DatesByOrder) -> DatesByOrder:
    """Keep the distinct readings that are in order, if any is, and among those any that is far the most even."""
    distinct: DatesByOrder = {}
    for order, dates in readings.items():
        if not any(map(dates.equals, distinct.values())):
            distinct[order] = dates
    unevenness = {order: _unevenness(dates) for order, dates in distinct.items()}
    return {order: dates for order, dates in distinct.items() if unevenness[order] <= 5 * min(unevenness.values())}
