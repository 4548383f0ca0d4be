"""A run's whole input: one file or pipe, or several files in sequence."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray

from ..messages import far_wider_than_long, listed, option, option_name
from ..options.specs import InputSpec
from ..rows.batch import Batch
from ..rows.complex_rows import part_names, split_parts, undefined_for_complex
from ..rows.widening import series_title
from .opening import opener_for, stamp_of
from .reader import SAMPLE_ROWS, Listener, Source
from .schema.arranging import arranged, checked_pipe_batches
from .schema.checks import checked_batches
from .schema.columns import distinct_names
from .schema.inference import inferred_schema, updated_schema
from .schema.look_ahead import Opener
from .schema.row_order import TimeWatch
from .schema.schema import Container, Schema

# Each file's line or row numbers start at a multiple of this.
_PLACES_IN_A_FILE = 1 << 40


def _cumulative_stamps(files: Sequence[InputSpec]) -> list[str]:
    """Give each file a hash that covers it and the files before it."""
    stamps = []
    digest = hashlib.sha256()
    for options in files:
        digest.update(stamp_of(options).encode(errors="backslashreplace"))
        stamps.append(digest.hexdigest())
    return stamps


def _as_begun(schema: Schema) -> Schema:
    """Have a recalled schema's labels read by the rules of the release that began the run."""
    time_format = schema.time_format._replace(is_before_0_4=schema.container.is_before_0_4)
    return schema._replace(time_format=time_format)


def _as_text(keys: Any) -> AnyArray:
    """Give a reader's first column of keys as text, which is empty where one is missing."""
    cells = keys[:, 0]
    if cells.dtype == object:
        return np.asarray(cells)
    numbers, places = np.unique(cells, return_inverse=True)
    return np.array(["" if np.isnan(number) else series_title(number) for number in numbers.tolist()], object)[places]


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
    by
        Once it is open, the name of the column whose cells are the keys of its batches, if the options name one.
    pattern
        Another file's schema. If this input has none yet, its columns take the roles that they have there.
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
        self._file_options = [replace(options, input=path, more_inputs=()) for path in paths]
        self._listener = listener
        self._first_window = first_window
        self._resumed = resumed or {}
        self.schemas: dict[int, Schema] = {}
        self.pattern: Schema | None = None
        self.by = ""
        self._is_before_0_4 = False
        self._stamps = _cumulative_stamps(self._file_options)
        self._openers = [self._opener(number, Container()) for number in range(len(paths))]
        self._parts = {0: self._openers[0](listener)}
        self._earlier_notes: list[str] = []
        self.is_pipe = self._parts[0].is_pipe
        if len(paths) > 1:
            self.name = f"{paths[0]} to {paths[-1]}"
            if any(opener(Listener()).is_pipe for opener in self._openers):
                can_resume = "resume" in options.options()  # A run can, and `read_table` cannot.
                advice = ": a pipe can follow them with " + option("resume") if can_resume else ""
                raise ValueError("several inputs must all be files" + advice)

    def _opener(self, number: int, container: Container) -> Opener:
        return opener_for(self._file_options[number], self._first_window, self._resumed, container)

    def recall(self, schemas: Mapping[int, Schema], is_before_0_4: bool) -> None:
        """Have files read as an earlier run read them, which such a release may have begun. Call this before `open`."""
        self.schemas = {number: _as_begun(schema) for number, schema in schemas.items() if number < len(self._openers)}
        self._is_before_0_4 = is_before_0_4
        if self.is_pipe:
            return
        containers = {number: schema.container for number, schema in self.schemas.items()}
        if self._is_before_0_4:
            containers = dict.fromkeys(range(len(self._openers)), Container(is_before_0_4=True)) | containers
        for number, container in containers.items():
            self._openers[number] = self._opener(number, container)
        self._parts = {0: self._openers[0](self._listener)}

    def first_reader(self, container: Container) -> Source:
        """Give a reader of the first file that reports no warnings or notes, and is not yet open."""
        return self._opener(0, container)(Listener())

    def stamp(self, number: int) -> str:
        """Give a hash that changes whenever the rows of a file, or of those before it, may have."""
        return self._stamps[number]

    def _schema(self, number: int, reader: Source) -> Schema:
        """Infer a file's schema, or bring the one that was recalled up to date."""
        known = self.schemas.get(number)
        opener = self._openers[number]
        if known is None or known.fitted(reader.columns) is None:
            pattern = self.schemas[0] if number else self.pattern
            schema = inferred_schema(reader, opener, self._listener, pattern)
            gain = pattern.container.gain if pattern else 1
            return schema._replace(container=schema.container._replace(gain=gain, is_before_0_4=self._is_before_0_4))
        if known.stamp != self._stamps[number] and not reader.is_pipe:
            known = updated_schema(known, reader, opener, self._listener)
        found = reader.container()
        return known._replace(container=known.container._replace(layout=found.layout, sheet=found.sheet))

    def _open_part(self, number: int) -> Source:
        """Open a file by its number, and arrange its rows as its schema says."""
        if number not in self._parts:
            self._parts[number] = self._openers[number](self._listener)
        reader = self._parts[number]
        reader.open()
        schema = self._schema(number, reader)._replace(stamp=self._stamps[number])
        # There may be thousands of files, so the schemas between the first and this one go. They follow from the first.
        self.schemas = {other: self.schemas[other] for other in self.schemas if not 0 < other < number}
        self.schemas[number] = schema
        self._parts[number] = arranged(reader, schema, self._openers[number], self._listener)
        return self._parts[number]

    def open(self) -> None:
        first = self._open_part(0)
        self.selection = first.selection
        if self.options.by:
            self.by = distinct_names(first.columns)[first.selection.keys[0]]
        self.is_complex = first.is_complex
        if self.is_complex:
            self._require_complex_options()
            self.selection = first.selection._replace(names=list(part_names(first.selection.names)))
        self.description = first.description
        self.sample_rate = first.sample_rate
        if len(self._openers) > 1:
            self.description = f"{len(self._openers)} files in sequence; the first is {first.description}"
        else:
            self.total_rows = first.total_rows

    def _require_complex_options(self) -> None:
        if self.options.transform == "log-returns":
            raise undefined_for_complex(option("transform", "log-returns"))
        if self.options.missing_values:
            raise undefined_for_complex(option_name("missing_values"), "mark a missing value as NaN")

    def _column_order(self, part: Source) -> list[int]:
        """Check a later file against the first, and find where it has each of the first file's variables."""
        ours = self._parts[0].selection
        theirs = part.selection
        first_name = self._parts[0].name
        if sorted(theirs.names) != sorted(ours.names) or bool(theirs.times) != bool(ours.times):
            raise ValueError(
                f"{part.name} has the columns {listed(theirs.time_names + theirs.names)}, but {first_name} "
                f"has {listed(ours.time_names + ours.names)}: see " + option("columns")
            )
        if part.is_complex != self.is_complex:
            raise ValueError(f"one of {first_name} and {part.name} holds complex values, and the other real ones")
        our_unit = ours.time_format.unit
        their_unit = theirs.time_format.unit
        if our_unit != their_unit:
            raise ValueError(
                f"{part.name} counts its times in {their_unit or 'no unit'}, but {first_name} in "
                f"{our_unit or 'no unit'}: save them alike"
            )
        for note in set(theirs.notes) - set(ours.notes):
            self._listener.note(f"{part.name}: " + note)
        return [theirs.names.index(name) for name in ours.names]

    def can_start_at(self, bookmark: Any) -> bool:
        """Tell whether the files up to a bookmark's are untouched since it was made, and are read as they were."""
        return bookmark["stamp"] in self._stamps

    def _batches_of(self, number: int, part: Source) -> Iterator[Batch]:
        """Yield a file's rows in the first file's column order, with places that are unique across the files."""
        schema = self.schemas[number]
        order = self._column_order(part) if number else None
        is_new_pipe = self.is_pipe and not self._resumed and not self.by
        batches = checked_pipe_batches(part, schema, self._listener) if is_new_pipe else part.batches()
        for rows, labels, places, keys, *_ in checked_batches(part, batches):
            if order is not None:
                rows = np.ascontiguousarray(rows[:, order])
            if self.is_complex:
                rows = split_parts(rows)
            if schema.container.gain != 1:
                rows = rows * schema.container.gain
            yield Batch(rows, labels, places + number * _PLACES_IN_A_FILE, _as_text(keys) if self.by else None)

    def batches(self) -> Iterator[Batch]:
        watch = TimeWatch(self.selection.time_format, self._listener.warn, self.locate)
        start = self.first_bookmark or {"stamp": self._stamps[0], "within": None, "notes": [], "seconds": 0.0}
        first = self._stamps.index(start["stamp"])
        last = len(self._openers) - 1
        self._earlier_notes = start["notes"]
        seconds = start["seconds"]
        is_stamped = not self.is_pipe  # Whether the stamps would show any change in the rows so far.
        for number in range(first, last + 1):
            part = self._open_part(number) if number else self._parts[0]
            part.first_bookmark = start["within"] if number == first else None
            part.seconds_before = seconds
            is_stamped = is_stamped and part.is_self_contained
            for count, batch in enumerate(self._batches_of(number, part)):
                if part.unfinished_place and number == last:
                    self.unfinished_place = part.unfinished_place + number * _PLACES_IN_A_FILE
                self.bookmark = None
                if is_stamped and (count == 0 or part.bookmark):
                    self.bookmark = {
                        "stamp": self._stamps[number],
                        "within": part.bookmark,
                        "notes": self._earlier_notes,
                        "seconds": seconds,
                    }
                if self.options.row_order != "file" and not self.by:
                    watch.check(batch)
                yield batch
            if number < last:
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
        notes = [note + f" in {part.name}" for note in part.closing_notes()]
        return list(dict.fromkeys(self._earlier_notes + notes))

    def pipe_state(self, last_place: int) -> dict[str, Any]:
        return self._parts[max(self._parts)].pipe_state(last_place % _PLACES_IN_A_FILE)

    def close(self) -> None:
        for part in self._parts.values():
            part.close()


def transposing_hint(source: Source) -> str:
    """Advise transposing an open table with no times and far more columns than rows; "" for any other."""
    rows = source.total_rows
    columns = len(source.selection.variables)
    has_time_column = bool(source.selection.times) and not source.sample_rate
    if rows is None or has_time_column or source.options.transpose or not far_wider_than_long(rows, columns):
        return ""
    shape = f"{source.name} has {columns:,} columns and only {rows:,} rows"
    return f"{shape}: if its variables are rows, pass " + option("transpose", True)
