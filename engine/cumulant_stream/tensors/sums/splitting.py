"""Choosing how to split a packed job among workers, from estimates of its time and its memory.

The choice is the fastest split for which every node and every process has the memory. See `docs/methods/splits.md`.
"""

import math
from collections import Counter
from typing import NamedTuple

from cumulant_workers.kernels.moment_sums import sums_size
from cumulant_workers.kernels.packing import packed_size, series_size
from cumulant_workers.kernels.shards import best_teams
from cumulant_workers.memory import available_address_space
from cumulant_workers.pools.pool import AUTO, ROW_CHUNKS, TENSOR_SPLIT, Pool, worthwhile_parts

from ... import memory
from ...messages import format_bytes
from .backend import Backend, RowChunks, chunk_count
from .tensor_split import SHORTEST_PIECE, TensorSplit

# A shorter batch is computed again as fast as its sums are fetched, so it is added to the totals directly.
SHORT_BATCH = 16

# Times, in nanoseconds. This is one multiply-add in a matrix product or the moment kernel.
MULTIPLY_ADD = 0.05
# Adding up two workers' sums, for each element.
_REDUCING_ON_THREADS = 1.5
_REDUCING_ON_RANKS = 2.5
# Gathering a distributed array, for each element.
_GATHERING_ON_THREADS = 1.0
_GATHERING_ON_RANKS = 2.5
# A call on every shard waits for the slowest, and costs the coordinator some time for each worker.
_CALL = 60_000
_CALL_PER_WORKER = 25_000
_CALLS_PER_WINDOW = 10
# Shards of equal size vary more in their times than row chunks of equal size do.
_LOAD_IMBALANCE = 1.03

# Memory, in copies of a series. Whoever holds one has, during a rebuild, the old and new totals (2 each), a batch's
# sums and the last result, and one more for another worker's sums or a standardised result.
_HELD_COPIES = 7
_CHUNK_COPIES = 2
# With the tensor split: the coordinator's copies of the lower orders, a rank's, and the results that are gathered.
_LOWER_COPIES = 6
_RANK_LOWER_COPIES = 2
_GATHERED_COPIES = 2
# The size of the largest shard, as a percentage of the average.
_LARGEST_SHARD_PERCENT = 115
# The kernel's scratch, and a chunk's rows.
_WORKER_BYTES = 1 << 23
# Address space that counts only under ulimit -v: for kernels yet to be loaded, and for a thread's stack and heap.
_CODE_SPACE = 200 << 20
_THREAD_SPACE = 72 << 20
# Sizes the cache where the system does not tell its memory.
_ASSUMED_SPARE_BYTES = 1 << 31


class _Limit(NamedTuple):
    """The bytes that some workers need between them, and those available to them. `where` is for the message."""

    where: str
    workers: int
    needed: int
    available: float


class MemoryEstimate:
    """The memory that a packed job needs in each process, without the cache, and whether every node has it.

    Parameters
    ----------
    held_rows
        The number of rows that the window keeps.
    gathered
        Whether the coordinator is to hold a split job's results whole.

    Attributes
    ----------
    coordinator, worker
        The bytes of worker 0, and of each other one.
    """

    def __init__(
        self, dim: int, order: int, held_rows: int, pool: Pool, split: str = ROW_CHUNKS, gathered: bool = False
    ) -> None:
        self._dim = dim
        self._order = order
        self._held_rows = held_rows
        self._pool = pool
        self._gathered = gathered
        self.split = split
        size = sums_size(dim, order)
        if split == ROW_CHUNKS:
            coordinator_floats = _HELD_COPIES * size
            worker_floats = _CHUNK_COPIES * size
        else:
            coordinator_floats, worker_floats = self._floats_with_tensor_split(size)
        scratch_bytes = 8 * packed_size(dim + 1, order - order // 2) * (order + 4) + _WORKER_BYTES
        self.coordinator = 8 * (coordinator_floats + held_rows * dim) + scratch_bytes
        self.worker = 8 * worker_floats + scratch_bytes
        self._on_this_node = self.coordinator + self.worker * (pool.local_size - 1)

    def _floats_with_tensor_split(self, size: int) -> tuple[int, int]:
        """Count the floats on the coordinator and on each other worker, where a batch's sums have `size` of them."""
        largest_shard = min(size, size * _LARGEST_SHARD_PERCENT // (100 * self._pool.size))
        lower_orders = max(SHORTEST_PIECE, series_size(self._dim, self._order - 1))
        worker = _HELD_COPIES * largest_shard
        coordinator = worker + _LOWER_COPIES * lower_orders
        if self._gathered:
            coordinator += _GATHERED_COPIES * size
        if not self._pool.is_one_process:  # A rank has its own copies of the lower orders and of a batch.
            batch_rows = TensorSplit.longest_batch
            if self._held_rows:
                batch_rows = min(batch_rows, self._held_rows)
            worker += _RANK_LOWER_COPIES * lower_orders + self._dim * batch_rows
        return coordinator, worker

    def _limits(self, ask_ranks: bool = True) -> list[_Limit]:
        """List the limits of the nodes, then those of the processes. The coordinator's comes first in each group."""
        pool = self._pool
        known_here = memory.available_bytes(on_node=True)
        available_here = math.inf if known_here is None else known_here
        workers_here = pool.local_size
        nodes = [_Limit(f"for {workers_here} worker(s) on this node", workers_here, self._on_this_node, available_here)]

        threads = workers_here if pool.is_one_process else 1
        address_space = self.coordinator + _CODE_SPACE + (self.worker + _THREAD_SPACE) * (threads - 1)
        processes = [_Limit("under ulimit -v", threads, address_space, available_address_space())]

        other_ranks = pool.memory_elsewhere() if ask_ranks else []
        ranks_on_node = Counter(node for node, _ in other_ranks)
        for rank, (node, available) in enumerate(other_ranks, 1):
            processes.append(_Limit(f"under rank {rank}'s ulimit -v", 1, self.worker + _CODE_SPACE, available.process))
            if node:  # Node 0 is the coordinator's, which is listed already.
                ranks = ranks_on_node[node]
                nodes.append(_Limit(f"on rank {node}'s node", ranks, ranks * self.worker, available.node))
        return nodes + processes

    def _exceeded(self) -> _Limit | None:
        """Give the first limit that the job would exceed, if any."""
        if self._on_this_node <= memory.TOO_SMALL_TO_CHECK:
            return None
        return next((limit for limit in self._limits() if limit.needed > limit.available), None)

    def fits(self) -> bool:
        """Tell whether every node has the memory. Where that is unknown, assume that it has."""
        return not self._exceeded()

    def require(self, what: str = "", advice: str = "") -> None:
        """Raise ValueError unless the job fits. `what` and `advice` replace those parts of the message."""
        limit = self._exceeded()
        if limit is None:
            return
        what = what or self._description()
        advice = advice or self._advice()
        needed = format_bytes(limit.needed)
        available = format_bytes(max(0, int(limit.available)))
        raise ValueError(f"{what} needs {needed} of memory {limit.where}, but {available} is available: {advice}")

    def _description(self) -> str:
        window = f" in a window of {self._held_rows:,} rows" if self._held_rows else ""
        how = "packed" if self.split == ROW_CHUNKS else f"packed and split over {self._pool.size:,} worker(s)"
        return f"order {self._order} of {self._dim:,} variables{window}, {how},"

    def _advice(self) -> str:
        if self.split == ROW_CHUNKS:
            return "use fewer variables, a lower order, a shorter window or fewer workers"
        advice = "use fewer variables, a lower order, a shorter window or more nodes"
        return f"{advice}; rolling_statistics and the command need not gather the tensors" if self._gathered else advice

    def cache_bytes(self) -> int:
        """Give the default size of the cache of batch sums: half of the memory that the tightest limit leaves spare."""
        is_distributed = self.split != ROW_CHUNKS  # Otherwise only the coordinator has a cache.
        least_spare = math.inf
        for limit in self._limits(ask_ranks=is_distributed):
            spare = limit.available - limit.needed
            if is_distributed:  # These workers hold only their shards of the cache.
                spare *= self._pool.size / limit.workers
            least_spare = min(least_spare, spare)
        if least_spare == math.inf:
            least_spare = _ASSUMED_SPARE_BYTES
        return max(0, int(least_spare) // 2)


class PackedJob(NamedTuple):
    """The sizes and settings that decide a packed job's time and memory.

    Attributes
    ----------
    held_rows
        The number of rows that the window keeps.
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
        """Estimate its memory under a split."""
        return MemoryEstimate(self.dim, self.order, self.held_rows, self.pool, split, self.gathered)

    def _work(self) -> tuple[float, float, float, float]:
        """Estimate the times of the passes over the series, the terms among those, the products and the loading."""
        elements = series_size(self.dim, self.order)
        passes = elements * 2 * 3.0 ** (self.order - 4) * (1 + 20 / self.dim)
        # Above order 4, most of the passes' time goes to the partition terms.
        terms = passes * max(0.0, 1 - 3.0 ** (4 - self.order))
        if self.step < SHORT_BATCH:
            passes += elements * (0.8 + 0.2 * self.step)
            products = 0.0
            loading = 0
        else:
            passes += 3 * elements
            precision_factor = 0.55 if self.precision == "single" else 1
            products = self.step * elements * MULTIPLY_ADD * precision_factor
            loading = self.step * (5 * self.dim + 5)
        return passes, terms, products, loading

    def work_nanoseconds(self) -> float:
        """Estimate one worker's time for one result."""
        passes, _, products, loading = self._work()
        return passes + products + loading

    def nanoseconds(self, split: str) -> float:
        """Estimate the time for one result under a split."""
        elements = series_size(self.dim, self.order)
        passes, terms, products, loading = self._work()
        if split == ROW_CHUNKS:
            return self._time_in_row_chunks(elements, passes, terms, products + loading)
        return self._time_with_tensor_split(elements, passes, products, loading)

    def _time_in_row_chunks(self, elements: int, passes: float, terms: float, summing: float) -> float:
        """Divide the summing and the partition terms among workers, and add the time to reduce their sums."""
        pool = self.pool
        chunks = chunk_count(self.step, elements, pool)
        term_workers = worthwhile_parts(int(terms / MULTIPLY_ADD), pool.size, pool.min_work)
        passes -= terms - terms / term_workers
        reducing = _REDUCING_ON_THREADS if pool.is_one_process else _REDUCING_ON_RANKS
        return passes + summing / chunks + math.log2(chunks) * elements * reducing

    def _time_with_tensor_split(self, elements: int, passes: float, products: float, loading: float) -> float:
        """Divide the passes and the products among workers, and add the coordinator's own work."""
        workers = self.pool.size
        if self.pool.is_one_process:
            gathering = _GATHERING_ON_THREADS
            transfers = 1.0
        else:
            gathering = _GATHERING_ON_RANKS
            transfers = 1 + math.log2(workers)  # The lower orders are also broadcast back.
        slowdown = best_teams(self.dim, self.order, workers).slowdown
        on_shards = (passes + products * slowdown) * _LOAD_IMBALANCE / workers
        lower_orders = series_size(self.dim, self.order - 1) * (2 + gathering * transfers)
        calls = _CALLS_PER_WINDOW * (_CALL + _CALL_PER_WORKER * workers)
        gathering_result = elements * gathering if self.gathered else 0.0
        return on_shards + loading + lower_orders + calls + gathering_result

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
        """Make the backend for this split, or else for the best. Raise ValueError if the job does not fit in memory."""
        if split:
            self.memory(split).require()
        else:
            split = self.best_split()
        if not split:
            # None fits. On ranks, the message is about the split that more nodes would help.
            splits = self.splits()
            split = splits[0] if self.pool.is_one_process else splits[-1]
            self.memory(split).require()
        backend_class = RowChunks if split == ROW_CHUNKS else TensorSplit
        return backend_class(self.dim, self.order, self.precision, self.pool)
