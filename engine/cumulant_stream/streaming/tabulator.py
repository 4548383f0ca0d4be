"""From rows to the table of windows: the one path behind `rolling_statistics` and ``cumulants run``."""

import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from cumulant_workers.arrays import AnyArray

from ..estimators.costs import SWEEP
from ..schedules.schedule import Schedule, Windows
from ..statistics.catalogue import TableSpec
from ..statistics.statistic import Columns
from ..tensors.series import TensorSeries
from .stepper import Stepper
from .sweeper import Sweeper
from .window import Window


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


def _no_limit() -> int:
    return sys.maxsize


class Tabulator:
    """Passes each window's statistics to `write`, once. If `write` raises, its windows are still due.

    Parameters
    ----------
    window
        One that has begun.
    reported
        The windows that an earlier run has written.
    longest_block
        Says how many windows the next block may hold.
    """

    def __init__(
        self,
        window: Window,
        schedule: Schedule,
        spec: TableSpec,
        write: Callable[[Block], None],
        reported: int = 0,
        longest_block: Callable[[], int] = _no_limit,
    ) -> None:
        self._spec, self._write, self._longest_block = spec, write, longest_block
        swept = window.method == SWEEP and window.demand
        self._walker = Sweeper(window, schedule, swept) if swept else Stepper(window, schedule, reported)
        self.preferred_rows = self._walker.preferred_rows

    def take(self, values: AnyArray, labels: Any, first_row: int) -> Iterator[None]:
        """Take in the rows from `first_row` on; yield wherever the window and the table agree."""
        for _ in self._walker.take(values):
            self.write_due(labels, first_row)
            yield

    def write_due(self, labels: Any, first_row: int) -> None:
        """Write windows that are complete. `labels` are those of the rows from `first_row` on."""
        if due := self._walker.due(self._longest_block()):
            windows, measures = due
            last_labels = None if labels is None else labels[windows.stops - 1 - first_row]
            self._write(Block(windows, last_labels, self._spec.columns(measures), measures.last_cumulants))
            self._walker.mark_reported()
