"""A run's checkpoint: what it holds beside its window, and whether a run may go on from it.

Each option's declaration says whether it is free, that is, whether it may change when a run is resumed.
"""

import json
import re
import zlib
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats

from ..io.schema.schema import Schema
from ..options.kinds import SWITCH, baseline_span
from ..options.specs import ReadingSpec, RunSpec
from ..rows.batch import Batch
from ..rows.times.calendars import is_counted_weeks
from ..rows.times.durations import is_duration
from ..storage import State, as_record, open_file, write_file
from ..windows.grouped.table import GroupedTable
from ..windows.window import Window
from .flags import DURATIONS, INPUT, OPTIONS, flag, flag_value, key_of, stored_value

# What a run feeds: one stream's window, or those of many groups.
Windows = Window | GroupedTable

_VERSION = 4
# The options that are not free, and those that a recorded schema was inferred under.
_RECORDED = [name for name, option in OPTIONS.items() if not option.free or name in ReadingSpec.options()]
# These bear on the values, or on how labels are read, and not on which column is what.
_BESIDE_THE_SCHEMA = ("missing", "date_order", "max_gap")
# Whole milliseconds as pandas writes them, and as hardly anyone would.
_REWRITTEN_STEP = re.compile(r"0 days 00:00:0(\d)\.(\d{3})000")
DAMAGED_BY_RESUME = (
    "release 0.3 resumed this run with its step of {step} read as milliseconds, so the windows after its first stop "
    "are wrong"
)


def _as_json(values: dict[str, Any]) -> dict[str, Any]:
    """Give values as they come back from JSON, with lists for tuples."""
    return dict(json.loads(json.dumps(values)))


def recorded_settings(spec: RunSpec) -> dict[str, Any]:
    """Pick the settings that decide the results, as JSON holds them."""
    values = {key_of(name): stored_value(spec, name) for name in _RECORDED}
    return _as_json({INPUT: spec.input, "more_inputs": spec.more_inputs} | values)


def with_defaults(settings: dict[str, Any]) -> dict[str, Any]:
    """Complete the settings of an earlier version. An option that it lacked acted as its default does."""
    defaults = {key_of(name): OPTIONS[name].default for name in _RECORDED if key_of(name) not in settings}
    return settings | _as_json({"more_inputs": settings.get("more_inputs", ())} | defaults)


def _comparable(name: str, settings: dict[str, Any]) -> Any:
    """Give a setting in a form in which two spellings of one value are equal."""
    option = OPTIONS[name]
    value = settings[key_of(name)]
    if option.kind is SWITCH and option.if_none == "off":
        return bool(value)
    if name == "step" and settings["periods"] and is_counted_weeks(value):  # Those are the calendar's, and not 7D.
        value = f"{value.upper()}-SUN"
    return option.if_none if value is None else option.kind.comparable(value)


def _in_words(name: str, settings: dict[str, Any]) -> str:
    value = settings[key_of(name)]
    return flag_value(value) if value is not None else OPTIONS[name].if_none or "none"


def recorded_schemas(before: dict[str, Any], records: dict[str, Any], spec: RunSpec) -> dict[int, Schema]:
    """Give the schemas to go on with: none if the options that they were inferred under have changed."""
    if not records:
        return {}
    now = recorded_settings(spec)
    for name in ReadingSpec.options():
        comparable = OPTIONS[name].kind.comparable
        if name not in _BESIDE_THE_SCHEMA and comparable(now[key_of(name)]) != comparable(before[key_of(name)]):
            return {}
    schemas = {}
    for number, record in records.items():
        schema = Schema.restored(record)
        time_format = schema.time_format._replace(date_order=spec.date_order)
        schemas[int(number)] = schema._replace(time_format=time_format)
    return schemas


def require_same_settings(
    recorded: dict[str, Any], spec: RunSpec, begun_by: str | None, settled_order: str | None
) -> None:
    """Refuse to resume with another value of an option that is not free.

    Parameters
    ----------
    begun_by
        The earlier release that began the run, if any.
    settled_order
        The order of day and month that the run's times have shown, if they have.
    """
    now = recorded_settings(spec)
    before = dict(recorded)
    if begun_by == "0.1":  # It kept the file's order, whatever is asked.
        before["row_order"] = now["row_order"]
    # No row so far had a missing value. To skip them from here on takes the window's rows, or its groups' own sums.
    if before["missing"] == "error" and not (spec.skips and spec.accumulates and spec.benchmark is None):
        before["missing"] = now["missing"]
    has_durations = any(is_duration(before[key_of(name)]) and before[key_of(name)] != "all" for name in DURATIONS)
    has_durations |= is_duration(before["cycle"]) or bool(baseline_span(before["baseline"]))
    if before["date_order"] is None and now["date_order"] and has_durations:
        # Until an order is settled, every date so far reads the same in each. The run may have stopped to ask for it.
        before["date_order"] = settled_order or now["date_order"]
    changed = [
        f"{flag(name)} {_in_words(name, before)} (now {_in_words(name, now)})"
        for name in _RECORDED
        if not OPTIONS[name].free and _comparable(name, before) != _comparable(name, now)
    ]
    if changed:
        raise ValueError(
            f"the checkpoint in {spec.out} was made with other settings: {', '.join(changed)}; "
            "use those, or start again with --overwrite or another --out"
        )


class Fingerprint(NamedTuple):
    """Checksums of the clean rows, their labels and their groups, which do not depend on how they were batched."""

    values: int = 0
    labels: int = 0
    keys: int = 0

    def extended(self, batch: Batch) -> "Fingerprint":
        """Give the checksums with a further batch included."""
        if not len(batch.rows):
            return self
        values = zlib.crc32(np.ascontiguousarray(batch.rows).data, self.values)
        keys = 0 if batch.keys is None else zlib.crc32("\0".join([*batch.keys, ""]).encode(), self.keys)
        if batch.labels is None:
            return Fingerprint(values, self.labels, keys)
        is_text = batch.labels.dtype == object
        labels = "\0".join([*batch.labels, ""]).encode() if is_text else batch.labels.tobytes()
        return Fingerprint(values, zlib.crc32(labels, self.labels), keys)


@dataclass
class RunState:
    """A run's progress; ``docs/reference/stored-formats.md`` describes each field."""

    settings: dict[str, Any]
    input: str = ""
    timed: bool = False
    schemas: dict[str, dict[str, Any]] = field(default_factory=dict)
    begun_by: str | None = None
    begun_in_version: int = _VERSION
    windows: int = 0
    alarms: int = 0
    first_label: str | None = None
    label: str | None = None
    fingerprint: list[int] = field(default_factory=lambda: [0, 0])
    bookmark: dict[str, Any] | None = None
    table_bytes: int = 0
    table_crc: int = 0
    input_ended: bool = False
    pipe_may_follow: bool = True
    dropped: int = 0
    changes: int = 0
    alerts: dict[str, str] = field(default_factory=dict)
    wandering: list[int] = field(default_factory=list)
    previous: list[float] | None = None
    pipe: dict[str, Any] = field(default_factory=dict)
    leftover_labels: list[str] = field(default_factory=list)
    leftover_keys: list[str] = field(default_factory=list)
    weeks_were_days: bool = False
    cleaning: dict[str, Any] = field(default_factory=dict)
    validity: dict[str, Any] = field(default_factory=dict)
    waiting_labels: list[Any] = field(default_factory=list)
    columns: str = ""
    used_weights: list[int] = field(default_factory=list)


class Checkpoint(NamedTuple):
    """Everything that a run needs to go on.

    Attributes
    ----------
    leftover
        Clean rows that were read but have not entered the window.
    """

    window: Windows
    state: RunState
    leftover: Floats


def write_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    """Replace the checkpoint."""
    window, state, leftover = checkpoint
    datasets = {**window.state().datasets, "run": as_record(asdict(state)), "leftover": [leftover]}
    write_file(path, "checkpoint", State(datasets, _VERSION), {})


def _first_version(record: dict[str, Any], timeline: dict[str, Any]) -> int:
    """Work out the format version in which a run began, for a checkpoint before version 4, which does not say."""
    if record.get("begun_by"):
        return 1 if record["begun_by"] == "0.1" else 2
    # Release 0.3 may have gone on with an older run, which left these marks.
    fills_down = any(schema.get("always_fills_down") for schema in record["schemas"].values())
    return 2 if fills_down or timeline.get("cuts_in_utc") else 3


def read_run_state(path: Path) -> RunState:
    """Read a checkpoint's record of the run, and none of its window."""
    with open_file(path, "checkpoint") as file:
        record = file.record("run")
        timeline = file.record("window").get("timeline", {})
    if "schemas" not in record:
        record["begun_by"] = "0.1" if record.pop("released_rules", True) else "0.2"
    if "begun_in_version" not in record:
        record["begun_in_version"] = _first_version(record, timeline)
    state = RunState(**record)
    if "periods" not in state.settings and state.settings.get("step") == "W":  # It then meant seven days.
        state.settings["step"] = "1W"
        state.weeks_were_days = True
    state.settings = with_defaults({"input": state.input} | state.settings)
    return state


def months_taken_for_milliseconds(state: RunState) -> str:
    """Give the step, such as 3MS, that release 0.3 turned into milliseconds on resuming this run; "" if it did not."""
    stored = _REWRITTEN_STEP.fullmatch(str(state.settings["step"]))
    if stored is None or state.begun_in_version != 3:
        return ""
    count = int(stored[1] + stored[2])
    return f"{count}MS" if count > 1 else "MS"


def settled_date_order(path: Path) -> str | None:
    """Read the order of day and month that a checkpoint's times have shown, if they have."""
    with open_file(path, "checkpoint") as file:
        timeline = file.record("window").get("timeline", {})
    return timeline.get("format", timeline).get("date_order")


def read_checkpoint(path: Path, state: RunState, window: Windows) -> Checkpoint:
    """Read the rest of a checkpoint into a new window, once its `state` has been read and found to fit."""
    with open_file(path, "checkpoint") as file:
        window.restore(file)
        return Checkpoint(window, state, file.read("leftover"))
