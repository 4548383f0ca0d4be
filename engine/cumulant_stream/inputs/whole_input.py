"""A run's whole input: one file or pipe, or several files in sequence."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..wording import far_wider_than_long, listed
from .meaning import checked_pipe_chunks, meant_source
from .opening import opener_for, stamp_of
from .options import InputOptions
from .row_order import TimeWatch
from .source import SAMPLE_ROWS, Chunk, Listener, Source

# Each file's line or row numbers start at a multiple of this.
_PLACES_IN_A_FILE = 1 << 40


class Input(Source):
    """The rows of every file, matched by name. Nothing is read from a pipe before `open`.

    Parameters
    ----------
    first_window, resumed
        As for `TextSource`.
    """

    def __init__(
        self,
        options: InputOptions,
        listener: Listener,
        first_window: int = SAMPLE_ROWS,
        resumed: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(options)
        paths = (options.input, *options.more_inputs)
        each = [replace(options, input=path, more_inputs=()) for path in paths]
        self._stamps, stamp = list[str](), hashlib.sha256()  # Each covers its file and those before it.
        for own in each:
            stamp.update(stamp_of(own).encode(errors="backslashreplace"))
            self._stamps.append(stamp.hexdigest())
        self._openers = [opener_for(own, first_window, resumed or {}) for own in each]
        self._listener, self._parts = listener, {0: self._openers[0](listener)}
        self._earlier_notes: list[str] = []
        self._is_new_pipe, self.is_pipe = self._parts[0].is_pipe and not resumed, self._parts[0].is_pipe
        if len(paths) > 1:
            self.name = f"{paths[0]} to {paths[-1]}"
            if any(opener(Listener()).is_pipe for opener in self._openers):
                raise ValueError("several inputs must all be files: a pipe can follow them with --resume")

    def _open_part(self, number: int) -> Source:
        if number not in self._parts:
            self._parts[number] = self._openers[number](self._listener)
        self._parts[number].open()
        self._parts[number] = meant_source(self._parts[number], self._openers[number], self._listener)
        return self._parts[number]

    def open(self) -> None:
        first = self._open_part(0)
        self.selection, self.description = first.selection, first.description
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
        for note in set(theirs.notes) - set(ours.notes):
            self._listener.note(f"{part.name}: {note}")
        return [theirs.names.index(name) for name in ours.names]

    def can_start_at(self, bookmark: Any) -> bool:
        """Tell whether the files up to a bookmark's are untouched since it was made, and are read as they were."""
        return bookmark["stamp"] in self._stamps

    def chunks(self) -> Iterator[Chunk]:
        watch = TimeWatch(self.options.date_order, self._listener.warn, self.locate)
        start, is_stamped = self.first_bookmark, not self.is_pipe
        first, self._earlier_notes = (self._stamps.index(start["stamp"]), start["notes"]) if start else (0, [])
        for number in range(first, len(self._openers)):
            part, offset = self._open_part(number) if number else self._parts[0], number * _PLACES_IN_A_FILE
            order = self._column_order(part) if number else None
            part.first_bookmark, start = start and start["within"], None
            is_first, is_stamped = True, is_stamped and part.is_self_contained
            is_checked = self._is_new_pipe and not self.options.released_rules
            for rows, labels, places, _ in checked_pipe_chunks(part) if is_checked else part.chunks():
                if part.unfinished_place and number == len(self._openers) - 1:
                    self.unfinished_place = part.unfinished_place + offset
                bookmark = {"stamp": self._stamps[number], "within": part.bookmark, "notes": self._earlier_notes}
                self.bookmark, is_first = bookmark if is_stamped and (is_first or part.bookmark) else None, False
                chunk = Chunk(rows if order is None else np.ascontiguousarray(rows[:, order]), labels, places + offset)
                if self.options.row_order != "file":
                    watch.check(chunk)
                yield chunk
            if number < len(self._openers) - 1:
                self._earlier_notes = self.closing_notes()
                part.close()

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
    if rows is None or source.selection.times or source.options.transpose or not far_wider_than_long(rows, columns):
        return ""
    return f"{source.name} has {columns:,} columns and only {rows:,} rows: if its variables are rows, pass --transpose"
