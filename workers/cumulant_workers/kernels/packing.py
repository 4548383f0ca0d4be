"""Positions in packed storage: sorted indices in lexicographic order.

A *series* is one number followed by the packed tensors of orders 1 to d. A *run* is the stretch of
elements that share all indices but the last.

A series is also one packed tensor of order d, if a variable of ones is put before the others. Such rows and indices
are *widened*: the variables count from 1, and an index of a lower order has zeros in front.
"""

from functools import lru_cache
from math import comb
from typing import NamedTuple

import numpy as np

from ..arrays import AnyArray, Floats, Ints
from ..jit.compiling import compiled, compiled_inner


class Stretches(NamedTuple):
    """Some elements of a tensor that lie end to end in an array, as stretches that are unbroken in packed order.

    Attributes
    ----------
    firsts, ends
        Each stretch's first index, as [stretch, place], and where in the array the stretch ends.
    """

    firsts: Ints
    ends: Ints


def packed_size(dim: int, order: int) -> int:
    """Count the unique elements of a symmetric tensor."""
    return comb(dim + order - 1, order)


def series_size(dim: int, order: int) -> int:
    """Count the numbers in a series; this is also where order + 1 starts in a longer one."""
    return comb(dim + order, order)


@lru_cache(maxsize=64)
def tail_table(dim: int, order: int) -> Ints:
    """Tabulate at [k, i] how many sorted indices of length k have every entry above i.

    Summed over an index's entries, with k counted from its end, this gives the elements after it.
    """
    rows = [[comb(dim - 2 - i + k, k) if k else 1 for i in range(dim)] for k in range(order + 1)]
    return np.array(rows, dtype=np.int64)


def positions(indices: AnyArray, dim: int) -> Ints:
    """Find the packed positions of indices, which lie along the last axis in any order."""
    order = indices.shape[-1]
    places_from_end = np.arange(order, 0, -1)
    later = tail_table(dim, order)[places_from_end, np.sort(indices, axis=-1)].sum(axis=-1)
    return packed_size(dim, order) - 1 - later


def sorted_indices(dim: int, order: int) -> Ints:
    """List every sorted index, one to a row, in packed order."""
    indices = np.zeros((1, 0), dtype=np.int64)
    last = np.zeros(1, dtype=np.int64)
    for _ in range(order):
        # Each index so far becomes a run, whose new entries go from its last one up to dim - 1.
        lengths = dim - last
        last = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - dim, lengths)
        indices = np.column_stack([np.repeat(indices, lengths, axis=0), last])
    return indices


def occurrences_of(indices: Ints) -> Floats:
    """Count the orderings of each sorted index: how often its element occurs in the dense tensor."""
    counts = np.ones(len(indices))
    repeats = np.ones(len(indices))
    for place in range(1, indices.shape[1]):
        repeats = np.where(indices[:, place] == indices[:, place - 1], repeats + 1, 1)
        counts = counts * (place + 1) / repeats
    return counts


@lru_cache(maxsize=64)
def diagonal_positions(dim: int, order: int) -> Ints:
    """Tabulate at [k, j] where element (j, ..., j) of order k lies in a series."""
    ends = np.array([series_size(dim, k) - 1 for k in range(order + 1)])
    later = np.cumsum(tail_table(dim, order), axis=0) - 1
    return ends[:, None] - later


@lru_cache(maxsize=256)
def one_stretch(dim: int, order: int, start: int = 0, stop: int | None = None) -> Stretches:
    """Name a tensor's packed elements [start, stop); by default all."""
    size = packed_size(dim, order)
    if stop is None:
        stop = size
    first = np.zeros(order, np.int64)
    if start:
        first = index_with_tail(tail_table(dim, order), order, size - 1 - start)
    return Stretches(first[None, :], np.array([stop - start]))


@compiled_inner
def enter_stretch(index: Ints, firsts: Ints, stretch: int) -> None:
    """Set `index` to the first of a stretch."""
    for place in range(len(index)):
        index[place] = firsts[stretch, place]


@compiled
def index_with_tail(tails: Ints, order: int, later: int) -> Ints:
    """Find the sorted index that has `later` elements after it. `tails` is the `tail_table`."""
    index = np.empty(order, dtype=np.int64)
    entry = 0
    for place in range(order):
        while tails[order - place, entry] > later:
            entry += 1
        index[place] = entry
        later -= tails[order - place, entry]
    return index


@compiled_inner
def advance(index: Ints, length: int, dim: int) -> None:
    """Step the first `length` entries to their successor, and repeat the raised entry to the end.

    With a `length` of one less than the order, this moves `index` to the start of the next run.
    """
    place = length - 1
    while place >= 0 and index[place] == dim - 1:
        place -= 1
    if place >= 0:
        entry = index[place] + 1
        for following in range(place, len(index)):
            index[following] = entry
