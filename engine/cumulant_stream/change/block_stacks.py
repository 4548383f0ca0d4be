"""Stacks of blocks as the permutation test keeps them: their statistics, their tensors and their inner products."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats

from .block_tensors import BlockTensors, shapes_of, softened, standardised_blocks

_VALUES_AT_A_TIME = 1 << 16
# Blocks are multiplied with those before them in steps of this share of the reach. Longer steps waste more products.
_STEP_SHARE = 0.25


class BlockStack(NamedTuple):
    """What is kept of some blocks, along the first axis.

    Attributes
    ----------
    means, deviations
        The means and standard deviations, in the data's units. A fixed shift is taken from the means, so that a large
        offset costs no digits.
    shapes
        What `shapes_of` gives.
    tensors, softened
        The arrays that stand for the tensors of the standardised rows, and of the softened rows.
    """

    means: Floats
    deviations: Floats
    shapes: Floats
    tensors: Floats
    softened: Floats

    def part(self, places: slice) -> "BlockStack":
        """Give a view of some of the blocks."""
        return BlockStack(*(field[places] for field in self))


class BlockRun(NamedTuple):
    """Consecutive blocks, and their inner products: a layer for each order from 2, and one for softened order 3.

    Attributes
    ----------
    with_baseline
        By layers, its blocks and the baseline's.
    among
        By layers and twice by its blocks. Blocks that share no window may have zero.
    """

    numbers: range
    blocks: BlockStack
    with_baseline: Floats
    among: Floats

    def part(self, numbers: range) -> "BlockRun":
        """Give a view of those of these blocks that it has, which must include the first."""
        places = slice(numbers.start - self.numbers.start, numbers.stop - self.numbers.start)
        among = self.among[:, places, places]
        return BlockRun(self.numbers[places], self.blocks.part(places), self.with_baseline[:, places], among)


class Reducer(NamedTuple):
    """Turns blocks of rows into stacks, and those into runs.

    Attributes
    ----------
    origin
        The shift of every block's means.
    plain, soft
        The forms of the tensors of the standardised rows, and of the softened rows.
    is_coarse
        The variables that count as constants, but for their means and deviations.
    """

    origin: Floats
    plain: BlockTensors
    soft: BlockTensors
    is_coarse: AnyArray

    @property
    def dim(self) -> int:
        """The number of variables."""
        return self.plain.dim

    def reduced(self, blocks: Sequence[Floats]) -> BlockStack:
        """Reduce blocks of rows, a few at a time so that they stay in the cache."""
        count = len(blocks)
        length = len(blocks[0])
        stack = BlockStack(
            means=np.empty((count, self.dim)),
            deviations=np.empty((count, self.dim)),
            shapes=np.empty((count, 2, 2 * self.dim)),
            tensors=np.empty((count, *self.plain.shape(length))),
            softened=np.empty((count, *self.soft.shape(length))),
        )
        step = max(1, _VALUES_AT_A_TIME // blocks[0].size)
        for top in range(0, count, step):
            part = slice(top, top + step)
            standard, means, deviations = standardised_blocks(np.array(blocks[part], order="C"), self.origin)
            standard[..., self.is_coarse] = 0.0
            stack.means[part] = means
            stack.deviations[part] = deviations
            stack.shapes[part] = shapes_of(standard)
            for place, (plain, soft) in enumerate(zip(standard, softened(standard), strict=True), top):
                stack.tensors[place] = self.plain.of_block(plain)
                stack.softened[place] = self.soft.of_block(soft)
        return stack

    def baseline_run(self, baseline: BlockStack) -> BlockRun:
        """Give the baseline's blocks with all their products."""
        count = len(baseline.means)
        among = self._among(baseline, 0, count)
        return BlockRun(range(count), baseline, among, among)

    def run(self, numbers: range, kept: BlockRun | None, new: BlockStack, baseline: BlockStack, reach: int) -> BlockRun:
        """Add new blocks to any that are kept. Give their products as far apart as in a window of `reach` blocks."""
        with_baseline = self._products(new, baseline)
        if kept is None:
            return BlockRun(numbers, new, with_baseline, self._among(new, 0, reach))
        known = len(kept.numbers)
        blocks = BlockStack(*map(np.concatenate, zip(kept.blocks, new, strict=True)))
        among = self._among(blocks, known, reach)
        among[:, :known, :known] = kept.among
        return BlockRun(numbers, blocks, np.concatenate([kept.with_baseline, with_baseline], axis=1), among)

    def _products(self, blocks: BlockStack, others: BlockStack) -> Floats:
        plain = self.plain.inner_products(blocks.tensors, others.tensors)
        soft = self.soft.inner_products(blocks.softened, others.softened)
        return np.concatenate([plain, soft[-1:]])

    def _among(self, blocks: BlockStack, first: int, reach: int) -> Floats:
        """Multiply each block from `first` on with itself, and with those before it that are within the reach."""
        count = len(blocks.means)
        products = np.zeros((self.plain.order, count, count))
        step = max(1, int(_STEP_SHARE * reach))
        for top in range(first, count, step):
            later = slice(top, top + step)
            earlier = slice(max(0, top + 1 - reach), later.stop)
            products[:, later, earlier] = self._products(blocks.part(later), blocks.part(earlier))
        # A product's last bit depends on which block comes first, so that is always the later one.
        return np.where(np.tri(count, dtype=bool), products, products.swapaxes(1, 2))
