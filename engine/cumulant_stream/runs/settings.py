"""The options of a run, from a TOML file and from flags. `OPTIONS` defines both."""

import codecs
import difflib
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..inputs.source import InputOptions
from .option_values import ENCODING, ITEMS, PATH, SIZE, SWITCH, ValueKind, choice, real, whole


@dataclass(frozen=True, kw_only=True)
class Settings(InputOptions):
    """Everything that `cumulants run` has been told."""

    window: int
    step: int
    out: str
    order: int = 4
    alpha: float = 0.001
    precision: str = "double"
    threads: int | None = None
    cache_memory: int | None = None
    checkpoint_every: float = 300.0
    max_windows: int | None = None
    keep_every: int | None = None
    resume: bool = False
    overwrite: bool = False
    quiet: bool = False


OPTIONS: dict[str, tuple[ValueKind, str]] = {
    "input": (PATH, "The file or pipe to read."),
    "window": (whole(1), "Rows in a window."),
    "step": (whole(1), "Rows from one window to the next."),
    "order": (whole(2), "Highest order of cumulant [4]."),
    "out": (PATH, "The run folder."),
    "resume": (SWITCH, "Go on from the folder's checkpoint; with none, start afresh."),
    "overwrite": (SWITCH, "Replace the run in the folder."),
    "columns": (ITEMS, "The variables, by name or 1-based number [all numeric columns]."),
    "exclude": (ITEMS, "Columns to leave out."),
    "time_column": (ITEMS, "The column that labels the windows [detected]."),
    "missing": (choice("error", "drop"), "What a row with a missing value does [error]."),
    "missing_values": (ITEMS, "More values that mean missing, such as -200."),
    "transform": (choice("none", "diff", "log-returns"), "Turn levels into changes [none]."),
    "separator": (choice(comma=",", semicolon=";", tab="\t", space=" ", bar="|"), "Between cells [detected]."),
    "decimal": (choice(point=".", comma=","), "The decimal mark [detected]."),
    "header": (SWITCH, "Whether the table has a header [detected]."),
    "skip_lines": (whole(0), "Lines to pass over before looking for the table [0]."),
    "encoding": (ENCODING, "The text's encoding [detected]."),
    "alpha": (real("a number between 0 and 1", lambda p: 0 < p < 1, "P"), "False alarms a window [0.001]."),
    "precision": (choice("double", "single"), "Single is about twice as fast, to 1e-4 [double]."),
    "threads": (whole(1), "Workers when not under MPI [one for each core]."),
    "cache_memory": (SIZE, "Memory for kept batch sums [half of what is spare]."),
    "checkpoint_every": (
        real("a number of seconds, 0 or more", lambda seconds: seconds >= 0, "SECONDS"),
        "Time between checkpoints; 0 for after every window [300].",
    ),
    "max_windows": (whole(1), "Stop, with status 75, after this many new windows."),
    "keep_every": (whole(1), "Keep the tensors of every N-th window in tensors/."),
    "quiet": (SWITCH, "Print only warnings and errors."),
}
_REQUIRED = ("input", "window", "step", "out")


def flag(key: str) -> str:
    """Spell an option as on the command line."""
    return "INPUT" if key == "input" else "--" + key.replace("_", "-")


def converted(kind: ValueKind, value: Any, where: str) -> Any:
    """Convert an option's value, or say what `where` should have been."""
    try:
        return kind.convert(value)
    except (ValueError, OverflowError):
        raise ValueError(f"{where} must be {kind.wanted}, not {value!r}") from None


def _parse_toml(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        return tomllib.loads(
            data.decode("utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
        )
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from error
    except UnicodeError as error:
        raise ValueError(f"{path} is not UTF-8 text: save it as UTF-8 ({error})") from error
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from error


def _read_run_file(path: Path) -> dict[str, Any]:
    values = {}
    for written, value in _parse_toml(path).items():
        key = written.replace("-", "_")
        if key not in OPTIONS:
            nearest = difflib.get_close_matches(key.lower(), OPTIONS, 1, 0)[0]
            hint = (
                "keys stand at the top level, in no [section]"
                if isinstance(value, dict)
                else f"did you mean '{nearest}'?"
            )
            raise ValueError(f"{path}: unknown key '{written}'; {hint}")
        if key in values:
            raise ValueError(f"{path}: key '{key}' is given twice")
        kind = OPTIONS[key][0]
        if type(value) not in kind.toml_types:
            raise ValueError(f"{path}: '{written}' must be {kind.wanted}, not the {type(value).__name__} {value!r}")
        values[key] = converted(kind, value, f"{path}: '{written}'")
        if kind is PATH and value != "-":
            values[key] = str(path.parent / Path(value).expanduser())
    return values


def settings_from(flags: Mapping[str, Any], run_file: str | None) -> Settings:
    """Combine flags, where None means not given, with a run file that they override."""
    values = _read_run_file(Path(run_file)) if run_file else {}
    if flags.get("resume") or flags.get("overwrite"):
        values |= {"resume": False, "overwrite": False}
    values |= {key: converted(OPTIONS[key][0], value, flag(key)) for key, value in flags.items() if value is not None}
    if absent := [flag(key) for key in _REQUIRED if key not in values]:
        raise ValueError(f"missing {', '.join(absent)}: give each on the command line or in a --config file")
    if values.get("resume") and values.get("overwrite"):
        raise ValueError("--resume and --overwrite exclude each other")
    return Settings(**values)
