"""The baseline's blocks beside those of each of some windows, laid out as the sub-tests take them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats

from .block_stacks import BlockRun, Reducer

# A standard deviation this far below the usual one is a constant's.
_LEAST_DEVIATION = 1e-6
_LARGEST_STATISTIC = 1e100
# The order whose tensors are tested on softened rows.
_SOFTENED_ORDER = 3


class BlockProducts(NamedTuple):
    """The inner products of one order's tensors.

    Attributes
    ----------
    baseline
        Among the baseline's blocks.
    between, within
        By windows: of a window's blocks with the baseline's, and among themselves.
    """

    baseline: Floats
    between: Floats
    within: Floats

    def joined(self) -> Floats:
        """Give a new array by windows, and twice by the baseline's blocks and then the window's."""
        windows, own, count = self.between.shape
        products = np.empty((windows, count + own, count + own))
        products[:, :count, :count] = self.baseline
        products[:, count:, :count] = self.between
        products[:, :count, count:] = self.between.swapaxes(1, 2)
        products[:, count:, count:] = self.within
        return products


def in_units(values: Floats, units: Floats) -> Floats:
    """Divide blocks' values by their variables' units, and keep their squares in range."""
    with np.errstate(over="ignore"):
        return np.asarray((values / units[..., None]).clip(-_LARGEST_STATISTIC, _LARGEST_STATISTIC))


class Comparison:
    """Windows of equally many blocks from one run, each after the baseline's blocks.

    Parameters
    ----------
    is_within
        What `Deadbands.within` gives for each window, if there are deadbands.

    Attributes
    ----------
    means
        The blocks' means in the data's units, by windows, variables and blocks.
    ranges
        By windows and variables, the range of those means or the largest standard deviation in a block, whichever is
        the larger; 1 for a constant.
    """

    def __init__(
        self, reducer: Reducer, baseline: BlockRun, run: BlockRun, windows: Sequence[range], is_within: AnyArray | None
    ) -> None:
        self._is_within = is_within
        self._reducer = reducer
        self._baseline = baseline
        self._run = run
        self.dim = reducer.dim
        self.windows = len(windows)
        firsts = np.array([window.start - run.numbers.start for window in windows])
        self._places = firsts[:, None] + np.arange(len(windows[0]))

        self.means = self._side_by_side(baseline.blocks.means, run.blocks.means)
        deviations = self._side_by_side(baseline.blocks.deviations, run.blocks.deviations)
        ordered = np.sort(deviations)
        ranges = np.maximum(ordered[..., -1], np.ptp(self.means, axis=-1))
        self.ranges = np.where(ranges > 0, ranges, 1.0)
        # No permutation changes this unit.
        medians = ordered[..., ordered.shape[-1] // 2]
        self._units = np.where(medians > 0, medians, self.ranges)
        self._log_deviations = np.log(np.maximum(in_units(deviations, self._units), _LEAST_DEVIATION))

    @classmethod
    def of_baseline(cls, reducer: Reducer, baseline: BlockRun) -> "Comparison":
        """Lay out the baseline alone, as one window without blocks."""
        return cls(reducer, baseline, baseline, [range(0)], None)

    def _side_by_side(self, of_baseline: Floats, of_run: Floats) -> Floats:
        """Turn statistics by blocks into ones by windows, statistics and blocks."""
        count, statistics = of_baseline.shape
        joined = np.empty((self.windows, statistics, count + self._places.shape[1]))
        joined[..., :count] = of_baseline.T
        joined[..., count:] = of_run[self._places].swapaxes(1, 2)
        return joined

    def last_blocks(self, count: int) -> AnyArray:
        """Give the group of the last so many blocks."""
        blocks = self.means.shape[-1]
        return np.arange(blocks) >= blocks - count

    def statistics(self, order: int) -> Floats:
        """Give the variables' own statistics at an order from 1 to 4, by windows, statistics and blocks."""
        if order == 1:
            return in_units(self.means, self._units)
        if order == 2:
            return np.asarray(self._log_deviations)
        return self._side_by_side(self._baseline.blocks.shapes[:, order - 3], self._run.blocks.shapes[:, order - 3])

    def tested_statistics(self, order: int) -> Floats:
        """Give those that are tested. A mean or a spread that has kept within its deadband counts as constant."""
        statistics = self.statistics(order)
        if self._is_within is None or order > 2:
            return statistics
        return np.where(self._is_within[:, order - 1, :, None], 0.0, statistics)

    def _layer(self, layer: int) -> BlockProducts:
        places = self._places
        between = self._run.with_baseline[layer].take(places, axis=0)
        within = self._run.among[layer].take(places[:, :, None] * len(self._run.numbers) + places[:, None])
        return BlockProducts(self._baseline.among[layer], between, within)

    def products(self, order: int) -> BlockProducts:
        """Give the inner products of the standardised rows' tensors, at an order from 2."""
        return self._layer(order - 2)

    def tested_products(self, order: int) -> BlockProducts:
        """Give those of the tensors that are tested."""
        return self._layer(-1) if order == _SOFTENED_ORDER else self.products(order)

    def slice_sums(self, window: int, weights: Floats, order: int) -> Floats:
        """Do as `BlockTensors.slice_sums` does, for the tensors that are tested in one window."""
        first, last = self._places[window, [0, -1]]
        stacks = [self._baseline.blocks, self._run.blocks.part(slice(first, last + 1))]
        if order == _SOFTENED_ORDER:
            return self._reducer.soft.slice_sums([stack.softened for stack in stacks], weights, order)
        return self._reducer.plain.slice_sums([stack.tensors for stack in stacks], weights, order)
