"""Blocks' standardised tensors of orders 2 to d, known by their inner products: packed, or from their rows."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.packing import one_stretch, series_size
from cumulant_workers.kernels.tensor_passes import multiplicities, slice_power_sums
from cumulant_workers.pools.pool import Pool

from ..memory import fits, require_bytes
from ..old_pickles import renamed
from ..tensors.sample import HIGHEST_ORDER
from ..tensors.sums.row_chunks import RowChunks
from ..tensors.sums.running import flat_series

# Beyond so many multiply-adds a block, its tensors are taken from every second, third or fourth row.
_AFFORDABLE_PRODUCTS, _MOST_THINNING = 1e9, 4


class BlockTensors(ABC):
    """Turns a standardised block into an array that stands for its tensors."""

    def __init__(self, dim: int, order: int) -> None:
        self.dim, self.order = dim, order

    @abstractmethod
    def of_block(self, standard: Floats) -> Floats:
        """Give a block's array."""

    @abstractmethod
    def inner_products(self, block: Floats, others: Sequence[Floats]) -> Floats:
        """Give a block's inner product with each of the others, by order from 2."""

    @abstractmethod
    def slice_sums(self, blocks: Sequence[Floats], weights: Floats, order: int) -> Floats:
        """For each variable, sum weights[a] weights[b] times its slices' inner product, over blocks a and b != a."""


class _Packed(BlockTensors):
    def __init__(self, dim: int, order: int, length: int, pool: Pool) -> None:
        super().__init__(dim, order)
        self._thinning = min(_MOST_THINNING, max(1, round(length * series_size(dim, order) / _AFFORDABLE_PRODUCTS)))
        is_dear = order <= HIGHEST_ORDER and length * series_size(dim, order) > _AFFORDABLE_PRODUCTS / 2
        # The rounding of single precision is far below a block's own noise.
        self._backend = RowChunks(dim, order, "single" if is_dear else "double", pool)
        self._places = {k: slice(series_size(dim, k - 1), series_size(dim, k)) for k in range(2, order + 1)}
        self._occurrences = np.concatenate(
            [[1.0], *(multiplicities(dim, *one_stretch(dim, k)) for k in range(1, order + 1))]
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(renamed(state, _holder="_backend"))

    def of_block(self, standard: Floats) -> Floats:
        rows, length = np.ascontiguousarray(standard[:: self._thinning]), self._backend.longest_batch
        pieces = [rows[top : top + length] for top in range(0, len(rows), length)]
        return flat_series(lambda: pieces, len(rows), False, self._backend)

    def inner_products(self, block: Floats, others: Sequence[Floats]) -> Floats:
        weighted = block * self._occurrences
        return np.array([[weighted[place] @ other[place] for other in others] for place in self._places.values()])

    def slice_sums(self, blocks: Sequence[Floats], weights: Floats, order: int) -> Floats:
        def squares(packed: Floats) -> Floats:
            unit, sums = slice_power_sums(packed, self.dim, *one_stretch(self.dim, order), 2.0)
            return unit * unit * sums

        tensors = [weight * block[self._places[order]] for weight, block in zip(weights, blocks, strict=True)]
        return np.asarray(squares(sum(tensors[1:], tensors[0])) - sum(map(squares, tensors)))


class _FromRows(BlockTensors):
    """With K the cross products of two blocks' rows y and z, their slices' inner product is y_j' H z_j / L^2."""

    def of_block(self, standard: Floats) -> Floats:
        return standard

    @staticmethod
    def _weights(cross: Floats, order: int) -> Floats:
        if order == 2:
            return cross / cross.size
        squares = cross * cross
        if order == 3:
            return squares / cross.size
        q = squares.mean(axis=1, keepdims=True)
        pairings = 3 * (q - q.mean()) + 3 * squares.mean(axis=0)
        return np.asarray(((squares - pairings) * cross + 6 / cross.size * (cross @ cross.T @ cross)) / cross.size)

    def inner_products(self, block: Floats, others: Sequence[Floats]) -> Floats:
        crosses = (block @ other.T for other in others)
        return np.array(
            [[np.vdot(self._weights(cross, k), cross) for k in range(2, self.order + 1)] for cross in crosses]
        ).T

    def slice_sums(self, blocks: Sequence[Floats], weights: Floats, order: int) -> Floats:
        sums = np.zeros(self.dim)
        for a, first in enumerate(blocks):
            for b, second in enumerate(blocks[:a]):
                between = self._weights(first @ second.T, order)
                sums += 2 * weights[a] * weights[b] * np.einsum("rj,rj->j", first, between @ second)
        return sums


def are_from_rows(dim: int, order: int, length: int, blocks: int) -> bool:
    """Choose the form that compares a new block with so many others sooner, among those that fit; or refuse."""
    elements = series_size(dim, order)
    packed_bytes = 8 * elements * (2 * blocks + 8)
    packed_cost, rows_cost = (
        elements * (length + 200 + 10 * blocks),
        blocks * (length**2 * (dim + 2 * length + 200) + 1e6),
    )
    if order <= HIGHEST_ORDER and (rows_cost < packed_cost or not fits(packed_bytes)):
        require_bytes(
            8 * length * (blocks * dim + 6 * length), f"comparing blocks of {length:,} rows", "use shorter blocks"
        )
        return True
    require_bytes(
        packed_bytes, f"comparing {blocks:,} blocks at order {order}", "use longer blocks or a shorter baseline"
    )
    return False


def block_tensors(dim: int, order: int, length: int, blocks: int, pool: Pool) -> BlockTensors:
    """Take the form that `are_from_rows` chooses."""
    return _FromRows(dim, order) if are_from_rows(dim, order, length, blocks) else _Packed(dim, order, length, pool)
