"""The evidence for change at one order: a few sub-tests, each a permutation test with its own variance inflation.

Permuting blocks assumes that they are exchangeable. Where a statistic is correlated from block to block, a window's
mean strays further than a random group's does, so its contrast is divided by a variance inflation factor. The factors
come from testing the baseline against itself. An order that fails that test is said to wander.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats

from .block_tensors import Summary
from .permutation import LargestDifference, NullDistribution, TensorDistance

# The most sub-tests that an order has.
MOST_SUBTESTS = 3
# A standard deviation this far below the usual one is a constant's.
_LEAST_DEVIATION = 1e-6

# A variable is named if its own statistic has a p-value this small,
_NAMING_PVALUE = 0.002
# or if its slice of the tensor has changed by this share of the leading variable's change,
_NAMING_SHARE = 0.35
# or, in a pooled sub-test, if it has changed by this share of the largest change and by two standard errors.
_POOLED_SHARE = 0.25
_POOLED_SQUARED_T = 4.0

# The chance that an order of a steady baseline is said to wander.
_WANDER_LEVEL = 0.01
_MOST_STRETCHES = 12
# What wanders within a baseline wanders further beyond it, so its variance inflation is multiplied by this.
_WANDER_MARGIN = 2.0


class Blocks(NamedTuple):
    """The baseline's blocks and then, if any, a window's.

    Attributes
    ----------
    products
        Their tensors' inner products, by order from 2.
    tested_products
        The same, but at order 3 of the softened rows.
    slice_sums
        Takes weights and an order, as `BlockTensors.slice_sums` does, for the tensors that are tested.
    """

    summaries: Sequence[Summary]
    products: Floats
    tested_products: Sequence[Floats]
    slice_sums: Callable[[Floats, int], Floats]

    def scaled_means_and_deviations(self) -> tuple[Floats, Floats]:
        """Give the blocks' means and standard deviations, in a unit that no permutation changes.

        The unit is a variable's median standard deviation, or where that is zero, its range.
        """
        means = np.array([summary.means for summary in self.summaries])
        deviations = np.array([summary.deviations for summary in self.summaries])
        median = np.sort(deviations, axis=0)[len(deviations) // 2]
        extent = np.maximum(deviations.max(axis=0), np.ptp(means, axis=0))
        unit = np.where(median > 0, median, extent)
        unit[unit == 0] = 1.0
        with np.errstate(over="ignore"):
            return (means / unit).clip(-1e100, 1e100), (deviations / unit).clip(_LEAST_DEVIATION, 1e100)


class SubTest(ABC):
    """One permutation test of a group of blocks against the rest, on one or several statistics."""

    null: NullDistribution

    @abstractmethod
    def contrasts(self, permutation: Floats) -> Floats:
        """Give each statistic's contrast, in units in which exchangeable blocks give about 1."""

    @abstractmethod
    def autocorrelations(self) -> Floats:
        """Give each statistic's correlation from one block to the next."""

    @abstractmethod
    def pvalue(self, permutation: Floats, inflation: Floats | float) -> float:
        """Test a permutation, with each statistic's contrast divided by its variance inflation."""

    @abstractmethod
    def variables(self, permutation: Floats, inflation: Floats | float) -> list[int]:
        """Name the variables behind a small p-value, the most changed first."""

    @abstractmethod
    def block_scores(self, permutation: Floats, inflation: Floats | float) -> Floats:
        """Give how far each block lies in the direction in which the group differs most from the rest."""


class _LargestTTest(SubTest):
    """Tests the largest t among statistics whose column j belongs to variable j modulo `dim`.

    With `pooled`, it tests their mean over the variables.
    """

    def __init__(self, statistics: Floats, dim: int, group_size: int, pooled: bool = False) -> None:
        self._statistics = statistics
        self._dim = dim
        self._group_size = group_size
        self._pooled = pooled
        tested = statistics.mean(axis=1, keepdims=True) if pooled else statistics
        self._contrast = LargestDifference(tested, group_size)
        self.null = NullDistribution(self._contrast, group_size)

    def contrasts(self, permutation: Floats) -> Floats:
        return self._contrast.each(permutation) / self._contrast.unequal_variance_factor(permutation)

    def autocorrelations(self) -> Floats:
        scores = self._contrast.scores
        return np.asarray((scores[1:] * scores[:-1]).sum(axis=0) / len(scores))

    def pvalue(self, permutation: Floats, inflation: Floats | float) -> float:
        largest = (self.contrasts(permutation) / inflation).max()
        return self.null.pvalue(float(largest))

    def variables(self, permutation: Floats, inflation: Floats | float) -> list[int]:
        if self._pooled:
            strengths = self._squared_t_along_the_mean(permutation)
            least = _POOLED_SQUARED_T
        else:
            strengths = self.contrasts(permutation) / inflation
            least = self.null.critical_value(_NAMING_PVALUE)
        by_variable = strengths.reshape(-1, self._dim).max(axis=0)
        return _leading(by_variable, least)

    def block_scores(self, permutation: Floats, inflation: Floats | float) -> Floats:
        scores = self._contrast.scores[:, (self.contrasts(permutation) / inflation).argmax()]
        return np.asarray(scores * np.sign(permutation @ scores))

    def _squared_t_along_the_mean(self, permutation: Floats) -> Floats:
        """Give each statistic's own squared t; 0 unless it moved as their mean did, and not far less than the most."""
        separate = LargestDifference(self._statistics, self._group_size)
        agrees = np.sign(permutation @ separate.scores) == np.sign(permutation @ self._contrast.scores)
        changes = np.abs(_trimmed_difference(self._statistics, permutation)) * agrees
        is_large = changes >= _POOLED_SHARE * changes.max()
        return separate.each(permutation) * agrees * is_large


class _TensorTest(SubTest):
    """Tests the distance between the two groups' mean tensors."""

    def __init__(self, blocks: Blocks, order: int, group_size: int) -> None:
        self._blocks = blocks
        self._order = order
        self._group_size = group_size
        self._contrast = TensorDistance(blocks.tested_products[order - 2])
        self.null = NullDistribution(self._contrast, group_size)

    def _distance(self, permutation: Floats) -> float:
        return self._contrast.at(permutation) / self._contrast.unequal_variance_factor(permutation)

    def contrasts(self, permutation: Floats) -> Floats:
        unit = self._contrast.null_deviation(self._group_size) or 1.0
        return np.array([self._distance(permutation) / unit])

    def autocorrelations(self) -> Floats:
        # The mean product of neighbours, in units of any two blocks' product, stands in for a correlation.
        pairs = self._contrast.pairs
        unit = np.sqrt((pairs**2).mean()) or 1.0
        return np.array([pairs.diagonal(1).mean() / unit]).clip(-1, 1)

    def pvalue(self, permutation: Floats, inflation: Floats | float) -> float:
        return self.null.pvalue(self._distance(permutation) / float(np.max(inflation)))

    def variables(self, permutation: Floats, inflation: Floats | float) -> list[int]:
        group_size = permutation.sum()
        weights = np.where(permutation == 1, 1 / group_size, -1 / (len(permutation) - group_size))
        weights *= self._contrast.scales
        slices = self._blocks.slice_sums(weights, self._order)
        return _leading(slices, _NAMING_SHARE * slices.max())

    def block_scores(self, permutation: Floats, inflation: Floats | float) -> Floats:
        return self._contrast.pairs @ permutation


def first_changed_block(scores: Floats, baseline_blocks: int) -> int:
    """Find the block after the baseline's from which on the scores lie furthest above theirs, in standard errors."""
    excess = scores[baseline_blocks:] - scores[:baseline_blocks].mean()
    from_the_last_back = np.cumsum(excess[::-1]) / np.sqrt(np.arange(1, len(excess) + 1))
    return int(from_the_last_back[::-1].argmax())


def _trimmed_mean(statistics: Floats) -> Floats:
    """Give each column's mean without its most extreme tenth on either side."""
    count = len(statistics)
    trimmed = -(-count // 10) if count > 2 else 0
    return np.asarray(np.sort(statistics, axis=0)[trimmed : count - trimmed].mean(axis=0))


def _trimmed_difference(statistics: Floats, permutation: Floats) -> Floats:
    """Give the group's trimmed means less the rest's."""
    return _trimmed_mean(statistics[permutation == 1]) - _trimmed_mean(statistics[permutation == 0])


def _leading(strengths: Floats, least: float) -> list[int]:
    """List the strongest variable, and after it any others that reach `least`."""
    ranked = np.argsort(-strengths, kind="stable").tolist()
    return ranked[:1] + [j for j in ranked[1:] if strengths[j] >= least and strengths[j] > 0]


def _block_statistics(blocks: Blocks, order: int) -> Floats:
    """Give the variables' own statistics at an order from 1 to 4, with a row for each block."""
    if order > 2:
        return np.array([summary.shapes[order - 3] for summary in blocks.summaries])
    means, deviations = blocks.scaled_means_and_deviations()
    return means if order == 1 else np.log(deviations)


def subtests_of(blocks: Blocks, order: int, group_size: int) -> list[SubTest]:
    """List an order's sub-tests, for groups of so many blocks."""
    dim = len(blocks.summaries[0].means)
    subtests: list[SubTest] = []
    if order <= 4:
        statistics = _block_statistics(blocks, order)
        subtests.append(_LargestTTest(statistics, dim, group_size))
        if order in (2, 4) and dim > 1:  # Tails and volatility often change a little in every variable.
            subtests.append(_LargestTTest(statistics[:, -dim:], dim, group_size, pooled=True))
    if order > 4 or (order > 1 and dim > 1):
        subtests.append(_TensorTest(blocks, order, group_size))
    return subtests


def size_of(blocks: Blocks, order: int, permutation: Floats) -> float:
    """Give the norm of the change in the standardised tensor.

    Order 1 is the means in standard deviations, and order 2 joins the correlations and the logs of the variances.
    """
    square = 0.0
    if order > 1:
        square = TensorDistance(blocks.products[order - 2], winsorised=False).at(permutation)
    if order <= 2:
        means, deviations = blocks.scaled_means_and_deviations()
        statistics = means if order == 1 else 2 * np.log(deviations)
        change = _trimmed_difference(statistics, permutation)
        square += float(change @ change)
    return max(0.0, square) ** 0.5


class Wander(NamedTuple):
    """Whether an order wanders within the baseline, and for each of its sub-tests the variance inflation factors."""

    found: bool
    inflations: list[Floats]


def _variance_of_mean(correlations: Floats, count: int) -> Floats:
    """Give the variance of the mean of `count` terms of an AR(1) series of unit variance, for each correlation."""
    lags = np.arange(1, count)
    return np.asarray((1 + 2 * correlations[:, None] ** lags @ (1 - lags / count)) / count)


def _variance_inflation(correlations: Floats, blocks: int, window_blocks: int) -> Floats:
    """Give the factor by which AR(1) correlation raises the variance of the window's mean less the baseline's."""
    correlations = correlations.clip(0, 1 - 1 / blocks)
    in_window = _variance_of_mean(correlations, window_blocks)
    in_baseline = _variance_of_mean(correlations, blocks)
    if_independent = 1 / window_blocks + 1 / blocks
    # The sample variance of correlated blocks shows only this share of their true variance.
    seen_share = (1 - in_baseline) / (1 - 1 / blocks)
    return np.asarray((in_window + in_baseline) / if_independent / seen_share)


def stretch_blocks(blocks: int, window_blocks: int) -> int:
    """Give the length of the stretches of the baseline that stand in for a window."""
    return max(2, min(window_blocks, blocks // 3))


def _stretches(blocks: int, window_blocks: int) -> Floats:
    """Give permutations that each mark a stretch of the baseline. Neighbours overlap by up to about half."""
    length = stretch_blocks(blocks, window_blocks)
    count = min(_MOST_STRETCHES, -(-2 * blocks // length) - 1)
    starts = np.linspace(0, blocks - length, count).round()
    places = np.arange(blocks) - starts[:, None]
    return ((places >= 0) & (places < length)).astype(np.float64)


def _corrected_autocorrelations(subtest: SubTest, blocks: int) -> Floats:
    """Add back the amount by which a sample's autocorrelation is too small on average."""
    sample = subtest.autocorrelations()
    return sample + (1 + 3 * sample) / blocks


def _wanders(subtests: Sequence[SubTest], correlations: Sequence[Floats], stretches: Floats) -> bool:
    """Tell whether any statistic is autocorrelated, or any stretch differs from the rest of the baseline.

    Bonferroni's correction divides the level between these two checks, and again among all the tests of each.
    """
    standard_error = stretches.shape[1] ** -0.5
    level = _WANDER_LEVEL / 2 / len(subtests)
    if any(each.max() > -NormalDist().inv_cdf(level / len(each)) * standard_error for each in correlations):
        return True
    stretch_level = level / len(stretches)
    return any(subtest.pvalue(stretch, 1.0) < stretch_level for subtest in subtests for stretch in stretches)


def wander_of(subtests: Sequence[SubTest], blocks: int, window_blocks: int) -> Wander:
    """Test the baseline against itself at one order. The sub-tests must be for groups of `stretch_blocks` blocks."""
    stretches = _stretches(blocks, window_blocks)
    correlations = [_corrected_autocorrelations(subtest, blocks) for subtest in subtests]
    found = _wanders(subtests, correlations, stretches)
    standard_error = blocks**-0.5
    inflations = []
    for subtest, own in zip(subtests, correlations, strict=True):
        # Chance gives a steady statistic some correlation, so its own is discounted. Their mean needs less of that.
        common = own.mean() - standard_error / len(own) ** 0.5 / 2
        inflation = _variance_inflation(np.maximum(own - standard_error, common), blocks, window_blocks)
        if found:  # Now a statistic that may be correlated gets the benefit of the doubt.
            observed = np.mean([subtest.contrasts(stretch) for stretch in stretches], axis=0)
            predicted = _variance_inflation(own + standard_error, blocks, window_blocks)
            is_suspect = (own > 1.5 * standard_error) | (observed > _WANDER_MARGIN)
            inflation = np.where(is_suspect, _WANDER_MARGIN * np.maximum(predicted, observed), inflation)
        inflations.append(inflation)
    return Wander(found, inflations)
