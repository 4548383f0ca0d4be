"""From rows to the table of windows: the one path behind `rolling_statistics` and ``cumulants run``."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from cumulant_workers.arrays import AnyArray

from ..analysis.risk import portfolio_weights
from ..change.baseline import Baseline
from ..estimators.costs import SWEEP
from ..schedules.schedule import Schedule, Shape, Windows
from ..statistics.catalogue import TableSpec
from ..statistics.cautions import Adviser
from ..statistics.change import change_columns
from ..statistics.portfolio import portfolio_columns
from ..statistics.statistic import Columns
from ..tensors.series import TensorSeries
from .pacing import Pacer, Piece
from .scanner import Scanner
from .stepper import Stepper
from .sweeper import Sweeper
from .walker import Walker
from .window import Window

_COMPARED_AT_A_TIME = 64


class Block(NamedTuple):
    """The table's rows for some consecutive windows.

    Attributes
    ----------
    labels
        The label of each window's last row, if the rows have labels.
    last_cumulants
        Gives the last window's tensors, however far the stream has gone on by then.
    """

    windows: Windows
    labels: Any
    columns: Columns
    last_cumulants: Callable[[], TensorSeries]


class Sink(ABC):
    """Where a table goes."""

    @abstractmethod
    def write(self, block: Block) -> None:
        """Take some windows. If this raises, they are still due."""

    @abstractmethod
    def note(self, text: str) -> None:
        """Take advice for the table's reader."""

    @abstractmethod
    def caution(self, text: str) -> None:
        """Take a reason to doubt a column."""

    def longest_block(self) -> int:
        """Say how many windows the next block may hold."""
        return sys.maxsize


def _walker(window: Window, schedule: Schedule, spec: TableSpec, reported: int) -> Walker:
    if window.method != SWEEP or window.demand is None:
        return Stepper(window, schedule, reported, spec.options.standardise and window.recipe.order > 1)
    return (
        Sweeper(window, schedule, window.demand) if window.demand.is_fixed else Scanner(window, schedule, spec.wanted)
    )


class Tabulator:
    """Passes each window's statistics to a sink, once.

    Parameters
    ----------
    window
        One that has begun.
    reported
        The windows that an earlier run has written.
    """

    def __init__(
        self, window: Window, shape: Shape, spec: TableSpec, baseline: Baseline | None, sink: Sink, reported: int = 0
    ) -> None:
        self._spec, self._baseline, self._sink = spec, baseline, sink
        self._adviser = Adviser(spec.wanted, spec.options.level)
        self._pacer, self._weights = Pacer(window, shape), None
        if spec.options.portfolio is not None:
            dim = window.estimator.ring.dim
            self._weights = portfolio_weights(spec.options.portfolio, dim, window.variables.names)
        schedule, self._walker = self._pacer.schedule, _walker(window, self._pacer.schedule, spec, reported)
        self.lookahead, self.preferred_rows = schedule.lookahead, self._walker.preferred_rows
        # Comparing with a baseline is slow enough that a stop should not wait for many comparisons.
        self._longest_block = _COMPARED_AT_A_TIME if baseline else sys.maxsize

    def take(self, values: AnyArray, labels: Any, first_row: int) -> Iterator[None]:
        """Take in the rows from `first_row` on; yield wherever the window and the table agree."""
        if self._baseline:
            self._baseline.collect(values, first_row)
        return self._walk(self._pacer.pieces(Piece(values, labels, first_row)))

    def finish(self) -> Iterator[None]:
        """Take the stream as ended, which ends its last step of time."""
        return self._walk(self._pacer.last_pieces())

    def _walk(self, pieces: Iterable[Piece]) -> Iterator[None]:
        for values, labels, first_row in pieces:
            for _ in self._walker.take(values):
                self.write_due(labels, first_row)
                yield

    def write_due(self, labels: Any, first_row: int) -> None:
        """Write windows that are complete. `labels` are those of the rows from `first_row` on."""
        if not (due := self._walker.due(min(self._sink.longest_block(), self._longest_block))):
            return
        windows, measures = due
        columns = self._spec.columns(measures)
        if self._baseline:
            columns |= change_columns(measures, self._baseline)
        if self._weights is not None:
            columns |= portfolio_columns(measures, self._weights, self._spec.options.level)
        for text in self._adviser.notes(measures):
            self._sink.note(text)
        for text in self._adviser.cautions(measures, columns, windows.numbers):
            self._sink.caution(text)
        last_labels = None if labels is None else labels[windows.stops - 1 - first_row]
        self._sink.write(Block(windows, last_labels, columns, measures.last_cumulants))
        self._walker.mark_reported()
