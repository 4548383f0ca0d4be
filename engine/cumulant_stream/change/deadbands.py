"""Which changes are too small to count, by widths in each variable's own units."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats

from ..messages import counted, option_name, variable_hint

# A variable that moves by no more than so many deadbands within this share of its blocks has no shape to speak of.
_COARSE_WIDTHS = 2.0
_COARSE_SHARE = 0.25

# Gives what `Deadbands.within` does, for the stream's rows [start, stop).
Within = Callable[[int, int], AnyArray]


def deadbands_of(deadband: Any, names: tuple[str, ...], given_names: tuple[str, ...]) -> Floats:
    """Give a checked option's value for each variable. A complex signal's holds for both of its parts."""
    if isinstance(deadband, Mapping):
        for name in deadband:
            if name not in given_names:
                hint = variable_hint(name, given_names)
                raise ValueError(option_name("deadband") + f" names '{name}', which is no variable{hint}")
        deadband = [deadband.get(name, 0.0) for name in given_names]
    if not isinstance(deadband, list):
        return np.full(len(names), deadband or 0.0)
    if len(deadband) != len(given_names):
        numbers = counted(len(deadband), "number")
        raise ValueError(option_name("deadband") + f" has {numbers}, for {counted(len(given_names), 'variable')}")
    return np.tile(np.array(deadband, np.float64), len(names) // len(given_names))


def _means_and_spreads(rows: Floats) -> Floats:
    offsets = rows - rows[0]
    with np.errstate(over="ignore", invalid="ignore"):  # At order 1, values may be too large to square.
        return np.stack([rows[0] + offsets.mean(axis=0), offsets.std(axis=0)])


class Deadbands(NamedTuple):
    """The widths, beside what a baseline's variables are like.

    Attributes
    ----------
    usual
        The means, and then the standard deviations.
    is_coarse
        The variables whose shape and dependence may be those of their rounding, and so are not tested.
    """

    widths: Floats
    usual: Floats
    is_coarse: AnyArray

    @classmethod
    def of(cls, widths: Floats, baseline: Floats, block: int) -> "Deadbands":
        """Fit them, for blocks of so many rows."""
        blocks = baseline[: len(baseline) // block * block].reshape(-1, block, len(widths))
        _, spreads = _means_and_spreads(blocks.swapaxes(0, 1))
        quiet_spreads = np.quantile(spreads, _COARSE_SHARE, axis=0, method="lower")
        is_coarse = (widths > 0) & (quiet_spreads <= _COARSE_WIDTHS * widths)
        return cls(widths, _means_and_spreads(baseline), is_coarse)

    def within(self, rows: Floats) -> AnyArray:
        """Tell by variables whether the mean of some rows has kept within its deadband, and then their spread."""
        banded = np.flatnonzero(self.widths)
        changes = np.abs(_means_and_spreads(rows[:, banded]) - self.usual[:, banded])
        is_within = np.zeros(self.usual.shape, bool)
        is_within[:, banded] = changes <= self.widths[banded]
        return is_within
