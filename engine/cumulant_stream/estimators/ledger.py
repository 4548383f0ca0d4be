"""The record of which batches make up a window's sums, with the cache of their sums."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from ..sums.holder import Held
from ..sums.splitting import SHORT_BATCH

_ENTRY_BYTES = 200


class Batch(NamedTuple):
    """Rows [start, stop), and the hash of their sums if these were added as one."""

    start: int
    stop: int
    sums_hash: int | None


class Ledger:
    """The window's batches, oldest first. Kept sums save time and never change a result."""

    def __init__(self, cache_bytes: int) -> None:
        self.batches: deque[Batch] = deque()
        self._kept: dict[int, Held] = {}
        self._cache_bytes = self._room = cache_bytes

    def enter(self, batch: Batch, sums: Held | None) -> None:
        """Record a batch, and keep its sums if there are any and there is room."""
        self.batches.append(batch)
        if sums is not None and sums.nbytes + _ENTRY_BYTES <= self._room:
            self._kept[batch.start] = sums
            self._room -= sums.nbytes + _ENTRY_BYTES

    def leave(self, stop: int, unneeded: int) -> Iterator[tuple[Batch, Held | None]]:
        """Strike out the rows before `stop`, and yield them in batches with their sums if kept.

        A batch that ends by row `unneeded` leaves early rather than in part.
        """
        while self.batches and self.batches[0].start < stop:
            batch = self.batches.popleft()
            sums = self._kept.pop(batch.start, None)
            if sums is not None:
                self._room += sums.nbytes + _ENTRY_BYTES
            if batch.stop <= max(stop, unneeded):
                yield batch, sums
            else:
                self.batches.appendleft(Batch(stop, batch.stop, None))
                yield Batch(batch.start, stop, None), None

    def drop_cache(self) -> None:
        """Free the kept sums."""
        self._kept.clear()
        self._room = self._cache_bytes

    def spans(self, start: int, stop: int, longest: int) -> Iterator[tuple[int, int]]:
        """Cut rows [start, stop) for a rebuild: as they came, but with runs of short batches joined."""
        cuts, previous_short = [start], False
        for batch in self.batches:
            if batch.stop > start:
                short = batch.stop - batch.start < SHORT_BATCH
                if short and previous_short:
                    cuts.pop()
                cuts.append(batch.stop)
                previous_short = short
        for first, last in zip(cuts, [*cuts[1:], stop], strict=True):
            for top in range(first, last, longest):
                yield top, min(last, top + longest)
