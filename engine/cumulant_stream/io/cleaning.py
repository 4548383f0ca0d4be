"""From a source's values to the rows that enter the window: missing values, transforms and range."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints

from ..messages import counted
from .batch import Batch
from .reader import BadRowError, Source
from .variables import describe_bad_value, largest_value

_MANY_DROPPED = 0.1


def _marker_values(markers: tuple[str, ...]) -> list[float]:
    values = []
    for marker in markers:
        with contextlib.suppress(ValueError), np.errstate(over="ignore"):
            value = float(marker.replace(",", "."))
            values += [value, float(np.float32(value))]  # As a float32 file holds it, too.
    return values


def _describe_missing(value: float) -> str:
    marker = "" if np.isnan(value) else f" ({value:g})"
    return f"the value is missing{marker}; --missing drop leaves such rows out, and --exclude the column"


class Cleaner:
    """Cleans chunks in turn. At a bad row it yields the rows before it, and then raises.

    Attributes
    ----------
    previous
        The last row before the transform, from which the next change is taken.
    dropped
        The number of rows dropped for missing values.
    last_place
        The last line or row that has been dealt with.
    bookmark
        The source's, with what this had counted by then: where the chunk last yielded begins, if that can be said.
    """

    def __init__(self, source: Source, order: int) -> None:
        self._source, self._options, self._order = source, source.options, order
        self._markers = _marker_values(source.options.missing_values)
        self.previous: Floats | None = None
        self.dropped = self.last_place = 0
        self._gap_before_next, self._changes_at_gaps = False, 0
        self._rows_read, self._missing_by_column = 0, np.zeros(1, dtype=np.int64)
        self.bookmark: dict[str, Any] | None = None

    def _state(self) -> dict[str, Any]:
        return {
            "source": self._source.bookmark,
            "previous": None if self.previous is None else self.previous.tolist(),
            "missing": self._missing_by_column.tolist(),
            "counts": [self.dropped, self._rows_read, self._changes_at_gaps, self._gap_before_next],
        }

    def start_at(self, bookmark: dict[str, Any]) -> None:
        """Have `chunks` go on from a bookmark."""
        self._source.first_bookmark, self._missing_by_column = bookmark["source"], np.array(bookmark["missing"])
        self.previous = None if bookmark["previous"] is None else np.array(bookmark["previous"])
        self.dropped, self._rows_read, self._changes_at_gaps, self._gap_before_next = bookmark["counts"]

    def chunks(self) -> Iterator[Batch]:
        """Yield the source's clean rows."""
        try:
            for chunk in self._source.chunks():
                self.bookmark = self._source.bookmark and self._state()
                clean, error = self._clean(chunk)
                self.last_place = error.place - 1 if error else int(chunk.places[-1])
                if len(clean.rows):
                    yield clean
                if error:
                    raise error
        except BadRowError as error:
            self.last_place = error.place
            raise

    def closing_notes(self) -> list[str]:
        """Say what was passed over, here and by the source."""
        notes = self._source.closing_notes()
        if self._options.missing == "drop":
            notes.insert(0, f"{counted(self.dropped, 'row')} dropped for missing values")
        if self._options.gaps == "break" and self._changes_at_gaps:
            notes.append(f"{counted(self._changes_at_gaps, 'change')} across gaps left out")
        return notes

    def closing_warnings(self) -> Iterator[str]:
        """Say what dropping rows has cost."""
        counts = self._missing_by_column
        if self.dropped > _MANY_DROPPED * self._rows_read and counts.any():
            worst = [j for j in np.argsort(-counts, kind="stable")[:3] if counts[j] >= _MANY_DROPPED * counts.max()]
            columns = ", ".join(f"{self._source.selection.names[j]} lacks {counts[j]:,}" for j in worst)
            yield (
                f"{self.dropped:,} of {self._rows_read:,} rows were dropped for missing values: {columns}. "
                "A column that starts late costs every row before it; --exclude leaves it out"
            )
        if self._options.gaps is None and self._changes_at_gaps:
            yield (
                f"{counted(self._changes_at_gaps, 'change')} spanned dropped rows, which makes them too large and can "
                "raise false alarms: --gaps break leaves them out, and --gaps span keeps them without this warning"
            )

    def _error(self, chunk: Batch, wrong: AnyArray, describe: Callable[[float], str]) -> tuple[int, BadRowError]:
        row, column = np.argwhere(wrong)[0]
        source, place, problem = self._source, int(chunk.places[row]), describe(chunk.rows[row, column])
        where = f"{source.locate(place)}, column '{source.selection.names[column]}'"
        return row, BadRowError(f"{where}: {problem}", place)

    def _clean(self, chunk: Batch) -> tuple[Batch, BadRowError | None]:
        error, dropped_places, all_places = None, chunk.places[:0], chunk.places
        self._rows_read += len(all_places)
        missing = ~np.isfinite(chunk.rows)
        if self._markers:
            missing |= np.isin(chunk.rows, self._markers)
        if missing.any() and self._options.missing == "drop":
            complete = ~np.asarray(missing.any(axis=1))
            chunk, dropped_places = chunk.take(complete), chunk.places[~complete]
            self._missing_by_column = self._missing_by_column + missing.sum(axis=0)
        elif missing.any():
            row, error = self._error(chunk, missing, _describe_missing)
            chunk = chunk.take(slice(row))
        if self._options.transform == "log-returns" and (not_positive := chunk.rows <= 0).any():
            row, error = self._error(chunk, not_positive, "log-returns need positive prices, not {:g}".format)
            chunk = chunk.take(slice(row))
        levels, chunk = chunk, self._across_gaps(self._transformed(chunk), all_places, dropped_places)
        limit = largest_value(self._order)
        if len(chunk.rows) and not -limit <= chunk.rows.min() <= chunk.rows.max() <= limit:
            row, error = self._error(
                chunk, ~(np.abs(chunk.rows) <= limit), lambda v: describe_bad_value(v, self._order)
            )
            chunk, levels = chunk.take(slice(row)), levels.take(levels.places < error.place)
        if len(levels.rows) and self._options.transform != "none":
            self.previous = levels.rows[-1].copy()
        if len(dropped_places) or len(levels.rows):
            self._gap_before_next = len(dropped_places) > 0 and not (levels.places > dropped_places[-1]).any()
        if self._gap_before_next and self._options.gaps == "break":  # So that a resumed pipe breaks there too.
            self._changes_at_gaps += self.previous is not None
            self.previous = None
        self.dropped += int((dropped_places < error.place).sum()) if error else len(dropped_places)
        return chunk, error

    def _across_gaps(self, changes: Batch, all_places: Ints, dropped_places: Ints) -> Batch:
        """Count the changes that follow a dropped row, and leave them out if gaps break the series."""
        if self._options.transform == "none" or not (len(dropped_places) or self._gap_before_next):
            return changes
        after_gap = np.r_[self._gap_before_next, np.isin(all_places[:-1], dropped_places)]
        spanning = np.isin(changes.places, all_places[after_gap])
        self._changes_at_gaps += int(spanning.sum())
        return changes.take(~spanning) if self._options.gaps == "break" else changes

    def _transformed(self, chunk: Batch) -> Batch:
        if self._options.transform == "none":
            return chunk
        levels = chunk.rows if self.previous is None else np.vstack([self.previous, chunk.rows])
        with np.errstate(all="ignore"):  # The range check reports what overflows.
            changes = np.diff(levels, axis=0)
            if self._options.transform == "log-returns":
                # From the smaller price, log1p keeps the digits of both small and huge changes.
                changes = np.sign(changes) * np.log1p(np.abs(changes) / np.minimum(levels[1:], levels[:-1]))
        return chunk.take(slice(len(chunk.rows) - len(changes), None))._replace(rows=changes)
