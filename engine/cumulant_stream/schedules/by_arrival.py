"""Windows whose places are known only as the rows arrive: by time, or of all rows so far."""

import numpy as np

from cumulant_workers.arrays import AnyArray, Ints

from ..timeline.durations import nanoseconds
from ..timeline.timeline import Timeline
from .schedule import Place, Schedule, Shape, Steps, Windows

_PLANNED_AT_A_TIME = 1024
# Where a window will start is not known, and the batch that it splits is summed again. So batches are kept short.
_BATCHES_TO_A_STEP, _SHORTEST_BATCH = 10, 2500


class ArrivalSchedule(Schedule):
    """A window ends at every `step`-th row, or at the last row of each `step` of time.

    Parameters
    ----------
    position, latest
        The rows that have entered the window, and the last window among them.
    """

    def __init__(self, shape: Shape, timeline: Timeline, position: int, latest: Place) -> None:
        self._shape, self._timeline, self._settled = shape, timeline, position
        self._windows = Windows(*np.array(latest)[:, None])
        self.lookahead = int(isinstance(shape.step, str))

    def unplaced(self, stop: int) -> int:
        # Whether the first row fills a window by itself depends on when the second comes.
        shape = self._shape
        may_be_full = stop == 1 and shape.step == 1 and shape.span is not None and shape.min_rows is None
        return 1 if may_be_full else self.lookahead

    def observe(self, stop: int, entered: int, ended: bool = False) -> None:
        shape, settled = self._shape, stop if ended else stop - self.unplaced(stop)
        stops = self._step_ends(settled, ended)
        starts = self.starts_at(stops)
        wanted = self._is_full(starts, stops) if shape.min_rows is None else stops - starts >= shape.min_rows
        if not wanted.all():
            starts, stops = starts[wanted], stops[wanted]
        numbers = self._windows.numbers[-1] + 1 + np.arange(len(stops))
        first = np.searchsorted(self._windows.stops, entered, side="right") - 1
        columns = zip(self._windows, (numbers, starts, stops), strict=True)
        self._windows, self._settled = Windows(*(np.concatenate([old[first:], new]) for old, new in columns)), settled

    def _step_ends(self, settled: int, ended: bool) -> Ints:
        if isinstance(step := self._shape.step, int):
            return np.arange((self._settled // step + 1) * step, settled + 1, step, dtype=np.int64)
        periods = self._timeline.periods(self._settled, settled + 1, step)
        ends = self._settled + 1 + np.flatnonzero(np.diff(periods))
        return np.append(ends, settled) if ended and settled > self._settled else ends

    def _last_times(self, stops: Ints) -> Ints:
        return self._timeline.of(self._timeline.start, self._timeline.stop)[stops - (1 + self._timeline.start)]

    def starts_at(self, stops: Ints) -> Ints:
        size, span = self._shape.size, self._shape.span
        if span:
            return self._timeline.first_after(self._last_times(stops) - nanoseconds(span))
        return (stops - size).clip(0) if size else np.zeros_like(stops)

    def _is_full(self, starts: Ints, stops: Ints) -> AnyArray:
        """A window by time is full once a row has left it, or evenly spaced rows fill it exactly."""
        is_full, origin, span = stops >= self._shape.size, self._timeline.origin, self._shape.span
        if span:
            is_full = starts > 0
            if len(origin) > 1 and (spacing := origin[1] - origin[0]) and not is_full.all():
                # A spacing such as 1 / 44,100 s is rounded to a nanosecond.
                length = nanoseconds(span)
                ends_with_span = np.abs(self._last_times(stops) - origin[0] + spacing - length) <= 1
                is_full |= ends_with_span & (np.abs(stops * float(spacing) - length) <= stops)
        return is_full

    def windows(self, after: int, up_to: int) -> Windows:
        first, stop = np.searchsorted(self._windows.stops, [after, up_to], side="right")
        return Windows(*(column[first:stop] for column in self._windows))

    def steps(self, position: int, longest: int) -> Steps:
        shape, planned = self._shape, list[tuple[int, ...]]()
        if shape.span:
            rows_a_step = shape.step if isinstance(shape.step, int) else 0
            longest = min(longest, max(_SHORTEST_BATCH, rows_a_step // _BATCHES_TO_A_STEP))
        first = np.searchsorted(self._windows.stops, position, side="right") - 1
        last, *coming = map(Place, *(column[first : first + _PLANNED_AT_A_TIME].tolist() for column in self._windows))
        for window in coming or [Place(0, 0, self._settled + 1)]:
            for stop in range(position + longest, window.stop, longest):
                start = int(self.starts_at(np.array([stop]))[0])
                afresh = start >= max(1, last.stop)
                # Rows wait to leave with the next window, so that only one batch is split.
                start = last.start if shape.span and not afresh else start
                planned.append((stop, start, start, 0, afresh))
            if window.number:
                planned.append(
                    (window.stop, window.start, window.start, window.number, window.start >= max(1, last.stop))
                )
            last, position = window, window.stop
        return Steps(*np.array(planned, dtype=np.int64).reshape(-1, len(Steps._fields)).T)
