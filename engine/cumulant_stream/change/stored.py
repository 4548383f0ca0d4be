"""A watch as a checkpoint's datasets; ``docs/reference/stored-formats.md`` describes them."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats

from ..rows.stored_labels import labels_record, restored_labels
from ..storage import as_record
from .findings import Finding, Onset, OpenEpisodes
from .history import Excerpt
from .sequential import Sums
from .trace import Trace
from .watch import Watch

_SUMS = tuple(f"change_{name}" for name in Sums._fields)
DATASETS = ("change", "baseline", "baseline_times", "change_rows", "change_times", "trace", *_SUMS)


def _stored_label(label: Any) -> Any:
    """Give a label as JSON holds it, with its type if it is no text or number."""
    if label is None or isinstance(label, str | int | float | np.number):
        return label
    return labels_record([label])


def _label_from(stored: Any) -> Any:
    return restored_labels(stored)[0] if isinstance(stored, list) else stored


def stored_labels(labels: Any) -> dict[str, Any]:
    """Give labels that are text as they are, and any others with their type."""
    if labels is None:
        return {"labels": None}
    if isinstance(labels, np.ndarray) and all(isinstance(label, str) for label in labels):
        return {"labels": list(map(str, labels))}
    return {"labels": None, "index": labels_record(labels)}


def labels_from(record: dict[str, Any]) -> Any:
    """Read what `stored_labels` gave."""
    if "index" in record:
        return restored_labels(record["index"])
    return None if record["labels"] is None else np.array(record["labels"], object)


def _onsets_as_lists(onsets: Mapping[int, Onset]) -> list[Any]:
    return [[order, row, _stored_label(label)] for order, (row, label) in onsets.items()]


def _onsets_from(lists: list[Any]) -> dict[int, Onset]:
    return {order: Onset(row, _label_from(label)) for order, row, label in lists}


def _finding_from(block: int, score: float, variables: list[Any], onsets: list[Any]) -> Finding:
    return Finding(block, score, {order: tuple(own) for order, own in variables}, _onsets_from(onsets))


def datasets_of(watch: Watch, rows_seen: int, next_start: int) -> dict[str, AnyArray]:
    """Give all that decides a watch's later reports, when so many rows have entered the window."""
    progress = watch.progress
    episodes = progress.episodes
    recent = watch.history.between(watch.first_needed_row(next_start), rows_seen, with_labels=True)
    record = {
        "size": watch.settings.size,
        "full_length": watch.full_length,
        "is_sequential": watch.is_sequential,
        "baseline_start": progress.baseline and progress.baseline.excerpt.start,
        "learning_from": progress.learning_from,
        "next_block": progress.next_block,
        "findings": [
            [each.block, each.score, list(each.variables.items()), _onsets_as_lists(each.onsets)]
            for each in progress.findings
        ],
        "episodes": [
            list(episodes.last_stops.items()),
            list(episodes.last_variables.items()),
            _onsets_as_lists(episodes.onsets),
            episodes.alarm_row,
        ],
        "last_stop": progress.last_stop,
        "wandering": progress.wandering,
        "rows_seen": rows_seen,
        **stored_labels(recent.labels),
    }
    datasets = {"change_rows": recent.rows, "change_times": recent.times, "trace": watch.trace_to(rows_seen).bins}
    if progress.baseline and len(progress.baseline.excerpt.rows):  # A monitor of release 0.2 kept none.
        datasets |= {"baseline": progress.baseline.excerpt.rows, "baseline_times": progress.baseline.excerpt.times}
    if progress.sums:
        datasets |= zip(_SUMS, progress.sums, strict=True)
    return {"change": as_record(record)[0]} | {name: array for name, array in datasets.items() if array is not None}


def _record_of(datasets: Mapping[str, AnyArray]) -> dict[str, Any]:
    return dict(json.loads(datasets["change"].tobytes()))


def stored_length(datasets: Mapping[str, AnyArray]) -> int:
    """Give the length of a separate baseline that a checkpoint was made with."""
    return int(_record_of(datasets)["full_length"]) if "change" in datasets else len(datasets["baseline"])


def stored_wandering(datasets: Mapping[str, AnyArray]) -> tuple[int, ...]:
    """Give the orders that have wandered in any baseline."""
    return tuple(_record_of(datasets)["wandering"])


def stored_trace(datasets: Mapping[str, AnyArray]) -> Trace | None:
    """Give the trace, unless an earlier release began the run."""
    if "change" not in datasets:
        return None
    record = _record_of(datasets)
    return Trace(datasets["trace"], record["rows_seen"]) if record["is_sequential"] else None


def restore(watch: Watch, datasets: Mapping[str, AnyArray]) -> None:
    """Let a new watch go on from what `datasets_of` gave."""
    record = _record_of(datasets)
    progress = watch.progress
    watch.settings = watch.settings._replace(size=record["size"])
    watch.is_sequential = record["is_sequential"]
    watch.trace = Trace(datasets["trace"], record["rows_seen"])
    rows = datasets["change_rows"]
    watch.history.add(Excerpt(record["rows_seen"] - len(rows), rows, datasets.get("change_times"), labels_from(record)))
    if "baseline" in datasets:
        watch.adopt(progress, Excerpt(record["baseline_start"], datasets["baseline"], datasets.get("baseline_times")))
    if _SUMS[0] in datasets:
        progress.sums = Sums(*(datasets[name] for name in _SUMS))
    last_stops, last_variables, onsets, alarm_row = record["episodes"]
    variables = {order: tuple(names) for order, names in last_variables}
    progress.learning_from = record["learning_from"]
    progress.next_block = record["next_block"]
    progress.findings = tuple(_finding_from(*fields) for fields in record["findings"])
    progress.episodes = OpenEpisodes(dict(last_stops), variables, _onsets_from(onsets), alarm_row)
    progress.last_stop = record["last_stop"]
    progress.wandering = tuple(record["wandering"])


def restore_release_0_2(watch: Watch, baseline: Floats, window: Excerpt, has_windows: bool) -> None:
    """Let a new watch go on from that release's checkpoint, which has the baseline so far and the window's rows."""
    leading = watch.settings.leading
    if has_windows:  # The sequential test needs every row since the baseline, and the table has no columns for it.
        watch.is_sequential = False
        watch.trace = watch.trace._replace(stop=window.stop)
    if window.stop <= leading:
        labels = None if window.labels is None else np.full(len(baseline), "", object)
        watch.history.add(Excerpt(0, baseline, labels=labels))
        return
    watch.history.add(window)
    watch.begin_with(watch.progress, Excerpt(leading - len(baseline), baseline))
