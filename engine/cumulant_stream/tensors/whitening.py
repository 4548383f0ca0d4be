"""Whitening a covariance that may be singular, and whose variables may have very different units.

These are the ZCA and PCA whitenings of Kessy, Lewin and Strimmer (2018), "Optimal whitening and decorrelation".
"""

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.whitened import SINGULAR

from ..checks import whole_number
from ..messages import warn_caller

# An eigenvalue below this share of the largest may be what rounding to float32 has left of a zero.
_NEARLY_SINGULAR = 1e-8


def whitening_basis(correlations: Floats) -> Floats:
    """Give a matrix that takes standardised variables to uncorrelated ones, with as many columns as the rank."""
    eigenvalues, vectors = np.linalg.eigh(correlations)
    kept = eigenvalues > max(0.0, SINGULAR * eigenvalues[-1])
    return np.asarray(vectors[:, kept] / np.sqrt(eigenvalues[kept]))


def symmetric_whitening(basis: Floats, deviations: Floats) -> Floats:
    """Turn a square `whitening_basis` into the one whose results lie nearest to variables with these deviations."""
    # Every rotation of this matrix whitens too, so an inexact one does no harm. The polar factor makes it symmetric.
    left, _, right = np.linalg.svd(basis * (deviations.min() / deviations)[:, None])
    return np.asarray(basis @ right.T @ left.T)


def signs_of_largest(rows: Floats) -> Floats:
    """Give the sign of each row's entry of largest magnitude."""
    largest = np.abs(rows).argmax(axis=1)
    return np.sign(rows[range(len(rows)), largest])


def whitening_matrix(correlations: Floats, deviations: Floats, count: int | None, is_symmetric: bool = False) -> Floats:
    """Give a matrix that takes the *standardised* variables to uncorrelated ones of unit variance.

    If the covariance is regular and there is no `count`, they are the nearest to the standardised variables, or with
    `is_symmetric` to the variables as they are. Otherwise they are the leading principal components.
    """
    basis = whitening_basis(correlations)
    dim, rank = basis.shape
    if rank == 0:
        raise ValueError("every variable is constant, so there is nothing to whiten")
    eigenvalues = 1 / (basis * basis).sum(axis=0)
    clear_rank = np.count_nonzero(eigenvalues > _NEARLY_SINGULAR * eigenvalues.max())
    if count is None and clear_rank < rank:
        warn_caller(
            f"the covariance of these {dim:,} variables is nearly singular. If all but {clear_rank:,} of its "
            f"directions hold only rounding, as after taking a reference in float32, pass count={clear_rank}"
        )
    if count is None and rank == dim:
        return symmetric_whitening(basis, deviations if is_symmetric else np.ones(dim))
    if count is None:
        warn_caller(
            f"the covariance of these {dim:,} variables is singular, so the work is done in its rank, {rank:,}. "
            f"Pass count={rank} to confirm that, or less for fewer principal components"
        )
    elif whole_number("count", count) > rank:
        raise ValueError(f"count must be at most the covariance's rank, {rank:,}, not {count}")
    # Each white variable's covariance with each of the original ones.
    finite = np.where(np.isfinite(deviations), deviations, 0.0)  # A variable that has faded counts as constant.
    effects = correlations @ basis * (finite / finite.max())[:, None]
    loadings, _, rotation = np.linalg.svd(effects, full_matrices=False)
    components = basis @ rotation.T * signs_of_largest(loadings.T)
    return np.asarray(components[:, : int(count or rank)])
