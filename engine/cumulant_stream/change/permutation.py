"""Permutation tests: how rarely a random group of blocks differs from the rest as much as the window's blocks do.

A group is a mask with an entry for each block, which marks those that play the window. Many groups of one size are
given by their members: the blocks' numbers, with a column for each group.

Several windows are tested at once, along the first axis of every array. Each sum is taken in an order that the other
windows do not affect, so no bit of a result depends on them.
"""

import math
from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints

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
# A block's tensor is scaled down to so many times this quantile of all the blocks' norms.
_MOST_NORMS = 1.5
_NORM_QUANTILE = 0.6
_VALUES_AT_A_TIME = 1 << 16
_FEWEST_GROUPS_AT_A_TIME = 16


class Contrast(ABC):
    """A test statistic that is large where a group of blocks differs from the rest.

    Attributes
    ----------
    windows : int
        The number of windows that are tested at once.
    blocks : int
        The number of blocks in both groups together.
    """

    windows: int
    blocks: int

    @abstractmethod
    def of(self, members: Ints, windows: Ints) -> Floats:
        """Give the contrast by these windows, which are in rising order, and by groups."""


@lru_cache(maxsize=36)
def _random_members(blocks: int, group_size: int, count: int) -> Ints:
    """Draw groups other than the observed one, which is the last blocks, and its complement.

    The arguments are the seed, so that a resumed run repeats an unbroken one.
    """
    rng = np.random.default_rng([blocks, group_size, count])
    observed = np.arange(blocks) >= blocks - group_size
    groups = rng.permuted(np.tile(observed, (count, 1)), axis=1)
    barred_overlaps = [group_size, 0] if blocks == 2 * group_size else [group_size]
    while (is_barred := np.isin(groups[:, -group_size:].sum(axis=1), barred_overlaps)).any():
        groups[is_barred] = rng.permuted(groups[is_barred], axis=1)
    places = np.flatnonzero(groups).reshape(count, group_size)
    return np.subtract(places.T, blocks * np.arange(count), order="C")


def _group_parts(members: Ints, values_per_member: int) -> list[slice]:
    """Cut groups into parts whose members' values stay in the cache.

    A power of two leaves no group of a round on its own, for which NumPy would sum in another order.
    """
    fitting = max(_FEWEST_GROUPS_AT_A_TIME, _VALUES_AT_A_TIME // (len(members) * values_per_member))
    step = 1 << int(math.log2(fitting))
    return [slice(first, first + step) for first in range(0, members.shape[1], step)]


def _window_parts(windows: int, values_per_window: int) -> list[slice]:
    """Cut windows into parts whose values stay in the cache."""
    step = max(1, _VALUES_AT_A_TIME // values_per_window)
    return [slice(top, top + step) for top in range(0, windows, step)]


def smallest_pvalue(blocks: int, group_size: int) -> float:
    """Give the least p-value that so few blocks allow. With equal groups, a permutation ties with its complement."""
    ties = 2 if blocks == 2 * group_size else 1
    log_pvalue = math.log(ties) - math.log(math.comb(blocks, group_size))
    return max(1e-300, math.exp(log_pvalue))


class NullDistribution:
    """A contrast's distribution over random permutations, which are drawn only as far as each window needs them."""

    def __init__(self, contrast: Contrast, group_size: int) -> None:
        self._contrast = contrast
        self._group_size = group_size
        self._drawn: dict[int, dict[int, Floats]] = {count: {} for count in _ROUNDS}

    def _draws(self, count: int, windows: Ints) -> Floats:
        """Give the round of so many draws, by these windows."""
        drawn = self._drawn[count]
        missing = [window for window in windows.tolist() if window not in drawn]
        if missing:
            members = _random_members(self._contrast.blocks, self._group_size, count)
            drawn.update(zip(missing, self._contrast.of(members, np.array(missing)), strict=True))
        return np.array([drawn[window] for window in windows.tolist()])

    def critical_values(self, pvalue: float, windows: Ints) -> Floats:
        """Give the contrast that this share of all permutations exceeds, for each of these windows."""
        place = -int(pvalue * _ROUNDS[-1])
        return np.partition(self._draws(_ROUNDS[-1], windows), place)[:, place]

    def pvalues(self, observed: Floats) -> Floats:
        """Give each window's chance of a contrast this large, if the blocks are exchangeable.

        The observed permutation counts as a draw: see Phipson and Smyth (2010), "Permutation p-values should never
        be zero".
        """
        thresholds = observed - 1e-9 * np.abs(observed)  # Ties survive rounding.
        least = smallest_pvalue(self._contrast.blocks, self._group_size)
        pvalues = np.empty(len(observed))
        undecided = np.arange(len(observed))
        for count in _ROUNDS:
            draws = self._draws(count, undecided)
            exceedances = (draws >= thresholds[undecided, None]).sum(axis=1)
            pvalues[undecided] = least + (1 - least) * (exceedances + 1) / (count + 1)
            is_rare = exceedances < _ENOUGH_EXCEEDANCES
            if not is_rare.any():
                return pvalues
            undecided = undecided[is_rare]
        for window in undecided[exceedances[is_rare] == 0].tolist():
            factor = _tail_factor(self._drawn[count][window], thresholds[window])
            pvalues[window] = max(least, factor / (count + 1))
        return pvalues


def _tail_factor(draws: Floats, threshold: float) -> float:
    """Estimate the chance of reaching `threshold`, as a share of the chance of reaching the largest draw.

    Permutation distributions are bounded, so an exponential tail errs on the large side.
    """
    largest = np.sort(np.partition(draws, -_TAIL_DRAWS - 1)[-_TAIL_DRAWS - 1 :])
    mean_excess = largest[1:].mean() - largest[0]
    if mean_excess > 0:
        return math.exp(-min(700, (threshold - largest[-1]) / mean_excess))
    return 1.0


def _mean_and_variance(values: Floats, lost_degrees: int) -> tuple[Floats, Floats]:
    """Give both along the last axis."""
    count = values.shape[-1]
    means = values.sum(axis=-1) / count
    offsets = values - means[..., None]
    return means, squared_norms(offsets) / (count - lost_degrees)


def squared_norms(values: Floats) -> Floats:
    """Sum the squares along the last axis."""
    return np.asarray((values[..., None, :] @ values[..., None])[..., 0, 0])


class LargestDifference(Contrast):
    """The largest squared two-sample t among some statistics, which are by windows, statistics and blocks.

    Each statistic is winsorised, so that a spike costs little power.

    Attributes
    ----------
    scores
        The winsorised statistics with zero means and unit variances; zeros for one that is constant.
    """

    def __init__(self, statistics: Floats, group_size: int) -> None:
        self.windows, _, self.blocks = statistics.shape
        self._group_size = group_size
        ordered = np.sort(statistics)
        extremes = min(group_size // 3, (self.blocks - group_size) // 3, self.blocks // 16)
        scores = np.maximum(statistics, ordered[..., extremes, None], order="C")
        np.minimum(scores, ordered[..., -1 - extremes, None], out=scores)
        scores -= scores.sum(axis=-1, keepdims=True) / self.blocks
        deviations = np.sqrt(squared_norms(scores) / self.blocks)
        scores /= np.where(deviations > _CONSTANT, deviations, np.inf)[..., None]
        self.scores: Floats = scores

    def _squared_t(self, group_sums: Floats) -> Floats:
        """Turn sums of scores over the group into Student's t, squared."""
        explained = group_sums * group_sums / (self._group_size * (self.blocks - self._group_size))
        return np.asarray((self.blocks - 2) * explained / np.maximum(1 - explained, 1e-12))

    def of(self, members: Ints, windows: Ints) -> Floats:
        by_block = self.scores[windows].T.copy()  # All of a block's scores are then fetched in one piece.
        contrasts = np.empty((len(windows), members.shape[1]))
        for part in _group_parts(members, by_block[0].size):
            group_sums = by_block.take(members[:, part], axis=0).sum(axis=0)
            by_statistic = np.abs(group_sums.transpose(1, 2, 0), order="C")
            by_statistic.max(axis=0, out=contrasts[:, part])
        for some in _window_parts(*contrasts.shape):
            contrasts[some] = self._squared_t(contrasts[some])
        return contrasts

    def sums(self, group: AnyArray) -> Floats:
        """Give every statistic's sum of scores over one group."""
        return np.asarray(self.scores.compress(group, axis=-1).sum(axis=-1))

    def each(self, group: AnyArray) -> Floats:
        """Give every statistic's squared t for one group."""
        return self._squared_t(self.sums(group))

    def unequal_variance_factor(self, group: AnyArray) -> Floats:
        """Give the divisor that turns each squared Student's t into Welch's t, where that is the smaller.

        See Welch (1947), "The generalization of 'Student's' problem when several different population variances are
        involved".
        """
        group_size = self._group_size
        rest_size = self.blocks - group_size
        own = self.scores.compress(group, axis=-1)
        own_mean, own_variance = _mean_and_variance(own, 1)
        rest_mean, rest_variance = _mean_and_variance(self.scores.compress(~group, axis=-1), 1)
        # Mere noise scatters to both sides of the rest. A change in only some of the blocks does not.
        offsets = own - rest_mean[..., None]
        far_side = np.minimum(offsets * np.sign(own_mean - rest_mean)[..., None], 0.0)
        most_variance = rest_variance + _ONE_SIDED * squared_norms(far_side) / group_size
        group_variance = np.minimum(own_variance, most_variance)
        # The variance of the difference of the two means, as each test estimates it.
        welch = group_variance / group_size + rest_variance / rest_size
        sum_of_squares = group_variance * (group_size - 1) + rest_variance * (rest_size - 1)
        student = sum_of_squares * self.blocks / (self.blocks - 2) / group_size / rest_size
        return np.asarray(np.maximum(1.0, welch / np.maximum(student, 1e-300)))


def rounding_of_products(largest_norms: Floats) -> Floats:
    """Give the size below which a contrast of inner products shows only rounding."""
    return np.asarray(_CONSTANT**1.5 * (1 + largest_norms) ** 2)


def _winsorising_scales(norms: Floats) -> Floats:
    """Give the factors that scale down a block whose norm is much larger than most, as that of one with a spike is."""
    below, share = divmod(_NORM_QUANTILE * (norms.shape[1] - 1), 1)
    lower, upper = np.sort(norms)[:, int(below) : int(below) + 2].T  # `np.quantile` takes ten times as long.
    limits = _MOST_NORMS * (lower + share * (upper - lower))[:, None]
    return np.where(norms > limits, limits / np.maximum(norms, 1e-300), 1.0)


def _scale_and_centre(products: Floats, scales: Floats, rounding: Floats) -> None:
    """Turn some windows' inner products into the `pairs` of a `TensorDistance`, in place."""
    blocks = products.shape[1]
    diagonal = np.einsum("wbb->wb", products)  # A view that can be written to.
    diagonal[:] = 0.0
    scratch = np.einsum("wa,wb->wab", scales, scales)
    products *= scratch
    # Taking out what each block has in common with all the others changes no distance.
    row_sums = products @ np.ones(blocks)
    shares = (row_sums - row_sums.sum(axis=1, keepdims=True) / (2 * blocks - 2)) / (blocks - 2)
    ones = np.ones_like(shares)
    # This product is shares[a] + shares[b], and is quicker than broadcasting.
    products -= np.matmul(np.stack([shares, ones], axis=2), np.stack([ones, shares], axis=1), out=scratch)
    diagonal[:] = 0.0
    products[np.abs(products, out=scratch) < rounding[:, None, None]] = 0.0


class TensorDistance(Contrast):
    """The squared distance between the two groups' mean tensors, from the blocks' inner products.

    A block's product with itself is left out, so its own noise adds nothing on average. This is the statistic of
    Chen and Qin (2010), "A two-sample test for high-dimensional data with applications to gene-set testing".

    Parameters
    ----------
    products
        By windows, blocks and blocks. They are overwritten.

    Attributes
    ----------
    scales
        The factor that winsorising gave each block.
    pairs
        The scaled inner products, centred so that each row sums to zero, and with zeros on the diagonal.
    """

    def __init__(self, products: Floats) -> None:
        self.windows, self.blocks, _ = products.shape
        self.pairs = products
        norms = np.sqrt(np.maximum(products.diagonal(axis1=1, axis2=2), 0.0))
        self.scales = _winsorising_scales(norms)
        rounding = rounding_of_products(norms.max(axis=1))
        for some in _window_parts(self.windows, self.blocks**2):
            _scale_and_centre(self.pairs[some], self.scales[some], rounding[some])
        self._flat_pairs = self.pairs.reshape(self.windows, -1)
        self._pair_variance = squared_norms(self._flat_pairs) / (self.blocks * (self.blocks - 1))

    def _weight(self, group_size: float) -> float:
        """Give the factor from the sum of `pairs` within the group to the distance.

        Every row of `pairs` sums to zero, so the sums within the rest and between the groups follow from that one.
        """
        rest = self.blocks - group_size
        return 1 / (group_size * (group_size - 1)) + 1 / (rest * (rest - 1)) + 2 / (group_size * rest)

    def of(self, members: Ints, windows: Ints) -> Floats:
        pairs = self._flat_pairs if len(windows) == self.windows else self._flat_pairs[windows]
        sums = np.zeros((len(windows), members.shape[1]))
        for part in _group_parts(members, 1):
            for later in range(1, len(members)):
                places = members[later, part] * self.blocks + members[:later, part]
                for some in _window_parts(len(windows), places.size):
                    sums[some, part] += pairs[some].take(places, axis=1).sum(axis=1)
        sums *= 2 * self._weight(len(members))
        return sums

    def _pairs_within(self, group: AnyArray) -> Floats:
        """Give each of a group's pairs once, by windows."""
        members = np.flatnonzero(group)
        places = members[:, None] * self.blocks + members
        return self._flat_pairs.take(places[members[:, None] < members], axis=1)

    def at(self, group: AnyArray) -> Floats:
        """Give the distance for one group."""
        return np.asarray(self._pairs_within(group).sum(axis=1) * (2 * self._weight(group.sum())))

    def unequal_variance_factor(self, group: AnyArray) -> Floats:
        """Give the factor by which the distance is too large because the group scatters more than the rest."""
        _, group_variance = _mean_and_variance(self._pairs_within(group), 0)
        ratios = group_variance / np.where(self._pair_variance > 0, self._pair_variance, 1.0)
        return np.asarray(np.sqrt(np.maximum(1.0, ratios)))

    def null_deviation(self, group_size: int) -> Floats:
        """Give about the standard deviation of the distance over all permutations with a group of this size."""
        return np.asarray(np.sqrt(2 * self._weight(group_size) * self._pair_variance))
