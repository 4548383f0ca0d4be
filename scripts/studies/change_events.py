"""The change alarm on recordings with known events, from the folder that CUMULANTS_REAL_DATA names."""

import json
import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import cumulant_stream as cs

_WINDOW = 150
_STEP = 15
_BASELINE = 600
# Gives the rows, counted from 0, at which a method raises an alarm on a series.
Method = Callable[[np.ndarray], np.ndarray]


def _print_industries(folder: Path) -> None:
    with warnings.catch_warnings(action="ignore"):  # The file has a second table.
        returns = cs.read_table(folder / "5_Industry_Portfolios_Daily.csv")
    print("| Baseline | Window | First alarm | Order | Onset | The permutation test alone |")
    print("|---" * 6 + "|")
    for first, last, end in (("2003", "2006", "2009"), ("2016", "2019", "2021")):
        for size in (60, 250):
            table = cs.rolling_statistics(returns[first:end], size, baseline=len(returns[first:last]))
            found = cs.episodes(table)
            permuted = table.index[(table.filter(like="change_p") < 0.001 / 4).any(axis=1)]
            cells = [f"{first} to {last}", size, "never", "", "", permuted[0].date() if len(permuted) else "never"]
            if len(found):
                cells[2:5] = found["first"][0].date(), found["order"][0], found["onset"][0].date()
            print(f"| {' | '.join(map(str, cells))} |", flush=True)


def _ours(x: np.ndarray, is_permutation_alone: bool = False, **options: Any) -> np.ndarray:
    table = cs.rolling_statistics(x, _WINDOW, _STEP, baseline=_BASELINE, **options)
    is_changed = table["changed"] != ""
    if is_permutation_alone:
        is_changed = (table.filter(like="change_p") < 0.001 / 4).any(axis=1)
    return table["stop"][is_changed].to_numpy() - 1


def _pca_chart(x: np.ndarray) -> np.ndarray:
    """Chart T-squared, averaged over a window, against 1.5 times the baseline's highest. One variable has no residual."""
    chart = pd.Series((x - x[:_BASELINE].mean()) ** 2).rolling(_WINDOW).mean().to_numpy()
    rows = np.arange(_BASELINE + _STEP - 1, len(x), _STEP)
    return rows[chart[rows] > 1.5 * np.nanmax(chart[:_BASELINE])]


METHODS: dict[str, Method] = {
    "`rebaseline=True`": partial(_ours, rebaseline=True),
    "One baseline": _ours,
    "Its permutation test alone": partial(_ours, is_permutation_alone=True),
    "PCA chart": _pca_chart,
}


def scored(alarms: np.ndarray, events: list[tuple[int, int]]) -> np.ndarray:
    """Count the events in which an episode begins, or within a window after, and the episodes that begin in none."""
    beginnings = alarms[np.diff(alarms, prepend=-_WINDOW) >= _WINDOW]
    hits = np.array([(first <= beginnings) & (beginnings <= last + _WINDOW) for first, last in events], bool)
    hits = hits.reshape(len(events), len(beginnings))
    return np.array([hits.any(axis=1).sum(), (~hits.any(axis=0)).sum()])


def labelled_series(folder: Path) -> dict[str, tuple[np.ndarray, list[tuple[int, int]]]]:
    """Read each of the Numenta benchmark's series, with the first and last rows of its labellers' events."""
    series = {}
    for name, windows in json.loads((folder / "labels.json").read_text()).items():
        table = pd.read_csv(folder / name, parse_dates=["timestamp"])
        inside = [np.flatnonzero(table["timestamp"].between(*window)) for window in windows]
        series[name] = table["value"].to_numpy(float), [(rows[0], rows[-1]) for rows in inside]
    return series


def print_events(_trials: int) -> None:
    """Print when the crashes of 2008 and 2020 are found, and the labelled events found beside the false episodes."""
    if not (folder := os.environ.get("CUMULANTS_REAL_DATA")):
        print("Events are skipped: set CUMULANTS_REAL_DATA to their folder")
        return
    _print_industries(Path(folder))
    series = labelled_series(Path(folder, "nab")).values()
    print(f"\n| Method | Events found, of {sum(len(events) for _, events in series)} | False episodes |")
    print("|---" * 3 + "|")
    for name, method in METHODS.items():
        found, false = sum(scored(method(x), events) for x, events in series)
        print(f"| {name} | {found} | {false} |", flush=True)
