"""The window's rows."""

import numpy as np

from cumulant_workers.arrays import Floats

from ..memory import require_bytes


class Ring:
    """Rows [start, stop) of a stream, addressed by their number in it. With a `size` of 0, it grows to hold them."""

    def __init__(self, size: int, dim: int) -> None:
        self.capacity, self.dim, self.start, self.stop = size or 1, dim, 0, 0
        self._rows = np.empty((self.capacity, dim))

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

    def reserve(self, count: int) -> None:
        """Make room for so many rows."""
        if count > self.capacity:
            capacity, held = count + count // 2, np.concatenate(self.parts(self.start, self.stop))
            require_bytes(8 * capacity * self.dim, f"a window of {count:,} rows", "use a shorter one")
            self._rows, self.capacity, self.stop = np.empty((capacity, self.dim)), capacity, self.start
            self.append(held, self.start)

    def append(self, rows: Floats, start: int) -> None:
        """Copy rows in, and let those before row `start` go."""
        self.reserve(self.stop + len(rows) - start)
        stop, kept = self.stop + len(rows), rows[-self.capacity :]
        older, newer = self.parts(stop - len(kept), stop)
        older[:] = kept[: len(older)]
        if len(newer):
            newer[:] = kept[len(older) :]
        self.start, self.stop = start, stop
