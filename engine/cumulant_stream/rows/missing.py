"""Missing values, for files and for the caller's data alike: which rows are kept, and which variables are complete."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Ints

from ..messages import WindowNumbers, counted, option, option_name

ERROR = "error"
DROP = "drop"
SKIP = "skip"
MODES = (ERROR, DROP, SKIP)

MISSING_ADVICE = (
    option("missing", SKIP) + " computes each figure from the values that it has, and " + option("missing", DROP)
) + " leaves such rows out"

# Dropping more than this share of the rows gets a warning.
_MANY_DROPPED = 0.1
# A variable that has this share of a window's rows has only short gaps.
_MOSTLY_PRESENT = 0.75


def blank_start(rows: AnyArray) -> int:
    """Count the wholly missing rows before the first that has a value."""
    if rows.dtype.kind != "f" or (rows.size and not math.isnan(rows.item(0))):
        return 0
    has_value = ~np.isnan(rows).all(axis=1)
    return int(has_value.argmax()) if has_value.any() else len(rows)


def infinities_as_missing(rows: AnyArray) -> AnyArray:
    """Give the rows with NaN for infinities, as pandas' windows take them. They are copied only if need be."""
    infinite = np.isinf(rows)
    return np.where(infinite, np.nan, rows) if infinite.any() else rows


def many_dropped(dropped: int, read: int, by_column: Ints, names: Sequence[str]) -> Iterator[str]:
    """Warn if many rows were dropped, and name the columns that lack the most values."""
    if dropped <= _MANY_DROPPED * read or not by_column.any():
        return
    most_missing = np.argsort(-by_column, kind="stable")[:3]
    worst = [j for j in most_missing if by_column[j] >= _MANY_DROPPED * by_column.max()]
    columns = ", ".join(f"{names[j]} lacks {by_column[j]:,}" for j in worst)
    yield (
        f"{dropped:,} of {read:,} rows were dropped for missing values: {columns}. A column that starts late costs "
        "every row before it, unless it is left out; " + option("missing", SKIP) + " keeps every row"
    )


class Presence(NamedTuple):
    """What some windows hold.

    Attributes
    ----------
    rows
        The rows of each that are not wholly missing.
    counts
        Each variable's values, as [variable, window].
    """

    rows: Ints
    counts: Ints

    @classmethod
    def of(cls, rows: AnyArray) -> "Presence":
        """Count in one window."""
        is_present = ~np.isnan(rows)
        return cls(is_present.any(axis=1).sum(keepdims=True), is_present.sum(axis=0)[:, None])

    @classmethod
    def within(cls, rows: AnyArray, starts: Ints, stops: Ints) -> "Presence":
        """Count in the windows [start, stop) of some rows."""
        is_present = np.zeros((len(rows) + 1, rows.shape[1]), bool)
        is_present[1:] = ~np.isnan(rows)
        rows_before = is_present.any(axis=1).cumsum()
        values_before = is_present.cumsum(axis=0)
        return cls(rows_before[stops] - rows_before[starts], (values_before[stops] - values_before[starts]).T)

    @property
    def complete(self) -> AnyArray:
        """Whether each variable is without a gap in each window. A wholly missing row is no gap."""
        return np.asarray((self.counts == self.rows) & (self.rows > 0))

    def plus(self, other: "Presence") -> "Presence":
        """Count the rows of both."""
        return Presence(self.rows + other.rows, self.counts + other.counts)

    def minus(self, other: "Presence") -> "Presence":
        """Leave out some of the rows."""
        return Presence(self.rows - other.rows, self.counts - other.counts)


def thinned_by_gaps(presence: Presence, numbers: WindowNumbers | None = None) -> str:
    """Say so if short gaps cost the joint figures of some window at least half of their variables."""
    complete = presence.complete.sum(axis=0)
    nearly = (presence.counts > _MOSTLY_PRESENT * presence.rows).sum(axis=0)
    is_thinned = (2 * complete <= nearly) & (nearly > 0)
    if not is_thinned.any():
        return ""
    first = is_thinned.argmax()
    where = "" if numbers is None else f", first in window {numbers[first]}"
    return (
        f"the tensors and the joint figures have only {counted(int(complete[first]), 'variable')} of the "
        f"{nearly[first]:,} that are mostly present{where}, as one gap leaves a variable out. Where gaps are short, "
    ) + (option("missing", DROP) + " keeps the variables and leaves out the rows")


def thinned_by_blanks(presence: Presence, numbers: WindowNumbers, min_rows: int | None) -> str:
    """Say so if wholly missing rows leave the joint figures of some window under half of `min_rows`."""
    is_thinned = (presence.rows > 0) & (2 * presence.rows < (min_rows or 0))
    if not is_thinned.any():
        return ""
    first = is_thinned.argmax()
    return (
        f"the tensors and the joint figures have only {counted(int(presence.rows[first]), 'row')} in window "
        f"{numbers[first]}, as the others are wholly missing. " + option_name("min_rows") + " counts those too here"
    )


def complete_part(rows: AnyArray) -> tuple[AnyArray, Ints]:
    """Tell which rows are not wholly missing, and list the variables that have no gap in those."""
    is_missing = np.isnan(rows)
    is_kept = np.asarray(~is_missing.all(axis=1))
    is_complete = ~is_missing[is_kept].any(axis=0) & is_kept.any()
    return is_kept, np.flatnonzero(is_complete)


class RowFilter:
    """Decides, batch by batch, which of a caller's rows enter the stream.

    Attributes
    ----------
    read
        The rows so far.
    leading
        The wholly missing rows at the stream's start, which are passed over in every mode, unless it
        `keeps_blank_start`.
    dropped
        The later rows that were left out.
    """

    def __init__(self, missing: str, keeps_blank_start: bool = False) -> None:
        self._missing = missing
        self._keeps_blank_start = keeps_blank_start
        self.leading = 0
        self.dropped = 0
        self.read = 0
        self._by_column: Ints = np.zeros(1, np.int64)

    def kept(self, rows: AnyArray, dim: int) -> slice | AnyArray:
        """Pick among the next rows. The first `dim` columns are the variables, and any other is a benchmark."""
        is_at_start = self.read == self.leading and not self._keeps_blank_start
        first = blank_start(rows[:, :dim]) if is_at_start else 0
        self.leading += first
        self.read += len(rows)
        if self._missing != DROP:
            return slice(first, None)
        is_kept = np.append(np.zeros(first, bool), self.complete(rows[first:]))
        return slice(None) if is_kept.all() else is_kept

    def complete(self, rows: AnyArray) -> AnyArray:
        """Tell which of some rows have every value, and count the others as dropped."""
        is_missing = ~np.isfinite(rows)
        self._by_column = self._by_column + is_missing.sum(axis=0)
        is_complete = np.asarray(~is_missing.any(axis=1))
        self.dropped += len(rows) - int(is_complete.sum())
        return is_complete

    def record(self) -> list[Any]:
        """Give its counts in values that JSON holds."""
        return [self.read, self.leading, self.dropped, self._by_column.tolist()]

    def restore(self, record: list[Any]) -> None:
        """Go on from what `record` gave."""
        self.read, self.leading, self.dropped, by_column = record
        self._by_column = np.array(by_column, np.int64)

    def warnings(self, names: Sequence[str]) -> Iterator[str]:
        """Warn if many rows were dropped."""
        return many_dropped(self.dropped, self.read, self._by_column, names)

    def notes(self) -> Iterator[str]:
        """Say what was left out."""
        if self.leading:
            yield leading_note(self.leading)
        if self._missing == DROP:
            yield dropped_note(self.dropped)


def leading_note(count: int) -> str:
    """Say how many rows at the start were passed over."""
    return f"{counted(count, 'wholly missing row')} at the start passed over"


def dropped_note(count: int) -> str:
    """Say how many rows were dropped."""
    return f"{counted(count, 'row')} dropped for missing values"
