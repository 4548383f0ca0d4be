"""The plan of the sweep kernel: each element's factors, and the terms that turn its moment into a cumulant.

The terms are those of the recursion in Smith (1995), "A recursive formulation of the old problem of obtaining moments
from cumulants and vice versa".
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from .packing import diagonal_positions, occurrences_of, positions, series_size, sorted_indices


class SweepPlan(NamedTuple):
    """Tables with a row for each element of a series.

    Attributes
    ----------
    order_starts
        Where each order starts in the series.
    indices
        The element's index, padded with zeros at its end.
    shared
        How many leading entries it shares with the element before it, whose partial products it can use.
    parents, lasts
        The elements whose product it is: its index without the last entry, and that entry alone.
    occurrences
        How often it occurs in the dense tensor.
    term_starts, term_factors, term_counts
        Its stretch of terms. Each is the positions of a cumulant and of a moment, and how often their product
        is subtracted: C(I) = M(I) - sum of C(B) M(I less B), over the proper subsets B that hold the first place.
    orders
        Its order.
    squares
        Where each variable's own element of order 2 lies.
    """

    order_starts: Ints
    indices: Ints
    shared: Ints
    parents: Ints
    lasts: Ints
    occurrences: Floats
    term_starts: Ints
    term_factors: Ints
    term_counts: Floats
    orders: Ints
    squares: Ints


def _series_positions(indices: Ints, dim: int) -> Ints:
    return series_size(dim, indices.shape[1] - 1) + positions(indices, dim)


def _terms(indices: Ints, dim: int) -> tuple[Ints, Ints, Ints]:
    """List the distinct terms of one order: their elements, factors and counts."""
    order = indices.shape[1]
    if order == 1:
        return np.empty(0, np.int64), np.empty((0, 2), np.int64), np.empty(0, np.int64)
    masks = range(1, 2**order - 1, 2)  # The proper subsets that hold the first place.
    subsets = [np.array([mask >> place & 1 for place in range(order)], bool) for mask in masks]
    cumulants = np.concatenate([_series_positions(indices[:, subset], dim) for subset in subsets])
    moments = np.concatenate([_series_positions(indices[:, ~subset], dim) for subset in subsets])
    owners = np.tile(_series_positions(indices, dim), len(subsets))
    # Where an index repeats an entry, several subsets give the same term.
    keys = owners * series_size(dim, order) + cumulants
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    return owners[first], np.column_stack([cumulants[first], moments[first]]), counts


@lru_cache(maxsize=8)
def sweep_plan(dim: int, order: int) -> SweepPlan:
    """Plan the series of `dim` variables up to `order`."""
    starts = np.array([0, *(series_size(dim, k) for k in range(order + 1))])
    elements = starts[-1]
    indices = np.zeros((elements, order), np.int64)
    shared = np.zeros(elements, np.int64)
    parents = np.zeros(elements, np.int64)
    lasts = np.zeros(elements, np.int64)
    occurrences = np.ones(elements)
    terms = []
    for k in range(1, order + 1):
        own = sorted_indices(dim, k)
        place = slice(starts[k], starts[k + 1])
        indices[place, :k] = own
        occurrences[place] = occurrences_of(own)
        shared[place][1:] = (own[1:] != own[:-1]).argmax(axis=1)
        if k > 1:
            parents[place] = _series_positions(own[:, :-1], dim)
        lasts[place] = 1 + own[:, -1]
        terms.append(_terms(own, dim))
    owners, factors, counts = map(np.concatenate, zip(*terms, strict=True))
    term_starts = np.searchsorted(owners, np.arange(elements + 1))
    term_tables = term_starts, factors, counts.astype(np.float64)
    orders = np.repeat(np.arange(order + 1), np.diff(starts))
    squares = diagonal_positions(dim, 2)[2]
    return SweepPlan(starts, indices, shared, parents, lasts, occurrences, *term_tables, orders, squares)
