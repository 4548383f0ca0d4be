"""The other kinds of window beside the fixed one, and the uses of a tensor."""

import time

import numpy as np
import pandas as pd

import cumulant_stream as cs

from .checking import require_close, skewed_rows
from .shapes import table_of
from .timing import paired, seconds

KINDS = (
    "by time, even",
    "by time, irregular",
    "by time, stepping by time",
    "expanding",
    "exponential",
    "exponential by time",
)


def _stream(kind: str, rows: int, dim: int, size: int, step: int) -> tuple[pd.DataFrame, dict[str, object]]:
    """Give rows about a second apart, and the options of a window that holds about `size` of them."""
    gaps = np.ones(rows) if "even" in kind else np.random.default_rng(6).exponential(size=rows)
    index = pd.Timestamp("2024-01-01") + pd.to_timedelta((1000 * gaps.cumsum()).round(), "ms")
    options = {
        "expanding": {"size": None},
        "exponential": {"size": None, "halflife": size / 3},
        "exponential by time": {"size": None, "halflife": f"{size // 3}s"},
        "by time, stepping by time": {"size": f"{size}s", "step": f"{step}s"},
    }.get(kind, {"size": f"{size}s"})
    return pd.DataFrame(skewed_rows(rows, dim), index), {"step": step} | options


def _check_last_window(x: pd.DataFrame, options: dict[str, object], start: int, stop: int, nu: float) -> None:
    halflife, rows = options.get("halflife") or np.inf, x[start:stop]
    if isinstance(halflife, str):
        ages = np.array((rows.index[-1] - rows.index) / pd.Timedelta(halflife))
    else:
        ages = np.arange(len(rows))[::-1] / halflife
    require_close(nu, cs.non_gaussianity(cs.cumulants(rows, weights=0.5**ages)), 1e-8)


def large_steps(kind: str, dim: int, step: int, steps: int) -> dict[str, float]:
    """Measure seconds a row once the window is full, for this kind and the fixed one, a step of each in turn."""
    x, options = _stream(kind, (steps + 5) * step, dim, 2 * step, step)
    walks = [cs.rolling(x, **each, pool=cs.ThreadPool(1)) for each in (options, {"size": 2 * step, "step": step})]
    last = [[next(walk) for _ in range(2)][-1] for walk in walks]

    def one_step(which: int) -> float:
        before, began = last[which].stop, time.perf_counter()
        last[which] = next(walks[which])
        cs.non_gaussianity(last[which].cumulants)
        return (time.perf_counter() - began) / (last[which].stop - before)

    result = paired(lambda: one_step(0), lambda: one_step(1), steps)
    _check_last_window(x, options, last[0].start, last[0].stop, cs.non_gaussianity(last[0].cumulants))
    return result


def small_steps(kind: str, dim: int, rows: int, statistics: list[str] | None) -> dict[str, float]:
    """Measure seconds a row at u=1 and t=1,000, for this kind and the fixed one."""
    x, options = _stream(kind, rows, dim, 1000, 1)
    table_of(x[:2000], 1000, 1, statistics=statistics)
    last = table_of(x, **options, statistics=statistics).iloc[-1]
    _check_last_window(x, options, int(last["start"]), int(last["stop"]), last["nu4"])
    return paired(
        lambda: seconds(lambda: table_of(x, **options, statistics=statistics)) / rows,
        lambda: seconds(lambda: table_of(x, 1000, 1, statistics=statistics)) / rows,
        5,
    )


def against_columns(kind: str, dim: int, rows: int, statistic: str) -> dict[str, float]:
    """Measure seconds a row at u=1 for `cumulants`, or for each variable's co-skewness element, and for `columns`."""
    x, options = _stream(kind, rows, dim, 1000, 1)
    options["size"] = 1000 if kind == "fixed" else options["size"]
    asked = {"statistics": "cumulants"}
    if statistic == "elements":
        asked = {"statistics": [], "elements": [(j, 0, 0) for j in range(1, dim)]}
    last = table_of(x, **options, **asked).iloc[-1]
    held = x[int(last["start"]) : int(last["stop"])].iloc[:, :2]
    weights = 0.5 ** (np.arange(len(held))[::-1] / options.get("halflife", np.inf))
    c = cs.cumulants(held, weights=weights)
    found, expected = ("c3_1_0_0", c[3][1, 0, 0]) if statistic == "elements" else ("c4_1", cs.kurtosis(c)[1])
    require_close(last[found], expected, 1e-8)
    return paired(
        lambda: seconds(lambda: table_of(x, **options, **asked)) / rows,
        lambda: seconds(lambda: table_of(x, **options, statistics="columns")) / rows,
        5,
    )


def uses_of_a_tensor() -> dict[str, float]:
    """Measure seconds to select 3 of 40 variables, and to unmix 32 sources."""
    rng = np.random.default_rng(7)
    x = rng.normal(size=(20_000, 40))
    x[:, [4, 14, 24]] = rng.laplace(scale=0.5**0.5, size=(20_000, 3))
    mixing = rng.normal(size=(32, 32))
    noisy, mixed = cs.cumulants(x), cs.cumulants(rng.uniform(-(3**0.5), 3**0.5, (20_000, 32)) @ mixing.T)
    require_close(np.array(cs.select_variables(noisy, 3).kept), np.array([4, 14, 24]), 0)
    require_close(np.abs(cs.independent_components(mixed) @ mixing).max(axis=1), np.ones(32), 0.05)
    return {
        "Selecting 3 of 40 variables": seconds(lambda: cs.select_variables(noisy, 3)),
        "JADE on 32 variables": seconds(lambda: cs.independent_components(mixed)),
    }
