"""The partition terms that link moments and cumulants: Domino and Gawron's symmetrised outer product.

A moment is the sum, over the set partitions of its index's places, of the product of the blocks' cumulants. *Sigma* is
a partition's number of blocks, and a block or other subset of places is a bit mask.
`docs/methods/paper.md` has the source.

Within a run, only the block that holds the last place varies. So a term is a run of a lower order times one number.
Those numbers are found for `RUNS` runs at once, in tables that are [subset, run], with the runs along the vector lanes.
"""

from functools import lru_cache

import numpy as np

from ..arrays import AnyArray, Floats, Ints
from ..jit.compiling import compiled, compiled_inner, intrinsic_from
from ..jit.cpu import RUNS
from ..jit.lanes import LANES, load, multiply_add, splat, store
from .packing import Stretches, advance, enter_stretch, series_size, tail_table

# Order 12 has 4.2 million partitions (120 MB of tables); order 13 has over 27 million.
MAX_ORDER = 12
# From this order on, a recursion over subsets sums the partitions. At order 12 it has 88,573 products.
_LOWEST_BY_SUBSETS = 9

add_product = intrinsic_from("term_code", "add_product")
add_runs = intrinsic_from("term_code", "add_runs")


def partition_count(order: int) -> int:
    """Count the partitions of `order` places: the Bell number."""
    _, bounds = set_partitions(order)
    return int(bounds[order, -1] - bounds[order, 0])


def products_a_run(order: int) -> int:
    """Count the products that find a run's numbers."""
    return int(3 ** (order - 1) // 2) if order >= _LOWEST_BY_SUBSETS else partition_count(order)


def _with_new_first_place(by_sigma: list[AnyArray]) -> list[AnyArray]:
    """Turn one order's partitions into the next one's. The new place opens a block of its own, or joins one."""
    highest = len(by_sigma) - 1
    in_block = np.eye(highest, dtype=np.uint16)  # Row b puts the first place into block b.
    moved = [partitions << 1 for partitions in by_sigma]
    grown = [np.zeros((0, highest), dtype=np.uint16)]
    for sigma in range(1, highest + 1):
        opened = moved[sigma - 1] | in_block[sigma - 1]
        joined = [moved[sigma] | in_block[block] for block in range(sigma)]
        grown.append(np.concatenate([opened, *joined]))
    return grown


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
    sigmas = highest + 1
    # Order 0 has one partition, with no blocks.
    by_sigma: list[AnyArray] = [np.zeros((int(sigma == 0), highest), dtype=np.uint16) for sigma in range(sigmas)]
    tables = list(by_sigma)
    for _ in range(highest):
        by_sigma = _with_new_first_place(by_sigma)
        tables += by_sigma
    starts = np.cumsum([0, *map(len, tables)])
    bounds = [starts[order * sigmas : (order + 1) * sigmas + 1] for order in range(highest + 1)]
    return np.concatenate(tables), np.array(bounds)


@lru_cache(maxsize=MAX_ORDER)
def _tables(dim: int, highest: int) -> tuple[AnyArray, Ints, Ints, Ints]:
    """Give `set_partitions`, each subset's size and the last position of that order in a series, and `tail_table`."""
    blocks, bounds = set_partitions(highest)
    sizes = [mask.bit_count() for mask in range(1 << highest)]
    subsets = np.array([(size, series_size(dim, size) - 1) for size in sizes])
    return blocks, bounds, subsets, tail_table(dim, highest)


def add_partition_terms(
    cumulants: Floats, dim: int, sigmas: range, stretches: Stretches, sign: float, target: Floats
) -> None:
    """Add the terms with `sigmas` blocks to `target`, which holds `stretches` of a widened series from order 2 on.

    The sigmas share one pass over the elements. Orders are taken from the lowest, and each reads only
    lower ones, so `target` may be a part of `cumulants`.
    """
    tables = _tables(dim, stretches.firsts.shape[1])
    _add_terms(cumulants, sigmas.start, sigmas.stop, *stretches, sign, target, *tables)


@compiled_inner
def _locate_subsets(indices: Ints, order: int, subsets: Ints, tails: Ints, steps: Ints, where: Ints) -> None:
    """Fill `where` [subset, run] with the position in the series of each proper subset of each run's first index.

    `indices` is [place, run]. A subset's position is that of the subset without its first place, plus a step that
    depends only on that place and on the size. `steps` [size, run] is scratch space for those.
    """
    whole = (1 << order) - 1
    where[0, :] = 0
    for place in range(order - 1, -1, -1):
        for size in range(1, order - place + 1):
            elements = subsets[(1 << size) - 1, 1] - subsets[(1 << (size - 1)) - 1, 1]  # In the tensor of this order.
            for run in range(RUNS):
                steps[size, run] = elements - tails[size, np.uint64(indices[place, run])]
        for rest in range(0, whole, 2 << place):
            mask = rest + (1 << place)
            size = subsets[mask, 0]
            for run in range(RUNS):
                where[np.uint64(mask), run] = where[np.uint64(rest), run] + steps[np.uint64(size), run]


@compiled_inner
def _sum_by_subsets(factor: Floats, with_last: int, sign: float) -> None:
    """Do what `add_product` does over all partitions into two or more blocks.

    The other blocks' products add up to the moment of the places that they cover, which follows from smaller subsets'
    moments. That of subset S multiplies the run of all other places, and so belongs in row ``whole - S``.
    """
    whole = 2 * with_last - 1
    for subset in range(1, with_last):
        lowest = subset & -subset
        others = subset - lowest
        moment = (whole - subset) * RUNS
        for lane in range(0, RUNS, LANES):
            store(factor, moment + lane, load(factor, subset * RUNS + lane) * splat(sign))
        rest = others  # Each subset of the others in turn, but for the empty one.
        while rest:
            for lane in range(0, RUNS, LANES):
                cumulant = load(factor, (subset - rest) * RUNS + lane)
                smaller = load(factor, (whole - rest) * RUNS + lane)
                store(factor, moment + lane, multiply_add(cumulant, smaller, load(factor, moment + lane)))
            rest = (rest - 1) & others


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
    """Do what `add_partition_terms` does. `firsts` and `stops` are its `Stretches`, and the last four are `_tables`."""
    dim = tails.shape[1]
    highest = firsts.shape[1]
    indices = np.zeros((len(tails), RUNS), np.int64)
    steps = np.empty((len(tails), RUNS), np.int64)
    where = np.empty((len(subsets), RUNS), dtype=np.int64)
    ends = np.empty(RUNS + 1, dtype=np.int64)  # Run r is target[ends[r] : ends[r + 1]].
    # For subsets without the last place, their cumulant; for the others, what multiplies their run.
    factor = np.empty((len(subsets), RUNS))
    index = np.empty(highest, dtype=np.int64)
    stretch = 0
    done = 0
    if len(stops):
        enter_stretch(index, firsts, 0)
    while stretch < len(stops):
        # A widened index starts with as many zeros, for the variable of ones, as its order is below the highest.
        ones = 0
        while index[ones] == 0:
            ones += 1
        order = highest - ones

        # Collect the next runs of this order.
        runs = 0
        ends[0] = done
        while runs < RUNS and stretch < len(stops) and (ones == 0 or index[ones - 1] == 0):
            for place in range(order):
                indices[place, runs] = index[ones + place] - 1
            done = min(stops[stretch], done + dim + 1 - index[highest - 1])
            runs += 1
            ends[runs] = done
            if done < stops[stretch]:
                advance(index, highest - 1, dim + 1)
            else:
                stretch += 1
                if stretch < len(stops):
                    enter_stretch(index, firsts, stretch)

        with_last = 1 << (order - 1)  # The subsets from this one on hold the last place.
        whole = (1 << order) - 1
        _locate_subsets(indices, order, subsets, tails, steps, where)
        for subset in range(1, with_last):
            for run in range(RUNS):
                factor[subset, run] = cumulants[np.uint64(where[subset, run])]
                factor[with_last + subset - 1, run] = 0.0
        if order >= _LOWEST_BY_SUBSETS and first_sigma <= 2 and stop_sigma > order:
            _sum_by_subsets(factor, with_last, sign)
        else:
            for sigma in range(first_sigma, min(stop_sigma, order + 1)):
                for partition in range(bounds[order, sigma], bounds[order, sigma + 1]):
                    add_product(factor, blocks, partition * blocks.shape[1], sigma, sign)
        for run in range(runs):
            add_runs(target, ends[run], ends[run + 1], cumulants, where, factor, run, with_last, whole)
