"""Backends, which keep a job's arrays of sums and make the passes over them, so that callers need not know the split.

`RowChunks` splits by rows: each worker sums a chunk of a batch, and the coordinator holds every array whole.
`tensor_split.TensorSplit` is the other backend.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats, Ints, ReusedArrays
from cumulant_workers.kernels.packing import diagonal_positions, series_size
from cumulant_workers.kernels.shards import whole_shard
from cumulant_workers.kernels.tensor_passes import undo_shift_scale
from cumulant_workers.pools.operations import add_row_sums
from cumulant_workers.pools.pool import ROW_CHUNKS, Pool, even_parts, worthwhile_parts
from cumulant_workers.pools.tasks import DistributedArray, Operation, Task

from ...storage import Part
from ..packed import PackedSeries
from .terms import moments_from, subtract_terms

# A flat series, perhaps followed by magnitudes. It has one layer, or the high and low layers of a double-double.
# Its type depends on the backend that made it, and only that backend looks inside.
BackendArray = Any

# The most rows that a worker sums at a time.
LONGEST_CHUNK = 32_768
# Adding up a worker's result costs about as much as summing this many rows.
_REDUCTION_ROWS = 16
_EQUAL_WEIGHTS = np.empty(0)


class FlatSeries(NamedTuple):
    """A backend's result. The coordinator holds `head`: every order, or all but a `highest` that is distributed."""

    head: Floats
    highest: DistributedArray | None = None


class Backend(ABC):
    """Keeps the arrays of sums for one dim and order, and makes the passes over them.

    Attributes
    ----------
    split
        Its name among a pool's splits.
    magnitudes
        How many numbers follow the series in a batch's sums. They hold the size of each variable's powers, from which
        rounding errors are bounded.
    results
        Gives the memory for a whole series.
    longest_batch
        The most rows to sum at a time. It limits uncompensated rounding, the size of copies, and the wait for a stop.
    """

    split: str
    longest_batch: int

    def __init__(self, dim: int, order: int, precision: str, pool: Pool) -> None:
        self.dim = dim
        self.order = order
        self.precision = precision
        self.pool = pool
        self.magnitudes = (order + 1) * dim
        self.results = ReusedArrays(series_size(dim, order))

    @abstractmethod
    def zeros(self, layers: int, extra: int = 0) -> BackendArray:
        """Make an array of a series and `extra` more numbers."""

    @abstractmethod
    def own(self, array: BackendArray) -> Floats:
        """Give the coordinator's part, which starts with the total weight and ends with any magnitudes."""

    @abstractmethod
    def each(self, operation: Operation, *arguments: Any) -> list[tuple[Any, ...]]:
        """Run an operation on every shard, and list the replies."""

    @abstractmethod
    def sum_rows(self, rows: Floats, weights: Floats | None, shift_scale: Floats) -> BackendArray:
        """Compute a batch's sums on the workers."""

    @abstractmethod
    def marginals(self, array: BackendArray) -> tuple[Floats, Ints]:
        """Give an array that holds each variable's own power sums, and their `diagonal_positions` within it.

        Like the high layer, it starts with the total weight and the first order, and ends with any magnitudes.
        """

    @abstractmethod
    def series(self, array: BackendArray, shift_scale: Floats, as_cumulants: bool = True) -> FlatSeries:
        """Turn two layers of sums or means into cumulants, or into moments, and undo the shift and scale."""

    @abstractmethod
    def moments(self, cumulants: FlatSeries) -> BackendArray:
        """Turn cumulants into moments, in an array of two layers."""

    @abstractmethod
    def stored(self, array: BackendArray) -> Part:
        """Give a view to write to a file or to fill from one, laid out alike under either split."""

    def packed_series(self, series: FlatSeries, gathered: bool) -> PackedSeries:
        """Wrap a result as a series. A distributed highest order stays with the workers, unless `gathered`."""
        return PackedSeries(self.gathered(series), self.dim, self.order, is_from_kernels=True)

    @abstractmethod
    def gathered(self, series: FlatSeries) -> Floats:
        """Give every order in one array."""


def longest_batch(pool: Pool) -> int:
    """Give the `Backend.longest_batch` of row chunks."""
    return LONGEST_CHUNK * max(2, pool.size)


def marginal_diagonal(dim: int, order: int) -> Ints:
    """Give the `diagonal_positions` in an array of the weight, and then each variable's own sums order by order."""
    return (np.arange((order + 1) * dim) + 1 - dim).clip(0).reshape(order + 1, dim)


def chunk_count(rows: int, size: int, pool: Pool) -> int:
    """Say how many workers are worth a chunk of a batch whose sums have `size` numbers."""
    least_rows = _REDUCTION_ROWS if pool.min_work else 1
    most_chunks = min(pool.size, rows // least_rows or 1)
    return worthwhile_parts(rows * size, most_chunks, pool.min_work)


class RowChunks(Backend):
    """The backend that splits each batch by rows. Its arrays are NumPy arrays on the coordinator."""

    split = ROW_CHUNKS

    def __init__(self, dim: int, order: int, precision: str, pool: Pool) -> None:
        super().__init__(dim, order, precision, pool)
        self.longest_batch = longest_batch(pool)
        self._size = series_size(dim, order)
        self._shard = whole_shard(dim, order)
        self._batch_sums = ReusedArrays(self._size + self.magnitudes)

    def __getstate__(self) -> dict[str, Any]:
        return {"dim": self.dim, "order": self.order, "precision": self.precision, "pool": self.pool}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Build the index tables afresh and ignore any in the pickle, as they may be for another CPU."""
        RowChunks.__init__(self, state["dim"], state["order"], state["precision"], state["pool"])

    def zeros(self, layers: int, extra: int = 0) -> Floats:
        length = self._size + extra
        return np.zeros(length if layers == 1 else (layers, length))

    def own(self, array: Floats) -> Floats:
        return array

    def each(self, operation: Operation, *arguments: Any) -> list[tuple[Any, ...]]:
        return [operation(self._shard, *arguments)]

    def sum_rows(self, rows: Floats, weights: Floats | None, shift_scale: Floats) -> Floats:
        sums = self._batch_sums.take()
        sums.fill(0.0)
        is_single = self.precision == "single"
        chunks = chunk_count(len(rows), len(sums), self.pool)
        tasks = []
        for start, stop in even_parts(0, len(rows), chunks):
            chunk_weights = _EQUAL_WEIGHTS if weights is None else weights[start:stop]
            arguments = (rows[start:stop], chunk_weights, shift_scale, self.order, is_single)
            tasks.append(Task(add_row_sums, arguments, 0, len(sums)))
        self.pool.run(tasks, sums)
        return sums

    def marginals(self, array: Floats) -> tuple[Floats, Ints]:
        return array[0], diagonal_positions(self.dim, self.order)

    def series(self, array: Floats, shift_scale: Floats, as_cumulants: bool = True) -> FlatSeries:
        series = np.divide(array[0, : self._size], array[0, 0], out=self.results.take())
        if as_cumulants:
            subtract_terms(series, self.dim, self.order, self.pool)
        undo_shift_scale(series, shift_scale, self.order)
        return FlatSeries(series)

    def moments(self, cumulants: FlatSeries) -> Floats:
        means = self.zeros(2)
        means[0] = moments_from(cumulants.head, self.dim, self.order, self.pool)
        return means

    def stored(self, array: Floats) -> Floats:
        return array

    def gathered(self, series: FlatSeries) -> Floats:
        return series.head
