"""The cumulants of each window along a stream."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Self

from cumulant_workers.pools.pool import Pool

from ..estimators.estimator import Recipe, Resources
from ..schedules.by_count import CountSchedule
from ..tables.batches import batches_of
from ..tables.variables import Variables
from ..tensors.series import TensorSeries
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
    size: int,
    step: int = 1,
    order: int = 4,
    *,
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
    size : int
        The rows in a window.
    step : int
        The rows from one window to the next. Rows after the last whole step make no window.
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
    """
    recipe = Recipe.checked(size, order, precision, form)
    window = Window(recipe, Resources.checked(pool, cache_bytes), Variables.declared(variables))
    return _results(Stepper(window, CountSchedule(recipe.size, step)), batches_of(source))


def _results(stepper: Stepper, batches: Iterable[Any]) -> Iterator[WindowResult]:
    window, first_row = stepper.window, 0
    for table in window.admitted(batches):
        ring = window.estimator.ring
        for _ in stepper.take(table.values):
            if stepper.due_number:
                time = None if table.labels is None else table.labels[ring.stop - 1 - first_row]
                yield WindowResult(stepper.due_number, ring.start, ring.stop, window.cumulants(), time)
        first_row += len(table.values)
