"""What moved in an alert, in each variable's own units."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats

from .figures import FIGURES, MEAN, SPREAD, TAILS, block_sums
from .joint import Metric
from .reference import Reference

JOINT = "joint"
MOST_NAMED = 5
# Where the joint figure alone alerts, a variable is named if it has this share of the leading one's part in that.
_NAMING_SHARE = 0.5
# The tails have moved, and not just the spread, if their ratio to it has grown by this factor.
_HEAVIER = 1.25
# A larger spread is a step, if the last of so many parts of the window has moved by so many times its own spread.
_PARTS = (3, 9)
_STEP_SPREADS = 1.5
_FEWEST_LATEST = 8
# A step is a return if the rows before it lay so many times as far out. The news is then where they were.
_RETURN = 2


class Movement(NamedTuple):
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
        return (
            f"{self.variable}: {self.figure} from {self._text(self.usual, places)} to {self._text(self.value, places)}"
        )

    def _text(self, number: float, places: int) -> str:
        is_lost = self.figure != FIGURES[MEAN] and number < 10.0 ** (1 - places)  # A small spread is not no spread.
        return f"{number:.2g}" if is_lost else f"{round(number, places) + 0.0:.15g}"


class Account(NamedTuple):
    """An alert as of its worst window so far.

    Attributes
    ----------
    since, opening
        The stop of its first window, and that one's severity, which tells it from another stream's alert.
    gauge
        How bad that window is. It grows with the joint figure's gauge, and with the highest of the variables'.
    """

    since: int
    opening: float
    gauge: float
    moves: tuple[Movement, ...]

    @classmethod
    def restored(cls, fields: Sequence[Any]) -> Account:
        """Read one that has been through JSON."""
        since, opening, gauge, moves = fields
        return cls(since, opening, gauge, tuple(Movement(*move) for move in moves))


class NamedVariables(tuple[str, ...]):
    """A cell of ``alert_variables``. It carries its alert's account to wherever the table goes."""

    account: Account

    @classmethod
    def of(cls, account: Account) -> NamedVariables:
        """Make the cell."""
        cell = cls(move.variable for move in account.moves)
        cell.account = account
        return cell


def moves_text(moves: Iterable[Movement]) -> str:
    """Write them in a line."""
    return "; ".join(map(str, moves))


def _leading(strengths: Floats, share: float) -> list[int]:
    ranked = np.argsort(-strengths, kind="stable")[:MOST_NAMED]
    return [j for j in ranked.tolist() if strengths[j] >= share * strengths.max() and strengths[j] > 0]


def _joint_leaders(metric: Metric, values: Floats, is_old: AnyArray) -> list[int]:
    """Find the variables behind the joint figure. Those with an old change are left out, unless no others count."""
    contributions = metric.contributions(np.where(is_old[:, None], np.nan, values)) * ~is_old
    if not contributions.any():
        contributions = metric.contributions(values)
    return _leading(contributions - np.median(contributions), _NAMING_SHARE) or [int(contributions.argmax())]


def _own_move(reference: Reference, variable: int, values: Floats, severities: Floats) -> tuple[int, float]:
    """Pick the figure that explains a variable's others, and give its value in a window of its scaled values."""
    values = values[~np.isnan(values)]
    usual = reference.usual[:, variable]
    mean = values[0] + (values - values[0]).mean()
    squares = (values - mean) ** 2
    spread = math.sqrt(squares.mean())
    tails = (squares * squares).mean() ** 0.25
    if spread > usual[SPREAD] * _HEAVIER and severities[MEAN] > 0:
        for parts in _PARTS:
            latest = values[-max(_FEWEST_LATEST, len(values) // parts) :]
            if abs(latest.mean() - usual[MEAN]) > _STEP_SPREADS * latest.std() and latest.std() < spread:
                earlier = np.median(values[: -len(latest)])
                is_return = abs(earlier - usual[MEAN]) > _RETURN * abs(latest.mean() - usual[MEAN])
                return MEAN, float(earlier) if is_return else latest.mean()
    if severities.argmax() == MEAN:
        return MEAN, mean
    is_heavier = tails > usual[TAILS] and tails * usual[SPREAD] > _HEAVIER * usual[TAILS] * spread
    if severities[SPREAD] <= 1 or (is_heavier and severities[TAILS] > 1):
        return TAILS, tails
    return SPREAD, spread


def moves_in(
    reference: Reference, rows: Floats, has_risen: AnyArray, is_old: AnyArray, names: Sequence[str]
) -> tuple[Movement, ...]:
    """Explain a window, given which variables set the alert off, and which had changed before it."""
    values = reference.scaling.scaled(rows)
    severities = np.fmax(reference.own_severities(block_sums(values, len(rows)), least_present=0.0)[..., 0], 0.0)
    if has_risen.any():
        leaders = _leading(severities.max(axis=0) * has_risen, 0.0)
    else:
        leaders = _joint_leaders(reference.metric, values, is_old)
    moves = []
    for j in leaders:
        if severities[:, j].max() <= 1:
            moves.append(Movement(names[j], JOINT, math.nan, math.nan))
            continue
        figure, value = _own_move(reference, j, values[j], severities[:, j])
        origin = reference.scaling.centres[j] if figure == MEAN else 0.0
        usual, value = (origin + reference.scaling.units[j] * each for each in (reference.usual[figure, j], value))
        moves.append(Movement(names[j], FIGURES[figure], float(usual), float(value)))
    return tuple(moves)
