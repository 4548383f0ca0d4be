"""What a block of rows is reduced to: a few statistics for each variable, and its tensors of orders 2 to d.

Each block is standardised by its own means and standard deviations, so a step in those does not show at higher orders.
The tensors are used only through their inner products, so they may be held packed or as the block's rows.

Blocks come in stacks, along the first axis. No bit of a block's results depends on the others in its stack.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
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
# So many values stay in the cache while other blocks are multiplied with them.
_VALUES_AT_A_TIME = 1 << 16


class Summary(NamedTuple):
    """One block's statistics for each variable, as the pickles of releases 0.2 and 0.3 hold them."""

    means: Floats
    deviations: Floats
    shapes: Floats


def _mean_products(first: Floats, second: Floats) -> Floats:
    """Give the mean product over each block's rows, by blocks and variables."""
    return np.asarray(np.einsum("brj,brj->bj", first, second) / first.shape[1])


def standardised_blocks(blocks: Floats, shift: Floats | float) -> tuple[Floats, Floats, Floats]:
    """Give the standardised rows, their means less `shift`, and their standard deviations. A constant becomes 0."""
    standard = blocks - blocks[:, :1]
    mean_offsets = standard.mean(axis=1)
    standard -= mean_offsets[:, None]
    # Scaling by the largest value first keeps the squares from overflowing or underflowing.
    scale = np.abs(standard).max(axis=1)
    standard /= np.where(scale > 0, scale, 1.0)[:, None]
    deviations = np.sqrt(_mean_products(standard, standard))
    standard /= np.where(scale > 0, deviations, 1.0)[:, None]
    return standard, (blocks[:, 0] - shift) + mean_offsets, scale * deviations


def softened(standard: Floats) -> Floats:
    """Bound blocks by tanh and standardise them again, as heavy tails would hide a dependence among three signs."""
    soft, _, _ = standardised_blocks(np.tanh(standard), 0.0)
    return soft


def _whitened(standard: Floats) -> Floats:
    """Whiten by each block's own correlations. A ridge of variables / rows keeps a short block's noise in bounds."""
    _, count, dim = standard.shape
    is_narrow = dim <= count
    columns = standard.swapaxes(1, 2)
    smaller_gram = columns @ standard if is_narrow else standard @ columns
    eigenvalues, vectors = np.linalg.eigh(smaller_gram / count)
    roots = np.sqrt(eigenvalues.clip(0) + dim / count)
    inverse_root = (vectors / roots[:, None]) @ vectors.swapaxes(1, 2)
    return np.asarray(standard @ inverse_root if is_narrow else inverse_root @ standard)


def shapes_of(standard: Floats) -> Floats:
    """Give each standardised block's statistics of orders 3 and 4, in a row each.

    A row has each variable's own statistic, and then each variable's joint one with all the whitened variables.
    At order 3 these are the skewness and sum_j C_ijj. At order 4 they are the logs of the kurtosis and of
    sum_j M_iijj, each over a Gaussian's.
    """
    count = standard.shape[1]
    squares = standard * standard
    own_third = _mean_products(squares, standard)
    own_fourth = _mean_products(squares, squares)
    varying = own_fourth > 0
    white = _whitened(standard)
    white_squares = white * white
    squared_radii = white_squares.sum(axis=2)[:, None]
    usual_radii = squared_radii.mean(axis=2, keepdims=True)
    squared_radii /= np.where(usual_radii > 0, usual_radii, 1.0)
    variances = np.where(varying, _mean_products(white, white), 1.0)

    joint_third = (squared_radii @ white)[:, 0] / count / np.sqrt(variances)
    joint_fourth = (squared_radii @ white_squares)[:, 0] / count / variances
    gaussian_joint_fourth = 1 + 2 / np.maximum(1, varying.sum(axis=1, keepdims=True))
    # A constant counts as a Gaussian, so that a sensor that sticks changes order 2 alone.
    third = np.where(varying, [own_third, joint_third], 0.0)
    fourth = np.where(varying, [own_fourth / 3.0, joint_fourth / gaussian_joint_fourth], 1.0)
    return np.stack([np.hstack(list(third)), np.log(np.hstack(list(fourth)))], axis=1)


class BlockTensors(ABC):
    """Turns a standardised block into an array that stands for its tensors."""

    def __init__(self, dim: int, order: int) -> None:
        self.dim = dim
        self.order = order

    @abstractmethod
    def shape(self, length: int) -> tuple[int, ...]:
        """Give the shape of the array of a block of so many rows."""

    @abstractmethod
    def of_block(self, standard: Floats) -> Floats:
        """Give a block's array."""

    @abstractmethod
    def inner_products(self, blocks: Floats, others: Floats) -> Floats:
        """Give each block's inner product with each of the others, by orders from 2, blocks and others."""

    @abstractmethod
    def slice_sums(self, stacks: Sequence[Floats], weights: Floats, order: int) -> Floats:
        """For each variable, sum weights[a] weights[b] times its slices' inner product, over blocks a and b != a.

        The blocks are numbered through all the stacks.
        """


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

    def shape(self, length: int) -> tuple[int, ...]:
        return self._occurrences.shape

    def of_block(self, standard: Floats) -> Floats:
        rows = np.ascontiguousarray(standard[:: self._thinning])
        length = self._backend.longest_batch
        batches = [rows[top : top + length] for top in range(0, len(rows), length)]
        return flat_series(lambda: batches, len(rows), False, self._backend)

    def inner_products(self, blocks: Floats, others: Floats) -> Floats:
        products = np.empty((len(self._places), len(others), len(blocks)))
        step = max(1, _VALUES_AT_A_TIME // blocks.shape[1])
        for top in range(0, len(blocks), step):
            weighted = blocks[top : top + step] * self._occurrences
            for own, place in zip(products, self._places.values(), strict=True):
                # A dot product for each pair, as the rounding of a matrix product depends on the matrices' shapes.
                dots = others[:, None, None, place] @ weighted[:, place, None]
                own[:, top : top + step] = dots[..., 0, 0]
        return products.swapaxes(1, 2)

    def slice_sums(self, stacks: Sequence[Floats], weights: Floats, order: int) -> Floats:
        def squared_slice_norms(packed: Floats) -> Floats:
            unit, sums = PackedElements(packed, self.dim, order).slice_squares()
            return unit * unit * sums

        place = self._places[order]
        total = np.zeros(place.stop - place.start)
        squares = np.zeros_like(total)
        for stack in stacks:
            own_weights, weights = np.split(weights, [len(stack)])
            tensors = stack[:, place]
            total += np.einsum("b,be->e", own_weights, tensors)
            squares += np.einsum("b,be,be->e", own_weights**2, tensors, tensors)
        with_themselves = squared_slice_norms(np.sqrt(squares))
        return squared_slice_norms(total) - with_themselves


def _row_pair_weights(cross: Floats, order: int) -> Floats:
    """Give H such that y_j' H z_j is the inner product of two blocks' slices at variable j, at an order from 2 to 4.

    Here y and z are the blocks' standardised rows, and `cross` is y z'. It has such a matrix for each of some pairs.
    """
    size = cross[0].size
    if order == 2:
        return np.asarray(cross / size)
    squares = cross * cross
    if order == 3:
        return np.asarray(squares / size)
    # The fourth cumulant is the fourth moment less three pairings of covariances.
    row_means = squares.mean(axis=2, keepdims=True)
    pairings = 3 * (row_means - row_means.mean(axis=1, keepdims=True)) + 3 * squares.mean(axis=1, keepdims=True)
    crossed_pairings = 6 / size * (cross @ cross.swapaxes(1, 2) @ cross)
    return np.asarray(((squares - pairings) * cross + crossed_pairings) / size)


def _crosses(block: Floats, others: Floats) -> Iterator[tuple[slice, Floats]]:
    """Multiply a block's rows with those of each of the others, in parts that stay in the cache."""
    step = max(1, _VALUES_AT_A_TIME // 4 // len(block) ** 2)
    for top in range(0, len(others), step):
        part = slice(top, top + step)
        yield part, block @ others[part].swapaxes(1, 2)


class _FromRows(BlockTensors):
    """A block's array is its standardised rows. No tensor is formed, which suits many variables."""

    def shape(self, length: int) -> tuple[int, ...]:
        return length, self.dim

    def of_block(self, standard: Floats) -> Floats:
        return standard

    def inner_products(self, blocks: Floats, others: Floats) -> Floats:
        products = np.empty((self.order - 1, len(blocks), len(others)))
        for a, block in enumerate(blocks):
            for part, cross in _crosses(block, others):
                for k in range(2, self.order + 1):
                    terms = _row_pair_weights(cross, k) * cross
                    products[k - 2, a, part] = terms.reshape(len(terms), -1).sum(axis=1)
        return products

    def slice_sums(self, stacks: Sequence[Floats], weights: Floats, order: int) -> Floats:
        blocks = np.concatenate(stacks)
        sums = np.zeros(self.dim)
        for a, block in enumerate(blocks):
            earlier = blocks[:a]
            for part, cross in _crosses(block, earlier):
                between = _row_pair_weights(cross, order) * weights[:a][part, None, None]
                summed = np.tensordot(between, earlier[part], axes=([0, 2], [0, 1]))
                sums += 2 * weights[a] * np.einsum("rj,rj->j", block, summed)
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
