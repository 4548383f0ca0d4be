"""How far cumulants are from a Gaussian's, and whether chance explains it."""

from collections.abc import Sequence

import numpy as np

from cumulant_workers.arrays import Floats, Ints
from cumulant_workers.kernels.pvalues import gaussian_tails
from cumulant_workers.kernels.ranking import leaders_of
from cumulant_workers.kernels.stepped_windows import nu_of
from cumulant_workers.kernels.underflow import smallest_variance
from cumulant_workers.small.limits import is_small_series

from ..checks import switch, whole_number
from ..tensors.series import TensorSeries, parts_of, require_order, require_series
from ..tensors.unbiased import without_bias
from .statistic import Columns, JointStatistics, text_column

# How many variables the column top_variables names.
_LEADERS = 3


def _checked_order(cumulants: TensorSeries, order: int) -> int:
    require_series(cumulants, "cumulants")
    order = whole_number("order", order, least=3)
    require_order(cumulants, order)
    return order


def non_gaussianity(cumulants: TensorSeries, order: int = 4) -> float:
    """Compute ``nu_d = |C_d| / |C_2|^(d/2)``, in Frobenius norms.

    It is the measure of section 4.1 of Domino and Gawron, "Algorithm for an arbitrary-order cumulant tensor
    calculation in a sliding window of data streams".

    Parameters
    ----------
    cumulants : TensorSeries
    order : int
        d, at least 3.

    Returns
    -------
    float
        NaN if every variable is constant, or the variances are so small that C_d underflows.

    Examples
    --------
    >>> cs.non_gaussianity(cs.cumulants([-1, 1]), 4)  # For one variable, the absolute excess kurtosis.
    2.0
    """
    order = _checked_order(cumulants, order)
    elements, _ = parts_of(cumulants)
    return nu_of(elements.tensor(2).norm_factors(), elements.tensor(order).norm_factors(), order)


def _standardised_diagonal(cumulants: TensorSeries, order: int) -> Floats:
    """Give each variable's own cumulant over that power of its standard deviation."""
    order = _checked_order(cumulants, order)
    elements, _ = parts_of(cumulants)
    variances = elements.tensor(2).diagonal()
    usable = variances > smallest_variance(order)
    return elements.tensor(order).diagonal() / np.where(usable, variances, np.nan) ** (order / 2)


def _marginal(cumulants: TensorSeries, order: int, bias: bool) -> Floats:
    values = _standardised_diagonal(cumulants, order)
    return values if switch("bias", bias) else without_bias(values, order, cumulants)


def skewness(cumulants: TensorSeries, bias: bool = True) -> Floats:
    """Compute each variable's skewness, as `scipy.stats.skew` does.

    Parameters
    ----------
    cumulants : TensorSeries
        Of order 3 or more.
    bias : bool
        False corrects for the number of rows, as pandas does. A series of k-statistics is corrected either way.

    Returns
    -------
    ndarray
        NaN for a constant variable.

    Examples
    --------
    >>> cs.skewness(cs.cumulants([0, 0, 0, 0, 5])).round(6)
    array([1.5])
    """
    return _marginal(cumulants, 3, bias)


def kurtosis(cumulants: TensorSeries, bias: bool = True) -> Floats:
    """Compute each variable's excess kurtosis, as `scipy.stats.kurtosis` does.

    Parameters
    ----------
    cumulants : TensorSeries
        Of order 4 or more.
    bias : bool
        False corrects for the number of rows, as pandas does. A series of k-statistics is corrected either way.

    Returns
    -------
    ndarray
        NaN for a constant variable.

    Examples
    --------
    >>> cs.kurtosis(cs.cumulants([-1, 1]))
    array([-2.])
    """
    return _marginal(cumulants, 4, bias)


def gaussian_pvalue(cumulants: TensorSeries, order: int = 4, rows: int | None = None) -> float:
    """Compute the chance of a nu_d this large from independent Gaussian rows.

    Orders 3 and 4 allow for the number of rows; above that the law is the limit for many rows. Rows that
    depend on each other give p-values that are too small: see ``docs/guides/monitoring.md``.

    Parameters
    ----------
    cumulants : TensorSeries
        The covariance may be singular.
    order : int
        d, at least 3.
    rows : int, optional
        The number of rows that the cumulants come from; by default ``cumulants.effective_rows``.

    Returns
    -------
    float
        NaN where `non_gaussianity` is.

    Examples
    --------
    >>> x = np.random.default_rng(0).exponential(size=(1000, 3))
    >>> cs.gaussian_pvalue(cs.cumulants(x), 4) < 0.001
    True
    """
    nu = non_gaussianity(cumulants, order)
    elements, _ = parts_of(cumulants)
    in_numpy = not elements.is_from_kernels and is_small_series(cumulants.dim, int(order))
    return float(pvalues_of(cumulants, [nu], int(order), rows_of(cumulants, rows), in_numpy)[0])


def rows_of(series: TensorSeries, rows: int | None) -> float:
    """Give the sample size for a test: `rows` if the caller gave it, or else the series' effective rows."""
    _, facts = parts_of(series)
    if facts.unbiased:
        raise ValueError("the tests' laws are for plain cumulants: compute them without unbiased=True")
    if rows is not None:
        return whole_number("rows", rows)
    if series.effective_rows is None:
        raise ValueError("this series does not know how many rows it comes from: pass rows=")
    return series.effective_rows


def pvalues_of(cumulants: TensorSeries, nus: Sequence[float], first_order: int, rows: float, in_numpy: bool) -> Floats:
    """Give the Gaussian p-value of each of `nus`, which are the series' nu at the orders from `first_order` on."""
    elements, _ = parts_of(cumulants)
    # The kernel takes many windows, and this is one.
    nus_by_window = np.array(nus)[:, None]
    spectra = elements.spectrum()[:, None]
    return gaussian_tails(nus_by_window, first_order, spectra, np.array([float(rows)]), in_numpy)[:, 0]


def norm_columns(joint: JointStatistics) -> Columns:
    """Give the norms of the mean and of the covariance."""
    return {"norm_c1": joint.norm(1), "norm_c2": joint.norm(2)}


def nu_columns(joint: JointStatistics) -> Columns:
    """Give the non-Gaussianity at each order."""
    return {f"nu{order}": nu for order, nu in joint.nus.items()}


def alarm_level(alpha: float, order: int) -> float:
    """Give the p-value below which an order alarms: Bonferroni's correction for the orders from 3 to `order`."""
    return alpha / max(1, order - 2)


def _highest_alarming_order(joint: JointStatistics, alpha: float) -> Ints:
    """Find the highest order whose p-value raises the alarm; 0 where there is none."""
    highest = np.zeros(len(joint.rows), dtype=np.int64)
    level = alarm_level(alpha, joint.order)
    for order, pvalues in joint.pvalues.items():
        highest[pvalues < level] = order
    return highest


def leading_orders(joint: JointStatistics, alpha: float) -> Ints:
    """Give each window's highest alarming order, or else the highest order."""
    orders = _highest_alarming_order(joint, alpha)
    orders[orders == 0] = joint.order
    return orders


def alarm_columns(joint: JointStatistics, alpha: float) -> Columns:
    """Give the p-values, and whether any raises the alarm."""
    columns: Columns = {f"p{order}": pvalues for order, pvalues in joint.pvalues.items()}
    return columns | {"alarm": _highest_alarming_order(joint, alpha) > 0}


def _named(names: Sequence[str], leaders: list[int]) -> tuple[str, ...]:
    return tuple(names[j] for j in leaders if j >= 0)


def top_columns(joint: JointStatistics, alpha: float) -> Columns:
    """Name the leading variables of each window's leading order."""
    names = joint.names
    orders = leading_orders(joint, alpha)
    lowest = int(orders.min())
    shares = np.array([joint.shares(order) for order in range(lowest, int(orders.max()) + 1)], order="C")
    leaders = leaders_of(shares, orders - lowest, _LEADERS, joint.in_numpy)
    if len(orders) == 1:  # As with pushed rows, for which the rest would take as long as the window did.
        return {"top_variables": text_column([_named(names, leaders[:, 0].tolist())])}
    # Neighbouring windows mostly have the same leaders, and few sets of leaders occur at all.
    changes = np.flatnonzero(np.diff(leaders, prepend=-2).any(axis=0))
    codes = np.ravel_multi_index(tuple(leaders[:, changes] + 1), (len(names) + 1,) * _LEADERS)
    _, firsts, numbers = np.unique(codes, return_index=True, return_inverse=True)
    cells = [_named(names, window) for window in leaders.T[changes[firsts]].tolist()]
    return {"top_variables": np.repeat(text_column(cells)[numbers], np.diff(changes, append=len(orders)))}
