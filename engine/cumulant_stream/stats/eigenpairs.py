"""A symmetric tensor's eigenpairs, by the shifted symmetric power method of Kolda and Mayo (2011)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats

from ..checks import whole_number
from ..messages import counted, warn_caller
from ..tensors.elements import Elements
from ..tensors.symmetric import SymmetricTensor, elements_of
from ..tensors.whitening import signs_of_largest

# These are shares of the tensor's norm: the residual at which a search has converged, and what is lost to rounding.
_TOLERANCE = 1e-11
_ROUNDING = 1e-14
# The residual must also be below this share of the value, which must not be lost in the rounding.
_OWN_TOLERANCE = 1e-6
_LEAST_VALUE = 1e-11
_LARGEST_SHIFT = 1e6
_MOST_STEPS = 3000
# A search that comes this near a known vector would end there.
_SAME_VECTOR = 1 - 1e-5
# The shift shrinks by this factor at each step that gains, and grows by its inverse squared at one that does not.
_SHIFT_FACTOR = 0.7


class _Point(NamedTuple):
    """A unit vector, the tensor's value there, and the part of its gradient that is along the sphere."""

    vector: Floats
    value: float
    slope: Floats

    @property
    def residual(self) -> float:
        return float(np.linalg.norm(self.slope))

    @property
    def is_flat(self) -> bool:
        return max(abs(self.value), self.residual) < _LEAST_VALUE

    @property
    def has_converged(self) -> bool:
        return self.residual <= min(_TOLERANCE, _OWN_TOLERANCE * abs(self.value)) and not self.is_flat


def _point(elements: Elements, vector: Floats) -> _Point:
    unit = vector / np.linalg.norm(vector)
    gradient = elements.contract(unit, elements.order - 1).packed()
    value = float(unit @ gradient)
    return _Point(unit, value, gradient - value * unit)


def _is_known(point: _Point, known: list[_Point]) -> bool:
    return any(abs(point.vector @ other.vector) > _SAME_VECTOR for other in known)


def _climbed(elements: Elements, start: Floats, sign: int, known: list[_Point]) -> _Point | None:
    """Go from a start to a local maximum of the value times `sign`; None if that is a known one.

    A step goes to the gradient plus a shift times the vector. Large shifts always gain but are slow, so the shift is
    kept near the least that does. Here it includes the value itself.
    """
    point = _point(elements, start)
    shift = abs(point.value) + point.residual
    for _ in range(_MOST_STEPS):
        if _is_known(point, known):
            return None
        if point.has_converged or point.is_flat or shift > _LARGEST_SHIFT:
            break
        trial = _point(elements, sign * point.slope + shift * point.vector)
        gain = sign * (trial.value - point.value)
        if gain > _ROUNDING or (gain > -_ROUNDING and trial.residual < point.residual):
            point = trial
            shift *= _SHIFT_FACTOR
        else:
            shift /= _SHIFT_FACTOR**2
    return point


def _starts(elements: Elements, count: int, seed: int) -> Iterator[Floats]:
    """Yield the leading directions of the unfolding, where large values are likeliest, and then random ones."""
    rng = np.random.default_rng(seed)
    _, directions = elements.singular_pairs(min(elements.dim, -(-count // 4)))
    for direction in directions.T:
        nudged = direction + 0.01 * rng.normal(size=elements.dim) / elements.dim**0.5  # It may be a saddle.
        yield nudged if _point(elements, nudged).value >= 0 else -nudged
    yield from rng.normal(size=(count - directions.shape[1], elements.dim))


def _local_extremes(elements: Elements, starts: int, seed: int) -> tuple[list[_Point], list[_Point]]:
    """Give the distinct points at which searches converged, and those at which they gave up."""
    found: list[_Point] = []
    unsettled: list[_Point] = []
    # At an odd order, each minimum is a maximum's opposite.
    for sign in (1,) if elements.order % 2 else (1, -1):
        for start in _starts(elements, starts, seed):
            point = _climbed(elements, start, sign, found + unsettled)
            if point:
                (found if point.has_converged else unsettled).append(point)
    return found, unsettled


def eigenpairs(
    tensor: SymmetricTensor, count: int | None = None, *, starts: int = 48, seed: int = 0
) -> tuple[Floats, Floats]:
    """Find unit vectors v with ``tensor.contract(v, order - 1) == value * v``, so that the value is ``contract(v)``.

    From order 3 on, the search finds local maxima and minima on the sphere, and no saddles. It may miss some, the
    largest among them: more `starts` make that less likely. At order 2, these are the matrix's eigenpairs.

    Parameters
    ----------
    tensor : SymmetricTensor
        In either form. For a whitened fourth cumulant, the values are excess kurtoses.
    count : int, optional
        How many pairs; by default all that are found.
    starts : int
        How many vectors the search sets out from, both up and down.
    seed : int
        For those that are random.

    Returns
    -------
    values : ndarray
        The largest in magnitude first. At an odd order, where v and -v have opposite values, they are not negative.
    vectors : ndarray
        Unit vectors in columns. At an even order, each has its largest entry positive.

    Warns
    -----
    UserWarning
        If fewer than `count` are found, or a search whose value would be among them has not converged.

    See Also
    --------
    principal_directions, independent_components

    Examples
    --------
    >>> x = np.random.default_rng(0).uniform(-1, 1, size=(5_000, 2)) * 3**0.5
    >>> values, vectors = cs.eigenpairs(cs.cumulants(x)[4], count=2)
    >>> values.round(1), abs(vectors).max(axis=0).round(2)
    (array([-1.2, -1.2]), array([1., 1.]))
    """
    elements = elements_of(tensor)
    count = None if count is None else whole_number("count", count)
    starts = whole_number("starts", starts)
    norm = tensor.norm()
    if tensor.order < 2 or not np.isfinite(norm):
        raise ValueError("eigenpairs need a tensor of order 2 or more, whose elements are finite")
    if tensor.order == 2:
        values, vectors = np.linalg.eigh(tensor.to_dense())
    elif norm == 0:
        values = np.zeros(tensor.dim)
        vectors = np.eye(tensor.dim)
    else:
        found, unsettled = _local_extremes(elements.scaled(1.0, norm), starts, whole_number("seed", seed, least=0))
        _warn_of_unsettled(found, unsettled, count, norm)
        values = norm * np.array([point.value for point in found])
        vectors = np.reshape([point.vector for point in found], (len(found), tensor.dim)).T
    if count and len(values) < count:
        warn_caller(
            f"only {counted(len(values), 'eigenpair')} found, not {count}: there may be no more that are stable"
        )
    kept = np.argsort(-np.abs(values), kind="stable")[:count]
    values = values[kept]
    vectors = vectors[:, kept]
    if tensor.order % 2:
        return np.abs(values), vectors * np.where(values < 0, -1, 1)
    return values, vectors * signs_of_largest(vectors.T)


def _warn_of_unsettled(found: list[_Point], unsettled: list[_Point], count: int | None, norm: float) -> None:
    """Warn of the searches that gave up, unless enough pairs are larger."""
    sizes = sorted((abs(point.value) for point in found), reverse=True)
    least = sizes[count - 1] if count and len(sizes) >= count else 0.0
    values = [point.value for point in unsettled if abs(point.value) >= least]
    if values:
        warn_caller(
            f"the search did not converge from {counted(len(values), 'start')}, near a value "
            f"of {norm * max(values, key=abs):.3g}, where the tensor is nearly flat. Those are left out"
        )
