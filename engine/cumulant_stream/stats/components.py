"""Which variables and directions a tensor's size comes from, and independent components by JADE."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from cumulant_workers.arrays import AnyArray, Floats

from ..checks import whole_number
from ..tensors.complex_series import ComplexSeries
from ..tensors.series import TensorSeries
from ..tensors.symmetric import SymmetricTensor, elements_of
from ..tensors.whitening import (
    clear_rank_of,
    leading_whitening,
    signs_of_largest,
    varying_basis,
    whitening_matrix,
)
from .jade.places import EarlierSources, source_names, sources_for, strongest_first, taken_places
from .jade.previous import checked_previous, warn_of_faults
from .jade.standard import StandardSignals

if TYPE_CHECKING:
    import pandas as pd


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

    Examples
    --------
    >>> cs.contributions(cs.SymmetricTensor.from_dense([[1, 0], [0, 3]]))
    array([0.1, 0.9])
    """
    return elements_of(tensor).shares()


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

    Examples
    --------
    >>> values, vectors = cs.principal_directions(cs.SymmetricTensor.from_dense([[1, 0], [0, 3]]), count=1)
    >>> values, abs(vectors[:, 0])
    (array([3.]), array([0., 1.]))
    """
    elements = elements_of(tensor)
    count = whole_number("count", count)
    if count > tensor.dim:
        raise ValueError(f"count must be at most the number of variables, {tensor.dim}, not {count}")
    values, vectors = elements.singular_pairs(count)
    return values, vectors * signs_of_largest(vectors.T)


def _first_unmixing(signals: StandardSignals, count: int | None) -> AnyArray:
    """Unmix the standardised variables, from no earlier sources."""
    whitening = whitening_matrix(signals.correlations, signals.deviations, count)
    unmixing = signals.rotation_from(whitening.T) @ whitening.T
    effects = unmixing.conj() @ signals.correlations * signals.deviations
    return np.asarray(strongest_first(effects) @ unmixing)


def _next_unmixing(signals: StandardSignals, previous: AnyArray, names: Any, is_counted: bool) -> AnyArray:
    """Unmix the standardised variables, from earlier sources with these names."""
    basis = varying_basis(signals.correlations)
    rank = basis.shape[1]
    count = sources_for(taken_places(previous), rank, clear_rank_of(basis))
    whitening = leading_whitening(basis, signals.correlations, signals.deviations, count)
    standard_previous = previous * signals.deviations
    earlier = EarlierSources(standard_previous @ (signals.correlations @ whitening).conj())
    start = earlier.start()
    rotation = signals.rotation_from(start @ whitening.T)
    unmixing = np.asarray(earlier.placed(rotation @ start) @ whitening.T)
    warn_of_faults(standard_previous, unmixing, signals.correlations, rank, names, is_counted)
    return unmixing


def independent_components(
    cumulants: TensorSeries | ComplexSeries, count: int | None = None, *, previous: ArrayLike | None = None
) -> AnyArray | pd.DataFrame:
    """Find the unmixing matrix that makes the fourth cumulant as diagonal as it can be.

    This is JADE, from Cardoso and Souloumiac (1993), "Blind beamforming for non-Gaussian signals".
    Sources that are Gaussian, beyond the first, cannot be told apart, and no time is spent on trying.

    Parameters
    ----------
    cumulants : TensorSeries or ComplexSeries
        Of order 4 or more. Complex signals have complex sources, which need not be circular.
    count : int, optional
        Find so many sources, among the leading principal components; by default as many as the covariance's rank.
    previous : array_like or DataFrame, optional
        The W of an earlier window. The search starts from it, and each source keeps its place and its sign, or if it
        is complex, its phase. Without this, sources swap and flip from one window to the next.

    Returns
    -------
    ndarray or pandas.DataFrame
        W, with a row for each source and a column for each variable: the sources are ``(x - mean) @ W.T``. They have
        unit variance. Without `previous`, those that explain the most variance come first, and each has the sign or
        phase that makes its largest effect on a variable positive. It is a DataFrame where the variables have names.

    Warns
    -----
    UserWarning
        If the covariance is singular, and there is no `count`. With `previous`, also if a variable has gone flat, or a
        spike or a step has come. A source for which the rank has no room has a row of zeros, until the rank rises.

    See Also
    --------
    SourceTracker : The same along a live stream. It also knows its sources again after a fault.

    Examples
    --------
    >>> sources = np.random.default_rng(0).uniform(-1, 1, size=(5_000, 2)) * 3**0.5
    >>> mixing = np.array([[3.0, 1.0], [2.0, -0.5]])
    >>> w = cs.independent_components(cs.cumulants(sources @ mixing.T))
    >>> np.allclose(w @ mixing, np.eye(2), atol=0.05)
    True
    """
    signals = StandardSignals.of(cumulants)
    if previous is None:
        standard_unmixing = _first_unmixing(signals, count)
        names: Any = source_names(len(standard_unmixing))
    else:
        matrix, names = checked_previous(previous, cumulants, count)
        standard_unmixing = _next_unmixing(signals, matrix, names, count is not None)
    unmixing = standard_unmixing / signals.deviations
    if cumulants.names is None:
        return unmixing
    import pandas as pd

    return pd.DataFrame(unmixing, names, list(cumulants.names))
