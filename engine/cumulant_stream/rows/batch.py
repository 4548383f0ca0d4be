"""The batch: some rows with their names and time labels, from the caller's data or from a file."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Ints

from ..checks import Names

_NO_PLACES: Ints = np.empty(0, np.int64)


class Batch(NamedTuple):
    """Consecutive rows of a stream.

    Attributes
    ----------
    rows
        Shape (rows, variables). They may be of any real dtype until `checked_rows` converts them.
    labels
        A time label for each row: a pandas Index from the caller, an array from a file, or None.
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
        return self._replace(rows=self.rows.copy())


def numbered(rows: AnyArray, labels: AnyArray | None, rows_before: int) -> Batch:
    """Make a batch of a file's consecutive rows."""
    return Batch(rows, labels, np.arange(rows_before + 1, rows_before + 1 + len(rows)))


def joined_labels(labels: Sequence[Any], lengths: Sequence[int]) -> Any:
    """Put labels end to end. Where only some batches had any, the other rows get missing ones."""
    known = next((own for own in labels if own is not None), None)
    if known is None:
        return None
    if isinstance(known, np.ndarray):
        return np.concatenate(labels)
    gap = known[:0].insert(0, None)
    indexes = [gap.repeat(length) if own is None else own for own, length in zip(labels, lengths, strict=True)]
    return indexes[0].append(indexes[1:])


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
