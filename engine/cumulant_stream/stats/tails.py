"""The value at risk and expected shortfall of a return, from its first four cumulants.

The modified tail is that of Boudt, Peterson and Croux (2008), "Estimation and decomposition of downside risk for
portfolios with non-normal returns". The corrected one is that of the cubic in `kernels/cubics.py`.
"""

import math
from functools import cache
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.cubics import EXACT, cubic_slopes, cubics_with

MODIFIED = "modified"
CORRECTED = "corrected"
TAILS = (MODIFIED, CORRECTED)

# A tail is judged beyond the value at risk, but for this farthest share of its probability.
_FARTHEST_TAIL = 0.05
# A cubic is judged on both sides, and at any lower level as at this one.
_LEAST_JUDGED_LEVEL = 0.99
# A modified figure is of no use if it is off the corrected one by more than this share.
_MOST_DISAGREEMENT = 0.15


class Tail(NamedTuple):
    """The value at risk and the expected shortfall as positive losses, and whether they can be relied on.

    Each is a number, or an array.
    """

    var: Any
    es: Any
    valid: Any


@cache
def _farthest_quantile(level: float) -> float:
    return NormalDist().inv_cdf((1 - level) * _FARTHEST_TAIL)


@np.errstate(over="ignore", invalid="ignore")  # After a long gap in time, a kurtosis may be astronomical.
def _modified(s: Any, k: Any, level: float) -> tuple[Tail, Any]:
    """Expand the tail for a skewness `s` and an excess kurtosis `k`, or for arrays of them. Give its slopes too.

    It is valid if the quantile rises with its level over the tail, and the expansion's shortfall lies beyond it.

    A name such as ``h_by_s`` is the derivative of h by s.
    """
    # The Cornish-Fisher expansion turns the Gaussian quantile u into the quantile h.
    u = NormalDist().inv_cdf(1 - level)
    h = u + (u**2 - 1) * s / 6 + (u**3 - 3 * u) * k / 24 - (2 * u**3 - 5 * u) * s**2 / 36
    h_by_s = (u**2 - 1) / 6 - (2 * u**3 - 5 * u) * s / 18
    h_by_k = (u**3 - 3 * u) / 24

    # The Edgeworth expansion gives the mean loss beyond h, as a correction to the Gaussian's.
    square = h * h
    cube = square * h
    sextic = ((square - 9) * square + 9) * square + 3
    quartic = (square - 2) * square - 1
    correction = 1 + cube * s / 6 + sextic * s**2 / 72 + quartic * k / 24
    correction_by_h = square * s / 2 + ((square - 6) * cube + 3 * h) * s**2 / 12 + (cube - h) * k / 6
    density = np.exp(-square / 2) / (math.sqrt(2 * math.pi) * (1 - level))
    shortfall = density * correction
    shortfall_by_h = density * (correction_by_h - h * correction)
    shortfall_by_s = shortfall_by_h * h_by_s + density * (cube / 6 + sextic * s / 36)
    shortfall_by_k = shortfall_by_h * h_by_k + density * quartic / 24

    is_beyond = shortfall >= -h
    is_valid = _quantile_rises(s, k, _farthest_quantile(level), u) & is_beyond
    var_slopes = -h_by_s, -h_by_k
    es_slopes = np.where(is_beyond, shortfall_by_s, -h_by_s), np.where(is_beyond, shortfall_by_k, -h_by_k)
    return Tail(-h, np.maximum(shortfall, -h), is_valid), (var_slopes, es_slopes)


def _quantile_rises(s: Any, k: Any, low: float, high: float) -> Any:
    """Tell whether the Cornish-Fisher quantile rises between two Gaussian ones. Its derivative is a quadratic."""
    leading = k / 8 - s**2 / 6
    constant = 1 - k / 8 + 5 * s**2 / 36
    vertex = np.clip(-s / 6 / np.where(leading > 0, leading, np.inf), low, high)
    slopes = [(leading * u + s / 3) * u + constant for u in (low, vertex, high)]
    return np.minimum.reduce(slopes) >= 0


def _reach(level: float) -> float:
    return -_farthest_quantile(max(level, _LEAST_JUDGED_LEVEL))


@cache
def _cubic_losses(level: float) -> Floats:
    """Give the value at risk and the shortfall of z + c (z^2 - 1) + d (z^3 - 3z), each as its terms in 1, c and d."""
    z = NormalDist().inv_cdf(1 - level)
    mean_beyond = NormalDist().pdf(z) / (1 - level)
    return np.array([[-z, 1 - z**2, 3 * z - z**3], [mean_beyond, mean_beyond * z, mean_beyond * (z**2 - 1)]])


def _corrected(s: Any, k: Any, level: float, in_numpy: bool) -> Tail:
    """Give the tail of the cubic that has these moments, or else of the nearest one."""
    shape = np.shape(s)
    c, d, kinds = cubics_with(np.ravel(s), np.ravel(k), _reach(level), in_numpy)
    per_deviation = 1 / np.sqrt(1 + 2 * c * c + 6 * d * d)
    var, es = ((plain + of_c * c + of_d * d) * per_deviation for plain, of_c, of_d in _cubic_losses(level))
    return Tail(var.reshape(shape), es.reshape(shape), (kinds == EXACT).reshape(shape))


def _corrected_slopes(s: float, k: float, level: float) -> Floats:
    (c,), (d,), (kind,) = cubics_with(np.array([s]), np.array([k]), _reach(level), in_numpy=True)
    terms = _cubic_losses(level)
    variance = 1 + 2 * c * c + 6 * d * d
    by_cubic = terms[:, 1:] - np.outer(terms @ [1, c, d], [2 * c, 6 * d]) / variance
    return np.asarray(by_cubic / math.sqrt(variance) @ cubic_slopes(c, d, kind, _reach(level)))


def standard_tail(skewness: Any, kurtosis: Any, level: float, kind: str, in_numpy: bool = True) -> Tail:
    """Give the tail of a return with zero mean and unit variance, valid by its own method's rule."""
    if kind == CORRECTED:
        return _corrected(skewness, kurtosis, level, in_numpy)
    return _modified(skewness, kurtosis, level)[0]


def standard_slopes(skewness: float, kurtosis: float, level: float, kind: str) -> Floats:
    """Give the derivatives of `standard_tail`, as [value at risk or shortfall, by the skewness or the kurtosis]."""
    if kind == CORRECTED:
        return _corrected_slopes(skewness, kurtosis, level)
    return np.array(_modified(skewness, kurtosis, level)[1], np.float64)


def tail_of(
    mean: Any, deviation: Any, skewness: Any, kurtosis: Any, level: float, kind: str, in_numpy: bool = True
) -> Tail:
    """Give the tail of a return. The modified one is valid only near the corrected one, with the mean and without."""
    tail = standard_tail(skewness, kurtosis, level, kind, in_numpy)
    is_valid = tail.valid & ~np.isnan(deviation)
    if kind == MODIFIED:
        corrected = _corrected(skewness, kurtosis, level, in_numpy)
        for own, other in ((tail.var, corrected.var), (tail.es, corrected.es)):
            size = np.minimum(np.abs(other), np.abs(other - mean / deviation))
            is_valid = is_valid & (np.abs(own - other) <= _MOST_DISAGREEMENT * size)
    return Tail(deviation * tail.var - mean, deviation * tail.es - mean, is_valid)
