"""The change alarm on recordings with known events, from the folder that CUMULANTS_REAL_DATA names."""

import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import cumulant_stream as cs

from .alert_peers import pca_chart
from .labelled import Recording, numenta_series, scored

# The first and the last year of a baseline, and the last year that is watched.
CRASHES = (("2003", "2006", "2009"), ("2016", "2019", "2021"))


def industries(folder: Path) -> pd.DataFrame:
    """Read the five portfolios' daily returns."""
    with warnings.catch_warnings(action="ignore"):  # The file has a second table.
        return cs.read_table(folder / "5_Industry_Portfolios_Daily.csv")


def _print_industries(folder: Path) -> None:
    returns = industries(folder)
    print("| Baseline | Window | First alarm | Order | Onset | The permutation test alone |")
    print("|---" * 6 + "|")
    for first, last, end in CRASHES:
        for size in (60, 250):
            table = cs.rolling_statistics(returns[first:end], size, baseline=len(returns[first:last]))
            found = cs.episodes(table)
            permuted = table.index[(table.filter(like="change_p") < 0.001 / 4).any(axis=1)]
            cells = [f"{first} to {last}", size, "never", "", "", permuted[0].date() if len(permuted) else "never"]
            if len(found):
                cells[2:5] = found["first"][0].date(), found["order"][0], found["onset"][0].date()
            print(f"| {' | '.join(map(str, cells))} |", flush=True)


def changed_rows(recording: Recording, test: str = "either", **options: Any) -> np.ndarray:
    """Give the last rows of the windows in which a test finds a change."""
    x, size, step, baseline, _ = recording
    with warnings.catch_warnings(action="ignore"):  # Of the windows that pass while a new baseline is learnt.
        table = cs.rolling_statistics(x, size, step, statistics=[], baseline=baseline, **options)
    is_changed = {
        "either": table["changed"] != "",
        "permutation": (table.filter(like="change_p") < 0.001 / 4).any(axis=1),
        "sequential": table["change_score"] >= 1,
    }
    return table["stop"][is_changed[test]].to_numpy() - 1


_METHODS: dict[str, Callable[[Recording], np.ndarray]] = {
    "`rebaseline=True`": partial(changed_rows, rebaseline=True),
    "Its `change_score` alone": partial(changed_rows, test="sequential", rebaseline=True),
    "One baseline": changed_rows,
    "Its permutation test alone": partial(changed_rows, test="permutation"),
    "PCA chart": pca_chart,
}


def print_events(_trials: int) -> None:
    """Print when the crashes of 2008 and 2020 are found, and the labelled events found beside the false episodes."""
    if not (folder := os.environ.get("CUMULANTS_REAL_DATA")):
        print("Events are skipped: set CUMULANTS_REAL_DATA to their folder")
        return
    _print_industries(Path(folder))
    series = numenta_series(Path(folder))
    count = sum(first >= each.baseline for each in series for first, _ in each.events)
    print(f"\n| Method | Events found, of {count} | False episodes | Found, held out | False, held out |")
    print("|---" * 5 + "|")
    for name, method in _METHODS.items():
        counts = np.array([scored(method(each), each)[:2] for each in series])
        found, false = counts.sum(axis=0)
        print(f"| {name} | {found} | {false} | {' | '.join(map(str, counts[1::2].sum(axis=0)))} |", flush=True)
