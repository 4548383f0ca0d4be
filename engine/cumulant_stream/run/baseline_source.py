"""A run's baseline: the stream's first rows, or a file that is read as the input is."""

import contextlib
from dataclasses import replace

import numpy as np

from cumulant_workers.arrays import Floats

from ..io.batch import joined
from ..io.cleaning import Cleaner
from ..io.input import Input
from ..io.reader import Listener
from ..messages import listed
from ..options import RunSpec


def baseline_file_rows(spec: RunSpec, stream: Input, listener: Listener) -> Floats:
    """Read the file that ``--baseline`` names, with the variables of the open `stream`, in their order."""
    names = stream.selection.names
    options = replace(spec, input=str(spec.baseline), more_inputs=())
    with contextlib.closing(Input(options, listener)) as source:
        source.pattern = stream.schemas[0]
        source.open()
        found = source.selection.names
        if not set(names) <= set(found):
            raise ValueError(
                f"the baseline {source.name} has the variables {listed(found)}, but the input {listed(names)}"
            )
        chunks = list(Cleaner(source, spec.order).chunks())
    rows = joined(chunks).rows if chunks else np.empty((0, len(found)))
    return np.ascontiguousarray(rows[:, [found.index(name) for name in names]])
