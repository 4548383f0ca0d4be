"""Writing a generated stream to a file, a batch at a time."""

import os
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import BinaryIO

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.jit.compiling import CompileWatch

from ..io.text.byte_stream import is_pipe
from ..messages import COMPILING
from ..options import RunSpec
from ..stats.paper_stream import paper_stream
from ..storage import replacing, writing_hdf5
from .loading import load_run
from .runner import DONE


def _write_csv(file: BinaryIO, batches: Iterable[Floats], dim: int) -> None:
    import pyarrow as pa
    import pyarrow.csv as pcsv

    names = [f"x{j + 1}" for j in range(dim)]
    file.write(",".join(names).encode() + b"\n")
    for rows in batches:
        text = pa.BufferOutputStream()
        pcsv.write_csv(pa.table(list(rows.T.copy()), names), text, pcsv.WriteOptions(include_header=False))
        remaining = memoryview(text.getvalue())
        while remaining:  # An unbuffered pipe may take only a part.
            remaining = remaining[file.write(remaining) :]
        file.flush()


def write_stream(path: str, batches: Iterable[Floats], shape: tuple[int, int], overwrite: bool) -> None:
    """Write to .npy, .h5 or .csv, by the name; standard output (``-``) and named pipes get CSV."""
    suffix = Path(path).suffix.lower()
    if path == "-":
        _write_csv(sys.stdout.buffer, batches, shape[1])
    elif os.path.isdir(path) or not Path(path).parent.is_dir():
        raise ValueError(f"cannot write {path}: it is a folder, or its folder does not exist")
    elif os.path.exists(path) and is_pipe(path):
        with open(path, "wb") as pipe:
            _write_csv(pipe, batches, shape[1])
    elif os.path.exists(path) and not overwrite:
        raise ValueError(f"{path} already exists: pass --overwrite to replace it")
    elif suffix in (".h5", ".hdf5"):
        with writing_hdf5(path) as hdf5:
            dataset, done = hdf5.create_dataset("data", shape, np.float64), 0
            for rows in batches:
                dataset[done : (done := done + len(rows))] = rows
    elif suffix in (".npy", ".csv"):
        with replacing(path) as partial, open(partial, "wb") as file:
            if suffix == ".csv":
                _write_csv(file, batches, shape[1])
            else:
                header = {"descr": np.dtype(np.float64).str, "fortran_order": False, "shape": shape}
                np.lib.format.write_array_header_1_0(file, header)
                file.writelines(rows.data for rows in batches)
    else:
        raise ValueError(
            f"cannot tell the format of {path}: end its name in .npy, .h5 or .csv, or give - for standard output"
        )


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
