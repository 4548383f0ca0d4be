"""The mean and the covariance of some rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats, read_only
from cumulant_workers.kernels.centring import centred_columns

_EQUAL_WEIGHTS = np.empty(0)


def cloud_and_deviations(rows: Floats, weights: Floats | None = None) -> tuple[Cloud, Floats]:
    """Measure rows. Also give each variable's deviations from its mean, in a row."""
    mean, deviations = centred_columns(read_only(rows), _EQUAL_WEIGHTS if weights is None else weights)
    weight = float(len(rows) if weights is None else weights.sum())
    weighted = deviations if weights is None else deviations * np.sqrt(weights)
    return Cloud(weight, mean, weighted @ weighted.T / weight), deviations


class Cloud(NamedTuple):
    """The total weight, the mean and the covariance of some rows."""

    weight: float
    mean: Floats
    covariance: Floats

    @classmethod
    def of(cls, rows: Floats, weights: Floats | None = None) -> Cloud:
        """Measure rows. A constant variable gets a variance of exactly zero."""
        return cloud_and_deviations(rows, weights)[0]

    def joined(self, other: Cloud) -> Cloud:
        """Give that of both sets of rows."""
        weight = self.weight + other.weight
        own_share = self.weight / weight
        other_share = other.weight / weight
        gap = self.mean - other.mean
        within = own_share * self.covariance + other_share * other.covariance
        return Cloud(weight, other.mean + own_share * gap, within + own_share * other_share * np.outer(gap, gap))
