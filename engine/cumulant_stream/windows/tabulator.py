"""From batches to the table of windows: the one path behind `rolling_statistics` and ``cumulants run``."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

from cumulant_workers.kernels.group_plan import PADDING
from cumulant_workers.pools.pool import TENSOR_SPLIT

from ..messages import counted, joined_text, rows_left, too_few_rows
from ..options.specs import TableSpec
from ..rows.batch import Batch
from ..stats.cautions import Adviser, SharedRows, Validity
from ..stats.statistic import ColumnInfo, Columns, LastCumulants
from .schedule import Places
from .window import Window

# Comparing with a baseline is slow enough that a stop should not wait for many blocks to be compared.
_COMPARED_AT_A_TIME = 64


class TablePart(NamedTuple):
    """The table's rows for some consecutive windows.

    Attributes
    ----------
    labels
        The label of each window's last row, if the rows have labels.
    described
        What each of the columns holds.
    last_cumulants
        Gives the last window's tensors.
    """

    places: Places
    labels: Any
    columns: Columns
    described: dict[str, ColumnInfo]
    last_cumulants: LastCumulants


class Sink(ABC):
    """Where a table goes: a DataFrame, or a run folder.

    Attributes
    ----------
    validity
        Counts the windows that it has taken.
    """

    validity: Validity

    @abstractmethod
    def write(self, part: TablePart) -> None:
        """Take some windows. If this raises, they are still due."""

    @abstractmethod
    def note(self, text: str) -> None:
        """Take advice for the table's reader."""

    @abstractmethod
    def caution(self, text: str) -> None:
        """Take a reason to doubt a column."""

    @abstractmethod
    def warn(self, text: str) -> None:
        """Take a reason to think that a column is not what its reader expects."""

    def longest_part(self) -> int:
        """Say how many windows the next part may hold."""
        return sys.maxsize


class Tabulator:
    """Passes each window's columns to a sink, once. The window must have begun."""

    def __init__(self, window: Window, spec: TableSpec, sink: Sink) -> None:
        assert window.columns is not None
        self._window = window
        self._engine = window.engine
        self._columns = window.columns
        self._watch = window.watch
        self._sink = sink
        request = window.columns.request
        uses_complete = bool(request.joint_order) or (isinstance(spec.portfolio, str) and spec.portfolio == "equal")
        has_own_figures = any((groups.indices != PADDING).any() for groups in request.groups)
        needs_every_row = spec.skips and has_own_figures and spec.min_rows is None
        self._adviser = Adviser(request.joint, spec.skips and uses_complete, needs_every_row, spec.min_rows)
        # pandas gives NaN for a gap in a window of so many rows too, but in no other kind.
        self._gaps_surprise = not spec.rows and not spec.is_of_epochs
        self._shared_rows = SharedRows(window.columns.sets_of_variables if spec.skips else [])
        self._described: dict[str, ColumnInfo] = {}
        self._columns.provide("baseline", window.watch)
        self._pass_on_remarks()

    def _pass_on_remarks(self) -> None:
        for text, is_warning in self._watch.remarks() if self._watch else ():
            if is_warning:
                self._sink.warn(text)
            else:
                self._sink.note(text)

    def _longest_part(self) -> int:
        longest = self._sink.longest_part()
        if self._watch is None:
            return longest
        block = self._watch.settings.blocking().length if self._watch.settings.size else 1
        return min(longest, _COMPARED_AT_A_TIME * max(1, block // (self._window.spec.step_rows or block)))

    def take(self, batch: Batch) -> Iterator[None]:
        """Take in the next rows; yield wherever the window and the table agree."""
        self._shared_rows.add(batch.rows)
        for _ in self._window.take(batch):
            self.write_due()
            yield
        self._pass_on_remarks()

    def finish(self) -> None:
        """Take the stream as ended, which ends its last step of time."""
        for _ in self._window.finish():
            self.write_due()

    def warn_of_whole_stream(self) -> None:
        """Say what only all of the rows so far can show."""
        for text in self._shared_rows.warnings([*self._columns.names, "the benchmark"]):
            self._sink.warn(text)

    def write_due(self) -> None:
        """Write windows that are complete."""
        due = self._window.due(self._longest_part())
        if due is None:
            return
        columns = self._columns.compute(due.joint, due.cumulants)
        self._described = self._described or self._columns.described(columns)
        self._pass_on_remarks()
        for text in self._adviser.notes(due.joint, due.last_cumulants):
            self._sink.note(text)
        for text in self._adviser.cautions(due.joint, columns, due.places.numbers):
            self._sink.caution(text)
        for text in self._adviser.gaps_without_min_rows(due.joint, due.places.numbers):
            if self._gaps_surprise and any(info.variables for info in self._described.values()):
                self._sink.warn(text)
            else:
                self._sink.caution(text)
        for text in self._adviser.warnings(due.joint, due.places.numbers):
            self._sink.warn(text)
        labels = self._window.labels_at(due.places.stops)
        self._sink.write(TablePart(due.places, labels, columns, self._described, due.last_cumulants))
        self._sink.validity.add(columns, due.places.numbers)
        self._engine.mark_reported()
        if self._watch:
            self._watch.mark_reported()


def unused_split(window: Window) -> str:
    """Say so if the pool asks for the tensor split, and the engine has no use for that."""
    if window.spec.workers.split != TENSOR_SPLIT or window.engine.split == TENSOR_SPLIT:
        return ""
    return "the tensor split has no effect, as this job updates no packed tensor step by step"


def why_no_window(window: Window, source: str, rows: int, dropped: int = 0) -> str:
    """Say why a stream made no window, with what was assumed of its times."""
    spec = window.spec
    if spec.is_fixed:
        return too_few_rows(source, rows, spec.rows, dropped)
    if spec.min_rows:
        wanted = f"a window of at least {counted(spec.min_rows, 'row')}"
    else:
        extent = counted(spec.periods, "period") if spec.periods else spec.size
        wanted = "a window" if spec.accumulates else f"a full window of {extent}"
    cause = f"{source} has {rows_left(rows, dropped)}, which never make {wanted} at a step of {spec.step}"
    return joined_text("; ", [cause, *window.timeline.notes])
