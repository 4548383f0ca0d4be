"""The table of windows as a pandas DataFrame."""

from __future__ import annotations

import contextlib
import itertools
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cumulant_workers.arrays import AnyArray
from cumulant_workers.jit.compiling import COMPILING, CompileWatch

from ..change.baseline import NO_WINDOW_AFTER_BASELINE, read_baseline
from ..change.columns import taken_labels
from ..change.trace import TRACE
from ..change.watch import Watch
from ..hints import Stream
from ..messages import option, transposing_advice, warn_caller
from ..options.declaring import takes
from ..options.specs import TableSpec
from ..rows.batch import gathered, joined_labels
from ..stats.cautions import Validity
from ..stats.statistic import LABEL, ColumnInfo, Columns, distinct_cells, joined_names
from .caller_stream import CallerStream
from .engines.engine import ROWS
from .reshaping import aligned
from .table_description import COLUMNS, description_text
from .tabulator import Sink, TablePart, Tabulator, unused_split, why_no_window
from .window import Window

if TYPE_CHECKING:
    import pandas as pd

# Parts of one window each are joined this often, or their arrays' headers would outweigh their numbers.
_LOOSE_PARTS = 256
# pandas is slow, and warns, on a frame that was put together from many more pieces.
_MOST_BLOCKS = 20
# A table that fills less than this share of its array is copied, to free the rest.
_LEAST_USED = 0.9
_OWN_INDEX = (
    "the table's index counts windows from 0, and not the frame's rows, so a column assigned to the frame would stand "
    "too early. Pass " + option("align", True) + " for the frame's own index, or " + option("align", False)
) + " to keep this one"


def _as_text(column: AnyArray) -> Any:
    import pandas as pd

    cells, numbers = distinct_cells(column)
    return pd.Index(joined_names(cells)).take(numbers)


def _as_labels(column: AnyArray, index: pd.Index) -> Any:
    """Turn cells that hold a label or nothing into a column of the index's type."""
    import pandas as pd

    cells, numbers = distinct_cells(column)
    is_labelled = np.array([bool(cell) for cell in cells])
    labels = index[:0].to_flat_index()
    if is_labelled.any():
        labels = labels.append(pd.Index([cell[0] for cell in cells[is_labelled]], labels.dtype, tupleize_cols=False))
    return taken_labels(labels, np.where(is_labelled, is_labelled.cumsum() - 1, -1)[numbers])


class _FrameSink(Sink):
    """Gathers the table, without its tensors. Floats go straight into one array, laid out as pandas holds it."""

    def __init__(self, expected_windows: int) -> None:
        self.windows = 0
        self.validity = Validity()
        self.notes: list[str] = []
        self.described: dict[str, ColumnInfo] = {}
        self._expected_windows = expected_windows
        self._names: list[str] = []
        self._floats = np.empty((0, 0))
        # By part: the columns that are no floats, and the labels.
        self._others: list[Columns] = []
        self._labels: list[Any] = []
        self._loose_parts = 0

    def note(self, text: str) -> None:
        self.notes.append(str(text))

    def caution(self, text: str) -> None:
        self.note(text)

    def warn(self, text: str) -> None:
        self.note(text)
        warn_caller(text)

    def write(self, part: TablePart) -> None:
        numbers, starts, stops = part.places
        columns = {"window": numbers, "start": starts, "stop": stops} | part.columns
        self._names = self._names or list(columns)
        self.described = part.described
        self._add_floats([column for column in columns.values() if column.dtype.kind == "f"], len(numbers))
        self._others.append({name: column for name, column in columns.items() if column.dtype.kind != "f"})
        self._labels.append(part.labels)
        self._loose_parts += 1
        if self._loose_parts == _LOOSE_PARTS:
            self._join_last(_LOOSE_PARTS)

    def _add_floats(self, columns: list[AnyArray], count: int) -> None:
        stop = self.windows + count
        if stop > self._floats.shape[1]:
            length = self._expected_windows if stop <= self._expected_windows else 2 * stop
            larger = np.empty((len(columns), length))
            larger[: len(self._floats), : self.windows] = self._floats[:, : self.windows]
            self._floats = larger
        for row, column in zip(self._floats, columns, strict=True):
            row[self.windows : stop] = column
        self.windows = stop

    def _join_last(self, count: int) -> None:
        others = self._others[-count:]
        lengths = [len(part["window"]) for part in others]
        self._others[-count:] = [{name: np.concatenate([part[name] for part in others]) for name in others[0]}]
        self._labels[-count:] = [joined_labels(self._labels[-count:], lengths)]
        self._loose_parts = 0

    def frame(self) -> pd.DataFrame:
        import pandas as pd

        self._join_last(len(self._others))
        (others,) = self._others
        (index,) = self._labels
        if index is not None and index.nlevels == 1:
            index = index.rename("time")
        label_columns = [name for name, info in self.described.items() if info.type == LABEL]
        for name in label_columns if index is None else ():
            del others[name]
            self._names.remove(name)
        float_names = [name for name in self._names if name not in others]
        floats = self._floats[:, : self.windows]
        if floats.size < _LEAST_USED * self._floats.size:
            floats = floats.copy()
        frame = pd.DataFrame(floats.T, index, float_names, copy=False)
        for dtype in {column.dtype for column in others.values() if column.dtype.kind != "O"}:
            alike = [name for name, column in others.items() if column.dtype == dtype]
            if len(alike) > _MOST_BLOCKS:  # There may be thousands, which are slow to insert one by one.
                block = pd.DataFrame(np.array([others.pop(name) for name in alike]).T, index, alike)
                frame = pd.concat([frame, block], axis=1)[[name for name in self._names if name not in others]]
        with warnings.catch_warnings(action="ignore", category=pd.errors.PerformanceWarning):
            for name, column in others.items():
                values: Any = column
                if column.dtype == object:
                    values = _as_labels(column, frame.index) if name in label_columns else _as_text(column)
                frame.insert(self._names.index(name), name, values)
        return frame.copy() if len(others) > _MOST_BLOCKS else frame  # A copy has one block for each dtype.


@contextlib.contextmanager
def _progress_bar(is_shown: bool, total_rows: int | None) -> Iterator[Callable[[int], None]]:
    if not is_shown:
        yield lambda rows: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=total_rows, unit=" rows", unit_scale=True) as bar, CompileWatch(lambda: bar.write(COMPILING)):
        yield lambda rows: bar.update(rows - bar.n)


def _watch(spec: TableSpec, window: Window) -> Watch:
    settings = spec.change_settings()
    names = window.engine.names
    if settings.leading:
        return Watch(settings, names, settings.leading, spec.workers)
    excerpt = read_baseline(spec.baseline, replace(window.variables), settings, spec.times, spec.wide_by, spec.missing)
    return Watch.against(excerpt, settings, names, spec.workers)


def _tabulate(stream: CallerStream, spec: TableSpec, window: Window, sink: _FrameSink) -> None:
    """Run the whole stream into the sink."""
    total_rows = stream.total_rows
    batches = stream.batches(window.admit)
    with _progress_bar(spec.progress, total_rows) as show:
        first = next(batches, None)  # Only now are the variables known, and with them the engine.
        if first is None:
            return
        if spec.baseline is not None:
            window.watch = _watch(spec, window)
        tabulator = Tabulator(window, spec, sink)
        least_rows = window.preferred_rows if total_rows is None else window.engine.least_rows
        for batch in gathered(itertools.chain([first], batches), least_rows):
            for _ in tabulator.take(batch):
                show(window.rows_seen)
            show(window.schedule.arrived)
        tabulator.finish()
        tabulator.warn_of_whole_stream()


def _most_windows(spec: TableSpec, rows: int) -> int:
    """Count the windows that so many rows make if none is left out; 0 where that depends on their times."""
    if not spec.step_rows or spec.is_by_time:
        return 0
    return (rows - (spec.min_rows or spec.rows or 1)) // spec.step_rows + 1


@takes(TableSpec)
def rolling_statistics(source: Stream, spec: TableSpec) -> pd.DataFrame:
    """Compute a table with a row for each window along a stream: what ``cumulants run`` writes to ``windows.csv``.

    Parameters
    ----------
    source : array_like, DataFrame, or an iterable of them
        As for `rolling`.
    {options}

    Returns
    -------
    pandas.DataFrame
        Indexed by the label of each window's last row, where the rows have labels, or with `align` as the source is.
        ``attrs["notes"]`` lists what the command would say about the columns.
        ``attrs["form"]`` says which form was used, and ``attrs["split"]``
        how the pool divided a packed window that moved a step at a time.

    Raises
    ------
    ValueError
        For a bad argument or row, or if the rows are too few for one window.

    See Also
    --------
    by_variable, read_table, plot, load_run, episodes

    Examples
    --------
    >>> x = pd.DataFrame({"a": [0, 0, 0, 4, 8]}, pd.date_range("2024-01-01", periods=5))
    >>> cs.rolling_statistics(x, size=4, statistics=["nu"]).round(2)
                window  start  stop   nu3   nu4
    time
    2024-01-04       1      0     4  1.15  0.67
    2024-01-05       2      1     5  0.49  1.37
    """
    return table_of_windows(source, spec)


def _description(sink: _FrameSink, stream: CallerStream, window: Window) -> str:
    """Say what the columns hold, with the variables' own labels if any column is a figure of some of them."""
    names = window.variables.as_given().names
    if names is None or not any(info.variables for info in sink.described.values()):
        return description_text(sink.described)
    return description_text(sink.described, names, stream.own_labels(names))


def table_of_windows(source: Stream, spec: TableSpec) -> pd.DataFrame:
    """Do as `rolling_statistics` does, with options that have been checked."""
    window = Window(spec)
    stream = CallerStream(source, spec, window.variables, window.timeline)
    sink = _FrameSink(_most_windows(spec, stream.total_rows or 0))
    _tabulate(stream, spec, window, sink)
    if not sink.windows:
        rows = window.schedule.arrived
        if stream.filter.leading and not rows and not stream.filter.dropped:
            raise ValueError(f"all {stream.filter.leading:,} rows of the source are wholly missing")
        advice = transposing_advice(rows, window.variables.dim or 0)
        raise ValueError(
            why_no_window(window, "the source", rows, stream.filter.dropped + stream.filter.leading) + advice
        )
    frame = sink.frame()
    for note in filter(None, [*stream.notes(), unused_split(window), *window.timeline.notes]):
        sink.note(note)
    for caution in sink.validity.cautions():
        sink.caution(caution)
    if window.watch and frame["change_p1"].isna().all():
        sink.warn(NO_WINDOW_AFTER_BASELINE)
    if spec.align:
        frame = aligned(frame, *stream.own_rows())
    elif spec.align is None and stream.counts_its_rows:
        sink.warn(_OWN_INDEX)
    frame.attrs["form"] = "rows" if ROWS in (window.engine.form, spec.form) else "packed"
    frame.attrs["split"] = window.engine.split
    frame.attrs["notes"] = sink.notes
    frame.attrs[COLUMNS] = _description(sink, stream, window)
    if window.watch:
        frame.attrs["wandering"] = window.watch.progress.wandering
        frame.attrs[TRACE] = window.watch.trace_to(window.rows_seen).as_text(window.watch.names, frame)
    return frame
