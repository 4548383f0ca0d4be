"""xarray's arrays and datasets as pandas frames, by the labels of their dimensions and not by their order."""

import re
from typing import Any

_TIME_NAME = re.compile(r"(?i)t|(.*_)?(times?|dates?|datetime|timestamps?|samples?|rows?|steps?|obs(ervations?)?)")
_VARIABLE_NAME = re.compile(r"(?i)ch|(.*_)?(channels?|variables?|sensors?|features?|assets?|tickers?|series|columns?)")


def _time_evidence(data: Any, dim: Any) -> int:
    """Rank a dimension by how surely it is the time."""
    kind = data.indexes[dim].dtype.kind if dim in data.indexes else ""
    if kind in ("M", "m"):
        return 2
    if _TIME_NAME.fullmatch(str(dim)):
        return 1
    return -1 if kind in ("O", "U") or _VARIABLE_NAME.fullmatch(str(dim)) else 0


def time_dimension(data: Any, dims: tuple[Any, ...]) -> Any:
    """Pick the time among some of an array's dimensions. Where nothing tells, it is the first."""
    return max(dims, key=lambda dim: _time_evidence(data, dim))


def is_variable_dimension(data: Any, dim: Any) -> bool:
    """Tell a dimension whose name or labels are those of variables."""
    return _time_evidence(data, dim) < 0


def _frame_of(array: Any, time: Any) -> Any:
    """Convert an array of two dimensions. Variables without labels are named as those of a plain array are."""
    frame = array.transpose(time, ...).to_pandas()
    if frame.columns.name not in array.indexes:
        frame.columns = [f"x{j + 1}" for j in range(frame.shape[1])]
    return frame


def _refuse_more_dimensions(array: Any) -> None:
    if array.ndim > 2:
        raise ValueError(
            f"the array has the dimensions {array.dims}, but rows need a time and at most one other: stack the others, "
            "or for epochs use features"
        )


def _dataset_frame(dataset: Any) -> Any:
    import pandas as pd

    arrays = {str(name): array for name, array in dataset.data_vars.items() if array.ndim}
    shared = tuple(dim for dim in dataset.sizes if arrays and all(dim in array.dims for array in arrays.values()))
    if not shared:
        raise ValueError("the Dataset's variables have no dimension in common: select those that lie along the time")
    time = time_dimension(dataset, shared)
    columns = []
    for name, array in arrays.items():
        _refuse_more_dimensions(array)
        if array.ndim == 1:
            columns.append(array.to_pandas().to_frame(name))
        else:
            columns.append(_frame_of(array, time).add_prefix(f"{name}_" if len(arrays) > 1 else ""))
    return pd.concat(columns, axis=1)


def as_pandas(data: Any) -> Any:
    """Convert a DataArray or a Dataset, with the time along the rows."""
    if hasattr(data, "data_vars"):
        table = _dataset_frame(data)
    elif data.ndim == 0:
        return data.to_numpy()
    else:
        _refuse_more_dimensions(data)
        table = data.to_pandas() if data.ndim == 1 else _frame_of(data, time_dimension(data, data.dims))
    return table if table.index.name in data.indexes else table.rename_axis(index=None)
