"""Noticing that a variable is written with more or fewer decimals than in the baseline."""

from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints

from ..messages import counted, option

# So many consecutive rows of the stream are looked at.
CHECKED_ROWS = 32

_MOST_DECIMALS = 6
_SAMPLED_PAIRS = 64
# A variable has more decimals than some number if at most this share of its values would do with those.
_CHANCE_SHARE = 0.5
# So many different values are no accident. Fewer may be a sensor that sticks.
_FEWEST_DISTINCT = 12
_OFTEN = 0.25
_SINGLE_ERROR = 1.2e-7
_DOUBLE_ERROR = 1e-15
# Beyond this share of the last decimal, the error of single precision would let any value pass.
_LARGEST_ERROR = 0.02


def _have_decimals(values: Floats, decimals: Ints | int) -> AnyArray:
    """Tell which values need no more than so many, also after a spell in single precision."""
    with np.errstate(over="ignore", invalid="ignore"):
        steps = values * 10.0**decimals
        errors = _SINGLE_ERROR * np.abs(steps)
        errors[errors > _LARGEST_ERROR] *= _DOUBLE_ERROR / _SINGLE_ERROR
        return np.asarray(~(np.abs(steps - np.rint(steps)) > errors))


class Rounding(NamedTuple):
    """How a baseline's variables are rounded.

    Attributes
    ----------
    too_few
        The most decimals that would not do for half of a variable's values; -1 if it is whole numbers.
    enough
        Decimals that do for all of them, or more than are ever looked for.
    moves_often
        Whether a value often differs from the one before.
    """

    too_few: Ints
    enough: Ints
    moves_often: AnyArray

    @classmethod
    def of(cls, baseline: Floats) -> "Rounding":
        """Learn from a sample."""
        places = np.linspace(1, len(baseline) - 1, _SAMPLED_PAIRS).astype(np.int64)
        sample = baseline[places]
        shares = _have_decimals(sample, np.arange(_MOST_DECIMALS + 1)[:, None, None]).mean(axis=1)
        moves = (np.abs(sample - baseline[places - 1]) > 0).mean(axis=0)
        return cls((shares <= _CHANCE_SHARE).sum(axis=0) - 1, (shares < 1).sum(axis=0), moves >= _OFTEN)

    def changes(self, rows: Floats, spreads: Floats) -> dict[int, tuple[int, int, bool]]:
        """Look at stretches by rows by variables, given the baseline's spreads.

        By variable, give the first stretch that is rounded otherwise, the fewer decimals, and whether it has those.
        """
        found = {}
        is_coarser = _have_decimals(rows, self.too_few).all(axis=1) & (self.too_few >= 0)
        is_finer = _have_decimals(rows, self.enough).mean(axis=1) < _CHANCE_SHARE
        is_finer &= self.moves_often & (self.enough <= _MOST_DECIMALS)
        for stretch, j in np.argwhere(is_coarser | is_finer).tolist():
            values = rows[stretch, :, j]
            if j in found or np.isnan(values).any() or not values.any():
                continue
            if is_finer[stretch, j]:
                found[j] = stretch, int(self.enough[j]), False
                continue
            decimals = next(count for count in range(_MOST_DECIMALS + 1) if _have_decimals(values, count).all())
            leaves_few = self.moves_often[j] and spreads[j] <= 3 * 10.0**-decimals
            if leaves_few or len(np.unique(values)) >= _FEWEST_DISTINCT:
                found[j] = stretch, decimals, True
        return found


def rounding_note(name: str, row: int, decimals: int, is_coarser: bool) -> str:
    """Name the option that lets such a change pass."""
    places = counted(decimals, "decimal")
    how = f"is rounded to {places}, and has more" if is_coarser else f"has more than the {places} that it has"
    return (
        f"by row {row:,}, {name} {how} in the baseline. That may pass for a change. If a move within the rounding "
        "means nothing, pass " + option("deadband", {name: float(f"5e-{decimals + 1}")})
    )
