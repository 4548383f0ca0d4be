"""Sums and maxima over spans of an array's last axis.

Each is put together from spans of 1, 2, 4, ... entries. Nothing is subtracted, so a spike spoils no later sum, and a
result depends on its own entries alone.
"""

import numpy as np

from cumulant_workers.arrays import Floats, Ints


def over_spans(operation: np.ufunc, values: Floats, starts: Ints, stops: Ints) -> Floats:
    """Reduce each of the spans [start, stop), beginning from 0."""
    lengths = stops - starts
    longest = int(lengths.max(initial=0))
    places = starts.copy()
    totals = np.zeros((*values.shape[:-1], len(starts)))
    width = 1
    while width <= longest:
        steps = lengths & width
        takers = np.count_nonzero(steps)
        if takers:
            parts = values.take(places, axis=-1, mode="clip")
            operation(totals, parts, out=totals, where=True if takers == len(steps) else steps > 0)
            places += steps
        if 2 * width <= longest:
            values = operation(values[..., :-width], values[..., width:])
        width *= 2
    return totals


def sliding_sums(values: Floats, length: int) -> Floats:
    """Sum every span of this length."""
    count = max(0, values.shape[-1] - length + 1)
    totals = np.zeros((*values.shape[:-1], count))
    place = 0
    width = 1
    while width <= length and count:
        if length & width:
            totals += values[..., place : place + count]
            place += width
        if 2 * width <= length:
            values = values[..., :-width] + values[..., width:]
        width *= 2
    return totals
