"""Writing a run's results: the table at once, and tensor files when they are due."""

import contextlib
import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from cumulant_workers.arrays import Floats

from ..io.times.times import TimeFormat
from ..options import RunSpec
from ..tensors.series import parts_of
from ..tensors.tensor_file import write_series
from ..windows.engines.costs import packing_seconds
from ..windows.engines.engine import PACKED
from ..windows.tabulator import Sink, TablePart
from ..windows.window import Window
from .checkpoint import Checkpoint, RunState, write_checkpoint
from .console import Console
from .feed import Feed
from .folder import CHECKPOINT, LATEST, RunFolder, csv_lines

# cumulants.h5 follows the run this closely, unless writing it would take over 0.5% of the time.
_LATEST_SECONDS, _LATEST_SHARE = 1.0, 0.005
_UNNOTICED_SECONDS = 0.1


class Recorder(Sink):
    """Puts windows into the folder, and counts them in `state`. `time_format` is that of their labels."""

    time_format = TimeFormat()

    def __init__(self, folder: RunFolder, window: Window, state: RunState, spec: RunSpec, console: Console) -> None:
        self._folder, self._window, self._state, self._keep_every = folder, window, state, spec.keep_every
        self._spec, self._console, self._windows_before = spec, console, state.windows
        self._unsaved: TablePart | None = None
        self._latest_due, self._has_saved = time.monotonic(), False

    def note(self, text: str) -> None:
        self._console.say("Note: " + text)

    def caution(self, text: str) -> None:
        self._console.warn(text)

    def longest_part(self) -> int:
        """End a part at the next window whose tensors are kept, or after which the run stops or checkpoints."""
        spec, done = self._spec, self._state.windows
        limits = [1 if spec.checkpoint_every == 0 else sys.maxsize]
        if spec.keep_every:
            limits.append(spec.keep_every - done % spec.keep_every)
        if spec.max_windows:
            limits.append(spec.max_windows - (done - self._windows_before))
        return min(limits)

    def write(self, part: TablePart) -> None:
        """Append a part to the table, whole or not at all."""
        folder, state, last_number = self._folder, self._state, int(part.places.numbers[-1])
        lines = csv_lines(part, self.time_format, with_header=folder.table_bytes == 0)
        folder.begin()
        if self._keep_every and last_number % self._keep_every == 0:
            self._save_tensors(part, folder.kept_path(last_number))
        folder.append(lines)
        state.windows, self._unsaved = last_number, part
        state.alarms += int(np.sum(part.columns.get("alarm", 0)))
        state.changes += sum(map(bool, part.columns.get("changed", ())))

    def save_latest(self) -> None:
        """Bring ``cumulants.h5`` up to the table."""
        if self._unsaved is not None:
            began = time.monotonic()
            self._save_tensors(self._unsaved, self._folder.path / LATEST)
            self._unsaved, self._has_saved = None, True
            self._latest_due = began + max(_LATEST_SECONDS, (time.monotonic() - began) / _LATEST_SHARE)

    def save_latest_if_due(self) -> None:
        """Do so only as often as the run can afford."""
        if self._unsaved is not None and time.monotonic() >= self._latest_due + self._first_wait():
            self.save_latest()

    def _first_wait(self) -> float:
        """Put off the first file if its tensors must be packed for it, and that would take long."""
        window = self._window
        if self._has_saved or window.engine.method == PACKED:
            return 0.0
        seconds = packing_seconds(window.spec.order, len(window.engine.ring), window.engine.ring.dim)
        return seconds / _LATEST_SHARE if seconds > _UNNOTICED_SECONDS else 0.0

    def _save_tensors(self, part: TablePart, path: Path) -> None:
        number, start, stop = (int(column[-1]) for column in part.places)
        origin = {"window": number, "start": start, "stop": stop, "settings": json.dumps(self._state.settings)}
        origin["time_format"] = json.dumps(self.time_format._asdict())
        (elements, facts), window = parts_of(part.last_cumulants()), self._window
        # Readers of c1 to cD get them from every job that could have been run packed.
        if elements.form == "rows" and window.engine.job.packed_fits():
            elements = elements.in_packed_form(window.spec.workers)
        write_series(path, elements, facts, origin)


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
