"""Reading a file once more, in silence, for what its first rows cannot show."""

import contextlib
import itertools
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence

import numpy as np

from ..batch import Batch
from ..reader import SAMPLE_ROWS, BadRowError, Listener, Source
from ..text import cells
from .checks import ClockChecks
from .columns import EMPTY, NUMBER, TEXT, Column, ColumnSelection, distinct_names
from .roles import Suspect

# Makes a reader of the file, anew at each call.
Opener = Callable[[Listener], Source]
# A guess is tried on this much of a file before it is acted on. Later rows are checked as they are used.
_CHUNKS_AHEAD = 16
_FEWEST_LATE_NUMBERS = 10


def scan(opener: Opener, selection: ColumnSelection, listener: Listener) -> Generator[Batch, None, None]:
    """Yield some columns from the file's start."""
    with contextlib.closing(opener(Listener())) as reader:
        reader.open()
        reader.use(selection)
        for chunk in reader.chunks():
            listener.check_stop()
            yield chunk


@contextlib.contextmanager
def scanning(opener: Opener, selection: ColumnSelection, listener: Listener) -> Iterator[Iterator[Batch]]:
    """Give a scan, whose block a bad row ends. That row is reported when the rows are used."""
    with contextlib.closing(scan(opener, selection, listener)) as chunks, contextlib.suppress(BadRowError):
        yield chunks


def as_text(positions: Sequence[int]) -> ColumnSelection:
    """Select some columns' cells as they are written, and nothing else."""
    return ColumnSelection([], [], [], [], [], list(positions))


def borne_out(suspects: Mapping[int, Suspect], opener: Opener, listener: Listener) -> dict[int, Suspect]:
    """Keep the suspects that go on as they began."""
    positions, kept = list(suspects), dict(suspects)
    checks = ClockChecks([(suspect.step, suspect.is_even) for suspect in suspects.values()])
    with scanning(opener, as_text(positions), listener) as chunks:
        for chunk in itertools.islice(chunks, _CHUNKS_AHEAD if suspects else 0):
            assert chunk.keys is not None
            for which in checks.breaks(list(chunk.keys.T)):
                kept.pop(positions[which], None)
            if not kept:
                break
    return kept


def _first_cells(positions: list[int], most_chunks: int | None, opener: Opener, listener: Listener) -> list[list[str]]:
    """Sample each column from where it first holds something new."""
    samples: list[list[str]] = [[] for _ in positions]
    with scanning(opener, as_text(positions), listener) as chunks:
        first_row = None
        for chunk in itertools.islice(chunks, most_chunks if positions else 0):
            assert chunk.keys is not None
            first_row = chunk.keys[0] if first_row is None else first_row
            for sample, column, first in zip(samples, chunk.keys.T, first_row, strict=True):
                fresh = (cell for cell in column[column != first] if cells.kind_of(cell) != cells.MISSING)
                sample += itertools.islice(fresh, SAMPLE_ROWS - len(sample))
            if all(len(sample) == SAMPLE_ROWS for sample in samples):
                break
    return samples


def with_blank_columns_settled(columns: Sequence[Column], opener: Opener, listener: Listener) -> list[Column]:
    """Look through a file for what the columns hold that its first rows leave empty, as an asset listed late does."""
    columns = list(columns)
    blank = [j for j, column in enumerate(columns) if column.blank and column.role == NUMBER]
    if not blank:
        return columns
    names = distinct_names(columns)
    is_empty = np.ones(len(blank), dtype=bool)
    try:
        with contextlib.closing(
            scan(opener, ColumnSelection(blank, [names[j] for j in blank], [], [], []), listener)
        ) as chunks:
            for chunk in chunks:
                is_empty &= np.isnan(chunk.rows).all(axis=0)
                if not is_empty.any():
                    break
    except BadRowError:  # Some cell is no number. Reading cells as text is slower, so it waits for this.
        is_text = all(columns[j].may_hold_text for j in blank)
        for j, sample in zip(blank, _first_cells(blank if is_text else [], None, opener, listener), strict=False):
            kinds = list(map(cells.kind_of, sample))
            if not cells.are_numbers(kinds):
                columns[j] = columns[j]._replace(role=TEXT if sample else EMPTY, numeric=not sample)
        return columns
    for j in itertools.compress(blank, is_empty):
        columns[j] = columns[j]._replace(role=EMPTY)
    return columns


def with_late_numbers(columns: Sequence[Column], opener: Opener, listener: Listener) -> list[Column]:
    """Find the variables that begin with a long run of one word for a missing value, and so look like text."""
    columns = list(columns)
    worded = [j for j, column in enumerate(columns) if column.role == TEXT and column.constant and column.may_hold_text]
    for j, sample in zip(worded, _first_cells(worded, _CHUNKS_AHEAD, opener, listener), strict=True):
        # A stack of series may go on to some that have numbers for names, but each of those repeats.
        changes = sum(a != b for a, b in itertools.pairwise(sample) if cells.kind_of(b) == cells.NUMBER)
        if changes >= max(_FEWEST_LATE_NUMBERS, len(sample) / 5):
            columns[j] = columns[j]._replace(role=NUMBER, numeric=True)
    return columns
