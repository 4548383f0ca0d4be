"""The split by tensor: each worker takes every row, and keeps a shard of every array.

The coordinator gathers the orders below the highest for each result, turns them into cumulants and sends them back.
The highest order can stay with the workers, in a `SplitSeries`, and a table's statistics then come from their partial
results. Users never get such a series: whatever else is asked of it gathers the tensor.
"""

import copy
import math
import weakref
from collections import deque
from functools import cached_property, partial
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints
from cumulant_workers.kernels.packing import positions, series_size
from cumulant_workers.kernels.shards import scatter, shards
from cumulant_workers.kernels.tensor_passes import undo_shift_scale
from cumulant_workers.pools import operations
from cumulant_workers.pools.pool import TENSOR_SPLIT, Pool
from cumulant_workers.pools.tasks import DistributedArray, Operation

from ...memory import require_bytes
from ...storage import Piecewise, Place, pieces_of
from ..packed import PackedElements, PackedSeries
from .backend import LONGEST_CHUNK, Backend, FlatSeries, marginal_diagonal
from .terms import moments_from, subtract_terms

# A distributed array passes through the coordinator in pieces as long as the lower orders, which it holds anyway, but
# no shorter than this.
SHORTEST_PIECE = 1 << 18
_NOTHING = np.empty(0)


class TensorSplit(Backend):
    """The backend that splits the tensor among the workers. Its arrays are distributed arrays.

    Attributes
    ----------
    size, lower_size
        The numbers in the series, and those of them that lie below the highest order.
    """

    split = TENSOR_SPLIT
    longest_batch = 2 * LONGEST_CHUNK

    def __init__(self, dim: int, order: int, precision: str, pool: Pool) -> None:
        super().__init__(dim, order, precision, pool)
        self.size = series_size(dim, order)
        self.lower_size = series_size(dim, order - 1)
        self._own_shard = shards(dim, order, pool.size)[0]
        self._spare: deque[DistributedArray] = deque(maxlen=1)

    def zeros(self, layers: int, extra: int = 0) -> DistributedArray:
        array = self.pool.distributed(layers, extra)
        array.nbytes = 8 * layers * (self.size + extra * self.pool.size)
        return array

    def layer(self) -> DistributedArray:
        """Give an array of one layer, to be overwritten.

        Fresh pages are slow to get on several threads. So the caller gets an alias, and once that is dropped the array
        is kept for the next call.
        """
        array = self._spare.pop() if self._spare else self.zeros(1, self.magnitudes)
        alias = copy.copy(array)
        weakref.finalize(alias, self._spare.append, array)
        return alias

    def own(self, array: DistributedArray) -> Floats:
        return array.part(self._own_shard)

    def each(self, operation: Operation, *arguments: Any) -> list[tuple[Any, ...]]:
        return self.pool.on_shards(operation, self.dim, self.order, arguments)

    def read(self, array: DistributedArray, layer: int, start: int, target: Floats) -> Floats:
        """Fill `target` with a layer's elements from `start` on."""
        arguments = (array, layer, start, start + len(target))
        self.pool.on_shards(operations.read, self.dim, self.order, arguments, partial(scatter, target))
        return target

    def sum_rows(self, rows: Floats, weights: Floats | None, shift_scale: Floats) -> DistributedArray:
        sums = self.layer()
        weights = _NOTHING if weights is None else weights
        self.each(operations.sum_rows, sums, rows, weights, shift_scale, self.precision == "single")
        return sums

    def diagonals(self, array: DistributedArray) -> Floats:
        """Give the diagonal of each order from 0, one to a row."""
        table = np.empty((self.order + 1) * self.dim)
        for places, values in self.each(operations.diagonal, array):
            table[places] = values
        return table.reshape(-1, self.dim)

    def marginals(self, array: DistributedArray) -> tuple[Floats, Ints]:
        diagonals = self.diagonals(array)
        high = self.own(array)[0]
        weight = high[:1]
        magnitudes = high[len(high) - array.extra :]
        return np.concatenate([weight, diagonals[1:].ravel(), magnitudes]), marginal_diagonal(self.dim, self.order)

    def series(self, array: DistributedArray, shift_scale: Floats, as_cumulants: bool = True) -> FlatSeries:
        lower = self.read(array, 0, 0, np.empty(self.lower_size))
        highest = self.layer()
        weight = lower[0]
        lower /= weight
        if as_cumulants:
            subtract_terms(lower, self.dim, self.order - 1, self.pool)
        lower_cumulants = lower if as_cumulants else _NOTHING
        self.each(operations.finish, highest, array, weight, lower_cumulants, shift_scale[2])
        undo_shift_scale(lower, shift_scale, self.order - 1)
        return FlatSeries(lower, highest)

    def moments(self, cumulants: FlatSeries) -> DistributedArray:
        means = self.zeros(2)
        lower_moments = moments_from(cumulants.head, self.dim, self.order - 1, self.pool)
        self.each(operations.write, means, 0, 0, lower_moments)
        self.each(operations.fill_moments, means, cumulants.highest, cumulants.head)
        return means

    def stored(self, array: DistributedArray) -> "SplitArray":
        return SplitArray(self, array, 0, self.size + array.extra)

    def packed_series(self, series: FlatSeries, gathered: bool) -> PackedSeries:
        if gathered or series.highest is None:
            return super().packed_series(series, True)
        lower = PackedSeries(series.head, self.dim, self.order - 1, is_from_kernels=True)
        return SplitSeries(lower, SplitElements(self, series.highest))

    def gathered(self, series: FlatSeries) -> Floats:
        assert series.highest is not None
        flat = self.results.take()
        flat[: self.lower_size] = series.head
        highest = SplitArray(self, series.highest, self.lower_size, self.size)
        highest.gather_into(flat[self.lower_size :])
        return flat


class SplitArray(Piecewise):
    """The elements [first, stop) of a distributed array, to be read and written in pieces."""

    def __init__(self, backend: TensorSplit, array: DistributedArray, first: int, stop: int) -> None:
        self._backend = backend
        self._array = array
        self._first = first
        length = stop - first
        self.shape = (length,) if array.layers == 1 else (array.layers, length)
        self.piece_length = max(SHORTEST_PIECE, backend.lower_size)

    def _located(self, place: Place) -> tuple[int, int]:
        """Give a piece's layer, and its start within the distributed array."""
        layer = place[0] if len(place) == 2 else 0
        return layer, self._first + place[-1].start

    def __getitem__(self, place: Place) -> AnyArray:
        layer, start = self._located(place)
        piece = np.empty(place[-1].stop - place[-1].start)
        return self._backend.read(self._array, layer, start, piece)

    def __setitem__(self, place: Place, values: AnyArray) -> None:
        layer, start = self._located(place)
        piece = np.require(values, np.float64, ["C", "W"])
        self._backend.each(operations.write, self._array, layer, start, piece)

    def gather_into(self, whole: Floats) -> Floats:
        """Copy every element into `whole`. Ranks send theirs through a buffer, so they do it in short pieces."""
        length = self.shape[-1] if self._backend.pool.is_one_process else self.piece_length
        for place in pieces_of(self.shape, length):
            layer, start = self._located(place)
            self._backend.read(self._array, layer, start, whole[place])
        return whole

    def gathered(self) -> AnyArray:
        require_bytes(8 * int(np.prod(self.shape)), "gathering a split tensor", "save it to a file instead")
        return self.gather_into(np.empty(self.shape))


def _in_one_unit(parts: list[tuple[Any, ...]]) -> tuple[float, Floats]:
    """Add up the shards' sums of squares, which each come with their own unit. Give the largest unit, and the total."""
    unit = float(np.max([own_unit for own_unit, _ in parts]))
    if not 0 < unit < math.inf:
        return unit, np.ones_like(parts[0][1])
    rescaled = [squares * (own_unit / unit) ** 2 for own_unit, squares in parts]
    return unit, np.sum(rescaled, axis=0)


class SplitElements(PackedElements):
    """A tensor of the highest order that stays with the workers. Inherited methods gather it, through `packed`."""

    def __init__(self, backend: TensorSplit, array: DistributedArray) -> None:
        self._backend = backend
        self._array = array
        self.dim = backend.dim
        self.order = backend.order

    def stored(self) -> SplitArray:
        return SplitArray(self._backend, self._array, self._backend.lower_size, self._backend.size)

    def packed(self) -> Floats:
        return self.stored().gathered()

    def at(self, indices: Ints) -> Floats:
        wanted = self._backend.lower_size + positions(indices, self.dim)
        found = np.empty(len(wanted))
        for places, values in self._backend.each(operations.pick, self._array, wanted):
            found[places] = values
        return found

    @cached_property
    def _diagonal(self) -> Floats:
        return self._backend.diagonals(self._array)[self.order]

    def diagonal(self) -> Floats:
        return self._diagonal.copy()

    def norm_factors(self) -> tuple[float, float]:
        parts = self._backend.each(operations.norm, self._array)
        unit, square = _in_one_unit([(unit, root * root) for unit, root in parts])
        return unit, math.sqrt(square)

    def slice_squares(self) -> tuple[float, Floats]:
        return _in_one_unit(self._backend.each(operations.slice_squares, self._array))

    def _inner_with_moments(self, order: int, cumulant: Floats) -> float:
        """Take the inner product with the moments of a series that has only one cumulant, of a lower order."""
        lower = np.zeros(self._backend.lower_size)
        lower[series_size(self.dim, order - 1) : series_size(self.dim, order)] = cumulant
        replies = self._backend.each(operations.inner_with_terms, self._array, lower)
        return float(sum(part for (part,) in replies))

    def paired_trace(self, matrix: Floats) -> float:
        products = (matrix @ matrix.T)[np.triu_indices(self.dim)]
        return self._inner_with_moments(2, products) / 3

    def contract(self, vector: Floats, modes: int) -> PackedElements:
        if modes < self.order:
            return super().contract(vector, modes)
        value = self._inner_with_moments(1, vector)
        return PackedElements(np.array([value]), self.dim, 0)

    def divided(self, divisors: Floats) -> "SplitElements":
        """Give the tensor of ``x / divisors``."""
        result = self._backend.layer()
        self._backend.each(operations.finish, result, self._array, 1.0, _NOTHING, divisors)
        return SplitElements(self._backend, result)


class SplitSeries(PackedSeries):
    """A packed series whose lower orders are on the coordinator, and whose highest order stays with the workers."""

    def __init__(self, lower: PackedSeries, highest: SplitElements) -> None:
        self._lower = lower
        self._highest = highest
        self.dim = highest.dim
        self.order = highest.order

    def tensor(self, order: int) -> PackedElements:
        return self._highest if order == self.order else self._lower.tensor(order)

    def flat(self) -> Floats:
        return np.concatenate([self._lower.flat(), self._highest.packed()])

    def diagonals(self) -> Floats:
        return np.vstack([self._lower.diagonals(), self._highest.diagonal()])

    def divided(self, divisors: Floats) -> "SplitSeries":
        return SplitSeries(self._lower.divided(divisors), self._highest.divided(divisors))
