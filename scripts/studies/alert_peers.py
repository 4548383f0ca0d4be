"""The charts that a user would otherwise write, in NumPy and pandas. Each gives the last rows of windows that alarm."""

import numpy as np
import pandas as pd

from .labelled import Recording

_EXPLAINED_SHARE = 0.9
_LIMIT = 1.5
# The rule of the rise: a window must exceed this many times the highest in so many window lengths before it.
_RISE = 1.25
_RECENT_WINDOWS = 12


def _pca_heights(recording: Recording) -> pd.Series:
    """Give each window's mean T-squared or mean squared residual, whichever is higher over the baseline's highest."""
    x, size, _, baseline, _ = recording
    spreads = x[:baseline].std(axis=0)
    standard = (x - x[:baseline].mean(axis=0)) / np.where(spreads > 0, spreads, 1.0)
    variances, directions = np.linalg.eigh(standard[:baseline].T @ standard[:baseline] / baseline)
    left_out = np.searchsorted(variances.cumsum(), (1 - _EXPLAINED_SHARE) * variances.sum())
    squares = (standard @ directions) ** 2
    figures = {"t2": squares[:, left_out:] @ (1 / variances[left_out:])}
    if left_out:
        figures["q"] = squares[:, :left_out].sum(axis=1)
    means = pd.DataFrame(figures).rolling(size).mean()
    return pd.Series(np.maximum.reduce((means / means[:baseline].max()).to_numpy().T))


def pca_chart(recording: Recording) -> np.ndarray:
    """Alarm while a figure is over its limit."""
    rows = recording.last_rows
    return rows[_pca_heights(recording).to_numpy()[rows] > _LIMIT]


def rising_pca_chart(recording: Recording) -> np.ndarray:
    """Alarm only where it is also higher than lately."""
    size = recording.size
    rows = recording.last_rows
    heights = _pca_heights(recording)
    lately = heights.rolling(_RECENT_WINDOWS * size, min_periods=1).max().shift(size)
    return rows[((heights > _LIMIT) & (heights > _RISE * lately)).to_numpy()[rows]]
