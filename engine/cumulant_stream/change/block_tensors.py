"""What a block of rows is reduced to: a few statistics for each variable, and its tensors of orders 2 to d.

Each block is standardised by its own means and standard deviations, so a step in those does not show at higher orders.
The tensors are used only through their inner products, so they may be held packed or as the block's rows.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.packing import series_size
from cumulant_workers.pools.pool import Pool

from ..memory import fits, require_bytes
from ..old_pickles import renamed
from ..tensors.packed import PackedElements, multiplicities_of
from ..tensors.sample import HIGHEST_ROWS_ORDER
from ..tensors.sums.backend import RowChunks
from ..tensors.sums.running import flat_series

# Beyond so many multiply-adds a block, its tensors are taken from every second, third or fourth row.
_AFFORDABLE_PRODUCTS = 1e9
_MOST_THINNING = 4


class Summary(NamedTuple):
    """One block's statistics for each variable.

    Attributes
    ----------
    means, deviations
        The means and standard deviations, in the data's units. A fixed shift is taken from the means, so that a large
        offset costs no digits.
    shapes
        What `shapes_of` gives.
    """

    means: Floats
    deviations: Floats
    shapes: Floats


def standardised_block(rows: Floats, shift: Floats) -> tuple[Floats, Floats, Floats]:
    """Give the standardised rows, their means less `shift`, and their standard deviations. A constant becomes 0."""
    standard = rows - rows[0]
    mean_offsets = standard.mean(axis=0)
    standard -= mean_offsets
    # Scaling by the largest value first keeps the squares from overflowing or underflowing.
    scale = np.abs(standard).max(axis=0)
    standard /= np.where(scale > 0, scale, 1.0)
    deviations = np.sqrt(np.einsum("rj,rj->j", standard, standard) / len(rows))
    standard /= np.where(scale > 0, deviations, 1.0)
    return standard, (rows[0] - shift) + mean_offsets, scale * deviations


def softened(standard: Floats) -> Floats:
    """Bound a block by tanh and standardise it again, as heavy tails would hide a dependence among three signs."""
    soft, _, _ = standardised_block(np.tanh(standard), standard[0])
    return soft


def _whitened(standard: Floats) -> Floats:
    """Whiten by the block's own correlations. A ridge of variables / rows keeps a short block's noise in bounds."""
    count, dim = standard.shape
    is_narrow = dim <= count
    smaller_gram = standard.T @ standard if is_narrow else standard @ standard.T
    eigenvalues, vectors = np.linalg.eigh(smaller_gram / count)
    inverse_root = (vectors / np.sqrt(eigenvalues.clip(0) + dim / count)) @ vectors.T
    return np.asarray(standard @ inverse_root if is_narrow else inverse_root @ standard)


def shapes_of(standard: Floats) -> Floats:
    """Give a standardised block's statistics of orders 3 and 4, in a row each.

    A row has each variable's own statistic, and then each variable's joint one with all the whitened variables.
    At order 3 these are the skewness and sum_j C_ijj. At order 4 they are the logs of the kurtosis and of
    sum_j M_iijj, each over a Gaussian's.
    """
    count = len(standard)
    squares = standard * standard
    varying = squares.any(axis=0)
    white = _whitened(standard)
    white_squares = white * white
    squared_radii = white_squares.sum(axis=1)
    squared_radii /= squared_radii.mean() or 1.0
    variances = white_squares.mean(axis=0)
    variances[~varying] = 1.0

    own_third = np.einsum("rj,rj->j", squares, standard) / count
    joint_third = squared_radii @ white / count / np.sqrt(variances)
    own_fourth = np.einsum("rj,rj->j", squares, squares) / count
    joint_fourth = squared_radii @ white_squares / count / variances
    gaussian_joint_fourth = 1 + 2 / max(1, varying.sum())
    # A constant counts as a Gaussian, so that a sensor that sticks changes order 2 alone.
    third = np.where(varying, [own_third, joint_third], 0.0)
    fourth = np.where(varying, [own_fourth / 3.0, joint_fourth / gaussian_joint_fourth], 1.0)
    return np.array([third.ravel(), np.log(fourth).ravel()])


class BlockTensors(ABC):
    """Turns a standardised block into an array that stands for its tensors."""

    def __init__(self, dim: int, order: int) -> None:
        self.dim = dim
        self.order = order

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
    """A block's array holds the unique elements of its tensors, one order after another."""

    def __init__(self, dim: int, order: int, length: int, pool: Pool) -> None:
        super().__init__(dim, order)
        products = length * series_size(dim, order)
        self._thinning = min(_MOST_THINNING, max(1, round(products / _AFFORDABLE_PRODUCTS)))
        is_costly = order <= HIGHEST_ROWS_ORDER and products > _AFFORDABLE_PRODUCTS / 2
        # The rounding of single precision is far below a block's own noise.
        self._backend = RowChunks(dim, order, "single" if is_costly else "double", pool)
        self._places = {k: slice(series_size(dim, k - 1), series_size(dim, k)) for k in range(2, order + 1)}
        by_order = [multiplicities_of(dim, k) for k in range(1, order + 1)]
        self._occurrences = np.concatenate([[1.0], *by_order])

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(renamed(state, _holder="_backend"))

    def of_block(self, standard: Floats) -> Floats:
        rows = np.ascontiguousarray(standard[:: self._thinning])
        length = self._backend.longest_batch
        batches = [rows[top : top + length] for top in range(0, len(rows), length)]
        return flat_series(lambda: batches, len(rows), False, self._backend)

    def inner_products(self, block: Floats, others: Sequence[Floats]) -> Floats:
        weighted = block * self._occurrences
        return np.array([[weighted[place] @ other[place] for other in others] for place in self._places.values()])

    def slice_sums(self, blocks: Sequence[Floats], weights: Floats, order: int) -> Floats:
        def squared_slice_norms(packed: Floats) -> Floats:
            unit, sums = PackedElements(packed, self.dim, order).slice_squares()
            return unit * unit * sums

        tensors = [weight * block[self._places[order]] for weight, block in zip(weights, blocks, strict=True)]
        all_pairs = squared_slice_norms(sum(tensors[1:], tensors[0]))
        with_themselves = sum(map(squared_slice_norms, tensors))
        return np.asarray(all_pairs - with_themselves)


def _row_pair_weights(cross: Floats, order: int) -> Floats:
    """Give H such that y_j' H z_j is the inner product of two blocks' slices at variable j, at an order from 2 to 4.

    Here y and z are the blocks' standardised rows, and `cross` is y z'.
    """
    if order == 2:
        return cross / cross.size
    squares = cross * cross
    if order == 3:
        return squares / cross.size
    # The fourth cumulant is the fourth moment less three pairings of covariances.
    row_means = squares.mean(axis=1, keepdims=True)
    pairings = 3 * (row_means - row_means.mean()) + 3 * squares.mean(axis=0)
    crossed_pairings = 6 / cross.size * (cross @ cross.T @ cross)
    return np.asarray(((squares - pairings) * cross + crossed_pairings) / cross.size)


class _FromRows(BlockTensors):
    """A block's array is its standardised rows. No tensor is formed, which suits many variables."""

    def of_block(self, standard: Floats) -> Floats:
        return standard

    def inner_products(self, block: Floats, others: Sequence[Floats]) -> Floats:
        by_block = []
        for other in others:
            cross = block @ other.T
            by_block.append([np.vdot(_row_pair_weights(cross, k), cross) for k in range(2, self.order + 1)])
        return np.array(by_block).T

    def slice_sums(self, blocks: Sequence[Floats], weights: Floats, order: int) -> Floats:
        sums = np.zeros(self.dim)
        for a, first in enumerate(blocks):
            for b, second in enumerate(blocks[:a]):
                between = _row_pair_weights(first @ second.T, order)
                sums += 2 * weights[a] * weights[b] * np.einsum("rj,rj->j", first, between @ second)
        return sums


def uses_rows_form(dim: int, order: int, length: int, blocks: int) -> bool:
    """Choose the form that compares a new block with so many others sooner, among those that fit in memory.

    The job is refused if that form does not fit either.
    """
    elements = series_size(dim, order)
    packed_bytes = 8 * elements * (2 * blocks + 8)
    packed_cost = elements * (length + 200 + 10 * blocks)
    rows_bytes = 8 * length * (blocks * dim + 6 * length)
    rows_cost = blocks * (length**2 * (dim + 2 * length + 200) + 1e6)
    if order <= HIGHEST_ROWS_ORDER and (rows_cost < packed_cost or not fits(packed_bytes)):
        require_bytes(rows_bytes, f"comparing blocks of {length:,} rows", "use shorter blocks")
        return True
    purpose = f"comparing {blocks:,} blocks at order {order}"
    require_bytes(packed_bytes, purpose, "use longer blocks or a shorter baseline")
    return False


def block_tensors(dim: int, order: int, length: int, blocks: int, pool: Pool) -> BlockTensors:
    """Make the form that `uses_rows_form` chooses."""
    if uses_rows_form(dim, order, length, blocks):
        return _FromRows(dim, order)
    return _Packed(dim, order, length, pool)
