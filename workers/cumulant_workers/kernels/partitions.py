"""The partition terms' vector code, on tables with a column for each of `RUNS` runs."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic

from ..arrays import AnyArray, Floats, Ints
from ..jit.compiling import compiled
from ..jit.simd import I64, Emitter, lowered
from .packing import Stretches, advance, enter_stretch, series_size, tail_table

RUNS = 32


def _emit_product(e: Emitter, factor: Any, blocks: Any, first: Any, sigma: Any, sign: Any) -> None:
    b = e.builder

    def places(block: Any) -> list[Any]:
        row = e.at(factor, b.zext(b.load(e.at(e.at(blocks, first), block)), I64), RUNS)
        return [e.at(row, lane) for lane in range(0, RUNS, e.lanes)]

    products = [cgutils.alloca_once_value(b, e.broadcast(sign)) for _ in range(0, RUNS, e.lanes)]
    with cgutils.for_range(b, sigma, start=I64(1)) as loop:
        for product, place in zip(products, places(loop.index), strict=True):
            b.store(b.fmul(b.load(product), e.load(place)), product)
    for product, place in zip(products, places(0), strict=True):
        e.store(b.fadd(e.load(place), b.load(product)), place)


@intrinsic
def add_product(_typing: Any, factor: Any, blocks: Any, first: Any, sigma: Any, sign: Any) -> Any:
    """Of the `sigma` rows that `blocks` lists from `first` on, add the others' signed product to the first."""
    return lowered(_emit_product, factor, blocks, first, sigma, sign)


def _emit_runs(e: Emitter, target: Any, start: Any, stop: Any, source: Any, *table: Any) -> None:
    b = e.builder
    where, factor, run, first_row, stop_row = table
    length = b.sub(stop, start)

    def totals_at(done: Any, loads: list[Callable[[Any], Any]]) -> list[Any]:
        """Sum the rows' terms for a vector's worth of elements after each other, one for each way to load."""
        totals = [cgutils.alloca_once_value(b, e.vector(None)) for _ in loads]
        with cgutils.for_range(b, stop_row, start=first_row) as row:
            position, weight = (b.load(e.at(e.at(column, run), row.index, RUNS)) for column in (where, factor))
            for i, (load, total) in enumerate(zip(loads, totals, strict=True)):
                e.multiply_add(e.broadcast(weight), load(e.at(e.at(e.at(source, position), done), i * e.lanes)), total)
        return [b.load(total) for total in totals]

    # Whole vectors first, several at a time, as masked stores are slow on some CPUs.
    begun = I64(0)
    for vectors in (4, 2, 1):
        ended = b.and_(length, I64(-vectors * e.lanes))
        with cgutils.for_range_slice(b, begun, ended, I64(vectors * e.lanes)) as (done, _):
            for i, total in enumerate(totals_at(done, [e.load] * vectors)):
                place = e.at(e.at(e.at(target, start), done), i * e.lanes)
                e.store(b.fadd(e.load(place), total), place)
        begun = ended
    with b.if_then(b.icmp_signed("<", begun, length)):
        mask = b.icmp_signed("<", e.lane_numbers(), e.broadcast(b.sub(length, begun)))
        (total,) = totals_at(begun, [lambda pointer: e.load_doubles(pointer, mask)])
        e.add_to_doubles(total, e.at(e.at(target, start), begun), mask)


@intrinsic
def add_runs(
    _typing: Any,
    target: Any,
    start: Any,
    stop: Any,
    source: Any,
    where: Any,
    factor: Any,
    run: Any,
    first: Any,
    last: Any,
) -> Any:
    """For rows [first, last) in column `run`, add `factor` times `source` from `where` on to `target[start:stop]`."""
    return lowered(_emit_runs, target, start, stop, source, where, factor, run, first, last)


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
