"""The lines of an aligned ``windows.csv`` at which no window ends."""

from typing import Any

from ..messages import with_options
from ..rows.batch import Batch
from ..rows.times.parsing import labels_as_text
from ..rows.times.times import TimeFormat
from .folder import blank_line

# Only a group's second row shows that, and the lines between the two have gone out by then.
_FILLS_ALONE = "a group's first row fills a window by itself, so `align` with `by` needs `min_rows=1`"


class BlankLines:
    """Keeps the labels of the rows that have no line yet.

    Parameters
    ----------
    first_row, labels
        The first such row, and the labels from there on; empty ones where the rows have none. Where the rows have
        groups, each is a pair of a key and a label.
    """

    def __init__(self, first_row: int, labels: list[Any]) -> None:
        self._first_row = first_row
        self._labels = list(labels)

    def see(self, batch: Batch, time_format: TimeFormat) -> None:
        """Take the stream's next rows."""
        labels = [""] * len(batch.rows) if batch.labels is None else labels_as_text(batch.labels, time_format)
        self._labels += labels if batch.keys is None else zip(batch.keys, labels, strict=True)

    def waiting(self, stop: int) -> list[Any]:
        """Give the labels before a row."""
        return self._labels[: stop - self._first_row]

    def lines(self, stop: int, columns: list[str]) -> list[str]:
        """Give a blank line for each waiting row before this one."""
        return [blank_line(label, columns) for label in self.waiting(stop)]

    def around(self, lines: list[str], stops: list[int], columns: list[str]) -> list[str]:
        """Give the lines up to the last of some windows, with those windows' own in their places."""
        if min(stops) <= self._first_row or stops != sorted(stops):
            raise ValueError(with_options(_FILLS_ALONE))
        every_line = self.lines(stops[-1], columns)
        for line, stop in zip(lines, stops, strict=True):
            every_line[stop - 1 - self._first_row] = line
        return every_line

    def mark_written(self, stop: int) -> None:
        """Forget the rows before this one."""
        del self._labels[: stop - self._first_row]
        self._first_row = stop
