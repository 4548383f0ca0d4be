"""A packed series whose highest order stays with the workers. A table's statistics come from their partial results.

Users never get one: whatever else is asked of it gathers the tensor.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from cumulant_workers.arrays import Floats, Ints
from cumulant_workers.kernels.packing import positions, series_size
from cumulant_workers.pools import operations
from cumulant_workers.pools.tasks import DistributedArray

from .packed import PackedElements, PackedSeries
from .sums.backend import Backend, FlatSeries
from .sums.tensor_split import SplitArray, TensorSplit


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


def packed_series(backend: Backend, series: FlatSeries, gathered: bool) -> PackedSeries:
    """Wrap a holder's result. Unless it is to be `gathered`, a split one stays split."""
    if gathered or series.highest is None:
        return PackedSeries(backend.gathered(series), backend.dim, backend.order)
    assert isinstance(backend, TensorSplit)
    return SplitSeries(
        PackedSeries(series.head, backend.dim, backend.order - 1), SplitElements(backend, series.highest)
    )
