"""Watching a stream's latest rows: what has died, what is only at rest, and when something that is back may count."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints

from ...rows.complex_rows import signal_covariance, weights_on_parts
from ...stats.jade.places import SURGE, taken_places, variances_under
from .cloud import Cloud
from .dead import DeadDirections, nearly_flat
from .settings import TrackerSettings
from .window import TrackedWindow

# A source is silent below this variance, which allows for what leaks in from the others. The stream is quiet if every
# variable has less than this share of its usual variance.
_SILENT = 0.1
# A variable's usual variance grows by at most this factor in a window's length, so that a spike does not count.
_GROWTH = 4
# An exponential window has forgotten a fault when its step's fourth power has faded, and after so many halflives.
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
    has_sparse_source
        Whether a source has ever been silent and come back.
    is_in_doubt
        Whether the rank has fallen with a source that was never silent before. It may be at rest, or lost to a fault.
    """

    dead: DeadDirections
    usual: Floats
    level: Floats
    silent_rows: Ints
    waited_rows: int = 0
    quiet_rows: int = 0
    is_fault: bool = False
    has_paused: bool = False
    has_sparse_source: bool = False
    is_in_doubt: bool = False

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
        health = self._with_silences(latest, in_window, unmixing, settings.step)

        is_constant = variances == 0
        is_flat = nearly_flat(variances, self.usual)
        if is_flat.all():
            has_lasted = health.quiet_rows >= settings.window_rows / 2
            return health._replace(dead=self.dead._replace(is_flat=is_flat)) if has_lasted else health
        if self.dead.is_flat.all():  # Nothing is gained by waiting, when nothing is left.
            health = health._replace(dead=self.dead._replace(is_flat=is_constant))

        kept = health.dead.still_dead(is_flat, latest, self.usual)
        found = DeadDirections.of(is_flat, latest, covariance, self.usual)
        if (is_constant & ~kept.is_flat).any():
            only_flat = kept._replace(is_flat=kept.is_flat | is_constant)
            judged = health._replace(dead=only_flat if self.has_paused else found)
        elif found.size > kept.size:
            has_stepped = bool(variances_under(unmixing, covariance)[-1] > SURGE)
            judged = health._after_fall(kept, found, has_stepped, window.stop, settings.window_rows)
        else:
            judged = health._replace(dead=kept)

        wait = self._wait(cloud.mean, unmixing, settings) if self.dead.size else 0.0
        health = health._after_returns(judged, kept, cloud.mean, settings.step, wait)
        return health._replace(usual=health._next_usual(window, variances, in_window, settings))

    def _with_silences(self, latest: AnyArray, in_window: Floats, unmixing: AnyArray, step: int) -> Health:
        """Count one more step for the sources that are silent in the latest rows, which have this covariance."""
        of_sources = np.einsum("kj,kj->k", unmixing.conj() @ latest, unmixing).real
        is_silent = (of_sources < _SILENT) & taken_places(unmixing)
        is_quiet = bool((latest.diagonal().real <= _SILENT * np.minimum(in_window, self.usual)).all())
        was_whole = not self.is_in_doubt and not self.is_fault and not self.dead.is_flat.any()
        has_resumed = was_whole and bool(self.silent_rows[~is_silent].any())
        return self._replace(
            silent_rows=(self.silent_rows + step) * is_silent,
            quiet_rows=(self.quiet_rows + step) * is_quiet,
            has_sparse_source=self.has_sparse_source or has_resumed,
            is_in_doubt=False,
        )

    def _after_fall(
        self, kept: DeadDirections, found: DeadDirections, has_stepped: bool, stop: int, window_rows: int
    ) -> Health:
        """Take more directions as dead than those that are `kept` so, unless they may be sources at rest."""
        silences = self.silent_rows[self.silent_rows > 0]
        is_explained = found.size - kept.size <= len(silences)
        if not self.has_paused and (has_stepped or not is_explained):  # A pause moves no level, as a reference may.
            return self._replace(dead=found, is_fault=True)
        if is_explained and silences.min() >= window_rows:
            return self._replace(dead=found, is_fault=False)
        is_young = stop <= 2 * window_rows  # It has had no time to show a pause.
        is_known_to_pause = self.has_paused or self.has_sparse_source or is_young
        return self._replace(dead=kept, has_paused=is_known_to_pause, is_in_doubt=not is_known_to_pause)

    def _wait(self, level: Floats, unmixing: AnyArray, settings: TrackerSettings) -> float:
        """Say for how many rows a window remembers a fault that ends with a step to this level."""
        if settings.halflife is None:
            return settings.window_rows
        step = level - self.level
        in_variables = _summed_parts(step * step, len(self.usual)) / np.where(self.usual > 0, self.usual, np.inf)
        in_sources = np.abs(weights_on_parts(unmixing) @ step) ** 2
        square = max(in_variables.max(), in_sources.sum())
        return float(settings.halflife * max(_FADING, 2 * np.log2(1 + square)))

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
