"""The split by windows: in a *round* of consecutive steps, each worker takes some whole steps.

First each sums its own steps' rows, and adds up what they change. That gives every worker the totals at its first step.
Then each moves those on, and measures its own windows. So a round has two waits, however many windows it has. The
totals are double-doubles, whose sums are exact in any order, and so the results are those of one worker.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats, Ints
from cumulant_workers.jit.cpu import own_block
from cumulant_workers.kernels.moment_sums import sums_size
from cumulant_workers.kernels.running_sums import exchange_compensated
from cumulant_workers.kernels.window_arrays import Request, WindowArrays, joined_in_time
from cumulant_workers.pools.operations import measure_steps, sum_steps
from cumulant_workers.pools.pool import Pool
from cumulant_workers.pools.tasks import DistributedArray, Sharding, Task

from .running import NO_SUMS

_FROM_ZEROS = np.empty((2, 0))
_NOT_NEEDED = np.empty((0, 0))


class KeptSums(NamedTuple):
    """A batch's sums, and the worker that has them. Threads share all that they have, under the number 0."""

    array: DistributedArray
    holder: int


class Move(NamedTuple):
    """One step: how many rows enter, those that leave, the latter's sums if they were kept, and its worker.

    The workers of consecutive steps never fall.
    """

    entering: int
    leaving: Floats
    kept: KeptSums | None
    worker: int


class Prepared(NamedTuple):
    """Steps whose rows have been summed.

    Attributes
    ----------
    sums
        Each one's entering sums, and its leaving ones or None.
    bounds, totals
        Each worker's range of the steps, and the totals before those. The last totals may be those after all.
    guarded, hashes
        By step, and entering or leaving: what the guard reads, and the hash of sums that were computed just now, or 0.
    """

    sums: list[tuple[KeptSums, KeptSums | None]]
    bounds: list[int]
    totals: list[Floats]
    guarded: Floats
    hashes: Ints


def _arrays_of(sums: Sequence[tuple[KeptSums, KeptSums | None]]) -> list[Any]:
    return [each.array if each else NO_SUMS for pair in sums for each in pair]


class Rounds:
    """Runs rounds on a pool, and uses the arrays of sums again, as fresh pages are slow to get."""

    def __init__(self, dim: int, order: int, precision: str, pool: Pool) -> None:
        self.sums_bytes = 8 * sums_size(dim, order)
        self._pool = pool
        self._whole = Sharding(dim, order, 1, own_block().height)
        self._magnitudes = (order + 1) * dim
        self._is_single = precision == "single"
        self._spare: list[list[KeptSums]] = [[] for _ in range(pool.size)]

    def _holder(self, worker: int) -> int:
        return 0 if self._pool.is_one_process else worker

    def _new(self, worker: int) -> KeptSums:
        holder = self._holder(worker)
        spare = self._spare[holder]
        return spare.pop() if spare else KeptSums(self._pool.distributed(1, self._magnitudes), holder)

    def release(self, sums: KeptSums | None, most: int) -> None:
        """Take back sums that are no longer needed, unless their worker has so many to spare."""
        if sums and len(self._spare[sums.holder]) < most:
            self._spare[sums.holder].append(sums)

    def _sums_for(self, move: Move) -> tuple[KeptSums, KeptSums | None]:
        is_at_hand = move.kept and move.kept.holder == self._holder(move.worker)
        leaving = move.kept if is_at_hand or not len(move.leaving) else self._new(move.worker)
        return self._new(move.worker), leaving

    def prepared(
        self, rows: Floats, moves: Sequence[Move], totals: Floats, shift_scale: Floats, has_windows: bool
    ) -> Prepared:
        """Sum the steps in which some rows enter. Without windows, the totals after them all are found at once."""
        sums = list(map(self._sums_for, moves))
        workers = [move.worker for move in moves]
        bounds = np.searchsorted(workers, np.arange(workers[-1] + 2)).tolist()
        again = [
            rows[:0] if leaving is move.kept else move.leaving for move, (_, leaving) in zip(moves, sums, strict=True)
        ]
        lengths = np.column_stack([[move.entering for move in moves], list(map(len, again))])
        tasks = []
        for worker, (first, stop) in enumerate(pairwise(bounds)):
            entering, rows = np.split(rows, [lengths[first:stop, 0].sum()])
            leaving = np.concatenate([entering[:0], *again[first:stop]])
            change = _FROM_ZEROS if worker else totals
            change = _NOT_NEEDED if has_windows and worker == workers[-1] else change
            own = entering, leaving, lengths[first:stop], shift_scale, self._is_single, change
            tasks.append(Task(sum_steps, (self._whole, *own, *_arrays_of(sums[first:stop]))))
        guarded, hashes, changes = zip(*self._pool.run(tasks), strict=True)
        every_totals = [totals, *(change for change in changes if len(change))]
        unused_error = np.zeros(self._magnitudes)
        for before, change in pairwise(every_totals[1:]):
            for layer in before:
                exchange_compensated(change[0], change[1], layer, NO_SUMS, unused_error)
        by_step = np.concatenate(guarded).reshape(len(moves), 2, -1), np.concatenate(hashes).reshape(-1, 2)
        return Prepared(sums, bounds, every_totals, *by_step)

    def measured(
        self, prepared: Prepared, ends: Ints, shift_scale: Floats, size: int, request: Request
    ) -> tuple[Floats, WindowArrays]:
        """Measure after so many of the steps as each of `ends` says, and give the totals after the last of those."""
        last = int(ends[-1])
        tasks = []
        for worker, (first, stop) in enumerate(pairwise(prepared.bounds)):
            stop = min(stop, last)
            own_ends = ends[(ends > first if worker else ends >= 0) & (ends <= stop)] - first
            arrays = _arrays_of(prepared.sums[first:stop])
            own = prepared.totals[worker], own_ends, shift_scale, size, stop == last, len(arrays)
            tasks.append(Task(measure_steps, (self._whole, *own, *arrays, *request.flattened())))
            if stop == last:
                break
        replies = self._pool.run(tasks)
        parts = [WindowArrays(*arrays) for _, *arrays in replies]
        return replies[-1][0], joined_in_time(parts)
