"""Which of a table's columns are variables, which label its rows, and which are left out."""

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ...messages import listed
from ...options import InputSpec
from ..times.times import TimeFormat

NUMBER, TIME, TEXT, INDEX, EMPTY, SETTINGS = "number", "time", "text", "index", "empty", "settings"
COUNTER, CLOCK, DATE_PART, TRIGGERS = "row counter", "clock", "part of the date", "trigger channel"
# The trend of a text column whose cells differ, and all hold a year.
UNKNOWN_DATES = "unknown dates"


class Column(NamedTuple):
    """A column as its first rows show it. Checkpoints store these fields by their position.

    Attributes
    ----------
    numeric
        Whether it could be a variable if asked for.
    rises, blank
        Whether the sample's values only rise, and whether it has none.
    style
        Its numbers' decorations, as `decorations.style_of` gives them.
    former_name
        The name that release 0.1 took from the header, where that was another.
    of_day, constant
        Whether the sample holds times of day, and whether it holds one time or text only.
    trend, step
        As `clocks.trend_of` gives them.
    bounds, whole
        The sample's least and greatest number, and whether all are whole.
    dated, time_format
        Were it the time column: whether its values are calendar times, and what its type or name says of them.
    may_hold_text
        Whether later cells may be of another kind, as in a text table.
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
    trend: str = ""
    step: float = 0.0
    bounds: Sequence[float] = (0.0, -1.0)
    whole: bool = False
    dated: bool = False
    time_format: TimeFormat = TimeFormat()
    may_hold_text: bool = False


class ColumnSelection(NamedTuple):
    """The positions and names of the variables and of the time columns, with notes for the user.

    Attributes
    ----------
    keys
        More columns that a reader gives as they are written, such as one that tells a long table's series apart.
    time_format, clocks
        As in a `Schema`. The clocks are the last of the keys, but for the `labelling_clock`, which is the time column.
    """

    variables: list[int]
    names: list[str]
    times: list[int]
    time_names: list[str]
    notes: list[str]
    keys: Sequence[int] = ()
    time_format: TimeFormat = TimeFormat()
    clocks: Mapping[str, Sequence[float]] = {}
    labelling_clock: str | None = None


def distinct_names(columns: Sequence[Column]) -> list[str]:
    """Name each column, by its position where it has no name or shares one."""
    names, written = dict[str, None](), {column.name for column in columns}
    for position, column in enumerate(columns, 1):
        name = column.name or f"x{position}"
        while name in names or (name != column.name and name in written):
            name = f"{name}_{position}"
        names[name] = None
    return list(names)


def former_names(columns: Sequence[Column]) -> list[str]:
    """Name each column as release 0.1 did."""
    return distinct_names([c if c.former_name is None else c._replace(name=c.former_name) for c in columns])


def _position(item: str, columns: Sequence[Column]) -> int | None:
    """Find a column by its name, by the name that release 0.1 gave it, or by its number."""
    for names in (distinct_names(columns), former_names(columns)):
        if item in names:
            return names.index(item)
    number = int(item.removeprefix("#")) if re.fullmatch(r"#?[0-9]+", item) else 0
    return number - 1 if 1 <= number <= len(columns) else None


def options_on(columns: Sequence[Column], options: InputSpec) -> InputSpec:
    """Keep the items of ``--columns`` and ``--exclude`` that name these columns, and not a long table's series."""

    def known(items: tuple[str, ...]) -> tuple[str, ...]:
        if ",".join(items) in distinct_names(columns):  # One name with a comma in it.
            return items
        return tuple(item for item in items if _position(item, columns) is not None)

    return replace(options, columns=known(options.columns), exclude=known(options.exclude))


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


def named_positions(columns: Sequence[Column], options: InputSpec, notes: list[str]) -> list[list[int]]:
    """Find the columns of ``--columns``, ``--exclude``, ``--time-column`` and ``--wide-by``, and add to `notes`."""
    return [
        _positions("--columns", options.columns, columns, notes),
        _positions("--exclude", options.exclude, columns, notes),
        _positions("--time-column", options.time_column, columns, notes),
        _positions("--wide-by", [options.wide_by] if options.wide_by else [], columns, notes),
    ]


def likeliest_times(columns: Sequence[Column], free: list[int]) -> list[int]:
    """Take a date with the time beside it; failing that a clock; failing that a counter that never wraps."""
    dated = [j for j in free if columns[j].role == TIME]
    if dated:
        pairs = [[j, j + 1] for j in dated if j + 1 in dated and columns[j].of_day != columns[j + 1].of_day]
        choices = [sorted(pair, key=lambda j: columns[j].of_day) for pair in pairs] + [[j] for j in dated]
        return next((choice for choice in choices if not all(columns[j].constant for j in choice)), choices[0])
    if parts := [j for j in free if columns[j].role == DATE_PART]:
        return parts
    clocks = [j for j in free if columns[j].role == CLOCK]
    return (clocks or [j for j in free if columns[j].role == COUNTER and columns[j].rises])[:1]


def select(
    columns: Sequence[Column],
    options: InputSpec,
    settled_times: list[int] | None = None,
    key: int | None = None,
    own_times: Sequence[int] = (),
) -> ColumnSelection:
    """Apply the options that name columns to their roles.

    The rest comes from a schema, if there is one yet: the time columns, and those that rearranging the table needs.
    """
    names, notes = distinct_names(columns), list[str]()
    chosen, excluded, times, keys = named_positions(columns, options, notes)
    times = times if settled_times is None else settled_times
    keys = list(own_times) or (keys if key is None else [key])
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
    if settled_times is None:
        times = times or likeliest_times(columns, sorted(usable - set(variables)))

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
    return ColumnSelection(variables, [names[j] for j in variables], times, [titles[j] for j in times], notes, keys)
