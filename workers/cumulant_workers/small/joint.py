"""The figures of all the variables together, as `kernels.window_arrays` gives them, from each window's whole series."""

import numpy as np

from ..arrays import AnyArray, Floats, Ints
from ..kernels import whitened
from ..kernels.accumulation import has_faded
from ..kernels.bundle import LEAST_VARIANCE
from ..kernels.packing import diagonal_positions, series_size
from ..kernels.pvalues import gaussian_tails
from ..kernels.spans import Spans
from ..kernels.spectra import dense_layout
from ..kernels.sweep_plan import sweep_plan
from ..kernels.underflow import smallest_variance
from ..kernels.window_arrays import Joint, Request, WindowArrays, empty_arrays
from .accumulating import accumulated_series
from .series import in_units, powers_of
from .sliding import sliding_series
from .tensors import multiplicities, slice_weights


def _tensor(series: Floats, dim: int, order: int) -> Floats:
    return series[series_size(dim, order - 1) : series_size(dim, order)]


def _total(terms: Floats) -> Floats:
    """Add along the first axis, in turn. NumPy would add a lone window's terms in pairs, and so to other bits."""
    return np.add.reduce(terms) if terms[0].size > 1 else np.add.accumulate(terms)[-1]


def _own_units(variances: Floats, order: int) -> Floats:
    """Give the inverse standard deviations: 0 for a constant, and NaN where the highest cumulant has underflowed."""
    units = np.where(variances > smallest_variance(order), 1 / np.sqrt(variances), np.nan)
    units[variances <= 0] = 0.0
    return units


def _whitened_figures(standard: Floats, dim: int) -> Floats:
    """Give what `whitened_figures` does, from the standardised series."""

    def dense(order: int) -> Floats:
        return np.nan_to_num(_tensor(standard, dim, order)).T.take(dense_layout(dim, order), axis=1)

    eigenvalues, vectors = np.linalg.eigh(dense(2))
    is_kept = eigenvalues > whitened.SINGULAR * eigenvalues[:, -1:]
    kept = np.where(is_kept, eigenvalues, np.inf)
    basis = vectors / np.sqrt(kept)[:, None, :]
    third = dense(3)
    for _ in range(3):  # Each turn whitens the first mode, and makes it the last.
        third = third.reshape(len(basis), dim, -1).swapaxes(1, 2) @ basis
    inverse = (basis @ basis.swapaxes(1, 2)).reshape(len(basis), 1, -1)
    fourth = dense(4).reshape(len(basis), dim * dim, -1)
    figures = np.empty((whitened.FIGURES, len(basis)))
    figures[whitened.RANK] = is_kept.sum(axis=1)
    figures[whitened.THIRD_SQUARED] = (third * third).reshape(len(basis), -1).sum(axis=1)
    figures[whitened.PAIRED_TRACE] = (inverse @ fourth @ inverse.swapaxes(1, 2)).ravel()
    figures[whitened.LEAST_EIGENVALUE] = kept.min(axis=1)
    return figures


def _reduced(series: Floats, dim: int, request: Request, effective_rows: Floats) -> WindowArrays:
    """Answer a request without groups from [element, window]."""
    order = request.joint_order
    arrays = empty_arrays(dim, request, series.shape[1])
    variances = series[sweep_plan(dim, order).squares]
    largest = np.maximum(variances.max(axis=0), LEAST_VARIANCE)
    standardises = bool(request.joint & Joint.STANDARDISED)
    units = _own_units(variances, order) if standardises else np.broadcast_to(1 / np.sqrt(largest), variances.shape)
    scaled = in_units(series, units, order)

    squares = {k: _tensor(scaled, dim, k) ** 2 for k in range(2, order + 1)}
    norms = {k: np.sqrt(_total(squares[k] * multiplicities(dim, k)[:, None])) for k in squares}
    arrays.norms[0] = norms[2] if standardises else norms[2] * largest
    for k in range(3, order + 1):
        has_digits = largest > max(LEAST_VARIANCE, smallest_variance(k))
        arrays.norms[k - 2] = np.where(has_digits, norms[k] / np.sqrt(norms[2]) ** k, np.nan)
    if arrays.means.size:
        means = series[1 : 1 + dim]
        arrays.means[:] = np.where(units != 0, means * units, means) if standardises else means
    for k in squares if arrays.shares.size else ():
        for j, weights in enumerate(slice_weights(dim, k)):
            own = np.flatnonzero(weights)
            arrays.shares[k - 2, j] = _total(squares[k][own] * weights[own, None])
    if arrays.pvalues.size:
        covariances = np.nan_to_num(_tensor(scaled, dim, 2)).T[:, dense_layout(dim, 2)]
        spectra = np.asarray(np.linalg.eigvalsh(covariances).T)
        arrays.pvalues[:] = gaussian_tails(arrays.norms[1:], 3, spectra, effective_rows, in_numpy=True)
    if arrays.whitened.size:
        arrays.whitened[:] = _whitened_figures(in_units(series, _own_units(variances, 4), order), dim)
    return arrays


def _make_constant(series: Floats, are_constant: AnyArray, order: int) -> None:
    """Zero the cumulants from order 2 of some variables. `are_constant` is [variable, window]."""
    dim = len(are_constant)
    if are_constant.any():
        has_one = powers_of(dim, order)[1 + dim :] @ are_constant > 0
        series[1 + dim :][has_one] = 0.0


@np.errstate(all="ignore")
def sliding_arrays(rows: Floats, spans: Spans, complete: AnyArray | None, request: Request) -> WindowArrays:
    """Measure windows that keep their rows. If values may be missing, `complete` tells the variables to use in each."""
    dim = rows.shape[1]
    order = request.joint_order
    if complete is not None:  # Any finite value will do in a gap, and a wholly missing row is passed over.
        rows = np.where(np.isnan(rows).all(axis=1, keepdims=True), np.nan, np.nan_to_num(rows))
    values = np.ascontiguousarray(rows.T)[None, :, None]
    found = sliding_series(values, spans._replace(min_rows=1), order)
    series = found.cumulants[:, 0]
    if complete is None:
        return _reduced(series, dim, request, found.rows[0])
    _make_constant(series, ~complete, order)
    series[1 : 1 + dim][~complete] = 0.0
    arrays = _reduced(series, dim, request, found.rows[0])
    for array in arrays:
        if array.size:
            array[..., ~complete.any(axis=0)] = np.nan
    return arrays


@np.errstate(all="ignore")
def accumulated_arrays(
    rows: Floats, ages: Floats, starts: Ints, stops: Ints, request: Request
) -> tuple[WindowArrays, Floats]:
    """Measure windows of every row so far, as `accumulated_series` takes them. Give their effective rows too."""
    dim = rows.shape[1]
    order = request.joint_order
    found, (effective_rows,) = accumulated_series(rows.T[None, :, None], ages, starts, stops, order)
    series = found.cumulants[:, 0]
    diagonals = series[diagonal_positions(dim, order)]
    _make_constant(series, has_faded(diagonals[2], diagonals[order], order), order)
    return _reduced(series, dim, request, effective_rows), effective_rows
