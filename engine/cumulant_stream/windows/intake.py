"""Which of a caller's rows enter a window, and the value that a benchmark of its own has in each."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray

from ..checks import refusal
from ..copying import shallow_copy
from ..messages import option_name, warn_caller
from ..options.specs import TableSpec, WindowSpec
from ..rows.batch import Batch
from ..rows.complex_rows import undefined_for_complex
from ..rows.long_frames import holds_numbers
from ..rows.missing import ERROR, MISSING_ADVICE, SKIP, RowFilter, infinities_as_missing
from ..rows.row_matching import RowMatch
from ..rows.side_inputs import SideInput, numbers_of, side_input
from ..rows.stored_labels import as_index
from ..rows.times.timeline import Timeline
from ..rows.variables import Variables, default_names, describe_bad_value, largest_value
from ..stats.comoments import is_apart

# A benchmark that lacks more than this share of the labels may be on another calendar.
_MANY_LACKING = 0.05


def benchmark_apart(spec: WindowSpec) -> SideInput | None:
    """Give a table's benchmark as floats with any labels, unless it has none or that is one of the variables."""
    if not isinstance(spec, TableSpec) or not is_apart(spec.benchmark):
        return None
    side = side_input(option_name("benchmark"), spec.benchmark, spec.times if isinstance(spec.times, str) else None)
    values = np.ma.asarray(numbers_of(side))
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.dtype.kind == "c":
        raise undefined_for_complex(option_name("benchmark"))
    if values.ndim != 1 or not len(values) or not holds_numbers(values.dtype):
        wanted = "a variable's name, or a Series or an array with a number for each row"
        raise refusal("benchmark", wanted, spec.benchmark)
    side.values = np.ma.filled(values.astype(np.float64), np.nan)
    return side


class Intake:
    """Follows a stream's batches. A `copy` can be tried on the next one, and dropped if that is refused.

    Parameters
    ----------
    own_index, rows
        As for `RowMatch`.

    Attributes
    ----------
    filter
        Has counted the rows so far, and those that were left out.
    match
        Finds the rows in a benchmark of its own, if there is one.
    """

    def __init__(self, spec: WindowSpec, own_index: Any = None, rows: int | None = None) -> None:
        self._spec = spec
        self._has_groups = isinstance(spec, TableSpec) and spec.by is not None
        # With groups, their table picks and checks the rows, as that depends on each group's earlier ones.
        self.filter = RowFilter(ERROR, True) if self._has_groups else RowFilter(spec.missing, spec.keeps_blank_start)
        benchmark = benchmark_apart(spec)
        self.match = None if benchmark is None else RowMatch(benchmark, own_index, rows)
        # The last value stands for a label that the benchmark lacks.
        self._benchmark: Any = None if benchmark is None else np.append(benchmark.values, np.nan)

    def copy(self) -> Intake:
        """Give one that goes on by itself."""
        other = shallow_copy(self)
        other.filter = shallow_copy(self.filter)
        other.match = self.match and shallow_copy(self.match)
        return other

    def kept(self, batch: Batch, timeline: Timeline) -> tuple[Batch, slice | AnyArray]:
        """Give those of the next rows that enter, with any benchmark as their last column, and say which they are."""
        rows = batch.rows
        dim = rows.shape[1]
        if self.match:
            labels = None if batch.labels is None else as_index(batch.labels)
            rows = np.column_stack([rows, self._benchmark[self.match.positions(labels, len(rows))]])
        if self._spec.missing == SKIP:
            rows = infinities_as_missing(rows)
        is_first = not self.filter.read
        which = self.filter.kept(rows, dim)
        if is_first and self.filter.leading and batch.labels is not None:
            timeline.begin_at(batch.labels)
        if rows is not batch.rows:
            batch = batch._replace(rows=rows)
        is_all = isinstance(which, slice) and not which.start
        kept = batch if is_all else batch.take(which)
        if self.match and not self._has_groups:
            self._check_benchmark(self.match, kept)
        elif self.match and self._spec.missing == ERROR and not np.isnan(rows[:, :dim]).all():
            self.match.require_match()
        return kept, which

    def _check_benchmark(self, match: RowMatch, batch: Batch) -> None:
        values = batch.rows[:, -1]
        is_bad = np.abs(values) > largest_value(self._spec.order)
        if self._spec.missing == ERROR:
            is_bad |= np.isnan(values)
        if is_bad.any():
            match.require_match()
            row = is_bad.argmax()
            where = "" if batch.labels is None else f" at {batch.labels[row]}"
            advice = "" if np.isfinite(values[row]) else "; " + MISSING_ADVICE
            problem = describe_bad_value(values[row], self._spec.order)
            raise ValueError(option_name("benchmark") + f"{where}: {problem}" + advice)

    def close(self, variables: Variables) -> None:
        """Refuse or question a poor match with the benchmark, and warn if many rows were dropped."""
        match = self.match
        if match:
            match.require_match()
            match.warn_if_mostly_unused()
            if self._spec.missing == SKIP and match.asked - match.matched > _MANY_LACKING * match.asked:
                warn_caller(_lacking_note(match))
        if not self.filter.dropped:
            return
        names = variables.names or default_names(variables.dim or 0, variables.is_complex)
        for text in self.filter.warnings([*names, "the benchmark"]):
            warn_caller(text)

    def notes(self) -> Iterator[str]:
        """Say what was left out, and how many of the rows' labels the benchmark has lacked."""
        yield from self.filter.notes()
        if self.match and self.match.matched < self.match.asked:
            yield _lacking_note(self.match)

    def record(self) -> dict[str, Any]:
        """Give its counts in values that JSON holds."""
        return {"filter": self.filter.record(), "matched": self.match and self.match.matched}

    def restore(self, record: dict[str, Any]) -> None:
        """Go on from what `record` gave."""
        self.filter.restore(record["filter"])
        if self.match:
            self.match.asked = self.filter.read
            self.match.matched = record["matched"]


def _lacking_note(match: RowMatch) -> str:
    lacking = match.asked - match.matched
    return f"the benchmark's index lacks {lacking:,} of the {match.asked:,} rows' labels, so it is missing there"
