"""A live table of many groups, as a `LiveStream` runs it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ...options.specs import TableSpec
from ...rows.batch import Batch, joined
from ...rows.times.timeline import Timeline
from ...stats.risk_cautions import Validity
from ...storage import State
from ..running import Relay, Running, Writer, discard
from ..table_description import BY, COLUMNS
from ..tabulator import NoteTaker, OwnLabels, TablePart
from ..watching import BaselineOrigin
from .table import GroupedTable


class RunningGroups(Running):
    """It holds back no row from its snapshot."""

    def __init__(self, spec: TableSpec, snapshot: State, origin: BaselineOrigin) -> None:
        self.table = table = GroupedTable(spec, is_stored=True, is_pushed=True)
        table.restore(snapshot)
        if not table.has_begun:
            table.begin_adopted(None, 0)
        self.relay = Relay(Validity())
        table.open(self.relay, origin.read)
        self.window = table.pattern

    @property
    def windows(self) -> int:
        return self.table.windows

    @property
    def held_rows(self) -> int:
        return self.table.held_rows + len(self.table.keys)

    @property
    def waits(self) -> bool:
        return self.table.waits

    def take(self, batches: Sequence[Batch], timeline: Timeline, writer: Writer) -> None:
        self.table.timeline.learn_from(timeline)
        self.relay.writer = writer
        for _ in self.table.take(joined(batches)) if batches else ():
            pass
        self.relay.writer = discard

    def finish(self, writer: Writer) -> None:
        self.relay.writer = writer
        self.table.finish()
        self.relay.writer = discard

    def close(self, taker: NoteTaker, has_ended: bool) -> None:
        for text in self.table.left_out():
            taker.note(text)
        self.table.close(taker, has_ended)

    def question_rows(self) -> None:
        self.table.warn_if_many_dropped()

    def empty_part(self, labels: Any) -> TablePart:
        return self.table.empty_part(labels)

    def attributes(self, own_labels: OwnLabels) -> dict[str, Any]:
        found = self.table.attributes(own_labels)
        return {name: found[name] for name in (COLUMNS, BY)}

    def snapshot(self) -> State:
        return self.table.state().copied()
