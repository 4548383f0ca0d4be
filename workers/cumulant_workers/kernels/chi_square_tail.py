"""The upper tail of a weighted sum of chi-squares whose weights are products of eigenvalues."""

import math

import numpy as np

from ..arrays import Floats
from ..jit.compiling import compiled, compiled_reduction
from .finite_sample import as_in_the_limit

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
