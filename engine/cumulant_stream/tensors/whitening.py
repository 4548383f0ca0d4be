"""Whitening a covariance that may be singular, and whose variables may have very different units.

These are the ZCA and PCA whitenings of Kessy, Lewin and Strimmer (2018), "Optimal whitening and decorrelation".
Complex correlations are E[x_i* x_j].
"""

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats
from cumulant_workers.kernels.whitened import SINGULAR

from ..checks import whole_number
from ..messages import warn_caller

# An eigenvalue below this share of the largest may be what rounding to float32 has left of a zero.
_NEARLY_SINGULAR = 1e-8


def whitening_basis(correlations: AnyArray) -> AnyArray:
    """Give a matrix that takes standardised variables to uncorrelated ones, with as many columns as the rank."""
    eigenvalues, vectors = np.linalg.eigh(correlations)
    kept = eigenvalues > max(0.0, SINGULAR * eigenvalues[-1])
    return np.asarray(vectors[:, kept] / np.sqrt(eigenvalues[kept]))


def nonzero_variances(variances: Floats) -> Floats:
    """Give a constant the largest of the variances, so that all can be divided by. It then has no effect."""
    largest = variances.max()
    return np.where(variances > 0, variances, largest if largest > 0 else 1.0)


def polar_factor(matrix: AnyArray) -> AnyArray:
    """Give the nearest matrix whose rows or columns are orthonormal."""
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(left @ right)


def symmetric_whitening(basis: AnyArray, deviations: Floats) -> AnyArray:
    """Turn a square `whitening_basis` into the one whose results lie nearest to variables with these deviations."""
    # Every rotation of this matrix whitens too, so an inexact one does no harm. The polar factor makes it symmetric.
    rotation = polar_factor(basis * (deviations.min() / deviations)[:, None])
    return np.asarray(basis @ rotation.conj().T)


def signs_of(values: AnyArray) -> AnyArray:
    """Give each value's sign, or its phase as a number of modulus 1. That of zero is 1."""
    nonzero = np.where(values == 0, 1, values)
    return np.asarray(nonzero / np.abs(nonzero))


def signs_of_largest(rows: AnyArray) -> AnyArray:
    """Give the sign or the phase of each row's entry of largest magnitude."""
    largest = np.abs(rows).argmax(axis=1)
    return signs_of(rows[range(len(rows)), largest])


def clear_rank_of(basis: AnyArray) -> int:
    """Count the directions of a `whitening_basis` that surely hold more than rounding."""
    eigenvalues = np.linalg.norm(basis, axis=0) ** -2.0
    return int(np.count_nonzero(eigenvalues > _NEARLY_SINGULAR * eigenvalues.max(initial=0.0)))


def _principal_components(basis: AnyArray, correlations: AnyArray, deviations: Floats) -> AnyArray:
    """Turn a `whitening_basis` into the one of the principal components of variables with these deviations."""
    # Each white variable's covariance with each of the original ones.
    finite = np.where(np.isfinite(deviations), deviations, 0.0)  # A variable that has faded counts as constant.
    effects = correlations @ basis * (finite / finite.max())[:, None]
    loadings, _, rotation = np.linalg.svd(effects, full_matrices=False)
    return np.asarray(basis @ rotation.conj().T * signs_of_largest(loadings.T).conj())


def rounding_advice(clear_rank: int) -> str:
    """End a warning about a nearly singular covariance."""
    return (
        f"If all but {clear_rank:,} of its directions hold only rounding, as after taking a reference in float32, "
        f"pass count={clear_rank}"
    )


def singular_warning(dim: int, rank: int, count: int) -> str:
    """Say that a covariance is singular, and which `count` confirms that."""
    return (
        f"the covariance of these {dim:,} variables is singular, so the work is done in its rank, {rank:,}. "
        f"Pass count={count} to confirm that"
    )


def varying_basis(correlations: AnyArray) -> AnyArray:
    """Give the `whitening_basis`, or refuse variables that are all constant."""
    basis = whitening_basis(correlations)
    if not basis.size:
        raise ValueError("every variable is constant, so there is nothing to whiten")
    return basis


def whitening_matrix(
    correlations: AnyArray, deviations: Floats, count: int | None, is_symmetric: bool = False
) -> AnyArray:
    """Give a matrix that takes the *standardised* variables to uncorrelated ones of unit variance.

    If the covariance is regular and there is no `count`, they are the nearest to the standardised variables, or with
    `is_symmetric` to the variables as they are. Otherwise they are the leading principal components.
    """
    basis = varying_basis(correlations)
    dim, rank = basis.shape
    clear_rank = clear_rank_of(basis)
    if count is None and clear_rank < rank:
        warn_caller(f"the covariance of these {dim:,} variables is nearly singular. {rounding_advice(clear_rank)}")
    if count is None and rank == dim:
        return symmetric_whitening(basis, deviations if is_symmetric else np.ones(dim))
    if count is None:
        warn_caller(singular_warning(dim, rank, rank) + ", or less for fewer principal components")
    elif whole_number("count", count) > rank:
        raise ValueError(f"count must be at most the covariance's rank, {rank:,}, not {count}")
    return _principal_components(basis, correlations, deviations)[:, : int(count or rank)]


def leading_whitening(basis: AnyArray, correlations: AnyArray, deviations: Floats, count: int) -> AnyArray:
    """Give any white variables that span the leading `count` principal components, or all that there are."""
    if count >= basis.shape[1]:
        return basis
    return _principal_components(basis, correlations, deviations)[:, :count]
