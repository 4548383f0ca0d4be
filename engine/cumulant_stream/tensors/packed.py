"""The packed form: each unique element once, in lexicographic order of the sorted indices.

A fibre is the vector of elements that differ only in their last index. By symmetry, a tensor of order k has one
distinct fibre for each unique element of order k - 1. Contractions and the dense form are built fibre by fibre.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from cumulant_workers.arrays import Floats, Ints
from cumulant_workers.kernels.contraction import form, gradient
from cumulant_workers.kernels.packing import (
    diagonal_positions,
    one_stretch,
    packed_size,
    positions,
    series_size,
    sorted_indices,
    tail_table,
)
from cumulant_workers.kernels.tensor_passes import (
    fibre_positions,
    largest_magnitude,
    multiplicities,
    norm_factors,
    slice_power_sums,
    undo_shift_scale,
)
from cumulant_workers.pools.pool import Pool
from cumulant_workers.small import tensors as small
from cumulant_workers.small.limits import is_small_series
from cumulant_workers.small.series import in_units

from ..checks import pool_or_default
from ..memory import require_bytes
from .elements import Elements, SeriesElements
from .sums.terms import moments_from

_ELEMENTS_AT_A_TIME = 1 << 18
# Up to here, a table of `pair_positions` is small enough to keep: 85 MB.
_MOST_KEPT_DIM = 80


def _fibres(dim: int, order: int) -> Iterator[tuple[Ints, Floats]]:
    """Yield, some at a time, the packed positions of the distinct fibres and how often each occurs."""
    if is_small_series(dim, order):
        yield small.fibres(dim, order)
        return
    count = packed_size(dim, order - 1)
    step = max(1, _ELEMENTS_AT_A_TIME // dim)
    tails = tail_table(dim, order)
    size = packed_size(dim, order)
    for start in range(0, count, step):
        yield fibre_positions(tails, count, size, start, min(count, start + step))


def multiplicities_of(dim: int, order: int) -> Floats:
    """Count how often each packed element occurs in the dense tensor."""
    if is_small_series(dim, order):
        return small.multiplicities(dim, order).copy()
    return multiplicities(dim, *one_stretch(dim, order))


def _fibre_table(dim: int, order: int) -> Ints:
    """Give the packed positions of all the distinct fibres, one fibre to a row."""
    return np.concatenate([chunk for chunk, _ in _fibres(dim, order)])


def distinct_fibres(elements: Elements) -> Floats:
    """Give a row for each distinct fibre, weighted so that the rows' products are those of the unfolding."""
    packed = elements.packed()
    parts = _fibres(elements.dim, elements.order)
    return np.concatenate([packed[places] * np.sqrt(occurrences)[:, None] for places, occurrences in parts])


def dense_positions(dim: int, order: int) -> Ints:
    """Give the packed position of every dense element."""
    found = np.zeros((), dtype=np.int64)
    for k in range(1, order + 1):
        found = _fibre_table(dim, k)[found]
    return found


@lru_cache(maxsize=1)
def _kept_pair_positions(dim: int) -> Ints:
    return _pair_positions(dim)


def _pair_positions(dim: int) -> Ints:
    first, second = np.triu_indices(dim)
    triples = dense_positions(dim, 3)[first, second]
    fibres = _fibre_table(dim, 4)
    return fibres[triples[:, first], second]


def pair_positions(dim: int) -> Ints:
    """Give the packed positions of order 4, with a row and a column for each sorted pair of variables."""
    return _kept_pair_positions(dim) if dim <= _MOST_KEPT_DIM else _pair_positions(dim)


def dense_array(elements: Elements) -> Floats:
    """Build all ``dim ** order`` elements, or raise ValueError if they do not fit in memory."""
    dim = elements.dim
    order = elements.order
    require_bytes(
        8 * (dim**order + dim ** (order - 1) + 2 * packed_size(dim, order - 1) * dim),
        f"a dense tensor of shape {(dim,) * order}",
        "use .select, .contract or .to_blocks",
    )
    packed = elements.packed()
    values = np.concatenate([packed[chunk] for chunk, _ in _fibres(dim, order)])
    return values[dense_positions(dim, order - 1)]


def pairings(matrix: Floats, dim: int, pool: Pool) -> "PackedElements":
    """Sum the three pairings of a packed symmetric matrix: the fourth moment of a Gaussian with that covariance."""
    gaussian = np.zeros(series_size(dim, 4))
    gaussian[1 + dim : series_size(dim, 2)] = matrix
    return PackedSeries(moments_from(gaussian, dim, 4, pool), dim, 4).tensor(4)


def own_array(values: Floats) -> Floats:
    """Copy an unpickled array only if need be: joblib hands large ones over as read-only maps."""
    return np.require(values, np.float64, ["C", "W", "E"])


class PackedElements(Elements):
    """One tensor's unique elements. `is_from_kernels` is as for its series."""

    is_from_kernels = False

    def __init__(self, values: Floats, dim: int, order: int, is_from_kernels: bool = False) -> None:
        self._values = values
        self.is_from_kernels = is_from_kernels
        self.dim = dim
        self.order = order

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _values=own_array(state["_values"]))

    @property
    def _is_small(self) -> bool:
        return not self.is_from_kernels and is_small_series(self.dim, self.order)

    def packed(self) -> Floats:
        return self._values

    def at(self, indices: Ints) -> Floats:
        return self.packed()[positions(indices, self.dim)]

    def diagonal(self) -> Floats:
        start = series_size(self.dim, self.order - 1)
        in_series = diagonal_positions(self.dim, self.order)[self.order]
        return self.packed()[in_series - start]

    def norm_factors(self) -> tuple[float, float]:
        return self.factors_at(2.0)

    def factors_at(self, power: float) -> tuple[float, float]:
        """Do as `norm_factors` does, for the norm of any finite power."""
        if self._is_small:
            return small.norm_factors(self.packed(), self.dim, self.order, power)
        return norm_factors(self.packed(), self.dim, one_stretch(self.dim, self.order), power)

    def slice_squares(self) -> tuple[float, Floats]:
        """Give a unit near the largest element, and each slice's squared norm as measured in that unit."""
        if self._is_small:
            return small.slice_power_sums(self.packed(), self.dim, self.order, 2.0)
        return slice_power_sums(self.packed(), self.dim, *one_stretch(self.dim, self.order), 2.0)

    def shares(self) -> Floats:
        unit, squares = self.slice_squares()
        _require_finite(unit)
        return squares / squares.sum() if unit else np.full(self.dim, np.nan)

    def singular_pairs(self, count: int) -> tuple[Floats, Floats]:
        packed = self.packed()
        unit = largest_magnitude(packed) or 1.0
        _require_finite(unit)
        if self.order == 2:
            eigenvalues, vectors = np.linalg.eigh(dense_array(self) / unit)
            leading = np.argsort(-np.abs(eigenvalues), kind="stable")[:count]
            return np.abs(eigenvalues[leading]) * unit, vectors[:, leading]
        # The distinct fibres, weighted, have the unfolding's singular pairs. QR keeps the small ones accurate.
        triangle = np.zeros((self.dim, self.dim))
        for places, occurrences in _fibres(self.dim, self.order):
            weighted = packed[places] / unit * np.sqrt(occurrences)[:, None]
            triangle = np.asarray(np.linalg.qr(np.vstack([triangle, weighted]), mode="r"))
        _, values, directions = np.linalg.svd(triangle)
        return values[:count] * unit, directions[:count].T

    def inner(self, other: Elements) -> float:
        weighted = multiplicities_of(self.dim, self.order)
        weighted *= self.packed()
        return float(weighted @ other.packed())

    def paired_trace(self, matrix: Floats) -> float:
        products = (matrix @ matrix.T)[np.triu_indices(self.dim)]
        return self.inner(pairings(products, self.dim, pool_or_default(None))) / 3

    def contract(self, vector: Floats, modes: int) -> "PackedElements":
        is_large = not self._is_small
        if is_large and modes == self.order > 0:
            return PackedElements(np.array([form(self.packed(), vector, self.order)]), self.dim, 0)
        if is_large and modes == self.order - 1 > 0:
            return PackedElements(gradient(self.packed(), vector, self.order), self.dim, 1)
        values = self.packed() if modes else self.packed().copy()
        for order in range(self.order, self.order - modes, -1):
            values = np.concatenate([values[chunk] @ vector for chunk, _ in _fibres(self.dim, order)])
        return PackedElements(values, self.dim, self.order - modes)

    def select(self, variables: Sequence[int]) -> "PackedElements":
        count = packed_size(len(variables), self.order)
        require_bytes(8 * count * (2 * self.order + 2), f"selecting {len(variables):,} variables", "select fewer")
        indices = sorted_indices(len(variables), self.order)
        chosen = np.array(variables)
        packed = self.packed()
        pieces = []
        for top in range(0, count, _ELEMENTS_AT_A_TIME):
            old_indices = chosen[indices[top : top + _ELEMENTS_AT_A_TIME]]
            pieces.append(packed[positions(old_indices, self.dim)])
        return PackedElements(np.concatenate(pieces), len(variables), self.order)

    def transform(self, matrix: Floats) -> "PackedElements":
        dim = self.dim
        order = self.order
        new_dim = matrix.shape[1]
        widest = max(packed_size(new_dim, done) * packed_size(dim, order - done) for done in range(order + 1))
        require_bytes(
            8 * (3 * widest + 2 * order * packed_size(dim, order)),
            f"transforming order {order} from {dim:,} to {new_dim:,} variables",
            "transform the rows instead, and compute their cumulants",
        )
        # One mode at a time. `partial` has a row for each sorted index of the modes that are done, and the row is a
        # packed tensor of the remaining modes. An index stays sorted if it grows only by entries from its last one on.
        partial = self.packed()[None, :]
        last_entries = [0]
        for old_modes in range(order, 0, -1):
            places = _fibre_table(dim, old_modes).T
            rows = zip(partial, last_entries, strict=True)
            partial = np.concatenate([matrix[:, last:].T @ row[places] for row, last in rows])
            last_entries = [entry for last in last_entries for entry in range(last, new_dim)]
        return PackedElements(partial[:, 0], new_dim, order)

    def scaled(self, factor: float, divisor: float = 1.0) -> "PackedElements":
        values = self.packed() * factor
        return PackedElements(values if divisor == 1 else values / divisor, self.dim, self.order)


def _require_finite(largest: float) -> None:
    if not math.isfinite(largest):
        raise ValueError("the tensor has elements that are not finite")


class PackedSeries(SeriesElements):
    """Every order in one array, of which each tensor is a view."""

    form = "packed"

    def __init__(self, flat: Floats, dim: int, order: int, is_from_kernels: bool = False) -> None:
        self._flat = flat
        self.is_from_kernels = is_from_kernels
        self.dim = dim
        self.order = order

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _flat=own_array(state["_flat"]))

    @classmethod
    def joining(cls, tensors: Iterable[Elements]) -> "PackedSeries":
        """Copy the tensors of orders 1, 2, ... into a series."""
        tensors = list(tensors)
        flat = np.concatenate([[1.0], *(tensor.packed() for tensor in tensors)])
        return cls(flat, tensors[0].dim, len(tensors))

    def tensor(self, order: int) -> PackedElements:
        values = self._flat[series_size(self.dim, order - 1) : series_size(self.dim, order)]
        return PackedElements(values, self.dim, order, self.is_from_kernels)

    def flat(self) -> Floats:
        return self._flat

    def spectrum(self) -> Floats:
        covariance = dense_array(self.tensor(2))
        largest = np.abs(covariance).max()
        if not 0 < largest < math.inf:
            return np.zeros(1)
        return np.linalg.eigvalsh(covariance / largest)

    def diagonals(self) -> Floats:
        """Give the diagonal of each order from 0, one to a row."""
        return self._flat[diagonal_positions(self.dim, self.order)]

    def select(self, variables: Sequence[int]) -> "PackedSeries":
        return PackedSeries.joining(self.tensor(k).select(variables) for k in range(1, self.order + 1))

    def transform(self, matrix: Floats) -> "PackedSeries":
        return PackedSeries.joining(self.tensor(k).transform(matrix) for k in range(1, self.order + 1))

    def divided(self, divisors: Floats) -> "PackedSeries":
        if not self.is_from_kernels and is_small_series(self.dim, self.order):
            with np.errstate(all="ignore"):
                return PackedSeries(in_units(self._flat, 1 / divisors, self.order), self.dim, self.order)
        flat = self._flat.copy()
        no_shift = np.zeros(self.dim)
        undo_shift_scale(flat, np.array([no_shift, no_shift, divisors]), self.order)
        return PackedSeries(flat, self.dim, self.order, self.is_from_kernels)
