"""Moments to cumulants and back (the paper's section 2.5)."""

from functools import lru_cache

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.packing import series_size
from cumulant_workers.kernels.partitions import partition_count
from cumulant_workers.pools.pool import Pool, worthwhile_parts
from cumulant_workers.pools.tasks import Task, partition_slices

from ..arguments import cumulant_order, pool_or_default
from .packed import PackedSeries
from .series import TensorSeries, parts_of, require_series, series_from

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


def moments_to_cumulants(moments: TensorSeries, *, pool: Pool | None = None) -> TensorSeries:
    """Convert moments to cumulants.

    Raw moments of data far from zero have already lost digits; `cumulants` avoids that.

    Parameters
    ----------
    moments : TensorSeries
        Raw or central moments. Central ones give a zero mean, and the same higher cumulants.
    pool : ThreadPool or MPIPool, optional
        The workers; by default a thread on each core.

    Returns
    -------
    TensorSeries

    Examples
    --------
    >>> cs.moments_to_cumulants(cs.moments([0, 4], order=2))[2].packed
    array([4.])
    """
    require_series(moments, "moments", "central moments")
    elements, facts = parts_of(moments)
    flat = elements.flat().copy()
    turn_into_cumulants(flat, moments.dim, cumulant_order(moments.order), pool_or_default(pool))
    cumulants = PackedSeries(flat, moments.dim, moments.order)
    rounding = facts.rounding * _loss_to_centring(moments, cumulants)
    return series_from(cumulants, facts._replace(kind="cumulants", rounding=rounding))


def _loss_to_centring(moments: TensorSeries, cumulants: PackedSeries) -> float:
    """Give the factor by which errors grow when measured against spreads about the mean."""
    if moments.order < 2:
        return 1.0
    squares, variances = moments[2].diagonal(), cumulants.tensor(2).diagonal()
    with np.errstate(all="ignore"):
        ratios = (squares / np.abs(variances))[variances != 0]
        return float(ratios.max(initial=1.0) ** (moments.order / 2))


def cumulants_to_moments(cumulants: TensorSeries, *, central: bool = False, pool: Pool | None = None) -> TensorSeries:
    """Convert cumulants to moments.

    Parameters
    ----------
    cumulants : TensorSeries
    central : bool
        Give moments about the mean, in place of raw ones.
    pool : ThreadPool or MPIPool, optional
        The workers; by default a thread on each core.

    Returns
    -------
    TensorSeries

    Examples
    --------
    >>> cs.cumulants_to_moments(cs.cumulants([0, 4], order=2))[2].packed
    array([8.])
    """
    require_series(cumulants, "cumulants")
    elements, facts = parts_of(cumulants)
    dim, order, source = cumulants.dim, cumulant_order(cumulants.order), elements.flat()
    if central:
        source = source.copy()
        source[1 : 1 + dim] = 0.0
    flat = source.copy()
    _add_terms(source, flat, dim, order, +1, pool_or_default(pool))
    return series_from(PackedSeries(flat, dim, order), facts._replace(kind="central moments" if central else "moments"))
