"""From a source's values to the rows that enter the window: missing values, transforms and range."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats

from ..tables.checking import describe_bad_value, largest_value
from ..wording import counted
from .source import BadRowError, Chunk, Source


def _marker_values(markers: tuple[str, ...]) -> list[float]:
    values = []
    for marker in markers:
        with contextlib.suppress(ValueError), np.errstate(over="ignore"):
            value = float(marker.replace(",", "."))
            values += [value, float(np.float32(value))]  # As a float32 file holds it, too.
    return values


def _describe_missing(value: float) -> str:
    return f"the value is missing{'' if np.isnan(value) else f' ({value:g})'}; --missing drop leaves such rows out"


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
    """

    def __init__(self, source: Source, order: int) -> None:
        self._source, self._options, self._order = source, source.options, order
        self._markers = _marker_values(source.options.missing_values)
        self.previous: Floats | None = None
        self.dropped = self.last_place = 0

    def chunks(self) -> Iterator[Chunk]:
        """Yield the source's clean rows."""
        try:
            for chunk in self._source.chunks():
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
        return notes

    def _error(self, chunk: Chunk, wrong: AnyArray, describe: Callable[[float], str]) -> tuple[int, BadRowError]:
        row, column = np.argwhere(wrong)[0]
        source, place, problem = self._source, int(chunk.places[row]), describe(chunk.rows[row, column])
        where = f"{source.name}: {source.place_word} {place}, column '{source.selection.names[column]}'"
        return row, BadRowError(f"{where}: {problem}", place)

    def _clean(self, chunk: Chunk) -> tuple[Chunk, BadRowError | None]:
        error, dropped_places = None, chunk.places[:0]
        missing = ~np.isfinite(chunk.rows)
        if self._markers:
            missing |= np.isin(chunk.rows, self._markers)
        if missing.any() and self._options.missing == "drop":
            complete = ~np.asarray(missing.any(axis=1))
            chunk, dropped_places = chunk.take(complete), chunk.places[~complete]
        elif missing.any():
            row, error = self._error(chunk, missing, _describe_missing)
            chunk = chunk.take(slice(row))
        if self._options.transform == "log-returns" and (not_positive := chunk.rows <= 0).any():
            row, error = self._error(chunk, not_positive, "log-returns need positive prices, not {:g}".format)
            chunk = chunk.take(slice(row))
        levels, chunk = chunk, self._transformed(chunk)
        limit = largest_value(self._order)
        if len(chunk.rows) and not -limit <= chunk.rows.min() <= chunk.rows.max() <= limit:
            row, error = self._error(
                chunk, ~(np.abs(chunk.rows) <= limit), lambda v: describe_bad_value(v, self._order)
            )
            chunk, levels = chunk.take(slice(row)), levels.take(levels.places < error.place)
        if len(levels.rows) and self._options.transform != "none":
            self.previous = levels.rows[-1].copy()
        self.dropped += int((dropped_places < error.place).sum()) if error else len(dropped_places)
        return chunk, error

    def _transformed(self, chunk: Chunk) -> Chunk:
        if self._options.transform == "none":
            return chunk
        levels = chunk.rows if self.previous is None else np.vstack([self.previous, chunk.rows])
        with np.errstate(all="ignore"):  # The range check reports what overflows.
            changes = np.diff(levels, axis=0)
            if self._options.transform == "log-returns":
                # From the smaller price, log1p keeps the digits of both small and huge changes.
                changes = np.sign(changes) * np.log1p(np.abs(changes) / np.minimum(levels[1:], levels[:-1]))
        return chunk.take(slice(len(chunk.rows) - len(changes), None))._replace(rows=changes)
