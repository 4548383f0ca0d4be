"""What to tell a tracker's user when a window is worse than the one before."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray

from ...messages import listed
from ...stats.jade.places import source_names, taken_places
from ...tensors.whitening import rounding_advice
from .health import Health
from .separation import Separation
from .settings import TrackerSettings


class Checkup(NamedTuple):
    """What was found at a window's end. Before the first, there is neither; and no sources, until something varies."""

    health: Health | None = None
    separation: Separation | None = None


def _subject(names: Sequence[str], is_meant: AnyArray, singular: str, plural: str) -> str:
    meant = [names[j] for j in np.flatnonzero(is_meant).tolist()]
    return f"{listed(meant)} {singular if len(meant) == 1 else plural}"


def _cause(before: Checkup, health: Health, rank: int, names: Sequence[str]) -> str:
    was_flat = before.health.dead.is_flat if before.health else np.zeros(len(names), bool)
    has_gone_flat = health.dead.is_flat & ~was_flat
    if has_gone_flat.any():
        return _subject(names, has_gone_flat, "has", "have") + " gone flat"
    last = before.separation
    if last and rank < min(last.rank, last.landmark.rank):
        return f"the rank of the {len(names):,} variables has fallen to {rank:,}, as it does after a reference"
    return ""


def _on_first_sources(cause: str, separation: Separation) -> Iterator[str]:
    is_taken = taken_places(separation.unmixing)
    count = int(is_taken.sum())
    if not is_taken.all():
        empty = _subject(source_names(len(is_taken)), ~is_taken, "is", "are")
        cause = cause or f"the covariance's rank is {separation.rank:,}"
        yield f"{cause}, so {empty} zero until the rank rises. Pass count={count} to confirm that"
    elif cause:
        yield f"{cause}. The sources come from what is left"
    if separation.clear_rank < count:
        yield f"the covariance is nearly singular. {rounding_advice(separation.clear_rank)}"


def _on_later_sources(cause: str, last: Separation, separation: Separation) -> Iterator[str]:
    had = taken_places(last.unmixing) & taken_places(last.landmark.unmixing)
    is_lost = had & ~taken_places(separation.unmixing)
    if cause and not separation.rank:
        yield f"{cause}, and nothing varies. The sources from before that stand"
    elif is_lost.any():
        lost = _subject(source_names(len(is_lost)), is_lost, "is", "are")
        cause = cause or f"the covariance's rank is {separation.rank:,}"
        yield f"{cause}, so {lost} zero until the rank rises. The other sources keep their places"
    elif cause:
        yield f"{cause}. The sources keep their places, and come from what is left"


def remarks_on(before: Checkup, now: Checkup, names: Sequence[str], settings: TrackerSettings) -> Iterator[str]:
    """Say what has gone wrong, as it begins."""
    health, separation = now
    last = before.separation
    assert health
    cause = _cause(before, health, separation.rank if separation else 0, names)
    if separation is None:
        if cause:
            yield f"{cause}, and nothing varies. There are no sources yet"
        return
    yield from _on_later_sources(cause, last, separation) if last else _on_first_sources(cause, separation)

    if health.is_in_doubt and not (before.health and before.health.is_in_doubt):
        silent = _subject(source_names(len(health.silent_rows)), health.silent_rows > 0, "has", "have")
        yield f"the rank has fallen, and {silent} gone silent. A flat channel or a reference can do that"

    until = "for dozens of halflives" if settings.halflife else "until the window has passed it"
    if separation.has_surged and not (last and last.has_surged):
        yield f"a spike or a step outweighs the other rows, and may mix the sources {until}"
    has_lasted = 0 <= health.quiet_rows - settings.window_rows / 2 < settings.step
    if has_lasted and separation.rank and not separation.has_surged:
        yield f"every variable has grown far quieter, so that few rows count. That may mix the sources {until}"
