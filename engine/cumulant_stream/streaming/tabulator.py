"""From rows to the table of windows: the one path behind `rolling_statistics` and ``cumulants run``."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from cumulant_workers.arrays import AnyArray

from ..change.baseline import Baseline
from ..estimators.costs import SWEEP
from ..schedules.schedule import Schedule, Windows
from ..statistics.catalogue import TableSpec
from ..statistics.cautions import doubtful_pvalues, unequal_spreads
from ..statistics.change import change_columns
from ..statistics.measures import Measures
from ..statistics.statistic import Columns
from ..tensors.series import TensorSeries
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
        self,
        window: Window,
        schedule: Schedule,
        spec: TableSpec,
        baseline: Baseline | None,
        sink: Sink,
        reported: int = 0,
    ) -> None:
        self._spec, self._baseline, self._sink, self._has_advised = spec, baseline, sink, False
        if window.method == SWEEP and window.demand:
            self._walker: Walker = Sweeper(window, schedule, window.demand)
        else:
            self._walker = Stepper(window, schedule, reported, spec.options.standardise and window.recipe.order > 1)
        # Comparing with a baseline is slow enough that a stop should not wait for many comparisons.
        self._longest_block = _COMPARED_AT_A_TIME if baseline else sys.maxsize
        self.preferred_rows = self._walker.preferred_rows

    def take(self, values: AnyArray, labels: Any, first_row: int) -> Iterator[None]:
        """Take in the rows from `first_row` on; yield wherever the window and the table agree."""
        if self._baseline:
            self._baseline.collect(values, first_row)
        for _ in self._walker.take(values):
            self.write_due(labels, first_row)
            yield

    def write_due(self, labels: Any, first_row: int) -> None:
        """Write windows that are complete. `labels` are those of the rows from `first_row` on."""
        if not (due := self._walker.due(min(self._sink.longest_block(), self._longest_block))):
            return
        windows, measures = due
        if not self._has_advised:
            self._advise(measures)
        columns = self._spec.columns(measures)
        if self._baseline:
            columns |= change_columns(measures, self._baseline)
        last_labels = None if labels is None else labels[windows.stops - 1 - first_row]
        self._sink.write(Block(windows, last_labels, columns, measures.last_cumulants))
        self._walker.mark_reported()

    def _advise(self, measures: Measures) -> None:
        self._has_advised = True
        for text in unequal_spreads(measures, self._spec.wanted):
            self._sink.note(text)
        for text in doubtful_pvalues(measures) if "gaussian" in self._spec.statistics else ():
            self._sink.caution(text)
