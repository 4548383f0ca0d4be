"""A search for slow corners: random jobs, each timed beside its other engines, and with a longer window."""

import contextlib
import math
import time
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

import cumulant_stream as cs
from cumulant_stream.cli.compiling import compile_all
from cumulant_stream.windows.engines import costs
from cumulant_stream.windows.engines.engine import GRAM_SCAN, PACKED, ROWS, SWEEP
from cumulant_stream.windows.tabulator import Tabulator
from cumulant_stream.windows.window import Window

from .checking import require_close

# A job gets more windows until it takes this long, or its stream has this many values.
_SECONDS = 0.08
_MOST_VALUES = 4_000_000
_LONGER = 10
# A fixed window's method `SWEEP` leaves the planner two engines. These rule out one each.
_SCAN = "scan"
_SWEEP_ALONE = "sweep alone"
_STATISTICS = (
    None,
    None,
    None,
    "nu",
    "nu,marginals",
    "columns",
    "mardia",
    "norms",
    "cumulants",
    "comoments",
    "nu,columns",
)


class RandomJob(NamedTuple):
    """A kind of window of `size` rows, `step` apart, and the table's other options."""

    dim: int
    kind: str
    size: int
    step: int
    is_step_timed: bool
    options: dict[str, Any]

    def arguments(self) -> dict[str, Any]:
        """Give them for rows that are a second apart."""
        window = {
            "fixed": {"size": self.size},
            "growing": {"size": self.size, "min_rows": self.size // 2},
            "timed": {"size": f"{self.size}s"},
            "expanding": {"size": None, "min_rows": self.size},
            "exponential": {"halflife": self.size / 3, "min_rows": self.size},
        }[self.kind]
        return window | {"step": f"{self.step}s" if self.is_step_timed else self.step} | self.options

    def stream(self, rows: int) -> pd.DataFrame:
        """Make its rows. Where gaps are allowed, one variable has a few."""
        x = np.random.default_rng(rows).exponential(size=(rows, self.dim))
        if "missing" in self.options and self.dim > 1:
            x[rows // 2 :: 5 * self.size, -1] = np.nan
        return pd.DataFrame(x, pd.date_range("2000", periods=rows, freq="s"))


def drawn_job(seed: int) -> RandomJob:
    """Draw one. Some are refused."""
    rng = np.random.default_rng(seed)

    def one_of(*choices: Any) -> Any:
        return choices[rng.integers(len(choices))]

    order = one_of(3, 4, 4, 4, 4, 4, 5, 6)
    dim = one_of(1, 2, 3, 5, 8, 12, 20, 35, 60, 150) if order <= 4 else one_of(1, 2, 3, 5, 8, 12)
    options = {"order": order, "statistics": one_of(*_STATISTICS)}
    rare = {"standardise": True, "portfolio": "equal", "precision": "single", "missing": one_of("skip", "skip", "drop")}
    options |= {name: value for name, value in rare.items() if rng.random() < 0.2}
    if options["statistics"] == "comoments":
        options["benchmark"] = 0
    kind = one_of("fixed", "fixed", "growing", "timed", "timed", "expanding", "exponential")
    return RandomJob(
        dim, kind, one_of(60, 250, 1000, 5000), one_of(1, 1, 3, 21, 200, 2000), rng.random() < 0.2, options
    )


@contextlib.contextmanager
def _engine(method: str | None, time_limit: float) -> Iterator[list[str]]:
    """Prescribe the method, as a checkpoint would, and end the block by a TimeoutError. List the engines begun."""
    begin = Window.begin
    write_due = Tabulator.write_due
    deadline = time.perf_counter() + time_limit
    engines = []

    def begin_so(window: Window, dim: int, names: Any, first_labels: Any) -> None:
        begin(window, dim, names, SWEEP if method in (_SCAN, _SWEEP_ALONE) else method, first_labels)
        engines.append(type(window.engine).__name__)

    def write_in_time(tabulator: Tabulator) -> None:
        write_due(tabulator)
        if time.perf_counter() > deadline:
            raise TimeoutError

    scan_cost = {_SCAN: lambda *_: 0.0, _SWEEP_ALONE: lambda *_: math.inf}.get(method or "", costs.scan_cost)
    with (
        mock.patch.object(Window, "begin", begin_so),
        mock.patch.object(Tabulator, "write_due", write_in_time),
        mock.patch.object(costs, "scan_cost", scan_cost),
    ):
        yield engines


class Timing(NamedTuple):
    """The best of a few runs."""

    seconds: float
    engine: str
    table: pd.DataFrame


def _timed(
    job: RandomJob, x: pd.DataFrame, method: str | None = None, time_limit: float = math.inf, runs: int = 2
) -> Timing:
    times = []
    for _ in range(runs):
        with _engine(method, time_limit) as engines:
            began = time.perf_counter()
            table = cs.rolling_statistics(x, **job.arguments(), pool=cs.ThreadPool(1))
            times.append(time.perf_counter() - began)
    return Timing(min(times), engines[0], table)


def _other_methods(job: RandomJob) -> list[str]:
    """Leave out those that could not be stopped in time."""
    order = job.options["order"]
    elements = math.comb(job.dim + order, order)
    has_rows_form = order <= 4 and job.size <= 1000 and job.kind not in ("expanding", "exponential")
    small_steps = [_SCAN, _SWEEP_ALONE] if job.kind == "fixed" else [SWEEP]
    return [PACKED] * (elements < 3e6) + small_steps * (elements < 1e5) + [ROWS, GRAM_SCAN] * has_rows_form


def _growth(job: RandomJob, a_row: float) -> float:
    """Measure a window's time over that of one a tenth as long, on a stream that holds ten of the longer."""
    rows = 10 * _LONGER * job.size + 10 * job.step
    if job.step >= job.size or rows * job.dim > _MOST_VALUES or rows * a_row > 0.5:
        return math.nan
    x = job.stream(rows)
    short, long = (_timed(each, x) for each in (job, job._replace(size=_LONGER * job.size)))
    return long.seconds / len(long.table) / (short.seconds / len(short.table))


def tried(seed: int) -> dict[str, Any] | None:
    """Time a job beside its best other engine, and with a longer window. None if it is refused, or too long."""
    job = drawn_job(seed)
    windows = 4
    while True:
        x = job.stream(job.size + windows * job.step)
        try:
            first = _timed(job, x, time_limit=5, runs=1)
        except (ValueError, MemoryError, TimeoutError):
            return None
        is_long_enough = first.seconds > _SECONDS and (windows * job.step >= job.size or first.seconds > 5 * _SECONDS)
        if is_long_enough or 3 * x.size > _MOST_VALUES:
            break
        windows *= 3
    chosen = best = _timed(job, x)
    for method in _other_methods(job):
        with contextlib.suppress(ValueError, MemoryError, TimeoutError):
            other = _timed(job, x, method, chosen.seconds)
            ours, theirs = (each.table.select_dtypes(float).fillna(0).to_numpy() for each in (chosen, other))
            require_close(theirs, ours, 1e-2 if "precision" in job.options else 1e-4)
            best = min(best, other, key=lambda timing: timing.seconds)
    return {
        "job": f"{seed}: n={job.dim}, {len(x):,} rows, {job.arguments()}",
        "engines": f"{chosen.engine} beside {best.engine}",
        "ratio": chosen.seconds / best.seconds,
        "growth": _growth(job, chosen.seconds / len(x)),
    }


def search(first: int, count: int) -> list[dict[str, Any]]:
    """Try so many seeds."""
    compile_all(lambda _: None)
    with warnings.catch_warnings(action="ignore"):
        return [found for found in map(tried, range(first, first + count)) if found]
