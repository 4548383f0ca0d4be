"""The lines of an aligned ``windows.csv`` at which no window ends."""

from ..rows.batch import Batch
from ..rows.times.parsing import labels_as_text
from ..rows.times.times import TimeFormat
from .folder import blank_line


class BlankLines:
    """Keeps the labels of the rows that have no line yet.

    Parameters
    ----------
    first_row, labels
        The first such row, and the labels from there on; empty ones where the rows have none.
    """

    def __init__(self, first_row: int, labels: list[str]) -> None:
        self._first_row = first_row
        self._labels = list(labels)

    def see(self, batch: Batch, time_format: TimeFormat) -> None:
        """Take the stream's next rows."""
        self._labels += [""] * len(batch.rows) if batch.labels is None else labels_as_text(batch.labels, time_format)

    def waiting(self, stop: int) -> list[str]:
        """Give the labels before a row."""
        return self._labels[: stop - self._first_row]

    def lines(self, stop: int, columns: list[str]) -> list[str]:
        """Give a blank line for each waiting row before this one."""
        return [blank_line(label, columns) for label in self.waiting(stop)]

    def around(self, lines: list[str], stops: list[int], columns: list[str]) -> list[str]:
        """Give the lines up to the last of some windows, with those windows' own in their places."""
        every_line = self.lines(stops[-1], columns)
        for line, stop in zip(lines, stops, strict=True):
            every_line[stop - 1 - self._first_row] = line
        return every_line

    def mark_written(self, stop: int) -> None:
        """Forget the rows before this one."""
        del self._labels[: stop - self._first_row]
        self._first_row = stop
