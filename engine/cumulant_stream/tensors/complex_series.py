"""The moments or cumulants of complex signals, all of which follow from those of their real and imaginary parts."""

from collections.abc import Mapping
from functools import cache
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cumulant_workers.arrays import AnyArray

from ..checks import Names
from ..hints import ChosenVariables, PathLike
from ..memory import require_bytes
from ..rows.complex_rows import as_parts_matrix, part_names, signal_names, undefined_for_complex
from ..rows.side_inputs import matrix_by_variable, vector_by_variable
from .display import names_argument
from .indexing import BadIndexError, chosen_variables, weight_matrix, weight_vector
from .series import TensorSeries, parts_of, series_from
from .symmetric import elements_of
from .tensor_file import write_series


@cache
def part_coefficients(order: int, conjugates: int) -> AnyArray:
    """Give the coefficient of x^(order - k) y^k in (x + iy)^(order - conjugates) (x - iy)^conjugates, for each k."""
    coefficients = np.ones(1, np.complex128)
    for mode in range(order):
        coefficients = np.convolve(coefficients, [1, -1j if mode < conjugates else 1j])
    return coefficients


def _real_and_imaginary(weights: Any) -> tuple[Any, Any]:
    """Split weights, and keep whatever names them."""
    if isinstance(weights, Mapping):
        return {key: np.real(weights[key]) for key in weights}, {key: np.imag(weights[key]) for key in weights}
    if hasattr(weights, "iloc"):
        return weights.apply(np.real).astype(float), weights.apply(np.imag).astype(float)
    return np.real(weights), np.imag(weights)


class ComplexSeries:
    """The tensors of complex signals, at every order up to d and with any number of conjugates.

    ``series[4, 2]`` is the dense complex array of order 4 whose last 2 indices are conjugated: for cumulants,
    cum(z_i, z_j, z_k*, z_l*). Nothing assumes that the signals are circular. Two series are equal if their parts are.

    Parameters
    ----------
    parts : TensorSeries
        Of the signals' real parts, and then their imaginary ones.

    Attributes
    ----------
    parts : TensorSeries
        The functions that take a real series take this one.
    order, dim : int
        The highest order, and the number of signals.
    kind, names, rows
        As in `TensorSeries`.

    Examples
    --------
    >>> qpsk = cs.cumulants([1, 1j, -1, -1j], order=6)
    >>> [round(float(qpsk.diagonal(p, q)[0].real), 9) for p, q in [(4, 0), (4, 2), (6, 3)]]
    [1.0, -1.0, 4.0]
    """

    def __init__(self, parts: TensorSeries) -> None:
        if not isinstance(parts, TensorSeries) or parts.dim % 2:
            raise ValueError("a complex series takes a TensorSeries of real parts, and then as many imaginary ones")
        self.parts = parts
        self.order = parts.order
        self.dim = parts.dim // 2
        self.kind = parts.kind
        self.names = signal_names(parts.names)
        self.rows = parts.rows

    @property
    def form(self) -> str:
        """That of `parts`."""
        return self.parts.form

    @property
    def effective_rows(self) -> float | None:
        """As in `TensorSeries`."""
        return self.parts.effective_rows

    def __repr__(self) -> str:
        rows = "" if self.rows is None else f", rows={self.rows}"
        return f"ComplexSeries({self.kind}, dim={self.dim}, order={self.order}{rows}{names_argument(self.names)})"

    def __reduce__(self) -> tuple[Any, ...]:
        return ComplexSeries, (self.parts,)

    def __eq__(self, other: object) -> bool:
        return self.parts == other.parts if isinstance(other, ComplexSeries) else NotImplemented

    def __hash__(self) -> int:
        return hash(self.parts)

    def __iter__(self) -> Any:
        raise TypeError("a complex series has several tensors of each order: take them as series[4, 2]")

    def _require(self, order: Any, conjugates: Any) -> None:
        if not isinstance(order, Integral) or not 1 <= int(order) <= self.order:
            raise BadIndexError(f"this series holds orders 1 to {self.order}, not {order!r}")
        if not isinstance(conjugates, Integral) or not 0 <= int(conjugates) <= int(order):
            raise BadIndexError(f"order {order} has from 0 to {order} conjugates, not {conjugates!r}")

    def __getitem__(self, index: tuple[int, int]) -> AnyArray:
        if not isinstance(index, tuple) or len(index) != 2:
            raise BadIndexError("a complex series takes an order and a number of conjugates, as in series[4, 2]")
        order, conjugates = index
        self._require(order, conjugates)
        purpose = f"a dense complex tensor of order {order} in {self.dim:,} signals"
        require_bytes(24 * self.parts.dim**order, purpose, "use diagonal, contract or select")
        tensor: AnyArray = self.parts[order].to_dense()
        for mode in range(order):
            real, imaginary = np.split(tensor, 2, axis=mode)
            tensor = imaginary * (1j if mode < order - conjugates else -1j)
            tensor += real
        return tensor

    def diagonal(self, order: int, conjugates: int) -> AnyArray:
        """Give each signal's own moment or cumulant, such as C42, without building a tensor.

        Examples
        --------
        >>> cs.cumulants([1 + 0j, -1]).diagonal(4, 2).real
        array([-2.])
        """
        self._require(order, conjugates)
        # With k imaginary parts, a signal's index has its real part order - k times.
        is_imaginary = np.arange(order) >= order - np.arange(order + 1)[:, None]
        indices = np.arange(self.dim)[:, None, None] + self.dim * is_imaginary
        elements = elements_of(self.parts[order]).at(indices.reshape(-1, order))
        return np.asarray(elements.reshape(self.dim, -1) @ part_coefficients(order, conjugates))

    def contract(self, weights: ArrayLike | Mapping[str, complex], order: int, conjugates: int) -> complex:
        """Give the moment or cumulant of ``z @ weights``. A beamformer's ``w.conj() @ z`` needs ``w.conj()``.

        Parameters
        ----------
        weights : array_like, pandas.Series or dict
            A real or complex number for each signal, as for `SymmetricTensor.contract`.
        order, conjugates : int

        Examples
        --------
        >>> cs.cumulants([[1j, 0], [-1j, 0]]).contract([2j, 5], 2, 1)
        (4+0j)
        """
        self._require(order, conjugates)
        parts = _real_and_imaginary(vector_by_variable(weights))
        real, imaginary = (weight_vector(part, self.dim, self.names)[:, None] for part in parts)
        elements = self.parts[order].transform(as_parts_matrix(real + 1j * imaginary)).packed
        return complex(elements @ part_coefficients(order, conjugates))

    def transform(self, a: ArrayLike) -> "ComplexSeries":
        """Give the series of ``z @ a``, for a real or complex matrix as in `SymmetricTensor.transform`.

        Examples
        --------
        >>> cs.cumulants([[1j, 0], [-1j, 0]]).transform([[2j], [5]])[2, 1]
        array([[4.+0.j]])
        """
        parts = _real_and_imaginary(matrix_by_variable(a))
        (real, names), (imaginary, _) = (weight_matrix(part, self.dim, self.names) for part in parts)
        return _named(self.parts.transform(as_parts_matrix(real + 1j * imaginary)), names)

    def select(self, variables: ChosenVariables) -> "ComplexSeries":
        """Give the series of some of the signals, by their names or positions.

        Examples
        --------
        >>> cs.cumulants(pd.DataFrame(1j * np.eye(3), columns=["a", "b", "c"])).select(["c", "a"]).names
        ('c', 'a')
        """
        chosen, _ = chosen_variables(variables, self.dim, self.names)
        return ComplexSeries(self.parts.select([*chosen, *(self.dim + j for j in chosen)]))

    def __getattr__(self, name: str) -> Any:
        if name in ("standardised", "whitened"):
            raise AttributeError(*undefined_for_complex(name, "use that of its parts, or transform").args)
        raise AttributeError(f"'ComplexSeries' object has no attribute '{name}'")

    def save(self, path: PathLike) -> None:
        """Write an HDF5 tensor file of the parts, which `load` reads as a complex series.

        Examples
        --------
        >>> cs.cumulants([1, 2j, 6]).save("c.h5")
        """
        write_series(path, *parts_of(self.parts), origin={}, is_complex=True)


def _named(parts: TensorSeries, names: Names) -> ComplexSeries:
    elements, facts = parts_of(parts)
    return ComplexSeries(series_from(elements, facts._replace(names=names and part_names(names))))


def as_given(series: TensorSeries, is_complex: bool | None) -> Any:
    """Give an engine's series as its caller expects it: complex, if the rows were."""
    return ComplexSeries(series) if is_complex else series


def real_series(series: Any) -> tuple[Any, bool]:
    """Undo `as_given`."""
    return (series.parts, True) if isinstance(series, ComplexSeries) else (series, False)
