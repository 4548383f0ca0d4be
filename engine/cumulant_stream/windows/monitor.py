"""`ChangeMonitor`: the test for change from a baseline, for a caller who passes in rows as they come."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from cumulant_workers.pools.pool import Pool

from ..change.reading import read_baseline
from ..checks import Names, whole_number
from ..hints import Duration, PathLike, Rows, Stream
from ..options.declaring import documents
from .live.gate import Gate
from .live.holder import StreamHolder
from .live.monitor_spec import MonitorSpec
from .live.old_monitors import stream_of_old_monitor
from .live.separate_baseline import SeparateBaseline
from .live.stream import LiveStream
from .running import discard
from .tabulator import TablePart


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


def _changes_of(part: TablePart, order: int) -> list[Change]:
    """Give a table's columns of change, window by window."""
    cells = {name: column.tolist() for name, column in part.columns.items()}
    orders = range(1, order + 1)
    times = [None] * len(part.places.stops) if part.labels is None else list(part.labels)
    changes = []
    for i, (start, stop) in enumerate(zip(part.places.starts.tolist(), part.places.stops.tolist(), strict=True)):
        change = Change(
            start=start,
            stop=stop,
            pvalues={k: cells[f"change_p{k}"][i] for k in orders},
            sizes={k: cells[f"change_size{k}"][i] for k in orders},
            orders=tuple(map(int, cells["changed"][i])),
            variables=cells["changed_variables"][i],
            time=times[i],
        )
        change.score = cells["change_score"][i]
        if not math.isnan(cells["onset_row"][i]):
            change.onset_row = int(cells["onset_row"][i])
            change.onset = cells["onset"][i][0] if "onset" in cells else None
        changes.append(change)
    return changes


def _after_rows(before: LiveStream, rows: Rows) -> tuple[LiveStream, list[Change]]:
    gate = before.gate.copy()
    batch = gate.pass_rows(rows)
    order = before.spec.order
    changes: list[Change] = []

    def write(part: TablePart) -> None:
        changes.extend(_changes_of(part, order))

    return before.after(gate, [batch] if len(batch.rows) else [], write), changes


@documents(MonitorSpec)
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
    step : int, optional
        The rows from one window to the next; by default one block.
    {options}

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
    rolling_statistics, LiveTable : The same test, with ``baseline=``, beside other columns.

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
        deadband: float | Mapping[Any, float] | ArrayLike | None = None,
        pool: Pool | None = None,
    ) -> None:
        size = whole_number("size", size)
        step = None if step is None else whole_number("step", step)
        options = {"alpha": alpha, "rebaseline": rebaseline, "cycle": cycle, "deadband": deadband, "pool": pool}
        spec = MonitorSpec.of(size, step, order, block, **options)
        gate = Gate(spec)
        excerpt = read_baseline(baseline, gate.variables, spec.change_settings())
        stream = LiveStream(spec, gate, SeparateBaseline(excerpt, gate.variables))
        self._holder = StreamHolder(stream.after(gate, [], discard))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_holder": self._holder.pickled()}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        if "_holder" in attributes:
            vars(self).update(attributes, _holder=StreamHolder.unpickled(MonitorSpec, attributes["_holder"]))
        else:
            self._holder = StreamHolder(stream_of_old_monitor(attributes))

    @property
    def size(self) -> int:
        """The rows in a window."""
        return self._holder.stream.spec.rows

    @property
    def step(self) -> int:
        """The rows from one window to the next."""
        return self._holder.stream.spec.step_rows

    @property
    def block(self) -> int:
        """The rows in a block."""
        return self._holder.stream.spec.change_settings().blocking().length

    @property
    def rows_seen(self) -> int:
        """How many rows `update` has taken."""
        return self._holder.stream.gate.rows_seen

    @property
    def notes(self) -> list[str]:
        """What there is to say about the baseline, such as the length of a cycle in it."""
        return list(self._holder.stream.said)

    @property
    def wandering(self) -> tuple[int, ...]:
        """The orders that wander within the baseline, or did in an earlier one."""
        baseline = self._holder.stream.table.baseline
        assert baseline is not None
        assert baseline.watch is not None
        return baseline.watch.progress.wandering

    @property
    def names(self) -> Names:
        """The variables' names, where the baseline had any."""
        return self._holder.stream.gate.variables.as_given().names

    def __repr__(self) -> str:
        return f"ChangeMonitor(size={self.size}, step={self.step}, block={self.block}, rows_seen={self.rows_seen})"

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

        Raises
        ------
        ValueError
            For a bad row. The monitor stays as it was, as it does after Ctrl-C.

        Examples
        --------
        >>> x = np.random.default_rng(0).normal(size=(2_600, 2))
        >>> [change.stop for change in cs.ChangeMonitor(x[:2_000], size=500).update(x[2_000:])]
        [500, 550, 600]
        """
        return self._holder.advanced(_after_rows, rows)

    def save(self, path: PathLike) -> None:
        """Write it to an HDF5 file, which holds the baseline's rows and the recent ones.

        Parameters
        ----------
        path : path-like
            A file already there is replaced only once the new one is complete.

        Examples
        --------
        >>> cs.ChangeMonitor(np.random.default_rng(0).normal(size=(2_000, 2)), size=500).save("monitor.h5")
        """
        if self._holder.stream.detector:
            raise ValueError("release 0.2 made this monitor, and kept no rows of its baseline: pickle it instead")
        self._holder.save(path)

    @staticmethod
    def load(path: PathLike, *, pool: Pool | None = None) -> ChangeMonitor:
        """Read a monitor from `save`. It learns its baseline again, which takes as long as it first did.

        Parameters
        ----------
        path : path-like
        pool : ThreadPool or MPIPool, optional

        Raises
        ------
        ValueError
            If the file is damaged, of another kind, or from a newer release.

        Examples
        --------
        >>> cs.ChangeMonitor(np.random.default_rng(0).normal(size=(2_000, 2)), size=500).save("monitor.h5")
        >>> cs.ChangeMonitor.load("monitor.h5").size
        500
        """
        monitor = ChangeMonitor.__new__(ChangeMonitor)
        monitor._holder = StreamHolder.loaded(MonitorSpec, path, None, pool)
        return monitor
