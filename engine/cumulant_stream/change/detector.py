"""A baseline's blocks, and the comparison of a window's blocks with them."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats
from cumulant_workers.pools.pool import Pool

from .block_stacks import BlockRun, BlockStack, Reducer
from .block_tensors import Summary, block_tensors, uses_rows_form
from .blocking import FEWEST_IN_A_WINDOW, Blocking
from .comparison import Comparison
from .deadbands import Within
from .evidence import first_changed_block, stretch_blocks, subtests_of, wander_of
from .sequential import Source
from .sizes import baseline_deviations, sizes_of

# More blocks than this add next to nothing but time, so a longer baseline is sampled evenly.
_MOST_BASELINE_BLOCKS = 400
# Of a window by time that is unusually full, only so many times the usual number of blocks are tested: the latest.
_MOST_OVER_USUAL = 2
# Windows are tested together until their blocks' products, or their new blocks, hold about this many values.
_VALUES_AT_A_TIME = 1 << 20
# Each of them may come to hold every round of its permutations' contrasts.
_MOST_WINDOWS_AT_A_TIME = 128


class Verdict(NamedTuple):
    """A window against the baseline: p-values and sizes from order 1, and the orders and variables that changed."""

    pvalues: tuple[float, ...]
    sizes: tuple[float, ...]
    orders: tuple[int, ...]
    variables: tuple[int, ...]


class _Block(NamedTuple):
    """One block, as the pickles of releases 0.2 and 0.3 hold it."""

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


def _with_stacked_blocks(old: dict[str, Any]) -> dict[str, Any]:
    """Give a detector's attributes from those of releases 0.2 and 0.3, which kept each block on its own."""
    reducer = Reducer(old["_origin"], old["_tensors"], old["_softened"], np.zeros(len(old["_origin"]), bool))
    fields = zip(*((*block.summary, block.tensors, block.softened) for block in old["_baseline"]), strict=True)
    baseline = reducer.baseline_run(BlockStack(*map(np.array, fields)))
    same = {name: old[name] for name in ("_blocking", "_order", "_alpha", "_wander", "wandering")}
    return same | {"_reducer": reducer, "_baseline": baseline, "_window": None, "_latest": {}}


class Detector:
    """Tests windows against a baseline. A verdict depends only on the baseline and the window's own rows and place.

    Attributes
    ----------
    wandering : tuple of int
        The orders that already wander within the baseline.
    """

    def __init__(
        self, baseline: Floats, blocking: Blocking, order: int, alpha: float, pool: Pool, is_coarse: AnyArray
    ) -> None:
        rows, dim = baseline.shape
        blocking.require_baseline(rows, order, alpha)
        self._blocking = blocking
        self._order = order
        self._alpha = alpha
        length = blocking.length
        compared = _compared_blocks(rows, blocking)
        tensors = block_tensors(dim, max(2, order), length, compared, pool)
        softened = block_tensors(dim, min(3, tensors.order), length, compared, pool)
        self._reducer = Reducer(baseline[0].copy(), tensors, softened, is_coarse)
        blocks = [baseline[start : start + length] for start in _baseline_starts(rows, length)]
        self._baseline = self._reducer.baseline_run(self._reducer.reduced(blocks))
        # The blocks of the last window that was tested, and its verdict by their numbers.
        self._window: BlockRun | None = None
        self._latest: dict[range, Verdict] = {}

        alone = Comparison.of_baseline(self._reducer, self._baseline)
        count = len(blocks)
        stretch = stretch_blocks(count, blocking.fewest)
        self._wander = [wander_of(subtests_of(alone, k, stretch), count, blocking.fewest) for k in range(1, order + 1)]
        self.wandering = tuple(k for k, wander in enumerate(self._wander, 1) if wander.found)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state if "_reducer" in state else _with_stacked_blocks(state))

    @property
    def alpha(self) -> float:
        """The chance of a false alarm in a window."""
        return self._alpha

    @cached_property
    def _deviations(self) -> Floats:
        return baseline_deviations(self._baseline.blocks.means, self._baseline.blocks.deviations)

    def _tested_blocks(self, start: int, stop: int) -> range:
        """Number the blocks by which the window of rows [start, stop) is tested."""
        return self._blocking.within(start, stop)[-_MOST_OVER_USUAL * self._blocking.fewest :]

    def verdicts(
        self, windows: Sequence[tuple[int, int]], rows: Source, within: Within | None
    ) -> Iterator[Verdict | None]:
        """Test windows, given by their starts and stops in the stream's order. One with too few blocks has None."""
        numbered = [self._tested_blocks(start, stop) for start, stop in windows]
        known = {own: self._latest[own] for own in numbered[:1] if own in self._latest}
        untested = [own for own in dict.fromkeys(numbered) if len(own) >= FEWEST_IN_A_WINDOW and own not in known]
        lots = self._lots(untested)
        for numbers in numbered:
            if len(numbers) >= FEWEST_IN_A_WINDOW and numbers not in known:
                known |= self._test_lot(next(lots), rows, within)
            yield known.get(numbers)

    def onset_row(self, start: int, stop: int, order: int, earliest: int, rows: Source, within: Within | None) -> int:
        """Estimate where a change that this window's verdict found at this order began, from row `earliest` on."""
        window = self._tested_blocks(start, stop)
        numbers = range(min(window.start, self._blocking.within(earliest, earliest).start), window.stop)
        run = self._run(numbers, len(numbers), None, rows)
        comparison = Comparison(self._reducer, self._baseline, run, [numbers], self._within([window], within))
        observed = comparison.last_blocks(len(window))
        tests = zip(subtests_of(comparison, order, len(window)), self._wander[order - 1].inflations, strict=True)
        subtest, inflation = min(tests, key=lambda test: test[0].pvalues(observed, test[1])[0])
        (scores,) = subtest.block_scores(observed, inflation)
        onset, _ = self._blocking.rows_of(numbers[first_changed_block(scores, len(self._baseline.numbers))])
        return onset

    def _within(self, windows: list[range], within: Within | None) -> AnyArray | None:
        """Tell what has kept within its deadband, over each window's blocks."""
        if within is None:
            return None
        rows_of = self._blocking.rows_of
        return np.array([within(rows_of(window[0])[0], rows_of(window[-1])[1]) for window in windows])

    def _lots(self, windows: list[range]) -> Iterator[list[range]]:
        """Divide windows into lots that are tested together. A lot's blocks have no gap."""
        lot: list[range] = []
        for window in windows:
            if lot and not self._has_room(lot, window):
                yield lot
                lot = []
            lot.append(window)
        yield lot

    def _has_room(self, lot: list[range], window: range) -> bool:
        """Tell whether a window may join a lot."""
        follows_on = lot[-1].start <= window.start <= lot[-1].stop <= window.stop
        if not follows_on or len(lot) == _MOST_WINDOWS_AT_A_TIME:
            return False
        dim = self._reducer.dim
        compared = len(self._baseline.numbers) + len(window)
        window_values = (len(lot) + 1) * compared * max(compared, dim)
        new_blocks = window.stop - lot[0].stop
        block_values = max(new_blocks, self._baseline.blocks.tensors[0].size, self._blocking.length * dim)
        return max(window_values, new_blocks * block_values) <= _VALUES_AT_A_TIME

    def _run(self, numbers: range, reach: int, known: BlockRun | None, rows: Source) -> BlockRun:
        """Give these blocks of the stream, with their products as far apart as in a window of `reach` blocks."""
        kept = known.part(numbers) if known and numbers.start in known.numbers else None
        new = numbers[len(kept.numbers) :] if kept else numbers
        if kept and not new:
            return kept
        length = self._blocking.length
        start, _ = self._blocking.rows_of(new.start)
        blocks = rows(start, start + len(new) * length).reshape(len(new), length, -1)
        return self._reducer.run(numbers, kept, self._reducer.reduced(list(blocks)), self._baseline.blocks, reach)

    def _test_lot(self, lot: list[range], rows: Source, within: Within | None) -> dict[range, Verdict]:
        """Test some windows, and keep what the next window may have in common with the last."""
        lengths = set(map(len, lot))
        run = self._run(range(lot[0].start, lot[-1].stop), max(lengths), self._window, rows)
        verdicts: dict[range, Verdict] = {}
        for length in lengths:
            windows = [window for window in lot if len(window) == length]
            comparison = Comparison(self._reducer, self._baseline, run, windows, self._within(windows, within))
            verdicts.update(zip(windows, self._test(comparison, length), strict=True))
        self._window = run.part(lot[-1])
        self._latest = {lot[-1]: verdicts[lot[-1]]}
        return verdicts

    def _test(self, comparison: Comparison, window_blocks: int) -> Iterator[Verdict]:
        """Run every sub-test. Bonferroni's correction is applied among an order's sub-tests, and among the orders."""
        observed = comparison.last_blocks(window_blocks)
        level = self._alpha / self._order
        pvalues = np.ones((comparison.windows, self._order))
        findings: list[list[tuple[float, list[int]]]] = [[] for _ in pvalues]
        for order, wander in enumerate(self._wander, 1):
            subtests = subtests_of(comparison, order, window_blocks)
            for subtest, inflation in zip(subtests, wander.inflations, strict=True):
                own = len(subtests) * subtest.pvalues(observed, inflation)
                pvalues[:, order - 1] = np.minimum(pvalues[:, order - 1], own)
                alarmed = np.flatnonzero(own < level)
                named = subtest.variables(observed, inflation, alarmed) if len(alarmed) else []
                for window, leading in zip(alarmed, named, strict=True):
                    findings[window].append((own[window], leading))
        sizes = sizes_of(comparison, self._order, observed, self._deviations)
        for own_pvalues, own_sizes, found in zip(pvalues.tolist(), sizes.tolist(), findings, strict=True):
            variables = dict.fromkeys(j for _, leading in sorted(found) for j in leading)
            orders = tuple(order for order, pvalue in enumerate(own_pvalues, 1) if pvalue < level)
            yield Verdict(tuple(own_pvalues), tuple(own_sizes), orders, tuple(variables))
