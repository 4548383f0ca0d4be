"""`ChangeMonitor`: the test for change from a baseline, for a caller who passes in rows as they come."""

import copy
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.pools.pool import Pool

from ..checks import Names, cumulant_order, pool_or_default, probability, whole_number
from ..hints import Rows, Stream
from ..io.variables import Variables, checked_rows, default_names
from ..messages import warn_caller
from .baseline import baseline_rows, wander_note
from .blocking import Blocking
from .detector import Detector

# Batches that complete no window are kept apart up to this many, as joining them copies a whole window.
_MOST_UNJOINED_BATCHES = 1000


class Change(NamedTuple):
    """One window against the baseline, from `ChangeMonitor.update`.

    Attributes
    ----------
    start, stop : int
        The window is rows ``[start, stop)`` of those given to `update`, counted from 0.
    pvalues, sizes : dict of int to float
        By order, from 1. A size is the norm of the change in the standardised tensor.
    orders : tuple of int
        Those whose p-value is below alpha over the number of orders; empty if nothing has changed.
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
    time: Hashable | None = None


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
        The chance of a false alarm in a window, divided equally among the orders (Bonferroni's correction).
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
        baseline: Stream,
        size: int,
        order: int = 4,
        alpha: float = 0.001,
        *,
        step: int | None = None,
        block: int | None = None,
        pool: Pool | None = None,
    ) -> None:
        self.size = whole_number("size", size)
        self._order = cumulant_order(order)
        step = None if step is None else whole_number("step", step)
        blocking = Blocking.of_windows(self.size, step, block)
        self._variables = Variables()
        rows = baseline_rows(baseline, self._variables, self._order)
        self._detector = Detector(rows, blocking, self._order, probability("alpha", alpha), pool_or_default(pool))
        self.step = step or blocking.length
        self.block = blocking.length
        self.wandering = self._detector.wandering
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
        batch = self._variables.fit(rows)
        if len(batch.rows) == 0:
            return []
        new = checked_rows(batch.rows, self._order, self.names)
        total = self.rows_seen + len(new)
        windows_done = max(0, (self.rows_seen - self.size) // self.step + 1)
        stops = range(self.size + windows_done * self.step, total + 1, self.step)
        if not stops and len(self._recent) < _MOST_UNJOINED_BATCHES and len(new) < self.size:
            self._recent = (*self._recent, new.copy())
            self.rows_seen = total
            return []
        held = np.concatenate([*self._recent, new])
        changes = []
        for stop in stops:
            time = None if batch.labels is None else batch.labels[stop - 1 - self.rows_seen]
            changes.append(self._test_window(held, total - len(held), stop, time))
        self._recent = (held[-self.size :].copy(),)
        self.rows_seen = total
        return changes

    def _test_window(self, held: Floats, first_held: int, stop: int, time: Hashable | None) -> Change:
        """Test the window that ends at `stop`. `held` has the stream's rows from number `first_held` on."""
        start = stop - self.size
        verdict = self._detector.verdict(start, stop, lambda top, bottom: held[top - first_held : bottom - first_held])
        names = self.names or default_names(held.shape[1])
        return Change(
            start=start,
            stop=stop,
            pvalues=dict(enumerate(verdict.pvalues, 1)),
            sizes=dict(enumerate(verdict.sizes, 1)),
            orders=verdict.orders,
            variables=tuple(names[j] for j in verdict.variables),
            time=time,
        )
