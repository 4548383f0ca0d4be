"""What a run does in one way for a single stream, and in another for a table with ``--by``."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

from cumulant_workers.pools.pool import ROW_CHUNKS, TENSOR_SPLIT

from ..change.history import Excerpt
from ..io.input import Input
from ..messages import counted
from ..options.specs import RunSpec
from ..rows.batch import Batch
from ..windows.engines.in_rounds import BY_WINDOWS
from ..windows.grouped.sorting import GroupTimeError
from ..windows.grouped.table import GroupedTable
from ..windows.schedule import Place
from ..windows.tabulator import NoteTaker, Sink, Tabulator, why_no_window
from ..windows.watching import BaselineOrigin
from ..windows.window import Window
from .checkpoint import RunState, Windows
from .console import Console
from .feed import Feed, ReplayError

_PERMUTATIONS_ALONE = (
    "release 0.2 began this run, so it goes on with the permutation test alone. A new run also has the sequential "
    "test, which finds large changes sooner, and says when they began"
)
_NO_ALERTS = "an earlier release began this run, so it goes on without severity and alerts, which a new run has"
_SPLITS = {
    ROW_CHUNKS: "rows, a chunk of each batch",
    BY_WINDOWS: "windows, some whole steps",
    TENSOR_SPLIT: "tensor, a shard of its elements",
}


class Maker(ABC):
    """Makes a run's table of its clean rows."""

    def __init__(self, spec: RunSpec, state: RunState, source: Input, console: Console) -> None:
        self._spec = spec
        self._state = state
        self._source = source
        self._console = console
        self._is_open = False

    @abstractmethod
    def open(self, sink: Sink, read_baseline: Callable[[], Excerpt]) -> None:
        """Set up the table, once its windows have begun, and say how it will be computed."""

    def resume(self) -> None:  # noqa: B027 (a table of groups has none)
        """Write any window that a stop has left due."""

    @abstractmethod
    def take(self, batch: Batch) -> Iterator[None]:
        """Do as `Tabulator.take` does."""

    @abstractmethod
    def finish(self) -> None:
        """Do as `Tabulator.finish` does."""

    @abstractmethod
    def close(self, taker: NoteTaker) -> None:
        """Do as `Tabulator.close` does, if it has been opened."""

    @abstractmethod
    def why_no_window(self, feed: Feed) -> str:
        """Say why the input made none."""

    @abstractmethod
    def last_total(self, rows: int) -> str:
        """End the run's counts, after so many rows."""


def maker_for(windows: Windows, spec: RunSpec, state: RunState, source: Input, console: Console) -> Maker:
    """Give the one that suits a run's windows."""
    if isinstance(windows, GroupedTable):
        return _OfGroups(windows, spec, state, source, console)
    return _OfOneStream(windows, spec, state, source, console)


class _OfOneStream(Maker):
    def __init__(self, window: Window, spec: RunSpec, state: RunState, source: Input, console: Console) -> None:
        super().__init__(spec, state, source, console)
        self._window = window
        if state.windows and not window.schedule.latest.number:  # Release 0.1 did not record it.
            first = (state.windows - 1) * spec.step_rows
            window.schedule.latest = Place(state.windows, first, first + spec.rows)

    def open(self, sink: Sink, read_baseline: Callable[[], Excerpt]) -> None:
        console = self._console
        console.say("Form: " + self._window.engine.description)
        workers = self._spec.workers.size
        split = self._window.engine.split
        if split == TENSOR_SPLIT or (split and workers > 1):
            console.say(f"Split: {_SPLITS[split]} for each of {counted(workers, 'worker')}")
        self._tabulator = Tabulator(self._window, self._spec, sink, BaselineOrigin(read_baseline, self._state.timed))
        self._is_open = True
        baseline = self._tabulator.baseline
        if baseline:
            console.say(baseline.description())
        if baseline and baseline.watch and not baseline.watch.is_sequential:
            console.warn(_PERMUTATIONS_ALONE)
        if baseline and not baseline.alerter:
            console.note(_NO_ALERTS)

    def resume(self) -> None:
        state = self._state
        self._window.resume_after(state.windows, state.label if state.timed else None)
        self._tabulator.write_due()

    def take(self, batch: Batch) -> Iterator[None]:
        return self._tabulator.take(batch)

    def finish(self) -> None:
        self._tabulator.finish()

    def close(self, taker: NoteTaker) -> None:
        if self._is_open:
            self._tabulator.close(taker, has_ended=self._state.input_ended)

    def why_no_window(self, feed: Feed) -> str:
        return why_no_window(self._window, self._source.name, feed.rows_offered, feed.cleaner.dropped)

    def last_total(self, rows: int) -> str:
        return f"{counted(rows - self._window.schedule.latest.stop, 'row')} left over"


class _OfGroups(Maker):
    def __init__(self, table: GroupedTable, spec: RunSpec, state: RunState, source: Input, console: Console) -> None:
        super().__init__(spec, state, source, console)
        self._table = table
        # The first row that a resumed pipe brings. A replay goes back in time there.
        self._first_new_row = table.rows_seen + len(state.leftover_keys) if source.is_pipe else None

    def open(self, sink: Sink, read_baseline: Callable[[], Excerpt]) -> None:
        source = self._source
        self._table.follow_file(source.by, lambda batch, position, _: source.locate(int(batch.places[position])))
        self._table.open(sink, read_baseline)
        self._is_open = True
        self._console.say(f"Form: a stream for each {source.by}, {self._table.description}")

    def take(self, batch: Batch) -> Iterator[None]:
        try:
            yield from self._table.take(batch)
        except GroupTimeError as error:
            if error.row and error.row == self._first_new_row:
                advice = (
                    ". A resumed pipe must bring only the rows that the run has not had. The checkpoint is as it was"
                )
                raise ReplayError(error.args[0] + advice) from None
            raise

    def finish(self) -> None:
        self._table.finish()

    def close(self, taker: NoteTaker) -> None:
        if self._is_open:
            self._table.close(taker, has_ended=self._state.input_ended)

    def why_no_window(self, feed: Feed) -> str:
        return self._table.why_no_window(self._source.name)

    def last_total(self, rows: int) -> str:
        return counted(len(self._table.keys), "group")
