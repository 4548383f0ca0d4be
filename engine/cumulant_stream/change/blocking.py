"""How a stream is cut into blocks, and how long a baseline must be."""

import math
from typing import NamedTuple

from ..checks import whole_number
from ..messages import counted, option
from .evidence import MOST_SUBTESTS
from .permutation import smallest_pvalue

# By default a window has about this many blocks, of at least so many rows.
_BLOCKS_TO_A_WINDOW = 10
_SHORTEST_BLOCK = 8
# The fewest blocks that the test works with.
FEWEST_IN_A_WINDOW = 3
_FEWEST_IN_A_BASELINE = 8


class Blocking(NamedTuple):
    """Block i is rows [offset + i * length, offset + (i + 1) * length). A window holds `fewest` or more."""

    length: int
    offset: int
    fewest: int

    @classmethod
    def of_windows(cls, size: int, step: int | None, block: int | None) -> "Blocking":
        """Cut so that the first window ends with a block, and where the step allows it all later ones too."""
        length = _usual_length(size, step) if block is None else whole_number("block", block, least=4)
        aligned = step is None or step % length == 0
        fewest = size // length if aligned else (size + 1) // length - 1
        if fewest < FEWEST_IN_A_WINDOW:
            spare = "" if aligned else ", and room for one more unless the step is a multiple of the block"
            raise ValueError(
                f"a window of {counted(size, 'row')} is too short to compare with a baseline: it must hold "
                f"{FEWEST_IN_A_WINDOW} whole blocks of {length:,} rows{spare}. "
                + option("block")
                + " sets their length, from 4"
            )
        return cls(length, size % length, fewest)

    def within(self, start: int, stop: int) -> range:
        """Number the blocks that lie wholly in rows [start, stop)."""
        first = -((self.offset - start) // self.length)  # Rounded up.
        return range(first, (stop - self.offset) // self.length)

    def rows_of(self, number: int) -> tuple[int, int]:
        """Give a block's start and stop."""
        start = self.offset + number * self.length
        return start, start + self.length

    def require_baseline(self, rows: int, order: int, alpha: float) -> None:
        """Refuse a baseline whose blocks allow no p-value small enough to raise the alarm."""
        # Bonferroni's correction over the orders and their sub-tests, with a factor of 2 to spare.
        needed_pvalue = alpha / order / MOST_SUBTESTS / 2
        blocks = _FEWEST_IN_A_BASELINE
        while smallest_pvalue(blocks + self.fewest, self.fewest) > max(needed_pvalue, 1e-300):
            blocks = math.ceil(blocks * 1.01)
        if rows < blocks * self.length:
            raise ValueError(
                f"a baseline of {counted(rows, 'row')} is too short to reach alpha = {alpha:g}: with blocks of "
                f"{self.length:,} rows it needs {blocks * self.length:,} rows. Shorter blocks need fewer"
            )


def _usual_length(size: int, step: int | None) -> int:
    """Take about a tenth of the window; if one is near that, a length that divides the step."""
    usual = max(_SHORTEST_BLOCK, size // _BLOCKS_TO_A_WINDOW)
    if step is not None:
        fewest_parts = -(-step // usual)
        for parts in range(fewest_parts, fewest_parts + 8):
            if step % parts == 0 and step // parts >= max(_SHORTEST_BLOCK, 0.7 * usual):
                return step // parts
    return usual
