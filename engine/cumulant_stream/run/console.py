"""What a run tells its user: a bar on a terminal, and occasional plain lines in a log."""

import contextlib
import sys
import time
import warnings
from typing import Any, Self, TextIO

from cumulant_workers.jit.watch import COMPILING, CompileWatch

from ..io.reader import Source
from ..messages import counted, joined_text, listed, message_of
from .flags import with_flags

_LOG_SECONDS = 30.0


class Console:
    """Prints results to standard output, and progress and warnings to standard error.

    Inside its ``with`` block it says when kernels compile, and keeps that time out of its rates.
    A text may be a `Message`, whose options are printed as flags, so join texts with ``+`` or `joined_text`.
    """

    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self._began = time.monotonic()
        self._compiling = CompileWatch(lambda: self._log(COMPILING))
        self._bar: Any = None
        self._warned: set[type[Warning]] = set()
        self._total: int | None = None
        self._logged_at = 0.0
        self._logged_rows = 0
        self._compiled_seconds = 0.0

    def __enter__(self) -> Self:
        self._compiling.__enter__()
        self._show_warning = warnings.showwarning
        warnings.showwarning = self._warn_once
        return self

    def __exit__(self, *_exception: object) -> None:
        warnings.showwarning = self._show_warning
        self._compiling.__exit__()
        self.end_progress()

    def _working_seconds(self) -> float:
        return time.monotonic() - self._began - self._compiling.seconds

    def _print(self, text: str, stream: TextIO) -> None:
        text = with_flags(text)
        # A closed pipe or a full log must not end the run.
        with contextlib.suppress(OSError):
            if self._bar is None:
                print(text, file=stream, flush=True)
            else:
                self._bar.write(text, file=stream)

    def _log(self, text: str) -> None:
        if not self._quiet:
            self._print(text, sys.stderr)

    def say(self, text: str) -> None:
        """Print a line, unless the run is quiet."""
        if not self._quiet:
            self._print(text, sys.stdout)

    def note(self, text: str) -> None:
        """Print a remark that is less than a warning, unless the run is quiet."""
        self.say("Note: " + text)

    def warn(self, text: str) -> None:
        """Print a warning, even if the run is quiet."""
        self._print("warning: " + text, sys.stderr)

    def _warn_once(self, message: Warning | str, category: type[Warning], *_where: Any, **_more: Any) -> None:
        """Pass on the first of each kind of the library's warnings, which may otherwise come with every window."""
        if category not in self._warned:
            self._warned.add(category)
            self.warn(message_of(message) if isinstance(message, Warning) else message)

    def describe_input(self, source: Source) -> None:
        """Say how the input is being read."""
        selection = source.selection
        variables = f"{counted(len(selection.names), 'variable')}: {listed(selection.names)}"
        times = f"time column: {' + '.join(selection.time_names)}" if selection.times else "no time column"
        self.say(f"{source.name}: " + source.description)
        self.say(joined_text("; ", [variables, times, *selection.notes]))

    def start_progress(self, rows_done: int, total_rows: int | None) -> None:
        """Begin to show progress."""
        self._logged_at = self._working_seconds()
        self._logged_rows = rows_done
        self._total = total_rows
        if not self._quiet and sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(total=total_rows, initial=rows_done, unit=" rows", unit_scale=True, leave=False)

    def show_progress(self, rows: int, windows: int) -> None:
        """Show how far the run has come."""
        if self._bar is None:
            self._log_progress(rows, windows)
            return
        if self._compiled_seconds != self._compiling.seconds:
            self._compiled_seconds = self._compiling.seconds
            self._bar.unpause()  # Keeps the time spent compiling out of the bar's rate.
        self._bar.set_postfix_str(counted(windows, "window"), refresh=False)
        self._bar.update(rows - self._bar.n)

    def _log_progress(self, rows: int, windows: int) -> None:
        elapsed = self._working_seconds() - self._logged_at
        if elapsed < _LOG_SECONDS:
            return
        total = f" of {self._total:,}" if self._total else ""
        rate = (rows - self._logged_rows) / elapsed
        self._log(f"{rows:,}{total} rows, {counted(windows, 'window')}, {rate:,.0f} rows/s")
        self._logged_at += elapsed
        self._logged_rows = rows

    def end_progress(self) -> None:
        """Take the bar away."""
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def speed(self, rows: int) -> str:
        """Say how long the run has worked, and how fast."""
        seconds = max(self._working_seconds(), 1e-6)
        compiling = self._compiling.seconds
        after = f" (and {compiling:.1f} s compiling)" if compiling else ""
        return f"{seconds:.1f} s{after}, {rows / seconds:,.0f} rows/s"
