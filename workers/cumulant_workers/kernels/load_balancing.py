"""Dealing a series out to workers, as lines and columns of the moment kernel's staircase.

Workers form teams. Each team is dealt every so-many-th run of right halves, and each of its workers some blocks of
left halves. A worker so gets a sample of long and short lines and runs, which keeps the work even at any step.
"""

import heapq
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Ints
from .packing import packed_size, series_size, sorted_indices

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
