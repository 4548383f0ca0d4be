"""At orders 3 and 4, maps the statistic at t rows to the value that is as rare for endless ones.

Given their covariance, Gaussian rows are a random rotation of fixed ones, so the statistic's distribution depends only
on t and the sample's eigenvalues. `docs/methods/alarms.md` has the method.

Throughout, the statistic is divided by d!, p[k] is the sum of the eigenvalues' k-th powers, and h[k] the sum of their
products over sorted indices of length k: the complete homogeneous symmetric polynomial. Every value is lanes of
windows, and every array has such lanes along its last axis.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from ..jit.compiling import compiled_inner
from ..jit.elementary import exponential, logarithm
from ..jit.lanes import LANES, load_row, splat, square_root, store_row, where_above

# The highest order that has a finite-sample correction.
CORRECTED_ORDER = 4
# With more variables than rows, eigenvalues up to this may be zeros that rounding has raised.
_ROUNDED_ZERO = 1e-5
# For orders 3 and 4: how far the upper tail is drawn in, and the variance and centre that go with that. They are fitted
# to quantiles from 50% to 0.2% of simulated samples: n from 1 to 500, t from 50 to 1,000, five kinds of spectrum.
_TAIL_SHAPES = np.array(
    [
        (1.26, 0.47, 0.55, 0.58, 0.0, 0.14),
        (3.62, 0.8, 0.51, 0.1, 25.36, 0.32),
    ]
)
_SIDE = CORRECTED_ORDER + 1
_INVERSES = 1 / np.arange(_SIDE).clip(1)
# The coefficients of L in `_expand`, over the centred power sums that they go with.
_MEHLER = np.array(
    [
        [
            sum(4**j / (2 * j) * math.comb(a - 1, j - 1) * math.comb(b - 1, j - 1) for j in range(1, min(a, b) + 1))
            for b in range(_SIDE)
        ]
        for a in range(_SIDE)
    ],
    float,
)


class Symmetric(NamedTuple):
    """Symmetric functions of some windows' eigenvalues, by degree.

    Attributes
    ----------
    p, centred
        The power sums, and the same for the centred eigenvalues of the rows' Gram matrix. That has t - 1
        eigenvalues, zeros among them, and only their differences make the statistic vary.
    h, h_of_squares, h_of_cubes, centred_h_of_squares
        h for the eigenvalues, and for those powers of them.
    series
        See `_expand`.
    """

    p: Floats
    centred: Floats
    h: Floats
    h_of_squares: Floats
    h_of_cubes: Floats
    centred_h_of_squares: Floats
    series: Floats


def empty_symmetric(lanes: tuple[int, ...] = (LANES,)) -> Symmetric:
    """Allocate them for one vector of windows, or in NumPy for any shape of them."""
    lengths = (3 * CORRECTED_ORDER + 1, 2 * CORRECTED_ORDER + 1, _SIDE, _SIDE, _SIDE, _SIDE, _SIDE**2)
    return Symmetric(*(np.zeros((length, *lanes)) for length in lengths))


@compiled_inner
def _add_powers(value: Any, count: Any, sums: Floats) -> None:
    power = count
    for k in range(1, len(sums)):
        power = power * value
        store_row(sums, k, load_row(sums, k) + power)


@compiled_inner
def _sorted_products(power_sums: Floats, h: Floats) -> None:
    """Fill in h by Newton's identities, for the power of the eigenvalues that `power_sums` just suffice for."""
    stride = len(power_sums) // CORRECTED_ORDER
    store_row(h, 0, splat(1.0))
    for k in range(1, _SIDE):
        total = splat(0.0)
        for i in range(1, k + 1):
            total += load_row(power_sums, i * stride) * load_row(h, k - i)
        store_row(h, k, total * _INVERSES[k])


@compiled_inner
def _expand(centred: Floats, series: Floats) -> None:
    """Fill in the coefficients of exp(L), by the powers of x and y.

    By Mehler's formula, the second moments of a row's product with itself are the coefficients of H(x) H(y) exp(L),
    where H generates h, and L is the sum over j and the eigenvalues l of (4 a b)^j / 2j, for a = x l / (1 - x l) and b
    likewise in y.
    """
    for a in range(1, _SIDE):
        for b in range(1, _SIDE):
            total = load_row(centred, a + b) * (a * _MEHLER[a, b])
            for i in range(1, a):
                for j in range(1, b):
                    total += load_row(centred, i + j) * (i * _MEHLER[i, j]) * load_row(series, (a - i) * _SIDE + b - j)
            store_row(series, a * _SIDE + b, total * _INVERSES[a])


@compiled_inner
def fill_symmetric(eigenvalues: Floats, t: Any, found: Symmetric) -> None:
    """Find the functions of eigenvalues in [0, 1], at t rows."""
    p = found.p
    centred = found.centred
    one = splat(1.0)
    for k in range(len(p)):
        store_row(p, k, splat(0.0))
        store_row(centred, min(k, len(centred) - 1), splat(0.0))
    rank = splat(0.0)
    for i in range(len(eigenvalues)):
        _add_powers(load_row(eigenvalues, i), one, p)
        rank += where_above(load_row(eigenvalues, i), splat(_ROUNDED_ZERO), one, splat(0.0))
    mean = load_row(p, 1) / (t - 1.0)
    for i in range(len(eigenvalues)):
        _add_powers(load_row(eigenvalues, i) - mean, one, centred)
    zeros = where_above(rank, t - 1.0, rank, t - 1.0) - len(eigenvalues)
    _add_powers(0.0 - mean, zeros, centred)
    _sorted_products(p[:_SIDE], found.h)
    _sorted_products(p[: len(centred)], found.h_of_squares)
    _sorted_products(p, found.h_of_cubes)
    _sorted_products(centred, found.centred_h_of_squares)
    _expand(centred, found.series)


@compiled_inner
def _exact_mean(p: Floats, h: Floats, order: int, t: Any) -> Any:
    """Give the statistic's mean at t rows.

    Two portfolios' skewnesses, or kurtoses, are correlated as a Gegenbauer polynomial of their own correlation.
    """
    p1 = load_row(p, 1)
    p2 = load_row(p, 2)
    p3 = load_row(p, 3)
    p4 = load_row(p, 4)
    if order == 3:
        harmonic = (t + 1) * load_row(h, 3) - (p1 * p2 + 2 * p3)
        return t * harmonic / ((t + 1) * (t + 3))
    pairs = (p2 * p2 + 2 * p4) * (1 / 3)
    harmonic = (t + 1) * ((t + 3) * load_row(h, 4) - (load_row(h, 2) * p2 + 2 * p1 * p3 + 3 * p4)) + 3 * pairs
    # The second term is that of the kurtosis' bias, -6 / (t + 1).
    return t * ((t - 3) * harmonic / ((t + 3) * (t + 5)) + 1.5 * pairs) / ((t + 1) * (t + 1))


@compiled_inner
def _variance_of_own_term(found: Symmetric, order: int) -> Any:
    """Give the variance of a row's product with itself, less the part that fixing the covariance removes."""
    total = splat(0.0)
    for a in range(1, order + 1):
        for b in range(1, order + 1):
            coefficient = load_row(found.series, a * _SIDE + b) - 2 * load_row(found.centred, a + b)
            total += coefficient * load_row(found.h, order - a) * load_row(found.h, order - b)
    return total


@compiled_inner
def as_in_the_limit(value: Any, found: Symmetric, order: int, t: Any) -> Any:
    """Map the statistic of order 3 or 4."""
    zero = splat(0.0)
    limit_mean = load_row(found.h, order)
    limit_deviation = square_root(2 * load_row(found.h_of_squares, order))
    limit_skewness = 8 * load_row(found.h_of_cubes, order) / (limit_deviation * limit_deviation * limit_deviation)
    own = _variance_of_own_term(found, order) / t
    variance = own + 2 * load_row(found.centred_h_of_squares, order)
    by_rank, usual, by_skewness, widening, shortness, shift = _TAIL_SHAPES[order - 3]
    by_spectrum = by_rank * square_root(load_row(found.p, 2)) / load_row(found.p, 1) + usual
    bend = own * by_spectrum / (variance * square_root(square_root(t)))
    bend = where_above(bend, splat(1e-12), bend, splat(1e-12))
    slope = (
        exponential(bend * (by_skewness * limit_skewness + widening)) * (t + shortness) / (t * square_root(variance))
    )
    centre = _exact_mean(found.p, found.h, order, t) - shift * bend / slope

    # Below the centre is a power with the same slope there, which takes zero to zero. Far above it, one large row is
    # the cause, and the statistic grows as its d-th power.
    distance = slope * (value - centre)
    base = where_above(centre, value, value / centre, 1 + bend * distance)
    exponent = where_above(centre, value, limit_deviation * slope * centre / limit_mean, splat(1 / order))
    power = where_above(base, splat(1e-300), exponential(exponent * logarithm(base)), zero)
    powers_below_order = splat(1.0)  # The power less 1 is the base less 1 over these, with no cancellation.
    for _ in range(order - 1):
        powers_below_order = powers_below_order * power + 1
    upper = limit_mean + limit_deviation * order * distance / powers_below_order
    mapped = where_above(centre, value, limit_mean * power, where_above(base, splat(1e300), base, upper))
    # Three rows have no shape, and with some spectra the statistic cannot vary.
    mapped = where_above(variance, 1e-20 * limit_mean * limit_mean, mapped, zero)
    return where_above(t, splat(3.0), mapped, zero)
