"""A run's whole input: one file or pipe, or several files in sequence."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..messages import far_wider_than_long, listed
from ..options import InputSpec
from .batch import Batch
from .opening import opener_for, stamp_of
from .reader import SAMPLE_ROWS, Listener, Source
from .schema.arranging import arranged, checked_pipe_chunks
from .schema.checks import checked_chunks
from .schema.inference import inferred_schema, updated_schema
from .schema.look_ahead import Opener
from .schema.row_order import TimeWatch
from .schema.schema import Container, Schema

# Each file's line or row numbers start at a multiple of this.
_PLACES_IN_A_FILE = 1 << 40


class Input(Source):
    """The rows of every file, matched by name. Nothing is read from a pipe before `open`.

    Parameters
    ----------
    first_window, resumed
        As for `TextSource`.

    Attributes
    ----------
    schemas
        How the first file is read, and the latest that was opened, by their numbers from 0.
    pattern
        The schema of a file whose columns' roles this input's are to share, where no schema is known for it.
    """

    def __init__(
        self,
        options: InputSpec,
        listener: Listener,
        first_window: int = SAMPLE_ROWS,
        resumed: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(options)
        paths = (options.input, *options.more_inputs)
        self._each = [replace(options, input=path, more_inputs=()) for path in paths]
        self._listener = listener
        self._first_window = first_window
        self._resumed = resumed or {}
        self.schemas: dict[int, Schema] = {}
        self.pattern: Schema | None = None
        self._stamps: list[str] = []  # Each covers its file and those before it.
        stamp = hashlib.sha256()
        for own in self._each:
            stamp.update(stamp_of(own).encode(errors="backslashreplace"))
            self._stamps.append(stamp.hexdigest())
        self._openers = [self._opener(number, Container()) for number in range(len(paths))]
        self._parts = {0: self._openers[0](listener)}
        self._earlier_notes: list[str] = []
        self.is_pipe = self._parts[0].is_pipe
        if len(paths) > 1:
            self.name = f"{paths[0]} to {paths[-1]}"
            if any(opener(Listener()).is_pipe for opener in self._openers):
                raise ValueError("several inputs must all be files: a pipe can follow them with --resume")

    def _opener(self, number: int, container: Container) -> Opener:
        return opener_for(self._each[number], self._first_window, self._resumed, container)

    def recall(self, schemas: Mapping[int, Schema]) -> None:
        """Have files read as an earlier run read them. Call this before `open`."""
        self.schemas = {number: schema for number, schema in schemas.items() if number < len(self._openers)}
        if not self.is_pipe:
            for number, schema in self.schemas.items():
                self._openers[number] = self._opener(number, schema.container)
            self._parts = {0: self._openers[0](self._listener)}

    def first_reader(self, container: Container) -> Source:
        """Give a reader of the first file that says nothing, and is not yet open."""
        return self._opener(0, container)(Listener())

    def stamp(self, number: int) -> str:
        """Give what changes whenever the rows of a file, or of those before it, may have."""
        return self._stamps[number]

    def _schema(self, number: int, reader: Source) -> Schema:
        known, opener = self.schemas.get(number), self._openers[number]
        if known is None or known.fitted(reader.columns) is None:
            pattern = self.schemas[0] if number else self.pattern
            schema = inferred_schema(reader, opener, self._listener, pattern)
            gain = pattern.container.gain if pattern else 1
            return schema._replace(container=schema.container._replace(gain=gain))
        if known.stamp != self._stamps[number] and not reader.is_pipe:
            known = updated_schema(known, reader, opener, self._listener)
        found = reader.container()
        return known._replace(container=known.container._replace(layout=found.layout, sheet=found.sheet))

    def _open_part(self, number: int) -> Source:
        if number not in self._parts:
            self._parts[number] = self._openers[number](self._listener)
        reader = self._parts[number]
        reader.open()
        schema = self._schema(number, reader)._replace(stamp=self._stamps[number])
        # That of a file in between is not kept, as there may be thousands. It follows from the first.
        self.schemas = {other: self.schemas[other] for other in self.schemas if not 0 < other < number}
        self.schemas[number] = schema
        self._parts[number] = arranged(reader, schema, self._listener)
        return self._parts[number]

    def open(self) -> None:
        first = self._open_part(0)
        self.selection = first.selection
        self.description = first.description
        self.sample_rate = first.sample_rate
        if len(self._openers) > 1:
            self.description = f"{len(self._openers)} files in sequence; the first is {first.description}"
        else:
            self.total_rows = first.total_rows

    def _column_order(self, part: Source) -> list[int]:
        ours, theirs = self.selection, part.selection
        if sorted(theirs.names) != sorted(ours.names) or bool(theirs.times) != bool(ours.times):
            raise ValueError(
                f"{part.name} has the columns {listed(theirs.time_names + theirs.names)}, but {self._parts[0].name} "
                f"has {listed(ours.time_names + ours.names)}: see --columns"
            )
        units = ours.time_format.unit, theirs.time_format.unit
        if units[0] != units[1]:
            raise ValueError(
                f"{part.name} counts its times in {units[1] or 'no unit'}, but {self._parts[0].name} in "
                f"{units[0] or 'no unit'}: save them alike"
            )
        for note in set(theirs.notes) - set(ours.notes):
            self._listener.note(f"{part.name}: {note}")
        return [theirs.names.index(name) for name in ours.names]

    def can_start_at(self, bookmark: Any) -> bool:
        """Tell whether the files up to a bookmark's are untouched since it was made, and are read as they were."""
        return bookmark["stamp"] in self._stamps

    def _chunks_of(self, number: int, part: Source) -> Iterator[Batch]:
        """Yield a file's rows in the first file's terms."""
        schema = self.schemas[number]
        order = self._column_order(part) if number else None
        is_new_pipe = self.is_pipe and not self._resumed
        chunks = checked_pipe_chunks(part, schema, self._listener) if is_new_pipe else part.chunks()
        for rows, labels, places, _, _ in checked_chunks(part, chunks):
            if order is not None:
                rows = np.ascontiguousarray(rows[:, order])
            if schema.container.gain != 1:
                rows = rows * schema.container.gain
            yield Batch(rows, labels, places + number * _PLACES_IN_A_FILE)

    def chunks(self) -> Iterator[Batch]:
        watch = TimeWatch(self.selection.time_format, self._listener.warn, self.locate)
        start = self.first_bookmark or {"stamp": self._stamps[0], "within": None, "notes": [], "seconds": 0.0}
        first = self._stamps.index(start["stamp"])
        self._earlier_notes = start["notes"]
        seconds = start["seconds"]
        is_stamped = not self.is_pipe
        for number in range(first, len(self._openers)):
            part = self._open_part(number) if number else self._parts[0]
            part.first_bookmark = start["within"] if number == first else None
            part.seconds_before = seconds
            is_stamped = is_stamped and part.is_self_contained
            for count, chunk in enumerate(self._chunks_of(number, part)):
                if part.unfinished_place and number == len(self._openers) - 1:
                    self.unfinished_place = part.unfinished_place + number * _PLACES_IN_A_FILE
                self.bookmark = None
                if is_stamped and (count == 0 or part.bookmark):
                    place = {"stamp": self._stamps[number], "within": part.bookmark}
                    self.bookmark = place | {"notes": self._earlier_notes, "seconds": seconds}
                if self.options.row_order != "file":
                    watch.check(chunk)
                yield chunk
            if number < len(self._openers) - 1:
                self._earlier_notes = self.closing_notes()
                seconds += part.seconds
                part.close()

    def expected_rows(self, rows_read: int) -> float:
        return self._parts[0].expected_rows(rows_read) if len(self._openers) == 1 else rows_read

    def locate(self, place: int) -> str:
        return self._parts[place // _PLACES_IN_A_FILE].locate(place % _PLACES_IN_A_FILE)

    def closing_notes(self) -> list[str]:
        if len(self._openers) == 1:
            return self._parts[0].closing_notes()
        part = self._parts[max(self._parts)]
        notes = [f"{note} in {part.name}" for note in part.closing_notes()]
        return list(dict.fromkeys(self._earlier_notes + notes))

    def pipe_state(self, last_place: int) -> dict[str, Any]:
        return self._parts[max(self._parts)].pipe_state(last_place % _PLACES_IN_A_FILE)

    def close(self) -> None:
        for part in self._parts.values():
            part.close()


def transposing_hint(source: Source) -> str:
    """Advise on an open table with no times and far more columns than rows; nothing for any other."""
    rows, columns = source.total_rows, len(source.selection.names)
    if (
        rows is None
        or (source.selection.times and not source.sample_rate)
        or source.options.transpose
        or not far_wider_than_long(rows, columns)
    ):
        return ""
    return f"{source.name} has {columns:,} columns and only {rows:,} rows: if its variables are rows, pass --transpose"
