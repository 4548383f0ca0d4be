"""Reporting on a stream's windows: the one path behind a table's ``baseline=`` and `ChangeMonitor`."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, repeat
from operator import attrgetter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cumulant_workers.arrays import Ints
from cumulant_workers.pools.pool import Pool

from ..checks import pool_or_default
from ..old_pickles import moved_from
from .baseline import Baseline
from .detector import Detector, Verdict
from .findings import Finding, Onset, variables_by_order
from .history import Excerpt
from .learning import Learner
from .progress import Progress
from .sequential import ONSET_WINDOWS
from .settings import ChangeSettings
from .trace import Trace

# Rows at a time are too slow to trace and to scan, so they wait for a window or for this many.
_LEAST_PASSED_ROWS = 1000
_BLOCK = attrgetter("block")
_SCORE = attrgetter("score")


class WindowReport(NamedTuple):
    """The answer for a window.

    Attributes
    ----------
    verdict
        The permutation test's, if it has tested the window.
    score
        The sequential test's highest sum over its limit; NaN while there is no baseline to compare with.
    onset
        That of the newest episode that the window is part of.
    baseline_rows
        The start and stop of the stream's rows that are the baseline.
    """

    verdict: Verdict | None
    score: float
    orders: tuple[int, ...]
    variables: tuple[str, ...]
    onset: Onset | None
    baseline_rows: tuple[int, int]


class _WindowRun(NamedTuple):
    """Consecutive windows that hold the same blocks.

    Attributes
    ----------
    start, stop, previous_stop
        Those of its first window, and of the window before that.
    first_block, stop_block
        The sequential blocks that it answers for.
    last_stop, windows
        The stop of its last window, and their number.
    """

    start: int
    stop: int
    previous_stop: int
    first_block: int
    stop_block: int
    last_stop: int
    windows: int


class Watch(Learner):
    """Takes every row of a stream, and reports on its windows. Results do not depend on how either are batched.

    Attributes
    ----------
    progress
        As of the last window that `mark_reported` has confirmed.
    """

    def __init__(self, settings: ChangeSettings, names: tuple[str, ...], full_length: int, pool: Pool) -> None:
        super().__init__(settings, names, full_length, pool)
        self.trace = Trace.empty(len(names))
        self.progress = Progress(learning_from=0 if settings.leading else None)
        self._unconfirmed = self.progress

    @classmethod
    def against(cls, baseline: Excerpt, settings: ChangeSettings, names: tuple[str, ...], pool: Pool) -> "Watch":
        """Begin with a baseline that is separate data."""
        watch = cls(settings, names, len(baseline.rows), pool)
        watch.begin_with(watch.progress, baseline)
        return watch

    @classmethod
    def of_detector(cls, detector: Detector, settings: ChangeSettings, names: tuple[str, ...]) -> "Watch":
        """Go on with a permutation test alone, whose baseline's rows are gone."""
        watch = cls(settings._replace(size=0), names, 0, pool_or_default(None))
        watch.settings = settings
        watch.is_sequential = False
        baseline = Baseline(Excerpt(0, np.empty((0, len(names)))), None, detector, None)
        watch.progress = Progress(baseline, wandering=detector.wandering)
        return watch

    def trace_to(self, rows_seen: int) -> Trace:
        """Give the trace of so many rows."""
        if not self.is_sequential:  # Its first rows are not known.
            return self.trace._replace(stop=rows_seen)
        return self.trace.extended(self.history.between(self.trace.stop, rows_seen).rows)

    def pass_to(self, rows_seen: int, next_start: int) -> None:
        """Deal with the checked rows before `rows_seen`, and let go of those that are no longer needed.

        No window that is still to be reported may stop before `rows_seen`, or start before `next_start`.
        """
        if rows_seen - self.trace.stop >= max(self.settings.size, _LEAST_PASSED_ROWS):
            self.trace = self.trace_to(rows_seen)
            self.begin_if_due(self.progress, rows_seen)
            self._scan(self.progress, rows_seen)
        self.history.release(self.first_needed_row(next_start))

    def first_needed_row(self, next_start: int) -> int:
        """Give the oldest row that may yet be read."""
        progress = self.progress
        needed = [next_start, self.trace.stop]
        if progress.learning_from is not None:
            needed.append(progress.learning_from)
        if progress.baseline and progress.sums:
            position, _ = self.settings.sequential_blocking().rows_of(progress.next_block)
            needed.append(max(progress.baseline.excerpt.stop, position - ONSET_WINDOWS * self.settings.size))
        return max(0, min(needed))

    def _onset(self, row: int) -> Onset:
        return Onset(row, self.history.label(row))

    def _permuted_onset(self, baseline: Baseline, order: int, run: _WindowRun) -> Onset:
        """Date a change that the permutation test alone has found in this run of windows."""
        assert baseline.detector is not None
        stop = run.stop
        earliest = max(baseline.excerpt.stop, stop - ONSET_WINDOWS * self.settings.size) if self.is_sequential else stop
        rows = partial(self.adjusted_rows, baseline)
        row = baseline.detector.onset_row(run.start, stop, order, earliest, rows, self.within_deadbands(baseline))
        return self._onset(row)

    def _scan(self, progress: Progress, stop: int) -> None:
        """Run the sequential test over the blocks that end by this row."""
        baseline = progress.baseline
        if not (baseline and baseline.sequential and progress.sums):
            return
        blocks = range(progress.next_block, self.blocks_by(stop))
        rows = partial(self.adjusted_rows, baseline)
        outcomes = baseline.sequential.outcomes(progress.sums, blocks, rows, self.within_deadbands(baseline))
        findings = []
        sums = progress.sums
        for block, outcome in zip(blocks, outcomes, strict=True):
            sums = outcome.sums
            variables = {alarm.order: alarm.variables for alarm in outcome.alarms}
            onsets = {alarm.order: self._onset(alarm.onset_row) for alarm in outcome.alarms}
            findings.append(Finding(block, outcome.score, variables, onsets))
        progress.sums = sums
        progress.findings += tuple(findings)
        progress.next_block += len(findings)

    def reports(self, starts: Ints, stops: Ints) -> tuple[list[WindowReport], Ints]:
        """Report on the next windows. Runs of them hold the same blocks, so give a report for each, and its length."""
        progress = replace(self.progress)
        self.begin_if_due(progress, int(stops[-1]))
        leading = self.settings.leading
        early = int(np.searchsorted(stops, leading, side="right"))
        reports = [WindowReport(None, math.nan, (), (), None, (0, leading))]
        runs = self._runs(starts[early:], stops[early:], int(stops[early - 1]) if early else progress.last_stop)
        baseline = None
        verdicts = self._verdicts(baseline, runs)
        for number, run in enumerate(runs):
            progress.last_stop = run.previous_stop
            self.relearn(progress, run.stop)
            if progress.baseline is not baseline:
                baseline = progress.baseline
                self._scan(progress, int(stops[-1]))
                verdicts = self._verdicts(baseline, runs[number:])
            reports.append(self._report(progress, run, next(verdicts)))
        progress.last_stop = int(stops[-1])
        self._unconfirmed = progress
        return reports, np.array([early, *(run.windows for run in runs)])

    def mark_reported(self) -> None:
        """Note that the last `reports` are safely with their reader."""
        self.progress = self._unconfirmed

    def _runs(self, starts: Ints, stops: Ints, previous_stop: int) -> list[_WindowRun]:
        """Divide windows into runs."""
        if not len(stops):
            return []
        previous_stops = np.append(previous_stop, stops[:-1])
        first_blocks = self._first_blocks(starts, stops, previous_stops)
        firsts = self._first_of_runs(starts, stops, first_blocks)
        ends = np.append(firsts[1:], len(stops))
        length, offset, _ = self.settings.sequential_blocking()
        of_first = [starts, stops, previous_stops, first_blocks, (stops - offset) // length]
        fields = [*(field[firsts] for field in of_first), stops[ends - 1], ends - firsts]
        return list(map(_WindowRun._make, np.transpose(fields).tolist()))

    def _first_blocks(self, starts: Ints, stops: Ints, previous_stops: Ints) -> Ints:
        """Give the first sequential block that each window answers for: its own, and any that no window has."""
        length, offset, _ = self.settings.sequential_blocking()
        first_within = -((offset - starts) // length)
        first_unreported = (previous_stops - offset) // length
        last = (stops - offset) // length - 1
        return np.asarray(np.minimum(np.minimum(first_within, first_unreported), last))

    def _first_of_runs(self, starts: Ints, stops: Ints, first_blocks: Ints) -> Ints:
        """Find the windows whose blocks, of either test, are not those of the window before."""
        short_length, short_offset, _ = self.settings.sequential_blocking()
        length, offset, _ = self.settings.blocking()
        keys = [first_blocks, (starts - short_offset) // short_length, (stops - short_offset) // short_length]
        keys += [(offset - starts) // length, (stops - offset) // length]
        return np.flatnonzero(np.append(True, np.diff(keys).any(axis=0)))

    def _verdicts(self, baseline: Baseline | None, runs: list[_WindowRun]) -> Iterator[Verdict | None]:
        """Give the permutation test's verdict on each run, as far as they are asked for."""
        if not (baseline and baseline.detector):
            return repeat(None)
        windows = [(run.start, run.stop) for run in runs if run.start >= baseline.excerpt.stop]
        overlapping = repeat(None, len(runs) - len(windows))
        rows = partial(self.adjusted_rows, baseline)
        return chain(overlapping, baseline.detector.verdicts(windows, rows, self.within_deadbands(baseline)))

    def _report(self, progress: Progress, run: _WindowRun, verdict: Verdict | None) -> WindowReport:
        """Report on a run of windows."""
        baseline = progress.baseline
        if baseline is None:
            first = progress.learning_from or 0
            return WindowReport(None, math.nan, (), (), None, (first, first))
        progress.findings = progress.findings[bisect_left(progress.findings, run.first_block, key=_BLOCK) :]
        own = progress.findings[: bisect_left(progress.findings, run.stop_block, key=_BLOCK)]
        score = max(map(_SCORE, own), default=0.0 if self.is_sequential else math.nan)
        rows = max(0, baseline.excerpt.start), baseline.excerpt.stop
        alarmed = [finding for finding in own if finding.variables]
        if not (alarmed or (verdict and verdict.orders) or progress.episodes.onsets):
            return WindowReport(verdict, score, (), (), None, rows)

        onsets = {order: onset for finding in reversed(alarmed) for order, onset in finding.onsets.items()}
        named = [*variables_by_order(alarmed).values(), verdict.variables if verdict else ()]
        variables = tuple(dict.fromkeys(self.names[j] for each in named for j in each))
        orders = tuple(sorted({*onsets, *(verdict.orders if verdict else ())}))
        episodes = progress.episodes.open_at(run.start, progress.last_stop, orders, variables)
        new = [order for order in orders if order not in episodes.onsets]
        if new:  # Episodes that begin together are of one event, which the sequential test dates more finely.
            dated = [onsets[order] for order in new if order in onsets]
            onset = min(dated, key=lambda each: each.row) if dated else self._permuted_onset(baseline, new[0], run)
            episodes = episodes.begun(new, onset, run.stop)
        progress.episodes = episodes.continued(orders, variables, run.last_stop)
        return WindowReport(verdict, score, orders, variables, episodes.newest_onset(orders), rows)


if not TYPE_CHECKING:  # A type checker would take any name as defined.
    __getattr__ = moved_from(__name__)
