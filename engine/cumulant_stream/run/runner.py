"""The loop of ``cumulants run``: rows in, windows out, checkpoints when due."""

import contextlib
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cumulant_workers.pools.pool import Pool

from ..alerting.columns import ALERT
from ..io.input import Input, transposing_hint
from ..io.reader import Listener
from ..io.text.byte_stream import is_pipe
from ..messages import counted, joined_text, listed
from ..options.specs import RunSpec
from ..rows.times.timeline import BadTimeError
from ..rows.variables import Variables
from ..tensors.sample import form_on
from ..windows.grouped.table import GroupedTable
from ..windows.window import Window
from .baseline_file import baseline_file
from .checkpoint import (
    DAMAGED_BY_RESUME,
    Checkpoint,
    RunState,
    Windows,
    months_taken_for_milliseconds,
    read_checkpoint,
    read_run_state,
    recorded_schemas,
    recorded_settings,
    require_same_settings,
    settled_date_order,
)
from .console import Console
from .earlier_releases import recall_reading, with_durations_as_begun
from .feed import Feed, ReplayError
from .folder import CHECKPOINT, RunFolder
from .making import maker_for
from .recorder import Checkpointer, Recorder
from .weights_file import weights_file

# Exit statuses. STALLED replaces STOPPED under --need-progress, for a run that got no further than its checkpoint.
DONE = 0
STOPPED = 75
STALLED = 76
# Rows that a pipe's layout is detected from, where the first window may need fewer.
_FEWEST_TO_DETECT = 10
_NEVER_GAUSSIAN = (
    "Nearly every window raises the Gaussian alarm, as most real data do. "
    "To learn when the stream changes, pass --baseline with the number of rows at its start that were calm."
)
_OLDER_PVALUES = (
    "release 0.1 began this run. The p-values and alarms that it wrote follow the law for endless windows, and later "
    "ones allow for the window's length, so short windows now alarm less often"
)
_OTHER_WEIGHTS = (
    "the weights up to the checkpoint's last row are not those that the run has used. Its windows so far keep the old "
    "ones; --overwrite would compute them again"
)


class _StopError(Exception):
    """Unwinds the run from wherever it waits or works; the text says why."""


def run(spec: RunSpec, pool: Pool, stop_requested: Callable[[], bool]) -> int:
    """Carry out a run, and return its exit status. Bad input raises ValueError."""

    def check_stop() -> None:
        if stop_requested():
            raise _StopError("a signal")

    with Console(spec.quiet) as console, contextlib.closing(RunFolder(spec.out, console.warn)) as folder:
        state = None
        if spec.resume and folder.newest(CHECKPOINT).exists():
            state = read_run_state(folder.newest(CHECKPOINT))
            _refuse_damaged_run(spec, state)
            spec = with_durations_as_begun(spec, state, console.warn)
            spec = replace(spec, date_order=spec.date_order or state.settings["date_order"])
        if isinstance(spec.portfolio, Path):
            weights: Any = weights_file(spec.portfolio, spec.date_order, console.warn)
            spec = replace(spec, portfolio=weights)
        spec = replace(spec, pool=pool).checked()
        is_live = spec.input == "-" or (
            os.path.exists(spec.input) and not os.path.isdir(spec.input) and is_pipe(spec.input)
        )
        window: Windows = (
            GroupedTable(spec, is_stored=True, is_live=is_live)
            if spec.by
            else Window(spec, check_stop=check_stop, keeps_tensors=True, is_live=is_live)
        )
        start = _starting_point(spec, state, folder, window)
        if start.state.used_weights:
            last_time, checksum = start.state.used_weights
            if spec.portfolio.checksum_by(last_time) != checksum:
                console.warn(f"{spec.portfolio.source}: {_OTHER_WEIGHTS}")
        runner = _Runner(spec, start, folder, console, check_stop)
        with contextlib.closing(runner.source):
            return runner.execute()


def _refuse_damaged_run(spec: RunSpec, state: RunState) -> None:
    step = months_taken_for_milliseconds(state)
    if step and spec.step != state.settings["step"]:  # Someone who writes the stored text did mean milliseconds.
        cause = DAMAGED_BY_RESUME.format(step=step)
        raise ValueError(f"{spec.out} cannot go on: {cause}. Start again with --overwrite or another --out")


def _starting_point(spec: RunSpec, state: RunState | None, folder: RunFolder, window: Windows) -> Checkpoint:
    """Read the folder's checkpoint into a new window, or start afresh where that destroys nothing unasked."""
    form_on(spec.workers, spec.form)  # This is refused before a pipe is touched.
    if state is not None:
        path = folder.newest(CHECKPOINT)
        require_same_settings(state.settings, spec, state.begun_by, settled_date_order(path))
        folder.continue_after(state.windows, state.table_bytes, state.table_crc)
        return read_checkpoint(path, state, window)
    if folder.holds_a_run() and not (spec.resume or spec.overwrite):
        raise ValueError(f"{spec.out} already holds a run: pass --resume to go on, or --overwrite to replace it")
    return Checkpoint(window, RunState({}), np.empty((0, 0)))


class _Runner:
    """One run of the command, from a checkpoint or a fresh start to a stop or the end of the input."""

    def __init__(
        self, spec: RunSpec, start: Checkpoint, folder: RunFolder, console: Console, check_stop: Callable[[], None]
    ) -> None:
        window = start.window
        state = start.state
        schemas = recorded_schemas(state.settings, state.schemas, spec)
        state.settings = recorded_settings(spec)
        if spec.needs_times:
            window.timeline.warn = console.warn
        self._spec = spec
        self._window = window
        self._state = state
        self._folder = folder
        self._console = console
        self._check_stop = check_stop
        self._rows_before = window.rows_seen
        self._windows_before = state.windows
        listener = Listener(console.warn, self._do_chores, check_stop, console.note)
        options = replace(spec, wants_times=spec.needs_times or spec.max_gap is not None)
        sample_rows = spec.rows if spec.is_fixed else max(_FEWEST_TO_DETECT, spec.min_rows or spec.rows)
        self.source = Input(options, listener, sample_rows, state.pipe)
        self.source.recall(schemas, is_before_0_4=state.begun_in_version < 4 and window.rows_seen > 0)
        self._maker = maker_for(window, spec, state, self.source, console)
        self._feed = Feed(self.source, window, state, start.leftover, console.warn)
        self._recorder = Recorder(folder, window, state, spec, console)
        self._checkpointer = Checkpointer(folder, start, self._feed, self._recorder, spec.checkpoint_every)

    def execute(self) -> int:
        """Carry out the run, and return its exit status."""
        try:
            self._open_input()
            self._begin_window()
            self._open_table()
            self._feed.catch_up(self._check_stop)
            self._make_windows()
        except _StopError as stop:
            self._checkpointer.write_after_stop()
            self._summarise(f"Stopped by {stop}; --resume goes on from the checkpoint")
            return self._status_after_stop()
        self._checkpointer.write_at_end()
        self._summarise("Done")
        return DONE

    def _status_after_stop(self) -> int:
        if self._window.rows_seen != self._rows_before or self._state.windows != self._windows_before:
            return STOPPED
        if not self._feed.has_caught_up:
            self._console.warn(
                "the run was still passing over the rows that it had used, and the next must begin that again. Allow "
                "it more time, or use files that it can seek in: uncompressed, and unchanged since the checkpoint"
            )
        return STALLED if self._spec.need_progress else STOPPED

    def _open_input(self) -> None:
        """Open the input, say how it is read, and refuse it if it does not suit the checkpoint or the window."""
        source = self.source
        state = self._state
        if state.begun_by and isinstance(self._window, Window):
            self._follow_earlier_release(self._window)
        source.open()
        state.begun_by = None
        names = tuple(source.selection.names)
        timed = bool(source.selection.times)
        known_names = self._window.variables.names
        if known_names is not None and (names != known_names or timed != state.timed):
            has_more = set(known_names) < set(names)
            advice = ". A run cannot gain a variable: leave the new ones out with --exclude" if has_more else ""
            raise ValueError(
                f"the checkpoint is for other columns: {_columns(known_names, state.timed)}, "
                f"but {source.name} gives {_columns(names, timed)}{advice}"
            )
        self._console.describe_input(source)
        hint = transposing_hint(source)
        if hint:
            self._console.warn(hint)
        if self._spec.needs_times and not timed:
            raise ValueError(
                f"{self._spec.times_user} needs the rows' times, but {source.name} has no time column: see "
                "--time-column"
            )
        state.timed = timed

    def _follow_earlier_release(self, window: Window) -> None:
        """Prepare to read the input as the release that began the run did."""
        state = self._state
        if not window.rows_seen and not self.source.is_pipe:
            window.variables = Variables()  # No row was used, so the run may as well begin anew.
        if window.variables.names:
            recall_reading(self.source, state, window, self._check_stop)
        if state.begun_by == "0.1" and state.windows and "gaussian" in self._spec.statistics:
            self._console.warn(_OLDER_PVALUES)

    def _begin_window(self) -> None:
        """Give the window the open input's variables and time format."""
        window = self._window
        timeline = window.timeline
        selection = self.source.selection
        if timeline.stop:  # A resumed timeline keeps its format, but may yet learn the order of day and month.
            date_order = selection.time_format.date_order or timeline.format.date_order
            timeline.format = timeline.format._replace(date_order=date_order)
        else:
            timeline.format = selection.time_format
        self._recorder.time_format = selection.time_format
        if not window.has_begun:
            window.variables = replace(Variables.declared(selection.names), is_complex=self.source.is_complex)
            first_labels = self._feed.first_labels() if self._spec.needs_times else None
            window.begin_adopted(first_labels, self._feed.count_if_few())

    def _open_table(self) -> None:
        listener = Listener(self._console.warn, self._check_stop, self._check_stop)
        self._maker.open(self._recorder, lambda: baseline_file(self._spec, self.source, listener))
        if self._folder.resumed:
            self._console.say(f"Resuming after window {self._state.windows:,}, at row {self._window.rows_seen:,}")

    def _make_windows(self) -> None:
        spec = self._spec
        window = self._window
        state = self._state
        self._console.start_progress(window.rows_seen, self.source.total_rows)
        try:
            self._maker.resume()
            self._check_window_limit()
            for batch in self._feed.batches(window.preferred_rows, self._write_final_checkpoint):
                self._recorder.see(batch)
                for _ in self._maker.take(batch):
                    self._check_window_limit()
                    self._do_chores()
            if window.ends_with_stream or spec.align:  # The last step may go on in a longer input.
                self._write_final_checkpoint()
                self._maker.finish()
            if state.windows == 0:
                self._warn_of_dropped_rows()
                raise ValueError(self._maker.why_no_window(self._feed))
            self._recorder.write_last_rows()
        except ReplayError:  # The checkpoint on disk stands, so that the right rows can still follow it.
            raise
        except (ValueError, OSError) as error:
            if isinstance(error, BadTimeError) and self.source.is_pipe:
                self._feed.drop_row(error.row)
            self._checkpointer.write_after_error()
            raise

    def _write_final_checkpoint(self) -> None:
        """Checkpoint before the input's unfinished tail, unless the input is too short for any window."""
        rows_needed = self._spec.min_rows or self._spec.rows
        if self._feed.rows_offered + 1 >= rows_needed:
            self._checkpointer.write_final()

    def _warn_of_dropped_rows(self) -> None:
        for warning in self._feed.cleaner.closing_warnings():
            self._console.warn(warning)

    def _check_window_limit(self) -> None:
        most = self._spec.max_windows
        if most and self._state.windows - self._windows_before >= most and not self._checkpointer.is_final:
            raise _StopError("--max-windows")

    def _do_chores(self) -> None:
        """Do what is due between two batches, or while a pipe is silent."""
        self._check_stop()
        self._console.show_progress(self._window.rows_seen, self._state.windows)
        self._checkpointer.write_if_due()
        self._recorder.save_latest_if_due()

    def _totals(self) -> list[str]:
        """Count what the run has made, including any part before its checkpoint."""
        state = self._state
        window = self._window
        rows = self._feed.rows_offered if state.input_ended else window.rows_seen
        totals = [f"{counted(state.windows, 'window')} from {counted(rows, 'row')}"]
        if "gaussian" in self._spec.statistics:
            totals.append(counted(state.alarms, "alarm"))
        if ALERT in self._folder.columns:
            totals.append(counted(len(state.alerts), "alert"))
        if self._spec.baseline is not None and self._spec.runs_tests:
            totals.append(f"{state.changes:,} changed from the baseline")
        totals.append(counted(window.rebuilds, "rebuild"))
        totals.append(self._maker.last_total(rows))
        return totals

    def _summarise(self, outcome: str) -> None:
        """Print the run's closing lines."""
        console = self._console
        state = self._state
        spec = self._spec
        window = self._window
        console.end_progress()
        self._warn_of_dropped_rows()
        self._maker.close(self._recorder)
        console.say(f"{outcome}: " + joined_text(", ", [*self._totals(), *self._feed.cleaner.closing_notes()]))
        if spec.baseline is None and state.windows >= 10 and state.alarms >= 0.9 * state.windows:
            console.say(_NEVER_GAUSSIAN)
        workers = counted(spec.workers.size, "worker")
        console.say(f"{console.speed(window.rows_seen - self._rows_before)} on {workers}; results in {spec.out}")


def _columns(names: tuple[str, ...], timed: bool) -> str:
    times = "a time column" if timed else "no time column"
    return f"{listed(names)} with {times}"
