"""A table's figures from the packed totals of consecutive windows, for a worker that has whole windows to itself."""

import math
from collections import Counter

import numpy as np

from ..arrays import Floats, Ints
from .group_plan import PADDING, Groups
from .packing import diagonal_positions, one_stretch, positions, series_size
from .partitions import add_partition_terms
from .pvalues import gaussian_tails
from .spectra import dense_layout
from .tensor_passes import norm_factors, slice_power_sums, undo_shift_scale
from .underflow import smallest_variance
from .window_arrays import Joint, Request, WindowArrays, empty_arrays


def nu_of(covariance: tuple[float, float], tensor: tuple[float, float], order: int) -> float:
    """Give the non-Gaussianity from two norms. Each comes as two factors, as a product or a power could overflow."""
    variance, covariance_root = covariance
    unit, root = tensor
    if not variance >= smallest_variance(order):
        return math.nan
    return float(unit / variance / variance ** (order / 2 - 1) * root / covariance_root ** (order / 2))


def guarded_places(dim: int, order: int) -> Ints:
    """Locate what the accuracy guard reads of some sums: their weight, each variable's own, and the magnitudes."""
    size = series_size(dim, order)
    return np.concatenate([[0], diagonal_positions(dim, order)[1:].ravel(), size + np.arange((order + 1) * dim)])


def _places_of(groups: Groups, dim: int) -> Ints:
    """Locate [element, group] in a series."""
    indices = np.where(groups.indices == PADDING, PADDING, groups.variables[:, groups.indices])
    return positions(indices - PADDING, dim + 1).T


class WindowReducer:
    """Is given each window's totals in turn. What needs no pass over a tensor is done for all of them at the end."""

    def __init__(self, dim: int, request: Request, shift_scale: Floats, windows: int) -> None:
        order = request.order
        self._dim = dim
        self._request = request
        self._shift_scale = shift_scale
        self._arrays = empty_arrays(dim, request, windows)
        self._arrays.shares.fill(np.nan)
        self._done = 0
        self._series = np.empty(series_size(dim, order))
        self._tensors = [self._series[series_size(dim, k - 1) : series_size(dim, k)] for k in range(1, order + 1)]
        self._terms = one_stretch(dim + 1, order, 1 + dim, len(self._series))
        self._stretches = [one_stretch(dim, k) for k in range(1, order + 1)]
        self._squares = diagonal_positions(dim, order)[2]
        self._is_standardised = bool(request.joint & Joint.STANDARDISED)
        self._places = np.concatenate([self._squares, *(_places_of(each, dim).ravel() for each in request.groups)])
        # At those places: in the data's units, and in the table's.
        self._picked = np.empty((2, windows, len(self._places)))
        self._covariances = np.empty((self._arrays.pvalues.shape[1], len(self._tensors[1])))

    def add(self, totals: Floats) -> None:
        """Measure the next window, from the high layer of its totals."""
        order = self._request.order
        series = self._series
        np.divide(totals[: len(series)], totals[0], out=series)
        add_partition_terms(series, self._dim, range(2, order + 1), self._terms, -1.0, series[1 + self._dim :])
        undo_shift_scale(series, self._shift_scale, order)
        self._picked[:, self._done] = series[self._places]
        if self._is_standardised:
            self._standardise()
            self._picked[1, self._done] = series[self._places]
        self._reduce(self._done)
        self._done += 1

    def _standardise(self) -> None:
        variances = self._series[self._squares]
        deviations = np.sqrt(np.where(variances > 0, variances, 1.0))
        deviations[(variances > 0) & (variances <= smallest_variance(self._request.order))] = np.nan
        no_shift = np.zeros(self._dim)
        undo_shift_scale(self._series, np.array([no_shift, no_shift, deviations]), self._request.order)

    def _reduce(self, window: int) -> None:
        arrays = self._arrays
        tensors = list(zip(self._tensors, self._stretches, strict=True))[1 : 1 + len(arrays.norms)]
        norms = [norm_factors(tensor, self._dim, stretch, 2.0) for tensor, stretch in tensors]
        for order, factors in enumerate(norms, 2):
            arrays.norms[order - 2, window] = nu_of(norms[0], factors, order) if order > 2 else math.prod(factors)
        if arrays.means.size:
            arrays.means[:, window] = self._tensors[0]
        if len(self._covariances):
            self._covariances[window] = self._tensors[1]
        lowest = min(3, self._request.order)  # The leading variables are those of an order that is tested.
        for order, (tensor, stretch) in enumerate(tensors[lowest - 2 :] if arrays.shares.size else (), lowest):
            _, arrays.shares[order - 2, :, window] = slice_power_sums(tensor, self._dim, *stretch, 2.0)

    def _spectra(self) -> Floats:
        """Give [eigenvalue, window], in a unit that keeps them in range."""
        largest = np.abs(self._covariances).max(axis=1, keepdims=True)
        is_usable = (largest > 0) & (largest < math.inf)
        scaled = np.where(is_usable, self._covariances / largest, 0.0)
        return np.asarray(np.linalg.eigvalsh(scaled[:, dense_layout(self._dim, 2)]).T)

    def _fill_cumulants(self) -> None:
        plain, scaled = self._picked.swapaxes(1, 2)
        variances = scaled[: self._dim]
        row = 0
        for groups in self._request.groups:
            for padded, is_standardised in zip(groups.indices, groups.standardised, strict=True):
                stop = row + len(groups.variables)
                values = (scaled if is_standardised else plain)[self._dim + row : self._dim + stop]
                index = padded[padded != PADDING].tolist()
                usable = np.where(variances > smallest_variance(len(index)), variances, np.nan)
                for place, count in Counter(index if is_standardised else ()).items():
                    values = values / usable[groups.variables[:, place]] ** (count / 2)
                self._arrays.cumulants[row:stop] = values
                row = stop

    @np.errstate(all="ignore")
    def arrays(self, rows: int) -> WindowArrays:
        """Give the answer, once it has had every window. Each holds so many rows."""
        arrays = self._arrays
        if arrays.pvalues.size:
            arrays.pvalues[:] = gaussian_tails(arrays.norms[1:], 3, self._spectra(), np.full(self._done, float(rows)))
        self._fill_cumulants()
        return arrays
