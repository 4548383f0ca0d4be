"""A caller's stream on its way to a window: arranged, labelled, joined with its benchmark, and cleared of gaps."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats

from ..messages import option_name, warn_caller, warn_if_on_its_side
from ..options import TableSpec, WindowSpec
from ..stats.comoments import is_apart
from .batch import Batch, joined_labels
from .complex_rows import undefined_for_complex
from .frames import arranged, batches_of, is_lazy_frame, is_one_table, is_pandas, row_count, with_times
from .long_frames import Arranged, has_default_index, question_first_rows
from .missing import ERROR, MISSING_ADVICE, SKIP, RowFilter, infinities_as_missing
from .times.own_times import warn_if_renumbered, with_own_times
from .times.timeline import Timeline
from .variables import Variables, are_only_numbered, default_names, describe_bad_value, largest_value

# A benchmark that lacks more than this share of the labels may be on another calendar.
_MANY_LACKING = 0.05


class _Benchmark:
    """A benchmark's own values: by the rows' labels, or by position where its index is the source's or it has none."""

    def __init__(self, given: Any, source: Any, rows: int | None) -> None:
        index = given.index if is_pandas(given) else None
        if index is not None and is_pandas(source) and has_default_index(source) and index.dtype.kind in "iu":
            given = given.reindex(source.index) if index.is_unique else given
        batch = Variables(1).fit_arranged(given)
        if batch.is_complex:
            raise undefined_for_complex(option_name("benchmark"))
        values = batch.rows[:, 0]
        self._values = np.append(values.astype(np.float64), np.nan)  # The last stands for a label that it lacks.
        is_aligned = (
            index is not None and is_pandas(source) and rows == len(source) and given.index.equals(source.index)
        )
        self._index = None if is_aligned else index
        self._rows = rows
        self._warns_of_position = index is not None and (is_pandas(source) or not index.is_monotonic_increasing)
        self._matched = 0
        self._asked = 0

    def _by_position(self, batch: Batch, first_row: int) -> Floats:
        count = len(self._values) - 1
        stop = first_row + len(batch.rows)
        if stop > count or self._rows not in (None, count):
            rows = "more" if self._rows is None else f"{self._rows:,}"
            cause = f" has {count:,} values for {rows} rows, and no index in common with them to be matched by"
            raise ValueError(option_name("benchmark") + cause)
        if self._index is not None and self._warns_of_position and not first_row:
            cause = " has an index that the rows lack, so it is matched by position: if that is meant, pass its values"
            warn_caller(option_name("benchmark") + cause)
        self._matched += len(batch.rows)
        return self._values[first_row:stop]

    def values_for(self, batch: Batch, first_row: int) -> Floats:
        """Give a value for each of the source's next rows."""
        index = self._index
        self._asked += len(batch.rows)
        if index is None or batch.labels is None:
            return self._by_position(batch, first_row)
        if not index.is_unique:
            repeated = index[index.duplicated()][0]
            raise ValueError(option_name("benchmark") + f" has {repeated} twice, so it cannot be matched by index")
        positions = index.get_indexer(batch.labels)
        self._matched += int((positions >= 0).sum())
        return np.asarray(self._values[positions])

    def require_match(self) -> None:
        """Refuse an index that has had nothing in common with the rows."""
        if not self._matched and self._index is not None:
            raise ValueError(
                option_name("benchmark") + f" shares no label with the rows. Its own are such as {self._index[0]!r}: "
                "give both the same times, to the same hour and in the same zone"
            )

    def notes(self, warns: bool) -> list[str]:
        """Say how many rows' labels it has lacked, with a warning if they are many."""
        lacking = self._asked - self._matched
        if not lacking:
            return []
        note = f"the benchmark's index lacks {lacking:,} of the {self._asked:,} rows' labels, so it is missing there"
        if warns and lacking > _MANY_LACKING * self._asked:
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
        self._arranged = arranged(source, spec.times, spec.wide_by, True) if self._is_whole else Arranged(source)
        self._parts = batches_of(self._arranged.data)
        self._own = self._arranged.data if self._arranged.notes else source
        self.total_rows = row_count(self._arranged.data)
        self.filter = RowFilter(spec.missing)
        table = spec if isinstance(spec, TableSpec) else None
        self._benchmark = None
        if table and is_apart(table.benchmark):
            self._benchmark = _Benchmark(table.benchmark, self._own, self.total_rows)
        self._remembers_rows = bool(table and table.align)
        self._benchmark_notes: list[str] = []
        self._has_labels = False
        self._labels: list[Any] = []
        self._are_kept: list[AnyArray] = []

    @property
    def counts_its_rows(self) -> bool:
        """Whether the source is a frame with pandas' default index, and its rows have had no other labels."""
        return is_pandas(self._own) and not self._has_labels

    def _fitted(self, admit: Callable[[Batch, Any], None], times: Any) -> Iterator[Batch]:
        spec = self._spec
        parts: Iterable[Any] = self._parts
        if not self._is_whole:
            name = spec.times if isinstance(spec.times, str) else None
            parts = (arranged(part, name, spec.wide_by).data for part in parts)
        if spec.needs_times and spec.times is None:
            warn_if_renumbered(self._arranged.data)
            parts = with_own_times(parts, self._timeline)
        is_first = True
        for data in parts:
            batch = self._variables.fit_arranged(data)
            if len(batch.rows):
                if is_first:
                    question_first_rows(batch)
                    self._question_shape(batch)
                is_planned_by_times = is_first and spec.needs_times
                is_first = False
                admit(next(with_times([batch], times)) if is_planned_by_times else batch, data)
                yield batch

    def _question_shape(self, batch: Batch) -> None:
        is_settled = self._spec.variables is not None or self._spec.form == "rows" or batch.labels is not None
        if are_only_numbered(batch.names) and not is_settled:
            columns = batch.rows.shape[1] // (1 + batch.is_complex)
            warn_if_on_its_side(self.total_rows or len(batch.rows), columns, is_one_of_many=not self._is_whole)

    def batches(self, admit: Callable[[Batch, Any], None]) -> Iterator[Batch]:
        """Yield the rows that enter the stream, once `admit` has seen each batch and what it was made of."""
        times = self._arranged.times if self._is_whole else self._spec.times
        times = None if isinstance(times, str) else times
        first_row = 0
        for batch in with_times(self._fitted(admit, times), times):
            kept = self._kept(batch, first_row)
            first_row += len(batch.rows)
            self._has_labels = batch.labels is not None
            if len(kept.rows):
                yield kept
        if self._benchmark and first_row:
            self._benchmark.require_match()
            self._benchmark_notes = self._benchmark.notes(warns=self._spec.missing == SKIP)
        names = self._variables.names or default_names(self._variables.dim or 0, self._variables.is_complex)
        for text in self.filter.warnings([*names, "the benchmark"]):
            warn_caller(text)

    def _kept(self, batch: Batch, first_row: int) -> Batch:
        rows = batch.rows
        dim = rows.shape[1]
        if self._benchmark:
            rows = np.column_stack([rows, self._benchmark.values_for(batch, first_row)])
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
            benchmark.require_match()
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
