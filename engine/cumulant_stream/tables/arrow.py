"""Arrow columns as NumPy arrays, by routes that import pandas only for time labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from cumulant_workers.arrays import AnyArray, Floats


def is_number(kind: Any) -> bool:
    """Tell the Arrow types that hold real numbers."""
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind))


def as_floats(column: Any) -> Any:
    """Cast a column of numbers to float64."""
    if pa.types.is_decimal(column.type):
        column = column.cast(pa.string())  # The direct cast can be off in the last digit.
    return column.cast(pa.float64(), safe=False)


def index_names(schema: Any) -> list[str]:
    """Name the columns that were a pandas index, also where the metadata that say so are lost."""
    recorded = (schema.pandas_metadata or {}).get("index_columns", [])
    return [name for name in schema.names if name in recorded or name.startswith("__index_level_")]


def rows_of(columns: Sequence[Any]) -> Floats:
    """Join float64 columns into rows, with NaN for nulls."""
    table = pa.Table.from_arrays(list(columns), names=[str(j) for j in range(len(columns))])
    if len(table) == 0:
        return np.empty((0, len(columns)))
    (batch,) = table.combine_chunks().to_batches()
    return np.asarray(batch.to_tensor(null_to_nan=True, row_major=True).to_numpy())


def labels_of(columns: Sequence[Any]) -> AnyArray | None:
    """Join a date and a time column, or take one alone, as text."""
    texts = [np.array([(cell or "").strip() for cell in c.cast(pa.string()).to_pylist()], object) for c in columns]
    labels = texts[0] if texts else None
    for text in texts[1:]:
        labels = labels + " " + text  # type: ignore[operator]
    return labels


def keys_of(columns: Sequence[Any]) -> AnyArray | None:
    """Put columns side by side as text."""
    return np.column_stack([labels_of([column]) for column in columns]) if columns else None  # type: ignore[misc]


def split_table(data: Any) -> tuple[Floats, list[str], Any]:
    """Give a table's values and their names, and as a pandas Index its date column or former index, if any."""
    table = pa.table(data)
    names, indexes = table.column_names, index_names(table.schema)
    dated = [j for j, field in enumerate(table.schema) if pa.types.is_temporal(field.type)]
    labelling = dated[:1] + [j for j, name in enumerate(names) if name in indexes]
    variables = [j for j in range(len(names)) if j not in labelling]
    for j in variables:
        kind = table[j].type
        if not (is_number(kind) or pa.types.is_boolean(kind) or pa.types.is_null(kind) or len(table) == 0):
            raise ValueError(f"column '{names[j]}' holds {kind} values, not numbers: drop it, or cast it")
    if len(table) == 0 or not variables:
        return np.empty((len(table), len(variables))), [names[j] for j in variables], None
    labels = None
    if labelling:
        import pandas as pd

        labels = pd.Index(table[labelling[0]].to_pandas(date_as_object=False))
    return rows_of([as_floats(table[j]) for j in variables]), [names[j] for j in variables], labels
