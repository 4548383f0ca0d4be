"""`LiveTable`: the table of windows, for a caller who is handed a row or a buffer at a time."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cumulant_workers.pools.pool import Pool

from ...hints import PathLike, Stream
from ...options.declaring import documents, takes
from ...options.specs import LiveSpec
from ...rows.batch import Batch
from ...rows.frames import arranged, as_batch, batches_of, is_one_table, row_count
from ...rows.stored_labels import as_index
from ...stats.own_statistic import Statistic
from ..caller_stream import labels_by_name
from ..frame_sink import FrameSink
from ..running import discard
from ..tabulator import TablePart
from .gate import Gate
from .holder import StreamHolder
from .records import records_of
from .separate_baseline import SeparateBaseline
from .stream import LiveStream


def _frame_of(stream: LiveStream, sink: FrameSink) -> pd.DataFrame:
    """Give the windows that a sink has gathered, numbered as in the whole table if the rows have no labels."""
    if not stream.has_begun:
        return pd.DataFrame(np.empty((0, 3), np.int64), columns=["window", "start", "stop"])
    first = None if stream.gate.first_labels is None else as_index(stream.gate.first_labels)
    if not sink.windows:
        sink.write(stream.empty_part(None if first is None else first[:0]))
    frame = sink.frame()
    zone = getattr(first, "tz", None)
    if first is None:
        stop = stream.table.windows
        frame.index = pd.RangeIndex(stop - len(frame), stop)
    elif zone is not None and getattr(frame.index, "tz", None) != zone:  # Parts in two zones would join as objects.
        frame.index = pd.to_datetime(frame.index, utc=True).tz_convert(zone)
    own_labels = stream.gate.variable_labels, stream.spec.variables
    # Only what all parts share, or joining them would drop it.
    frame.attrs = stream.table.attributes(lambda names: labels_by_name(own_labels, names)) | sink.attributes()
    return frame


def _shown_by_empty(stream: LiveStream, rows: Any) -> LiveStream:
    """Give a stream with the columns that a first table without rows points to. It settles nothing."""
    if row_count(rows) != 0 or len(rows.shape) != 2 or not rows.shape[1]:
        return stream
    gate = stream.gate.copy()
    try:
        batch = as_batch(arranged(rows, stream.spec.times, by=stream.spec.by).data)
        zeros = pd.DataFrame(np.zeros((1, batch.rows.shape[1]), batch.rows.dtype), columns=batch.names)
        fitted = gate.variables.fit_arranged(zeros if batch.names else zeros.to_numpy())
    except ValueError:  # Without rows, a frame's columns need have no types.
        return stream
    gate.variables.adopt(fitted, zeros)
    gate.first_labels = batch.labels
    return stream.after(gate, [], discard)


def _after_row(before: LiveStream, row: Any, time: Hashable | None) -> tuple[LiveStream, list[dict[str, Any]]]:
    gate = before.gate.copy()
    batch = gate.pass_row(row, time)
    records: list[dict[str, Any]] = []

    def write(part: TablePart) -> None:
        records.extend(records_of(part))

    return before.after(gate, [batch] if len(batch.rows) else [], write), records


def _after_rows(before: LiveStream, rows: Stream) -> tuple[LiveStream, pd.DataFrame]:
    if isinstance(rows, Mapping):
        raise ValueError("update takes an array or a frame: pass a dict of one row's values to push")
    gate = before.gate.copy()
    batches: Iterable[Batch] = map(gate.pass_rows, batches_of(rows))
    if not is_one_table(rows):
        batches = map(Batch.with_own_rows, batches)
    sink = FrameSink(0, before.accounts)
    stream = before.after(gate, [batch for batch in batches if len(batch.rows)], sink.write)
    return stream, _frame_of(stream if stream.has_begun else _shown_by_empty(stream, rows), sink)


def _after_end(before: LiveStream) -> tuple[LiveStream, pd.DataFrame]:
    sink = FrameSink(0, before.accounts)
    stream = before.finished(sink.write)
    return stream, _frame_of(stream, sink)


@documents(LiveSpec)
class LiveTable:
    """The table of `rolling_statistics` for a stream that is pushed in, a row or a buffer at a time.

    However the rows are cut, and wherever it is saved and loaded, the parts that it gives make up that table. A call
    that is refused or interrupted leaves it as it was. Use it from one thread at a time.

    Parameters
    ----------
    {options}

    Attributes
    ----------
    rows_seen : int
    last_time
    notes : list of str

    See Also
    --------
    rolling_statistics : The same table in one call.

    Examples
    --------
    >>> live = cs.LiveTable(size=3, statistics="columns")
    >>> live.update(pd.DataFrame({"a": [0.0, 0.0]})).empty
    True
    >>> (window,) = live.push({"a": 3.0})
    >>> window["stop"], round(window["skewness_a"], 3)
    (3, 0.707)
    """

    @takes(LiveSpec)
    def __init__(self, spec: LiveSpec) -> None:
        self._holder = StreamHolder(LiveStream(spec, Gate(spec), SeparateBaseline.of(spec)))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_holder": self._holder.pickled()}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes, _holder=StreamHolder.unpickled(LiveSpec, attributes["_holder"]))

    def __repr__(self) -> str:
        spec = self._holder.stream.spec
        extent = next((name for name in ("periods", "halflife") if getattr(spec, name)), "size")
        return f"LiveTable({extent}={getattr(spec, extent)!r}, step={spec.step!r}, rows_seen={self.rows_seen})"

    @property
    def rows_seen(self) -> int:
        """How many rows it has taken, counting any that it dropped as missing. A feed goes on after so many."""
        return self._holder.stream.gate.rows_seen

    @property
    def last_time(self) -> Hashable | None:
        """The time or label of the last row that had one; None before that. A feed goes on after it."""
        labels = self._holder.stream.gate.labels
        return None if labels is None else as_index(labels[-1:])[0]

    @property
    def notes(self) -> list[str]:
        """What there is to say about the columns so far, as a batch table has it in ``attrs["notes"]``."""
        return self._holder.stream.notes()

    def push(self, row: Mapping[Any, Any] | ArrayLike, time: Hashable | None = None) -> list[dict[str, Any]]:
        """Take in one row. This is many times quicker than `update` of one row.

        Parameters
        ----------
        row : dict, Series or sequence
            A dict or a Series is matched by name, and the first one names the variables. One that leaves a variable
            out has a missing value there. With `by`, it has its group under that key.
        time : optional
            The row's time. By default it is a Series' name, if that is a time, or the value under the key `times`.
            Text in ISO 8601 becomes a Timestamp.

        Returns
        -------
        list of dict
            One for each window that the row completes, with the table's columns as keys. If the rows have times,
            "time" is that of the window's last row.

        Raises
        ------
        ValueError
            For a wrong width, an unknown name, a bad value or a time that goes back. It counts rows from 0.

        Examples
        --------
        >>> live = cs.LiveTable(size=2, statistics="counts")
        >>> live.push({"a": 1.0}, time=pd.Timestamp("2024-01-01"))
        []
        >>> live.push({"a": 2.0}, time=pd.Timestamp("2024-01-02"))[0]["time"]
        Timestamp('2024-01-02 00:00:00')
        """
        return self._holder.advanced(_after_row, row, time)

    def update(self, rows: Stream) -> pd.DataFrame:
        """Take in any number of rows: all of them, or if any is refused, none.

        Parameters
        ----------
        rows : array_like, DataFrame, or an iterable of them
            As for `rolling_statistics`. A long table needs `by`.

        Returns
        -------
        pandas.DataFrame
            The windows that they complete. With none it still has every column, so the parts can be joined.

        Raises
        ------
        ValueError
            As `push` does.

        Examples
        --------
        >>> live = cs.LiveTable(size=4, step=2, statistics="columns")
        >>> [live.update(buffer)["stop"].tolist() for buffer in np.arange(18.0).reshape(3, 3, 2)]
        [[], [4, 6], [8]]
        """
        return self._holder.advanced(_after_rows, rows)

    def finish(self) -> pd.DataFrame:
        """End the last step of time, whose window otherwise waits for a row of the next.

        The table may go on afterwards, with rows of later steps. To look at an unfinished step and still go on with
        it, finish a copy. This also gives the warnings that only a whole stream calls for.

        Returns
        -------
        pandas.DataFrame
            That window; none where the step is a number of rows.

        Examples
        --------
        >>> live = cs.LiveTable(periods=1, step="ME", statistics="counts")
        >>> len(live.update(pd.DataFrame({"a": 1.0}, pd.date_range("2024-01-01", "2024-02-10"))))
        1
        >>> live.finish()[["start", "stop"]]
                    start  stop
        time
        2024-02-10     31    41
        """
        return self._holder.advanced(_after_end)

    def save(self, path: PathLike) -> None:
        """Write it to an HDF5 file, with its options and with the rows that no window has taken yet.

        Parameters
        ----------
        path : path-like
            A file already there is replaced only once the new one is complete.

        Examples
        --------
        >>> cs.LiveTable(size=100).save("feed.h5")
        """
        self._holder.save(path)

    @staticmethod
    def load(
        path: PathLike, *, statistics: Sequence[str | Statistic] | Statistic | None = None, pool: Pool | None = None
    ) -> LiveTable:
        """Read a table from `save`.

        Parameters
        ----------
        path : path-like
        statistics : Statistic or list, optional
            Your own statistics again, as a file holds no functions. The whole list that it was made with will do.
        pool : ThreadPool or MPIPool, optional
            It need not be that of the saved table.

        Raises
        ------
        ValueError
            If the file is damaged, of another kind or from a newer release, or if the statistics are not its own.

        Examples
        --------
        >>> live = cs.LiveTable(size=100)
        >>> live.push([1.0, 2.0])
        []
        >>> live.save("feed.h5")
        >>> cs.LiveTable.load("feed.h5").rows_seen
        1
        """
        live = LiveTable.__new__(LiveTable)
        live._holder = StreamHolder.loaded(LiveSpec, path, statistics, pool)
        return live
