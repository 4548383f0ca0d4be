"""A super-symmetric tensor that keeps each unique element once."""

import math
import operator
from collections.abc import Iterator
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from cumulant_workers.arrays import AnyArray, Floats, Ints
from cumulant_workers.kernels.packing import diagonal_positions, packed_size, positions, series_size, tail_table
from cumulant_workers.kernels.tensor_passes import fibre_positions, largest_magnitude, norm_factors

from ..arguments import real_array, whole_number
from ..memory import require_bytes

if TYPE_CHECKING:
    from .blocks import BlockTensor

_ELEMENTS_AT_A_TIME = 1 << 18


def fibres(dim: int, order: int) -> Iterator[tuple[Ints, Floats]]:
    """Yield, some at a time, the packed positions of the distinct fibres and how often each occurs."""
    count, step = packed_size(dim, order - 1), max(1, _ELEMENTS_AT_A_TIME // dim)
    tails, size = tail_table(dim, order), packed_size(dim, order)
    for start in range(0, count, step):
        yield fibre_positions(tails, count, size, start, min(count, start + step))


def _dense_positions(dim: int, order: int) -> Ints:
    """Give the packed position of every dense element."""
    found = np.zeros((), dtype=np.int64)
    for k in range(1, order + 1):
        found = np.concatenate([chunk for chunk, _ in fibres(dim, k)])[found]
    return found


def checked_index(index: Any, order: int, length: int) -> list[int]:
    """Check `order` integers below `length`, and count negative ones from the end."""
    try:
        entries = [operator.index(entry) for entry in (index if isinstance(index, tuple) else (index,))]
    except TypeError:
        raise BadIndexError(f"indices must be integers, not {index!r}") from None
    if len(entries) != order:
        raise BadIndexError(f"order {order} takes {order} indices, not {len(entries)}")
    if not all(-length <= entry < length for entry in entries):
        raise BadIndexError(f"index {tuple(entries)} is out of range for length {length}")
    return [entry % length for entry in entries]


class BadIndexError(IndexError, ValueError):
    """An index or order that does not exist: a bad argument, and an IndexError as Python expects."""


class SymmetricTensor:
    """A tensor that is unchanged by any permutation of its indices.

    Get one from a `TensorSeries`, `from_dense` or `from_packed`. Tensors of one shape can be added
    and subtracted, and any tensor multiplied or divided by a number.

    Attributes
    ----------
    packed : ndarray
        The unique elements, in the order of `itertools.combinations_with_replacement`.
    dim : int
        The length of every mode.
    order : int
        The number of modes.
    names : tuple of str or None
        The variables' names, where the data had any.
    """

    __slots__ = ("dim", "names", "order", "packed")
    __array_priority__ = 100.0  # So that `np.float64(2) * tensor` stays packed.

    def __init__(self, packed: Floats, dim: int, order: int, names: tuple[str, ...] | None = None) -> None:
        self.packed, self.dim, self.order, self.names = packed, dim, order, names

    @classmethod
    def from_packed(cls, packed: ArrayLike, dim: int, order: int) -> "SymmetricTensor":
        """Make a tensor from a copy of its unique elements.

        Parameters
        ----------
        packed : array_like
            C(dim + order - 1, order) values in packed order.
        dim, order : int
            The length of a mode, and the number of modes.
        """
        dim, order = whole_number("dim", dim), whole_number("order", order)
        values = real_array("packed", packed)
        if values.shape != (packed_size(dim, order),):
            raise ValueError(
                f"dim {dim} and order {order} need {packed_size(dim, order)} packed values, "
                f"not an array of shape {values.shape}"
            )
        return cls(values.copy(), dim, order)

    @classmethod
    def from_dense(cls, dense: ArrayLike) -> "SymmetricTensor":
        """Make a tensor from a dense array.

        Parameters
        ----------
        dense : array_like
            Symmetric to within 1e-8 of its largest element (1e-4 if float32).
        """
        array = real_array("the array", dense)
        if array.ndim == 0 or array.size == 0 or len(set(array.shape)) != 1:
            raise ValueError(f"a symmetric tensor has modes of one length, not shape {array.shape}")
        dim, order = len(array), array.ndim
        places, flat = _dense_positions(dim, order).reshape(-1), array.reshape(-1)
        packed = flat[np.unique(places, return_index=True)[1]]
        share = 1e-4 if np.asarray(dense).dtype == np.float32 else 1e-8
        tolerance = share * np.abs(packed[np.isfinite(packed)]).max(initial=0.0)
        if not np.allclose(packed[places], flat, rtol=0.0, atol=tolerance, equal_nan=True):
            raise ValueError("the array is not symmetric under permutations of its indices")
        return cls(packed, dim, order)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the dense tensor."""
        return (self.dim,) * self.order

    def __repr__(self) -> str:
        return f"SymmetricTensor(dim={self.dim}, order={self.order})"

    def __getitem__(self, index: int | tuple[int, ...]) -> float:
        return float(self.packed[positions(np.array(checked_index(index, self.order, self.dim)), self.dim)])

    def __iter__(self) -> Iterator[Any]:
        return iter(self.to_dense())

    def to_dense(self) -> Floats:
        """Build the full array of ``dim ** order`` elements.

        Raises
        ------
        ValueError
            If it does not fit in memory.
        """
        distinct = packed_size(self.dim, self.order - 1) * self.dim
        require_bytes(
            8 * (self.dim**self.order + self.dim ** (self.order - 1) + 2 * distinct),
            f"a dense tensor of shape {self.shape}",
            "use .packed, .contract or .to_blocks",
        )
        values = np.concatenate([self.packed[chunk] for chunk, _ in fibres(self.dim, self.order)])
        return values[_dense_positions(self.dim, self.order - 1)]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> AnyArray:
        if copy is False:
            raise ValueError("a packed tensor cannot become an array without a copy")
        return np.asarray(self.to_dense(), dtype=dtype)

    def unfold(self) -> Floats:
        """Build the ``dim`` x ``dim ** (order - 1)`` matrix: finance's co-skewness or co-kurtosis layout."""
        return self.to_dense().reshape(self.dim, -1)

    def diagonal(self) -> Floats:
        """Return the elements (j, ..., j): each variable's own moment or cumulant."""
        start = series_size(self.dim, self.order - 1)
        return self.packed[diagonal_positions(self.dim, self.order)[self.order] - start]

    def norm(self, p: float = 2) -> float:
        """Compute the p-norm over all dense elements, from the packed ones and their multiplicities.

        Parameters
        ----------
        p : float
            Positive; ``inf`` gives the largest absolute value.
        """
        if not (type(p) is int or isinstance(p, Real)) or not p > 0:
            raise ValueError(f"p must be a positive number, not {p!r}")
        if p == math.inf:
            return largest_magnitude(self.packed)
        unit, root = norm_factors(self.packed, self.dim, self.order, float(p))
        return unit * root

    def contract(self, weights: ArrayLike, modes: int | None = None) -> "float | Floats | SymmetricTensor":
        """Multiply by a vector in several modes.

        For a cumulant tensor of x, all modes give that cumulant of ``x @ weights``, and
        ``order * contract(weights, order - 1)`` is its gradient.

        Parameters
        ----------
        weights : array_like
            One for each variable. A pandas Series is matched to the variables' names.
        modes : int, optional
            How many modes to contract; all by default.

        Returns
        -------
        float, ndarray or SymmetricTensor
            A number if no mode is left, a vector if one is, and otherwise a tensor.
        """
        modes = self.order if modes is None else whole_number("modes", modes, least=0)
        if modes > self.order:
            raise ValueError(f"modes must be at most the order, {self.order}, not {modes}")
        vector, packed = self._weights(weights), self.packed.copy() if modes == 0 else self.packed
        for order in range(self.order, self.order - modes, -1):
            packed = np.concatenate([packed[chunk] @ vector for chunk, _ in fibres(self.dim, order)])
        left = self.order - modes
        if left > 1:
            return SymmetricTensor(packed, self.dim, left, self.names)
        return packed if left else float(packed[0])

    def _weights(self, weights: Any) -> Floats:
        vector = real_array("weights", weights)
        if vector.shape != (self.dim,) or not np.isfinite(vector).all():
            raise ValueError(f"weights must be {self.dim} finite numbers, one for each variable")
        if self.names is None or not hasattr(weights, "keys"):
            return vector
        labels = [str(label) for label in weights.keys()]  # noqa: SIM118 (a Series iterates over values)
        if sorted(labels) == sorted(self.names):
            return vector[[labels.index(name) for name in self.names]]
        if labels != [str(j) for j in range(self.dim)]:
            raise ValueError(f"the weights are named {labels}, but the variables {list(self.names)}")
        return vector

    def to_blocks(self, block_size: int) -> "BlockTensor":
        """Give the paper's block form.

        Parameters
        ----------
        block_size : int
            The side of a block. The last blocks are smaller where it does not divide `dim`.
        """
        from .blocks import BlockTensor

        return BlockTensor(self._with(self.packed.copy()), whole_number("block_size", block_size))

    def _with(self, packed: Floats) -> "SymmetricTensor":
        return SymmetricTensor(packed, self.dim, self.order, self.names)

    def __add__(self, other: "SymmetricTensor") -> "SymmetricTensor":
        if not isinstance(other, SymmetricTensor):
            return NotImplemented
        if other.shape != self.shape:
            raise ValueError(f"tensors of shapes {self.shape} and {other.shape} cannot be combined")
        if self.names and other.names and self.names != other.names and set(self.names) == set(other.names):
            raise ValueError("the tensors hold the same variables in different orders")
        return self._with(self.packed + other.packed)

    def __sub__(self, other: "SymmetricTensor") -> "SymmetricTensor":
        return self + -other if isinstance(other, SymmetricTensor) else NotImplemented

    def __neg__(self) -> "SymmetricTensor":
        return self._with(-self.packed)

    def __mul__(self, factor: float) -> "SymmetricTensor":
        return self._with(self.packed * float(factor)) if isinstance(factor, Real) else NotImplemented

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "SymmetricTensor":
        return self._with(self.packed / float(divisor)) if isinstance(divisor, Real) else NotImplemented
