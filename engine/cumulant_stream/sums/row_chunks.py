"""The split by rows: each worker sums a chunk of a batch, and the coordinator holds every array whole."""

from typing import Any

import numpy as np

from cumulant_workers.arrays import Floats, Ints, mapped
from cumulant_workers.kernels.packing import diagonal_positions, series_size
from cumulant_workers.kernels.shares import whole_share
from cumulant_workers.kernels.tensor_passes import leave_frame
from cumulant_workers.pools.holdings import Operation
from cumulant_workers.pools.pool import ROW_CHUNKS, Pool, worthwhile_parts
from cumulant_workers.pools.tasks import row_chunk_tasks

from .holder import FlatSeries, Holder
from .terms import moments_from, turn_into_cumulants

# Adding up a worker's result costs about as much as this many of its rows.
_REDUCTION_ROWS = 16
LONGEST_CHUNK = 32_768


def longest_batch(pool: Pool) -> int:
    """Give the `Holder.longest_batch` of row chunks."""
    return LONGEST_CHUNK * max(2, pool.size)


def chunk_count(rows: int, size: int, pool: Pool) -> int:
    """Say how many workers are worth a chunk of a batch whose sums have `size` numbers."""
    least_rows = _REDUCTION_ROWS if pool.min_work else 1
    return worthwhile_parts(rows * size, min(pool.size, rows // least_rows or 1), pool.min_work)


class RowChunks(Holder):
    """Its arrays are NumPy's."""

    split = ROW_CHUNKS

    def __init__(self, dim: int, order: int, precision: str, pool: Pool) -> None:
        super().__init__(dim, order, precision, pool)
        self.longest_batch, self._size, self._share = (
            longest_batch(pool),
            series_size(dim, order),
            whole_share(dim, order),
        )

    def zeros(self, layers: int, extra: int = 0) -> Floats:
        return np.zeros(self._size + extra if layers == 1 else (layers, self._size + extra))

    def own(self, array: Floats) -> Floats:
        return array

    def each(self, operation: Operation, *arguments: Any) -> list[tuple[Any, ...]]:
        return [operation(self._share, *arguments)]

    def sum_rows(self, rows: Floats, weights: Floats | None, frame: Floats) -> Floats:
        sums, single = mapped(self.zeros(1, self.magnitudes)), self.precision == "single"
        parts = chunk_count(len(rows), len(sums), self.pool)
        self.pool.run(row_chunk_tasks(rows, weights, frame, self.order, single, len(sums), parts), sums)
        return sums

    def marginals(self, array: Floats) -> tuple[Floats, Ints]:
        return array[0], diagonal_positions(self.dim, self.order)

    def series(self, array: Floats, frame: Floats, as_cumulants: bool = True) -> FlatSeries:
        series = array[0, : self._size] / array[0, 0]
        if as_cumulants:
            turn_into_cumulants(series, self.dim, self.order, self.pool)
        leave_frame(series, frame, self.order)
        return FlatSeries(series)

    def moments(self, cumulants: FlatSeries) -> Floats:
        means = self.zeros(2)
        means[0] = moments_from(cumulants.head, self.dim, self.order, self.pool)
        return means

    def stored(self, array: Floats) -> Floats:
        return array

    def gathered(self, series: FlatSeries) -> Floats:
        return series.head
