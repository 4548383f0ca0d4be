"""What a table's columns hold, as the text that travels with it in ``attrs`` and in a checkpoint.

It is JSON, since pandas copies ``attrs`` at every step, and writes them to Parquet.
"""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..stats.statistic import ColumnInfo

if TYPE_CHECKING:
    import pandas as pd

# The key in ``attrs``.
COLUMNS = "columns"


def _plain(label: Any) -> Any:
    """Give a label as JSON holds it. One of another type becomes its text."""
    label = label.item() if isinstance(label, np.number | np.bool_) else label
    if isinstance(label, tuple):
        return list(map(_plain, label))
    return label if label is None or isinstance(label, str | int | float) else str(label)


def _as_given(label: Any) -> Any:
    return tuple(map(_as_given, label)) if isinstance(label, list) else label


def _level_record(level: pd.Index) -> dict[str, Any]:
    if hasattr(level, "categories"):
        level = level.astype(level.categories.dtype)
    if hasattr(level, "closed"):
        ends = [_level_record(level.left), _level_record(level.right)]
        return {"name": _plain(level.name), "dtype": "interval", "closed": level.closed, "ends": ends}
    dtype = "date" if level.inferred_type == "date" else str(level.dtype)
    return {"name": _plain(level.name), "dtype": dtype, "values": list(map(_plain, level.tolist()))}


def _restored_level(record: dict[str, Any]) -> pd.Index:
    import pandas as pd

    name = _as_given(record["name"])
    if "ends" in record:
        left, right = map(_restored_level, record["ends"])
        return pd.IntervalIndex.from_arrays(left, right, record["closed"], name=name)
    values = list(map(_as_given, record["values"]))
    if record["dtype"] == "date":
        return pd.Index(pd.DatetimeIndex(values).date, name=name)
    try:
        return pd.Index(values, record["dtype"], name=name, tupleize_cols=False)
    except (TypeError, ValueError):  # Not every type can be made from its text.
        return pd.Index(values, name=name, tupleize_cols=False)


def description_text(columns: Mapping[str, ColumnInfo], names: Sequence[str] = (), labels: Any = None) -> str:
    """Write what the columns hold. `labels` is a pandas Index of the variables with these `names`, if they have one."""
    record: dict[str, Any] = {"columns": columns}
    if labels is not None:
        levels = [labels.get_level_values(level) for level in range(labels.nlevels)]
        record |= {"names": list(names), "labels": list(map(_level_record, levels))}
    return json.dumps(record)


class TableDescription(NamedTuple):
    """What `description_text` wrote. That of a table from an earlier release, or from a CSV file, is empty."""

    columns: dict[str, ColumnInfo]
    names: list[str]
    levels: list[dict[str, Any]]

    @classmethod
    def read(cls, text: Any) -> TableDescription:
        """Read the text, if there is any."""
        record = json.loads(text) if text and isinstance(text, str) else {"columns": {}}
        columns = {
            name: ColumnInfo(figure, tuple(variables), column_type)
            for name, (figure, variables, column_type) in record["columns"].items()
        }
        return cls(columns, record.get("names", []), record.get("labels", []))

    @property
    def variables(self) -> set[str]:
        """The names of all the variables that it knows of."""
        return {*self.names, *(name for info in self.columns.values() for name in info.variables)}

    def own_labels(self, names: list[str]) -> Any:
        """Label some variables as their source did. Those that it did not label keep their names."""
        import pandas as pd

        positions = {name: j for j, name in enumerate(self.names)}
        if not any(name in positions for name in names):
            return names
        levels = list(map(_restored_level, self.levels))
        labels = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
        if not all(name in positions for name in names):
            mixed = [labels[positions[name]] if name in positions else name for name in names]
            return pd.Index(mixed, tupleize_cols=False)
        chosen = labels[[positions[name] for name in names]]
        return chosen.infer_objects() if len(levels) == 1 else chosen
