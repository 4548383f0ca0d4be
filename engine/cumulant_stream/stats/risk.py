"""A portfolio's modified value at risk and expected shortfall, with each asset's contribution.

The method is that of Boudt, Peterson and Croux (2008), "Estimation and decomposition of downside risk for portfolios
with non-normal returns".
"""

from __future__ import annotations

import math
from itertools import pairwise
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.groups import pivots_of, sliding_elements
from cumulant_workers.kernels.portfolio import GROUPS, PortfolioCumulants, is_rounding_noise, portfolio_series

from ..checks import Names, confidence
from ..hints import Weights
from ..tensors.indexing import weight_vector
from ..tensors.series import TensorSeries, parts_of, require_order, require_series
from .statistic import Columns, JointStatistics

if TYPE_CHECKING:
    import pandas as pd

# The expansion is judged over the tail beyond the value at risk, but for this farthest share of its probability.
_FARTHEST_TAIL = 0.05


class PortfolioRisk(NamedTuple):
    """What `portfolio_risk` gives. Losses are positive, in the units of the returns.

    Attributes
    ----------
    var, es : float
        The modified value at risk and expected shortfall.
    var_contributions, es_contributions : ndarray or pandas.Series
        Each weight times the derivative by it; they sum to the total. A Series where the variables have names.
    valid : bool
        False where the expansion is no distribution over the tail that is used, or its shortfall falls below its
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
    var_contributions: Floats | pd.Series
    es_contributions: Floats | pd.Series
    valid: bool
    skewness: float
    kurtosis: float


def _is_equal(weights: Any) -> bool:
    return isinstance(weights, str) and weights == "equal"


def portfolio_weights(weights: Weights | Literal["equal"], dim: int, names: Names) -> Floats:
    """Give a weight for each variable, from "equal" or from what `SymmetricTensor.contract` takes."""
    vector = np.full(dim, 1 / dim) if _is_equal(weights) else weight_vector(weights, dim, names)
    if not vector.any():
        raise ValueError("the portfolio's weights are all zero")
    return vector


def _portfolio_variance(cumulants: TensorSeries, weights: Floats) -> tuple[float, bool]:
    """Give a portfolio's variance, and whether it is larger than rounding error could make it."""
    elements, facts = parts_of(cumulants)
    covariance = elements.tensor(2)
    variance = max(0.0, covariance.contract(weights, 2).packed().item())
    deviations = np.abs(weights) * np.sqrt(covariance.diagonal().clip(0))
    unhedged_deviation = deviations.sum()
    magnitude = np.abs(weights * elements.tensor(1).packed()).sum() + unhedged_deviation
    covariance_error = 0.0
    if elements.form == "packed":  # Its elements have errors of their own, which add as `ErrorScale.growth` says.
        covariance_error = facts.rounding * min(unhedged_deviation**2, math.sqrt(2) * deviations @ deviations)
    if not variance > covariance_error:
        return variance, False
    return variance, not is_rounding_noise(math.sqrt(variance), magnitude, unhedged_deviation)


def _named(values: Floats, names: Names) -> Floats | pd.Series:
    if names is None:
        return values
    import pandas as pd

    return pd.Series(values, list(names))


def portfolio_risk(cumulants: TensorSeries, weights: Weights | Literal["equal"], level: float = 0.95) -> PortfolioRisk:
    """Compute the Cornish-Fisher value at risk and expected shortfall, which allow for skewness and kurtosis.

    See Boudt, Peterson and Croux (2008), "Estimation and decomposition of downside risk for portfolios with
    non-normal returns".

    Parameters
    ----------
    cumulants : TensorSeries
        Of the assets' returns, to order 4 or more, in either form. `shrunk_cumulants` gives steadier ones.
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
    vector = portfolio_weights(weights, cumulants.dim, cumulants.names)
    level = confidence("level", level)
    _, has_variance = _portfolio_variance(cumulants, vector)
    if not has_variance:
        raise ValueError(
            "the portfolio has no variance beyond rounding, so its skewness and kurtosis are undefined. For a tight "
            "hedge, combine the rows first, as in cs.cumulants(x @ weights)"
        )
    return _decomposed_risk(cumulants, vector, level)


def _cumulant_parts(cumulants: TensorSeries, weights: Floats, order: int) -> Floats:
    """Give each asset's part of the portfolio's cumulant of an order from 2. The parts sum to that cumulant."""
    return np.asarray(weights * cumulants[order].contract(weights, order - 1))


def _decomposed_risk(cumulants: TensorSeries, weights: Floats, level: float) -> PortfolioRisk:
    """Compute both measures. An asset's contribution is its weight times the derivative by it, by the chain rule."""
    mean_parts = weights * cumulants[1].packed
    variance_parts = _cumulant_parts(cumulants, weights, 2)
    variance = float(variance_parts.sum())
    deviation = math.sqrt(variance)
    variance_shares = variance_parts / variance
    skewness_parts = _cumulant_parts(cumulants, weights, 3) / variance / deviation
    kurtosis_parts = _cumulant_parts(cumulants, weights, 4) / variance / variance
    skewness = float(skewness_parts.sum())
    kurtosis = float(kurtosis_parts.sum())
    # Each weight times the derivative by it of the portfolio's skewness, and of its kurtosis.
    skewness_effects = 3 * (skewness_parts - skewness * variance_shares)
    kurtosis_effects = 4 * (kurtosis_parts - kurtosis * variance_shares)

    def contributions(loss: float, slopes: tuple[float, float]) -> Floats | pd.Series:
        by_skewness, by_kurtosis = slopes
        standardised = loss * variance_shares + by_skewness * skewness_effects + by_kurtosis * kurtosis_effects
        return _named(deviation * standardised - mean_parts, cumulants.names)

    tail = tail_of(skewness, kurtosis, level)
    return PortfolioRisk(
        var=float(deviation * tail.var - mean_parts.sum()),
        es=float(deviation * tail.es - mean_parts.sum()),
        var_contributions=contributions(tail.var, tail.var_slopes),
        es_contributions=contributions(tail.es, tail.es_slopes),
        valid=bool(tail.valid),
        skewness=skewness,
        kurtosis=kurtosis,
    )


class Tail(NamedTuple):
    """The lower tail of a return with zero mean and unit variance. Each value is a number, or an array by window.

    Attributes
    ----------
    var, es
        The value at risk and the expected shortfall, which is never the smaller.
    var_slopes, es_slopes
        Their derivatives by the skewness and by the excess kurtosis.
    valid
        Whether the quantile rises with its level over the tail, and the expansion's shortfall lies beyond it.
    """

    var: Any
    es: Any
    var_slopes: tuple[Any, Any]
    es_slopes: tuple[Any, Any]
    valid: Any


@np.errstate(over="ignore", invalid="ignore")  # After a long gap in time, a kurtosis may be astronomical.
def tail_of(s: Any, k: Any, level: float) -> Tail:
    """Expand the tail for a skewness `s` and an excess kurtosis `k`, or for arrays of them.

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
    return Tail(
        var=-h,
        es=np.maximum(shortfall, -h),
        var_slopes=(-h_by_s, -h_by_k),
        es_slopes=(np.where(is_beyond, shortfall_by_s, -h_by_s), np.where(is_beyond, shortfall_by_k, -h_by_k)),
        valid=_quantile_rises(s, k, NormalDist().inv_cdf((1 - level) * _FARTHEST_TAIL), u) & is_beyond,
    )


def _quantile_rises(s: Any, k: Any, low: float, high: float) -> Any:
    """Tell whether the Cornish-Fisher quantile rises between two Gaussian ones. Its derivative is a quadratic."""
    leading = k / 8 - s**2 / 6
    constant = 1 - k / 8 + 5 * s**2 / 36
    vertex = np.clip(-s / 6 / np.where(leading > 0, leading, np.inf), low, high)
    slopes = [(leading * u + s / 3) * u + constant for u in (low, vertex, high)]
    return np.minimum.reduce(slopes) >= 0


class Holdings(NamedTuple):
    """A table's portfolio. One that `is_equal` holds the assets that are complete in each window."""

    weights: Floats
    is_equal: bool


def holdings(weights: Weights | Literal["equal"], dim: int, names: Names) -> Holdings:
    """Match a table's ``portfolio=`` with its variables."""
    return Holdings(portfolio_weights(weights, dim, names), _is_equal(weights))


def _of_complete_assets(joint: JointStatistics) -> PortfolioCumulants:
    """Give the cumulants of equal weights on the variables that have no gap in each window."""
    assert joint.row_source is not None
    complete = joint.presence.complete
    changes = 1 + np.flatnonzero((complete[:, 1:] != complete[:, :-1]).any(axis=0))
    bounds = np.column_stack([joint.starts, pivots_of(joint.starts, joint.stops), joint.stops])
    elements = np.full((len(GROUPS.indices), len(GROUPS.variables), len(bounds)), np.nan)
    for first, stop in pairwise([0, *changes, len(bounds)]):
        is_held = complete[:, first]
        if is_held.any():
            top = int(joint.starts[first])
            series = portfolio_series(joint.row_source(top, int(joint.stops[stop - 1])), is_held / is_held.sum())
            windows = np.column_stack([bounds[first:stop] - top, np.ones(stop - first, np.int64)])
            elements[..., first:stop] = sliding_elements(series, windows, GROUPS)
    return PortfolioCumulants.of_elements(elements)


def portfolio_columns(joint: JointStatistics, level: float) -> Columns:
    """Give the portfolio's variance, skewness, kurtosis and modified risk. Without a variance, the others are NaN."""
    mean, variance, third, fourth = joint.portfolio or _of_complete_assets(joint)
    usable = np.where(variance > 1e-150, variance, np.nan)
    deviation = np.sqrt(usable)
    skewness = third / (usable * deviation)
    kurtosis = fourth / usable**2
    tail = tail_of(skewness, kurtosis, level)
    return {
        "portfolio_variance": variance,
        "portfolio_skewness": skewness,
        "portfolio_kurtosis": kurtosis,
        "portfolio_var": deviation * tail.var - mean,
        "portfolio_es": deviation * tail.es - mean,
        "portfolio_valid": tail.valid,
    }
