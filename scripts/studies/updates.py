"""The speed of whole updates, and of the kernel within them."""

import itertools
from collections import deque
from math import comb
from typing import Any

import numpy as np

import cumulant_stream as cs
from cumulant_stream.options.specs import TableSpec
from cumulant_stream.rows.batch import Batch
from cumulant_stream.windows.engines.engine import PACKED
from cumulant_stream.windows.window import Window
from cumulant_workers.jit.cpu import own_block
from cumulant_workers.kernels.moment_sums import Tuning, add_sums, sums_size
from cumulant_workers.kernels.shards import whole_shard

from .checking import check, require_close, skewed_rows
from .timing import dgemm_rate, paired, seconds
from .yardstick import peak_rate


class Updates:
    """Steady updates through `cs.rolling`, each with its nu, on a stream that cycles through a few batches."""

    def __init__(self, dim: int, order: int, step: int, steps_in_window: int = 2, **options: Any) -> None:
        self.flops, self._precision = 2 * comb(dim + order, order) * step, options.get("precision", "double")
        self._batches = np.split(skewed_rows(3 * step, dim), 3)
        self._windows = cs.rolling(itertools.cycle(self._batches), steps_in_window * step, step, order, **options)

    def seconds(self) -> float:
        """Time the next window; the first includes filling."""
        return seconds(self._update)

    def _update(self) -> None:
        self.last = next(self._windows)
        for order in range(3, self.last.cumulants.order + 1):
            cs.non_gaussianity(self.last.cumulants, order)

    def rows(self) -> np.ndarray:
        """Give the latest window's rows."""
        step = len(self._batches[0])
        return np.concatenate([self._batches[i % 3] for i in range(self.last.start // step, self.last.stop // step)])

    def check(self) -> None:
        """Check the latest window."""
        check(self.last.cumulants, self.rows(), self._precision)


def on_one_thread(dim: int, order: int, step: int, repeats: int, precision: str = "double") -> dict[str, Any]:
    """Measure an update's flops a second against dgemm's."""
    updates = Updates(dim, order, step, precision=precision, pool=cs.ThreadPool(1))
    updates.seconds()
    result = paired(lambda: updates.flops / updates.seconds(), dgemm_rate, repeats)
    result["of_peak"] = paired(lambda: updates.flops / updates.seconds(), peak_rate, repeats)["ratio"]
    updates.check()
    return result | {"rows_per_second": result["first"] / updates.flops * step, "shape": own_block().name}


def on_workers(dim: int, order: int, step: int, repeats: int, threads: int = 0) -> dict[str, float] | None:
    """Measure the share of dgemm on `threads`, or else on the MPI ranks, over the share on one thread."""
    if threads:
        pool, leads, joint_dgemm_rate = cs.ThreadPool(threads), True, lambda: dgemm_rate(threads)
    else:
        from mpi4py import MPI

        world = MPI.COMM_WORLD
        pool, leads = cs.MPIPool(), world.rank == 0

        def joint_dgemm_rate() -> float:
            world.Barrier()
            return world.size * world.allreduce(dgemm_rate(), MPI.MIN)

    many, one = (Updates(dim, order, step, pool=workers) for workers in (pool, cs.ThreadPool(1)))
    times = []

    def joint_share() -> float:
        with pool:
            times.append(many.seconds() if leads else 1.0)
        return many.flops / times[-1] / joint_dgemm_rate()

    def single_share() -> float:
        with pool:  # The other ranks sleep meanwhile.
            return one.flops / one.seconds() / dgemm_rate() if leads else 1.0

    paired(joint_share, single_share, 1)  # Fills both windows.
    result = paired(joint_share, single_share, repeats)
    if not leads:
        return None
    many.check()
    return result | {"rows_per_second": step / np.median(times[1:])}


def at_one_go(dim: int, order: int, rows: int) -> dict[str, float]:
    """Measure `cs.cumulants` on one thread against dgemm."""
    x, pool, flops = skewed_rows(rows, dim), cs.ThreadPool(1), 2 * comb(dim + order, order) * rows
    check(cs.cumulants(x, order, pool=pool), x)
    return paired(lambda: flops / seconds(lambda: cs.cumulants(x, order, pool=pool)), dgemm_rate, 5)


def gains(dim: int, size: int, steps: list[int]) -> dict[str, list[float]]:
    """Measure recomputation's time over an update's, with the cache off and on."""
    found: dict[str, list[float]] = {"off": [], "on": []}
    for step, (cache, cache_bytes) in itertools.product(steps, {"off": 0, "on": None}.items()):
        updates = Updates(dim, 4, step, size // step, cache_bytes=cache_bytes, pool=(pool := cs.ThreadPool(1)))
        updates.seconds()
        rows = updates.rows()
        recompute = lambda: seconds(lambda: cs.non_gaussianity(cs.cumulants(rows, pool=pool), 4))  # noqa: B023, E731
        found[cache].append(recompute() / np.median([updates.seconds() for _ in range(7)]))
        updates.check()
    return found


def highest_rates(dims: list[int], step: int) -> list[float]:
    """Measure rows a second at order 4 on every core."""
    rates = []
    for dim in dims:
        updates = Updates(dim, 4, step)
        updates.seconds()
        rates.append(step / np.median([updates.seconds() for _ in range(3)]))
        updates.check()
    return rates


def alarm_share(dim: int, step: int) -> float:
    """Measure a whole row of windows.csv (norms, p-values, contributions) against an update on every core."""
    updates = Updates(dim, 4, step)
    updates.seconds()
    spec = TableSpec(step, step, form="packed").checked()
    window = Window(spec)
    window.begin(dim, None, PACKED)
    deque(window.take(Batch(np.random.default_rng(3).normal(size=(step, dim)))), maxlen=0)  # Far tails are cheaper.

    def one_row() -> float:
        due = window.engine.due(1)
        return seconds(lambda: window.columns.compute(due.joint, due.cumulants))

    return paired(one_row, updates.seconds, 5)["ratio"]


def tunings(dim: int, rows: int, panels: list[int], kilobytes: list[int]) -> dict[str, list[float]]:
    """Measure the kernel's time for each panel length and each size of its block of right products."""
    x, shift_scale = skewed_rows(rows, dim), np.array([[1.0], [0.0], [1.0]]).repeat(dim, axis=1)
    choices = [Tuning(panel_rows=panel) for panel in panels] + [Tuning(block_bytes=1024 * size) for size in kilobytes]
    expected, times = np.zeros(sums_size(dim, 4)), np.zeros((5, len(choices)))
    add_sums(x, shift_scale, whole_shard(dim, 4), False, expected)
    for repeat, (i, tuning) in itertools.product(range(len(times)), enumerate(choices)):
        sums = np.zeros_like(expected)
        times[repeat, i] = seconds(lambda: add_sums(x, shift_scale, whole_shard(dim, 4), False, sums, tuning))  # noqa: B023
        require_close(sums, expected, 1e-11 * rows)
    medians = np.median(times, axis=0).tolist()
    return {"panel": medians[: len(panels)], "block": medians[len(panels) :]}
