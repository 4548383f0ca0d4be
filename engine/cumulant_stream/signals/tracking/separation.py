"""One window's sources, found from those of the window before."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats

from ...stats.jade.places import SURGE, EarlierSources, sources_for, strongest_first, taken_places, variances_under
from ...stats.jade.rotations import best_rotation, kurtoses_in, nearby_rotation
from ...tensors.whitening import clear_rank_of, leading_whitening, symmetric_whitening, whitening_basis
from .dead import DeadDirections, deviations_in
from .health import Health
from .landmark import Landmark
from .refining import refining_rotation
from .settings import TrackerSettings
from .window import TrackedWindow

# A source is one wild row if its kurtosis is this share of the window's rows.
_ONE_ROW = 0.5
# However well Newton's steps go, JADE searches once in so many window lengths, for sources that have come out of noise.
_SEARCH_EVERY = 2


class Separation(NamedTuple):
    """A window's sources. A place without one has zeros in the matrices.

    Attributes
    ----------
    mean
        Of the real variables, or of the signals' parts.
    rank, clear_rank
        Of what was left of the covariance; the second surely holds more than rounding.
    has_surged
        Whether a spike or a step weighs on the window.
    """

    mean: Floats
    unmixing: AnyArray
    mixing: AnyArray
    landmark: Landmark
    rank: int
    clear_rank: int
    has_surged: bool

    def known_unmixing(self) -> AnyArray:
        """Give the landmark's sources, and any that have come since."""
        return np.where(taken_places(self.landmark.unmixing)[:, None], self.landmark.unmixing, self.unmixing)

    def is_surge(self, covariance: AnyArray, landmark: Landmark, rank: int, settings: TrackerSettings) -> bool:
        """Tell whether a spike or a step weighs on the next window. One that has crept up on it is only a change."""
        if variances_under(landmark.unmixing, covariance)[-1] <= SURGE:
            return False
        is_new = landmark.disturbed_rows <= settings.window_rows / 4 or rank > self.rank
        return bool(self.has_surged or is_new or variances_under(self.unmixing, covariance)[-1] > SURGE)


class _Usable(NamedTuple):
    """A window's covariance without its dead directions, as E[x_i* x_j] of the rows ``x @ projection``."""

    projection: AnyArray
    covariance: AnyArray
    deviations: Floats
    correlations: AnyArray
    basis: AnyArray
    rank: int
    clear_rank: int

    @classmethod
    def of(cls, covariance: AnyArray, dead: DeadDirections) -> _Usable:
        projection = dead.projection()
        kept = projection @ covariance @ projection
        deviations = deviations_in(kept)
        correlations = kept / deviations / deviations[:, None]
        basis = whitening_basis(correlations)
        # Rounding may leave something of a dead direction in which a large step lay. The weakest come first.
        surplus = max(0, basis.shape[1] - len(basis) + dead.size)
        basis = basis[:, surplus:]
        return cls(projection, kept, deviations, correlations, basis, basis.shape[1], clear_rank_of(basis))

    def whitening_for(self, had: AnyArray) -> AnyArray:
        """Whiten as many principal components as can fill the places, given which of those `had` a source."""
        count = sources_for(had, self.rank, self.clear_rank)
        return leading_whitening(self.basis, self.correlations, self.deviations, count)

    def unmixing_of(self, whitening: AnyArray) -> AnyArray:
        """Give the weights of the white variables in rows, for the variables as they are."""
        return np.asarray((self.projection @ (whitening / self.deviations[:, None])).T)

    def mixing_of(self, whitening: AnyArray) -> AnyArray:
        """Give each variable's covariance with the white variables, in a row."""
        return np.asarray((self.correlations @ whitening).conj() * self.deviations[:, None])


def _refined(window: TrackedWindow, white: AnyArray, start: AnyArray) -> tuple[AnyArray, bool]:
    rotation, has_settled = refining_rotation(window.centred_sources(start @ white))
    return rotation @ start, has_settled


def _next_rotation(window: TrackedWindow, white: AnyArray, start: AnyArray, needs_search: bool) -> AnyArray:
    """Turn them on from a start. Newton's steps alone follow a drift, but only JADE finds what has moved far."""
    if window.is_refined and not needs_search:
        rotation, has_settled = _refined(window, white, start)
        if has_settled:
            return rotation
    rotation = nearby_rotation(*window.fourth_cumulant(start @ white), window.effective_rows) @ start
    return _refined(window, white, rotation)[0] if window.is_refined else rotation


def first_separation(window: TrackedWindow, covariance: AnyArray, health: Health, places: int) -> Separation | None:
    """Find sources afresh, in the order of `independent_components`; None if nothing varies."""
    usable = _Usable.of(covariance, health.dead)
    if not usable.rank:
        return None
    whitening = usable.whitening_for(np.ones(places, bool))
    dim, count = whitening.shape
    if count == dim:  # Where `independent_components` starts.
        whitening = symmetric_whitening(whitening, np.ones(dim))
    white = usable.unmixing_of(whitening)
    effects = usable.mixing_of(whitening)
    cumulant, weights = window.fourth_cumulant(white)
    rotation = best_rotation(cumulant, weights)
    if window.is_refined:
        rotation, _ = _refined(window, white, rotation)
    kurtoses = kurtoses_in(cumulant.power_matrices(rotation @ weights))
    has_surged = bool(kurtoses.max() > _ONE_ROW * window.effective_rows)

    placed = np.zeros((places, count), white.dtype)
    placed[:count] = strongest_first(rotation.conj() @ effects.T) @ rotation
    sources = window.cloud.mean, placed @ white, effects @ placed.conj().T
    return Separation(*sources, Landmark.of(*sources, usable.rank), usable.rank, usable.clear_rank, has_surged)


def next_separation(
    window: TrackedWindow, covariance: AnyArray, health: Health, last: Separation, settings: TrackerSettings
) -> Separation:
    """Go on from the last sources. Where nothing varies, those from before the fault stand."""
    usable = _Usable.of(covariance, health.dead)
    rank = usable.rank
    landmark = last.landmark if rank == last.rank else last.landmark._replace(disturbed_rows=0)  # It is a new fault.
    landmark = landmark.after(covariance, rank, health.quiet_rows > 0, settings.step)
    if not rank:
        return Separation(landmark.mean, landmark.unmixing, landmark.mixing, landmark, 0, 0, last.has_surged)
    has_surged = last.is_surge(usable.covariance, landmark, rank, settings)

    had = taken_places(last.unmixing)
    whitening = usable.whitening_for(had)
    white = usable.unmixing_of(whitening)
    # A source that has stopped is the first to give up its place, though the window's older rows still have it.
    is_gone = (health.silent_rows >= settings.window_rows) & (rank < landmark.rank)
    is_staying = ~is_gone if np.count_nonzero(had & ~is_gone) >= len(white) else had
    earlier = EarlierSources(last.unmixing * is_staying[:, None] @ (covariance @ white.T).conj())
    is_due = window.stop % (_SEARCH_EVERY * settings.window_rows) < settings.step
    rotation = _next_rotation(window, white, earlier.start(), is_due or rank != last.rank)
    recognised = landmark.without(is_gone).recognised(rotation @ white, settings)
    if len(rotation) == had.sum():  # The place that was said to be empty stays so.
        recognised[~had] = 0
    placed = earlier.placed(rotation, recognised)

    sources = window.cloud.mean, placed @ white, usable.mixing_of(whitening) @ placed.conj().T
    landmark = landmark.renewed(Landmark.of(*sources, rank), settings)
    return Separation(*sources, landmark, rank, usable.clear_rank, has_surged)
