"""The baseline tested against itself, and the allowance that follows for each piece of evidence.

Permuting blocks assumes that they are exchangeable. Where a figure persists from block to block, a window's
mean strays further than a random choice's does, so its contrast is divided by how much further.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from cumulant_workers.arrays import Floats

from .evidence import Piece

# The chance that an order of a steady baseline is said to wander.
_LEVEL = 0.01
_MOST_STRETCHES = 12
# What wanders within a baseline wanders further beyond it.
_MARGIN = 2.0


class Wander(NamedTuple):
    """Whether an order wanders, and for each of its pieces what every figure's contrast is divided by."""

    found: bool
    allowances: list[Floats]


def _variance_of_mean(correlations: Floats, count: int) -> Floats:
    """Give the variance of the mean of so many unit blocks, whose correlation falls by this factor a block."""
    lags = np.arange(1, count)
    return np.asarray((1 + 2 * correlations[:, None] ** lags @ (1 - lags / count)) / count)


def _allowance(correlations: Floats, blocks: int, window_blocks: int) -> Floats:
    correlations = correlations.clip(0, 1 - 1 / blocks)
    in_window, in_baseline = (_variance_of_mean(correlations, count) for count in (window_blocks, blocks))
    seen_variance = (1 - in_baseline) / (1 - 1 / blocks)
    return np.asarray((in_window + in_baseline) / (1 / window_blocks + 1 / blocks) / seen_variance)


def stretch_blocks(blocks: int, window_blocks: int) -> int:
    """Give the length of the stretches of the baseline that stand in for a window."""
    return max(2, min(window_blocks, blocks // 3))


def wander_of(pieces: Sequence[Piece], blocks: int, window_blocks: int) -> Wander:
    """Test an order's pieces, which are for choices of `stretch_blocks` among the baseline's."""
    length = stretch_blocks(blocks, window_blocks)
    starts = np.linspace(0, blocks - length, min(_MOST_STRETCHES, -(-2 * blocks // length) - 1)).round()
    stretches = ((places := np.arange(blocks) - starts[:, None]) >= 0) & (places < length)
    choices, noise = stretches.astype(np.float64), blocks**-0.5
    # A sample's correlation is too small by about this much.
    correlations = [(sample := piece.persistence()) + (1 + 3 * sample) / blocks for piece in pieces]
    level = _LEVEL / 2 / len(pieces)
    persists = any(each.max() > -ndtri(level / len(each)) * noise for each in correlations)
    found = persists or any(piece.pvalue(choice, 1.0) < level / len(choices) for piece in pieces for choice in choices)
    allowances = []
    for piece, each in zip(pieces, correlations, strict=True):
        # Chance alone gives a steady figure some correlation, so its own is discounted; all figures' mean has little.
        usual = each.mean() - noise / len(each) ** 0.5 / 2
        allowance = _allowance(np.maximum(each - noise, usual), blocks, window_blocks)
        if found:  # Now a figure that may persist gets the benefit of the doubt.
            strayed = np.mean([piece.excess(choice) for choice in choices], axis=0)
            generous = _MARGIN * np.maximum(_allowance(each + noise, blocks, window_blocks), strayed)
            allowance = np.where((each > 1.5 * noise) | (strayed > _MARGIN), generous, allowance)
        allowances.append(allowance)
    return Wander(found, allowances)
