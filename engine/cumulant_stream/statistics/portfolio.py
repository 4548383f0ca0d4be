"""One portfolio's figures in each window."""

import numpy as np

from cumulant_workers.arrays import Floats, read_only
from cumulant_workers.kernels.portfolio import portfolio_cumulants

from ..analysis.cornish_fisher import tail_of
from ..analysis.risk import variance_unless_noise
from .measures import Measures
from .statistic import Columns


def _cumulants(measures: Measures, weights: Floats) -> Floats:
    """Take the portfolio's own returns where rows are kept, as a hedge loses no digits that way."""
    starts, stops, rows = measures.span
    if rows is None:
        series = measures.last_cumulants()
        variance, is_real = variance_unless_noise(series, weights)
        third, fourth = (series[k].contract(weights) if is_real else np.nan for k in (3, 4))
        return np.array([[series[1].contract(weights)], [variance], [third], [fourth]])
    first = int(starts[0])
    return portfolio_cumulants(read_only(rows(first, int(stops[-1]))), weights, starts - first, stops - first)


def portfolio_columns(measures: Measures, weights: Floats, level: float) -> Columns:
    """Give the variance, the shape and the modified risk figures; NaN but for the first where it has no variance."""
    mean, variance, third, fourth = _cumulants(measures, weights)
    usable = np.where(variance > 1e-150, variance, np.nan)
    skewness, kurtosis, deviation = third / usable**1.5, fourth / usable**2, np.sqrt(usable)
    tail = tail_of(skewness, kurtosis, level)
    figures = {"variance": variance, "skewness": skewness, "kurtosis": kurtosis}
    figures |= {"var": deviation * tail.var - mean, "es": deviation * tail.es - mean}
    return {f"portfolio_{name}": column for name, column in figures.items()}
