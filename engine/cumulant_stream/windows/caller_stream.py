"""A caller's stream on its way to a window: arranged, labelled, joined with its benchmark, and cleared of gaps."""

from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray

from ..messages import warn_if_on_its_side
from ..options.specs import TableSpec, WindowSpec
from ..rows.batch import Batch, joined_labels
from ..rows.frames import arranged, batches_of, has_column, is_lazy_frame, is_one_table, is_pandas, row_count
from ..rows.long_frames import Arranged, question_first_rows
from ..rows.row_matching import arranged_with_times, index_of, with_times
from ..rows.side_inputs import matched_positions
from ..rows.stored_labels import as_index
from ..rows.times.own_times import warn_if_renumbered, with_own_times
from ..rows.times.timeline import Timeline
from ..rows.variables import Variables, are_only_numbered
from .intake import Intake


def columns_of(data: Any) -> Any:
    """Give the labels of a pandas object's variables, which need not be text; None for any other object."""
    if not is_pandas(data):
        return None
    return data.columns if data.ndim == 2 else [data.name]


def labels_by_name(candidates: Iterable[Any], names: Sequence[str], own_names: Iterable[str] | None = None) -> Any:
    """Pick from the first of the candidates that lists variables' labels. By default, a name is its label's text."""
    labels = next((each for each in candidates if isinstance(each, Sized) and not isinstance(each, str)), None)
    if labels is None:
        return None
    labels = as_index(labels)
    own_names = tuple(map(str, labels) if own_names is None else own_names)
    if own_names == tuple(names):
        return labels
    positions = matched_positions("variables", own_names, names)
    return labels[positions] if (positions >= 0).all() else None


def question_first_batch(batch: Batch, spec: WindowSpec, rows: int, is_one_of_many: bool) -> None:
    """Warn of, or refuse, a stream's first rows if they seem misread. `rows` is how many are known to come."""
    question_first_rows(batch)
    is_settled = spec.variables is not None or spec.form == "rows" or batch.labels is not None
    if are_only_numbered(batch.names) and not is_settled:
        warn_if_on_its_side(rows, batch.rows.shape[1] // (1 + batch.is_complex), is_one_of_many)


def _wide_by_of(source: Any, spec: WindowSpec) -> str | None:
    """Give the column that turns the rows wide, unless it is meant for a long baseline alone."""
    if spec.wide_by and isinstance(spec, TableSpec) and has_column(spec.baseline, spec.wide_by):
        return spec.wide_by if has_column(source, spec.wide_by) else None
    return spec.wide_by


class CallerStream:
    """The batches of an array, a frame or an iterable, as a window takes them.

    Attributes
    ----------
    total_rows
        How many the source has, if that is known before they are read.
    """

    def __init__(self, source: Any, spec: WindowSpec, variables: Variables, timeline: Timeline) -> None:
        self._spec = spec
        self._variables = variables
        self._timeline = timeline
        self._wide_by = _wide_by_of(source, spec)
        self._by = spec.by if isinstance(spec, TableSpec) else None
        self._is_whole = is_one_table(source) if not is_lazy_frame(source) else self._wide_by is not None
        self._arranged = Arranged(source, spec.times)
        if self._is_whole:
            self._arranged = arranged_with_times(source, spec.times, self._wide_by, spec.skips, self._by)
        self._parts = batches_of(
            self._arranged.data, is_cut=self._by is None
        )  # Each cut would cost every group a window.
        self._own = self._arranged.data if self._arranged.notes else source
        self.total_rows = row_count(self._arranged.data)
        self.intake = Intake(spec, index_of(self._own), self.total_rows)
        self._remembers_rows = isinstance(spec, TableSpec) and bool(spec.align)
        self._latest = self._arranged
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
        if self._first_columns is not None and self._spec.variables is None and not self._arranged.notes:
            return as_index(self._first_columns) if self._variables.names else None  # The names were made of these.
        given = self._arranged.labels, self._first_columns, self._spec.variables
        return labels_by_name(given, names, self._arranged.data.columns if self._arranged.notes else None)

    def _arranged_part(self, part: Any) -> Any:
        times = self._spec.times
        self._latest = arranged(part, times if isinstance(times, str) else None, self._wide_by, by=self._by)
        return self._latest.data

    @property
    def keys(self) -> Any:
        """Those of the latest rows, with ``by``."""
        return self._latest.keys

    def _fitted(self) -> Iterator[Batch]:
        spec = self._spec
        parts = self._parts if self._is_whole else map(self._arranged_part, self._parts)
        if spec.needs_times and spec.times is None:
            warn_if_renumbered(self._arranged.data)
        if spec.needs_times and (spec.times is None or isinstance(spec.times, str) or self._arranged.notes):
            parts = with_own_times(parts, self._timeline)
        is_first = True
        for data in parts:
            batch = self._variables.fit_arranged(data)
            if self._by is not None:
                batch = batch._replace(keys=self.keys)
            if len(batch.rows):
                if is_first:
                    question_first_batch(batch, spec, self.total_rows or len(batch.rows), not self._is_whole)
                    self._first_columns = columns_of(data)
                is_first = False
                self._data = data
                yield batch

    def batches(self, admit: Callable[[Batch, Any], None]) -> Iterator[Batch]:
        """Yield the rows that enter the stream, once `admit` has seen each batch and what it was made of."""
        times = None if isinstance(self._arranged.times, str) else self._arranged.times
        for batch in with_times(self._fitted(), times):
            admit(batch, self._data)
            kept, which = self.intake.kept(batch, self._timeline)
            self._variables.leading_blanks = self.intake.filter.leading
            self._has_labels = batch.labels is not None
            if self._remembers_rows:
                is_kept = np.zeros(len(batch.rows), bool)
                is_kept[which] = True
                self._are_kept.append(is_kept)
                self._labels.append(batch.labels)
            if len(kept.rows):
                yield kept
        self.intake.close(self._variables)

    def notes(self) -> list[str]:
        """Say how the source was arranged, and what was left out."""
        return [*self._arranged.notes, *self._latest.left_out, *self.intake.notes()]

    def own_index(self) -> Any:
        """Give the source's own index, if it has one. This needs ``align``."""
        return self._own.index if is_pandas(self._own) else joined_labels(self._labels, list(map(len, self._are_kept)))

    def rows_that_entered(self) -> AnyArray:
        """Tell which of the source's rows did. This needs ``align``."""
        return np.concatenate(self._are_kept)
