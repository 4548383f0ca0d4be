"""Fisher's k-statistics, and the skewness and kurtosis that go with them. Below, t is the number of rows.

- Fisher (1930), "Moments and product moments of sampling distributions".
- Joanes and Gill (1998), "Comparing measures of sample skewness and kurtosis", where those two are G1 and G2.
"""

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.pools.pool import Pool

from .packed import PackedSeries, pairings
from .series import TensorSeries, parts_of, series_from

HIGHEST_UNBIASED_ORDER = 4


def _checked_row_count(series: TensorSeries, order: int) -> int:
    """Give the number of rows, or raise ValueError if the bias at this order cannot be corrected."""
    if series.rows is None or parts_of(series)[1].weighting:
        raise ValueError("bias can be corrected only for a known number of rows of equal weight")
    if series.rows < order:
        raise ValueError(f"correcting the bias at order {order} needs at least {order} rows, not {series.rows}")
    return series.rows


def k_statistics(cumulants: TensorSeries, pool: Pool) -> TensorSeries:
    """Give the unbiased estimates of the cumulants up to order 4."""
    elements, facts = parts_of(cumulants)
    dim = cumulants.dim
    order = cumulants.order
    t = _checked_row_count(cumulants, order)
    series = PackedSeries(elements.flat().copy(), dim, order)
    if order == 4:  # This comes first, as it needs the uncorrected covariance.
        fourth = series.tensor(4).packed()
        paired = pairings(series.tensor(2).packed(), dim, pool).packed()
        factor = t * t * (t + 1) / ((t - 1) * (t - 2) * (t - 3))
        fourth[:] = (fourth + 2 / (t + 1) * paired) * factor
    if order >= 3:
        series.tensor(3).packed()[:] *= t * t / ((t - 1) * (t - 2))
    if order >= 2:
        series.tensor(2).packed()[:] *= t / (t - 1)
    return series_from(series, facts._replace(unbiased=True))


def without_bias(statistics: Floats, order: int, cumulants: TensorSeries) -> Floats:
    """Turn each variable's skewness or excess kurtosis into that of its k-statistics."""
    if parts_of(cumulants)[1].unbiased:
        return statistics
    return corrected_for_rows(statistics, order, _checked_row_count(cumulants, order))


def corrected_for_rows(statistics: Floats, order: int, t: Floats | int) -> Floats:
    """Do that for figures from `t` rows each."""
    if order == 3:
        return np.asarray(statistics * (t * (t - 1)) ** 0.5 / (t - 2))
    return ((t + 1) * statistics + 6) * (t - 1) / ((t - 2) * (t - 3))
