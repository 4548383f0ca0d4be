"""Small made-up tables that use each kernel that a live table may come to need, so that no later push compiles one."""

import functools
import warnings
from typing import Any

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.cubics import cubics_with
from cumulant_workers.kernels.reweighted import reweighted_cumulants
from cumulant_workers.kernels.volatility import STATE_ROWS, volatilities_after
from cumulant_workers.small.limits import as_if_large

from ...change.history import Excerpt
from ...options.specs import TableSpec
from ...rows.batch import Batch
from ...rows.times.timeline import Timeline, say_nothing
from ...rows.variables import Variables
from ...stats.risk import portfolio_risk
from ...tensors.one_shot import cumulants
from ..engines.choice import methods_to_come
from ..engines.engine import ROWS
from ..grouped.running import RunningGroups
from ..running import RunningTable, discard, first_snapshot
from ..watching import BaselineOrigin
from ..window import Window

_VARIABLES = 4
_SIZE = 48
_BASELINE = 6 * _SIZE
_KEPT_OPTIONS = ("order", "precision", "missing", "standardise", "pool")


def _awkward_rows(count: int, has_gaps: bool) -> Floats:
    """Make rows whose last part has a spike, a jump in level and a hedge, which call on the guards of accuracy."""
    rows = np.random.default_rng(0).exponential(size=(count, _VARIABLES))
    rows[2] *= 1e6
    rows[-8:] += 1e4
    rows[:, 1] = 1e-3 * rows[:, 1] - rows[:, 0]
    if has_gaps:
        rows[-5, 2] = np.nan
    return rows


def _play(spec: TableSpec, method: str | None, pieces: list[Floats], baseline: Floats | None = None) -> None:
    snapshot = first_snapshot(spec, Variables(_VARIABLES, is_complex=False))
    origin = BaselineOrigin(lambda: Excerpt(-_BASELINE, np.asarray(baseline)))
    table = RunningTable(spec, snapshot, origin, method=method)
    timeline = Timeline(say_nothing)
    table.take([Batch(rows) for rows in pieces[:-1]], timeline, discard)
    table = RunningTable(spec, table.snapshot(), origin, method=method)
    table.take([Batch(pieces[-1])], timeline, discard)


@functools.lru_cache(64)
def _rehearse_windows(method: str | None, **options: Any) -> None:
    spec = TableSpec(**options).checked()
    rows = _awkward_rows(_SIZE + 16, spec.skips)
    _play(spec, method, np.split(rows, [_SIZE, _SIZE + 1, _SIZE + 2, _SIZE + 3, _SIZE + 12]))


@functools.lru_cache(64)
def _rehearse_groups(**options: Any) -> None:
    spec = TableSpec(by="group", **options).checked()
    rows = _awkward_rows(_SIZE + 16, spec.skips)
    snapshot = first_snapshot(spec, Variables(_VARIABLES, is_complex=False))
    table = RunningGroups(spec, snapshot, BaselineOrigin(lambda: Excerpt(0, rows)))
    for piece in np.split(rows, [_SIZE, _SIZE + 1]):
        table.take([Batch(piece, keys=np.zeros(len(piece)))], Timeline(say_nothing), discard)


@functools.lru_cache(64)
def _rehearse_baseline(order: int, rebaseline: bool) -> None:
    rows = np.random.default_rng(0).normal(size=(3 * _BASELINE, _VARIABLES))
    baseline, calm, changed = np.split(rows, [_BASELINE, _BASELINE + _SIZE])
    options: dict[str, Any] = {"baseline": baseline, "alpha": 0.2, "block": 4, "rebaseline": rebaseline}
    spec = TableSpec(_SIZE, _SIZE, order, statistics=(), **options).checked()
    _play(spec, None, [calm, 5 * changed + 3, calm], baseline)


@functools.cache
def rehearse_cancellation() -> None:
    """Take a norm in the rows form whose terms cancel, so that it is computed again in higher precision."""
    rows = np.random.default_rng(0).exponential(size=(2, 40))
    cumulants(np.column_stack([rows, -rows]), form="rows")[3].norm()


@functools.cache
def rehearse_changing_weights() -> None:
    """Use each way to the cumulants of a portfolio whose weights are not fixed."""
    rows = np.random.default_rng(0).exponential(size=(_SIZE, _VARIABLES))
    weights = np.ones((1, _VARIABLES))
    reweighted_cumulants(rows, np.array([[0, 0, _SIZE, 1]]), weights, 2.0)
    volatilities_after(rows, 2.0, np.zeros((STATE_ROWS, _VARIABLES)))
    portfolio_risk(cumulants(rows), "equal")
    cubics_with(np.zeros(1), np.zeros(1), 3.0, in_numpy=False)


def _options_like(window: Window) -> dict[str, Any]:
    """Give options that need the same kernels as a table's do, on made-up variables."""
    spec: Any = window.spec
    options = {name: getattr(spec, name) for name in _KEPT_OPTIONS}
    statistics = [each for each in spec.statistics if isinstance(each, str)]
    if spec.elements or spec.own_statistics:
        options["elements"] = ((0, 1)[: spec.order],)
    if spec.benchmark is not None:
        options["benchmark"] = "x1"
    if spec.portfolio is not None:
        options["portfolio"] = "equal" if isinstance(spec.portfolio, str) else (1.0,) * _VARIABLES
    if spec.volatility_halflife:
        options["volatility_halflife"] = 2
    if spec.halflife is not None:
        return options | {"statistics": tuple(statistics), "halflife": _SIZE, "min_rows": _SIZE}
    return options | {"statistics": tuple(statistics), "size": None if spec.accumulates else _SIZE, "min_rows": _SIZE}


def rehearse(window: Window, has_groups: bool) -> None:
    """Get ready for all that may happen to a table with such a window. Each kind is rehearsed once in a process."""
    spec: Any = window.spec
    options = _options_like(window)
    has_statistics = options["statistics"] or options.keys() & {"elements", "benchmark", "portfolio"}
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"), as_if_large():
        if has_groups and has_statistics:
            _rehearse_groups(**options)
        for method in methods_to_come(window.engine) if has_statistics else ():
            _rehearse_windows(method, **options)
            if method == ROWS:
                rehearse_cancellation()
        if spec.has_dated_weights or (spec.portfolio is not None and spec.volatility_halflife):
            rehearse_changing_weights()
        if spec.baseline is not None:
            _rehearse_baseline(spec.order, spec.rebaseline)
