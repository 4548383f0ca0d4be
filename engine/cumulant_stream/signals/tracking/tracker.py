"""`SourceTracker`: independent sources of a live stream, which keep their identity."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats
from cumulant_workers.pools.pool import Pool

from ...checks import pool_or_default, pool_to_keep
from ...hints import PathLike, Rows, VariableNames
from ...rows.complex_rows import joined_parts
from ...rows.variables import Variables
from ...storage import open_file, write_file
from ...windows.caller_stream import labels_by_name
from .results import as_sources, chosen_sources, labelled, like_data, pandas_or_array
from .settings import TrackerSettings
from .stored import FILE_KIND, state_of, track_from
from .track import Track

if TYPE_CHECKING:
    import pandas as pd


class SourceTracker:
    """Separate a stream into independent sources as it comes. Each keeps its place and its sign, or its phase.

    JADE finds the first sources, and each later window goes on from the last one's. The results do not depend on how
    the rows are cut into batches, nor on where it is saved and loaded. A call that is refused or interrupted leaves it
    as it was. Use it from one thread at a time.

    Parameters
    ----------
    size : int, optional
        The rows in a sliding window. Pass this or `halflife`.
    step : int, optional
        The rows from one window's end to the next; by default a sixteenth of `size`, or of three halflives.
    count : int, optional
        Find so many sources, among the leading principal components; by default one for each variable.
    halflife : float, optional
        Use every row so far, with weights that halve over so many rows.
    min_rows : int, optional
        The fewest rows in the first window; by default `size`, or one halflife. It ends at the next step's end.
    refine : bool, optional
        Improve JADE's sources by maximum likelihood on the window's rows, which takes about a third off their error.
        By default this is done wherever it can be: for real rows in a sliding window. Without it, the sources are
        those of `independent_components` with `previous`.
    variables : int or sequence of str, optional
        The number of variables, or their names; by default as the first rows show them.
    pool : ThreadPool or MPIPool, optional
        The workers that sum the rows; by default a thread on each core.

    Attributes
    ----------
    unmixing, mixing, mean, kurtosis
        Of the last window, and None before the first. They are pandas objects where the variables have names.
    rows_seen : int

    Warns
    -----
    UserWarning
        When a channel goes flat or the rank falls, and for a spike, a step or a fall in gain that may mix the sources.
        A source for which no room is left is zero until the rank rises.

    See Also
    --------
    independent_components : The same for one window.

    Examples
    --------
    >>> truth = np.random.default_rng(0).uniform(-1, 1, size=(3_000, 2))
    >>> x = truth @ [[3.0, 2.0], [1.0, -0.5]]
    >>> tracker = cs.SourceTracker(size=1_000, step=100)
    >>> sources = np.vstack([tracker.update(batch) for batch in np.split(x, 60)])
    >>> bool(np.corrcoef(sources[1_000:, 0], truth[1_000:, 0])[0, 1] > 0.99)
    True
    """

    def __init__(
        self,
        size: int | None = None,
        step: int | None = None,
        count: int | None = None,
        *,
        halflife: float | None = None,
        min_rows: int | None = None,
        refine: bool | None = None,
        variables: VariableNames | None = None,
        pool: Pool | None = None,
    ) -> None:
        settings = TrackerSettings.checked(size, step, count, halflife, min_rows, refine)
        declared = Variables.declared(variables)
        labels = declared.names and labels_by_name([variables], declared.names)
        self._track = Track(settings, pool_or_default(pool), declared, labels)

    def __getstate__(self) -> dict[str, Any]:
        pool = pool_to_keep(self._track.pool)
        return vars(self) | {"_track": (state_of(self._track), pool)}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        state, pool = attributes["_track"]
        vars(self).update(attributes, _track=track_from(state, pool_or_default(pool)))

    def __repr__(self) -> str:
        options = {name: value for name, value in self._track.settings._asdict().items() if value is not None}
        facts = ", ".join(f"{name}={value}" for name, value in options.items())
        return f"SourceTracker({facts}, rows_seen={self.rows_seen})"

    @property
    def rows_seen(self) -> int:
        """How many rows it has taken. A feed goes on after so many."""
        return self._track.rows_seen

    def _labelled(self, values: AnyArray | None, *axes: str) -> Any:
        track = self._track
        return labelled(values, track.variables.as_given().names if track.labels is None else track.labels, *axes)

    @property
    def unmixing(self) -> AnyArray | pd.DataFrame | None:
        """Sources by variables: the sources are ``(x - mean) @ unmixing.T``, and have unit variance in the window."""
        separation = self._track.separation
        return self._labelled(separation.unmixing if separation else None, "sources", "variables")

    @property
    def mixing(self) -> AnyArray | pd.DataFrame | None:
        """Variables by sources: what one unit of each source adds to each variable."""
        separation = self._track.separation
        return self._labelled(separation.mixing if separation else None, "variables", "sources")

    @property
    def mean(self) -> AnyArray | pd.Series | None:
        """Each variable's mean in the window."""
        if self._track.separation is None:
            return None
        mean = self._track.separation.mean
        return self._labelled(joined_parts(mean) if self._track.variables.is_complex else mean, "variables")

    @property
    def kurtosis(self) -> Floats | pd.Series | None:
        """Each source's excess kurtosis in the window, or its C42. Those near 0 cannot be told from each other."""
        return self._labelled(self._track.kurtoses(), "sources")

    def update(self, rows: Rows) -> AnyArray | pd.DataFrame:
        """Take in any number of rows, and give their sources: all of them, or if any is refused, none.

        Parameters
        ----------
        rows : array_like or DataFrame
            Shape (rows, variables), real or complex. A DataFrame's columns are matched by name.
            1-D input is one variable, or one row once the tracker is known to have that many variables.

        Returns
        -------
        ndarray or pandas.DataFrame
            Rows by sources. Each row is centred and unmixed by the last window that ended before it, and is NaN until
            there is one. A frame gives a pandas one with its index, and the columns ``source1``, ``source2`` and so on.

        Raises
        ------
        ValueError
            For a wrong width, an unknown name, or a value that is missing or infinite. It counts rows from 0.

        Examples
        --------
        >>> cs.SourceTracker(size=4, step=2).update([0, 2, 0, 2, 4]).ravel()
        array([nan, nan, nan, nan,  3.])
        """
        before = self._track
        data = pandas_or_array(rows)
        batch = before.fitted(data, before.rows_seen)
        try:
            self._track, sources = before.after(batch, data)
            return as_sources(sources, batch, data)
        except BaseException:
            self._track = before
            raise

    def remove(self, rows: Rows, sources: Sequence[int | str] | int | str) -> AnyArray | pd.DataFrame:
        """Give rows without some sources, by the last window. The tracker does not move.

        Parameters
        ----------
        rows : array_like or DataFrame
            As for `update`. To use no later row, call this before you pass them to `update`.
        sources : sequence of int or str
            Positions from 0, or names: 0 is ``"source1"``.

        Returns
        -------
        ndarray or pandas.DataFrame
            The rows in their own units and shape, with their index and names; NaN until there is a window. They keep
            their mean, and whatever lies outside the `count` sources.

        Examples
        --------
        >>> tracker = cs.SourceTracker(size=4)
        >>> _ = tracker.update([0, 2, 0, 2])
        >>> tracker.remove([5, -3], [0])
        array([1., 1.])
        """
        track = self._track
        data = pandas_or_array(rows)
        batch = track.fitted(data, 0)
        if not len(batch.rows):
            return data.copy() if hasattr(data, "copy") else np.empty(np.shape(data))
        places = chosen_sources(sources, track.places or batch.rows.shape[1] // (1 + batch.is_complex))
        return like_data(track.without(batch, places), batch, data)

    def save(self, path: PathLike) -> None:
        """Write it to an HDF5 file, with its options and with the rows that no window has taken yet.

        Parameters
        ----------
        path : path-like
            A file already there is replaced only once the new one is complete.

        Examples
        --------
        >>> cs.SourceTracker(size=100).save("tracker.h5")
        """
        write_file(path, FILE_KIND, state_of(self._track), {})

    @staticmethod
    def load(path: PathLike, *, pool: Pool | None = None) -> SourceTracker:
        """Read a tracker from `save`.

        Parameters
        ----------
        path : path-like
        pool : ThreadPool or MPIPool, optional
            It need not be that of the saved tracker.

        Raises
        ------
        ValueError
            If the file is damaged, of another kind, or from a newer release.

        Examples
        --------
        >>> cs.SourceTracker(halflife=500, step=50).save("tracker.h5")
        >>> cs.SourceTracker.load("tracker.h5")
        SourceTracker(step=50, halflife=500.0, rows_seen=0)
        """
        workers = pool_or_default(pool)
        with open_file(path, FILE_KIND) as file:
            state = file.in_memory()
        tracker = SourceTracker.__new__(SourceTracker)
        tracker._track = track_from(state, workers)
        return tracker
