"""The comparison with a baseline as a source of a table's columns: begun anew, or from what was stored."""

from __future__ import annotations

import copy
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Ints

from ..alerting import stored as stored_alerts
from ..alerting.alerter import Alerter, Alerts
from ..change import stored
from ..change.baseline import NO_WINDOW_AFTER_BASELINE
from ..change.deadbands import deadbands_of
from ..change.detector import Detector
from ..change.history import Excerpt
from ..change.settings import ChangeSettings
from ..change.trace import TRACE
from ..change.watch import Watch, WindowReport
from ..messages import Remark, counted, message_of
from ..once import Once
from ..options.specs import TableSpec
from ..rows.batch import Batch
from ..rows.variables import default_names
from .sources import ColumnSource
from .window import Window

if TYPE_CHECKING:
    import pandas as pd

# Comparing with a baseline is slow enough that a stop should not wait for many blocks to be compared.
_COMPARED_AT_A_TIME = 64
# The alert alone takes so many windows times variables, which stay in the cache.
_JUDGED_VALUES = 1 << 16
_ALERT_ALONE = "the alert runs alone, without the change tests: "
_EMPTY_COLUMNS = "the alert runs alone, and the columns of the change tests stay empty: "


Datasets = Mapping[str, AnyArray]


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


def _untested(count: int, leading: int) -> tuple[list[WindowReport], Ints]:
    """Report on windows as a watch does before it has a baseline."""
    return [WindowReport(None, math.nan, (), (), None, (0, leading))], np.array([count])


class _StandIn(NamedTuple):
    """Has nothing to say of any window."""

    settings: ChangeSettings
    has_alerts: bool

    def reports(self, _starts: Ints, stops: Ints) -> tuple[list[WindowReport], Ints]:
        return _untested(len(stops), 0)

    def alerts(self, _starts: Ints, stops: Ints) -> Alerts | None:
        return Alerts.none(len(stops)) if self.has_alerts else None


def _watch_for(settings: ChangeSettings, window: Window, origin: BaselineOrigin, saved: Datasets) -> Watch:
    names = window.engine.names
    workers = window.spec.workers
    if origin.detector:
        watch = Watch.of_detector(copy.deepcopy(origin.detector), settings, names)
    elif not saved and not settings.leading:
        return Watch.against(origin.read(), settings, names, workers)
    else:
        watch = Watch(settings, names, settings.leading or stored.stored_length(saved), workers)
    if "change" in saved:
        stored.restore(watch, saved)
    elif saved:
        ring = window.engine.ring
        held = Excerpt(ring.start, ring.copy(), labels=np.full(len(ring), "", object) if origin.has_labels else None)
        stored.restore_release_0_2(watch, saved["baseline"], held, has_windows=window.schedule.latest.number > 0)
    return watch


class WatchedBaseline(ColumnSource):
    """Gives the alert and the tests the rows of a window that has begun, and goes on from any that it restored.

    Attributes
    ----------
    alerter
        None in a monitor, and in a run that an earlier release began.
    watch
        The tests. None where they do not run, or until a baseline that is a duration has ended.
    """

    option = "baseline"

    def __init__(self, spec: TableSpec, window: Window, origin: BaselineOrigin) -> None:
        given = window.variables.as_given()
        deadbands = deadbands_of(spec.deadband, window.engine.names, given.names or default_names(given.dim or 0))
        self.settings = spec.change_settings()._replace(deadbands=tuple(deadbands.tolist()))
        self.alerter: Alerter | None = None
        self.watch: Watch | None = None
        self._spec = spec
        self._window = window
        self._origin = origin._replace(read=Once(origin.read))
        self._advice: list[Remark] = []
        # Windows after the baseline that the tests have passed over: those reported, and with the latest.
        self._untested = self._untested_with_latest = 0
        saved = window.stored_sources
        self._is_kept = "baseline" in saved
        self._tests_wait = False
        self._baseline_zone = ""
        is_new = not saved and not window.rows_seen
        if not spec.is_of_monitor and (is_new or stored_alerts.RECORD in saved):
            self._open_alerter(saved)
        of_tests = {name: saved[name] for name in stored.DATASETS if name in saved}
        if of_tests or not self.alerter:
            self.watch = _watch_for(self.alerter.settings if self.alerter else self.settings, window, origin, of_tests)
        elif spec.runs_tests and self.settings.leading and spec.rows:
            self._begin_tests(self.alerter)
        elif spec.runs_tests:
            self._tests_wait = is_new or not self.alerter.learnt
            self._learn_if_due(window.rows_seen)
        elif is_new and spec.change_tests is None:
            self._advice.append(Remark(_ALERT_ALONE + spec.why_no_tests, is_warning=False))
        self._origin = origin  # This lets go of the rows that were read.

    def _open_alerter(self, saved: Datasets) -> None:
        self.alerter = Alerter(self.settings, self._window.engine.names, self._spec.accumulates)
        if saved:
            self._untested = self._untested_with_latest = stored_alerts.restore(self.alerter, saved)
            self._is_kept = bool(self.alerter.learnt)
        elif self.settings.is_separate:
            baseline = self._origin.read()
            self.alerter.learn(baseline)
            self._baseline_zone = baseline.zone_name if isinstance(self.settings.cycle, str) else ""

    def _begin_tests(self, alerter: Alerter) -> None:
        """Begin them on the rows that the alerter has kept. If they cannot run, it goes on alone."""
        try:
            watch = _watch_for(alerter.settings, self._window, self._origin, {})
            watch.history.add(alerter.history.between(0, sys.maxsize, with_labels=True))
            if alerter.learnt:
                watch.begin_if_due(watch.progress, alerter.settings.leading + 1)
        except ValueError as error:
            if self._spec.change_tests:
                raise
            self._advice.append(Remark(_EMPTY_COLUMNS + message_of(error), is_warning=True))
        else:
            self.watch = watch
        self._tests_wait = False

    def _learn_if_due(self, rows_seen: int) -> None:
        if self.alerter:
            self.alerter.learn_if_due(rows_seen)
            if self._tests_wait and self.alerter.learnt:
                self._begin_tests(self.alerter)

    @property
    def for_statistics(self) -> WatchedBaseline:
        return self

    @property
    def stand_in(self) -> _StandIn:
        return _StandIn(self.settings, self.alerter is not None)

    def alerts(self, starts: Ints, stops: Ints) -> Alerts | None:
        """Judge the next windows, if there is an alerter."""
        self._learn_if_due(int(stops[-1]))
        return self.alerter.alerts(starts, stops) if self.alerter else None

    def reports(self, starts: Ints, stops: Ints) -> tuple[list[WindowReport], Ints]:
        """Do as `Watch.reports` does, also where there is no watch."""
        self._learn_if_due(int(stops[-1]))
        early, all_windows = _untested(len(stops), self.settings.leading)
        if self.watch is None:
            return early, all_windows
        reports, counts = self.watch.reports(starts, stops)
        is_passed_over = [report.verdict is None and math.isnan(report.score) for report in reports[1:]]
        self._untested_with_latest = self._untested + int(counts[1:] @ np.array(is_passed_over, np.int64))
        # The baseline's own windows must not know where one that is a duration will end.
        return early + reports[1:], counts

    def see(self, batch: Batch, first_row: int) -> None:
        window = self._window
        stop = first_row + len(batch.rows)
        times = window.timeline.local_of(first_row, stop) if self.settings.needs_times else None
        self._compare_zones(window.timeline.zone_name)
        excerpt = Excerpt(first_row, batch.rows[:, : window.engine.job.dim], times, batch.labels)
        if self.watch:
            self.watch.history.add(excerpt)
        if self.alerter:
            self.alerter.history.add(excerpt if self._tests_wait else excerpt._replace(labels=None))

    def _compare_zones(self, of_stream: str) -> None:
        of_baseline = self._baseline_zone
        self._baseline_zone = ""
        if of_baseline and of_stream and of_baseline != of_stream:
            text = (
                f"the baseline's times are in {of_baseline}, and the stream's in {of_stream}. The cycle follows the "
                "clock of each, so if both are of one place, convert the baseline with tz_convert"
            )
            self._advice.append(Remark(text, is_warning=True))

    def catch_up(self) -> None:
        window = self._window
        self._learn_if_due(window.rows_seen)
        if self.watch:
            self.watch.pass_to(window.rows_seen, window.engine.start)
        if self.alerter:
            self.alerter.history.release(self.alerter.first_needed_row(window.engine.start))

    def longest_part(self) -> int:
        if not self.watch:
            return _COMPARED_AT_A_TIME if self._tests_wait else _JUDGED_VALUES // self._window.engine.job.dim + 1
        settings = self.watch.settings
        block = settings.blocking().length if settings.size else 1
        return _COMPARED_AT_A_TIME * max(1, block // (self._window.spec.step_rows or block))

    def mark_reported(self) -> None:
        self._untested = self._untested_with_latest
        for part in (self.watch, self.alerter):
            if part:
                part.mark_reported()

    def advice(self, has_ended: bool = False) -> Iterator[Remark]:
        yield from self._advice
        self._advice = []
        if self.watch:
            # Real streams all wander, and an alert allows for that. Only a monitor has no other answer.
            yield from (Remark(text, warns and not self.alerter) for text, warns in self.watch.remarks())
        if self.alerter:
            yield from self.alerter.remarks()
        if has_ended:
            yield from self._closing_warnings()

    def _closing_warnings(self) -> Iterator[Remark]:
        latest = self._window.schedule.latest
        leading = (self.alerter or self).settings.leading
        if self.watch and latest.start < leading:
            yield Remark(NO_WINDOW_AFTER_BASELINE, is_warning=True)
        elif self.alerter and (latest.stop <= leading or not self.alerter.learnt):
            yield Remark("no window ends after the baseline, so none has been compared with it", is_warning=True)
        if self._untested and self.alerter and self.settings.rebaseline:
            yield Remark(
                f"the change tests passed over {self._untested:,} of the {counted(latest.number, 'window')} while "
                "they learnt new baselines, so their change_score is NaN, and they show no change. "
                "The alert covers them",
                is_warning=True,
            )

    def state(self) -> dict[str, AnyArray]:
        place = self._window.rows_seen, self._window.engine.start
        datasets = stored.datasets_of(self.watch, *place) if self.watch else {}
        return datasets | (stored_alerts.datasets_of(self.alerter, *place, self._untested) if self.alerter else {})

    def attributes(self, table: pd.DataFrame) -> dict[str, Any]:
        if not self.watch:
            return {}
        trace = self.watch.trace_to(self._window.rows_seen)
        return {"wandering": self.watch.progress.wandering, TRACE: trace.as_text(self.watch.names, table)}

    def description(self) -> str:
        """Say in a line what the stream is compared with."""
        learnt = self.alerter and self.alerter.learnt
        rows = self.watch.full_length if self.watch else learnt.reference.rows if learnt else self.settings.leading
        length = counted(rows, "row") if rows else f"the first {self._spec.baseline}"
        settings = self.watch and self.watch.settings
        blocks = f", in blocks of {settings.blocking().length:,}" if settings and settings.size else ""
        kept = ", as the checkpoint holds it" if self._is_kept else ""
        return f"Baseline: {length}{blocks}{kept}"
