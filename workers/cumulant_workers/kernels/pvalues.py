"""The p-value of a cumulant's norm, for independent Gaussian rows. `docs/alarms.md` has the method.

As the number of rows t grows, the statistic t |C_d|^2 tends to a weighted sum of chi-squares, whose weights are
products of the covariance's eigenvalues. A saddlepoint formula gives that sum's upper tail.

At orders 3 and 4, the statistic is first mapped to the value that is as rare in that limit. Given their covariance,
Gaussian rows are a random rotation of fixed ones, so its distribution depends only on t and the sample's eigenvalues.

Throughout, the statistic is divided by d!, p[k] is the sum of the eigenvalues' k-th powers, and h[k] the sum of their
products over sorted indices of length k: the complete homogeneous symmetric polynomial.
"""

import math

import numpy as np

from ..arrays import Floats
from ..jit.compiling import compiled, compiled_reduction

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
# The chi-squares' weights are too many to list, so they are binned in bands of this width in their logarithm.
_BAND_WIDTH = 0.005
# The last band takes every weight below 6e-6 of the largest.
_BANDS = 2400


@compiled
def _sorted_products(power_sums: Floats, stride: int, order: int) -> Floats:
    """Give h up to `order` for the eigenvalues raised to `stride`, by Newton's identities."""
    sums = np.ones(order + 1)
    for k in range(1, order + 1):
        total = 0.0
        for i in range(1, k + 1):
            total += power_sums[i * stride] * sums[k - i]
        sums[k] = total / k
    return sums


@compiled
def _exact_mean(p: Floats, h: Floats, order: int, t: float) -> float:
    """Give the statistic's mean at t rows.

    `variance` is that of one variable's sample skewness, or kurtosis. Two portfolios' skewnesses, or kurtoses, are
    correlated as a Gegenbauer polynomial of their own correlation.
    """
    if order == 3:
        variance = 6 * (t - 2) / ((t + 1) * (t + 3))
        harmonic = (t + 1) * h[3] - (p[1] * p[2] + 2 * p[3])
        return t * variance * harmonic / (t - 2) / 6
    variance = 24 * t * (t - 2) * (t - 3) / ((t + 1) ** 2 * (t + 3) * (t + 5))
    squared_bias = (6 / (t + 1)) ** 2
    pairs = (p[2] ** 2 + 2 * p[4]) / 3
    harmonic = (t + 1) * ((t + 3) * h[4] - (h[2] * p[2] + 2 * p[1] * p[3] + 3 * p[4])) + 3 * pairs
    return t * (variance * harmonic / (t * (t - 2)) + squared_bias * pairs) / 24


@compiled
def _variance_of_own_term(centred: Floats, h: Floats, order: int) -> float:
    """Give the variance of a row's product with itself, less the part that fixing the covariance removes.

    By Mehler's formula, that product's second moments are the coefficients of H(x) H(y) exp(L), where H generates h,
    and L is the sum over j and the eigenvalues l of (4 a b)^j / 2j, for a = x l / (1 - x l) and b likewise in y.
    """
    # The coefficients of L and of exp(L), by the powers of x and y.
    logarithm = np.zeros((order + 1, order + 1))
    series = np.zeros((order + 1, order + 1))
    series[0, 0] = 1.0
    total = 0.0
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
def _power_sums(eigenvalues: Floats, order: int, t: float) -> tuple[Floats, Floats]:
    """Give p up to 3 `order`, and up to 2 `order` the same for the centred eigenvalues of the rows' Gram matrix.

    That matrix has t - 1 eigenvalues, zeros among them, and only their differences make the statistic vary.
    """
    p = np.zeros(3 * order + 1)
    centred = np.zeros(2 * order + 1)
    mean = eigenvalues.sum() / (t - 1)
    for eigenvalue in eigenvalues:
        power = 1.0
        centred_power = 1.0
        for k in range(1, len(p)):
            power *= eigenvalue
            centred_power *= eigenvalue - mean
            p[k] += power
            if k < len(centred):
                centred[k] += centred_power
    zeros = max(t - 1, (eigenvalues > _ROUNDED_ZERO).sum()) - len(eigenvalues)
    for k in range(1, len(centred)):
        centred[k] += zeros * (-mean) ** k
    return p, centred


@compiled
def as_in_the_limit(value: float, eigenvalues: Floats, order: int, t: float) -> float:
    """Map the statistic at t rows to the value that is as rare in the limit. The eigenvalues are in (0, 1]."""
    if order > CORRECTED_ORDER:
        return value
    if t <= 3:  # Too few rows to have a shape.
        return 0.0
    p, centred = _power_sums(eigenvalues, order, t)
    h = _sorted_products(p, 1, order)
    limit_mean = h[order]
    limit_deviation = math.sqrt(2 * _sorted_products(p, 2, order)[order])
    limit_skewness = 8 * _sorted_products(p, 3, order)[order] / limit_deviation**3
    own = _variance_of_own_term(centred, h, order) / t
    variance = own + 2 * _sorted_products(centred, 2, order)[order]
    if not variance > 1e-20 * limit_mean**2:  # With such a spectrum, the statistic cannot vary.
        return 0.0
    by_rank, usual, by_skewness, widening, shortness, shift = _TAIL_SHAPES[order - 3]
    bend = max(1e-12, own / variance * (by_rank * math.sqrt(p[2]) / p[1] + usual) / t**0.25)
    slope = math.exp(bend * (by_skewness * limit_skewness + widening)) * (1 + shortness / t) / math.sqrt(variance)
    centre = _exact_mean(p, h, order, t) - shift * bend / slope
    if value < centre:  # A power with the same slope at the centre, which takes zero to zero.
        exponent = limit_deviation * slope * centre / limit_mean
        return limit_mean * (value / centre) ** exponent
    # Far out, one large row is the cause, and the statistic grows as its d-th power.
    root_less_one = math.expm1(math.log1p(bend * slope * (value - centre)) / order)
    return limit_mean + limit_deviation * order * root_less_one / bend


@compiled_reduction
def _add_shifted(target: Floats, lower: Floats, shift: int, factor: float) -> None:
    """Add `factor` times `lower`, moved `shift` bands on; the last band takes what would lie beyond it."""
    fitting = min(len(lower), _BANDS - shift)
    overflow = 0.0
    for band in range(fitting):
        target[np.uint64(shift + band)] += factor * lower[band]
    for band in range(fitting, len(lower)):
        overflow += lower[np.uint64(band)]
    target[-1] += factor * overflow


@compiled
def _fill_bands(eigenvalues: Floats, sums: Floats) -> int:
    """Sum the products of falling `eigenvalues` in (0, 1], and their squares, at [power - 1, order, band].

    The recursion for complete homogeneous polynomials does so without listing them. Order k fills bands up to
    k times the returned shift, and `sums` must be zero.
    """
    sums[0, 0, 0] = 1.0
    sums[1, 0, 0] = 1.0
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
    """Replace each band that is not empty by one scaled chi-square of its mean and variance, as Satterthwaite does.

    Fill the start of `weights` and of the degrees of freedom `freedoms`, and give the number of such bands.
    """
    used = 0
    for band in range(len(sums)):  # Without a branch: an empty band is overwritten by the next.
        weights[used] = squares[band]
        freedoms[used] = sums[band]
        used += squares[band] > 0
    for i in range(used):
        weights[i] /= freedoms[i]
        freedoms[i] /= weights[i]
    return used


@compiled_reduction
def _tilted_sums(weights: Floats, freedoms: Floats, twice_s: float) -> tuple[float, float, float]:
    """Give K'(s), K''(s) / 2 and K'''(s) / 8, for the cumulant generating function K of the sum of chi-squares."""
    slope = curvature = third = 0.0
    for i in range(len(weights)):
        tilted = weights[i] / (1.0 - twice_s * weights[i])
        slope += freedoms[i] * tilted
        curvature += freedoms[i] * tilted * tilted
        third += freedoms[i] * tilted * tilted * tilted
    return slope, curvature, third


@compiled
def chi_square_sum_tail(weights: Floats, freedoms: Floats, value: float) -> float:
    """Approximate P(sum of weight * chi-square > value) by Barndorff-Nielsen's saddlepoint formula.

    See Kuonen (1999), "Saddlepoint approximations for distributions of quadratic forms in normal variables".
    """
    mean = _tilted_sums(weights, freedoms, 0.0)[0]
    if value > 1e4 * mean:  # The chance is below the smallest float.
        return 0.0
    if value <= 1e-40:
        return 1.0
    top = 0
    for i in range(len(weights)):
        if weights[i] > weights[top]:
            top = i
    # The saddlepoint s solves K'(s) = value. 1 / K' is concave, so Newton's steps on it fall steadily to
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
    """Give the p-value of each nu. Both are [order - first_order, window].

    A window's row of `spectra` holds its covariance's eigenvalues, rising, in any unit. `rows` has each window's t.
    """
    tails = np.full(nus.shape, np.nan)
    bands = np.zeros((2, first_order + len(nus), _BANDS))
    eigenvalues = np.empty(spectra.shape[1])
    weights = np.empty(_BANDS + 1)
    freedoms = np.empty(_BANDS + 1)
    for window in range(len(spectra)):
        # The positive eigenvalues, falling, over the largest.
        rank = 0
        squared_norm = 0.0
        while rank < len(eigenvalues) and spectra[window, -1 - rank] > 0:
            eigenvalues[rank] = spectra[window, -1 - rank] / spectra[window, -1]
            squared_norm += eigenvalues[rank] ** 2
            rank += 1
        shift = _fill_bands(eigenvalues[:rank], bands)
        factorial = 1.0
        for k in range(1, bands.shape[1]):
            sums = bands[0, k, : k * shift + 1]
            squares = bands[1, k, : k * shift + 1]
            factorial *= k
            nu = nus[k - first_order, window] if k >= first_order else np.nan
            if not math.isnan(nu):
                used = _banded_weights(sums, squares, weights, freedoms)
                # t |C_k|^2 over the largest of its chi-square weights, k! l_i1 ... l_ik.
                value = rows[window] * nu * nu * squared_norm ** (k / 2) / factorial
                value = as_in_the_limit(value, eigenvalues[:rank], k, rows[window])
                tails[k - first_order, window] = chi_square_sum_tail(weights[:used], freedoms[:used], value)
            sums[:] = 0.0
            squares[:] = 0.0
    return tails
