"""The roles that only the whole table shows: the parts of a date, and which rising columns are clocks.

A name alone decides nothing, and neither does a smooth start. A column that is in doubt stays a variable.
"""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..times.time_format import DAYS_OF_YEAR, TimeFormat
from .clocks import COUNTS, DECIMAL_YEARS, EVEN, HOURS_AND_MINUTES, WRAPS, are_years, has_time_word, is_clock_name
from .columns import CLOCK, COUNTER, DATE_PART, NUMBER, TIME, UNKNOWN_DATES, Column, distinct_names

# The names and the greatest value of each part.
_YEAR, _MONTH, _DAY = ("year|yr|yy|yyyy", 2200), ("month|mon?|mm", 12), ("day|d[dy]", 31)
_HOUR, _MINUTE, _SECOND = ("hour|h[hr]", 24), ("minute|mi?n|mm", 60), ("second|sec|ss", 61)
_DAY_OF_YEAR = ("doy|day|[jy]day|julian[ _]?(day)?|day[ _]?of[ _]?(the[ _]?)?year", 366)
_STEADY = (COUNTS, WRAPS, EVEN, DECIMAL_YEARS, HOURS_AND_MINUTES)


class Suspect(NamedTuple):
    """A column that may be a clock: its role if it goes on as it began, and what `ClockCheck` is to check.

    With the role `NUMBER`, the evidence is too weak to leave it out, and calls for a warning.
    """

    role: str
    step: float
    is_even: bool


def _count_parts(columns: Sequence[Column], parts: Sequence[tuple[str, int]]) -> int:
    """Count the leading columns that have these parts' names and sizes."""
    for count, (column, (names, greatest)) in enumerate(zip(columns, parts, strict=False)):
        low, high = column.bounds
        is_whole = column.whole or (names, greatest) == _SECOND
        if not (re.fullmatch(names, column.name.strip("#<> ").lower()) and is_whole and 0 <= low <= high <= greatest):
            return count
    return min(len(columns), len(parts))


def date_parts(columns: Sequence[Column]) -> tuple[range, TimeFormat]:
    """Find adjacent columns that hold a year, and a month or a day of the year, and maybe what follows those."""
    for first in range(len(columns)):
        following = columns[first : first + 6]
        if (count := _count_parts(following, (_YEAR, _MONTH, _DAY, _HOUR, _MINUTE, _SECOND))) > 1:
            return range(first, first + count), TimeFormat()
        if (count := _count_parts(following, (_YEAR, _DAY_OF_YEAR, _HOUR))) > 1 and are_years(*following[0].bounds):
            if len(following) > 2 and following[2].trend == HOURS_AND_MINUTES:
                return range(first, first + 3), TimeFormat(DAYS_OF_YEAR)
            count += count == 3 and _count_parts(following[3:], [_MINUTE])
            return range(first, first + count), TimeFormat(DAYS_OF_YEAR, "h")
    return range(0), TimeFormat()


def with_date_parts(columns: Sequence[Column]) -> list[Column]:
    """Mark the numbers that only make up a date: a time of day beside it, or its year, month and day apart."""
    found = list(columns)
    parts, time_format = date_parts(columns)
    for j in parts:
        found[j] = columns[j]._replace(role=DATE_PART, dated=True, time_format=time_format)
    for j in range(1, len(columns)):
        if columns[j].of_day and columns[j - 1].role == TIME:
            found[j] = columns[j]._replace(role=TIME)
    return found


def suspects_among(columns: Sequence[Column], open_ones: Sequence[int], has_time: bool) -> dict[int, Suspect]:
    """Weigh the variables that move like a clock. `has_time` says whether another column surely tells the time."""
    suspects = {}
    moving = [j for j in open_ones if columns[j].role == NUMBER and columns[j].trend]
    for j in sorted(moving, key=lambda j: not is_clock_name(columns[j].name)):
        column = columns[j]
        is_steady, rises = column.trend in _STEADY, column.step > 0
        has_word = has_time_word(column.name)
        if is_clock_name(column.name) and rises and (is_steady or not has_time):
            suspects[j] = Suspect(CLOCK, column.step, is_even=False)
        elif column.trend in (COUNTS, WRAPS) and rises:
            suspects[j] = Suspect(COUNTER, column.step, is_even=True)
        elif is_steady and not has_time and _is_like_a_clock(column, has_word):
            suspects[j] = Suspect(CLOCK, column.step, is_even=not has_word)
        elif is_steady or (not has_time and (has_word or is_clock_name(column.name))):
            suspects[j] = Suspect(NUMBER, column.step, is_steady)
        has_time = has_time or (j in suspects and suspects[j].role == CLOCK)
    return suspects


def _is_like_a_clock(column: Column, has_word: bool) -> bool:
    """Ask of a steady column for one more sign: a word in its name, the values of years, or a start at zero."""
    if column.step < 0:
        return has_word and column.trend == DECIMAL_YEARS
    return has_word or column.trend == DECIMAL_YEARS or column.bounds[0] <= 1.01 * column.step


def doubt_about(name: str, suspect: Suspect) -> str:
    """Say why a variable may be none."""
    movement = f"{'rises' if suspect.step > 0 else 'falls'} {'evenly' if suspect.is_even else 'throughout'}"
    order = ", and the rows stay in the file's order" if suspect.step < 0 else ""
    return (
        f"column '{name}' {movement}, as a clock might. It is kept as a variable{order}: if it tells the time, see "
        "--time-column or --exclude, and if not, name the variables with --columns"
    )


def _may_begin_a_date(column: Column, following: Sequence[Column]) -> bool:
    low, high = column.bounds
    if not (column.whole and 1900 <= low <= high <= 2100 and (column.trend or low == high)):
        return False
    has_days_next = any(other.whole and 1 <= other.bounds[0] <= other.bounds[1] <= 366 for other in following)
    return has_days_next or _count_parts([column], [_YEAR]) == 1


def warn_of_hidden_dates(columns: Sequence[Column], open_ones: Sequence[int], warn: Callable[[str], None]) -> None:
    """Speak up where a table has no dates that are understood, but columns that may hold some."""
    names = distinct_names(columns)
    for j in open_ones:
        column = columns[j]
        if column.trend == UNKNOWN_DATES:
            warn(
                f"column '{names[j]}' may hold dates, in a style that is not understood. The rows are used in the "
                "file's order, so if the newest comes first, reverse the file; --exclude leaves it out in silence"
            )
        if column.role == NUMBER and _may_begin_a_date(column, columns[j + 1 : j + 2]):
            warn(
                f"column '{names[j]}' may hold years, and others the rest of a date. They are kept as variables: name "
                "the real ones with --columns"
            )
