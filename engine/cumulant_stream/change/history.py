"""The recent rows of a stream that is watched for change, with their labels and times."""

from bisect import bisect_right
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Ints

from ..rows.batch import joined_labels

# A stream that comes a row at a time is joined this often, or its arrays' headers would outweigh their numbers.
_MOST_LOOSE_PIECES = 500


class Excerpt(NamedTuple):
    """Consecutive rows from number `start` on, with their labels and their nanoseconds on the local clock, if any.

    A baseline that has just been read also has the name of any zone that its clock is in.
    """

    start: int
    rows: AnyArray
    times: Ints | None = None
    labels: Any = None
    zone_name: str = ""

    @property
    def stop(self) -> int:
        """The number of the row after its last."""
        return self.start + len(self.rows)

    def between(self, start: int, stop: int, with_labels: bool = False) -> "Excerpt":
        """Give a view of those of rows [start, stop) that it has."""
        start = max(start, self.start)
        which = slice(start - self.start, max(start, min(stop, self.stop)) - self.start)
        times = None if self.times is None else self.times[which]
        labels = self.labels[which] if with_labels and self.labels is not None else None
        return Excerpt(start, self.rows[which], times, labels)


def joined_excerpts(pieces: Sequence[Excerpt]) -> Excerpt:
    """Copy excerpts end to end. The rows become floats in C order, as their layout decides a sum's last bits."""
    rows = np.empty((sum(len(piece.rows) for piece in pieces), pieces[0].rows.shape[1]))
    np.concatenate([piece.rows for piece in pieces], out=rows)
    times = [piece.times for piece in pieces if piece.times is not None]
    labels = joined_labels([piece.labels for piece in pieces], [len(piece.rows) for piece in pieces])
    return Excerpt(pieces[0].start, rows, np.concatenate(times) if times else None, labels)


class History:
    """Holds the pieces that it is given as they are, and copies only what is still needed when they are `released`."""

    def __init__(self, dim: int) -> None:
        self._dim = dim
        self._pieces: list[Excerpt] = []
        self._owned = 0
        self._loose = 0

    def add(self, piece: Excerpt) -> None:
        """Take the next rows, in place of any that an interrupted call left."""
        while len(self._pieces) > self._owned and self._pieces[-1].start >= piece.start:
            self._pieces.pop()
        if len(piece.rows):
            self._pieces.append(piece)

    def release(self, needed_from: int) -> None:
        """Stop referring to the memory of the latest pieces, which their source may use again."""
        kept = [piece.between(needed_from, piece.stop, True) for piece in self._pieces[self._owned :]]
        del self._pieces[self._owned :]
        if kept:
            self._pieces.append(joined_excerpts(kept))
            self._loose += 1
        while self._pieces and self._pieces[0].stop <= needed_from:
            del self._pieces[0]
        self._loose = min(self._loose, len(self._pieces))
        if self._loose == _MOST_LOOSE_PIECES:
            self._pieces[-self._loose :] = [joined_excerpts(self._pieces[-self._loose :])]
            self._loose = 0
        self._owned = len(self._pieces)

    def _place_of(self, row: int) -> int:
        return max(0, bisect_right(self._pieces, row, key=lambda piece: piece.start) - 1)

    def between(self, start: int, stop: int, with_labels: bool = False) -> Excerpt:
        """Copy those of rows [start, stop) that it has."""
        pieces = self._pieces[self._place_of(start) : self._place_of(stop - 1) + 1]
        if not pieces:
            return Excerpt(start, np.empty((0, self._dim)))
        return joined_excerpts([piece.between(start, stop, with_labels) for piece in pieces])

    def viewed(self, start: int, stop: int) -> Excerpt:
        """Do as `between` does, but copy only rows that lie in several pieces, or are in another form."""
        piece = self._pieces[self._place_of(start)] if self._pieces else None
        if piece and stop <= piece.stop and piece.rows.dtype == np.float64:
            return piece.between(start, stop)
        return self.between(start, stop)

    def label(self, row: int) -> Hashable | None:
        """Give a row's label, if it has one."""
        piece = self._pieces[self._place_of(row)]
        label: Hashable | None = None if piece.labels is None else piece.labels[row - piece.start]
        return label
