"""Where an engine keeps rows: those in the window, and those that wait to enter it."""

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats

from ...memory import require_bytes
from ...rows.variables import Variables, require_good_values

# A tape moves its rows when it is full. It then makes room for a quarter as many again, or for so many values.
_SPARE_VALUES = 1 << 16


class Ring:
    """Rows [start, stop) of a stream, addressed by their number in it. With a `size` of 0, it grows to hold them."""

    def __init__(self, size: int, dim: int) -> None:
        self.capacity = size or 1
        self.dim = dim
        self.start = 0
        self.stop = 0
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

    def copy(self) -> Floats:
        """Give all of its rows, oldest first."""
        return np.concatenate(self.parts(self.start, self.stop))

    def followed_by(self, new_rows: Floats, first: int) -> Floats:
        """Copy the stream from row `first` on, of which `new_rows` come after its own."""
        own = self.parts(min(first, self.stop), self.stop)
        return np.concatenate([*own, new_rows[max(0, first - self.stop) :]])

    def reserve(self, count: int) -> None:
        """Grow to hold so many rows."""
        if count <= self.capacity:
            return
        capacity = count + count // 2
        held = self.copy()
        require_bytes(8 * capacity * self.dim, f"a window of {count:,} rows", "use a shorter one")
        self._rows = np.empty((capacity, self.dim))
        self.capacity = capacity
        self.stop = self.start
        self.append(held, self.start)

    def laid_out(self, start: int, stop: int) -> tuple[Floats, Floats]:
        """Make an empty ring hold rows [start, stop), and give the `parts` that are to be filled with them."""
        self.reserve(stop - start)
        self.start = start
        self.stop = stop
        return self.parts(start, stop)

    def append(self, rows: Floats, start: int) -> None:
        """Copy rows in, and let those before row `start` go."""
        stop = self.stop + len(rows)
        self.reserve(stop - start)
        kept = rows[-self.capacity :]
        older, newer = self.parts(stop - len(kept), stop)
        older[:] = kept[: len(older)]
        if len(newer):
            newer[:] = kept[len(older) :]
        self.start = start
        self.stop = stop

    def count(self, rows: int) -> None:
        """Let so many rows pass without keeping them."""
        self.start = self.stop = self.stop + rows


class Tape:
    """A stream's rows up to `stop`, in one piece. None is ever overwritten, so views of them stay valid.

    One that `keeps_layout` lies column by column if its rows came so, as a DataFrame's do.
    """

    def __init__(self, dim: int, stop: int = 0, keeps_layout: bool = False) -> None:
        self._keeps_layout = keeps_layout
        self.stop = stop
        self._first = stop
        self._rows = np.empty((0, dim))

    def rows(self, start: int, stop: int) -> Floats:
        """Give a view of rows [start, stop)."""
        return self._rows[start - self._first : stop - self._first]

    def append(self, rows: AnyArray, start: int) -> Floats:
        """Copy rows in, and give that copy. Those before row `start` may go."""
        stop = self.stop + len(rows)
        if stop - self._first > len(self._rows):
            held = self.rows(start, self.stop)
            spare = max(len(held) // 4, _SPARE_VALUES // held.shape[1])
            shape = (len(held) + spare + len(rows), held.shape[1])
            require_bytes(8 * shape[0] * shape[1], f"a window of {len(held):,} rows", "use a shorter one")
            is_by_columns = self._keeps_layout and rows.strides[0] < rows.strides[1]
            self._rows = np.empty(shape, order="F" if is_by_columns else "C")
            self._rows[: len(held)] = held
            self._first = start
        own = self.rows(self.stop, stop)
        own[:] = rows
        self.stop = stop
        return own


class Backlog:
    """Checked rows that wait outside a ring until they complete an update or a window.

    Pushed rows `are_checked` before they come. Where no kernel reads them, it `keeps_layout`, and need not copy them.
    """

    keeps_layout = False

    def __init__(self, ring: Ring, order: int, variables: Variables, missing: str, are_checked: bool) -> None:
        self._are_checked = are_checked
        self._missing = missing
        self._ring = ring
        self._order = order
        self._variables = variables
        self.count = 0
        self._parts: list[Floats] = []

    @property
    def position(self) -> int:
        """The number of the next row to come."""
        return self._ring.stop + self.count

    def checked(self, rows: AnyArray) -> Floats:
        """Convert and check the next rows to come."""
        if self._are_checked:
            return np.ascontiguousarray(rows, np.float64)
        first_row = self.position + self._variables.leading_blanks
        converted = np.asarray(rows, np.float64, order="K" if self.keeps_layout else "C")
        require_good_values(converted, self._order, self._variables.names, first_row, self._missing)
        return converted

    def add(self, rows: Floats) -> None:
        """Keep a copy of rows."""
        if len(rows):
            self._parts.append(rows.copy())
            self.count += len(rows)

    def emptied_before(self, rows: Floats) -> Floats:
        """Give the waiting rows, followed by these."""
        if not self._parts:
            return rows
        rows = np.concatenate([*self._parts, rows])
        self._parts = []
        self.count = 0
        return rows
