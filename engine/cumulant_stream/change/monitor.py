"""The public monitor, which its caller feeds by hand."""

import copy
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.pools.pool import Pool

from ..checks import Names, cumulant_order, pool_or_default, probability, whole_number
from ..io.variables import Variables, checked_rows, default_names
from ..messages import warn_caller
from .baseline import baseline_rows, wander_note
from .blocking import Blocking
from .detector import Detector


class Change(NamedTuple):
    """One window against the baseline, from `ChangeMonitor.update`.

    Attributes
    ----------
    start, stop : int
        The window is rows ``[start, stop)`` of those given to `update`, counted from 0.
    pvalues, sizes : dict of int to float
        By order, from 1. A size is the norm of the change in the standardised tensor.
    orders : tuple of int
        Those whose p-value is below their share of alpha; empty if nothing has changed.
    variables : tuple of str
        The variables behind those orders; x1, x2, ... where they have no names.
    time
        The label of the window's last row; None if the rows have no labels.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(2_500, 2))
    >>> (change,) = cs.ChangeMonitor(x[:2_000], size=500).update(x[2_000:])
    >>> change.stop, change.orders, change.pvalues[4] > 0.001
    (500, (), True)
    """

    start: int
    stop: int
    pvalues: dict[int, float]
    sizes: dict[int, float]
    orders: tuple[int, ...]
    variables: tuple[str, ...]
    time: Any = None


class ChangeMonitor:
    """Tells whether a stream still behaves as a baseline did, at each order, and which variables do not.

    It assumes no distribution, does not depend on units, and allows for rows that depend on each other.
    ``docs/alarms.md`` has the method and its measured error rates.

    Parameters
    ----------
    baseline : array_like or DataFrame
        Rows from a time when all was well; about four windows' worth or more.
    size : int
        The rows in a window.
    order : int
        The highest order.
    alpha : float
        The chance of a false alarm in a window, shared equally among the orders.
    step : int, optional
        The rows from one window to the next; by default one block.
    block : int, optional
        The rows in a block; by default about a tenth of a window. It should outlast the stream's memory.
    pool : ThreadPool or MPIPool, optional

    Attributes
    ----------
    size, step, block : int
    wandering : tuple of int
        The orders that already wander within the baseline, and so are reported only beyond that wander.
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
        baseline: Any,
        size: int,
        order: int = 4,
        alpha: float = 0.001,
        *,
        step: int | None = None,
        block: int | None = None,
        pool: Pool | None = None,
    ) -> None:
        self.size, self._order = whole_number("size", size), cumulant_order(order)
        step = None if step is None else whole_number("step", step)
        blocking, self._variables = Blocking.of_windows(self.size, step, block), Variables()
        rows = baseline_rows(baseline, self._variables, self._order)
        self._detector = Detector(rows, blocking, self._order, probability("alpha", alpha), pool_or_default(pool))
        self.step, self.block, self.wandering = step or blocking.length, blocking.length, self._detector.wandering
        self.rows_seen = 0
        self._recent: tuple[Floats, ...] = (rows[:0].copy(),)
        if self.wandering:
            warn_caller(wander_note(self.wandering))

    @property
    def names(self) -> Names:
        """The variables' names, where the baseline had any."""
        return self._variables.names

    def __repr__(self) -> str:
        return f"ChangeMonitor(size={self.size}, step={self.step}, block={self.block}, rows_seen={self.rows_seen})"

    def __copy__(self) -> "ChangeMonitor":
        return copy.deepcopy(self)

    def update(self, rows: Any) -> list[Change]:
        """Take in any number of rows, and judge each window that they complete.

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
        values, labels, *_ = self._variables.fit(rows)
        if len(values) == 0:
            return []
        new, seen = checked_rows(values, self._order, self.names), self.rows_seen
        first_stop = self.size + max(0, (seen - self.size) // self.step + 1) * self.step
        stops = range(first_stop, seen + len(new) + 1, self.step)
        if not stops and len(self._recent) < 1000 and len(new) < self.size:
            self._recent, self.rows_seen = (*self._recent, new.copy()), seen + len(new)
            return []
        held = np.concatenate([*self._recent, new])
        first, names, changes = seen + len(new) - len(held), self.names or default_names(held.shape[1]), []
        for stop in stops:
            pvalues, sizes, orders, variables = self._detector.verdict(
                stop - self.size, stop, lambda top, bottom: held[top - first : bottom - first]
            )
            by_order = dict(enumerate(pvalues, 1)), dict(enumerate(sizes, 1))
            time = None if labels is None else labels[stop - 1 - seen]
            changes.append(Change(stop - self.size, stop, *by_order, orders, tuple(names[j] for j in variables), time))
        self._recent, self.rows_seen = (held[-self.size :].copy(),), seen + len(new)
        return changes
