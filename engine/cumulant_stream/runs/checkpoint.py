"""What a checkpoint holds beside its window, and whether a run may go on from it."""

import zlib
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats

from ..inputs.source import Chunk
from ..storage import open_file
from ..streaming.window import SlidingWindow
from ..streaming.window_file import as_json, read_json, save_window
from .settings import Settings, flag

# Changing any of these would make later windows disagree with the earlier ones.
_FIXED_SETTINGS = ("window", "step", "order", "precision", "alpha", "transform", "missing", "missing_values")


class Fingerprint(NamedTuple):
    """Checksums of the clean rows and their labels, which do not depend on how they were chunked."""

    values: int = 0
    labels: int = 0

    def extended(self, chunk: Chunk) -> "Fingerprint":
        """Take in more rows."""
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
    windows: int = 0
    alarms: int = 0
    label: str | None = None
    fingerprint: list[int] = field(default_factory=lambda: [0, 0])
    table_bytes: int = 0
    table_crc: int = 0
    input_ended: bool = False
    pipe_may_follow: bool = True
    dropped: int = 0
    previous: list[float] | None = None
    pipe: dict[str, Any] = field(default_factory=dict)
    leftover_labels: list[str] = field(default_factory=list)


def fixed_settings(settings: Settings) -> dict[str, Any]:
    """Pick the settings that a resumed run must share, as JSON holds them."""
    return {key: getattr(settings, key) for key in _FIXED_SETTINGS} | {
        "missing_values": sorted(settings.missing_values)
    }


def write_checkpoint(path: Path, window: SlidingWindow, state: RunState, leftover: Floats) -> None:
    """Replace the checkpoint."""
    save_window(window, path, "checkpoint", {"run": as_json(asdict(state)), "leftover": leftover})


def read_checkpoint(path: Path) -> tuple[RunState, Floats]:
    """Read the run's state and its leftover rows; `SlidingWindow.load` reads the window."""
    with open_file(path, "checkpoint") as file:
        return RunState(**read_json(file, "run")), file.read("leftover")


def require_same_settings(state: RunState, settings: Settings) -> None:
    """Refuse to resume with settings other than the checkpoint's."""
    now, before = fixed_settings(settings), dict(state.settings)
    if before["missing"] == "error":  # No row so far had a missing value, so dropping them changes nothing.
        before["missing"] = now["missing"]
    if changed := [f"{flag(key)} {before[key]} (now {now[key]})" for key in now if now[key] != before[key]]:
        raise ValueError(
            f"the checkpoint in {settings.out} was made with other settings: {', '.join(changed)}; "
            "use those, or start again with --overwrite or another --out"
        )
