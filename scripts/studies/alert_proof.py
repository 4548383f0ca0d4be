"""The alert on labelled recordings, on streams that do not change, and on known faults and crashes."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import cumulant_stream as cs

from .alert_peers import pca_chart, rising_pca_chart
from .change_events import CRASHES, changed_rows, industries
from .change_recordings import cases
from .change_streams import STEADY, WINDOW, mixed
from .labelled import Recording, beginnings_of, numenta_series, scored, servers
from .tables import print_header, print_row

_BASELINE_WINDOWS = (1, 4, 10, 20, 100)
_DIMS = (1, 6, 30)
_WATCHED_WINDOWS = 100
_STEP = 100


def _alert_table(x: Any, size: int, step: int, baseline: Any) -> pd.DataFrame:
    return cs.rolling_statistics(x, size, step, statistics=[], baseline=baseline, change_tests=False)


def alert(recording: Recording) -> np.ndarray:
    """Give the last rows of the windows that alert."""
    table = _alert_table(*recording[:4])
    return table["stop"][table["alert"] == 1].to_numpy() - 1


_CHARTS: dict[str, Callable[[Recording], np.ndarray]] = {
    "The alert": alert,
    "PCA chart": pca_chart,
    "PCA chart that must rise": rising_pca_chart,
}
_METHODS = _CHARTS | {"The two tests": changed_rows, "With `rebaseline`": partial(changed_rows, rebaseline=True)}


def _print_events(title: str, recordings: list[Recording]) -> None:
    count = sum(first >= each.baseline for each in recordings for first, _ in each.events)
    print_header(title, f"Events found, of {count}", "False episodes", "Calm time in alarm")
    for name, method in _METHODS.items():
        found, false, alarmed, calm = sum(scored(method(each), each) for each in recordings)
        print_row(name, found, false, f"{alarmed / calm:.1%}")


def _false_alerts(name: str, dim: int, windows: int, rng: np.random.Generator) -> list[int]:
    """Count each chart's episodes on one stream that does not change."""
    x = mixed(STEADY[name](rng, (windows + _WATCHED_WINDOWS) * WINDOW, dim))
    recording = Recording(x, WINDOW, _STEP, windows * WINDOW, [])
    return [len(beginnings_of(chart(recording), WINDOW)) for chart in _CHARTS.values()]


def _print_unchanged(runs: int) -> None:
    rng = np.random.default_rng(2027)
    counts = [
        [[[_false_alerts(name, dim, windows, rng) for _ in range(runs)] for dim in _DIMS] for name in STEADY]
        for windows in _BASELINE_WINDOWS
    ]
    # By baselines, streams, numbers of variables and charts.
    rates = 100 / _WATCHED_WINDOWS * np.mean(counts, axis=3)
    print_header("Alerts in 100 window lengths", *(f"Baseline of {windows}" for windows in _BASELINE_WINDOWS))
    for name, own in zip(STEADY, rates[..., 0].swapaxes(0, 1), strict=True):
        print_row(name, *(" / ".join(f"{rate:.1f}" for rate in by_dim) for by_dim in own))
    print_row("All", *(" / ".join(f"{rate:.2f}" for rate in by_dim) for by_dim in rates[..., 0].mean(axis=1)))
    for name, own in zip(_CHARTS, rates.mean(axis=(1, 2)).T, strict=True):
        print_row(f"{name}, over all", *(f"{rate:.2f}" for rate in own))


def _print_faults(folder: Path) -> None:
    print_header("Recording", "Window", "Alerts", "The first, after so many rows", "What moved first", "PCA chart")
    for name, baseline, later, size, step in cases(folder):
        recording = Recording(np.vstack([baseline, later]), size, step, len(baseline), [])
        found = cs.alerts(_alert_table(*recording[:4]))
        first = ["", ""]
        if len(found):
            first = [f"{found['alert_row'][0] - len(baseline):,}", found["moved"][0].split(";")[0]]
        peer = pca_chart(recording)
        print_row(name, f"{size:,}", len(found), *first, f"{peer[0] + 1 - len(baseline):,}" if len(peer) else "never")


def _print_crashes(folder: Path) -> None:
    returns = industries(folder)
    print_header("Baseline", "Until", "Alerts begin", "PCA chart's first")
    for first, last, end in CRASHES:
        x = returns[first:end]
        baseline = len(returns[first:last])
        dates = cs.alerts(_alert_table(x, 60, 1, baseline))["first"].dt.strftime("%Y-%m-%d")
        peer = pca_chart(Recording(x.to_numpy(), 60, 1, baseline, []))
        print_row(f"{first} to {last}", end, ", ".join(dates), x.index[peer[0]].date())


def print_recorded(_trials: int) -> None:
    """Print the events found beside the false episodes, and when the faults and the crashes alert."""
    if not (folder := os.environ.get("CUMULANTS_REAL_DATA")):
        print("The alert's recordings are skipped: set CUMULANTS_REAL_DATA to their folder")
        return
    _print_events("Servers", servers(Path(folder)))
    _print_events("Numenta", numenta_series(Path(folder)))
    _print_faults(Path(folder))
    _print_crashes(Path(folder))


def print_false_alerts(trials: int) -> None:
    """Print how often an unchanged stream alerts, by the windows in its baseline."""
    _print_unchanged(max(1, trials // 50))
