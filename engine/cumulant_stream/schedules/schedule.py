"""What every schedule offers."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from cumulant_workers.arrays import Ints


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
    """

    stops: Ints
    starts: Ints
    next_starts: Ints
    numbers: Ints


class Schedule(ABC):
    """A plan that depends on the stream alone, so results do not depend on how its rows arrive.

    Attributes
    ----------
    overlaps : bool
        Whether consecutive windows share rows, and so sums.
    """

    overlaps: bool

    @abstractmethod
    def windows(self, after: int, up_to: int) -> Windows:
        """List the windows that stop after row `after`, and by row `up_to`."""

    @abstractmethod
    def steps(self, position: int, longest: int) -> Steps:
        """Plan some batches from row `position` on, of at most `longest` rows each."""
