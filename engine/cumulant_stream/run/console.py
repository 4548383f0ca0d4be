"""What a run tells its user: a bar on a terminal, and occasional plain lines in a log."""

import contextlib
import sys
import time
import warnings
from typing import Any, Self

from cumulant_workers.jit.compiling import CompileWatch

from ..io.reader import Source
from ..messages import COMPILING, counted, joined_text, listed, message_of
from .flags import with_flags

_LOG_SECONDS = 30.0


class Console:
    """Prints results to standard output, and progress and warnings to standard error.

    Inside its ``with`` block it says when kernels compile, and keeps that time out of its rates.
    """

    def __init__(self, quiet: bool) -> None:
        self._quiet, self._began = quiet, time.monotonic()
        self._compiling = CompileWatch(lambda: self._note(COMPILING))
        self._bar: Any = None
        self._warned: set[type[Warning]] = set()
        self._total: int | None = None
        self._logged_at, self._logged_rows, self._compiled_seconds = 0.0, 0, 0.0

    def __enter__(self) -> Self:
        self._compiling.__enter__()
        self._show_warning, warnings.showwarning = warnings.showwarning, self._warn_once
        return self

    def __exit__(self, *_exception: object) -> None:
        warnings.showwarning = self._show_warning
        self._compiling.__exit__()
        self.end_progress()

    def _working_seconds(self) -> float:
        return time.monotonic() - self._began - self._compiling.seconds

    def _print(self, text: str, stream: Any) -> None:
        text = with_flags(text)
        # A closed pipe or a full log must not end the run.
        with contextlib.suppress(OSError):
            if self._bar is None:
                print(text, file=stream, flush=True)
            else:
                self._bar.write(text, file=stream)

    def _note(self, text: str) -> None:
        if not self._quiet:
            self._print(text, sys.stderr)

    def say(self, text: str) -> None:
        """Print a line, unless the run is quiet."""
        if not self._quiet:
            self._print(text, sys.stdout)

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
        self._logged_at, self._logged_rows, self._total = self._working_seconds(), rows_done, total_rows
        if not self._quiet and sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(total=total_rows, initial=rows_done, unit=" rows", unit_scale=True, leave=False)

    def show_progress(self, rows: int, windows: int) -> None:
        """Show how far the run has come."""
        if self._bar is not None:
            if self._compiled_seconds != self._compiling.seconds:
                self._compiled_seconds = self._compiling.seconds
                self._bar.unpause()
            self._bar.set_postfix_str(counted(windows, "window"), refresh=False)
            self._bar.update(rows - self._bar.n)
        elif (elapsed := self._working_seconds() - self._logged_at) >= _LOG_SECONDS:
            total = f" of {self._total:,}" if self._total else ""
            rate = (rows - self._logged_rows) / elapsed
            self._note(f"{rows:,}{total} rows, {counted(windows, 'window')}, {rate:,.0f} rows/s")
            self._logged_at, self._logged_rows = self._logged_at + elapsed, rows

    def end_progress(self) -> None:
        """Take the bar away."""
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def speed(self, rows: int) -> str:
        """Say how long the run has worked, and how fast."""
        seconds, compiling = max(self._working_seconds(), 1e-6), self._compiling.seconds
        after = f" (and {compiling:.1f} s compiling)" if compiling else ""
        return f"{seconds:.1f} s{after}, {rows / seconds:,.0f} rows/s"
