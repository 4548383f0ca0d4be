"""``cumulants info``: what a run folder, checkpoint or tensor file holds."""

from pathlib import Path

from ..analysis.gaussianity import non_gaussianity
from ..storage import open_file
from ..streaming.window_file import read_json
from ..tensors.series import load
from ..wording import counted, format_bytes, listed
from .checkpoint import read_checkpoint
from .folder import CHECKPOINT, KEPT, LATEST, TABLE
from .window_table import read_table


def _variables(dim: int | None, names: list[str] | tuple[str, ...] | None) -> str:
    return counted(dim or 0, "variable") + (f": {listed(names)}" if names else "")


def _describe_file(path: Path) -> list[str]:
    with open_file(path, "tensor", "window", "checkpoint") as file:
        kind, attributes = file.kind, dict(file.attributes)
        file.verify()
        record = {} if kind == "tensor" else read_json(file, "window")
    facts = []
    if kind == "tensor":
        series = load(path)
        facts += [f"{series.kind} up to order {series.order}", _variables(series.dim, series.names)]
        if "window" in attributes:
            facts.append(f"window {attributes['window']}, rows [{attributes['start']}, {attributes['stop']})")
        if series.kind == "cumulants" and series.order > 2:
            facts.append(", ".join(f"nu{k} {non_gaussianity(series, k):.6g}" for k in range(3, series.order + 1)))
    else:
        facts += [
            f"window of {counted(record['size'], 'row')}, order {record['order']}, {record['precision']} precision",
            _variables(record["dim"], record["names"]),
            f"{counted(record['rows_seen'], 'row')} seen, {counted(record['rebuilds'], 'rebuild')}",
        ]
    if kind == "checkpoint":
        state, leftover = read_checkpoint(path)
        facts += [
            f"{counted(state.windows, 'window')} done, {counted(len(leftover), 'leftover row')} held",
            f"input {state.input}, {'read to its end' if state.input_ended else 'not read to its end'}",
            ", ".join(f"{key} {value}" for key, value in state.settings.items() if value != []),
        ]
    size = format_bytes(path.stat().st_size)
    title = f"{path}: {kind} file, format version {attributes['format_version']}, {size}, checksums good"
    return [title, *(f"  {fact}" for fact in facts)]


def describe(path: Path) -> list[str]:
    """Describe a folder or file in a few lines, verifying its checksums."""
    if not path.exists():
        raise ValueError(f"{path} does not exist")
    if not path.is_dir():
        return _describe_file(path)
    files = [path / name for name in (CHECKPOINT, LATEST) if (path / name).exists()]
    if not files and not (path / TABLE).exists():
        raise ValueError(f"{path} is not a run folder: it has no {TABLE} or {CHECKPOINT}")
    table = read_table(path / TABLE) if (path / TABLE).exists() else {}
    alarms = [n for n, alarm in zip(table.get("window", []), table.get("alarm", []), strict=True) if alarm == "1"]
    facts = [
        counted(len(table.get("window", [])), "window"),
        counted(len(alarms), "alarm") + (f" (the first at window {alarms[0]})" if alarms else ""),
        counted(len(list((path / KEPT).glob("*.h5"))), "kept tensor file"),
    ]
    return [f"{path}: run folder with {', '.join(facts)}", *(line for file in files for line in _describe_file(file))]
