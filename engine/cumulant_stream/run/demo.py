"""The paper's experiment at a size that takes seconds."""

import tempfile
from collections.abc import Callable
from pathlib import Path

from cumulant_workers.jit.compiling import CompileWatch

from ..messages import COMPILING
from ..options import RunSpec
from ..stats.paper_stream import paper_stream
from .loading import load_run
from .runner import DONE
from .stream_files import write_stream

VARIABLES, WINDOW, STEP = 20, 200_000, 5_000
# Ten calm windows come before the change, and twenty after the last Gaussian row has left.
GAUSSIAN_ROWS, COPULA_ROWS = WINDOW + 9 * STEP, WINDOW + 20 * STEP
_SHOWN = ("nu3", "nu4", "max_skewness", "max_kurtosis", "p4")


def run_demo(out: str, overwrite: bool, run: Callable[[RunSpec], int], say: Callable[[str], None]) -> int:
    """Generate the stream, run it, show a few of its windows and draw the report."""
    from ..plotting.report import write_report

    say(f"{VARIABLES} Gaussian variables turn, after window 10, into a t-copula with the same Gaussian marginals.")
    with tempfile.TemporaryDirectory() as scratch, CompileWatch(lambda: say(COMPILING)):
        path, shape = str(Path(scratch, "paper-stream.npy")), (GAUSSIAN_ROWS + COPULA_ROWS, VARIABLES)
        write_stream(path, paper_stream(VARIABLES, GAUSSIAN_ROWS, COPULA_ROWS), shape, overwrite=False)
        status = run(RunSpec(path, size=WINDOW, step=STEP, out=out, overwrite=overwrite, quiet=True))
    if status == DONE:
        results = load_run(out)
        say("\nwindow" + "".join(f"{name:>14}" for name in _SHOWN) + "  alarm")
        for row in results.table.iloc[[0, *range(9, 20, 2), *range(29, len(results.table), 10)]].to_dict("records"):
            figures = "".join(f"{row[name]:14{'.2g' if name == 'p4' else '.4f'}}" for name in _SHOWN)
            say(f"{row['window']:6}{figures}  {'yes' if row['alarm'] else 'no'}")
        say(f"\nnu4 shows the change, which nu3 and each variable alone miss. See {write_report(results)}")
    return status
