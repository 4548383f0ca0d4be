"""Which variables and which directions a tensor's size comes from."""

import math
from typing import Any

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.tensor_passes import largest_magnitude, slice_power_sums

from ..arguments import whole_number
from ..tensors.symmetric import SymmetricTensor, fibres


def _unit(tensor: Any) -> float:
    if not isinstance(tensor, SymmetricTensor):
        raise ValueError(f"expected a SymmetricTensor, such as c[4], not {type(tensor).__name__}")
    if not math.isfinite(unit := largest_magnitude(tensor.packed)):
        raise ValueError("the tensor has elements that are not finite")
    return unit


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
    """
    if _unit(tensor) == 0:
        return np.full(tensor.dim, np.nan)
    _, shares = slice_power_sums(tensor.packed, tensor.dim, tensor.order, 2.0)
    return np.asarray(shares / shares.sum())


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
    """
    unit, count = _unit(tensor) or 1.0, whole_number("count", count)
    if count > tensor.dim:
        raise ValueError(f"count must be at most the number of variables, {tensor.dim}, not {count}")
    # The distinct fibres, weighted, have the unfolding's singular pairs. QR keeps the small ones accurate.
    triangle = np.zeros((tensor.dim, tensor.dim))
    for positions, occurrences in fibres(tensor.dim, tensor.order):
        weighted = tensor.packed[positions] / unit * np.sqrt(occurrences)[:, None]
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, weighted]), mode="r"))
    _, values, directions = np.linalg.svd(triangle)
    vectors = directions[:count].T
    return values[:count] * unit, vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), range(count)])
