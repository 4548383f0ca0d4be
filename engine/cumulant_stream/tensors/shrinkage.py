"""Central moments shrunk towards those of independent variables, by the estimated best amount."""

from typing import Any

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.packing import positions
from cumulant_workers.pools.pool import Pool

from ..checks import one_of, whole_number
from ..io.variables import Variables, checked_rows
from .one_shot import moments
from .packed import PackedElements
from .series import TensorSeries
from .symmetric import SymmetricTensor, tensor_from

_PAIR_PRODUCTS_AT_A_TIME = 1 << 22


def _summed_variance(z: Floats, m: TensorSeries, order: int) -> float:
    """Estimate t times the summed variance of the moment tensor's dense elements."""
    q, s = np.einsum("rj,rj->r", z, z), m[2].to_dense()
    variance = np.mean(q**order) - m[order].norm() ** 2
    if order == 3:
        variance += (
            3 * np.trace(s) * np.vdot(s, s) + 6 * np.trace(s @ s @ s) - 6 * np.mean(q * ((z @ s) * z).sum(axis=1))
        )
    if order == 4:
        third, length = m[3].unfold(), max(1, _PAIR_PRODUCTS_AT_A_TIME // len(s) ** 2)
        parts = (z[top : top + length] for top in range(0, len(z), length))
        cubes = [np.einsum("rjk,rj,rk->r", (y @ third).reshape(len(y), *s.shape), y, y) for y in parts]
        variance += 4 * np.trace(s) * np.vdot(third, third) + 12 * np.vdot(s, third @ third.T)
        variance -= 8 * np.mean(q * np.concatenate(cubes))
    return float(variance)


def _summed_covariance(z: Floats, order: int, is_equal: bool) -> float:
    """Estimate t times the summed covariance of the moment tensor's elements with the target's."""
    (count, dim), squares, powers = z.shape, z * z, z**order
    own = powers - powers.mean(axis=0) - order * np.mean(z ** (order - 1), axis=0) * z
    covariance = np.mean(own.sum(axis=1) ** 2) / dim if is_equal else np.vdot(own, own) / count
    if order == 4:
        variances, pairs, mixed = squares.mean(axis=0), squares.T @ squares / count, z.T @ squares / count
        errors = squares - variances
        # What moves target element (i, i, j, j) through variable i: e_i v_j, or the same for every pair.
        moves = np.tile(errors @ variances / dim, (dim, 1)).T if is_equal else errors
        with_pairs = (moves * squares).T @ squares / count - moves.mean(axis=0)[:, None] * pairs
        with_pairs -= 2 * np.mean(moves * z, axis=0)[:, None] * mixed + 2 * (moves.T @ z / count) * mixed.T
        np.fill_diagonal(with_pairs, 0.0)
        covariance += 6 * (with_pairs * (1 if is_equal else variances)).sum()
    return float(covariance)


def _target(m: TensorSeries, order: int, is_equal: bool) -> SymmetricTensor:
    dim, own, variances = m.dim, m[order].diagonal(), m[2].diagonal()
    packed = np.zeros(len(m[order].packed))
    packed[positions(np.tile(np.arange(dim), (order, 1)).T, dim)] = own.mean() if is_equal else own
    if order == 4:
        i, j = np.triu_indices(dim, 1)
        packed[positions(np.array([i, i, j, j]).T, dim)] = (
            np.mean(variances**2) if is_equal else variances[i] * variances[j]
        )
    return SymmetricTensor.from_packed(packed, dim, order)


def shrink(
    x: Any, order: int = 4, target: str = "independent", *, pool: Pool | None = None
) -> tuple[SymmetricTensor, float]:
    """Shrink a central moment tensor towards a target, by the amount that is estimated to give the least squared error.

    The method is Ledoit and Wolf's at order 2, and Boudt, Cornilly and Verdonck's above it.

    Parameters
    ----------
    x : array_like or DataFrame
        Shape (rows, variables).
    order : int
        2, 3 or 4.
    target : {"independent", "equal"}
        The moments of independent variables: each with its own, or all with the same.
    pool : ThreadPool or MPIPool, optional

    Returns
    -------
    tensor : SymmetricTensor
        The central moment, not the cumulant: ``(1 - intensity) * sample + intensity * target``.
    intensity : float
        From 0 to 1.

    Examples
    --------
    >>> tensor, intensity = cs.shrink(np.random.default_rng(0).exponential(size=(60, 8)), order=3)
    >>> tensor.shape, intensity > 0.5
    ((8, 8, 8), True)
    """
    if (order := whole_number("order", order, least=2)) > 4:
        raise ValueError(f"shrinkage is for orders 2 to 4, not {order}")
    is_equal = one_of("target", target, ("independent", "equal")) == "equal"
    if isinstance(x, TensorSeries):
        raise ValueError("shrink takes the rows themselves, not their series")
    values, _, _, _, names = Variables().fit(x)
    if len(z := checked_rows(values, order, names)) < 2:
        raise ValueError(f"shrinkage needs at least 2 rows, not {len(z)}")
    z = z - z[0]
    z -= z.mean(axis=0)
    unit = np.ldexp(1.0, np.frexp(np.abs(z).max())[1])  # The intensity takes powers up to twice the order.
    z /= unit
    m = moments(z, order, central=True, form="packed", pool=pool)
    goal = _target(m, order, is_equal)
    distance = (goal - m[order]).norm() ** 2
    noise = (_summed_variance(z, m, order) - _summed_covariance(z, order, is_equal)) / len(z)
    intensity = float(np.clip(noise / distance, 0, 1)) if distance > 1e-26 * m[order].norm() ** 2 else 0.0
    packed = ((1 - intensity) * m[order].packed + intensity * goal.packed) * unit**order
    return tensor_from(PackedElements(packed, m.dim, order), names, None), intensity
