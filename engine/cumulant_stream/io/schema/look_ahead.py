"""Scanning ahead in a file, with a second reader that reports nothing, for what its first rows cannot show."""

import contextlib
import itertools
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence

import numpy as np

from ...rows.batch import Batch
from ..reader import SAMPLE_ROWS, BadRowError, Listener, Source
from ..text import cells
from .checks import ClockChecks
from .columns import EMPTY, NUMBER, TEXT, Column, ColumnSelection, distinct_names
from .roles import Suspect

# Makes a reader of the file, anew at each call.
Opener = Callable[[Listener], Source]
# A guess is tried on this much of a file before it is acted on. Later rows are checked as they are used.
_BATCHES_AHEAD = 16
_FEWEST_LATE_NUMBERS = 10


def scan(opener: Opener, selection: ColumnSelection, listener: Listener) -> Generator[Batch, None, None]:
    """Yield some columns from the file's start."""
    with contextlib.closing(opener(Listener())) as reader:
        reader.open()
        reader.use(selection)
        for batch in reader.batches():
            listener.check_stop()
            yield batch


@contextlib.contextmanager
def scanning(opener: Opener, selection: ColumnSelection, listener: Listener) -> Iterator[Iterator[Batch]]:
    """Give a scan whose ``with`` block ends quietly at a bad row. That row is reported when the rows are used."""
    with contextlib.closing(scan(opener, selection, listener)) as batches, contextlib.suppress(BadRowError):
        yield batches


def as_text(positions: Sequence[int]) -> ColumnSelection:
    """Select some columns' cells as they are written, and nothing else."""
    return ColumnSelection([], [], [], [], [], list(positions))


def borne_out(suspects: Mapping[int, Suspect], opener: Opener, listener: Listener) -> dict[int, Suspect]:
    """Keep the suspected clocks that go on as they began."""
    if not suspects:
        return {}
    positions = list(suspects)
    kept = dict(suspects)
    checks = ClockChecks([(suspect.step, suspect.is_even) for suspect in suspects.values()])
    with scanning(opener, as_text(positions), listener) as batches:
        for batch in itertools.islice(batches, _BATCHES_AHEAD):
            assert batch.keys is not None
            for which in checks.breaks(list(batch.keys.T)):
                kept.pop(positions[which], None)
            if not kept:
                break
    return kept


def _first_cells(positions: list[int], most_batches: int | None, opener: Opener, listener: Listener) -> list[list[str]]:
    """Sample each column's cells that are not missing, and differ from its first."""
    if not positions:
        return []
    samples: list[list[str]] = [[] for _ in positions]
    with scanning(opener, as_text(positions), listener) as batches:
        first_row = None
        for batch in itertools.islice(batches, most_batches):
            assert batch.keys is not None
            if first_row is None:
                first_row = batch.keys[0]
            for sample, column, first in zip(samples, batch.keys.T, first_row, strict=True):
                fresh = (cell for cell in column[column != first] if cells.kind_of(cell) != cells.MISSING)
                sample += itertools.islice(fresh, SAMPLE_ROWS - len(sample))
            if all(len(sample) == SAMPLE_ROWS for sample in samples):
                break
    return samples


def _empty_throughout(columns: Sequence[Column], blank: list[int], opener: Opener, listener: Listener) -> list[int]:
    """Find which of some columns hold no value in the whole file. A cell that is no number raises BadRowError."""
    names = distinct_names(columns)
    selection = ColumnSelection(blank, [names[j] for j in blank], [], [], [])
    is_empty = np.ones(len(blank), dtype=bool)
    with contextlib.closing(scan(opener, selection, listener)) as batches:
        for batch in batches:
            is_empty &= np.isnan(batch.rows).all(axis=0)
            if not is_empty.any():
                break
    return list(itertools.compress(blank, is_empty))


def _with_text_found(columns: Sequence[Column], blank: list[int], opener: Opener, listener: Listener) -> list[Column]:
    """Classify the columns that begin blank by their first cells, read as text."""
    columns = list(columns)
    if not all(columns[j].may_hold_text for j in blank):
        return columns
    for j, sample in zip(blank, _first_cells(blank, None, opener, listener), strict=True):
        kinds = list(map(cells.kind_of, sample))
        if not cells.are_numbers(kinds):
            columns[j] = columns[j]._replace(role=TEXT if sample else EMPTY, numeric=not sample)
    return columns


def with_blank_columns_settled(columns: Sequence[Column], opener: Opener, listener: Listener) -> list[Column]:
    """Look through a file for what the columns hold that its first rows leave empty, as an asset listed late does."""
    columns = list(columns)
    blank = [j for j, column in enumerate(columns) if column.blank and column.role == NUMBER]
    if not blank:
        return columns
    try:
        empty = _empty_throughout(columns, blank, opener, listener)
    except BadRowError:  # Some cell is no number. Reading cells as text is slower, so it waits for this.
        return _with_text_found(columns, blank, opener, listener)
    for j in empty:
        columns[j] = columns[j]._replace(role=EMPTY)
    return columns


def with_late_numbers(columns: Sequence[Column], opener: Opener, listener: Listener) -> list[Column]:
    """Find the variables that begin with a long run of one word for a missing value, and so look like text."""
    columns = list(columns)
    worded = [j for j, column in enumerate(columns) if column.role == TEXT and column.constant and column.may_hold_text]
    for j, sample in zip(worded, _first_cells(worded, _BATCHES_AHEAD, opener, listener), strict=True):
        # A stack of series may go on to some that have numbers for names, but each of those repeats.
        changes = sum(a != b for a, b in itertools.pairwise(sample) if cells.kind_of(b) == cells.NUMBER)
        if changes >= max(_FEWEST_LATE_NUMBERS, len(sample) / 5):
            columns[j] = columns[j]._replace(role=NUMBER, numeric=True)
    return columns
