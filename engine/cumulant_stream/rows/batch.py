"""The batch: some rows with their names and time labels, from the caller's data or from a file."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Ints
from cumulant_workers.small.limits import MOST_VALUES, are_any_small

from ..checks import Names
from .stored_labels import as_index

_NO_PLACES: Ints = np.empty(0, np.int64)
# So many are copied sooner than a slice of them is made.
_FEW_LABELS = 4096


class Batch(NamedTuple):
    """Consecutive rows of a stream.

    Attributes
    ----------
    rows
        Shape (rows, variables). They may be of any real dtype until `checked_rows` converts them.
    labels
        A time label for each row: a pandas Index from the caller, an array from a file or of pushed rows, or None.
    places
        From a file, each row's line or row number, counted from 1, for messages. Otherwise empty.
    keys
        From a file, the cells of columns that are no variables but arrange the rows, such as a long table's tickers.
    names
        The variables' names, where the caller's data have any.
    is_complex
        Whether the caller's data were complex. The rows and names are then those of their real and imaginary parts.
    """

    rows: AnyArray
    labels: Any = None
    places: Ints = _NO_PLACES
    keys: AnyArray | None = None
    names: Names = None
    is_complex: bool = False

    def take(self, which: slice | AnyArray) -> "Batch":
        """Keep some of the rows."""
        labels = None if self.labels is None else self.labels[which]
        places = self.places[which] if len(self.places) else self.places
        keys = None if self.keys is None else self.keys[which]
        return Batch(self.rows[which], labels, places, keys, self.names, self.is_complex)

    def with_own_rows(self) -> "Batch":
        """Copy the rows, whose source may use the same memory again."""
        return Batch(self.rows.copy(), *self[1:])


def labels_before(labels: Any, stops: Ints, first_row: int) -> Any:
    """Give the label of the last row before each of some rising stops. `labels` are those from `first_row` on."""
    if type(labels).__name__ != "DatetimeIndex":
        return labels[stops - (1 + first_row)]
    # pandas takes three times as long to index dates itself, and copies them though they lie together.
    times = labels.array
    if len(stops) > _FEW_LABELS and stops[-1] - stops[0] == len(stops) - 1:
        return type(labels)(times[stops[0] - 1 - first_row : stops[-1] - first_row], freq=None, copy=False)
    return type(labels)(times.take(stops - (1 + first_row)), copy=False)


def numbered(rows: AnyArray, labels: AnyArray | None, rows_before: int) -> Batch:
    """Make a batch of a file's consecutive rows."""
    return Batch(rows, labels, np.arange(rows_before + 1, rows_before + 1 + len(rows)))


def joined_labels(labels: Sequence[Any], lengths: Sequence[int]) -> Any:
    """Put labels end to end. Where only some batches had any, the other rows get missing ones."""
    if len(labels) == 1 or all(own is None for own in labels):
        return labels[0]
    if all(isinstance(own, np.ndarray) for own in labels):
        return np.concatenate(labels)
    pieces = list(_joined_arrays(labels, lengths))
    gap = next(own for own, _ in pieces if own is not None)[:0].insert(0, None)
    indexes = [gap.repeat(length) if own is None else own for own, length in pieces]
    return indexes[0].append(indexes[1:])


def _joined_arrays(labels: Sequence[Any], lengths: Sequence[int]) -> Iterator[tuple[Any, int]]:
    """Make one pandas Index of each run of arrays, or none if they hold no label. Yield each piece and its length."""
    is_alone = all(own is None or isinstance(own, np.ndarray) for own in labels)
    pairs = zip(labels, lengths, strict=True)
    for are_arrays, run in itertools.groupby(pairs, lambda pair: isinstance(pair[0], np.ndarray)):
        if not are_arrays:
            yield from run
            continue
        index = as_index(np.concatenate([own for own, _ in run]))
        yield (None if index.isna().all() and not is_alone else index), len(index)


def joined(batches: Sequence[Batch]) -> Batch:
    """Put batches end to end."""
    if len(batches) == 1:
        return batches[0]
    rows, labels, places, keys, names, are_complex = zip(*batches, strict=True)
    return Batch(
        np.concatenate(rows),
        joined_labels(labels, list(map(len, rows))),
        np.concatenate(places),
        None if keys[0] is None else np.concatenate(keys),
        names[-1],
        are_complex[-1],
    )


def last_rows(batches: Sequence[Batch], count: int) -> Batch | None:
    """Join the last so many rows of some batches; None for no rows."""
    last: list[Batch] = []
    for batch in reversed(batches):
        if count <= 0:
            break
        last.append(batch.take(slice(-count, None)))
        count -= len(batch.rows)
    return joined(last[::-1]) if last else None


def counted_ahead(batches: Iterable[Batch]) -> tuple[int, Iterator[Batch]]:
    """Count a stream's rows if they are few enough for a small job, or else give 0. Give all of its batches again too.

    A bad row ends it. Its error comes after the rows before it.
    """
    batches = iter(batches)
    if not are_any_small():
        return 0, batches
    held: list[Batch] = []
    values = 0

    def until(error: ValueError) -> Iterator[Batch]:
        yield from held
        raise error

    try:
        for batch in batches:
            values += len(batch.rows) * max(1, batch.rows.shape[1] - 1)  # The last column may be a benchmark.
            if values > MOST_VALUES:
                return 0, itertools.chain(held, [batch], batches)
            held.append(batch.with_own_rows())
    except ValueError as error:
        return sum(len(batch.rows) for batch in held), until(error)
    return sum(len(batch.rows) for batch in held), iter(held)


def gathered(batches: Iterable[Batch], least_rows: int) -> Iterator[Batch]:
    """Join short batches. The rows before a bad one still come out before its error."""
    waiting: list[Batch] = []
    count = 0
    try:
        for batch in batches:
            count += len(batch.rows)
            if count < least_rows:
                waiting.append(batch.with_own_rows())
                continue
            whole = joined([*waiting, batch])
            waiting = []
            count = 0
            yield whole
    except ValueError:
        if waiting:
            yield joined(waiting)
        raise
    if waiting:
        yield joined(waiting)
