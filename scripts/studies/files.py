"""The speed of the command and of its text reader."""

import contextlib
import os
import signal
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import cumulant_stream as cs
from cumulant_stream.io.cleaning import Cleaner
from cumulant_stream.io.input import Input
from cumulant_stream.io.reader import Listener
from cumulant_stream.options.specs import InputSpec

from .checking import check, require_close, skewed_rows
from .timing import paired, peak_megabytes, seconds

_CSV_BLOCK_ROWS = 10_000


@contextlib.contextmanager
def _command(path: Path, size: int, step: int, out: Path) -> Iterator[subprocess.Popen[bytes]]:
    options = ["--window", str(size), "--step", str(step), "--out", str(out), "--quiet"]
    with subprocess.Popen([sys.executable, "-m", "cumulant_stream", "run", str(path), *options]) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGCONT)
    if process.returncode:
        raise SystemExit(f"the command failed with status {process.returncode}")


def command_against_library(folder: str, dim: int, size: int, step: int, rows: int) -> dict[str, float]:
    """Measure rows a second for the command, from its start to its exit, and for `cs.rolling` in memory.

    The two take turns of about a step, the command being suspended in between, so that both meet the same noise.
    """
    path, out, x, turns = Path(folder, "stream.npy"), Path(folder, "stream"), skewed_rows(rows, dim), []
    np.save(path, x)
    os.sync()  # Or the command's first fsync would wait for its input to be written too.
    cs.non_gaussianity(next(cs.rolling(x, step, step // 2)).cumulants, 4)

    def batches(process: subprocess.Popen[bytes]) -> Iterator[np.ndarray]:
        for start in range(0, rows, step):
            process.send_signal(signal.SIGSTOP)
            taken = time.perf_counter()
            yield x[start : start + step]
            turns.append(time.perf_counter() - taken)
            process.send_signal(signal.SIGCONT)
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(turns[-1])

    began = time.perf_counter()
    with _command(path, size, step, out) as process:
        nus = [cs.non_gaussianity(r.cumulants, 4) for r in cs.rolling(batches(process), size, step)]
    command_seconds = time.perf_counter() - began - sum(turns)
    require_close(cs.load_run(out).table["nu4"].to_numpy(), np.array(nus), 0.0)
    check(cs.load(out / "cumulants.h5"), x[-size:])
    path.unlink()
    return {"rows_per_second": rows / command_seconds, "ratio": sum(turns) / command_seconds}


def warm_start(folder: str) -> float:
    """Measure the seconds from starting the command to the first window of a small CSV file."""
    np.savetxt(path := Path(folder, "small.csv"), skewed_rows(1000, 10), delimiter=",")
    times = []
    for attempt in range(6):
        table, began = Path(folder, f"small{attempt}", "windows.csv"), time.perf_counter()
        with _command(path, 500, 100, table.parent) as process:
            while process.poll() is None and not (table.exists() and table.stat().st_size):
                time.sleep(0.005)
            times.append(time.perf_counter() - began)
    return float(np.median(times[1:]))


def _read_csv(path: Path) -> float:
    with contextlib.closing(Input(InputSpec(str(path)), Listener(), 1, {})) as source:
        source.open()
        return sum(batch.rows[:, -1].sum() for batch in Cleaner(source, 4).batches())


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
        lambda: seconds(lambda: _read_csv(path)), lambda: seconds(lambda: pyarrow.csv.read_csv(path, one_thread)), 3
    )
    path.unlink()
    return result


def baseline_cost(folder: str, dim: int, size: int, step: int, windows: int) -> dict[str, float]:
    """Time the command from start to exit with a baseline of four windows, and then without."""
    path, out = Path(folder) / "steady.npy", Path(folder) / "steady"
    np.save(path, skewed_rows(5 * size + (windows - 1) * step, dim))
    options = ["--window", str(size), "--step", str(step), "--threads", "1", "--out", out, "--overwrite", "--quiet"]

    def timed(*more: str) -> float:
        command = [sys.executable, "-m", "cumulant_stream", "run", path, *options, *more]
        taken = seconds(lambda: subprocess.run(command, check=True))
        if more and cs.load_run(out).table["change_p4"].notna().sum() != windows:
            raise AssertionError("the baseline's windows were not all tested")
        return taken

    return paired(lambda: timed("--baseline", str(4 * size)), timed, 1)


def baseline_in_short_windows(dim: int, size: int, step: int, rows: int) -> dict[str, float]:
    """Time the default table with a baseline of four windows, and then without."""
    x = skewed_rows(rows, dim)

    def timed(**options: int) -> float:
        return seconds(lambda: cs.rolling_statistics(x, size, step, pool=cs.ThreadPool(1), **options))

    with warnings.catch_warnings(action="ignore"):  # By chance, a baseline may be said to wander.
        return paired(lambda: timed(baseline=4 * size), timed, 3)
