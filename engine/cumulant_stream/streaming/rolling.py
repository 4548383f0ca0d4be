"""Windows at regular steps along a stream."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats
from cumulant_workers.pools.pool import Pool

from ..arguments import whole_number
from ..tables.rows import checked_rows, is_table
from ..tensors.series import TensorSeries
from .ledger import SHORT_BATCH
from .sums import longest_batch
from .window import SlidingWindow

_FIRST_WINDOW_BATCH = 1024


class WindowResult(NamedTuple):
    """One window from `rolling`.

    Attributes
    ----------
    number : int
        Counts from 1.
    start, stop : int
        The window is rows ``[start, stop)`` of the stream, counted from 0.
    cumulants : TensorSeries
    """

    number: int
    start: int
    stop: int
    cumulants: TensorSeries


class Stepper:
    """Cuts a stream into the batches that a window takes, wherever the source's own batches end.

    The cuts depend on row numbers alone, so results do not depend on how the rows arrive. They fall
    wherever a window starts or stops, so that each batch leaves as it came.
    """

    def __init__(self, window: SlidingWindow, step: int) -> None:
        self.window, self.step = window, whole_number("step", step)
        self._longest = longest_batch(window._pool)
        self._buffer, self._held = np.empty((0, 0)), 0

    @property
    def held_rows(self) -> Floats:
        """The rows that wait for their batch to fill."""
        return self._buffer[: self._held]

    @property
    def window_number(self) -> int:
        """The number of the window that ends at the last row taken in, or 0 if none does."""
        steps, rest = divmod(self.window.rows_seen - self.window.size, self.step)
        return steps + 1 if steps >= 0 and rest == 0 else 0

    def result(self) -> WindowResult:
        """Compute the window that `window_number` names."""
        stop = self.window.rows_seen
        return WindowResult(self.window_number, stop - self.window.size, stop, self.window.cumulants())

    def _next_batch_length(self) -> int:
        position, size, step = self.window.rows_seen, self.window.size, self.step
        if position < size and step < SHORT_BATCH:
            return min(size - position, _FIRST_WINDOW_BATCH)
        to_stop = size - position if position < size else step - (position - size) % step
        phase = position % step
        return min(to_stop, step - phase, self._longest - phase % self._longest)

    def feed(self, table: AnyArray) -> Iterator[int]:
        """Pass a table to the window; after each batch, yield how many of the table's rows are used."""
        window, used = self.window, 0
        window._prepare(table.shape[1])
        while used < len(table):
            length = self._next_batch_length()
            piece = table[used : used + length - self._held]
            rows = checked_rows(piece, window.order, window.names, window.rows_seen + self._held)
            used += len(rows)
            if len(rows) < length:
                if len(self._buffer) < length:
                    self._buffer = np.empty((length, table.shape[1]))
                self._buffer[self._held : self._held + len(rows)] = rows
                self._held += len(rows)
                if self._held < length:
                    return
                rows, self._held = self._buffer[:length], 0
            next_start = -((window.size - window.rows_seen - length) // self.step) * self.step
            # Windows that do not overlap share no sums.
            window._slide(rows, next_start, summed=self.step < window.size)
            yield used


def rolling(
    source: Any,
    size: int,
    step: int = 1,
    order: int = 4,
    *,
    precision: str = "double",
    cache_bytes: int | None = None,
    pool: Pool | None = None,
) -> Iterator[WindowResult]:
    """Compute the cumulants of each window along a stream, as soon as its last row arrives.

    Parameters
    ----------
    source : array_like, DataFrame, or an iterable of them
        The whole stream, or its batches, of any lengths. A list of numbers or of lists is one table;
        a list of arrays is a list of batches.
    size : int
        The rows in a window.
    step : int
        The rows from one window to the next. Rows after the last whole step make no window.
    order, precision, cache_bytes, pool
        As for `SlidingWindow`.

    Yields
    ------
    WindowResult

    Raises
    ------
    ValueError
        At once for a bad argument; for a bad row, after the windows before it.
    """
    stepper = Stepper(SlidingWindow(size, order, precision=precision, cache_bytes=cache_bytes, pool=pool), step)
    if is_table(source):
        return _windows(stepper, _slices(source))
    if isinstance(source, str | bytes) or not isinstance(source, Iterable):
        raise ValueError(f"source must be an array or an iterable of batches, not {type(source).__name__}")
    return _windows(stepper, source)


def _slices(table: Any, length: int = 1 << 16) -> Iterator[Any]:
    """Cut up what would otherwise be converted whole: a DataFrame, a masked array, an HDF5 dataset."""
    if len(getattr(table, "shape", ())) == 2:
        rows = getattr(table, "iloc", table)
        yield from (rows[top : top + length] for top in range(0, table.shape[0], length))
    else:
        yield table


def _windows(stepper: Stepper, batches: Iterable[Any]) -> Iterator[WindowResult]:
    variables = stepper.window._variables
    for batch in batches:
        table, names = variables.table(batch)
        if len(table):
            variables.adopt(table, names)
            for _ in stepper.feed(table):
                if stepper.window_number:
                    yield stepper.result()
