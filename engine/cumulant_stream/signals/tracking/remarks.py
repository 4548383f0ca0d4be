"""What to tell a tracker's user when channels or sources go, or come back."""

from collections.abc import Iterator

import numpy as np

from ...messages import listed
from ...rows.complex_rows import signal_covariance
from ...rows.variables import Variables, default_names
from ...stats.jade.places import source_names
from .landmark import variance_range
from .separation import Health, Separation
from .window import TrackedWindow

_SURGE = 10


def _taken_places(separation: Separation | None) -> list[str]:
    if separation is None:
        return []
    names = source_names(len(separation.unmixing))
    return [names[j] for j in np.flatnonzero(separation.unmixing.any(axis=1))]


def _cause(before: Health, now: Health, variables: Variables) -> str:
    names = variables.names or default_names(variables.dim or 0)
    flat = [names[j] for j in now.flat if j not in before.flat]
    if flat:
        return f"{listed(flat)} {'has' if len(flat) == 1 else 'have'} gone flat"
    if now.rank < before.rank:
        return f"the rank of the {len(names):,} variables has fallen to {now.rank:,}, as it does after a reference"
    return ""


def remarks_on_surge(last: Separation | None, window: TrackedWindow, is_complex: bool) -> Iterator[str]:
    """Point out a spike or a step, which takes a source's place and bends the others."""
    if last is None:
        return
    _, most = variance_range(last.unmixing, signal_covariance(window.cloud.covariance, is_complex))
    if most > _SURGE:
        yield (
            f"a spike or a step has made a direction's variance {most:.2g} times as large. The sources are mixed with "
            "each other until the window has forgotten it, which takes an exponential one dozens of halflives"
        )


def remarks_on(
    last: Separation | None, before: Health, separation: Separation | None, now: Health, variables: Variables
) -> Iterator[str]:
    """Say what has become worse from one window to the next."""
    if now == before and last:
        return
    cause = _cause(before, now, variables)
    if separation is None or not now.rank:
        if cause:
            yield f"{cause}, and nothing varies. " + ("The last sources stand" if last else "There are no sources yet")
        return
    taken = _taken_places(separation)
    expected = _taken_places(last) if last else source_names(len(separation.unmixing))
    lost = [name for name in expected if name not in taken]
    if lost:
        verb = "is" if len(lost) == 1 else "are"
        cause = cause or f"the rank is {now.rank:,}"
        advice = "The other sources keep their places" if last else f"Pass count={len(taken)} to confirm that"
        yield f"{cause}, so {listed(lost)} {verb} zero until the rank rises. {advice}"
    elif cause and (last or now.flat):
        yield f"{cause}. The sources keep their places, and come from what is left"
    if last is None and now.clear_rank < len(taken):
        yield (
            f"the covariance is nearly singular. If all but {now.clear_rank:,} of its directions hold only rounding, "
            f"as after taking a reference in float32, pass count={now.clear_rank}"
        )
