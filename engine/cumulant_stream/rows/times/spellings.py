"""Rewriting labels that hold a date in a roundabout way: an interval, a date after its time, or a day's end at 24:00.

The functions take and give a pandas Series of text, of which at least one label is not missing.
"""

import re
from typing import Any

_BETWEEN = " (?:-|\u2013|to) " + r"|/(?=\d{4}-\d\d-\d\d[T ])"
_ZONE_IN_BRACKETS = r" ?\([A-Z/]+\)"
_WEEKDAY_WITH_DOT = r"^[A-Za-z]+\.,? (\d\d?[-/.]\d\d?[-/.]\d\d)"
_CLOCK_FIRST = r"^(\d\d?:[\d:.]+(?: ?[AaPp][Mm])?),? (\d+[-/.]\w+[-/.]\d+)$"
_SHORT_YEAR_FIRST = r"^\d\d[-/. ](?:[A-Za-z]{3,9}[-/. ]\d\d?|\d\d?[-/. ]\d)(?:$|[ T])"
_BEFORE_HOUR = r"[ T_]|^\d{8}"
_NO_MINUTES = r":00(?::00(?:[.,]0+)?)?(?:$|[^\d:.,])|00(?:00)?Z?$"


def _shape(text: str) -> str:
    """Give what two times in one style have in common: y for a year, n for another number, and a for a word."""
    text = re.sub(r"[^\W\d]+", "a", text)
    text = re.sub(r"\d{4,}", "y", text)
    return re.sub(r"\d+", "n", text)


def start_of_interval(label: str) -> str | None:
    """Give the start of a label such as ``01.01.2024 00:00 - 00:15``; None if it is no interval."""
    ends = re.split(_BETWEEN, re.sub(_ZONE_IN_BRACKETS, "", label))
    if len(ends) != 2:
        return None
    start, end = map(_shape, ends)
    # A dash may also stand between a date and its time, but those differ in shape.
    is_repeated = start.endswith(end) and end.count("n") + end.count("y") > 1
    return ends[0] if is_repeated else None


def interval_starts(texts: Any) -> Any:
    """Keep the start of each label, if the first is an interval."""
    if start_of_interval(texts.dropna().iloc[0]) is None:
        return texts
    texts = texts.str.replace(_ZONE_IN_BRACKETS, "", regex=True)
    return texts.str.replace(f"(?:{_BETWEEN}).*", "", regex=True)


def with_date_first(texts: Any) -> Any:
    """Drop a weekday such as "Mon.", and move a time of day behind its date, so that the date's numbers lead."""
    first = texts.dropna().iloc[0]
    if re.match(_WEEKDAY_WITH_DOT, first):
        return texts.str.replace(_WEEKDAY_WITH_DOT, r"\1", regex=True)
    if re.match(_CLOCK_FIRST, first):
        return texts.str.replace(_CLOCK_FIRST, r"\2 \1", regex=True)
    return texts


def with_century(years: Any) -> Any:
    """Complete texts that begin with a year of two digits. As in POSIX, those stand for 1969 to 2068."""
    return ("19" + years).where((years >= "69").fillna(True), "20" + years)


def with_whole_year_first(texts: Any) -> Any:
    """Complete the year of dates such as 24-Jan-31 or 24/1/5, which is known to come first."""
    return with_century(texts) if texts.str.contains(_SHORT_YEAR_FIRST).any() else texts


def without_hour_24(texts: Any) -> tuple[Any, Any]:
    """Write 24:00 as 00:00. Also give, for each label, whether a day must be added to make up for that."""
    ends_day = texts.str.contains(f"(?:{_BEFORE_HOUR})24(?:{_NO_MINUTES})").to_numpy(bool, na_value=False)
    if ends_day.any():
        texts = texts.str.replace(f"({_BEFORE_HOUR})24({_NO_MINUTES})", r"\g<1>00\2", regex=True)
    return texts, ends_day
