"""The Cornish-Fisher quantile and the Edgeworth tail mean, in standard deviations, with their derivatives."""

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np


class Tail(NamedTuple):
    """Losses below the mean, and how each moves with the skewness and with the excess kurtosis.

    Attributes
    ----------
    valid
        Whether the quantile rises with its level everywhere, and the tail mean lies beyond it.
    """

    var: Any
    es: Any
    var_slopes: tuple[Any, Any]
    es_slopes: tuple[Any, Any]
    valid: Any


@np.errstate(over="ignore", invalid="ignore")  # After a long gap in time, a kurtosis may be astronomical.
def tail_of(s: Any, k: Any, level: float) -> Tail:
    """Expand for a skewness and an excess kurtosis, or arrays of them. A tail mean is never less than its quantile."""
    u = NormalDist().inv_cdf(1 - level)
    h = u + (u**2 - 1) * s / 6 + (u**3 - 3 * u) * k / 24 - (2 * u**3 - 5 * u) * s**2 / 36
    h_by_s, h_by_k = (u**2 - 1) / 6 - (2 * u**3 - 5 * u) * s / 18, (u**3 - 3 * u) / 24
    sixth, fourth = h**6 - 9 * h**4 + 9 * h**2 + 3, h**4 - 2 * h**2 - 1
    bracket = 1 + h**3 * s / 6 + sixth * s**2 / 72 + fourth * k / 24
    bracket_by_h = h**2 * s / 2 + (h**5 - 6 * h**3 + 3 * h) * s**2 / 12 + (h**3 - h) * k / 6
    density = np.exp(-(h**2) / 2) / math.sqrt(2 * math.pi) / (1 - level)
    mean, by_h = density * bracket, density * (bracket_by_h - h * bracket)
    by_s, by_k = by_h * h_by_s + density * (h**3 / 6 + sixth * s / 36), by_h * h_by_k + density * fourth / 24

    is_beyond, cubic = mean >= -h, k / 8 - s**2 / 6
    rises = (cubic >= 0) & (s**2 / 9 <= 4 * cubic * (1 - k / 8 + 5 * s**2 / 36))
    es_slopes = np.where(is_beyond, by_s, -h_by_s), np.where(is_beyond, by_k, -h_by_k)
    return Tail(-h, np.maximum(mean, -h), (-h_by_s, -h_by_k), es_slopes, rises & is_beyond)
