"""When a run writes its checkpoint."""

import contextlib
import time
from collections.abc import Callable
from typing import Any

from cumulant_workers.arrays import Floats

from .checkpoint import Checkpoint, write_checkpoint
from .feed import Feed
from .folder import CHECKPOINT, RunFolder
from .recorder import Recorder


class Checkpointer:
    """Writes a checkpoint when one is due, at a stop, after an error and at the end.

    Parameters
    ----------
    every
        The seconds between checkpoints; 0 for one after every window.

    Attributes
    ----------
    baseline_rows
        Gives the baseline's rows that are known; at first, those of the checkpoint that the run began from.
    is_final
        Whether the checkpoint on disk is to stand, whatever follows.
    """

    def __init__(self, folder: RunFolder, start: Checkpoint, feed: Feed, recorder: Recorder, every: float) -> None:
        self._folder, self._window, self._state = folder, start.window, start.state
        self.baseline_rows: Callable[[], Floats] = lambda: start.baseline
        self._feed, self._recorder, self._every = feed, recorder, every
        self._written_at, self._windows_written = time.monotonic(), start.state.windows
        self.is_final = False
        self._on_disk = self._progress(len(start.leftover)) if folder.resumed else None

    def write_if_due(self) -> None:
        """Write between two batches, if it is time."""
        if self._every == 0:
            due = self._state.windows > self._windows_written
        else:
            due = time.monotonic() - self._written_at >= self._every
        if due:
            self.write()

    def write_after_stop(self) -> None:
        """Write, unless the run was still on its way back to the checkpoint that it has."""
        if self._feed.has_caught_up:
            self.write()

    def write_after_error(self) -> None:
        """Write if anything would be lost. A file that gave no window can simply be run again."""
        if self._folder.begun or self._feed.holds_the_only_copy:
            with contextlib.suppress(OSError):  # On a full disk, the previous checkpoint stands.
                self.write()

    def write_for_good(self) -> None:
        """Write, and let this checkpoint stand: what follows may yet change, so a resumed run reads it again."""
        self.write()
        self.is_final = True

    def write(self) -> None:
        """Write, unless the checkpoint on disk says the same."""
        state, folder, leftover = self._state, self._folder, self._feed.record()
        folder.begin()
        self._recorder.save_latest()
        if not self.is_final and self._progress(len(leftover)) != self._on_disk:
            folder.sync_table()
            state.table_bytes, state.table_crc = folder.table_bytes, folder.table_crc
            write_checkpoint(folder.path / CHECKPOINT, Checkpoint(self._window, state, leftover, self.baseline_rows()))
            self._on_disk = self._progress(len(leftover))
        self._written_at, self._windows_written = time.monotonic(), state.windows

    def _progress(self, leftover_rows: int) -> tuple[Any, ...]:
        state = self._state
        return self._window.rows_seen, leftover_rows, state.windows, state.input_ended, state.pipe.get("unread")
