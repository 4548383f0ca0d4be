"""Recordings with their publishers' events, from the folder that CUMULANTS_REAL_DATA names, and how alarms score."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd


class Recording(NamedTuple):
    """Rows, the windows in which they are watched, and the first and last row of each event."""

    x: np.ndarray
    size: int
    step: int
    baseline: int
    events: list[tuple[int, int]]

    @property
    def last_rows(self) -> np.ndarray:
        """Those of the windows that end after the baseline."""
        rows = np.arange(self.size - 1, len(self.x), self.step)
        return rows[rows >= self.baseline]


def numenta_series(folder: Path) -> list[Recording]:
    """Read the Numenta benchmark's series, in the order of their names."""
    recordings = []
    for name, windows in sorted(json.loads((folder / "nab/labels.json").read_text()).items()):
        table = pd.read_csv(folder / "nab" / name, parse_dates=["timestamp"])
        inside = [np.flatnonzero(table["timestamp"].between(*window)) for window in windows]
        events = [(rows[0], rows[-1]) for rows in inside]
        recordings.append(Recording(table[["value"]].to_numpy(float), 150, 15, 600, events))
    return recordings


def server(path: Path) -> Recording:
    """Read one, for windows of four hours or of two."""
    arrays = np.load(path)
    size = 48 if path.name.startswith("omi") else 120
    return Recording(arrays["x"].astype(float), size, size // 2, int(arrays["baseline"]), arrays["events"].tolist())


def servers(folder: Path) -> list[Recording]:
    """Read them all."""
    return [server(path) for path in sorted(folder.glob("servers/*.npz"))]


def beginnings_of(alarms: np.ndarray, size: int) -> np.ndarray:
    """Pick the rows at which episodes begin. Alarms less than a window apart are one episode."""
    return alarms[np.diff(alarms, prepend=-size) >= size]


def scored(alarms: np.ndarray, recording: Recording) -> np.ndarray:
    """Count the events found, the false episodes, the calm windows that alarm, and all calm windows.

    An event is found if an episode begins in it, or within a window after. Windows that end elsewhere are calm.
    """

    def by_events(rows: np.ndarray) -> np.ndarray:
        inside = [(first <= rows) & (rows <= last + recording.size) for first, last in recording.events]
        return np.array(inside, bool).reshape(len(recording.events), len(rows))

    hits = by_events(beginnings_of(alarms, recording.size))
    calm = recording.last_rows[~by_events(recording.last_rows).any(axis=0)]
    return np.array([hits.any(axis=1).sum(), (~hits.any(axis=0)).sum(), np.isin(calm, alarms).sum(), len(calm)])
