"""What comes beside the rows, from whichever library: a benchmark, weights or times, with any labels that it has."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cumulant_workers.arrays import Ints

from ..messages import listed
from .frames import as_frame, is_pandas, library_of
from .long_frames import arranged_frame, as_times, holds_numbers


@dataclass
class SideInput:
    """One value for each row, or for each variable.

    Attributes
    ----------
    name
        What messages call it.
    values
        An array, or a pandas Index where NumPy would lose a zone.
    labels
        A pandas Index, if it has any.
    """

    name: str
    values: Any
    labels: Any = None


def _from_xarray(name: str, array: Any) -> SideInput:
    import pandas as pd

    if hasattr(array, "data_vars"):
        array = array.to_dataarray()
    if array.ndim > 1:
        array = array.squeeze()
    if array.ndim != 1:
        return SideInput(name, array.to_numpy())
    values = array.to_index()  # Of the two ways to pandas, each drops the zone of one kind of array.
    if values.dtype == object:
        values = pd.Index(array.to_pandas())
    return SideInput(name, values, array.indexes.get(array.dims[0]))


def _from_series(name: str, series: Any) -> SideInput:
    import pandas as pd

    return SideInput(name, pd.Index(series), series.index)


def _from_frame(name: str, frame: Any, label_column: str | None) -> SideInput:
    """Take a frame's one column of values. Any other must label them."""
    if label_column and label_column in map(str, frame.columns) and frame.shape[1] > 1:
        frame = arranged_frame(frame, label_column, None, is_whole=False).data
    are_numbers = [holds_numbers(dtype) for dtype in frame.dtypes]
    if sorted(are_numbers) == [False, True]:
        frame = frame.set_index(frame.columns[are_numbers.index(False)])
    elif sum(are_numbers) == 1:  # There may be a date and a time of day.
        frame = arranged_frame(frame, None, None, is_whole=False).data
    if frame.shape[1] != 1:
        columns = listed(list(map(str, frame.columns)))
        raise ValueError(f"{name} must be one column of values, with any labels beside it, but has {columns}")
    return _from_series(name, frame.iloc[:, 0])


def side_input(name: str, given: Any, label_column: str | None = None) -> SideInput:
    """Unwrap a sequence, a Series, a DataArray, or a table with one column of values and maybe `label_column`."""
    if library_of(given) == "xarray":
        return _from_xarray(name, given)
    if is_pandas(given) and given.ndim == 1:
        return _from_series(name, given)
    frame = as_frame(given)
    if frame is None:
        return SideInput(name, given)
    side = _from_frame(name, frame, label_column)
    if not is_pandas(given) and only_counts(side.labels):  # The conversion to pandas made that index.
        side.labels = None
    return side


def vector_by_variable(weights: Any) -> Any:
    """Give weights with labels as a pandas Series, and others as they are. A frame may have them in its one row."""
    if isinstance(weights, np.ndarray | list | tuple | dict):
        return weights
    import pandas as pd

    if hasattr(weights, "data_vars") and not weights.dims:
        return weights.to_pandas()
    frame = as_frame(weights)
    if frame is not None and frame.shape[1] > len(frame) == 1 and all(map(holds_numbers, frame.dtypes)):
        return frame.iloc[0] if only_counts(frame.index) else weights
    side = side_input("weights", weights)
    return side.values if side.labels is None else pd.Series(np.asarray(numbers_of(side)), side.labels)


def matrix_by_variable(matrix: Any) -> Any:
    """Give a matrix that has labels as a pandas DataFrame. In polars and Arrow, a column of text labels its rows."""
    if library_of(matrix) == "xarray":
        return matrix.to_pandas() if matrix.indexes else matrix
    frame = None if is_pandas(matrix) else as_frame(matrix)
    if frame is None:
        return matrix
    texts = [name for name, dtype in frame.dtypes.items() if not holds_numbers(dtype)]
    if len(texts) == 1:
        return frame.set_index(texts[0])
    return frame.to_numpy() if only_counts(frame.index) else frame


def numbers_of(side: SideInput) -> Any:
    """Give the values so that NumPy reads pandas' own missing values as NaN."""
    values = side.values
    if hasattr(values, "hasnans") and values.dtype.kind in "fiub":
        return values.to_numpy(np.float64, na_value=np.nan)
    return values


def only_counts(labels: Any) -> bool:
    """Tell the index that pandas gives where there is none: 0, 1, 2 and so on, without a name."""
    return labels.name is None and labels.dtype.kind in "iu" and np.array_equal(labels, np.arange(len(labels)))


def comparable(labels: Any) -> Any:
    """Give dates as pandas' own, whether they are text, objects, categories or Arrow's; other labels as they are."""
    import pandas as pd

    if labels.nlevels > 1 or holds_numbers(labels.dtype):
        return labels
    if labels.dtype.kind == "M":
        return pd.DatetimeIndex(labels)
    if hasattr(labels, "categories"):
        labels = labels.astype(labels.categories.dtype)
    times = as_times(labels)
    return labels if times is None else times


def matched_positions(name: str, labels: Any, wanted: Any) -> Ints:
    """Find each wanted label among an input's own, with -1 for one that it lacks. Both are names, or pandas indexes."""
    if isinstance(labels, tuple):
        places = {label: j for j, label in enumerate(labels)}
        if len(places) == len(labels):
            return np.array([places.get(label, -1) for label in wanted], np.int64)
        repeated = next(label for j, label in enumerate(labels) if places[label] != j)
    elif labels.is_unique:
        if labels.nlevels != wanted.nlevels:
            return np.full(len(wanted), -1)
        return np.asarray(labels.get_indexer(wanted))
    else:
        repeated = labels[labels.duplicated()][0]
    raise ValueError(f"{name} has {repeated} twice, so it cannot be matched by label")
