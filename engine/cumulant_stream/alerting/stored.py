"""An alerter as a checkpoint's datasets; ``docs/reference/stored-formats.md`` describes them."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray

from ..change.cycle import Levels
from ..change.history import Excerpt
from ..change.stored import labels_from, stored_labels
from ..storage import as_record
from .alerter import Alerter, AlertState, Learnt
from .figures import Scaling
from .joint import Metric
from .moves import Account
from .reference import Reference
from .rounding import Rounding
from .rule import Memory

RECORD = "alert"
_ARRAYS = ("rows", "times", "peaks", "metric", "variables", "levels")
DATASETS = (RECORD, *(f"alert_{name}" for name in _ARRAYS))


def _learnt_as_stored(learnt: Learnt) -> tuple[dict[str, Any], dict[str, AnyArray | None]]:
    size, reference, rounding, levels = learnt
    record = {
        "size": size,
        "lengths": [reference.rows, reference.window, reference.block],
        "allowance": reference.metric.allowance,
        "joint": reference.joint.tolist(),
        "cycle_origin": levels and levels.origin,
    }
    by_variable = [*reference.scaling, reference.deadbands, reference.counts, *rounding]
    variables = np.vstack([reference.usual, reference.edges, *by_variable])
    arrays = {"metric": np.stack(reference.metric[:2]), "variables": variables}
    return record, {**arrays, "levels": levels.by_phase if levels else None}


def _learnt_from(record: dict[str, Any], datasets: Mapping[str, AnyArray], cycle_ticks: int) -> Learnt:
    usual, edges, by_variable = np.split(datasets["alert_variables"], [3, 6])
    centres, units, deadbands, counts, too_few, enough, moves_often = by_variable
    rows, window, block = record["lengths"]
    precision, pull_covariances = datasets["alert_metric"]
    metric = Metric(precision, pull_covariances, record["allowance"])
    joint = np.array(record["joint"])
    reference = Reference(rows, window, block, Scaling(centres, units), metric, deadbands, usual, edges, joint, counts)
    rounding = Rounding(too_few.astype(np.int64), enough.astype(np.int64), moves_often > 0)
    levels = Levels(datasets["alert_levels"], record["cycle_origin"], cycle_ticks) if cycle_ticks else None
    return Learnt(record["size"], reference, rounding, levels)


def datasets_of(alerter: Alerter, rows_seen: int, next_start: int, untested: int) -> dict[str, AnyArray]:
    """Give all that decides its later windows, and the count of those that the tests have passed over."""
    last_stop, memory, account, noted = alerter.standing
    # Tests that begin only when the baseline has ended need its labels.
    recent = alerter.history.between(alerter.first_needed_row(next_start), rows_seen, not alerter.learnt)
    learnt, arrays = _learnt_as_stored(alerter.learnt) if alerter.learnt else (None, {})
    record = {
        "rows_seen": rows_seen,
        "leading": alerter.settings.leading,
        "learnt": learnt,
        "last_stop": last_stop,
        "clock": memory.clock,
        "slots": memory.slots.tolist(),
        "until": memory.until,
        "account": account,
        "noted": noted.tolist(),
        "untested": untested,
        **stored_labels(recent.labels),
    }
    peaks = np.column_stack([memory.bar, memory.lately, memory.acknowledged, memory.peaks])
    arrays |= {"rows": recent.rows, "times": recent.times, "peaks": peaks}
    datasets = {f"alert_{name}": array for name, array in arrays.items() if array is not None}
    return {RECORD: as_record(record)[0]} | datasets


def restore(alerter: Alerter, datasets: Mapping[str, AnyArray]) -> int:
    """Let a new alerter go on from what `datasets_of` gave. Give the count that it was stored with."""
    record = json.loads(datasets[RECORD].tobytes())
    rows = datasets["alert_rows"]
    alerter.settings = alerter.settings._replace(leading=record["leading"])
    alerter.history.add(
        Excerpt(record["rows_seen"] - len(rows), rows, datasets.get("alert_times"), labels_from(record))
    )
    if record["learnt"]:
        alerter.learnt = _learnt_from(record["learnt"], datasets, alerter.settings.cycle_ticks)
    peaks = datasets["alert_peaks"]
    slots = np.array(record["slots"], np.int64)
    memory = Memory(record["clock"], slots, peaks[:, 3:], record["until"], *peaks[:, :3].T)
    account = record["account"] and Account.restored(record["account"])
    alerter.standing = AlertState(record["last_stop"], memory, account, np.array(record["noted"], bool))
    return int(record["untested"])
