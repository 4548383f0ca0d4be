"""A table that is being computed, opened from a snapshot of an earlier one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Any

from ..options.specs import TableSpec
from ..rows.batch import Batch
from ..rows.times.timeline import Timeline, say_nothing
from ..rows.variables import Variables
from ..stats.risk_cautions import Validity
from ..storage import State, as_record
from .engines.choice import has_outgrown, method_for_many
from .table_description import COLUMNS
from .tabulator import Notebook, NoteTaker, OwnLabels, Sink, TablePart, Tabulator
from .watching import BaselineOrigin, WatchedBaseline
from .window import Window

# Takes a table's next windows.
Writer = Callable[[TablePart], None]

_TABLE = "table"


def discard(_part: TablePart) -> None:
    """Take windows that their reader has had before."""


class Relay(Sink):
    """Passes windows to whichever `writer` wants them now. Notes go to a taker, or wait until they are `collected`."""

    def __init__(self, validity: Validity, taker: NoteTaker | None = None) -> None:
        self._notebook = Notebook()
        self.validity = validity
        self.writer: Writer = discard
        self._taker = taker or self._notebook

    def note(self, text: str) -> None:
        self._taker.note(text)

    def caution(self, text: str) -> None:
        self._taker.caution(text)

    def warn(self, text: str) -> None:
        self._taker.warn(text)

    def write(self, part: TablePart) -> None:
        self.writer(part)

    def collected(self) -> tuple[str, ...]:
        """Give the notes since the last call."""
        notes = tuple(self._notebook.notes)
        self._notebook.notes.clear()
        return notes


def first_snapshot(spec: TableSpec, variables: Variables) -> State:
    """Give the snapshot of a table of these variables that has had no rows."""
    window = Window(spec)
    window.variables = replace(variables)
    return window.state()


class Running(ABC):
    """A table that is given its rows. After any error its parts may disagree, and a new one must be opened.

    Attributes
    ----------
    window
        Its own, or one like each of its groups'.
    baseline
        As a tabulator's, unless it has groups.
    """

    window: Window
    relay: Relay
    baseline: WatchedBaseline | None = None

    @property
    @abstractmethod
    def windows(self) -> int:
        """How many it has made."""

    @property
    @abstractmethod
    def held_rows(self) -> int:
        """About how many rows a `snapshot` copies."""

    @property
    def waiting_rows(self) -> int:
        """How many of the latest rows are in no `snapshot`."""
        return 0

    @property
    @abstractmethod
    def waits(self) -> bool:
        """Whether `finish` has a window to write."""

    def method_for(self, rows: int) -> str | None:
        """Give the method with which it should be opened again for so many rows at once, if any."""
        return None

    def is_outgrown(self) -> bool:
        """Tell whether it should be opened again, for an engine that suits its rows now."""
        return False

    @abstractmethod
    def take(self, batches: Sequence[Batch], timeline: Timeline, writer: Writer) -> None:
        """Take in rows, whose times that timeline has read, and write the windows that they complete."""

    @abstractmethod
    def finish(self, writer: Writer) -> int | None:
        """End the last step of time. Give its number, if its caller must refuse later rows in it."""

    @abstractmethod
    def close(self, taker: NoteTaker, has_ended: bool) -> None:
        """Do as `Tabulator.close` does."""

    def question_rows(self) -> None:  # noqa: B027 (most are given only the rows that they keep)
        """Warn if it has left out many rows."""

    @abstractmethod
    def empty_part(self, labels: Any) -> TablePart:
        """Do as `Tabulator.empty_part` does."""

    @abstractmethod
    def attributes(self, own_labels: OwnLabels) -> dict[str, Any]:
        """Give the ``attrs`` that all of its parts share."""

    @abstractmethod
    def snapshot(self) -> State:
        """Copy all that decides its later windows, apart from the `waiting_rows`."""


class RunningTable(Running):
    """A window and its tabulator.

    Parameters
    ----------
    first_labels
        Of the rows that will come first, if none have yet. They bear on the choice of engine.
    method
        That of the engine, for a snapshot without sums. By default it is the best for one row at a time.
    is_pushed
        As in `Job`. If not, its snapshots have their sums, so that it goes on to the last bit.
    total_rows
        As for `Window.begin`.
    taker
        As for `Relay`.
    """

    def __init__(
        self,
        spec: TableSpec,
        snapshot: State,
        origin: BaselineOrigin,
        first_labels: object = None,
        method: str | None = None,
        is_pushed: bool = True,
        total_rows: int = 0,
        taker: NoteTaker | None = None,
    ) -> None:
        self._is_pushed = is_pushed
        self.window = window = Window(spec, is_pushed=is_pushed)
        window.timeline.warn = say_nothing  # Its caller has read the same times.
        window.restore(snapshot, method)
        if not window.has_begun:
            variables = window.variables
            spacing = window.spacing_of(first_labels)
            window.begin(variables.dim or 0, variables.names, method, spacing, bool(variables.is_complex), total_rows)
        record = snapshot.record(_TABLE) if snapshot.has(_TABLE) else None
        self.relay = Relay(Validity(**record["validity"]) if record else Validity(), taker)
        self.tabulator = Tabulator(window, spec, self.relay, origin)
        self.baseline = self.tabulator.baseline
        if record:
            self.tabulator.restore(record)

    @property
    def windows(self) -> int:
        return self.window.schedule.latest.number

    @property
    def held_rows(self) -> int:
        return len(self.window.engine.ring)

    @property
    def waiting_rows(self) -> int:
        return self.window.schedule.arrived - self.window.rows_seen

    @property
    def waits(self) -> bool:
        return self.window.schedule.ends_with_stream and self.waiting_rows > 0

    def method_for(self, rows: int) -> str | None:
        return method_for_many(self.window.engine, rows)

    def is_outgrown(self) -> bool:
        return has_outgrown(self.window.engine)

    def take(self, batches: Sequence[Batch], timeline: Timeline, writer: Writer) -> None:
        self.window.timeline.learn_from(timeline)
        self.relay.writer = writer
        for batch in batches:
            for _ in self.tabulator.take(batch):
                pass
        self.relay.writer = discard

    def finish(self, writer: Writer) -> int:
        window = self.window
        arrived = window.schedule.arrived
        (period,) = window.timeline.periods(arrived - 1, arrived, window.spec.step_rule)
        self.relay.writer = writer
        self.tabulator.finish()
        self.relay.writer = discard
        return int(period)

    def close(self, taker: NoteTaker, has_ended: bool) -> None:
        self.tabulator.close(taker, has_ended)

    def empty_part(self, labels: Any) -> TablePart:
        return self.tabulator.empty_part(labels)

    def attributes(self, own_labels: OwnLabels) -> dict[str, Any]:
        return {COLUMNS: self.tabulator.description(own_labels)}

    def snapshot(self) -> State:
        state = self.window.state(with_sums=not self._is_pushed).copied()
        record = self.tabulator.record() | {"validity": asdict(self.relay.validity)}
        return State({**state.datasets, _TABLE: as_record(record)}, state.version)
