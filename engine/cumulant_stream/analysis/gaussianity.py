"""How far cumulants are from a Gaussian's, and whether chance explains it."""

import math

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.chi_square_tail import banded_weights, chi_square_sum_tail
from cumulant_workers.kernels.tensor_passes import norm_factors

from ..arguments import whole_number
from ..tensors.conversion import require_series
from ..tensors.series import TensorSeries

# Where the spread's d-th power is below this, order d has lost digits to underflow.
_LOG_SMALLEST_SCALE = math.log(1e-300)


def _checked_order(cumulants: TensorSeries, order: int) -> int:
    require_series(cumulants, "cumulants")
    if (order := whole_number("order", order, least=3)) > cumulants.order:
        raise ValueError(f"order {order} is needed, but the series stops at order {cumulants.order}")
    return order


def non_gaussianity(cumulants: TensorSeries, order: int = 4) -> float:
    """Compute the paper's nu_d = |C_d| / |C_2|^(d/2), in Frobenius norms (its section 4.1).

    Parameters
    ----------
    cumulants : TensorSeries
    order : int
        d, at least 3.

    Returns
    -------
    float
        NaN if every variable is constant, or the spread is so small that C_d underflows.
    """
    order = _checked_order(cumulants, order)
    unit, root = norm_factors(cumulants._packed(order), cumulants.dim, order, 2.0)
    variance, covariance_root = norm_factors(cumulants._packed(2), cumulants.dim, 2, 2.0)
    if not variance > 0 or order / 2 * math.log(variance) < _LOG_SMALLEST_SCALE:
        return math.nan
    return float(unit / variance ** (order / 2) * root / covariance_root ** (order / 2))


def _standardised(cumulants: TensorSeries, order: int) -> Floats:
    order = _checked_order(cumulants, order)
    variances = cumulants[2].diagonal()
    usable = variances > math.exp(_LOG_SMALLEST_SCALE * 2 / order)
    return cumulants[order].diagonal() / np.where(usable, variances, np.nan) ** (order / 2)


def skewness(cumulants: TensorSeries) -> Floats:
    """Compute each variable's skewness, as `scipy.stats.skew` does.

    Parameters
    ----------
    cumulants : TensorSeries
        Of order 3 or more.

    Returns
    -------
    ndarray
        NaN for a constant variable.
    """
    return _standardised(cumulants, 3)


def kurtosis(cumulants: TensorSeries) -> Floats:
    """Compute each variable's excess kurtosis, as `scipy.stats.kurtosis` does.

    Parameters
    ----------
    cumulants : TensorSeries
        Of order 4 or more.

    Returns
    -------
    ndarray
        NaN for a constant variable.
    """
    return _standardised(cumulants, 4)


def gaussian_pvalue(cumulants: TensorSeries, order: int, rows: int) -> float:
    """Compute the chance of a nu_d this large from independent Gaussian rows.

    The law is the limit for many rows. Rows that depend on each other, and short windows, give
    p-values that are too small: see ``docs/alarms.md``.

    Parameters
    ----------
    cumulants : TensorSeries
        The covariance may be singular.
    order : int
        d, at least 3.
    rows : int
        The number of rows that the cumulants come from.

    Returns
    -------
    float
        NaN where `non_gaussianity` is.
    """
    return pvalue_of(non_gaussianity(cumulants, order), spectrum(cumulants), order, whole_number("rows", rows))


def spectrum(cumulants: TensorSeries) -> Floats:
    """Give the covariance's positive eigenvalues over the largest."""
    covariance = cumulants[2].to_dense()
    if not 0 < (largest := np.abs(covariance).max()) < math.inf:
        return np.empty(0)
    eigenvalues = np.linalg.eigvalsh(covariance / largest)
    return np.asarray(eigenvalues[eigenvalues > 0] / eigenvalues[-1])


def pvalue_of(nu: float, eigenvalues: Floats, order: int, rows: int) -> float:
    """Give the p-value of `nu` for a covariance with this `spectrum`."""
    if math.isnan(nu):
        return math.nan
    # t |C_d|^2 over the largest of its chi-square weights, d! l_i1 ... l_id.
    value = rows * nu * nu * float(eigenvalues @ eigenvalues) ** (order / 2) / math.factorial(int(order))
    weights, freedoms = banded_weights(eigenvalues, int(order))
    if value > 1e4 * float(weights @ freedoms):  # The chance is below the smallest float.
        return 0.0
    return chi_square_sum_tail(weights, freedoms, value) if value > 1e-40 else 1.0
