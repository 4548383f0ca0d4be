"""What a checkpoint holds beside its window."""

import zlib
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats

from ..io.batch import Batch
from ..storage import State, as_record, open_file, write_file
from ..windows.window import Window
from .resuming import with_defaults

_VERSION = 3


class Fingerprint(NamedTuple):
    """Checksums of the clean rows and their labels, which do not depend on how they were chunked."""

    values: int = 0
    labels: int = 0

    def extended(self, chunk: Batch) -> "Fingerprint":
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
    state.settings = with_defaults({"input": state.input} | state.settings)
    return state


def settled_date_order(path: Path) -> str | None:
    """Read the order of day and month that a checkpoint's times have shown, if they have."""
    with open_file(path, "checkpoint") as file:
        timeline = file.record("window").get("timeline", {})
    return timeline.get("format", timeline).get("date_order")


def read_checkpoint(path: Path, state: RunState, window: Window) -> Checkpoint:
    """Read the rest of a checkpoint into a new window, once its `state` has been read and found to fit."""
    with open_file(path, "checkpoint") as file:
        window.restore(file)
        baseline = file.read("baseline") if file.has("baseline") else np.empty((0, 0))
        return Checkpoint(window, state, file.read("leftover"), baseline)
