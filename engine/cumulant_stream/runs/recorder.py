"""Writing a run's results: the table at once, and tensor files when they are due."""

import json
import sys
import time
from pathlib import Path

import numpy as np

from ..estimators.costs import PACKED, packed_fits, packing_seconds
from ..streaming.tabulator import Block, Sink
from ..streaming.window import Window
from ..tensors.rows_form import RowsSeries
from ..tensors.series import parts_of
from ..tensors.tensor_file import write_series
from ..timeline.time_format import TimeFormat
from .checkpoint import RunState
from .console import Console
from .folder import LATEST, RunFolder
from .settings import Settings
from .window_csv import csv_lines

# cumulants.h5 follows the run this closely, unless writing it would take over 0.5% of the time.
_LATEST_SECONDS, _LATEST_SHARE = 1.0, 0.005
_UNNOTICED_SECONDS = 0.1


class Recorder(Sink):
    """Puts blocks of windows into the folder, and counts them in `state`. `time_format` is that of their labels."""

    time_format = TimeFormat()

    def __init__(
        self, folder: RunFolder, window: Window, state: RunState, settings: Settings, console: Console
    ) -> None:
        self._folder, self._window, self._state, self._keep_every = folder, window, state, settings.keep_every
        self._settings, self._console, self._windows_before = settings, console, state.windows
        self._unsaved: Block | None = None
        self._latest_due, self._has_saved = time.monotonic(), False

    def note(self, text: str) -> None:
        self._console.say(f"Note: {text}")

    def caution(self, text: str) -> None:
        self._console.warn(text)

    def longest_block(self) -> int:
        """End a block at the next window whose tensors are kept, or after which the run stops or checkpoints."""
        settings, done = self._settings, self._state.windows
        limits = [1 if settings.checkpoint_every == 0 else sys.maxsize]
        if settings.keep_every:
            limits.append(settings.keep_every - done % settings.keep_every)
        if settings.max_windows:
            limits.append(settings.max_windows - (done - self._windows_before))
        return min(limits)

    def write(self, block: Block) -> None:
        """Append a block to the table, whole or not at all."""
        folder, state, last_number = self._folder, self._state, int(block.windows.numbers[-1])
        lines = csv_lines(block, self.time_format, with_header=folder.table_bytes == 0)
        folder.begin()
        if self._keep_every and last_number % self._keep_every == 0:
            self._save_tensors(block, folder.kept_path(last_number))
        folder.append(lines)
        state.windows, self._unsaved = last_number, block
        state.alarms += int(np.sum(block.columns.get("alarm", 0)))
        state.changes += sum(map(bool, block.columns.get("changed", ())))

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
        if self._has_saved or window.method == PACKED:
            return 0.0
        seconds = packing_seconds(window.recipe.order, len(window.estimator.ring), window.estimator.ring.dim)
        return seconds / _LATEST_SHARE if seconds > _UNNOTICED_SECONDS else 0.0

    def _save_tensors(self, block: Block, path: Path) -> None:
        number, start, stop = (int(column[-1]) for column in block.windows)
        origin = {"window": number, "start": start, "stop": stop, "settings": json.dumps(self._state.settings)}
        origin["time_format"] = json.dumps(self.time_format._asdict())
        (elements, facts), window = parts_of(block.last_cumulants()), self._window
        # Readers of c1 to cD get them from every job that could have been run packed.
        if isinstance(elements, RowsSeries) and packed_fits(window.recipe, elements.dim, window.resources.pool):
            elements = elements.sample.packed(elements.order, window.resources.pool)
        write_series(path, elements, facts, origin)
