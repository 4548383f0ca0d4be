"""What a table's columns hold, as the text that travels with it in ``attrs`` and in a checkpoint.

It is JSON, since pandas copies ``attrs`` at every step, and writes them to Parquet.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from ..rows.stored_labels import labels_record, restored_labels
from ..stats.statistic import ColumnInfo, Described, FigureBlock

# The keys in ``attrs``.
COLUMNS = "columns"
BY = "by"


def description_text(described: Described, names: Sequence[str] = (), labels: Any = None) -> str:
    """Write what the columns hold. `labels` is a pandas Index of the variables with these `names`, if they have one."""
    if labels is None:
        return _text_of(described, None)
    if labels.name is None and labels.inferred_type == "string":
        return _text_of(described, tuple(names))
    return json.dumps(_record_of(described) | {"names": list(names), "labels": labels_record(labels)})


def _record_of(described: Described) -> dict[str, Any]:
    return {"types": described.types, "blocks": described.blocks}


@lru_cache(maxsize=8)
def _text_of(described: Described, names: tuple[str, ...] | None) -> str:
    """Write it for variables whose labels, if they have any, are their names."""
    return json.dumps(_record_of(described) | ({} if names is None else {"names": names, "labels": []}))


class TableDescription(NamedTuple):
    """What `description_text` wrote. That of a table from an earlier release, or from a CSV file, is empty."""

    columns: dict[str, ColumnInfo]
    names: list[str]
    levels: list[dict[str, Any]]

    @classmethod
    def read(cls, text: Any) -> TableDescription:
        """Read the text, if there is any."""
        record = json.loads(text) if text and isinstance(text, str) else {"types": {}, "blocks": []}
        columns = {name: ColumnInfo(name, (), column_type) for name, column_type in record["types"].items()}
        for block in record["blocks"]:
            columns |= FigureBlock(*block).columns()
        return cls(columns, record.get("names", []), record.get("labels", []))

    @property
    def variables(self) -> set[str]:
        """The names of all the variables that it knows of."""
        return {*self.names, *(name for info in self.columns.values() for name in info.variables)}

    def own_labels(self, names: list[str]) -> Any:
        """Label some variables as their source did. Those that it did not label keep their names."""
        import pandas as pd

        positions = {name: j for j, name in enumerate(self.names)}
        if not self.levels or not any(name in positions for name in names):
            return names
        labels = restored_labels(self.levels)
        if not all(name in positions for name in names):
            mixed = [labels[positions[name]] if name in positions else name for name in names]
            return pd.Index(mixed, tupleize_cols=False)
        chosen = labels[[positions[name] for name in names]]
        return chosen.infer_objects() if labels.nlevels == 1 else chosen
