"""Rows that do not belong with the others, as CumulantsFeatures.jl finds them."""

from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats
from cumulant_workers.pools.pool import Pool

from ..checks import Names, one_of, positive_number, probability, whole_number
from ..io.frames import library_of
from ..io.variables import Variables, checked_rows
from ..tensors.one_shot import cumulants
from ..tensors.whitening import whitening_matrix
from .components import principal_directions
from .gaussianity import kurtosis

# A Gaussian's standard deviation over its median absolute deviation.
_TO_DEVIATION = 1.4826022185056018
_LEAST_GAIN = 1e-4


def _whitened(rows: Floats) -> Floats:
    z = rows - rows[0]
    z -= z.mean(axis=0)
    z /= np.where((reach := np.abs(z).max(axis=0)) > 0, reach, 1.0)
    return np.asarray(z @ whitening_matrix(z.T @ z / max(1, len(z) - 1), np.ones(z.shape[1])))


def _require_robust_spreads(rows: Floats, names: Names) -> None:
    if (is_tied := (rows == np.median(rows, axis=0)).mean(axis=0) > 0.5).any():
        j = int(is_tied.argmax())
        raise ValueError(
            f"column {repr(names[j]) if names else j} has one value in most rows, so its robust spread is zero: "
            "leave out the column or those rows, or use method='mahalanobis'"
        )


def _kept_by_kurtosis(y: Floats, threshold: float, directions: int, pool: Pool | None) -> AnyArray:
    """Peel rows off along the most kurtotic directions, until that no longer lowers their kurtosis."""
    kept, before = np.ones(len(y), dtype=bool), np.inf
    while True:
        projections = y @ principal_directions(cumulants(y[kept], pool=pool)[4], directions)[1]
        distances = np.abs(projections - np.median(projections[kept], axis=0))
        surviving = kept & (distances <= threshold * _TO_DEVIATION * np.median(distances[kept], axis=0)).all(axis=1)
        if surviving.sum() <= (len(y) + directions + 1) // 2:
            return kept
        after = float(np.linalg.norm(kurtosis(cumulants(projections[surviving], pool=pool))))
        if not before - after >= _LEAST_GAIN * after or after == 0:
            return kept
        kept, before = surviving, after


def outliers(
    x: Any,
    method: str = "kurtosis",
    *,
    threshold: float = 4.1,
    directions: int | None = None,
    level: float = 0.99,
    pool: Pool | None = None,
) -> Any:
    """Flag the rows that lie far from the others. Neither method depends on the variables' units.

    Parameters
    ----------
    x : array_like or DataFrame
        Shape (rows, variables), with a covariance that is not singular. For "kurtosis", no variable may have
        one value in most rows.
    method : {"kurtosis", "mahalanobis"}
        "kurtosis" looks along the leading directions of the fourth cumulant, again and again, and so finds
        outliers that hide each other. "mahalanobis" is the RX detector.
    threshold : float
        For "kurtosis": how many robust standard deviations from the median make an outlier.
    directions : int, optional
        For "kurtosis": how many directions to look along; by default 3, or all if there are fewer.
    level : float
        For "mahalanobis": the share of Gaussian rows that pass.
    pool : ThreadPool or MPIPool, optional

    Returns
    -------
    ndarray or pandas.Series
        True for each outlier; a Series with the rows' index, for pandas input.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(300, 3))
    >>> x[[7, 70]] += [9, -9, 0]
    >>> np.flatnonzero(cs.outliers(x))
    array([ 7, 70])
    """
    from scipy.special import chdtri

    method, level = one_of("method", method, ("kurtosis", "mahalanobis")), probability("level", level)
    (values, _, _, _, names), threshold = Variables().fit(x), positive_number("threshold", threshold)
    if len(values) == 0:
        raise ValueError("the data have no rows")
    y = _whitened(rows := checked_rows(values, 1, names))
    directions = min(3, y.shape[1]) if directions is None else whole_number("directions", directions)
    if directions > y.shape[1]:
        raise ValueError(f"directions must be at most the number of variables, {y.shape[1]}, not {directions}")
    if method == "kurtosis":
        _require_robust_spreads(rows, names)
        mask = ~_kept_by_kurtosis(y, threshold, directions, pool)
    else:
        mask = np.einsum("rj,rj->r", y, y) > chdtri(y.shape[1], 1 - level)
    if library_of(x) != "pandas":
        return mask
    import pandas as pd

    return pd.Series(mask, x.index, name="outlier")
