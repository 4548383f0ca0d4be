"""What the public windows that are fed by hand have in common."""

from typing import Any

from ..arguments import Names, is_default_pool
from ..estimators.estimator import Resources
from ..storage import PathLike, open_file, write_file
from ..tensors.conversion import cumulants_to_moments
from ..tensors.series import TensorSeries
from .window import Window


def loaded_window(path: PathLike, resources: Resources, accumulates: bool) -> Window:
    """Read a window file or a checkpoint, if it is of the kind that its class serves."""
    with open_file(path, "window", "checkpoint") as file:
        record = file.record("window")
        if record.get("span"):
            raise ValueError(f"{path} holds a window by time, which only its run can go on with")
        if accumulates == bool(record["size"]):
            other = "SlidingWindow" if accumulates else "ExponentialWindow"
            raise ValueError(f"{path} holds another kind of window: read it with {other}.load")
        return Window.restored(file, resources)


class FedWindow:
    """Snapshots, files and copies of a window."""

    _window: Window

    @property
    def order(self) -> int:
        """The highest order."""
        return self._window.recipe.order

    @property
    def precision(self) -> str:
        """Either "double" or "single"."""
        return self._window.recipe.precision

    @property
    def rows_seen(self) -> int:
        """How many rows have entered the window so far."""
        return self._window.rows_seen

    @property
    def dim(self) -> int | None:
        """The number of variables; None until `variables` or the first row tells it."""
        return self._window.variables.dim

    @property
    def names(self) -> Names:
        """The variables' names, where they have any."""
        return self._window.variables.names

    @property
    def split(self) -> str | None:
        """How the pool divides the work, "rows" or "tensor"; None before the first row, and in the rows form."""
        return self._window.split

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

    def __getstate__(self) -> dict[str, Any]:
        resources = self._window.resources
        pool = None if is_default_pool(resources.pool) else resources.pool  # The default suits the new machine.
        return vars(self) | {"_window": (self._window.state(), pool, resources.cache_bytes)}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        state, pool, cache_bytes = attributes["_window"]
        vars(self).update(attributes, _window=Window.restored(state, Resources.checked(pool, cache_bytes)))
