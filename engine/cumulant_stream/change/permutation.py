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


# Figures are free of units, and one that varies by less than this between blocks is rounding.
_CONSTANT = 1e-9
# Generous, as noise of ten blocks is at times nearly all on one side.
_ONE_SIDED = 100
_FIGURES_AT_A_TIME = 1 << 18


class LargestDifference(Contrast):
    """The largest squared t-statistic among some figures: blocks in rows, and figures in columns.

    Each figure's few most extreme blocks are pulled in to the next, so that a spike costs little power.
    """

    def __init__(self, figures: Floats, chosen: int) -> None:
        self.blocks, self._chosen = len(figures), chosen
        ordered, pulled = np.sort(figures, axis=0), min(chosen // 3, (self.blocks - chosen) // 3, self.blocks // 16)
        figures = figures.clip(ordered[pulled], ordered[-1 - pulled])
        figures = figures - figures.mean(axis=0)
        spreads = np.sqrt((figures * figures).mean(axis=0))
        self.scores = np.where(spreads > _CONSTANT, figures, 0.0) / spreads.clip(_CONSTANT)

    def _squared_t(self, sums: Floats) -> Floats:
        explained = sums * sums / (self._chosen * (self.blocks - self._chosen))
        return np.asarray((self.blocks - 2) * explained / (1 - explained).clip(1e-12))

    def of(self, choices: Floats) -> Floats:
        step = max(1, _FIGURES_AT_A_TIME // self.scores.shape[1])
        largest = [
            np.abs(self.scores.T @ choices[top : top + step].T).max(axis=0) for top in range(0, len(choices), step)
        ]
        return self._squared_t(np.concatenate(largest))

    def each(self, choice: Floats) -> Floats:
        """Give every figure's squared t for one choice."""
        return self._squared_t(choice @ self.scores)

    def unequal_spreads(self, choice: Floats) -> Floats:
        """Give the factor by which each squared t is too large because the chosen blocks scatter more than the rest."""
        groups = self.scores[choice == 1], self.scores[choice == 0]
        scatters = [group.var(axis=0, ddof=1) for group in groups]
        # Mere noise scatters to both sides of the rest. A change in only some of the blocks does not.
        deviations = groups[0] - groups[1].mean(axis=0)
        opposite = np.minimum(deviations * np.sign(deviations.sum(axis=0)), 0.0)
        scatters[0] = np.minimum(scatters[0], scatters[1] + _ONE_SIDED * (opposite**2).mean(axis=0))
        separate = sum(scatter / len(group) for scatter, group in zip(scatters, groups, strict=True))
        pooled = sum(scatter * (len(group) - 1) for scatter, group in zip(scatters, groups, strict=True))
        pooled = pooled * self.blocks / (self.blocks - 2) / len(groups[0]) / len(groups[1])
        return np.asarray(np.maximum(1.0, separate / np.maximum(pooled, 1e-300)))


class TensorDistance(Contrast):
    """The squared distance between the two groups' mean tensors, from the blocks' inner products.

    No block meets itself, so the blocks' own noise adds nothing on average. Unless `plain`, a block
    that is much larger than most, as one with a spike is, is scaled down.
    """

    def __init__(self, products: Floats, plain: bool = False) -> None:
        self.blocks, norms = len(products), np.sqrt(products.diagonal().clip(0))
        limit = np.inf if plain else 1.5 * np.quantile(norms, 0.6)
        self.scales = np.where(norms > limit, limit / norms.clip(1e-300), 1.0)
        self.pairs = products * self.scales * self.scales[:, None]
        np.fill_diagonal(self.pairs, 0.0)
        # Taking out what each block has in common with all the others changes no distance.
        others, common = self.blocks - 2, self.pairs.sum(axis=1)
        self.pairs += common.sum() / (others * (others + 1)) - (common + common[:, None]) / others
        np.fill_diagonal(self.pairs, 0.0)
        self.pairs[np.abs(self.pairs) < _CONSTANT**1.5 * (1 + norms.max()) ** 2] = 0.0

    def of(self, choices: Floats) -> Floats:
        chosen, rest = choices[0].sum(), self.blocks - choices[0].sum()
        # Every row of `pairs` sums to zero, so the sums within the rest and between the groups follow from this one.
        within = np.einsum("pb,pb->p", choices @ self.pairs, choices)
        return np.asarray(within * (1 / (chosen * (chosen - 1)) + 1 / (rest * (rest - 1)) + 2 / (chosen * rest)))

    def unequal_spreads(self, choice: Floats) -> float:
        """Give the factor by which the distance is too large because the chosen blocks scatter more than the rest."""
        chosen = self.pairs[np.ix_(choice == 1, choice == 1)]
        scatter = chosen[np.triu_indices(len(chosen), 1)].var()
        usual = (self.pairs**2).sum() / (self.blocks * (self.blocks - 1))
        return float(max(1.0, scatter / usual) ** 0.5) if usual else 1.0

    def usual_size(self, chosen: int) -> float:
        """Give about the standard deviation of the distance over all choices of so many blocks."""
        rest = self.blocks - chosen
        weights = 1 / (chosen * (chosen - 1)) + 1 / (rest * (rest - 1)) + 2 / (chosen * rest)
        return float(np.sqrt(2 * weights * (self.pairs**2).sum() / (self.blocks * (self.blocks - 1))))
