"""The pass over a portfolio's own returns, which runs beside an engine."""

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats
from cumulant_workers.kernels import portfolio
from cumulant_workers.kernels.groups import tally_of

from ...storage import Saved
from ...tensors.series import parts_of
from ..schedule import Places
from .engine import Engine
from .groups import pass_for


class PortfolioPass:
    """Weights each row once, and has a `GroupPass` follow the result as one more variable."""

    def __init__(self, engine: Engine, weights: Floats) -> None:
        self._engine = engine
        self._weights = weights
        self._pass = pass_for(engine, (portfolio.GROUPS,), portfolio.COLUMNS, "portfolio")

    def add(self, rows: AnyArray) -> None:
        """Take the stream's next rows."""
        self._pass.add(portfolio.portfolio_series(rows, self._weights))

    def cumulants(self, places: Places) -> portfolio.PortfolioCumulants:
        """Answer for some windows."""
        return portfolio.PortfolioCumulants.of_elements(self._pass.elements(places))

    def state(self) -> dict[str, Floats]:
        """Do as `GroupPass.state` does."""
        return self._pass.state()

    def restore(self, saved: Saved, is_stored: bool) -> None:
        """Go on from `state`. Earlier versions stored none, and took the portfolio from the tensors."""
        held = portfolio.portfolio_series(self._engine.ring.copy(), self._weights)
        self._pass.restore(held, saved.read if is_stored else lambda _name: self._tally_from_tensors())

    def _tally_from_tensors(self) -> Floats:
        cumulants = self._engine.cumulants()
        elements, facts = parts_of(cumulants)
        both = self._weights, portfolio.unhedged_weights(self._weights)
        contracted = [[elements.tensor(k).contract(weights, k).packed()[0] for weights in both] for k in range(1, 5)]
        mean, variance, third, fourth = np.array(contracted)
        returns, twin = np.array([mean, variance.clip(0), third, fourth + 3 * variance**2]).T
        sizes = np.abs(cumulants[1].packed) + np.sqrt(cumulants[2].diagonal().clip(0))
        level = [np.abs(self._weights) @ sizes, 0.0, 0.0, 0.0]
        rows = self._engine.ring.stop
        weight, _ = facts.weighting or (rows, rows)
        return tally_of(portfolio.GROUPS, weight, rows, np.column_stack([returns, level, twin]))
