"""The memory that a packed job needs in each process, and whether every node has it."""

import math
from collections import Counter
from typing import NamedTuple

from cumulant_workers.kernels.moment_sums import sums_size
from cumulant_workers.kernels.packing import packed_size, series_size
from cumulant_workers.kernels.shards import best_teams
from cumulant_workers.memory import available_memory
from cumulant_workers.pools.pool import AUTO, ROW_CHUNKS, TENSOR_SPLIT, Pool, worthwhile_parts

from ... import memory
from ...messages import format_bytes
from .backend import Backend, RowChunks, chunk_count
from .tensor_split import SHORTEST_PIECE, TensorSplit

# Whoever holds a series has, during a rebuild, the old and new totals (2 each), a batch's sums and the last result,
# and one more for a child's sums or a standardised result.
_HELD_COPIES = 7
_CHUNK_COPIES = 2
# With the tensor split: the coordinator's copies of the lower orders, a rank's, and the results that are gathered.
_LOWER_COPIES, _RANK_LOWER_COPIES, _GATHERED_COPIES = 6, 2, 2
_LARGEST_SHARE = 1.15
# The kernel's scratch, and a chunk's rows.
_WORKER_BYTES = 1 << 23
# Address space that is hardly memory: for kernels that are yet to be loaded, and for a thread's stack and heap.
_CODE_SPACE, _THREAD_SPACE = 200 << 20, 72 << 20
# Sizes the cache where the system does not tell its memory.
_ASSUMED_SPARE_BYTES = 1 << 31


class _Limit(NamedTuple):
    """What some workers need between them, and the room that they have."""

    where: str
    workers: int
    needed: int
    room: float


class MemoryEstimate:
    """A packed job's needs, the cache aside.

    Parameters
    ----------
    held_rows
        Those in the window.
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
        self._dim, self._order, self._held_rows, self._pool = dim, order, held_rows, pool
        self.split, self._gathered = split, gathered
        size, scratch = (
            sums_size(dim, order),
            8 * packed_size(dim + 1, order - order // 2) * (order + 4) + _WORKER_BYTES,
        )
        if split == ROW_CHUNKS:
            coordinator, worker = _HELD_COPIES * size, _CHUNK_COPIES * size
        else:
            worker = _HELD_COPIES * min(size, size * round(100 * _LARGEST_SHARE) // (100 * pool.size))
            lower = max(SHORTEST_PIECE, series_size(dim, order - 1))
            coordinator = worker + _LOWER_COPIES * lower + _GATHERED_COPIES * size * gathered
            if not pool.is_one_process:
                worker += _RANK_LOWER_COPIES * lower + dim * min(TensorSplit.longest_batch, held_rows or 1 << 62)
        self.coordinator, self.worker = 8 * (coordinator + held_rows * dim) + scratch, 8 * worker + scratch
        self._on_this_node = self.coordinator + self.worker * (pool.local_size - 1)

    def _limits(self, ask_ranks: bool = True) -> list[_Limit]:
        """List each node's memory and each process's ``ulimit -v``, the coordinator's first of each."""
        pool, available = self._pool, memory.available_bytes(on_node=True)
        here, threads = pool.local_size, pool.local_size if pool.is_one_process else 1
        room_here = math.inf if available is None else available
        nodes = [_Limit(f"for {here} worker(s) on this node", here, self._on_this_node, room_here)]
        own = self.coordinator + _CODE_SPACE + (self.worker + _THREAD_SPACE) * (threads - 1)
        processes = [_Limit("under ulimit -v", threads, own, available_memory().process)]
        rooms = pool.memory_elsewhere() if ask_ranks else []
        counts = Counter(node for node, _ in rooms)
        for rank, (node, room) in enumerate(rooms, 1):
            processes.append(_Limit(f"under rank {rank}'s ulimit -v", 1, self.worker + _CODE_SPACE, room.process))
            if node:
                nodes.append(_Limit(f"on rank {node}'s node", counts[node], counts[node] * self.worker, room.node))
        return nodes + processes

    def _exceeded(self) -> _Limit | None:
        if self._on_this_node <= memory.TOO_SMALL_TO_CHECK:
            return None
        return next((limit for limit in self._limits() if limit.needed > limit.room), None)

    def fits(self) -> bool:
        """Tell whether every node has the memory. Where that is unknown, it is tried."""
        return not self._exceeded()

    def require(self, what: str = "", advice: str = "") -> None:
        """Refuse the job with its size, unless it fits."""
        if limit := self._exceeded():
            window = f" in a window of {self._held_rows:,} rows" if self._held_rows else ""
            how = "packed" if self.split == ROW_CHUNKS else f"packed and split over {self._pool.size:,} worker(s)"
            what = what or f"order {self._order} of {self._dim:,} variables{window}, {how},"
            needed, room, advice = (
                format_bytes(limit.needed),
                format_bytes(max(0, int(limit.room))),
                advice or self._advice(),
            )
            raise ValueError(f"{what} needs {needed} of memory {limit.where}, but {room} is available: {advice}")

    def _advice(self) -> str:
        if self.split == ROW_CHUNKS:
            return "use fewer variables, a lower order, a shorter window or fewer workers"
        advice = "use fewer variables, a lower order, a shorter window or more nodes"
        return f"{advice}; rolling_statistics and the command need not gather the tensors" if self._gathered else advice

    def cache_bytes(self) -> int:
        """Give the default for kept batch sums: half of what is spare, where that is least."""
        is_split = self.split != ROW_CHUNKS  # Otherwise only the coordinator has a cache.
        spares = [
            (limit.room - limit.needed) * (self._pool.size / limit.workers if is_split else 1)
            for limit in self._limits(ask_ranks=is_split)
        ]
        return max(0, int(_ASSUMED_SPARE_BYTES if min(spares) == math.inf else min(spares)) // 2)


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
