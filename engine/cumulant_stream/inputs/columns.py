"""Which of a table's columns are variables, which label its rows, and which are left out."""

import difflib
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats

from ..wording import listed
from .clocks import CLOCK, COUNTER, DATE_PART, counter_or_clock, date_parts
from .options import InputOptions

NUMBER, TIME, TEXT, INDEX, EMPTY = "number", "time", "text", "index", "empty"
SETTINGS = "settings"

_TIME_NAME = re.compile(r"(date|time|date[ _]?time|time[ _]?stamp)([ _]*([(\[].*|[mun]?s|sec|utc))?", re.IGNORECASE)
_COMPACT_DATE = re.compile(r"(18|19|20|21)\d\d(0[1-9]|1[0-2])((0[1-9]|[12]\d|3[01])(([01]\d|2[0-3])([0-5]\d){1,2})?)?")


class Column(NamedTuple):
    """A column as detection sees it.

    Attributes
    ----------
    numeric
        Whether it could be a variable if asked for.
    rises, blank
        Whether the sample's values only rise, and whether it has none.
    style
        Its numbers' decorations, as `decorations.style_of` gives them.
    of_day, constant
        Whether the sample holds times of day, and whether it holds one time only.
    former_name
        The name that release 0.1 took from the header, where that was another.
    """

    name: str
    role: str
    numeric: bool = False
    rises: bool = False
    blank: bool = False
    style: str = ""
    former_name: str | None = None
    of_day: bool = False
    constant: bool = False


def numeric_column(name: str, sample: Floats, first: bool, options: InputOptions, is_index: bool = False) -> Column:
    """Classify a column of numbers: some are dates such as 19260701, times by their name, clocks or counters."""
    values = sample[np.isfinite(sample)].astype(np.float64)
    with np.errstate(over="ignore"):
        steps = np.diff(values)
    ordered = len(steps) > 0 and values[0] != values[-1] and bool((steps >= 0).all() or (steps <= 0).all())
    named_time = _TIME_NAME.fullmatch(name) is not None
    dates = len(values) > 0 and all(v.is_integer() and _COMPACT_DATE.fullmatch(f"{v:.0f}") for v in values.tolist())
    # Six digits, as in 192607, are too easily a count: they must also be the first column.
    if dates and (named_time or (ordered and (first or values[0] > 1e7)) or (first and values[0] > 1e7)):
        return Column(name, TIME, True)
    if named_time and (ordered or not steps.any()):
        return Column(name, TIME, True)
    if is_index:
        return Column(name, INDEX, True)
    rises = len(steps) > 1 and bool((steps > 0).all())
    if not options.released_rules and (role := counter_or_clock(name, values)):
        return Column(name, role, True, rises)
    return Column(name, NUMBER, True, rises, blank=len(sample) > 0 and bool(np.isnan(sample).all()))


def holds_times_of_day(name: str, sample: Floats) -> bool:
    """Tell numbers such as 0930 or 221320 under the name "time"."""
    values = sample[np.isfinite(sample)]
    fits = (values % 1 == 0) & (values >= 0) & (values < 240_000) & (values % 100 < 60)
    return name.strip("<>").lower() == "time" and len(values) > 0 and bool(fits.all())


def _with_date_parts(columns: Sequence[Column]) -> list[Column]:
    """Mark the numbers that only make up a date: a time of day beside it, or its year, month and day apart."""
    found, parts = list(columns), date_parts([column.name for column in columns])
    for j in parts if all(columns[j].numeric for j in parts) else ():
        found[j] = columns[j]._replace(role=DATE_PART)
    for j in range(1, len(columns)):
        if columns[j].of_day and columns[j - 1].role == TIME:
            found[j] = columns[j]._replace(role=TIME)
    return found


def text_column(name: str) -> Column:
    """Classify a column of text that is not in a known date format."""
    return Column(name, TIME if _TIME_NAME.fullmatch(name) else TEXT, of_day=name.lower() == "time")


class Selection(NamedTuple):
    """The positions and names of the variables and of the time columns, with notes for the user.

    `keys` are the columns that may tell the series of a long table apart.
    """

    variables: list[int]
    names: list[str]
    times: list[int]
    time_names: list[str]
    notes: list[str]
    keys: Sequence[int] = ()


def distinct_names(columns: Sequence[Column]) -> list[str]:
    """Name each column, by its position where it has no name or shares one."""
    names, written = dict[str, None](), {column.name for column in columns}
    for position, column in enumerate(columns, 1):
        name = column.name or f"x{position}"
        while name in names or (name != column.name and name in written):
            name = f"{name}_{position}"
        names[name] = None
    return list(names)


def _former_names(columns: Sequence[Column]) -> list[str]:
    return distinct_names([c if c.former_name is None else c._replace(name=c.former_name) for c in columns])


def _position(item: str, columns: Sequence[Column]) -> int | None:
    """Find a column by its name, by the name that release 0.1 gave it, or by its number."""
    for names in (distinct_names(columns), _former_names(columns)):
        if item in names:
            return names.index(item)
    number = int(item.removeprefix("#")) if re.fullmatch(r"#?[0-9]+", item) else 0
    return number - 1 if 1 <= number <= len(columns) else None


def names_a_column(item: str, columns: Sequence[Column]) -> bool:
    """Tell whether an item of ``--columns`` or ``--exclude`` is one of these."""
    return _position(item, columns) is not None


def _positions(option: str, wanted: Sequence[str], columns: Sequence[Column], notes: list[str]) -> list[int]:
    found, names = [], distinct_names(columns)
    places = {name: j for j, name in enumerate(names)}
    for item in [",".join(wanted)] if ",".join(wanted) in places else wanted:
        if (position := places[item] if item in places else _position(item, columns)) is None:
            near = difflib.get_close_matches(item, names, 1)
            hint = f"did you mean '{near[0]}'?" if near else f"the {len(names)} columns are {listed(names)}"
            raise ValueError(f"{option}: there is no column '{item}'; {hint}")
        if item in places and item.isdecimal() and 1 <= int(item) <= len(names) and int(item) - 1 != position:
            notes.append(f"{option} {item} is the column named '{item}'; for column number {item}, write '#{item}'")
        found.append(position)
    if len(set(found)) < len(found):
        raise ValueError(f"{option} names column '{names[max(found, key=found.count)]}' twice")
    return found


def _detected_times(columns: Sequence[Column], free: list[int], released_rules: bool) -> list[int]:
    """Take a date with the time beside it; failing that a clock; failing that a counter that never wraps."""
    dated = [j for j in free if columns[j].role == TIME]
    if dated and released_rules:
        return dated[:2] if dated[1:2] == [dated[0] + 1] else dated[:1]
    if dated:
        pairs = [[j, j + 1] for j in dated if j + 1 in dated and columns[j].of_day != columns[j + 1].of_day]
        choices = [sorted(pair, key=lambda j: columns[j].of_day) for pair in pairs] + [[j] for j in dated]
        return next((choice for choice in choices if not all(columns[j].constant for j in choice)), choices[0])
    if parts := [j for j in free if columns[j].role == DATE_PART]:
        return parts
    clocks = [j for j in free if columns[j].role == CLOCK]
    return (clocks or [j for j in free if columns[j].role == COUNTER and columns[j].rises])[:1]


def select(columns: Sequence[Column], options: InputOptions, key: int | None = None) -> Selection:
    """Apply the options that name columns to what was detected. `key` tells a long table's series apart."""
    names, notes = distinct_names(columns), list[str]()
    columns = columns if options.released_rules else _with_date_parts(columns)
    chosen, excluded, times, keys = (
        _positions(f"--{option.replace('_', '-')}", wanted, columns, notes)
        for option, wanted in (
            ("columns", options.columns),
            ("exclude", options.exclude),
            ("time_column", options.time_column),
            ("wide_by", [options.wide_by] if options.wide_by else []),
        )
    )
    keys = keys if key is None else [key]
    for j in chosen:
        if j in times or not columns[j].numeric:
            reason = "is the time column" if j in times else f"holds no numbers ({columns[j].role})"
            raise ValueError(f"--columns: column '{names[j]}' {reason}, so it cannot be a variable")
    free = sorted(set(range(len(columns))) - {*excluded, *times, *keys})
    usable = set(free)
    variables = [j for j in chosen if j in usable] if chosen else [j for j in free if columns[j].role == NUMBER]
    if not variables and not chosen:  # A ramp is a variable if there is no other.
        variables = [j for j in free if columns[j].role in (CLOCK, COUNTER)]
    if not variables:
        raise ValueError(f"no column of numbers is left to analyse; the columns are {listed(names)}")
    times = times or _detected_times(columns, sorted(usable - set(variables)), options.released_rules)

    def reason_left_out(j: int) -> str:
        return "excluded" if j in excluded else "not in --columns" if columns[j].role == NUMBER else columns[j].role

    titles = [names[j] if column.name else f"column {j + 1}" for j, column in enumerate(columns)]
    left_out = sorted(set(range(len(columns))) - {*variables, *times, *keys})
    if left_out:
        notes.insert(0, f"left out: {listed([f'{titles[j]} ({reason_left_out(j)})' for j in left_out])}")
    notes += [
        f"{titles[j]} is a {columns[j].role}, and no variable" for j in times if columns[j].role in (CLOCK, COUNTER)
    ]
    if not times and not chosen and variables[0] == 0 and columns[0].rises:
        notes.append(f"the first column, '{names[0]}', only rises: if it is time, pass --time-column 1")
    keys = keys or [j for j in left_out if columns[j].role == TEXT and j not in excluded and times]
    return Selection(variables, [names[j] for j in variables], times, [titles[j] for j in times], notes, keys)
