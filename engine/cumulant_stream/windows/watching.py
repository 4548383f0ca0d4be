"""The comparison with a baseline as a source of a table's columns: begun anew, or from what was stored."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Ints

from ..change import stored
from ..change.baseline import NO_WINDOW_AFTER_BASELINE
from ..change.detector import Detector
from ..change.history import Excerpt
from ..change.settings import ChangeSettings
from ..change.trace import TRACE
from ..change.watch import Watch, WindowReport
from ..messages import counted
from ..options.specs import TableSpec
from ..rows.batch import Batch
from .sources import Advice, ColumnSource
from .window import Window

if TYPE_CHECKING:
    import pandas as pd

# Comparing with a baseline is slow enough that a stop should not wait for many blocks to be compared.
_COMPARED_AT_A_TIME = 64


class BaselineOrigin(NamedTuple):
    """Where a baseline comes from, unless it is the stream's first rows or was stored with the window.

    Attributes
    ----------
    read
        Gives its rows, with the window's variables in their order.
    has_labels
        For a checkpoint of release 0.2, whether the stream's rows have labels.
    detector
        For a monitor of release 0.2, which kept no rows of its baseline, the test that it had fitted to them.
    """

    read: Callable[[], Excerpt]
    has_labels: bool = False
    detector: Detector | None = None


class _Untested(NamedTuple):
    """Reports on windows as a watch does before it has a baseline."""

    settings: ChangeSettings

    def reports(self, _starts: Ints, stops: Ints) -> tuple[list[WindowReport], Ints]:
        return [WindowReport(None, math.nan, (), (), None, (0, 0))], np.array([len(stops)])


def _watch_for(spec: TableSpec, window: Window, origin: BaselineOrigin, saved: Mapping[str, AnyArray]) -> Watch:
    settings = spec.change_settings()
    names = window.engine.names
    if origin.detector:
        watch = Watch.of_detector(copy.deepcopy(origin.detector), settings, names)
    elif not saved and not settings.leading:
        return Watch.against(origin.read(), settings, names, spec.workers)
    else:
        watch = Watch(settings, names, settings.leading or stored.stored_length(saved), spec.workers)
    if "change" in saved:
        stored.restore(watch, saved)
    elif saved:
        ring = window.engine.ring
        held = Excerpt(ring.start, ring.copy(), labels=np.full(len(ring), "", object) if origin.has_labels else None)
        stored.restore_release_0_2(watch, saved["baseline"], held, has_windows=window.schedule.latest.number > 0)
    return watch


class WatchedBaseline(ColumnSource):
    """Gives a `Watch` the rows of a window that has begun, and goes on from any datasets that the window restored."""

    option = "baseline"

    def __init__(self, spec: TableSpec, window: Window, origin: BaselineOrigin) -> None:
        self._window = window
        self._is_kept = "baseline" in window.stored_sources
        self.watch = _watch_for(spec, window, origin, window.stored_sources)

    @property
    def for_statistics(self) -> Watch:
        return self.watch

    @property
    def stand_in(self) -> _Untested:
        return _Untested(self.watch.settings)

    def see(self, batch: Batch, first_row: int) -> None:
        window = self._window
        stop = first_row + len(batch.rows)
        times = window.timeline.local_of(first_row, stop) if self.watch.settings.needs_times else None
        self.watch.history.add(Excerpt(first_row, batch.rows[:, : window.engine.job.dim], times, batch.labels))

    def catch_up(self) -> None:
        self.watch.pass_to(self._window.rows_seen, self._window.engine.start)

    def longest_part(self) -> int:
        settings = self.watch.settings
        block = settings.blocking().length if settings.size else 1
        return _COMPARED_AT_A_TIME * max(1, block // (self._window.spec.step_rows or block))

    def mark_reported(self) -> None:
        self.watch.mark_reported()

    def advice(self, has_ended: bool = False) -> Iterator[Advice]:
        yield from map(Advice._make, self.watch.remarks())
        if has_ended and self._window.schedule.latest.start < self.watch.settings.leading:
            yield Advice(NO_WINDOW_AFTER_BASELINE, is_warning=True)

    def state(self) -> dict[str, AnyArray]:
        return stored.datasets_of(self.watch, self._window.rows_seen, self._window.engine.start)

    def attributes(self, table: pd.DataFrame) -> dict[str, Any]:
        trace = self.watch.trace_to(self._window.rows_seen)
        return {"wandering": self.watch.progress.wandering, TRACE: trace.as_text(self.watch.names, table)}

    def description(self) -> str:
        """Say in a line what the stream is compared with."""
        settings = self.watch.settings
        blocks = f", in blocks of {settings.blocking().length:,}" if settings.size else ""
        kept = ", as the checkpoint holds it" if self._is_kept else ""
        return f"Baseline: {counted(self.watch.full_length, 'row')}{blocks}{kept}"
