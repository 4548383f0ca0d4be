"""From batches to the table of windows: the one object behind the function, the command, live tables and monitors."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Ints
from cumulant_workers.kernels.portfolio import GROUPS as PORTFOLIO_GROUPS
from cumulant_workers.kernels.portfolio import PortfolioCumulants
from cumulant_workers.kernels.volatility import warm_up_rows
from cumulant_workers.pools.pool import TENSOR_SPLIT

from ..alerting.accounts import Accounts
from ..alerting.columns import ALERT, ALERT_VARIABLES
from ..messages import WindowNumbers, counted, joined_text, rows_left, too_few_rows, warn_caller
from ..options.specs import TableSpec, WindowSpec
from ..rows.batch import Batch
from ..stats.cautions import Adviser, SharedRows
from ..stats.computed_columns import ComputedColumns
from ..stats.risk_cautions import Validity, warm_up_note
from ..stats.statistic import LABEL, NAMES, Described, LastCumulants
from .engines.complete import NoStatistics
from .engines.engine import ROWS, Due
from .schedule import Places
from .table_description import COLUMNS, description_text
from .watching import BaselineOrigin, WatchedBaseline
from .window import Window

if TYPE_CHECKING:
    import pandas as pd

# Gives the variables with these names as the source labelled them, or None.
OwnLabels = Callable[[Sequence[str]], Any]


class GroupPlaces(NamedTuple):
    """Whose some windows are, in a table with ``by``.

    Attributes
    ----------
    keys, numbers
        Every group's key so far, and each window's group among those. A sink that `takes_any_order` gets the numbers
        only with a baseline.
    last_rows
        The number of each window's last row in the whole stream.
    """

    by: str
    keys: Sequence[Hashable]
    numbers: Ints
    last_rows: Ints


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
    object_columns
        The names of those that hold no numbers.
    """

    places: Places
    labels: Any
    columns: ComputedColumns
    described: Described
    last_cumulants: LastCumulants
    object_columns: Sequence[str]
    groups: GroupPlaces | None = None

    def give_accounts(self, accounts: Accounts) -> None:
        """Pass on those of its alerts."""
        alerts = self.columns[ALERT]
        groups = self.groups
        keys = None if groups is None else [groups.keys[number] for number in groups.numbers[alerts > 0]]
        accounts.gather(alerts, self.columns[ALERT_VARIABLES], keys)

    def take(self, which: Ints) -> TablePart:
        """Pick windows of a part that has groups, and no labels yet."""
        assert self.groups is not None
        groups = self.groups._replace(numbers=self.groups.numbers[which], last_rows=self.groups.last_rows[which])
        return self._replace(places=self.places.take(which), columns=self.columns.take(which), groups=groups)


def joined_parts(parts: Sequence[TablePart]) -> TablePart:
    """Put parts end to end, without their labels and tensors."""
    part = parts[0]._replace(labels=None, last_cumulants=lambda: None)
    if len(parts) == 1:
        return part
    places = Places(*map(np.concatenate, zip(*(each.places for each in parts), strict=True)))
    if part.groups:
        groups = [each.groups for each in parts if each.groups]
        numbers = np.concatenate([each.numbers for each in groups])
        last_rows = np.concatenate([each.last_rows for each in groups])
        part = part._replace(groups=part.groups._replace(numbers=numbers, last_rows=last_rows))
    return part._replace(places=places, columns=ComputedColumns.joined([each.columns for each in parts]))


class NoteTaker(ABC):
    """Takes what there is to say about a table."""

    @abstractmethod
    def note(self, text: str) -> None:
        """Take advice for the table's reader."""

    def caution(self, text: str) -> None:
        """Take a reason to doubt a column."""
        self.note(text)

    @abstractmethod
    def warn(self, text: str) -> None:
        """Take a reason to think that a column is not what its reader expects."""


class Notebook(NoteTaker):
    """Keeps all that it is told as `notes`, for a caller of the library. It may raise the warnings too."""

    def __init__(self, warns: bool = True) -> None:
        self.notes: list[str] = []
        self._warns = warns

    def note(self, text: str) -> None:
        self.notes.append(str(text))

    def warn(self, text: str) -> None:
        self.note(text)
        if self._warns:
            warn_caller(text)


class Sink(NoteTaker):
    """Where a table goes: a DataFrame, a run folder, or the caller of a live table.

    Attributes
    ----------
    validity
        Counts the windows that it has taken.
    takes_any_order
        Whether it puts each window of a table with groups at its last row, and so needs no order, labels or keys.
    """

    validity: Validity
    takes_any_order = False

    @abstractmethod
    def write(self, part: TablePart) -> None:
        """Take some windows. If this raises, they are still due."""

    def longest_part(self) -> int:
        """Say how many windows the next part may hold."""
        return sys.maxsize


class Tabulator:
    """A table in the making: it takes a window's rows, and passes each window's columns to a sink, once.

    The window must have begun. It may have been restored, and then its `Window.state` is the table's.

    Attributes
    ----------
    baseline
        The comparison with one, if the table has that.
    """

    def __init__(self, window: Window, spec: TableSpec, sink: Sink, origin: BaselineOrigin) -> None:
        assert window.columns is not None
        self._window = window
        self._engine = window.engine
        self._columns = window.columns
        self._sink = sink
        request = window.columns.request
        holdings = window.columns.option("portfolio")
        uses_complete = bool(request.joint_order) or bool(holdings and holdings.is_equal)
        needs_every_row = spec.skips and spec.min_rows is None and window.columns.has_own_figures
        self._adviser = Adviser(request.joint, spec.skips and uses_complete, needs_every_row, spec.min_rows, holdings)
        self._tail = spec.tail
        self._volatility_halflife = spec.volatility_halflife
        self._shared_rows = SharedRows(window.columns.sets_of_variables if spec.skips else [])
        # pandas gives NaN for a gap in a window of so many rows too, but in no other kind.
        self._gaps_surprise = not spec.rows and not spec.is_of_epochs
        self._described = Described({}, [])
        self._description = ""
        self._label_columns: list[str] = []
        self._names_columns: list[str] = []
        self.baseline = None if spec.baseline is None else WatchedBaseline(spec, window, origin)
        window.sources = [self.baseline] if self.baseline else []
        window.stored_sources = {}
        for source in window.sources:
            self._columns.provide(source.option, source.for_statistics)
        if spec.workers.split == TENSOR_SPLIT and self._engine.split != TENSOR_SPLIT:
            sink.caution("the tensor split has no effect, as this job updates no packed tensor step by step")
        if spec.volatility_halflife and not window.rows_seen:
            sink.note(warm_up_note(spec.volatility_halflife))
        self._pass_on_advice(sink)

    def record(self) -> dict[str, Any]:
        """Give what has been said so far, and what may be said at the end, in values that JSON holds."""
        return {"adviser": self._adviser.record(), "shared_rows": self._shared_rows.record()}

    def restore(self, record: dict[str, Any]) -> None:
        """Go on from what `record` gave."""
        self._adviser.restore(record["adviser"])
        self._shared_rows.restore(record["shared_rows"])

    def _pass_on_advice(self, taker: NoteTaker, has_ended: bool = False) -> None:
        for source in self._window.sources:
            for text, is_warning in source.advice(has_ended):
                if is_warning:
                    taker.warn(text)
                else:
                    taker.note(text)

    def see(self, rows: AnyArray) -> None:
        """Look at the next rows for what `close` may have to say."""
        self._shared_rows.add(rows)

    def take(self, batch: Batch) -> Iterator[None]:
        """Take in the next rows; yield wherever the window and the table agree."""
        self.see(batch.rows)
        for _ in self._window.take(batch):
            self.write_due()
            yield
        self._pass_on_advice(self._sink)

    def finish(self) -> None:
        """Take the stream as ended, which ends its last step of time."""
        for _ in self._window.finish():
            self.write_due()

    def close(self, taker: NoteTaker, has_ended: bool = True) -> None:
        """Say what only all of the rows so far can show. The stream may have been stopped before its end."""
        for text in self._window.timeline.notes:
            taker.note(text)
        for text in self._sink.validity.cautions(self._tail):
            taker.caution(text)
        for text in self._shared_rows.warnings([*self._columns.names, "the benchmark"]):
            taker.warn(text)
        self._pass_on_advice(taker, has_ended)

    def _part(self, due: Due, columns: ComputedColumns, labels: Any) -> TablePart:
        if not self._described.types and not self._described.blocks:
            self._described = self._columns.described(columns)
            self._label_columns = [name for name, kind in self._described.types.items() if kind == LABEL]
            self._names_columns = [name for name, kind in self._described.types.items() if kind == NAMES]
        object_columns = self._names_columns
        if self._label_columns and labels is None:
            columns = columns.without(self._label_columns)
        elif self._label_columns:
            object_columns = object_columns + self._label_columns
        return TablePart(due.places, labels, columns, self._described, due.last_cumulants, object_columns)

    def _advise_on_forecasts(self, due: Due, columns: ComputedColumns, warm_up: int) -> None:
        spec = self._window.spec
        # An expanding or exponential window needs two rows for a variance.
        first_rows = due.places.stops - (spec.min_rows or 2) if spec.accumulates else due.places.starts
        due.joint.is_past_warm_up = first_rows >= warm_up
        for text in self._adviser.forecasts(columns, due.joint, due.places.numbers):
            if spec.accumulates and spec.min_rows is None:  # It then has none for ever.
                self._sink.warn(text)
            else:
                self._sink.caution(text)

    def _advise(self, due: Due, columns: ComputedColumns, numbers: WindowNumbers) -> None:
        sink = self._sink
        self._pass_on_advice(sink)
        if self._volatility_halflife:
            self._advise_on_forecasts(due, columns, warm_up_rows(self._volatility_halflife))
        if self._adviser.is_done(due.joint):
            return
        for text in self._adviser.notes(due.joint, due.last_cumulants):
            sink.note(text)
        for text in self._adviser.cautions(due.joint, columns.joint, numbers):
            sink.caution(text)
        for text in self._adviser.gaps_without_min_rows(due.joint, numbers):
            if self._gaps_surprise and self._described.blocks:
                sink.warn(text)
            else:
                sink.caution(text)
        for text in self._adviser.warnings(due.joint, numbers):
            sink.warn(text)

    def part_of(self, due: Due, labels: Any, numbers: WindowNumbers) -> TablePart:
        """Compute some windows' columns, and make any remarks on them."""
        columns = self._columns.compute(due.joint, due.cumulants)
        part = self._part(due, columns, labels)
        self._advise(due, columns, numbers)
        return part

    def write_due(self) -> None:
        """Write windows that are complete."""
        sources = self._window.sources
        longest = self._sink.longest_part()
        for source in sources:
            longest = min(longest, source.longest_part())
        due = self._window.due(longest)
        if due is None:
            return
        part = self.part_of(due, self._window.labels_at(due.places.stops), due.places.numbers)
        self._sink.write(part)
        self._sink.validity.add(part.columns, due.places.numbers)
        self._engine.mark_reported()
        for source in sources:
            source.mark_reported()

    def empty_part(self, labels: Any) -> TablePart:
        """Give a part with no windows, but with every column in its type. It is cut from a window without values."""
        places = Places(*np.array([[1], [0], [1]]))
        order = self._window.spec.order
        joint = NoStatistics(self._engine.names, order, places.starts, places.stops, places.stops, None)
        joint.in_numpy = True
        joint.portfolio = PortfolioCumulants.of_elements(np.full((PORTFOLIO_GROUPS.rows, 1), np.nan))
        joint.forecasts = np.full((sum(groups.rows for groups in self._columns.forecast_groups), 1), np.nan)
        cumulants = np.full((sum(groups.rows for groups in self._columns.request.groups), 1), np.nan)
        for source in self._window.sources:
            self._columns.provide(source.option, source.stand_in)
        try:
            columns = self._columns.compute(joint, cumulants)
        finally:
            for source in self._window.sources:
                self._columns.provide(source.option, source.for_statistics)
        due = Due(places.take(slice(0)), joint, cumulants, lambda: None)
        part = self._part(due, columns, labels)
        return part._replace(columns=ComputedColumns({"": {name: column[:0] for name, column in part.columns.items()}}))

    def description(self, own_labels: OwnLabels) -> str:
        """Say what the columns hold, once there has been a part."""
        if not self._description:
            names = self._window.variables.as_given().names
            labels = own_labels(names) if names and self._described.blocks else None
            self._description = description_text(self._described, names or (), labels)
        return self._description

    def shared_attributes(self, own_labels: OwnLabels) -> dict[str, Any]:
        """Give those of the `attributes` that do not depend on its rows."""
        form = "rows" if ROWS in (self._engine.form, self._window.spec.form) else "packed"
        return {"form": form, "split": self._engine.split, COLUMNS: self.description(own_labels)}

    def attributes(self, table: pd.DataFrame, own_labels: OwnLabels) -> dict[str, Any]:
        """Give the ``attrs`` of a frame of its windows."""
        attributes = self.shared_attributes(own_labels)
        for source in self._window.sources:
            attributes |= source.attributes(table)
        return attributes


def wanted_window(spec: WindowSpec) -> str:
    """Say what a stream's rows must make."""
    if spec.min_rows:
        wanted = f"a window of at least {counted(spec.min_rows, 'row')}"
    elif spec.accumulates:
        wanted = "a window"
    else:
        wanted = f"a full window of {counted(spec.periods, 'period') if spec.periods else spec.size}"
    return f"{wanted} at a step of {spec.step}"


def why_no_window(window: Window, source: str, rows: int, dropped: int = 0) -> str:
    """Say why a stream made no window, with what was assumed of its times."""
    spec = window.spec
    if spec.is_fixed:
        return too_few_rows(source, rows, spec.rows, dropped)
    cause = f"{source} has {rows_left(rows, dropped)}, which never make {wanted_window(spec)}"
    return joined_text("; ", [cause, *window.timeline.notes])
