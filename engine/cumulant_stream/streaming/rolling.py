"""The cumulants of each window along a stream."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Self

from cumulant_workers.pools.pool import Pool

from ..estimators.estimator import Resources
from ..schedules.choosing import checked_shape
from ..schedules.schedule import Shape
from ..tables.frames import Table
from ..tables.variables import Variables
from ..tensors.series import TensorSeries
from .pacing import Pacer, Piece, labelled_tables
from .planning import recipe_for
from .stepper import Stepper
from .window import Window


class _Fields(NamedTuple):
    number: int
    start: int
    stop: int
    cumulants: TensorSeries


class WindowResult(_Fields):
    """One window from `rolling`. It is a named tuple of its first four attributes.

    Attributes
    ----------
    number : int
        Counts from 1.
    start, stop : int
        The window is rows ``[start, stop)`` of the stream, counted from 0.
    cumulants : TensorSeries
    time
        The label of the window's last row; None if the rows have no labels.

    Examples
    --------
    >>> prices = pd.Series([1.0, 2.0, 4.0], pd.date_range("2024-01-01", periods=3))
    >>> result = next(cs.rolling(prices, size=2))
    >>> number, start, stop, c = result
    >>> result.time
    Timestamp('2024-01-02 00:00:00')
    """

    time: Any = None

    def __new__(cls, number: int, start: int, stop: int, cumulants: TensorSeries, time: Any = None) -> Self:
        result = tuple.__new__(cls, (number, start, stop, cumulants))
        if time is not None:
            result.time = time
        return result

    def _replace(self, /, **changes: Any) -> Self:
        return type(self)(**self._asdict() | {"time": self.time} | changes)


def rolling(
    source: Any,
    size: Any = ...,
    step: Any = 1,
    order: int = 4,
    *,
    halflife: Any = None,
    min_rows: int | None = None,
    times: Any = None,
    variables: Any = None,
    form: str = "auto",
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
    size : int, duration or None
        The rows in a window. A duration such as "90D" holds the rows in (T - size, T], for T the time of the last;
        None holds every row so far. Leave it out with `halflife`.
    step : int or duration
        The rows from one window to the next; rows after the last whole step make no window. With a duration, a window
        ends at the last row of each such period, counted from local midnight, and at the stream's end.
    halflife : float or duration, optional
        Weigh every row so far, with weights that halve over so many rows or so long a time.
    min_rows : int, optional
        Give every window with at least so many rows. By default, windows begin once the first is full.
    times : array_like, optional
        The time of each row, in place of the source's index. Numbers are seconds, or epoch times.
    order, variables, form, precision, cache_bytes, pool
        As for `SlidingWindow`.

    Yields
    ------
    WindowResult

    Raises
    ------
    ValueError
        At once for a bad argument; for a bad row, after the windows before it.

    See Also
    --------
    rolling_statistics : A table of each window's statistics.

    Examples
    --------
    >>> [result.cumulants[1][0] for result in cs.rolling([1, 3, 5, 7], size=2)]
    [2.0, 4.0, 6.0]
    >>> prices = pd.Series([1.0, 3.0, 8.0], pd.to_datetime(["2024-01-01", "2024-01-02", "2024-01-09"]))
    >>> [result.cumulants[1][0] for result in cs.rolling(prices, size="7D", min_rows=1)]
    [1.0, 2.0, 8.0]
    """
    shape = checked_shape(size, step, halflife, min_rows)
    recipe = recipe_for(shape, order, precision, form)
    window = Window(recipe, Resources.checked(pool, cache_bytes), Variables.declared(variables), step=shape.step)
    return _results(window, shape, labelled_tables(window, source, times, shape.needs_times))


def _pieces(pacer: Pacer, tables: Iterable[Table]) -> Iterator[Piece]:
    first_row = 0
    for table in tables:
        yield from pacer.pieces(Piece(table.values, table.labels, first_row))
        first_row += len(table.values)
    yield from pacer.last_pieces()


def _results(window: Window, shape: Shape, tables: Iterable[Table]) -> Iterator[WindowResult]:
    pacer = Pacer(window, shape)
    stepper = Stepper(window, pacer.schedule)
    for values, labels, first_row in _pieces(pacer, tables):
        for _ in stepper.take(values):
            if stepper.due_number:
                time = None if labels is None else labels[window.latest.stop - 1 - first_row]
                yield WindowResult(*window.latest, window.cumulants(), time)
