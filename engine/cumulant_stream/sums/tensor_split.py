"""The split by tensor: each worker takes every row, and keeps a share of every array.

The coordinator gathers the orders below the highest for each result, turns them into cumulants and sends them back.
"""

import copy
import weakref
from collections import deque
from functools import partial
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints
from cumulant_workers.kernels.packing import series_size
from cumulant_workers.kernels.shares import shares, spread
from cumulant_workers.kernels.tensor_passes import leave_frame
from cumulant_workers.pools import operations
from cumulant_workers.pools.holdings import Holding, Operation
from cumulant_workers.pools.pool import TENSOR_SPLIT, Pool

from ..memory import require_bytes
from ..storage import Piecewise, Place, pieces_of
from .holder import FlatSeries, Holder
from .row_chunks import LONGEST_CHUNK
from .terms import moments_from, turn_into_cumulants

# Pieces are as long as the lower orders, which the coordinator holds anyway, or else this.
SHORTEST_PIECE = 1 << 18
_NOTHING = np.empty(0)


class TensorSplit(Holder):
    """Its arrays are holdings.

    Attributes
    ----------
    size, lower_size
        The numbers in the series, and those of them that lie below the highest order.
    """

    split = TENSOR_SPLIT
    longest_batch = 2 * LONGEST_CHUNK

    def __init__(self, dim: int, order: int, precision: str, pool: Pool) -> None:
        super().__init__(dim, order, precision, pool)
        self.size, self.lower_size = series_size(dim, order), series_size(dim, order - 1)
        self._own_share = shares(dim, order, pool.size)[0]
        self._spare: deque[Holding] = deque(maxlen=1)

    def zeros(self, layers: int, extra: int = 0) -> Holding:
        holding = self.pool.holding(layers, extra)
        holding.nbytes = 8 * layers * (self.size + extra * self.pool.size)
        return holding

    def layer(self) -> Holding:
        """Give one layer to be overwritten. A dropped one is used again, as fresh pages are dear on several threads."""
        holding = self._spare.pop() if self._spare else self.zeros(1, self.magnitudes)
        weakref.finalize(alias := copy.copy(holding), self._spare.append, holding)
        return alias

    def own(self, array: Holding) -> Floats:
        return array.part(self._own_share)

    def each(self, operation: Operation, *arguments: Any) -> list[tuple[Any, ...]]:
        return self.pool.on_shares(operation, self.dim, self.order, arguments, lambda *reply: reply)

    def read(self, array: Holding, layer: int, start: int, target: Floats) -> Floats:
        """Fill `target` with a layer's elements from `start` on."""
        arguments = array, layer, start, start + len(target)
        self.pool.on_shares(operations.read, self.dim, self.order, arguments, partial(spread, target))
        return target

    def sum_rows(self, rows: Floats, weights: Floats | None, frame: Floats) -> Holding:
        sums, weights = self.layer(), _NOTHING if weights is None else weights
        self.each(operations.sum_rows, sums, rows, weights, frame, self.precision == "single")
        return sums

    def diagonals(self, array: Holding) -> Floats:
        """Give the diagonal of each order from 0, one to a row."""
        table = np.empty((self.order + 1) * self.dim)
        for which, values in self.each(operations.diagonal, array):
            table[which] = values
        return table.reshape(-1, self.dim)

    def marginals(self, array: Holding) -> tuple[Floats, Ints]:
        table, own = self.diagonals(array), self.own(array)[0]
        places = (np.arange(table.size) + 1 - self.dim).clip(0).reshape(table.shape)
        return np.concatenate([own[:1], table[1:].ravel(), own[len(own) - array.extra :]]), places

    def series(self, array: Holding, frame: Floats, as_cumulants: bool = True) -> FlatSeries:
        lower, highest = self.read(array, 0, 0, np.empty(self.lower_size)), self.layer()
        weight = lower[0]
        lower /= weight
        if as_cumulants:
            turn_into_cumulants(lower, self.dim, self.order - 1, self.pool)
        self.each(operations.finish, highest, array, weight, lower if as_cumulants else _NOTHING, frame[2])
        leave_frame(lower, frame, self.order - 1)
        return FlatSeries(lower, highest)

    def moments(self, cumulants: FlatSeries) -> Holding:
        means = self.zeros(2)
        self.each(operations.write, means, 0, 0, moments_from(cumulants.head, self.dim, self.order - 1, self.pool))
        self.each(operations.fill_moments, means, cumulants.highest, cumulants.head)
        return means

    def stored(self, array: Holding) -> "SplitArray":
        return SplitArray(self, array, 0, self.size + array.extra)

    def gathered(self, series: FlatSeries) -> Floats:
        assert series.highest is not None
        flat = np.empty(self.size)
        flat[: self.lower_size] = series.head
        SplitArray(self, series.highest, self.lower_size, self.size).gather_into(flat[self.lower_size :])
        return flat


class SplitArray(Piecewise):
    """A holding's elements [first, stop), as one array."""

    def __init__(self, holder: TensorSplit, holding: Holding, first: int, stop: int) -> None:
        self._holder, self._holding, self._first = holder, holding, first
        self.shape = (stop - first,) if holding.layers == 1 else (holding.layers, stop - first)
        self.piece_length = max(SHORTEST_PIECE, holder.lower_size)

    def _located(self, place: Place) -> tuple[Holding, int, int]:
        return self._holding, place[0] if len(place) == 2 else 0, self._first + place[-1].start

    def __getitem__(self, place: Place) -> AnyArray:
        return self._holder.read(*self._located(place), np.empty(place[-1].stop - place[-1].start))

    def __setitem__(self, place: Place, values: AnyArray) -> None:
        self._holder.each(operations.write, *self._located(place), np.require(values, np.float64, ["C", "W"]))

    def gather_into(self, whole: Floats) -> Floats:
        """Copy all of it. Threads have it at hand, and a rank's pieces pass through a buffer."""
        for place in pieces_of(self.shape, self.shape[-1] if self._holder.pool.is_one_process else self.piece_length):
            self._holder.read(*self._located(place), whole[place])
        return whole

    def gathered(self) -> AnyArray:
        require_bytes(8 * int(np.prod(self.shape)), "gathering a split tensor", "save it to a file instead")
        return self.gather_into(np.empty(self.shape))
