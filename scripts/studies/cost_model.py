"""Models of an update's time on many ranks under each split, from costs measured on two."""

import math

import numpy as np

import cumulant_stream as cs
from cumulant_stream.tensors.sums.tensor_split import TensorSplit
from cumulant_workers.kernels.moment_sums import sums_size
from cumulant_workers.kernels.packing import series_size
from cumulant_workers.pools import operations

from .checking import skewed_rows
from .timing import seconds
from .updates import Updates

# The calls on every share in an update of a table.
_CALLS = 9


def measure_costs(dim: int, step: int) -> dict[str, float] | None:
    """On two ranks, measure the parts of an order-4 update, in seconds."""
    from mpi4py import MPI

    world, sums = MPI.COMM_WORLD, np.ones(sums_size(dim, 4))

    def one_way(buffer: np.ndarray) -> float:
        calls = [world.Send, world.Recv][:: -1 if world.rank else 1]
        return np.median([seconds(lambda: [call(buffer, 1 - world.rank) for call in calls]) for _ in range(21)]) / 2

    costs = {"message": one_way(sums[:1]), "byte": one_way(sums) / sums.nbytes}
    with cs.MPIPool() as ranks:
        if ranks is None:
            return None
        holder = TensorSplit(2, 2, "double", ranks)
        tiny = holder.zeros(1)
        costs["call"] = np.median([seconds(lambda: holder.each(operations.hash_sums, tiny)) for _ in range(201)])
    pool, times = cs.ThreadPool(1), []
    for rows in (step, 16):
        updates = Updates(dim, 4, rows, pool=pool)
        times.append(np.median([updates.seconds() for _ in range(6)][1:]))
    received = np.ones_like(sums)
    moments = cs.moments(skewed_rows(16, dim), pool=pool)
    costs["terms"] = np.median([seconds(lambda: cs.moments_to_cumulants(moments, pool=pool)) for _ in range(9)])
    costs["add"] = np.median([seconds(lambda: np.add(sums, received, out=sums)) for _ in range(9)])
    costs["row"] = (times[0] - times[1]) / (step - 16)
    costs["serial"] = times[1] - 16 * costs["row"] - costs["terms"]
    return costs


def update_seconds(costs: dict[str, float], dim: int, step: int, ranks: int) -> dict[str, float]:
    """Model an update: rows are scattered, and sums and terms reduced, in a binomial tree."""
    ranks = min(ranks, step // 16)
    sums_bytes, lower_bytes = 8 * sums_size(dim, 4), 8 * series_size(dim, 3)
    term_ranks = min(ranks, max(1, 60 * math.comb(dim + 3, 4) // cs.MPIPool.min_work))
    one_reduction = sums_bytes * costs["byte"] + costs["add"]
    return {
        "compute": step * costs["row"] / ranks + costs["terms"] / term_ranks,
        "scatter": math.ceil(math.log2(ranks)) * 3 * costs["message"]
        + 16 * dim * step * (1 - 1 / ranks) * costs["byte"],
        "reduce": math.ceil(math.log2(ranks)) * one_reduction
        + (term_ranks - 1) * (lower_bytes * costs["byte"] + one_reduction / term_ranks),
        "serial": costs["serial"],
    }


def lower_orders_seconds(dim: int) -> float:
    """Time what the coordinator does alone in a split update: orders 1 to 3, and their statistics."""
    pool = cs.ThreadPool(1)
    moments = cs.moments(skewed_rows(1000, dim), 3, form="packed", pool=pool)

    def work() -> None:
        cumulants = cs.moments_to_cumulants(moments, pool=pool)
        cs.gaussian_pvalue(cumulants, 3), cs.contributions(cumulants[3])

    return float(np.median([seconds(work) for _ in range(5)]))


def split_update_seconds(
    costs: dict[str, float], share: dict[str, float], lower: float, dim: int, step: int, ranks: int
) -> dict[str, float]:
    """Model a split update from its slowest share. A broadcast or a gather takes as long as sending twice."""
    levels = math.ceil(math.log2(ranks))
    return {
        "shares": step * share["row"] + share["passes"],
        "messages": 8 * (2 * step * dim + 4 * series_size(dim, 3)) * costs["byte"] + _CALLS * levels * costs["call"],
        "coordinator": lower,
    }
