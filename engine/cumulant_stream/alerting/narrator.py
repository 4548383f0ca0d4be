"""Keeping an alert's account up to date as its windows pass, without explaining each of them."""

from collections.abc import Callable, Sequence

from cumulant_workers.arrays import AnyArray, Floats

from .moves import JOINT, MOST_NAMED, Account, Movement, NamedVariables
from .rule import Hold

# An alert is explained afresh whenever it has grown by this factor, or has spread to another variable.
_WORSE = 1.05


class Narrator:
    """Fills in some windows' ``alert_variables``.

    Parameters
    ----------
    explain
        Says what moved in a window, given which variables are above their bars, and which show an old change.
    thresholds
        The rule's.
    account
        That of the alert that the window before them was part of, if any.
    """

    def __init__(
        self,
        names: Sequence[str],
        explain: Callable[[int, AnyArray, AnyArray], tuple[Movement, ...]],
        thresholds: Floats,
        cells: AnyArray,
        account: Account | None,
    ) -> None:
        self.account = account
        self._names = names
        self._explain = explain
        self._thresholds = thresholds[:, None]
        self._cells = cells
        self._end = 0

    def follow(self, hold: Hold, severities: Floats, first_stop: int) -> None:
        """Take the next hold, with its severities by gauges. If it follows the last at once, both are one alert."""
        account = self.account
        if account is None or hold.first > self._end:
            account = Account(first_stop, float(severities[:, 0].max()), 0.0, ())
        gauges = severities / self._thresholds
        has_risen = gauges > hold.bar[:, None]
        lately = hold.lately[:, None]
        is_old = ((lately > 0) & (gauges <= _WORSE * lately))[:-1]
        # The joint figure is at its highest within half a window, when a variable's own figures are yet to grow.
        of_joint = 1 + (gauges[-1] - lately[-1]).clip(0)
        of_variables = 1 + (gauges[:-1] * ~is_old).max(axis=0)
        highest = of_joint * of_variables * has_risen.any(axis=0)
        cells = self._cells[hold.first : hold.stop]
        place = 0
        while True:
            cells[place:].fill(NamedVariables.of(account))
            is_news = self._is_news(account, has_risen[:-1, place:], highest[place:])
            if not is_news.any():
                break
            place += int(is_news.argmax())
            moves = self._explain(hold.first + place, has_risen[:-1, place], is_old[:, place])
            account = _brought_up_to_date(account, float(highest[place]), moves)
        self.account = account
        self._end = hold.stop

    def _is_news(self, account: Account, has_risen: AnyArray, highest: Floats) -> AnyArray:
        is_news = highest > _WORSE * account.gauge
        named = {move.variable for move in account.moves}
        if len(named) < MOST_NAMED:
            is_news |= has_risen[[name not in named for name in self._names]].any(axis=0)
        return is_news


def _brought_up_to_date(account: Account, gauge: float, moves: tuple[Movement, ...]) -> Account:
    """Let the worse window lead, and keep what the other showed of further variables."""
    if gauge > account.gauge:
        leading = moves
        others = tuple(move for move in account.moves if move.figure != JOINT)
    else:
        leading = account.moves
        others = moves
    named = {move.variable for move in leading}
    further = tuple(move for move in others if move.variable not in named)
    return account._replace(gauge=max(gauge, account.gauge), moves=(leading + further)[:MOST_NAMED])
