"""The change alarm on real recordings, from the folder that CUMULANTS_REAL_DATA names."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.io import loadmat

import cumulant_stream as cs

from .change_peers import PEERS

_FAULT_ROW = 160
Case = tuple[str, np.ndarray, np.ndarray, int, int]


def _whitened_bearing(path: Path) -> np.ndarray:
    arrays = loadmat(path)
    x = np.hstack([arrays[name] for name in sorted(arrays) if name.endswith(("DE_time", "FE_time"))])
    values, vectors = np.linalg.eigh(np.cov(x.T))
    return (x - x.mean(axis=0)) @ (vectors / np.sqrt(values)) @ vectors.T


def cases(folder: Path) -> Iterator[Case]:
    """Yield each case's name, baseline, later rows, window and step."""
    normal = np.loadtxt(folder / "process/d00_te.dat")
    yield "Process, no fault", normal, np.loadtxt(folder / "process/d00.dat").T, 160, 16
    for fault in (1, 4, 11, 14):
        yield (
            f"Process, fault {fault}",
            normal,
            np.loadtxt(folder / f"process/d{fault:02}_te.dat")[_FAULT_ROW:],
            160,
            16,
        )
    healthy = _whitened_bearing(folder / "bearing/Normal_0.mat")
    yield "Bearing, healthy", healthy[:4000], healthy[4000:124_000], 1000, 1000
    yield "Bearing, damaged race", healthy[:4000], _whitened_bearing(folder / "bearing/IR007_0.mat"), 1000, 1000
    eeg = np.loadtxt(folder / "eeg-eye-state.csv", delimiter=",", skiprows=1)[:, :14]
    yield "EEG", eeg[:5120], eeg[5120:], 1280, 128


def print_recordings(_trials: int) -> None:
    """Print the share of windows that alarm at alpha = 0.001, and the peers' share at 0.0025, the least they reach."""
    if not (folder := os.environ.get("CUMULANTS_REAL_DATA")):
        print("Recordings are skipped: set CUMULANTS_REAL_DATA to their folder")
        return
    print(
        f"| Recording | Baseline | Window | Windows | Any order | Order 3 or 4 | Wandering orders | "
        f"{' | '.join(PEERS)} |"
    )
    print("|---" * (7 + len(PEERS)) + "|")
    for name, baseline, x, size, step in cases(Path(folder)):
        monitor = cs.ChangeMonitor(baseline, size, step=step)
        changes = monitor.update(x)
        rates = [
            np.mean([bool(orders & set(change.orders)) for change in changes]) for orders in ({1, 2, 3, 4}, {3, 4})
        ]
        peers = [np.mean([peer(baseline, x[c.start : c.stop]) <= 0.0025 for c in changes]) for peer in PEERS.values()]
        wandering = ", ".join(map(str, monitor.wandering)) or "none"
        cells = [
            name,
            f"{len(baseline):,}",
            f"{size:,}",
            len(changes),
            *(f"{r:.0%}" for r in rates),
            wandering,
            *(f"{r:.0%}" for r in peers),
        ]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
