"""From a source's values to the rows that enter the window: missing values, transforms and range."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints

from ..messages import counted, option
from .batch import Batch
from .reader import BadRowError, Source
from .variables import describe_bad_value, largest_value

# Dropping more than this share of the rows gets a warning.
_MANY_DROPPED = 0.1


def _marker_values(markers: tuple[str, ...]) -> list[float]:
    """Give the numbers among the markers of missing values."""
    values = []
    for marker in markers:
        with contextlib.suppress(ValueError), np.errstate(over="ignore"):
            value = float(marker.replace(",", "."))
            values += [value, float(np.float32(value))]  # As a float32 file holds it, too.
    return values


def _describe_missing(value: float) -> str:
    marker = "" if np.isnan(value) else f" ({value:g})"
    advice = option("missing", "drop") + " leaves such rows out, and " + option("exclude") + " the column"
    return f"the value is missing{marker}; " + advice


def _describe_price(value: float) -> str:
    return f"log-returns need positive prices, not {value:g}"


class Cleaner:
    """Cleans batches in turn. At a bad row it yields the rows before it, and then raises.

    Attributes
    ----------
    previous
        The last row before the transform, from which the next change is taken.
    dropped
        The number of rows dropped for missing values.
    last_place
        The last line or row that has been dealt with.
    bookmark
        The source's bookmark for the batch last yielded, with the counts before that batch; None if there is none.
    """

    def __init__(self, source: Source, order: int) -> None:
        self._source = source
        self._options = source.options
        self._order = order
        self._markers = _marker_values(source.options.missing_values)
        self.previous: Floats | None = None
        self.dropped = 0
        self.last_place = 0
        self._gap_before_next = False
        self._changes_at_gaps = 0
        self._rows_read = 0
        self._missing_by_column = np.zeros(1, dtype=np.int64)
        self.bookmark: dict[str, Any] | None = None

    def _state(self) -> dict[str, Any]:
        return {
            "source": self._source.bookmark,
            "previous": None if self.previous is None else self.previous.tolist(),
            "missing": self._missing_by_column.tolist(),
            "counts": [self.dropped, self._rows_read, self._changes_at_gaps, self._gap_before_next],
        }

    def start_at(self, bookmark: dict[str, Any]) -> None:
        """Have `batches` go on from a bookmark."""
        self._source.first_bookmark = bookmark["source"]
        self._missing_by_column = np.array(bookmark["missing"])
        self.previous = None if bookmark["previous"] is None else np.array(bookmark["previous"])
        self.dropped, self._rows_read, self._changes_at_gaps, self._gap_before_next = bookmark["counts"]

    def batches(self) -> Iterator[Batch]:
        """Yield the source's clean rows."""
        try:
            for batch in self._source.batches():
                self.bookmark = self._state() if self._source.bookmark else None
                clean, error = self._clean(batch)
                self.last_place = error.place - 1 if error else int(batch.places[-1])
                if len(clean.rows):
                    yield clean
                if error:
                    raise error
        except BadRowError as error:
            self.last_place = error.place
            raise

    def closing_notes(self) -> list[str]:
        """Say what was left out, here and by the source."""
        notes = self._source.closing_notes()
        if self._options.missing == "drop":
            notes.insert(0, f"{counted(self.dropped, 'row')} dropped for missing values")
        if self._options.gaps == "break" and self._changes_at_gaps:
            notes.append(f"{counted(self._changes_at_gaps, 'change')} across gaps left out")
        return notes

    def closing_warnings(self) -> Iterator[str]:
        """Warn if many rows were dropped, or if changes were taken across dropped rows."""
        counts = self._missing_by_column
        if self.dropped > _MANY_DROPPED * self._rows_read and counts.any():
            most_missing = np.argsort(-counts, kind="stable")[:3]
            worst = [j for j in most_missing if counts[j] >= _MANY_DROPPED * counts.max()]
            columns = ", ".join(f"{self._source.selection.names[j]} lacks {counts[j]:,}" for j in worst)
            yield (
                f"{self.dropped:,} of {self._rows_read:,} rows were dropped for missing values: {columns}. "
                "A column that starts late costs every row before it; " + option("exclude") + " leaves it out"
            )
        if self._options.gaps is None and self._changes_at_gaps:
            yield (
                f"{counted(self._changes_at_gaps, 'change')} spanned dropped rows, which makes them too large and can "
                "raise false alarms: "
                + option("gaps", "break")
                + " leaves them out, and "
                + option("gaps", "span")
                + " keeps them without this warning"
            )

    def _cut_at(self, batch: Batch, wrong: AnyArray, describe: Callable[[float], str]) -> tuple[Batch, BadRowError]:
        """Give the rows before the first wrong value, and the error for that value."""
        row, column = np.argwhere(wrong)[0]
        place = int(batch.places[row])
        where = f"{self._source.locate(place)}, column '{self._source.selection.names[column]}'"
        problem = describe(batch.rows[row, column])
        return batch.take(slice(row)), BadRowError(f"{where}: " + problem, place)

    def _clean(self, batch: Batch) -> tuple[Batch, BadRowError | None]:
        """Give the clean rows before the first bad one, and its error.

        Each check sees only the rows that passed those before it, so the last error is that of the earliest row.
        """
        self._rows_read += len(batch.places)
        levels, dropped_places, error = self._without_missing(batch)
        if self._options.transform == "log-returns":
            not_positive = levels.rows <= 0
            if not_positive.any():
                levels, error = self._cut_at(levels, not_positive, _describe_price)
        clean = self._across_gaps(self._transformed(levels), batch.places, dropped_places)
        limit = largest_value(self._order)
        if len(clean.rows) and not -limit <= clean.rows.min() <= clean.rows.max() <= limit:
            out_of_range = ~(np.abs(clean.rows) <= limit)
            clean, error = self._cut_at(clean, out_of_range, lambda value: describe_bad_value(value, self._order))
            levels = levels.take(levels.places < error.place)
        self._carry_over(levels, dropped_places)
        if error:
            dropped_places = dropped_places[dropped_places < error.place]
        self.dropped += len(dropped_places)
        return clean, error

    def _without_missing(self, batch: Batch) -> tuple[Batch, Ints, BadRowError | None]:
        """Drop the rows with missing values, or stop at the first. Also give the dropped rows' places."""
        none_dropped = batch.places[:0]
        missing = ~np.isfinite(batch.rows)
        if self._markers:
            missing |= np.isin(batch.rows, self._markers)
        if not missing.any():
            return batch, none_dropped, None
        if self._options.missing != "drop":
            before, error = self._cut_at(batch, missing, _describe_missing)
            return before, none_dropped, error
        complete = ~np.asarray(missing.any(axis=1))
        self._missing_by_column = self._missing_by_column + missing.sum(axis=0)
        return batch.take(complete), batch.places[~complete], None

    def _carry_over(self, levels: Batch, dropped_places: Ints) -> None:
        """Keep what the next batch's first change needs: the last level, and whether a gap follows it."""
        if len(levels.rows) and self._options.transform != "none":
            self.previous = levels.rows[-1].copy()
        if len(dropped_places):
            self._gap_before_next = not (levels.places > dropped_places[-1]).any()
        elif len(levels.rows):
            self._gap_before_next = False
        # The level is forgotten at once, so that a resumed pipe breaks there too.
        if self._gap_before_next and self._options.gaps == "break" and self.previous is not None:
            self._changes_at_gaps += 1
            self.previous = None

    def _across_gaps(self, changes: Batch, all_places: Ints, dropped_places: Ints) -> Batch:
        """Count the changes that follow a dropped row, and leave them out if gaps break the series."""
        if self._options.transform == "none" or not (len(dropped_places) or self._gap_before_next):
            return changes
        after_gap = np.r_[self._gap_before_next, np.isin(all_places[:-1], dropped_places)]
        spanning = np.isin(changes.places, all_places[after_gap])
        self._changes_at_gaps += int(spanning.sum())
        return changes.take(~spanning) if self._options.gaps == "break" else changes

    def _transformed(self, batch: Batch) -> Batch:
        """Turn levels into differences or log-returns, each with the label of its later row."""
        if self._options.transform == "none":
            return batch
        levels = batch.rows if self.previous is None else np.vstack([self.previous, batch.rows])
        with np.errstate(all="ignore"):  # The range check reports what overflows.
            changes = np.diff(levels, axis=0)
            if self._options.transform == "log-returns":
                # From the smaller price, log1p keeps the digits of both small and huge changes.
                changes = np.sign(changes) * np.log1p(np.abs(changes) / np.minimum(levels[1:], levels[:-1]))
        first = len(batch.rows) - len(changes)  # The stream's first row has no change.
        return batch.take(slice(first, None))._replace(rows=changes)
