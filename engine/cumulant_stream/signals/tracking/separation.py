"""One window's sources, found from those of the window before."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats

from ...rows.complex_rows import signal_covariance
from ...stats.jade.places import EarlierSources, sources_for, strongest_first
from ...stats.jade.rotations import best_rotation, nearby_rotation
from ...tensors.whitening import clear_rank_of, leading_whitening, symmetric_whitening, whitening_basis
from .cloud import Cloud
from .dead import DeadDirections, deviations_in, silent_sources
from .landmark import Landmark
from .refining import refining_rotation
from .settings import TrackerSettings
from .window import TrackedWindow


class Health(NamedTuple):
    """What the last window had of its variables.

    Attributes
    ----------
    rank, clear_rank
        Of what was left of its covariance; the second surely holds more than rounding.
    flat, dead
        The flat variables' positions, and the number of other directions that were left out.
    silent_rows
        For how long directions have been missing that are only sources at rest, and so are not left out.
    """

    rank: int
    clear_rank: int
    flat: tuple[int, ...] = ()
    dead: int = 0
    silent_rows: int = 0


class Separation(NamedTuple):
    """A window's sources. A place without one has zeros in the matrices.

    Attributes
    ----------
    mean
        Of the real variables, or of the signals' parts.
    """

    mean: Floats
    unmixing: AnyArray
    mixing: AnyArray
    landmark: Landmark


class _Usable(NamedTuple):
    """A window's covariance without its dead directions, as E[x_i* x_j] of the rows ``x @ projection``."""

    projection: AnyArray
    deviations: Floats
    correlations: AnyArray
    basis: AnyArray

    @classmethod
    def of(cls, covariance: AnyArray, dead: DeadDirections) -> _Usable:
        projection = dead.projection()
        kept = projection @ covariance @ projection
        deviations = deviations_in(kept)
        correlations = kept / deviations / deviations[:, None]
        return cls(projection, deviations, correlations, whitening_basis(correlations))

    def unmixing_of(self, whitening: AnyArray) -> AnyArray:
        """Give the weights of the white variables in rows, for the variables as they are."""
        return np.asarray((self.projection @ (whitening / self.deviations[:, None])).T)

    def mixing_of(self, whitening: AnyArray) -> AnyArray:
        """Give each variable's covariance with the white variables, in a row."""
        return np.asarray((self.correlations @ whitening).conj() * self.deviations[:, None])


def _examined(
    window: TrackedWindow, covariance: AnyArray, last: Separation | None, health: Health, settings: TrackerSettings
) -> tuple[_Usable, Health]:
    """Leave out what has gone dead."""
    latest = signal_covariance(Cloud.of(window.latest_rows()).covariance, np.iscomplexobj(covariance))
    dead = DeadDirections.of(latest, covariance, health.dead)
    usable = _Usable.of(covariance, dead)
    fall = health.rank - usable.basis.shape[1]
    silent_rows = 0
    if last and dead.flat == health.flat and 0 < fall <= silent_sources(latest, last.landmark.unmixing):
        silent_rows = health.silent_rows + settings.step
    # Before there are sources, a pause in one cannot be told from a fault.
    if last is None or 0 < silent_rows < settings.window_rows:
        dead = dead._replace(combinations=dead.combinations[:, :0])
        usable = _Usable.of(covariance, dead)
    ranks = usable.basis.shape[1], clear_rank_of(usable.basis)
    return usable, Health(*ranks, dead.flat, dead.combinations.shape[1], silent_rows)


def _refined(window: TrackedWindow, white: AnyArray, start: AnyArray) -> tuple[AnyArray, bool]:
    rotation, has_settled = refining_rotation(window.centred_sources(start @ white))
    return rotation @ start, has_settled


def _first_rotation(window: TrackedWindow, white: AnyArray, effects: AnyArray, places: int) -> AnyArray:
    """Turn the white variables into sources, in their first order."""
    rotation = best_rotation(*window.fourth_cumulant(white))
    if window.is_refined:
        rotation, _ = _refined(window, white, rotation)
    placed = np.zeros((places, len(white)), white.dtype)
    placed[: len(white)] = strongest_first(rotation.conj() @ effects.T) @ rotation
    return placed


def _next_rotation(window: TrackedWindow, white: AnyArray, start: AnyArray, needs_search: bool) -> AnyArray:
    """Turn them on from a start. Newton's steps alone follow a drift, but only JADE finds what has moved far."""
    if window.is_refined and not needs_search:
        rotation, has_settled = _refined(window, white, start)
        if has_settled:
            return rotation
    rotation = nearby_rotation(*window.fourth_cumulant(start @ white), window.effective_rows) @ start
    return _refined(window, white, rotation)[0] if window.is_refined else rotation


def separated(
    window: TrackedWindow, last: Separation | None, before: Health, settings: TrackerSettings, is_complex: bool
) -> tuple[Separation | None, Health]:
    """Find the sources of a window that has just ended. Where nothing varies, the last ones stand."""
    covariance = signal_covariance(window.cloud.covariance, is_complex)
    usable, health = _examined(window, covariance, last, before, settings)
    landmark = last and last.landmark.after(covariance, health.rank, settings.step)
    if not health.rank:
        return (last._replace(landmark=landmark) if last and landmark else None), health

    places = settings.count or len(covariance)
    had = np.asarray(last.unmixing.any(axis=1)) if last else np.ones(places, bool)
    count = sources_for(had, health.rank, health.clear_rank)
    whitening = leading_whitening(usable.basis, usable.correlations, usable.deviations, count)
    if last is None and count == len(covariance):  # Where `independent_components` starts.
        whitening = symmetric_whitening(whitening, np.ones(count))
    white = usable.unmixing_of(whitening)
    effects = usable.mixing_of(whitening)

    if last and landmark:
        earlier = EarlierSources(last.unmixing @ (covariance @ white.T).conj())
        is_all_new = window.stop % settings.window_rows < settings.step
        rotation = _next_rotation(window, white, earlier.start(), is_all_new or health.rank != before.rank)
        rotation = earlier.placed(rotation, landmark.recognised(rotation @ white, settings))
    else:
        rotation = _first_rotation(window, white, effects, places)
    unmixing = rotation @ white
    mixing = effects @ rotation.conj().T
    if landmark is None or landmark.is_outdated(health.rank, settings):
        landmark = Landmark(unmixing, mixing, health.rank)
    return Separation(window.cloud.mean, unmixing, mixing, landmark), health
