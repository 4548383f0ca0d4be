"""Passes over one packed tensor, as in `kernels.tensor_passes`, from tables of all of its indices."""

import math
from functools import lru_cache

import numpy as np

from ..arrays import Floats, Ints
from ..kernels.packing import occurrences_of, positions, sorted_indices
from ..kernels.tensor_passes import factors_of_norm, is_in_range


@lru_cache(maxsize=64)
def multiplicities(dim: int, order: int) -> Floats:
    """Count how often each packed element occurs in the dense tensor."""
    return occurrences_of(sorted_indices(dim, order))


@lru_cache(maxsize=64)
def slice_weights(dim: int, order: int) -> Floats:
    """Count how often each packed element occurs in each slice along the first mode, as [variable, element]."""
    is_entry = sorted_indices(dim, order) == np.arange(dim)[:, None, None]
    return np.asarray(is_entry.sum(axis=2) * multiplicities(dim, order) / order)


@lru_cache(maxsize=64)
def fibres(dim: int, order: int) -> tuple[Ints, Floats]:
    """Give the packed positions of the distinct fibres, as [fibre, entry], and how often each occurs."""
    shorter = sorted_indices(dim, order - 1)
    indices = np.empty((len(shorter), dim, order), np.int64)
    indices[..., :-1] = shorter[:, None]
    indices[..., -1] = np.arange(dim)
    return positions(indices, dim), occurrences_of(shorter)


def slice_power_sums(packed: Floats, dim: int, order: int, power: float) -> tuple[float, Floats]:
    """Give a unit near the largest element, and the sum of |element / unit|^power over each slice."""
    sizes = np.abs(packed)
    unit = float(sizes.max())
    if not 0 < unit < math.inf:
        return unit, np.zeros(dim)
    return unit, np.einsum("je,e->j", slice_weights(dim, order), (sizes / unit) ** power)


def norm_factors(packed: Floats, dim: int, order: int, power: float) -> tuple[float, float]:
    """Give the dense tensor's norm as two factors, neither of which can overflow."""
    if power == 2 and is_in_range(total := np.einsum("e,e,e->", packed, packed, multiplicities(dim, order))):
        return math.sqrt(total), 1.0
    return factors_of_norm(*slice_power_sums(packed, dim, order, power), power)
