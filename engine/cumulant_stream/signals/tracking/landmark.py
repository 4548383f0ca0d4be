"""The sources from before a disturbance, by which they are known again during it and after it.

Going from each window to the next keeps places only while sources move little. A spike, a dead channel or its return
can bend one source into another, or leave one out for a while.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats

from ...stats.jade.places import variances_under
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


class Landmark(NamedTuple):
    """The last window that was not disturbed.

    Attributes
    ----------
    mean
        As in a `Separation`.
    rank
        Of its covariance.
    disturbed_rows, calm_rows
        How long the disturbance after it has lasted, and how long ago that ended. Both are 0 if there was none.
    """

    mean: Floats
    unmixing: AnyArray
    mixing: AnyArray
    rank: int
    disturbed_rows: int = 0
    calm_rows: int = 0

    def after(self, covariance: AnyArray, rank: int, is_quiet: bool, step: int) -> Landmark:
        """Count one more step, whose window has this covariance and rank, and may end in far quieter rows."""
        variances = variances_under(self.unmixing, covariance)
        has_fallen = variances[0] < min(1.0, variances[-1]) / _JUMP  # A fall in them all shows as quiet, and then ends.
        if has_fallen or variances[-1] > _JUMP or rank < self.rank or is_quiet:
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
