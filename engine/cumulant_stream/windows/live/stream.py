"""A live stream as a value: taking rows gives a new one, and leaves the old one as good as it was.

Its truth is a snapshot of the table, and a journal of the rows since. The table that runs is only the quickest way to
go on from there. It passes to the new stream, and the old one opens another if it is ever used again.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

from ...alerting.accounts import Accounts
from ...change.detector import Detector
from ...copying import shallow_copy
from ...options.specs import LiveSpec
from ...rows.batch import Batch, joined, last_rows
from ...storage import State
from ..grouped.running import RunningGroups
from ..running import Running, RunningTable, Writer, discard, first_snapshot
from ..tabulator import Notebook, TablePart
from ..watching import BaselineOrigin
from .gate import Gate
from .rehearsal import rehearse
from .separate_baseline import SeparateBaseline

# A snapshot costs a copy of the window, so it waits for a quarter of that many rows, and for at least so many.
_FEWEST_JOURNALED = 1024
# A baseline's tests are slow to go over again.
_FEWEST_WITH_BASELINE = 256


class LiveStream:
    """The one object beneath `LiveTable` and `ChangeMonitor`.

    Attributes
    ----------
    gate
        Has passed all of its rows.
    baseline
        Rows of their own to compare with, until the table has begun and keeps them itself. A new group may
        need them at any time.
    detector
        As in `BaselineOrigin`.
    said
        The notes that its windows have called for.
    accounts
        Those of the alerts in its frames, which share this one object with each other and with later streams.
    has_ended
        Whether `finished` came after its last row.
    """

    def __init__(self, spec: LiveSpec, gate: Gate, baseline: SeparateBaseline | None = None) -> None:
        self.spec = spec
        self.gate = gate
        self.baseline = baseline
        self.detector: Detector | None = None
        self.said: tuple[str, ...] = ()
        self.accounts = Accounts()
        self.has_ended = False
        self._snapshot: State | None = None
        # The journal is shared with later streams, which append to it. Only so many entries are this one's.
        self._journal: list[Batch] = []
        self._entries = 0
        self._journaled_rows = 0
        self._table: Running | None = None

    @property
    def has_begun(self) -> bool:
        """Whether it has a table, as it does once the variables are known."""
        return self._snapshot is not None

    def _origin(self) -> BaselineOrigin:
        def read() -> Any:
            assert self.baseline is not None
            return self.baseline.in_order_of(self.gate.variables)

        return BaselineOrigin(read, detector=self.detector)

    def _opened(self, snapshot: State, first_labels: Any, method: str | None = None) -> Running:
        if self.spec.by is None:
            return RunningTable(self.spec, snapshot, self._origin(), first_labels, method)
        return RunningGroups(self.spec, snapshot, self._origin())

    def _reopened(self, method: str | None = None) -> Running:
        """Open the snapshot and go over the journal, whose windows and warnings its reader has had."""
        assert self._snapshot is not None
        journal = [joined(self._journal[: self._entries])] if self._entries else []
        with warnings.catch_warnings(action="ignore"):
            first_labels = journal[0].labels if journal else None
            table = self._opened(self._snapshot, first_labels, method)
            table.take(journal, self.gate.timeline, discard)
        table.relay.collected()
        return table

    @property
    def table(self) -> Running:
        """The table as of its last row, only to be looked at."""
        if self._table is None:
            self._table = self._reopened()
        return self._table

    def _successor(self, gate: Gate) -> tuple[LiveStream, Running]:
        """Give up the table to a new stream. That gets it only once the two agree."""
        table = self.table
        self._table = None
        stream = shallow_copy(self)
        stream.gate = gate
        return stream, table

    def _begun(self, gate: Gate, first_labels: Any) -> LiveStream:
        stream = shallow_copy(self)
        stream.gate = gate
        snapshot = first_snapshot(self.spec, gate.variables)
        table = stream._opened(snapshot, first_labels)
        rehearse(table.window, self.spec.by is not None)
        stream.baseline = None if self.spec.by is None else self.baseline
        stream._take_snapshot(table, [])
        stream._settle(table)
        return stream

    def _take_snapshot(self, table: Running, new: Sequence[Batch]) -> None:
        waiting = last_rows([*self._journal[: self._entries], *new], table.waiting_rows)
        self._snapshot = table.snapshot()
        self._journal = [] if waiting is None else [waiting.with_own_rows()]
        self._entries = len(self._journal)
        self._journaled_rows = 0

    def _settle(self, table: Running) -> None:
        self.said += table.relay.collected()
        self._table = table

    def after(self, gate: Gate, batches: Sequence[Batch], writer: Writer) -> LiveStream:
        """Write the windows that some more rows complete. A copy of its gate has passed them."""
        if self._snapshot is None:
            if not gate.knows_variables:
                return self
            return self._begun(gate, batches[0].labels if batches else None).after(gate, batches, writer)
        count = sum([len(batch.rows) for batch in batches])
        stream, table = self._successor(gate)
        method = table.method_for(count)
        if method:
            stream._take_snapshot(table, [])
            table = stream._reopened(method)
        table.take(batches, gate.timeline, writer)
        stream.has_ended = stream.has_ended and not count
        stream._journaled_rows += count
        fewest = _FEWEST_JOURNALED if self.spec.baseline is None else _FEWEST_WITH_BASELINE
        if not method and stream._journaled_rows < max(fewest, table.held_rows // 4):
            stream._add_to_journal(batches)
            stream._settle(table)
            return stream
        stream._take_snapshot(table, batches)
        stream._settle(table)
        if method or table.is_outgrown():
            stream._table = stream._reopened()
        return stream

    def _add_to_journal(self, batches: Sequence[Batch]) -> None:
        del self._journal[self._entries :]  # Those of a call that failed.
        self._journal += [batch.with_own_rows() for batch in batches]
        self._entries = len(self._journal)

    def finished(self, writer: Writer) -> LiveStream:
        """Write the window that waits for a later row, and give the warnings that only a whole stream calls for."""
        if self._snapshot is None or self.has_ended:
            return self
        stream, table = self._successor(self.gate.copy())
        stream.has_ended = True
        stream.gate.intake.close(stream.gate.variables)
        table.question_rows()
        if table.waits:
            stream.gate.closed_period = table.finish(writer)
            stream._take_snapshot(table, [])
        table.close(Notebook(warns=True), has_ended=True)
        stream._settle(table)
        return stream

    def notes(self) -> list[str]:
        """Give all that there is to say of the rows so far."""
        notebook = Notebook(warns=False)
        if self.has_begun:
            self.table.close(notebook, self.has_ended)
        of_times = self.gate.timeline.notes if self.spec.needs_times else []
        return list(dict.fromkeys(map(str, [*self.said, *self.gate.intake.notes(), *of_times, *notebook.notes])))

    def empty_part(self, labels: Any) -> TablePart:
        """Give every column, with no windows."""
        return self.table.empty_part(labels)

    def stored(self) -> tuple[State | None, Batch | None]:
        """Give a snapshot as of its last row, and the rows that are not in that; neither, before it has begun."""
        if not self.has_begun:
            return None, None
        table = self.table
        return table.snapshot(), last_rows(self._journal[: self._entries], table.waiting_rows)

    def restore(self, snapshot: State, waiting: Batch | None) -> None:
        """Let a new stream go on from what `stored` gave."""
        self._snapshot = snapshot
        self._journal = [] if waiting is None else [waiting]
        self._entries = len(self._journal)
        rehearse(self.table.window, self.spec.by is not None)
