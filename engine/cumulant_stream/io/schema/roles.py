"""The roles of columns.

Each column is first classified by its own name and first cells. Other roles show only in the whole table: the parts
of a date, and which rising columns are clocks.
"""

import itertools
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats

from ...messages import option
from ...rows.clocks import (
    COUNTS,
    DECIMAL_YEARS,
    EVEN,
    HOURS_AND_MINUTES,
    WRAPS,
    are_epoch_times,
    are_years,
    has_time_word,
    is_clock_name,
    is_time_name,
    trend_of,
)
from ...rows.times.dates import COMPACT
from ...rows.times.parsing import ELAPSED_TEXT
from ...rows.times.times import DAYS_OF_YEAR, EXCEL, TimeFormat, format_by_name
from .columns import CLOCK, COUNTER, DATE_PART, INDEX, NUMBER, TEXT, TIME, UNKNOWN_DATES, Column, distinct_names
from .digit_dates import MONTHS, possible_orders

_HOLDS_YEAR = re.compile(r"(?<!\d)(19|20)\d\d(?!\d)")
_STEADY = (COUNTS, WRAPS, EVEN, DECIMAL_YEARS, HOURS_AND_MINUTES)

# The names and the greatest value of each part of a date.
_YEAR = ("year|yr|yy|yyyy", 2200)
_MONTH = ("month|mon?|mm", 12)
_DAY = ("day|d[dy]", 31)
_HOUR = ("hour|h[hr]", 24)
_MINUTE = ("minute|mi?n|mm", 60)
_SECOND = ("second|sec|ss", 61)
_DAY_OF_YEAR = ("doy|day|[jy]day|julian[ _]?(day)?|day[ _]?of[ _]?(the[ _]?)?year", 366)


def _is_epoch_clock(name: str, trend: str, step: float) -> bool:
    """Decide whether values in the range of epoch times are a clock."""
    if not name or is_clock_name(name):
        return True
    is_regular = trend == EVEN or abs(step) == 1
    if step > 0:
        return is_regular or has_time_word(name)
    # A falling clock has the file read in reverse, so it needs both signs.
    return is_regular and has_time_word(name)


def _column_without_values(name: str, sample: Floats, is_index: bool) -> Column:
    """Classify a column of numbers by its name alone, as its sample holds no finite value."""
    if is_time_name(name):
        role = TIME
    elif is_index:
        role = INDEX
    else:
        role = NUMBER
    return Column(name, role, numeric=True, blank=len(sample) > 0 and bool(np.isnan(sample).all()))


def numeric_column(name: str, sample: Floats, first: bool, is_index: bool = False) -> Column:
    """Classify a column of numbers. It tells the time where its values do, or its name and its values together."""
    values = sample[np.isfinite(sample)].astype(np.float64)
    if not len(values):
        return _column_without_values(name, sample, is_index)
    with np.errstate(over="ignore"):
        steps = np.diff(values)
    trend, step = trend_of(values)
    column = Column(
        name,
        NUMBER,
        numeric=True,
        rises=len(steps) > 1 and bool((steps > 0).all()),
        trend=trend,
        step=step,
        bounds=(float(values.min()), float(values.max())),
        whole=bool((values % 1 == 0).all()),
        time_format=format_by_name(name, values),
    )
    is_constant = not steps.any()
    is_ordered = not is_constant and bool((steps >= 0).all() or (steps <= 0).all())
    named_time = is_time_name(name)
    is_compact = column.whole and all(COMPACT.fullmatch(f"{value:.0f}") for value in values.tolist())
    orders = possible_orders(values) if column.whole else []
    if orders and is_compact:
        orders.append(MONTHS)
    column = column._replace(date_orders=" ".join(orders))
    if is_compact:
        # Six digits, as in 192607, are too easily a count: they must also be the first column.
        has_day = values[0] > 1e7
        if named_time or (is_ordered and (first or has_day)) or (first and has_day):
            return column._replace(role=TIME, dated=True)
    is_epoch = are_epoch_times(*column.bounds)
    is_years = are_years(*column.bounds)
    is_serial = column.time_format.unit == EXCEL
    column = column._replace(dated=is_epoch or is_years or is_serial)
    if (named_time or is_serial) and (is_ordered or is_constant or trend):
        return column._replace(role=TIME)
    if is_index:
        return column._replace(role=INDEX)
    if is_epoch and trend and _is_epoch_clock(name, trend, step):
        return column._replace(role=CLOCK)
    if is_years and name.lower() == "year" and (trend or is_ordered):
        return column._replace(role=CLOCK)
    return column


def holds_times_of_day(name: str, sample: Floats) -> bool:
    """Tell numbers such as 0930 or 221320 under the name "time"."""
    values = sample[np.isfinite(sample)]
    fits = (values % 1 == 0) & (values >= 0) & (values <= 240_000) & (values % 100 < 60)
    return name.strip("<>").lower() == "time" and len(values) > 0 and bool(fits.all())


def text_column(name: str, cells: Sequence[str], first: bool) -> Column:
    """Classify a column of text that is not in a known date format, by the cells that are not missing."""
    is_elapsed = len(cells) > 0 and all(map(ELAPSED_TEXT.fullmatch, cells))
    if is_time_name(name) or (is_elapsed and (first or has_time_word(name))):
        return Column(name, TIME, of_day=name.lower() == "time" and not is_elapsed, dated=not is_elapsed)
    distinct = set(cells)
    may_be_dates = len(distinct) > max(2, len(cells) / 2) and all(map(_HOLDS_YEAR.search, distinct))
    return Column(name, TEXT, constant=len(distinct) == 1, trend=UNKNOWN_DATES if may_be_dates else "")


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
        is_named = re.fullmatch(names, column.name.strip("#<> ").lower())
        if not (is_named and is_whole and 0 <= low <= high <= greatest):
            return count
    return min(len(columns), len(parts))


def date_parts(columns: Sequence[Column]) -> tuple[range, TimeFormat]:
    """Find adjacent columns that hold a year, and a month or a day of the year, and maybe what follows those."""
    for first in range(len(columns)):
        following = columns[first : first + 6]
        count = _count_parts(following, (_YEAR, _MONTH, _DAY, _HOUR, _MINUTE, _SECOND))
        if count > 1:
            return range(first, first + count), TimeFormat()
        count = _count_parts(following, (_YEAR, _DAY_OF_YEAR, _HOUR, _MINUTE))
        if count > 1 and are_years(*following[0].bounds):
            if len(following) > 2 and following[2].trend == HOURS_AND_MINUTES:
                return range(first, first + 3), TimeFormat(DAYS_OF_YEAR)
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
    for j, (column, following) in enumerate(itertools.pairwise(columns)):
        # Before a date, a "time" may as well be how long something took, so it must not move at random.
        low, high = column.bounds
        if column.of_day and following.role == TIME and following.dated and (column.trend or low == high):
            found[j] = column._replace(role=TIME)
    return found


def suspects_among(columns: Sequence[Column], open_ones: Sequence[int], has_time: bool) -> dict[int, Suspect]:
    """Weigh the variables that move like a clock. `has_time` says whether another column surely tells the time."""
    suspects = {}
    moving = [j for j in open_ones if columns[j].role == NUMBER and columns[j].trend]
    for j in sorted(moving, key=lambda j: not is_clock_name(columns[j].name)):
        column = columns[j]
        is_steady = column.trend in _STEADY
        rises = column.step > 0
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
    """Word the warning for a variable that may be a clock."""
    direction = "rises" if suspect.step > 0 else "falls"
    manner = "evenly" if suspect.is_even else "throughout"
    order = ", and the rows stay in the file's order" if suspect.step < 0 else ""
    finding = f"column '{name}' {direction} {manner}, as a clock might. It is kept as a variable{order}"
    if_clock = "if it tells the time, see " + option("time_column") + " or " + option("exclude")
    if_variable = "if not, name the variables with " + option("columns")
    return f"{finding}: " + if_clock + ", and " + if_variable


def _may_begin_a_date(column: Column, following: Sequence[Column]) -> bool:
    """Tell a column of years that is named as one, or is followed by what could be months or days."""
    low, high = column.bounds
    if not (column.whole and 1900 <= low <= high <= 2100 and (column.trend or low == high)):
        return False
    has_days_next = any(other.whole and 1 <= other.bounds[0] <= other.bounds[1] <= 366 for other in following)
    return has_days_next or _count_parts([column], [_YEAR]) == 1


def warn_of_hidden_dates(columns: Sequence[Column], open_ones: Sequence[int], warn: Callable[[str], None]) -> None:
    """Warn where a table has no dates that are understood, but columns that may hold some."""
    names = distinct_names(columns)
    for j in open_ones:
        column = columns[j]
        if column.trend == UNKNOWN_DATES:
            warn(
                f"column '{names[j]}' may hold dates, in a style that is not understood. The rows are used in the "
                "file's order, so if the newest comes first, reverse the file; "
                + option("exclude")
                + " leaves it out in silence"
            )
        if column.role == NUMBER and _may_begin_a_date(column, columns[j + 1 : j + 2]):
            warn(
                f"column '{names[j]}' may hold years, and others the rest of a date. They are kept as variables: name "
                "the real ones with " + option("columns")
            )
