"""A portfolio's modified value at risk and expected shortfall, with each asset's contribution."""

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats, read_only
from cumulant_workers.kernels.portfolio import is_rounding_noise, portfolio_cumulants

from ..checks import Names, confidence
from ..tensors.indexing import weight_vector
from ..tensors.series import TensorSeries, parts_of, require_order, require_series
from .statistic import Columns, JointStatistics


class PortfolioRisk(NamedTuple):
    """What `portfolio_risk` gives. Losses are positive, in the units of the returns.

    Attributes
    ----------
    var, es : float
        The modified value at risk and expected shortfall.
    var_contributions, es_contributions : ndarray or pandas.Series
        Each weight times the derivative by it; they sum to the total. A Series where the variables have names.
    valid : bool
        False where the expansion is no distribution at this skewness and kurtosis, or its shortfall falls below its
        value at risk. `es` is then at least `var`, but neither should be relied on.
    skewness, kurtosis : float
        The portfolio's skewness and excess kurtosis.

    Examples
    --------
    >>> cs.portfolio_risk(cs.cumulants([-1, 1]), [1]).valid  # Far thinner tails than the expansion allows.
    False
    """

    var: float
    es: float
    var_contributions: Any
    es_contributions: Any
    valid: bool
    skewness: float
    kurtosis: float


def portfolio_weights(weights: Any, dim: int, names: Names) -> Floats:
    """Give a weight for each variable, from "equal" or from what `SymmetricTensor.contract` takes."""
    vector = (
        np.full(dim, 1 / dim) if isinstance(weights, str) and weights == "equal" else weight_vector(weights, dim, names)
    )
    if not vector.any():
        raise ValueError("the portfolio's weights are all zero")
    return vector


def variance_unless_noise(cumulants: TensorSeries, weights: Floats) -> tuple[float, bool]:
    """Give a portfolio's variance, and whether it is real: not zero, nor lost in rounding."""
    elements, facts = parts_of(cumulants)
    covariance = elements.tensor(2)
    variance = max(0.0, covariance.contract(weights, 2).packed().item())
    parts = np.abs(weights) * np.sqrt(covariance.diagonal().clip(0))
    level = np.abs(weights * elements.tensor(1).packed()).sum() + parts.sum()
    # A packed covariance has errors of its own, which add as `ErrorScale.growth` says.
    least = facts.rounding * min(parts.sum() ** 2, math.sqrt(2) * parts @ parts) if elements.form == "packed" else 0.0
    return variance, variance > least and not is_rounding_noise(math.sqrt(variance), level, parts.sum())


def _named(values: Floats, names: Names) -> Any:
    if names is None:
        return values
    import pandas as pd

    return pd.Series(values, list(names))


def portfolio_risk(cumulants: TensorSeries, weights: Any, level: float = 0.95) -> PortfolioRisk:
    """Compute the Cornish-Fisher value at risk and expected shortfall, which allow for skewness and kurtosis.

    Parameters
    ----------
    cumulants : TensorSeries
        Of the assets' returns, to order 4 or more, in either form.
    weights : array_like, pandas.Series, dict or "equal"
        Matched by name as in `SymmetricTensor.contract`. They need not sum to 1.
    level : float
        The confidence.

    Returns
    -------
    PortfolioRisk
        Check its ``valid``.

    Raises
    ------
    ValueError
        If the portfolio has no variance.

    Examples
    --------
    >>> returns = np.random.default_rng(0).laplace(scale=0.01, size=(2_000, 3))
    >>> risk = cs.portfolio_risk(cs.cumulants(returns), [0.5, 0.3, 0.2])
    >>> risk.valid, risk.es > risk.var, bool(np.isclose(risk.es_contributions.sum(), risk.es))
    (True, True, True)
    """
    require_series(cumulants, "cumulants")
    require_order(cumulants, 4, "portfolio_risk needs order 4")
    w, level = portfolio_weights(weights, cumulants.dim, cumulants.names), confidence("level", level)
    if not variance_unless_noise(cumulants, w)[1]:
        raise ValueError(
            "the portfolio has no variance beyond rounding, so its skewness and kurtosis are undefined. For a tight "
            "hedge, combine the rows first, as in cs.cumulants(x @ weights)"
        )
    # At each order, the assets' shares of the portfolio's cumulant.
    means, (second, third, fourth) = w * cumulants[1].packed, (w * cumulants[k].contract(w, k - 1) for k in (2, 3, 4))
    variance = float(second.sum())
    deviation = math.sqrt(variance)
    second, third, fourth = second / variance, third / variance / deviation, fourth / variance / variance
    skewness, kurtosis = float(third.sum()), float(fourth.sum())
    tail, shapes = (
        tail_of(skewness, kurtosis, level),
        (3 * (third - skewness * second), 4 * (fourth - kurtosis * second)),
    )
    var, es = (
        deviation * (loss * second + slopes[0] * shapes[0] + slopes[1] * shapes[1]) - means
        for loss, slopes in ((tail.var, tail.var_slopes), (tail.es, tail.es_slopes))
    )
    totals = (float(deviation * loss - means.sum()) for loss in (tail.var, tail.es))
    parts = _named(var, cumulants.names), _named(es, cumulants.names)
    return PortfolioRisk(next(totals), next(totals), *parts, bool(tail.valid), skewness, kurtosis)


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


def _portfolio_cumulants(joint: JointStatistics, weights: Floats) -> Floats:
    """Give orders 1 to 4 by window: from the portfolio's own returns where rows are kept, as no hedge loses digits."""
    if joint.row_source is not None:
        first = int(joint.starts[0])
        rows = read_only(joint.row_source(first, int(joint.stops[-1])))
        return portfolio_cumulants(rows, weights, joint.starts - first, joint.stops - first)
    by_window = []
    for series in joint.tensors():
        variance, is_real = variance_unless_noise(series, weights)
        higher = [series[k].contract(weights) if is_real else np.nan for k in (3, 4)]
        by_window.append([series[1].contract(weights), variance, *higher])
    return np.array(by_window).T


def portfolio_columns(joint: JointStatistics, portfolio: Floats, level: float) -> Columns:
    """Give the variance, the shape and the modified risk; NaN but for the first where there is no variance."""
    mean, variance, third, fourth = _portfolio_cumulants(joint, portfolio)
    usable = np.where(variance > 1e-150, variance, np.nan)
    skewness = third / usable**1.5
    kurtosis = fourth / usable**2
    deviation = np.sqrt(usable)
    tail = tail_of(skewness, kurtosis, level)
    return {
        "portfolio_variance": variance,
        "portfolio_skewness": skewness,
        "portfolio_kurtosis": kurtosis,
        "portfolio_var": deviation * tail.var - mean,
        "portfolio_es": deviation * tail.es - mean,
    }
