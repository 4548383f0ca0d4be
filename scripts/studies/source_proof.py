"""Tracked and separated sources against the truth: drifting mixtures, complex signals, faults and the foetal ECG."""

import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import cumulant_stream as cs

from .mixtures import amari_index, correlations, drifting, scores
from .source_peers import rolled, tracked, warm_fast_ica
from .tables import print_header, print_row

_FOLLOWERS: dict[str, Callable[[np.ndarray], list[np.ndarray]]] = {
    "`SourceTracker`": tracked,
    "With `refine=False`": partial(tracked, refine=False),
    "With `halflife=1400`": partial(tracked, halflife=1400),
    "`previous=`": partial(rolled, is_warm=True),
    "JADE afresh": partial(rolled, is_warm=False),
    "FastICA, warm": warm_fast_ica,
}
_MOTHER = [0, 1, 2, 3]
_FAULT = slice(8_100, 20_100)
_FAULT_SEEDS = 20


def _print_drifting() -> None:
    mixtures = {f"Seed {seed}": drifting(seed) for seed in range(3)}
    mixtures |= {"Half uniform": drifting(3, uniform=4), "32 sources": drifting(4, 32)}
    print_header("Amari index; swaps", *mixtures)
    for name, follow in _FOLLOWERS.items():
        print_row(name, *("{:.4f}; {}".format(*scores(follow(each.x), each)) for each in mixtures.values()))


def _qpsk_error(seed: int) -> tuple[float, float]:
    """Give the Amari index of four QPSK sources under a complex Gaussian matrix, and that one's condition number."""
    rng = np.random.default_rng(seed)
    mixing = rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4))
    noise = 0.05 * (rng.normal(size=(4000, 4)) + 1j * rng.normal(size=(4000, 4)))
    z = 1j ** rng.integers(4, size=(4000, 4)) @ mixing.T + noise
    return amari_index(cs.independent_components(cs.cumulants(z)) @ mixing), np.linalg.cond(mixing)


def _print_qpsk() -> None:
    errors, conditions = np.array([_qpsk_error(seed) for seed in range(200)]).T
    print_header("Condition number", "Mixtures", "Median Amari index", "Under 0.01")
    for name, chosen in {"Any": conditions > 0, "Up to 10": conditions <= 10, "Above 10": conditions > 10}.items():
        print_row(name, chosen.sum(), f"{np.median(errors[chosen]):.4f}", f"{np.mean(errors[chosen] < 0.01):.0%}")


def _flat(x: np.ndarray) -> None:
    x[_FAULT, 2] = 0.0


def _referenced(x: np.ndarray) -> None:
    x[_FAULT] -= x[_FAULT].mean(axis=1, keepdims=True)


def _spike(x: np.ndarray) -> None:
    x[_FAULT.start, 2] = 1e4


def _kept_places(seed: int, channels: int, fault: Callable[[np.ndarray], None], options: dict) -> list[bool]:
    """Tell whether each of six sources is still in its place, with its sign: late in a fault, and long after it."""
    rng = np.random.default_rng(seed)
    truth = rng.laplace(size=(44_000, 6))
    x = truth @ rng.normal(size=(6, channels)) + 0.01 * rng.normal(size=(len(truth), channels))
    fault(x)
    with warnings.catch_warnings(action="ignore"):
        sources = cs.SourceTracker(step=200, count=6, **options).update(x)
    before, *later = (
        correlations(sources[top : top + 3000], truth[top : top + 3000]) for top in (5000, 17_000, 41_000)
    )
    places = np.abs(before).argmax(axis=1)
    signs = np.sign(before[range(6), places])
    # A source has moved if it is plainly another, or its own opposite.
    return [bool(((each[range(6), places] * signs > 0.6) | (np.abs(each).max(axis=1) < 0.8)).all()) for each in later]


def _print_faults() -> None:
    faults = {"A flat channel": _flat, "An average reference": _referenced, "A spike": _spike}
    print_header("Channels", "Window", *faults)
    for channels in (6, 8):
        for name, options in {"Sliding": {"size": 2000}, "Exponential": {"halflife": 700}}.items():
            runs = [
                [_kept_places(100 + s, channels, fault, options) for s in range(_FAULT_SEEDS)]
                for fault in faults.values()
            ]
            print_row(channels, name, *("{}; {}".format(*np.sum(each, axis=0)) for each in runs))


def _filtered(x: pd.DataFrame, **options: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    tracker = cs.SourceTracker(1000, 50, **options)
    batches = (x.iloc[top : top + 50] for top in range(0, len(x), 50))
    clean, sources = zip(*((tracker.remove(batch, _MOTHER), tracker.update(batch)) for batch in batches), strict=True)
    return pd.concat(clean).dropna(), pd.concat(sources).dropna()


def _draw(x: pd.DataFrame, clean: pd.DataFrame, path: Path) -> None:
    figure = Figure((10, 5), layout="constrained")
    panels = figure.subplots(3, 2, sharex=True)
    for lead, (left, right) in enumerate(panels):
        left.plot(x.loc[clean.index].iloc[:, lead], linewidth=0.7, color="0.3")
        right.plot(clean.iloc[:, lead], linewidth=0.7)
        right.sharey(left)
        left.set_ylabel(f"Abdominal lead {lead + 1}")
    for column, title in zip(panels.T, ("As recorded", "Without the mother's four sources"), strict=True):
        column[0].set_title(title)
        column[-1].set_xlabel("Seconds")
    figure.savefig(path, dpi=100)


def _print_ecg(folder: Path) -> None:
    x = cs.read_table(folder / "foetal_ecg.dat")
    whole = (x - x.mean()) @ cs.independent_components(cs.cumulants(x)).T
    foetus = whole.iloc[:, len(_MOTHER) :].kurt().idxmax()
    print_header("Foetal ECG", "The foetal source's correlation", "Variance removed")
    for name, options in {"`SourceTracker`": {}, "With `refine=False`": {"refine": False}}.items():
        clean, sources = _filtered(x, **options)
        decibels = 10 * np.log10(x.loc[clean.index].var().sum() / clean.var().sum())
        print_row(name, f"{sources.corrwith(whole[foetus]).abs().max():.3f}", f"{decibels:.1f} dB")
    _draw(x, _filtered(x)[0], Path(__file__).parents[2] / "docs/images/filtered.png")


def print_sources(_trials: int) -> None:
    """Print the tables, and draw the guide's picture."""
    _print_drifting()
    _print_qpsk()
    _print_faults()
    if folder := os.environ.get("CUMULANTS_REAL_DATA"):
        _print_ecg(Path(folder))
