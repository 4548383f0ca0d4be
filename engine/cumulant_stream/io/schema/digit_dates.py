"""Columns of dates such as 240131 or 31012024, which only a name or an option tells from other whole numbers."""

import re
from collections.abc import Sequence

from cumulant_workers.arrays import Floats

from ...options.specs import InputSpec
from ...rows.times.dates import PLACES
from ...rows.times.times import EXCEL, TimeFormat, could_be_dates_with_hours, is_date_name
from .columns import CLOCK, INDEX, NUMBER, TIME, Column

# Among a column's `date_orders`, this says that its numbers could as well be months, such as 201012.
MONTHS = "ym"
_FORMAT_AS_NAME = re.compile(r"(dt)?(yymmdd|ddmmyy(yy)?|mmddyy(yy)?)", re.IGNORECASE)


def possible_orders(values: Floats) -> list[str]:
    """List the orders of day, month and year in which whole numbers are all dates. A leading zero may be lost."""
    if could_be_dates_with_hours(values):
        return ["ymd"]
    if 10_000 <= values.min() <= values.max() < 1_000_000:
        parts = [values // 10_000, values // 100 % 100, values % 100]
        orders = ["dmy", "mdy", "ymd"]
    elif 1_000_000 <= values.min() <= values.max() < 100_000_000:
        parts = [values // 1_000_000, values // 10_000 % 100, values % 10_000]
        has_years = 1800 <= parts[2].min() <= parts[2].max() < 2200
        orders = ["dmy", "mdy"] if has_years else []
    else:
        return []
    possible = []
    for order in orders:
        _, months, days = (parts[place] for place in PLACES[order])
        if 1 <= months.min() <= months.max() <= 12 and 1 <= days.min() <= days.max() <= 31:
            possible.append(order)
    return possible


def _is_named_as_date(column: Column) -> bool:
    name = column.name.strip("<>")
    return is_date_name(name) or _FORMAT_AS_NAME.fullmatch(name) is not None


def with_digit_dates(columns: Sequence[Column], options: InputSpec) -> list[Column]:
    """Mark such dates by their names; failing any other time, by being the first to fit the order that is given."""
    found = list(columns)
    if options.time_unit:
        return found
    is_sought = not options.time_column and not any(column.role == TIME for column in columns)
    for j, column in enumerate(columns):
        if not column.date_orders or column.role not in (NUMBER, CLOCK, INDEX, TIME):
            continue
        low, high = column.bounds
        is_ordered = bool(column.trend) or low == high
        fits_option = is_sought and is_ordered and options.date_order in column.date_orders.split()
        # Five digits are too easily a count, or the days of some other calendar.
        is_named = _is_named_as_date(column) and high >= 100_000
        if is_named or fits_option:
            found[j] = column._replace(role=TIME, dated=True)
            is_sought = False
    return found


def _are_days(column: Column, has_time_of_day: bool, date_order: str | None) -> bool:
    """Decide whether a time column's numbers are such dates, and not months, serial days or counts."""
    orders = column.date_orders.split()
    if MONTHS in orders and not has_time_of_day:
        low, high = column.bounds
        passes_december = column.step == 1 and low // 100 != high // 100
        return date_order in orders and not passes_december
    if date_order in orders:
        return True
    return column.time_format.unit != EXCEL and (has_time_of_day or _is_named_as_date(column))


def digit_format(time_columns: Sequence[Column], date_order: str | None) -> TimeFormat | None:
    """Give the format of labels that begin with such a date; None for any others."""
    first, *others = time_columns
    has_time_of_day = any(column.of_day for column in others)
    if not first.date_orders or not _are_days(first, has_time_of_day, date_order):
        return None
    orders = [order for order in first.date_orders.split() if order != MONTHS]
    return TimeFormat(date_order=date_order, decimal=first.time_format.decimal, digit_orders=" ".join(orders))
