"""The public tensor: arguments and names are checked here, and its `Elements` do the arithmetic."""

from __future__ import annotations

import math
from collections.abc import Iterator
from numbers import Real
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from cumulant_workers.arrays import AnyArray, Floats
from cumulant_workers.kernels.packing import packed_size
from cumulant_workers.kernels.tensor_passes import largest_magnitude

from ..checks import Names, real_array, whole_number
from ..hints import ChosenVariables, Weights
from .blocks import BlockTensor
from .cancellation import ErrorScale
from .display import as_pandas, element_lines, names_argument
from .elements import Elements
from .indexing import checked_index, chosen_variables, matching_order, weight_matrix, weight_vector
from .packed import PackedElements, dense_array, dense_positions

if TYPE_CHECKING:
    import pandas as pd


class SymmetricTensor:
    """A tensor that is unchanged by any permutation of its indices.

    Get one from a `TensorSeries`, `from_dense` or `from_packed`. Indices are positions or names. Tensors
    can be added, subtracted and compared, matched by name where both have names, and multiplied or
    divided by a number.

    Attributes
    ----------
    dim : int
        The length of every mode.
    order : int
        The number of modes.
    names : tuple of str or None
        The variables' names, where the data had any.

    Examples
    --------
    >>> c = cs.cumulants(pd.DataFrame({"a": [0, 0, 3], "b": [1, 2, 3]}))
    >>> c[2]
    SymmetricTensor(dim=2, order=2, names=['a', 'b'])
      [a, a]  2
      [a, b]  1
      [b, b]  0.666667
    >>> c[3]["b", "a", "a"] == c[3][0, 0, 1]
    True
    """

    __slots__ = ("_elements", "_scale", "dim", "names", "order")
    __array_priority__ = 100.0  # So that `np.float64(2) * tensor` stays packed.

    def __init__(self, packed: Floats, dim: int, order: int, names: Names = None) -> None:
        self._elements: Elements = PackedElements(packed, dim, order)
        self._scale: ErrorScale | None = None
        self.dim = dim
        self.order = order
        self.names = names

    @classmethod
    def from_packed(cls, packed: ArrayLike, dim: int, order: int) -> SymmetricTensor:
        """Make a tensor from a copy of its unique elements.

        Parameters
        ----------
        packed : array_like
            C(dim + order - 1, order) values in packed order.
        dim, order : int
            The length of a mode, and the number of modes.

        Examples
        --------
        >>> cs.SymmetricTensor.from_packed([1, 2, 3], dim=2, order=2)[1, 0]
        2.0
        """
        dim = whole_number("dim", dim)
        order = whole_number("order", order)
        values = real_array("packed", packed)
        if values.shape != (packed_size(dim, order),):
            raise ValueError(
                f"dim {dim} and order {order} need {packed_size(dim, order)} packed values, "
                f"not an array of shape {values.shape}"
            )
        return cls(values.copy(), dim, order)

    @classmethod
    def from_dense(cls, dense: ArrayLike) -> SymmetricTensor:
        """Make a tensor from a dense array.

        Parameters
        ----------
        dense : array_like
            Symmetric to within 1e-8 of its largest element (1e-4 if float32).

        Examples
        --------
        >>> cs.SymmetricTensor.from_dense([[1, 2], [2, 3]]).packed
        array([1., 2., 3.])
        """
        array = real_array("the array", dense)
        if array.ndim == 0 or array.size == 0 or len(set(array.shape)) != 1:
            raise ValueError(f"a symmetric tensor has modes of one length, not shape {array.shape}")
        dim = len(array)
        order = array.ndim
        flat = array.reshape(-1)
        places = dense_positions(dim, order).reshape(-1)
        _, first_occurrences = np.unique(places, return_index=True)
        packed = flat[first_occurrences]
        relative_tolerance = 1e-4 if np.asarray(dense).dtype == np.float32 else 1e-8
        tolerance = relative_tolerance * np.abs(packed[np.isfinite(packed)]).max(initial=0.0)
        if not np.allclose(packed[places], flat, rtol=0.0, atol=tolerance, equal_nan=True):
            raise ValueError("the array is not symmetric under permutations of its indices")
        return cls(packed, dim, order)

    @property
    def packed(self) -> Floats:
        """The unique elements, in the order of `itertools.combinations_with_replacement`.

        In the rows form they are read-only and built on first use, which raises ValueError if they do not fit.
        """
        return self._elements.packed()

    @packed.setter
    def packed(self, values: Floats) -> None:
        self._elements = PackedElements(values, self.dim, self.order)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the dense tensor."""
        return (self.dim,) * self.order

    def __repr__(self) -> str:
        title = f"SymmetricTensor(dim={self.dim}, order={self.order}{names_argument(self.names)})"
        return "\n".join([title, *element_lines(self._elements, self.names)])

    def __reduce__(self) -> tuple[Any, ...]:
        return tensor_from, (self._elements, self.names, self._scale)

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        """Load a pickle from release 0.1, which holds that release's slots. Later ones go through `tensor_from`."""
        _, slots = state
        SymmetricTensor.__init__(self, **slots)

    def __getitem__(self, index: int | str | tuple[int | str, ...]) -> float:
        entries = checked_index(index, self.order, self.dim, self.names)
        return float(self._elements.at(np.array([entries]))[0])

    def __iter__(self) -> Iterator[Floats | float]:
        return iter(self.to_dense())

    def to_dense(self) -> Floats:
        """Build the full array of ``dim ** order`` elements.

        Raises
        ------
        ValueError
            If it does not fit in memory.

        Examples
        --------
        >>> cs.cumulants(np.eye(3))[4].to_dense().shape
        (3, 3, 3, 3)
        """
        return dense_array(self._elements)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> AnyArray:
        if copy is False:
            raise ValueError("a packed tensor cannot become an array without a copy")
        return np.asarray(self.to_dense(), dtype=dtype)

    def unfold(self) -> Floats:
        """Build the ``dim`` x ``dim ** (order - 1)`` matrix: finance's co-skewness or co-kurtosis layout.

        Examples
        --------
        >>> cs.cumulants(np.eye(3))[4].unfold().shape
        (3, 27)
        """
        return self.to_dense().reshape(self.dim, -1)

    def to_pandas(self) -> pd.Series | pd.DataFrame:
        """Label the elements with the variables' names.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            A Series for order 1. Otherwise `unfold`, with a level of columns for each mode but the first.

        Examples
        --------
        >>> cs.cumulants(pd.DataFrame({"a": [0, 2], "b": [4, 0]}))[2].to_pandas()
             a    b
        a  1.0 -2.0
        b -2.0  4.0
        """
        return as_pandas(self._elements, self.names)

    def to_blocks(self, block_size: int) -> BlockTensor[SymmetricTensor]:
        """Give the paper's block form.

        Parameters
        ----------
        block_size : int
            The side of a block. The last blocks are smaller where it does not divide `dim`.

        Examples
        --------
        >>> cs.cumulants(np.eye(5))[3].to_blocks(2)[0, 1, 2].shape
        (2, 2, 1)
        """
        return BlockTensor(self * 1, whole_number("block_size", block_size))

    def diagonal(self) -> Floats:
        """Return the elements (j, ..., j): each variable's own moment or cumulant.

        Examples
        --------
        >>> cs.cumulants([[0, 4], [2, 0]])[2].diagonal()
        array([1., 4.])
        """
        return self._elements.diagonal()

    def norm(self, p: float = 2) -> float:
        """Compute the p-norm over all dense elements, without building them.

        Parameters
        ----------
        p : float
            Positive; ``inf`` gives the largest absolute value.

        Examples
        --------
        >>> cs.SymmetricTensor.from_dense([[1, 2], [2, 4]]).norm()
        5.0
        """
        is_number = type(p) is int or isinstance(p, Real)  # The first test is much the faster.
        if not is_number or not p > 0:
            raise ValueError(f"p must be a positive number, not {p!r}")
        if p == math.inf:
            return largest_magnitude(self.packed)
        if p == 2:
            return math.prod(self._elements.norm_factors())
        return math.prod(PackedElements(self.packed, self.dim, self.order).factors_at(float(p)))

    def inner(self, other: SymmetricTensor) -> float:
        """Sum the products of two tensors' elements over all dense indices.

        Parameters
        ----------
        other : SymmetricTensor
            Of the same shape, and matched by name.

        Examples
        --------
        >>> k = cs.SymmetricTensor.from_dense([[1, 2], [2, 4]])
        >>> k.inner(2 * k)
        50.0
        """
        return self._elements.inner(self._matched(other))

    @overload
    def contract(self, weights: Weights, modes: None = None) -> float: ...

    @overload
    def contract(self, weights: Weights, modes: int) -> float | Floats | SymmetricTensor: ...

    def contract(self, weights: Weights, modes: int | None = None) -> float | Floats | SymmetricTensor:
        """Multiply by a vector in several modes.

        For a cumulant tensor of x, all modes give that cumulant of ``x @ weights``, and
        ``order * contract(weights, order - 1)`` is its gradient.

        Parameters
        ----------
        weights : array_like, pandas.Series or dict
            One for each variable. A Series or a dict is matched by name, and a dict may leave zeros out.
        modes : int, optional
            How many modes to contract; all by default.

        Returns
        -------
        float, ndarray or SymmetricTensor
            A number if no mode is left, a vector if one is, and otherwise a tensor.

        Warns
        -----
        AccuracyWarning
            If the weighted variables cancel so nearly that skewness or kurtosis may be off by 0.01.

        Examples
        --------
        >>> c = cs.cumulants(pd.DataFrame({"a": [0, 2], "b": [4, 0]}))
        >>> c[2].contract({"a": 1, "b": -1})  # The variance of a - b.
        9.0
        """
        modes = self.order if modes is None else whole_number("modes", modes, least=0)
        if modes > self.order:
            raise ValueError(f"modes must be at most the order, {self.order}, not {modes}")
        vector = weight_vector(weights, self.dim, self.names)
        contracted = self._elements.contract(vector, modes)
        number = float(contracted.packed()[0]) if contracted.order == 0 else 0.0
        # This also warns of lost digits, so it is needed even where the result is no tensor.
        scale = self._scale.contracted(vector, self.order, modes, number) if self._scale else None
        if contracted.order == 0:
            return number
        if contracted.order == 1:
            return contracted.packed()
        return tensor_from(contracted, self.names, scale)

    def select(self, variables: ChosenVariables) -> SymmetricTensor:
        """Give the tensor of some of the variables.

        Parameters
        ----------
        variables : sequence of str or int
            Names or positions, in the order wanted.

        Examples
        --------
        >>> cs.cumulants(pd.DataFrame(np.eye(3), columns=["a", "b", "c"]))[4].select(["c", "a"]).names
        ('c', 'a')
        """
        chosen, names = chosen_variables(variables, self.dim, self.names)
        elements = self._elements.select(chosen)
        scale = self._scale.selected(chosen) if self._scale else None
        return tensor_from(elements, names, scale)

    def transform(self, a: ArrayLike) -> SymmetricTensor:
        """Give the tensor of ``x @ a``.

        Parameters
        ----------
        a : array_like or DataFrame
            Shape (dim, m). A DataFrame's index is matched by name, and its columns name the result.

        Warns
        -----
        AccuracyWarning
            As `contract` does, for any column of `a`.

        Examples
        --------
        >>> cs.cumulants([[0, 4], [2, 0]])[2].transform([[1, 1], [1, -1]]).diagonal()
        array([1., 9.])
        """
        matrix, names = weight_matrix(a, self.dim, self.names)
        scale = self._scale.transformed(matrix, self.order) if self._scale else None
        return tensor_from(self._elements.transform(matrix), names, scale)

    def _with(self, elements: Elements) -> SymmetricTensor:
        return tensor_from(elements, self.names, self._scale)

    def _matched(self, other: SymmetricTensor) -> Elements:
        """Give another tensor's elements with its variables in this one's order."""
        elements = elements_of(other)
        if other.shape != self.shape:
            raise ValueError(f"tensors of shapes {self.shape} and {other.shape} cannot be combined")
        positions = matching_order(self.names, other.names)
        return elements if positions is None else elements.select(positions)

    def _coarser_scale(self, other: SymmetricTensor) -> ErrorScale | None:
        """Give the larger of two tensors' error bounds, with its variables in this one's order."""
        theirs = other._scale
        if theirs is None:
            return self._scale
        positions = matching_order(self.names, other.names)
        if positions:
            theirs = theirs.selected(positions)
        if self._scale is None or theirs.rounding > self._scale.rounding:
            return theirs
        return self._scale

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, SymmetricTensor):
            return NotImplemented
        try:
            matched = self._matched(other)
        except ValueError:
            return False
        return self._elements.equals(matched)

    def __hash__(self) -> int:
        return hash(self.shape)  # Elements can be changed, and names are matched in any order.

    def __add__(self, other: SymmetricTensor) -> SymmetricTensor:
        if not isinstance(other, SymmetricTensor):
            return NotImplemented
        total = PackedElements(self.packed + self._matched(other).packed(), self.dim, self.order)
        return tensor_from(total, self.names or other.names, self._coarser_scale(other))

    def __sub__(self, other: SymmetricTensor) -> SymmetricTensor:
        if not isinstance(other, SymmetricTensor):
            return NotImplemented
        return self + -other

    def __neg__(self) -> SymmetricTensor:
        return self * -1

    def __mul__(self, factor: float) -> SymmetricTensor:
        if not isinstance(factor, Real):
            return NotImplemented
        return self._with(self._elements.scaled(float(factor)))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> SymmetricTensor:
        if not isinstance(divisor, Real):
            return NotImplemented
        return self._with(self._elements.scaled(1.0, float(divisor)))


def tensor_from(elements: Elements, names: Names, scale: ErrorScale | None) -> SymmetricTensor:
    """Make a tensor of these elements, without copying or checking them."""
    tensor = SymmetricTensor.__new__(SymmetricTensor)
    tensor._elements = elements
    tensor._scale = scale
    tensor.dim = elements.dim
    tensor.order = elements.order
    tensor.names = names
    return tensor


def elements_of(tensor: object) -> Elements:
    """Give a tensor's `Elements`, or raise ValueError if the argument is not a tensor."""
    if not isinstance(tensor, SymmetricTensor):
        raise ValueError(f"expected a SymmetricTensor, such as c[4], not {type(tensor).__name__}")
    return tensor._elements


def rounding_of(tensor: SymmetricTensor) -> float:
    """Give the bound on a tensor's relative error; 0 where none is known."""
    return tensor._scale.rounding if tensor._scale else 0.0
