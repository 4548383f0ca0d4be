"""Schema inference: the one step that guesses the roles of a file's columns and the order of its rows."""

import contextlib
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

from ...options import InputSpec
from ..batch import Batch
from ..reader import Listener, Source
from ..times.times import ELAPSED, EXCEL, NUMBERS, TimeFormat
from . import look_ahead, roles
from .columns import (
    CLOCK,
    COUNTER,
    DATE_PART,
    EMPTY,
    NUMBER,
    TEXT,
    TIME,
    Column,
    ColumnSelection,
    distinct_names,
    named_positions,
    options_on,
    select,
)
from .dated_series import are_sure, named_groups, time_groups
from .long_tables import could_be_long, numbering_column, series_column, warn_of_pooled_series
from .look_ahead import Opener, scan, scanning
from .row_order import FALLING, direction_of, surely_rise
from .schema import Schema


class _Inference:
    """What is known of one file while its schema is worked out."""

    def __init__(self, reader: Source, opener: Opener, listener: Listener) -> None:
        self._reader = reader
        self._opener = opener
        self._listener = listener
        self.columns = list(reader.columns)
        self.names = distinct_names(self.columns)
        self.options = options_on(self.columns, reader.options)

    def _warn(self, text: str) -> None:
        self._listener.warn(f"{self._reader.name}: {text}")

    def settle_roles(self, pattern: Schema | None) -> dict[str, Sequence[float]]:
        """Give each column its role, or that of its name in `pattern`. Return the clocks that rest on a guess."""
        if not self._reader.is_pipe:
            self.settle_blank_columns()
            self.columns = look_ahead.with_late_numbers(self.columns, self._opener, self._listener)
        self.columns = roles.with_date_parts(self.columns)
        known = {name: role for name, role in pattern.roles.items() if role not in (EMPTY, TEXT)} if pattern else {}
        for j, name in enumerate(self.names):
            self.columns[j] = self.columns[j]._replace(role=known.get(name, self.columns[j].role))
        chosen, excluded, times, keys = named_positions(self.columns, self.options, [])
        spoken_for = {*chosen, *excluded, *times, *keys}
        free = [j for j in range(len(self.columns)) if j not in spoken_for]
        has_time = bool(times) or any(self.columns[j].role in (TIME, CLOCK, DATE_PART) for j in free)
        open_ones = [j for j in free if self.names[j] not in known]
        if not has_time and not chosen:
            roles.warn_of_hidden_dates(self.columns, open_ones, self._warn)
        suspects = roles.suspects_among(self.columns, open_ones, has_time)
        if chosen:  # The others are left out anyway, and matter only if one is to label the rows.
            suspects = {j: suspect for j, suspect in suspects.items() if suspect.role != NUMBER and not has_time}
        if suspects and not self._reader.is_pipe:
            suspects = look_ahead.borne_out(suspects, self._opener, self._listener)
        others = [j for j in free if self.columns[j].role == NUMBER and j not in suspects]
        clocks = {name: movement for name, movement in pattern.clocks.items() if name in known} if pattern else {}
        for j, suspect in sorted(suspects.items()):
            self.columns[j] = self.columns[j]._replace(role=suspect.role)
            if suspect.role != NUMBER and not chosen:
                clocks[self.names[j]] = suspect.step, suspect.is_even
            elif suspect.role == NUMBER and (others or len(suspects) > 1):
                self._warn(roles.doubt_about(self.names[j], suspect))
        return clocks

    def settle_blank_columns(self) -> None:
        self.columns = look_ahead.with_blank_columns_settled(self.columns, self._opener, self._listener)

    def own_times(self, outline: ColumnSelection) -> list[list[int]]:
        """Find the time columns of each series, where each has its own."""
        if self.options.time_column:
            return named_groups(self.columns, outline.times)
        excluded = named_positions(self.columns, self.options, [])[1]
        groups = time_groups(self.columns, excluded)
        if not groups or (are_sure(self.columns, groups) and not self._reader.is_pipe):
            return groups
        if not self._reader.is_pipe and self._begin_alike(groups):
            return []
        remedy = "save the stream to a file" if self._reader.is_pipe else "name them all in --time-column"
        self._warn(
            f"the columns {', '.join(self.names[group[0]] for group in groups)} may each date a series of their own, "
            f"but values are paired by their line. To join them by date, {remedy}; if this is right, name one in "
            "--time-column"
        )
        return []

    def _begin_alike(self, groups: list[list[int]]) -> bool:
        first = self._first_chunk(look_ahead.as_text([group[-1] for group in groups]))
        return first is None or first.keys is None or bool((first.keys == first.keys[:, :1]).all())

    def is_contradicted(self, outline: ColumnSelection) -> bool:
        """Tell, with a warning, whether other dates rise where those that label the rows fall."""
        excluded = named_positions(self.columns, self.options, [])[1]
        for j, column in enumerate(self.columns):
            is_date = column.role in (TIME, CLOCK) and column.dated and not column.of_day
            if not is_date or j in outline.times or j in excluded:
                continue
            first = self._first_chunk(look_ahead.as_text([j]))
            if first is not None and first.keys is not None and surely_rise(first.keys[:, 0], column.time_format):
                self._warn(
                    f"'{outline.time_names[0]}' falls and '{self.names[j]}' rises, so the rows stay in the file's "
                    "order: name the one that tells the time in --time-column"
                )
                return True
        return False

    def series_key(self, outline: ColumnSelection) -> int | None:
        """Find the text column that tells a long table's series apart, and speak up about one that may."""
        if not outline.keys:
            return None
        first = self._first_chunk(outline)
        if first is None:
            return None
        names = [self.names[j] for j in outline.keys]
        if could_be_long(first):
            # A bad row ends this scan with its error: the rows before it may not show that the table is long.
            with contextlib.closing(scan(self._opener, _one_variable_of(outline), self._listener)) as chunks:
                found, ends = series_column(chunks, names, self._reader.name)
            if found is not None:
                return outline.keys[found]
        else:
            ends = first
        warn_of_pooled_series(first, ends, names, outline.time_format, self._warn)
        return None

    def _first_chunk(self, selection: ColumnSelection) -> Batch | None:
        with scanning(self._opener, selection, self._listener) as chunks:
            return next(chunks, None)
        return None

    def check_numbered_series(self, outline: ColumnSelection) -> None:
        """Speak up if a column of whole numbers may tell series apart. A counter may as well number a second's rows."""
        counters = [j for j, column in enumerate(self.columns) if column.role == COUNTER and j not in outline.times]
        suspects = sorted(outline.variables + [j for j in counters if self.names[j] not in self.options.exclude])
        wanted = outline._replace(variables=suspects, names=[self.names[j] for j in suspects], keys=())
        first = self._first_chunk(wanted)
        if first is None or (found := numbering_column(first)) is None:
            return
        name = wanted.names[found]
        message = (
            f"times repeat, and '{name}' may tell several series apart: pass --wide-by {name} to make each a "
            f"variable, or --exclude {name} to read the rows as they are. If it is part of the time, see --time-column"
        )
        if suspects[found] not in counters:
            raise ValueError(f"{self._reader.name}: {message}")
        self._warn(message)

    def check_fractions_of_days(self, j: int) -> None:
        """Speak up about a sheet's times whose step is a round duration only if it counts days."""
        step = abs(self.columns[j].step)
        is_round_in_seconds = math.isclose(step, float(f"{step:.5g}"), rel_tol=1e-8)
        is_round_in_days = math.isclose(step * 86_400, float(f"{step * 86_400:.3g}"), rel_tol=1e-8)
        if is_round_in_days and not is_round_in_seconds:
            self._warn(
                f"the times in '{self.names[j]}' may count days, as a spreadsheet's durations do, but would be taken "
                "as seconds: pass --time-unit D or --time-unit s"
            )

    def is_newest_first(self, outline: ColumnSelection) -> bool:
        with scanning(self._opener, _one_variable_of(outline)._replace(keys=()), self._listener) as chunks:
            first = next(chunks, None)
            labels = (chunk.labels for chunk in itertools.chain([first], chunks) if chunk and chunk.labels is not None)
            return direction_of(labels, outline.time_format, self._reader.name) == FALLING
        return False


def _one_variable_of(outline: ColumnSelection) -> ColumnSelection:
    return outline._replace(variables=outline.variables[:1], names=outline.names[:1])


def _time_format(columns: Sequence[Column], times: Sequence[int], options: InputSpec) -> TimeFormat:
    if not times:
        if options.time_unit:
            raise ValueError("--time-unit is for a time column, and none was found: see --time-column")
        return TimeFormat()
    first = columns[times[0]]
    if options.time_unit:
        if len(times) > 1 or not first.numeric:
            raise ValueError(f"--time-unit is for times that are plain numbers, which '{first.name}' does not hold")
        return first.time_format._replace(
            kind=NUMBERS if options.time_unit == EXCEL else ELAPSED, unit=options.time_unit
        )
    found = first.time_format if len(times) == 1 or first.role == DATE_PART else TimeFormat()
    return found._replace(date_order=options.date_order)


def _may_reverse(columns: Sequence[Column], times: Sequence[int], options: InputSpec) -> bool:
    """Trust dates that fall, or the user's word. Plain numbers that fall may as well be a countdown."""
    if options.row_order is not None:
        return options.row_order == "time"
    return bool(times) and (columns[times[0]].dated or bool(options.time_column) or options.time_unit == EXCEL)


def inferred_schema(reader: Source, opener: Opener, listener: Listener, pattern: Schema | None = None) -> Schema:
    """Work out how an open reader's rows are meant. A `pattern` is the schema of a file that this one goes with."""
    inference = _Inference(reader, opener, listener)
    clocks = inference.settle_roles(pattern)
    columns, names, options = inference.columns, inference.names, inference.options
    if pattern and pattern.times and set(pattern.times) <= set(names):
        groups = [list(map(names.index, group)) for group in pattern.own_times if set(group) <= set(names)]
        outline = select(columns, replace(options, time_column=()), list(map(names.index, pattern.times)))
        may_reverse = pattern.may_reverse
        # Only a typed column says its unit again, and that may be another.
        is_typed = pattern.time_format.unit and not columns[outline.times[0]].numeric
        time_format = _time_format(columns, outline.times, options) if is_typed else pattern.time_format
    else:
        outline = select(columns, options)
        groups = inference.own_times(outline) if outline.times and not options.wide_by else []
        if groups:
            outline = select(columns, replace(options, time_column=()), groups[0])
        may_reverse = _may_reverse(columns, outline.times, options)
        time_format = _time_format(columns, outline.times, options)
    schema = Schema(
        roles={name: column.role for name, column in zip(names, columns, strict=True)},
        times=[names[j] for j in outline.times],
        time_format=time_format,
        clocks={name: movement for name, movement in clocks.items() if name in names},
        own_times=[[names[j] for j in group] for group in groups],
        may_reverse=may_reverse,
        container=reader.container(),
    )
    outline = outline._replace(time_format=schema.time_format)
    if schema.container.sheet and len(outline.times) == 1 and not time_format.unit:
        inference.check_fractions_of_days(outline.times[0])
    if options.wide_by is not None:
        if reader.is_pipe or not outline.times:
            cause = "a pipe cannot be turned wide" if reader.is_pipe else "it has no time column: see --time-column"
            raise ValueError(f"--wide-by does not work on {reader.name}, as {cause}")
        return schema._replace(wide_by=names[outline.keys[0]])
    if reader.is_pipe or not outline.times:
        return schema
    if not groups and (key := inference.series_key(outline)) is not None:
        return schema._replace(wide_by=names[key])
    if not groups and not options.columns:
        inference.check_numbered_series(outline)
    if not (schema.may_reverse and inference.is_newest_first(outline)):
        return schema
    is_asked_for = bool(options.time_column or options.row_order)
    if not groups and not is_asked_for and inference.is_contradicted(outline):
        return schema._replace(may_reverse=False)
    return schema._replace(newest_first=True)


def updated_schema(schema: Schema, reader: Source, opener: Opener, listener: Listener) -> Schema:
    """Look again at the two things that a file's later rows can change: its empty columns, and which way it runs."""
    inference = _Inference(reader, opener, listener)
    columns = schema.fitted(reader.columns)
    assert columns is not None
    inference.columns = [c._replace(role=NUMBER) if c.role == EMPTY and c.blank and c.name else c for c in columns]
    inference.settle_blank_columns()
    names = distinct_names(columns)
    were_empty = [j for j, column in enumerate(columns) if column.role == EMPTY]
    schema = schema._replace(roles=schema.roles | {names[j]: inference.columns[j].role for j in were_empty})
    if not (schema.may_reverse and schema.times) or schema.wide_by:
        return schema
    outline = select(columns, replace(inference.options, time_column=()), list(map(names.index, schema.times)))
    return schema._replace(newest_first=inference.is_newest_first(outline._replace(time_format=schema.time_format)))
