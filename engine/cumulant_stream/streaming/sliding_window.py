"""The public window, which its caller feeds by hand."""

from typing import Any

from cumulant_workers.pools.pool import Pool

from ..arguments import Names, is_default_pool
from ..estimators.estimator import Recipe, Resources
from ..storage import PathLike, open_file, write_file
from ..tables.checking import checked_rows
from ..tables.variables import Variables
from ..tensors.conversion import cumulants_to_moments
from ..tensors.series import TensorSeries
from .window import Window


class SlidingWindow:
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
        recipe, resources = Recipe.checked(size, order, precision, form), Resources.checked(pool, cache_bytes)
        self._window = Window(recipe, resources, Variables.declared(variables))

    @property
    def size(self) -> int:
        """The rows in a full window."""
        return self._window.recipe.size

    @property
    def order(self) -> int:
        """The highest order."""
        return self._window.recipe.order

    @property
    def precision(self) -> str:
        """Either "double" or "single"."""
        return self._window.recipe.precision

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
    def rows_seen(self) -> int:
        """How many rows have entered the window so far."""
        return self._window.rows_seen

    @property
    def full(self) -> bool:
        """Whether at least `size` rows have been seen."""
        return self.rows_seen >= self.size

    @property
    def dim(self) -> int | None:
        """The number of variables; None until `variables` or the first row tells it."""
        return self._window.variables.dim

    @property
    def names(self) -> Names:
        """The variables' names, where they have any."""
        return self._window.variables.names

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
        return cumulants_to_moments(self.cumulants(), central=central, pool=self._window.resources.pool)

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
        loaded, resources = SlidingWindow.__new__(SlidingWindow), Resources.checked(pool, cache_bytes)
        with open_file(path, "window", "checkpoint") as file:
            loaded._window = Window.restored(file, resources)
        return loaded

    def __getstate__(self) -> dict[str, Any]:
        resources = self._window.resources
        pool = None if is_default_pool(resources.pool) else resources.pool  # The default suits the new machine.
        return vars(self) | {"_window": (self._window.state(), pool, resources.cache_bytes)}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        state, pool, cache_bytes = attributes["_window"]
        vars(self).update(attributes, _window=Window.restored(state, Resources.checked(pool, cache_bytes)))
