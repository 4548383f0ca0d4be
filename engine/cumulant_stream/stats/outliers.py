"""Rows that do not belong with the others, as CumulantsFeatures.jl finds them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, cast, overload

import numpy as np
from numpy.typing import NDArray

from cumulant_workers.arrays import Floats
from cumulant_workers.pools.pool import Pool

from ..checks import Names, one_of, positive_number, probability, whole_number
from ..hints import Rows
from ..rows.complex_rows import undefined_for_complex
from ..rows.frames import library_of
from ..rows.variables import Variables, checked_rows
from ..tensors.one_shot import cumulants
from ..tensors.whitening import whitening_matrix
from .components import principal_directions
from .gaussianity import kurtosis

if TYPE_CHECKING:
    import pandas as pd

# A Gaussian's standard deviation over its median absolute deviation.
_MAD_TO_DEVIATION = 1.4826022185056018
# Rows are removed for as long as that lowers the kurtosis by this share.
_LEAST_GAIN = 1e-4


def _whitened(rows: Floats, count: int | None) -> Floats:
    """Give the rows with zero means and the identity as their sample covariance."""
    centred = rows - rows[0]
    centred -= centred.mean(axis=0)
    scale = np.abs(centred).max(axis=0)
    scale[scale == 0] = scale.max() or 1.0
    centred /= scale
    covariance = centred.T @ centred / max(1, len(centred) - 1)
    matrix = whitening_matrix(covariance, scale, count)
    if len(rows) - 1 <= matrix.shape[1] < rows.shape[1]:
        raise ValueError(
            f"{len(rows):,} rows all lie equally far out in {matrix.shape[1]:,} dimensions: pass a smaller count="
        )
    return np.asarray(centred @ matrix)


def _require_robust_deviations(rows: Floats, names: Names) -> None:
    """Refuse a column whose median absolute deviation is zero."""
    share_at_median = (rows == np.median(rows, axis=0)).mean(axis=0)
    is_tied = (share_at_median > 0.5) & (share_at_median < 1)  # A constant is simply left out.
    if is_tied.any():
        j = int(is_tied.argmax())
        column = repr(names[j]) if names else j
        raise ValueError(
            f"column {column} has one value in most rows, so its robust standard deviation is zero: "
            "leave out the column or those rows, or use method='mahalanobis'"
        )


def _kept_by_kurtosis(white: Floats, threshold: float, directions: int, pool: Pool | None) -> NDArray[np.bool_]:
    """Remove far rows along the directions of largest kurtosis, until that no longer lowers their kurtosis."""
    kept = np.ones(len(white), dtype=bool)
    too_few = (len(white) + directions + 1) // 2
    kurtosis_before = np.inf
    while True:
        _, vectors = principal_directions(cumulants(white[kept], pool=pool)[4], directions)
        projections = white @ vectors
        distances = np.abs(projections - np.median(projections[kept], axis=0))
        limits = threshold * _MAD_TO_DEVIATION * np.median(distances[kept], axis=0)
        surviving = kept & (distances <= limits).all(axis=1)
        if surviving.sum() <= too_few:
            return kept
        kurtosis_after = float(np.linalg.norm(kurtosis(cumulants(projections[surviving], pool=pool))))
        has_fallen = kurtosis_before - kurtosis_after >= _LEAST_GAIN * kurtosis_after
        if not has_fallen or kurtosis_after == 0:
            return kept
        kept = surviving
        kurtosis_before = kurtosis_after


@overload
def outliers(
    x: pd.DataFrame | pd.Series,
    method: Literal["kurtosis", "mahalanobis"] = ...,
    *,
    threshold: float = ...,
    directions: int | None = ...,
    level: float = ...,
    count: int | None = ...,
    pool: Pool | None = ...,
) -> pd.Series: ...
@overload
def outliers(  # type: ignore[overload-cannot-match]  # Without pandas' stubs, a DataFrame is Any.
    x: Rows,
    method: Literal["kurtosis", "mahalanobis"] = ...,
    *,
    threshold: float = ...,
    directions: int | None = ...,
    level: float = ...,
    count: int | None = ...,
    pool: Pool | None = ...,
) -> NDArray[np.bool_]: ...
def outliers(
    x: Rows | pd.DataFrame | pd.Series,
    method: Literal["kurtosis", "mahalanobis"] = "kurtosis",
    *,
    threshold: float = 4.1,
    directions: int | None = None,
    level: float = 0.99,
    count: int | None = None,
    pool: Pool | None = None,
) -> NDArray[np.bool_] | pd.Series:
    """Flag the rows that lie far from the others. Neither method depends on the variables' units.

    Parameters
    ----------
    x : array_like or DataFrame
        Shape (rows, variables). For "kurtosis", no variable may have one value in most rows but not in all.
    method : {"kurtosis", "mahalanobis"}
        "kurtosis" looks along the leading directions of the fourth cumulant, again and again, and so finds
        outliers that hide each other. "mahalanobis" is the RX detector of Reed and Yu (1990), "Adaptive
        multiple-band CFAR detection of an optical pattern with unknown spectral distribution".
    threshold : float
        For "kurtosis": how many robust standard deviations from the median make an outlier.
    directions : int, optional
        For "kurtosis": how many directions to look along; by default 3, or all if there are fewer.
    level : float
        For "mahalanobis": the share of Gaussian rows that pass.
    count : int, optional
        Look among so many leading principal components, which depend on the units; by default in the covariance's
        whole rank, with a warning if that is singular.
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

    one_of("method", method, ("kurtosis", "mahalanobis"))
    level = probability("level", level)
    batch = Variables().fit(x)
    threshold = positive_number("threshold", threshold)
    if len(batch.rows) == 0:
        raise ValueError("the data have no rows")
    if batch.is_complex:
        raise undefined_for_complex("outliers", "pass the real and imaginary parts as columns of their own")
    rows = checked_rows(batch.rows, 1, batch.names)
    white = _whitened(rows, count)
    dim = white.shape[1]
    directions = min(3, dim) if directions is None else whole_number("directions", directions)
    if directions > dim:
        raise ValueError(f"directions must be at most the number of variables, {dim}, not {directions}")
    if method == "kurtosis":
        _require_robust_deviations(rows, batch.names)
        is_outlier = ~_kept_by_kurtosis(white, threshold, directions, pool)
    else:
        squared_distances = np.einsum("rj,rj->r", white, white)
        is_outlier = squared_distances > chdtri(dim, 1 - level)
    if library_of(x) != "pandas":
        return is_outlier
    import pandas as pd

    return pd.Series(is_outlier, cast("pd.DataFrame", x).index, name="outlier")
