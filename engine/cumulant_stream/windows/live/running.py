"""A table that is being computed, opened from a snapshot of an earlier one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace

from ...options.specs import TableSpec
from ...rows.batch import Batch
from ...rows.times.timeline import Timeline, say_nothing
from ...rows.variables import Variables
from ...stats.risk_cautions import Validity
from ...storage import State, as_record
from ..tabulator import Notebook, Sink, TablePart, Tabulator
from ..watching import BaselineOrigin
from ..window import Window

# Takes a table's next windows.
Writer = Callable[[TablePart], None]

_TABLE = "table"


def discard(_part: TablePart) -> None:
    """Take windows that their reader has had before."""


class Relay(Notebook, Sink):
    """Passes windows to whichever `writer` wants them now, and keeps notes until they are `collected`."""

    def __init__(self, validity: Validity) -> None:
        super().__init__()
        self.validity = validity
        self.writer: Writer = discard

    def write(self, part: TablePart) -> None:
        self.writer(part)

    def collected(self) -> tuple[str, ...]:
        """Give the notes since the last call."""
        notes = tuple(self.notes)
        self.notes.clear()
        return notes


def first_snapshot(spec: TableSpec, variables: Variables) -> State:
    """Give the snapshot of a table of these variables that has had no rows."""
    window = Window(spec)
    window.variables = replace(variables)
    return window.state()


class RunningTable:
    """A window and its tabulator. After any error they may disagree, and a new one must be opened.

    Parameters
    ----------
    first_labels
        Of the rows that will come first, if none have yet. They bear on the choice of engine.
    method
        That of the engine, for a snapshot without sums. By default it is the best for one row at a time.
    """

    def __init__(
        self,
        spec: TableSpec,
        snapshot: State,
        origin: BaselineOrigin,
        first_labels: object = None,
        method: str | None = None,
    ) -> None:
        self.window = window = Window(spec, is_pushed=True)
        window.timeline.warn = say_nothing  # The gate has read the same times.
        window.restore(snapshot, method)
        if not window.has_begun:
            variables = window.variables
            spacing = window.spacing_of(first_labels)
            window.begin(variables.dim or 0, variables.names, method, spacing, bool(variables.is_complex))
        record = snapshot.record(_TABLE) if snapshot.has(_TABLE) else None
        self.relay = Relay(Validity(**record["validity"]) if record else Validity())
        self.tabulator = Tabulator(window, spec, self.relay, origin)
        if record:
            self.tabulator.restore(record)

    @property
    def waiting_rows(self) -> int:
        """How many of the latest rows have not entered the window, and so are in no `snapshot`."""
        return self.window.schedule.arrived - self.window.rows_seen

    def take(self, batches: Sequence[Batch], timeline: Timeline, writer: Writer) -> None:
        """Take in checked rows, whose times that timeline has read, and write the windows that they complete."""
        self.window.timeline.learn_from(timeline)
        self.relay.writer = writer
        for batch in batches:
            for _ in self.tabulator.take(batch):
                pass
        self.relay.writer = discard

    def finish(self, writer: Writer) -> int:
        """End the last step of time, and give its number."""
        window = self.window
        arrived = window.schedule.arrived
        (period,) = window.timeline.periods(arrived - 1, arrived, window.spec.step_rule)
        self.relay.writer = writer
        self.tabulator.finish()
        self.relay.writer = discard
        return int(period)

    def snapshot(self) -> State:
        """Copy all that decides its later windows, apart from the `waiting_rows`."""
        state = self.window.state(with_sums=False).copied()
        record = self.tabulator.record() | {"validity": asdict(self.relay.validity)}
        return State({**state.datasets, _TABLE: as_record(record)}, state.version)
