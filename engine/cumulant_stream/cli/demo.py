"""The paper's experiment at a size that takes seconds."""

import tempfile
from collections.abc import Callable
from pathlib import Path

from ..analysis.paper_stream import paper_stream
from ..runs.folder import TABLE
from ..runs.runner import DONE
from ..runs.settings import Settings
from ..runs.window_table import read_table
from .stream_files import write_stream

VARIABLES, WINDOW, STEP = 20, 200_000, 5_000
# Ten calm windows come before the change, and twenty after the last Gaussian row has left.
GAUSSIAN_ROWS, COPULA_ROWS = WINDOW + 9 * STEP, WINDOW + 20 * STEP
_SHOWN = ("nu3", "nu4", "max_skewness", "max_kurtosis", "p4")


def run_demo(out: str, overwrite: bool, run: Callable[[Settings], int], say: Callable[[str], None]) -> int:
    """Generate the stream, run it, show a few of its windows and draw the report."""
    from ..plotting.report import draw_report

    say(f"{VARIABLES} Gaussian variables turn, after window 10, into a t-copula with the same Gaussian marginals.")
    with tempfile.TemporaryDirectory() as scratch:
        path, shape = str(Path(scratch, "paper-stream.npy")), (GAUSSIAN_ROWS + COPULA_ROWS, VARIABLES)
        write_stream(path, paper_stream(VARIABLES, GAUSSIAN_ROWS, COPULA_ROWS), shape, overwrite=False)
        status = run(Settings(path, window=WINDOW, step=STEP, out=out, overwrite=overwrite, quiet=True))
    if status == DONE:
        table = read_table(Path(out, TABLE))
        say("\nwindow" + "".join(f"{name:>14}" for name in _SHOWN) + "  alarm")
        for row in (0, *range(9, 20, 2), *range(29, len(table["window"]), 10)):
            figures = "".join(f"{float(table[name][row]):14{'.2g' if name == 'p4' else '.4f'}}" for name in _SHOWN)
            say(f"{row + 1:6}{figures}  {'yes' if table['alarm'][row] == '1' else 'no'}")
        say(f"\nnu4 shows the change, which nu3 and each variable alone miss. See {draw_report(Path(out))}")
    return status
