"""Fisher's k-statistics, and the skewness and kurtosis that go with them."""

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.pools.pool import Pool

from .packed import PackedSeries, pairings
from .series import TensorSeries, parts_of, series_from

HIGHEST_UNBIASED_ORDER = 4


def _equal_rows(series: TensorSeries, order: int) -> int:
    if series.rows is None or parts_of(series)[1].weighting:
        raise ValueError("bias can be corrected only for a known number of rows of equal weight")
    if series.rows < order:
        raise ValueError(f"correcting the bias at order {order} needs at least {order} rows, not {series.rows}")
    return series.rows


def k_statistics(cumulants: TensorSeries, pool: Pool) -> TensorSeries:
    """Give the unbiased estimates of the cumulants up to order 4."""
    (elements, facts), dim, order = parts_of(cumulants), cumulants.dim, cumulants.order
    t, series = _equal_rows(cumulants, order), PackedSeries(elements.flat().copy(), dim, order)
    if order == 4:
        fourth, paired = series.tensor(4).packed(), pairings(series.tensor(2).packed(), dim, pool).packed()
        fourth[:] = (fourth + 2 / (t + 1) * paired) * (t * t * (t + 1) / ((t - 1) * (t - 2) * (t - 3)))
    if order >= 3:
        series.tensor(3).packed()[:] *= t * t / ((t - 1) * (t - 2))
    if order >= 2:
        series.tensor(2).packed()[:] *= t / (t - 1)
    return series_from(series, facts._replace(unbiased=True))


def without_bias(figures: Floats, order: int, cumulants: TensorSeries) -> Floats:
    """Turn each variable's skewness or excess kurtosis into that of its k-statistics."""
    if parts_of(cumulants)[1].unbiased:
        return figures
    t = _equal_rows(cumulants, order)
    if order == 3:
        return np.asarray(figures * (t * (t - 1)) ** 0.5 / (t - 2))
    return ((t + 1) * figures + 6) * (t - 1) / ((t - 2) * (t - 3))
