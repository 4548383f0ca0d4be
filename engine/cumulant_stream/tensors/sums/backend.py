"""Where a job's flat arrays are kept. Running sums do the same with them under either split."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats, Ints, mapped
from cumulant_workers.kernels.packing import diagonal_positions, series_size
from cumulant_workers.kernels.shards import whole_shard
from cumulant_workers.kernels.tensor_passes import undo_shift_scale
from cumulant_workers.pools.operations import add_row_sums
from cumulant_workers.pools.pool import ROW_CHUNKS, Pool, even_parts, worthwhile_parts
from cumulant_workers.pools.tasks import DistributedArray, Operation, Task

from ...storage import Part
from ..packed import PackedSeries
from .terms import moments_from, turn_into_cumulants

# A holder's array: a series and maybe magnitudes, in one layer or as a high and a low one. Only its holder opens it.
BackendArray = Any


class FlatSeries(NamedTuple):
    """A series: the orders that the coordinator holds, and the highest if the workers hold that."""

    head: Floats
    highest: DistributedArray | None = None


class Backend(ABC):
    """Keeps arrays of one shape, and makes the passes over them.

    Attributes
    ----------
    split
        Its name among a pool's splits.
    magnitudes
        How many numbers follow the series in the sums of some rows.
    longest_batch
        Bounds the rows summed at a time, and so the plain rounding, the copies and the wait for a stop.
    """

    split: str
    longest_batch: int

    def __init__(self, dim: int, order: int, precision: str, pool: Pool) -> None:
        self.dim, self.order, self.precision, self.pool = dim, order, precision, pool
        self.magnitudes = (order + 1) * dim

    @abstractmethod
    def zeros(self, layers: int, extra: int = 0) -> BackendArray:
        """Make an array of a series and `extra` more numbers."""

    @abstractmethod
    def own(self, array: BackendArray) -> Floats:
        """Give the coordinator's part, which starts with the total weight and ends with any magnitudes."""

    @abstractmethod
    def each(self, operation: Operation, *arguments: Any) -> list[tuple[Any, ...]]:
        """Run an operation on every part, and list the replies."""

    @abstractmethod
    def sum_rows(self, rows: Floats, weights: Floats | None, shift_scale: Floats) -> BackendArray:
        """Compute a batch's sums on the workers."""

    @abstractmethod
    def marginals(self, array: BackendArray) -> tuple[Floats, Ints]:
        """Give an array that starts and ends as the high layer does, and the `diagonal_positions` within it."""

    @abstractmethod
    def series(self, array: BackendArray, shift_scale: Floats, as_cumulants: bool = True) -> FlatSeries:
        """Turn two layers of sums or means into cumulants, or into moments, and take them out of their frame."""

    @abstractmethod
    def moments(self, cumulants: FlatSeries) -> BackendArray:
        """Give two layers of means."""

    @abstractmethod
    def stored(self, array: BackendArray) -> Part:
        """Give a view to write to a file or to fill from one, laid out alike under either split."""

    def packed_series(self, series: FlatSeries, gathered: bool) -> PackedSeries:
        """Wrap a result. Unless it is to be `gathered`, a split one stays split."""
        return PackedSeries(self.gathered(series), self.dim, self.order)

    @abstractmethod
    def gathered(self, series: FlatSeries) -> Floats:
        """Give every order in one array."""


# Adding up a worker's result costs about as much as this many of its rows.
_REDUCTION_ROWS = 16
LONGEST_CHUNK = 32_768
_EQUAL_WEIGHTS = np.empty(0)


def longest_batch(pool: Pool) -> int:
    """Give the `Backend.longest_batch` of row chunks."""
    return LONGEST_CHUNK * max(2, pool.size)


def chunk_count(rows: int, size: int, pool: Pool) -> int:
    """Say how many workers are worth a chunk of a batch whose sums have `size` numbers."""
    least_rows = _REDUCTION_ROWS if pool.min_work else 1
    return worthwhile_parts(rows * size, min(pool.size, rows // least_rows or 1), pool.min_work)


class RowChunks(Backend):
    """Its arrays are NumPy's."""

    split = ROW_CHUNKS

    def __init__(self, dim: int, order: int, precision: str, pool: Pool) -> None:
        super().__init__(dim, order, precision, pool)
        self.longest_batch, self._size, self._shard = (
            longest_batch(pool),
            series_size(dim, order),
            whole_shard(dim, order),
        )

    def __getstate__(self) -> dict[str, Any]:
        return {"dim": self.dim, "order": self.order, "precision": self.precision, "pool": self.pool}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Build the tables again: they suit one CPU, and earlier versions pickled them."""
        RowChunks.__init__(self, state["dim"], state["order"], state["precision"], state["pool"])

    def zeros(self, layers: int, extra: int = 0) -> Floats:
        return np.zeros(self._size + extra if layers == 1 else (layers, self._size + extra))

    def own(self, array: Floats) -> Floats:
        return array

    def each(self, operation: Operation, *arguments: Any) -> list[tuple[Any, ...]]:
        return [operation(self._shard, *arguments)]

    def sum_rows(self, rows: Floats, weights: Floats | None, shift_scale: Floats) -> Floats:
        sums, single = mapped(self.zeros(1, self.magnitudes)), self.precision == "single"
        tasks = []
        for start, stop in even_parts(0, len(rows), chunk_count(len(rows), len(sums), self.pool)):
            own_weights = _EQUAL_WEIGHTS if weights is None else weights[start:stop]
            arguments = rows[start:stop], own_weights, shift_scale, self.order, single
            tasks.append(Task(add_row_sums, arguments, 0, len(sums)))
        self.pool.run(tasks, sums)
        return sums

    def marginals(self, array: Floats) -> tuple[Floats, Ints]:
        return array[0], diagonal_positions(self.dim, self.order)

    def series(self, array: Floats, shift_scale: Floats, as_cumulants: bool = True) -> FlatSeries:
        series = array[0, : self._size] / array[0, 0]
        if as_cumulants:
            turn_into_cumulants(series, self.dim, self.order, self.pool)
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
