"""A portfolio's value at risk and expected shortfall, with each asset's contribution."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.portfolio import is_rounding_noise

from ..checks import Names, confidence, one_of
from ..hints import TailKind, Weights
from ..tensors.indexing import weight_vector
from ..tensors.series import TensorSeries, parts_of, require_order, require_series
from .tails import TAILS, standard_slopes, standard_tail, tail_of

if TYPE_CHECKING:
    import pandas as pd


class PortfolioRisk(NamedTuple):
    """What `portfolio_risk` gives. Losses are positive, in the units of the returns.

    Attributes
    ----------
    var, es : float
        The value at risk and the expected shortfall, which is never the smaller.
    var_contributions, es_contributions : ndarray or pandas.Series
        Each weight times the derivative by it; they sum to the total. A Series where the variables have names.
    valid : bool
        False where neither should be relied on. For the corrected tail, no cubic is then a distribution with these
        moments. The modified one is then no distribution, or lies over 15% from the corrected one.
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


def is_equal_weights(weights: Any) -> bool:
    """Tell the word that stands for equal weights."""
    return isinstance(weights, str) and weights == "equal"


def portfolio_weights(weights: Weights | Literal["equal"], dim: int, names: Names) -> Floats:
    """Give a weight for each variable, from "equal" or from what `SymmetricTensor.contract` takes."""
    vector = np.full(dim, 1 / dim) if is_equal_weights(weights) else weight_vector(weights, dim, names)
    if not vector.any():
        raise ValueError("the portfolio's weights are all zero")
    return vector


def portfolio_variance(cumulants: TensorSeries, weights: Floats) -> tuple[float, bool]:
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


def portfolio_risk(
    cumulants: TensorSeries, weights: Weights | Literal["equal"], level: float = 0.95, tail: TailKind = "modified"
) -> PortfolioRisk:
    """Compute a value at risk and an expected shortfall that allow for skewness and kurtosis.

    Parameters
    ----------
    cumulants : TensorSeries
        Of the assets' returns, to order 4 or more, in either form. `shrunk_cumulants` gives steadier ones.
    weights : array_like, pandas.Series, dict or "equal"
        Matched by name as in `SymmetricTensor.contract`. They need not sum to 1.
    level : float
        The confidence.
    tail : {"modified", "corrected"}
        Prefer "corrected": the cubic of a Gaussian that has the portfolio's own four moments (Fleishman 1978; Maillard
        2012). "modified" is the Cornish-Fisher expansion of Boudt, Peterson and Croux (2008), as R has it, which is far
        off for heavy tails.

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
    >>> risk = cs.portfolio_risk(cs.cumulants(returns), [0.5, 0.3, 0.2], tail="corrected")
    >>> risk.valid, risk.es > risk.var, bool(np.isclose(risk.es_contributions.sum(), risk.es))
    (True, True, True)
    """
    require_series(cumulants, "cumulants")
    require_order(cumulants, 4, "portfolio_risk needs order 4")
    vector = portfolio_weights(weights, cumulants.dim, cumulants.names)
    level = confidence("level", level)
    kind = one_of("tail", tail, TAILS)
    _, has_variance = portfolio_variance(cumulants, vector)
    if not has_variance:
        raise ValueError(
            "the portfolio has no variance beyond rounding, so its skewness and kurtosis are undefined. For a tight "
            "hedge, combine the rows first, as in cs.cumulants(x @ weights)"
        )
    return _decomposed_risk(cumulants, vector, level, kind)


def _cumulant_parts(cumulants: TensorSeries, weights: Floats, order: int) -> Floats:
    """Give each asset's part of the portfolio's cumulant of an order from 2. The parts sum to that cumulant."""
    return np.asarray(weights * cumulants[order].contract(weights, order - 1))


def _decomposed_risk(cumulants: TensorSeries, weights: Floats, level: float, kind: str) -> PortfolioRisk:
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

    def contributions(loss: float, slopes: Floats) -> Floats | pd.Series:
        by_skewness, by_kurtosis = slopes
        standardised = loss * variance_shares + by_skewness * skewness_effects + by_kurtosis * kurtosis_effects
        return _named(deviation * standardised - mean_parts, cumulants.names)

    tail = tail_of(mean_parts.sum(), deviation, skewness, kurtosis, level, kind)
    standard = standard_tail(skewness, kurtosis, level, kind)
    var_slopes, es_slopes = standard_slopes(skewness, kurtosis, level, kind)
    return PortfolioRisk(
        var=float(tail.var),
        es=float(tail.es),
        var_contributions=contributions(standard.var, var_slopes),
        es_contributions=contributions(standard.es, es_slopes),
        valid=bool(tail.valid),
        skewness=skewness,
        kurtosis=kurtosis,
    )
