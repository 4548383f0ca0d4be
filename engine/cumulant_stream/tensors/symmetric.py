"""The public tensor: arguments and names are checked here, and its `Elements` do the arithmetic."""

import math
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from cumulant_workers.arrays import AnyArray, Floats
from cumulant_workers.kernels.packing import one_stretch, packed_size
from cumulant_workers.kernels.tensor_passes import largest_magnitude, norm_factors

from ..checks import Names, real_array, whole_number
from .blocks import BlockTensor
from .cancellation import ErrorScale
from .display import as_pandas, element_lines, names_argument
from .elements import Elements
from .indexing import checked_index, chosen_variables, matching_order, weight_matrix, weight_vector
from .packed import PackedElements, dense_array, dense_positions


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
        self.dim, self.order, self.names = dim, order, names

    @classmethod
    def from_packed(cls, packed: ArrayLike, dim: int, order: int) -> "SymmetricTensor":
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

        Examples
        --------
        >>> cs.SymmetricTensor.from_dense([[1, 2], [2, 3]]).packed
        array([1., 2., 3.])
        """
        array = real_array("the array", dense)
        if array.ndim == 0 or array.size == 0 or len(set(array.shape)) != 1:
            raise ValueError(f"a symmetric tensor has modes of one length, not shape {array.shape}")
        dim, order = len(array), array.ndim
        places, flat = dense_positions(dim, order).reshape(-1), array.reshape(-1)
        packed = flat[np.unique(places, return_index=True)[1]]
        share = 1e-4 if np.asarray(dense).dtype == np.float32 else 1e-8
        tolerance = share * np.abs(packed[np.isfinite(packed)]).max(initial=0.0)
        if not np.allclose(packed[places], flat, rtol=0.0, atol=tolerance, equal_nan=True):
            raise ValueError("the array is not symmetric under permutations of its indices")
        return cls(packed, dim, order)

    @property
    def packed(self) -> Floats:
        """The unique elements, in the order of `itertools.combinations_with_replacement`.

        In the rows form they are built on first use, or refused with their size, and are read-only.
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
        """Take up a pickle from release 0.1, which holds the slots of that release."""
        SymmetricTensor.__init__(self, **state[1])

    def __getitem__(self, index: int | str | tuple[int | str, ...]) -> float:
        entries = checked_index(index, self.order, self.dim, self.names)
        return float(self._elements.at(np.array([entries]))[0])

    def __iter__(self) -> Iterator[Any]:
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

    def to_pandas(self) -> Any:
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

    def to_blocks(self, block_size: int) -> "BlockTensor[SymmetricTensor]":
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
        if not (type(p) is int or isinstance(p, Real)) or not p > 0:
            raise ValueError(f"p must be a positive number, not {p!r}")
        if p == math.inf:
            return largest_magnitude(self.packed)
        if p == 2:
            return math.prod(self._elements.norm_factors())
        return math.prod(norm_factors(self.packed, self.dim, one_stretch(self.dim, self.order), float(p)))

    def inner(self, other: "SymmetricTensor") -> float:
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

    def contract(self, weights: Any, modes: int | None = None) -> "float | Floats | SymmetricTensor":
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
        left = self._elements.contract(vector, modes)
        result = 0.0 if left.order else float(left.packed()[0])
        scale = self._scale and self._scale.contracted(vector, self.order, modes, result)
        if left.order > 1:
            return tensor_from(left, self.names, scale)
        return left.packed() if left.order else result

    def select(self, variables: Any) -> "SymmetricTensor":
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
        return tensor_from(self._elements.select(chosen), names, self._scale and self._scale.selected(chosen))

    def transform(self, a: Any) -> "SymmetricTensor":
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
        scale = self._scale and self._scale.transformed(matrix, self.order)
        return tensor_from(self._elements.transform(matrix), names, scale)

    def _with(self, elements: Elements) -> "SymmetricTensor":
        return tensor_from(elements, self.names, self._scale)

    def _matched(self, other: "SymmetricTensor") -> Elements:
        """Give another tensor's elements with its variables in this one's order."""
        elements = elements_of(other)
        if other.shape != self.shape:
            raise ValueError(f"tensors of shapes {self.shape} and {other.shape} cannot be combined")
        order = matching_order(self.names, other.names)
        return elements if order is None else elements.select(order)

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

    def __add__(self, other: "SymmetricTensor") -> "SymmetricTensor":
        if not isinstance(other, SymmetricTensor):
            return NotImplemented
        total = PackedElements(self.packed + self._matched(other).packed(), self.dim, self.order)
        scale = other._scale
        if scale and (order := matching_order(self.names, other.names)):
            scale = scale.selected(order)
        coarser = max(filter(None, (self._scale, scale)), key=lambda known: known.rounding, default=None)
        return tensor_from(total, self.names or other.names, coarser)

    def __sub__(self, other: "SymmetricTensor") -> "SymmetricTensor":
        return self + -other if isinstance(other, SymmetricTensor) else NotImplemented

    def __neg__(self) -> "SymmetricTensor":
        return self * -1

    def __mul__(self, factor: float) -> "SymmetricTensor":
        return self._with(self._elements.scaled(float(factor))) if isinstance(factor, Real) else NotImplemented

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "SymmetricTensor":
        return self._with(self._elements.scaled(1.0, float(divisor))) if isinstance(divisor, Real) else NotImplemented


def tensor_from(elements: Elements, names: Names, scale: ErrorScale | None) -> SymmetricTensor:
    """Wrap elements without copying them."""
    tensor = SymmetricTensor.__new__(SymmetricTensor)
    tensor._elements, tensor._scale = elements, scale
    tensor.dim, tensor.order, tensor.names = elements.dim, elements.order, names
    return tensor


def elements_of(tensor: Any) -> Elements:
    """Give the form that holds a tensor's numbers, or refuse what is no tensor."""
    if not isinstance(tensor, SymmetricTensor):
        raise ValueError(f"expected a SymmetricTensor, such as c[4], not {type(tensor).__name__}")
    return tensor._elements


def rounding_of(tensor: SymmetricTensor) -> float:
    """Give the bound on a tensor's relative error; 0 where none is known."""
    return tensor._scale.rounding if tensor._scale else 0.0
