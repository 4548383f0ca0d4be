"""The public windows that their caller feeds by hand, with no schedule of steps."""

from __future__ import annotations

from typing import Any, Self

from numpy.typing import ArrayLike

from cumulant_workers.pools.pool import Pool

from ..checks import Names, pool_to_keep, whole_number
from ..hints import Duration, Form, PathLike, Precision, Rows, VariableNames
from ..options.declaring import documents
from ..options.kinds import HALFLIFE
from ..options.specs import WindowSpec
from ..rows.batch import Batch
from ..rows.missing import blank_start
from ..rows.row_matching import with_times
from ..rows.times.own_times import with_own_times
from ..rows.variables import checked_rows
from ..storage import Saved, open_file, write_file
from ..tensors.conversion import cumulants_to_moments
from ..tensors.series import TensorSeries
from .window import Window, stored_spec, why_only_its_run


def _restored(saved: Saved, pool: Pool | None, cache_bytes: int | None) -> Window:
    pool = WindowSpec.checked_value("pool", pool)
    cache_bytes = WindowSpec.checked_value("cache_bytes", cache_bytes)
    window = Window(stored_spec(saved.record("window"), pool=pool, cache_bytes=cache_bytes), is_fed_by_hand=True)
    window.restore(saved)
    return window


class _FedWindow:
    """Snapshots, files and copies of a window."""

    _window: Window

    @property
    def order(self) -> int:
        """The highest order."""
        return self._window.spec.order

    @property
    def precision(self) -> str:
        """Either "double" or "single"."""
        return self._window.spec.precision

    @property
    def rows_seen(self) -> int:
        """How many rows have entered the window so far."""
        return self._window.rows_seen

    @property
    def dim(self) -> int | None:
        """The number of variables; None until `variables` or the first row tells it."""
        return self._window.variables.as_given().dim

    @property
    def names(self) -> Names:
        """The variables' names, where they have any."""
        return self._window.variables.as_given().names

    @property
    def split(self) -> str | None:
        """How the pool divides the work, "rows" or "tensor"; None before the first row, and in the rows form."""
        return self._window.engine.split if self._window.has_begun else None

    def _after_blank_start(self, batch: Batch) -> Batch:
        """Pass over wholly missing rows at the stream's start."""
        blanks = 0 if self.rows_seen else blank_start(batch.rows)
        return batch.take(slice(blanks, None)) if blanks else batch

    def cumulants(self) -> TensorSeries:
        """Compute the cumulants of the rows now in the window, full or not.

        Returns
        -------
        TensorSeries
            A snapshot, which later updates never change.

        Examples
        --------
        >>> window = cs.SlidingWindow(size=2)
        >>> window.update([9, 0, 4])
        >>> window.cumulants()[2].packed
        array([4.])
        """
        return self._window.cumulants()

    def moments(self, central: bool = False) -> TensorSeries:
        """Compute the moments of the rows now in the window, full or not.

        Parameters
        ----------
        central : bool
            Give moments about the mean, in place of raw ones.

        Returns
        -------
        TensorSeries
            A snapshot, which later updates never change.

        Examples
        --------
        >>> window = cs.SlidingWindow(size=2)
        >>> window.update([9, 0, 4])
        >>> window.moments()[2].packed
        array([8.])
        """
        return cumulants_to_moments(self.cumulants(), central=central, pool=self._window.spec.workers)

    def save(self, path: PathLike) -> None:
        """Write the window to an HDF5 file, from which `load` continues exactly.

        Parameters
        ----------
        path : path-like
            A file already there is replaced only once the new one is complete.

        Examples
        --------
        >>> cs.SlidingWindow(size=100).save("window.h5")
        """
        write_file(path, "window", self._window.state(), {})

    @classmethod
    def _loaded(cls, path: PathLike, accumulates: bool, pool: Pool | None, cache_bytes: int | None) -> Self:
        """Read a window file or a checkpoint, if it is of the kind that this class serves."""
        with open_file(path, "window", "checkpoint") as file:
            record = file.record("window")
            kind = why_only_its_run(record)
            if kind:
                raise ValueError(f"{path} holds {kind}, which only its run can go on with")
            if stored_spec(record).accumulates != accumulates:
                other = "SlidingWindow" if accumulates else "ExponentialWindow"
                raise ValueError(f"{path} holds another kind of window: read it with {other}.load")
            loaded = cls.__new__(cls)
            loaded._window = _restored(file, pool, cache_bytes)
        return loaded

    def __getstate__(self) -> dict[str, Any]:
        spec = self._window.spec
        pool = pool_to_keep(spec.workers)
        return vars(self) | {"_window": (self._window.state(), pool, spec.cache_bytes)}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes, _window=_restored(*attributes["_window"]))


@documents(WindowSpec)
class SlidingWindow(_FedWindow):
    """Moments and cumulants of the last `size` rows of a stream, updated incrementally.

    A copy or a pickle of a window goes on exactly as the original does, and shares no rows with it.

    Parameters
    ----------
    size : int
        The rows in a full window.
    form : {"auto", "packed", "rows"}
        "rows" holds the rows in place of packed tensors, up to order 4: far smaller for many variables, and
        right for any hedge. "auto" is packed wherever that fits in memory.
    {options}

    See Also
    --------
    rolling, rolling_statistics : Windows at regular steps.

    Examples
    --------
    >>> window = cs.SlidingWindow(size=2, variables=["a", "b"])
    >>> for row in [[9, 9], [1, 10], [3, 30]]:
    ...     window.update(row)
    >>> window.cumulants()[1]["b"]
    20.0
    """

    def __init__(
        self,
        size: int,
        order: int = 4,
        *,
        variables: VariableNames | None = None,
        form: Form = "auto",
        precision: Precision = "double",
        cache_bytes: int | None = None,
        pool: Pool | None = None,
    ) -> None:
        size = whole_number("size", size)
        spec = WindowSpec(
            size, order=order, variables=variables, form=form, precision=precision, cache_bytes=cache_bytes, pool=pool
        )
        self._window = Window(spec.checked(), is_fed_by_hand=True)

    @property
    def size(self) -> int:
        """The rows in a full window."""
        return self._window.spec.rows

    @property
    def form(self) -> str:
        """The form of the window's results: "packed" or "rows", or "auto" until the first row settles it."""
        return self._window.engine.method if self._window.has_begun else self._window.spec.form

    @property
    def rebuilds(self) -> int:
        """How often the accuracy guard has had the sums computed afresh from the rows. It may be reset."""
        return self._window.rebuilds

    @rebuilds.setter
    def rebuilds(self, count: int) -> None:
        if self.rows_seen:
            self._window.engine.rebuilds = count

    @property
    def full(self) -> bool:
        """Whether at least `size` rows have been seen."""
        return self.rows_seen >= self.size

    def __repr__(self) -> str:
        return f"SlidingWindow(size={self.size}, order={self.order}, dim={self.dim}, rows_seen={self.rows_seen})"

    def update(self, rows: Rows) -> None:
        """Take in any number of rows, and let the oldest go.

        Parameters
        ----------
        rows : array_like or DataFrame
            Shape (rows, variables); they are copied. A DataFrame's columns are matched by name.
            1-D input is one variable, or one row once the window is known to have that many variables.

        Raises
        ------
        ValueError
            If the rows do not fit the earlier ones, or a value is missing, infinite or so large that
            it would overflow. The window stays as it was.

        Examples
        --------
        >>> window = cs.SlidingWindow(size=100)
        >>> window.update(np.ones((150, 3)))
        >>> window.full, window.rows_seen
        (True, 150)
        """
        window = self._window
        batch = self._after_blank_start(window.variables.fit(rows))
        if len(batch.rows):
            checked = checked_rows(batch.rows, self.order, batch.names)
            window.admit(batch, rows)
            start = max(0, window.rows_seen + len(checked) - self.size)
            window.engine.slide(checked, start, start)

    @staticmethod
    def load(path: PathLike, *, cache_bytes: int | None = None, pool: Pool | None = None) -> SlidingWindow:
        """Read a window from `save`, or from a run's ``checkpoint.h5``.

        Parameters
        ----------
        path : path-like
        cache_bytes, pool
            As for a new window; they need not be those of the saved one.

        Raises
        ------
        ValueError
            If the file is damaged, of another kind, or from a newer release.

        Examples
        --------
        >>> cs.SlidingWindow(size=100).save("window.h5")
        >>> cs.SlidingWindow.load("window.h5").size
        100
        """
        return SlidingWindow._loaded(path, False, pool, cache_bytes)


@documents(WindowSpec)
class ExponentialWindow(_FedWindow):
    """Moments and cumulants of every row so far, with weights that halve at each `halflife`.

    They are exactly the weighted ones, about the weighted mean. No rows are kept, so memory does not grow.

    Parameters
    ----------
    halflife : float, str or timedelta
        A number of rows, or a duration such as "30D".
    {options}

    See Also
    --------
    rolling, rolling_statistics : The same at regular steps, with ``halflife=``.

    Examples
    --------
    >>> window = cs.ExponentialWindow(halflife=1)
    >>> window.update([0, 3])
    >>> window.cumulants()[1][0], round(window.cumulants().effective_rows, 6)
    (2.0, 1.8)
    """

    def __init__(
        self,
        halflife: float | Duration,
        order: int = 4,
        *,
        variables: VariableNames | None = None,
        precision: Precision = "double",
        pool: Pool | None = None,
    ) -> None:
        halflife = HALFLIFE.check("halflife", halflife)
        spec = WindowSpec(
            None, order=order, halflife=halflife, variables=variables, form="packed", precision=precision, pool=pool
        )
        self._window = Window(spec.checked(), is_fed_by_hand=True)

    @property
    def halflife(self) -> float | str | None:
        """The halflife; None for the checkpoint of an expanding run, whose rows all weigh the same."""
        return self._window.spec.halflife

    def __repr__(self) -> str:
        facts = f"halflife={self.halflife!r}, order={self.order}, dim={self.dim}, rows_seen={self.rows_seen}"
        return f"ExponentialWindow({facts})"

    def update(self, rows: Rows, times: ArrayLike | None = None) -> None:
        """Take in any number of rows.

        Parameters
        ----------
        rows : array_like or DataFrame
            As for `SlidingWindow.update`.
        times : array_like, optional
            A time for each row, for a halflife that is a duration; by default the rows' index.

        Raises
        ------
        ValueError
            For a bad row, or a time that is missing or goes back. The window stays as it was.

        Examples
        --------
        >>> window = cs.ExponentialWindow(halflife="1D")
        >>> window.update([0, 5], times=pd.to_datetime(["2024-01-01", "2024-01-03"]))
        >>> round(window.cumulants()[1][0], 9)
        4.0
        """
        window = self._window
        timeline = window.timeline
        is_by_time = window.spec.needs_times
        if is_by_time and times is None:
            (rows,) = with_own_times([rows], timeline)
        (batch,) = with_times([window.variables.fit(rows)], times)
        batch = self._after_blank_start(batch)
        if not len(batch.rows):
            return
        checked = checked_rows(batch.rows, self.order, batch.names)
        timeline.forget_from(window.rows_seen)  # Of an update that was interrupted.
        if is_by_time:
            timeline.add_all(batch.labels, with_local_clock=False, first_row=0)
        window.admit(batch, rows)
        window.engine.slide(checked, 0, 0)

    @staticmethod
    def load(path: PathLike, *, pool: Pool | None = None) -> ExponentialWindow:
        """Read a window from `save`, or from the ``checkpoint.h5`` of an exponential or expanding run.

        Parameters
        ----------
        path : path-like
        pool : ThreadPool or MPIPool, optional

        Examples
        --------
        >>> cs.ExponentialWindow(halflife=60).save("window.h5")
        >>> cs.ExponentialWindow.load("window.h5").halflife
        60.0
        """
        return ExponentialWindow._loaded(path, True, pool, None)
