"""The window's rows."""

import numpy as np

from cumulant_workers.arrays import Floats


class Ring:
    """The last `size` rows of a stream, addressed by their number in it."""

    def __init__(self, size: int, dim: int) -> None:
        self._rows = np.empty((size, dim))
        self.size, self.dim, self.stop = size, dim, 0

    @property
    def start(self) -> int:
        """The number of the oldest row held."""
        return max(0, self.stop - self.size)

    def parts(self, start: int, stop: int) -> tuple[Floats, Floats]:
        """Give views of rows [start, stop): up to the end of the buffer, and on from its beginning."""
        first = start % self.size
        last = first + stop - start
        return self._rows[first:last], self._rows[: max(0, last - self.size)]

    def rows(self, start: int, stop: int) -> Floats:
        """Give rows [start, stop) in one piece, which is a copy only if they wrap around."""
        older, newer = self.parts(start, stop)
        return np.concatenate([older, newer]) if len(newer) else older

    def append(self, rows: Floats) -> None:
        """Copy rows in over the oldest."""
        stop, kept = self.stop + len(rows), rows[-self.size :]
        older, newer = self.parts(stop - len(kept), stop)
        older[:] = kept[: len(older)]
        if len(newer):
            newer[:] = kept[len(older) :]
        self.stop = stop
