"""Which of a table's columns are variables, which label its rows, and which are left out."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ...messages import joined_text, listed, option, option_name, spelling_hint
from ...options.specs import InputSpec
from ...rows.times.times import TimeFormat

# The roles of columns. Notes show these words, and checkpoints store them.
NUMBER = "number"
TIME = "time"
TEXT = "text"
INDEX = "index"
EMPTY = "empty"
SETTINGS = "settings"
COUNTER = "row counter"
CLOCK = "clock"
DATE_PART = "part of the date"
TRIGGERS = "trigger channel"
# The trend of a text column whose cells differ, and all hold a year.
UNKNOWN_DATES = "unknown dates"
# A note names at most so many of the columns that are left out.
_MOST_LISTED = 16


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
    date_orders
        The orders in which its numbers could be dates such as 240131, with spaces between them.
    lists_from
        The size from which a cell such as 204,207 may be a list and no number; 0 if none is in doubt.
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
    date_orders: str = ""
    lists_from: float = 0.0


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
    names: dict[str, None] = {}  # An ordered set.
    written = {column.name for column in columns}
    for position, column in enumerate(columns, 1):
        name = column.name or f"x{position}"
        while name in names or (name != column.name and name in written):
            name = f"{name}_{position}"
        names[name] = None
    return list(names)


def with_former_names(columns: Sequence[Column]) -> list[Column]:
    """Rename the columns whose headers release 0.1 read differently."""
    return [column if column.former_name is None else column._replace(name=column.former_name) for column in columns]


def former_names(columns: Sequence[Column]) -> list[str]:
    """Name each column as release 0.1 did."""
    return distinct_names(with_former_names(columns))


def _position(item: str, columns: Sequence[Column]) -> int | None:
    """Find a column by its name, by the name that release 0.1 gave it, or by its number."""
    for names in (distinct_names(columns), former_names(columns)):
        if item in names:
            return names.index(item)
    number = int(item.removeprefix("#")) if re.fullmatch(r"#?[0-9]+", item) else 0
    return number - 1 if 1 <= number <= len(columns) else None


def options_on(columns: Sequence[Column], options: InputSpec) -> InputSpec:
    """Keep the items of `columns` and `exclude` that name these columns, and not a long table's series."""

    def known(items: tuple[str, ...]) -> tuple[str, ...]:
        if ",".join(items) in distinct_names(columns):  # One name with a comma in it.
            return items
        return tuple(item for item in items if _position(item, columns) is not None)

    return replace(options, columns=known(options.columns), exclude=known(options.exclude))


def _positions(keyword: str, wanted: Sequence[str], columns: Sequence[Column], notes: list[str]) -> list[int]:
    """Find the columns that one option names. An item that could be a name or a number adds to `notes`."""
    names = distinct_names(columns)
    places = {name: j for j, name in enumerate(names)}
    if ",".join(wanted) in places:  # One name with a comma in it.
        wanted = [",".join(wanted)]
    found = []
    for item in wanted:
        position = places[item] if item in places else _position(item, columns)
        if position is None:
            hint = spelling_hint(item, names) or f"; the {len(names)} columns are {listed(names)}"
            raise ValueError(option(keyword) + f": there is no column '{item}'{hint}")
        numbers_another = item.isdecimal() and 1 <= int(item) <= len(names) and int(item) - 1 != position
        if item in places and numbers_another:
            remark = f" is the column named '{item}'; for column number {item}, write '#{item}'"
            notes.append(option(keyword, item) + remark)
        found.append(position)
    if len(set(found)) < len(found):
        repeated = max(found, key=found.count)
        raise ValueError(option_name(keyword) + f" names column '{names[repeated]}' twice")
    return found


def named_positions(columns: Sequence[Column], options: InputSpec, notes: list[str]) -> list[list[int]]:
    """Find the columns that `columns`, `exclude`, `time_column`, and `wide_by` or `by` name, and add to `notes`."""
    key = options.by or options.wide_by
    return [
        _positions("columns", options.columns, columns, notes),
        _positions("exclude", options.exclude, columns, notes),
        _positions("time_column", options.time_column, columns, notes),
        _positions("by" if options.by else "wide_by", [key] if key else [], columns, notes),
    ]


def _likeliest_dates(columns: Sequence[Column], dated: list[int]) -> list[int]:
    """Prefer a date with its time of day to one column alone, and times that vary to constant ones."""
    pairs = [[j, j + 1] for j in dated if j + 1 in dated and columns[j].of_day != columns[j + 1].of_day]
    candidates = [sorted(pair, key=lambda j: columns[j].of_day) for pair in pairs]
    candidates += [[j] for j in dated]
    for candidate in candidates:
        if not all(columns[j].constant for j in candidate):
            return candidate
    return candidates[0]


def likeliest_times(columns: Sequence[Column], free: list[int]) -> list[int]:
    """Take a date with the time beside it; failing that a clock; failing that a counter that never wraps."""
    if dated := [j for j in free if columns[j].role == TIME]:
        return _likeliest_dates(columns, dated)
    if parts := [j for j in free if columns[j].role == DATE_PART]:
        return parts
    if clocks := [j for j in free if columns[j].role == CLOCK]:
        return clocks[:1]
    counters = [j for j in free if columns[j].role == COUNTER and columns[j].rises]
    return counters[:1]


def _check_chosen(columns: Sequence[Column], names: list[str], chosen: list[int], times: list[int]) -> None:
    """Refuse a column that was asked for as a variable, but cannot be one."""
    for j in chosen:
        if j in times or not columns[j].numeric:
            reason = "is the time column" if j in times else f"holds no numbers ({columns[j].role})"
            raise ValueError(option("columns") + f": column '{names[j]}' {reason}, so it cannot be a variable")


def _variables(columns: Sequence[Column], chosen: list[int], free: list[int]) -> list[int]:
    """Take the chosen columns among the free ones, or else all that hold numbers."""
    if chosen:
        usable = set(free)
        return [j for j in chosen if j in usable]
    numbers = [j for j in free if columns[j].role == NUMBER]
    # A ramp is a variable if there is no other.
    return numbers or [j for j in free if columns[j].role in (CLOCK, COUNTER)]


def _left_out_note(columns: Sequence[Column], titles: list[str], left_out: list[int], excluded: list[int]) -> str:
    """List the columns that are not used, each with its reason."""

    def described(j: int) -> str:
        if j in excluded:
            return f"{titles[j]} (excluded)"
        if columns[j].role == NUMBER:
            return f"{titles[j]} (not in " + option("columns") + ")"
        return f"{titles[j]} ({columns[j].role})"

    # Shortened as `listed` would, which cannot be used as it drops the options.
    if len(left_out) <= _MOST_LISTED:
        entries = list(map(described, left_out))
    else:
        entries = [*map(described, left_out[: _MOST_LISTED - 4]), "...", described(left_out[-1])]
    return "left out: " + joined_text(", ", entries)


def select(
    columns: Sequence[Column],
    options: InputSpec,
    settled_times: list[int] | None = None,
    key: int | None = None,
    own_times: Sequence[int] = (),
) -> ColumnSelection:
    """Choose the variables and the time columns, from the columns' roles and the options that name columns.

    Parameters
    ----------
    settled_times, key, own_times
        From the schema, once there is one: the time columns, the column that tells a long table's series apart, and
        the time columns of series that have their own.
    """
    names = distinct_names(columns)
    notes: list[str] = []
    chosen, excluded, times, keys = named_positions(columns, options, notes)
    if settled_times is not None:
        times = settled_times
    if own_times:
        keys = list(own_times)
    elif key is not None:
        keys = [key]
    _check_chosen(columns, names, chosen, times)

    everything = set(range(len(columns)))
    free = sorted(everything - {*excluded, *times, *keys})
    variables = _variables(columns, chosen, free)
    if not variables:
        raise ValueError(f"no column of numbers is left to analyse; the columns are {listed(names)}")
    if settled_times is None and not times:
        times = likeliest_times(columns, sorted(set(free) - set(variables)))
    left_out = sorted(everything - {*variables, *times, *keys})
    if times and not keys:  # Any text column may turn out to tell series apart.
        keys = [j for j in left_out if columns[j].role == TEXT and j not in excluded]

    titles = [names[j] if column.name else f"column {j + 1}" for j, column in enumerate(columns)]
    if left_out:
        notes.insert(0, _left_out_note(columns, titles, left_out, excluded))
    for j in times:
        if columns[j].role in (CLOCK, COUNTER):
            notes.append(f"{titles[j]} is a {columns[j].role}, and no variable")
    if not times and not chosen and variables[0] == 0 and columns[0].rises:
        notes.append(f"the first column, '{names[0]}', only rises: if it is time, pass " + option("time_column", 1))
    return ColumnSelection(variables, [names[j] for j in variables], times, [titles[j] for j in times], notes, keys)
