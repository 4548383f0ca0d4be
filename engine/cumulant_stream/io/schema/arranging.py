"""A file's rows as its schema says: the variables only, a series to a column, and oldest first."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from ...memory import require_bytes
from ...messages import counted, option
from ...options.specs import InputSpec
from ...rows.batch import Batch, joined, numbered
from ...rows.complex_rows import undefined_for_complex
from ...rows.times.parsing import labels_as_text
from ...rows.widening import doubt_about_code, similar_names
from ..reader import BATCH_VALUES, Listener, Source
from .checks import checked_batches
from .columns import Column, ColumnSelection, distinct_names, named_positions, options_on, select
from .dated_series import joined_by_date
from .long_tables import could_be_long, series_column, warn_of_pooled_series, widened, without_blanks
from .long_variables import LongTable, chosen_variables, names_variables_alone
from .look_ahead import Opener
from .row_order import FALLING, direction_of
from .schema import Schema

# What Python needs to keep one label or key as a string.
_LABEL_BYTES = 80


class _InMemorySource(Source):
    """Rows that were read whole to be rearranged."""

    def __init__(self, reader: Source, selection: ColumnSelection, rows: Batch, locate: Callable[[int], str]) -> None:
        super().__init__(reader.options)
        self.description = reader.description
        self.columns = reader.columns
        self.is_complex = reader.is_complex
        self.selection = selection._replace(clocks={})  # They were checked as the rows were read.
        self.total_rows = len(rows.rows)
        self._reader = reader
        self._rows = rows
        self._locate = locate

    def open(self) -> None:
        """Do nothing: the rows have been read already."""

    def batches(self) -> Iterator[Batch]:
        length = max(1, BATCH_VALUES // self._rows.rows.shape[1])
        for top in range(0, len(self._rows.rows), length):
            rows, labels, _, keys, *_ = self._rows.take(slice(top, top + length))
            yield numbered(np.ascontiguousarray(rows), labels, top)._replace(keys=keys)

    def locate(self, place: int) -> str:
        return self._locate(place)

    def closing_notes(self) -> list[str]:
        return self._reader.closing_notes()

    def close(self) -> None:
        self._reader.close()


def _bytes_of(batch: Batch) -> int:
    texts = sum(cells.size for cells in (batch.labels, batch.keys) if cells is not None and cells.dtype == object)
    return int(batch.rows.nbytes + batch.places.nbytes + _LABEL_BYTES * texts)


def read_whole(source: Source, batches: Iterator[Batch], purpose: str, advice: str, listener: Listener) -> Batch | None:
    """Join a source's batches, or refuse as soon as the memory estimate shows that they will not fit."""
    parts = []
    size = 0
    rows = 0
    for batch in batches:
        listener.check_stop()
        parts.append(batch)
        size += _bytes_of(batch)
        rows += len(batch.rows)
        expected_size = size * max(1.0, source.expected_rows(rows) / rows)
        # What is held already has been taken from the available memory, and joining it takes as much again.
        require_bytes(int(2 * expected_size - size), f"holding {source.name} {purpose}", advice)
    return joined(parts) if parts else None


def _whole(reader: Source, purpose: str, listener: Listener) -> Batch:
    batches = checked_batches(reader, reader.batches())
    rows = read_whole(reader, batches, purpose, "rearrange the file first, or read fewer columns", listener)
    if rows is None:
        raise ValueError(f"{reader.name} has no rows")
    return rows


def _with_note(selection: ColumnSelection, note: str) -> ColumnSelection:
    return selection._replace(notes=[*selection.notes, note])


def _in_order(reader: Source, rows: Batch, newest_first: bool) -> Source:
    """Serve a file's rows oldest first. Messages still name the file's own lines."""
    selection = reader.selection
    if newest_first:
        rows = rows.take(slice(None, None, -1))
        note = "the newest row comes first, so the rows are read in reverse (see " + option("row_order") + ")"
        selection = _with_note(selection, note)
    return _InMemorySource(reader, selection, rows, lambda place: reader.locate(int(rows.places[place - 1])))


def _located_by_time(reader: Source, selection: ColumnSelection, rows: Batch, how: str = "") -> Source:
    """Serve rows that were each made from several lines, so that messages name a row by its time."""
    labels: Any = rows.labels

    def locate(place: int) -> str:
        (label,) = labels_as_text(labels[place - 1 : place], selection.time_format)
        return f"{reader.name}{how}: time {label}"

    return _InMemorySource(reader, selection, rows, locate)


def _read_long(reader: Source, schema: Schema, listener: Listener) -> LongTable:
    stacked, notes = without_blanks(_whole(reader, "to turn it wide", listener), reader, schema)
    return LongTable(*widened(stacked, reader, listener.warn), reader.selection.names, notes)


def _wide(reader: Source, columns: list[Column], schema: Schema, opener: Opener, listener: Listener) -> Source:
    """Turn a long table wide. `columns` and `exclude` may name its columns, or the variables made of them."""
    if reader.is_complex:
        raise undefined_for_complex("turning a long table wide", "save it with a column for each signal")
    on_columns = options_on(columns, reader.options)
    table = _read_long(reader, schema, listener)
    is_as_begun = schema.container.is_before_0_4
    if not is_as_begun and names_variables_alone(table, reader.options, on_columns):
        quiet = Listener(check_stop=listener.check_stop)
        on_columns = replace(on_columns, columns=())
        reader.close()
        reader = opener(quiet)
        reader.open()
        reader.use(_selection(reader, columns, schema, on_columns))
        table = _read_long(reader, schema, quiet)
    variables = chosen_variables(table, reader.options, on_columns, is_as_begun)
    for text in similar_names(table.series):
        listener.warn(f"{reader.name}: {text}")
    for name in variables.possible_codes:
        remedies = option("exclude", name) + " if it is one, and otherwise name it in " + option("columns")
        listener.warn(f"{reader.name}: {doubt_about_code(name)}: pass " + remedies)
    long = reader.selection
    note = f"a long table, turned wide by '{schema.wide_by}' into {counted(len(variables.names), 'column')}"
    notes = [note, *table.notes, *long.notes, *variables.notes]
    selection = long._replace(variables=list(range(len(variables.names))), names=variables.names, notes=notes)
    return _located_by_time(reader, selection, numbered(variables.rows, table.labels, 0))


def _joined(reader: Source, columns: list[Column], schema: Schema, listener: Listener) -> Source:
    """Join by date the series that have time columns of their own."""
    names = distinct_names(columns)
    groups = [list(map(names.index, group)) for group in schema.own_times]
    side_by_side = _whole(reader, "to join its series by date", listener)
    rows = joined_by_date(side_by_side, columns, groups, reader)
    if rows is None:
        return _in_order(reader, side_by_side, schema.newest_first)
    advice = option("time_column") + " with one pairs them by line"
    note = f"{len(groups)} series with dates of their own, joined by date (" + advice + ")"
    return _located_by_time(reader, _with_note(reader.selection, note), rows, ", with its series joined by date")


def _selection(reader: Source, columns: list[Column], schema: Schema, options: InputSpec) -> ColumnSelection:
    """Choose what the reader is to give. The clocks to be checked, unless they label the rows, are its last keys."""
    names = distinct_names(columns)
    times = [names.index(name) for name in schema.times]
    own_times = [names.index(name) for name in chain(*schema.own_times)]
    key = None if schema.wide_by is None else names.index(schema.wide_by)
    if own_times:
        options = replace(options, time_column=())
    selection = select(columns, options, times, key, own_times)
    if not (schema.wide_by or options.by or own_times or reader.is_pipe):
        selection = selection._replace(keys=())
    # A clock that the user has named, or that is used as a variable, is no longer a guess to be checked.
    settled = {*selection.variables, *chain(*named_positions(columns, options, []))}
    clocks = {name: movement for name, movement in schema.clocks.items() if names.index(name) not in settled}
    labelling = next((name for name in clocks if [name] == list(schema.times)), None)
    clock_keys = [names.index(name) for name in clocks if name != labelling]
    return selection._replace(
        keys=[*selection.keys, *clock_keys],
        time_format=schema.time_format,
        clocks=clocks,
        labelling_clock=labelling,
    )


def arranged(reader: Source, schema: Schema, opener: Opener, listener: Listener) -> Source:
    """Give an open reader's rows as its schema arranges them. Its columns must be those of the schema."""
    columns = schema.fitted(reader.columns)
    assert columns is not None
    if reader.is_pipe:  # One that follows a file goes on from its last row.
        schema = schema._replace(wide_by=None, own_times=(), newest_first=False)
    options = options_on(columns, reader.options) if schema.wide_by else reader.options
    reader.use(_selection(reader, columns, schema, options))
    if schema.wide_by is not None:
        return _wide(reader, columns, schema, opener, listener)
    if schema.own_times:
        return _joined(reader, columns, schema, listener)
    if schema.newest_first:
        return _in_order(reader, _whole(reader, "to read it oldest first", listener), True)
    return reader


def _refuse_long_pipe(reader: Source, first: Batch, names: Sequence[str]) -> None:
    if not could_be_long(first):
        return
    key, _ = series_column([first], names, reader.name)
    if key is not None:
        raise ValueError(
            f"{reader.name} is a long table, with a series for each '{names[key]}', and a pipe cannot be turned "
            "wide: save it to a file first, or pass " + option("by", names[key]) + " to make each a stream of its own, "
            "or " + option("exclude", names[key]) + " to read the rows as they are"
        )


def _check_pipe(reader: Source, first: Batch, names: Sequence[str], may_reverse: bool, listener: Listener) -> None:
    """Refuse a pipe that would have to be read to its end before it could be used."""
    time_format = reader.selection.time_format
    if first.labels is None:
        return
    if names and first.keys is not None:
        first = first._replace(keys=first.keys[:, : len(names)])
        _refuse_long_pipe(reader, first, names)
        warn_of_pooled_series(first, first, names, time_format, lambda text: listener.warn(f"{reader.name}: " + text))
    if may_reverse and len(first.rows) > 2 and direction_of([first.labels], time_format, reader.name) == FALLING:
        raise ValueError(
            f"{reader.name} has its newest row first, and a pipe cannot be read in reverse: save it to a file "
            "first, or pass " + option("row_order", "file") + " to use the rows as they come"
        )


def checked_pipe_batches(reader: Source, schema: Schema, listener: Listener) -> Iterator[Batch]:
    """Yield a new pipe's rows, unless the first of them show that they would need rearranging."""
    all_names = distinct_names(reader.columns)
    names = [all_names[j] for j in reader.selection.keys if all_names[j] not in reader.selection.clocks]
    for number, batch in enumerate(reader.batches()):
        if number == 0:
            _check_pipe(reader, batch, names, schema.may_reverse, listener)
        yield batch
