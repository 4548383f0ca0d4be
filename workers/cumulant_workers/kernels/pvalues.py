"""The p-value of a cumulant's norm, for independent Gaussian rows. `docs/methods/alarms.md` has the method.

As the number of rows t grows, the statistic t |C_d|^2 tends to a weighted sum of chi-squares, whose weights are
products of the covariance's eigenvalues. A saddlepoint formula gives that sum's upper tail.

Few weights are listed, with the windows along the vector lanes. Many are binned, a window at a time, with the bins
along the lanes. No window's result depends on another's.

A small job runs the same formulas in NumPy, with all of its windows as the lanes. Only the sums over the weights have a
second form, which takes the weights all at once.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints, empty_on_lines
from ..jit.compiling import compiled_inner, compiled_without_allocation, inner_reduction, numpy_form_of
from ..jit.elementary import logarithm
from ..jit.lanes import LANES, lane, lane_sum, load_row, splat, square_root, store_row, where_above
from .packing import packed_size, sorted_indices
from .short_samples import CORRECTED_ORDER, Symmetric, as_in_the_limit, empty_symmetric, fill_symmetric

# An order with more weights than this has them binned.
_MOST_LISTED = 1400
# They are binned in bands of this width in their logarithm.
_BAND_WIDTH = 0.005
# The last band takes every weight below 6e-6 of the largest.
_BANDS = 2400
# Newton's method squares the relative error, so a step from this near leaves only rounding.
_LAST_STEP = 1e-7


@inner_reduction
def _add_shifted(target: Floats, lower: Floats, shift: int, factor: float) -> None:
    """Add `factor` times `lower`, moved `shift` bands on; the last band takes what would lie beyond it."""
    fitting = min(len(lower), _BANDS - shift)
    overflow = 0.0
    for band in range(fitting):
        target[np.uint64(shift + band)] += factor * lower[band]
    for band in range(fitting, len(lower)):
        overflow += lower[np.uint64(band)]
    target[-1] += factor * overflow


@compiled_inner
def _fill_bands(eigenvalues: Floats, window: int, sums: Floats) -> int:
    """Sum the products of one lane's eigenvalues, and their squares, at [power - 1, order, band].

    The recursion for complete homogeneous polynomials does so without listing them. Order k fills bands up to
    k times the returned shift, and `sums` must be zero.
    """
    sums[0, 0, 0] = 1.0
    sums[1, 0, 0] = 1.0
    largest_shift = 0
    for i in range(len(eigenvalues) - 1, -1, -1):  # Rising eigenvalues are quickest from their end.
        eigenvalue = eigenvalues[i, window]
        if eigenvalue > 0:
            shift = min(int(0.5 - math.log(eigenvalue) / _BAND_WIDTH), _BANDS - 1)
            largest_shift = max(largest_shift, shift)
            for k in range(1, sums.shape[1]):
                filled = (k - 1) * largest_shift + 1
                _add_shifted(sums[0, k], sums[0, k - 1, :filled], shift, eigenvalue)
                _add_shifted(sums[1, k], sums[1, k - 1, :filled], shift, eigenvalue * eigenvalue)
    return largest_shift


@compiled_inner
def _banded_weights(sums: Floats, squares: Floats, weights: Floats, freedoms: Floats) -> tuple[int, float, float]:
    """Replace each band that is not empty by one scaled chi-square of its mean and variance, as Satterthwaite does.

    Fill the start of `weights` and of the degrees of freedom `freedoms`, and empty the bands. Give the even number of
    vectors filled, and the largest weight with its degrees of freedom.
    """
    used = 0
    largest = 0.0
    its_freedom = 0.0
    for band in range(len(sums)):
        if squares[band] > 0:
            weight = squares[band] / sums[band]
            freedom = sums[band] / weight
            weights[used // LANES, used % LANES] = weight
            freedoms[used // LANES, used % LANES] = freedom
            used += 1
            if weight > largest:
                largest = weight
                its_freedom = freedom
        sums[band] = 0.0
        squares[band] = 0.0
    while used % (2 * LANES):
        weights[used // LANES, used % LANES] = 0.0
        freedoms[used // LANES, used % LANES] = 0.0
        used += 1
    return used // LANES, largest, its_freedom


@compiled_inner
def _list_products(eigenvalues: Floats, lower: Floats, tails: Ints, weights: Floats) -> None:
    """Go from the products over sorted indices to those of one more entry. `tails` counts those from each entry on."""
    at = 0
    for i in range(len(eigenvalues)):
        eigenvalue = load_row(eigenvalues, i)
        for j in range(tails[0] - tails[i], tails[0]):
            store_row(weights, at, eigenvalue * load_row(lower, j))
            at += 1


@compiled_inner
def _tilted_sums(weights: Floats, freedoms: Floats, twice_s: Any) -> tuple[Any, Any]:
    """Give K'(s) and K''(s) / 2, for the cumulant generating function K of the sum of chi-squares.

    Without `freedoms`, each lane is a window whose chi-squares have one degree. With them, all lanes are one
    window's. `weights` has an even number of rows, as two share a division.
    """
    slope = splat(0.0)
    curvature = splat(0.0)
    for i in range(0, len(weights), 2):
        first_weight = load_row(weights, i)
        second_weight = load_row(weights, i + 1)
        first_gap = 1.0 - twice_s * first_weight
        second_gap = 1.0 - twice_s * second_weight
        inverse = 1.0 / (first_gap * second_gap)
        first = first_weight * second_gap * inverse
        second = second_weight * first_gap * inverse
        first_term = first * load_row(freedoms, i) if len(freedoms) else first
        second_term = second * load_row(freedoms, i + 1) if len(freedoms) else second
        slope += first_term + second_term
        curvature += first_term * first + second_term * second
    if len(freedoms):
        return splat(lane_sum(slope)), splat(lane_sum(curvature))
    return slope, curvature


def _sum_over_weights(terms: Floats) -> Any:
    """In NumPy, the weights are [window, weight], so that a window's sum has the same bits alone as among others."""
    return np.add.reduce(terms, axis=-1)


@numpy_form_of(_tilted_sums)
def _tilted_sums_in_numpy(weights: Floats, _freedoms: Floats, twice_s: Any) -> tuple[Any, Any]:
    tilted = weights / (1.0 - twice_s[..., None] * weights)
    return _sum_over_weights(tilted), _sum_over_weights(tilted * tilted)


@compiled_inner
def _banded_deviance(weights: Floats, freedoms: Floats, twice_s: Any) -> tuple[Any, Any, Any]:
    """Give 2 (s K'(s) - K(s)), K''(s) / 2 and K'''(s) / 8 for one window."""
    deviance = splat(0.0)
    curvature = splat(0.0)
    third = splat(0.0)
    for i in range(len(weights)):
        ratio = 1.0 / (1.0 - twice_s * load_row(weights, i))
        tilted = ratio * load_row(weights, i)
        deviance += load_row(freedoms, i) * ((ratio - 1.0) - logarithm(ratio))
        term = load_row(freedoms, i) * tilted * tilted
        curvature += term
        third += term * tilted
    return splat(lane_sum(deviance)), splat(lane_sum(curvature)), splat(lane_sum(third))


@compiled_inner
def _listed_deviance(weights: Floats, twice_s: Any) -> tuple[Any, Any, Any]:
    """Give the same for a window in each lane. Two weights share a logarithm."""
    deviance = splat(0.0)
    curvature = splat(0.0)
    third = splat(0.0)
    for i in range(0, len(weights), 2):
        first_tilt = twice_s * load_row(weights, i)
        second_tilt = twice_s * load_row(weights, i + 1)
        product = (1.0 - first_tilt) * (1.0 - second_tilt)
        inverse = 1.0 / product
        first = load_row(weights, i) * (1.0 - second_tilt) * inverse
        second = load_row(weights, i + 1) * (1.0 - first_tilt) * inverse
        # Near the mean the terms all but cancel, so the logarithm needs what rounding took from a product near 1.
        lost = (first_tilt * second_tilt - (first_tilt + second_tilt)) - (product - 1.0)
        deviance += (twice_s * (first + second) + logarithm(product)) + lost * inverse
        curvature += first * first + second * second
        third += first * first * first + second * second * second
    return deviance, curvature, third


@numpy_form_of(_listed_deviance)
def _listed_deviance_in_numpy(weights: Floats, twice_s: Any) -> tuple[Any, Any, Any]:
    tilts = twice_s[..., None] * weights
    tilted = weights / (1.0 - tilts)
    squares = tilted * tilted
    deviance = _sum_over_weights(twice_s[..., None] * tilted + np.log1p(-tilts))
    return deviance, _sum_over_weights(squares), _sum_over_weights(squares * tilted)


@compiled_inner
def _normal_deviate(weights: Floats, freedoms: Floats, largest: float, its_freedom: float, statistic: Any) -> Any:
    """Give the Gaussian deviate that is as rare as a sum of weight * chi-square above `statistic`.

    This is Barndorff-Nielsen's saddlepoint formula: see Kuonen (1999), "Saddlepoint approximations for distributions
    of quadratic forms in normal variables".
    """
    zero = splat(0.0)
    # The saddlepoint s solves K'(s) = value. 1 / K' is concave, so Newton's steps on it fall steadily to the root:
    # from the first step after 0, or from where the largest weight alone gives the value, if that is nearer.
    twice_s = zero
    slope, curvature = _tilted_sums(weights, freedoms, twice_s)
    farthest = 1e4 * slope  # Beyond this, the chance is below the smallest float.
    value = where_above(statistic, farthest, slope, where_above(statistic, splat(1e-40), statistic, slope))
    twice_s = (value - slope) * slope / (value * curvature)
    bound = 1.0 / largest - its_freedom / value
    twice_s = where_above(twice_s, bound, bound, twice_s)
    unsettled = splat(1.0)
    for _ in range(200):
        slope, curvature = _tilted_sums(weights, freedoms, twice_s)
        twice_s -= where_above(unsettled, zero, (slope - value) * slope / (value * curvature), zero)
        unsettled = where_above(slope - value, _LAST_STEP * value, unsettled, zero)
        if not lane_sum(unsettled):
            break
    if len(freedoms):
        deviance, curvature, third = _banded_deviance(weights, freedoms, twice_s)
    else:
        deviance, curvature, third = _listed_deviance(weights, twice_s)
    size = square_root(where_above(deviance, zero, deviance, zero))
    root = where_above(twice_s, zero, size, 0.0 - size)
    correction = logarithm(twice_s * square_root(0.5 * curvature) / root) / root
    # At the mean the formula is 0/0, and tends to a sixth of the skewness.
    at_the_mean = math.sqrt(8.0) / 6.0 * third / (curvature * square_root(curvature))
    deviate = root + where_above(size, splat(1e-3), correction, at_the_mean)
    deviate = where_above(statistic, splat(1e-40), deviate, splat(-np.inf))
    return where_above(statistic, farthest, splat(np.inf), deviate)


class _Room(NamedTuple):
    """Scratch arrays for one vector of windows.

    Attributes
    ----------
    by_order
        The statistic, which is then replaced by its deviate. Row 0 has the windows' rows.
    lists
        The listed weights, of odd and of even orders.
    """

    eigenvalues: Floats
    by_order: Floats
    lists: Floats
    bands: Floats
    weights: Floats
    freedoms: Floats


@compiled_inner
def _gather_windows(nus: Floats, spectra: Floats, rows: Floats, first: int, room: _Room) -> None:
    """Put the windows from `first` on into the lanes."""
    eigenvalues = room.eigenvalues
    by_order = room.by_order
    first_order = len(by_order) - len(nus)
    for w in range(LANES):
        window = min(first + w, len(rows) - 1)
        by_order[0, w] = rows[window]
        for i in range(len(eigenvalues)):
            eigenvalues[i, w] = spectra[i, window]
        for k in range(len(nus)):
            by_order[first_order + k, w] = nus[k, window]


@compiled_inner
def _fill_statistics(eigenvalues: Floats, by_order: Floats, first_order: int, symmetric: Symmetric) -> None:
    """Divide the eigenvalues by the largest, and turn each nu from `first_order` on into its statistic in the limit."""
    largest = splat(1e-308)
    for i in range(len(eigenvalues)):
        largest = where_above(load_row(eigenvalues, i), largest, load_row(eigenvalues, i), largest)
    for i in range(len(eigenvalues)):
        eigenvalue = load_row(eigenvalues, i)
        store_row(eigenvalues, i, where_above(eigenvalue, splat(0.0), eigenvalue / largest, splat(0.0)))
    t = load_row(by_order, 0)
    fill_symmetric(eigenvalues, t, symmetric)
    # t |C_k|^2 over the largest of its chi-square weights, k! l_i1 ... l_ik.
    norm = square_root(load_row(symmetric.p, 2))
    factor = t
    for k in range(1, len(by_order)):
        factor = factor * norm * (1 / k)
        if k >= first_order:
            value = load_row(by_order, k) * load_row(by_order, k) * factor
            store_row(by_order, k, as_in_the_limit(value, symmetric, k, t) if k <= CORRECTED_ORDER else value)


@compiled_without_allocation
def _fill_tails(
    nus: Floats, spectra: Floats, rows: Floats, tails: Ints, room: _Room, symmetric: Symmetric, found: Floats
) -> None:
    """Do what `gaussian_tails` does. `tails` counts, for each order that is listed, the indices from each entry on."""
    eigenvalues, by_order, lists, bands, weights, freedoms = room
    first_order = len(by_order) - len(nus)
    for first in range(0, len(rows), LANES):
        count = min(LANES, len(rows) - first)
        _gather_windows(nus, spectra, rows, first, room)
        _fill_statistics(eigenvalues, by_order, first_order, symmetric)
        store_row(lists[0], 0, splat(1.0))
        for k in range(1, len(tails)):
            length = tails[k, 0]
            listed = lists[k % 2][: length + length % 2]
            store_row(listed, len(listed) - 1, splat(0.0))
            _list_products(eigenvalues, lists[1 - k % 2], tails[k - 1], listed)
            if k >= first_order:
                one = np.float64(1.0)
                store_row(by_order, k, _normal_deviate(listed, freedoms[:0], one, one, load_row(by_order, k)))
        for w in range(count if len(tails) < len(by_order) else 0):
            shift = _fill_bands(eigenvalues, w, bands)
            for k in range(1, len(by_order)):
                filled = k * shift + 1
                used, top, its = _banded_weights(bands[0, k, :filled], bands[1, k, :filled], weights, freedoms)
                if k >= max(first_order, len(tails)):
                    deviate = _normal_deviate(weights[:used], freedoms[:used], top, its, splat(by_order[k, w]))
                    by_order[k, w] = lane(deviate, 0)
        for k in range(len(nus)):
            for w in range(count):
                tail = 0.5 * math.erfc(by_order[first_order + k, w] * math.sqrt(0.5))
                found[k, first + w] = np.nan if math.isnan(nus[k, first + w]) else tail


@lru_cache(maxsize=64)
def _listed_tails(dim: int, order: int) -> Ints:
    orders = [k for k in range(order + 1) if packed_size(dim, k) <= _MOST_LISTED]
    return np.array([[packed_size(dim - i, k) for i in range(dim)] for k in orders], np.int64)


@lru_cache(maxsize=64)
def _weights_indices(dim: int, order: int) -> Ints:
    return np.ascontiguousarray(sorted_indices(dim, order).T)


@np.errstate(all="ignore")
def _tails_in_numpy(nus: Floats, first_order: int, spectra: Floats, rows: Floats) -> Floats:
    """Do what `_fill_tails` does, with every weight listed."""
    lanes = slice(None) if len(rows) > 1 else 0
    eigenvalues = spectra[:, lanes].copy()
    by_order = np.empty((first_order + len(nus), len(rows)))[:, lanes]
    by_order[0] = rows[lanes]
    by_order[first_order:] = nus[:, lanes]
    _fill_statistics(eigenvalues, by_order, first_order, empty_symmetric(by_order.shape[1:]))
    deviates = np.empty(nus.shape)
    for k in range(first_order, len(by_order)):
        first, *others = _weights_indices(len(spectra), k)
        weights = eigenvalues.T.take(first, axis=-1)
        for variables in others:
            weights *= eigenvalues.T.take(variables, axis=-1)
        deviates[k - first_order] = _normal_deviate(weights, np.empty(0), 1.0, 1.0, by_order[k])
    tails = [0.5 * math.erfc(deviate) for deviate in (deviates * math.sqrt(0.5)).ravel().tolist()]
    return np.where(np.isnan(nus), np.nan, np.reshape(tails, nus.shape))


def gaussian_tails(nus: Floats, first_order: int, spectra: Floats, rows: Floats, in_numpy: bool = False) -> Floats:
    """Give the p-value of each nu. Both are [order - first_order, window].

    `spectra` is [eigenvalue, window], of the covariance in any unit and order. `rows` has each window's t.
    """
    if in_numpy:
        return _tails_in_numpy(nus, first_order, spectra, rows)
    order = first_order + len(nus) - 1
    tails = _listed_tails(len(spectra), order)
    bands = _BANDS if len(tails) <= order else 0
    weights, freedoms = np.empty((2, bands // LANES, LANES))
    room = _Room(
        eigenvalues=np.empty((len(spectra), LANES)),
        by_order=np.empty((order + 1, LANES)),
        lists=empty_on_lines(2, tails[-1, 0] + 1, LANES),
        bands=np.zeros((2, order + 1, bands)),
        weights=weights,
        freedoms=freedoms,
    )
    found = np.empty(nus.shape)
    _fill_tails(nus, np.ascontiguousarray(spectra), rows, tails, room, empty_symmetric(), found)
    return found
