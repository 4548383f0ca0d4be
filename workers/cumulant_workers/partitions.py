"""The partition terms that link moments and cumulants (the paper's symmetrised outer product)."""

from functools import lru_cache

import numpy as np

from .arrays import AnyArray, Floats, Ints
from .compiling import compiled
from .packing import advance, index_with_tail, packed_size, series_size, tail_table

# Order 12 has 4.2 million partitions (100 MB as a table); order 13 has 28 million.
MAX_ORDER = 12


@lru_cache(maxsize=MAX_ORDER)
def set_partitions(order: int) -> tuple[AnyArray, Ints]:
    """List the partitions of `order` places, sorted by sigma, their number of blocks.

    Returns
    -------
    blocks
        A partition to a row, its blocks as bit masks. The first block holds the last place.
    bounds
        Rows ``bounds[sigma]:bounds[sigma + 1]`` have sigma blocks.
    """
    by_sigma = [np.zeros((count, order), dtype=np.uint16) for count in [1] + [0] * order]
    for place in reversed(range(order)):
        for sigma in range(order, 0, -1):
            opened = by_sigma[sigma - 1].copy()
            opened[:, sigma - 1] = 1 << place
            joined = [by_sigma[sigma] | np.eye(order, dtype=np.uint16)[b] << place for b in range(sigma)]
            by_sigma[sigma] = np.concatenate([opened, *joined])
        by_sigma[0] = by_sigma[0][:0]
    return np.concatenate(by_sigma), np.cumsum([0] + [len(group) for group in by_sigma])


@lru_cache(maxsize=4 * MAX_ORDER)
def _tables(dim: int, order: int) -> tuple[AnyArray, Ints, Ints, Ints, int]:
    sizes = [mask.bit_count() for mask in range(1 << order)]
    subsets = [
        (size, (mask & -mask).bit_length() - 1, series_size(dim, size) - 1) for mask, size in enumerate(sizes)
    ]
    return *set_partitions(order), np.array(subsets), tail_table(dim, order), packed_size(dim, order)


def add_partition_terms(
    cumulants: Floats, dim: int, order: int, sigmas: range, start: int, sign: float, target: Floats
) -> None:
    """Add to `target` the terms with `sigmas` blocks, for the elements of `order` from `start` on.

    `cumulants` is a series that reaches at least order - 1. The sigmas share one pass over the elements.
    """
    _add_terms(cumulants, sigmas.start, sigmas.stop, start, sign, target, *_tables(dim, order))


@compiled
def _add_terms(
    cumulants: Floats,
    first_sigma: int,
    stop_sigma: int,
    start: int,
    sign: float,
    target: Floats,
    blocks: AnyArray,
    bounds: Ints,
    subsets: Ints,
    tails: Ints,
    size: int,
) -> None:
    order, dim = blocks.shape[1], tails.shape[1]
    with_last = 1 << (order - 1)
    later = np.zeros(2 * with_last, dtype=np.int64)
    # For subsets without the last place, their cumulant; for the others, what multiplies their run.
    factor = np.empty(2 * with_last)
    index = index_with_tail(tails, order, size - 1 - start)
    done = 0
    while done < len(target):
        for mask in range(1, 2 * with_last - 1):
            at = np.uint64(mask)
            entry = np.uint64(index[np.uint64(subsets[at, 1])])
            later[at] = later[np.uint64(mask & (mask - 1))] + tails[np.uint64(subsets[at, 0]), entry]
            factor[at] = cumulants[np.uint64(subsets[at, 2] - later[at])] if mask < with_last else 0.0
        for sigma in range(first_sigma, stop_sigma):
            for partition in range(np.uint64(bounds[sigma]), np.uint64(bounds[sigma + 1])):
                product = sign
                for block in range(1, sigma):
                    product *= factor[blocks[partition, np.uint64(block)]]
                factor[blocks[partition, 0]] += product
        length = min(dim - index[order - 1], len(target) - done)
        for mask in range(with_last, 2 * with_last - 1):
            at = np.uint64(mask)
            run, weight = subsets[at, 2] - later[at], factor[at]
            for i in range(length):
                target[np.uint64(done + i)] += weight * cumulants[np.uint64(run + i)]
        done += length
        advance(index, order - 1, dim)
