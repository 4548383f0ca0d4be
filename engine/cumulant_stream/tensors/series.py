"""The moment or cumulant tensors of orders 1 to d."""

from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.accumulation import has_faded
from cumulant_workers.kernels.underflow import smallest_deviation

from ..checks import Names, whole_number
from ..hints import ChosenVariables, PathLike
from ..old_pickles import moved_from
from .cancellation import ErrorScale
from .display import diagonal_line, names_argument
from .elements import SeriesElements
from .indexing import BadIndexError, chosen_variables, matching_order, weight_matrix
from .packed import PackedSeries, own_array
from .sums.running import ROUNDING
from .symmetric import SymmetricTensor, elements_of, rounding_of, tensor_from
from .tensor_file import SeriesFacts, write_series
from .whitening import whitening_matrix

KINDS = ("cumulants", "moments", "central moments")


class TensorSeries:
    """Tensors of orders 1 to d over the same variables: ``series[k]`` is that of order k.

    Two series are equal if they are of one kind and their tensors are equal.

    Parameters
    ----------
    tensors : sequence of SymmetricTensor
        Orders 1, 2, ... in turn. They are copied, and matched by name.
    kind : {"cumulants", "moments", "central moments"}
        What the tensors are.
    names : sequence of str, optional
        The variables' names; by default the tensors' own.
    rows : int, optional
        The number of rows that the tensors come from.

    Attributes
    ----------
    order : int
        The highest order.
    dim : int
        The number of variables.
    kind : str
    names : tuple of str or None
    rows : int or None

    Examples
    --------
    >>> cs.cumulants(pd.DataFrame({"a": [0, 2], "b": [4, 0]}), order=2)
    TensorSeries(cumulants, dim=2, order=2, rows=2, names=['a', 'b'])
      [1] diagonal: 1, 2
      [2] diagonal: 1, 4
    """

    __slots__ = ("_elements", "_rounding", "_unbiased", "_weighting", "dim", "kind", "names", "order", "rows")

    def __init__(
        self,
        tensors: Sequence[SymmetricTensor],
        kind: str = "cumulants",
        names: Sequence[str] | None = None,
        rows: int | None = None,
    ) -> None:
        tensors = list(tensors)
        if not _form_a_series(tensors):
            raise ValueError("a series takes SymmetricTensors of one dim and of orders 1, 2, ... in turn")
        if kind not in KINDS:
            raise ValueError(f"kind must be one of {KINDS}, not {kind!r}")
        own_names = next((tensor.names for tensor in tensors if tensor.names), None)
        matched = []
        for tensor in tensors:
            positions = matching_order(own_names, tensor.names)
            matched.append(tensor.select(positions) if positions else tensor)
        self._elements: SeriesElements = PackedSeries.joining(map(elements_of, matched))
        self._rounding = max(ROUNDING["double"], *map(rounding_of, tensors))
        self._weighting: tuple[float, float] | None = None
        self._unbiased = False
        self.dim = tensors[0].dim
        self.order = len(tensors)
        self.kind = kind
        self.rows = None if rows is None else whole_number("rows", rows)
        self.names = own_names if names is None else tuple(map(str, names))
        if self.names is not None and len(self.names) != self.dim:
            raise ValueError(f"{len(self.names)} names were given for {self.dim} variables")

    @property
    def form(self) -> str:
        """Either "packed", or "rows" for a series that keeps its rows and computes from them."""
        return self._elements.form

    @property
    def effective_rows(self) -> float | None:
        """The squared sum of the rows' weights over the sum of their squares; `rows` where they all weigh the same."""
        return self._weighting[1] if self._weighting else self.rows

    def __repr__(self) -> str:
        rows = "" if self.rows is None else f", rows={self.rows}"
        title = f"TensorSeries({self.kind}, dim={self.dim}, order={self.order}{rows}{names_argument(self.names)})"
        diagonals = [diagonal_line(self._elements.tensor(k)) for k in range(1, self.order + 1)]
        return "\n".join([title, *diagonals])

    def __reduce__(self) -> tuple[Any, ...]:
        return series_from, parts_of(self)

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        """Load a pickle from release 0.1, which holds that release's slots. Later ones go through `series_from`."""
        _, slots = state
        self.dim = slots["dim"]
        self.order = slots["order"]
        self.kind = slots["kind"]
        self.names = slots["names"]
        self.rows = None
        self._elements = PackedSeries(own_array(slots["_flat"]), self.dim, self.order)
        self._rounding = ROUNDING["double"]
        self._weighting = None
        self._unbiased = False

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, TensorSeries):
            return NotImplemented
        return self.kind == other.kind and list(self) == list(other)

    def __hash__(self) -> int:
        return hash((self.dim, self.order))

    def __len__(self) -> int:
        return self.order

    def __iter__(self) -> Iterator[SymmetricTensor]:
        return (self[order] for order in range(1, self.order + 1))

    def __getitem__(self, order: int) -> SymmetricTensor:
        is_integer = type(order) is int or isinstance(order, Integral)  # The first test is much the faster.
        if not is_integer or not 1 <= order <= self.order:
            raise BadIndexError(f"this series holds orders 1 to {self.order}, not {order!r}")
        scale = error_scale(self) if order > 1 else None
        return tensor_from(self._elements.tensor(int(order)), self.names, scale)

    def _with(self, elements: SeriesElements, names: Names, rounding: float) -> "TensorSeries":
        _, facts = parts_of(self)
        return series_from(elements, facts._replace(names=names, rounding=rounding))

    def select(self, variables: ChosenVariables) -> "TensorSeries":
        """Give the series of some of the variables.

        Parameters
        ----------
        variables : sequence of str or int
            Names or positions, in the order wanted.

        Examples
        --------
        >>> cs.cumulants(pd.DataFrame(np.eye(3), columns=["a", "b", "c"])).select(["c", "a"]).names
        ('c', 'a')
        """
        chosen, names = chosen_variables(variables, self.dim, self.names)
        return self._with(self._elements.select(chosen), names, self._rounding)

    def transform(self, a: ArrayLike) -> "TensorSeries":
        """Give the series of ``x @ a``, as `SymmetricTensor.transform` gives each tensor.

        Examples
        --------
        >>> cs.cumulants([[0, 4], [2, 0]]).transform([[1], [1]])[1].packed
        array([3.])
        """
        matrix, names = weight_matrix(a, self.dim, self.names)
        return self._transformed(matrix, names)

    def _transformed(self, matrix: Floats, names: Names) -> "TensorSeries":
        scale = error_scale(self)
        rounding = scale.checked_rounding(matrix, self.order, self.order) if scale else self._rounding
        return self._with(self._elements.transform(matrix), names, rounding)

    def standardised(self) -> "TensorSeries":
        """Give the series of the variables each divided by its standard deviation.

        A constant variable stays as it is. The mean is divided too, not removed. Where rows have weights, a variable
        that varied only in rows of vanishing weight counts as constant.

        Examples
        --------
        >>> cs.cumulants([[0, 4], [2, 0]]).standardised()[2].to_dense()
        array([[ 1., -1.],
               [-1.,  1.]])
        """
        deviations = self._deviations()
        standard = self._elements.divided(deviations)
        faded = np.isinf(deviations)
        if faded.any():  # As constants, they keep their means.
            standard.tensor(1).packed()[faded] = self._elements.tensor(1).packed()[faded]
        return self._with(standard, self.names, self._rounding)

    def whitened(self, count: int | None = None) -> "TensorSeries":
        """Give the series of ``x @ inv(sqrtm(covariance))``, whose covariance is the identity.

        Of all whitenings, the symmetric root keeps the variables closest to what they were, so they keep their names.
        A singular covariance has no such root. It gives its principal components at unit variance, without names.

        Parameters
        ----------
        count : int, optional
            Give so many leading principal components, whether or not the covariance is singular.

        Warns
        -----
        UserWarning
            If the covariance is singular, and there is no `count`.
        AccuracyWarning
            If it is nearly so.

        Examples
        --------
        >>> c = cs.cumulants(np.random.default_rng(0).exponential(size=(100, 3)))
        >>> np.allclose(c.whitened()[2], np.eye(3))
        True
        """
        standard = self.standardised()
        matrix = whitening_matrix(standard[2].to_dense(), self._deviations(), count, is_symmetric=True)
        keeps_variables = count is None and matrix.shape[1] == self.dim
        return standard._transformed(matrix, self.names if keeps_variables else None)

    def _deviations(self) -> Floats:
        """Give each variable's standard deviation, but 1 for a constant, and infinity where its variation has faded."""
        if self.kind == "moments" or self.order < 2:
            raise ValueError(
                f"standardising needs cumulants or central moments up to order 2 or more, not {self.kind} "
                f"up to order {self.order}"
            )
        variances = self._elements.tensor(2).diagonal()
        deviations = np.sqrt(np.where(variances > 0, variances, 1.0))
        if self._weighting:
            highest = self._elements.tensor(self.order).diagonal()
            with np.errstate(all="ignore"):
                deviations[has_faded(variances, highest, self.order)] = np.inf
        if deviations.min() < smallest_deviation(self.order):
            raise ValueError(
                f"a standard deviation of {deviations.min():.2g} is too small to standardise: order {self.order} "
                "has underflowed, so rescale the rows"
            )
        return deviations

    def save(self, path: PathLike) -> None:
        """Write an HDF5 tensor file, which `load` and plain h5py can read. The series keeps its form.

        Parameters
        ----------
        path : path-like
            A file already there is replaced only once the new one is complete.

        Examples
        --------
        >>> cs.cumulants([1, 2, 6]).save("c.h5")
        """
        write_series(path, *parts_of(self), origin={})


def _form_a_series(tensors: Sequence[SymmetricTensor]) -> bool:
    """Tell whether these are tensors of one dim, and of orders 1, 2, ... in turn."""
    if not tensors or not all(isinstance(tensor, SymmetricTensor) for tensor in tensors):
        return False
    dim = tensors[0].dim
    return all(tensor.shape == (dim,) * order for order, tensor in enumerate(tensors, 1))


def series_from(elements: SeriesElements, facts: SeriesFacts) -> TensorSeries:
    """Make a series of these elements, without copying or checking them."""
    series = TensorSeries.__new__(TensorSeries)
    series._elements = elements
    series.dim = elements.dim
    series.order = elements.order
    series.kind, series.names, series.rows, series._rounding, series._weighting, series._unbiased = facts
    return series


def parts_of(series: TensorSeries) -> tuple[SeriesElements, SeriesFacts]:
    """Take a series apart into its elements and its metadata. This is the inverse of `series_from`."""
    facts = SeriesFacts(series.kind, series.names, series.rows, series._rounding, series._weighting, series._unbiased)
    return series._elements, facts


def error_scale(series: TensorSeries) -> ErrorScale | None:
    """Give the bound on a packed series' rounding errors. The rows form needs none, as weights cannot magnify them."""
    elements = series._elements
    if not isinstance(elements, PackedSeries) or series.order < 2:
        return None
    return ErrorScale(series._rounding, elements.tensor(2), elements.diagonals()[2:])


def require_series(series: object, *kinds: str) -> None:
    """Refuse anything but a series of one of these kinds."""
    if hasattr(series, "parts") and hasattr(series, "kind"):
        raise ValueError("this is not defined for a ComplexSeries: pass its parts, the series of real variables")
    if not isinstance(series, TensorSeries):
        raise ValueError(f"expected a TensorSeries of {kinds[0]}, not {type(series).__name__}")
    if series.kind not in kinds:
        raise ValueError(f"expected a series of {kinds[0]}, but this one holds {series.kind}")


def require_order(series: TensorSeries, order: int, need: str = "") -> None:
    """Refuse a series that stops below an order; `need` says who needs it."""
    if series.order < order:
        need = need or f"order {order} is needed"
        raise ValueError(f"{need}, but the series stops at order {series.order}")


__getattr__ = moved_from(__name__)
