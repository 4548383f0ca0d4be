"""Which of a table's columns are variables, which label its rows, and which are left out."""

import difflib
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats

from ..wording import listed
from .options import InputOptions

NUMBER, TIME, TEXT, INDEX, EMPTY = "number", "time", "text", "index", "empty"

_TIME_NAME = re.compile(r"(date|time|date[ _]?time|time[ _]?stamp)([ _]*([(\[].*|[mun]?s|sec|utc))?", re.IGNORECASE)
_COMPACT_DATE = re.compile(r"(18|19|20|21)\d\d(0[1-9]|1[0-2])((0[1-9]|[12]\d|3[01])(([01]\d|2[0-3])([0-5]\d){1,2})?)?")


class Column(NamedTuple):
    """A column as detection sees it. `numeric` says whether it could be a variable if asked for."""

    name: str
    role: str
    numeric: bool = False
    rises: bool = False


def numeric_column(name: str, sample: Floats, first: bool, is_index: bool = False) -> Column:
    """Classify a column of numbers: some are dates such as 19260701, or times by their name."""
    values = sample[np.isfinite(sample)].astype(np.float64)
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
    return Column(name, NUMBER, True, len(steps) > 1 and bool((steps > 0).all()))


def text_column(name: str) -> Column:
    """Classify a column of text that is not in a known date format."""
    return Column(name, TIME if _TIME_NAME.fullmatch(name) else TEXT)


class Selection(NamedTuple):
    """The positions and names of the variables and of the time columns, with notes for the user."""

    variables: list[int]
    names: list[str]
    times: list[int]
    time_names: list[str]
    notes: list[str]


def _distinct_names(columns: Sequence[Column]) -> list[str]:
    names, written = list[str](), {column.name for column in columns}
    for position, column in enumerate(columns, 1):
        name = column.name or f"x{position}"
        while name in names or (name != column.name and name in written):
            name = f"{name}_{position}"
        names.append(name)
    return names


def _positions(option: str, wanted: Sequence[str], names: list[str], notes: list[str]) -> list[int]:
    found = []
    for item in [",".join(wanted)] if ",".join(wanted) in names else wanted:
        number = int(item.removeprefix("#")) if re.fullmatch(r"#?[0-9]+", item) else 0
        if item in names:
            found.append(names.index(item))
            if 1 <= number <= len(names) and number - 1 != found[-1]:
                notes.append(f"{option} {item} is the column named '{item}'; for column number {item}, write '#{item}'")
        elif 1 <= number <= len(names):
            found.append(number - 1)
        else:
            near = difflib.get_close_matches(item, names, 1)
            hint = f"did you mean '{near[0]}'?" if near else f"the {len(names)} columns are {listed(names)}"
            raise ValueError(f"{option}: there is no column '{item}'; {hint}")
    if len(set(found)) < len(found):
        raise ValueError(f"{option} names column '{names[max(found, key=found.count)]}' twice")
    return found


def select(columns: Sequence[Column], options: InputOptions) -> Selection:
    """Apply --columns, --exclude and --time-column to what was detected."""
    names, notes = _distinct_names(columns), list[str]()
    chosen = _positions("--columns", options.columns, names, notes)
    excluded = _positions("--exclude", options.exclude, names, notes)
    times = _positions("--time-column", options.time_column, names, notes)
    for j in chosen:
        if j in times or not columns[j].numeric:
            reason = "is the time column" if j in times else f"holds no numbers ({columns[j].role})"
            raise ValueError(f"--columns: column '{names[j]}' {reason}, so it cannot be a variable")
    free = [j for j in range(len(columns)) if j not in excluded and j not in times]
    if not times:
        dated = [j for j in free if columns[j].role == TIME and j not in chosen]
        times = dated[:2] if len(dated) > 1 and dated[1] == dated[0] + 1 else dated[:1]  # A date, then its time.
    variables = [j for j in chosen if j in free] if chosen else [j for j in free if columns[j].role == NUMBER]
    if not variables:
        raise ValueError(f"no column of numbers is left to analyse; the columns are {listed(names)}")

    def reason_left_out(j: int) -> str:
        return "excluded" if j in excluded else "not in --columns" if columns[j].role == NUMBER else columns[j].role

    titles = [names[j] if column.name else f"column {j + 1}" for j, column in enumerate(columns)]
    left_out = [
        f"{titles[j]} ({reason_left_out(j)})" for j in range(len(columns)) if j not in variables and j not in times
    ]
    if left_out:
        notes.insert(0, f"left out: {listed(left_out)}")
    if not times and not chosen and variables[0] == 0 and columns[0].rises:
        notes.append(f"the first column, '{names[0]}', only rises: if it is time, pass --time-column 1")
    return Selection(variables, [names[j] for j in variables], times, [titles[j] for j in times], notes)
