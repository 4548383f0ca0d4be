"""Memory and idle time under MPI."""

import time

import numpy as np

import cumulant_stream as cs
from cumulant_workers.kernels.moment_sums import sums_size

from .timing import peak_megabytes
from .updates import Updates


def growth(dim: int, size: int, step: int, windows: list[int]) -> list[dict[str, float]] | None:
    """Measure each side's peak memory, and an update's time, after each of these numbers of windows."""
    from mpi4py import MPI

    ranks, found, done = cs.MPIPool(), [], 0
    updates = Updates(dim, 4, step, size // step, pool=ranks) if MPI.COMM_WORLD.rank == 0 else None
    for count in windows:
        with ranks as pool:
            times = [updates.seconds() for _ in range(count - done)] if pool else []
        peaks, done = MPI.COMM_WORLD.gather(peak_megabytes()), count
        if peaks:
            held = 8e-6 * (size * dim + size // step * sums_size(dim, 4))
            found.append(
                {
                    "size": size,
                    "rows": updates.last.stop,
                    "held": held,
                    "coordinator": peaks[0],
                    "worker": max(peaks[1:]),
                    "update": np.median(times[1:]),
                }
            )
    if updates:
        updates.check()
    return found or None


def idle_share(seconds: float) -> float | None:
    """Measure the share of a core that a waiting rank uses."""
    from mpi4py import MPI

    ranks = cs.MPIPool()
    MPI.COMM_WORLD.Barrier()
    began = time.process_time()
    with ranks as pool:
        if pool:
            time.sleep(seconds)
    shares = MPI.COMM_WORLD.gather((time.process_time() - began) / seconds)
    return shares and max(shares[1:])
