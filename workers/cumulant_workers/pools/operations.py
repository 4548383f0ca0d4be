"""What a worker can be asked to do with its share of a series. The coordinator does the same with a whole one.

`lower` is always the series of cumulants below the highest order, and `scales` are those of a frame.
"""

import numpy as np

from ..arrays import Floats, Ints, mapped
from ..kernels.accumulation import blend
from ..kernels.moment_sums import add_sums
from ..kernels.partitions import add_partition_terms
from ..kernels.running_sums import exchange_compensated, hash_of
from ..kernels.shares import Share, collect
from ..kernels.short_slide import slide_short
from ..kernels.tensor_passes import multiplicities, norm_factors, slice_power_sums, unscale
from ..room import measure_room
from .holdings import Operation


def sum_rows(share: Share, sums: Floats, rows: Floats, weights: Floats, frame: Floats, single: int) -> tuple[()]:
    """Fill `sums` with those of a batch."""
    sums.fill(0.0)
    add_sums(rows, frame, share, bool(single), sums, weights=weights)
    return ()


def _own_wear(share: Share, wear: Floats) -> Floats:
    return wear.copy() if share.worker else wear  # All have the same magnitudes, and worker 0 keeps the account.


def exchange_sums(share: Share, totals: Floats, entering: Floats, leaving: Floats, wear: Floats) -> tuple[()]:
    """Add one batch's sums and subtract another's. Either may be empty."""
    exchange_compensated(totals[0], totals[1], entering, leaving, _own_wear(share, wear))
    return ()


def hash_sums(_share: Share, sums: Floats) -> tuple[int]:
    """Give the hash of a batch's sums."""
    return (hash_of(sums),)


def exchange_rows(
    share: Share, totals: Floats, entering: Floats, leaving: Floats, frame: Floats, wear: Floats, worn: int
) -> tuple[()]:
    """Add a few rows and take a few out, which count as wear if they are `worn`."""
    wear = _own_wear(share, wear)
    magnitudes = slide_short(entering, leaving, frame, share, totals, wear)
    if worn:
        wear += magnitudes
    return ()


def blend_in(
    share: Share, means: Floats, sums: Floats, weight: float, scales: Floats, kept: float, added: float
) -> tuple[()]:
    """Mix a batch into weighted means. Its sums are used up."""
    new = sums[: share.size]
    new /= weight
    unscale(new, scales, *share.stretches)
    blend(means, new, kept, added)
    return ()


def _add_terms(share: Share, target: Floats, lower: Floats, sign: float) -> None:
    add_partition_terms(lower, share.dim, range(2, share.order + 1), share.highest[1], sign, target)


def finish(share: Share, series: Floats, source: Floats, weight: float, lower: Floats, scales: Floats) -> tuple[()]:
    """Fill in the highest order: `source` over `weight`, less the partition terms unless `lower` is empty, unscaled."""
    own, stretches = share.highest
    np.divide(np.atleast_2d(source)[0, own], weight, out=series[own])
    if len(lower):
        _add_terms(share, series[own], lower, -1.0)
    unscale(series[own], scales, *stretches)
    return ()


def fill_moments(share: Share, means: Floats, series: Floats, lower: Floats) -> tuple[()]:
    """Fill in the highest order of moments from that of the cumulants."""
    own, _ = share.highest
    means[0, own] = series[own]
    _add_terms(share, means[0, own], lower, 1.0)
    return ()


def norm(share: Share, series: Floats) -> tuple[float, float]:
    """Give the norm of its part of the highest order, as two factors."""
    own, stretches = share.highest
    return norm_factors(series[own], share.dim + 1, stretches, 2.0)


def slice_squares(share: Share, series: Floats) -> tuple[float, Floats]:
    """Give a unit, and in it what its part of the highest order adds to each slice's squared norm."""
    own, stretches = share.highest
    unit, totals = slice_power_sums(series[own], share.dim + 1, *stretches, 2.0)
    return unit, totals[1:]


def inner_with_terms(share: Share, series: Floats, lower: Floats) -> tuple[float]:
    """Give its part of the inner product of the highest order with the partition terms of another series."""
    own, stretches = share.highest
    terms = mapped(np.zeros(own.stop - own.start))
    _add_terms(share, terms, lower, 1.0)
    terms *= multiplicities(share.dim + 1, *stretches)
    return (float(terms @ series[own]),)


def diagonal(share: Share, array: Floats) -> tuple[Ints, Floats]:
    """Say which diagonal elements it has, and give those of the first layer."""
    which, places = share.diagonal
    return which, np.atleast_2d(array)[0, places]


def read(share: Share, array: Floats, layer: int, start: int, stop: int) -> tuple[Floats, Ints, Ints]:
    """Give what it has of elements [start, stop), as `spread` takes it."""
    own, starts, lengths = share.overlap(start, stop)
    return np.atleast_2d(array)[layer, own], starts, lengths


def write(share: Share, array: Floats, layer: int, start: int, values: Floats) -> tuple[()]:
    """Take its own among the elements from `start` on."""
    own, starts, lengths = share.overlap(start, start + len(values))
    collect(values, np.atleast_2d(array)[layer, own], starts, lengths)
    return ()


def room(_share: Share) -> tuple[float, float]:
    """Give the memory that it has left."""
    return measure_room()


# Ranks know an operation by its place here.
OPERATIONS: tuple[Operation, ...] = (
    *(sum_rows, exchange_sums, hash_sums, exchange_rows, blend_in, finish, fill_moments),
    *(norm, slice_squares, inner_with_terms, diagonal, read, write, room),
)
