"""Which variables and which directions a tensor's size comes from."""

import numpy as np

from cumulant_workers.arrays import Floats

from ..checks import whole_number
from ..tensors.symmetric import SymmetricTensor, elements_of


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
    elements, count = elements_of(tensor), whole_number("count", count)
    if count > tensor.dim:
        raise ValueError(f"count must be at most the number of variables, {tensor.dim}, not {count}")
    values, vectors = elements.singular_pairs()
    vectors = vectors[:, :count]
    return values[:count], vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), range(count)])
