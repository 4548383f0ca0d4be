"""What a comparison with a baseline is asked to do, and how that cuts the stream into blocks."""

from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import Ints

from ..rows.times.durations import earlier_by, nanoseconds
from .blocking import Blocking

# The sequential test's blocks are half as long as the permutation test's, but no shorter than this where those allow.
_SHORTEST_SEQUENTIAL_BLOCK = 6


class ChangeSettings(NamedTuple):
    """The options of the alert and the two tests.

    Attributes
    ----------
    size
        The rows in a window. For one by time, it is the usual number in the baseline, and 0 until that is known.
        An exponential window counts as three half-lives, and an expanding one has neither this nor a `span`.
    step
        The rows from one window to the next: 1 where they may stop anywhere, and None for one block.
    leading
        How many of the stream's first rows the baseline is; 0 if it is separate data, or until that is known.
    leading_span
        The nanoseconds in a baseline that is the stream's first so long.
    span
        The usual nanoseconds in a window by time; 0 for one of rows.
    deadbands
        Each variable's, once the variables are known.
    """

    size: int
    step: int | None
    order: int
    alpha: float
    block: int | None
    leading: int
    rebaseline: bool = False
    cycle: int | str | None = None
    span: int = 0
    leading_span: int = 0
    deadbands: tuple[float, ...] = ()

    @property
    def is_separate(self) -> bool:
        """Whether the baseline is rows of its own."""
        return not self.leading and not self.leading_span

    @property
    def needs_times(self) -> bool:
        """Whether the window, the baseline or the cycle is a duration."""
        return bool(self.span or self.leading_span) or isinstance(self.cycle, str)

    @property
    def cycle_ticks(self) -> int:
        """The cycle's length in rows or in nanoseconds; 0 without one."""
        return nanoseconds(self.cycle) if isinstance(self.cycle, str) else self.cycle or 0

    def with_usual_size(self, times: Ints | None) -> "ChangeSettings":
        """Settle the rows in a window by time, as the median over the baseline's rows, given their times."""
        if self.size or times is None:
            return self
        ordered = np.sort(times)
        openings = earlier_by(ordered, min(self.span, np.iinfo(np.int64).max))
        is_full = openings >= ordered[0]
        counts = 1 + np.arange(len(ordered)) - np.searchsorted(ordered, openings, side="right")
        if is_full.any():
            return self._replace(size=int(np.median(counts[is_full])))
        return self._replace(size=round(len(ordered) * self.span / max(1, int(ordered[-1]) - int(ordered[0]))))

    def blocking(self) -> Blocking:
        """Cut the stream for the permutation test."""
        return Blocking.of_windows(self.size, self.step, self.block)

    def sequential_blocking(self) -> Blocking:
        """Cut it for the sequential test, whose first block begins where the baseline ends."""
        whole = self.blocking().length
        length = min(whole, max(_SHORTEST_SEQUENTIAL_BLOCK, whole // 2))
        return Blocking(length, self.leading % length, self.size // length)
