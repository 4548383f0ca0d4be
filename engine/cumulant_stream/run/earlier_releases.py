"""Going on with a run that release 0.1 or 0.2 began, whose checkpoint does not say how the input was read.

It has the variables' names, and a fingerprint of the rows and labels that were used. So the few readings that give
those names are tried on the file, until one gives that fingerprint. None of the old rules for guessing is needed.
"""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py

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
from ..io.times.durations import is_plainly_written, nanoseconds
from ..io.times.times import TimeFormat
from ..options import RunSpec
from ..windows.window import Window
from .checkpoint import Fingerprint, RunState
from .flags import DURATIONS, flag, key_of

_MOST_TIME_COLUMNS = 6


def with_durations_as_begun(spec: RunSpec, state: RunState, warn: Callable[[str], None]) -> RunSpec:
    """Let a duration that is now refused, such as 1,5h, go on meaning what it did when the run began."""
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
    root, layout = Path(path), state.pipe.get("layout")
    if root.is_dir():
        seen = {found for found in root.rglob("*") if found.suffix.lower() in PARQUET_SUFFIXES and found.is_file()}
        yield Container(skipped=[found.relative_to(root).as_posix() for found in files_in(root) if found not in seen])
    elif h5py.is_hdf5(path):
        yield Container(as_dataset=state.begun_by == "0.1")
    elif rewritten.is_workbook(path):
        for sheet in ["", *([] if part else rewritten.hidden_sheets(path))]:
            yield from (Container(layout, sheet), Container(None, sheet))
    else:
        yield from (Container(layout), Container())
        with open(path, "rb") as file:
            if file.read(12).endswith(b"WAVE"):
                yield Container(gain=256)


def _time_choices(columns: Sequence[Column], free: list[int], state: RunState) -> list[list[int]]:
    """List the columns that may have labelled the rows, the likeliest first."""
    if not state.timed:
        return [[]]
    dated = [j for j in free if columns[j].role == TIME]
    if state.begun_by == "0.1":
        choices = [dated[:2] if dated[1:2] == [j + 1 for j in dated[:1]] else dated[:1]]
    else:
        choices = [likeliest_times(with_date_parts(columns), free)]
    possible = [j for j in free if columns[j].role not in (NUMBER, TEXT, EMPTY, SETTINGS) or columns[j].trend]
    choices += [[j] for j in possible] + [[j + 1, j] for j in dated if j + 1 in free]
    for first, count in itertools.product(free, range(2, _MOST_TIME_COLUMNS + 1)):
        run = list(range(first, first + count))
        if set(run) <= set(free) and (first in possible or columns[first].name.lower().lstrip("#<")[:1] == "y"):
            choices.append(run)
    distinct = [list(choice) for choice in dict.fromkeys(map(tuple, choices)) if choice]
    # A label of several numbers, such as "2024 1 31", shows how many columns it was joined from.
    words = (state.label or "").split()
    parts = len(words) if all(word.replace(".", "").isdigit() for word in words) else 0
    return sorted(distinct, key=lambda choice: parts > 0 and len(choice) != parts)


def _roles(columns: Sequence[Column], names: Sequence[str], variables: Sequence[str]) -> dict[str, str]:
    """Make variables of these columns, and of no others."""
    roles = {}
    for column, name in zip(columns, names, strict=True):
        left_out = EMPTY if column.blank else CLOCK if column.trend else DATE_PART if column.whole else INDEX
        roles[name] = NUMBER if name in variables else left_out if column.role == NUMBER else column.role
    return roles


def _arrangements(
    columns: Sequence[Column], source: Input, state: RunState, variables: Sequence[str]
) -> Iterator[Schema]:
    """Yield the schemas that may give these variables, as the table stands, in reverse or turned wide."""
    has_former_names = state.begun_by == "0.1" or not set(variables) <= set(distinct_names(columns))
    names = former_names(columns) if has_former_names and set(variables) <= set(former_names(columns)) else None
    names = names or distinct_names(columns)
    options = options_on(columns, source.options)
    chosen, excluded, named_times, keys = named_positions(columns, options, [])
    may_reverse = state.begun_by != "0.1" and options.row_order != "file"
    tables: list[tuple[Sequence[str], int | None]] = []
    if set(variables) <= set(names) and not keys:
        tables.append((variables, None))
    elif state.begun_by != "0.1" and not source.is_pipe:
        numbers = [name for column, name in zip(columns, names, strict=True) if column.numeric]
        several = [name for name in numbers if any(variable.startswith(f"{name} ") for variable in variables)]
        values = [several] * (len(several) > 0) + [numbers] + [[name] for name in numbers]
        tables += itertools.product(values, keys or [j for j, column in enumerate(columns) if column.role == TEXT])
    for own, key in tables:
        roles = _roles(columns, names, own)
        # What options leave out keeps its role, and so its note.
        for j in range(len(columns)) if chosen else excluded:
            roles[names[j]] = NUMBER if columns[j].role == NUMBER else roles[names[j]]
        free = [j for j, name in enumerate(names) if name not in own and j not in excluded and j != key]
        choices = [named_times, named_times[:1]] if named_times else _time_choices(columns, free, state)
        for newest_first, times in itertools.product([False, True][: 1 + (may_reverse and key is None)], choices):
            zone = columns[times[0]].time_format.zone if times else ""
            # Labels spoke for themselves, and a pandas store's were in UTC.
            for own_zone in dict.fromkeys([zone, zone and "UTC"]):
                yield Schema(
                    roles,
                    [names[j] for j in times],
                    TimeFormat(zone=own_zone, date_order=options.date_order),
                    wide_by=None if key is None else names[key],
                    may_reverse=may_reverse,
                    newest_first=newest_first,
                    always_fills_down=True,
                )


def _fingerprint(source: Input, schema: Schema, window: Window, check_stop: Callable[[], None]) -> Fingerprint | None:
    """Read the rows that the window has seen by a schema; None if that gives other variables, or fails."""
    trial = Input(source.options, Listener(check_stop=check_stop))
    trial.recall({0: schema})
    with contextlib.closing(trial), contextlib.suppress(ValueError):
        trial.open()
        if tuple(trial.selection.names) != window.variables.names:
            return None
        found, remaining = Fingerprint(), window.rows_seen
        chunks = Cleaner(trial, window.spec.order).chunks()
        while remaining > 0 and (chunk := next(chunks, None)) is not None:
            check_stop()
            found = found.extended(chunk.take(slice(remaining)))
            remaining -= len(chunk.rows)
        return found
    return None


def _candidates(source: Input, state: RunState, variables: Sequence[str]) -> Iterator[Schema]:
    tried = []
    scaling = Input(replace(source.options, suffix="scale"), Listener())  # Every K was a thousand.
    for container in _containers(source.options.input, state):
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
    nearest, ruled_out = None, []
    for schema in _candidates(source, state, window.variables.names or ()):
        # Unless a table is turned wide, the values do not depend on which columns label them.
        values = schema if schema.wide_by else schema._replace(times=(), time_format=TimeFormat())
        if values in ruled_out or (found := _fingerprint(source, schema, window, check_stop)) is None:
            continue
        if list(found) == state.fingerprint:
            return schema
        nearest = nearest or schema
        if found.values != state.fingerprint[0]:
            ruled_out.append(values)
    return nearest


def recall_reading(source: Input, state: RunState, window: Window, check_stop: Callable[[], None]) -> None:
    """Have an input that is not yet open read as the release read it."""
    from ..io.text.layout import Layout

    variables = window.variables.names or ()
    if not source.is_pipe:
        schema = _schema_of_file(source, state, window, check_stop)
    elif layout := state.pipe.get("layout"):
        schema = next(_arrangements(Layout.restored(layout).columns, source, state, variables), None)
    else:
        schema, source.pattern = None, Schema(dict.fromkeys(variables, NUMBER))
    if schema is not None:
        source.recall({0: schema})
