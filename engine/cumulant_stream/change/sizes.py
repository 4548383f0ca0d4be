"""How large a change is: the norm of the difference between a window's blocks and the baseline's, at each order."""

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats

from .comparison import BlockProducts, Comparison, in_units
from .permutation import rounding_of_products, squared_norms

# So many of the baseline's blocks may hold a spike: those whose rows lie this many times as far out as any other's.
_MOST_SPIKES = 2
_SPIKE_FACTOR = 2.0


def baseline_deviations(means: Floats, deviations: Floats) -> Floats:
    """Give the standard deviations of all the rows of some blocks, from each block's own. Lone spikes are left out."""
    offsets = means - np.median(means, axis=0)
    distances = np.hypot(offsets, deviations)
    usual = np.sort(distances, axis=0)[-1 - _MOST_SPIKES]
    is_kept = distances <= _SPIKE_FACTOR * usual
    unit = np.where(usual > 0, usual, 1.0)  # It keeps the squares in range.
    between = np.var(offsets * is_kept / unit, axis=0, where=is_kept)
    within = np.mean((deviations * is_kept / unit) ** 2, axis=0, where=is_kept)
    return np.asarray(unit * np.sqrt(between + within))


def _trimmed_mean(statistics: Floats) -> Floats:
    """Give the means along the last axis, without the most extreme tenth on either side."""
    count = statistics.shape[-1]
    trimmed = -(-count // 10) if count > 2 else 0
    return np.asarray(np.sort(statistics)[..., trimmed : count - trimmed].sum(axis=-1) / (count - 2 * trimmed))


def trimmed_difference(statistics: Floats, group: AnyArray) -> Floats:
    """Give the group's trimmed means less the rest's. The blocks are along the last axis."""
    return _trimmed_mean(statistics.compress(group, axis=-1)) - _trimmed_mean(statistics.compress(~group, axis=-1))


def _mean_of_distinct_pairs(products: Floats) -> Floats:
    count = products.shape[-1]
    by_block = products.sum(axis=-1) - products.diagonal(axis1=-2, axis2=-1)
    return np.asarray(by_block.sum(axis=-1) / (count * (count - 1)))


def _squared_distances(products: BlockProducts) -> Floats:
    """Give the squared distance between each window's mean tensor and the baseline's, without the blocks' own noise."""
    between = products.between.reshape(len(products.between), -1).mean(axis=1)
    squares = _mean_of_distinct_pairs(products.within) + _mean_of_distinct_pairs(products.baseline) - 2 * between
    largest_own = products.within.diagonal(axis1=1, axis2=2).max(axis=1, initial=0.0)
    largest_norms = np.sqrt(np.maximum(largest_own, products.baseline.diagonal().max()))
    return np.where(np.abs(squares) < rounding_of_products(largest_norms), 0.0, squares)


def sizes_of(comparison: Comparison, highest_order: int, group: AnyArray, deviations: Floats) -> Floats:
    """Give the norm of the change in the standardised tensor, by windows and orders from 1.

    Order 1 is the means in the baseline's standard `deviations`, or where one is zero in the variable's range. Order 2
    joins the correlations and the logs of the variances.
    """
    squares = np.empty((comparison.windows, highest_order))
    means = in_units(comparison.means, np.where(deviations > 0, deviations, comparison.ranges))
    squares[:, 0] = squared_norms(trimmed_difference(means, group))
    for order in range(2, highest_order + 1):
        squares[:, order - 1] = _squared_distances(comparison.products(order))
    if highest_order >= 2:
        squares[:, 1] += squared_norms(2 * trimmed_difference(comparison.statistics(2), group))
    return np.sqrt(np.maximum(squares, 0.0))
