"""The unmixing matrix that a caller passes as ``previous=``: checking it, and warning where it is a poor guide."""

from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray

from ...checks import whole_number
from ...messages import counted, listed, warn_caller
from ...rows.frames import is_pandas
from ...rows.side_inputs import matched_positions
from ...tensors.complex_series import ComplexSeries
from ...tensors.series import TensorSeries
from ...tensors.whitening import singular_warning
from .places import SURGE, source_names, taken_places, variances_under

# A weight below this, on a standardised variable, is what rounding has left of none.
_NO_WEIGHT = 1e-9


def _in_variable_order(frame: Any, names: tuple[str, ...]) -> Any:
    labels = tuple(map(str, frame.columns))
    if sorted(labels) == sorted(names):
        return frame.iloc[:, matched_positions("previous", labels, names)]
    if list(frame.columns) != list(range(len(labels))):
        raise ValueError(f"previous has the columns {listed(labels)}, but the variables are {listed(names)}")
    return frame


def checked_previous(previous: Any, series: TensorSeries | ComplexSeries, count: int | None) -> tuple[AnyArray, Any]:
    """Give it as an array of the series' type and in the order of its variables, and give its sources' names."""
    is_frame = is_pandas(previous) and previous.ndim == 2
    if is_frame and series.names:
        previous = _in_variable_order(previous, series.names)
    matrix = np.asarray(previous)
    if matrix.dtype.kind not in "fiuc" or not np.isfinite(matrix).all() or not matrix.any():
        raise ValueError("previous must be an unmixing matrix of finite numbers that are not all zero")
    if matrix.ndim != 2 or not 0 < len(matrix) <= matrix.shape[1] == series.dim:
        raise ValueError(
            f"previous must have a column for each of the {counted(series.dim, 'variable')}, and a row for each of at "
            f"most as many sources, but its shape is {matrix.shape}"
        )
    if count is not None and whole_number("count", count) != len(matrix):
        raise ValueError(f"count is {count}, but previous has {counted(len(matrix), 'source')}: leave count out")
    is_complex = isinstance(series, ComplexSeries)
    if np.iscomplexobj(matrix) and not is_complex:
        raise ValueError("previous is complex, but the series is of real variables")
    names = previous.index if is_frame else source_names(len(matrix))
    return matrix.astype(np.complex128 if is_complex else np.float64), names


def warn_of_faults(
    previous: AnyArray, unmixing: AnyArray, correlations: AnyArray, rank: int, names: Any, is_counted: bool
) -> None:
    """Say what has happened between two unmixing matrices, which are both of today's standardised variables."""
    dim = len(correlations)
    is_lost = taken_places(previous) & ~taken_places(unmixing)
    has_gone_flat = (correlations.diagonal() == 0) & (np.abs(previous).max(axis=0) > _NO_WEIGHT)
    variances = variances_under(previous, correlations)
    # A start of the caller's own, such as the identity, was never white.
    was_white = len(variances) > 1 and variances[0] > 1 / 2 and variances[-2] < 2
    advice = "A SourceTracker knows its sources again after such a fault; here they may change places"
    if is_lost.any():
        lost = listed([str(names[j]) for j in np.flatnonzero(is_lost)])
        warn_caller(f"the covariance's rank has fallen to {rank:,}, so the weights of {lost} are zero. {advice}")
    elif has_gone_flat.any():
        warn_caller(f"{counted(int(has_gone_flat.sum()), 'variable')} of the {dim:,} became constant. {advice}")
    elif was_white and variances[-1] > SURGE:
        warn_caller(f"a spike or a step outweighs the other rows of this window. {advice}")
    elif rank < dim and not is_counted:
        warn_caller(singular_warning(dim, rank, len(previous)))
