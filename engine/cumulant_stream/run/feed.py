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

from ..io.group_cleaning import cleaner_for
from ..io.input import Input
from ..rows.batch import Batch, counted_ahead, gathered, joined, numbered
from ..rows.times.parsing import labels_as_text, readings_of
from ..rows.times.times import COMPACT_DATES, DATES, DAYS_OF_YEAR
from .checkpoint import Fingerprint, RunState, Windows

_DATED = (DATES, COMPACT_DATES, DAYS_OF_YEAR)
# So many labels are read with the checkpoint's, to rule out other orders of day and month.
_TELLING_ROWS = 300


class ReplayError(ValueError):
    """A resumed pipe that begins again where the run's stream did. None of its rows has been used."""


class Feed:
    """Hands out clean rows, and keeps `state` in step with those that have entered the window.

    Attributes
    ----------
    rows_offered : int
        The stream's rows so far, whether or not the window has taken them yet.
    """

    def __init__(
        self, source: Input, window: Windows, state: RunState, leftover: Floats, warn: Callable[[str], None]
    ) -> None:
        self._source = source
        self._warn = warn
        self._window = window
        self._state = state
        self.cleaner = cleaner_for(source, window.spec.order)
        # Places in the input from which reading can start again, each with the number of its first row.
        self._bookmarks: deque[tuple[int, Any]] = deque()
        can_seek = state.bookmark and not source.is_pipe and source.can_start_at(state.bookmark["input"]["source"])
        if not can_seek:
            state.bookmark = None
        self._batches = self._read()
        self._pending: deque[Batch] = deque()  # Read, but not yet in the window's fingerprint.
        self._fingerprinted = window.rows_seen
        self.rows_offered = window.rows_seen
        self._rows_to_skip = 0 if source.is_pipe else window.rows_seen
        self._ended = False
        if source.is_pipe:
            self._resume_pipe(leftover)

    def _resume_pipe(self, leftover: Floats) -> None:
        """Restore from the checkpoint what cannot be read from a pipe again."""
        state = self._state
        if not state.pipe_may_follow:
            raise ValueError(f"the run stopped part of the way through {state.input}: resume it from that file")
        self.cleaner.previous = None if state.previous is None else np.array(state.previous)
        self.cleaner.dropped = state.dropped
        if state.cleaning or self._window.rows_seen or len(leftover):
            self.cleaner.restore(state.cleaning)
        labels = np.array(state.leftover_labels, object) if state.timed else None
        keys = np.array(state.leftover_keys, object) if state.leftover_keys else None
        self._keep(numbered(leftover, labels, 0)._replace(keys=keys))

    @property
    def has_caught_up(self) -> bool:
        """Whether the input stands where the window does, so that a checkpoint would describe both."""
        return self._rows_to_skip == 0

    @property
    def holds_the_only_copy(self) -> bool:
        """Whether rows have been taken that cannot be read again."""
        return self._source.is_pipe and self.cleaner.last_place > 0

    def _read(self) -> Iterator[Batch]:
        """Yield clean batches from the checkpoint's bookmark on, and collect the bookmarks that pass."""
        row = 0
        start = self._state.bookmark
        if start:
            self.cleaner.start_at(start["input"])
            row = start["row"]
        for number, batch in enumerate(self.cleaner.batches(self._check_time_goes_on)):
            if number == 0 and batch.labels is not None:
                self._meet_first_rows(batch)
            if self.cleaner.bookmark:
                self._bookmarks.append((row, self.cleaner.bookmark))
            row += len(batch.rows)
            yield batch

    def _meet_first_rows(self, batch: Batch) -> None:
        """Note where the stream begins."""
        blank_start = self.cleaner.blank_start
        if blank_start is not None:
            self._window.timeline.begin_at(np.array([blank_start], object))
        if self._last_label is None:
            self._state.first_label = str(batch.labels[0])

    @property
    def _last_label(self) -> str | None:
        """That of the last row that the checkpoint holds."""
        state = self._state
        return state.leftover_labels[-1] if state.leftover_labels else state.label

    def _check_time_goes_on(self, batch: Batch) -> None:
        """Warn unless a resumed pipe's first time is after the last one seen, and refuse it if it is a replay."""
        last_label = self._last_label
        is_timed_pipe = self._source.is_pipe and self._source.options.row_order != "file" and batch.labels is not None
        if last_label is None or not is_timed_pipe or not len(batch.rows) or self._source.by:
            return
        time_format = self._source.selection.time_format
        first_label = self._state.first_label
        labels = np.array([first_label or last_label, last_label, *batch.labels[:_TELLING_ROWS]], object)
        readings = readings_of(labels, time_format).values()
        if not readings or any(times.steps()[1] > 0 for times in readings):
            return
        before, after = labels_as_text(labels[1:3], time_format)
        where = self._source.locate(int(batch.places[0]))
        advice = "A resumed pipe must bring only the rows that the run has not had"
        if any(times.steps()[1] == 0 for times in readings):
            self._warn(f"{where} has the time of the last row, {after}. If it is that row, it counts twice. {advice}")
            return
        if not all(times.steps()[1] < 0 for times in readings):  # The row has no time.
            return
        finding = f"{where}: time goes back, from {before} to {after}"
        # A clock that counts from zero may start again with its machine, but a date may not.
        cannot_restart = self._window.spec.needs_times or all(times.format.kind in _DATED for times in readings)
        is_at_start = first_label is not None and all(times.values[2] <= times.values[0] for times in readings)
        if is_at_start and cannot_restart:
            raise ReplayError(
                f"{finding}, where the stream began, so its rows would count twice. {advice}; or resume on a file, "
                "whose used rows are passed over. The checkpoint is as it was"
            )
        if not self._window.spec.needs_times:  # Otherwise the window refuses the row.
            self._warn(f"{finding}. The rows are used in this order, so any that are sent again count twice. {advice}")

    def _fingerprint(self, batch: Batch, first_row: int, fingerprint: Fingerprint) -> Fingerprint:
        """Extend a fingerprint by rows that the window has seen, and move the bookmark to the last one among them."""
        while self._bookmarks and self._bookmarks[0][0] < first_row + len(batch.rows):
            row, place = self._bookmarks.popleft()
            rows_before = row - first_row
            fingerprint = fingerprint.extended(batch.take(slice(rows_before)))
            self._state.bookmark = {"row": row, "fingerprint": list(fingerprint), "input": place}
            batch = batch.take(slice(rows_before, None))
            first_row = row
        return fingerprint.extended(batch)

    def first_labels(self) -> Any:
        """Look at the labels of a file's first rows, which stay to be read. A pipe is not waited for."""
        first = None if self._source.is_pipe else next(self._batches, None)
        if first is None:
            return None
        self._batches = itertools.chain([first], self._batches)
        return first.labels

    def count_if_few(self) -> int:
        """Count a file's rows if they may be a small job's, or else give 0. They stay to be read."""
        if self._source.is_pipe:
            return 0
        count, self._batches = counted_ahead(self._batches)
        return count

    def _keep(self, batch: Batch) -> None:
        if len(batch.rows):
            self._pending.append(batch)

    def catch_up(self, check_stop: Callable[[], None]) -> None:
        """In a file, pass over the rows that the window has seen, and refuse if they have changed."""
        if not self._rows_to_skip:
            return
        start = self._state.bookmark or {"row": 0, "fingerprint": ()}
        remaining = self._rows_to_skip - start["row"]
        found = Fingerprint(*start["fingerprint"])
        for batch in self._batches:
            check_stop()
            found = self._fingerprint(batch.take(slice(remaining)), self._rows_to_skip - remaining, found)
            if remaining < len(batch.rows):
                self._batches = itertools.chain([batch.take(slice(remaining, None))], self._batches)
            remaining -= len(batch.rows)
            if remaining <= 0:
                break
        if remaining > 0 or found != Fingerprint(*self._state.fingerprint):
            how = "it is shorter now" if remaining > 0 else "their fingerprint differs"
            raise ValueError(
                f"the first {self._rows_to_skip:,} rows of {self._source.name} have changed since the "
                f"checkpoint was written ({how}): restore the input, or start again with --overwrite"
            )
        self._rows_to_skip = 0

    def batches(self, least_rows: int, before_unfinished_row: Callable[[], None]) -> Iterator[Batch]:
        """Yield the rows that the window has not seen.

        A file's batches are joined up to `least_rows`. A pipe's are not, as that could keep a window waiting.
        `before_unfinished_row` is called while a file's last row, which has no line end, is still a leftover.
        """
        for batch in list(self._pending):
            yield self._offer(batch)
        batches = self._batches if self._source.is_pipe else gathered(self._batches, least_rows)
        for batch in batches:
            is_unfinished = not self._source.is_pipe and batch.places[-1] == self._source.unfinished_place
            self._keep(batch)
            if is_unfinished:
                if len(batch.rows) > 1:
                    yield self._offer(batch.take(slice(-1)))
                self._ended = True
                batch = batch.take(slice(-1, None))
                before_unfinished_row()
            yield self._offer(batch)
            self._fingerprint_entered_rows()
        self._ended = True

    def drop_row(self, number: int) -> None:
        """Forget a row that the window cannot take, so that a resumed pipe goes on after it."""
        self._fingerprint_entered_rows()
        pending = joined(list(self._pending))
        stays = np.arange(len(pending.rows)) != number - self._fingerprinted
        self._pending = deque([pending.take(stays)])

    def _offer(self, batch: Batch) -> Batch:
        self.rows_offered += len(batch.rows)
        return batch

    def _fingerprint_entered_rows(self) -> None:
        """Move the pending rows that have entered the window into the checkpoint's fingerprint."""
        state = self._state
        while self._fingerprinted != self._window.rows_seen:
            count = self._window.rows_seen - self._fingerprinted
            batch = self._pending.popleft()
            entered = batch.take(slice(count))
            if count < len(batch.rows):
                self._pending.appendleft(batch.take(slice(count, None)))
            fingerprint = self._fingerprint(entered, self._fingerprinted, Fingerprint(*state.fingerprint))
            state.fingerprint = list(fingerprint)
            state.label = None if entered.labels is None else str(entered.labels[-1])
            self._fingerprinted += len(entered.rows)

    def record(self) -> Floats:
        """Bring `state` up to date for a checkpoint, and return the leftover rows that it should hold."""
        self._fingerprint_entered_rows()
        state = self._state
        cleaner = self.cleaner
        state.input = self._source.name
        state.input_ended = self._ended
        if self._source.schemas and not state.begun_by:
            state.schemas = {str(number): schema.record() for number, schema in self._source.schemas.items()}
        state.pipe_may_follow = self._ended or self._source.is_pipe
        state.dropped = cleaner.dropped
        state.cleaning = cleaner.record()
        state.pipe = self._source.pipe_state(cleaner.last_place)
        state.previous = None if cleaner.previous is None else cleaner.previous.tolist()
        leftover = list(self._pending) if state.pipe_may_follow else []
        state.leftover_labels = [str(label) for batch in leftover if batch.labels is not None for label in batch.labels]
        state.leftover_keys = [key for batch in leftover if batch.keys is not None for key in batch.keys]
        if not leftover:
            return np.empty((0, self._window.variables.dim or 0))
        return np.concatenate([batch.rows for batch in leftover])
