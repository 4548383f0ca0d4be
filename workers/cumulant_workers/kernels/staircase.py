"""The plan of the moment kernel: which half-index products meet, and where their sums go."""

from typing import NamedTuple

import numpy as np

from ..arrays import Ints
from ..jit.cpu import BLOCK
from .load_balancing import last_entries


class Staircase(NamedTuple):
    """The needed entries of L'R, for rows widened by a leading column of ones.

    Attributes
    ----------
    left, right
        The factors of each product. Left halves are sorted by last index and right halves by first,
        so each left half pairs with a final stretch of the right ones. Both are padded to whole
        blocks with products of ones: `left` at its end, `right` at its start.
    steps
        For each left half, its first right half, and the position in the sums that right half 0 would have.
    """

    left: Ints
    right: Ints
    steps: Ints


def _as_factors(halves: Ints, before: int, after: int) -> Ints:
    return np.ascontiguousarray(np.pad(halves, ((before, after), (max(0, 2 - halves.shape[1]), 0))))


def staircase(left: Ints, right: Ints, tile_width: int) -> Staircase:
    """Plan the elements that pair these halves, both given in packed order. Their sums lie in that order too."""
    last = last_entries(left)
    first, by_last = np.searchsorted(right[:, 0], last), np.argsort(last, kind="stable")
    position = np.cumsum(len(right) - first) - (len(right) - first)
    left, first, position = left[by_last], first[by_last], position[by_last]

    left_padding, right_padding = -len(left) % BLOCK.height, -len(right) % tile_width
    steps = np.zeros((len(left) + left_padding, 2), dtype=np.int64)
    steps[:, 0] = len(right) + right_padding
    steps[: len(left), 0] = first + right_padding
    steps[: len(left), 1] = position - first - right_padding
    return Staircase(_as_factors(left, 0, left_padding), _as_factors(right, right_padding, 0), steps)
