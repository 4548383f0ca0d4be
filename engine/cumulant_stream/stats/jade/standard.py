"""A series of real variables or complex signals, in the standardised units that JADE starts from."""

from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats

from ...rows.complex_rows import as_parts_matrix, signal_covariance, weights_on_parts
from ...tensors.complex_series import real_series
from ...tensors.series import TensorSeries, error_scale, require_order, require_series
from ...tensors.whitening import nonzero_variances
from .quadricovariance import Quadricovariance, require_room
from .rotations import best_rotation


class StandardSignals(NamedTuple):
    """Variables or signals that are each divided by their standard deviation.

    Attributes
    ----------
    parts
        The series of the real variables, each standardised by itself.
    part_scales
        What makes those into parts of the standardised signals.
    correlations
        E[x_i* x_j], so that a `whitening_matrix` of them acts on rows.
    """

    parts: TensorSeries
    part_scales: Floats
    deviations: Floats
    correlations: AnyArray
    is_complex: bool

    @classmethod
    def of(cls, cumulants: Any) -> "StandardSignals":
        """Standardise a series, or refuse it."""
        real, is_complex = real_series(cumulants)
        require_series(real, "cumulants")
        require_order(real, 4, "independent components need order 4")
        parts = real.standardised()
        part_variances = real[2].diagonal().clip(0).reshape(1 + is_complex, -1)
        variances = nonzero_variances(part_variances.sum(axis=0))
        part_scales = np.sqrt(part_variances / variances).ravel()
        correlations = parts[2].to_dense() * np.outer(part_scales, part_scales)
        return cls(parts, part_scales, np.sqrt(variances), signal_covariance(correlations, is_complex), is_complex)

    def rotation_from(self, start: AnyArray) -> AnyArray:
        """Give the rotation that JADE arrives at from some white sources, which are ``start @ x``."""
        matrix = as_parts_matrix(start.T) * self.part_scales[:, None]
        dim, kept = matrix.shape
        require_room(kept, self.is_complex)
        if kept < dim or self.parts.form == "rows":
            smaller = Quadricovariance(self.parts[4].transform(matrix).packed, kept)
            return best_rotation(smaller, weights_on_parts(np.eye(len(start), dtype=start.dtype)))
        scale = error_scale(self.parts)
        if scale:
            scale.checked_rounding(matrix, 4, 4)
        return best_rotation(Quadricovariance(self.parts[4].packed, dim), weights_on_parts(start) * self.part_scales)
