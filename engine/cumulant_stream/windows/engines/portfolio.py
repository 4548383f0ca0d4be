"""The passes over a portfolio's own returns, one of which runs beside the engine of a table that has a portfolio."""

import math
from abc import ABC, abstractmethod
from itertools import pairwise

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints
from cumulant_workers.kernels import portfolio, volatility
from cumulant_workers.kernels.groups import tallied_elements, tally_of
from cumulant_workers.kernels.portfolio import PortfolioCumulants
from cumulant_workers.kernels.reweighted import reweighted_cumulants
from cumulant_workers.kernels.spans import Spans

from ...stats.risk import portfolio_variance
from ...stats.risk_columns import Holdings
from ...stats.statistic import JointStatistics
from ...storage import Saved
from ...tensors.series import parts_of
from ..schedule import Places
from .engine import Engine
from .forecast import ForecastPass, rescaled
from .groups import pass_for
from .ring import Tape

_NAME = "portfolio"
_EARLIER_ROWS = "portfolio_earlier_rows"
# A row that lies so many halflives before a window has no weight left in its volatility.
_HALFLIVES_BACK = 64
# Windows longer than this share their sums for as long as their weights last.
_LONGEST_ALONE = 4096


class PortfolioPass(ABC):
    """Sees each row before the engine does, and gives the portfolio's cumulants in the windows that are due."""

    def __init__(self, engine: Engine, holdings: Holdings, halflife: float | None) -> None:
        self._engine = engine
        self._holdings = holdings
        self._halflife = halflife or 0.0

    @abstractmethod
    def add(self, rows: AnyArray) -> None:
        """Take the stream's next rows."""

    @abstractmethod
    def _cumulants(self, places: Places, joint: JointStatistics) -> PortfolioCumulants: ...

    def answer(self, places: Places, joint: JointStatistics) -> None:
        """Give the joint statistics of some windows their portfolio."""
        joint.portfolio = self._cumulants(places, joint)
        if self._holdings.dated:
            joint.has_weights = self._dates_of(places) >= 0

    def _dates_of(self, places: Places) -> Ints:
        """Number the dated weights that each window takes, with -1 before the first."""
        assert self._holdings.dated is not None
        timeline = self._engine.job.timeline
        last_times = timeline.of(timeline.start, timeline.stop)[places.stops - 1 - timeline.start]
        return self._holdings.dated.latest_by(last_times, timeline)

    def state(self) -> dict[str, Floats]:
        """Do as `GroupPass.state` does."""
        return {}

    @abstractmethod
    def restore(self, saved: Saved, is_stored: bool) -> None:
        """Go on from `state`. Earlier versions stored none, and took the portfolio from the tensors."""


def portfolio_pass_for(engine: Engine, holdings: Holdings, halflife: float | None) -> PortfolioPass:
    """Make the pass that suits a portfolio, with a volatility of that halflife if it has one."""
    if holdings.are_fixed(engine.spec.skips):
        return _FixedWeights(engine, holdings, halflife)
    kind = _WeightedTensors if engine.spec.accumulates else _ChangingWeights
    return kind(engine, holdings, halflife)


class _FixedWeights(PortfolioPass):
    """Weights each row once, and has a `GroupPass` follow the result as one more variable."""

    def __init__(self, engine: Engine, holdings: Holdings, halflife: float | None) -> None:
        super().__init__(engine, holdings, halflife)
        self._weights = holdings.weights
        self._pass = (
            ForecastPass(engine, portfolio.GROUPS, portfolio.COLUMNS, _NAME, halflife, followed=1)
            if halflife
            else pass_for(engine, (portfolio.GROUPS,), portfolio.COLUMNS, _NAME)
        )

    def add(self, rows: AnyArray) -> None:
        self._pass.add(portfolio.portfolio_series(rows, self._weights, self._engine.is_small))

    def _cumulants(self, places: Places, joint: JointStatistics) -> PortfolioCumulants:
        return PortfolioCumulants.of_elements(self._pass.elements(places))

    def state(self) -> dict[str, Floats]:
        return self._pass.state()

    def restore(self, saved: Saved, is_stored: bool) -> None:
        held = portfolio.portfolio_series(self._engine.ring.copy(), self._weights, self._engine.is_small)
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


class _ChangingWeights(PortfolioPass):
    """For dated weights, and for equal ones among gaps. Each window holds its own weights over all of its rows."""

    def __init__(self, engine: Engine, holdings: Holdings, halflife: float | None) -> None:
        super().__init__(engine, holdings, halflife)
        self._rows_back = math.ceil(_HALFLIVES_BACK * self._halflife)
        self._tape = Tape(engine.job.dim)

    @property
    def _first_needed(self) -> int:
        return max(0, self._engine.start - self._rows_back)

    def add(self, rows: AnyArray) -> None:
        self._tape.append(rows, self._first_needed)

    def _weights_and_fewest(self, places: Places, joint: JointStatistics) -> tuple[Floats, Ints]:
        """Give each window's weights, which are NaN where it has none, and the rows that it needs."""
        min_rows = self._engine.spec.min_rows
        if self._holdings.dated:
            dates = self._dates_of(places)
            weights = self._holdings.weights[dates]
            weights[dates < 0] = np.nan
            return weights, np.full_like(dates, min_rows) if min_rows else places.stops - places.starts
        is_held = joint.presence.complete.T
        with np.errstate(invalid="ignore"):
            weights = is_held / is_held.sum(axis=1, keepdims=True)
        rows = joint.presence.rows
        if not self._halflife:
            return weights, np.ones_like(rows)
        # An asset that has just joined has no rows before the window, so the volatility is learnt within it.
        warm_up = volatility.warm_up_rows(self._halflife)
        enough = np.where(places.starts < warm_up, rows, np.maximum(rows - warm_up, rows // 2))
        return weights, np.minimum(enough, min_rows or enough)

    def _cumulants(self, places: Places, joint: JointStatistics) -> PortfolioCumulants:
        weights, fewest = self._weights_and_fewest(places, joint)
        firsts = (places.starts - self._rows_back).clip(0)
        windows = np.column_stack([firsts, places.starts, places.stops, fewest])
        cumulants = np.full((4, len(windows)), np.nan)
        has_weights = ~np.isnan(weights[:, 0])
        is_short = (places.stops - places.starts <= _LONGEST_ALONE) & (not self._holdings.is_equal)
        is_alone = is_short | bool(self._halflife)
        alone = np.flatnonzero(has_weights & is_alone)
        runs = _runs_of(np.flatnonzero(has_weights & ~is_alone), weights)
        if len(alone):
            top = firsts[alone[0]]
            rows = self._tape.rows(top, places.stops[alone[-1]])
            own = windows[alone] - [top, top, top, 0]
            cumulants[:, alone], hedges = reweighted_cumulants(rows, own, weights[alone], self._halflife)
            runs += list(alone[hedges, None])
        for run in runs:
            cumulants[:, run] = self._of_run(windows[run], weights[run[0]])
        return PortfolioCumulants(*cumulants)

    def _of_run(self, windows: Ints, weights: Floats) -> PortfolioCumulants:
        """Answer as `_FixedWeights` does, for some windows that share their weights."""
        firsts, starts, stops, fewest = windows.T
        top = firsts[0]
        series = portfolio.portfolio_series(self._tape.rows(top, stops[-1]), np.ascontiguousarray(weights))
        last = np.ones((1, len(stops)))
        if self._halflife:
            after = volatility.volatilities_after(series[:, :1], self._halflife, np.zeros((volatility.STATE_ROWS, 1)))
            series = volatility.over_volatilities(series, np.vstack([[np.nan], after[:-1]]))
            last = after[stops - 1 - top].T
        elements = tallied_elements(series, Spans(starts - top, stops - top, starts, 0, 0), fewest, portfolio.GROUPS)
        return PortfolioCumulants.of_elements(rescaled(elements, portfolio.GROUPS, last))

    def state(self) -> dict[str, Floats]:
        return {_EARLIER_ROWS: self._tape.rows(self._first_needed, self._engine.start)} if self._halflife else {}

    def restore(self, saved: Saved, is_stored: bool) -> None:
        held = self._engine.ring.copy()
        self._tape = Tape(held.shape[1], self._first_needed)
        self._tape.append(np.vstack([saved.read(_EARLIER_ROWS), held]) if self._halflife else held, self._first_needed)


def _runs_of(windows: Ints, weights: Floats) -> list[Ints]:
    """Cut a list of windows wherever their weights change."""
    changes = 1 + np.flatnonzero((weights[windows[1:]] != weights[windows[:-1]]).any(axis=1))
    return [windows[first:stop] for first, stop in pairwise([0, *changes, len(windows)]) if stop > first]


class _WeightedTensors(PortfolioPass):
    """For dated weights in a window that keeps no rows. Its engine gives one window's tensors at a time."""

    def add(self, rows: AnyArray) -> None:
        """The engine has all that is needed of them."""

    def _cumulants(self, places: Places, joint: JointStatistics) -> PortfolioCumulants:
        (date,) = self._dates_of(places)
        if date < 0:
            return PortfolioCumulants(*np.full((4, 1), np.nan))
        weights = self._holdings.weights[date]
        (tensors,) = joint.tensors()
        variance, has_variance = portfolio_variance(tensors, weights)
        higher = [variance, tensors[3].contract(weights), tensors[4].contract(weights)] if has_variance else [0.0] * 3
        return PortfolioCumulants(*np.array([weights @ tensors[1].packed, *higher])[:, None])

    def restore(self, saved: Saved, is_stored: bool) -> None:
        """It has no state."""
