"""Live tables: the time of a push, memory, and the size of what is saved. Pushes are dicts, on one thread."""

import pickle
import time
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import cumulant_stream as cs

from .checking import require_close, skewed_rows
from .timing import paired, peak_megabytes

# Two things are timed in turns of so many calls, so that both meet the same noise.
_TURN = 100


def _shapes_in_numpy(window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    deviations = window - window.mean(axis=0)
    squares = deviations * deviations
    variances = squares.mean(axis=0)
    return (squares * deviations).mean(axis=0) / variances**1.5, (squares * squares).mean(axis=0) / variances**2 - 3


class _Timed:
    """Calls a function on the next items, and keeps the seconds of each call."""

    def __init__(self, function: Callable[[Any], Any], items: Iterable[Any]) -> None:
        self._function = function
        self._items = iter(items)
        self.seconds: list[float] = []
        self.last: Any = None

    def turn(self) -> float:
        for _ in range(_TURN):
            item = next(self._items)
            began = time.perf_counter()
            self.last = self._function(item)
            self.seconds.append(time.perf_counter() - began)
        return float(np.mean(self.seconds[-_TURN:]))


def _pushes(x: np.ndarray, size: int, **options: Any) -> _Timed:
    names = [f"x{j + 1}" for j in range(x.shape[1])]
    live = cs.LiveTable(size=size, variables=names, pool=cs.ThreadPool(1), **options)
    live.update(x[:size])
    return _Timed(live.push, (dict(zip(names, row.tolist(), strict=True)) for row in x[size:]))


def _check_shapes(pushes: _Timed, x: np.ndarray) -> None:
    (window,) = pushes.last
    skewness, kurtosis = _shapes_in_numpy(x[window["start"] : window["stop"]])
    require_close(np.array([window["skewness_x2"], window["kurtosis_x2"]]), np.array([skewness[1], kurtosis[1]]), 1e-9)


def _compared(first: _Timed, second: _Timed, turns: int) -> dict[str, float]:
    """Give the ratio of the mean times, which count the rare slow calls too, and the first's spread."""
    paired(first.turn, second.turn, turns)
    means = [float(np.mean(each.seconds)) for each in (first, second)]
    median, high, worst = np.percentile(first.seconds, [50, 99, 100]).tolist()
    spread = {"median": median, "high": high, "worst": worst}
    return {"first": means[0], "second": means[1], "ratio": means[0] / means[1]} | spread


def columns_beside_numpy(dim: int, size: int = 1000, turns: int = 100) -> dict[str, float]:
    """Time pushes with ``columns``, and skewness and kurtosis afresh."""
    x = skewed_rows(size + turns * _TURN, dim)
    pushes = _pushes(x, size, statistics="columns")
    result = _compared(pushes, _Timed(_shapes_in_numpy, (x[i : i + size] for i in range(len(x)))), turns)
    _check_shapes(pushes, x)
    return result


def long_beside_short(dim: int, turns: int = 1100) -> dict[str, float]:
    """Time pushes with ``columns`` at t=100,000 and at t=1,000, for longer than the long window lasts."""
    x = skewed_rows(100_000 + turns * _TURN, dim)
    long = _pushes(x, 100_000, statistics="columns")
    result = _compared(long, _pushes(x, 1000, statistics="columns"), turns)
    _check_shapes(long, x)
    return result


def default_beside_sliding_window(dim: int = 8, size: int = 1000, turns: int = 100) -> dict[str, float]:
    """Time pushes with the default columns, and `SlidingWindow` with the calls that give the same figures."""
    x = skewed_rows(size + turns * _TURN, dim)
    window = cs.SlidingWindow(size, pool=cs.ThreadPool(1))
    window.update(x[: size - 1])

    def by_hand(row: np.ndarray) -> dict[str, Any]:
        window.update(row)
        c = window.cumulants()
        figures: dict[str, Any] = {"norm_c1": c[1].norm(), "norm_c2": c[2].norm()}
        figures |= {"max_skewness": np.abs(cs.skewness(c)).max(), "max_kurtosis": np.abs(cs.kurtosis(c)).max()}
        for order in (3, 4):
            figures[f"nu{order}"] = cs.non_gaussianity(c, order)
            figures[f"p{order}"] = cs.gaussian_pvalue(c, order)
        figures["alarm"] = min(figures["p3"], figures["p4"]) < 0.0005
        return figures | {"top": np.argsort(cs.contributions(c[4]))[:-4:-1]}

    by_hand(x[size - 1])  # Loads its kernels.
    pushes = _pushes(x, size)
    rival = _Timed(by_hand, x[size:])
    result = _compared(pushes, rival, turns)
    for name in rival.last.keys() - {"top"}:
        require_close(pushes.last[0][name], rival.last[name], 1e-9)
    return result


def _resident_megabytes() -> float:
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmRSS")) * 1024 / 1e6


def memory(dim: int = 64, size: int = 4000, pushes: int = 1_000_000) -> dict[str, float]:
    """Give the peak megabytes above the imports, and their growth from the 50,000th push to the last."""
    live = cs.LiveTable(size=size, statistics="columns", pool=cs.ThreadPool(1))
    imports = _resident_megabytes()
    rng = np.random.default_rng(0)
    start = pd.Timestamp("2024-01-01", tz="UTC")
    early = 0.0
    for count in range(pushes):
        windows = live.push(rng.standard_exponential(dim), start + pd.Timedelta(count, "s"))
        if count == 50_000:
            early = peak_megabytes()
    require_close(windows[0]["stop"], pushes, 0)
    return {"above_imports": peak_megabytes() - imports, "growth": peak_megabytes() - early}


def saved_sizes(folder: str, dim: int = 64) -> dict[str, float]:
    """Give the bytes of files and pickles over those of the rows to remember: a window's, and a monitor's baseline."""
    x = skewed_rows(7000, dim)
    live = cs.LiveTable(size=4000, step=500)
    live.update(x[:5000])
    with warnings.catch_warnings(action="ignore"):
        monitor = cs.ChangeMonitor(x[:4000], size=1000, step=500)
    monitor.update(x[4000:])
    ratios = {}
    for name, kept, rows in (("table", live, 4000), ("monitor", monitor, 5000)):
        path = Path(folder, f"{name}.h5")
        kept.save(path)
        require_close(type(kept).load(path).rows_seen, kept.rows_seen, 0)
        ratios[name] = max(path.stat().st_size, len(pickle.dumps(kept))) / x[:rows].nbytes
    return ratios
