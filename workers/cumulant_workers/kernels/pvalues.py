"""From t |C_d|^2 in a finite sample to the value that is as rare under the law for endless ones, at orders 3 and 4.

Given their covariance, Gaussian rows are a random rotation of fixed ones, so the statistic's law depends only on t and
the sample's eigenvalues. `docs/alarms.md` has the method. Throughout, the statistic is divided by d!, p[k] is the sum
of the eigenvalues' k-th powers, and h[k] the sum of their products over sorted indices of length k.
"""

import math

import numpy as np

from ..arrays import Floats
from ..jit.compiling import compiled, compiled_reduction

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


@compiled
def _sorted_products(power_sums: Floats, stride: int, order: int) -> Floats:
    """Give h for the eigenvalues raised to `stride`, by Newton's identities."""
    sums = np.ones(order + 1)
    for k in range(1, order + 1):
        total = 0.0
        for i in range(1, k + 1):
            total += power_sums[i * stride] * sums[k - i]
        sums[k] = total / k
    return sums


@compiled
def _exact_mean(p: Floats, h: Floats, order: int, t: float) -> float:
    """Two portfolios' skewnesses, or kurtoses, are correlated as a Gegenbauer polynomial of their own correlation."""
    if order == 3:
        variance = 6 * (t - 2) / ((t + 1) * (t + 3))
        return t * variance * ((t + 1) * h[3] - (p[1] * p[2] + 2 * p[3])) / (t - 2) / 6
    variance, pairs = 24 * t * (t - 2) * (t - 3) / ((t + 1) ** 2 * (t + 3) * (t + 5)), (p[2] ** 2 + 2 * p[4]) / 3
    harmonic = (t + 1) * ((t + 3) * h[4] - (h[2] * p[2] + 2 * p[1] * p[3] + 3 * p[4])) + 3 * pairs
    return t * (variance * harmonic / (t * (t - 2)) + (6 / (t + 1)) ** 2 * pairs) / 24


@compiled
def _variance_of_own_term(centred: Floats, h: Floats, order: int) -> float:
    """Give the variance of a row's product with itself, less the part that fixing the covariance removes.

    By Mehler's formula, that product's second moments are the coefficients of H(x) H(y) exp(L), where H generates h,
    and L is the sum over j and the eigenvalues l of (4 a b)^j / 2j, for a = x l / (1 - x l) and b likewise in y.
    """
    logarithm, series = np.zeros((order + 1, order + 1)), np.zeros((order + 1, order + 1))
    series[0, 0], total = 1.0, 0.0
    for a in range(1, order + 1):
        for b in range(1, order + 1):
            term = 4.0
            for j in range(1, min(a, b) + 1):
                logarithm[a, b] += term / (2 * j) * centred[a + b]
                term *= 4 * (a - j) * (b - j) / (j * j)
            for i in range(1, a + 1):
                for j in range(1, b + 1):
                    series[a, b] += i * logarithm[i, j] * series[a - i, b - j] / a
            total += (series[a, b] - 2 * centred[a + b]) * h[order - a] * h[order - b]
    return total


@compiled
def as_in_the_limit(value: float, eigenvalues: Floats, order: int, t: float) -> float:
    """Map the statistic, for positive eigenvalues up to 1, onto the limit's law."""
    if order > CORRECTED_ORDER:
        return value
    if t <= 3:  # Too few rows to have a shape.
        return 0.0
    # The rows' Gram matrix has t - 1 eigenvalues, zeros among them, and only their differences make it vary.
    p, centred, level = np.zeros(3 * order + 1), np.zeros(2 * order + 1), eigenvalues.sum() / (t - 1)
    for eigenvalue in eigenvalues:
        power = deviation = 1.0
        for k in range(1, len(p)):
            power, deviation = power * eigenvalue, deviation * (eigenvalue - level)
            p[k] += power
            if k < len(centred):
                centred[k] += deviation
    zeros = max(t - 1, (eigenvalues > _ROUNDED_ZERO).sum()) - len(eigenvalues)
    for k in range(1, len(centred)):
        centred[k] += zeros * (-level) ** k
    h, limit_spread = _sorted_products(p, 1, order), math.sqrt(2 * _sorted_products(p, 2, order)[order])
    skewness = 8 * _sorted_products(p, 3, order)[order] / limit_spread**3
    own = _variance_of_own_term(centred, h, order) / t
    variance = own + 2 * _sorted_products(centred, 2, order)[order]
    if not variance > 1e-20 * h[order] ** 2:  # Such a spectrum leaves the statistic no room to vary.
        return 0.0
    by_rank, usual, by_skewness, widening, shortness, shift = _TAIL_SHAPES[order - 3]
    bend = max(1e-12, own / variance * (by_rank * math.sqrt(p[2]) / p[1] + usual) / t**0.25)
    slope = math.exp(bend * (by_skewness * skewness + widening)) * (1 + shortness / t) / math.sqrt(variance)
    centre = _exact_mean(p, h, order, t) - shift * bend / slope
    if value < centre:  # A power with the same slope at the centre, which takes zero to zero.
        return h[order] * (value / centre) ** (limit_spread * slope * centre / h[order])
    # Far out, one large row is the cause, and the statistic grows as its d-th power.
    return h[order] + limit_spread * order * math.expm1(math.log1p(bend * slope * (value - centre)) / order) / bend


_BAND_WIDTH = 0.005  # In the logarithm of a weight.
_BANDS = 2400  # The last band takes every weight below 6e-6 of the largest.


@compiled_reduction
def _add_shifted(target: Floats, lower: Floats, shift: int, factor: float) -> None:
    """Add `factor` times `lower`, moved `shift` bands on; the last band takes what would lie beyond it."""
    fitting, overflow = min(len(lower), _BANDS - shift), 0.0
    for band in range(fitting):
        target[np.uint64(shift + band)] += factor * lower[band]
    for band in range(fitting, len(lower)):
        overflow += lower[np.uint64(band)]
    target[-1] += factor * overflow


@compiled
def _fill_bands(eigenvalues: Floats, sums: Floats) -> int:
    """Sum the products of falling `eigenvalues` in (0, 1], and their squares, at [power, order, band].

    The recursion for complete homogeneous polynomials does so without listing them. Order k fills bands up to
    k times the returned shift, and `sums` must be zero.
    """
    sums[0, 0, 0] = sums[1, 0, 0] = 1.0
    shift = 0
    for eigenvalue in eigenvalues:
        shift = min(int(0.5 - math.log(eigenvalue) / _BAND_WIDTH), _BANDS - 1)
        for k in range(1, sums.shape[1]):
            filled = (k - 1) * shift + 1
            _add_shifted(sums[0, k], sums[0, k - 1, :filled], shift, eigenvalue)
            _add_shifted(sums[1, k], sums[1, k - 1, :filled], shift, eigenvalue * eigenvalue)
    return shift


@compiled
def _banded_weights(sums: Floats, squares: Floats, weights: Floats, freedoms: Floats) -> int:
    """Give each band that is not empty one weight and its degrees of freedom, with its exact mean and variance."""
    used = 0
    for band in range(len(sums)):
        weights[used], freedoms[used] = squares[band], sums[band]
        used += squares[band] > 0
    for i in range(used):
        weights[i] /= freedoms[i]
        freedoms[i] /= weights[i]
    return used


@compiled_reduction
def _tilted_sums(weights: Floats, freedoms: Floats, twice_s: float) -> tuple[float, float, float]:
    slope = curvature = third = 0.0
    for i in range(len(weights)):
        tilted = weights[i] / (1.0 - twice_s * weights[i])
        slope += freedoms[i] * tilted
        curvature += freedoms[i] * tilted * tilted
        third += freedoms[i] * tilted * tilted * tilted
    return slope, curvature, third


@compiled
def chi_square_sum_tail(weights: Floats, freedoms: Floats, value: float) -> float:
    """Approximate P(sum of weight * chi-square > value) by Barndorff-Nielsen's saddlepoint formula."""
    if value > 1e4 * _tilted_sums(weights, freedoms, 0.0)[0]:  # The chance is below the smallest float.
        return 0.0
    if value <= 1e-40:
        return 1.0
    top = 0
    for i in range(len(weights)):
        top = i if weights[i] > weights[top] else top
    # The saddle s solves K'(s) = value. 1 / K' is concave, so Newton's steps on it fall steadily to
    # the root from where the largest weight alone gives `value`.
    twice_s = 1.0 / weights[top] - freedoms[top] / value
    slope = curvature = third = 0.0
    for _ in range(200):
        slope, curvature, third = _tilted_sums(weights, freedoms, twice_s)
        if slope - value <= 1e-13 * value:
            break
        twice_s -= (slope - value) / value * slope / curvature
    deviance = 0.0
    for i in range(len(weights)):
        ratio = 1.0 / (1.0 - twice_s * weights[i])
        deviance += freedoms[i] * ((ratio - 1.0) - math.log(ratio))
    root = math.copysign(math.sqrt(max(deviance, 0.0)), twice_s)
    if abs(root) < 1e-3:  # At the mean the formula is 0/0, and tends to a sixth of the skewness.
        correction = math.sqrt(8.0) * third / curvature**1.5 / 6.0
    else:
        correction = math.log(twice_s * math.sqrt(curvature / 2.0) / root) / root
    return 0.5 * math.erfc((root + correction) / math.sqrt(2.0))


@compiled
def gaussian_tails(nus: Floats, first_order: int, spectra: Floats, rows: Floats) -> Floats:
    """Give the p-value of each nu: orders from `first_order` in rows, and windows in columns.

    A window's row of `spectra` holds its covariance's eigenvalues, rising, in any unit.
    """
    tails, sums = np.full(nus.shape, np.nan), np.zeros((2, first_order + len(nus), _BANDS))
    eigenvalues, weights, freedoms = np.empty(spectra.shape[1]), np.empty(_BANDS + 1), np.empty(_BANDS + 1)
    for window in range(len(spectra)):
        rank, squared_norm = 0, 0.0
        while rank < len(eigenvalues) and spectra[window, -1 - rank] > 0:
            eigenvalues[rank] = spectra[window, -1 - rank] / spectra[window, -1]
            rank, squared_norm = rank + 1, squared_norm + eigenvalues[rank] ** 2
        shift, factorial = _fill_bands(eigenvalues[:rank], sums), 1.0
        for k in range(1, sums.shape[1]):
            first, second, factorial = sums[0, k, : k * shift + 1], sums[1, k, : k * shift + 1], factorial * k
            nu = nus[k - first_order, window] if k >= first_order else np.nan
            if not math.isnan(nu):
                used = _banded_weights(first, second, weights, freedoms)
                # t |C_k|^2 over the largest of its chi-square weights, k! l_i1 ... l_ik.
                value = rows[window] * nu * nu * squared_norm ** (k / 2) / factorial
                value = as_in_the_limit(value, eigenvalues[:rank], k, rows[window])
                tails[k - first_order, window] = chi_square_sum_tail(weights[:used], freedoms[:used], value)
            first[:], second[:] = 0.0, 0.0
    return tails
