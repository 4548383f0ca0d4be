"""One worker's share of a series: which elements it has, and where they lie in its own array and in the whole.

Indices here are *widened*: the series is one tensor of the highest order, with a variable of ones before the others.
A share keeps its elements in packed order, so those of the lower orders come first. A lone worker's is the series.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..jit.compiling import compiled
from ..jit.cpu import BLOCK
from .load_balancing import assigned_to, halves, last_entries
from .packing import Stretches, diagonal_positions, positions, series_size
from .staircase import Staircase, staircase


class Overlap(NamedTuple):
    """What a share has of a range of the series: a slice of its own array, cut into stretches of the range."""

    own: slice
    starts: Ints
    lengths: Ints


class Shard:
    """The elements that pair some left halves with some right ones. Tables are made when first needed."""

    def __init__(self, dim: int, order: int, worker: int, workers: int, height: int = BLOCK.height) -> None:
        self.dim, self.order, self.worker, self._deal = dim, order, worker, (workers, height)
        self._staircases: dict[int, Staircase] = {}

    @cached_property
    def _halves(self) -> tuple[Ints, Ints, Ints]:
        """Its left halves that have any element, its right halves, and the numbers of those among all."""
        left, right = halves(self.dim, self.order)
        lines, columns = assigned_to(self.dim, self.order, self.worker, *self._deal)
        left, right = left[lines], right[columns]
        return left[last_entries(left) <= right[-1, 0]], right, columns

    def staircase(self, tile_width: int) -> Staircase:
        """Plan the moment kernel."""
        if tile_width not in self._staircases:
            self._staircases[tile_width] = staircase(*self._halves[:2], tile_width)
        return self._staircases[tile_width]

    @cached_property
    def stretches(self) -> Stretches:
        """Its elements, cut at each line's start and wherever other workers' columns come between."""
        left, right, columns = self._halves
        first, cuts = np.searchsorted(right[:, 0], last_entries(left)), np.flatnonzero(np.diff(columns) > 1) + 1
        bounds, passed = np.concatenate([[0], cuts, [len(right)]]), np.searchsorted(cuts, first, side="right")
        counts = len(cuts) + 1 - passed
        line = np.repeat(np.arange(len(left)), counts)
        piece = np.arange(len(line)) - np.repeat(np.cumsum(counts) - counts - passed, counts)
        starts = np.maximum(bounds[piece], first[line])
        return Stretches(np.hstack([left[line], right[starts]]), np.cumsum(bounds[piece + 1] - starts))

    @cached_property
    def size(self) -> int:
        """How many elements it has."""
        left, right, _ = self._halves
        return int((len(right) - np.searchsorted(right[:, 0], last_entries(left))).sum())

    @cached_property
    def highest(self) -> tuple[slice, Stretches]:
        """Where its elements of the highest order lie, and which they are."""
        firsts, ends = self.stretches
        count = np.count_nonzero(firsts[:, 0] == 0)
        lower = int(ends[count - 1]) if count else 0
        return slice(lower, self.size), Stretches(firsts[count:], ends[count:] - lower)

    @cached_property
    def _places(self) -> tuple[Ints, Ints, Ints]:
        """Each stretch's start in the share and in the series, and its length. Worker 0 adds the magnitudes."""
        firsts, ends = self.stretches
        starts, lengths = positions(firsts, self.dim + 1), np.diff(ends, prepend=0)
        if self.worker == 0:
            starts = np.append(starts, series_size(self.dim, self.order))
            lengths = np.append(lengths, (self.order + 1) * self.dim)
        return np.cumsum(lengths) - lengths, starts, lengths

    def overlap(self, start: int, stop: int) -> Overlap:
        """Find what it has of the series' elements [start, stop)."""
        own, starts, lengths = self._places
        low, high = max(0, int(np.searchsorted(starts, start, "right")) - 1), int(np.searchsorted(starts, stop))
        firsts = starts[low:high].clip(start)
        kept = ((starts[low:high] + lengths[low:high]).clip(start, stop) - firsts).clip(0)
        begin = int(own[low] + min(firsts[0] - starts[low], lengths[low])) if low < high else 0
        return Overlap(slice(begin, begin + int(kept.sum())), firsts - start, kept)

    @cached_property
    def diagonal(self) -> tuple[Ints, Ints]:
        """Which entries of the flattened `diagonal_positions` it has, and where."""
        return self.locate(diagonal_positions(self.dim, self.order).ravel())

    def locate(self, wanted: Ints) -> tuple[Ints, Ints]:
        """Find which of some positions in the series it has, and where in its own array."""
        own, starts, lengths = self._places
        which = np.flatnonzero(wanted >= starts[0]) if len(starts) else wanted[:0]
        stretch = np.searchsorted(starts, wanted[which], "right") - 1
        into = wanted[which] - starts[stretch]
        is_own = into < lengths[stretch]
        return which[is_own], (own[stretch] + into)[is_own]


@lru_cache(maxsize=16)
def shards(dim: int, order: int, workers: int, height: int = BLOCK.height) -> list[Shard]:
    """Split a series among workers. Worker 0's share starts with the row count.

    Lines are dealt in blocks of `height`. It must be the same on every rank, whatever suits that rank's own CPU.
    """
    return [Shard(dim, order, worker, workers, height) for worker in range(workers)]


def whole_shard(dim: int, order: int) -> Shard:
    """Give the share that is all of a series."""
    return shards(dim, order, 1)[0]


@compiled
def scatter(whole: Floats, own: Floats, starts: Ints, lengths: Ints) -> None:
    """Copy an `Overlap`'s values from a share to their places in the range."""
    done = 0
    for stretch in range(len(starts)):
        for i in range(lengths[stretch]):
            whole[np.uint64(starts[stretch] + i)] = own[np.uint64(done + i)]
        done += lengths[stretch]


@compiled
def gather(whole: Floats, own: Floats, starts: Ints, lengths: Ints) -> None:
    """Copy them the other way."""
    done = 0
    for stretch in range(len(starts)):
        for i in range(lengths[stretch]):
            own[np.uint64(done + i)] = whole[np.uint64(starts[stretch] + i)]
        done += lengths[stretch]
