"""Ways to follow a stream's sources. Each gives every window's unmixing matrix, and unmixes the step after it."""

import warnings
from typing import Any

import numpy as np
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning

import cumulant_stream as cs

from .mixtures import SIZE, STEP


def tracked(x: np.ndarray, **options: Any) -> list[np.ndarray]:
    """Use a `SourceTracker`."""
    tracker = cs.SourceTracker(step=STEP, **(options if "halflife" in options else options | {"size": SIZE}))
    tracker.update(x[:SIZE])
    unmixings = []
    for top in range(SIZE, len(x), STEP):
        unmixings.append(tracker.unmixing)
        tracker.update(x[top : top + STEP])
    return unmixings


def rolled(x: np.ndarray, is_warm: bool) -> list[np.ndarray]:
    """Use `independent_components` on each window of `rolling`, with or without ``previous=``."""
    unmixings = []
    for window in cs.rolling(x[:-1], SIZE, STEP):
        previous = unmixings[-1] if unmixings and is_warm else None
        unmixings.append(cs.independent_components(window.cumulants, previous=previous))
    return unmixings


def fast_ica(x: np.ndarray, **options: Any) -> FastICA:
    """Fit scikit-learn's FastICA, which never converges among Gaussian sources."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return FastICA(random_state=0, **options).fit(x)


def warm_fast_ica(x: np.ndarray) -> list[np.ndarray]:
    """Start FastICA from the last window's sources, whitened again. Its own whitening is slower, and loses them."""
    unmixing = np.eye(x.shape[1])
    unmixings = []
    for top in range(SIZE, len(x), STEP):
        mean = x[top - SIZE : top].mean(axis=0)
        rows = x[top - SIZE : top] - mean
        variances, vectors = np.linalg.eigh(unmixing @ (rows.T @ rows / SIZE) @ unmixing.T)
        white = vectors / np.sqrt(variances) @ vectors.T @ unmixing
        unmixing = fast_ica(rows @ white.T, whiten=False, w_init=np.eye(len(white))).components_ @ white
        # Its steps flip heavy-tailed sources, which the start shows.
        unmixing *= np.sign(np.diag(unmixing @ np.linalg.inv(white)))[:, None]
        unmixings.append(unmixing)
        _ = (x[top : top + STEP] - mean) @ unmixing.T
    return unmixings
