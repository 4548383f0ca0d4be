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
from cumulant_workers.pools.pool import Pool

from ...stats.jade.quadricovariance import Quadricovariance, pairs_of
from ...tensors.packed import PackedSeries
from ...tensors.sums.backend import RowChunks
from ...tensors.sums.running import no_shift_scale
from ...tensors.sums.terms import moments_from, subtract_terms
from .cloud import Cloud

# The most that the squares which the sums have taken in or given up may exceed any direction's variance.
_MOST_WEAR = 100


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

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return len(self.origin)

    @classmethod
    def of(cls, cloud: Cloud, least_scales: Floats | float = 0.0) -> WhiteAxes:
        """Whiten a cloud."""
        scales = np.maximum(np.sqrt(cloud.covariance.diagonal().clip(0)), least_scales)
        scales[scales == 0] = 1.0
        variances, vectors = np.linalg.eigh(cloud.covariance / scales / scales[:, None])
        lengths = np.sqrt(variances.clip(SINGULAR))
        basis = vectors / lengths / scales[:, None]
        inverse = lengths[:, None] * vectors.T * scales
        # As a file gives them back, since a product's last digits depend on the layout.
        return cls(
            cloud.mean, np.ascontiguousarray(basis), np.ascontiguousarray(inverse), scales, variances <= SINGULAR
        )


def _sums_of(rows: Floats, weights: Floats | None, axes: WhiteAxes, pool: Pool) -> Floats:
    """Give the flat series of sums."""
    backend = RowChunks(axes.dim, 4, "double", pool)
    total = np.zeros(series_size(axes.dim, 4))
    unchanged = no_shift_scale(axes.dim)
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
    def of(cls, rows: Floats, weights: Floats | None, pool: Pool) -> WhiteSums:
        """Sum rows afresh."""
        axes = WhiteAxes.of(Cloud.of(rows, weights))
        sums = _sums_of(rows, weights, axes, pool)
        return cls(axes, sums, _squares_in(sums, axes))

    def _white_cloud(self) -> Cloud:
        dim = self.axes.dim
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

    def exchanged(self, entering: Floats, leaving: Floats, pool: Pool) -> WhiteSums:
        """Add some rows, and subtract some."""
        added = _sums_of(entering, None, self.axes, pool)
        taken = _sums_of(leaving, None, self.axes, pool)
        wear = self.wear + _squares_in(added, self.axes) + _squares_in(taken, self.axes)
        return WhiteSums(self.axes, self.sums + (added - taken), wear)

    def decayed(self, factor: float) -> WhiteSums:
        """Multiply every row's weight."""
        return WhiteSums(self.axes, factor * self.sums, factor * self.wear)

    def added(self, rows: Floats, weights: Floats, pool: Pool) -> WhiteSums:
        """Add weighted rows."""
        sums = _sums_of(rows, weights, self.axes, pool)
        return WhiteSums(self.axes, self.sums + sums, self.wear + _squares_in(sums, self.axes))

    def _cumulants(self, pool: Pool) -> PackedSeries:
        flat = self.sums / self.sums[0]
        subtract_terms(flat, self.axes.dim, 4, pool)
        return PackedSeries(flat, self.axes.dim, 4, is_from_kernels=True)

    def along(self, axes: WhiteAxes, pool: Pool) -> WhiteSums:
        """Give the sums of the same rows along other axes."""
        flat = self._cumulants(pool).transform(self.axes.inverse @ axes.basis).flat()
        flat[1 : 1 + axes.dim] += (self.axes.origin - axes.origin) @ axes.basis
        sums = self.sums[0] * moments_from(flat, axes.dim, 4, pool)
        return WhiteSums(axes, sums, _squares_in(sums, axes))

    def fourth_cumulant(self, pool: Pool) -> Quadricovariance:
        """Give that of the coordinates."""
        return Quadricovariance(self._cumulants(pool).tensor(4).packed(), self.axes.dim)


def _squares_in(sums: Floats, axes: WhiteAxes) -> Floats:
    return sums[diagonal_positions(axes.dim, 2)[2]]
