"""Small steps and many variables, beside pandas and NumPy. Release 0.1 runs `packed_rolling` and `large_steps` too."""

import subprocess
import sys
import time
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

import cumulant_stream as cs

from .checking import require_close, skewed_rows
from .timing import clean_environment, paired, peak_megabytes, seconds


@lru_cache(maxsize=1)
def _buffers(count: int, dim: int) -> list[np.ndarray]:
    side = min(count, dim)
    return [np.empty(shape) for shape in ((count, dim), (count, count), (count, count), (side, side), (side, side))]


def gram_nus(rows: np.ndarray) -> tuple[float, float]:
    """Compute nu_3 and nu_4 in NumPy from a fresh Gram matrix, with its buffers prepared."""
    (count, dim), (y, gram, squares, covariance, squared) = rows.shape, _buffers(*rows.shape)
    np.subtract(rows, rows.mean(axis=0), out=y)
    np.matmul(y, y.T, out=gram)
    q = np.multiply(gram, gram, out=squares).mean(axis=1)
    smaller = np.matmul(y.T, y, out=covariance) if dim < count else gram
    np.matmul(smaller, smaller.T, out=squared)
    second, third = q.mean(), np.vdot(squares, gram) / count**2
    fourth = np.vdot(squares, squares) / count**2 - 6 * (q @ q) / count
    fourth += 3 * second**2 + 6 * np.vdot(squared, squared) / count**4
    return float(np.sqrt(third) / second**0.75), float(np.sqrt(fourth) / second)


def table_of(x: object, size: int, step: int, **options: object) -> pd.DataFrame:
    """Compute our table on one thread."""
    return cs.rolling_statistics(x, size, step, pool=cs.ThreadPool(1), **options)


def against_pandas(dim: int, rows: int, statistics: list[str]) -> dict[str, float]:
    """Measure seconds a window at t=1,000 and u=1, for us and for pandas' rolling skew plus kurt."""
    x, size = pd.DataFrame(skewed_rows(rows, dim), pd.RangeIndex(rows, name="row")), 1000
    table, count = table_of(x, size, 1, statistics=statistics), rows - size + 1
    kurtosis = table.filter(like="kurtosis").abs().max(axis=1).to_numpy()
    unbiased = x.rolling(size).kurt().to_numpy()[size - 1 :]
    expected = (unbiased * (size - 2) * (size - 3) / (size - 1) - 6) / (size + 1)
    require_close(kurtosis, np.abs(expected).max(axis=1), 1e-6)
    if "nu" in statistics:
        require_close(table["nu4"].iloc[-1], gram_nus(x[-size:].to_numpy())[1], 1e-9)
    del table, unbiased, expected
    return paired(
        lambda: seconds(lambda: table_of(x, size, 1, statistics=statistics)) / count,
        lambda: seconds(lambda: (x.rolling(size).skew(), x.rolling(size).kurt())) / count,
        7,
    )


def against_gram(dim: int, size: int, step: int, windows: int, statistics: list[str] | None) -> dict[str, float]:
    """Measure seconds a window for us, the first window included, and for NumPy's nu from a fresh Gram matrix."""
    x = skewed_rows(size + (windows - 1) * step, dim)
    require_close(table_of(x, size, step, statistics=statistics)[["nu3", "nu4"]].iloc[-1], gram_nus(x[-size:]), 1e-9)
    starts = range(0, windows * step, 10 * step)
    return paired(
        lambda: seconds(lambda: table_of(x, size, step, statistics=statistics)) / windows,
        lambda: seconds(lambda: [gram_nus(x[start : start + size]) for start in starts]) / len(starts),
        5,
    )


def packed_rolling(dim: int, size: int) -> float:
    """Measure seconds a window for `cs.rolling` with nu_4 and a step of one row."""
    x = skewed_rows(size + 40, dim)
    windows, nus = cs.rolling(x, size, 1, pool=cs.ThreadPool(1)), []
    times = [seconds(lambda: nus.append(cs.non_gaussianity(next(windows).cumulants, 4))) for _ in range(41)]
    require_close(nus[-1], gram_nus(x[-size:])[1], 1e-9)
    return float(np.median(times[3:]))


def large_steps(dim: int, order: int, step: int, steps: int) -> float:
    """Measure seconds a window for `cs.rolling` with nu and a large step."""
    windows = cs.rolling(skewed_rows((steps + 2) * step, dim), 2 * step, step, order, pool=cs.ThreadPool(1))
    return float(
        np.median([seconds(lambda: cs.non_gaussianity(next(windows).cumulants, order)) for _ in range(steps + 1)][1:])
    )


def command_seconds(folder: Path, rows: int, env: dict[str, str]) -> float:
    """Time the command from start to exit, with its default columns at n=10, t=1,000 and u=1."""
    np.save(path := folder / "small-steps.npy", x := np.random.default_rng(4).normal(size=(rows, 10)))
    options = ["--window", "1000", "--step", "1", "--threads", "1", "--out", folder / "small-steps", "--overwrite"]
    began = time.perf_counter()
    command = [sys.executable, "-m", "cumulant_stream", "run", path, "--quiet", *options]
    subprocess.run(command, env=clean_environment() | env, check=True)
    taken = time.perf_counter() - began
    require_close(cs.load_run(folder / "small-steps").table["nu4"].iloc[-1], gram_nus(x[-1000:])[1], 1e-9)
    return taken


def wide_peak(dim: int, size: int, step: int, windows: int) -> float:
    """Measure peak megabytes for the default columns, on a stream that is never held whole."""
    rng = np.random.default_rng(5)
    batches = (rng.standard_exponential((length, dim)) for length in [size, *[step] * (windows - 1)])
    require_close(len(table_of(batches, size, step)), windows, 0)
    return peak_megabytes()
