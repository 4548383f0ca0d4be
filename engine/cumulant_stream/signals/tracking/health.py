"""Watching a stream's latest rows: what has died, what is only at rest, and when something that is back may count."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints

from ...rows.complex_rows import signal_covariance, weights_on_parts
from .cloud import Cloud
from .dead import DeadDirections, nearly_flat
from .settings import TrackerSettings
from .window import TrackedWindow

# A source is silent below this variance, which allows for what leaks in from the others. The stream is quiet if every
# variable has less than this share of its usual variance.
_SILENT = 0.1
# A variable's usual variance grows by at most this factor in a window's length, so that a spike does not count.
_GROWTH = 4
# An exponential window has forgotten a fault when its fourth powers have faded for so many more halflives.
_FADING = 4


def _summed_parts(of_parts: Floats, signals: int) -> Floats:
    return np.asarray(of_parts.reshape(-1, signals).sum(axis=0))


def _robust_variances(rows: Floats, signals: int) -> Floats:
    """Estimate them as for Gaussian rows, from the median deviation."""
    deviations = np.abs(rows - np.median(rows, axis=0))
    return _summed_parts((1.48 * np.median(deviations, axis=0)) ** 2, signals)


class Health(NamedTuple):
    """The state of a stream's variables at a window's end.

    Attributes
    ----------
    usual
        Each one's variance when all is well; 0 while that is not known.
    level, waited_rows
        The latest rows' mean when all that is `dead` was last seen so, and the rows since then.
    silent_rows, quiet_rows
        For how long each source has been silent, and the whole stream quiet.
    is_fault
        Whether dead directions are more than sources that have been silent, or that were never there.
    has_paused
        Whether the rank has ever fallen only because sources were at rest, as it does in data without noise.
    """

    dead: DeadDirections
    usual: Floats
    level: Floats
    silent_rows: Ints
    waited_rows: int = 0
    quiet_rows: int = 0
    is_fault: bool = False
    has_paused: bool = False

    @classmethod
    def first(cls, window: TrackedWindow, covariance: AnyArray, places: int) -> Health:
        """Examine a window before there are sources, when a pause in one cannot be told from a fault."""
        rows = window.latest_rows()
        latest = Cloud.of(rows)
        signals = len(covariance)
        is_flat = _summed_parts(latest.covariance.diagonal(), signals) == 0
        usual = _robust_variances(rows, signals)
        dead = DeadDirections.of(is_flat, covariance, covariance, usual)
        return cls(dead, usual, latest.mean, np.zeros(places, np.int64))

    def after(
        self, window: TrackedWindow, covariance: AnyArray, unmixing: AnyArray, settings: TrackerSettings
    ) -> Health:
        """Examine the next window, given the `unmixing` of the sources as they were when all was well."""
        cloud = Cloud.of(window.latest_rows())
        latest = signal_covariance(cloud.covariance, np.iscomplexobj(covariance))
        variances = latest.diagonal().real
        in_window = covariance.diagonal().real
        of_sources = np.einsum("kj,kj->k", unmixing.conj() @ latest, unmixing).real
        is_silent = (of_sources < _SILENT) & unmixing.any(axis=1)
        is_quiet = bool((variances <= _SILENT * np.minimum(in_window, self.usual)).all())
        health = self._replace(
            silent_rows=(self.silent_rows + settings.step) * is_silent,
            quiet_rows=(self.quiet_rows + settings.step) * is_quiet,
        )

        is_flat = nearly_flat(variances, self.usual)
        if is_flat.all():
            has_lasted = health.quiet_rows >= settings.window_rows / 2
            return health._replace(dead=self.dead._replace(is_flat=is_flat)) if has_lasted else health
        if self.dead.is_flat.all():  # Nothing is gained by waiting, when nothing is left.
            health = health._replace(dead=self.dead._replace(is_flat=variances == 0))
        kept = health.dead.still_dead(is_flat, latest, self.usual)
        found = DeadDirections.of(is_flat, latest, covariance, self.usual)
        judged = health._judged(kept, found, variances == 0, settings)
        wait = self._wait(cloud.mean, unmixing, settings) if self.dead.size else 0.0
        health = health._after_returns(judged, kept, cloud.mean, settings.step, wait)
        return health._replace(usual=health._next_usual(window, variances, in_window, settings))

    def _judged(
        self, kept: DeadDirections, found: DeadDirections, is_constant: AnyArray, settings: TrackerSettings
    ) -> Health:
        """Add to what is still dead whatever else has been `found` so, unless that may be sources at rest."""
        fall = found.size - kept.size
        if (is_constant & ~kept.is_flat).any():
            dead = kept._replace(is_flat=kept.is_flat | is_constant) if self.has_paused else found
            return self._replace(dead=dead)
        if fall <= 0:
            return self._replace(dead=kept)
        silences = self.silent_rows[self.silent_rows > 0]
        if fall > len(silences) and not self.has_paused:
            return self._replace(dead=found, is_fault=True)
        if fall <= len(silences) and silences.min() >= settings.window_rows:
            return self._replace(dead=found, is_fault=False)
        return self._replace(dead=kept, has_paused=True)

    def _wait(self, level: Floats, unmixing: AnyArray, settings: TrackerSettings) -> float:
        """Say for how many rows a window remembers a fault that ends with a step to this level."""
        if settings.halflife is None:
            return settings.window_rows
        step = level - self.level
        in_variables = _summed_parts(step * step, len(self.usual)) / np.where(self.usual > 0, self.usual, np.inf)
        in_sources = np.abs(weights_on_parts(unmixing) @ step) ** 2
        return float(settings.halflife * (_FADING + 2 * np.log2(1 + max(in_variables.max(), in_sources.sum()))))

    def _after_returns(self, judged: Health, kept: DeadDirections, level: Floats, step: int, wait: float) -> Health:
        """Keep what has come back out, until the window has forgotten its fault. It would bend every source."""
        was_flat = self.dead.is_flat
        has_gone_flat = judged.dead.is_flat & ~was_flat
        has_risen = kept.combinations.shape[1] < self.dead.combinations.shape[1] and not has_gone_flat.any()
        has_come_back = (was_flat & ~kept.is_flat).any() or (has_risen and self.is_fault)
        if has_come_back and self.waited_rows + step <= wait:
            dead = self.dead._replace(is_flat=was_flat | has_gone_flat)
            return self._replace(dead=dead, waited_rows=self.waited_rows + step)
        # A direction that comes and goes is a source's.
        is_fitful = not has_come_back and (has_risen or (self.waited_rows > 0 and not was_flat.any()))
        health = judged._replace(has_paused=True, is_fault=False) if is_fitful else judged
        return health._replace(level=level, waited_rows=0)

    def _next_usual(
        self, window: TrackedWindow, latest: Floats, in_window: Floats, settings: TrackerSettings
    ) -> Floats:
        growth = _GROWTH ** min(1.0, settings.step / settings.window_rows)
        highest = np.minimum(growth * self.usual, np.maximum(self.usual, _GROWTH * latest))
        usual = np.where(self.dead.is_flat, self.usual, np.minimum(in_window, highest))
        is_unknown = (usual <= 0) & (latest > 0)
        if is_unknown.any():
            usual[is_unknown] = _robust_variances(window.latest_rows(), len(usual))[is_unknown]
        return usual.clip(0)
