"""The sources of a while ago, by which they are known again during a disturbance and after it.

Going from each window to the next keeps places only while sources move little. A few loud rows, a dead channel or its
return can bend one source into another by degrees, or leave one out for a while.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints

from ...stats.jade.places import variances_under
from .settings import TrackerSettings

# A window is disturbed if two mixtures of the landmark's sources differ in variance by this factor.
_JUMP = 6
# A source is recognised if it has this correlation with an old one, on the old rows, and this share of the usual
# amplitude there. If it has the higher correlation, it has only drifted.
_ALIKE = 0.8
_LEAST_RESPONSE = 0.1
_DRIFTED = 0.95
# These count windows. Within a disturbance, the landmark is trusted only at first, as the mixture may drift.
_TRUSTED_WITHIN = 2
# A source that has been bent has so long to come back. An exponential window's fourth powers are slow to forget.
_SETTLING = 2
_EXPONENTIAL_SETTLING = 12
# A disturbance that lasts so long is the stream's new state, unless the rank is still down.
_LONGEST = 30


class Landmark(NamedTuple):
    """A window that was not disturbed. It is renewed after each calm window's length.

    Attributes
    ----------
    mean, unmixing, mixing, rank
        As in a `Separation`.
    patterns
        The `mixing`, but for the sources that had moved too far to be renewed.
    misses
        How often in a row that has happened to each.
    disturbed_rows, calm_rows
        How long any disturbance after it has lasted, and the rows since it or that one's end.
    """

    mean: Floats
    unmixing: AnyArray
    mixing: AnyArray
    rank: int
    patterns: AnyArray
    misses: Ints
    disturbed_rows: int = 0
    calm_rows: int = 0

    @classmethod
    def of(cls, mean: Floats, unmixing: AnyArray, mixing: AnyArray, rank: int) -> Landmark:
        """Make one of a window's sources, with no memory of earlier ones."""
        return cls(mean, unmixing, mixing, rank, mixing, np.zeros(len(unmixing), np.int64))

    def after(self, covariance: AnyArray, rank: int, is_quiet: bool, step: int) -> Landmark:
        """Count one more step, whose window has this covariance and rank, and may end in far quieter rows."""
        variances = variances_under(self.unmixing, covariance)
        if variances[-1] > _JUMP * variances[0] or rank < self.rank or is_quiet:
            earlier = 0 if self.calm_rows else self.disturbed_rows
            return self._replace(disturbed_rows=earlier + step, calm_rows=0)
        return self._replace(calm_rows=self.calm_rows + step)

    def without(self, is_gone: AnyArray) -> Landmark:
        """Give one that recognises none of some sources."""
        return self._replace(patterns=self.patterns * ~is_gone)

    def _correlations(self, unmixing: AnyArray) -> AnyArray:
        """Give each old source's with each of these. One that made next to nothing of the old rows has none."""
        responses = (unmixing @ self.patterns).conj().T
        amplitudes = np.linalg.norm(responses, axis=0)
        usual = np.sort(amplitudes)[len(amplitudes) // 2]
        return np.asarray(responses / np.where(amplitudes > _LEAST_RESPONSE * usual, amplitudes, np.inf))

    def recognised(self, unmixing: AnyArray, settings: TrackerSettings) -> AnyArray:
        """Give each old source's correlation with each of these where it is high and can be trusted, or else 0."""
        is_trusted = self.calm_rows or self.disturbed_rows <= _TRUSTED_WITHIN * max(settings.window_rows, settings.step)
        correlations = self._correlations(unmixing)
        return np.where(bool(is_trusted) & (np.abs(correlations) > _ALIKE), correlations, 0)

    def renewed(self, now: Landmark, settings: TrackerSettings) -> Landmark:
        """Let the present window take its place, if that is due."""
        if not self.calm_rows:
            is_lasting = self.disturbed_rows > _LONGEST * settings.window_rows and now.rank >= self.rank
            return now if is_lasting else self
        if self.calm_rows < settings.window_rows:
            return self
        settling = _SETTLING if settings.size else _EXPONENTIAL_SETTLING
        has_moved = self._correlations(now.unmixing).diagonal().real < _DRIFTED
        is_kept = has_moved & (self.misses < settling) & self.patterns.any(axis=0)
        # In today's units, or a change of gain would leave the kept ones too weak or too strong.
        gain = np.linalg.norm(now.mixing) / np.linalg.norm(self.mixing)
        patterns = np.where(is_kept, gain * self.patterns, now.mixing)
        return now._replace(patterns=patterns, misses=(self.misses + 1) * is_kept)
