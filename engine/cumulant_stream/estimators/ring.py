"""The window's rows."""

import numpy as np

from cumulant_workers.arrays import Floats


class Ring:
    """Rows [start, stop) of a stream, at most `capacity` of them, addressed by their number in it."""

    def __init__(self, capacity: int, dim: int) -> None:
        self._rows = np.empty((capacity, dim))
        self.capacity, self.dim, self.start, self.stop = capacity, dim, 0, 0

    def __len__(self) -> int:
        return self.stop - self.start

    def parts(self, start: int, stop: int) -> tuple[Floats, Floats]:
        """Give views of rows [start, stop): up to the end of the buffer, and on from its beginning."""
        first = start % self.capacity
        last = first + stop - start
        return self._rows[first:last], self._rows[: max(0, last - self.capacity)]

    def rows(self, start: int, stop: int) -> Floats:
        """Give rows [start, stop) in one piece, which is a copy only if they wrap around."""
        older, newer = self.parts(start, stop)
        return np.concatenate([older, newer]) if len(newer) else older

    def append(self, rows: Floats, start: int) -> None:
        """Copy rows in, and let those before row `start` go."""
        stop, kept = self.stop + len(rows), rows[-self.capacity :]
        older, newer = self.parts(stop - len(kept), stop)
        older[:] = kept[: len(older)]
        if len(newer):
            newer[:] = kept[len(older) :]
        self.start, self.stop = start, stop
