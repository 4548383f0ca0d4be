"""xarray's arrays and datasets as pandas frames, by the labels of their dimensions and not by their order."""

import re
from collections import Counter
from typing import Any

from ..messages import listed, warn_caller
from .coordinates import has_rising_dates, with_indexes

_TIME_NAME = re.compile(r"(?i)t|(.*_)?(times?|dates?|datetime|timestamps?|samples?|snapshots?|rows?|obs(ervations?)?)")
_EPOCH_NAME = re.compile(r"(?i)(epoch|trial|frame|segment|event)s?")
_VARIABLE_NAME = re.compile(
    r"(?i)ch(_names?)?|(.*_)?(channel|variable|sensor|antenna|electrode|feature|asset|ticker|serie|column)s?"
)
# These names matter only in epochs, where a "sample" may be one of the times or, as in machine learning, a whole epoch.
_SAMPLE_NAME = re.compile(r"(?i)(n_)?(sample|row|obs|observation)s?")
_STEP_NAME = re.compile(r"(?i)(n_)?time[_ ]?(step|point)s?")
_PLAIN_TIME_NAME = re.compile(r"(?i)t|(n_)?times?")


def time_evidence(data: Any, dim: Any) -> int:
    """Rank a dimension from the surest variables, through epochs, to the surest time. Its name outweighs its labels."""
    kind = data.indexes[dim].dtype.kind if dim in data.indexes else ""
    is_dated = kind in ("M", "m")
    if _TIME_NAME.fullmatch(str(dim)):
        return 2 + is_dated
    if _VARIABLE_NAME.fullmatch(str(dim)):
        return -3
    if _EPOCH_NAME.fullmatch(str(dim)):
        return -1
    return -2 if kind in ("O", "U") else int(is_dated)


def time_dimension(data: Any, dims: tuple[Any, ...]) -> Any:
    """Pick the time among some of an array's dimensions. Where nothing tells, it is the first."""
    return max(dims, key=lambda dim: (time_evidence(data, dim), has_rising_dates(data, dim)))


def _epoch_evidence(data: Any, dim: Any) -> int:
    """Rank a dimension that is not the time by how surely it runs over epochs, and not over variables."""
    return 4 if _EPOCH_NAME.fullmatch(str(dim)) else time_evidence(data, dim)


def _inner_time_evidence(data: Any, dim: Any) -> int:
    """Rank a dimension as the time within epochs. Dates count for less here, as they may be those of the epochs."""
    is_plain = _PLAIN_TIME_NAME.fullmatch(str(dim)) or _STEP_NAME.fullmatch(str(dim))
    return 4 if is_plain else time_evidence(data, dim)


def inner_time_dimension(array: Any, dims: tuple[Any, ...]) -> Any:
    """Pick the time within an epoch among some of an array's dimensions. Where nothing tells, it is the last."""
    return max(reversed(dims), key=lambda dim: _inner_time_evidence(array, dim))


def _rival_times(array: Any, time: Any) -> tuple[Any, ...]:
    """Where a "sample" may be a time or an epoch, give the dimensions that the time must be among; otherwise none."""
    dims = array.dims
    samples = [dim for dim in dims if _SAMPLE_NAME.fullmatch(str(dim))]
    names_epochs = any(_EPOCH_NAME.fullmatch(str(dim)) for dim in dims)
    if not samples or names_epochs or _STEP_NAME.fullmatch(str(time)):
        return ()
    if time == samples[0] == dims[0]:
        return tuple(dim for dim in dims[1:] if time_evidence(array, dim) >= 0)
    return tuple(dim for dim in samples if dims.index(dim) > dims.index(time))


def epoch_dimensions(array: Any) -> tuple[Any, ...]:
    """Order an array's dimensions as epochs, any channels, and times. Where nothing tells, they stay as they are."""
    time = inner_time_dimension(array, array.dims)
    rivals = _rival_times(array, time)
    if rivals:
        time = inner_time_dimension(array, rivals)
    others = sorted((dim for dim in array.dims if dim != time), key=lambda dim: -_epoch_evidence(array, dim))
    if rivals:
        warn_caller(
            f"the epochs may be on their side: of the dimensions {array.dims}, '{others[0]}' is read as the epochs and "
            f"'{time}' as their times. To settle it, rename those of the epochs and the times 'epoch' and 'time'"
        )
    return (*others, time)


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


def _without_made_up_name(table: Any, data: Any) -> Any:
    """Leave an index unnamed, as pandas' default one is, if the dimension has no labels."""
    return table if table.index.name in data.indexes else table.rename_axis(index=None)


def _dataset_frame(dataset: Any) -> Any:
    import pandas as pd

    arrays = {name: array for name, array in dataset.data_vars.items() if array.ndim}
    if not arrays:
        raise ValueError("the Dataset has no variable along any dimension")
    dims = Counter(dim for array in arrays.values() for dim in array.dims)
    time = time_dimension(dataset, tuple(dim for dim, _ in dims.most_common()))
    others = [name for name, array in arrays.items() if time not in array.dims]
    if others:
        warn_caller(f"left out of the Dataset, as they do not lie along '{time}': {listed(list(map(str, others)))}")
    dataset = with_indexes(dataset.drop_vars(others), time)
    arrays = {str(name): array for name, array in dataset.data_vars.items() if array.ndim}
    columns = []
    for name, array in arrays.items():
        _refuse_more_dimensions(array)
        if array.ndim == 1:
            columns.append(array.to_pandas().to_frame(name))
        else:
            columns.append(_frame_of(array, time).add_prefix(f"{name}_" if len(arrays) > 1 else ""))
    return _without_made_up_name(pd.concat(columns, axis=1), dataset)


def as_pandas(data: Any) -> Any:
    """Convert a DataArray or a Dataset, with the time along the rows."""
    if hasattr(data, "data_vars"):
        return _dataset_frame(data)
    if data.ndim == 0:
        return data.to_numpy()
    _refuse_more_dimensions(data)
    time = time_dimension(data, data.dims)
    array = with_indexes(data, time)
    return _without_made_up_name(array.to_pandas() if array.ndim == 1 else _frame_of(array, time), array)
