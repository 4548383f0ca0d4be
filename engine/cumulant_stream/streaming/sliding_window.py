"""The public window, which its caller feeds by hand."""

from typing import Any

from cumulant_workers.pools.pool import Pool

from ..arguments import whole_number
from ..estimators.estimator import Recipe, Resources
from ..storage import PathLike
from ..tables.checking import checked_rows
from ..tables.variables import Variables
from .fed_window import FedWindow, loaded_window
from .window import Window


class SlidingWindow(FedWindow):
    """Moments and cumulants of the last `size` rows of a stream, updated incrementally.

    A copy or a pickle of a window goes on exactly as the original does, and shares no rows with it.

    Parameters
    ----------
    size : int
        The rows in a full window.
    order : int
        The highest order, at most 12.
    variables : int or sequence of str, optional
        The number of variables, or their names. It settles whether a 1-D batch is a row or a variable.
    form : {"auto", "packed", "rows"}
        "rows" holds the rows in place of packed tensors, up to order 4: far smaller for many variables, and
        right for any hedge. "auto" is packed wherever that fits in memory.
    precision : {"double", "single"}
        "single" forms products in float32: about twice as fast, and accurate to 1e-4.
    cache_bytes : int, optional
        The memory allowed for kept batch sums, which save computing leaving rows again. It changes
        no result. The default is half of what is available beyond the window's own needs.
    pool : ThreadPool or MPIPool, optional
        The workers; by default a thread on each core.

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
        variables: Any = None,
        form: str = "auto",
        precision: str = "double",
        cache_bytes: int | None = None,
        pool: Pool | None = None,
    ) -> None:
        recipe = Recipe.checked(whole_number("size", size), order, precision, form)
        self._window = Window(recipe, Resources.checked(pool, cache_bytes), Variables.declared(variables))

    @property
    def size(self) -> int:
        """The rows in a full window."""
        return self._window.recipe.size

    @property
    def form(self) -> str:
        """The form of the window's results: "packed" or "rows", or "auto" until the first row settles it."""
        return self._window.method or self._window.recipe.form

    @property
    def rebuilds(self) -> int:
        """How often the accuracy guard has had the sums computed afresh from the rows. It may be reset."""
        return self._window.rebuilds

    @rebuilds.setter
    def rebuilds(self, count: int) -> None:
        if self.rows_seen:
            self._window.estimator.rebuilds = count

    @property
    def full(self) -> bool:
        """Whether at least `size` rows have been seen."""
        return self.rows_seen >= self.size

    def __repr__(self) -> str:
        return f"SlidingWindow(size={self.size}, order={self.order}, dim={self.dim}, rows_seen={self.rows_seen})"

    def update(self, rows: Any) -> None:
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
        table = window.variables.fit(rows)
        if len(table.values):
            checked = checked_rows(table.values, self.order, table.names)
            window.admit(table, rows)
            start = max(0, window.rows_seen + len(checked) - self.size)
            window.estimator.slide(checked, start, start)

    @staticmethod
    def load(path: PathLike, *, cache_bytes: int | None = None, pool: Pool | None = None) -> "SlidingWindow":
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
        loaded = SlidingWindow.__new__(SlidingWindow)
        loaded._window = loaded_window(path, Resources.checked(pool, cache_bytes), accumulates=False)
        return loaded
