"""From a source's values to the rows that enter the window: missing values, transforms and range."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints

from ..copying import shallow_copy
from ..messages import counted, option
from ..rows.batch import Batch
from ..rows.missing import DROP, MISSING_ADVICE, SKIP, blank_start, dropped_note, leading_note, many_dropped
from ..rows.variables import describe_bad_value, largest_value
from .long_gaps import LongGaps
from .reader import BadRowError, Source


def marker_values(markers: tuple[str, ...]) -> list[float]:
    """Give the numbers among the markers of missing values."""
    values = []
    for marker in markers:
        with contextlib.suppress(ValueError), np.errstate(over="ignore"):
            value = float(marker.replace(",", "."))
            values += [value, float(np.float32(value))]  # As a float32 file holds it, too.
    return values


def _describe_missing(value: float) -> str:
    marker = "" if np.isnan(value) else f" ({value:g})"
    return f"the value is missing{marker}; " + MISSING_ADVICE + ", as " + option("exclude") + " does the column"


def _describe_price(value: float) -> str:
    return f"log-returns need positive prices, not {value:g}"


class Cleaner:
    """Cleans batches in turn. At a bad row it yields the rows before it, and then raises.

    Parameters
    ----------
    keeps_blank_start
        Whether wholly missing rows at the start stay, where missing values are skipped.

    Attributes
    ----------
    has_begun
        Whether a row with a value has come out.
    blank_start
        The label of the first of the wholly missing rows that were left out at the start, if there were any. A
        transform makes the first row one.
    previous
        The last row before the transform, from which the next change is taken.
    dropped
        The number of rows dropped for missing values.
    leading, rows_read, missing_by_column, changes_at_gaps, changes_at_long_gaps
        The other counts of its closing notes.
    last_place
        The last line or row that has been dealt with.
    bookmark
        The source's bookmark for the batch last yielded, with the counts before that batch; None if there is none.
    """

    def __init__(self, source: Source, order: int, keeps_blank_start: bool = False) -> None:
        max_gap = source.options.max_gap
        self._long_gaps = LongGaps(source, max_gap) if max_gap else None
        self._keeps_blank_start = keeps_blank_start
        self.has_begun = False
        self.blank_start: str | None = None
        self.leading = 0
        self.changes_at_long_gaps = 0
        self._source = source
        self._options = source.options
        self._order = order
        self._markers = marker_values(source.options.missing_values)
        self.previous: Floats | None = None
        self.dropped = 0
        self.last_place = 0
        self._gap_before_next = False
        self.changes_at_gaps = 0
        self.rows_read = 0
        self.missing_by_column = np.zeros(1, dtype=np.int64)
        self.bookmark: dict[str, Any] | None = None

    def copy(self) -> "Cleaner":
        """Give one that goes on by itself."""
        other = shallow_copy(self)
        other._long_gaps = self._long_gaps and self._long_gaps.copy()
        return other

    def _state(self) -> dict[str, Any]:
        return {
            "source": self._source.bookmark,
            "previous": None if self.previous is None else self.previous.tolist(),
            "missing": self.missing_by_column.tolist(),
            "counts": [self.dropped, self.rows_read, self.changes_at_gaps, self._gap_before_next],
            "later": self.record(),
        }

    def record(self) -> dict[str, Any]:
        """Give what a checkpoint needs of the stream's start and of its gaps in time."""
        times = self._long_gaps.record() if self._long_gaps else None
        start = {"begun": self.has_begun, "leading": self.leading, "blank_start": self.blank_start}
        return start | {"gaps": self.changes_at_long_gaps, "times": times}

    def restore(self, record: dict[str, Any]) -> None:
        """Go on from what `record` gave. Earlier versions have no such record, and refused a blank start."""
        self.has_begun = record.get("begun", True)
        self.leading = record.get("leading", 0)
        self.blank_start = record.get("blank_start")
        self.changes_at_long_gaps = record.get("gaps", 0)
        if self._long_gaps:
            self._long_gaps.restore(record["times"])

    def start_at(self, bookmark: dict[str, Any]) -> None:
        """Have `batches` go on from a bookmark."""
        self._source.first_bookmark = bookmark["source"]
        self.missing_by_column = np.array(bookmark["missing"])
        self.previous = None if bookmark["previous"] is None else np.array(bookmark["previous"])
        self.dropped, self.rows_read, self.changes_at_gaps, self._gap_before_next = bookmark["counts"]
        self.restore(bookmark.get("later", {}))

    def batches(self, check_first: Callable[[Batch], None] | None = None) -> Iterator[Batch]:
        """Yield the source's clean rows. Its first rows may be checked as they are, before any is used."""
        try:
            for number, batch in enumerate(self._source.batches()):
                if check_first and number == 0:
                    check_first(batch)
                self.bookmark = self._state() if self._source.bookmark and not self._options.by else None
                clean, error = self.clean(batch)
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
        if self._options.missing == DROP:
            notes.insert(0, dropped_note(self.dropped))
        if self.leading:
            notes.insert(0, leading_note(self.leading))
        if self._long_gaps:
            changes = counted(self.changes_at_long_gaps, "change")
            notes.append(f"{changes} across more than {self._options.max_gap} left out")
        if self._options.gaps == "break" and self.changes_at_gaps:
            notes.append(f"{counted(self.changes_at_gaps, 'change')} across gaps left out")
        return notes

    def doubts_about_times(self) -> list[str]:
        """Give any that arose in looking for long gaps."""
        return self._long_gaps.warnings if self._long_gaps else []

    def closing_warnings(self) -> Iterator[str]:
        """Warn if many rows were dropped, or if changes were taken across dropped rows."""
        if self.missing_by_column.any():
            yield from many_dropped(self.dropped, self.rows_read, self.missing_by_column, self._source.selection.names)
        yield from self.doubts_about_times()
        if self._options.gaps is None and self.changes_at_gaps:
            yield (
                f"{counted(self.changes_at_gaps, 'change')} spanned dropped rows, which makes them too large and can "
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

    def clean(self, batch: Batch) -> tuple[Batch, BadRowError | None]:
        """Give the clean rows before the first bad one, and its error.

        Each check sees only the rows that passed those before it, so the last error is that of the earliest row.
        """
        self.rows_read += len(batch.places)
        is_as_begun = self._source.selection.time_format.is_before_0_4
        if self._options.transform != "none" and self._is_at_start and len(batch.rows) and not is_as_begun:
            self._note_blank_start(batch)
        levels, dropped_places, error = self._without_missing(batch)
        if self._options.transform == "log-returns":
            not_positive = levels.rows <= 0
            if not_positive.any():
                levels, error = self._cut_at(levels, not_positive, _describe_price)
        after_long_gaps = levels.places[:0]
        if self._long_gaps and len(levels.rows):
            follows_gap, time_error = self._long_gaps.before(levels)
            levels = levels.take(slice(len(follows_gap)))
            after_long_gaps = levels.places[follows_gap]
            error = time_error or error
        changes = self._transformed(levels)
        if len(after_long_gaps):
            is_across = np.isin(changes.places, after_long_gaps)
            self.changes_at_long_gaps += int(is_across.sum())
            changes = changes.take(~is_across)
        clean = self._across_gaps(changes, batch.places, dropped_places)
        if self._options.missing == SKIP and not self._keeps_blank_start and not self.has_begun:
            clean = self._after_blanks(clean, blank_start(clean.rows))
        limit = largest_value(self._order)
        if len(clean.rows) and not -limit <= clean.rows.min() <= clean.rows.max() <= limit:
            out_of_range = np.abs(clean.rows) > limit
            if out_of_range.any():
                clean, error = self._cut_at(clean, out_of_range, lambda value: describe_bad_value(value, self._order))
                levels = levels.take(levels.places < error.place)
        self.has_begun |= len(clean.rows) > 0
        self._carry_over(levels, dropped_places)
        if error:
            dropped_places = dropped_places[dropped_places < error.place]
        self.dropped += len(dropped_places)
        return clean, error

    @property
    def _is_at_start(self) -> bool:
        return not (self.has_begun or self.dropped) and self.previous is None

    def _note_blank_start(self, batch: Batch) -> None:
        if self.blank_start is None and batch.labels is not None:
            self.blank_start = str(batch.labels[0])

    def _after_blanks(self, batch: Batch, count: int) -> Batch:
        if count:
            self._note_blank_start(batch)
        self.leading += count
        return batch.take(slice(count, None))

    def _without_missing(self, batch: Batch) -> tuple[Batch, Ints, BadRowError | None]:
        """Drop the rows with missing values, make those NaN, or stop at the first. Also give the places dropped."""
        none_dropped = batch.places[:0]
        missing = ~np.isfinite(batch.rows)
        if self._markers:
            missing |= np.isin(batch.rows, self._markers)
        if not missing.any():
            return batch, none_dropped, None
        if self._options.missing == SKIP:
            return batch._replace(rows=np.where(missing, np.nan, batch.rows)), none_dropped, None
        if self._options.missing != DROP:
            if not self.has_begun and self.previous is None:
                blanks = blank_start(np.where(missing, np.nan, 0.0))
                batch = self._after_blanks(batch, blanks)
                missing = missing[blanks:]
            if not missing.any():
                return batch, none_dropped, None
            before, error = self._cut_at(batch, missing, _describe_missing)
            return before, none_dropped, error
        if self._is_at_start and missing[0].all():
            self._note_blank_start(batch)
        complete = ~np.asarray(missing.any(axis=1))
        self.missing_by_column = self.missing_by_column + missing.sum(axis=0)
        return batch.take(complete), batch.places[~complete], None

    def _carry_over(self, levels: Batch, dropped_places: Ints) -> None:
        """Keep what the next batch's first change needs: the last level, and whether a gap follows it."""
        if len(levels.rows) and self._options.transform != "none":
            self.previous = levels.rows[-1].copy()
        if self._long_gaps:
            self._long_gaps.advance(len(levels.rows))
        if len(dropped_places):
            self._gap_before_next = not (levels.places > dropped_places[-1]).any()
        elif len(levels.rows):
            self._gap_before_next = False
        # The level is forgotten at once, so that a resumed pipe breaks there too.
        if self._gap_before_next and self._options.gaps == "break" and self.previous is not None:
            self.changes_at_gaps += 1
            self.previous = None

    def _across_gaps(self, changes: Batch, all_places: Ints, dropped_places: Ints) -> Batch:
        """Count the changes that follow a dropped row, and leave them out if gaps break the series."""
        if self._options.transform == "none" or not (len(dropped_places) or self._gap_before_next):
            return changes
        after_gap = np.r_[self._gap_before_next, np.isin(all_places[:-1], dropped_places)]
        spanning = np.isin(changes.places, all_places[after_gap])
        self.changes_at_gaps += int(spanning.sum())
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
        if self._options.missing == SKIP:  # The fingerprint needs the same bits in every NaN.
            changes[np.isnan(changes)] = np.nan
        first = len(batch.rows) - len(changes)  # The stream's first row has no change.
        return batch.take(slice(first, None))._replace(rows=changes)
