"""The sources from before a disturbance, by which they are known again during it and after it.

Going from each window to the next keeps places only while sources move little. A spike, a dead channel or its return
can bend one source into another, or leave one out for a while.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray

from .settings import TrackerSettings

# A window is disturbed if some mixture of the landmark's sources has changed its variance by this factor.
_JUMP = 3
# A source is recognised if it has this correlation with an old one, on the old rows, and at least this amplitude there.
_ALIKE = 0.8
_LEAST_RESPONSE = 0.1
# These count windows. Within a disturbance, the landmark is trusted only at first, as the mixture may drift.
_TRUSTED_WITHIN = 2
# After one, the window must forget it. An exponential window's fourth powers are slow to.
_SETTLING = 2
_EXPONENTIAL_SETTLING = 8
# A disturbance that lasts so long is the stream's new state, unless the rank is still down.
_LONGEST = 30


def variance_range(unmixing: AnyArray, covariance: AnyArray) -> tuple[float, float]:
    """Give the least and the most variance that a unit mixture of earlier sources has under a new covariance."""
    weights = unmixing[unmixing.any(axis=1)]
    variances = np.linalg.eigvalsh(weights.conj() @ covariance @ weights.T)
    return float(variances[0]), float(variances[-1])


class Landmark(NamedTuple):
    """The last window that was not disturbed.

    Attributes
    ----------
    rank
        Of its covariance.
    disturbed_rows, calm_rows
        How long the disturbance after it has lasted, and how long ago that ended. Both are 0 if there was none.
    """

    unmixing: AnyArray
    mixing: AnyArray
    rank: int
    disturbed_rows: int = 0
    calm_rows: int = 0

    def after(self, covariance: AnyArray, rank: int, step: int) -> Landmark:
        """Count one more step, whose window has this covariance and rank."""
        least, most = variance_range(self.unmixing, covariance)
        if least < 1 / _JUMP or most > _JUMP or rank < self.rank:
            earlier = 0 if self.calm_rows else self.disturbed_rows
            return self._replace(disturbed_rows=earlier + step, calm_rows=0)
        return self._replace(calm_rows=self.calm_rows + step) if self.disturbed_rows else self

    def is_outdated(self, rank: int, settings: TrackerSettings) -> bool:
        """Tell whether the present window should take its place."""
        settling = _SETTLING if settings.size else _EXPONENTIAL_SETTLING
        has_settled = self.calm_rows > settling * settings.window_rows
        is_lasting = self.disturbed_rows > _LONGEST * settings.window_rows and not self.calm_rows and rank >= self.rank
        return not self.disturbed_rows or has_settled or is_lasting

    def recognised(self, unmixing: AnyArray, settings: TrackerSettings) -> AnyArray | None:
        """Give each old source's correlation with each of these where it is high, or else 0; None if not in use."""
        is_trusted = self.calm_rows or self.disturbed_rows <= _TRUSTED_WITHIN * max(settings.window_rows, settings.step)
        if not self.disturbed_rows or not is_trusted:
            return None
        responses = (unmixing @ self.mixing).conj().T
        amplitudes = np.linalg.norm(responses, axis=0)
        correlations = responses / np.where(amplitudes > _LEAST_RESPONSE, amplitudes, np.inf)
        return np.where(np.abs(correlations) > _ALIKE, correlations, 0)
