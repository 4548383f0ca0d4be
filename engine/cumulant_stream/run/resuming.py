"""The settings that a checkpoint records, and whether a run may go on from it. The declarations decide both."""

import json
from typing import Any

from ..io.schema.schema import Schema
from ..io.times.durations import is_duration
from ..options import ReadingSpec, RunSpec
from .flags import DURATIONS, INPUT, OPTIONS, flag, flag_value, key_of, stored_value

# All that are fixed, and those that a recorded schema was inferred under.
_RECORDED = [name for name, option in OPTIONS.items() if not option.free or name in ReadingSpec.options()]
# These bear on the values, or on how labels are read, and not on which column is what.
_BESIDE_THE_SCHEMA = ("missing", "date_order")


def _as_json(values: dict[str, Any]) -> dict[str, Any]:
    return dict(json.loads(json.dumps(values)))


def recorded_settings(spec: RunSpec) -> dict[str, Any]:
    """Pick the settings that decide the results, as JSON holds them."""
    values = {key_of(name): stored_value(spec, name) for name in _RECORDED}
    return _as_json({INPUT: spec.input, "more_inputs": spec.more_inputs} | values)


def with_defaults(settings: dict[str, Any]) -> dict[str, Any]:
    """Complete the settings of an earlier version. An option that it lacked acted as its default does."""
    defaults = {key_of(name): OPTIONS[name].default for name in _RECORDED if key_of(name) not in settings}
    return settings | _as_json({"more_inputs": settings.get("more_inputs", ())} | defaults)


def _are_same(name: str, before: dict[str, Any], now: dict[str, Any]) -> bool:
    option = OPTIONS[name]
    values = before[key_of(name)], now[key_of(name)]
    first, second = (option.if_none if value is None else option.kind.comparable(value) for value in values)
    return bool(first == second)


def recorded_schemas(before: dict[str, Any], records: dict[str, Any], spec: RunSpec) -> dict[int, Schema]:
    """Give the schemas to go on with: none if the options that they were inferred under have changed."""
    now = recorded_settings(spec)
    for name in ReadingSpec.options() if records else ():
        comparable = OPTIONS[name].kind.comparable
        if name not in _BESIDE_THE_SCHEMA and comparable(now[key_of(name)]) != comparable(before[key_of(name)]):
            return {}
    schemas = {}
    for number, record in records.items():
        schema = Schema.restored(record)
        schemas[int(number)] = schema._replace(time_format=schema.time_format._replace(date_order=spec.date_order))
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
    if before["missing"] == "error":  # No row so far had a missing value, so dropping them changes nothing.
        before["missing"] = now["missing"]
    has_durations = any(is_duration(before[key_of(name)]) and before[key_of(name)] != "all" for name in DURATIONS)
    if before["date_order"] is None and now["date_order"] and has_durations:
        # Until an order is settled, every date so far reads the same in each. The run may have stopped to ask for it.
        before["date_order"] = settled_order or now["date_order"]
    changed = [
        f"{flag(name)} {flag_value(before[key_of(name)])} (now {flag_value(now[key_of(name)])})"
        for name in _RECORDED
        if not OPTIONS[name].free and not _are_same(name, before, now)
    ]
    if changed:
        raise ValueError(
            f"the checkpoint in {spec.out} was made with other settings: {', '.join(changed)}; "
            "use those, or start again with --overwrite or another --out"
        )
