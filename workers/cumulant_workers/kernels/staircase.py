"""The plan of the moment kernel: which half-index products meet, and where their sums go."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Ints
from ..codegen.cpu import BLOCK
from .packing import positions, sorted_indices


class Staircase(NamedTuple):
    """The needed entries of L'R, for rows widened by a leading column of ones.

    Attributes
    ----------
    left, right
        The factors of each product. Left halves are sorted by last index and right halves by first,
        so each left half pairs with a final stretch of the right ones. Both are padded to whole
        blocks with products of ones: `left` at its end, `right` at its start.
    steps
        For each left half, its first right half, and the packed position that right half 0 would have.
    """

    left: Ints
    right: Ints
    steps: Ints


def _as_factors(halves: Ints, before: int, after: int) -> Ints:
    return np.ascontiguousarray(np.pad(halves, ((before, after), (max(0, 2 - halves.shape[1]), 0))))


@lru_cache(maxsize=8)
def staircase(dim: int, order: int, tile_width: int) -> Staircase:
    """Plan the series of `dim` variables up to `order`."""
    left = sorted_indices(dim + 1, order // 2)
    right = sorted_indices(dim + 1, order - order // 2)
    last = left.max(axis=1, initial=0)
    by_last = np.argsort(last, kind="stable")
    left, last = left[by_last], last[by_last]
    first = np.searchsorted(right[:, 0], last)
    position = positions(np.hstack([left, right[first]]), dim + 1)

    left_padding, right_padding = -len(left) % BLOCK.height, -len(right) % tile_width
    steps = np.zeros((len(left) + left_padding, 2), dtype=np.int64)
    steps[:, 0] = len(right) + right_padding
    steps[: len(left), 0] = first + right_padding
    steps[: len(left), 1] = position - first - right_padding
    return Staircase(_as_factors(left, 0, left_padding), _as_factors(right, right_padding, 0), steps)
