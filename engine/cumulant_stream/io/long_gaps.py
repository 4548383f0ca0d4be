"""Gaps in time across which no change is taken."""

from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray

from ..copying import shallow_copy
from ..messages import option_name
from ..rows.batch import Batch
from ..rows.times.durations import nanoseconds, time_between
from ..rows.times.timeline import Timeline
from ..rows.times.times import NO_TIME
from .reader import BadRowError, Source


class LongGaps:
    """Follows a source's times, to find the rows that come more than ``max_gap`` after the one before.

    Attributes
    ----------
    warnings
        Doubts about how the times are read.
    """

    def __init__(self, source: Source, max_gap: str) -> None:
        self.warnings: list[str] = []
        self._source = source
        self._longest = nanoseconds(max_gap)
        self._timeline = Timeline(self.warnings.append)

    def copy(self) -> "LongGaps":
        """Give one that goes on by itself, and adds to the same `warnings`."""
        other = shallow_copy(self)
        other._timeline = shallow_copy(self._timeline)
        return other

    def before(self, batch: Batch) -> tuple[AnyArray, BadRowError | None]:
        """Tell which of the next rows follow such a gap, up to the first that has no time. Nothing changes yet."""
        timeline = self._timeline
        if batch.labels is None:
            cause = f" needs the rows' times, but {self._source.name} has no time column: see "
            raise ValueError(option_name("max_gap") + cause + option_name("time_column"))
        if not timeline.stop:
            timeline.format = self._source.selection.time_format
        self._instants = timeline.read(batch.labels, with_local_clock=False)
        times = self._instants.absolute
        error = None
        if (times == NO_TIME).any():
            times = times[: (times == NO_TIME).argmax()]
            place = int(batch.places[len(times)])
            cause = f"{self._source.locate(place)}: the time is missing, and " + option_name("max_gap") + " needs it"
            error = BadRowError(cause, place)
        previous = timeline.of(timeline.stop - 1, timeline.stop) if timeline.stop else times[:1]
        before = np.concatenate([previous, times])[:-1]
        gaps = time_between(np.minimum(before, times), np.maximum(before, times))
        return gaps > self._longest, error

    def advance(self, count: int) -> None:
        """Go on after so many of the rows that `before` was last given."""
        if count:
            self._timeline.extend(self._instants.first(count), self._timeline.stop)

    def record(self) -> dict[str, Any] | None:
        """Give what a checkpoint needs."""
        timeline = self._timeline
        if not timeline.stop:
            return None
        return timeline.record(2) | {"last": int(timeline.of(timeline.stop - 1, timeline.stop)[0])}

    def restore(self, record: dict[str, Any] | None) -> None:
        """Go on from what `record` gave."""
        if record:
            self._timeline.restore(record, np.array([record["last"]]), 0)
