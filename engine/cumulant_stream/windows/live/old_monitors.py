"""The pickled monitors of releases 0.2 and 0.3, which held their fitted tests, as live streams."""

from typing import Any

import numpy as np

from ...change import stored
from ...change.history import Excerpt
from ...change.settings import ChangeSettings
from ...change.watch import Watch
from ...checks import pool_to_keep
from ...rows.times.timeline import Timeline
from ...rows.variables import Variables, default_names
from ...storage import State
from ..window import Window
from .gate import Gate
from .monitor_spec import MonitorSpec
from .stream import LiveStream


def _watch_of_release_0_2(attributes: dict[str, Any]) -> Watch:
    """That release kept no rows of the baseline, so its monitor has the permutation test alone."""
    recent = np.concatenate(attributes["_recent"])
    detector = attributes["_detector"]
    size, step, order, block = (attributes[name] for name in ("size", "step", "_order", "block"))
    settings = ChangeSettings(size, step, order, detector.alpha, block, leading=0)
    watch = Watch.of_detector(detector, settings, attributes["_variables"].names or default_names(recent.shape[1]))
    watch.history.add(Excerpt(attributes["rows_seen"] - len(recent), recent))
    return watch


def _take_over_times(timeline: Timeline, old: Timeline, rows_seen: int) -> None:
    first = max(0, rows_seen - 1)
    timeline.restore(old.record(rows_seen), old.of(first, rows_seen), first)
    timeline.learn_from(old)


def _snapshot(spec: MonitorSpec, variables: Variables, watch: Watch, gate: Gate) -> State:
    rows_seen = gate.rows_seen
    held = watch.history.between(max(0, rows_seen - spec.rows), rows_seen)
    window = Window(spec)
    window.variables = variables
    window.begin(len(watch.names), variables.names, is_complex=bool(variables.is_complex))
    start = rows_seen - len(held.rows)
    window.engine.ring.count(start)
    window.engine.ring.append(held.rows, start)
    if spec.needs_times:
        _take_over_times(window.timeline, gate.timeline, rows_seen)
    window.stored_sources = stored.datasets_of(watch, rows_seen, start)
    return window.state(with_sums=False).copied()


def stream_of_old_monitor(attributes: dict[str, Any]) -> LiveStream:
    """Go on from the attributes of such a monitor."""
    watch = attributes.get("_watch") or _watch_of_release_0_2(attributes)
    settings = watch.settings
    pool = vars(watch).get("_pool")  # As release 0.3 named it.
    pool = pool_to_keep(pool)
    options = {"alpha": settings.alpha, "rebaseline": settings.rebaseline, "cycle": settings.cycle, "pool": pool}
    spec = MonitorSpec.of(attributes["size"], attributes["step"], settings.order, attributes["block"], **options)
    gate = Gate(spec)
    gate.variables = attributes["_variables"]
    gate.variables.is_complex = bool(gate.variables.is_complex)
    gate.intake.filter.read = attributes["rows_seen"]
    if spec.needs_times:
        _take_over_times(gate.timeline, attributes["_timeline"], gate.rows_seen)
    stream = LiveStream(spec, gate)
    stream.said = tuple(attributes.get("notes", ()))
    if not watch.is_sequential and watch.progress.baseline:
        stream.detector = watch.progress.baseline.detector
    stream.restore(_snapshot(spec, gate.variables, watch, gate), None)
    return stream
