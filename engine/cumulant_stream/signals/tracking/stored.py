"""A track as the datasets of a file or a pickle; ``docs/reference/stored-formats.md`` describes them."""

from dataclasses import asdict
from typing import Any

import numpy as np

from cumulant_workers.pools.pool import Pool

from ...rows.stored_labels import labels_or_none, record_or_none
from ...rows.variables import Variables
from ...storage import Saved, State, as_record
from .dead import DeadDirections
from .health import Health
from .landmark import Landmark
from .separation import Separation
from .settings import TrackerSettings
from .track import Track
from .white_sums import WhiteAxes, WhiteSums

FILE_KIND = "source tracker"
_VERSION = 4
_RECORD = "tracker"
# The parts of a track's state, and the classes of their own parts.
_PARTS: dict[str, Any] = {
    "window": WhiteSums,
    "axes": WhiteAxes,
    "health": Health,
    "dead": DeadDirections,
    "separation": Separation,
    "landmark": Landmark,
}


def _flattened(name: str, value: Any) -> dict[str, Any]:
    """Give the fields of a part and of its own parts, as ``part_field``."""
    fields: dict[str, Any] = {}
    for field, each in value._asdict().items() if value else ():
        fields |= _flattened(field, each) if field in _PARTS else {f"{name}_{field}": each}
    return fields


def _rebuilt(name: str, saved: Saved, numbers: dict[str, Any]) -> Any:
    """Undo `_flattened`."""
    values = []
    for field in _PARTS[name]._fields:
        key = f"{name}_{field}"
        if field in _PARTS:
            values.append(_rebuilt(field, saved, numbers))
        else:
            values.append(numbers[key] if key in numbers else saved.read(key))
    return _PARTS[name](*values)


def state_of(track: Track) -> State:
    """Give all that decides later results, but for the pool."""
    window = track.window
    parts = {"window": window and window.sums, "health": track.health, "separation": track.separation}
    fields = {key: value for name, part in parts.items() for key, value in _flattened(name, part).items()}
    arrays = {key: [value] for key, value in fields.items() if isinstance(value, np.ndarray)}
    record = {
        "options": track.settings._asdict(),
        "variables": asdict(track.variables),
        "labels": record_or_none(track.labels),
        "rows_seen": track.rows_seen,
        "stop": window.stop if window else 0,
        "parts": [name for name, part in parts.items() if part],
        "numbers": {key: value for key, value in fields.items() if key not in arrays},
    }
    rows = {"rows": [window.held_rows()]} if window else {}
    return State({_RECORD: as_record(record), **rows, **arrays}, _VERSION)


def track_from(saved: Saved, pool: Pool) -> Track:
    """Go on from what `state_of` gave."""
    record = saved.record(_RECORD)
    variables = Variables.from_record(record["variables"])
    track = Track(TrackerSettings(**record["options"]), pool, variables, labels_or_none(record["labels"]))
    if not saved.has("rows"):
        return track
    track = track.holding(variables)
    assert track.window
    parts = {name: _rebuilt(name, saved, record["numbers"]) for name in record["parts"]}
    track.window.restore(saved.read("rows"), record["rows_seen"], parts.pop("window", None), record["stop"])
    return track._replace(**parts)
