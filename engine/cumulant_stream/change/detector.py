"""A baseline's blocks, and the comparison of a window's blocks with them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.pools.pool import Pool

from .block_tensors import Summary, are_from_rows, block_tensors, shapes_of, softened, standardised_block
from .blocking import Blocking
from .evidence import Blocks, pieces_of, size_of, stretch_blocks, wander_of

# More blocks than this add next to nothing but time, so a longer baseline is sampled evenly.
_MOST_BASELINE_BLOCKS = 400


class Verdict(NamedTuple):
    """A window against the baseline: p-values and sizes from order 1, and the orders and variables that changed."""

    pvalues: tuple[float, ...]
    sizes: tuple[float, ...]
    orders: tuple[int, ...]
    variables: tuple[int, ...]


class _Block(NamedTuple):
    """`products` are with the blocks before it and with itself: by order from 2, and last for `softened` at order 3."""

    summary: Summary
    tensors: Floats
    softened: Floats
    products: Floats


def _compared_blocks(baseline_rows: int, blocking: Blocking) -> int:
    return min(baseline_rows // blocking.length, _MOST_BASELINE_BLOCKS) + blocking.fewest + 1


def require_detector_memory(baseline_rows: int, dim: int, blocking: Blocking, order: int) -> None:
    """Refuse a test that cannot fit, before its baseline has come."""
    are_from_rows(dim, max(2, order), blocking.length, _compared_blocks(baseline_rows, blocking))


class Detector:
    """Every verdict depends only on the baseline and on the window's own rows and place.

    Attributes
    ----------
    wandering : tuple of int
        The orders that already wander within the baseline.
    """

    def __init__(self, baseline: Floats, blocking: Blocking, order: int, alpha: float, pool: Pool) -> None:
        blocking.require_baseline(len(baseline), order, alpha)
        self._blocking, self._order, self._alpha, self._origin = blocking, order, alpha, baseline[0].copy()
        length, count = blocking.length, len(baseline) // blocking.length
        numbers = np.linspace(0, count - 1, min(count, _MOST_BASELINE_BLOCKS)).round().astype(int)
        compared = _compared_blocks(len(baseline), blocking)
        self._tensors = block_tensors(baseline.shape[1], max(2, order), length, compared, pool)
        self._softened = block_tensors(baseline.shape[1], min(3, self._tensors.order), length, compared, pool)
        self._baseline: list[_Block] = []
        for start in len(baseline) % length + numbers * length:
            self._baseline.append(self._block(baseline[start : start + length], self._baseline))
        self._baseline_products = self._products(self._baseline, 0)
        self._window: dict[int, _Block] = {}
        self._latest: tuple[range, Verdict] | None = None

        blocks, chosen = self._with([]), stretch_blocks(len(numbers), blocking.fewest)
        self._wander = [
            wander_of(pieces_of(blocks, k, chosen), len(numbers), blocking.fewest) for k in range(1, order + 1)
        ]
        self.wandering = tuple(k for k, wander in enumerate(self._wander, 1) if wander.found)

    def _block(self, rows: Floats, earlier: list[_Block]) -> _Block:
        standard, means, spreads = standardised_block(rows, self._origin)
        tensors, soft = self._tensors.of_block(standard), self._softened.of_block(softened(standard))
        products = self._tensors.inner_products(tensors, [*(block.tensors for block in earlier), tensors])
        soft_products = self._softened.inner_products(soft, [*(block.softened for block in earlier), soft])
        summary = Summary(means, spreads, shapes_of(standard))
        return _Block(summary, tensors, soft, np.vstack([products, soft_products[-1]]))

    @staticmethod
    def _products(blocks: list[_Block], others: int) -> Floats:
        """Lay out these blocks' products, among themselves and with `others` before them, as a lower triangle."""
        products = np.zeros((len(blocks[0].products), others + len(blocks), others + len(blocks)))
        for i, block in enumerate(blocks):
            products[:, others + i, :others] = block.products[:, :others]
            products[:, others + i, others : others + i + 1] = block.products[:, -(i + 1) :]
        return products

    def _with(self, window: list[_Block]) -> Blocks:
        count, blocks = len(self._baseline), self._baseline + window
        products = self._products(window, count) if window else self._baseline_products.copy()
        products[:, :count, :count] = self._baseline_products
        products += np.tril(products, -1).transpose(0, 2, 1)

        def slice_sums(weights: Floats, order: int) -> Floats:
            if order == 3:
                return self._softened.slice_sums([block.softened for block in blocks], weights, order)
            return self._tensors.slice_sums([block.tensors for block in blocks], weights, order)

        tested = [products[-1 if order == 3 else order - 2] for order in range(2, self._order + 1)]
        return Blocks([block.summary for block in blocks], products[:-1], tested, slice_sums)

    def verdict(self, start: int, stop: int, rows: Callable[[int, int], Floats]) -> Verdict:
        """Judge the window of rows [start, stop), which `rows` gives on request. Windows must come in order."""
        numbers = self._blocking.within(start, stop)
        if self._latest is None or self._latest[0] != numbers:
            self._window = {number: block for number, block in self._window.items() if number in numbers}
            for number in numbers:
                if number not in self._window:
                    earlier = self._baseline + list(self._window.values())
                    self._window[number] = self._block(rows(*self._blocking.rows_of(number)), earlier)
            self._latest = numbers, self._judged(self._with(list(self._window.values())), len(numbers))
        return self._latest[1]

    def _judged(self, blocks: Blocks, chosen: int) -> Verdict:
        choice = (np.arange(len(blocks.summaries)) >= len(self._baseline)).astype(np.float64)
        pvalues, sizes, named, level = [], [], [], self._alpha / self._order
        for order, wander in enumerate(self._wander, 1):
            pieces = list(zip(pieces_of(blocks, order, chosen), wander.allowances, strict=True))
            own = [len(pieces) * piece.pvalue(choice, allowance) for piece, allowance in pieces]
            pvalues.append(min(1.0, *own))
            sizes.append(size_of(blocks, order, choice))
            named += [
                (p, piece.variables(choice, allowance))
                for p, (piece, allowance) in zip(own, pieces, strict=True)
                if p < level
            ]
        variables = dict.fromkeys(j for _, leading in sorted(named) for j in leading)
        orders = tuple(order for order, pvalue in enumerate(pvalues, 1) if pvalue < level)
        return Verdict(tuple(pvalues), tuple(sizes), orders, tuple(variables))
