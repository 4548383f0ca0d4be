"""What comes beside the rows, from whichever library: a benchmark, weights or times, with any labels that it has."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cumulant_workers.arrays import Ints

from ..messages import listed
from .coordinates import with_indexes
from .frames import as_frame, is_pandas, library_of, supported
from .long_frames import arranged_frame, as_times, holds_numbers, only_counts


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
    may_go_by_position
        Whether those only count the values, so that rows with labels of another kind take them in their order.
    """

    name: str
    values: Any
    labels: Any = None
    may_go_by_position: bool = False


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
    labels = with_indexes(array, array.dims[0]).indexes.get(array.dims[0])
    if labels is not None and labels.nlevels == 1 and only_counts(labels.rename(None)):
        return SideInput(name, values, labels.rename(None), may_go_by_position=True)
    return SideInput(name, values, labels)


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
        cause = f"{name} must be one column of values, with any labels beside it, but has {columns}"
        if frame.shape[1] == 2:
            first = frame.columns[0]
            cause += f". If {first} holds the labels, make it the index of a pandas frame, with set_index({first!r})"
        raise ValueError(cause)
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


def dated_frame(frame: Any) -> Any:
    """Give a frame indexed by its dates, and wide if it was long; None if it has no dates."""
    import pandas as pd

    keys = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    keys += [pd.Index(frame.iloc[:, j]) for j, dtype in enumerate(frame.dtypes) if not holds_numbers(dtype)]
    others = [key for key in keys if as_times(key) is None]
    if len(others) == len(keys):
        return None
    # A book may name each asset on few dates, which would not pass for a long table.
    assets = [str(key.name) for key in others if not holds_numbers(key.dtype) and key.name is not None]
    is_long = len(assets) == 1 and sum(map(holds_numbers, frame.dtypes)) == 1
    return arranged_frame(frame, None, assets[0] if is_long else None, is_whole=True, keeps_empty=True).data


def _weights_in_a_row(frame: Any) -> Any:
    """Give the weights of a frame that has a column for each variable; None for any other frame."""
    dated = dated_frame(frame)
    frame = frame if dated is None else dated
    if not len(frame) or not all(map(holds_numbers, frame.dtypes)):
        return None
    if frame.shape[1] > len(frame) == 1:
        return frame.iloc[0]
    if dated is not None and frame.shape[1] > 1:
        raise ValueError(
            f"the weights have {len(frame):,} dated rows, but only a table of windows can follow those: pass "
            "one row, such as the last"
        )
    return None


def vector_by_variable(weights: Any) -> Any:
    """Give weights with labels as a pandas Series, and others as they are. A frame may have them in its one row."""
    if isinstance(weights, np.ndarray | list | tuple | dict):
        return weights
    import pandas as pd

    if hasattr(weights, "data_vars") and not weights.dims:
        return weights.to_pandas()
    if library_of(weights) == "xarray":
        has_several_variables = len(getattr(weights, "data_vars", ())) > 1
        is_table = has_several_variables or len(weights.squeeze().dims) == 2
        weights = supported(weights) if is_table else with_indexes(weights).reset_coords(drop=True)
    frame = as_frame(weights)
    row = None if frame is None else _weights_in_a_row(frame)
    if row is not None:
        return row
    side = side_input("weights", weights)
    return side.values if side.labels is None else pd.Series(np.asarray(numbers_of(side)), side.labels)


def matrix_by_variable(matrix: Any) -> Any:
    """Give a matrix that has labels as a pandas DataFrame. In polars and Arrow, a column of text labels its rows."""
    if library_of(matrix) == "xarray":
        matrix = with_indexes(matrix)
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


def shown_label(label: Any) -> str:
    """Write a label for a message, without the name of its type."""
    return f"({', '.join(map(shown_label, label))})" if isinstance(label, tuple) else str(label)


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
    raise ValueError(f"{name} has {shown_label(repeated)} twice, so it cannot be matched by label")
