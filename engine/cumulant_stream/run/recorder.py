"""Writing a run's results: the table at once, and tensor files and checkpoints when they are due."""

import contextlib
import json
import sys
import time
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cumulant_workers.jit.watch import CompileWatch

from ..alerting.accounts import Accounts, account_of
from ..alerting.columns import ALERT, ALERT_VARIABLES, SEVERITY
from ..alerting.moves import moves_text
from ..change.columns import LATER_COLUMNS
from ..options.specs import RunSpec
from ..rows.batch import Batch
from ..rows.group_keys import group_title
from ..rows.times.parsing import labels_as_text
from ..rows.times.times import TimeFormat
from ..stats.risk_cautions import Validity
from ..stats.statistic import Described
from ..tensors.series import parts_of
from ..tensors.tensor_file import write_series
from ..windows.engines.costs import packing_seconds
from ..windows.engines.engine import PACKED
from ..windows.grouped.table import GroupedTable
from ..windows.table_description import description_text
from ..windows.tabulator import Sink, TablePart
from .blank_lines import BlankLines
from .checkpoint import Checkpoint, RunState, Windows, write_checkpoint
from .console import Console
from .feed import Feed
from .folder import CHECKPOINT, LATEST, RunFolder, column_names, csv_lines
from .held_files import HeldFile

# cumulants.h5 follows the run this closely, unless writing it would take over 0.5% of the time.
_LATEST_SECONDS = 1.0
_LATEST_SHARE = 0.005
# The first write also loads code, which may take this long and tells nothing of later writes.
_LOADING_SECONDS = 1.0
# Packing that takes less than this does not delay the first cumulants.h5.
_UNNOTICED_SECONDS = 0.1
# A table that an earlier version began goes on without these.
_LATER_COLUMNS = ("portfolio_valid", *LATER_COLUMNS)


def _description_of(part: TablePart) -> str:
    types = {name: kind for name, kind in part.described.types.items() if name in part.columns}
    return description_text(Described(types, part.described.blocks))


class Recorder(Sink):
    """Puts windows into the folder, and counts them in `state`. `time_format` is that of their labels."""

    time_format = TimeFormat()

    def __init__(self, folder: RunFolder, window: Windows, state: RunState, spec: RunSpec, console: Console) -> None:
        self._folder = folder
        self._window = window
        self._tensors_window = (
            window.pattern if isinstance(window, GroupedTable) else window
        )  # A pattern never has any.
        self._state = state
        self._spec = spec
        self._console = console
        self._windows_before = state.windows
        self._unsaved: TablePart | None = None
        self._latest_due = time.monotonic() + _LATEST_SECONDS  # A shorter run writes them only at its end.
        self._has_saved = False
        self.latest_file = HeldFile(folder.path / LATEST, folder.resumed, console.warn)
        self.validity = Validity(**state.validity)
        self._blanks = None
        if spec.align:
            self._blanks = BlankLines(window.rows_seen - len(state.waiting_labels), state.waiting_labels)

    def note(self, text: str) -> None:
        self._console.note(text)

    def caution(self, text: str) -> None:
        self._console.warn(text)

    def warn(self, text: str) -> None:
        self._console.warn(text)

    def see(self, batch: Batch) -> None:
        """Take note of the stream's next rows, before the window does."""
        if self._blanks:
            self._blanks.see(batch, self.time_format)

    def write_last_rows(self) -> None:
        """End an aligned table with the rows after its last window."""
        if self._blanks:
            self._folder.append(self._blanks.lines(self._window.arrived, self._folder.columns))

    def record(self) -> None:
        """Bring `state` up to date for a checkpoint."""
        self._state.validity = asdict(self.validity)
        rows = self._window.rows_seen
        if self._spec.has_dated_weights and rows:
            last_time = self._window.last_time
            self._state.used_weights = [last_time, self._spec.portfolio.checksum_by(last_time)]
        if self._blanks:
            self._state.waiting_labels = self._blanks.waiting(self._window.rows_seen)

    def longest_part(self) -> int:
        """End a part at the next window whose tensors are kept, or after which the run stops or checkpoints."""
        spec = self._spec
        done = self._state.windows
        limits = [1 if spec.checkpoint_every == 0 else sys.maxsize]
        if spec.keep_every:
            limits.append(spec.keep_every - done % spec.keep_every)
        if spec.max_windows:
            limits.append(spec.max_windows - (done - self._windows_before))
        return min(limits)

    def write(self, part: TablePart) -> None:
        """Append a part to the table, whole or not at all."""
        folder = self._folder
        state = self._state
        keep_every = self._spec.keep_every
        last_number = state.windows + len(part.places.numbers) if part.groups else int(part.places.numbers[-1])
        part = self._as_the_table_has_it(part)
        state.columns = state.columns or _description_of(part)
        lines = csv_lines(part, self.time_format)
        stops = part.groups.last_rows + 1 if part.groups else part.places.stops
        if self._blanks:
            lines = self._blanks.around(lines, stops.tolist(), folder.columns)
        folder.begin()
        if keep_every and last_number % keep_every == 0:
            self._save_tensors(part, folder.kept_path(last_number))
        folder.append(lines)
        if self._blanks:
            self._blanks.mark_written(int(stops[-1]))
        state.windows = last_number
        self._unsaved = None if part.groups else part
        state.alarms += int(np.sum(part.columns.get("alarm", 0)))
        state.changes += sum(map(bool, part.columns.get("changed", ())))
        if ALERT in part.columns:
            self._announce_alerts(part)

    def _announce_alerts(self, part: TablePart) -> None:
        """Keep the alerts' accounts for the checkpoint, and print each alert that begins among these windows."""
        accounts = Accounts()
        part.give_accounts(accounts)
        self._state.alerts |= accounts
        for window in np.flatnonzero(part.columns[ALERT]).tolist():
            since = part.columns[ALERT_VARIABLES][window].account.since
            if since != part.places.stops[window]:
                continue
            key = part.groups.keys[part.groups.numbers[window]] if part.groups else None
            severity = part.columns[SEVERITY][window]
            account = account_of(accounts, key, since, severity)
            assert account is not None
            where = f"window {part.places.numbers[window]:,}"
            if part.labels is not None:
                where += f" ({labels_as_text(part.labels[window : window + 1], self.time_format)[0]})"
            if part.groups:
                where += f" of {group_title(part.groups.by, key)}"
            self._console.say(f"Alert at {where}, severity {severity:,.1f}: {moves_text(account.moves)}")

    def _as_the_table_has_it(self, part: TablePart) -> TablePart:
        """Leave out the columns that the table lacks. The first part settles those."""
        folder = self._folder
        if not folder.columns:
            folder.columns = column_names(part)
        lacking = [name for name in _LATER_COLUMNS if name in part.columns and name not in folder.columns]
        return part._replace(columns=part.columns.without(lacking))

    def save_latest(self) -> None:
        """Bring ``cumulants.h5`` up to the table."""
        if self._unsaved is not None:
            began = time.monotonic()
            with CompileWatch(lambda: None) as compiling:
                self.latest_file.write(partial(self._save_tensors, self._unsaved))
            seconds = time.monotonic() - began - compiling.seconds
            if not self._has_saved:
                seconds -= _LOADING_SECONDS
            self._unsaved = None
            self._has_saved = True
            self._latest_due = began + max(_LATEST_SECONDS, seconds / _LATEST_SHARE)

    def save_latest_if_due(self) -> None:
        """Update ``cumulants.h5``, but only as often as the run can afford."""
        self.latest_file.retry_if_due()
        if self._unsaved is not None and time.monotonic() >= self._latest_due + self._first_wait():
            self.save_latest()

    def _first_wait(self) -> float:
        """Give the seconds by which to put off the first ``cumulants.h5``, where packing its tensors would be slow."""
        window = self._tensors_window
        if self._has_saved or window.engine.method == PACKED:
            return 0.0
        seconds = packing_seconds(window.spec.order, len(window.engine.ring), window.engine.ring.dim)
        return seconds / _LATEST_SHARE if seconds > _UNNOTICED_SECONDS else 0.0

    def _save_tensors(self, part: TablePart, path: Path) -> None:
        """Write the tensors of a part's last window, if it has any."""
        cumulants = part.last_cumulants()
        if cumulants is None:
            return
        window = self._tensors_window
        origin = {
            "window": int(part.places.numbers[-1]),
            "start": int(part.places.starts[-1]),
            "stop": int(part.places.stops[-1]),
            "settings": json.dumps(self._state.settings),
            "columns": self._state.columns,
            "time_format": json.dumps(self.time_format._asdict()),
        }
        elements, facts = parts_of(cumulants)
        # Other programs read the datasets c1 to cD, so write those for every job that could have been run packed.
        if elements.form == "rows" and window.engine.job.packed_fits(elements.dim):
            elements = elements.in_packed_form(window.spec.workers)
        write_series(path, elements, facts, origin, bool(window.variables.is_complex))


class Checkpointer:
    """Writes a checkpoint when one is due, at a stop, after an error and at the end.

    Parameters
    ----------
    every
        The seconds between checkpoints; 0 for one after every window.

    Attributes
    ----------
    is_final
        Whether the checkpoint on disk is the run's last, even if more windows follow.
    """

    def __init__(self, folder: RunFolder, start: Checkpoint, feed: Feed, recorder: Recorder, every: float) -> None:
        self._folder = folder
        self._window = start.window
        self._state = start.state
        self._feed = feed
        self._recorder = recorder
        self._every = every
        self._file = HeldFile(folder.path / CHECKPOINT, folder.resumed, recorder.warn)
        self._written_at = time.monotonic()
        self._windows_written = start.state.windows
        self.is_final = False
        self._on_disk = self._progress(len(start.leftover)) if folder.resumed else None

    def write_if_due(self) -> None:
        """Write between two batches, if it is time."""
        self._file.retry_if_due()
        if self._every == 0:
            due = self._state.windows > self._windows_written
        else:
            due = time.monotonic() - self._written_at >= self._every
        if due:
            self.write()

    def write_after_stop(self) -> None:
        """Write, unless the run was still skipping the rows that its checkpoint had used."""
        if self._feed.has_caught_up:
            self.write()
        self._finish()

    def write_at_end(self) -> None:
        """Write, once the input has ended."""
        self.write()
        self._finish()

    def _finish(self) -> None:
        self._file.finish()
        self._recorder.latest_file.finish()

    def write_after_error(self) -> None:
        """Write if anything would be lost. A file that gave no window can simply be run again."""
        if isinstance(self._window, GroupedTable) and not self._window.is_whole:
            return  # The checkpoint before stands.
        if self._folder.begun or self._feed.holds_the_only_copy:
            with contextlib.suppress(OSError):  # On a full disk, the previous checkpoint stands.
                self.write()
            self._finish()

    def write_final(self) -> None:
        """Write the run's last checkpoint now. The input's tail may yet change, so a resumed run reads it again."""
        self.write()
        self.is_final = True

    def write(self) -> None:
        """Bring ``cumulants.h5`` up to date, and then the checkpoint."""
        self._folder.begin()
        try:
            self._recorder.save_latest()
        except OSError:
            # A file's run goes on from the checkpoint before, and so comes to these tensors again. A pipe's cannot.
            if self._feed.holds_the_only_copy:
                self._write_checkpoint()
            raise
        self._write_checkpoint()

    def _write_checkpoint(self) -> None:
        """Write, unless the checkpoint on disk says the same."""
        state = self._state
        folder = self._folder
        leftover = self._feed.record()
        self._recorder.record()
        if not self.is_final and self._progress(len(leftover)) != self._on_disk:
            folder.sync_table()
            state.table_bytes = folder.table_bytes
            state.table_crc = folder.table_crc
            self._file.write(partial(write_checkpoint, checkpoint=Checkpoint(self._window, state, leftover)))
            self._on_disk = self._progress(len(leftover))
        self._written_at = time.monotonic()
        self._windows_written = state.windows

    def _progress(self, leftover_rows: int) -> tuple[Any, ...]:
        """Give values that differ between two checkpoints whenever the later one is worth writing."""
        state = self._state
        return self._window.rows_seen, leftover_rows, state.windows, state.input_ended, state.pipe.get("unread")
