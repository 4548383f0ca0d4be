"""Windows that may lie anywhere in some rows, and the core that each has by its own place alone.

A *core* is a block of a quarter to a half of a window's rows. Blocks of each length lie end to end from the stream's
first row, and a window takes the first that begins within it. So neighbouring windows share one, and its mean is near
each of theirs. Windows with one core are a *bundle*.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import AnyArray, Floats, Ints

# A shift is too far from a window's mean if their squared distance is over so many variances. That takes missing
# values, as a whole core's mean is within three.
FAR_VARIANCES = 8.0


class Spans(NamedTuple):
    """Windows [start, stop) of some rows. Neither their starts nor their stops ever fall.

    Attributes
    ----------
    stream_starts
        Each start as its own stream counts it. The rows may be a stretch of one stream, or those of several in turn.
    size
        The rows in a full window; 0 where windows have no such number.
    min_rows
        The rows that a group of variables needs in a window; 0 for all of them.
    """

    starts: Ints
    stops: Ints
    stream_starts: Ints
    size: int
    min_rows: int

    def take(self, which: slice | AnyArray) -> "Spans":
        """Keep some of them."""
        return Spans(self.starts[which], self.stops[which], self.stream_starts[which], self.size, self.min_rows)

    def alone_in(self, rows: Floats) -> tuple[Floats, "Spans"]:
        """Give only the rows that they cover, and their places among those."""
        first = self.starts[0]
        return rows[first : self.stops[-1]], self._replace(starts=self.starts - first, stops=self.stops - first)

    def fewest_rows(self) -> Ints:
        """Give the rows that a group of variables needs in each."""
        return np.full(len(self.stops), self.min_rows) if self.min_rows else self.stops - self.starts

    def cores(self) -> tuple[Ints, Ints]:
        """Give each one's core: its start and its length. That is half of a full window, or else a power of two."""
        rows = self.stops - self.starts
        lengths = np.maximum(rows >> 1, 1)
        is_partial = rows != self.size
        if np.count_nonzero(is_partial):
            _, bits = np.frexp(lengths[is_partial])
            lengths[is_partial] = 1 << (bits.astype(np.int64) - 1)
        return self.starts + -self.stream_starts % lengths, lengths
