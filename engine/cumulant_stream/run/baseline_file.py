"""A run's baseline that is a file of its own."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np

from ..change.history import Excerpt
from ..change.reading import BASELINE_NEEDS_TIMES, baselines_by_key
from ..io.group_cleaning import cleaner_for
from ..io.input import Input
from ..io.reader import Listener
from ..io.schema.columns import distinct_names
from ..io.schema.schema import Container
from ..messages import listed, message_of
from ..options.specs import RunSpec
from ..rows.batch import joined
from ..rows.group_keys import by_group, factorized
from ..rows.times.timeline import Timeline


def _has_column(options: RunSpec, name: str) -> bool:
    with contextlib.closing(Input(options, Listener()).first_reader(Container())) as reader:
        reader.open()
        return name in distinct_names(reader.columns)


def baseline_file(spec: RunSpec, stream: Input, listener: Listener) -> Excerpt:
    """Read the file that ``--baseline`` names as the open `stream` is read, with its variables in their order."""
    names = stream.selection.names
    needs_times = spec.change_settings().needs_times
    options = replace(spec, input=str(spec.baseline), more_inputs=(), wants_times=needs_times)
    options = replace(options, by=stream.by if stream.by and _has_column(options, stream.by) else None)
    with contextlib.closing(Input(options, listener)) as source:
        source.pattern = stream.schemas[0]
        source.open()
        found = source.selection.names
        if not set(names) <= set(found):
            raise ValueError(
                f"the baseline {source.name} has the variables {listed(found)}, but the input {listed(names)}"
            )
        batches = list(cleaner_for(source, spec.order).batches())
    if not batches:
        raise ValueError(f"the baseline {source.name} has no rows")
    whole = joined(batches)
    rows = np.ascontiguousarray(whole.rows[:, [found.index(name) for name in names]])

    def excerpt_of(which: Any) -> Excerpt:
        timeline = Timeline(listener.warn)
        timeline.format = source.selection.time_format
        own = rows[which]
        times = timeline.add_all(whole.labels[which]).local if needs_times else None
        return Excerpt(-len(own), own, times, zone_name=timeline.zone_name)

    try:
        if needs_times and whole.labels is None:
            raise ValueError(BASELINE_NEEDS_TIMES)
        if whole.keys is None:
            return excerpt_of(slice(None))
        with_values = np.flatnonzero(~np.isnan(rows).all(axis=1))
        codes, keys = factorized(whole.keys[with_values])
        order, bounds = by_group(codes, len(keys))
        own_rows = np.split(with_values[order], bounds[1:-1])
        return baselines_by_key(dict(zip(keys, map(excerpt_of, own_rows), strict=True)))
    except ValueError as error:
        raise ValueError(f"the baseline {source.name}: " + message_of(error)) from None
