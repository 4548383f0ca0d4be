"""Moments to cumulants and back, on flat series (the paper's section 2.5)."""

from functools import lru_cache

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.packing import series_size
from cumulant_workers.kernels.partitions import partition_count
from cumulant_workers.pools.pool import Pool, worthwhile_parts
from cumulant_workers.pools.tasks import Task, partition_slices

# A partition term takes about as long as this many of the moment kernel's multiply-adds.
_TERM_COST = 4


@lru_cache(maxsize=32)
def _stages(dim: int, order: int, sign: int, workers: int, min_work: int) -> list[tuple[int, list[Task]]]:
    """Plan the rounds of tasks, each with the length of the series that it reads."""
    stages: list[tuple[int, list[Task]]] = []
    for k in range(2, order + 1):
        start, stop = series_size(dim, k - 1), series_size(dim, k)
        parts = worthwhile_parts(_TERM_COST * (stop - start) * partition_count(k), workers, min_work)
        if parts == 1:  # Then the lower orders stay on the coordinator too, and one task does them all.
            stages = [(start, partition_slices(dim, k, sign, series_size(dim, 1), stop, 1))]
        else:
            stages.append((start, partition_slices(dim, k, sign, start, stop, parts)))
    return stages


def _add_terms(cumulants: Floats, target: Floats, dim: int, order: int, sign: int, pool: Pool) -> None:
    for lower, slices in _stages(dim, order, sign, pool.size, pool.min_work):
        arrays = (cumulants[:lower],)
        pool.run([Task(kind, parameters, arrays, start, stop) for kind, parameters, _, start, stop in slices], target)


def turn_into_cumulants(moments: Floats, dim: int, order: int, pool: Pool) -> None:
    """Convert a flat series in place; each order needs only the cumulants below it."""
    _add_terms(moments, moments, dim, order, -1, pool)


def moments_from(cumulants: Floats, dim: int, order: int, pool: Pool) -> Floats:
    """Give the flat series of moments."""
    moments = cumulants.copy()
    _add_terms(cumulants, moments, dim, order, +1, pool)
    return moments
