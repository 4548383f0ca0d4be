"""What a run tells its user: a bar on a terminal, and occasional plain lines in a log."""

import contextlib
import sys
import time
from typing import Any

from ..inputs.source import Source
from ..wording import counted, listed

_LOG_SECONDS = 30.0


class Reporter:
    """Prints results to standard output, and progress and warnings to standard error."""

    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self._bar: Any = None
        self._logged_at, self._logged_rows = time.monotonic(), 0
        self._total: int | None = None

    def _print(self, text: str, stream: Any) -> None:
        # A closed pipe or a full log must not end the run.
        with contextlib.suppress(OSError):
            if self._bar is None:
                print(text, file=stream, flush=True)
            else:
                self._bar.write(text, file=stream)

    def say(self, text: str) -> None:
        """Print a line, unless the run is quiet."""
        if not self._quiet:
            self._print(text, sys.stdout)

    def warn(self, text: str) -> None:
        """Print a warning, even if the run is quiet."""
        self._print(f"warning: {text}", sys.stderr)

    def understood(self, source: Source) -> None:
        """Say how the input is being read."""
        selection = source.selection
        variables = f"{counted(len(selection.names), 'variable')}: {listed(selection.names)}"
        times = f"time column: {' + '.join(selection.time_names)}" if selection.times else "no time column"
        self.say(f"{source.name}: {source.description}")
        self.say("; ".join([variables, times, *selection.notes]))

    def start(self, rows_done: int, total_rows: int | None) -> None:
        """Begin to show progress."""
        self._logged_at, self._logged_rows, self._total = time.monotonic(), rows_done, total_rows
        if not self._quiet and sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(total=total_rows, initial=rows_done, unit=" rows", unit_scale=True, leave=False)

    def progress(self, rows: int, windows: int) -> None:
        """Show how far the run has come."""
        if self._bar is not None:
            self._bar.set_postfix_str(counted(windows, "window"), refresh=False)
            self._bar.update(rows - self._bar.n)
        elif not self._quiet and (elapsed := time.monotonic() - self._logged_at) >= _LOG_SECONDS:
            total = f" of {self._total:,}" if self._total else ""
            rate = (rows - self._logged_rows) / elapsed
            self._print(f"{rows:,}{total} rows, {counted(windows, 'window')}, {rate:,.0f} rows/s", sys.stderr)
            self._logged_at, self._logged_rows = time.monotonic(), rows

    def close(self) -> None:
        """Take the bar away."""
        if self._bar is not None:
            self._bar.close()
            self._bar = None
