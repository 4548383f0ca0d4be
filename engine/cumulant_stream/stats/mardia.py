"""Mardia's multivariate skewness and kurtosis, from the tensors."""

import math
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats
from cumulant_workers.kernels import whitened

from ..tensors.cancellation import warn_of_lost_digits
from ..tensors.series import TensorSeries, error_scale, parts_of, require_order, require_series
from ..tensors.sums.running import ROUNDING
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
    require_series(cumulants, "cumulants")
    require_order(cumulants, 4, "Mardia's tests need order 4")
    t = np.array([rows_of(cumulants, rows)])
    return Mardia(*(figure.item() for figure in _tests(whitened_figures_of(cumulants), t)))


def whitened_figures_of(cumulants: TensorSeries) -> Floats:
    """Give what `whitened.whitened_figures` does, from one series of either form."""
    figures = np.zeros((whitened.FIGURES, 1))
    standard = cumulants.standardised()
    basis = whitening_basis(standard[2].to_dense())
    rank = basis.shape[1]
    figures[whitened.RANK] = rank
    if not 0 < rank < (cumulants.effective_rows or math.inf) - 1:
        return np.where(figures > 0, figures, np.nan)
    scale = error_scale(standard)
    if scale:
        scale.checked_rounding(basis, 4, 4)  # Warns if whitening magnifies the rounding errors too far.
    elements, _ = parts_of(standard)
    figures[whitened.THIRD_SQUARED] = math.prod(elements.tensor(3).transform(basis).norm_factors()) ** 2
    figures[whitened.PAIRED_TRACE] = elements.tensor(4).paired_trace(basis)
    return figures


def warned_of_cancellation(figures: Floats, rows: AnyArray) -> Floats:
    """Pass on a kernel's figures, with a warning if whitening magnifies their rounding errors too far."""
    is_defined = figures[whitened.RANK] < rows - 1
    least = figures[whitened.LEAST_EIGENVALUE].min(initial=np.inf, where=is_defined)
    # This is what `ErrorScale.growth` gives for the difference of two such variables.
    error = ROUNDING["double"] * 15 / least**2
    remedy = 'leave out variables that are nearly combinations of others, or use form="rows"'
    warn_of_lost_digits(error, "the whitened variables nearly cancel, so Mardia's statistics", remedy)
    return figures


def _tests(figures: Floats, t: AnyArray) -> tuple[Floats, Floats, Floats, Floats]:
    """Give the fields of `Mardia` for some windows of `t` rows each."""
    from scipy.special import chdtrc, erfc

    rank = figures[whitened.RANK]
    n = np.where((rank > 0) & (rank < t - 1), rank, np.nan)
    skewness = np.where(np.isnan(n), np.nan, figures[whitened.THIRD_SQUARED])
    excess = figures[whitened.PAIRED_TRACE]
    small_sample = (n + 1) * (t + 1) * (t + 3) / ((t + 1) * (n + 1) - 6)
    degrees_of_freedom = n * (n + 1) * (n + 2) / 6
    skewness_pvalue = chdtrc(degrees_of_freedom, small_sample * skewness / 6)
    kurtosis_pvalue = erfc(np.abs(excess) / np.sqrt(16 * n * (n + 2) / t))
    return skewness, excess + n * (n + 2), skewness_pvalue, kurtosis_pvalue


def mardia_columns(joint: JointStatistics) -> Columns:
    """Give both statistics and their p-values."""
    return dict(zip(_COLUMNS, _tests(joint.whitened(), joint.effective_rows), strict=True))
