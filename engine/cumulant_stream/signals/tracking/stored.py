"""A track as the datasets of a file or a pickle; ``docs/reference/stored-formats.md`` describes them."""

from dataclasses import asdict
from typing import Any

from cumulant_workers.pools.pool import Pool

from ...rows.stored_labels import labels_or_none, record_or_none
from ...rows.variables import Variables
from ...storage import Saved, State, as_record
from .landmark import Landmark
from .separation import Health, Separation
from .settings import TrackerSettings
from .track import Track
from .white_sums import WhiteAxes, WhiteSums

FILE_KIND = "source tracker"
_VERSION = 4
_RECORD = "tracker"


def state_of(track: Track) -> State:
    """Give all that decides later results, but for the pool."""
    window = track.window
    record: dict[str, Any] = {
        "options": track.settings._asdict(),
        "variables": asdict(track.variables),
        "labels": record_or_none(track.labels),
        "health": track.health._asdict(),
        "rows_seen": track.rows_seen,
        "stop": window.stop if window else 0,
    }
    arrays: dict[str, Any] = {}
    if window:
        arrays["rows"] = window.held_rows()
    if window and window.sums:
        arrays |= {"sums": window.sums.sums, "wear": window.sums.wear, **window.sums.axes._asdict()}
    if track.separation:
        arrays |= track.separation._asdict()
        unmixing, mixing, *record["landmark"] = arrays.pop("landmark")
        arrays |= {"landmark_unmixing": unmixing, "landmark_mixing": mixing}
    return State({_RECORD: as_record(record)} | {name: [array] for name, array in arrays.items()}, _VERSION)


def _separation_in(saved: Saved, record: dict[str, Any]) -> Separation:
    landmark = Landmark(saved.read("landmark_unmixing"), saved.read("landmark_mixing"), *record["landmark"])
    return Separation(saved.read("mean"), saved.read("unmixing"), saved.read("mixing"), landmark)


def track_from(saved: Saved, pool: Pool) -> Track:
    """Go on from what `state_of` gave."""
    record = saved.record(_RECORD)
    variables = Variables.from_record(record["variables"])
    track = Track(TrackerSettings(**record["options"]), pool, variables, labels_or_none(record["labels"]))
    if not saved.has("rows"):
        return track
    track = track.holding(variables)
    assert track.window
    sums = None
    if saved.has("sums"):
        axes = WhiteAxes(*map(saved.read, WhiteAxes._fields))
        sums = WhiteSums(axes, saved.read("sums"), saved.read("wear"))
    track.window.restore(saved.read("rows"), record["rows_seen"], sums, record["stop"])
    separation = _separation_in(saved, record) if saved.has("unmixing") else None
    health = Health(**record["health"])
    return track._replace(separation=separation, health=health._replace(flat=tuple(health.flat)))
