"""The checks that pushed rows pass before a table sees any of them."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import asdict
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray

from ...copying import shallow_copy
from ...messages import message_of, warn_caller
from ...options.specs import LiveSpec
from ...rows.batch import Batch
from ...rows.frames import arranged, row_count
from ...rows.row_matching import warn_of_position
from ...rows.side_inputs import comparable
from ...rows.stored_labels import labels_or_none, labels_record, record_or_none
from ...rows.times.own_times import with_own_times
from ...rows.times.timeline import AFTER_FINISH, BadTimeError, Timeline, say_nothing
from ...rows.variables import Variables, checked_rows
from ..caller_stream import columns_of, question_first_batch
from ..intake import Intake
from .pushed_row import RowReader
from .text_dates import TextDates


def _is_text(labels: Any) -> bool:
    return isinstance(labels[0], str)


class Gate:
    """What is known of a stream's rows so far. Rows are tried on a `copy`, so that refusing them changes nothing.

    Attributes
    ----------
    variable_labels
        The variables as the first rows labelled them, if they did.
    first_labels, labels
        That of the first row that had one, and those of the latest rows that had any.
    closed_period
        The number of the step of time that the caller has declared ended, until a later row comes.
    """

    def __init__(self, spec: LiveSpec) -> None:
        self._spec = spec
        self.variables = Variables.declared(spec.variables)
        self.variable_labels: Any = None
        self.intake = Intake(spec)
        self.timeline = Timeline(warn_caller if spec.needs_times else say_nothing)
        self.timeline.user = spec.times_user or "a live table"
        self.timeline.label_name = spec.times if isinstance(spec.times, str) else None
        self.first_labels: Any = None
        self.labels: Any = None
        self._text_dates: TextDates | None = None
        self.closed_period: int | None = None
        self._reader = RowReader(spec)

    def copy(self) -> Gate:
        """Give one that goes on by itself."""
        other = shallow_copy(self)
        other.variables = shallow_copy(self.variables)
        other.intake = self.intake.copy()
        other.timeline = shallow_copy(self.timeline)
        return other

    @property
    def rows_seen(self) -> int:
        """How many rows have come, whether or not they were kept."""
        return self.intake.filter.read

    @property
    def knows_variables(self) -> bool:
        """Whether rows have shown their number, and whether they are complex."""
        return self.variables.is_complex is not None

    def _refusal(self, error: ValueError, first_row: int, count: int | None) -> ValueError:
        where = f"row {first_row}: " if count == 1 else f"the rows from row {first_row} on: "
        return ValueError(where + message_of(error))

    def pass_row(self, row: Any, time: Hashable | None) -> Batch:
        """Check one row of any kind. Give it as a window takes it, or no rows if it is left out."""
        try:
            values, labels, keys, group = self._reader.read(row, time, self.variables, self.knows_variables)
            if keys is not None:
                self.variable_labels = keys
                self.variables = Variables.declared(keys)
            batch = self.variables.fit_row(values, labels)
        except ValueError as error:
            raise self._refusal(error, self.rows_seen, 1) from None
        return self._passed(batch if group is None else batch._replace(keys=group), values)

    def pass_rows(self, rows: Any) -> Batch:
        """Do the same for one table."""
        spec = self._spec
        try:
            table = arranged(self._text_dates.parsed(rows) if self._text_dates else rows, spec.times, by=spec.by)
            data = table.data
            if self.labels is None and not spec.is_of_monitor and hasattr(data, "index"):
                self._text_dates = TextDates.shown_by(rows, data.index)
            if spec.needs_times:
                (data,) = with_own_times([data], self.timeline)
            batch = self.variables.fit_arranged(data)._replace(keys=table.keys)
            if len(batch.rows) and not self.knows_variables:
                question_first_batch(batch, spec, len(batch.rows), is_one_of_many=True)
                self.variable_labels = columns_of(data)
        except ValueError as error:
            raise self._refusal(error, self.rows_seen, row_count(rows)) from None
        return self._passed(batch, data) if len(batch.rows) else batch

    def _passed(self, batch: Batch, data: Any) -> Batch:
        first_row = self.rows_seen
        count = len(batch.rows)
        if not self._spec.is_of_monitor:
            self.variables.adopt(batch, data)
        if batch.labels is not None:
            self.first_labels = batch.labels[:1] if self.labels is None else self.first_labels
            self.labels = batch.labels
        elif self._spec.needs_times:
            raise self._refusal(
                ValueError(f"{self._spec.times_user} needs the rows' times: {self._spec.times_advice}"),
                first_row,
                count,
            )
        elif self.labels is not None:  # The table keeps its index and its columns of labels.
            batch = batch._replace(labels=np.full(count, None, object))
        elif not first_row and self.intake.match and self.intake.match.has_labels:
            warn_of_position("benchmark")  # Nor can its length be checked against the rows'.
        try:
            kept, which = self.intake.kept(batch, self.timeline)
        except ValueError as error:
            raise self._refusal(error, first_row, count) from None
        if self._spec.by is not None:  # Only the table knows each group's rows so far.
            return kept
        if len(kept.rows):
            self._check_values(kept.rows[:, : batch.rows.shape[1]], batch, which, first_row)
        if len(kept.rows) and kept.labels is not None:
            self._check_times(kept.labels, first_row, count, which)
        return kept

    def _check_values(self, kept: AnyArray, batch: Batch, which: slice | AnyArray, first_row: int) -> None:
        spec = self._spec
        if isinstance(which, slice):
            first_row += which.start or 0
        else:  # Dropped rows keep their places, so that an error has the right number.
            kept = np.where(which[:, None], batch.rows, 0.0)
        checked_rows(kept, spec.order, batch.names, first_row, None if spec.is_of_monitor else spec.missing)

    def _are_times(self, labels: Any) -> bool:
        """Tell labels that the caller means as times, in a table that needs none."""
        if isinstance(labels, np.ndarray) or self._spec.times is not None:
            return True
        return comparable(labels).dtype.kind in "Mm" or hasattr(labels, "to_timestamp")

    def _check_times(self, labels: Any, first_row: int, count: int, which: slice | AnyArray) -> None:
        spec = self._spec
        if not spec.needs_times and (spec.is_of_monitor or not self._are_times(labels)):
            return
        first_timed = self.timeline.stop
        kind = self.timeline.format.kind
        try:
            self.timeline.add_all(labels, spec.needs_local_clock, first_row=0, may_lack=not spec.needs_times)
        except BadTimeError as error:
            row = first_row + int(np.arange(count)[which][error.row])
            raise BadTimeError(row, error.label, self.timeline.user) from None
        except ValueError as error:
            if spec.needs_times or (first_timed and not _is_text(labels)):  # Otherwise they are only labels.
                raise self._refusal(error, first_row, count) from None
        if first_timed and kind not in ("", self.timeline.format.kind):
            problem = f"the times so far were {kind}, and {labels[0]} is not of that kind"
            raise self._refusal(ValueError(problem), first_row, count)
        if self.closed_period is not None:
            self._require_later_period(self.closed_period, first_timed, first_row)

    def _require_later_period(self, closed_period: int, first_timed: int, first_row: int) -> None:
        (period,) = self.timeline.periods(first_timed, first_timed + 1, self._spec.step_rule)
        if period <= closed_period:
            raise ValueError(f"row {first_row}: {AFTER_FINISH}")
        self.closed_period = None

    def record(self) -> dict[str, Any]:
        """Give all that it knows, in values that JSON holds."""
        timeline = self.timeline
        return {
            "variables": asdict(self.variables),
            "variable_labels": record_or_none(self.variable_labels),
            "intake": self.intake.record(),
            "timeline": timeline.record(timeline.stop) | timeline.hints(),
            "timed_rows": timeline.stop,
            "last_times": timeline.of(max(0, timeline.stop - 1), timeline.stop).tolist(),
            "text_dates": self._text_dates,
            "first_label": record_or_none(self.first_labels),
            "last_label": None if self.labels is None else labels_record(self.labels[-1:]),
            "closed_period": self.closed_period,
        }

    def restore(self, record: dict[str, Any]) -> None:
        """Go on from what `record` gave."""
        self.variables = Variables.from_record(record["variables"])
        self.variable_labels = labels_or_none(record["variable_labels"])
        self.intake.restore(record["intake"])
        last_times = np.array(record["last_times"], np.int64)
        self.timeline.restore(record["timeline"], last_times, record["timed_rows"] - len(last_times))
        self.timeline.restore_hints(record["timeline"])
        self._text_dates = record["text_dates"] and TextDates(*record["text_dates"])
        self.first_labels = labels_or_none(record["first_label"])
        self.labels = labels_or_none(record["last_label"])
        self.closed_period = record["closed_period"]
