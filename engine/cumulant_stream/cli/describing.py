"""``cumulants info``: what a run folder, checkpoint or tensor file holds."""

import warnings
from pathlib import Path
from typing import Any

from ..alerting.columns import ALERT_VARIABLES
from ..messages import counted, format_bytes, listed
from ..rows.times.times import TimeFormat
from ..run.checkpoint import read_run_state
from ..run.flags import flag_value
from ..run.folder import CHECKPOINT, KEPT, LATEST, TABLE, read_windows
from ..run.held_files import newest_version
from ..stats.gaussianity import non_gaussianity
from ..storage import StoredFile, open_file
from ..tensors.complex_series import real_series
from ..tensors.loading import load
from ..tensors.tensor_file import COMPLEX, facts_in, fits_in_memory
from ..windows.alerts import alerts
from ..windows.episodes import episodes
from ..windows.reshaping import windows_only


def _variables(dim: int | None, names: list[str] | tuple[str, ...] | None) -> str:
    count = counted(dim or 0, "variable")
    return f"{count}: {listed(names)}" if names else count


def _tensor_facts(path: Path, file: StoredFile) -> list[str]:
    attributes = file.attributes
    known = facts_in(attributes)
    order = int(attributes["order"])
    form = attributes.get("form", b"packed").decode()
    facts = [f"{known.kind} up to order {order}, in the {form} form", _variables(int(attributes["dim"]), known.names)]
    if COMPLEX in attributes:
        facts.append("these are the parts of complex signals")
    if "window" in attributes:
        facts.append(f"window {attributes['window']}, rows [{attributes['start']}, {attributes['stop']})")
    if known.kind == "cumulants" and order > 2 and fits_in_memory(attributes):
        series, _ = real_series(load(path))  # This verifies the checksums too.
        facts.append(", ".join(f"nu{k} {non_gaussianity(series, k):.6g}" for k in range(3, order + 1)))
    else:
        file.verify()
    return facts


def _kind_of_window(record: dict[str, Any]) -> str:
    if record["size"] or record["span"]:
        return f"window of {record.get('span') or counted(record['size'], 'row')}"
    if record.get("periods"):
        return f"window of {counted(record['periods'], 'period')}"
    if record["halflife"]:
        return f"exponential window with a halflife of {record['halflife']}"
    return "expanding window"


def _window_facts(file: StoredFile) -> list[str]:
    file.verify()
    record = file.record("window")
    groups = f" for each {record['by']}" if record.get("by") else ""
    return [
        f"{_kind_of_window(record)}{groups}, order {record['order']}, {record['precision']} precision",
        _variables(record["dim"], record["names"]),
        f"{counted(record['rows_seen'], 'row')} seen, {counted(record['rebuilds'], 'rebuild')}",
    ]


def _run_facts(path: Path, file: StoredFile) -> list[str]:
    state = read_run_state(path)
    settings = {
        key: value for key, value in state.settings.items() if key != "input" and value not in ([], None, False)
    }
    if settings.pop("bias", None) is None:
        settings["bias"] = False
    progress = "read to its end" if state.input_ended else "not read to its end"
    return [
        f"{counted(state.windows, 'window')} done, {counted(len(file.read('leftover')), 'leftover row')} held",
        f"input {state.input}, {progress}",
        ", ".join(f"{key} {flag_value(value)}" for key, value in settings.items()),
    ]


def _describe_file(path: Path) -> list[str]:
    with open_file(path, "tensor", "window", "checkpoint") as file:
        facts = _tensor_facts(path, file) if file.kind == "tensor" else _window_facts(file)
        if file.kind == "checkpoint":
            facts += _run_facts(path, file)
        kind = f"{file.kind} file, format version {file.attributes['format_version']}"
    heading = f"{path}: {kind}, {format_bytes(path.stat().st_size)}, checksums good"
    return [heading, *(f"  {fact}" for fact in facts)]


def _table_facts(path: Path) -> list[str]:
    table = windows_only(read_windows(path, TimeFormat()))
    facts = [counted(len(table), "window")]
    if "alarm" in table:
        alarms = table["window"][table["alarm"] == 1].tolist()
        first = f" (the first at window {alarms[0]})" if alarms else ""
        facts.append(counted(len(alarms), "alarm") + first)
    if ALERT_VARIABLES in table:
        with warnings.catch_warnings(action="ignore"):  # Only their number is wanted.
            facts.append(counted(len(alerts(table)), "alert"))
    if "changed" in table:
        facts.append(f"{counted(len(episodes(table)), 'episode')} of change")
    return facts


def describe(path: Path) -> list[str]:
    """Describe a folder or file in a few lines, verifying its checksums."""
    if not path.exists():
        raise ValueError(f"{path} does not exist")
    if not path.is_dir():
        return _describe_file(path)
    versions = [newest_version(path / name) for name in (CHECKPOINT, LATEST)]
    files = [file for file in versions if file.exists()]
    if not files and not (path / TABLE).exists():
        raise ValueError(f"{path} is not a run folder: it has no {TABLE} or {CHECKPOINT}")
    facts = _table_facts(path / TABLE) if (path / TABLE).exists() else ["0 windows"]
    kept_files = list((path / KEPT).glob("*.h5"))
    facts.append(counted(len(kept_files), "kept tensor file"))
    lines = [f"{path}: run folder with {', '.join(facts)}"]
    for file in files:
        lines += _describe_file(file)
    return lines
