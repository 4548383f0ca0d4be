"""``cumulants demo`` and ``generate``: the paper's experiment at a small size, and its stream as a file."""

import os
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import BinaryIO

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.jit.watch import COMPILING, CompileWatch

from ..io.text.byte_stream import is_pipe
from ..options.specs import RunSpec
from ..run.loading import Run, load_run
from ..run.runner import DONE
from ..stats.paper_stream import paper_stream
from ..storage import replacing, writing_hdf5

VARIABLES = 20
WINDOW = 200_000
STEP = 5_000
# Ten calm windows come before the change, and twenty after the last Gaussian row has left.
GAUSSIAN_ROWS = WINDOW + 9 * STEP
COPULA_ROWS = WINDOW + 20 * STEP
# The columns that the demo prints, with their formats.
_SHOWN = {"nu3": ".4f", "nu4": ".4f", "max_skewness": ".4f", "max_kurtosis": ".4f", "p4": ".2g"}


def _write_csv(file: BinaryIO, batches: Iterable[Floats], dim: int) -> None:
    import pyarrow as pa
    import pyarrow.csv as pcsv

    names = [f"x{j + 1}" for j in range(dim)]
    file.write(",".join(names).encode() + b"\n")
    for rows in batches:
        text = pa.BufferOutputStream()
        table = pa.table(list(rows.T.copy()), names)
        pcsv.write_csv(table, text, pcsv.WriteOptions(include_header=False))
        remaining = memoryview(text.getvalue())
        while remaining:  # An unbuffered pipe may take only a part.
            written = file.write(remaining)
            remaining = remaining[written:]
        file.flush()


def _write_npy(file: BinaryIO, batches: Iterable[Floats], shape: tuple[int, int]) -> None:
    header = {"descr": np.dtype(np.float64).str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    file.writelines(rows.data for rows in batches)


def _write_hdf5(path: str, batches: Iterable[Floats], shape: tuple[int, int]) -> None:
    with writing_hdf5(path) as file:
        dataset = file.create_dataset("data", shape, np.float64)
        done = 0
        for rows in batches:
            dataset[done : done + len(rows)] = rows
            done += len(rows)


def write_stream(path: str, batches: Iterable[Floats], shape: tuple[int, int], overwrite: bool) -> None:
    """Write batch by batch to .npy, .h5 or .csv, by the name; standard output (``-``) and named pipes get CSV."""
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
        _write_hdf5(path, batches, shape)
    elif suffix == ".csv":
        with replacing(path) as partial, open(partial, "wb") as file:
            _write_csv(file, batches, shape[1])
    elif suffix == ".npy":
        with replacing(path) as partial, open(partial, "wb") as file:
            _write_npy(file, batches, shape)
    else:
        raise ValueError(
            f"cannot tell the format of {path}: end its name in .npy, .h5 or .csv, or give - for standard output"
        )


def _show_windows(results: Run, say: Callable[[str], None]) -> None:
    """Print the first window, every second one as the change begins, and every tenth after that."""
    shown_rows = [0, *range(9, 20, 2), *range(29, len(results.table), 10)]
    say("\nwindow" + "".join(f"{name:>14}" for name in _SHOWN) + "  alarm")
    for row in results.table.iloc[shown_rows].to_dict("records"):
        cells = "".join(f"{row[name]:14{style}}" for name, style in _SHOWN.items())
        alarm = "yes" if row["alarm"] else "no"
        say(f"{row['window']:6}{cells}  {alarm}")


def run_demo(out: str, overwrite: bool, run: Callable[[RunSpec], int], say: Callable[[str], None]) -> int:
    """Generate the stream, run it, show a few of its windows and draw the report."""
    from ..plotting.report import write_report

    say(f"{VARIABLES} Gaussian variables turn, after window 10, into a t-copula with the same Gaussian marginals.")
    with tempfile.TemporaryDirectory() as scratch, CompileWatch(lambda: say(COMPILING)):
        path = str(Path(scratch, "paper-stream.npy"))
        shape = (GAUSSIAN_ROWS + COPULA_ROWS, VARIABLES)
        write_stream(path, paper_stream(VARIABLES, GAUSSIAN_ROWS, COPULA_ROWS), shape, overwrite=False)
        status = run(RunSpec(path, size=WINDOW, step=STEP, out=out, overwrite=overwrite, quiet=True))
    if status == DONE:
        results = load_run(out)
        _show_windows(results, say)
        say(f"\nnu4 shows the change, which nu3 and each variable alone miss. See {write_report(results)}")
    return status
