"""A caller's whole table, for the functions that have no window."""

from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats

from ..checks import Names, real_array
from ..hints import Rows
from ..messages import option, warn_caller
from .batch import Batch
from .frames import arranged
from .long_frames import question_first_rows
from .missing import DROP, SKIP, Presence, RowFilter, complete_part, infinities_as_missing, thinned_by_gaps
from .row_matching import RowMatch, index_of, lacking_label
from .side_inputs import numbers_of, side_input
from .variables import Variables, checked_rows, default_names, require_good_values


def _values_beside(name: str, given: Any, source: Any, batch: Batch, kept: slice | AnyArray) -> Floats:
    """Give a side input's value for each row that is `kept`. The `source` may have an index of its own."""
    side = side_input(name, given)
    values = real_array(name, numbers_of(side))
    count = len(batch.rows)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1 or (side.labels is None and len(values) != count):
        raise ValueError(f"{name} must be one number for each of the {count:,} rows, not of shape {values.shape}")
    side.values = values
    match = RowMatch(side, index_of(source), count, may_ignore_labels=False)
    positions = match.positions(batch.labels, count)[kept]
    match.require_match()
    if (positions < 0).any():
        labels = source.index if batch.labels is None else batch.labels
        raise lacking_label(name, labels[kept][positions.argmin()])
    match.warn_if_mostly_unused()
    return values[positions]


class Table(NamedTuple):
    """The rows and variables that are used of a caller's table.

    Attributes
    ----------
    beside
        A side input's value for each row, such as its weight.
    first_row, missing
        For `checked`: how many rows were passed over at the start, and the caller's option if it has that.
    is_complex
        Whether the rows and names are those of complex signals' parts.
    """

    rows: AnyArray
    names: Names
    beside: Floats | None
    first_row: int
    missing: str | None
    is_complex: bool

    def checked(self, order: int, top: int = 0, count: int | None = None) -> Floats:
        """Convert and check so many rows from `top` on, or all."""
        rows = self.rows[top : top + (count or len(self.rows))]
        return checked_rows(rows, order, self.names, self.first_row + top, self.missing)

    def checked_as_laid_out(self, order: int) -> Floats:
        """Do the same for all of them, with no copy where they are float64 in any layout."""
        rows = np.asarray(self.rows, np.float64)
        require_good_values(rows, order, self.names, self.first_row, self.missing)
        return rows


def _complete(table: Table) -> Table:
    """Keep the variables that have no gap, and the rows that are not wholly missing."""
    rows = infinities_as_missing(table.rows)
    is_kept, complete = complete_part(rows)
    if not len(complete):
        raise ValueError("every variable has a gap: " + option("missing", DROP) + " leaves out the rows instead")
    thinned = thinned_by_gaps(Presence.of(rows))
    if thinned:
        warn_caller(thinned)
    names = table.names or default_names(rows.shape[1], table.is_complex)
    beside = None if table.beside is None else table.beside[is_kept]
    own_names = tuple(names[j] for j in complete)
    return Table(rows[np.ix_(is_kept, complete)], own_names, beside, 0, None, table.is_complex)


def table_of(
    data: Rows,
    beside: Any = None,
    missing: str | None = None,
    wide_by: str | None = None,
    variables: Any = None,
    beside_name: str = "weights",
) -> Table:
    """Arrange a whole table, and deal with its missing values. `missing` is None for a caller without that option."""
    ready = arranged(data, None, None if wide_by is None else str(wide_by), is_whole=True, keeps_empty=missing == SKIP)
    batch = Variables.declared(variables).fit_arranged(ready.data)
    if len(batch.rows) == 0:
        raise ValueError("the data have no rows")
    question_first_rows(batch)
    count, dim = batch.rows.shape
    row_filter = RowFilter(missing or "")
    kept = row_filter.kept(batch.rows, dim)
    source = ready.data if ready.notes else data
    values = None if beside is None else _values_beside(beside_name, beside, source, batch, kept)
    table = Table(batch.rows[kept], batch.names, values, row_filter.leading, missing, batch.is_complex)
    if row_filter.dropped:
        for text in row_filter.warnings(batch.names or default_names(dim, batch.is_complex)):
            warn_caller(text)
    if len(table.rows) == 0:
        raise ValueError(f"all {count:,} rows have missing values (NaN or masked)")
    return _complete(table) if missing == SKIP else table
