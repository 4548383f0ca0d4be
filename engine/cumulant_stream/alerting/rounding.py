"""Noticing that a variable is written with more or fewer decimals than in the baseline."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints

from ..messages import counted, listed, option

# So many consecutive rows of the stream are looked at.
CHECKED_ROWS = 32

_MOST_DECIMALS = 6
_SAMPLED_PAIRS = 64
# A variable has more decimals than some number if at most this share of its values would do with those.
_CHANCE_SHARE = 0.5
# So many different values are no accident. Fewer may be a sensor that sticks.
_FEWEST_DISTINCT = 12
_OFTEN = 0.25
_MOST_SHOWN = 3
# A last decimal below this share of a variable's spread cannot pass for a change.
_LEAST_SHARE = 0.003


def _have_decimals(values: Floats, decimals: Ints | int) -> AnyArray:
    """Tell which values need no more than so many, also after a spell in single precision."""
    with np.errstate(over="ignore", invalid="ignore"):
        scales = 10.0**decimals
        rounded = np.rint(values * scales) / scales
        differs = np.abs(values - rounded) > 1e-14 * np.abs(values)
        return np.asarray(~differs | (rounded.astype(np.float32) == values))


def _fits(values: Floats, decimals: int, mean: float, spread: float) -> bool:
    """Tell whether rounding a variable with this mean and spread would leave a few values like these."""
    unit = 10.0**-decimals
    varies_enough = spread <= unit / 3 or spread / 3 <= values.std()
    return bool(spread <= 3 * unit and varies_enough and abs(values.mean() - mean) <= unit / 2 + 3 * spread)


class Suspects(NamedTuple):
    """The variables that seem to have fewer decimals than in the baseline, or more; and fewer in the stretch before."""

    is_coarser: AnyArray
    is_finer: AnyArray
    was_coarser: AnyArray


class Rerounded(NamedTuple):
    """Variables that have only so many decimals in some stretch of rows, or else had only those in the baseline."""

    variables: list[int]
    decimals: int
    is_coarser: bool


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

    def suspects(self, stretches: Floats, was_coarser: AnyArray) -> Suspects:
        """Look at stretches by rows by variables, given which had fewer decimals in the stretch before them."""
        is_telling = ~np.isnan(stretches).any(axis=1) & stretches.any(axis=1)
        is_coarser = _have_decimals(stretches, self.too_few).all(axis=1) & (self.too_few >= 0) & is_telling
        is_finer = _have_decimals(stretches, self.enough).mean(axis=1) < _CHANCE_SHARE
        is_finer &= self.moves_often & (self.enough <= _MOST_DECIMALS) & is_telling
        return Suspects(is_coarser, is_finer, np.vstack([was_coarser, is_coarser[:-1]]))

    def changes(self, rows: Floats, suspects: Suspects, usual: Floats) -> list[Rerounded]:
        """Confirm those of one stretch, given the usual means and spreads. One variable may vouch for others."""
        _, spreads = usual
        alike: dict[tuple[int, bool], list[int]] = {}
        certain = set()
        for j in np.flatnonzero(suspects.is_coarser | suspects.is_finer).tolist():
            is_coarser = bool(suspects.is_coarser[j])
            decimals = self._fewer_decimals(rows[:, j], j, spreads[j]) if is_coarser else int(self.enough[j])
            if 10.0**-decimals < _LEAST_SHARE * spreads[j]:
                continue
            alike.setdefault((decimals, is_coarser), []).append(j)
            # A few round values may be a sensor that sticks, unless rounding would leave few, and they last.
            leaves_few = self.moves_often[j] and suspects.was_coarser[j] and _fits(rows[:, j], decimals, *usual[:, j])
            if not is_coarser or leaves_few or len(np.unique(rows[:, j])) >= _FEWEST_DISTINCT:
                certain.add((decimals, is_coarser))
        return [Rerounded(variables, *kind) for kind, variables in alike.items() if kind in certain]

    def _fewer_decimals(self, values: Floats, variable: int, spread: float) -> int:
        """Give the decimals that some values are rounded to. A 0.5 that never varies may be 0.50."""
        decimals = next(count for count in range(_MOST_DECIMALS + 1) if _have_decimals(values, count).all())
        while not np.ptp(values) and decimals < self.too_few[variable] and 2 * spread <= 10.0 ** -(decimals + 1):
            decimals += 1
        return decimals


def rounding_note(change: Rerounded, row: int, names: Sequence[str]) -> str:
    """Name the option that lets such a change pass."""
    own = [names[j] for j in change.variables]
    places = counted(change.decimals, "decimal")
    how = f"{places}, and more" if change.is_coarser else f"more than the {places}"
    width = float(f"5e-{change.decimals + 1}")
    return (
        f"the rounding of {listed(own)} has changed by row {row:,}: the stream has {how} in the baseline. That may "
        "pass for a change. If a move within the rounding means nothing, pass "
        + option("deadband", dict.fromkeys(own[:_MOST_SHOWN], width))
        + (", and the same for the others" if len(own) > _MOST_SHOWN else "")
    )
