"""Moments to cumulants and back, by the recursion of `kernels.sweep_plan`, for any number of series at once."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..kernels.sweep_plan import sweep_plan


class _Terms(NamedTuple):
    """The terms of one order's elements, as [term, element]. An element that has fewer has counts of zero."""

    elements: slice
    cumulants: Ints
    moments: Ints
    counts: Floats

    def total(self, cumulants: Floats, moments: Floats) -> Floats:
        """Give each element's moment less its cumulant, from the lower orders."""
        products = cumulants.take(self.cumulants, axis=0)
        products *= moments.take(self.moments, axis=0)
        products *= self.counts.reshape(self.counts.shape + (1,) * (moments.ndim - 1))
        return np.add.reduce(products)


@lru_cache(maxsize=32)
def _terms_by_order(dim: int, order: int) -> list[_Terms]:
    """List them from order 2 on."""
    plan = sweep_plan(dim, order)
    found = []
    for k in range(2, order + 1):
        elements = slice(plan.order_starts[k], plan.order_starts[k + 1])
        firsts = plan.term_starts[elements]
        lengths = np.diff(plan.term_starts)[elements]
        slots = np.arange(lengths.max())[:, None]
        terms = firsts + slots % lengths
        counts = np.where(slots < lengths, plan.term_counts[terms], 0.0)
        found.append(_Terms(elements, plan.term_factors[terms, 0], plan.term_factors[terms, 1], counts))
    return found


def cumulants_from(moments: Floats, dim: int, order: int, are_central: bool = False) -> Floats:
    """Convert moments about any point. Central ones are their own cumulants below order 4."""
    cumulants = moments.copy()
    for terms in _terms_by_order(dim, order)[2 * are_central :]:
        cumulants[terms.elements] -= terms.total(cumulants, moments)
    return cumulants


def moments_of(cumulants: Floats, dim: int, order: int) -> Floats:
    """Convert cumulants to moments about zero."""
    moments = cumulants.copy()
    for terms in _terms_by_order(dim, order):
        moments[terms.elements] += terms.total(cumulants, moments)
    return moments


@lru_cache(maxsize=32)
def powers_of(dim: int, order: int) -> Ints:
    """Count how often each variable is in each element's index, as [element, variable]."""
    plan = sweep_plan(dim, order)
    powers = np.zeros((len(plan.indices), dim), np.int64)
    for element in range(1, len(powers)):
        powers[element] = powers[plan.parents[element]]
        powers[element, plan.lasts[element] - 1] += 1
    return powers


def rescaled(series: Floats, exponents: Ints, order: int) -> Floats:
    """Give the series of the variables each times 2 to its exponent. No factor can overflow on the way."""
    return np.ldexp(series, powers_of(len(exponents), order) @ exponents)


def in_units(series: Floats, units: Floats, order: int) -> Floats:
    """Multiply each element by its variables' units, one at a time so that no factor overflows."""
    plan = sweep_plan(len(units), order)
    scaled = series.copy()
    for place in range(order):
        having = slice(plan.order_starts[place + 1], None)
        scaled[having] *= units[plan.indices[having, place]]
    return scaled
