"""Labels of rows or of variables in values that JSON holds, from which they come back with their type and zone."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

# For each level of an index: its name, its type and its values.
LabelsRecord = list[dict[str, Any]]


def _plain(label: Any) -> Any:
    """Give a label as JSON holds it. One of another type becomes its text."""
    label = label.item() if isinstance(label, np.number | np.bool_) else label
    if isinstance(label, tuple):
        return list(map(_plain, label))
    return label if label is None or isinstance(label, str | int | float) else str(label)


def _as_given(label: Any) -> Any:
    return tuple(map(_as_given, label)) if isinstance(label, list) else label


def _zone_name(times: pd.DatetimeIndex) -> str | None:
    """Name a zone so that pandas finds it again. One that has no name is taken for its offset at the last time."""
    zone = times.tz
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    _, is_file, dateutil_name = repr(zone).removesuffix("')").rpartition("zoneinfo/")
    if name or is_file:
        return str(name or f"dateutil/{dateutil_name}")
    offset = times.dropna()[-1:].strftime("%z")
    return f"UTC{offset[0][:3]}:{offset[0][3:5]}" if len(offset) and offset[0] != "+0000" else "UTC"


def _level_record(level: pd.Index) -> dict[str, Any]:
    import pandas as pd

    if hasattr(level, "categories"):
        level = level.astype(level.categories.dtype)
    record = {"name": _plain(level.name), "dtype": str(level.dtype)}
    if hasattr(level, "closed"):
        return record | {"closed": level.closed, "ends": [_level_record(level.left), _level_record(level.right)]}
    if level.dtype.kind == "M":
        times = pd.DatetimeIndex(level)
        return record | {"dtype": f"datetime64[{times.unit}]", "zone": _zone_name(times), "values": times.asi8.tolist()}
    if level.inferred_type in ("date", "time"):
        record["dtype"] = level.inferred_type
    elif level.inferred_type == "datetime":  # Times whose offsets from UTC differ.
        record["dtype"] = "timestamp"
    return record | {"values": list(map(_plain, level.tolist()))}


def _restored_level(record: dict[str, Any]) -> pd.Index:
    import pandas as pd

    name = _as_given(record["name"])
    if "ends" in record:
        left, right = map(_restored_level, record["ends"])
        return pd.IntervalIndex.from_arrays(left, right, record["closed"], name=name)
    values = list(map(_as_given, record["values"]))
    if "zone" in record:
        times = pd.DatetimeIndex(np.array(values, np.int64).view(record["dtype"]), name=name)
        return times if record["zone"] is None else times.tz_localize("UTC").tz_convert(record["zone"])
    if record["dtype"] == "date":
        return pd.Index(pd.DatetimeIndex(values).date, name=name)
    if record["dtype"] == "time":
        return pd.Index(list(map(datetime.time.fromisoformat, values)), name=name)
    if record["dtype"] == "timestamp":
        return pd.Index(list(map(pd.Timestamp, values)), object, name=name)
    try:
        return pd.Index(values, record["dtype"], name=name, tupleize_cols=False)
    except (TypeError, ValueError):  # Not every type can be made from its text.
        return pd.Index(values, name=name, tupleize_cols=False)


def as_index(labels: Sequence[Any] | Any) -> pd.Index:
    """Make an index of some labels, of the type that they share."""
    import pandas as pd

    return labels if isinstance(labels, pd.Index) else pd.Index(list(labels))


def labels_record(labels: Sequence[Any] | Any) -> LabelsRecord:
    """Encode a pandas Index, or a sequence of labels."""
    index = as_index(labels)
    return [_level_record(index.get_level_values(level)) for level in range(index.nlevels)]


def restored_labels(record: LabelsRecord) -> pd.Index:
    """Undo `labels_record`."""
    import pandas as pd

    levels = list(map(_restored_level, record))
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)


def record_or_none(labels: Any) -> LabelsRecord | None:
    """Do as `labels_record` does, where there may be no labels."""
    return None if labels is None else labels_record(labels)


def exact_record(labels: Any) -> dict[str, Any]:
    """Do as `record_or_none` does, for labels that must come back as an array if they are one."""
    return {"labels": record_or_none(labels), "dtype": str(labels.dtype) if isinstance(labels, np.ndarray) else None}


def exact_labels(record: dict[str, Any]) -> Any:
    """Undo `exact_record`."""
    labels = labels_or_none(record["labels"])
    return labels if labels is None or record["dtype"] is None else labels.to_numpy(record["dtype"])


def labels_or_none(record: LabelsRecord | None) -> pd.Index | None:
    """Undo `record_or_none`."""
    return None if record is None else restored_labels(record)
