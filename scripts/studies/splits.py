"""What splitting the tensor does for memory, speed and traffic."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import cumulant_stream as cs
from cumulant_stream.options.specs import RunSpec
from cumulant_stream.run import runner
from cumulant_workers.kernels.packing import series_size

from .checking import require_close, skewed_rows
from .timing import paired, peak_megabytes
from .updates import Updates


def _on_pool(threads: int, split: str, work: Callable[[Any], Any]) -> tuple[Any, Any]:
    """Do work on so many threads, or else on the ranks; give the pool too."""
    pool = cs.ThreadPool(threads, split) if threads else cs.MPIPool(split=split)
    with pool as led:
        return pool, work(led) if led else None


def _of_every_rank(value: Any) -> list[Any] | None:
    from mpi4py import MPI

    return MPI.COMM_WORLD.gather(value)


def _check_last_window(nu4: float, rows: np.ndarray) -> None:
    """Compare with nu_4 from the rows' products, a slab of them at a time."""
    y = rows - rows.mean(axis=0)
    covariance = y.T @ y / len(y)
    fourth = sum(np.sum(np.square(np.square(slab @ y.T))) for slab in np.array_split(y, len(y) // 500)) / len(y) ** 2
    mixed = np.mean(np.sum(y @ covariance * y, axis=1) ** 2)
    square = fourth - 6 * mixed + 3 * np.sum(covariance**2) ** 2 + 6 * np.sum((covariance @ covariance) ** 2)
    require_close(np.array(nu4 * np.sum(covariance**2) / np.sqrt(square)), np.array(1.0), 1e-7)


def peak_memory(dim: int, size: int, step: int, threads: int = 0, folder: str = "") -> float | None:
    """Measure the largest process's peak in MB, for a table, or with a `folder` for a run with all its files."""
    x = skewed_rows(size + 3 * step, dim)

    def work(pool: Any) -> float:
        if not folder:
            return cs.rolling_statistics(x, size, step, form="packed", cache_bytes=0, pool=pool)["nu4"].iloc[-1]
        np.save(path := Path(folder, "x.npy"), x)
        options = {"form": "packed", "cache_bytes": 0, "overwrite": True, "quiet": True}
        runner.run(RunSpec(str(path), size=size, step=step, out=f"{folder}/run", **options), pool, lambda: False)
        return float(np.genfromtxt(f"{folder}/run/windows.csv", delimiter=",", names=True)["nu4"][-1])

    nu4, peak = _on_pool(threads, "auto", work)[1], peak_megabytes()
    if nu4 is not None:
        _check_last_window(nu4, x[-size:])
    peaks = [peak] if threads else _of_every_rank(peak)
    return peaks and max(peaks)


def small_steps(dim: int, size: int, step: int, gathered: bool, threads: int = 0) -> float | None:
    """Time a window of `rolling_statistics`, or of `rolling` with nu, over one window length, all else by default."""
    x, asked = skewed_rows(2 * size, dim), []

    def batches() -> Iterator[np.ndarray]:
        for batch in np.split(x, len(x) // step):
            asked.append(time.perf_counter())
            yield batch
        asked.append(time.perf_counter())

    def work(pool: Any) -> float:
        if gathered:
            nus = [cs.non_gaussianity(result.cumulants) for result in cs.rolling(batches(), size, step, pool=pool)]
        else:
            nus = cs.rolling_statistics(batches(), size, step, form="packed", pool=pool)["nu4"].tolist()
        _check_last_window(nus[-1], x[-size:])
        return (asked[-1] - asked[size // step]) / (size // step)

    return _on_pool(threads, "auto", work)[1]


def large_steps(dim: int, step: int, repeats: int) -> dict[str, float] | None:
    """Time an update of `rolling` by row chunks, and one with the tensor split, in turn on the same ranks."""

    def work(pool: Any) -> dict[str, float]:
        both = []
        for pool.split in ("rows", "tensor"):  # A window takes the split that its pool has at its first row.
            both.append(Updates(dim, 4, step, pool=pool))
            both[-1].seconds()
        result = paired(both[0].seconds, both[1].seconds, repeats)
        for updates in both:
            updates.check()
        return result

    return _on_pool(0, "auto", work)[1]


def traffic(dim: int, step: int, split: str) -> dict[str, float] | None:
    """Count the most bytes that a rank other than 0 receives and sends in an update of a table, with the cache on."""
    x, counts = skewed_rows(12 * step, dim), []
    for rows in (x[: 8 * step], x):
        pool, _ = _on_pool(0, split, lambda pool: cs.rolling_statistics(rows, 4 * step, step, form="packed", pool=pool))  # noqa: B023
        counts.append(np.array([pool.traffic["received"], pool.traffic["sent"]]))
    if not (found := _of_every_rank((counts[1] - counts[0]) / 4)):
        return None
    received, sent = np.max(found[1:], axis=0)
    sizes = {"rows": 8 * step * dim, "lower": 8 * series_size(dim, 3), "series": 8 * series_size(dim, 4)}
    return {"received": received, "sent": sent, "coordinator": found[0].sum(), **sizes}
