"""The stream's latest rows as the alert has measured them, so that each is measured once."""

from collections.abc import Callable

import numpy as np

from cumulant_workers.arrays import Floats, Ints

from .reference import Reference


class MeasuredTape:
    """Rows from `start` on, which begins a block: each one's squared distance, and the sums of each whole block."""

    def __init__(self, dim: int) -> None:
        self.start = 0
        self.sums = np.empty((5, dim, 0))
        self.distances = np.empty(0)

    def cover(self, reference: Reference, start: int, stop: int, rows: Callable[[int, int], Floats]) -> None:
        """Let go of what lies before rows [start, stop), and measure those of them that are new."""
        block = reference.block
        start -= start % block
        kept = len(self.distances) - (start - self.start) if start >= self.start else 0
        kept = min(max(0, kept), stop - start)
        if (start + kept) // block < stop // block:  # The open block is now whole, and needs all of its rows.
            kept -= kept % block
        sums, distances = reference.measured(rows(start + kept, stop))
        passed = start - self.start
        self.sums = np.concatenate([self.sums[..., passed // block :][..., : kept // block], sums], axis=-1)
        self.distances = np.concatenate([self.distances[passed:][:kept], distances])
        self.start = start

    def whole_blocks(self, starts: Ints, stops: Ints, block: int) -> tuple[Ints, Ints, Ints]:
        """Give the spans of whole blocks that some windows hold, each once, and every window's number among them."""
        firsts = (starts - self.start + block - 1) // block
        lasts = np.maximum(firsts, (stops - self.start) // block)
        is_new = np.append(True, (firsts[1:] != firsts[:-1]) | (lasts[1:] != lasts[:-1]))
        return firsts[is_new], lasts[is_new], is_new.cumsum() - 1
