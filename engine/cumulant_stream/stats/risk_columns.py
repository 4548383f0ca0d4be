"""A table's columns of risk: for each variable, and for its portfolio."""

from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats

from ..checks import Names
from ..rows.dated_weights import DatedWeights
from .risk import is_equal_weights, portfolio_weights
from .statistic import Columns, GroupCumulants, JointStatistics
from .tails import CORRECTED, MODIFIED, tail_of

# Unless a table's ``tail=`` says otherwise. The portfolio's is that of the releases before there was a choice.
VARIABLES_TAIL = CORRECTED
PORTFOLIO_TAIL = MODIFIED


class Holdings(NamedTuple):
    """A table's portfolio.

    Attributes
    ----------
    weights
        By variable; if they are `dated`, by date and variable.
    is_equal
        Whether it holds alike the assets that are complete in each window.
    """

    weights: Floats
    is_equal: bool = False
    dated: DatedWeights | None = None

    def are_fixed(self, skips: bool) -> bool:
        """Tell whether every window has the same weights, in a table that may skip missing values."""
        return not self.dated and not (self.is_equal and skips)


def holdings(weights: Any, dim: int, names: Names) -> Holdings:
    """Match a table's ``portfolio=`` with its variables."""
    if isinstance(weights, DatedWeights):
        return Holdings(weights.by_variable(dim, names), dated=weights)
    return Holdings(portfolio_weights(weights, dim, names), is_equal_weights(weights))


def risk_columns(c: GroupCumulants, level: float, tail: str | None) -> Columns:
    """Give each variable's value at risk and expected shortfall; NaN for a constant."""
    # An engine's arrays have the windows along their rows, and are read quickest in that order.
    mean = c[0].T
    variance = c[0, 0].T
    skewness = c.standardised(0, 0, 0).T
    kurtosis = c.standardised(0, 0, 0, 0).T
    var, es, valid = tail_of(mean, np.sqrt(variance), skewness, kurtosis, level, tail or VARIABLES_TAIL, c.in_numpy)
    return {"var": var.T, "es": es.T, "valid": valid.astype(np.int64).T}


def portfolio_columns(joint: JointStatistics, level: float, tail: str | None) -> Columns:
    """Give the portfolio's variance, skewness, kurtosis and risk. Without a variance, the others are NaN."""
    assert joint.portfolio is not None
    mean, variance, third, fourth = joint.portfolio
    usable = np.where(variance > 1e-150, variance, np.nan)
    deviation = np.sqrt(usable)
    skewness = third / (usable * deviation)
    kurtosis = fourth / usable**2
    var, es, valid = tail_of(mean, deviation, skewness, kurtosis, level, tail or PORTFOLIO_TAIL, joint.in_numpy)
    return {
        "portfolio_variance": variance,
        "portfolio_skewness": skewness,
        "portfolio_kurtosis": kurtosis,
        "portfolio_var": var,
        "portfolio_es": es,
        "portfolio_valid": valid,
    }
