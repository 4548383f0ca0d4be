"""The cost model behind ``split="auto"``. It uses the job's shape alone, never a clock."""

import math
from typing import NamedTuple

from cumulant_workers.kernels.load_balancing import best_teams
from cumulant_workers.kernels.packing import series_size
from cumulant_workers.pools.pool import AUTO, ROW_CHUNKS, TENSOR_SPLIT, Pool, worthwhile_parts

from .backend import Backend
from .memory_estimate import MemoryEstimate
from .row_chunks import RowChunks, chunk_count
from .tensor_split import TensorSplit

# In nanoseconds: one multiply-add in a matrix product or the moment kernel.
MULTIPLY_ADD = 0.05
# A shorter batch is computed again as fast as its sums are fetched, so it is added to the totals directly.
SHORT_BATCH = 16
# For each element: adding up two workers' sums, and gathering; on threads, and on ranks.
_REDUCING, _GATHERING = (1.5, 2.5), (1.0, 2.5)
# A window is about ten calls on every share. Each waits for the slowest, and costs the coordinator time for each.
_CALLS, _CALL, _CALL_A_WORKER = 10, 60_000, 25_000
# Equal shares take less equal times than equal chunks do.
_UNEVENNESS = 1.03


class PackedJob(NamedTuple):
    """A packed job's shape.

    Attributes
    ----------
    step
        The rows between two results; 0 if that is not known.
    gathered
        Whether its results are wanted whole.
    """

    dim: int
    order: int
    precision: str
    pool: Pool
    held_rows: int = 0
    step: int = 0
    gathered: bool = True

    def memory(self, split: str) -> MemoryEstimate:
        """Count its memory."""
        return MemoryEstimate(self.dim, self.order, self.held_rows, self.pool, split, self.gathered)

    def nanoseconds(self, split: str) -> float:
        """Estimate the time for one result."""
        dim, order, precision, pool, _, rows, gathered = self
        elements, on_ranks = series_size(dim, order), not pool.is_one_process
        passes, loading = elements * 2 * 3.0 ** (order - 4) * (1 + 20 / dim), 0
        # Above order 4 the partition terms weigh, and row chunks share them out too.
        terms = passes * max(0.0, 1 - 3.0 ** (4 - order))
        if rows < SHORT_BATCH:
            products, passes = 0.0, passes + elements * (0.8 + 0.2 * rows)
        else:
            products = rows * elements * MULTIPLY_ADD * (0.55 if precision == "single" else 1)
            passes, loading = passes + 3 * elements, rows * (5 * dim + 5)
        if split == ROW_CHUNKS:
            chunks = chunk_count(rows, elements, pool)
            passes -= terms - terms / worthwhile_parts(int(terms / MULTIPLY_ADD), pool.size, pool.min_work)
            return passes + (products + loading) / chunks + math.log2(chunks) * elements * _REDUCING[on_ranks]
        shared = (passes + products * best_teams(dim, order, pool.size).slowdown) * _UNEVENNESS / pool.size
        lower = series_size(dim, order - 1) * (2 + _GATHERING[on_ranks] * (1 + on_ranks * math.log2(pool.size)))
        calls = _CALLS * (_CALL + _CALL_A_WORKER * pool.size)
        return shared + loading + lower + calls + gathered * elements * _GATHERING[on_ranks]

    def splits(self) -> list[str]:
        """List the splits that its pool allows."""
        if self.order == 1 or (self.pool.split == AUTO and self.pool.size == 1):
            return [ROW_CHUNKS]
        return [ROW_CHUNKS, TENSOR_SPLIT] if self.pool.split == AUTO else [self.pool.split]

    def best_split(self) -> str | None:
        """Choose the fastest split that fits, if any does. Without a step, row chunks come first."""
        splits = self.splits()
        if self.step and len(splits) > 1 and series_size(self.dim, self.order) < 1e18:
            splits.sort(key=self.nanoseconds)
        return next((split for split in splits if self.memory(split).fits()), None)

    def backend(self, split: str | None = None) -> Backend:
        """Take this split or else the best, or refuse the job with its size."""
        if split:
            self.memory(split).require()
        elif not (split := self.best_split()):
            # Where none fits, ranks are told of the one that more nodes would help.
            split = self.splits()[0 if self.pool.is_one_process else -1]
            self.memory(split).require()
        return (RowChunks if split == ROW_CHUNKS else TensorSplit)(self.dim, self.order, self.precision, self.pool)
