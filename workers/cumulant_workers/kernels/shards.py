"""The plan of the moment kernel: which half-index products meet, and where their sums go."""

import heapq
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..jit.compiling import compiled
from ..jit.cpu import BLOCK
from .packing import Stretches, diagonal_positions, packed_size, positions, series_size, sorted_indices


class Staircase(NamedTuple):
    """The needed entries of L'R, for rows widened by a leading column of ones.

    Attributes
    ----------
    left, right
        The factors of each product. Left halves are sorted by last index and right halves by first,
        so each left half pairs with a final stretch of the right ones. Both are padded to whole
        blocks with products of ones: `left` at its end, `right` at its start.
    steps
        For each left half, its first right half, and the position in the sums that right half 0 would have.
    """

    left: Ints
    right: Ints
    steps: Ints


def _as_factors(halves: Ints, before: int, after: int) -> Ints:
    return np.ascontiguousarray(np.pad(halves, ((before, after), (max(0, 2 - halves.shape[1]), 0))))


def staircase(left: Ints, right: Ints, tile_width: int) -> Staircase:
    """Plan the elements that pair these halves, both given in packed order. Their sums lie in that order too."""
    last = last_entries(left)
    first, by_last = np.searchsorted(right[:, 0], last), np.argsort(last, kind="stable")
    position = np.cumsum(len(right) - first) - (len(right) - first)
    left, first, position = left[by_last], first[by_last], position[by_last]

    left_padding, right_padding = -len(left) % BLOCK.height, -len(right) % tile_width
    steps = np.zeros((len(left) + left_padding, 2), dtype=np.int64)
    steps[:, 0] = len(right) + right_padding
    steps[: len(left), 0] = first + right_padding
    steps[: len(left), 1] = position - first - right_padding
    return Staircase(_as_factors(left, 0, left_padding), _as_factors(right, right_padding, 0), steps)


# Forming a right product takes about as long as multiplying it by this many left ones.
_FORMING_COST = 5
# Each run costs about as much as this many further elements.
_RUN_COST = 8


class Teams(NamedTuple):
    """How many teams there are, and the slowest worker's time over that of a perfect split."""

    number: int
    slowdown: float


@lru_cache(maxsize=64)
def best_teams(dim: int, order: int, workers: int) -> Teams:
    """Weigh the right products that every worker of a team forms against the unevenness of many teams."""
    right_order = order - order // 2
    runs = packed_size(dim + 1, right_order - 1)
    lines_a_column = series_size(dim, order) / packed_size(dim + 1, right_order)

    def slowdown(teams: int) -> float:
        uneven = workers / teams / (workers // teams) * (1.02 + 4 * (teams / runs) ** 2 if teams > 1 else 1)
        return (1 + _FORMING_COST * workers / teams / lines_a_column) * uneven

    teams = min(range(1, min(workers, max(1, runs // 4)) + 1), key=slowdown)
    return Teams(teams, slowdown(teams) / (1 + _FORMING_COST / lines_a_column))


@lru_cache(maxsize=8)
def halves(dim: int, order: int) -> tuple[Ints, Ints]:
    """List all left and all right halves of the widened indices, in packed order."""
    return sorted_indices(dim + 1, order // 2), sorted_indices(dim + 1, order - order // 2)


def last_entries(left: Ints) -> Ints:
    """Give the entry below which no right half may start; 0 for the empty half of order 1."""
    return np.asarray(left.max(axis=1, initial=0))


def _team_columns(dim: int, right: Ints, team: int, teams: int) -> Ints:
    """Deal runs back and forth from the last. The first, which holds the row count, goes to worker 0's team."""
    ends_a_run = right[:, -1] == dim
    turns = (np.cumsum(ends_a_run[::-1])[::-1] - 1) % (2 * teams)
    owners = np.minimum(turns, 2 * teams - 1 - turns)
    owners[: dim + 1] = 0
    return np.flatnonzero(owners == team)


@lru_cache(maxsize=64)
def _team_deal(dim: int, order: int, team: int, teams: int, members: int, height: int) -> tuple[Ints, Ints]:
    """Give a team's columns, and the member that gets each line: block by block, the one with the least so far."""
    left, right = halves(dim, order)
    columns, last = _team_columns(dim, right, team, teams), last_entries(left)
    owners = np.zeros(len(left), dtype=np.int64)
    if members > 1:
        by_last = np.argsort(last, kind="stable")
        costs = np.cumsum((1 + _RUN_COST * (right[columns, -1] == dim))[::-1])[::-1]
        line_costs = np.append(costs, 0)[np.searchsorted(right[columns, 0], last[by_last])]
        loads, dealt = [(0, member) for member in range(members)], []
        for cost in np.add.reduceat(line_costs, np.arange(0, len(left), height)).tolist():
            load, member = loads[0]
            heapq.heapreplace(loads, (load + cost, member))
            dealt.append(member)
        owners[by_last] = np.repeat(dealt, height)[: len(left)]
    return columns, owners


def assigned_to(dim: int, order: int, worker: int, workers: int, height: int) -> tuple[Ints, Ints]:
    """Give the numbers of a worker's left halves and of its right halves, rising. A block has `height` lines."""
    teams = best_teams(dim, order, workers).number
    member, team = divmod(worker, teams)
    columns, owners = _team_deal(dim, order, team, teams, len(range(team, workers, teams)), height)
    return np.flatnonzero(owners == member), columns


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
