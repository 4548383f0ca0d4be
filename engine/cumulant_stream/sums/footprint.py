"""The memory that a packed job needs in each process, and whether every node has it."""

import math
from collections import Counter
from typing import NamedTuple

from cumulant_workers.kernels.moment_sums import sums_size
from cumulant_workers.kernels.packing import packed_size, series_size
from cumulant_workers.pools.pool import ROW_CHUNKS, Pool

from .. import memory
from ..wording import format_bytes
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


class _Limit(NamedTuple):
    """The room that so many workers other than the coordinator have between them."""

    where: str
    workers: int
    room: float


class Footprint:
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
        self._here = self.coordinator + self.worker * (pool.local_size - 1)
        self._elsewhere = 0 if pool.is_one_process else self._here - self.coordinator

    def _other_limits(self) -> list[_Limit]:
        """List the other nodes, and each rank's own limit."""
        if self._here <= memory.TOO_SMALL_TO_CHECK:
            return []
        rooms = list(enumerate(self._pool.rooms_elsewhere(), 1))
        counts = Counter(node for _, (node, _) in rooms)
        nodes = [_Limit(f"on rank {node}'s node", counts[node], room.node) for _, (node, room) in rooms if node]
        return nodes + [_Limit(f"in rank {rank}", 1, room.process) for rank, (_, room) in rooms]

    def _exceeded_elsewhere(self) -> _Limit | None:
        return next((limit for limit in self._other_limits() if limit.workers * self.worker > limit.room), None)

    def fits(self) -> bool:
        """Tell whether every node has the memory. Where that is unknown, it is tried."""
        return memory.fits(self._here, self._elsewhere) and not self._exceeded_elsewhere()

    def require(self, what: str = "", advice: str = "") -> None:
        """Refuse the job with its size, unless it fits."""
        window = f" in a window of {self._held_rows:,} rows" if self._held_rows else ""
        how = "packed" if self.split == ROW_CHUNKS else f"packed and split over {self._pool.size:,} worker(s)"
        job, advice = f"order {self._order} of {self._dim:,} variables{window}, {how},", advice or self._advice()
        here = what or f"{job} with {self._pool.local_size} worker(s) on this node,"
        memory.require_bytes(self._here, here, advice, self._elsewhere)
        if limit := self._exceeded_elsewhere():
            needed, room = format_bytes(limit.workers * self.worker), format_bytes(max(0, int(limit.room)))
            raise ValueError(f"{what or job} needs {needed} of memory {limit.where}, but {room} is available: {advice}")

    def _advice(self) -> str:
        if self.split == ROW_CHUNKS:
            return "use fewer variables, a lower order, a shorter window or fewer workers"
        advice = "use fewer variables, a lower order, a shorter window or more nodes"
        return f"{advice}; rolling_statistics and the command need not gather the tensors" if self._gathered else advice

    def cache_bytes(self) -> int:
        """Give the default for kept batch sums: half of what is spare, where that is least."""
        if self.split == ROW_CHUNKS or self._pool.is_one_process:
            return memory.spare_bytes(self._here) // 2
        spares = [limit.room / limit.workers - self.worker for limit in self._other_limits()]
        a_worker = min([memory.spare_bytes(self._here) / self._pool.local_size, *spares])
        return max(0, math.floor(a_worker * self._pool.size / 2))
