"""One worker's shard of a series: which elements it has, and where they lie in its own array and in the whole.

Indices here are widened, and cut into a left and a right half. The elements then form a staircase in a matrix that has
a *line* for each left half and a *column* for each right half. A shard is some lines times some columns. It keeps its
elements in packed order, so those of the lower orders come first. A lone worker's shard is the series.

To balance the load, workers form *teams*. Each team gets every so-many-th run of columns, and each of its workers some
blocks of lines. A worker so gets a sample of long and short lines and runs, which keeps the work even at any step.
"""

import heapq
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..jit.compiling import compiled_without_allocation
from ..jit.cpu import own_block
from .packing import Stretches, diagonal_positions, packed_size, positions, series_size, sorted_indices

# Forming a right product takes about as long as multiplying it by this many left ones.
_FORMING_COST = 5
# Each run costs about as much as this many further elements.
_RUN_COST = 8


class Staircase(NamedTuple):
    """The plan of the moment kernel: the needed entries of L'R, for rows widened by a leading column of ones.

    Attributes
    ----------
    left, right
        The factors of each product, as [half, place]. Left halves are sorted by last index and right halves by first,
        so each left half pairs with a final stretch of the right ones. Both are padded to whole
        blocks with products of ones: `left` at its end, `right` at its start.
    steps
        For each left half, its first right half, and the position in the sums that right half 0 would have.
    """

    left: Ints
    right: Ints
    steps: Ints


class Teams(NamedTuple):
    """How many teams there are, and the slowest worker's time over that of a perfect split."""

    number: int
    slowdown: float


class Overlap(NamedTuple):
    """What a shard has of a range of the series: a slice of its own array, cut into stretches of the range."""

    own: slice
    starts: Ints
    lengths: Ints


@lru_cache(maxsize=8)
def halves(dim: int, order: int) -> tuple[Ints, Ints]:
    """List all left and all right halves of the widened indices, in packed order."""
    return sorted_indices(dim + 1, order // 2), sorted_indices(dim + 1, order - order // 2)


def last_entries(left: Ints) -> Ints:
    """Give the entry below which no right half may start; 0 for the empty half of order 1."""
    return np.asarray(left.max(axis=1, initial=0))


def _first_columns(left: Ints, right: Ints) -> Ints:
    """Find the first of the right halves that each left half pairs with."""
    return np.searchsorted(right[:, 0], last_entries(left))


def _starts(lengths: Ints) -> Ints:
    """Give the starts of pieces that lie end to end."""
    return np.cumsum(lengths) - lengths


def _as_factors(halves: Ints, before: int, after: int) -> Ints:
    """Pad with the variable of ones: so many halves before and after, and each half to at least two factors."""
    missing_factors = max(0, 2 - halves.shape[1])
    return np.ascontiguousarray(np.pad(halves, ((before, after), (missing_factors, 0))))


def staircase(left: Ints, right: Ints, tile_width: int) -> Staircase:
    """Plan the elements that pair these halves, both given in packed order. Their sums lie in that order too."""
    first = _first_columns(left, right)
    origins = _starts(len(right) - first) - first
    by_last = np.argsort(last_entries(left), kind="stable")
    left_padding = -len(left) % own_block().height
    right_padding = -len(right) % tile_width
    steps = np.zeros((len(left) + left_padding, 2), dtype=np.int64)
    steps[:, 0] = len(right) + right_padding  # A line of padding pairs with nothing.
    steps[: len(left), 0] = first[by_last] + right_padding
    steps[: len(left), 1] = origins[by_last] - right_padding
    return Staircase(_as_factors(left[by_last], 0, left_padding), _as_factors(right, right_padding, 0), steps)


@lru_cache(maxsize=64)
def best_teams(dim: int, order: int, workers: int) -> Teams:
    """Weigh the right products that every worker of a team forms against the unevenness of many teams."""
    right_order = order - order // 2
    runs = packed_size(dim + 1, right_order - 1)
    lines_a_column = series_size(dim, order) / packed_size(dim + 1, right_order)

    def slowdown(teams: int) -> float:
        uneven_members = workers / teams / (workers // teams)
        uneven_columns = 1.02 + 4 * (teams / runs) ** 2 if teams > 1 else 1
        forming = 1 + _FORMING_COST * workers / teams / lines_a_column
        return forming * (uneven_members * uneven_columns)

    most_teams = min(workers, max(1, runs // 4))
    teams = min(range(1, most_teams + 1), key=slowdown)
    return Teams(teams, slowdown(teams) / (1 + _FORMING_COST / lines_a_column))


def _sums_to_end(values: Ints) -> Ints:
    return np.cumsum(values[::-1])[::-1]


def _team_columns(dim: int, right: Ints, team: int, teams: int) -> Ints:
    """Assign runs to teams back and forth, from the last. The first holds the row count, and goes to team 0."""
    ends_a_run = right[:, -1] == dim
    later_runs = _sums_to_end(ends_a_run) - 1
    turns = later_runs % (2 * teams)
    owners = np.minimum(turns, 2 * teams - 1 - turns)
    owners[: dim + 1] = 0
    return np.flatnonzero(owners == team)


def _greedy_owners(costs: list[int], members: int) -> list[int]:
    """Give each piece of work in turn to the member that has the least so far."""
    loads = [(0, member) for member in range(members)]
    owners = []
    for cost in costs:
        load, member = loads[0]
        heapq.heapreplace(loads, (load + cost, member))
        owners.append(member)
    return owners


@lru_cache(maxsize=64)
def _balance_team(dim: int, order: int, team: int, teams: int, members: int, height: int) -> tuple[Ints, Ints]:
    """Give a team's columns, and the member that gets each line. Lines go in blocks of `height`, the longest first."""
    left, right = halves(dim, order)
    columns = _team_columns(dim, right, team, teams)
    owners = np.zeros(len(left), dtype=np.int64)
    if members > 1:
        by_last = np.argsort(last_entries(left), kind="stable")
        ends_a_run = right[columns, -1] == dim
        cost_from_column = np.append(_sums_to_end(1 + _RUN_COST * ends_a_run), 0)
        line_costs = cost_from_column[_first_columns(left[by_last], right[columns])]
        block_costs = np.add.reduceat(line_costs, np.arange(0, len(left), height))
        block_owners = _greedy_owners(block_costs.tolist(), members)
        owners[by_last] = np.repeat(block_owners, height)[: len(left)]
    return columns, owners


def assigned_to(dim: int, order: int, worker: int, workers: int, height: int) -> tuple[Ints, Ints]:
    """Give the numbers of a worker's left halves and of its right halves, rising. A block has `height` lines."""
    teams = best_teams(dim, order, workers).number
    member, team = divmod(worker, teams)
    members = len(range(team, workers, teams))
    columns, owners = _balance_team(dim, order, team, teams, members, height)
    return np.flatnonzero(owners == member), columns


class Shard:
    """The elements that pair some left halves with some right ones. Tables are made when first needed."""

    def __init__(self, dim: int, order: int, worker: int, workers: int, height: int) -> None:
        self.dim = dim
        self.order = order
        self.worker = worker
        self._workers = workers
        self._height = height
        self._staircases: dict[int, Staircase] = {}

    @cached_property
    def _halves(self) -> tuple[Ints, Ints, Ints]:
        """Its left halves that have any element, its right halves, and the numbers of those among all."""
        all_left, all_right = halves(self.dim, self.order)
        height = self._height or own_block().height
        lines, columns = assigned_to(self.dim, self.order, self.worker, self._workers, height)
        left = all_left[lines]
        right = all_right[columns]
        has_elements = last_entries(left) <= right[-1, 0]
        return left[has_elements], right, columns

    def staircase(self, tile_width: int) -> Staircase:
        """Plan the moment kernel."""
        if tile_width not in self._staircases:
            left, right, _ = self._halves
            self._staircases[tile_width] = staircase(left, right, tile_width)
        return self._staircases[tile_width]

    @cached_property
    def stretches(self) -> Stretches:
        """Its elements, cut at each line's start and wherever other workers' columns come between."""
        left, right, columns = self._halves
        first = _first_columns(left, right)
        # The columns fall into unbroken pieces. Each line has a stretch in every piece from some piece on.
        cuts = np.flatnonzero(np.diff(columns) > 1) + 1
        bounds = np.concatenate([[0], cuts, [len(right)]])
        first_piece = np.searchsorted(cuts, first, side="right")
        counts = len(cuts) + 1 - first_piece
        # From here on, arrays are by stretch.
        line = np.repeat(np.arange(len(left)), counts)
        piece = np.arange(len(line)) - np.repeat(_starts(counts) - first_piece, counts)
        starts = np.maximum(bounds[piece], first[line])
        lengths = bounds[piece + 1] - starts
        return Stretches(np.hstack([left[line], right[starts]]), np.cumsum(lengths))

    @cached_property
    def size(self) -> int:
        """How many elements it has."""
        left, right, _ = self._halves
        line_lengths = len(right) - _first_columns(left, right)
        return int(line_lengths.sum())

    @cached_property
    def highest(self) -> tuple[slice, Stretches]:
        """Where its elements of the highest order lie, and which they are."""
        firsts, ends = self.stretches
        lower_stretches = np.count_nonzero(firsts[:, 0] == 0)
        start = int(ends[lower_stretches - 1]) if lower_stretches else 0
        return slice(start, self.size), Stretches(firsts[lower_stretches:], ends[lower_stretches:] - start)

    @cached_property
    def _places(self) -> tuple[Ints, Ints, Ints]:
        """Each stretch's start in the shard and in the series, and its length. Worker 0 also has the magnitudes."""
        firsts, ends = self.stretches
        starts = positions(firsts, self.dim + 1)
        lengths = np.diff(ends, prepend=0)
        if self.worker == 0:
            starts = np.append(starts, series_size(self.dim, self.order))
            lengths = np.append(lengths, (self.order + 1) * self.dim)
        return _starts(lengths), starts, lengths

    def overlap(self, start: int, stop: int) -> Overlap:
        """Find what it has of the series' elements [start, stop)."""
        own_starts, starts, lengths = self._places
        # Only stretches [low, high) can reach into the range.
        low = max(0, int(np.searchsorted(starts, start, "right")) - 1)
        high = int(np.searchsorted(starts, stop))
        clipped_starts = starts[low:high].clip(start)
        clipped_stops = (starts[low:high] + lengths[low:high]).clip(start, stop)
        clipped_lengths = (clipped_stops - clipped_starts).clip(0)
        begin = 0
        if low < high:
            skipped = min(clipped_starts[0] - starts[low], lengths[low])
            begin = int(own_starts[low] + skipped)
        own = slice(begin, begin + int(clipped_lengths.sum()))
        return Overlap(own, clipped_starts - start, clipped_lengths)

    @cached_property
    def diagonal(self) -> tuple[Ints, Ints]:
        """Which entries of the flattened `diagonal_positions` it has, and where."""
        return self.locate(diagonal_positions(self.dim, self.order).ravel())

    def locate(self, wanted: Ints) -> tuple[Ints, Ints]:
        """Find which of some positions in the series it has, and where in its own array."""
        own_starts, starts, lengths = self._places
        which = np.flatnonzero(wanted >= starts[0]) if len(starts) else np.empty(0, dtype=np.int64)
        stretch = np.searchsorted(starts, wanted[which], "right") - 1
        offsets = wanted[which] - starts[stretch]
        is_own = offsets < lengths[stretch]
        return which[is_own], (own_starts[stretch] + offsets)[is_own]


@lru_cache(maxsize=16)
def shards(dim: int, order: int, workers: int, height: int = 0) -> list[Shard]:
    """Split a series among workers. Worker 0's shard starts with the row count.

    Lines are assigned in blocks of `height`. It must be the same on every rank, whatever suits that rank's own CPU.
    By default it is this process's, which is looked up only once the lines are needed.
    """
    return [Shard(dim, order, worker, workers, height) for worker in range(workers)]


def whole_shard(dim: int, order: int) -> Shard:
    """Give the shard that is all of a series."""
    return shards(dim, order, 1)[0]


@compiled_without_allocation
def scatter(whole: Floats, own: Floats, starts: Ints, lengths: Ints) -> None:
    """Copy an `Overlap`'s values from `own`, where they lie end to end, to their places in the range `whole`."""
    done = 0
    for stretch in range(len(starts)):
        for i in range(lengths[stretch]):
            whole[np.uint64(starts[stretch] + i)] = own[np.uint64(done + i)]
        done += lengths[stretch]


@compiled_without_allocation
def gather(whole: Floats, own: Floats, starts: Ints, lengths: Ints) -> None:
    """Copy an `Overlap`'s values from their places in the range `whole` to `own`: the reverse of `scatter`."""
    done = 0
    for stretch in range(len(starts)):
        for i in range(lengths[stretch]):
            own[np.uint64(done + i)] = whole[np.uint64(starts[stretch] + i)]
        done += lengths[stretch]
