"""Cumulative sums of how far blocks' statistics lie from the baseline's, each in units of its own limit.

Every statistic has four sums: one for each side, at each of two paces. A `LASTING` sum gains from every block that is
somewhat off, and soon forgets. A `RECURRING` sum gains only from blocks that are far off, and remembers them for
some windows. No block can bring a sum to its limit alone, so one accident is never a change.
"""

import math
from statistics import NormalDist

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats

from .block_statistics import Aspect

LASTING = 0
RECURRING = 1
# A sum stops here, so that it falls below its limit soon after a change has ended.
HIGHEST_SUM = 1.2
# A score beyond this is far off.
FAR = 4.5

_MOST_LASTING_GAIN = 0.4
_MOST_RECURRING_GAIN = 0.45
_MOST_EXCURSION_GAIN = 0.7
# The score that a lasting sum takes as normal, and how many standard errors of the baseline's mean are added to it.
_ALLOWANCE = 1.5
_STANDARD_ERRORS = 2.5
# A rising variance is the commonest sign of trouble, so most of the false alarms that are allowed are spent on it.
_RISING_VARIANCE = 0, Aspect.VARIANCE
_RISING_VARIANCE_ALLOWANCE = 1.15
# In a window, the sum of excursions loses this much.
_EXCURSION_LOSS = 1.0
_LARGEST_AUTOCORRELATION = 0.9
# A recurring sum has its greatest gain from a score this much beyond `FAR`.
_FAR_RANGE = 5.0
# In a window it loses this much, and so many times what the baseline's blocks would give it.
_RECURRING_LOSS = 0.2
_BASELINE_RATES = 3.0
# A limit is at least so many times the highest sum in the baseline.
_BASELINE_MARGIN = 2.0
# Beyond the baseline's extreme blocks, a score rises by at least one for each such share of their distance.
_TAIL_SHARE = 0.25


def _highest_sums(gains: Floats) -> Floats:
    """Give the highest that each sum reaches over some blocks: its largest rise from an earlier low."""
    totals = np.cumsum(gains, axis=0)
    return np.asarray((totals - np.minimum.accumulate(totals.clip(max=0), axis=0)).max(axis=0))


def _one_sided_scales(ordered: Floats) -> Floats:
    """Give each side's winsorised standard deviation from sorted deviations, drawn up towards the other side's."""
    bound = 2 * ordered[-1 - len(ordered) // 10]
    own = np.sqrt(2 * np.mean(ordered.clip(0, bound.clip(0)) ** 2, axis=0))
    other = np.minimum(own[::-1], 2 * own)
    return np.asarray(np.maximum(own, (own + other) / 2))


def _variance_inflations(scores: Floats) -> Floats:
    """Give the factor by which correlation from block to block raises the variance of a long sum of scores."""
    centred = scores.clip(-3, 3)
    centred -= centred.mean(axis=0)
    sample = (centred[1:] * centred[:-1]).sum(axis=0) / (centred * centred).sum(axis=0).clip(1e-9)
    unbiased = sample + (1 + 3 * sample) / len(scores)
    shared = np.maximum(unbiased, unbiased.mean(axis=-1, keepdims=True)).clip(0, _LARGEST_AUTOCORRELATION)
    return np.asarray((1 + shared) / (1 - shared))


def _allowances_and_heights(inflations: Floats, blocks: int, chance: float) -> tuple[Floats, Floats]:
    """Give the lasting sums' allowances by sides, and the heights that they pass with this chance in a block."""
    allowances = np.stack([_ALLOWANCE + _STANDARD_ERRORS * np.sqrt(inflations / blocks)] * 2)
    allowances[_RISING_VARIANCE] = _RISING_VARIANCE_ALLOWANCE
    # With independent Gaussian scores and an allowance of 1, a sum passes h about once in exp(2 h) blocks.
    height = -math.log(chance) / 2
    heights = np.stack([height * inflations] * 2)
    heights[_RISING_VARIANCE] = height * np.sqrt(inflations[Aspect.VARIANCE])
    return allowances, heights


def _limits(lasting: Floats, recurring: Floats, window_blocks: int) -> Floats:
    """Give the factors on the sums' limits that their gains within the baseline call for, by paces."""
    accidents = _highest_sums(recurring)
    limits = [
        np.maximum(1.0, _BASELINE_MARGIN * _highest_sums(lasting)),
        1 + accidents + accidents.mean(axis=-1, keepdims=True),
    ]
    # Whatever the baseline held, a change that is large enough is found within a window.
    return np.asarray(np.minimum(limits, max(1.0, 0.75 * window_blocks * _MOST_LASTING_GAIN)))


class Cusum:
    """Turns blocks' statistics into scores, and those into the sums' gains.

    Parameters
    ----------
    baseline
        The baseline's statistics, by blocks, aspects and variables.
    is_watched
        Which sums are kept, by paces, sides (up, then down) and aspects.
    least_scales
        For each aspect, the smallest scatter that is no rounding.
    caution
        A factor on every scale.
    """

    def __init__(
        self,
        baseline: Floats,
        is_watched: AnyArray,
        least_scales: Floats,
        window_blocks: int,
        alpha: float,
        caution: float,
    ) -> None:
        self._window_blocks = window_blocks
        self._caution = caution
        self._centres = np.median(baseline, axis=0)
        ordered = np.sort(self._deviations(baseline), axis=0)
        self._scales = caution * np.maximum(_one_sided_scales(ordered), least_scales[:, None])
        # The most extreme block is forgiven as an accident. The next shows how far off a normal one may be.
        self._extremes = ordered[-2].clip(0)
        self._extreme_score = NormalDist().inv_cdf(1 - 1.7 / len(baseline))
        self._tail_scales = np.maximum(self._scales, caution * _TAIL_SHARE * self._extremes)

        scores = self.scores(baseline)
        self._inflations = _variance_inflations(scores.clip(0)[:, 0] - scores.clip(0)[:, 1])
        chances = is_watched[LASTING].sum() * baseline.shape[2] * window_blocks
        self._allowances, self._heights = _allowances_and_heights(self._inflations, len(baseline), alpha / chances)
        excursions = baseline[:, Aspect.EXCURSION].mean(axis=0)
        self._excursion_losses = _EXCURSION_LOSS / window_blocks + _BASELINE_RATES * excursions
        recurring = self._recurring_gains(scores)
        rates = recurring.mean(axis=0)
        rates = np.maximum(rates, rates.mean(axis=-1, keepdims=True))  # What befell one variable may befall the others.
        self._recurring_losses = _RECURRING_LOSS / window_blocks + _BASELINE_RATES * rates

        lasting = self._lasting_gains(baseline, scores)
        self._limits = _limits(lasting, recurring - self._recurring_losses, window_blocks)
        self._weights = is_watched[..., None] / self._limits

    def _deviations(self, statistics: Floats) -> Floats:
        offsets = statistics - self._centres
        return np.stack([offsets, -offsets], axis=1)

    def as_usual(self, statistics: Floats, is_ignored: AnyArray) -> Floats:
        """Put the baseline's medians in place of some statistics."""
        return np.where(is_ignored, self._centres, statistics)

    def scores(self, statistics: Floats) -> Floats:
        """Give how far off each statistic is, by blocks, sides, aspects and variables; about a Gaussian's z."""
        deviations = self._deviations(statistics)
        beyond = (deviations - self._extremes).clip(0) / self._tail_scales
        return np.asarray(np.minimum(deviations / self._scales, self._extreme_score + beyond))

    def _lasting_gains(self, statistics: Floats, scores: Floats) -> Floats:
        gains = ((scores - self._allowances) / self._heights).clip(-_MOST_LASTING_GAIN, _MOST_LASTING_GAIN)
        # Excursions are too rare in a baseline to have a scale. They count by their rows: a block's worth will do.
        excursions = statistics[:, Aspect.EXCURSION] / self._caution - self._excursion_losses
        gains[:, 0, Aspect.EXCURSION] = np.minimum(excursions, _MOST_EXCURSION_GAIN)
        return np.asarray(gains)

    def _recurring_gains(self, scores: Floats) -> Floats:
        excess = (scores / np.sqrt(self._inflations) - FAR) / _FAR_RANGE
        return np.asarray(_MOST_RECURRING_GAIN * excess.clip(0, 1))

    def gains(self, statistics: Floats, scores: Floats) -> Floats:
        """Give what each block adds to each sum, by blocks, paces, sides, aspects and variables."""
        lasting = self._lasting_gains(statistics, scores)
        both = np.stack([lasting, self._recurring_gains(scores) - self._recurring_losses], axis=1)
        return np.asarray(both * self._weights)

    def visible_changes(self) -> Floats:
        """Give the lasting change that is found within about a window, by sides, aspects and variables."""
        per_block = self._limits[LASTING] * self._heights / self._window_blocks
        scores = self._allowances + per_block + 1  # The stream may have wandered the other way.
        beyond = self._extremes + (scores - self._extreme_score) * self._tail_scales
        return np.asarray(np.maximum(scores * self._scales, np.where(scores > self._extreme_score, beyond, 0.0)))

    def sees_excursions(self) -> AnyArray:
        """Tell for each variable whether a window of rows that are all far beyond the baseline's range is found."""
        gains = np.minimum(1 / self._caution - self._excursion_losses, _MOST_EXCURSION_GAIN)
        return np.asarray(gains * self._window_blocks >= self._limits[LASTING, 0, Aspect.EXCURSION])
