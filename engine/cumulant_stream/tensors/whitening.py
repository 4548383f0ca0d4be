"""Whitening by the symmetric inverse root of a covariance whose variables may have very different units.

This is the ZCA whitening of Kessy, Lewin and Strimmer (2018), "Optimal whitening and decorrelation".
"""

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.whitened import SINGULAR


def whitening_basis(correlations: Floats) -> Floats:
    """Give a matrix that takes standardised variables to uncorrelated ones, with as many columns as the rank."""
    eigenvalues, vectors = np.linalg.eigh(correlations)
    kept = eigenvalues > max(0.0, SINGULAR * eigenvalues[-1])
    return np.asarray(vectors[:, kept] / np.sqrt(eigenvalues[kept]))


def whitening_matrix(correlations: Floats, deviations: Floats) -> Floats:
    """Give the matrix that takes the *standardised* variables to the symmetrically whitened ones."""
    whitening = whitening_basis(correlations)
    if whitening.shape[1] < len(whitening):
        raise ValueError(
            "the covariance is singular, so the series cannot be whitened: leave out variables that are "
            "constant or combinations of others, and use more rows than variables"
        )
    # Every rotation of this matrix whitens too, so an inexact one does no harm. The polar factor makes it symmetric.
    left, _, right = np.linalg.svd(whitening * (deviations.min() / deviations)[:, None])
    return np.asarray(whitening @ right.T @ left.T)
