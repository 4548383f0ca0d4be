"""A window's moment sums, kept in coordinates in which its rows are nearly white.

Unmixing cancels the channels' common parts, and a packed fourth cumulant loses digits as the fourth power of that. The
engines' guard watches each variable alone. This one watches every direction, and changes the coordinates in time.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats
from cumulant_workers.kernels.packing import diagonal_positions, series_size
from cumulant_workers.kernels.whitened import SINGULAR

from ...stats.jade.quadricovariance import Quadricovariance, pairs_of
from ...tensors.packed import PackedSeries
from ...tensors.sums.backend import RowChunks
from ...tensors.sums.running import no_shift_scale
from ...tensors.sums.terms import moments_from

# The most that the squares which the sums have taken in or given up may exceed any direction's variance.
_MOST_WEAR = 100


class Cloud(NamedTuple):
    """The total weight, the mean and the covariance of some rows."""

    weight: float
    mean: Floats
    covariance: Floats

    @classmethod
    def of(cls, rows: Floats, weights: Floats | None = None) -> Cloud:
        """Measure rows. A constant variable gets a variance of exactly zero."""
        deviations = rows - rows[-1]
        shift = np.average(deviations, axis=0, weights=weights)
        deviations -= shift
        if weights is not None:
            deviations *= np.sqrt(weights)[:, None]
        weight = float(len(rows) if weights is None else weights.sum())
        return cls(weight, rows[-1] + shift, deviations.T @ deviations / weight)

    def joined(self, other: Cloud) -> Cloud:
        """Give that of both sets of rows."""
        weight = self.weight + other.weight
        own_share = self.weight / weight
        other_share = other.weight / weight
        gap = self.mean - other.mean
        within = own_share * self.covariance + other_share * other.covariance
        return Cloud(weight, other.mean + own_share * gap, within + own_share * other_share * np.outer(gap, gap))


class WhiteAxes(NamedTuple):
    """Coordinates ``(x - origin) @ basis``, and the `inverse` of that basis.

    Attributes
    ----------
    scales
        What the variables were divided by.
    is_null
        Which coordinates had no variance to speak of. They are there in case they get some.
    """

    origin: Floats
    basis: Floats
    inverse: Floats
    scales: Floats
    is_null: AnyArray

    @classmethod
    def of(cls, cloud: Cloud, least_scales: Floats | float = 0.0) -> WhiteAxes:
        """Whiten a cloud."""
        scales = np.maximum(np.sqrt(cloud.covariance.diagonal().clip(0)), least_scales)
        scales[scales == 0] = 1.0
        variances, vectors = np.linalg.eigh(cloud.covariance / scales / scales[:, None])
        lengths = np.sqrt(variances.clip(SINGULAR))
        basis = vectors / lengths / scales[:, None]
        inverse = lengths[:, None] * vectors.T * scales
        return cls(cloud.mean, basis, inverse, scales, variances <= SINGULAR)


def _sums_of(rows: Floats, weights: Floats | None, axes: WhiteAxes, backend: RowChunks) -> Floats:
    """Give the flat series of sums."""
    total = np.zeros(series_size(backend.dim, backend.order))
    unchanged = no_shift_scale(backend.dim)
    for top in range(0, len(rows), backend.longest_batch):
        part = slice(top, top + backend.longest_batch)
        white = (rows[part] - axes.origin) @ axes.basis
        total += backend.sum_rows(white, None if weights is None else weights[part], unchanged)[: len(total)]
    return total


class WhiteSums(NamedTuple):
    """The flat series of sums along some axes. It is never changed in place.

    Attributes
    ----------
    wear
        Each coordinate's sum of squares over all that has been added or subtracted, which bounds the rounding errors.
    """

    axes: WhiteAxes
    sums: Floats
    wear: Floats

    @classmethod
    def of(cls, rows: Floats, weights: Floats | None, backend: RowChunks) -> WhiteSums:
        """Sum rows afresh."""
        axes = WhiteAxes.of(Cloud.of(rows, weights))
        sums = _sums_of(rows, weights, axes, backend)
        return cls(axes, sums, _squares_in(sums, backend.dim))

    def _white_cloud(self) -> Cloud:
        dim = len(self.wear)
        means = self.sums[: series_size(dim, 2)] / self.sums[0]
        mean = means[1 : 1 + dim]
        products = means[1 + dim :][pairs_of(dim).positions]
        return Cloud(self.sums[0], mean, products - np.outer(mean, mean))

    def cloud(self) -> Cloud:
        """Give that of the rows, in their own units."""
        weight, mean, covariance = self._white_cloud()
        inverse = self.axes.inverse
        return Cloud(weight, self.axes.origin + mean @ inverse, inverse.T @ covariance @ inverse)

    def is_accurate(self) -> bool:
        """Tell whether every direction still has its digits."""
        weight, _, covariance = self._white_cloud()
        is_null = self.axes.is_null
        units = np.sqrt(self.wear / weight + is_null)
        shares = (covariance + np.diag(is_null)) / units / units[:, None]
        return bool(np.isfinite(shares).all() and np.linalg.eigvalsh(shares)[0] * _MOST_WEAR > 1)

    def exchanged(self, entering: Floats, leaving: Floats, backend: RowChunks) -> WhiteSums:
        """Add some rows, and subtract some."""
        added = _sums_of(entering, None, self.axes, backend)
        taken = _sums_of(leaving, None, self.axes, backend)
        wear = self.wear + _squares_in(added, backend.dim) + _squares_in(taken, backend.dim)
        return WhiteSums(self.axes, self.sums + (added - taken), wear)

    def decayed(self, factor: float) -> WhiteSums:
        """Multiply every row's weight."""
        return WhiteSums(self.axes, factor * self.sums, factor * self.wear)

    def added(self, rows: Floats, weights: Floats, backend: RowChunks) -> WhiteSums:
        """Add weighted rows."""
        sums = _sums_of(rows, weights, self.axes, backend)
        return WhiteSums(self.axes, self.sums + sums, self.wear + _squares_in(sums, backend.dim))

    def _cumulants(self, backend: RowChunks) -> PackedSeries:
        flat = backend.series(self.sums[None], no_shift_scale(backend.dim)).head
        return PackedSeries(flat, backend.dim, backend.order, is_from_kernels=True)

    def along(self, axes: WhiteAxes, backend: RowChunks) -> WhiteSums:
        """Give the sums of the same rows along other axes."""
        flat = self._cumulants(backend).transform(self.axes.inverse @ axes.basis).flat()
        flat[1 : 1 + backend.dim] += (self.axes.origin - axes.origin) @ axes.basis
        sums = self.sums[0] * moments_from(flat, backend.dim, backend.order, backend.pool)
        return WhiteSums(axes, sums, _squares_in(sums, backend.dim))

    def fourth_cumulant(self, backend: RowChunks) -> Quadricovariance:
        """Give that of the coordinates."""
        return Quadricovariance(self._cumulants(backend).tensor(4).packed(), backend.dim)


def _squares_in(sums: Floats, dim: int) -> Floats:
    return sums[diagonal_positions(dim, 2)[2]]
