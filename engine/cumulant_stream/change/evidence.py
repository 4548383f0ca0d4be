"""The evidence for change at one order: a few sub-tests, each a permutation test with its own variance inflation.

Permuting blocks assumes that they are exchangeable. Where a statistic is correlated from block to block, a window's
mean strays further than a random group's does, so its contrast is divided by a variance inflation factor. The factors
come from testing the baseline against itself. An order that fails that test is said to wander.

As in `permutation`, several windows are tested at once, along the first axis of every array.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints

from .comparison import Comparison
from .permutation import LargestDifference, NullDistribution, TensorDistance
from .sizes import trimmed_difference

# The most sub-tests that an order has.
MOST_SUBTESTS = 3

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


class SubTest(ABC):
    """One permutation test of a group of blocks against the rest, on one or several statistics."""

    null: NullDistribution

    @abstractmethod
    def contrasts(self, group: AnyArray) -> Floats:
        """Give each statistic's contrast, in units in which exchangeable blocks give about 1."""

    @abstractmethod
    def autocorrelations(self) -> Floats:
        """Give each statistic's correlation from one block to the next."""

    @abstractmethod
    def pvalues(self, group: AnyArray, inflation: Floats | float) -> Floats:
        """Test a group, with each statistic's contrast divided by its variance inflation."""

    @abstractmethod
    def variables(self, group: AnyArray, inflation: Floats | float, windows: Ints) -> list[list[int]]:
        """For each of these windows, name the variables behind a small p-value, the most changed first."""

    @abstractmethod
    def block_scores(self, group: AnyArray, inflation: Floats | float) -> Floats:
        """Give how far each block lies in the direction in which the group differs most from the rest."""


class _LargestTTest(SubTest):
    """Tests the largest t among statistics, of which number j belongs to variable j modulo `dim`.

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

    def contrasts(self, group: AnyArray) -> Floats:
        return self._contrast.each(group) / self._contrast.unequal_variance_factor(group)

    def autocorrelations(self) -> Floats:
        scores = self._contrast.scores
        return np.asarray((scores[..., 1:] * scores[..., :-1]).sum(axis=-1) / self._contrast.blocks)

    def pvalues(self, group: AnyArray, inflation: Floats | float) -> Floats:
        return self.null.pvalues((self.contrasts(group) / inflation).max(axis=1))

    def variables(self, group: AnyArray, inflation: Floats | float, windows: Ints) -> list[list[int]]:
        if self._pooled:
            strengths = self._squared_t_along_the_mean(group, windows)
            least = np.full(len(windows), _POOLED_SQUARED_T)
        else:
            strengths = self.contrasts(group)[windows] / inflation
            least = self.null.critical_values(_NAMING_PVALUE, windows)
        by_variable = strengths.reshape(len(windows), -1, self._dim).max(axis=1)
        return list(map(_leading, by_variable, least))

    def block_scores(self, group: AnyArray, inflation: Floats | float) -> Floats:
        leaders = (self.contrasts(group) / inflation).argmax(axis=1)
        signed = self._contrast.scores * np.sign(self._contrast.sums(group))[..., None]
        return np.asarray(signed[np.arange(len(leaders)), leaders])

    def _squared_t_along_the_mean(self, group: AnyArray, windows: Ints) -> Floats:
        """Give each statistic's own squared t; 0 unless it moved as their mean did, and not far less than the most."""
        statistics = self._statistics[windows]
        separate = LargestDifference(statistics, self._group_size)
        agrees = np.sign(separate.sums(group)) == np.sign(self._contrast.sums(group)[windows])
        changes = np.abs(trimmed_difference(statistics, group)) * agrees
        is_large = changes >= _POOLED_SHARE * changes.max(axis=1, keepdims=True)
        return np.asarray(separate.each(group) * agrees * is_large)


class _TensorTest(SubTest):
    """Tests the distance between the two groups' mean tensors."""

    def __init__(self, comparison: Comparison, order: int, group_size: int) -> None:
        self._comparison = comparison
        self._order = order
        self._group_size = group_size
        self._contrast = TensorDistance(comparison.tested_products(order).joined())
        self.null = NullDistribution(self._contrast, group_size)

    def _distances(self, group: AnyArray) -> Floats:
        return self._contrast.at(group) / self._contrast.unequal_variance_factor(group)

    def contrasts(self, group: AnyArray) -> Floats:
        units = self._contrast.null_deviation(self._group_size)
        return (self._distances(group) / np.where(units > 0, units, 1.0))[:, None]

    def autocorrelations(self) -> Floats:
        # The mean product of neighbours, in units of any two blocks' product, stands in for a correlation.
        pairs = self._contrast.pairs
        units = np.sqrt((pairs**2).mean(axis=(1, 2)))
        neighbours = pairs.diagonal(1, axis1=1, axis2=2).mean(axis=1)
        return np.asarray(neighbours / np.where(units > 0, units, 1.0)).clip(-1, 1)[:, None]

    def pvalues(self, group: AnyArray, inflation: Floats | float) -> Floats:
        return self.null.pvalues(self._distances(group) / inflation)

    def variables(self, group: AnyArray, inflation: Floats | float, windows: Ints) -> list[list[int]]:
        weights = np.where(group, 1 / self._group_size, -1 / (len(group) - self._group_size))
        named = []
        for window in windows.tolist():
            slices = self._comparison.slice_sums(window, weights * self._contrast.scales[window], self._order)
            named.append(_leading(slices, _NAMING_SHARE * slices.max()))
        return named

    def block_scores(self, group: AnyArray, inflation: Floats | float) -> Floats:
        return np.asarray(self._contrast.pairs @ group)


def first_changed_block(scores: Floats, baseline_blocks: int) -> int:
    """Find the block after the baseline's from which on the scores lie furthest above theirs, in standard errors."""
    excess = scores[baseline_blocks:] - scores[:baseline_blocks].mean()
    from_the_last_back = np.cumsum(excess[::-1]) / np.sqrt(np.arange(1, len(excess) + 1))
    return int(from_the_last_back[::-1].argmax())


def _leading(strengths: Floats, least: float) -> list[int]:
    """List the strongest variable, and after it any others that reach `least`."""
    ranked = np.argsort(-strengths, kind="stable").tolist()
    return ranked[:1] + [j for j in ranked[1:] if strengths[j] >= least and strengths[j] > 0]


def subtests_of(comparison: Comparison, order: int, group_size: int) -> list[SubTest]:
    """List an order's sub-tests, for groups of so many blocks."""
    dim = comparison.dim
    subtests: list[SubTest] = []
    if order <= 4:
        statistics = comparison.tested_statistics(order)
        subtests.append(_LargestTTest(statistics, dim, group_size))
        if order in (2, 4) and dim > 1:  # Tails and volatility often change a little in every variable.
            subtests.append(_LargestTTest(statistics[:, -dim:], dim, group_size, pooled=True))
    if order > 4 or (order > 1 and dim > 1):
        subtests.append(_TensorTest(comparison, order, group_size))
    return subtests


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


def _stretches(blocks: int, window_blocks: int) -> AnyArray:
    """Give groups that are each a stretch of the baseline. Neighbours overlap by up to about half."""
    length = stretch_blocks(blocks, window_blocks)
    count = min(_MOST_STRETCHES, -(-2 * blocks // length) - 1)
    starts = np.linspace(0, blocks - length, count).round()
    places = np.arange(blocks) - starts[:, None]
    return np.asarray((places >= 0) & (places < length))


def _corrected_autocorrelations(subtest: SubTest, blocks: int) -> Floats:
    """Add back the amount by which a sample's autocorrelation is too small on average."""
    (sample,) = subtest.autocorrelations()
    return np.asarray(sample + (1 + 3 * sample) / blocks)


def _wanders(subtests: Sequence[SubTest], correlations: Sequence[Floats], stretches: AnyArray) -> bool:
    """Tell whether any statistic is autocorrelated, or any stretch differs from the rest of the baseline.

    Bonferroni's correction divides the level between these two checks, and again among all the tests of each.
    """
    standard_error = stretches.shape[1] ** -0.5
    level = _WANDER_LEVEL / 2 / len(subtests)
    if any(each.max() > -NormalDist().inv_cdf(level / len(each)) * standard_error for each in correlations):
        return True
    stretch_level = level / len(stretches)
    return any(subtest.pvalues(stretch, 1.0)[0] < stretch_level for subtest in subtests for stretch in stretches)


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
            observed = np.mean([subtest.contrasts(stretch)[0] for stretch in stretches], axis=0)
            predicted = _variance_inflation(own + standard_error, blocks, window_blocks)
            is_suspect = (own > 1.5 * standard_error) | (observed > _WANDER_MARGIN)
            inflation = np.where(is_suspect, _WANDER_MARGIN * np.maximum(predicted, observed), inflation)
        inflations.append(inflation)
    return Wander(found, inflations)
