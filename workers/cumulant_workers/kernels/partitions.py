"""The partition terms that link moments and cumulants (the paper's symmetrised outer product)."""

from functools import lru_cache

import numpy as np

from ..arrays import AnyArray, Floats, Ints
from ..jit.compiling import compiled
from .packing import Stretches, advance, enter_stretch, series_size, tail_table
from .partition_simd import RUNS, add_product, add_runs

# Order 12 has 4.2 million partitions (120 MB of tables); order 13 has over 27 million.
MAX_ORDER = 12


def partition_count(order: int) -> int:
    """Count the partitions of `order` places: the Bell number."""
    bounds = set_partitions(order)[1][order]
    return int(bounds[-1] - bounds[0])


@lru_cache(maxsize=MAX_ORDER)
def set_partitions(highest: int) -> tuple[AnyArray, Ints]:
    """List the set partitions of every order up to `highest`, by order and then by sigma.

    Returns
    -------
    blocks
        A partition to a row, its sigma blocks as bit masks. The first block holds the last place.
    bounds
        Rows ``bounds[order, sigma]:bounds[order, sigma + 1]`` are those of an order and a sigma.
    """
    by_sigma = [np.zeros((count, highest), dtype=np.uint16) for count in [1] + [0] * highest]
    groups, lowest_bits = list(by_sigma), np.eye(highest, dtype=np.uint16)
    for _ in range(highest):  # A new first place opens a block of its own, or joins one.
        moved, by_sigma = [group << 1 for group in by_sigma], [by_sigma[0][:0]]
        for sigma in range(1, highest + 1):
            joined = [moved[sigma] | bit for bit in lowest_bits[:sigma]]
            by_sigma.append(np.concatenate([moved[sigma - 1] | lowest_bits[sigma - 1], *joined]))
        groups += by_sigma
    starts = np.cumsum([0, *map(len, groups)])
    bounds = [starts[order * (highest + 1) :][: highest + 2] for order in range(highest + 1)]
    return np.concatenate(groups), np.array(bounds)


@lru_cache(maxsize=MAX_ORDER)
def _tables(dim: int, highest: int) -> tuple[AnyArray, Ints, Ints, Ints]:
    sizes = [mask.bit_count() for mask in range(1 << highest)]
    subsets = [(size, series_size(dim, size) - 1) for size in sizes]  # With the end of their order.
    return *set_partitions(highest), np.array(subsets), tail_table(dim, highest)


def add_partition_terms(
    cumulants: Floats, dim: int, sigmas: range, stretches: Stretches, sign: float, target: Floats
) -> None:
    """Add the terms with `sigmas` blocks to `target`, which holds `stretches` of a widened series from order 2 on.

    The sigmas share one pass over the elements. Orders are taken from the lowest, and each reads only
    lower ones, so `target` may be a part of `cumulants`.
    """
    _add_terms(cumulants, sigmas.start, sigmas.stop, *stretches, sign, target, *_tables(dim, stretches.firsts.shape[1]))


@compiled
def _locate_subsets(indices: Ints, order: int, subsets: Ints, tails: Ints, steps: Ints, where: Ints) -> None:
    """Find where in the series each proper subset of each run's first index lies."""
    whole = (1 << order) - 1
    where[0, :] = 0
    for place in range(order - 1, -1, -1):
        for size in range(1, order - place + 1):
            grown = subsets[(1 << size) - 1, 1] - subsets[(1 << (size - 1)) - 1, 1]
            for run in range(RUNS):
                steps[size, run] = grown - tails[size, np.uint64(indices[place, run])]
        for rest in range(0, whole, 2 << place):
            mask = rest + (1 << place)
            size = subsets[mask, 0]
            for run in range(RUNS):
                where[np.uint64(mask), run] = where[np.uint64(rest), run] + steps[np.uint64(size), run]


@compiled
def _add_terms(
    cumulants: Floats,
    first_sigma: int,
    stop_sigma: int,
    firsts: Ints,
    stops: Ints,
    sign: float,
    target: Floats,
    blocks: AnyArray,
    bounds: Ints,
    subsets: Ints,
    tails: Ints,
) -> None:
    """Within a run, a partition's term is one lower-order run times a number; find these for many runs at once."""
    dim, highest, stretch, done = tails.shape[1], firsts.shape[1], 0, 0
    indices, steps = np.zeros((len(tails), RUNS), np.int64), np.empty((len(tails), RUNS), np.int64)
    where, ends = np.empty((len(subsets), RUNS), dtype=np.int64), np.empty(RUNS + 1, dtype=np.int64)
    # For subsets without the last place, their cumulant; for the others, what multiplies their run.
    factor, index = np.empty((len(subsets), RUNS)), np.empty(highest, dtype=np.int64)
    if len(stops):
        enter_stretch(index, firsts, 0)
    while stretch < len(stops):
        ones, runs, ends[0] = 0, 0, done
        while index[ones] == 0:
            ones += 1
        order = highest - ones
        while runs < RUNS and stretch < len(stops) and (ones == 0 or index[ones - 1] == 0):
            for place in range(order):
                indices[place, runs] = index[ones + place] - 1
            done, runs = min(stops[stretch], done + dim + 1 - index[highest - 1]), runs + 1
            ends[runs] = done
            if done < stops[stretch]:
                advance(index, highest - 1, dim + 1)
            elif (stretch := stretch + 1) < len(stops):
                enter_stretch(index, firsts, stretch)
        with_last, whole = 1 << (order - 1), (1 << order) - 1
        _locate_subsets(indices, order, subsets, tails, steps, where)
        for subset in range(1, with_last):
            for run in range(RUNS):
                factor[subset, run] = cumulants[np.uint64(where[subset, run])]
                factor[with_last + subset - 1, run] = 0.0
        for sigma in range(first_sigma, min(stop_sigma, order + 1)):
            for partition in range(bounds[order, sigma], bounds[order, sigma + 1]):
                add_product(factor, blocks, partition * blocks.shape[1], sigma, sign)
        for run in range(runs):
            add_runs(target, ends[run], ends[run + 1], cumulants, where, factor, run, with_last, whole)
