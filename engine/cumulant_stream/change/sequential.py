"""The sequential test: from one short block after another, which orders have changed, where and since when."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints

from .block_statistics import Aspect, BlockStatistics
from .blocking import Blocking
from .cusum import FAR, HIGHEST_SUM, LASTING, RECURRING, Cusum
from .deadbands import Deadbands, Within

# An onset is sought at most so many windows back.
ONSET_WINDOWS = 2

_ORDERS = np.array([1, 2, 2, 2, 2, 2, 2, 2, 3, 4, 4])
_ONE_SIDED = [Aspect.ALL_LAGS, Aspect.REPEATS, Aspect.CORRELATION, Aspect.EXCURSION, Aspect.PEAK]
_MAY_RECUR = [Aspect.MEAN, Aspect.VARIANCE, Aspect.INNOVATION, Aspect.REPEATS, Aspect.PEAK]
_SEEN_IN_ROWS = [Aspect.MEAN, Aspect.VARIANCE, Aspect.EXCURSION]
_OWN_SECOND_ORDER = slice(Aspect.VARIANCE, Aspect.CORRELATION)
_SHAPE = slice(Aspect.SKEWNESS, None)
_TAILS = slice(Aspect.KURTOSIS, None)
_SHORTEST_BLOCK_FOR_SHAPE = 12
_MOST_BASELINE_BLOCKS = 2000
_FEWEST_BLOCKS_IN_A_HALF = 4
_CAUTION_IN_A_HALF = 1.5
_VALUES_AT_A_TIME = 1 << 20
_ROUNDING = 1e-6
_LEAST_REPEATS = 0.02
# A sum this high explains an alarm of a higher order.
_HALFWAY = 0.5
# One this high is not from the single block in which a mean has stepped, and explains a mean below this score.
_TWO_BLOCKS = 0.75
_CLEAR_SCORE = 3.0
# A variable's correlations have changed if they did by this share of the leading variable's change.
_NAMING_SHARE = 0.6
# The weight of the latest block in a running mean of scores.
_SMOOTHING = 0.25
_FADED_SHARE = 1 / 3
# No row counts for more than this log of a likelihood ratio, so a spike cannot draw the onset to itself.
_MOST_ROW_EVIDENCE = 3.0
# A larger factor on a standard deviation comes from blocks that are all but constant, and says nothing of the others.
_LARGEST_VISIBLE_FACTOR = 100.0

# Gives the stream's rows [start, stop), without their cycle.
Source = Callable[[int, int], Floats]


class Sums(NamedTuple):
    """The test's state.

    Attributes
    ----------
    values, since
        Each sum over its limit, and the block with which it last left zero; by paces, sides, aspects and variables.
    strengths
        The running means of the scores, by sides, aspects and variables.
    last_far
        The last block whose mean was far off, by sides and variables.
    """

    values: Floats
    since: Ints
    strengths: Floats
    last_far: Ints


class Alarm(NamedTuple):
    """An order that has changed, its variables from the most changed on, and the row at which that began."""

    order: int
    variables: tuple[int, ...]
    onset_row: int


class Outcome(NamedTuple):
    """After one block: the sums, the highest of those that the block raised, and the alarms if that is 1 or more."""

    sums: Sums
    score: float
    alarms: tuple[Alarm, ...]


def _watched_sums(order: int, dim: int, length: int) -> AnyArray:
    """Tell by paces, sides and aspects which sums a test keeps."""
    is_watched = np.zeros((2, 2, len(Aspect)), bool)
    is_watched[LASTING, :, : Aspect.PEAK] = True
    is_watched[RECURRING][:, _MAY_RECUR] = True
    is_watched[:, 1, _ONE_SIDED] = False
    is_watched[..., Aspect.CORRELATION] &= dim > 1
    is_watched[LASTING, :, _SHAPE] &= length >= _SHORTEST_BLOCK_FOR_SHAPE
    least_orders = _ORDERS.copy()
    least_orders[Aspect.PEAK] = 2  # Spikes raise the variance too.
    return np.asarray(is_watched & (least_orders <= order))


def _log_likelihoods(values: Floats, sample: Floats) -> Floats:
    deviation = max(float(sample.std()), _ROUNDING)
    return np.asarray(-(((values - sample.mean()) / deviation) ** 2) / 2 - np.log(deviation))


def _first_changed_row(values: Floats, latest: int, earlier: Floats) -> int:
    """Find where values leave the mean and variance of `earlier` ones, by Gaussian likelihood, up to `latest`."""
    evidence = _log_likelihoods(values, values[latest:]) - _log_likelihoods(values, earlier)
    from_each_row_on = np.cumsum(evidence.clip(-_MOST_ROW_EVIDENCE, _MOST_ROW_EVIDENCE)[::-1])[::-1]
    return int(from_each_row_on[: latest + 1].argmax())


class SequentialTest:
    """Compares a stream's blocks with a baseline's, one after another. Its state is kept apart, as `Sums`.

    Parameters
    ----------
    first_row
        The first of the stream's rows that is compared.
    caution
        How many times as large a change must be as the baseline alone would suggest.
    is_coarse
        As in `Deadbands`.
    """

    def __init__(
        self,
        baseline: Floats,
        blocking: Blocking,
        first_row: int,
        order: int,
        alpha: float,
        caution: float,
        is_coarse: AnyArray,
    ) -> None:
        length = blocking.length
        dim = baseline.shape[1]
        self._blocking = blocking
        self._first_row = first_row
        self._order = order
        self._dim = dim
        count = min(len(baseline) // length, _MOST_BASELINE_BLOCKS)
        self._statistics = BlockStatistics(baseline[-count * length :], length, is_coarse)
        least_scales = np.full(len(Aspect), _ROUNDING)
        least_scales[Aspect.REPEATS] = max(_LEAST_REPEATS, 1 / length)
        is_watched = _watched_sums(order, dim, length)
        self._cusum = Cusum(self._statistics.of_baseline, is_watched, least_scales, blocking.fewest, alpha, caution)

    def empty_sums(self) -> Sums:
        """Give the state before any block."""
        shape = (2, 2, len(Aspect), self._dim)
        never = np.full((2, self._dim), -(1 << 60))
        return Sums(np.zeros(shape), np.zeros(shape, np.int64), np.zeros(shape[1:]), never)

    def visible_changes(self) -> dict[int, float]:
        """Give the lasting change at each order that is found within about a window, in half the variables that vary.

        These are a step in standard deviations, a factor on the standard deviation, a change in a block's skewness and
        a factor on its kurtosis. An order is left out if its figure has no meaning.
        """
        is_varying = self._statistics.varying()
        if not is_varying.any():
            return {}

        def typical(by_variable: Floats) -> float:
            return float(np.quantile(by_variable[is_varying], 0.5, method="higher"))

        rises, falls = self._cusum.visible_changes()
        either = np.maximum(rises, falls)
        far_steps = np.where(self._cusum.sees_excursions(), self._statistics.far_steps(), np.inf)
        sizes = {1: typical(np.minimum(either[Aspect.MEAN], far_steps))}
        log_factor = typical(rises[Aspect.VARIANCE]) / 2
        if log_factor < math.log(_LARGEST_VISIBLE_FACTOR):
            sizes[2] = math.exp(log_factor)
        length = self._blocking.length
        if length < _SHORTEST_BLOCK_FOR_SHAPE:
            return sizes
        # Whatever its rows, a block's skewness is below the root of their number, and its kurtosis below that number.
        usual = np.abs(np.median(self._statistics.of_baseline, axis=0))
        if typical(usual[Aspect.SKEWNESS] + either[Aspect.SKEWNESS]) < math.sqrt(length):
            sizes[3] = typical(either[Aspect.SKEWNESS])
        if typical(usual[Aspect.KURTOSIS] + rises[Aspect.KURTOSIS]) < math.log(length):
            sizes[4] = math.exp(typical(rises[Aspect.KURTOSIS]))
        return sizes

    def outcomes(self, sums: Sums, blocks: range, source: Source, within: Within | None) -> Iterator[Outcome]:
        """Take in some blocks. The result does not depend on how a stream's blocks are divided among calls."""
        step = max(1, _VALUES_AT_A_TIME // (max(self._blocking.length, 4 * len(Aspect)) * self._dim))
        for first in blocks[::step]:
            part = range(first, min(first + step, blocks.stop))
            rows = source(self._blocking.rows_of(first)[0], self._blocking.rows_of(part[-1])[1])
            statistics = self._statistics.of(rows)
            if within:
                is_ignored = np.array([self._ignored_aspects(block, within) for block in part])
                statistics = self._cusum.as_usual(statistics, is_ignored)
            all_scores = self._cusum.scores(statistics)
            all_gains = self._cusum.gains(statistics, all_scores)
            for block, scores, gains in zip(part, all_scores, all_gains, strict=True):
                outcome = self._after_block(sums, block, scores, gains, source)
                sums = outcome.sums
                yield outcome

    def _ignored_aspects(self, block: int, within: Within) -> AnyArray:
        """Mark those that may show a change within a deadband, over the window's length that ends with this block."""
        _, stop = self._blocking.rows_of(block)
        start = max(self._first_row, stop - self._blocking.fewest * self._blocking.length)
        has_its_mean, has_its_spread = within(start, stop)
        is_ignored = np.zeros((len(Aspect), self._dim), bool)
        is_ignored[Aspect.MEAN] = has_its_mean
        is_ignored[[Aspect.VARIANCE, Aspect.INNOVATION, Aspect.PEAK]] = has_its_spread
        is_ignored[[Aspect.EXCURSION, Aspect.REPEATS]] = has_its_mean & has_its_spread
        return is_ignored

    def _after_block(self, before: Sums, block: int, scores: Floats, gains: Floats, source: Source) -> Outcome:
        values = np.minimum(np.maximum(before.values + gains, 0.0), HIGHEST_SUM)
        sums = Sums(
            values,
            since=np.where(before.values > 0, before.since, block),
            strengths=before.strengths + _SMOOTHING * (scores - before.strengths),
            last_far=np.where(scores[:, Aspect.MEAN] > FAR, block, before.last_far),
        )
        # A sum that this block did not raise, or far less than the blocks before it did, only remembers those.
        has_faded = (before.values >= 1) & (scores < _FADED_SHARE * before.strengths)
        raised = values * ((gains > 0) & ~has_faded)
        score = float(raised.max())
        if score < 1:
            return Outcome(sums, score, ())
        is_alarmed = raised >= 1
        alarms = self._alarms(sums, is_alarmed, block, source)
        # A lasting change explains the far blocks, which must not turn a later spike into an alarm.
        values[RECURRING][..., is_alarmed[LASTING].any(axis=(0, 1))] = 0.0
        return Outcome(sums, score, alarms)

    def _orders(self, sums: Sums, block: int) -> Ints:
        """Give the order at which each aspect of each variable is reported: the lowest that explains it."""
        heights = sums.values.max(axis=(0, 1))
        orders = np.repeat(_ORDERS[:, None], self._dim, axis=1)
        orders[Aspect.PEAK] = 4 if self._order >= 4 else 2
        orders[_TAILS][:, heights[Aspect.SKEWNESS] >= _HALFWAY] = 3
        second_order = heights[_OWN_SECOND_ORDER].max(axis=0)
        orders[_SHAPE][:, second_order >= _HALFWAY] = 2
        # A mean that swings, or that comes and goes, is a larger variance.
        is_noisy = (second_order >= _TWO_BLOCKS) & (sums.strengths[:, Aspect.MEAN].max(axis=0) < _CLEAR_SCORE)
        swings = is_noisy | (block - sums.last_far.min(axis=0) < self._blocking.fewest)
        has_stayed = (block - sums.since[LASTING, :, Aspect.MEAN] >= 2).any(axis=0)
        orders[Aspect.MEAN, swings | ~has_stayed] = min(2, self._order)
        has_stepped = (heights[Aspect.MEAN] >= _HALFWAY) | (sums.last_far.max(axis=0) == block)
        orders[Aspect.EXCURSION, has_stepped & ~swings] = 1
        return orders

    def _named_correlations(self, sums: Sums, is_alarmed: AnyArray) -> AnyArray:
        """Pick the variables to name for changed correlations, as one that changes alters those of all its partners."""
        heights = sums.values.max(axis=(0, 1))
        is_cause = np.minimum(heights[_OWN_SECOND_ORDER].max(axis=0), heights[Aspect.CORRELATION]) >= _HALFWAY
        if is_cause.any():
            return np.asarray(is_cause)
        strengths = sums.strengths[0, Aspect.CORRELATION]
        is_leading = strengths >= _NAMING_SHARE * strengths[is_alarmed].max()
        is_named = is_leading & (heights[Aspect.CORRELATION] >= _HALFWAY)
        return np.asarray(is_named if is_named.any() else is_alarmed)

    def _alarms(self, sums: Sums, is_alarmed: AnyArray, block: int, source: Source) -> tuple[Alarm, ...]:
        orders = self._orders(sums, block)
        strengths = sums.strengths.max(axis=0)
        strengths[Aspect.EXCURSION] = strengths[[Aspect.MEAN, Aspect.VARIANCE]].max(axis=0)  # Its own has no scale.
        is_named = np.asarray(is_alarmed.any(axis=(0, 1)))
        if is_named[Aspect.CORRELATION].any():
            is_named[Aspect.CORRELATION] = self._named_correlations(sums, is_named[Aspect.CORRELATION])
        alarms = []
        for order in np.unique(orders[is_named]).tolist():
            is_own = is_named & (orders == order)
            by_variable = np.where(is_own, strengths, -np.inf).max(axis=0)
            variables = np.argsort(-by_variable, kind="stable")[: np.count_nonzero(is_own.any(axis=0))]
            leader = int(variables[0])
            heights = (sums.values * is_own)[..., leader]
            onset_row = self._onset_row(sums, heights, leader, block, source)
            alarms.append(Alarm(order, tuple(variables.tolist()), onset_row))
        return tuple(alarms)

    def _onset_row(self, sums: Sums, heights: Floats, variable: int, block: int, source: Source) -> int:
        """Begin at the block where the highest sum left zero, and find the row if single rows can show the change."""
        pace, side, aspect = np.unravel_index(heights.argmax(), heights.shape)
        length = self._blocking.length
        _, stop = self._blocking.rows_of(block)
        earliest = max(self._first_row, stop - ONSET_WINDOWS * self._blocking.fewest * length)
        first_block = int(sums.since[pace, side, aspect, variable])
        start, _ = self._blocking.rows_of(first_block)
        if start < earliest:
            return earliest

        def values(top: int, bottom: int) -> Floats:
            return self._statistics.standardised(source(top, bottom))[:, variable]

        own = LASTING, slice(None), _SEEN_IN_ROWS, variable
        is_older = sums.since[own] < first_block - 2
        if (sums.values[own] * ~is_older).max() < _TWO_BLOCKS:
            has_far_row = pace == RECURRING and aspect != Aspect.REPEATS
            if not has_far_row:
                return start
            distances = np.abs(values(start, start + length))
            return start + int(np.argmax(distances >= distances.max() / 2))
        top = max(earliest, start - length)
        had_changed = ((sums.values[own] >= 1) & is_older).any() and top - length >= earliest
        earlier = values(top - length, top) if had_changed else np.array([-1.0, 1.0])
        return top + _first_changed_row(values(top, stop), min(start + 3 * length, stop - length) - top, earlier)


def is_settled(rows: Floats, blocking: Blocking, order: int, alpha: float, widths: Floats) -> bool:
    """Tell whether neither half of some whole blocks is a change from the other. Too few to tell count as settled."""
    count = len(rows) // blocking.length // 2
    if count < _FEWEST_BLOCKS_IN_A_HALF:
        return True
    halves = rows[: count * blocking.length], rows[-count * blocking.length :]

    def differ(baseline: Floats, other: Floats) -> bool:
        deadbands = Deadbands.of(widths, baseline, blocking.length)
        blocks = blocking._replace(offset=0)
        test = SequentialTest(baseline, blocks, 0, order, alpha, _CAUTION_IN_A_HALF, deadbands.is_coarse)
        outcomes = test.outcomes(
            test.empty_sums(),
            range(count),
            lambda start, stop: other[start:stop],
            (lambda start, stop: deadbands.within(other[start:stop])) if widths.any() else None,
        )
        return any(outcome.alarms for outcome in outcomes)

    return not differ(*halves) and not differ(*halves[::-1])
