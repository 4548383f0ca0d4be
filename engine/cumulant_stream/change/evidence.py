"""The evidence for change at one order: a few contrasts, each with its own test and its own allowance for wander."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from cumulant_workers.arrays import Floats

from .block_tensors import Summary
from .permutation import LargestDifference, Null, TensorDistance

# The most pieces of evidence that an order has.
MOST_PIECES = 3
# A spread this far below the usual one is a constant's.
_LEAST_SPREAD = 1e-6
# A variable is named if its own figure is this rare, or if its slice holds this much of the leading one's change.
_NAMING_PVALUE, _NAMING_SHARE, _POOLED_SHARE = 0.002, 0.35, 0.25


class Blocks(NamedTuple):
    """The baseline's blocks and then, if any, a window's.

    Attributes
    ----------
    products
        Their tensors' inner products, by order from 2.
    tested_products
        The same, but at order 3 of the softened rows.
    slice_sums
        Takes weights and an order, as `BlockTensors.slice_sums` does, for the tensors that are tested.
    """

    summaries: Sequence[Summary]
    products: Floats
    tested_products: Sequence[Floats]
    slice_sums: Callable[[Floats, int], Floats]

    def scaled_means_and_spreads(self) -> tuple[Floats, Floats]:
        """Give both in a unit that depends on no choice of blocks: the median spread, or failing that the range."""
        means, spreads = (np.array([summary[part] for summary in self.summaries]) for part in (0, 1))
        unit = np.sort(spreads, axis=0)[len(spreads) // 2]
        unit = np.where(unit > 0, unit, np.maximum(spreads.max(axis=0), np.ptp(means, axis=0)))
        unit[unit == 0] = 1.0
        with np.errstate(over="ignore"):
            return (means / unit).clip(-1e100, 1e100), (spreads / unit).clip(_LEAST_SPREAD, 1e100)


class Piece(ABC):
    """One contrast between `chosen` blocks and the others."""

    null: Null

    @abstractmethod
    def excess(self, choice: Floats) -> Floats:
        """Give each figure's contrast for a choice, in units in which exchangeable blocks give about 1."""

    @abstractmethod
    def persistence(self) -> Floats:
        """Give each figure's correlation from one block to the next."""

    @abstractmethod
    def pvalue(self, choice: Floats, allowance: Floats | float) -> float:
        """Test a choice, with each figure's contrast divided by its allowance."""

    @abstractmethod
    def variables(self, choice: Floats, allowance: Floats | float) -> list[int]:
        """Name the variables behind a small p-value, the most changed first."""


class _Figures(Piece):
    """Figures whose column j belongs to variable j modulo `dim`; with `pooled`, their mean over the variables."""

    def __init__(self, figures: Floats, dim: int, chosen: int, pooled: bool = False) -> None:
        self._figures, self._dim, self._chosen, self._pooled = figures, dim, chosen, pooled
        self._contrast = LargestDifference(figures.mean(axis=1, keepdims=True) if pooled else figures, chosen)
        self.null = Null(self._contrast, chosen)

    def excess(self, choice: Floats) -> Floats:
        return self._contrast.each(choice) / self._contrast.unequal_spreads(choice)

    def persistence(self) -> Floats:
        scores = self._contrast.scores
        return np.asarray((scores[1:] * scores[:-1]).sum(axis=0) / len(scores))

    def pvalue(self, choice: Floats, allowance: Floats | float) -> float:
        return self.null.pvalue(float((self.excess(choice) / allowance).max()))

    def variables(self, choice: Floats, allowance: Floats | float) -> list[int]:
        if self._pooled:  # Those that move with the mean, by two standard errors and not far less than the most.
            each = LargestDifference(self._figures, self._chosen)
            agrees = np.sign(choice @ each.scores) == np.sign(choice @ self._contrast.scores)
            changes = np.abs(_typical_change(self._figures, choice)) * agrees
            strengths, least = each.each(choice) * agrees * (changes >= _POOLED_SHARE * changes.max()), 4.0
        else:
            strengths, least = self.excess(choice) / allowance, self.null.quantile(_NAMING_PVALUE)
        return _leading(strengths.reshape(-1, self._dim).max(axis=0), least)


class _Tensors(Piece):
    def __init__(self, blocks: Blocks, order: int, chosen: int) -> None:
        self._blocks, self._order, self._chosen = blocks, order, chosen
        self._contrast = TensorDistance(blocks.tested_products[order - 2])
        self.null = Null(self._contrast, chosen)

    def _distance(self, choice: Floats) -> float:
        return float(self._contrast.of(choice[None, :])[0]) / self._contrast.unequal_spreads(choice)

    def excess(self, choice: Floats) -> Floats:
        return np.array([self._distance(choice) / (self._contrast.usual_size(self._chosen) or 1.0)])

    def persistence(self) -> Floats:
        pairs = self._contrast.pairs  # Neighbours' products, in units of any two blocks', are a correlation's score.
        return np.array([pairs.diagonal(1).mean() / (np.sqrt((pairs**2).mean()) or 1.0)]).clip(-1, 1)

    def pvalue(self, choice: Floats, allowance: Floats | float) -> float:
        return self.null.pvalue(self._distance(choice) / float(np.max(allowance)))

    def variables(self, choice: Floats, allowance: Floats | float) -> list[int]:
        weights = np.where(choice == 1, 1 / choice.sum(), -1 / (len(choice) - choice.sum()))
        weights *= self._contrast.scales
        slices = self._blocks.slice_sums(weights, self._order)
        return _leading(slices, _NAMING_SHARE * slices.max())


def _typical_change(figures: Floats, choice: Floats) -> Floats:
    """Give the difference of the two groups' means, each without its most extreme tenth on either side."""
    means = []
    for group in (np.sort(figures[choice == side], axis=0) for side in (1, 0)):
        trimmed = -(-len(group) // 10) if len(group) > 2 else 0
        means.append(group[trimmed : len(group) - trimmed].mean(axis=0))
    return np.asarray(means[0] - means[1])


def _leading(strengths: Floats, least: float) -> list[int]:
    ranked = np.argsort(-strengths, kind="stable").tolist()
    return ranked[:1] + [j for j in ranked[1:] if strengths[j] >= least and strengths[j] > 0]


def pieces_of(blocks: Blocks, order: int, chosen: int) -> list[Piece]:
    """List the evidence at an order, for choices of so many blocks."""
    dim, pieces = len(blocks.summaries[0].means), list[Piece]()
    if order <= 2:
        means, spreads = blocks.scaled_means_and_spreads()
        figures = means if order == 1 else np.log(spreads)
    elif order <= 4:
        figures = np.array([summary.shapes[order - 3] for summary in blocks.summaries])
    if order <= 4:
        pieces.append(_Figures(figures, dim, chosen))
    if order in (2, 4) and dim > 1:  # Tails and volatility often change a little in every variable.
        pieces.append(_Figures(figures[:, -dim:], dim, chosen, pooled=True))
    if order > 4 or (order > 1 and dim > 1):
        pieces.append(_Tensors(blocks, order, chosen))
    return pieces


def size_of(blocks: Blocks, order: int, choice: Floats) -> float:
    """Give the norm of the change in the standardised tensor, with spreads and means in the baseline's spreads."""
    square = 0.0 if order == 1 else float(TensorDistance(blocks.products[order - 2], plain=True).of(choice[None, :])[0])
    if order <= 2:
        means, spreads = blocks.scaled_means_and_spreads()
        figures = means if order == 1 else 2 * np.log(spreads)
        change = _typical_change(figures, choice)
        square += float(change @ change)
    return max(0.0, square) ** 0.5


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
