"""What moved in an alert, in each variable's own units."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats

from .figures import FIGURES, MEAN, SPREAD, TAILS
from .reference import Reference

JOINT = "joint"
MOST_NAMED = 5
# Where the joint figure alone alerts, a variable is named if it has this share of the leading one's part in that.
_NAMING_SHARE = 0.5
# The tails have moved, and not just the spread, if their ratio to it has grown by this factor.
_HEAVIER = 1.25
# The last part of a window, of so many, tells a step from a larger spread.
_PARTS = 3


class Move(NamedTuple):
    """A variable's figure in the baseline's usual window, and now. For `JOINT` there are no numbers."""

    variable: str
    figure: str
    usual: float
    value: float

    def __str__(self) -> str:
        if self.figure == JOINT:
            return f"{self.variable}: only the joint figure"
        change = abs(self.value - self.usual)
        if not 0 < change < math.inf:
            return f"{self.variable}: {self.figure} from {self.usual:.3g} to {self.value:.3g}"
        places = 2 - math.floor(math.log10(change))  # Three digits of the change, however large the level.
        usual, value = (f"{round(each, places) + 0.0:.15g}" for each in (self.usual, self.value))
        return f"{self.variable}: {self.figure} from {usual} to {value}"


class Account(NamedTuple):
    """An alert as of its worst window so far.

    Attributes
    ----------
    since
        The stop of its first window.
    gauge
        The highest of those that set it off, in that worst window.
    """

    since: int
    gauge: float
    moves: tuple[Move, ...]

    @classmethod
    def restored(cls, fields: Sequence[Any]) -> Account:
        """Read one that has been through JSON."""
        since, gauge, moves = fields
        return cls(since, gauge, tuple(Move(*move) for move in moves))


class NamedVariables(tuple[str, ...]):
    """A cell of ``alert_variables``. It carries its alert's account to wherever the table goes."""

    account: Account

    @classmethod
    def of(cls, account: Account) -> NamedVariables:
        """Make the cell."""
        cell = cls(move.variable for move in account.moves)
        cell.account = account
        return cell


def moves_text(moves: Iterable[Move]) -> str:
    """Write them in a line."""
    return "; ".join(map(str, moves))


def _leading(strengths: Floats, share: float) -> list[int]:
    ranked = np.argsort(-strengths, kind="stable")[:MOST_NAMED]
    return [j for j in ranked.tolist() if strengths[j] >= share * strengths.max() and strengths[j] > 0]


def _own_move(reference: Reference, variable: int, values: Floats, severities: Floats) -> tuple[int, float]:
    """Pick the figure that explains a variable's others, and give its value in a window of its scaled values."""
    values = values[~np.isnan(values)]
    usual = reference.usual[:, variable]
    mean = values.mean()
    squares = (values - mean) ** 2
    spread = math.sqrt(squares.mean())
    tails = (squares * squares).mean() ** 0.25
    latest = values[-max(1, len(values) // _PARTS) :].mean()
    if abs(latest - usual[MEAN]) > spread > usual[SPREAD] * _HEAVIER and severities[MEAN] > 0:
        return MEAN, latest
    if severities.argmax() == MEAN:
        return MEAN, mean
    is_heavier = tails * usual[SPREAD] > _HEAVIER * usual[TAILS] * spread
    if severities[SPREAD] <= 1 or (is_heavier and severities[TAILS] > 1):
        return TAILS, tails
    return SPREAD, spread


def moves_in(
    reference: Reference, rows: Floats, severities: Floats, has_risen: AnyArray, names: Sequence[str]
) -> tuple[Move, ...]:
    """Explain a window, from its severities by figures and variables, and from which variables set the alert off."""
    values = reference.scaling.scaled(rows)
    if has_risen.any():
        leaders = _leading(severities.max(axis=0) * has_risen, 0.0)
    else:
        contributions = reference.metric.contributions(values)
        leaders = _leading(contributions - np.median(contributions), _NAMING_SHARE) or [int(contributions.argmax())]
    moves = []
    for j in leaders:
        if severities[:, j].max() <= 1:
            moves.append(Move(names[j], JOINT, math.nan, math.nan))
            continue
        figure, value = _own_move(reference, j, values[j], severities[:, j])
        origin = reference.scaling.centres[j] if figure == MEAN else 0.0
        usual, value = (origin + reference.scaling.units[j] * each for each in (reference.usual[figure, j], value))
        moves.append(Move(names[j], FIGURES[figure], float(usual), float(value)))
    return tuple(moves)
