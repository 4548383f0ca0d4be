"""A caller's stream on its way to a window: arranged, labelled, joined with its benchmark, and cleared of gaps."""

from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats

from ..checks import refusal
from ..messages import option_name, warn_caller, warn_if_on_its_side
from ..options.specs import TableSpec, WindowSpec
from ..rows.batch import Batch, joined_labels
from ..rows.complex_rows import undefined_for_complex
from ..rows.frames import arranged, batches_of, is_lazy_frame, is_one_table, is_pandas, row_count
from ..rows.long_frames import Arranged, holds_numbers, question_first_rows
from ..rows.missing import ERROR, MISSING_ADVICE, SKIP, RowFilter, infinities_as_missing
from ..rows.row_matching import RowMatch, arranged_with_times, index_of, with_times
from ..rows.side_inputs import matched_positions, numbers_of, side_input
from ..rows.times.own_times import warn_if_renumbered, with_own_times
from ..rows.times.timeline import Timeline
from ..rows.variables import Variables, are_only_numbered, default_names, describe_bad_value, largest_value
from ..stats.comoments import is_apart

# A benchmark that lacks more than this share of the labels may be on another calendar.
_MANY_LACKING = 0.05


def _columns_of(data: Any) -> Any:
    """Give the labels of a pandas object's variables, which need not be text; None for any other object."""
    if not is_pandas(data):
        return None
    return data.columns if data.ndim == 2 else [data.name]


class _Benchmark:
    """A benchmark's own values, as a column beside the rows."""

    def __init__(self, spec: TableSpec, own_index: Any, rows: int | None) -> None:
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
        self._values = np.append(side.values, np.nan)  # The last stands for a label that it lacks.
        self.match = RowMatch(side, own_index, rows)

    def values_for(self, batch: Batch) -> Floats:
        """Give a value for each of the source's next rows."""
        return np.asarray(self._values[self.match.positions(batch.labels, len(batch.rows))])

    def closing_notes(self, warns: bool) -> list[str]:
        """Refuse or question a poor match. Say how many rows' labels it has lacked, with a warning if they are many."""
        match = self.match
        match.require_match()
        match.warn_if_mostly_unused()
        lacking = match.asked - match.matched
        if not lacking:
            return []
        note = f"the benchmark's index lacks {lacking:,} of the {match.asked:,} rows' labels, so it is missing there"
        if warns and lacking > _MANY_LACKING * match.asked:
            warn_caller(note)
        return [note]


class CallerStream:
    """The batches of an array, a frame or an iterable, as a window takes them.

    Attributes
    ----------
    total_rows
        How many the source has, if that is known before they are read.
    filter
        Has counted the rows that were left out so far.
    """

    def __init__(self, source: Any, spec: WindowSpec, variables: Variables, timeline: Timeline) -> None:
        self._spec = spec
        self._variables = variables
        self._timeline = timeline
        self._is_whole = is_one_table(source) if not is_lazy_frame(source) else spec.wide_by is not None
        self._arranged = Arranged(source, spec.times)
        if self._is_whole:
            self._arranged = arranged_with_times(source, spec.times, spec.wide_by, keeps_empty=spec.skips)
        self._parts = batches_of(self._arranged.data)
        self._own = self._arranged.data if self._arranged.notes else source
        self.total_rows = row_count(self._arranged.data)
        self.filter = RowFilter(spec.missing, keeps_blank_start=spec.is_of_epochs)
        table = spec if isinstance(spec, TableSpec) else None
        self._benchmark = None
        if table and is_apart(table.benchmark):
            self._benchmark = _Benchmark(table, index_of(self._own), self.total_rows)
        self._remembers_rows = bool(table and table.align)
        self._benchmark_notes: list[str] = []
        self._has_labels = False
        self._data: Any = None  # What the latest batch was made of.
        self._first_columns: Any = None
        self._labels: list[Any] = []
        self._are_kept: list[AnyArray] = []

    @property
    def counts_its_rows(self) -> bool:
        """Whether the source is a frame with pandas' default index, and its rows have had no other labels."""
        return is_pandas(self._own) and not self._has_labels

    def own_labels(self, names: Sequence[str]) -> Any:
        """Give the variables with these names as the source labelled them; None if it gave them no labels."""
        declared = self._spec.variables
        given = [self._arranged.labels, self._first_columns, declared if isinstance(declared, Sized) else None]
        labels = next((each for each in given if each is not None and not isinstance(each, str)), None)
        if labels is None:
            return None
        import pandas as pd

        labels = labels if isinstance(labels, pd.Index) else pd.Index(list(labels))
        own_names = self._arranged.data.columns if self._arranged.notes else map(str, labels)
        positions = matched_positions("variables", tuple(own_names), names)
        return labels[positions] if (positions >= 0).all() else None

    def _fitted(self) -> Iterator[Batch]:
        spec = self._spec
        parts: Iterable[Any] = self._parts
        if not self._is_whole:
            name = spec.times if isinstance(spec.times, str) else None
            parts = (arranged(part, name, spec.wide_by).data for part in parts)
        if spec.needs_times and spec.times is None:
            warn_if_renumbered(self._arranged.data)
        if spec.needs_times and (spec.times is None or isinstance(spec.times, str) or self._arranged.notes):
            parts = with_own_times(parts, self._timeline)
        is_first = True
        for data in parts:
            batch = self._variables.fit_arranged(data)
            if len(batch.rows):
                if is_first:
                    question_first_rows(batch)
                    self._question_shape(batch)
                    self._first_columns = _columns_of(data)
                is_first = False
                self._data = data
                yield batch

    def _question_shape(self, batch: Batch) -> None:
        is_settled = self._spec.variables is not None or self._spec.form == "rows" or batch.labels is not None
        if are_only_numbered(batch.names) and not is_settled:
            columns = batch.rows.shape[1] // (1 + batch.is_complex)
            warn_if_on_its_side(self.total_rows or len(batch.rows), columns, is_one_of_many=not self._is_whole)

    def batches(self, admit: Callable[[Batch, Any], None]) -> Iterator[Batch]:
        """Yield the rows that enter the stream, once `admit` has seen each batch and what it was made of."""
        times = None if isinstance(self._arranged.times, str) else self._arranged.times
        first_row = 0
        for batch in with_times(self._fitted(), times):
            admit(batch, self._data)
            kept = self._kept(batch, first_row)
            first_row += len(batch.rows)
            self._has_labels = batch.labels is not None
            if len(kept.rows):
                yield kept
        if self._benchmark and first_row:
            self._benchmark_notes = self._benchmark.closing_notes(warns=self._spec.missing == SKIP)
        names = self._variables.names or default_names(self._variables.dim or 0, self._variables.is_complex)
        for text in self.filter.warnings([*names, "the benchmark"]):
            warn_caller(text)

    def _kept(self, batch: Batch, first_row: int) -> Batch:
        rows = batch.rows
        dim = rows.shape[1]
        if self._benchmark:
            rows = np.column_stack([rows, self._benchmark.values_for(batch)])
        if self._spec.missing == SKIP:
            rows = infinities_as_missing(rows)
        which = self.filter.kept(rows, dim)
        self._variables.leading_blanks = self.filter.leading
        if self.filter.leading and not first_row and batch.labels is not None:
            self._timeline.begin_at(batch.labels)
        if self._remembers_rows:
            is_kept = np.zeros(len(rows), bool)
            is_kept[which] = True
            self._are_kept.append(is_kept)
            self._labels.append(batch.labels)
        batch = batch._replace(rows=rows)
        is_all = isinstance(which, slice) and not which.start
        kept = batch if is_all else batch.take(which)
        if self._benchmark:
            self._check_benchmark(self._benchmark, kept)
        return kept

    def _check_benchmark(self, benchmark: _Benchmark, batch: Batch) -> None:
        values = batch.rows[:, -1]
        is_bad = np.abs(values) > largest_value(self._spec.order)
        if self._spec.missing == ERROR:
            is_bad |= np.isnan(values)
        if is_bad.any():
            benchmark.match.require_match()
            row = is_bad.argmax()
            where = "" if batch.labels is None else f" at {batch.labels[row]}"
            advice = "" if np.isfinite(values[row]) else "; " + MISSING_ADVICE
            problem = describe_bad_value(values[row], self._spec.order)
            raise ValueError(option_name("benchmark") + f"{where}: {problem}" + advice)

    def notes(self) -> list[str]:
        """Say how the source was arranged, and what was left out."""
        return [*self._arranged.notes, *self.filter.notes(), *self._benchmark_notes]

    def own_rows(self) -> tuple[Any, AnyArray]:
        """Give the source's own index, if it has one, and tell which of its rows entered. This needs ``align``."""
        is_kept = np.concatenate(self._are_kept)
        if is_pandas(self._own):
            return self._own.index, is_kept
        return joined_labels(self._labels, list(map(len, self._are_kept))), is_kept
