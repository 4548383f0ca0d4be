"""Mardia's multivariate skewness and kurtosis, from the tensors."""

import math
from typing import NamedTuple

import numpy as np

from ..tensors.series import TensorSeries, error_scale, parts_of, require_order, require_series
from ..tensors.whitening import whitening_basis
from .gaussianity import rows_of
from .statistic import Columns, JointStatistics

_COLUMNS = ("mardia_skewness", "mardia_kurtosis", "mardia_p3", "mardia_p4")


class Mardia(NamedTuple):
    """What `mardia` gives.

    Attributes
    ----------
    skewness, kurtosis : float
        Mardia's b1p and b2p, which for a Gaussian of n variables tend to 0 and n (n + 2).
    skewness_pvalue, kurtosis_pvalue : float
        For independent Gaussian rows; the kurtosis' is two-sided.

    Examples
    --------
    >>> round(cs.mardia(cs.cumulants([0, 0, 0, 0, 5])).kurtosis, 6)
    3.25
    """

    skewness: float
    kurtosis: float
    skewness_pvalue: float
    kurtosis_pvalue: float


_UNDEFINED = Mardia(math.nan, math.nan, math.nan, math.nan)


def mardia(cumulants: TensorSeries, rows: int | None = None) -> Mardia:
    """Compute Mardia's tests of multivariate normality, with the number of rows as divisor.

    They are from Mardia (1970), "Measures of multivariate skewness and kurtosis with applications".
    Unlike `gaussian_pvalue`, they do not change under any invertible linear map of the variables. The skewness'
    chi-square has Mardia's small-sample factor. The kurtosis' normal law needs far more rows than n^2.

    Parameters
    ----------
    cumulants : TensorSeries
        Of order 4 or more. Variables that are constant, or combinations of others, do not count.
    rows : int, optional
        The number of rows that the cumulants come from; by default ``cumulants.effective_rows``.

    Returns
    -------
    Mardia
        All NaN unless there are at least two more rows than variables.

    Warns
    -----
    AccuracyWarning
        If the covariance is nearly singular, and the series packed.

    Examples
    --------
    >>> x = np.random.default_rng(0).standard_t(5, size=(1000, 3))
    >>> cs.mardia(cs.cumulants(x)).kurtosis_pvalue < 0.001
    True
    """
    from scipy.special import chdtrc

    require_series(cumulants, "cumulants")
    require_order(cumulants, 4, "Mardia's tests need order 4")
    t = rows_of(cumulants, rows)
    standard = cumulants.standardised()
    basis = whitening_basis(standard[2].to_dense())
    n = basis.shape[1]  # The rank of the covariance.
    if not 0 < n < t - 1:
        return _UNDEFINED
    scale = error_scale(standard)
    if scale:
        scale.checked_rounding(basis, 4, 4)  # Warns if whitening magnifies the rounding errors too far.
    elements, _ = parts_of(standard)
    skewness = math.prod(elements.tensor(3).transform(basis).norm_factors()) ** 2
    excess = elements.tensor(4).paired_trace(basis)
    small_sample = (n + 1) * (t + 1) * (t + 3) / ((t + 1) * (n + 1) - 6)
    degrees_of_freedom = math.comb(n + 2, 3)
    skewness_pvalue = float(chdtrc(degrees_of_freedom, small_sample * skewness / 6))
    kurtosis_pvalue = math.erfc(abs(excess) / math.sqrt(16 * n * (n + 2) / t))
    return Mardia(skewness, excess + n * (n + 2), skewness_pvalue, kurtosis_pvalue)


def mardia_columns(joint: JointStatistics) -> Columns:
    """Give both statistics and their p-values."""
    by_window = np.array([mardia(cumulants) for cumulants in joint.tensors()] or [_UNDEFINED])
    return dict(zip(_COLUMNS, by_window.T, strict=True))
