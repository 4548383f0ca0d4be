"""One pushed row, from a dict, a Series or a sequence, as an array in the stream's order of variables."""

import contextlib
import datetime
import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cumulant_workers.arrays import AnyArray

from ...messages import listed, option, variable_hint, warn_caller
from ...options.specs import LiveSpec
from ...rows.clocks import is_time_name
from ...rows.frames import as_batch, as_frame, supported
from ...rows.group_keys import key_cells
from ...rows.long_frames import holds_numbers, only_counts
from ...rows.missing import ERROR, MISSING_ADVICE
from ...rows.variables import Variables, default_names

_TIME_TYPES = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64, pd.Period)
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d([T ]([01]\d|2[0-3]):\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:?\d\d)?)?")


class PushedRow(NamedTuple):
    """A row's values, of shape (1, variables), and its time as an array of one label, if it has one.

    `keys` are the labels of the stream's variables, if this row is the first to give them. `group` holds the
    key of its group.
    """

    values: AnyArray
    labels: AnyArray | None
    keys: list[Hashable] | None = None
    group: AnyArray | None = None


def _as_labels(time: Any) -> AnyArray | None:
    """Hold a time as a table's index would give it back. A pandas Index would take longer than the rest of a push."""
    if time is None:
        return None
    if type(time) is not pd.Timestamp:
        if isinstance(time, datetime.datetime | np.datetime64):
            time = pd.Timestamp(time)
        elif isinstance(time, datetime.timedelta | np.timedelta64):
            time = pd.Timedelta(time)
        elif isinstance(time, str) and _ISO_TIME.fullmatch(time):
            time = pd.Timestamp(time)
        elif isinstance(time, int | float | np.number):
            return np.array([time])
        elif not isinstance(time, Hashable):
            raise ValueError(f"time must be one time or label, not a {type(time).__name__}")
    labels = np.empty(1, object)
    labels[0] = time
    return labels


def _number(name: str, value: Any) -> Any:
    if value is None or value is pd.NA or value is np.ma.masked:
        return np.nan
    if isinstance(value, complex | np.complexfloating):
        return value
    if hasattr(value, "__float__") and not isinstance(value, (str, bytes, *_TIME_TYPES)) and not np.ndim(value):
        with contextlib.suppress(OverflowError):
            return float(value)
    advice = ". If it is the row's time, pass " + option("times", name) if isinstance(value, _TIME_TYPES) else ""
    raise ValueError(f"the value of '{name}' must be a number, not {value!r:.60}" + advice)


def _as_array(values: Sequence[Any], names: Sequence[str]) -> AnyArray:
    try:
        array = np.array([values])
    except ValueError:  # Some value is no scalar.
        array = np.empty(0)
    if array.ndim == 2 and array.dtype.kind in "fiuc":
        return array
    return np.array([[_number(name, value) for name, value in zip(names, values, strict=True)]])


def _of_sequence(row: Any) -> AnyArray:
    values = row if type(row) is np.ndarray else as_batch(row).rows
    if values.dtype.names:
        raise ValueError("push takes one record of a structured array, such as x[0], and not the array")
    if values.ndim > 2 or (values.ndim == 2 and len(values) != 1):
        raise ValueError(f"push takes one row, not the shape {values.shape}: pass several to update")
    if values.dtype == object and values.ndim:
        return _as_array(values.ravel().tolist(), default_names(values.size))
    if not holds_numbers(values.dtype):
        raise ValueError(f"a row must be a dict, a Series or a sequence of numbers, not {row!r:.60}")
    return values.reshape(1, values.size)


def _first_names(keys: Sequence[Hashable], dim: int | None) -> tuple[str, ...]:
    """Name the variables by the first row's keys."""
    names = tuple(map(str, keys))
    if not names:
        raise ValueError("the first row is empty, and so names no variables: pass " + option("variables"))
    if dim not in (None, len(names)):
        raise ValueError(f"the row has {len(names)} value(s), but the table has {dim} variable(s)")
    return names


def _question_names(names: Sequence[str]) -> None:
    for name in filter(is_time_name, names):
        warn_caller(
            f"'{name}' is taken as a variable. If it is the rows' time, pass " + option("times", name) + "; if not, "
            "name it in " + option("variables")
        )


class RowReader:
    """Reads rows by a table's options."""

    def __init__(self, spec: LiveSpec) -> None:
        self._time_key = spec.times
        self._by = spec.by
        self._may_lack = spec.missing != ERROR

    def read(self, row: Any, time: Hashable | None, variables: Variables, has_had_rows: bool) -> PushedRow:
        """Read a row. Without a `time`, it may have its own: as a Series' name, or under the key ``times``."""
        if self._by is None:
            return self._read(row, time, variables, has_had_rows)
        row, own_time = (row, None) if type(row) is dict else self._unwrapped(row, variables)
        name = next((name for name in row if str(name) == self._by), None) if isinstance(row, dict) else None
        if name is None:
            raise ValueError(f"it has no '{self._by}': push a dict or a Series with the row's group under that key")
        row = dict(row)
        group = key_cells([row.pop(name)])
        return self._read(row, own_time if time is None else time, variables, has_had_rows)._replace(group=group)

    def _read(self, row: Any, time: Hashable | None, variables: Variables, has_had_rows: bool) -> PushedRow:
        if type(row) is np.ndarray:
            return PushedRow(_of_sequence(row), _as_labels(time))
        if type(row) is not dict:
            row, own_time = self._unwrapped(row, variables)
            time = own_time if time is None else time
            if not isinstance(row, dict):
                return PushedRow(_of_sequence(row), _as_labels(time))
        if self._time_key is not None and self._time_key in row:
            row = dict(row)
            own_time = row.pop(self._time_key)
            time = own_time if time is None else time
        given = variables.as_given()
        if given.names is None and not has_had_rows:
            names = _first_names(list(row), given.dim)
            values = _as_array(list(row.values()), names)
            _question_names(names)
            return PushedRow(values, _as_labels(time), list(row))
        names = given.names or default_names(given.dim or 0)
        return PushedRow(_as_array(self._in_order(row, names), names), _as_labels(time))

    def _unwrapped(self, row: Any, variables: Variables) -> tuple[Any, Hashable | None]:
        """Give a row that names its values as a dict, and any other as it is. Also give its own time."""
        if isinstance(row, list):
            return row, None
        row = supported(row)
        frame = as_frame(row) if hasattr(row, "columns") else None
        if frame is not None:
            if len(frame) != 1:
                raise ValueError(f"push takes one row, not {len(frame):,}: pass several to update")
            row = frame.astype(object).iloc[0]
        if isinstance(row, np.void) and row.dtype.names:
            return {name: row[name] for name in row.dtype.names}, None
        if isinstance(row, pd.Series):
            time = row.name if isinstance(row.name, _TIME_TYPES) else None
            if only_counts(row.index) and variables.dim and not {"0", "0.real"} & {*(variables.names or ())}:
                return row.to_numpy(), time
            if not row.index.is_unique:
                raise ValueError(f"the name '{row.index[row.index.duplicated()][0]}' occurs more than once")
            return dict(zip(row.index, row.tolist(), strict=True)), time
        if isinstance(row, tuple) and hasattr(row, "_fields"):
            fields = dict(zip(row._fields, row, strict=True))
            index = fields.pop("Index", None)  # As pandas' itertuples gives it.
            return fields, index if isinstance(index, _TIME_TYPES) else None
        return (dict(row) if isinstance(row, Mapping) else row), None

    def _in_order(self, row: dict[Any, Any], names: tuple[str, ...]) -> list[Any]:
        if tuple(row) == names:
            return list(row.values())
        by_name = {str(key): value for key, value in row.items()}
        if len(by_name) < len(row):
            raise ValueError("two of its keys are the same name as text")
        unknown = by_name.keys() - set(names)
        if unknown:
            name = min(unknown)
            hint = variable_hint(name, names)
            raise ValueError(f"there is no variable '{name}'{hint}")
        if len(by_name) < len(names) and not self._may_lack:
            lacking = [name for name in names if name not in by_name]
            raise ValueError(f"it has no value for {listed(lacking)}; " + MISSING_ADVICE)
        return [by_name.get(name, np.nan) for name in names]
