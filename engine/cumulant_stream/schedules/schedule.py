"""What every schedule offers."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from cumulant_workers.arrays import Ints


class Shape(NamedTuple):
    """Which windows the user has asked for. With neither `size` nor `span`, they hold every row so far.

    Attributes
    ----------
    size, span
        A window's rows, or 0; its duration, or None.
    halflife, step
        In rows, or durations.
    min_rows
        The fewest rows that make a window; None for full windows only.
    """

    size: int
    span: str | None
    halflife: float | str | None
    step: int | str
    min_rows: int | None

    @property
    def needs_times(self) -> bool:
        """Whether anything is a duration."""
        return any(isinstance(value, str) for value in (self.span, self.halflife, self.step))

    @property
    def is_fixed(self) -> bool:
        """Whether all windows hold the same number of rows, and are equally many apart."""
        return self.size > 0 and isinstance(self.step, int) and self.min_rows is None


class Place(NamedTuple):
    """One window's number and rows; all zeros before the first."""

    number: int = 0
    start: int = 0
    stop: int = 0


class Windows(NamedTuple):
    """Consecutive windows: their numbers, from 1, and their rows [start, stop) of the stream."""

    numbers: Ints
    starts: Ints
    stops: Ints


class Steps(NamedTuple):
    """The next batches that a window takes.

    Attributes
    ----------
    stops
        Each batch ends before this row.
    starts
        The oldest row that stays once the batch is in.
    next_starts
        The first row of the next window due, be that at the batch's own end or later.
    numbers
        The window that ends with the batch, or 0.
    afresh
        Whether that window, or the next, shares no rows with the last one, and so no sums.
    """

    stops: Ints
    starts: Ints
    next_starts: Ints
    numbers: Ints
    afresh: Ints


class Schedule(ABC):
    """A plan that depends on the stream alone, so results do not depend on how its rows arrive.

    Attributes
    ----------
    lookahead : int
        How many later rows it must have observed to place any row.
    """

    lookahead = 0

    def unplaced(self, stop: int) -> int:
        """Count how many of the rows before `stop` cannot be placed until another arrives."""
        return self.lookahead

    @abstractmethod
    def observe(self, stop: int, entered: int, ended: bool = False) -> None:
        """Learn that the rows before `stop` have arrived, and that so many have `entered` the window."""

    @abstractmethod
    def starts_at(self, stops: Ints) -> Ints:
        """Give the starts that windows with these stops would have."""

    @abstractmethod
    def windows(self, after: int, up_to: int) -> Windows:
        """List the windows that stop after row `after`, and by row `up_to`."""

    @abstractmethod
    def steps(self, position: int, longest: int) -> Steps:
        """Plan some batches from row `position` on, of at most `longest` rows each; none if it cannot yet."""
