"""Arrow columns as NumPy arrays, by routes that do not make pyarrow import pandas."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from cumulant_workers.arrays import AnyArray, Floats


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
