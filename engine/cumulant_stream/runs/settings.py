"""The options of a run, from a TOML file and from flags. `OPTIONS` defines both."""

import codecs
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cumulant_workers.pools.pool import SPLITS

from ..change.blocking import Blocking
from ..inputs.options import ROW_OPTIONS, TEXT_OPTIONS, InputOptions
from ..option_values import (
    PATH,
    PATHS,
    ROWS_OR_PATH,
    SIZE,
    SWITCH,
    WEIGHTS,
    Option,
    ValueKind,
    choice,
    converted,
    nearest_key,
    or_duration,
    real,
    whole,
)
from ..schedules.choosing import checked_shape
from ..schedules.schedule import Shape
from ..statistics.catalogue import DEFAULT_STATISTICS, STATISTICS, TableSpec, chosen_statistics
from ..streaming.planning import blocking_for
from ..timeline.durations import checked_duration

_ALL = "all"
DURATIONS = ("window", "step", "halflife")


@dataclass(frozen=True, kw_only=True)
class Settings(InputOptions):
    """Everything that `cumulants run` has been told."""

    window: int | str | None = None
    step: int | str
    halflife: float | str | None = None
    min_rows: int | None = None
    out: str
    order: int = 4
    statistics: tuple[str, ...] = DEFAULT_STATISTICS
    alpha: float = 0.001
    standardise: bool = False
    baseline: int | str | None = None
    block: int | None = None
    portfolio: str | dict[str, float] | None = None
    level: float = 0.95
    form: str = "auto"
    split: str = "auto"
    precision: str = "double"
    threads: int | None = None
    cache_memory: int | None = None
    checkpoint_every: float = 300.0
    max_windows: int | None = None
    keep_every: int | None = None
    resume: bool = False
    need_progress: bool = False
    overwrite: bool = False
    quiet: bool = False

    def shape(self) -> Shape:
        """Say where the windows lie."""
        for key in DURATIONS:
            if isinstance(value := getattr(self, key), str) and value != _ALL:
                checked_duration(flag(key), value)
        return checked_shape(None if self.window == _ALL else self.window, self.step, self.halflife, self.min_rows)

    def table_spec(self) -> TableSpec:
        """Say what the table holds."""
        return TableSpec.checked(self.statistics, self.alpha, self.order, self.standardise, self.portfolio, self.level)

    def blocking(self) -> Blocking:
        """Say how the stream is cut for the comparison with a baseline."""
        return blocking_for(self.shape(), self.block)


_STATISTICS = ValueKind(f"one or more of {', '.join(STATISTICS)}", (list, str), chosen_statistics, "A,B,...")
REQUIRED = "Required, here or in the --config file"
OPTION_GROUPS = {
    REQUIRED: {
        "input": Option(PATHS, "The file or pipe to read, or several files."),
        "window": Option(
            or_duration(whole(1), _ALL), "Rows or time in a window, or all rows so far; or use --halflife."
        ),
        "step": Option(or_duration(whole(1)), "Rows or time from one window to the next."),
        "out": Option(PATH, "The run folder."),
    },
    "What to compute": {
        "halflife": Option(
            or_duration(real("a number above zero", lambda rows: 0 < rows < float("inf"), "N")),
            "In place of --window: exponential weights that halve over so many rows, or so long.",
        ),
        "min_rows": Option(whole(1), "Write every window with so many rows, full or not."),
        "order": Option(whole(2), "Highest order of cumulant [4]."),
        "statistics": Option(_STATISTICS, f"Any of {', '.join(STATISTICS)} [{','.join(DEFAULT_STATISTICS)}]."),
        "alpha": Option(
            real("a number between 0 and 1", lambda p: 0 < p < 1, "P"),
            "The chance of a false alarm in a window [0.001].",
        ),
        "standardise": Option(SWITCH, "Scale each window's variables to unit variance, so that no unit dominates."),
        "baseline": Option(
            ROWS_OR_PATH, "Test for change from the first N rows, or from a file that is read as INPUT is."
        ),
        "block": Option(whole(4), "Rows in a block of that test [about a tenth of the window]."),
        "portfolio": Option(WEIGHTS, "Add this portfolio's variance, skewness, kurtosis, VaR and expected shortfall."),
        "level": Option(real("a number from 0.5 to below 1", lambda p: 0.5 <= p < 1, "P"), "Their confidence [0.95]."),
        "keep_every": Option(whole(1), "Keep the tensors of every N-th window in tensors/."),
    },
    "Which columns and rows": ROW_OPTIONS,
    "How a text table is laid out": TEXT_OPTIONS,
    "Stopping and resuming": {
        "resume": Option(SWITCH, "Go on from the folder's checkpoint; with none, start afresh."),
        "overwrite": Option(SWITCH, "Replace the run in the folder."),
        "checkpoint_every": Option(
            real("a number of seconds, 0 or more", lambda seconds: seconds >= 0, "SECONDS"),
            "Time between checkpoints; 0 for after every window [300].",
        ),
        "max_windows": Option(whole(1), "Stop, with status 75, after this many new windows."),
        "need_progress": Option(SWITCH, "Exit 76, not 75, if a signal comes before any new row or window."),
    },
    "Speed and memory": {
        "form": Option(choice("auto", "packed", "rows"), "Rows suit many variables and short windows [auto]."),
        "split": Option(choice(*SPLITS), "Give each worker a chunk of the rows, or a share of the tensor [auto]."),
        "precision": Option(choice("double", "single"), "Single is up to twice as fast, to 1e-4 at order 4 [double]."),
        "threads": Option(whole(1), "Workers when not under MPI [one for each core]."),
        "cache_memory": Option(SIZE, "Memory for kept batch sums [half of what is spare]."),
    },
    "Other options": {"quiet": Option(SWITCH, "Print only warnings and errors.")},
}
OPTIONS = {key: option for group in OPTION_GROUPS.values() for key, option in group.items()}


def flag(key: str) -> str:
    """Spell an option as on the command line."""
    return "INPUT" if key == "input" else "--" + key.replace("_", "-")


def as_flag_value(value: Any) -> str:
    """Spell a recorded value as on the command line."""
    value = [f"{name}={weight:g}" for name, weight in value.items()] if isinstance(value, dict) else value
    text = ",".join(value) if isinstance(value, list) else str(value)
    return "none" if value is None or not text else text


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


def _beside(run_file: Path, path: str) -> str:
    return path if path == "-" else str(run_file.parent / Path(path).expanduser())


def _read_run_file(path: Path) -> dict[str, Any]:
    values = {}
    for written, value in _parse_toml(path).items():
        key = written.replace("-", "_")
        if key not in OPTIONS:
            in_section = "keys stand at the top level, in no [section]"
            hint = in_section if isinstance(value, dict) else f"did you mean '{nearest_key(key, OPTIONS)}'?"
            raise ValueError(f"{path}: unknown key '{written}'; {hint}")
        if key in values:
            raise ValueError(f"{path}: key '{key}' is given twice")
        kind = OPTIONS[key].kind
        values[key] = converted(kind, value, f"{path}: '{written}'", typed=True)
        if kind is PATHS:
            values[key] = tuple(_beside(path, each) for each in values[key])
        elif kind in (PATH, ROWS_OR_PATH) and isinstance(values[key], str):
            values[key] = _beside(path, value)
    return values


def settings_from(flags: Mapping[str, Any], run_file: str | None) -> Settings:
    """Combine flags, where None means not given, with a run file that they override."""
    values = _read_run_file(Path(run_file)) if run_file else {}
    if flags.get("window") or flags.get("halflife"):  # Either replaces the file's kind of window.
        values = {key: value for key, value in values.items() if key not in ("window", "halflife")}
    if flags.get("resume") or flags.get("overwrite"):
        values |= {"resume": False, "overwrite": False}
    values |= {key: converted(OPTIONS[key].kind, value, flag(key)) for key, value in flags.items() if value is not None}
    if "window" in values and "halflife" in values:
        raise ValueError("--window and --halflife exclude each other: exponential weights cover every row so far")
    required = [key for key in OPTION_GROUPS[REQUIRED] if key != "window" or "halflife" not in values]
    if absent := [flag(key) for key in required if key not in values]:
        raise ValueError(f"missing {', '.join(absent)}: give each on the command line or in a --config file")
    if values.get("resume") and values.get("overwrite"):
        raise ValueError("--resume and --overwrite exclude each other")
    if "level" in values and "portfolio" not in values:
        raise ValueError("--level is for a portfolio's risk: pass --portfolio too")
    if "block" in values and "baseline" not in values:
        raise ValueError("--block is for the comparison with a baseline: pass --baseline too")
    first, *more = values.pop("input")
    return Settings(first, more_inputs=tuple(more), **values)
