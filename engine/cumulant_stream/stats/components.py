"""Which variables and directions a tensor's size comes from, and independent components by JADE."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.joint_diagonal import rotate_pairs

from ..checks import whole_number
from ..memory import require_bytes
from ..messages import warn_caller
from ..tensors.packed import dense_positions
from ..tensors.series import TensorSeries, require_order, require_series
from ..tensors.symmetric import SymmetricTensor, elements_of
from ..tensors.whitening import signs_of_largest, whitening_matrix

if TYPE_CHECKING:
    import pandas as pd

# JADE has converged when no rotation in a sweep is by more than this angle.
_SMALLEST_ANGLE = 1e-9
_MOST_SWEEPS = 2000


def contributions(tensor: SymmetricTensor) -> Floats:
    """Compute each variable's share of the squared norm.

    An element's square is divided equally among the entries of its index, so variable j gets the
    squared norm of the slice ``tensor[j, ...]``. Shares depend on the variables' units.

    Parameters
    ----------
    tensor : SymmetricTensor

    Returns
    -------
    ndarray
        Shares that sum to 1, in the order of ``tensor.names``; all NaN for a tensor of zeros.

    Examples
    --------
    >>> cs.contributions(cs.SymmetricTensor.from_dense([[1, 0], [0, 3]]))
    array([0.1, 0.9])
    """
    return elements_of(tensor).shares()


def principal_directions(tensor: SymmetricTensor, count: int = 2) -> tuple[Floats, Floats]:
    """Compute the leading singular pairs of the unfolding, without building it.

    Parameters
    ----------
    tensor : SymmetricTensor
    count : int
        How many pairs, at most ``tensor.dim``.

    Returns
    -------
    values : ndarray
        Singular values, largest first.
    vectors : ndarray
        Shape (dim, count): unit vectors in columns, each with its largest entry positive.

    Examples
    --------
    >>> values, vectors = cs.principal_directions(cs.SymmetricTensor.from_dense([[1, 0], [0, 3]]), count=1)
    >>> values, abs(vectors[:, 0])
    (array([3.]), array([0., 1.]))
    """
    elements = elements_of(tensor)
    count = whole_number("count", count)
    if count > tensor.dim:
        raise ValueError(f"count must be at most the number of variables, {tensor.dim}, not {count}")
    values, vectors = elements.singular_pairs(count)
    return values, vectors * signs_of_largest(vectors.T)


def _diagonalising_rotation(tensor: SymmetricTensor) -> Floats:
    """Find the rotation that makes a whitened fourth cumulant most nearly diagonal, by sweeps of Jacobi rotations."""
    first, second = np.triu_indices(tensor.dim)
    # A matrix for each pair of the last two modes. Rotating those two would not change the sum of squares.
    positions = dense_positions(tensor.dim, 4)[:, :, first, second]
    weights = np.where(first == second, 1, 2**0.5)
    matrices = np.ascontiguousarray(tensor.packed[positions] * weights)
    rotation = np.eye(tensor.dim)
    for _ in range(_MOST_SWEEPS):
        largest_angle = rotate_pairs(matrices, rotation, _SMALLEST_ANGLE)
        if largest_angle < _SMALLEST_ANGLE:
            return rotation
    warn_caller("the components have not settled, as several are nearly Gaussian: only the others mean anything")
    return rotation


def independent_components(cumulants: TensorSeries, count: int | None = None) -> Floats | pd.DataFrame:
    """Find the unmixing matrix that makes the fourth cumulant as diagonal as it can be.

    This is JADE, from Cardoso and Souloumiac (1993), "Blind beamforming for non-Gaussian signals".
    Sources that are Gaussian, beyond the first, cannot be told apart.

    Parameters
    ----------
    cumulants : TensorSeries
        Of order 4 or more.
    count : int, optional
        Find so many sources, among the leading principal components; by default as many as the covariance's rank.

    Returns
    -------
    ndarray or pandas.DataFrame
        W, with a row for each source and a column for each variable: the sources are ``(x - mean) @ W.T``. They have
        unit variance, and those that explain the most variance come first. Each has the sign that makes its largest
        effect on a variable positive. It is a DataFrame where the variables have names.

    Warns
    -----
    UserWarning
        If the covariance is singular, and there is no `count`.

    Examples
    --------
    >>> sources = np.random.default_rng(0).uniform(-1, 1, size=(5_000, 2)) * 3**0.5
    >>> mixing = np.array([[3.0, 1.0], [2.0, -0.5]])
    >>> w = cs.independent_components(cs.cumulants(sources @ mixing.T))
    >>> np.allclose(w @ mixing, np.eye(2), atol=0.05)
    True
    """
    require_series(cumulants, "cumulants")
    require_order(cumulants, 4, "independent components need order 4")
    standard = cumulants.standardised()
    variances = cumulants[2].diagonal()
    deviations = np.sqrt(np.where(variances > 0, variances, variances.max() or 1.0))  # A constant has no effect.
    correlations = standard[2].to_dense()
    whitening = whitening_matrix(correlations, deviations, count)
    sources = whitening.shape[1]
    require_bytes(24 * sources**4, f"JADE on {sources:,} variables", "pass a smaller count=")
    rotation = _diagonalising_rotation(standard[4].transform(whitening))
    standard_unmixing = rotation @ whitening.T
    # Each source's covariance with each variable, which fixes the sources' signs and order.
    effects = standard_unmixing @ correlations * deviations
    unmixing = standard_unmixing * signs_of_largest(effects)[:, None] / deviations
    strongest_first = np.argsort(-np.linalg.norm(effects, axis=1), kind="stable")
    unmixing = unmixing[strongest_first]
    if cumulants.names is None:
        return unmixing
    import pandas as pd

    return pd.DataFrame(unmixing, [f"source{j}" for j in range(1, sources + 1)], list(cumulants.names))
