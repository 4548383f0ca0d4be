"""The cumulants of each window along a stream."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from ..hints import Stream
from ..messages import warn_caller
from ..options.declaring import takes
from ..options.specs import WindowSpec
from ..rows.batch import Batch
from ..rows.missing import thinned_by_blanks, thinned_by_gaps
from ..tensors.series import TensorSeries
from .caller_stream import CallerStream
from .window import Window


class _Unlabelled(NamedTuple):
    number: int
    start: int
    stop: int
    cumulants: TensorSeries


class WindowResult(_Unlabelled):
    """One window from `rolling`. It is a named tuple of its first four attributes.

    Attributes
    ----------
    number : int
        Counts from 1.
    start, stop : int
        The window is rows ``[start, stop)`` of the stream, counted from 0.
    cumulants : TensorSeries
        A `ComplexSeries` if the rows are complex.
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


@takes(WindowSpec)
def rolling(source: Stream, spec: WindowSpec) -> Iterator[WindowResult]:
    """Compute the cumulants of each window along a stream, as soon as its last row arrives.

    Parameters
    ----------
    source : array_like, DataFrame, or an iterable of them
        The whole stream, or its batches, of any lengths. A list of numbers or of lists is one table;
        a list of arrays is a list of batches.
    {options}

    Yields
    ------
    WindowResult
        Where missing values are skipped, ``cumulants.names`` says which variables have no gap in it. A window that
        has none is left out, with a warning.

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
    window = Window(spec)
    stream = CallerStream(source, spec, window.variables, window.timeline)
    return _results(window, stream.batches(partial(window.admit, total_rows=stream.total_rows or 0)))


def _walk(window: Window, batches: Iterable[Batch]) -> Iterator[None]:
    for batch in batches:
        yield from window.take(batch)
    yield from window.finish()


def _has_variables(window: Window, said: set[str]) -> bool:
    """Tell whether any variable is complete in the latest window. Warn once of each way of having few."""
    presence = window.engine.presence()
    number = window.schedule.latest.number
    has_any = bool(presence.complete.any())
    left_out = "" if has_any else f"windows in which no variable is without a gap are left out, first window {number}"
    few_variables = thinned_by_gaps(presence, np.array([number]))
    few_rows = thinned_by_blanks(presence, np.array([number]), window.spec.min_rows)
    for topic, text in (("few variables", few_variables), ("few rows", few_rows), ("none", left_out)):
        if text and topic not in said:
            said.add(topic)
            warn_caller(text)
    return has_any


def _results(window: Window, batches: Iterable[Batch]) -> Iterator[WindowResult]:
    given = 0
    said: set[str] = set()
    for _ in _walk(window, batches):
        number, start, stop = window.schedule.latest
        if number > given:
            given = number
            if window.spec.skips and not _has_variables(window, said):
                continue
            yield WindowResult(number, start, stop, window.cumulants(), window.labels_at(stop))
