"""A run's input, from where its checkpoint left off.

A file is read again from the checkpoint's bookmark if it is untouched, and otherwise from its start. The rows
already used are checked and skipped. A pipe cannot be read again, so the checkpoint holds whatever was taken from it
and not yet used.
"""

import itertools
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cumulant_workers.arrays import Floats

from ..io.batch import Batch, gathered, joined, numbered
from ..io.cleaning import Cleaner
from ..io.input import Input
from ..windows.window import Window
from .checkpoint import Fingerprint, RunState


class Feed:
    """Hands out clean rows, and keeps `state` in step with those that have entered the window.

    Attributes
    ----------
    rows_offered : int
        The stream's rows so far, whether or not the window has taken them yet.
    """

    def __init__(self, source: Input, window: Window, state: RunState, leftover: Floats) -> None:
        self._source, self._window, self._state = source, window, state
        self.cleaner = Cleaner(source, window.spec.order)
        self._bookmarks: deque[tuple[int, Any]] = deque()  # Of chunks that were read, each with its first row.
        if not (state.bookmark and not source.is_pipe and source.can_start_at(state.bookmark["input"]["source"])):
            state.bookmark = None
        self._chunks = self._read()
        self._pending: deque[Batch] = deque()  # Read, but not yet in the window's fingerprint.
        self._fingerprinted = self.rows_offered = window.rows_seen
        self._rows_to_skip = 0 if source.is_pipe else window.rows_seen
        self._ended = False
        if source.is_pipe:
            if not state.pipe_may_follow:
                raise ValueError(f"the run stopped part of the way through {state.input}: resume it from that file")
            self.cleaner.previous = None if state.previous is None else np.array(state.previous)
            self.cleaner.dropped = state.dropped
            self._keep(numbered(leftover, np.array(state.leftover_labels, object) if state.timed else None, 0))

    @property
    def has_caught_up(self) -> bool:
        """Whether the input stands where the window does, so that a checkpoint would describe both."""
        return self._rows_to_skip == 0

    @property
    def holds_the_only_copy(self) -> bool:
        """Whether rows have been taken that cannot be read again."""
        return self._source.is_pipe and self.cleaner.last_place > 0

    def _read(self) -> Iterator[Batch]:
        row = 0
        if start := self._state.bookmark:
            self.cleaner.start_at(start["input"])
            row = start["row"]
        for chunk in self.cleaner.chunks():
            if self.cleaner.bookmark:
                self._bookmarks.append((row, self.cleaner.bookmark))
            row += len(chunk.rows)
            yield chunk

    def _fingerprint(self, chunk: Batch, first_row: int, before: Fingerprint) -> Fingerprint:
        """Take in rows that the window has seen, and move the checkpoint's bookmark to the last among them."""
        while self._bookmarks and self._bookmarks[0][0] < first_row + len(chunk.rows):
            row, place = self._bookmarks.popleft()
            before, chunk = (
                before.extended(chunk.take(slice(row - first_row))),
                chunk.take(slice(row - first_row, None)),
            )
            self._state.bookmark, first_row = {"row": row, "fingerprint": list(before), "input": place}, row
        return before.extended(chunk)

    def _keep(self, chunk: Batch) -> None:
        if len(chunk.rows):
            self._pending.append(chunk)

    def catch_up(self, check_stop: Callable[[], None]) -> None:
        """In a file, pass over the rows that the window has seen, and refuse if they have changed."""
        if not self._rows_to_skip:
            return
        start = self._state.bookmark or {"row": 0, "fingerprint": ()}
        remaining, found = self._rows_to_skip - start["row"], Fingerprint(*start["fingerprint"])
        for chunk in self._chunks:
            check_stop()
            found = self._fingerprint(chunk.take(slice(remaining)), self._rows_to_skip - remaining, found)
            if remaining < len(chunk.rows):
                self._chunks = itertools.chain([chunk.take(slice(remaining, None))], self._chunks)
            if (remaining := remaining - len(chunk.rows)) <= 0:
                break
        if remaining > 0 or list(found) != self._state.fingerprint:
            how = "it is shorter now" if remaining > 0 else "their fingerprint differs"
            raise ValueError(
                f"the first {self._rows_to_skip:,} rows of {self._source.name} have changed since the "
                f"checkpoint was written ({how}): restore the input, or start again with --overwrite"
            )
        self._rows_to_skip = 0

    def chunks(self, least_rows: int, before_unfinished_row: Callable[[], None]) -> Iterator[Batch]:
        """Yield the rows that the window has not seen.

        A file's chunks are joined up to `least_rows`. A pipe's are not, as that could keep a window waiting.
        `before_unfinished_row` is called while a file's last row, which has no line end, is still a leftover.
        """
        for chunk in list(self._pending):
            yield self._offer(chunk)
        for chunk in self._chunks if self._source.is_pipe else gathered(self._chunks, least_rows):
            is_unfinished = not self._source.is_pipe and chunk.places[-1] == self._source.unfinished_place
            self._keep(chunk)
            if is_unfinished:
                if len(chunk.rows) > 1:
                    yield self._offer(chunk.take(slice(-1)))
                self._ended, chunk = True, chunk.take(slice(-1, None))
                before_unfinished_row()
            yield self._offer(chunk)
            self._fingerprint_entered_rows()
        self._ended = True

    def drop_row(self, number: int) -> None:
        """Forget a row that the window cannot take, so that a resumed pipe goes on after it."""
        self._fingerprint_entered_rows()
        pending = joined(list(self._pending))
        self._pending = deque([pending.take(np.arange(len(pending.rows)) != number - self._fingerprinted)])

    def _offer(self, chunk: Batch) -> Batch:
        self.rows_offered += len(chunk.rows)
        return chunk

    def _fingerprint_entered_rows(self) -> None:
        state = self._state
        while count := self._window.rows_seen - self._fingerprinted:
            chunk = self._pending.popleft()
            entered = chunk.take(slice(count))
            if count < len(chunk.rows):
                self._pending.appendleft(chunk.take(slice(count, None)))
            state.fingerprint = list(self._fingerprint(entered, self._fingerprinted, Fingerprint(*state.fingerprint)))
            state.label = None if entered.labels is None else str(entered.labels[-1])
            self._fingerprinted += len(entered.rows)

    def record(self) -> Floats:
        """Bring `state` up to date for a checkpoint, and return the leftover rows that it should hold."""
        self._fingerprint_entered_rows()
        state, cleaner = self._state, self.cleaner
        state.input, state.input_ended = self._source.name, self._ended
        if self._source.schemas and not state.begun_by:
            state.schemas = {str(number): schema.record() for number, schema in self._source.schemas.items()}
        state.pipe_may_follow = self._ended or self._source.is_pipe
        state.dropped, state.pipe = cleaner.dropped, self._source.pipe_state(cleaner.last_place)
        state.previous = None if cleaner.previous is None else cleaner.previous.tolist()
        leftover = list(self._pending) if state.pipe_may_follow else []
        state.leftover_labels = [str(label) for chunk in leftover if chunk.labels is not None for label in chunk.labels]
        if not leftover:
            return np.empty((0, self._window.variables.dim or 0))
        return np.concatenate([chunk.rows for chunk in leftover])
