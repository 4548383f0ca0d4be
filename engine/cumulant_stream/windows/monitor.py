"""`ChangeMonitor`: the test for change from a baseline, for a caller who passes in rows as they come."""

from __future__ import annotations

import copy
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.pools.pool import Pool

from ..change.baseline import read_baseline
from ..change.history import Excerpt
from ..change.settings import ChangeSettings
from ..change.watch import Watch, WindowReport
from ..checks import Names, cumulant_order, pool_or_default, probability, switch, whole_number
from ..hints import Duration, Rows, Stream
from ..messages import warn_caller
from ..options.kinds import CYCLE
from ..rows.frames import arranged
from ..rows.times.own_times import with_own_times
from ..rows.times.timeline import Timeline
from ..rows.variables import Variables, checked_rows, default_names


class _ChangeFields(NamedTuple):
    start: int
    stop: int
    pvalues: dict[int, float]
    sizes: dict[int, float]
    orders: tuple[int, ...]
    variables: tuple[str, ...]
    time: Hashable | None = None


class Change(_ChangeFields):
    """One window against the baseline, from `ChangeMonitor.update`.

    Attributes
    ----------
    start, stop : int
        The window is rows ``[start, stop)`` of those given to `update`, counted from 0.
    pvalues, sizes : dict of int to float
        The permutation test's, by order from 1. A size is the norm of the change in the standardised tensor.
        They are NaN while a new baseline is being learnt.
    orders : tuple of int
        Those that either test finds changed; empty if nothing has.
    variables : tuple of str
        The variables behind those orders; x1, x2, ... where they have no names.
    time
        The label of the window's last row; None if the rows have no labels.
    score : float
        The sequential test's highest sum over its limit; it has found a change from 1 on.
    onset_row : int or None
        Where the latest change is estimated to begin, counted as `start` is.
    onset
        That row's label. These three are no items of the tuple.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(2_500, 2))
    >>> (change,) = cs.ChangeMonitor(x[:2_000], size=500).update(x[2_000:])
    >>> change.stop, change.orders, change.pvalues[4] > 0.001
    (500, (), True)
    """

    score: float = float("nan")
    onset_row: int | None = None
    onset: Hashable | None = None

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, score={self.score!r}, onset_row={self.onset_row!r}, onset={self.onset!r})"


class ChangeMonitor:
    """Tells whether a stream still behaves as a baseline did, at each order, and which variables do not.

    It assumes no distribution, does not depend on units, and allows for rows that depend on each other.
    ``docs/methods/alarms.md`` has the method.

    Parameters
    ----------
    baseline : array_like or DataFrame
        Rows from a time when all was well; about four windows' worth or more.
    size : int
        The rows in a window.
    order : int
        The highest order.
    alpha : float
        The chance of a false alarm in a window, divided equally among the orders (Bonferroni's correction).
    step : int, optional
        The rows from one window to the next; by default one block.
    block : int, optional
        The rows in a block; by default about a tenth of a window. It should outlast the stream's memory.
    rebaseline : bool
        Learn a new baseline after each lasting change.
    cycle : int or duration, optional
        Take out a pattern of level and variance that repeats after so many rows, or so long a time. In rows, the
        stream must follow the baseline without a gap.
    pool : ThreadPool or MPIPool, optional

    Attributes
    ----------
    size, step, block : int
    wandering : tuple of int
        The orders that already wander within the baseline, and so are reported only beyond that wander.
    notes : list of str
        What there is to say about the baseline, such as the length of a cycle in it.
    rows_seen : int

    Raises
    ------
    ValueError
        If the baseline is too short to reach `alpha`; the message gives the length that it needs.

    Warns
    -----
    UserWarning
        If an order wanders within the baseline.

    See Also
    --------
    rolling_statistics : The same test, with ``baseline=``.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> calm = pd.DataFrame(rng.standard_t(5, size=(5_000, 3)), columns=["a", "b", "c"])
    >>> monitor = cs.ChangeMonitor(calm[:4_000], size=1_000)
    >>> [(change.orders, change.variables) for change in monitor.update(calm[4_000:] * [1, 2, 1])]
    [((2,), ('b',))]
    """

    def __init__(
        self,
        baseline: Stream,
        size: int,
        order: int = 4,
        alpha: float = 0.001,
        *,
        step: int | None = None,
        block: int | None = None,
        rebaseline: bool = False,
        cycle: int | Duration | None = None,
        pool: Pool | None = None,
    ) -> None:
        self.size = whole_number("size", size)
        settings = ChangeSettings(
            size=self.size,
            step=None if step is None else whole_number("step", step),
            order=cumulant_order(order),
            alpha=probability("alpha", alpha),
            block=block,
            leading=0,
            rebaseline=switch("rebaseline", rebaseline),
            cycle=None if cycle is None else CYCLE.check("cycle", cycle),
        )
        self.block = settings.blocking().length
        self.step = settings.step or self.block
        self.rows_seen = 0
        self.notes: list[str] = []
        self._variables = Variables()
        self._timeline = Timeline(warn_caller)
        excerpt = read_baseline(baseline, self._variables, settings)
        names = self._variables.names or default_names(excerpt.rows.shape[1], self._variables.is_complex)
        self._watch = Watch.against(excerpt, settings, names, pool_or_default(pool))
        self._pass_on_remarks()

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_watch" not in state:
            state = _from_release_0_2(state)
        vars(self).update(state)

    def _pass_on_remarks(self) -> None:
        for text, is_warning in self._watch.remarks():
            self.notes.append(str(text))
            if is_warning:
                warn_caller(text)

    @property
    def wandering(self) -> tuple[int, ...]:
        """The orders that wander within the baseline, or did in an earlier one."""
        return self._watch.progress.wandering

    @property
    def names(self) -> Names:
        """The variables' names, where the baseline had any."""
        return self._variables.as_given().names

    def __repr__(self) -> str:
        return f"ChangeMonitor(size={self.size}, step={self.step}, block={self.block}, rows_seen={self.rows_seen})"

    def __copy__(self) -> ChangeMonitor:
        return copy.deepcopy(self)

    def update(self, rows: Rows) -> list[Change]:
        """Take in any number of rows, and test each window that they complete.

        Parameters
        ----------
        rows : array_like or DataFrame
            As for `SlidingWindow.update`. Results do not depend on how the rows are batched.

        Returns
        -------
        list of Change
            One for every such window, changed or not.

        Examples
        --------
        >>> x = np.random.default_rng(0).normal(size=(2_600, 2))
        >>> [change.stop for change in cs.ChangeMonitor(x[:2_000], size=500).update(x[2_000:])]
        [500, 550, 600]
        """
        watch = self._watch
        if watch.settings.needs_times:
            (rows,) = with_own_times([arranged(rows).data], self._timeline)
        batch = self._variables.fit(rows)
        if len(batch.rows) == 0:
            return []
        new = checked_rows(batch.rows, watch.settings.order, batch.names)
        times = None
        if watch.settings.needs_times:
            if batch.labels is None:
                raise ValueError("a cycle that is a duration needs the rows' times: pass a frame with a time index")
            self._timeline.forget_from(self.rows_seen)  # Those of a call that was interrupted.
            times = self._timeline.add_all(batch.labels).local
        watch.history.add(Excerpt(self.rows_seen, new, times, batch.labels))
        total = self.rows_seen + len(new)
        windows_done = max(0, (self.rows_seen - self.size) // self.step + 1)
        stops = np.arange(self.size + windows_done * self.step, total + 1, self.step)
        changes = []
        if len(stops):
            reports, counts = watch.reports(stops - self.size, stops)
            numbers = np.repeat(np.arange(len(reports)), counts)
            changes = [self._change(stop, reports[i]) for stop, i in zip(stops.tolist(), numbers, strict=True)]
            watch.mark_reported()
        self.rows_seen = total
        watch.pass_to(total, total - self.size)
        self._pass_on_remarks()
        return changes

    def _change(self, stop: int, report: WindowReport) -> Change:
        untested = (float("nan"),) * self._watch.settings.order
        change = Change(
            start=stop - self.size,
            stop=stop,
            pvalues=dict(enumerate(report.verdict.pvalues if report.verdict else untested, 1)),
            sizes=dict(enumerate(report.verdict.sizes if report.verdict else untested, 1)),
            orders=report.orders,
            variables=report.variables,
            time=self._watch.history.label(stop - 1),
        )
        change.score = report.score
        if report.onset:
            change.onset_row, change.onset = report.onset
        return change


def _from_release_0_2(state: dict[str, Any]) -> dict[str, Any]:
    """Bring that release's monitor up to date. It kept no baseline rows, so it has the permutation test alone."""
    variables = state["_variables"]
    recent = np.concatenate(state["_recent"])
    detector = state["_detector"]
    settings = ChangeSettings(state["size"], state["step"], state["_order"], detector.alpha, state["block"], leading=0)
    watch = Watch.of_detector(detector, settings, variables.names or default_names(recent.shape[1]))
    watch.history.add(Excerpt(state["rows_seen"] - len(recent), recent))
    kept = {name: state[name] for name in ("size", "step", "block", "rows_seen", "_variables")}
    return kept | {"notes": [], "_timeline": Timeline(warn_caller), "_watch": watch}
