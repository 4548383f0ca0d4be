"""The split by tensor: each worker takes every row, and keeps a share of every array.

The coordinator gathers the orders below the highest for each result, turns them into cumulants and sends them back.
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
from .backend import LONGEST_CHUNK, Backend, FlatSeries
from .terms import moments_from, turn_into_cumulants

# Pieces are as long as the lower orders, which the coordinator holds anyway, or else this.
SHORTEST_PIECE = 1 << 18
_NOTHING = np.empty(0)


class TensorSplit(Backend):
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
        self._own_shard = shards(dim, order, pool.size)[0]
        self._spare: deque[DistributedArray] = deque(maxlen=1)

    def zeros(self, layers: int, extra: int = 0) -> DistributedArray:
        distributed = self.pool.distributed(layers, extra)
        distributed.nbytes = 8 * layers * (self.size + extra * self.pool.size)
        return distributed

    def layer(self) -> DistributedArray:
        """Give one layer to be overwritten. A dropped one is used again, as fresh pages are dear on several threads."""
        distributed = self._spare.pop() if self._spare else self.zeros(1, self.magnitudes)
        weakref.finalize(alias := copy.copy(distributed), self._spare.append, distributed)
        return alias

    def own(self, array: DistributedArray) -> Floats:
        return array.part(self._own_shard)

    def each(self, operation: Operation, *arguments: Any) -> list[tuple[Any, ...]]:
        return self.pool.on_shards(operation, self.dim, self.order, arguments)

    def read(self, array: DistributedArray, layer: int, start: int, target: Floats) -> Floats:
        """Fill `target` with a layer's elements from `start` on."""
        arguments = array, layer, start, start + len(target)
        self.pool.on_shards(operations.read, self.dim, self.order, arguments, partial(scatter, target))
        return target

    def sum_rows(self, rows: Floats, weights: Floats | None, shift_scale: Floats) -> DistributedArray:
        sums, weights = self.layer(), _NOTHING if weights is None else weights
        self.each(operations.sum_rows, sums, rows, weights, shift_scale, self.precision == "single")
        return sums

    def diagonals(self, array: DistributedArray) -> Floats:
        """Give the diagonal of each order from 0, one to a row."""
        table = np.empty((self.order + 1) * self.dim)
        for which, values in self.each(operations.diagonal, array):
            table[which] = values
        return table.reshape(-1, self.dim)

    def marginals(self, array: DistributedArray) -> tuple[Floats, Ints]:
        table, own = self.diagonals(array), self.own(array)[0]
        places = (np.arange(table.size) + 1 - self.dim).clip(0).reshape(table.shape)
        return np.concatenate([own[:1], table[1:].ravel(), own[len(own) - array.extra :]]), places

    def series(self, array: DistributedArray, shift_scale: Floats, as_cumulants: bool = True) -> FlatSeries:
        lower, highest = self.read(array, 0, 0, np.empty(self.lower_size)), self.layer()
        weight = lower[0]
        lower /= weight
        if as_cumulants:
            turn_into_cumulants(lower, self.dim, self.order - 1, self.pool)
        self.each(operations.finish, highest, array, weight, lower if as_cumulants else _NOTHING, shift_scale[2])
        undo_shift_scale(lower, shift_scale, self.order - 1)
        return FlatSeries(lower, highest)

    def moments(self, cumulants: FlatSeries) -> DistributedArray:
        means = self.zeros(2)
        self.each(operations.write, means, 0, 0, moments_from(cumulants.head, self.dim, self.order - 1, self.pool))
        self.each(operations.fill_moments, means, cumulants.highest, cumulants.head)
        return means

    def stored(self, array: DistributedArray) -> "SplitArray":
        return SplitArray(self, array, 0, self.size + array.extra)

    def packed_series(self, series: FlatSeries, gathered: bool) -> PackedSeries:
        if gathered or series.highest is None:
            return super().packed_series(series, True)
        lower = PackedSeries(series.head, self.dim, self.order - 1)
        return SplitSeries(lower, SplitElements(self, series.highest))

    def gathered(self, series: FlatSeries) -> Floats:
        assert series.highest is not None
        flat = np.empty(self.size)
        flat[: self.lower_size] = series.head
        SplitArray(self, series.highest, self.lower_size, self.size).gather_into(flat[self.lower_size :])
        return flat


class SplitArray(Piecewise):
    """A holding's elements [first, stop), as one array."""

    def __init__(self, backend: TensorSplit, distributed: DistributedArray, first: int, stop: int) -> None:
        self._backend, self._array, self._first = backend, distributed, first
        self.shape = (stop - first,) if distributed.layers == 1 else (distributed.layers, stop - first)
        self.piece_length = max(SHORTEST_PIECE, backend.lower_size)

    def _located(self, place: Place) -> tuple[DistributedArray, int, int]:
        return self._array, place[0] if len(place) == 2 else 0, self._first + place[-1].start

    def __getitem__(self, place: Place) -> AnyArray:
        return self._backend.read(*self._located(place), np.empty(place[-1].stop - place[-1].start))

    def __setitem__(self, place: Place, values: AnyArray) -> None:
        self._backend.each(operations.write, *self._located(place), np.require(values, np.float64, ["C", "W"]))

    def gather_into(self, whole: Floats) -> Floats:
        """Copy all of it. Threads have it at hand, and a rank's pieces pass through a buffer."""
        for place in pieces_of(self.shape, self.shape[-1] if self._backend.pool.is_one_process else self.piece_length):
            self._backend.read(*self._located(place), whole[place])
        return whole

    def gathered(self) -> AnyArray:
        require_bytes(8 * int(np.prod(self.shape)), "gathering a split tensor", "save it to a file instead")
        return self.gather_into(np.empty(self.shape))


def _in_one_unit(parts: list[tuple[Any, ...]]) -> tuple[float, Floats]:
    """Add up squares that each come in the square of their own unit."""
    unit = float(np.max([own for own, _ in parts]))
    if not 0 < unit < math.inf:
        return unit, np.ones_like(parts[0][1])
    return unit, np.sum([squares * (own / unit) ** 2 for own, squares in parts], axis=0)


class SplitElements(PackedElements):
    """The highest order."""

    def __init__(self, backend: TensorSplit, distributed: DistributedArray) -> None:
        self._backend, self._array, self.dim, self.order = backend, distributed, backend.dim, backend.order

    def stored(self) -> SplitArray:
        return SplitArray(self._backend, self._array, self._backend.lower_size, self._backend.size)

    def packed(self) -> Floats:
        return self.stored().gathered()

    def at(self, indices: Ints) -> Floats:
        wanted = self._backend.lower_size + positions(indices, self.dim)
        found = np.empty(len(wanted))
        for which, values in self._backend.each(operations.pick, self._array, wanted):
            found[which] = values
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
        return float(sum(part for (part,) in self._backend.each(operations.inner_with_terms, self._array, lower)))

    def paired_trace(self, matrix: Floats) -> float:
        return self._inner_with_moments(2, (matrix @ matrix.T)[np.triu_indices(self.dim)]) / 3

    def contract(self, vector: Floats, modes: int) -> PackedElements:
        if modes < self.order:
            return super().contract(vector, modes)
        return PackedElements(np.array([self._inner_with_moments(1, vector)]), self.dim, 0)

    def divided(self, divisors: Floats) -> "SplitElements":
        """Give the tensor of ``x / divisors``."""
        distributed = self._backend.layer()
        self._backend.each(operations.finish, distributed, self._array, 1.0, np.empty(0), divisors)
        return SplitElements(self._backend, distributed)


class SplitSeries(PackedSeries):
    """The lower orders, whole, and the highest."""

    def __init__(self, lower: PackedSeries, highest: SplitElements) -> None:
        self._lower, self._highest, self.dim, self.order = lower, highest, highest.dim, highest.order

    def tensor(self, order: int) -> PackedElements:
        return self._highest if order == self.order else self._lower.tensor(order)

    def flat(self) -> Floats:
        return np.concatenate([self._lower.flat(), self._highest.packed()])

    def diagonals(self) -> Floats:
        return np.vstack([self._lower.diagonals(), self._highest.diagonal()])

    def divided(self, divisors: Floats) -> "SplitSeries":
        return SplitSeries(self._lower.divided(divisors), self._highest.divided(divisors))
