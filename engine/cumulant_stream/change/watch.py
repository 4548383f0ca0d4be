"""Watching a stream for change: the one path behind a table's ``baseline=`` and `ChangeMonitor`."""

import math
from bisect import bisect_left
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats, Ints
from cumulant_workers.pools.pool import Pool

from ..checks import pool_or_default
from ..memory import require_bytes
from ..messages import message_of
from .baseline import Baseline, require_cycles, ticks_of
from .cycle import FEWEST_CYCLES
from .detector import Detector, Verdict, require_detector_memory
from .findings import Finding, Onset, OpenEpisodes, variables_by_order
from .history import Excerpt, History
from .sequential import ONSET_WINDOWS, Sums, is_settled
from .settings import ChangeSettings
from .trace import Trace

# A change is lasting if it is still reported so many windows after its alarm. A brief one has left them by then.
_LASTING_WINDOWS = 2
# It must also have shown in one of so many of the latest blocks, if it showed in any.
_LATEST_BLOCKS = 3
_FEWEST_BLOCKS_TO_LEARN_FROM = 8
# Rows at a time are too slow to trace and to scan, so they wait for a window or for this many.
_LEAST_PASSED_ROWS = 1000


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


@dataclass
class Progress:
    """How far a watch has come. Its fields are replaced and never changed in place, so a shallow copy stays as it is.

    Attributes
    ----------
    learning_from
        The first row of a baseline that is yet to reach its full length.
    next_block, sums, findings
        Where the sequential test stands, and its results for the blocks that later windows may hold.
    last_stop
        That of the last window.
    wandering
        The orders that have wandered in any baseline.
    """

    baseline: Baseline | None = None
    learning_from: int | None = None
    next_block: int = 0
    sums: Sums | None = None
    findings: tuple[Finding, ...] = ()
    episodes: OpenEpisodes = field(default_factory=OpenEpisodes.none)
    last_stop: int = 0
    wandering: tuple[int, ...] = ()


class Remark(NamedTuple):
    """Something to tell the user, and whether it bears on how far the results can be trusted."""

    text: str
    is_warning: bool


class Watch:
    """Takes every row of a stream, and reports on its windows. Results do not depend on how either are batched.

    Attributes
    ----------
    full_length
        The rows in the first baseline, and so in later ones.
    progress
        As of the last window that `mark_reported` has confirmed.
    is_sequential
        False for a run that an earlier release began, which goes on with the permutation test alone.
    """

    def __init__(self, settings: ChangeSettings, names: tuple[str, ...], full_length: int, pool: Pool) -> None:
        self.settings = settings
        self.names = names
        self.full_length = full_length
        self.history = History(len(names))
        self.trace = Trace.empty(len(names))
        self.progress = Progress(learning_from=0 if settings.leading else None)
        self.is_sequential = True
        self._pool = pool
        self._unconfirmed = self.progress
        self._remarks: list[Remark] = []
        if settings.size:
            self._require_room()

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

    def _require_room(self) -> None:
        settings = self.settings
        dim = len(self.names)
        settings.blocking().require_baseline(self.full_length, settings.order, settings.alpha)
        require_detector_memory(self.full_length, dim, settings.blocking(), settings.order)
        if settings.leading or settings.rebaseline:
            require_bytes(16 * self.full_length * dim, f"a baseline of {self.full_length:,} rows", "use a shorter one")

    def begin_with(self, progress: Progress, excerpt: Excerpt) -> None:
        """Take the first baseline, or refuse it."""
        require_cycles(excerpt, self.settings)
        if not self.settings.size:
            self.settings = self.settings.with_usual_size(excerpt.times)
            try:
                self._require_room()
            except ValueError as error:
                usual = f"in the baseline, a window usually holds {self.settings.size:,} of the rows, and "
                self.settings = self.settings._replace(size=0)
                raise ValueError(usual + message_of(error)) from None
        self.adopt(progress, excerpt)

    def adopt(self, progress: Progress, excerpt: Excerpt) -> None:
        """Make these rows the baseline, and start the sequential test at their end."""
        baseline = Baseline.fitted(excerpt, self.settings, self.full_length, self._pool)
        if not self.is_sequential:
            baseline = baseline._replace(sequential=None)
        if set(baseline.wandering) - set(progress.wandering):
            self._remarks.append(Remark(baseline.wander_note(), is_warning=True))
        cycle_note = baseline.cycle_note(self.names) if excerpt.start <= 0 else ""
        if cycle_note:
            self._remarks.append(Remark(cycle_note, is_warning=False))
        if progress.baseline is None or progress.baseline.excerpt.start != excerpt.start:
            progress.episodes = OpenEpisodes.none()
        progress.baseline = baseline
        progress.learning_from = None if baseline.detector else excerpt.start
        progress.next_block = self._blocks_by(excerpt.stop)
        progress.sums = baseline.sequential.empty_sums() if baseline.sequential else None
        progress.findings = ()
        progress.wandering = tuple(sorted({*progress.wandering, *baseline.wandering}))

    def remarks(self) -> list[Remark]:
        """Give what there is to say since the last call."""
        remarks = self._remarks
        self._remarks = []
        return remarks

    def _blocks_by(self, row: int) -> int:
        blocking = self.settings.sequential_blocking()
        return (row - blocking.offset) // blocking.length

    def _begin_if_due(self, progress: Progress, rows_seen: int) -> None:
        if progress.learning_from == 0 and rows_seen > self.settings.leading:
            self.begin_with(progress, self.history.between(0, self.settings.leading))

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
            self._begin_if_due(self.progress, rows_seen)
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

    def _rows(self, baseline: Baseline, start: int, stop: int) -> Floats:
        return baseline.adjusted(self.history.between(start, stop), self.settings)

    def _onset(self, row: int) -> Onset:
        return Onset(row, self.history.label(row))

    def _permuted_onset(self, baseline: Baseline, order: int, stop: int) -> Onset:
        """Date a change that the permutation test alone has found in the window that stops here."""
        assert baseline.detector is not None
        earliest = max(baseline.excerpt.stop, stop - ONSET_WINDOWS * self.settings.size) if self.is_sequential else stop
        return self._onset(baseline.detector.onset_row(order, earliest, lambda *rows: self._rows(baseline, *rows)))

    def _scan(self, progress: Progress, stop: int) -> None:
        """Run the sequential test over the blocks that end by this row."""
        baseline = progress.baseline
        if not (baseline and baseline.sequential and progress.sums):
            return
        blocks = range(progress.next_block, self._blocks_by(stop))
        outcomes = baseline.sequential.outcomes(progress.sums, blocks, lambda *rows: self._rows(baseline, *rows))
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
        self._begin_if_due(progress, int(stops[-1]))
        leading = self.settings.leading
        early = int(np.searchsorted(stops, leading, side="right"))
        reports = [WindowReport(None, math.nan, (), (), None, (0, leading))]
        firsts = [0]
        previous_stops = np.append(progress.last_stop, stops[:-1])
        if early < len(stops):
            first_blocks = self._first_blocks(starts, stops, previous_stops)
            firsts += (early + self._first_of_runs(starts[early:], stops[early:], first_blocks[early:])).tolist()
        for first, following in zip(firsts[1:], [*firsts[2:], len(stops)], strict=False):
            progress.last_stop = int(previous_stops[first])
            self._learn(progress, int(stops[first]))
            self._scan(progress, int(stops[-1]))
            window = int(starts[first]), int(stops[first])
            reports.append(self._report(progress, *window, int(first_blocks[first]), int(stops[following - 1])))
        progress.last_stop = int(stops[-1])
        self._unconfirmed = progress
        return reports, np.diff(firsts, append=len(stops))

    def mark_reported(self) -> None:
        """Note that the last `reports` are safely with their reader."""
        self.progress = self._unconfirmed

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

    def _block_edge(self, row: int) -> int:
        """Round down to where a sequential block begins."""
        start, _ = self.settings.sequential_blocking().rows_of(self._blocks_by(row))
        return start

    def _spans_cycles(self, start: int, stop: int) -> bool:
        settings = self.settings
        (first,), (last,) = (ticks_of(self.history.between(row, row + 1), settings) for row in (start, stop - 1))
        return bool(last - first >= FEWEST_CYCLES * settings.cycle_ticks)

    def _has_lasted(self, progress: Progress, stop: int) -> bool:
        """Tell whether a change has gone on for long enough, and has left the latest window in one steady state."""
        settings = self.settings
        if not progress.baseline or progress.last_stop < progress.episodes.alarm_row + _LASTING_WINDOWS * settings.size:
            return False
        # Later blocks may or may not have been scanned, by how the windows are batched, so they must not count.
        ages = [
            self._blocks_by(progress.last_stop) - finding.block for finding in progress.findings if finding.variables
        ]
        if min((age for age in ages if age > 0), default=0) > _LATEST_BLOCKS:
            return False
        rows = self._rows(progress.baseline, self._block_edge(stop - settings.size), self._block_edge(stop))
        return is_settled(rows, settings.sequential_blocking(), settings.order, settings.alpha)

    def _learn(self, progress: Progress, stop: int) -> None:
        """Before the window that stops here, begin a new baseline after a lasting change, or let a new one grow."""
        size = self.settings.size
        # A window with a new block always begins a run, however the windows are batched.
        if not self.settings.rebaseline or self._blocks_by(stop) == self._blocks_by(progress.last_stop):
            return
        if progress.last_stop in progress.episodes.last_stops.values():
            if not self._has_lasted(progress, stop):
                if progress.learning_from is not None:  # A growing baseline must not take in these rows.
                    progress.learning_from = self._block_edge(progress.last_stop)
                return
            progress.baseline = None
            progress.episodes = OpenEpisodes.none()
            progress.learning_from = self._block_edge(stop - size)
        first = progress.learning_from
        if first is None:
            return
        block = self.settings.sequential_blocking().length
        full_length = -(-self.full_length // block) * block
        if progress.baseline is None:
            wanted = _FEWEST_BLOCKS_TO_LEARN_FROM * block
            available = self._block_edge(stop) - first
        else:  # Only rows that a whole window has followed without an alarm are safe to learn from.
            wanted = 2 * len(progress.baseline.excerpt.rows)
            available = self._block_edge(progress.last_stop - size) - first
        if available < min(wanted, full_length):
            return
        for length in (min(available, full_length), available):
            if self._spans_cycles(first, first + length):
                self.adopt(progress, self.history.between(first, first + length))
                return

    def _report(self, progress: Progress, start: int, stop: int, first_block: int, last_stop: int) -> WindowReport:
        """Report on a window, and on the rest of its run, which ends at `last_stop`."""
        baseline = progress.baseline
        if baseline is None:
            first = progress.learning_from or 0
            return WindowReport(None, math.nan, (), (), None, (first, first))
        verdict = None
        if baseline.detector and start >= baseline.excerpt.stop:
            verdict = baseline.detector.verdict(start, stop, lambda *rows: self._rows(baseline, *rows))
        first = bisect_left(progress.findings, first_block, key=lambda finding: finding.block)
        progress.findings = progress.findings[first:]
        own = progress.findings[: bisect_left(progress.findings, self._blocks_by(stop), key=lambda each: each.block)]
        alarmed = [finding for finding in own if finding.variables]

        onsets = {order: onset for finding in reversed(alarmed) for order, onset in finding.onsets.items()}
        named = [*variables_by_order(alarmed).values(), verdict.variables if verdict else ()]
        variables = tuple(dict.fromkeys(self.names[j] for each in named for j in each))
        orders = tuple(sorted({*onsets, *(verdict.orders if verdict else ())}))
        episodes = progress.episodes.open_at(start, progress.last_stop, orders, variables)
        new = [order for order in orders if order not in episodes.onsets]
        if new:  # Episodes that begin together are of one event, which the sequential test dates more finely.
            dated = [onsets[order] for order in new if order in onsets]
            onset = min(dated, key=lambda each: each.row) if dated else self._permuted_onset(baseline, new[0], stop)
            episodes = episodes.begun(new, onset, stop)
        progress.episodes = episodes.continued(orders, variables, last_stop)
        score = max((finding.score for finding in own), default=0.0 if self.is_sequential else math.nan)
        rows = max(0, baseline.excerpt.start), baseline.excerpt.stop
        return WindowReport(verdict, score, orders, variables, episodes.newest_onset(orders), rows)
