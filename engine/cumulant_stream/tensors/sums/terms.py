"""Moments to cumulants and back, on flat series.

A moment is the cumulant of its order plus partition terms: one product of lower cumulants for each partition of its
indices into sigma >= 2 blocks. See section 2.5 of Domino and Gawron, "Algorithm for an arbitrary-order cumulant
tensor calculation in a sliding window of data streams" (arXiv:1701.06446).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.packing import packed_size, series_size
from cumulant_workers.kernels.partitions import partition_count, products_a_run
from cumulant_workers.pools.operations import add_term_slice
from cumulant_workers.pools.pool import Pool, even_parts, worthwhile_parts
from cumulant_workers.pools.tasks import Task
from cumulant_workers.small import series
from cumulant_workers.small.limits import is_small_series

# A partition term takes about as long as this many of the moment kernel's multiply-adds.
_TERM_COST = 4
# Compiled code hears no Ctrl-C, so a worker takes about a second's products at a time.
_MOST_PRODUCTS = 2_000_000_000


class _Slice(NamedTuple):
    """One worker's terms: those whose number of blocks is in the range `sigmas`, for the elements [start, stop)."""

    sigmas: tuple[int, int]
    start: int
    stop: int


class _Round(NamedTuple):
    """Slices that can be computed at once, from the series' first `lower` numbers."""

    order: int
    lower: int
    slices: list[_Slice]


def _slices(order: int, start: int, stop: int, parts: int) -> list[_Slice]:
    """Divide the terms of elements [start, stop) into at most `parts` slices.

    Elements are divided before sigmas are, as one element's terms share their index arithmetic and their message.
    """
    ranges = min(parts, stop - start)
    sigma_parts = even_parts(2, order + 1, min(parts // ranges, order - 1))
    return [_Slice(sigmas, *elements) for elements in even_parts(start, stop, ranges) for sigmas in sigma_parts]


@lru_cache(maxsize=32)
def _rounds(dim: int, order: int, workers: int, min_work: int) -> list[_Round]:
    """Plan the conversion as rounds that run one after another, since an order needs those below it."""
    rounds: list[_Round] = []
    for k in range(2, order + 1):
        start = series_size(dim, k - 1)
        stop = series_size(dim, k)
        parts = worthwhile_parts(_TERM_COST * (stop - start) * partition_count(k), workers, min_work)
        turns = 1 + packed_size(dim, k - 1) * products_a_run(k) // (_MOST_PRODUCTS * parts)
        if parts == turns == 1:  # Then the lower orders stay on the coordinator too, and one task does them all.
            rounds = [_Round(k, start, _slices(k, series_size(dim, 1), stop, 1))]
        else:
            rounds += [_Round(k, start, _slices(k, *elements, parts)) for elements in even_parts(start, stop, turns)]
    return rounds


def _add_terms(cumulants: Floats, target: Floats, dim: int, order: int, sign: int, pool: Pool) -> None:
    """Add `sign` times the partition terms of `cumulants` to `target`."""
    for k, lower, slices in _rounds(dim, order, pool.size, pool.min_work):
        known = cumulants[:lower]
        tasks = []
        for sigmas, start, stop in slices:
            arguments = (known, dim, k, *sigmas, start, sign)
            tasks.append(Task(add_term_slice, arguments, start, stop))
        pool.run(tasks, target)


def subtract_terms(moments: Floats, dim: int, order: int, pool: Pool) -> None:
    """Turn moments into cumulants by the kernel, as sums that are compiled anyway do in every window."""
    _add_terms(moments, moments, dim, order, -1, pool)


def turn_into_cumulants(moments: Floats, dim: int, order: int, pool: Pool) -> None:
    """Convert a flat series in place; each order needs only the cumulants below it."""
    if pool.leaves_small_work and is_small_series(dim, order):
        with np.errstate(all="ignore"):
            moments[:] = series.cumulants_from(moments, dim, order)
    else:
        subtract_terms(moments, dim, order, pool)


def moments_from(cumulants: Floats, dim: int, order: int, pool: Pool) -> Floats:
    """Give the flat series of moments."""
    if pool.leaves_small_work and is_small_series(dim, order):
        with np.errstate(all="ignore"):
            return series.moments_of(cumulants, dim, order)
    moments = cumulants.copy()
    _add_terms(cumulants, moments, dim, order, +1, pool)
    return moments
