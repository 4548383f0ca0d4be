"""The loop of ``cumulants run``: rows in, windows out, checkpoints when due."""

import contextlib
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from cumulant_workers.pools.pool import Pool

from ..inputs.opening import source_for
from ..inputs.source import BadRowError, Listener
from ..streaming.rolling import Stepper, WindowResult
from ..streaming.window import SlidingWindow
from ..tables.rows import Variables
from ..wording import counted, listed
from .checkpoint import RunState, fixed_settings, read_checkpoint, require_same_settings, write_checkpoint
from .console import Reporter
from .feed import Feed
from .folder import CHECKPOINT, LATEST, RunFolder, save_result
from .settings import Settings
from .window_table import header_line, window_line

DONE, STOPPED = 0, 75
# cumulants.h5 follows the run this closely, unless writing it would take over 0.5% of the time.
_LATEST_SECONDS, _LATEST_SHARE = 1.0, 0.005


class _StopError(Exception):
    """Unwinds the run from wherever it waits or works; the text says why."""


def run(settings: Settings, pool: Pool, stop_requested: Callable[[], bool]) -> int:
    """Carry out a run, and return its exit status. Bad input raises ValueError."""
    reporter = Reporter(settings.quiet)
    with contextlib.closing(reporter), contextlib.closing(RunFolder(settings.out, reporter.warn)) as folder:
        job = _Run(settings, pool, stop_requested, reporter, folder)
        with contextlib.closing(job.source):
            return job.execute()


class _Run:
    def __init__(
        self, settings: Settings, pool: Pool, stop_requested: Callable[[], bool], reporter: Reporter, folder: RunFolder
    ) -> None:
        self._settings, self._stop_requested, self._reporter, self._folder = (
            settings,
            stop_requested,
            reporter,
            folder,
        )
        self._began = self._checkpointed_at = self._latest_due = time.monotonic()
        path = folder.path / CHECKPOINT
        self._resumed = settings.resume and path.exists()
        if self._resumed:
            self._state, leftover = read_checkpoint(path)
            require_same_settings(self._state, settings)
            folder.expect_table(self._state.table_bytes, self._state.table_crc)
            window = SlidingWindow.load(path, cache_bytes=settings.cache_memory, pool=pool)
        elif folder.holds_a_run() and not (settings.resume or settings.overwrite):
            raise ValueError(
                f"{settings.out} already holds a run: pass --resume to go on, or --overwrite to replace it"
            )
        else:
            self._state, leftover = RunState(fixed_settings(settings)), np.empty((0, 0))
            window = SlidingWindow(
                settings.window,
                settings.order,
                precision=settings.precision,
                cache_bytes=settings.cache_memory,
                pool=pool,
            )
        window._between_batches = self._check_stop
        self._window, self._stepper = window, Stepper(window, settings.step)
        self.source = source_for(settings, Listener(reporter.warn, self._tend), settings.window, self._state.pipe)
        self._feed = Feed(self.source, self._stepper, self._state, leftover)
        self._on_disk = self._progress(len(leftover)) if self._resumed else None
        self._rows_before, self._windows_before = window.rows_seen, self._state.windows
        self._unsaved: WindowResult | None = None

    def execute(self) -> int:
        feeding = False
        try:
            self._open_input()
            self._feed.skip_used_rows(self._check_stop)
            feeding = True
            self._reporter.start(self._window.rows_seen, self.source.total_rows)
            self._emit_due_window()  # A stop may have come between a window's last row and its result.
            for _ in self._feed.batches():
                self._emit_due_window()
                self._tend()
            if self._state.windows == 0:
                raise ValueError(self._too_short())
        except _StopError as stop:
            if feeding or self.source.is_pipe or not self._resumed:
                self._checkpoint()
            self._summarise(f"Stopped by {stop}; --resume goes on from the checkpoint")
            return STOPPED
        except (ValueError, OSError) as error:
            # A file that gave no window can simply be run again; a pipe's rows exist nowhere else.
            new_rows = self._feed.has_read or (self._resumed and isinstance(error, BadRowError))
            if feeding and (self._folder.begun or (self.source.is_pipe and new_rows)):
                with contextlib.suppress(OSError):  # On a full disk, the previous checkpoint stands.
                    self._checkpoint()
            raise
        self._checkpoint()
        self._summarise("Done")
        return DONE

    def _open_input(self) -> None:
        source, window, state = self.source, self._window, self._state
        source.open()
        names, timed = tuple(source.selection.names), bool(source.selection.times)
        if window.names is not None and (names, timed) != (window.names, state.timed):
            before, now = (
                f"{listed(group)} with{'' if has_time else ' no'} time column"
                for group, has_time in ((window.names, state.timed), (names, timed))
            )
            raise ValueError(f"the checkpoint is for other columns: {before}, but {source.name} gives {now}")
        self._reporter.understood(source)
        window._prepare(len(names))
        window._variables, state.timed = Variables(len(names), names), timed
        if self._resumed:
            self._reporter.say(f"Resuming after window {state.windows:,}, at row {window.rows_seen:,}")

    def _check_stop(self) -> None:
        if self._stop_requested():
            raise _StopError("a signal")

    def _tend(self) -> None:
        """Do what is due between two batches, or while a pipe is silent."""
        self._check_stop()
        self._reporter.progress(self._window.rows_seen, self._state.windows)
        if 0 < self._settings.checkpoint_every <= time.monotonic() - self._checkpointed_at:
            self._checkpoint()
        elif time.monotonic() >= self._latest_due:
            self._save_latest()

    def _emit_due_window(self) -> None:
        settings, state, folder = self._settings, self._state, self._folder
        if self._stepper.window_number <= state.windows:
            return
        result = self._stepper.result()
        line, alarm = window_line(result, state.label, settings.alpha)
        folder.begin(state.windows, self._resumed)
        if settings.keep_every and result.number % settings.keep_every == 0:
            folder.keep(result)
        folder.append(line if folder.table_bytes else header_line(settings.order, state.timed) + line)
        state.windows, state.alarms, self._unsaved = result.number, state.alarms + alarm, result
        if state.windows - self._windows_before == settings.max_windows:
            raise _StopError("--max-windows")
        if settings.checkpoint_every == 0:
            self._checkpoint()

    def _save_latest(self) -> None:
        if self._unsaved is not None:
            began = time.monotonic()
            save_result(self._unsaved, self._folder.path / LATEST)
            self._unsaved = None
            self._latest_due = began + max(_LATEST_SECONDS, (time.monotonic() - began) / _LATEST_SHARE)

    def _progress(self, leftover_rows: int) -> tuple[Any, ...]:
        state = self._state
        return (self._window.rows_seen, leftover_rows, state.windows, state.input_ended, state.pipe.get("unread"))

    def _checkpoint(self) -> None:
        state, folder, leftover = self._state, self._folder, self._feed.record()
        folder.begin(state.windows, self._resumed)
        if (progress := self._progress(len(leftover))) != self._on_disk:
            self._save_latest()
            folder.sync_table()
            state.settings = fixed_settings(self._settings)
            state.table_bytes, state.table_crc = folder.table_bytes, folder.table_crc
            write_checkpoint(folder.path / CHECKPOINT, self._window, state, leftover)
            self._on_disk = progress
        self._checkpointed_at = time.monotonic()

    def _too_short(self) -> str:
        rows, dropped = self._window.rows_seen + len(self._stepper.held_rows), self._feed.dropped
        after = f" after {dropped:,} with missing values were dropped" if dropped else ""
        return f"{self.source.name} has {counted(rows, 'row')}{after}, too few for a window of {self._window.size:,}"

    def _summarise(self, outcome: str) -> None:
        self._reporter.close()
        state, settings, window = self._state, self._settings, self._window
        rows, seconds = window.rows_seen + len(self._stepper.held_rows), time.monotonic() - self._began
        in_windows = settings.window + (state.windows - 1) * settings.step if state.windows else 0
        facts = [
            f"{counted(state.windows, 'window')} from {counted(rows, 'row')}",
            counted(state.alarms, "alarm"),
            counted(window.rebuilds, "rebuild"),
            f"{counted(rows - in_windows, 'row')} left over",
            *[f"{counted(self._feed.dropped, 'row')} dropped for missing values"] * (settings.missing == "drop"),
            *self.source.closing_notes(),
        ]
        rate = (window.rows_seen - self._rows_before) / seconds
        self._reporter.say(f"{outcome}: {', '.join(facts)}")
        self._reporter.say(
            f"{seconds:.1f} s, {rate:,.0f} rows/s on {counted(window._pool.size, 'worker')}; results in {settings.out}"
        )
