"""Checks of what a statistic's function returns."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray

from ..messages import counted, listed
from .statistic import Columns

_COLUMN_TYPES = {"b": np.int64, "i": np.int64, "u": np.int64, "f": np.float64, "c": np.complex128}
_EVERY_CALL = "It must give the same names, axes and types in every call"


class ArrayForm(NamedTuple):
    """What an array was like on the made-up windows. That settled its columns."""

    ndim: int
    dtype: np.dtype[Any]


def _as_array(statistic: str, key: str, values: Any) -> AnyArray:
    if type(values) is np.ndarray:
        return values
    try:
        if isinstance(values, np.ma.MaskedArray):
            return np.where(np.ma.getmaskarray(values), np.nan, values.data)
        return np.asarray(values)
    except Exception as error:
        raise ValueError(f"the statistic {statistic} gave '{key}' values that make no array: {error}") from error


def checked_columns(statistic: str, arrays: Any, shapes: Sequence[tuple[int, ...]]) -> Columns:
    """Take a dict of arrays, each of one of these shapes. True and False become 1 and 0."""
    if not isinstance(arrays, dict) and not isinstance(arrays, Mapping):  # The first test is the quicker.
        raise ValueError(f"the statistic {statistic} must give a dict of arrays by name, not {type(arrays).__name__}")
    columns = {}
    for key, values in arrays.items():
        array = _as_array(statistic, key, values)
        if array.shape not in shapes:
            raise ValueError(
                f"the statistic {statistic} gave '{key}' the shape {array.shape} in a call with "
                f"{counted(shapes[0][0], 'window')}. It must be {' or '.join(map(str, shapes))}: by window, or by "
                "window and group"
            )
        columns[key] = array.astype(np.int64) if array.dtype.kind == "b" else array
    return columns


def _checked_numbers(statistic: str, arrays: Any, shape: tuple[int, int]) -> Columns:
    """Take numbers by window or by window and group, and give them the types that a table holds."""
    columns = checked_columns(statistic, arrays, [shape[:1], shape])
    for key, array in columns.items():
        if not isinstance(key, str) or not key:
            raise ValueError(f"the statistic {statistic} must name its arrays by text, not {key!r}")
        if array.dtype.kind not in _COLUMN_TYPES:
            raise ValueError(f"the statistic {statistic} must give numbers, but '{key}' holds {array.dtype} values")
    return {key: array.astype(_COLUMN_TYPES[array.dtype.kind], copy=False) for key, array in columns.items()}


def forms_of(statistic: str, arrays: Any, shape: tuple[int, int]) -> dict[str, ArrayForm]:
    """Check what a statistic of groups first gives, for so many windows and groups, and describe it."""
    columns = _checked_numbers(statistic, arrays, shape)
    if not columns:
        raise ValueError(f"the statistic {statistic} gave no arrays")
    return {key: ArrayForm(array.ndim, array.dtype) for key, array in columns.items()}


def in_forms(statistic: str, arrays: Any, shape: tuple[int, int], forms: dict[str, ArrayForm]) -> Columns:
    """Hold what a statistic of groups gives to the forms that it first gave."""
    if type(arrays) is not dict or len(arrays) != len(forms):
        return _converted(statistic, arrays, shape, forms)
    for key, (ndim, dtype) in forms.items():
        array: Any = arrays.get(key)
        if type(array) is not np.ndarray or array.shape != shape[:ndim] or array.dtype != dtype:
            return _converted(statistic, arrays, shape, forms)
    return arrays


def _converted(statistic: str, arrays: Any, shape: tuple[int, int], forms: dict[str, ArrayForm]) -> Columns:
    columns = _checked_numbers(statistic, arrays, shape)
    if columns.keys() != forms.keys():
        now = listed(list(columns)) or "nothing"
        raise ValueError(f"the statistic {statistic} gave {now}, but at first {listed(list(forms))}. {_EVERY_CALL}")
    for key, (ndim, dtype) in forms.items():
        array = columns[key]
        if array.ndim != ndim or not np.can_cast(array.dtype, dtype):
            raise ValueError(
                f"the statistic {statistic} gave '{key}' as {array.ndim}-D {array.dtype}, but at first as {ndim}-D "
                f"{dtype}. {_EVERY_CALL}"
            )
    return {key: columns[key].astype(dtype, copy=False) for key, (_, dtype) in forms.items()}
