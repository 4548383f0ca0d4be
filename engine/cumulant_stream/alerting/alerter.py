"""A stream's alerts: takes every row, learns the baseline, and judges each window."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints

from ..change.baseline import require_cycles, ticks_of
from ..change.cycle import Cycle, Levels
from ..change.history import Excerpt, History
from ..change.settings import ChangeSettings
from ..messages import Remark
from .advice import UNWATCHED_ROWS, baseline_remarks, silent_remark
from .figures import SPREAD
from .moves import Account, Movement, moves_in
from .narrator import Narrator
from .reference import FEWEST_ROWS, Reference, fitted, too_short
from .rounding import CHECKED_ROWS, Rounding, Suspects, rounding_note
from .rule import Memory, Rule
from .spans import over_spans
from .tape import MeasuredTape

# An expanding window has no length, so the alert takes the latest rows, as many as this part of the baseline.
_PARTS_OF_A_BASELINE = 20
# The rounding is looked at once in so many window lengths.
_WINDOWS_TO_A_CHECK = 8
# Further digits would depend on how the rows were batched.
_DECIMALS = 4


class Alerts(NamedTuple):
    """Some windows' columns."""

    severity: Floats
    alert: Ints
    alert_variables: AnyArray

    @classmethod
    def none(cls, count: int) -> Alerts:
        """Give those of windows that have no baseline yet."""
        variables = np.empty(count, object)
        variables.fill(())
        return cls(np.full(count, np.nan), np.zeros(count, np.int64), variables)


class Learnt(NamedTuple):
    """All that the alert keeps of its baseline. `size` is the rows in a usual window."""

    size: int
    reference: Reference
    rounding: Rounding
    levels: Levels | None


class AlertState(NamedTuple):
    """Where an alerter stands after a window.

    Attributes
    ----------
    account
        That of the alert that the window was part of, if any.
    noted
        By variables: whether it has been said to have too few values, whether its rounding has been said to have
        changed, and whether it had all its decimals when last looked at.
    """

    last_stop: int
    memory: Memory
    account: Account | None
    noted: AnyArray


class Alerter:
    """Its results do not depend on how rows and windows are batched.

    Parameters
    ----------
    takes_latest
        Whether rows never leave the window, so that the alert judges the latest ones in its place.

    Attributes
    ----------
    settings
        Its `leading` rows are filled in once a baseline that is a duration has ended.
    standing
        As of the last window that `mark_reported` has confirmed.
    """

    def __init__(self, settings: ChangeSettings, names: Sequence[str], takes_latest: bool) -> None:
        self.settings = settings
        self.history = History(len(names))
        self.learnt: Learnt | None = None
        self.standing = AlertState(0, Memory.empty(len(names) + 1), None, np.zeros((3, len(names)), bool))
        self._unconfirmed: AlertState | None = None
        self._names = names
        self._deadbands = np.array(settings.deadbands)
        self._takes_latest = takes_latest
        self._tape = MeasuredTape(len(names))
        self._remarks: list[Remark] = []

    def learn(self, baseline: Excerpt) -> None:
        """Take the baseline, or refuse it."""
        settings = self.settings
        rows = baseline.rows
        if len(rows) < FEWEST_ROWS:
            raise too_short(len(rows))
        require_cycles(baseline, settings)
        if settings.size or settings.span:
            size = max(1, settings.with_usual_size(baseline.times).size)
        else:
            size = max(FEWEST_ROWS, len(rows) // _PARTS_OF_A_BASELINE)
        levels = None
        if settings.cycle:
            cycle = Cycle(rows, ticks_of(baseline, settings), settings.cycle_ticks)
            levels = cycle.levels
            rows = cycle.levelled_baseline
        reference, flaws = fitted(rows, size, settings.step or size, self._deadbands)
        self._remarks += baseline_remarks(reference, size, flaws, self._names)
        if (settings.step or 0) > size and not self._takes_latest:
            self._remarks.append(Remark(UNWATCHED_ROWS, is_warning=False))
        self.learnt = Learnt(size, reference, Rounding.of(baseline.rows), levels)

    def learn_if_due(self, rows_seen: int) -> None:
        """Take the stream's first rows as the baseline, once one of so many rows has followed them."""
        settings = self.settings
        if self.learnt or not rows_seen:
            return
        if settings.leading_span and not settings.leading:
            first, last = (self.history.viewed(row, row + 1).times for row in (0, rows_seen - 1))
            assert first is not None
            assert last is not None
            end = int(first[0]) + settings.leading_span
            if int(last[0]) < end:
                return
            times = self.history.viewed(0, rows_seen).times
            assert times is not None
            self.settings = settings = settings._replace(leading=int((times >= end).argmax()))
        if rows_seen > settings.leading:
            self.learn(self.history.viewed(0, settings.leading))

    def first_needed_row(self, next_start: int) -> int:
        """Give the oldest row that may yet be read, if no later window starts before this one."""
        if self.learnt is None:
            return 0
        if self._takes_latest:
            next_start = self.standing.last_stop - self.learnt.size
        return max(0, next_start - CHECKED_ROWS - self.learnt.reference.block)

    def remarks(self) -> list[Remark]:
        """Give what there is to say since the last call."""
        remarks = self._remarks
        self._remarks = []
        return remarks

    def mark_reported(self) -> None:
        """Note that the last `alerts` are safely with their reader."""
        self.standing = self._unconfirmed or self.standing

    def _rows(self, start: int, stop: int) -> Floats:
        """Give the stream's rows without their cycle."""
        assert self.learnt is not None
        excerpt = self.history.viewed(start, stop)
        levels = self.learnt.levels
        return levels.taken_from(excerpt.rows, ticks_of(excerpt, self.settings)) if levels else excerpt.rows

    def alerts(self, starts: Ints, stops: Ints) -> Alerts:
        """Judge the next windows."""
        columns = Alerts.none(len(stops))
        previous_stops = np.append(self.standing.last_stop, stops[:-1])
        standing = self.standing._replace(last_stop=int(stops[-1]))
        early = int(np.searchsorted(stops, self.settings.leading, side="right"))
        if self.learnt and early < len(stops):
            size = self.learnt.size
            if self._takes_latest:  # A long step must not pass over any row.
                starts = np.minimum(stops - size, previous_stops).clip(0)
            clocks = standing.memory.clock + np.minimum(stops - previous_stops, size)[early:].cumsum()
            later = Alerts._make(column[early:] for column in columns)
            standing = self._judge(self.learnt, standing, starts[early:], stops[early:], clocks, later)
        self._unconfirmed = standing
        return columns

    def _judge(
        self, learnt: Learnt, standing: AlertState, starts: Ints, stops: Ints, clocks: Ints, columns: Alerts
    ) -> AlertState:
        """Fill in the columns of windows that end after the baseline."""
        reference = learnt.reference
        tape = self._tape
        tape.cover(reference, int(starts.min()), int(stops[-1]), self._rows)
        firsts, lasts, runs = tape.whole_blocks(starts, stops, reference.block)
        sums = over_spans(np.add, tape.sums, firsts, lasts)
        own = reference.own_severities(sums)
        is_silent = np.isnan(own[SPREAD]) & (2 * (lasts - firsts) * reference.block >= reference.window)
        own[np.isnan(own)] = 0.0
        severities = np.empty((len(self._names) + 1, len(stops)))
        own.max(axis=0).take(runs, axis=1, out=severities[:-1], mode="clip")
        severities[-1] = reference.joint_severities(tape.distances, starts - tape.start, stops - tape.start)
        severities = severities.round(_DECIMALS, out=severities)
        severities.max(axis=0, out=columns.severity)
        if is_silent.any():
            columns.severity[(is_silent & (sums[0] == 0)).all(axis=0)[runs] & (columns.severity <= 1)] = np.nan

        rule = Rule.of(learnt.size, len(self._names), reference.rows)
        holds, memory = rule.applied(standing.memory, clocks, severities)

        def explain(window: int, has_risen: AnyArray, is_old: AnyArray) -> tuple[Movement, ...]:
            rows = self._rows(int(starts[window]), int(stops[window]))
            return moves_in(reference, rows, has_risen, is_old, self._names)

        narrator = Narrator(self._names, explain, rule.thresholds, columns.alert_variables, standing.account)
        for hold in holds:
            columns.alert[hold.first : hold.stop] = 1
            narrator.follow(hold, severities[:, hold.first : hold.stop], int(stops[hold.first]))

        noted = standing.noted.copy()
        fell_silent, was_rerounded, had_its_decimals = noted
        self._note_rounding(learnt, standing.memory.clock, clocks, stops, was_rerounded, had_its_decimals)
        self._note_silence(is_silent & ~np.isnan(reference.usual[SPREAD])[:, None], runs, stops, fell_silent)
        return AlertState(standing.last_stop, memory, narrator.account if columns.alert[-1] else None, noted)

    def _note_rounding(
        self, learnt: Learnt, clock: int, clocks: Ints, stops: Ints, noted: AnyArray, had_its_decimals: AnyArray
    ) -> None:
        """Look at the first rows after the baseline, and then at some now and again."""
        periods = (np.append(clock, clocks) - max(CHECKED_ROWS, learnt.size)) // (_WINDOWS_TO_A_CHECK * learnt.size)
        ends = stops[periods[1:] != periods[:-1]]
        ends = ends[ends >= CHECKED_ROWS]
        if not len(ends):
            return
        rows = np.array([self.history.viewed(end - CHECKED_ROWS, end).rows for end in ends.tolist()])
        centres, units = learnt.reference.scaling
        usual = np.stack([centres, learnt.reference.usual[SPREAD] * units])
        suspects = learnt.rounding.suspects(rows, was_coarser=~had_its_decimals)
        had_its_decimals[:] = ~suspects.is_coarser[-1]
        for stretch in np.flatnonzero((suspects.is_coarser | suspects.is_finer).any(axis=1)).tolist():
            is_open = ~noted & (self._deadbands == 0)
            own = Suspects._make(marks[stretch] & is_open for marks in suspects)
            for change in learnt.rounding.changes(rows[stretch], own, usual):
                self._remarks.append(Remark(rounding_note(change, int(ends[stretch]), self._names), is_warning=False))
                noted[change.variables] = True

    def _note_silence(self, is_silent: AnyArray, runs: Ints, stops: Ints, noted: AnyArray) -> None:
        """Speak of the first variables that fall silent. A panel may have hundreds more."""
        if is_silent.any() and not noted.any():
            run = int(is_silent.any(axis=0).argmax())
            noted[:] = is_silent[:, run]
            self._remarks.append(silent_remark(noted, int(stops[np.searchsorted(runs, run)]), self._names))
