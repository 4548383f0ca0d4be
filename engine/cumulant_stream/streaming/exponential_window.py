"""The public window with exponential weights."""

from typing import Any

from cumulant_workers.pools.pool import Pool

from ..estimators.estimator import Recipe, Resources
from ..schedules.choosing import checked_halflife
from ..storage import PathLike
from ..tables.checking import checked_rows
from ..tables.own_times import with_own_times
from ..tables.variables import Variables
from .fed_window import FedWindow, loaded_window
from .pacing import BadTimeError, required_times, with_times
from .window import Window


class ExponentialWindow(FedWindow):
    """Moments and cumulants of every row so far, with weights that halve at each `halflife`.

    They are exactly the weighted ones, about the weighted mean. No rows are kept, so memory does not grow.

    Parameters
    ----------
    halflife : float, str or timedelta
        A number of rows, or a duration such as "30D".
    order, variables, precision, pool
        As for `SlidingWindow`.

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
        halflife: Any,
        order: int = 4,
        *,
        variables: Any = None,
        precision: str = "double",
        pool: Pool | None = None,
    ) -> None:
        recipe = Recipe.checked(0, order, precision, "packed", halflife=checked_halflife(halflife))
        self._window = Window(recipe, Resources.checked(pool, None), Variables.declared(variables))

    @property
    def halflife(self) -> float | str | None:
        """The halflife; None for the checkpoint of an expanding run, whose rows all weigh the same."""
        return self._window.recipe.halflife

    def __repr__(self) -> str:
        facts = f"halflife={self.halflife!r}, order={self.order}, dim={self.dim}, rows_seen={self.rows_seen}"
        return f"ExponentialWindow({facts})"

    def update(self, rows: Any, times: Any = None) -> None:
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
        window, timeline = self._window, self._window.timeline
        by_time = isinstance(self.halflife, str)
        if by_time and times is None:
            (rows,) = with_own_times([rows], timeline)
        (table,) = with_times([window.variables.fit(rows)], times)
        if not len(table.values):
            return
        checked = checked_rows(table.values, self.order, table.names)
        timeline.forget_from(window.rows_seen)  # Of an update that was interrupted.
        if by_time and (usable := timeline.usable(found := required_times(table.labels, window))) < len(checked):
            raise BadTimeError(table.labels, found, usable, 0)
        window.admit(table, rows)
        if by_time:
            timeline.extend(found, usable, window.first_timed_row)
        window.estimator.slide(checked, 0, 0)

    @staticmethod
    def load(path: PathLike, *, pool: Pool | None = None) -> "ExponentialWindow":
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
        loaded = ExponentialWindow.__new__(ExponentialWindow)
        loaded._window = loaded_window(path, Resources.checked(pool, None), accumulates=True)
        return loaded
