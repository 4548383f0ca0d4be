"""``cumulants compile``: small jobs that between them use every kernel, so that no later job waits for the compiler."""

import copy
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from cumulant_workers.jit.dispatchers import share_kernels
from cumulant_workers.pools.thread_pool import ThreadPool
from cumulant_workers.small.limits import as_if_large

from ..hints import Precision
from ..signals.tracking.tracker import SourceTracker
from ..stats.components import independent_components, principal_directions
from ..stats.risk import portfolio_risk
from ..tensors.merging import merge
from ..tensors.one_shot import cumulants, moments
from ..windows.by_hand import SlidingWindow
from ..windows.live.rehearsal import rehearse_cancellation, rehearse_changing_weights
from ..windows.live.table import LiveTable
from ..windows.rolling import rolling
from ..windows.table import rolling_statistics

_STEPS: tuple[tuple[int, Precision], ...] = ((1, "double"), (30, "double"), (30, "single"))
# A live table's first row prepares all that it may need.
_LIVE: tuple[dict[str, Any], ...] = (
    {"size": 100, "statistics": "columns", "missing": "skip"},
    {"size": 100, "form": "rows", "portfolio": "equal", "baseline": 800, "rebaseline": True},
)
_OF_GROUPS: tuple[dict[str, Any], ...] = ({}, {"missing": "skip", "statistics": "columns"})


def _use_tensors(rows: Any, **options: Any) -> None:
    c = cumulants(rows, **options)
    portfolio_risk(c, "equal", tail="corrected")
    independent_components(c)
    principal_directions(c[3])
    c[4].norm(1)
    c[4].inner(c[4])
    c[4].contract(np.ones(c.dim), modes=1)
    c.whitened()
    merge([c, c])


def jobs() -> dict[str, Callable[[], object]]:
    """List the jobs by what they prepare for."""
    rng = np.random.default_rng(0)
    narrow = rng.exponential(size=(400, 3))
    wide = rng.exponential(size=(120, 40))
    every = ["norms", "nu", "marginals", "gaussian", "top", "mardia"]

    def tables(rows: Any, *kinds: dict[str, Any]) -> Callable[[], object]:
        return lambda: [rolling_statistics(rows, **options) for options in kinds]

    def use_both_forms() -> None:
        _use_tensors(narrow)
        _use_tensors(narrow, form="rows")
        moments(narrow)

    def track_sources() -> None:
        SourceTracker(100, 20).update(narrow)
        SourceTracker(halflife=50, step=20).update(narrow[:, :2] + 1j * narrow[::-1, 1:])

    def on_shards() -> None:
        with ThreadPool(2, "tensor") as pool:
            for step in (1, 30):
                rolling_statistics(narrow[:130], 100, step, pool=pool)
            rolling_statistics(narrow, halflife=50, step=200, pool=pool, standardise=True)
            window = SlidingWindow(100, pool=pool)
            window.update(narrow[:100])
            window.cumulants()
            copy.deepcopy(window)  # As a resume does, it hands the shards back to the workers.

    return {
        "small steps": tables(
            narrow, {"size": 100, "statistics": every}, {"size": 100, "elements": [(0, 1)], "statistics": ()}
        ),
        "each variable's own figures": tables(narrow, {"size": 100, "statistics": "columns"}),
        "windows that begin early or go by time": tables(narrow, {"size": 100, "min_rows": 50}),
        "expanding and exponential windows": tables(narrow, {"halflife": 50, "min_rows": 50, "portfolio": "equal"}),
        "missing values and portfolios": tables(narrow, {"size": 100, "missing": "skip", "portfolio": [1, 2, 3]}),
        "large steps": lambda: [list(rolling(narrow[:190], 100, step, precision=kind)) for step, kind in _STEPS],
        "many middling steps": tables(rng.exponential(size=(5000, 24)), {"size": 4000, "step": 500}),
        "groups": lambda: [LiveTable(100, by="group", **each).push({"group": "a", "x": 0.0}) for each in _OF_GROUPS],
        "the tensor split": on_shards,
        "the rows form": tables(wide, {"size": 100, "step": 5, "form": "rows"}, {"size": 30, "form": "rows"}),
        "a baseline": tables(narrow, {"size": 50, "step": 50, "baseline": 300, "alpha": 0.1}),
        "live tables": lambda: [LiveTable(**options).update(narrow[:1]) for options in _LIVE],
        "tensors": use_both_forms,
        "sources": track_sources,
        "weights": lambda: _use_tensors(narrow, weights=np.arange(400.0)),
        "weights that change, and volatility": rehearse_changing_weights,
        "norms that cancel": rehearse_cancellation,
    }


def compile_all(say: Callable[[str], None]) -> None:
    """Run every job, and say what each is for. Then share the kernels with other users, where that is of use."""
    with warnings.catch_warnings(action="ignore"), as_if_large():
        for purpose, job in jobs().items():
            say(f"Kernels for {purpose}")
            job()
    shared = share_kernels()
    if shared:
        say(f"Other users with this NUMBA_CACHE_DIR will load the copy in {shared}")
