"""A baseline's blocks, and the comparison of a window's blocks with them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.pools.pool import Pool

from .block_tensors import Summary, block_tensors, shapes_of, softened, standardised_block, uses_rows_form
from .blocking import FEWEST_IN_A_WINDOW, Blocking
from .evidence import Blocks, first_changed_block, size_of, stretch_blocks, subtests_of, wander_of

# More blocks than this add next to nothing but time, so a longer baseline is sampled evenly.
_MOST_BASELINE_BLOCKS = 400
# Of a window by time that is unusually full, only so many times the usual number of blocks are tested: the latest.
_MOST_OVER_USUAL = 2


class Verdict(NamedTuple):
    """A window against the baseline: p-values and sizes from order 1, and the orders and variables that changed."""

    pvalues: tuple[float, ...]
    sizes: tuple[float, ...]
    orders: tuple[int, ...]
    variables: tuple[int, ...]


class _Block(NamedTuple):
    """What is kept of one block.

    Attributes
    ----------
    tensors, softened
        The arrays that stand for the tensors of its standardised rows, and of its softened rows.
    products
        Its inner products with each block before it, and in the last column with itself. There is a row for each
        order from 2, and a last one for the softened tensors at order 3.
    """

    summary: Summary
    tensors: Floats
    softened: Floats
    products: Floats


def _compared_blocks(baseline_rows: int, blocking: Blocking) -> int:
    """Give the most blocks that are held at once: the baseline's and a window's."""
    return min(baseline_rows // blocking.length, _MOST_BASELINE_BLOCKS) + blocking.fewest + 1


def require_detector_memory(baseline_rows: int, dim: int, blocking: Blocking, order: int) -> None:
    """Refuse a test that cannot fit in memory, before its baseline has been read."""
    uses_rows_form(dim, max(2, order), blocking.length, _compared_blocks(baseline_rows, blocking))


def _baseline_starts(rows: int, length: int) -> list[int]:
    """Give the first row of each baseline block that is used. The last block ends with the baseline."""
    count = rows // length
    numbers = np.linspace(0, count - 1, min(count, _MOST_BASELINE_BLOCKS)).round().astype(int)
    return [rows % length + number * length for number in numbers.tolist()]


def _lower_triangle(blocks: list[_Block], others: int) -> Floats:
    """Lay out these blocks' products, among themselves and with `others` blocks before them, by order."""
    total = others + len(blocks)
    products = np.zeros((len(blocks[0].products), total, total))
    for i, block in enumerate(blocks):
        products[:, others + i, :others] = block.products[:, :others]
        products[:, others + i, others : others + i + 1] = block.products[:, -(i + 1) :]
    return products


class Detector:
    """Tests windows against a baseline. A verdict depends only on the baseline and the window's own rows and place.

    Attributes
    ----------
    wandering : tuple of int
        The orders that already wander within the baseline.
    """

    def __init__(self, baseline: Floats, blocking: Blocking, order: int, alpha: float, pool: Pool) -> None:
        rows, dim = baseline.shape
        blocking.require_baseline(rows, order, alpha)
        self._blocking = blocking
        self._order = order
        self._alpha = alpha
        self._origin = baseline[0].copy()  # The shift of every block's means.
        length = blocking.length
        compared = _compared_blocks(rows, blocking)
        self._tensors = block_tensors(dim, max(2, order), length, compared, pool)
        self._softened = block_tensors(dim, min(3, self._tensors.order), length, compared, pool)
        self._baseline: list[_Block] = []
        for start in _baseline_starts(rows, length):
            self._baseline.append(self._block(baseline[start : start + length], self._baseline))
        self._baseline_products = _lower_triangle(self._baseline, 0)
        self._window: dict[int, _Block] = {}
        self._latest: tuple[range, Verdict] | None = None

        blocks = self._baseline_and([])
        count = len(self._baseline)
        stretch = stretch_blocks(count, blocking.fewest)
        self._wander = [wander_of(subtests_of(blocks, k, stretch), count, blocking.fewest) for k in range(1, order + 1)]
        self.wandering = tuple(k for k, wander in enumerate(self._wander, 1) if wander.found)

    @property
    def alpha(self) -> float:
        """The chance of a false alarm in a window."""
        return self._alpha

    def _block(self, rows: Floats, earlier: list[_Block]) -> _Block:
        standard, means, deviations = standardised_block(rows, self._origin)
        tensors = self._tensors.of_block(standard)
        soft = self._softened.of_block(softened(standard))
        products = self._tensors.inner_products(tensors, [*(block.tensors for block in earlier), tensors])
        soft_products = self._softened.inner_products(soft, [*(block.softened for block in earlier), soft])
        summary = Summary(means, deviations, shapes_of(standard))
        return _Block(summary, tensors, soft, np.vstack([products, soft_products[-1]]))

    def _baseline_and(self, window: list[_Block]) -> Blocks:
        """Put the baseline's blocks and a window's together, as the sub-tests take them."""
        count = len(self._baseline)
        blocks = self._baseline + window
        products = _lower_triangle(window, count) if window else self._baseline_products.copy()
        products[:, :count, :count] = self._baseline_products
        products += np.tril(products, -1).transpose(0, 2, 1)

        def slice_sums(weights: Floats, order: int) -> Floats:
            if order == 3:
                return self._softened.slice_sums([block.softened for block in blocks], weights, order)
            return self._tensors.slice_sums([block.tensors for block in blocks], weights, order)

        plain_products = products[:-1]
        soft_products = products[-1]
        tested = [soft_products if order == 3 else plain_products[order - 2] for order in range(2, self._order + 1)]
        return Blocks([block.summary for block in blocks], plain_products, tested, slice_sums)

    def verdict(self, start: int, stop: int, rows: Callable[[int, int], Floats]) -> Verdict | None:
        """Test the window of rows [start, stop), which `rows` gives on request, unless it has too few blocks."""
        numbers = self._blocking.within(start, stop)[-_MOST_OVER_USUAL * self._blocking.fewest :]
        if len(numbers) < FEWEST_IN_A_WINDOW:
            return None
        if self._latest is None or self._latest[0] != numbers:
            self._move_window(numbers, rows)
            self._latest = (numbers, self._test_window())
        return self._latest[1]

    def onset_row(self, order: int, earliest: int, rows: Callable[[int, int], Floats]) -> int:
        """Estimate where a change that the last verdict found at this order began, from row `earliest` on."""
        last = max(self._window)
        first = min(*self._window, self._blocking.within(earliest, earliest).start)
        # A block has its products with those before it, so the window's own serve only if none is added.
        recent = list(self._window.values()) if first in self._window else []
        for number in range(first + len(recent), last + 1):
            recent.append(self._block(rows(*self._blocking.rows_of(number)), self._baseline + recent))
        count = len(self._baseline) + len(recent)
        observed = (np.arange(count) >= count - len(self._window)).astype(np.float64)
        subtests = subtests_of(self._baseline_and(recent), order, len(self._window))
        tests = zip(subtests, self._wander[order - 1].inflations, strict=True)
        subtest, inflation = min(tests, key=lambda test: test[0].pvalue(observed, test[1]))
        changed = first_changed_block(subtest.block_scores(observed, inflation), len(self._baseline))
        start, _ = self._blocking.rows_of(first + changed)
        return start

    def _move_window(self, numbers: range, rows: Callable[[int, int], Floats]) -> None:
        """Drop the blocks that have left the window, and compute those that have entered it."""
        has_gone_back = numbers.start < min(self._window, default=0)  # As a call that was interrupted is repeated.
        kept = () if has_gone_back else numbers
        self._window = {number: block for number, block in self._window.items() if number in kept}
        for number in numbers:
            if number not in self._window:
                earlier = self._baseline + list(self._window.values())
                self._window[number] = self._block(rows(*self._blocking.rows_of(number)), earlier)

    def _test_window(self) -> Verdict:
        """Run every sub-test. Bonferroni's correction is applied among an order's sub-tests, and among the orders."""
        blocks = self._baseline_and(list(self._window.values()))
        observed = (np.arange(len(blocks.summaries)) >= len(self._baseline)).astype(np.float64)
        level = self._alpha / self._order
        pvalues = []
        sizes = []
        findings = []
        for order, wander in enumerate(self._wander, 1):
            subtests = subtests_of(blocks, order, len(self._window))
            least_pvalue = 1.0
            for subtest, inflation in zip(subtests, wander.inflations, strict=True):
                pvalue = len(subtests) * subtest.pvalue(observed, inflation)
                least_pvalue = min(least_pvalue, pvalue)
                if pvalue < level:
                    findings.append((pvalue, subtest.variables(observed, inflation)))
            pvalues.append(least_pvalue)
            sizes.append(size_of(blocks, order, observed))
        variables = dict.fromkeys(j for _, leading in sorted(findings) for j in leading)
        orders = tuple(order for order, pvalue in enumerate(pvalues, 1) if pvalue < level)
        return Verdict(tuple(pvalues), tuple(sizes), orders, tuple(variables))
