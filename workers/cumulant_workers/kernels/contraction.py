"""A packed tensor's product with one vector in all modes, or in all but one, by long dot products.

The elements whose index starts with i lie together, in the order of the last elements of the next lower order. So the
form is a sum over i of w[i] times a dot product with the powers of w of that order. Within such a block, elements whose
other entries repeat i equally often lie together too, and have the same factor on their multiplicity.
"""

from functools import lru_cache

import numpy as np

from ..arrays import Floats, Ints, read_only
from ..jit.compiling import compiled_reduction
from .packing import packed_size


@lru_cache(maxsize=64)
def _pieces(dim: int, order: int) -> Ints:
    """List those stretches in packed order, each as (i, its length, its start in the lower order, i's count)."""
    pieces = []
    for i in range(dim):
        start = packed_size(dim, order - 1) - packed_size(dim - i, order - 1)
        for others in range(order if i < dim - 1 else 1):
            length = packed_size(dim - i - 1, others) if others else 1
            pieces.append((i, length, start, order - others))
            start += length
    return np.array(pieces, np.int64)


@compiled_reduction
def _raise(lower: Floats, vector: Floats, pieces: Ints, order: int, powers: Floats) -> None:
    at = 0
    for piece in range(len(pieces)):
        i, length, start, count = pieces[piece]
        factor = vector[i] * order / count
        for k in range(length):
            powers[np.uint64(at + k)] = factor * lower[np.uint64(start + k)]
        at += length


@compiled_reduction
def _differentiate(
    packed: Floats, lower: Floats, vector: Floats, pieces: Ints, order: int, direct: Floats, by_lower: Floats
) -> None:
    """Add the form's derivatives: by each first factor to `direct`, and by each of `lower` unless that is unwanted."""
    at = 0
    for piece in range(len(pieces)):
        i, length, start, count = pieces[piece]
        total = 0.0
        for k in range(length):
            total += packed[np.uint64(at + k)] * lower[np.uint64(start + k)]
        direct[i] += total * order / count
        factor = vector[i] * order / count
        for k in range(length if len(by_lower) else 0):
            by_lower[np.uint64(start + k)] += factor * packed[np.uint64(at + k)]
        at += length


def _powers(vector: Floats, order: int) -> list[Floats]:
    """Give the packed products of the vector's entries, times their multiplicities, at each order below this one."""
    powers = [np.ones(1)]
    for k in range(1, order):
        powers.append(np.empty(packed_size(len(vector), k)))
        _raise(powers[-2], vector, _pieces(len(vector), k), k, powers[-1])
    return powers


def form(packed: Floats, vector: Floats, order: int) -> float:
    """Multiply by the vector in every mode."""
    vector = np.array(vector, np.float64)
    direct = np.zeros(len(vector))
    lower = _powers(vector, order)[-1]
    _differentiate(read_only(packed), lower, vector, _pieces(len(vector), order), order, direct, np.empty(0))
    return float(direct @ vector)


def gradient(packed: Floats, vector: Floats, order: int) -> Floats:
    """Multiply by the vector in all modes but one. That is the form's gradient over the order, by the chain rule."""
    vector = np.array(vector, np.float64)
    direct = np.zeros(len(vector))
    for k, lower in reversed(list(enumerate(_powers(vector, order), 1))):
        by_lower = np.zeros(len(lower))
        _differentiate(read_only(packed), lower, vector, _pieces(len(vector), k), k, direct, by_lower)
        packed = by_lower
    return direct / order
