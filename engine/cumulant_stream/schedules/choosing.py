"""From the user's size, step, halflife and min_rows to a schedule."""

from typing import Any

from ..arguments import positive_number, whole_number
from ..timeline.durations import checked_duration, is_duration
from ..timeline.timeline import Timeline
from .by_arrival import ArrivalSchedule
from .by_count import CountSchedule
from .schedule import Place, Schedule, Shape

_NEVER = 1 << 60


def _rows_or_duration(name: str, value: Any) -> int | str:
    return checked_duration(name, value) if is_duration(value) else min(whole_number(name, value), _NEVER)


def checked_halflife(halflife: Any) -> float | str:
    """Check a halflife: rows, which need not be whole, or a duration."""
    return checked_duration("halflife", halflife) if is_duration(halflife) else positive_number("halflife", halflife)


def checked_shape(size: Any, step: Any, halflife: Any = None, min_rows: Any = None) -> Shape:
    """Check a public function's arguments. A `size` of ... was not given."""
    if halflife is None and size is ...:
        raise ValueError("pass size= (rows, a duration, or None for every row so far) or halflife=")
    if halflife is not None and size is not ... and size is not None:
        raise ValueError("size and halflife exclude each other: exponential weights cover every row so far")
    if isinstance(size, str) and size == "all":
        raise ValueError("for every row so far, pass size=None")
    size = 0 if size is None or size is ... else _rows_or_duration("size", size)
    min_rows = None if min_rows is None else whole_number("min_rows", min_rows)
    if min_rows and isinstance(size, int) and min_rows > size > 0:
        raise ValueError(f"min_rows is {min_rows:,}, but a window never holds more than its size, {size:,}")
    rows, span = (0, size) if isinstance(size, str) else (size, None)
    halflife = None if halflife is None else checked_halflife(halflife)
    return Shape(rows, span, halflife, _rows_or_duration("step", step), None if min_rows == rows else min_rows)


def schedule_for(shape: Shape, timeline: Timeline, position: int, latest: Place) -> Schedule:
    """Give the schedule for a window that has taken `position` rows, among which `latest` is the last window."""
    if shape.size and isinstance(shape.step, int):
        return CountSchedule(shape.size, shape.step, shape.min_rows or shape.size)
    return ArrivalSchedule(shape, timeline, position, latest)
