"""Timing single workers' shares of an order-4 update, for numbers of ranks that this machine does not have."""

import time

import numpy as np

from cumulant_workers.jit.cpu import own_block
from cumulant_workers.kernels.packing import series_size
from cumulant_workers.kernels.shards import Shard
from cumulant_workers.pools import operations

from .checking import require_close, skewed_rows
from .timing import seconds

_NO_WEIGHTS = np.empty(0)


class _Bench:
    """The arrays that a rank keeps between updates, large enough for any share."""

    def __init__(self, dim: int, largest: int) -> None:
        self._dim, self._extra = dim, 5 * dim
        self._frame, self._lower = np.array([[0.0], [0.0], [1.0]]).repeat(dim, axis=1), np.ones(series_size(dim, 3))
        self._totals = np.ones(2 * (largest + self._extra))
        self._sums, self._series = np.ones((2, largest + self._extra))

    def sum_rows(self, share: Shard, rows: np.ndarray) -> np.ndarray:
        sums = self._sums[: share.size + self._extra]
        operations.sum_rows(share, sums, rows, _NO_WEIGHTS, self._frame, False)
        return sums

    def update(self, share: Shard, rows: np.ndarray) -> tuple[float, float]:
        """Time a batch's sums, and the passes of an update whose leaving sums are cached. Check an element."""
        began = time.perf_counter()
        sums = self.sum_rows(share, rows)
        summed = time.perf_counter()
        totals, series = self._totals[: 2 * len(sums)].reshape(2, -1), self._series
        operations.exchange_sums(share, totals, sums, sums, np.zeros(self._extra))
        operations.hash_sums(share, sums)
        operations.finish(share, series, totals, len(rows), self._lower, self._frame[2])
        operations.norm(share, series)
        operations.slice_squares(share, series)
        ended, (firsts, ends) = time.perf_counter(), share.stretches
        widened = np.column_stack([np.ones(len(rows)), rows])
        require_close(sums[ends[-2]] / widened[:, firsts[-1]].prod(axis=1).sum(), np.array(1.0), 1e-7)
        return summed - began, ended - summed


def time_shares(dim: int, workers: int, step: int, rounds: int) -> dict[str, float]:
    """Time every share once in each round, and take its best time, as noise only ever adds."""
    rows, team = skewed_rows(2048, dim), [Shard(dim, 4, worker, workers) for worker in range(workers)]
    bench = _Bench(dim, max(share.size for share in team))
    for share in team:  # Plans are made once in a run.
        _ = share.highest, share.staircase(own_block().vectors * own_block().vector_bytes // 8)
    times = np.min([[bench.update(share, rows[:step]) for share in team] for _ in range(rounds)], axis=0)
    whole, slowest = times.sum(axis=1), team[times[:, 0].argmax()]
    many = rows[: 512 if slowest.size > 1e8 else None]
    long, short = (min(seconds(lambda: bench.sum_rows(slowest, x)) for _ in range(3)) for x in (many, many[:256]))  # noqa: B023
    row = (long - short) / (len(many) - 256)
    return {
        "balance": whole.max() / whole.mean(),
        "products": times[:, 0].max() / times[:, 0].mean(),
        "row": row,
        "passes": times[:, 1].max() + max(0.0, short - 256 * row),
    }
