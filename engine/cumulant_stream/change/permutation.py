"""How rarely a random choice of blocks differs from the rest as much as the window's do."""

import math
from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np

from cumulant_workers.arrays import Floats

# Choices are drawn in rounds, until enough of them reach the window's figure.
_ROUNDS, _ENOUGH = (256, 2048, 16_384), 16
# Beyond what the draws reach, the tail is continued from this many of the largest.
_TAIL_DRAWS = 200


class Contrast(ABC):
    """A measure of how some blocks differ from the others, which is large where they do.

    Attributes
    ----------
    blocks : int
    """

    blocks: int

    @abstractmethod
    def of(self, choices: Floats) -> Floats:
        """Measure each choice: a row of ones and zeros, with the same number of ones in each."""


@lru_cache(maxsize=12)
def _choices(blocks: int, chosen: int, count: int) -> Floats:
    """Draw choices other than a window's own, the last blocks. The seed is their shape, so a resumed run repeats."""
    rng, own = np.random.default_rng([blocks, chosen, count]), np.arange(blocks) >= blocks - chosen
    choices, again = np.tile(own, (count, 1)), np.ones(count, dtype=bool)
    while again.any():
        choices[again] = rng.permuted(choices[again], axis=1)
        again = (choices == own).all(axis=1) | (choices != own).all(axis=1)
    return choices.astype(np.float64)


def smallest_pvalue(blocks: int, chosen: int) -> float:
    """Give the least p that so few choices allow. With halves, a choice ties with its opposite."""
    return max(1e-300, math.exp(math.log(2 if blocks == 2 * chosen else 1) - math.log(math.comb(blocks, chosen))))


class Null:
    """A contrast over random choices, drawn only as far as they are needed."""

    def __init__(self, contrast: Contrast, chosen: int) -> None:
        self._contrast, self._chosen = contrast, chosen
        self._draws: list[Floats] = []

    def _round(self, number: int) -> Floats:
        while len(self._draws) <= number:
            choices = _choices(self._contrast.blocks, self._chosen, _ROUNDS[len(self._draws)])
            self._draws.append(np.sort(self._contrast.of(choices)))
        return self._draws[number]

    def quantile(self, pvalue: float) -> float:
        """Give the figure that this share of all choices exceeds."""
        return float(self._round(len(_ROUNDS) - 1)[-int(pvalue * _ROUNDS[-1])])

    def pvalue(self, observed: float) -> float:
        """Give the chance of a figure this large, if the blocks are exchangeable."""
        blocks, level = self._contrast.blocks, observed - 1e-9 * abs(observed)  # Ties survive rounding.
        for round_number, count in enumerate(_ROUNDS):
            draws = self._round(round_number)
            if (reached := count - int(np.searchsorted(draws, level))) >= _ENOUGH:
                break
        own = smallest_pvalue(blocks, self._chosen)
        if reached:
            return own + (1 - own) * (reached + 1) / (count + 1)
        # Permutation laws are bounded, so an exponential tail errs on the large side.
        excess = draws[-_TAIL_DRAWS:].mean() - draws[-_TAIL_DRAWS - 1]
        return max(own, (math.exp(-min(700, (level - draws[-1]) / excess)) if excess > 0 else 1.0) / (count + 1))
