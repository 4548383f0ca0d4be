"""What there is to say about an alert's baseline, and about the variables that it cannot judge."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from cumulant_workers.arrays import AnyArray

from ..messages import Remark, listed, option_name
from .figures import SPREAD
from .reference import Flaws, Reference

# The window lengths from one false alert to the next, on average over the calibration's unchanged streams, by the
# windows in the baseline. ``scripts/calibrate --only false-alerts`` measures them.
_BASELINE_WINDOWS = (1, 4, 10, 20)
_WINDOWS_TO_A_FALSE_ALERT = (48, 61, 130, 220)

# A baseline that is less of a window than this is likely a mistake.
_SLIVER = 0.1
UNWATCHED_ROWS = "the step is longer than the window, so the alert does not see the rows between windows"


def _chosen(names: Sequence[str], is_chosen: ArrayLike) -> str:
    return listed([names[j] for j in np.flatnonzero(is_chosen).tolist()])


def baseline_remarks(reference: Reference, size: int, flaws: Flaws, names: Sequence[str]) -> Iterator[Remark]:
    """Say what limits a baseline that has just been learnt."""
    glitches, is_dwarfed = flaws
    windows = reference.rows / size
    if windows < _SLIVER:
        yield Remark(
            f"the baseline has {reference.rows:,} rows, and a window has {size:,}, so the alert sees only very large "
            "changes. If the window is a duration, check that the baseline's times are in the stream's units",
            is_warning=True,
        )
    elif windows < _BASELINE_WINDOWS[-1]:
        spacing = np.interp(windows, _BASELINE_WINDOWS, _WINDOWS_TO_A_FALSE_ALERT)
        yield Remark(
            f"the baseline is short, at {np.floor(10 * windows) / 10:g} window lengths, so expect a false alert about "
            f"once in {spacing:.0f} window lengths, and more often with heavy tails. With {_BASELINE_WINDOWS[-1]} it "
            f"would be once in {_WINDOWS_TO_A_FALSE_ALERT[-1]}",
            is_warning=False,
        )
    is_unknown = np.isnan(reference.usual).any(axis=0)
    if is_unknown.any():
        yield Remark(f"the alert leaves out {_chosen(names, is_unknown)}, with no values in the baseline", True)
    if glitches.any():
        row = int(glitches.any(axis=0).argmax()) * reference.block
        yield Remark(
            f"the alert leaves out a few values of {_chosen(names, glitches.any(axis=1))} in the baseline, the first "
            f"soon after its row {row:,}. They lie so far out that they would hide anything less",
            is_warning=False,
        )
    if is_dwarfed.any():
        yield Remark(
            f"the baseline has many wild values of {_chosen(names, is_dwarfed)}, so the alert sees only changes on "
            "their scale there. If they are errors, make them missing",
            is_warning=False,
        )
    is_constant = reference.edges[SPREAD] == 0
    if is_constant.any():
        yield Remark(
            f"the alert has no scale for {_chosen(names, is_constant)}, constant in the baseline, and goes by how long "
            "a move lasts. To go by its size, pass a " + option_name("deadband"),
            is_warning=False,
        )


def silent_remark(is_silent: AnyArray, stop: int, names: Sequence[str]) -> Remark:
    """Say that some variables have stopped reporting."""
    return Remark(
        f"{_chosen(names, is_silent)}: too few values for the alert, first in the window that stops at row {stop:,}. "
        "Missing values raise no alert, and the other variables are still monitored",
        is_warning=False,
    )
