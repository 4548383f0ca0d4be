"""What the sequential test measures in a block of rows: a few aspects of each variable.

Each aspect is blind, as far as it can be, to changes of a lower order. So the aspect that moves names the order.
"""

from enum import IntEnum

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats

# In the baseline's standard deviations, a block's highest or lowest value is a spike if it is this far from the next.
_SPIKE_GAP = 2.0
# A variance this far below the baseline's is a constant's.
_LEAST_VARIANCE = 1e-12
_LARGEST_VALUE = 1e60
# The baseline's range holds this share of its rows. A row counts as an excursion from so many ranges on, and in full
# from so many.
_RANGE_SHARE = 0.95
_NEAR_RANGES = 1.5
_FAR_RANGES = 3.0
_MOST_AUTOREGRESSIVE_LAGS = 24
_MOST_RESIDUAL_LAGS = 8
# Each variable's correlations are taken with at most so many others, so the cost is linear in wide data.
_MOST_PARTNERS = 64
_LARGEST_CORRELATION = 0.9999
# The location, the scale and the autoregression are estimated from at most so many rows.
_FITTED_ROWS = 20_000
_VALUES_AT_A_TIME = 1 << 16


class Aspect(IntEnum):
    """A block's statistics. Its moments are taken without its lone spikes, and residuals are an autoregression's."""

    MEAN = 0  # Scaled down where the block's variance is larger than usual.
    VARIANCE = 1  # Its log, drawn towards the usual one where the block's tails are heavier than usual.
    INNOVATION = 2  # The same for the residuals.
    FIRST_LAG = 3  # The residuals' autocorrelation.
    ALL_LAGS = 4  # The norm of their first few autocorrelations.
    REPEATS = 5  # The share of values that equal the one before.
    CORRELATION = 6  # The distance of the residuals' correlations from the baseline's, after Fisher's transform.
    EXCURSION = 7  # The share of rows that lie far beyond the baseline's range. Nearer ones count in part.
    SKEWNESS = 8  # Of the residuals, and drawn in as their variance is.
    KURTOSIS = 9  # Its log.
    PEAK = 10  # The log of the largest distance from the block's median.


def _products(first: Floats, second: Floats) -> Floats:
    """Give the mean product along the last axis."""
    return np.asarray(np.einsum("...r,...r->...", first, second) / first.shape[-1])


def winsorised(rows: Floats) -> Floats:
    """Clip each column's most extreme hundredth on either side, unless that would leave it constant."""
    low, high = np.quantile(rows, [0.01, 0.99], axis=0)
    return np.where(low < high, rows.clip(low, high), rows)


def _autoregressions(series: Floats, most_lags: int) -> Floats:
    """Fit each centred row by the Yule-Walker equations, at the order that BIC prefers. Give the lags' coefficients."""
    count = series.shape[1]
    lags = np.arange(most_lags + 1)
    sums = np.transpose([np.einsum("jr,jr->j", series[:, lag:], series[:, : count - lag]) for lag in lags])
    correlations = sums / sums[:, :1].clip(_LEAST_VARIANCE)
    correlations[:, 0] = 1 + 1e-9
    toeplitz = correlations[:, abs(lags - lags[:, None])]
    # Cholesky's pivots are the standard deviations of the prediction errors, order by order.
    errors = np.linalg.cholesky(toeplitz).diagonal(axis1=1, axis2=2)
    orders = np.argmin(2 * count * np.log(errors) + lags * np.log(count), axis=1)
    is_used = lags[1:] <= orders[:, None]
    equations = np.where(is_used[:, None, :] & is_used[:, :, None], toeplitz[:, 1:, 1:], np.eye(most_lags))
    coefficients = np.linalg.solve(equations, (correlations[:, 1:] * is_used)[..., None])
    return np.asarray(coefficients[:, : orders.max(), 0], np.float64)


def _range_margins(series: Floats, rows: int) -> Floats:
    """Give the factors by which slow series may range further than so many of their rows have shown."""
    correlations = _products(series[:, 1:], series[:, :-1]) / _products(series, series).clip(_LEAST_VARIANCE)
    slowness = (1 + correlations.clip(0)) / (1 - correlations).clip(1 / rows, 1)
    return np.asarray(1 + 3 * np.sqrt(slowness / rows))


def _remove_spikes(blocks: Floats) -> Floats:
    """Replace each block's lone highest and lowest value by its neighbour, and give its peak from before that."""
    ordered = np.sort(blocks, axis=-1)
    lowest, low, median, high, highest = (ordered[..., place] for place in (0, 1, blocks.shape[-1] // 2, -2, -1))
    for gaps, extremes in ((low - lowest, lowest), (highest - high, highest)):
        spiked = np.nonzero(gaps > _SPIKE_GAP)
        rows = (blocks[spiked] == extremes[spiked][:, None]).argmax(axis=-1)
        neighbours = blocks[*spiked, np.where(rows, rows - 1, 1)]
        blocks[*spiked, rows] = neighbours.clip(low[spiked], high[spiked])
    return np.asarray(np.maximum(highest - median, median - lowest))


class BlockStatistics:
    """Measures blocks of one length against a baseline, whose rows must make whole blocks.

    A variable that `is_coarse` counts as a constant, but for its level and its spread.

    Attributes
    ----------
    of_baseline
        What `of` gives for the baseline's own blocks.
    """

    def __init__(self, baseline: Floats, length: int, is_coarse: AnyArray) -> None:
        self._is_coarse = is_coarse
        self._length = length
        dim = baseline.shape[1]
        spread_out = baseline[:: -(-len(baseline) // _FITTED_ROWS)]
        self._centre = np.median(spread_out, axis=0)
        offsets = winsorised(spread_out) - self._centre
        extent = np.abs(offsets).max(axis=0)  # Dividing by this first keeps the squares in range.
        unit = extent * (offsets / np.where(extent > 0, extent, 1.0)).std(axis=0)
        self._unit = np.where(unit > 0, unit, 1.0)
        latest = winsorised(self.standardised(baseline[-_FITTED_ROWS:]))
        series = (latest - latest.mean(axis=0)).T.copy()
        self._coefficients = _autoregressions(series, min(_MOST_AUTOREGRESSIVE_LAGS, length // 4))
        ranges = np.maximum(np.quantile(np.abs(self.standardised(spread_out)), _RANGE_SHARE, axis=0), unit > 0)
        self._squared_ranges = (ranges * _range_margins(series, len(baseline))) ** 2 + _LEAST_VARIANCE
        self._partners = np.linspace(0, dim - 1, min(dim, _MOST_PARTNERS)).round().astype(int)

        parts = [self._measured(rows) for rows in self._cut(baseline)]
        statistics = np.concatenate([part[0] for part in parts])
        self._usual_correlations = sum(part[1].sum(axis=0) for part in parts) / len(statistics)
        self._medians, self._highs = np.quantile(statistics, [0.5, 0.8], axis=0)
        self.of_baseline = np.concatenate([self._completed(*part) for part in parts])
        # A block of the baseline is nearer to their mean than a new one is, as it has a share in that mean.
        self.of_baseline[:, Aspect.CORRELATION] *= np.sqrt((len(statistics) + 1) / (len(statistics) - 1))

    def standardised(self, rows: Floats) -> Floats:
        """Give rows in the baseline's standard deviations from its median."""
        with np.errstate(over="ignore"):
            standard = (rows - self._centre) / self._unit
        return np.asarray(standard.clip(-_LARGEST_VALUE, _LARGEST_VALUE, out=standard))

    def varying(self) -> AnyArray:
        """Tell which variables vary within most of the baseline's blocks, and not alike in all as a counter does."""
        variances = self.of_baseline[:, Aspect.VARIANCE]
        is_uneven = np.ptp(variances, axis=0) > _LEAST_VARIANCE**0.5
        return np.asarray(is_uneven & (self._medians[Aspect.VARIANCE] > np.log(2 * _LEAST_VARIANCE)))

    def far_steps(self) -> Floats:
        """Give the steps, in standard deviations, that turn all the rows of the baseline's range into excursions."""
        return np.asarray((_FAR_RANGES + 1) * np.sqrt(self._squared_ranges))

    def _cut(self, rows: Floats) -> list[Floats]:
        """Cut whole blocks into parts that stay in the cache."""
        step = self._length * max(1, _VALUES_AT_A_TIME // (self._length * rows.shape[1]))
        return [rows[top : top + step] for top in range(0, len(rows), step)]

    def of(self, rows: Floats) -> Floats:
        """Give an array of blocks by aspects by variables. A block's entries depend on its own rows alone."""
        return np.concatenate([self._completed(*self._measured(part)) for part in self._cut(rows)])

    def _completed(self, statistics: Floats, correlations: Floats) -> Floats:
        """Fill in what depends on the baseline's usual blocks."""
        # A block's mean scatters with its variance, and its variance and skewness with its kurtosis.
        factors = np.exp(-(statistics - self._highs).clip(0) / 2)
        statistics[:, Aspect.MEAN] *= factors[:, Aspect.VARIANCE]
        for aspect in (Aspect.VARIANCE, Aspect.INNOVATION, Aspect.SKEWNESS):
            offsets = statistics[:, aspect] - self._medians[aspect]
            statistics[:, aspect] = self._medians[aspect] + offsets * factors[:, Aspect.KURTOSIS]
        changes = correlations - self._usual_correlations
        statistics[:, Aspect.CORRELATION] = np.sqrt(_products(changes, changes))
        return statistics

    def _residuals(self, centred: Floats) -> Floats:
        lags = self._coefficients.shape[1]
        if not lags:
            return centred
        residuals = centred[..., lags:].copy()
        for lag, coefficients in enumerate(self._coefficients.T, 1):
            residuals -= coefficients[:, None] * centred[..., lags - lag : -lag]
        residuals -= residuals.mean(axis=-1, keepdims=True)
        return residuals

    def _measured(self, rows: Floats) -> tuple[Floats, Floats]:
        """Give some blocks' own statistics, and their transformed correlations by variables and partners."""
        dim = rows.shape[1]
        blocks = self.standardised(rows).reshape(-1, self._length, dim).transpose(0, 2, 1).copy()
        found = np.zeros((len(Aspect), len(blocks), dim))
        found[Aspect.REPEATS] = np.count_nonzero(blocks[..., 1:] == blocks[..., :-1], axis=-1) / self._length
        beyond = (blocks * blocks / self._squared_ranges[:, None]).clip(_NEAR_RANGES**2, _FAR_RANGES**2)
        found[Aspect.EXCURSION] = (beyond.mean(axis=-1) - _NEAR_RANGES**2) / (_FAR_RANGES**2 - _NEAR_RANGES**2)
        found[Aspect.PEAK] = np.log(_remove_spikes(blocks) + _LEAST_VARIANCE**0.5)
        found[Aspect.MEAN] = blocks.mean(axis=-1)
        blocks -= found[Aspect.MEAN][..., None]
        found[Aspect.VARIANCE] = np.log(_products(blocks, blocks) + _LEAST_VARIANCE)

        residuals = self._residuals(blocks)
        count = residuals.shape[-1]
        variances = _products(residuals, residuals)
        varies = (variances > _LEAST_VARIANCE) & ~self._is_coarse
        found[Aspect.INNOVATION] = np.log(variances + _LEAST_VARIANCE)
        residuals *= (varies / np.sqrt(variances + _LEAST_VARIANCE))[..., None]
        lags = range(1, min(_MOST_RESIDUAL_LAGS, max(1, count // 4)) + 1)
        autocorrelations = [_products(residuals[..., lag:], residuals[..., :-lag]) for lag in lags]
        found[Aspect.FIRST_LAG] = autocorrelations[0]
        found[Aspect.ALL_LAGS] = np.sqrt(sum(each * each for each in autocorrelations))
        squares = residuals * residuals
        found[Aspect.SKEWNESS] = _products(squares, residuals)
        # A constant counts as a Gaussian, so that a sensor that sticks changes order 2 alone.
        found[Aspect.KURTOSIS] = np.log(np.where(varies, _products(squares, squares), 3.0))

        partners = residuals if len(self._partners) == dim else residuals[:, self._partners]
        correlations = residuals @ partners.transpose(0, 2, 1) / count
        correlations[:, self._partners, range(len(self._partners))] = 0.0
        return found.transpose(1, 0, 2), np.arctanh(correlations.clip(-_LARGEST_CORRELATION, _LARGEST_CORRELATION))
