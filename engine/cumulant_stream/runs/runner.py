"""The loop of ``cumulants run``: rows in, windows out, checkpoints when due."""

import contextlib
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cumulant_workers.pools.pool import ROW_CHUNKS, TENSOR_SPLIT, Pool

from ..change.baseline import NO_WINDOW_AFTER_BASELINE, Baseline, wander_note
from ..estimators.costs import PACKED, ROWS, SWEEP
from ..estimators.estimator import Resources
from ..inputs.source import Listener
from ..inputs.whole_input import Input, transposing_hint
from ..schedules.schedule import Place
from ..streaming.pacing import BadTimeError
from ..streaming.planning import demand_for, recipe_for, why_no_window
from ..streaming.tabulator import Tabulator
from ..streaming.window import Window
from ..tables.variables import Variables
from ..tensors.sample import form_on
from ..wording import counted, listed
from .baseline_source import baseline_file_rows
from .checkpoint import (
    Checkpoint,
    RunState,
    read_checkpoint,
    read_run_state,
    recorded_schemas,
    recorded_settings,
    require_same_settings,
    settled_date_order,
)
from .checkpointer import Checkpointer
from .console import Console
from .earlier_releases import recall_reading, with_durations_as_begun
from .feed import Feed
from .folder import CHECKPOINT, RunFolder
from .recorder import Recorder
from .settings import Settings

DONE, STOPPED, STALLED = 0, 75, 76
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
_METHODS = {
    PACKED: "Form: packed, updated a step at a time",
    SWEEP: "Form: packed, many windows at a time",
    ROWS: "Form: rows, with their Gram matrix",
}
_SPLITS = {ROW_CHUNKS: "rows, a chunk of each batch", TENSOR_SPLIT: "tensor, a share of its elements"}


class _StopError(Exception):
    """Unwinds the run from wherever it waits or works; the text says why."""


def run(settings: Settings, pool: Pool, stop_requested: Callable[[], bool]) -> int:
    """Carry out a run, and return its exit status. Bad input raises ValueError."""

    def check_stop() -> None:
        if stop_requested():
            raise _StopError("a signal")

    resources = Resources(pool, settings.cache_memory, check_stop)
    with Console(settings.quiet) as console, contextlib.closing(RunFolder(settings.out, console.warn)) as folder:
        state = None
        if settings.resume and (folder.path / CHECKPOINT).exists():
            state = read_run_state(folder.path / CHECKPOINT)
            settings = with_durations_as_begun(settings, state, console.warn)
            settings = replace(settings, date_order=settings.date_order or state.settings["date_order"])
        job = _Run(settings, _starting_point(settings, state, folder, resources), folder, console, check_stop)
        with contextlib.closing(job.source):
            return job.execute()


def _starting_point(settings: Settings, state: RunState | None, folder: RunFolder, resources: Resources) -> Checkpoint:
    """Take up the folder's checkpoint, or start afresh where that destroys nothing unasked."""
    demand = demand_for(settings.shape(), settings.table_spec())
    form_on(resources.pool, settings.form)  # These are refused before a pipe is touched.
    blocking = None if settings.baseline is None else settings.blocking()
    if blocking and isinstance(settings.baseline, int):
        blocking.require_baseline(settings.baseline, settings.order, settings.alpha)
    if state is not None:
        require_same_settings(state, settings, settled_date_order(folder.path / CHECKPOINT))
        folder.continue_after(state.windows, state.table_bytes, state.table_crc)
        return read_checkpoint(folder.path / CHECKPOINT, state, resources, demand)
    if folder.holds_a_run() and not (settings.resume or settings.overwrite):
        raise ValueError(f"{settings.out} already holds a run: pass --resume to go on, or --overwrite to replace it")
    recipe = recipe_for(settings.shape(), settings.order, settings.precision, settings.form)
    window, no_rows = Window(recipe, resources, Variables(), demand), np.empty((0, 0))
    return Checkpoint(window, RunState({}), no_rows, no_rows)


class _Run:
    def __init__(
        self, settings: Settings, start: Checkpoint, folder: RunFolder, console: Console, check_stop: Callable[[], None]
    ) -> None:
        window, state, leftover, self._saved_baseline = start
        schemas = recorded_schemas(state, settings)
        state.settings = recorded_settings(settings)
        window.timeline.warn = console.warn
        self._settings, self._window, self._state = settings, window, state
        self._folder, self._console, self._check_stop = folder, console, check_stop
        self._rows_before, self._windows_before = window.rows_seen, state.windows
        listener = Listener(console.warn, self._do_chores, check_stop, lambda text: console.say(f"Note: {text}"))
        self._shape = shape = settings.shape()
        options = replace(settings, wants_times=shape.needs_times)
        sample = shape.size if shape.is_fixed else max(_FEWEST_TO_DETECT, shape.min_rows or shape.size)
        if state.windows and not window.latest.number:  # Release 0.1 did not record it.
            window.latest = Place(state.windows, first := (state.windows - 1) * int(shape.step), first + shape.size)
        self.source = Input(options, listener, sample, state.pipe)
        self.source.recall(schemas)
        self._feed = Feed(self.source, window, state, leftover)
        self._recorder = Recorder(folder, window, state, settings, console)
        self._checkpointer = Checkpointer(folder, start, self._feed, self._recorder, settings.checkpoint_every)
        self._baseline: Baseline | None = None

    def execute(self) -> int:
        try:
            self._open_input()
            self._open_baseline()
            self._feed.catch_up(self._check_stop)
            self._make_windows()
        except _StopError as stop:
            self._checkpointer.write_after_stop()
            self._summarise(f"Stopped by {stop}; --resume goes on from the checkpoint")
            return self._status_after_stop()
        self._checkpointer.write()
        self._summarise("Done")
        return DONE

    def _status_after_stop(self) -> int:
        if (self._window.rows_seen, self._state.windows) != (self._rows_before, self._windows_before):
            return STOPPED
        if not self._feed.has_caught_up:
            self._console.warn(
                "the run was still passing over the rows that it had used, and the next must begin that again. Allow "
                "it more time, or use files that it can seek in: uncompressed, and unchanged since the checkpoint"
            )
        return STALLED if self._settings.need_progress else STOPPED

    def _open_input(self) -> None:
        source, window, state = self.source, self._window, self._state
        if state.begun_by and not window.rows_seen and not source.is_pipe:
            window.variables = Variables()  # No row was used, so the run may as well begin anew.
        if state.begun_by and window.variables.names:
            recall_reading(source, state, window, self._check_stop)
        if state.begun_by == "0.1" and state.windows and "gaussian" in self._settings.statistics:
            self._console.warn(_OLDER_PVALUES)
        source.open()
        state.begun_by = None
        names, timed = tuple(source.selection.names), bool(source.selection.times)
        if (known := window.variables.names) is not None and (names, timed) != (known, state.timed):
            raise ValueError(
                f"the checkpoint is for other columns: {_columns(known, state.timed)}, "
                f"but {source.name} gives {_columns(names, timed)}"
            )
        self._console.describe_input(source)
        if hint := transposing_hint(source):
            self._console.warn(hint)
        if self._shape.needs_times and not timed:
            raise ValueError(
                f"a duration needs the rows' times, but {source.name} has no time column: see --time-column"
            )
        timeline, time_format = window.timeline, source.selection.time_format
        if timeline.stop:
            time_format = timeline.format._replace(date_order=time_format.date_order or timeline.format.date_order)
        timeline.format = time_format
        self._recorder.time_format = source.selection.time_format
        window.begin(len(names))
        window.variables, state.timed = Variables.declared(names), timed
        self._console.say(_METHODS[window.method or PACKED])
        self._say_split()
        if self._folder.resumed:
            self._console.say(f"Resuming after window {state.windows:,}, at row {window.rows_seen:,}")

    def _say_split(self) -> None:
        pool, split = self._window.resources.pool, self._window.split
        if split == TENSOR_SPLIT or (split and pool.size > 1):
            self._console.say(f"Split: {_SPLITS[split]} for each of {counted(pool.size, 'worker')}")
        elif remark := self._window.unused_split:
            self._console.warn(remark)

    def _open_baseline(self) -> None:
        settings, window, rows = self._settings, self._window, self._saved_baseline
        if settings.baseline is None:
            return
        names, leading = window.variables.names or (), settings.baseline if isinstance(settings.baseline, int) else 0
        if not len(rows):
            listener = Listener(self._console.warn, self._check_stop, self._check_stop)
            rows = np.empty((0, len(names))) if leading else baseline_file_rows(settings, self.source, listener)
        blocking, pool = settings.blocking(), window.resources.pool
        baseline = self._baseline = Baseline(
            rows, leading, blocking, settings.order, settings.alpha, pool, self._note_wander
        )
        self._checkpointer.baseline_rows = lambda: baseline.known_rows(window.rows_seen)
        kept = ", as the checkpoint holds it" if len(self._saved_baseline) else ""
        self._console.say(f"Baseline: {counted(leading or len(rows), 'row')}, in blocks of {blocking.length:,}{kept}")

    def _note_wander(self, orders: tuple[int, ...]) -> None:
        self._state.wandering = list(orders)
        self._console.warn(wander_note(orders))

    def _make_windows(self) -> None:
        settings, window, state = self._settings, self._window, self._state
        tabulator = Tabulator(window, self._shape, settings.table_spec(), self._baseline, self._recorder, state.windows)
        self._console.start_progress(window.rows_seen, self.source.total_rows)
        try:
            # A stop may have come between a window's last row and its result.
            tabulator.write_due(np.array([state.label], object) if state.timed else None, window.rows_seen - 1)
            self._check_window_limit()
            for chunk, first_row in self._feed.chunks(tabulator.preferred_rows, self._checkpoint_for_good):
                for _ in tabulator.take(chunk.rows, chunk.labels, first_row):
                    self._check_window_limit()
                    self._do_chores()
            if tabulator.lookahead:  # The last step of time may go on in a longer input.
                self._checkpoint_for_good()
                deque(tabulator.finish(), maxlen=0)
            if state.windows == 0:
                self._warn_of_dropped_rows()
                rows, dropped = self._feed.rows_offered, self._feed.cleaner.dropped
                raise ValueError(why_no_window(self._shape, self.source.name, rows, window.timeline.notes, dropped))
        except (ValueError, OSError) as error:
            if isinstance(error, BadTimeError) and self.source.is_pipe:
                self._feed.drop_row(error.row)
            self._checkpointer.write_after_error()
            raise

    def _checkpoint_for_good(self) -> None:
        if self._feed.rows_offered + 1 >= (self._shape.min_rows or self._shape.size):  # Or else no window is coming.
            self._checkpointer.write_for_good()

    def _warn_of_dropped_rows(self) -> None:
        for warning in self._feed.cleaner.closing_warnings():
            self._console.warn(warning)

    def _check_window_limit(self) -> None:
        if self._state.windows - self._windows_before == self._settings.max_windows and not self._checkpointer.is_final:
            raise _StopError("--max-windows")

    def _do_chores(self) -> None:
        """Do what is due between two batches, or while a pipe is silent."""
        self._check_stop()
        self._console.show_progress(self._window.rows_seen, self._state.windows)
        self._checkpointer.write_if_due()
        self._recorder.save_latest_if_due()

    def _summarise(self, outcome: str) -> None:
        console, state, settings, window = self._console, self._state, self._settings, self._window
        console.end_progress()
        self._warn_of_dropped_rows()
        rows = self._feed.rows_offered if state.input_ended else window.rows_seen
        facts = [f"{counted(state.windows, 'window')} from {counted(rows, 'row')}"]
        if "gaussian" in settings.statistics:
            facts.append(counted(state.alarms, "alarm"))
        if settings.baseline is not None:
            facts.append(f"{state.changes:,} changed from the baseline")
        facts += [counted(window.rebuilds, "rebuild"), f"{counted(rows - window.latest.stop, 'row')} left over"]
        console.say(f"{outcome}: {', '.join([*facts, *self._feed.cleaner.closing_notes()])}")
        if settings.baseline is None and state.windows >= 10 and state.alarms >= 0.9 * state.windows:
            console.say(_NEVER_GAUSSIAN)
        if self._baseline and state.input_ended and window.latest.start < self._baseline.leading:
            console.warn(NO_WINDOW_AFTER_BASELINE)
        for note in window.timeline.notes:
            console.say(f"Note: {note}")
        workers = counted(window.resources.pool.size, "worker")
        console.say(f"{console.speed(window.rows_seen - self._rows_before)} on {workers}; results in {settings.out}")


def _columns(names: tuple[str, ...], timed: bool) -> str:
    return f"{listed(names)} with {'a' if timed else 'no'} time column"
