"""Arrow columns as NumPy arrays, by routes that import pandas only for time labels."""

import json
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cumulant_workers.arrays import AnyArray, Floats

from .times.times import ELAPSED, PERIODS, TimeFormat

_PERIOD_TYPE = b"pandas.period"
_FIXED_OFFSET = re.compile(r"([-+])(\d\d):?(\d\d)")


def is_number(kind: Any) -> bool:
    """Tell the Arrow types that hold real numbers."""
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind))


def as_floats(column: Any) -> Any:
    """Cast a column of numbers to float64."""
    column = plain(column)
    if pa.types.is_decimal(column.type):
        column = column.cast(pa.string())  # The direct cast can be off in the last digit.
    return column.cast(pa.float64(), safe=False)


def index_names(schema: Any) -> list[str]:
    """Name the columns that were a pandas index, also where the metadata that say so are lost."""
    recorded = (schema.pandas_metadata or {}).get("index_columns", [])
    return [name for name in schema.names if name in recorded or name.startswith("__index_level_")]


def _without_views(column: Any, kind: Any) -> Any:
    """Cast a column that holds string views, as polars writes its text, to a type of ordinary strings."""
    try:
        return column.cast(kind)
    except pa.ArrowNotImplementedError:  # Older pyarrow can only list them.
        return pa.array(column.to_pylist(), kind)


def plain(column: Any) -> Any:
    """Give a column's values themselves: not a dictionary's codes, nor an extension type around them."""
    if isinstance(column.type, pa.BaseExtensionType):
        return column.cast(column.type.storage_type)
    if pa.types.is_string_view(column.type):
        return _without_views(column, pa.string())
    if pa.types.is_dictionary(column.type):
        kind = column.type.value_type
        if pa.types.is_string_view(kind):  # Arrow cannot decode such dictionaries.
            kind = pa.string()
            column = _without_views(column, pa.dictionary(pa.int64(), kind))
        return column.cast(pa.dictionary(pa.int64(), kind)).cast(kind)
    return column


def period_field(name: str, frequency: str) -> Any:
    """Describe a column of pandas periods by metadata alone, so that no extension type has to be registered."""
    metadata = {b"ARROW:extension:name": _PERIOD_TYPE, b"ARROW:extension:metadata": json.dumps({"freq": frequency})}
    return pa.field(name, pa.int64(), metadata=metadata)


def time_format_of(field: Any) -> TimeFormat | None:
    """Give the time format that a column's type implies; None if it holds no times."""
    kind = field.type
    metadata = field.metadata or {}
    if getattr(kind, "extension_name", "").encode() == _PERIOD_TYPE:
        return TimeFormat(PERIODS, kind.freq)
    if metadata.get(b"ARROW:extension:name") == _PERIOD_TYPE:
        return TimeFormat(PERIODS, json.loads(metadata[b"ARROW:extension:metadata"])["freq"])
    if pa.types.is_duration(kind):
        return TimeFormat(ELAPSED, kind.unit)
    if pa.types.is_temporal(kind):
        return TimeFormat(zone=getattr(kind, "tz", None) or "")
    return None


def rows_of(columns: Sequence[Any], length: int = 0) -> Floats:
    """Join float64 columns into rows, with NaN for nulls. Without any columns, there are `length` rows."""
    if not columns:
        return np.empty((length, 0))
    table = pa.Table.from_arrays(list(columns), names=[str(j) for j in range(len(columns))])
    if len(table) == 0:
        return np.empty((0, len(columns)))
    (batch,) = table.combine_chunks().to_batches()
    return np.asarray(batch.to_tensor(null_to_nan=True, row_major=True).to_numpy())


def _as_strings(column: Any) -> Any:
    """Cast a column to strings. Older pyarrow would look a zone such as -03:30 up by name, and fail."""
    offset = _FIXED_OFFSET.fullmatch(getattr(column.type, "tz", None) or "")
    if offset is None:
        return column.cast(pa.string())
    sign, hours, minutes = offset.groups()
    seconds = 3600 * int(sign + hours) + 60 * int(sign + minutes)
    in_utc = column.cast(pa.timestamp(column.type.unit))
    local = pc.add(in_utc, pa.scalar(seconds, pa.duration("s")))
    return pc.binary_join_element_wise(local.cast(pa.string()), sign + hours + minutes, "")


def _texts(column: Any) -> AnyArray:
    """Give a column as trimmed strings, with "" for nulls."""
    texts = pc.utf8_trim_whitespace(_as_strings(plain(column)))
    cells = texts.to_pylist()
    if texts.null_count:
        cells = [cell or "" for cell in cells]
    return np.array(cells, object)


def labels_of(columns: Sequence[Any]) -> AnyArray | None:
    """Join a date and a time column, or take one alone, as text."""
    if not columns:
        return None
    labels = _texts(columns[0])
    for column in columns[1:]:
        labels = labels + " " + _texts(column)
    return labels


def keys_of(columns: Sequence[Any]) -> AnyArray | None:
    """Put columns side by side as text."""
    if not columns:
        return None
    return np.column_stack([_texts(column) for column in columns])


def _require_numbers(name: str, kind: Any) -> None:
    if not (is_number(kind) or pa.types.is_boolean(kind) or pa.types.is_null(kind)):
        raise ValueError(f"column '{name}' holds {kind} values, not numbers: drop it, or cast it")


def split_table(data: Any) -> tuple[Floats, list[str], Any]:
    """Give a table's values and their names, and as a pandas Index its date column or former index, if any."""
    table = pa.table(data)
    names = table.column_names
    indexes = index_names(table.schema)
    dated = [j for j, field in enumerate(table.schema) if time_format_of(field) is not None]
    labelling = dated[:1] + [j for j, name in enumerate(names) if name in indexes]
    variables = [j for j in range(len(names)) if j not in labelling]
    variable_names = [names[j] for j in variables]
    if len(table) == 0 or not variables:
        return np.empty((len(table), len(variables))), variable_names, None
    for j in variables:
        _require_numbers(names[j], table[j].type)
    labels = None
    if labelling:
        import pandas as pd

        labels = pd.Index(table[labelling[0]].to_pandas(date_as_object=False))
    rows = rows_of([as_floats(table[j]) for j in variables])
    return rows, variable_names, labels


def needs_arranging(table: Any) -> bool:
    """Tell a table with a column of text, or with several of times, such as a date and a time of day."""
    kinds = [plain(table[j][:0]).type for j in range(table.num_columns)]
    return any("string" in str(kind) for kind in kinds) or sum(map(pa.types.is_temporal, kinds)) > 1


def to_pandas(data: Any) -> Any:
    """Convert a table, with decimals as floats and dates as pandas' own."""
    table = pa.table(data)
    for j, field in enumerate(table.schema):
        if pa.types.is_decimal(field.type):
            table = table.set_column(j, field.name, as_floats(table[j]))
        elif pa.types.is_dictionary(field.type) or pa.types.is_string_view(field.type):
            table = table.set_column(j, field.name, plain(table[j]))
    return table.to_pandas(date_as_object=False)
