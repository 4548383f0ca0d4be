"""Going on with a run that release 0.1 or 0.2 began, whose checkpoint does not say how the input was read.

It has the variables' names, and a fingerprint of the rows and labels that were used. So the few schemas that give
those names are tried on the file, until one gives that fingerprint. That release's schema inference is not needed.
"""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..io.binary.hdf5 import is_hdf5
from ..io.binary.parquet_folders import PARQUET_SUFFIXES, files_in
from ..io.cleaning import Cleaner
from ..io.input import Input
from ..io.opening import path_and_part
from ..io.reader import Listener
from ..io.schema.columns import (
    CLOCK,
    DATE_PART,
    EMPTY,
    INDEX,
    NUMBER,
    SETTINGS,
    TEXT,
    TIME,
    Column,
    distinct_names,
    former_names,
    likeliest_times,
    named_positions,
    options_on,
)
from ..io.schema.roles import with_date_parts
from ..io.schema.schema import Container, Schema
from ..options.specs import RunSpec
from ..rows.times.durations import is_plainly_written, nanoseconds
from ..rows.times.times import TimeFormat
from ..windows.window import Window
from .checkpoint import Fingerprint, RunState
from .flags import DURATIONS, flag, key_of

# A time may be spread over this many columns, from the year to the second.
_MOST_TIME_COLUMNS = 6


def with_durations_as_begun(spec: RunSpec, state: RunState, warn: Callable[[str], None]) -> RunSpec:
    """Let a duration that is now refused, such as 1,5h, go on meaning what it did when the run began."""
    if state.begun_in_version > 2:
        return spec
    if state.weeks_were_days and spec.step == "W":
        warn(f"this run began with {flag('step')} W read as 7D, and goes on so")
        spec = replace(spec, step="1W")
    for name in DURATIONS:
        given = getattr(spec, name)
        before = state.settings[key_of(name)]
        if not (isinstance(given, str) and isinstance(before, str)) or is_plainly_written(given):
            continue
        if nanoseconds(given) == nanoseconds(before) > 0:
            import pandas as pd

            meant: Any = str(pd.Timedelta(nanoseconds(given)))
            warn(f"this run began with {flag(name)} {given} read as {meant}, and goes on so")
            spec = replace(spec, **{name: meant})
            state.settings[key_of(name)] = meant
    return spec


def _containers(name: str, state: RunState) -> Iterator[Container]:
    """Yield the ways in which the release may have got its table out of the file."""
    from ..io.text import rewritten

    path, part = path_and_part(name)
    root = Path(path)
    layout = state.pipe.get("layout")
    if root.is_dir():
        seen = {found for found in root.rglob("*") if found.suffix.lower() in PARQUET_SUFFIXES and found.is_file()}
        skipped = [found.relative_to(root).as_posix() for found in files_in(root) if found not in seen]
        yield Container(skipped=skipped)
    elif is_hdf5(path):
        yield Container(as_dataset=state.begun_by == "0.1")
    elif rewritten.is_workbook(path):
        hidden_sheets = [] if part else rewritten.hidden_sheets(path)
        for sheet in ["", *hidden_sheets]:
            yield Container(layout, sheet)
            yield Container(None, sheet)
    else:
        yield Container(layout)
        yield Container()
        with open(path, "rb") as file:
            if file.read(12).endswith(b"WAVE"):
                yield Container(gain=256)


def _usual_times(columns: Sequence[Column], free: list[int], begun_by: str | None) -> list[int]:
    """Give the columns that the release most often took for the time."""
    if begun_by != "0.1":
        return likeliest_times(with_date_parts(columns), free)
    dated = [j for j in free if columns[j].role == TIME]
    has_adjacent_pair = len(dated) > 1 and dated[1] == dated[0] + 1
    return dated[:2] if has_adjacent_pair else dated[:1]


def _time_choices(columns: Sequence[Column], free: list[int], state: RunState) -> list[list[int]]:
    """List the sets of columns among `free` that may have labelled the rows, the likeliest first."""
    if not state.timed:
        return [[]]
    possible = [j for j in free if columns[j].role not in (NUMBER, TEXT, EMPTY, SETTINGS) or columns[j].trend]
    choices = [_usual_times(columns, free, state.begun_by)]
    choices += [[j] for j in possible]
    choices += [[j + 1, j] for j in free if columns[j].role == TIME and j + 1 in free]
    for first, count in itertools.product(free, range(2, _MOST_TIME_COLUMNS + 1)):
        adjacent = list(range(first, first + count))
        may_be_year = columns[first].name.lower().lstrip("#<").startswith("y")
        if set(adjacent) <= set(free) and (first in possible or may_be_year):
            choices.append(adjacent)
    distinct = [list(choice) for choice in dict.fromkeys(map(tuple, choices)) if choice]
    # A label of several numbers, such as "2024 1 31", shows how many columns it was joined from.
    words = (state.label or "").split()
    if words and all(word.replace(".", "").isdigit() for word in words):
        distinct.sort(key=lambda choice: len(choice) != len(words))
    return distinct


def _role_if_left_out(column: Column) -> str:
    """Give a role that keeps a column from being a variable."""
    if column.role != NUMBER:
        return column.role
    if column.blank:
        return EMPTY
    if column.trend:
        return CLOCK
    return DATE_PART if column.whole else INDEX


def _roles(columns: Sequence[Column], names: Sequence[str], variables: Sequence[str]) -> dict[str, str]:
    """Give roles that make variables of the columns named in `variables`, and of no others."""
    roles = {}
    for column, name in zip(columns, names, strict=True):
        roles[name] = NUMBER if name in variables else _role_if_left_out(column)
    return roles


def _names_as_begun(columns: Sequence[Column], variables: Sequence[str], begun_by: str | None) -> Sequence[str]:
    """Name the columns by the earlier rule if the checkpoint's variables call for it, or else by the present one."""
    present = distinct_names(columns)
    former = former_names(columns)
    may_be_former = begun_by == "0.1" or not set(variables) <= set(present)
    return former if may_be_former and set(variables) <= set(former) else present


def _long_tables(
    columns: Sequence[Column], names: Sequence[str], variables: Sequence[str], keys: Sequence[int]
) -> Iterator[tuple[list[str], int]]:
    """Give the value columns and the key column by which a long table may have been turned wide."""
    numbers = [name for column, name in zip(columns, names, strict=True) if column.numeric]
    # With several value columns, each variable's name starts with that of its column.
    prefixes = [name for name in numbers if any(variable.startswith(f"{name} ") for variable in variables)]
    value_choices = [numbers, *([name] for name in numbers)]
    if prefixes:
        value_choices.insert(0, prefixes)
    key_choices = keys or [j for j, column in enumerate(columns) if column.role == TEXT]
    return itertools.product(value_choices, key_choices)


def _zones(columns: Sequence[Column], times: Sequence[int]) -> list[str]:
    """List the time zones that the labels may have been written in. A pandas store's were in UTC."""
    zone = columns[times[0]].time_format.zone if times else ""
    return [zone] if zone in ("", "UTC") else [zone, "UTC"]


def _arrangements(
    columns: Sequence[Column], source: Input, state: RunState, variables: Sequence[str]
) -> Iterator[Schema]:
    """Yield the schemas that may give these variables, as the table stands, in reverse or turned wide."""
    names = _names_as_begun(columns, variables, state.begun_by)
    options = options_on(columns, source.options)
    chosen, excluded, named_times, keys = named_positions(columns, options, [])
    may_reverse = state.begun_by != "0.1" and options.row_order != "file"
    tables: list[tuple[Sequence[str], int | None]] = []
    if set(variables) <= set(names) and not keys:
        tables.append((variables, None))
    elif state.begun_by != "0.1" and not source.is_pipe:
        tables += _long_tables(columns, names, variables, keys)
    # What options leave out keeps its role, and so its note.
    left_to_options = range(len(columns)) if chosen else excluded
    for value_names, key in tables:
        roles = _roles(columns, names, value_names)
        for j in left_to_options:
            if columns[j].role == NUMBER:
                roles[names[j]] = NUMBER
        free = [j for j, name in enumerate(names) if name not in value_names and j not in excluded and j != key]
        time_choices = [named_times, named_times[:1]] if named_times else _time_choices(columns, free, state)
        directions = [False, True] if may_reverse and key is None else [False]
        for newest_first, times in itertools.product(directions, time_choices):
            for zone in _zones(columns, times):
                yield Schema(
                    roles,
                    [names[j] for j in times],
                    TimeFormat(zone=zone, date_order=options.date_order),
                    wide_by=None if key is None else names[key],
                    may_reverse=may_reverse,
                    newest_first=newest_first,
                    container=Container(is_before_0_4=True),
                    always_fills_down=True,
                )


def _fingerprint(source: Input, schema: Schema, window: Window, check_stop: Callable[[], None]) -> Fingerprint | None:
    """Fingerprint the window's rows so far as a schema reads them; None if it gives other variables, or fails."""
    trial = Input(source.options, Listener(check_stop=check_stop))
    trial.recall({0: schema}, is_before_0_4=True)
    with contextlib.closing(trial), contextlib.suppress(ValueError):
        trial.open()
        if tuple(trial.selection.names) != window.variables.names:
            return None
        found = Fingerprint()
        remaining = window.rows_seen
        batches = Cleaner(trial, window.spec.order).batches()
        while remaining > 0:
            batch = next(batches, None)
            if batch is None:
                break
            check_stop()
            found = found.extended(batch.take(slice(remaining)))
            remaining -= len(batch.rows)
        return found
    return None


def _candidates(source: Input, state: RunState, variables: Sequence[str]) -> Iterator[Schema]:
    """Yield every schema by which the release may have read the file."""
    tried = []
    scaling = Input(replace(source.options, suffix="scale"), Listener())  # Those releases read 5K as 5,000.
    for container in _containers(source.options.input, state):
        container = container._replace(is_before_0_4=True)
        with contextlib.closing(scaling.first_reader(container)) as reader:
            try:
                reader.open()
            except ValueError:
                continue
            found = reader.container()
            container = container._replace(layout=found.layout, sheet=found.sheet)
            if container not in tried:
                tried.append(container)
                for schema in _arrangements(reader.columns, source, state, variables):
                    yield schema._replace(container=container, stamp=source.stamp(0))


def _schema_of_file(source: Input, state: RunState, window: Window, check_stop: Callable[[], None]) -> Schema | None:
    """Find the schema that gives the checkpoint's fingerprint; failing that, one that shows that the file changed."""
    nearest = None
    ruled_out = []
    for schema in _candidates(source, state, window.variables.names or ()):
        # Unless a table is turned wide, the values do not depend on which columns label them.
        values = schema if schema.wide_by else schema._replace(times=(), time_format=TimeFormat())
        if values in ruled_out:
            continue
        found = _fingerprint(source, schema, window, check_stop)
        if found is None:
            continue
        if found == Fingerprint(*state.fingerprint):
            return schema
        nearest = nearest or schema
        if found.values != state.fingerprint[0]:
            ruled_out.append(values)
    return nearest


def recall_reading(source: Input, state: RunState, window: Window, check_stop: Callable[[], None]) -> None:
    """Set up an input that is not yet open, so that it is read as the earlier release read it."""
    from ..io.text.layout import Layout

    variables = window.variables.names or ()
    layout = state.pipe.get("layout")
    if not source.is_pipe:
        schema = _schema_of_file(source, state, window, check_stop)
    elif layout:
        schema = next(_arrangements(Layout.restored(layout).columns, source, state, variables), None)
    else:
        schema = None
        source.pattern = Schema(dict.fromkeys(variables, NUMBER))
    if schema is not None:
        source.recall({0: schema}, is_before_0_4=True)
