"""A table's windows as plain dicts, for a caller who pushes one row at a time."""

from typing import Any

import numpy as np

from ...stats.statistic import LABEL
from ..tabulator import TablePart


def _with_plain_cells(record: dict[str, Any], part: TablePart) -> dict[str, Any]:
    for name in part.object_columns:
        cell = record[name]
        if part.described.types[name] == LABEL:
            record[name] = cell[0] if cell else None
        else:
            record[name] = ";".join(cell)
    return record


def records_of(part: TablePart) -> list[dict[str, Any]]:
    """Give a dict for each window, with its time if it has one, and then the table's columns."""
    numbers, starts, stops = part.places
    records = []
    for position in range(len(numbers)):
        record = {}
        if part.groups:
            record[part.groups.by] = part.groups.keys[part.groups.numbers[position]]
        if part.labels is not None:
            time = part.labels[position]
            record["time"] = time.item() if isinstance(time, np.number) else time
        record["window"] = numbers.item(position)
        record["start"] = starts.item(position)
        record["stop"] = stops.item(position)
        part.columns.add_cells(position, record)
        records.append(_with_plain_cells(record, part))
    return records
