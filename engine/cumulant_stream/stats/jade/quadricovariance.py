"""The fourth cumulant as an operator on matrices, from which come the matrices that JADE diagonalises.

The tensor is always of real variables. A matrix of `weights` has a row for each source, which is ``weights @ x``. It is
complex for complex sources, whose variables are the signals' parts. Several matrices lie as [i, j, matrix].
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints
from cumulant_workers.kernels.packing import packed_size

from ...memory import require_bytes
from ...tensors.packed import dense_positions, pair_positions


class SortedPairs(NamedTuple):
    """The two entries of each sorted pair of variables, and the packed position of every pair, sorted or not."""

    first: Ints
    second: Ints
    positions: Ints


@lru_cache(maxsize=8)
def pairs_of(dim: int) -> SortedPairs:
    """List the pairs of so many variables."""
    return SortedPairs(*np.triu_indices(dim), dense_positions(dim, 2))


def _sandwiched(weights: AnyArray, matrices: AnyArray) -> AnyArray:
    """Give ``weights @ matrix @ weights.conj().T`` for each matrix."""
    dim = len(matrices)
    half = weights @ matrices.reshape(dim, -1)
    return np.asarray(weights.conj() @ half.reshape(len(weights), dim, -1))


def _coordinates(matrices: AnyArray) -> Floats:
    """Give Hermitian matrices in columns, as real coordinates that keep their inner products."""
    first, second, _ = pairs_of(len(matrices))
    is_mixed = first != second
    entries = matrices[first, second]
    entries[is_mixed] *= 2**0.5
    return np.concatenate([entries.real, entries[is_mixed].imag]) if np.iscomplexobj(entries) else entries


def require_room(dim: int, is_complex: bool, advice: str | None = None) -> None:
    """Refuse so many real variables if their operator and its matrices would not fit in memory."""
    signals = dim // 2 if is_complex else dim
    require_bytes(96 * packed_size(dim, 2) ** 2, f"JADE on {signals:,} variables", advice or "pass a smaller count=")


class Quadricovariance:
    """A packed fourth cumulant, laid out with a row and a column for each pair of variables."""

    def __init__(self, packed: Floats, dim: int) -> None:
        self._first, self._second, self._unpacking = pairs_of(dim)
        self._matrix = packed.take(pair_positions(dim))

    def all_matrices(self, weights: AnyArray) -> AnyArray:
        """Give the matrices cum(y_i, y_j*, f) of white sources y, for a whole basis of their quadratic forms f."""
        half = _sandwiched(weights, self._matrix[self._unpacking])
        return _sandwiched(weights, _coordinates(half).T[self._unpacking])

    def _applied(self, weights: AnyArray, forms: Floats) -> AnyArray:
        """Give those matrices for some quadratic forms of the variables, which are packed in columns."""
        occurrences = np.where(self._first == self._second, 1.0, 2.0)
        packed = self._matrix @ (forms * occurrences[:, None])
        return _sandwiched(weights, packed[self._unpacking])

    def power_matrices(self, weights: AnyArray) -> AnyArray:
        """Give the matrix cum(y_i, y_j*, y_k, y_k*) of each source k. Its entry (k, k) is that source's kurtosis."""
        columns = weights.T
        return self._applied(weights, (columns[self._first] * columns[self._second].conj()).real)

    def matrices_in_span(self, weights: AnyArray, matrices: AnyArray) -> AnyArray:
        """Do as `all_matrices` does, for a basis of only those forms of the sources that some matrices span."""
        coordinates = _coordinates(matrices)
        lengths = np.linalg.norm(coordinates, axis=0)
        lengths[lengths == 0] = 1.0
        coordinates /= lengths
        squares, vectors = np.linalg.eigh(coordinates.T @ coordinates)
        kept = squares > 1e-10
        to_basis = vectors[:, kept] / np.sqrt(squares[kept]) / lengths[:, None]
        forms = _sandwiched(weights.conj().T, matrices)[self._first, self._second].real
        return self._applied(weights, forms @ to_basis)
