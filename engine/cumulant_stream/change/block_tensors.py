"""A block of rows as a few figures for each variable. Above order 2, a block is judged in its own mean and spreads."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.packing import one_stretch, series_size
from cumulant_workers.kernels.tensor_passes import multiplicities, slice_power_sums
from cumulant_workers.pools.pool import Pool

from ..memory import fits, require_bytes
from ..old_pickles import renamed
from ..tensors.sample import HIGHEST_ORDER
from ..tensors.sums.backend import RowChunks
from ..tensors.sums.running import flat_series


class Summary(NamedTuple):
    """One block.

    Attributes
    ----------
    means, spreads
        In the data's units; the means less a fixed row, so that an offset costs no digits.
    shapes
        By order from 3 to 4, and then by variable: its own figure, and after those its figure among the others.
    """

    means: Floats
    spreads: Floats
    shapes: Floats


def standardised_block(rows: Floats, origin: Floats) -> tuple[Floats, Floats, Floats]:
    """Give the rows with zero means and unit spreads, and those means and spreads. A constant variable becomes 0."""
    deviations = rows - rows[0]
    shift = deviations.mean(axis=0)
    deviations -= shift
    reach = np.abs(deviations).max(axis=0)
    deviations /= np.where(reach > 0, reach, 1.0)
    spreads = np.sqrt(np.einsum("rj,rj->j", deviations, deviations) / len(rows))
    deviations /= np.where(reach > 0, spreads, 1.0)
    return deviations, (rows[0] - origin) + shift, reach * spreads


def softened(standard: Floats) -> Floats:
    """Draw a block's tails in, as heavy ones would drown a tie among three signs, and standardise it again."""
    return standardised_block(np.tanh(standard), standard[0])[0]


def _whitened(standard: Floats) -> Floats:
    """Whiten by the block's own correlations, with a ridge of n / L that keeps a short block's noise in bounds."""
    count, dim = standard.shape
    is_narrow = dim <= count
    smaller = (standard.T @ standard if is_narrow else standard @ standard.T) / count
    eigenvalues, vectors = np.linalg.eigh(smaller)
    root = (vectors / np.sqrt(eigenvalues.clip(0) + dim / count)) @ vectors.T
    return np.asarray(standard @ root if is_narrow else root @ standard)


def shapes_of(standard: Floats) -> Floats:
    """Give `Summary.shapes`: after whitening, skewness and sum_j C_ijj, and the logs of kurtosis and sum_j M_iijj."""
    count, squares, white = len(standard), standard * standard, _whitened(standard)
    white_squares = white * white
    radii = white_squares.sum(axis=1)
    radii /= radii.mean() or 1.0
    variances = white_squares.mean(axis=0)
    varying = squares.any(axis=0)
    variances[~varying] = 1.0
    third = [np.einsum("rj,rj->j", squares, standard) / count, radii @ white / count / np.sqrt(variances)]
    fourth = [np.einsum("rj,rj->j", squares, squares) / count, radii @ white_squares / count / variances]
    # Figures are over a Gaussian's, and a constant counts as one, so that a sensor that sticks changes order 2 alone.
    gaussian = [3.0, 1 + 2 / max(1, varying.sum())]
    logs = [np.log(np.where(varying, figure / usual, 1.0)) for figure, usual in zip(fourth, gaussian, strict=True)]
    return np.array([np.concatenate([np.where(varying, figure, 0.0) for figure in third]), np.concatenate(logs)])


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
