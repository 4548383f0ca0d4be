"""What a second worker gains on middling steps, beside two separate processes, which share nothing but the machine."""

import contextlib
import json
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import cumulant_stream as cs
from cumulant_workers.pools.launcher import launched_ranks
from cumulant_workers.pools.pool import Pool

from .checking import require_close
from .timing import clean_environment, paired, seconds

_SIZE = 20_000
_TURNS = 7


class _Job:
    """A table with the default columns, or the tensors of `rolling`."""

    def __init__(self, dim: int, step: int, windows: int, is_table: bool) -> None:
        self._rows = np.random.default_rng(0).exponential(size=(_SIZE + step * (windows - 1), dim))
        self._step = step
        self._is_table = is_table

    def run(self, pool: Pool) -> float:
        """Give the last window's nu4."""
        if self._is_table:
            return float(cs.rolling_statistics(self._rows, _SIZE, self._step, pool=pool)["nu4"].iloc[-1])
        for result in cs.rolling(self._rows, _SIZE, self._step, pool=pool):
            last = result.cumulants
        return cs.non_gaussianity(last)


def _serve(pool: Pool, job: _Job) -> None:
    """Run the job for each line of the input. Reply with its seconds, those in which no task ran, and its result."""
    distribute = pool.distribute
    shared = [0.0]

    def timed(*arguments: Any) -> Any:
        began = time.perf_counter()
        replies = distribute(*arguments)
        shared[0] += time.perf_counter() - began
        return replies

    pool.distribute = timed  # type: ignore[method-assign, assignment]
    for _ in sys.stdin:
        shared[0] = 0.0
        began = time.perf_counter()
        result = job.run(pool)
        taken = time.perf_counter() - began
        print(json.dumps([taken, taken - shared[0], result]), flush=True)


@contextlib.contextmanager
def _server(job: list[Any], threads: int = 0, ranks: int = 0) -> Iterator[Any]:
    launcher = ["mpirun", "-n", str(ranks)] if ranks else []
    command = [*launcher, sys.executable, "-m", __name__, json.dumps([threads, job])]
    variables = clean_environment() | {"PYTHONPATH": ":".join(sys.path)}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=variables) as process:
        yield process


def _together(*servers: Any) -> list[list[float]]:
    for server in servers:
        print(file=server.stdin, flush=True)
    return [json.loads(server.stdout.readline()) for server in servers]


def against_two_processes(dim: int, step: int, windows: int, on_ranks: bool) -> dict[str, float]:
    """Measure a table's rate on two workers over that of two one-thread processes at once, and its serial share.

    That share is the time in which the coordinator worked alone, over one worker's time for the whole table.
    """
    job = [dim, step, windows, True]
    workers = {"ranks": 2} if on_ranks else {"threads": 2}
    with _server(job, 1) as first, _server(job, 1) as second, _server(job, **workers) as both:
        turns = [(*_together(first, second), *_together(both)) for _ in range(1 + _TURNS)]
    (one, _, expected), (other, _, _), (shared, alone, found) = np.array(turns[1:]).transpose(1, 2, 0)
    require_close(found, expected, 1e-12)
    ratio = (1 / shared) / (1 / one + 1 / other)
    return {
        "ratio": float(np.median(ratio)),
        "serial": float(np.median(alone / one)),
        "seconds": float(np.median(shared)),
    }


def gain_of_rolling(dim: int, step: int, windows: int) -> dict[str, float]:
    """Measure the seconds of `rolling` on one thread and on two."""
    job = _Job(dim, step, windows, False)
    with cs.ThreadPool(1) as one, cs.ThreadPool(2) as two:
        require_close(np.array(job.run(one)), np.array(job.run(two)), 1e-12)
        return paired(lambda: seconds(lambda: job.run(one)), lambda: seconds(lambda: job.run(two)), 3)


if __name__ == "__main__":
    thread_count, arguments = json.loads(sys.argv[1])
    with cs.MPIPool() if launched_ranks() > 1 else cs.ThreadPool(thread_count) as workers:
        if workers is not None:
            _serve(workers, _Job(*arguments))
