"""Permutation tests: how rarely a random group of blocks differs from the rest as much as the window's blocks do.

A permutation is a row of ones and zeros with an entry for each block. The ones mark the group that plays the window.
"""

import math
from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np

from cumulant_workers.arrays import Floats

# Permutations are drawn in rounds of these sizes, until enough of them reach the observed contrast.
_ROUNDS = (256, 2048, 16_384)
_ENOUGH_EXCEEDANCES = 16
# Beyond the largest draw, an exponential tail is fitted to this many of the largest.
_TAIL_DRAWS = 200
# Statistics are free of units, so one that varies by less than this between blocks shows only rounding.
_CONSTANT = 1e-9
# The group's variance may exceed the rest's by this many times its scatter to the far side of the rest's mean.
# It is generous, as the noise of ten blocks is at times nearly all on one side.
_ONE_SIDED = 100
_VALUES_AT_A_TIME = 1 << 18


class Contrast(ABC):
    """A test statistic that is large where a group of blocks differs from the rest.

    Attributes
    ----------
    blocks : int
        The number of blocks in both groups together.
    """

    blocks: int

    @abstractmethod
    def of(self, permutations: Floats) -> Floats:
        """Give the contrast for each row of `permutations`. All rows have the same number of ones."""


@lru_cache(maxsize=12)
def _random_permutations(blocks: int, group_size: int, count: int) -> Floats:
    """Draw permutations other than the observed one, which marks the last blocks, and its complement.

    The arguments are the seed, so that a resumed run repeats an unbroken one.
    """
    rng = np.random.default_rng([blocks, group_size, count])
    observed = np.arange(blocks) >= blocks - group_size
    permutations = np.tile(observed, (count, 1))
    to_draw = np.ones(count, dtype=bool)
    while to_draw.any():
        permutations[to_draw] = rng.permuted(permutations[to_draw], axis=1)
        to_draw = (permutations == observed).all(axis=1) | (permutations != observed).all(axis=1)
    return permutations.astype(np.float64)


def smallest_pvalue(blocks: int, group_size: int) -> float:
    """Give the least p-value that so few blocks allow. With equal groups, a permutation ties with its complement."""
    ties = 2 if blocks == 2 * group_size else 1
    log_pvalue = math.log(ties) - math.log(math.comb(blocks, group_size))
    return max(1e-300, math.exp(log_pvalue))


class NullDistribution:
    """A contrast's distribution over random permutations, which are drawn only as far as they are needed."""

    def __init__(self, contrast: Contrast, group_size: int) -> None:
        self._contrast = contrast
        self._group_size = group_size
        self._draws: list[Floats] = []

    def _sorted_draws(self, round_number: int) -> Floats:
        while len(self._draws) <= round_number:
            count = _ROUNDS[len(self._draws)]
            permutations = _random_permutations(self._contrast.blocks, self._group_size, count)
            self._draws.append(np.sort(self._contrast.of(permutations)))
        return self._draws[round_number]

    def critical_value(self, pvalue: float) -> float:
        """Give the contrast that this share of all permutations exceeds."""
        draws = self._sorted_draws(len(_ROUNDS) - 1)
        return float(draws[-int(pvalue * len(draws))])

    def pvalue(self, observed: float) -> float:
        """Give the chance of a contrast this large, if the blocks are exchangeable.

        The observed permutation counts as a draw: see Phipson and Smyth (2010), "Permutation p-values should never
        be zero".
        """
        threshold = observed - 1e-9 * abs(observed)  # Ties survive rounding.
        for round_number, count in enumerate(_ROUNDS):
            draws = self._sorted_draws(round_number)
            exceedances = count - int(np.searchsorted(draws, threshold))
            if exceedances >= _ENOUGH_EXCEEDANCES:
                break
        least = smallest_pvalue(self._contrast.blocks, self._group_size)
        if exceedances:
            return least + (1 - least) * (exceedances + 1) / (count + 1)
        return max(least, _tail_factor(draws, threshold) / (count + 1))


def _tail_factor(draws: Floats, threshold: float) -> float:
    """Estimate the chance of reaching `threshold`, as a share of the chance of reaching the largest sorted draw.

    Permutation distributions are bounded, so an exponential tail errs on the large side.
    """
    mean_excess = draws[-_TAIL_DRAWS:].mean() - draws[-_TAIL_DRAWS - 1]
    if mean_excess > 0:
        return math.exp(-min(700, (threshold - draws[-1]) / mean_excess))
    return 1.0


class LargestDifference(Contrast):
    """The largest squared two-sample t among some statistics, which have a row for each block and a column each.

    Each statistic is winsorised, so that a spike costs little power.

    Attributes
    ----------
    scores
        The winsorised statistics with zero means and unit variances; zeros for one that is constant.
    """

    def __init__(self, statistics: Floats, group_size: int) -> None:
        self.blocks = len(statistics)
        self._group_size = group_size
        ordered = np.sort(statistics, axis=0)
        extremes = min(group_size // 3, (self.blocks - group_size) // 3, self.blocks // 16)
        winsorised = statistics.clip(ordered[extremes], ordered[-1 - extremes])
        centred = winsorised - winsorised.mean(axis=0)
        deviations = np.sqrt((centred * centred).mean(axis=0))
        self.scores = np.where(deviations > _CONSTANT, centred, 0.0) / deviations.clip(_CONSTANT)

    def _squared_t(self, group_sums: Floats) -> Floats:
        """Turn sums of scores over the group into Student's t, squared."""
        explained = group_sums * group_sums / (self._group_size * (self.blocks - self._group_size))
        return np.asarray((self.blocks - 2) * explained / (1 - explained).clip(1e-12))

    def of(self, permutations: Floats) -> Floats:
        step = max(1, _VALUES_AT_A_TIME // self.scores.shape[1])
        largest = []
        for top in range(0, len(permutations), step):
            group_sums = self.scores.T @ permutations[top : top + step].T
            largest.append(np.abs(group_sums).max(axis=0))
        return self._squared_t(np.concatenate(largest))

    def each(self, permutation: Floats) -> Floats:
        """Give every statistic's squared t for one permutation."""
        return self._squared_t(permutation @ self.scores)

    def unequal_variance_factor(self, permutation: Floats) -> Floats:
        """Give the divisor that turns each squared Student's t into Welch's t, where that is the smaller.

        See Welch (1947), "The generalization of 'Student's' problem when several different population variances are
        involved".
        """
        group = self.scores[permutation == 1]
        rest = self.scores[permutation == 0]
        rest_variance = rest.var(axis=0, ddof=1)
        # Mere noise scatters to both sides of the rest. A change in only some of the blocks does not.
        offsets = group - rest.mean(axis=0)
        far_side = np.minimum(offsets * np.sign(offsets.sum(axis=0)), 0.0)
        most_variance = rest_variance + _ONE_SIDED * (far_side**2).mean(axis=0)
        group_variance = np.minimum(group.var(axis=0, ddof=1), most_variance)
        # The variance of the difference of the two means, as each test estimates it.
        welch = group_variance / len(group) + rest_variance / len(rest)
        sum_of_squares = group_variance * (len(group) - 1) + rest_variance * (len(rest) - 1)
        student = sum_of_squares * self.blocks / (self.blocks - 2) / len(group) / len(rest)
        return np.asarray(np.maximum(1.0, welch / np.maximum(student, 1e-300)))


class TensorDistance(Contrast):
    """The squared distance between the two groups' mean tensors, from the blocks' inner products.

    A block's product with itself is left out, so its own noise adds nothing on average. This is the statistic of
    Chen and Qin (2010), "A two-sample test for high-dimensional data with applications to gene-set testing".

    Parameters
    ----------
    winsorised
        Whether to scale down a block whose norm is much larger than most, as that of one with a spike is.

    Attributes
    ----------
    scales
        The factor that winsorising gave each block.
    pairs
        The scaled inner products, centred so that each row sums to zero, and with zeros on the diagonal.
    """

    def __init__(self, products: Floats, winsorised: bool = True) -> None:
        self.blocks = len(products)
        norms = np.sqrt(products.diagonal().clip(0))
        limit = 1.5 * np.quantile(norms, 0.6) if winsorised else np.inf
        self.scales = np.where(norms > limit, limit / norms.clip(1e-300), 1.0)
        self.pairs = products * self.scales * self.scales[:, None]
        np.fill_diagonal(self.pairs, 0.0)
        # Taking out what each block has in common with all the others changes no distance.
        others = self.blocks - 2
        row_sums = self.pairs.sum(axis=1)
        self.pairs += row_sums.sum() / (others * (others + 1)) - (row_sums + row_sums[:, None]) / others
        np.fill_diagonal(self.pairs, 0.0)
        rounding = _CONSTANT**1.5 * (1 + norms.max()) ** 2
        self.pairs[np.abs(self.pairs) < rounding] = 0.0

    def _weight(self, group_size: float) -> float:
        """Give the factor from the sum of `pairs` within the group to the distance.

        Every row of `pairs` sums to zero, so the sums within the rest and between the groups follow from that one.
        """
        rest = self.blocks - group_size
        return 1 / (group_size * (group_size - 1)) + 1 / (rest * (rest - 1)) + 2 / (group_size * rest)

    def of(self, permutations: Floats) -> Floats:
        within_group = np.einsum("pb,pb->p", permutations @ self.pairs, permutations)
        return np.asarray(within_group * self._weight(permutations[0].sum()))

    def at(self, permutation: Floats) -> float:
        """Give the distance for one permutation."""
        return float(self.of(permutation[None, :])[0])

    def unequal_variance_factor(self, permutation: Floats) -> float:
        """Give the factor by which the distance is too large because the group scatters more than the rest."""
        group_pairs = self.pairs[np.ix_(permutation == 1, permutation == 1)]
        group_variance = group_pairs[np.triu_indices(len(group_pairs), 1)].var()
        overall_variance = (self.pairs**2).sum() / (self.blocks * (self.blocks - 1))
        if not overall_variance:
            return 1.0
        return float(max(1.0, group_variance / overall_variance) ** 0.5)

    def null_deviation(self, group_size: int) -> float:
        """Give about the standard deviation of the distance over all permutations with a group of this size."""
        variance = 2 * self._weight(group_size) * (self.pairs**2).sum() / (self.blocks * (self.blocks - 1))
        return float(np.sqrt(variance))
