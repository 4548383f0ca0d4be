"""Writing a run's results: the table at once, and tensor files when they are due."""

import json
import sys
import time
from pathlib import Path

import numpy as np

from ..io.times.time_format import TimeFormat
from ..options import RunSpec
from ..tensors.series import parts_of
from ..tensors.tensor_file import write_series
from ..windows.engines.costs import packing_seconds
from ..windows.engines.engine import PACKED
from ..windows.tabulator import Sink, TablePart
from ..windows.window import Window
from .checkpoint import RunState
from .console import Console
from .folder import LATEST, RunFolder
from .window_csv import csv_lines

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
