"""Each variable's mean, spread and tails, from sums of powers over short blocks of rows."""

from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats

# The spread is the standard deviation, and the tails are the fourth root of the fourth central moment.
FIGURES = ("mean", "spread", "tails")
MEAN, SPREAD, TAILS = range(3)

_LARGEST_VALUE = 1e60
_LEAST_UNIT = 1e-300
_SAMPLED_ROWS = 128


def _even_sample(rows: Floats) -> Floats:
    """Pick a few rows from first to last."""
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), _SAMPLED_ROWS)).astype(np.int64)]


class Scaling(NamedTuple):
    """Each variable's mean in the baseline, and a unit near its spread, in which its powers stay in range."""

    centres: Floats
    units: Floats

    @classmethod
    def of(cls, baseline: Floats) -> "Scaling":
        """Fit it. A constant's centre is exact, and a variable without values has NaN."""
        centres = np.full(len(baseline), 1 / len(baseline)) @ baseline
        sample = _even_sample(baseline)
        units = sample.max(axis=0) - sample.min(axis=0)
        doubtful = np.flatnonzero(~(units > 0) | np.isnan(centres))
        for j, column in zip(doubtful, baseline.take(doubtful, axis=1).T, strict=True):
            values = column[~np.isnan(column)]
            if len(values):
                centres[j] = values[0] + (values - values[0]).mean()
                units[j] = np.ptp(values)
        return cls(centres, np.where(units > 0, units.clip(_LEAST_UNIT), 1.0))

    def scaled(self, rows: Floats) -> Floats:
        """Give rows in these units, as variables by rows."""
        values = rows.T.copy()
        with np.errstate(over="ignore"):
            values -= self.centres[:, None]
            values *= 1 / self.units[:, None]
        return np.asarray(values.clip(-_LARGEST_VALUE, _LARGEST_VALUE, out=values))


def block_sums(values: Floats, length: int) -> Floats:
    """Sum the powers 0 to 4 over each whole block, without missing values. Give powers by variables by blocks."""
    count = values.shape[1] // length
    blocks = values[:, : count * length].reshape(-1, length)
    ones = np.ones(length)
    sums = np.empty((5, len(blocks)))
    sums[0] = length
    sums[1] = blocks @ ones
    if np.isnan(sums[1]).any():
        is_present = ~np.isnan(blocks)
        blocks = np.where(is_present, blocks, 0.0)
        sums[0] = is_present @ ones
        sums[1] = blocks @ ones
    powers = blocks * blocks
    sums[2] = powers @ ones
    for power in (3, 4):
        powers *= blocks
        sums[power] = powers @ ones
    return sums.reshape(5, len(values), count)


def figures_of(sums: Floats) -> Floats:
    """Turn sums of powers into the `FIGURES`, along the first axis. They are NaN where there are no values."""
    with np.errstate(invalid="ignore"):
        mean, second, third, fourth = sums[1:] / sums[0]
    square = mean * mean
    variance = second - square
    central_fourth = fourth - 4 * mean * third + square * (6 * second - 3 * square)
    return np.stack([mean, np.sqrt(variance.clip(0)), np.sqrt(np.sqrt(central_fourth.clip(0)))])
