"""A run's baseline that is a file of its own."""

import contextlib
from dataclasses import replace

import numpy as np

from ..change.baseline import BASELINE_NEEDS_TIMES
from ..change.history import Excerpt
from ..io.cleaning import Cleaner
from ..io.input import Input
from ..io.reader import Listener
from ..messages import listed, message_of
from ..options.specs import RunSpec
from ..rows.batch import joined
from ..rows.times.timeline import Timeline


def baseline_file(spec: RunSpec, stream: Input, listener: Listener) -> Excerpt:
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
        return Excerpt(-len(rows), rows, timeline.add_all(whole.labels).local if needs_times else None)
    except ValueError as error:
        raise ValueError(f"the baseline {source.name}: " + message_of(error)) from None
