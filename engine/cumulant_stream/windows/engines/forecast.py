"""The pass that forecasts the next row's cumulants, from returns over their volatility."""

from collections.abc import Callable

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats
from cumulant_workers.kernels import volatility
from cumulant_workers.kernels.group_plan import PADDING, Groups

from ..schedule import Places
from .engine import Engine
from .groups import pass_for
from .ring import Tape


def rescaled(elements: Floats, groups: Groups, volatilities: Floats) -> Floats:
    """Put [element, group, window] back into the returns' units. `volatilities` is [group or 1, window]."""
    powers = np.count_nonzero(groups.indices != PADDING, axis=1) * (1 - groups.standardised)
    for own, power in zip(elements, powers.tolist(), strict=True):
        if power:
            own *= volatilities**power
    return elements


class ForecastPass:
    """Gives a `GroupPass` each row over the volatility before it, and multiplies its answer by the last one.

    Its groups are single columns in their order. Only the first so many columns are `followed`: all of them, or one
    whose volatility serves for all.
    """

    def __init__(self, engine: Engine, groups: Groups, columns: int, name: str, halflife: float, followed: int) -> None:
        self._engine = engine
        self._name = name
        self._groups = groups
        self._halflife = halflife
        self._followed = followed
        self._inner = pass_for(engine, (groups,), columns, name)
        self._inner.warm_up = volatility.warm_up_rows(halflife)
        self.most_windows = self._inner.most_windows
        self._begin_at(0, np.zeros((volatility.STATE_ROWS, followed)))

    def _begin_at(self, row: int, state: Floats) -> None:
        self._tape = Tape(self._followed, row)
        # One state has had the rows up to the ring's oldest, and is the one to store. The other has had them all.
        self._settled = state
        self._settled_rows = row
        self._ahead = state.copy()
        self._before = Tape(self._followed, row)  # The volatilities before each row, and before the next to come.
        self._before.append(volatility.latest_volatilities(state, self._halflife)[None], row)

    def _settle(self) -> None:
        oldest = self._engine.ring.start
        if oldest > self._settled_rows:
            leaving = self._tape.rows(self._settled_rows, oldest)
            volatility.volatilities_after(leaving, self._halflife, self._settled, self._engine.is_small)
            self._settled_rows = oldest

    def _over_volatilities(self, rows: AnyArray) -> Floats:
        first = self._tape.stop
        returns = self._tape.append(rows[:, : self._followed], self._settled_rows)
        after = volatility.volatilities_after(returns, self._halflife, self._ahead, self._engine.is_small)
        self._before.append(after, min(first, self._engine.ring.stop))
        return volatility.over_volatilities(rows, self._before.rows(first, first + len(rows)))

    def add(self, rows: AnyArray) -> Floats:
        """Do as `GroupPass.add` does."""
        self._settle()
        return self._inner.add(self._over_volatilities(rows))

    def elements(self, places: Places) -> Floats:
        """Do as `GroupPass.elements` does."""
        first = int(places.stops[0])
        last = self._before.rows(first, int(places.stops[-1]) + 1)[places.stops - first]
        elements = self._inner.elements(places).reshape(len(self._groups.indices), -1, len(last)).copy()
        return rescaled(elements, self._groups, last.T).reshape(-1, len(last))

    def state(self) -> dict[str, Floats]:
        """Do as `GroupPass.state` does."""
        self._settle()
        return self._inner.state() | {f"{self._name}_volatility": self._settled}

    def restore(self, held: Floats, arrays: Callable[[str], Floats]) -> None:
        """Do as `GroupPass.restore` does."""
        self._begin_at(self._engine.ring.start, arrays(f"{self._name}_volatility"))
        self._inner.restore(self._over_volatilities(held), arrays)
