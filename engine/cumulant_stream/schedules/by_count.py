"""Windows of a fixed number of rows, at regular steps."""

import numpy as np

from cumulant_workers.arrays import Ints

from ..arguments import whole_number
from .schedule import Schedule, Steps, Windows

_PLANNED_AT_A_TIME = 1024
# Steps shorter than this would fill the first window too slowly, so it is filled in longer batches.
_SHORT_STEP, _FILLING_BATCH = 16, 1024
_NEVER = 1 << 60


def _marks(first: int, spacing: int, after: int, up_to: int) -> Ints:
    """List the rows `first`, `first + spacing`, ... that lie in (after, up_to]."""
    passed = max(0, (after - first) // spacing + 1)
    return np.arange(first + passed * spacing, up_to + 1, spacing, dtype=np.int64)


class CountSchedule(Schedule):
    """Window k is rows [(k - 1) * step, (k - 1) * step + size)."""

    def __init__(self, size: int, step: int) -> None:
        self.size, self.step = size, min(whole_number("step", step), _NEVER)
        self.overlaps = self.step < size

    def windows(self, after: int, up_to: int) -> Windows:
        stops = _marks(self.size, self.step, after, up_to)
        starts = stops - self.size
        return Windows(starts // self.step + 1, starts, stops)

    def steps(self, position: int, longest: int) -> Steps:
        stops = self._cuts(position, longest)
        starts = stops - self.size
        whole_steps, rest = np.divmod(starts, self.step)
        next_starts = (whole_steps + (rest > 0)) * self.step
        numbers = np.where((starts >= 0) & (rest == 0), whole_steps + 1, 0)
        return Steps(stops, starts.clip(0), next_starts.clip(0), numbers)

    def _cuts(self, position: int, longest: int) -> Ints:
        """Cut wherever a window starts or stops, so that each batch leaves as it came."""
        size, step = self.size, self.step
        if position < size and step < _SHORT_STEP:
            return np.append(np.arange(position + _FILLING_BATCH, size, _FILLING_BATCH), size)
        horizon = position + _PLANNED_AT_A_TIME * min(step, longest)
        cuts = [_marks(0, step, position, horizon), _marks(size, step, position, horizon)]
        if step > longest:
            for start in range(position - position % step, horizon, step):
                cuts.append(_marks(start, longest, position, min(start + step, horizon)))
        return np.unique(np.concatenate(cuts))
