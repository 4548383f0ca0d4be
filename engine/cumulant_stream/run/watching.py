"""A run's comparison with a baseline: begun from a file or the stream's first rows, or restored from a checkpoint."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cumulant_workers.arrays import AnyArray

from ..change import stored
from ..change.baseline import BASELINE_NEEDS_TIMES
from ..change.history import Excerpt
from ..change.watch import Watch
from ..io.cleaning import Cleaner
from ..io.input import Input
from ..io.reader import Listener
from ..messages import counted, listed, message_of
from ..options.specs import RunSpec
from ..rows.batch import joined
from ..rows.times.timeline import Timeline
from ..windows.window import Window
from .checkpoint import RunState


def _baseline_file(spec: RunSpec, stream: Input, listener: Listener) -> Excerpt:
    """Read the file that ``--baseline`` names as the open `stream` is read, with its variables in their order."""
    names = stream.selection.names
    needs_times = spec.change_settings().needs_times
    options = replace(spec, input=str(spec.baseline), more_inputs=(), wants_times=needs_times)
    timeline = Timeline(listener.warn)
    with contextlib.closing(Input(options, listener)) as source:
        source.pattern = stream.schemas[0]
        source.open()
        found = source.selection.names
        if not set(names) <= set(found):
            raise ValueError(
                f"the baseline {source.name} has the variables {listed(found)}, but the input {listed(names)}"
            )
        timeline.format = source.selection.time_format
        batches = list(Cleaner(source, spec.order).batches())
    if not batches:
        raise ValueError(f"the baseline {source.name} has no rows")
    whole = joined(batches)
    rows = np.ascontiguousarray(whole.rows[:, [found.index(name) for name in names]])
    try:
        if needs_times and whole.labels is None:
            raise ValueError(BASELINE_NEEDS_TIMES)
        return Excerpt(-len(rows), rows, timeline.local_times(whole.labels) if needs_times else None)
    except ValueError as error:
        raise ValueError(f"the baseline {source.name}: " + message_of(error)) from None


def watch_for(
    spec: RunSpec, window: Window, state: RunState, saved: Mapping[str, AnyArray], stream: Input, listener: Listener
) -> Watch:
    """Give the watch for a window that has begun, from any datasets that its checkpoint has `saved`."""
    settings = spec.change_settings()
    names = window.engine.names
    if not saved and not settings.leading:
        return Watch.against(_baseline_file(spec, stream, listener), settings, names, spec.workers)
    watch = Watch(settings, names, settings.leading or stored.stored_length(saved), spec.workers)
    if "change" in saved:
        stored.restore(watch, saved)
    elif saved:
        ring = window.engine.ring
        held = Excerpt(ring.start, ring.copy(), labels=np.full(len(ring), "", object) if state.timed else None)
        stored.restore_release_0_2(watch, saved["baseline"], held, has_windows=state.windows > 0)
    return watch


def describe_watch(watch: Watch, is_kept: bool) -> str:
    """Say in a line what the stream is compared with."""
    blocks = f", in blocks of {watch.settings.blocking().length:,}" if watch.settings.size else ""
    kept = ", as the checkpoint holds it" if is_kept else ""
    return f"Baseline: {counted(watch.full_length, 'row')}{blocks}{kept}"
