"""The upper tail of a weighted sum of chi-squares whose weights are products of eigenvalues."""

import math

import numpy as np

from ..arrays import Floats
from ..codegen.compiling import compiled

_BAND_WIDTH = 0.005  # In the logarithm of a weight.
_BANDS = 2400  # The last band takes every weight below 6e-6 of the largest.


@compiled
def banded_weights(eigenvalues: Floats, order: int) -> tuple[Floats, Floats]:
    """Summarise the products of `eigenvalues`, all in (0, 1], over the sorted indices of `order`.

    The recursion for complete homogeneous polynomials gives the products' first two power sums without
    listing them. Run band by band, it gives each narrow band of products one weight and a number of
    degrees of freedom, with the band's exact mean and variance.
    """
    sums = np.zeros((2, order + 1, _BANDS))
    sums[0, 0, 0] = sums[1, 0, 0] = 1.0
    for eigenvalue in eigenvalues:
        shift = min(int(0.5 - math.log(eigenvalue) / _BAND_WIDTH), _BANDS - 1)
        for power in range(2):
            factor = eigenvalue ** (power + 1)
            for k in range(1, order + 1):
                lower, target = sums[power, k - 1], sums[power, k, shift:]
                for band in range(len(target)):
                    target[band] += factor * lower[band]
                overflow = 0.0
                for band in range(len(target), _BANDS):
                    overflow += lower[band]
                target[-1] += factor * overflow
    weights, freedoms = np.empty(_BANDS), np.empty(_BANDS)
    used = 0
    for band in range(_BANDS):
        if sums[1, order, band] > 0:
            weights[used] = sums[1, order, band] / sums[0, order, band]
            freedoms[used] = sums[0, order, band] / weights[used]
            used += 1
    return weights[:used], freedoms[:used]


@compiled
def chi_square_sum_tail(weights: Floats, freedoms: Floats, value: float) -> float:
    """Approximate P(sum of weight * chi-square > value) by Barndorff-Nielsen's saddlepoint formula."""
    top = 0
    for i in range(len(weights)):
        top = i if weights[i] > weights[top] else top
    # The saddle s solves K'(s) = value. 1 / K' is concave, so Newton's steps on it fall steadily to
    # the root from where the largest weight alone gives `value`.
    twice_s = 1.0 / weights[top] - freedoms[top] / value
    slope = curvature = third = 0.0
    for _ in range(200):
        slope = curvature = third = 0.0
        for i in range(len(weights)):
            tilted = weights[i] / (1.0 - twice_s * weights[i])
            slope += freedoms[i] * tilted
            curvature += freedoms[i] * tilted**2
            third += freedoms[i] * tilted**3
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
def gaussian_tails(statistics: Floats, spectra: Floats, order: int) -> Floats:
    """Give the p-value of each t nu^2 / d!, for the rising eigenvalues in that row of `spectra`."""
    tails = np.full(len(statistics), np.nan)
    for i in range(len(statistics)):
        if math.isnan(statistics[i]):
            continue
        eigenvalues = spectra[i][spectra[i] > 0] / spectra[i, -1]
        # t |C_d|^2 over the largest of its chi-square weights, d! l_i1 ... l_id.
        value = statistics[i] * (eigenvalues**2).sum() ** (order / 2)
        weights, freedoms = banded_weights(eigenvalues, order)
        if value > 1e4 * (weights * freedoms).sum():  # The chance is below the smallest float.
            tails[i] = 0.0
        else:
            tails[i] = chi_square_sum_tail(weights, freedoms, value) if value > 1e-40 else 1.0
    return tails
