"""The table of windows as a pandas DataFrame."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from cumulant_workers.jit.watch import COMPILING, CompileWatch

from ..change.history import Excerpt
from ..change.reading import read_baseline
from ..hints import Stream
from ..messages import option, transposing_advice
from ..options.declaring import takes
from ..options.specs import TableSpec
from ..rows.batch import Batch, counted_ahead, gathered
from ..rows.variables import Variables
from .caller_stream import CallerStream
from .frame_sink import AlignedSink, FrameSink
from .grouped.table import GroupedTable
from .reshaping import aligned
from .tabulator import Tabulator, why_no_window
from .watching import BaselineOrigin
from .window import Window

if TYPE_CHECKING:
    import pandas as pd

_OWN_INDEX = (
    "the table's index counts windows from 0, and not the frame's rows, so a column assigned to the frame would stand "
    "too early. Pass " + option("align", True) + " for the frame's own index, or " + option("align", False)
) + " to keep this one"


_NO_BAR = contextlib.nullcontext(lambda rows: None)


@contextlib.contextmanager
def _progress_bar(total_rows: int | None) -> Iterator[Callable[[int], None]]:
    from tqdm.auto import tqdm

    with tqdm(total=total_rows, unit=" rows", unit_scale=True) as bar, CompileWatch(lambda: bar.write(COMPILING)):
        yield lambda rows: bar.update(rows - bar.n)


def _own_baseline(spec: TableSpec, variables: Variables) -> Excerpt:
    reading = spec.times, spec.wide_by, spec.missing, spec.by
    return read_baseline(spec.baseline, replace(variables), spec.change_settings(), *reading)


def _first_and_all(stream: CallerStream, batches: Iterator[Batch]) -> tuple[Batch | None, Iterator[Batch], int]:
    """Look at a stream's first batch, which shows its variables. Also count its rows, if that is known or soon done."""
    known_rows = stream.total_rows
    if known_rows is None:
        known_rows, batches = counted_ahead(batches)
        known_rows = known_rows and stream.intake.filter.read  # As in a whole table, dropped rows count.
    first = next(batches, None)
    return first, itertools.chain([first] if first else [], batches), known_rows


def _tabulate(stream: CallerStream, spec: TableSpec, window: Window, sink: FrameSink) -> Tabulator | None:
    """Run the whole stream into the sink. Without any rows there is no table."""
    total_rows = stream.total_rows
    with _progress_bar(total_rows) if spec.progress else _NO_BAR as show:
        first, batches, known_rows = _first_and_all(stream, stream.batches(window.adopt))
        if first is None:
            return None
        window.begin_adopted(first.labels, known_rows)
        tabulator = Tabulator(window, spec, sink, BaselineOrigin(lambda: _own_baseline(spec, window.variables)))
        least_rows = window.preferred_rows if total_rows is None else window.engine.least_rows
        for batch in gathered(batches, least_rows):
            for _ in tabulator.take(batch):
                show(window.rows_seen)
            show(window.schedule.arrived)
        tabulator.finish()
    return tabulator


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
        how the pool divided a packed window that moved a step at a time. With `by`, each group's windows are counted
        in its own rows, and come in the order in which the source's rows complete them.

    Raises
    ------
    ValueError
        For a bad argument or row, or if the rows are too few for one window.

    See Also
    --------
    by_variable, read_table, plot, load_run, alerts, episodes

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


def _no_window_error(stream: CallerStream, window: Window) -> ValueError:
    rows = window.schedule.arrived
    left_out = stream.intake.filter
    if left_out.leading and not rows and not left_out.dropped:
        return ValueError(f"all {left_out.leading:,} rows of the source are wholly missing")
    advice = transposing_advice(rows, window.variables.dim or 0)
    return ValueError(why_no_window(window, "the source", rows, left_out.dropped + left_out.leading) + advice)


def _table_of_groups(source: Stream, spec: TableSpec) -> pd.DataFrame:
    table = GroupedTable(spec, is_stored=False)
    stream = CallerStream(source, spec, table.variables, table.timeline)
    sink = AlignedSink(stream.total_rows or 0) if spec.align else FrameSink(0)
    with _progress_bar(stream.total_rows) if spec.progress else _NO_BAR as show:
        first, batches, known_rows = _first_and_all(stream, stream.batches(table.variables.adopt))
        if first is None:
            raise ValueError("the source has no rows")
        table.begin_adopted(first.labels, known_rows)
        table.open(sink, partial(_own_baseline, spec, table.variables))
        for batch in batches if len(first.rows) == known_rows else gathered(batches, table.preferred_rows):
            for _ in table.take(batch, is_last=table.rows_seen + len(batch.rows) == known_rows):
                show(table.rows_seen)
        table.finish()
    table.warn_if_many_dropped()
    if not table.windows:
        raise ValueError(table.why_no_window("the source"))
    for note in (*stream.notes(), *table.left_out()):
        sink.note(note)
    table.close(sink)
    if isinstance(sink, AlignedSink):
        frame = sink.aligned(stream.own_index(), table.rows_seen, first.labels)
    else:
        frame = sink.frame(stream.keys.dtype if stream.total_rows else None)
    if spec.align is None and stream.counts_its_rows:
        sink.warn(_OWN_INDEX)
    frame.attrs = {"notes": sink.notes} | sink.attributes() | table.attributes(stream.own_labels)
    return frame


def table_of_windows(source: Stream, spec: TableSpec) -> pd.DataFrame:
    """Do as `rolling_statistics` does, with options that have been checked."""
    if spec.by is not None:
        return _table_of_groups(source, spec)
    window = Window(spec)
    stream = CallerStream(source, spec, window.variables, window.timeline)
    sink = FrameSink(_most_windows(spec, stream.total_rows or 0))
    tabulator = _tabulate(stream, spec, window, sink)
    if tabulator is None or not sink.windows:
        raise _no_window_error(stream, window)
    frame = sink.frame()
    for note in stream.notes():
        sink.note(note)
    tabulator.close(sink)
    if spec.align:
        frame = aligned(frame, stream.own_index(), stream.rows_that_entered())
    elif spec.align is None and stream.counts_its_rows:
        sink.warn(_OWN_INDEX)
    frame.attrs = {"notes": sink.notes} | sink.attributes() | tabulator.attributes(frame, stream.own_labels)
    return frame
