"""Cycles: learning a pattern of level and variance from a baseline, taking it out, and noticing that there is one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats, Ints

from ..rows.times.durations import whole_spans
from .block_statistics import winsorised

# With fewer, a spike cannot be told from the pattern.
FEWEST_CYCLES = 3

_MOST_PHASES = 20_160  # A fortnight of minutes.
_MOST_FOLDS = 8
# While the pattern is learnt, no row counts as further from its phase's median than so many times most rows are.
_OUTLIER = 2.0
# No phase's scale is below this share of the mean.
_LEAST_SCALE = 0.05
_ROUNDING = 1e-9

# A cycle is strong if it explains this share of a variable's variance.
_STRONG = 0.5
# Peaks of the autocorrelation that are this near the highest count as multiples of one length.
_SAME_PEAK = 0.05
_MOST_TRIED_LENGTHS = 40
_MOST_TRIED_MULTIPLES = 10
_MOST_TRIED_VARIABLES = 3
_SEARCHED_VALUES = 1 << 21
_LEAST_SEARCHED_ROWS = 10_000

# Takes predictions, and the sums and counts of the values that they are for.
_Loss = Callable[[Floats, Floats, Floats], Floats]


def _squared_error(levels: Floats, sums: Floats, counts: Floats) -> Floats:
    return counts * levels * levels - 2 * levels * sums


def _laplace_deviance(scales: Floats, sums: Floats, counts: Floats) -> Floats:
    scales = scales.clip(_LEAST_SCALE)
    return counts * np.log(scales) + sums / scales


class _Pattern(NamedTuple):
    """Means by phases, and the rows behind each. There is a row without each fold, and a last one from all of them."""

    means: Floats
    counts: Floats


def _smoothed(sums: Floats, counts: Floats, width: int) -> _Pattern:
    """Average over so many neighbouring phases. Phases without any row are interpolated."""
    from scipy.ndimage import uniform_filter1d

    phases = sums.shape[1]
    totals = width * uniform_filter1d(sums, width, mode="wrap")
    rows = np.rint(width * uniform_filter1d(counts, width, mode="wrap"))
    means = totals / rows.clip(1)
    for own, is_seen in zip(means, rows > 0, strict=True):
        if not is_seen.all():
            own[:] = np.interp(np.arange(phases), np.flatnonzero(is_seen), own[is_seen], period=phases)
    return _Pattern(means, rows.clip(1))


def _cross_validated(values: Floats, cells: Ints, shape: tuple[int, int], loss: _Loss) -> _Pattern:
    """Smooth values by phase, as widely as predicts each fold best from the others. `cells` index folds by phases."""
    sums = np.bincount(cells, values, shape[0] * shape[1]).reshape(shape).astype(np.float64)
    counts = np.bincount(cells, None, sums.size).reshape(shape).astype(np.float64)
    other_sums = np.vstack([sums.sum(axis=0) - sums, sums.sum(axis=0)])
    other_counts = np.vstack([counts.sum(axis=0) - counts, counts.sum(axis=0)])
    widths = [1, *(2**power + 1 for power in range(1, (shape[1] // 2).bit_length())), shape[1]]
    patterns = (_smoothed(other_sums, other_counts, width) for width in widths)
    return min(patterns, key=lambda pattern: float(loss(pattern.means[:-1], sums, counts).sum()))


def usual_spacing(ticks: Ints) -> float:
    """Give the median distance between rows that are not at the same time; 0 if there are none."""
    gaps = np.diff(ticks)
    return float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else 0.0


def cycles_in(ticks: Ints, length: int) -> float:
    """Count the cycles that some rows span. Ticks are the rows' numbers, or their times."""
    return (int(ticks[-1]) - int(ticks[0]) + usual_spacing(ticks)) / length


def _phases_of(ticks: Ints, origin: int, length: int, phases: int) -> Ints:
    shares = (ticks % length - origin % length) % length / length  # Their plain difference may overflow.
    return np.asarray(np.rint(shares * phases).astype(np.int64) % phases)


class Levels(NamedTuple):
    """How far each variable lies from its median, by phases and variables, in a cycle of ticks from `origin` on."""

    by_phase: Floats
    origin: int
    length: int

    def taken_from(self, rows: Floats, ticks: Ints) -> Floats:
        """Give later rows without them, and still in their own units."""
        return np.asarray(rows - self.by_phase[_phases_of(ticks, self.origin, self.length, len(self.by_phase))])


class Cycle:
    """Each variable's level and scale at each phase of a cycle of `length` ticks.

    Attributes
    ----------
    adjusted_baseline
        The baseline without the pattern. Each cycle's is learnt from the others, so that its rows are no nearer to the
        pattern than later ones will be.
    levelled_baseline
        The same without its levels alone, in its own units. Missing values stay so.
    """

    def __init__(self, baseline: Floats, ticks: Ints, length: int) -> None:
        import pandas as pd

        self._length = length
        self._origin = int(ticks[0])
        self._phases = min(max(1, round(length / usual_spacing(ticks))), _MOST_PHASES)
        is_missing = np.isnan(baseline)
        self._centre = np.nanmedian(np.where(is_missing.all(axis=0), 0.0, baseline), axis=0)
        offsets = baseline - self._centre
        phases = self._phases_of(ticks)
        _, cycles = np.unique(whole_spans(ticks, self._origin, length), return_inverse=True)
        shape = min(int(cycles.max()) + 1, _MOST_FOLDS), self._phases
        cells = cycles % shape[0] * self._phases + phases

        medians = pd.DataFrame(offsets).groupby(phases).transform("median").fillna(0.0).to_numpy()
        offsets = np.where(is_missing, medians, offsets)
        reach = _OUTLIER * np.quantile(np.abs(offsets - medians), 0.99, axis=0)
        tamed = offsets.clip(medians - reach, medians + reach)
        extents = np.abs(tamed).max(axis=0)
        self._rounding = _ROUNDING * extents
        self._levels = np.empty((self._phases, len(extents)))
        self._scales = np.empty_like(self._levels)
        self.adjusted_baseline = np.empty_like(offsets)
        self.levelled_baseline = baseline.astype(np.float64)
        for j, extent in enumerate(np.where(extents > 0, extents, 1.0)):
            level = _cross_validated(tamed[:, j] / extent, cells, shape, _squared_error)
            levels = extent * level.means.ravel()[cells]
            errors = np.sqrt(1 + 1 / level.counts)  # The pattern's own error widens the residuals.
            distances = np.abs(self._without_rounding(tamed[:, j] - levels, j)) / errors.ravel()[cells]
            unit = distances.mean() or extent
            scale = _cross_validated(distances / unit, cells, shape, _laplace_deviance)
            scales = unit * errors * scale.means.clip(_LEAST_SCALE)
            self._levels[:, j] = extent * level.means[-1]
            self._scales[:, j] = scales[-1]
            self.levelled_baseline[:, j] -= levels
            self.adjusted_baseline[:, j] = self._without_rounding(offsets[:, j] - levels, j) / scales.ravel()[cells]

    @property
    def levels(self) -> Levels:
        """The pattern of level alone."""
        return Levels(self._levels, self._origin, self._length)

    @property
    def usual_scales(self) -> Floats:
        """Each variable's median scale, in its own units."""
        return np.asarray(np.median(self._scales, axis=0))

    def _phases_of(self, ticks: Ints) -> Ints:
        return _phases_of(ticks, self._origin, self._length, self._phases)

    def _without_rounding(self, residuals: Floats, variables: int | slice) -> Floats:
        """Let a variable that repeats exactly become a constant."""
        return np.where(np.abs(residuals) > self._rounding[variables], residuals, 0.0)

    def adjusted(self, rows: Floats, ticks: Ints) -> Floats:
        """Take the pattern out of rows that came after the baseline."""
        phases = self._phases_of(ticks)
        residuals = rows - self._centre - self._levels[phases]
        return self._without_rounding(residuals, slice(None)) / self._scales[phases]


def _explained_share(values: Floats, length: int) -> float:
    """Give the share of the variance that the means by phase explain, less what they would of noise."""
    phases = np.arange(len(values)) % length
    means = np.bincount(phases, values) / np.bincount(phases)
    rest = np.sum((values - means[phases]) ** 2) / (len(values) - length)
    return float(1 - rest / values.var(ddof=1))


def _autocorrelation_peaks(centred: Floats) -> Floats:
    """Give the autocorrelations by lags and variables where they have risen well above an earlier low, and else 0."""
    from scipy import fft

    count = len(centred)
    lags = np.arange(count // FEWEST_CYCLES + 1)
    padded = fft.next_fast_len(count + len(lags), real=True)
    sums = fft.irfft(np.abs(fft.rfft(centred, padded, axis=0)) ** 2, padded, axis=0)[: len(lags)]
    correlations = sums / sums[0].clip(1e-300) * (count / (count - lags))[:, None]
    rises = correlations - np.minimum.accumulate(correlations, axis=0)
    return np.where(np.minimum(rises, correlations) >= _STRONG, correlations, 0.0)


def strong_cycle(baseline: Floats) -> tuple[int, int] | None:
    """Find the length in rows of a cycle that explains most of some variable's variance, and that variable."""
    rows = winsorised(baseline[-max(_LEAST_SEARCHED_ROWS, _SEARCHED_VALUES // baseline.shape[1]) :])
    centred = rows - np.median(rows, axis=0)
    centred /= np.abs(centred).max(axis=0).clip(1e-300)
    centred -= centred.mean(axis=0)
    peaks = _autocorrelation_peaks(centred)
    heights = peaks.max(axis=0)
    for variable in np.argsort(-heights, kind="stable")[:_MOST_TRIED_VARIABLES].tolist():
        if not heights[variable]:
            break
        high = np.flatnonzero(peaks[:, variable] >= heights[variable] - _SAME_PEAK)
        # A length that is no whole number of rows may have a multiple that is.
        for peak in np.split(high, np.flatnonzero(np.diff(high) > 1 + high[0] // 20) + 1)[:_MOST_TRIED_MULTIPLES]:
            lengths = peak[np.argsort(-peaks[peak, variable])[:_MOST_TRIED_LENGTHS]].tolist()
            share, length = max((_explained_share(centred[:, variable], length), length) for length in lengths)
            if share >= _STRONG:
                return length, variable
    return None
