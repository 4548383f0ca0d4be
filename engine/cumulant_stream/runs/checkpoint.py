"""What a checkpoint holds beside its window, and whether a run may go on from it."""

import zlib
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats

from ..estimators.costs import Demand
from ..estimators.estimator import Resources
from ..inputs.options import INPUT_OPTIONS
from ..inputs.schema import Schema
from ..inputs.source import Chunk
from ..statistics.catalogue import DEFAULT_STATISTICS
from ..storage import State, as_record, open_file, write_file
from ..streaming.window import Window
from ..timeline.durations import counts_days, nanoseconds
from .settings import DURATIONS, Settings, as_flag_value, flag

# Changing any of these would make later windows disagree with the earlier ones.
_FIXED_SETTINGS = (
    *("window", "step", "order", "form", "precision", "statistics", "alpha", "standardise", "baseline", "block"),
    *("halflife", "min_rows", "portfolio", "level"),
    *("transform", "missing", "missing_values", "gaps", "row_order", "wide_by", "transpose"),
    *("date_order", "time_unit", "suffix"),
)
# Those that bear on the values and not on the schema, or that are fixed anyway.
_BESIDE_THE_SCHEMA = ("missing", "date_order")
# What checkpoints of earlier format versions leave unsaid.
_EARLIER_SETTINGS = {
    "statistics": list(DEFAULT_STATISTICS),
    "form": "auto",
    "standardise": False,
    "more_inputs": [],
    "transpose": False,
    **dict.fromkeys(("baseline", "block", "gaps", "row_order", "date_order", "wide_by")),
    **dict.fromkeys(("halflife", "min_rows", "portfolio", "time_unit", "suffix")),
    "level": 0.95,
}
_MEANT_BY_NONE = {"gaps": "span", "row_order": "time"}
_VERSION = 3


class Fingerprint(NamedTuple):
    """Checksums of the clean rows and their labels, which do not depend on how they were chunked."""

    values: int = 0
    labels: int = 0

    def extended(self, chunk: Chunk) -> "Fingerprint":
        """Take in more rows."""
        if not len(chunk.rows):
            return self
        values = zlib.crc32(np.ascontiguousarray(chunk.rows).data, self.values)
        if chunk.labels is None:
            return Fingerprint(values, self.labels)
        labels = "\0".join([*chunk.labels, ""]).encode() if chunk.labels.dtype == object else chunk.labels.tobytes()
        return Fingerprint(values, zlib.crc32(labels, self.labels))


@dataclass
class RunState:
    """A run's progress; ``docs/formats.md`` describes each field."""

    settings: dict[str, Any]
    input: str = ""
    timed: bool = False
    schemas: dict[str, dict[str, Any]] = field(default_factory=dict)
    begun_by: str | None = None
    windows: int = 0
    alarms: int = 0
    label: str | None = None
    fingerprint: list[int] = field(default_factory=lambda: [0, 0])
    bookmark: dict[str, Any] | None = None
    table_bytes: int = 0
    table_crc: int = 0
    input_ended: bool = False
    pipe_may_follow: bool = True
    dropped: int = 0
    changes: int = 0
    wandering: list[int] = field(default_factory=list)
    previous: list[float] | None = None
    pipe: dict[str, Any] = field(default_factory=dict)
    leftover_labels: list[str] = field(default_factory=list)


class Checkpoint(NamedTuple):
    """Where a run stands. `leftover` are clean rows that have not entered the window, `baseline` those known of it."""

    window: Window
    state: RunState
    leftover: Floats
    baseline: Floats


def recorded_settings(settings: Settings) -> dict[str, Any]:
    """Pick the settings that decide the results, as JSON holds them."""
    values = {key: getattr(settings, key) for key in ("input", "more_inputs", *_FIXED_SETTINGS, *INPUT_OPTIONS)}
    values["missing_values"] = sorted(settings.missing_values)
    return {key: list(value) if isinstance(value, tuple) else value for key, value in values.items()}


def write_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    """Replace the checkpoint."""
    window, state, leftover, baseline = checkpoint
    datasets = {**window.state().datasets, "run": as_record(asdict(state)), "leftover": [leftover]}
    if len(baseline):
        datasets["baseline"] = [baseline]
    write_file(path, "checkpoint", State(datasets, _VERSION), {})


def read_run_state(path: Path) -> RunState:
    """Read a checkpoint's record of the run, and none of its window."""
    with open_file(path, "checkpoint") as file:
        record = file.record("run")
    if "schemas" not in record:
        record["begun_by"] = "0.1" if record.pop("released_rules", True) else "0.2"
    state = RunState(**record)
    state.settings = {"input": state.input} | _EARLIER_SETTINGS | state.settings
    return state


def settled_date_order(path: Path) -> str | None:
    """Read the order of day and month that a checkpoint's times have shown, if they have."""
    with open_file(path, "checkpoint") as file:
        timeline = file.record("window").get("timeline", {})
    return timeline.get("format", timeline).get("date_order")


def read_checkpoint(path: Path, state: RunState, resources: Resources, demand: Demand) -> Checkpoint:
    """Read the rest of a checkpoint whose `state` has been read and found to fit."""
    with open_file(path, "checkpoint") as file:
        baseline = file.read("baseline") if file.has("baseline") else np.empty((0, 0))
        return Checkpoint(Window.restored(file, resources, demand), state, file.read("leftover"), baseline)


def recorded_schemas(state: RunState, settings: Settings) -> dict[int, Schema]:
    """Give the schemas to go on with: none if the options that they were inferred under have changed."""
    now = recorded_settings(settings)
    if any(now[key] != state.settings.get(key) for key in INPUT_OPTIONS if key not in _BESIDE_THE_SCHEMA):
        return {}
    schemas = {int(number): Schema.restored(record) for number, record in state.schemas.items()}
    return {
        number: schema._replace(time_format=schema.time_format._replace(date_order=settings.date_order))
        for number, schema in schemas.items()
    }


def _meaning(key: str, value: Any) -> Any:
    """Give what is equal for two spellings of one setting."""
    if key in DURATIONS and isinstance(value, str) and nanoseconds(value):
        return nanoseconds(value), key == "step" and counts_days(value)
    return value


def require_same_settings(state: RunState, settings: Settings, settled_order: str | None) -> None:
    """Refuse to resume with settings other than the checkpoint's. Its times may have settled the order of dates."""
    now, before = (
        values | {key: values[key] or meant for key, meant in _MEANT_BY_NONE.items()}
        for values in (recorded_settings(settings), state.settings)
    )
    if state.begun_by == "0.1":  # It kept the file's order, whatever is asked.
        before["row_order"] = now["row_order"]
    if before["missing"] == "error":  # No row so far had a missing value, so dropping them changes nothing.
        before["missing"] = now["missing"]
    has_durations = any(isinstance(_meaning(key, before[key]), tuple) for key in DURATIONS)
    if before["date_order"] is None and now["date_order"] and has_durations:
        # Until an order is settled, every date so far reads the same in each. The run may have stopped to ask for it.
        before["date_order"] = settled_order or now["date_order"]
    changed = [
        f"{flag(key)} {as_flag_value(before[key])} (now {as_flag_value(now[key])})"
        for key in _FIXED_SETTINGS
        if _meaning(key, now[key]) != _meaning(key, before[key])
    ]
    if changed:
        raise ValueError(
            f"the checkpoint in {settings.out} was made with other settings: {', '.join(changed)}; "
            "use those, or start again with --overwrite or another --out"
        )
