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
from ..inputs.source import Chunk
from ..statistics.catalogue import DEFAULT_STATISTICS
from ..storage import State, as_record, open_file, write_file
from ..streaming.window import Window
from .settings import Settings, as_flag_value, flag

# Changing any of these would make later windows disagree with the earlier ones.
_FIXED_SETTINGS = (
    *("window", "step", "order", "form", "precision", "statistics", "alpha", "standardise", "baseline", "block"),
    *("halflife", "min_rows", "portfolio", "level"),
    *("transform", "missing", "missing_values", "gaps", "row_order", "wide_by", "transpose"),
)
# What a checkpoint of format version 1 leaves unsaid.
_VERSION_1_SETTINGS = {
    "statistics": list(DEFAULT_STATISTICS),
    "form": "auto",
    "standardise": False,
    "more_inputs": [],
    "transpose": False,
    **dict.fromkeys(("baseline", "block", "gaps", "row_order", "date_order", "wide_by")),
    **dict.fromkeys(("halflife", "min_rows", "portfolio")),
    "level": 0.95,
}
_MEANT_BY_NONE = {"gaps": "span", "row_order": "time"}
_VERSION = 2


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
    released_rules: bool = True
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
        state = RunState(**file.record("run"))
    state.settings = {"input": state.input} | _VERSION_1_SETTINGS | state.settings
    return state


def read_checkpoint(path: Path, state: RunState, resources: Resources, demand: Demand) -> Checkpoint:
    """Read the rest of a checkpoint whose `state` has been read and found to fit."""
    with open_file(path, "checkpoint") as file:
        baseline = file.read("baseline") if file.has("baseline") else np.empty((0, 0))
        return Checkpoint(Window.restored(file, resources, demand), state, file.read("leftover"), baseline)


def require_same_settings(state: RunState, settings: Settings) -> None:
    """Refuse to resume with settings other than the checkpoint's."""
    now, before = (
        values | {key: values[key] or meant for key, meant in _MEANT_BY_NONE.items()}
        for values in (recorded_settings(settings), state.settings)
    )
    if state.released_rules:  # They keep the file's order, whatever is asked.
        before["row_order"] = now["row_order"]
    if before["missing"] == "error":  # No row so far had a missing value, so dropping them changes nothing.
        before["missing"] = now["missing"]
    changed = [
        f"{flag(key)} {as_flag_value(before[key])} (now {as_flag_value(now[key])})"
        for key in _FIXED_SETTINGS
        if now[key] != before[key]
    ]
    if changed:
        raise ValueError(
            f"the checkpoint in {settings.out} was made with other settings: {', '.join(changed)}; "
            "use those, or start again with --overwrite or another --out"
        )
