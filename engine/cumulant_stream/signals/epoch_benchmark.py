"""A benchmark beside epochs whose rows have labels."""

from typing import Any

import numpy as np

from ..checks import real_array
from ..rows.long_frames import only_counts
from ..rows.row_matching import RowMatch, lacking_label
from ..rows.side_inputs import numbers_of, side_input
from ..stats.comoments import is_apart
from .epochs import Epochs


def benchmark_for(epochs: Epochs, benchmark: Any, may_lack: bool) -> Any:
    """Give a benchmark's value for each row of the epochs, where both have labels; otherwise, give it as it is."""
    if not epochs.times or not is_apart(benchmark):
        return benchmark
    side = side_input("benchmark", benchmark)
    if side.labels is None or only_counts(side.labels):
        return benchmark
    side.values = real_array("benchmark", numbers_of(side))
    first, *others = epochs.times
    labels = first.append(others)
    match = RowMatch(side)
    positions = match.positions(labels, len(labels))
    match.require_match()
    if (positions < 0).any() and not may_lack:
        raise lacking_label("benchmark", labels[positions.argmin()])
    within_first = RowMatch(side)  # The values between epochs are meant to go unused.
    within_first.positions(first, len(first))
    within_first.warn_if_mostly_unused()
    return np.append(side.values, np.nan)[positions]
