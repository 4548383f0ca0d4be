"""A run's input, from where its checkpoint left off.

A file is read again from its start, and the rows already used are checked and skipped. A pipe cannot
be, so the checkpoint holds whatever was taken from it and not yet used.
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from cumulant_workers.arrays import Floats

from ..inputs.cleaning import Cleaner
from ..inputs.source import Source, numbered
from ..streaming.rolling import Stepper
from .checkpoint import Fingerprint, RunState


class Feed:
    """Passes clean rows to the stepper, and keeps `state` in step with them."""

    def __init__(self, source: Source, stepper: Stepper, state: RunState, leftover: Floats) -> None:
        self._source, self._stepper, self._state = source, stepper, state
        self._cleaner = Cleaner(source, stepper.window.order)
        self._chunks = self._cleaner.chunks()
        self._unused = numbered(leftover[:0], None, 0)
        self._ended = False
        if source.is_pipe:
            if not state.pipe_may_follow:
                raise ValueError(f"the run stopped part of the way through {state.input}: resume it from that file")
            self._cleaner.previous = None if state.previous is None else np.array(state.previous)
            self._cleaner.dropped = state.dropped
            self._unused = numbered(leftover, np.array(state.leftover_labels, object) if state.timed else None, 0)
        self._held_labels: list[str] = []

    def skip_used_rows(self, check_stop: Callable[[], None]) -> None:
        """In a file, pass over the rows that the window has seen, and refuse if they have changed."""
        remaining, found = 0 if self._source.is_pipe else self._stepper.window.rows_seen, Fingerprint()
        if not remaining:
            return
        for chunk in self._chunks:
            check_stop()
            found, self._unused = (found.extended(chunk.take(slice(remaining))), chunk.take(slice(remaining, None)))
            if (remaining := remaining - len(chunk.rows)) <= 0:
                break
        if remaining > 0 or list(found) != self._state.fingerprint:
            how = "it is shorter now" if remaining > 0 else "their fingerprint differs"
            raise ValueError(
                f"the first {self._stepper.window.rows_seen:,} rows of {self._source.name} have changed since the "
                f"checkpoint was written ({how}): restore the input, or start again with --overwrite"
            )

    def batches(self) -> Iterator[None]:
        """Yield each time the window has taken a batch."""
        state, fingerprint = self._state, Fingerprint(*self._state.fingerprint)
        for chunk in itertools.chain([self._unused], self._chunks):
            self._unused, done = chunk, 0
            for used in self._stepper.feed(chunk.rows) if len(chunk.rows) else ():
                fingerprint, done = fingerprint.extended(chunk.take(slice(done, used))), used
                state.fingerprint = list(fingerprint)
                state.label = None if chunk.labels is None else str(chunk.labels[used - 1])
                self._unused, self._held_labels = chunk.take(slice(used, None)), []
                yield
            if len((held := self._unused).rows):
                fingerprint = fingerprint.extended(held)
                self._held_labels += [] if held.labels is None else map(str, held.labels)
            self._unused = chunk.take(slice(0))
        self._ended = True

    @property
    def dropped(self) -> int:
        """The number of rows dropped for missing values."""
        return self._cleaner.dropped

    @property
    def has_read(self) -> bool:
        """Whether this run has taken any row from its input."""
        return self._cleaner.last_place > 0

    def record(self) -> Floats:
        """Bring `state` up to date for a checkpoint, and return the leftover rows that it should hold."""
        state, cleaner, unused = self._state, self._cleaner, self._unused
        state.input, state.input_ended = self._source.name, self._ended
        state.pipe_may_follow = self._ended or self._source.is_pipe
        state.dropped, state.pipe = cleaner.dropped, self._source.pipe_state(cleaner.last_place)
        state.previous = None if cleaner.previous is None else cleaner.previous.tolist()
        parts = [rows for rows in (self._stepper.held_rows, unused.rows) if len(rows) and state.pipe_may_follow]
        labels = self._held_labels + ([] if unused.labels is None else list(map(str, unused.labels)))
        state.leftover_labels = labels if parts else []
        return np.concatenate(parts) if parts else np.empty((0, self._stepper.window.dim or 0))
