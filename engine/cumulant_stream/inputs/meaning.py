"""What a file means: after parsing, the one step that decides the roles of its rows and columns."""

import contextlib
import itertools
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..memory import require_bytes
from ..wording import counted
from .clocks import COUNTER
from .columns import EMPTY, NUMBER, Column, Selection, distinct_names, names_a_column, select
from .long_tables import could_be_long, numbering_column, series_column, widened
from .options import InputOptions
from .row_order import FALLING, direction_of
from .source import CHUNK_VALUES, Chunk, Listener, Source, joined, numbered

# Makes a reader of the file, anew at each call.
Opener = Callable[[Listener], Source]
_LABEL_BYTES = 80


class _Held(Source):
    """Rows that were read whole to be rearranged."""

    def __init__(self, reader: Source, selection: Selection, rows: Chunk, locate: Callable[[int], str]) -> None:
        super().__init__(reader.options)
        self.description, self.selection, self.total_rows = reader.description, selection, len(rows.rows)
        self._reader, self._rows, self._locate = reader, rows, locate

    def open(self) -> None:
        """Do nothing, as the rows are there."""

    def chunks(self) -> Iterator[Chunk]:
        length = max(1, CHUNK_VALUES // self._rows.rows.shape[1])
        for top in range(0, len(self._rows.rows), length):
            rows, labels, *_ = self._rows.take(slice(top, top + length))
            yield numbered(np.ascontiguousarray(rows), labels, top)

    def locate(self, place: int) -> str:
        return self._locate(place)

    def closing_notes(self) -> list[str]:
        return self._reader.closing_notes()

    def close(self) -> None:
        self._reader.close()


def _scan(opener: Opener, selection: Selection, listener: Listener) -> Generator[Chunk, None, None]:
    """Read the file once more, in silence. A bad row ends the scan, and is reported when the rows are used."""
    with contextlib.closing(opener(Listener())) as reader, contextlib.suppress(ValueError):
        reader.open()
        reader.use(selection)
        for chunk in reader.chunks():
            listener.check_stop()
            yield chunk


def _without_empty_columns(reader: Source, opener: Opener, listener: Listener) -> list[Column]:
    """Look through a file for a value in each column that its first rows leave empty, as an asset listed late does."""
    columns = list(reader.columns)
    blank = [j for j, column in enumerate(columns) if column.blank and column.role == NUMBER]
    if not blank or reader.is_pipe:
        return columns
    is_empty = np.ones(len(blank), dtype=bool)
    with contextlib.closing(opener(Listener())) as again:
        again.open()
        again.use(Selection(blank, distinct_names([columns[j] for j in blank]), [], [], []))
        try:
            for chunk in again.chunks():
                listener.check_stop()
                if not (is_empty := is_empty & np.isnan(chunk.rows).all(axis=0)).any():
                    break
        except ValueError:  # Something that is no number, which is reported when the rows are used.
            return columns
    for j in itertools.compress(blank, is_empty):
        columns[j] = columns[j]._replace(role=EMPTY)
    return columns


def _whole(reader: Source, purpose: str, listener: Listener) -> Chunk:
    parts, size = [], 0
    for chunk in reader.chunks():
        listener.check_stop()
        parts.append(chunk)
        size += chunk.rows.nbytes + _LABEL_BYTES * len(chunk.rows) * (1 + len(reader.selection.keys))
        require_bytes(2 * size, f"holding {reader.name} {purpose}", "rearrange the file first, or read fewer columns")
    if not parts:
        raise ValueError(f"{reader.name} has no rows")
    return joined(parts)


def _oldest_first(reader: Source, listener: Listener) -> Source:
    rows = _whole(reader, "to read it oldest first", listener).take(slice(None, None, -1))
    notes = [*reader.selection.notes, "the newest row comes first, so the rows are read in reverse (see --row-order)"]
    return _Held(
        reader, reader.selection._replace(notes=notes), rows, lambda place: reader.locate(int(rows.places[place - 1]))
    )


def _wide(reader: Source, columns: list[Column], key: int, listener: Listener) -> Source:
    """Turn a long table wide. ``--columns`` and ``--exclude`` may name its columns, or the variables made of them."""
    options, known = reader.options, distinct_names(columns)
    before, after = _split_options(options, columns)
    long = select(columns, before, key)
    reader.use(long)
    rows, series = widened(_whole(reader, "to turn it wide", listener), 0, reader, options.row_order == "file")
    names = series if len(long.names) == 1 else [f"{value} {name}" for value in long.names for name in series]
    empty = np.asarray(np.isnan(rows.rows).all(axis=0))
    made = [Column(name, EMPTY if is_empty else NUMBER, True) for name, is_empty in zip(names, empty, strict=True)]
    wide = select(made, after)
    note = f"a long table, turned wide by '{known[key]}' into {counted(len(series), 'column')} for each value"
    selection = wide._replace(
        times=long.times, time_names=long.time_names, notes=[note, *reader.selection.notes, *wide.notes]
    )
    labels = rows.labels if rows.labels is not None else rows.places
    held = rows._replace(rows=rows.rows[:, wide.variables])
    return _Held(reader, selection, held, lambda place: f"{reader.name}: time {labels[place - 1]}")


def _check_pipe(reader: Source, first: Chunk) -> None:
    """Refuse what would have to be read to its end before it could be used."""
    options, selection = reader.options, reader.selection
    names = [distinct_names(reader.columns)[j] for j in selection.keys]
    if could_be_long(first) and (key := series_column([first], names, reader.name)) is not None:
        raise ValueError(
            f"{reader.name} is a long table, with a series for each '{names[key]}', and a pipe cannot be turned wide: "
            f"save it to a file first, or pass --exclude {names[key]} to read the rows as they are"
        )
    if options.row_order == "file" or first.labels is None or len(first.labels) < 3:
        return
    if direction_of([first.labels], options.date_order, reader.name) == FALLING:
        raise ValueError(
            f"{reader.name} has its newest row first, and a pipe cannot be read in reverse: save it to a file "
            "first, or pass --row-order file to use the rows as they come"
        )


def checked_pipe_chunks(reader: Source) -> Iterator[Chunk]:
    """Yield a new pipe's rows, unless the first of them show that they would need rearranging."""
    for number, chunk in enumerate(reader.chunks()):
        if number == 0:
            _check_pipe(reader, chunk)
        yield chunk


def _split_options(options: InputOptions, columns: list[Column]) -> tuple[InputOptions, InputOptions]:
    """Part the items of ``--columns`` and ``--exclude`` that name these columns from those that name later ones."""

    def items(known: bool) -> dict[str, Any]:
        return {
            key: tuple(item for item in getattr(options, key) if names_a_column(item, columns) == known)
            for key in ("columns", "exclude")
        }

    return replace(options, **items(True)), replace(options, **items(False), time_column=(), wide_by=None)


def _series_key(opener: Opener, outline: Selection, columns: list[Column], name: str, listener: Listener) -> int | None:
    """Find the text column that tells a long table's series apart."""
    with contextlib.closing(_scan(opener, outline, listener)) as scan:
        if not outline.keys or not (first := next(scan, None)) or not could_be_long(first):
            return None
        found = series_column(itertools.chain([first], scan), [distinct_names(columns)[j] for j in outline.keys], name)
    return None if found is None else outline.keys[found]


def _check_numbered_series(
    opener: Opener, outline: Selection, columns: list[Column], reader: Source, listener: Listener
) -> None:
    """Speak up if a column of whole numbers may tell series apart. A counter may as well number a second's samples."""
    names, excluded = distinct_names(columns), reader.options.exclude
    counters = [j for j, c in enumerate(columns) if c.role == COUNTER and j not in outline.times]
    suspects = sorted(outline.variables + [j for j in counters if names[j] not in excluded])
    wanted = outline._replace(variables=suspects, names=[names[j] for j in suspects], keys=())
    with contextlib.closing(_scan(opener, wanted, listener)) as scan:
        if not (first := next(scan, None)) or (found := numbering_column(first)) is None:
            return
    name = wanted.names[found]
    message = (
        f"{reader.name}: times repeat, and '{name}' may tell several series apart: pass --wide-by {name} to make each "
        f"a variable, or --exclude {name} to read the rows as they are. If it is part of the time, see --time-column"
    )
    if suspects[found] not in counters:
        raise ValueError(message)
    listener.warn(message)


def meant_source(reader: Source, opener: Opener, listener: Listener) -> Source:
    """Give an open reader's rows as they are meant: its variables only, a series to a column, and oldest first."""
    options = reader.options
    columns = reader.columns if options.released_rules else _without_empty_columns(reader, opener, listener)
    outline = select(columns, _split_options(options, columns)[0]) if not options.released_rules else None
    if outline and options.wide_by is not None:
        if reader.is_pipe or not outline.times:
            cause = "a pipe cannot be turned wide" if reader.is_pipe else "it has no time column: see --time-column"
            raise ValueError(f"--wide-by does not work on {reader.name}, as {cause}")
        return _wide(reader, columns, outline.keys[0], listener)
    if not outline or reader.is_pipe or not outline.times:
        reader.use(select(columns, options))
        return reader
    labels_only = outline._replace(variables=outline.variables[:1], names=outline.names[:1])
    if (key := _series_key(opener, labels_only, columns, reader.name, listener)) is not None:
        return _wide(reader, columns, key, listener)
    if not options.columns:
        _check_numbered_series(opener, outline, columns, reader, listener)
    reader.use(select(columns, options)._replace(keys=()))
    if options.row_order != "file":
        with contextlib.closing(_scan(opener, labels_only._replace(keys=()), listener)) as scan:
            labels = (chunk.labels for chunk in scan if chunk.labels is not None)
            if direction_of(labels, options.date_order, reader.name) == FALLING:
                return _oldest_first(reader, listener)
    return reader
