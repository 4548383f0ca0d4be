"""Windows of a fixed number of rows, at regular steps."""

import numpy as np

from cumulant_workers.arrays import Ints

from .schedule import Schedule, Steps, Windows

_PLANNED_AT_A_TIME = 1024
# Steps shorter than this would fill the first window too slowly, so it is filled in longer batches.
_SHORT_STEP, _FILLING_BATCH = 16, 1024


def _marks(first: int, spacing: int, after: int, up_to: int) -> Ints:
    """List the rows `first`, `first + spacing`, ... that lie in (after, up_to]."""
    passed = max(0, (after - first) // spacing + 1)
    return np.arange(first + passed * spacing, up_to + 1, spacing, dtype=np.int64)


class CountSchedule(Schedule):
    """Full windows start at multiples of `step`. Those of at least `min_rows` come before them, at the same steps."""

    def __init__(self, size: int, step: int, min_rows: int) -> None:
        self._size, self._step, self._first_stop = size, step, size - (size - min_rows) // step * step

    def observe(self, stop: int, entered: int, ended: bool = False) -> None:
        """Learn nothing, as every window's place is known."""

    def starts_at(self, stops: Ints) -> Ints:
        return np.maximum(stops - self._size, 0)

    def windows(self, after: int, up_to: int) -> Windows:
        stops = _marks(self._first_stop, self._step, after, up_to)
        first = (int(stops[0]) - self._first_stop) // self._step + 1 if len(stops) else 0
        return Windows(np.arange(first, first + len(stops)), self.starts_at(stops), stops)

    def steps(self, position: int, longest: int) -> Steps:
        stops = self._cuts(position, longest)
        whole_steps, rest = np.divmod(stops - self._first_stop, self._step)
        next_stops = self._first_stop + (whole_steps + (rest > 0)).clip(0) * self._step
        numbers = np.where((whole_steps >= 0) & (rest == 0), whole_steps + 1, 0)
        afresh = np.full(len(stops), self._step >= self._size)
        return Steps(stops, self.starts_at(stops), self.starts_at(next_stops), numbers, afresh)

    def _cuts(self, position: int, longest: int) -> Ints:
        """Cut wherever a window starts or stops, so that each batch leaves as it came."""
        first, step = self._first_stop, self._step
        if position < first and step < _SHORT_STEP:
            return np.append(np.arange(position + _FILLING_BATCH, first, _FILLING_BATCH), first)
        horizon = position + _PLANNED_AT_A_TIME * min(step, longest)
        cuts = [_marks(0, step, position, horizon), _marks(first, step, position, horizon)]
        if step > longest:
            for start in range(position - position % step, horizon, step):
                cuts.append(_marks(start, longest, position, min(start + step, horizon)))
        return np.unique(np.concatenate(cuts))
