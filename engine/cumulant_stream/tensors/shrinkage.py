"""Linear shrinkage of central moments towards those of independent variables, or of the model in `one_factor`.

The intensity is the summed variance of the sample tensor's elements, less their covariance with the target's, over the
squared distance between the two tensors. Below, z holds the t centred rows. The sources are:

- Ledoit and Wolf (2004), "A well-conditioned estimator for large-dimensional covariance matrices".
- Boudt, Cornilly and Verdonck (2020), "A coskewness shrinkage approach for estimating the skewness of linear
  combinations of random variables".
"""

import math
from collections.abc import Hashable
from numbers import Integral
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.packing import positions
from cumulant_workers.pools.pool import Pool

from ..checks import one_of, whole_number
from ..hints import Missing, Rows
from ..messages import warn_caller
from ..rows.complex_rows import undefined_for_complex
from ..rows.missing import MODES
from ..rows.variables import default_names
from ..rows.whole_table import Table, table_of
from .conversion import cumulants_to_moments, moments_to_cumulants
from .indexing import chosen_variables
from .one_factor import OneFactor
from .one_shot import moments
from .packed import PackedElements
from .series import TensorSeries
from .symmetric import SymmetricTensor, tensor_from

Target = Literal["independent", "equal", "factor"]

# Variables are clearly correlated if their leading factor stands for a correlation of this much between all of them.
_CLEAR_CORRELATION = 0.1
_PAIR_PRODUCTS_AT_A_TIME = 1 << 22
# A squared distance below this share of the sample tensor's squared norm is rounding error.
_NEGLIGIBLE_DISTANCE = 1e-26


def _contracted_with_each_row(third: Floats, z: Floats) -> Floats:
    """Contract the unfolded third moment with each row, in all three modes."""
    dim = z.shape[1]
    length = max(1, _PAIR_PRODUCTS_AT_A_TIME // dim**2)
    results = []
    for top in range(0, len(z), length):
        rows = z[top : top + length]
        matrices = (rows @ third).reshape(len(rows), dim, dim)
        results.append(np.einsum("rjk,rj,rk->r", matrices, rows, rows))
    return np.concatenate(results)


def _summed_variance(z: Floats, central: TensorSeries, order: int) -> float:
    """Estimate t times the summed variance of the moment tensor's dense elements."""
    squared_lengths = np.einsum("rj,rj->r", z, z)
    second = central[2].to_dense()
    variance = np.mean(squared_lengths**order) - central[order].norm() ** 2
    # Above order 2, the error of the estimated mean adds terms.
    if order == 3:
        quadratic_forms = ((z @ second) * z).sum(axis=1)
        from_mean = 3 * np.trace(second) * np.vdot(second, second) + 6 * np.trace(second @ second @ second)
        variance += from_mean - 6 * np.mean(squared_lengths * quadratic_forms)
    if order == 4:
        third = central[3].unfold()
        cubic_forms = _contracted_with_each_row(third, z)
        variance += 4 * np.trace(second) * np.vdot(third, third) + 12 * np.vdot(second, third @ third.T)
        variance -= 8 * np.mean(squared_lengths * cubic_forms)
    return float(variance)


def _paired_covariance(z: Floats, is_equal: bool) -> float:
    """Give the part of `_summed_covariance` that comes from the elements (i, i, j, j) of order 4, for i != j."""
    count, dim = z.shape
    squares = z * z
    variances = squares.mean(axis=0)
    moments_iijj = squares.T @ squares / count
    moments_ijj = z.T @ squares / count
    # A row's influence on target element (i, i, j, j) through variable i is this times the variance of j.
    influence = squares - variances
    if is_equal:  # All pairs then have one target, and the variances are part of the influence.
        influence = np.tile(influence @ variances / dim, (dim, 1)).T
    covariances = (influence * squares).T @ squares / count - influence.mean(axis=0)[:, None] * moments_iijj
    from_mean_i = 2 * np.mean(influence * z, axis=0)[:, None] * moments_ijj
    from_mean_j = 2 * (influence.T @ z / count) * moments_ijj.T
    covariances -= from_mean_i + from_mean_j
    np.fill_diagonal(covariances, 0.0)
    factors = 1 if is_equal else variances
    return float(6 * (covariances * factors).sum())


def _summed_covariance(z: Floats, order: int, is_equal: bool) -> float:
    """Estimate t times the summed covariance of the moment tensor's elements with the target's."""
    count, dim = z.shape
    powers = z**order
    # Each row's influence on each variable's own central moment.
    influence = powers - powers.mean(axis=0) - order * np.mean(z ** (order - 1), axis=0) * z
    covariance = np.mean(influence.sum(axis=1) ** 2) / dim if is_equal else np.vdot(influence, influence) / count
    if order == 4:
        covariance += _paired_covariance(z, is_equal)
    return float(covariance)


def _target(central: TensorSeries, order: int, is_equal: bool) -> SymmetricTensor:
    """Give the moment tensor of independent variables, each with its own moments or all with the average."""
    dim = central.dim
    packed = np.zeros(len(central[order].packed))
    diagonal = central[order].diagonal()
    diagonal_indices = np.tile(np.arange(dim), (order, 1)).T
    packed[positions(diagonal_indices, dim)] = diagonal.mean() if is_equal else diagonal
    if order == 4:
        variances = central[2].diagonal()
        i, j = np.triu_indices(dim, 1)
        paired = positions(np.array([i, i, j, j]).T, dim)
        packed[paired] = np.mean(variances**2) if is_equal else variances[i] * variances[j]
    return SymmetricTensor.from_packed(packed, dim, order)


def _centred_and_scaled(rows: Floats) -> tuple[Floats, np.float64]:
    """Centre the rows and divide them by a power of two, which is also returned.

    The intensity takes powers up to twice the order, which could otherwise overflow.
    """
    z = rows - rows[0]
    z -= z.mean(axis=0)
    _, exponent = np.frexp(np.abs(z).max())
    unit = np.ldexp(1.0, exponent)
    z /= unit
    return z, unit


def _intensity(z: Floats, central: TensorSeries, target: SymmetricTensor, is_equal: bool) -> float:
    """Estimate the weight on the target that gives the least squared error."""
    order = target.order
    distance = (target - central[order]).norm() ** 2
    noise = (_summed_variance(z, central, order) - _summed_covariance(z, order, is_equal)) / len(z)
    if distance > _NEGLIGIBLE_DISTANCE * central[order].norm() ** 2:
        return float(np.clip(noise / distance, 0, 1))
    return 0.0


def shrink(
    x: Rows,
    order: int = 4,
    target: Target = "independent",
    *,
    factor: Hashable | ArrayLike | None = None,
    pool: Pool | None = None,
) -> tuple[SymmetricTensor, float]:
    """Shrink a central moment tensor towards a target, by the amount that is estimated to give the least squared error.

    The method is that of Ledoit and Wolf (2004) at order 2, and of Boudt, Cornilly and Verdonck (2020) above it.
    Towards a factor, every order takes the intensity of the correlations, so that all are of one distribution.

    Parameters
    ----------
    x : array_like or DataFrame
        Shape (rows, variables).
    order : int
        2, 3 or 4.
    target : {"independent", "equal", "factor"}
        The moments of independent variables, each with its own or all with the same; or those of one common factor
        and independent residuals. Take "factor" for assets.
    factor : str, Series or array_like, optional
        A variable's name, or a value for each row, which is matched by its labels. By default, the variables' mean.
    pool : ThreadPool or MPIPool, optional

    Returns
    -------
    tensor : SymmetricTensor
        The central moment, not the cumulant: ``(1 - intensity) * sample + intensity * target``.
    intensity : float
        From 0 to 1.

    Warns
    -----
    UserWarning
        If the target is one of independent variables, and they are clearly correlated.

    Examples
    --------
    >>> tensor, intensity = cs.shrink(np.random.default_rng(0).exponential(size=(60, 8)), order=3)
    >>> tensor.shape, intensity > 0.5
    ((8, 8, 8), True)
    """
    order = whole_number("order", order, least=2)
    if order > 4:
        raise ValueError(f"shrinkage is for orders 2 to 4, not {order}")
    table = _table(x, None, target, factor)
    (shrunk,) = _shrunk(table, [order], target, pool)
    return shrunk


def _table(x: Rows, missing: str | None, target: str, factor: Any) -> Table:
    """Read the rows, with the values of any factor beside them."""
    if isinstance(x, TensorSeries):
        raise ValueError("shrinkage takes the rows themselves, not their series")
    if one_of("target", target, get_args(Target)) != "factor" and factor is not None:
        raise ValueError('factor= is for target="factor": pass that too')
    is_named = isinstance(factor, str | Integral | tuple)
    table = table_of(x, None if is_named else factor, missing, beside_name="factor")
    if table.is_complex:
        raise undefined_for_complex("shrinkage")
    if is_named:
        names = table.names or default_names(table.rows.shape[1])
        (position,), _ = chosen_variables([str(factor) if str(factor) in names else factor], len(names), names)
        table = table._replace(beside=table.checked(2)[:, position])
    values = table.beside
    if values is not None and not np.isfinite(values).all():
        row = table.first_row + np.isfinite(values).argmin()
        raise ValueError(f"the factor has no finite value for row {row} of those that are used")
    if values is not None and len(values) > 1 and np.ptp(values) == 0:
        raise ValueError("the factor is constant, so the assets have no betas on it")
    return table


def _warn_if_correlated(z: Floats) -> None:
    """Compare the correlations' largest eigenvalue with the edge that chance gives it (Marchenko and Pastur)."""
    deviations = z.std(axis=0)
    standardised = z[:, deviations > 0] / deviations[deviations > 0]
    count, dim = standardised.shape
    if dim < 2:
        return
    excess = np.linalg.eigvalsh(standardised.T @ standardised / count)[-1] - 1
    by_chance = (1 + math.sqrt(dim / count)) ** 2 - 1
    if excess > 2 * by_chance and excess > _CLEAR_CORRELATION * (dim - 1):
        warn_caller(
            f"the variables are clearly correlated: one factor has {(1 + excess) / dim:.0%} of their variance. A "
            'target of independent ones removes it, and so misstates the risk of a portfolio: pass target="factor"'
        )


def _shrunk(table: Table, orders: list[int], target: str, pool: Pool | None) -> list[tuple[SymmetricTensor, float]]:
    """Give the shrunk moment of each of some rising orders, with its intensity."""
    rows = table.checked(orders[-1])
    if len(rows) < 2:
        raise ValueError(f"shrinkage needs at least 2 rows, not {len(rows)}")
    z, unit = _centred_and_scaled(rows)
    central = moments(z, orders[-1], central=True, form="packed", pool=pool)
    if target == "factor":
        model = OneFactor.fitted(z, table.beside)
        modelled = cumulants_to_moments(model.cumulants(orders[-1]), central=True, pool=pool)
        targets = [modelled[order] for order in orders]
        intensities = [model.intensity()] * len(orders)
    else:
        _warn_if_correlated(z)
        targets = [_target(central, order, target == "equal") for order in orders]
        intensities = [_intensity(z, central, each, target == "equal") for each in targets]
    shrunk = []
    for order, own_target, intensity in zip(orders, targets, intensities, strict=True):
        packed = ((1 - intensity) * central[order].packed + intensity * own_target.packed) * unit**order
        shrunk.append((tensor_from(PackedElements(packed, central.dim, order), table.names, None), intensity))
    return shrunk


def shrunk_cumulants(
    x: Rows,
    target: Target = "independent",
    *,
    factor: Hashable | ArrayLike | None = None,
    missing: Missing = "error",
    pool: Pool | None = None,
) -> TensorSeries:
    """Give the cumulants to order 4 that go with the rows' mean, and with their central moments as `shrink` has them.

    Parameters
    ----------
    x, target, factor, pool
        As for `shrink`.
    missing : {"error", "drop", "skip"}
        As for `cumulants`.

    Returns
    -------
    TensorSeries
        For `portfolio_risk` and other uses of an estimate. It has no ``rows``, as the tests' laws do not hold for it.

    Examples
    --------
    >>> returns = 0.01 * np.random.default_rng(0).standard_t(6, size=(120, 8))
    >>> cs.portfolio_risk(cs.shrunk_cumulants(returns, "factor"), "equal", tail="corrected").var > 0
    True
    """
    table = _table(x, one_of("missing", missing, MODES), target, factor)
    shrunk = [tensor for tensor, _ in _shrunk(table, [2, 3, 4], target, pool)]
    mean = moments(table.checked(1), 1, form="packed", pool=pool)[1]
    central = TensorSeries([0 * mean, *shrunk], "central moments", table.names)
    _, *higher = moments_to_cumulants(central, pool=pool)
    return TensorSeries([mean, *higher], "cumulants", table.names)
