"""The speed of the command and of its text reader."""

import contextlib
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import cumulant_stream as cs
from cumulant_stream.inputs.cleaning import Cleaner
from cumulant_stream.inputs.opening import source_for
from cumulant_stream.inputs.source import InputOptions, Listener
from cumulant_stream.runs.window_table import read_table

from .checking import check, require_close, skewed_rows
from .timing import paired, peak_megabytes, seconds

_CSV_BLOCK_ROWS = 10_000


def _run(path: Path, size: int, step: int) -> tuple[float, float]:
    """Run the command; give the seconds to its first window, and to its exit."""
    table = path.with_suffix(".run") / "windows.csv"
    table.unlink(missing_ok=True)
    options = [
        "--window",
        str(size),
        "--step",
        str(step),
        "--out",
        str(table.parent),
        "--overwrite",
        "--quiet",
    ]
    began = time.perf_counter()
    with subprocess.Popen([sys.executable, "-m", "cumulant_stream", "run", str(path), *options]) as process:
        while process.poll() is None and not (table.exists() and table.stat().st_size):
            time.sleep(0.02)
        first = time.perf_counter() - began
    if process.returncode:
        raise SystemExit(f"the command failed with status {process.returncode}")
    return first, time.perf_counter() - began


def command_against_library(folder: str, dim: int, size: int, step: int, rows: int, repeats: int) -> dict[str, float]:
    """Measure rows a second for the command, from its start to its exit, and for `cs.rolling` in memory."""
    path, x, nus = Path(folder, "stream.npy"), skewed_rows(rows, dim), []
    np.save(path, x)
    cs.non_gaussianity(next(cs.rolling(x, step, step // 2)).cumulants, 4)

    def library() -> None:
        nus[:] = [cs.non_gaussianity(r.cumulants, 4) for r in cs.rolling(x, size, step)]

    result = paired(lambda: rows / _run(path, size, step)[1], lambda: rows / seconds(library), repeats)
    require_close(np.array(read_table(path.with_suffix(".run") / "windows.csv")["nu4"], float), np.array(nus), 0.0)
    check(cs.load(path.with_suffix(".run") / "cumulants.h5"), x[-size:])
    path.unlink()
    return result


def warm_start(folder: str) -> float:
    """Measure the seconds from starting the command to the first window of a small CSV file."""
    np.savetxt(path := Path(folder, "small.csv"), skewed_rows(1000, 10), delimiter=",")
    return float(np.median([_run(path, 500, 100)[0] for _ in range(6)][1:]))


def _read_csv(path: Path) -> float:
    with contextlib.closing(source_for(InputOptions(str(path)), Listener(), 1, {})) as source:
        source.open()
        return sum(chunk.rows[:, -1].sum() for chunk in Cleaner(source, 4).chunks())


def csv_reading(folder: str, dim: int, rows: int) -> dict[str, float]:
    """Measure the reader's time against bare pyarrow, and its peak memory on a tenth of the file and on all."""
    import pyarrow.csv

    x, path, result = skewed_rows(_CSV_BLOCK_ROWS, dim).round(9), Path(folder, "wide.csv"), {}
    block = "".join(",".join(map(repr, row)) + "\n" for row in x.tolist())
    for name, blocks in (("tenth", rows // _CSV_BLOCK_ROWS // 10), ("all", rows // _CSV_BLOCK_ROWS)):
        with open(path, "w") as file:
            file.writelines([",".join(f"v{j}" for j in range(dim)) + "\n", *[block] * blocks])
        require_close(_read_csv(path), blocks * x[:, -1].sum(), 1e-5)
        result[name] = peak_megabytes()
    one_thread = pyarrow.csv.ReadOptions(use_threads=False)
    result |= paired(
        lambda: seconds(lambda: _read_csv(path)),
        lambda: seconds(lambda: pyarrow.csv.read_csv(path, one_thread)),
        3,
    )
    path.unlink()
    return result
