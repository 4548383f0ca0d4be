"""What a baseline's own windows look like, and how far outside them another window lies."""

from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints

from ..messages import counted
from .figures import SPREAD, TAILS, Scaling, block_sums, figures_of
from .joint import Metric, covariances_of, highest_mean_squares
from .spans import sliding_sums

# A baseline of fewer windows is cut into so many shorter ones.
FEWEST_WINDOWS = 4
FEWEST_ROWS = 16

# A window has about so many blocks, or down to the fewest where they would be short.
_BLOCKS = 8
_FEWEST_BLOCKS = 4
_SHORT_BLOCK = 12
# The joint figure's stretch is this part of a window.
_STRETCHES = 2
# So many stretches of the baseline are held out in turn. Each is a window, or at most this part of the baseline.
_HELD_OUT_STRETCHES = 7
_HELD_OUT_PARTS = 20
# This share of the baseline's windows lies beyond the edge.
_BEYOND = 0.01
# No edge is nearer than this share of a variable's spread, as that of an exact cycle would be.
_LEAST_EDGE = 0.01
# A constant has no scale, so its severity rises from 1 to this with the share of a window for which it has moved.
_CONSTANT_SEVERITY = 20.0
# A variable with less of a window's values than this is not judged in it.
_LEAST_PRESENT = 0.2
# Up to so many blocks of a baseline are glitches, if they reach so many times as far as the next.
_MOST_GLITCHES = 4
_GLITCH_REACH = 10.0
# More of them are kept, but get a note if their spread is so many times that of most blocks.
_DWARFING = 100.0
_ROUNDING = 1e-14
# A change of spread moves the tails by up to about so many times as much.
_DEADBAND_FACTORS = np.array([1.0, 1.0, 2.0])
_VALUES_AT_A_TIME = 1 << 15


def too_short(rows: int) -> ValueError:
    """Refuse a baseline of fewer than the fewest rows."""
    return ValueError(f"a baseline of {counted(rows, 'row')} is too short: it needs {FEWEST_ROWS} or more")


def _block_length(window: int, size: int, step: int) -> int:
    """Take about an eighth of a window; if one is near that, a length with which all windows are whole blocks."""
    usual = max(1, window // _BLOCKS, min(_SHORT_BLOCK, window // _FEWEST_BLOCKS))
    common = int(np.gcd(size, step))
    fitting = [common // parts for parts in range(1, 2 * common // usual + 1) if common % parts == 0]
    return next((length for length in fitting if length <= usual), usual)


def _stretch_of(window: int) -> int:
    """Give the rows over which the joint figure is taken."""
    return max(1, window // _STRETCHES)


def _medians_and_ends(figures: Floats) -> Floats:
    """Give the median along the last axis, and the figures at either edge. NaN do not count."""
    ordered = np.sort(figures, axis=-1)
    lasts = (np.count_nonzero(ordered == ordered, axis=-1, keepdims=True) - 1).clip(0)
    places = np.rint(lasts * np.array([0.5, _BEYOND, 1 - _BEYOND])).astype(np.int64)
    return np.moveaxis(np.take_along_axis(ordered, places, axis=-1), -1, 0)


def _glitches(sums: Floats) -> AnyArray:
    """Mark, by variables and blocks, the few that would blind a variable to anything less."""
    fourths = sums[4]
    if fourths.shape[1] < 4 * _MOST_GLITCHES:
        return np.zeros(fourths.shape, bool)
    next_highest = np.partition(fourths, -_MOST_GLITCHES - 1, axis=1)[:, -_MOST_GLITCHES - 1, None]
    is_far = fourths > _GLITCH_REACH**4 * next_highest
    return np.asarray(is_far & (np.count_nonzero(sums[0], axis=1) >= 4 * _MOST_GLITCHES)[:, None])


def _is_dwarfed(sums: Floats) -> AnyArray:
    """Mark the variables whose usual blocks are as nothing beside their wildest."""
    counts = sums[0].clip(1)
    variances = sums[2] / counts - (sums[1] / counts) ** 2
    usual = np.quantile(variances, 0.75, axis=1, method="higher")
    return np.asarray((usual > _ROUNDING * variances.max(axis=1)) & (variances.max(axis=1) > _DWARFING**2 * usual))


def _offsets(figures: Floats, usual: Floats) -> Floats:
    """Give some windows' figures less the usual ones. The tails' is what a change of spread does not explain."""
    offsets = figures - usual[..., None]
    ratios = usual[TAILS] / np.where(usual[SPREAD] > 0, usual[SPREAD], np.inf)
    offsets[TAILS] -= ratios[:, None] * offsets[SPREAD]
    return np.asarray(offsets)


def _sizes(offsets: Floats, usual: Floats) -> Floats:
    """Give the size of some figures' changes. A spread can fall only to 0, so its fall is taken as a ratio."""
    sizes = np.abs(offsets)
    spreads = usual[SPREAD]
    left = (1 + offsets[SPREAD] / np.where(spreads > 0, spreads, 1.0)).clip(_LEAST_EDGE, 1)
    sizes[SPREAD] = np.maximum(sizes[SPREAD], -spreads * np.log(left))
    return np.asarray(sizes)


def _constant_severities(sums: Floats) -> Floats:
    """Of values that are either 0 or some other number, the share that is not 0 follows from two moments."""
    with np.errstate(invalid="ignore", divide="ignore"):
        shares = np.nan_to_num(sums[2] / sums[4] * sums[2] / sums[0], nan=1.0).clip(0, 1)
    return np.asarray(1 + (_CONSTANT_SEVERITY - 1) * shares)


class MeasuredRows(NamedTuple):
    """Some rows as the alert keeps them: the sums of their whole blocks, and each one's squared distance."""

    sums: Floats
    distances: Floats


def _pieces(rows: Floats, block: int) -> list[slice]:
    """Cut rows into whole blocks that stay in the cache."""
    step = block * max(1, _VALUES_AT_A_TIME // (block * rows.shape[1]))
    return [slice(top, top + step) for top in range(0, len(rows), step)]


class Reference(NamedTuple):
    """A baseline, as the alert knows it. Figures are in the units of its `scaling`.

    Attributes
    ----------
    window, block
        The rows in one of its windows, and in one of the blocks that those are made of.
    usual, edges
        By figures and variables: the median of its windows, and how far from that their edge lies.
    joint
        The same two for the joint figure, and the mean squared distance of its rows.
    counts
        Each variable's usual number of values in a window.
    """

    rows: int
    window: int
    block: int
    scaling: Scaling
    metric: Metric
    deadbands: Floats
    usual: Floats
    edges: Floats
    joint: Floats
    counts: Floats

    def measured(self, rows: Floats) -> MeasuredRows:
        """Measure rows that begin with a block."""
        sums = [np.empty((5, rows.shape[1], 0))]
        distances = np.empty(len(rows))
        for piece in _pieces(rows, self.block):
            values = self.scaling.scaled(rows[piece])
            sums.append(block_sums(values, self.block))
            distances[piece] = self.metric.distances(values)
        return MeasuredRows(np.concatenate(sums, axis=-1), distances)

    def own_severities(self, sums: Floats, least_present: float = _LEAST_PRESENT) -> Floats:
        """Give them by figures, variables and windows, from those's sums; NaN where a variable has too few values."""
        allowed = _DEADBAND_FACTORS[:, None] * self.deadbands
        offsets = _offsets(figures_of(sums), self.usual)
        changes = _sizes(offsets - offsets.clip(-allowed[..., None], allowed[..., None]), self.usual[..., None])
        is_constant = self.edges[SPREAD] == 0
        severities = changes / np.where(is_constant, 1.0, self.edges)[..., None]
        if is_constant.any():
            severities[:, is_constant] = (changes[:, is_constant] > 0) * _constant_severities(sums[:, is_constant])
        shares = sums[0] / self.counts[:, None]
        # The figures of fewer values scatter more.
        weights = np.where(shares >= least_present, np.sqrt(shares.clip(max=1)), np.nan)
        return np.asarray(severities * weights)

    def joint_severities(self, distances: Floats, starts: Ints, stops: Ints) -> Floats:
        """Give those of windows [start, stop) of some rows. Only a rise counts."""
        usual, edge, mean_square = self.joint
        squares = highest_mean_squares(distances, starts, stops, _stretch_of(self.window), mean_square)
        return np.asarray((np.sqrt((squares - self.metric.allowance).clip(0)) - usual).clip(0) / edge)


def _held_out_ratio(metric: Metric, values: list[Floats], window: int) -> float:
    """Give the factor by which new rows' squared distances exceed the baseline's, to which the metric was fitted."""
    rows = sum(piece.shape[1] for piece in values)
    length = max(1, min(window, rows // _HELD_OUT_PARTS))
    ratios = []
    for start in np.linspace(0, rows - length, _HELD_OUT_STRETCHES).astype(int).tolist():
        first, offset = divmod(start, values[0].shape[1])
        last = (start + length - 1) // values[0].shape[1]
        stretch = np.hstack(values[first : last + 1]) if last > first else values[first]
        ratios.append(metric.held_out_ratio(stretch[:, offset : offset + length], rows))
    return max(1.0, sorted(ratios)[len(ratios) // 2])


def _joint_reference(metric: Metric, values: list[Floats], window: int, block: int) -> Floats:
    distances = np.concatenate([metric.distances(piece) for piece in values])
    ratio = _held_out_ratio(metric, values, window)
    # The farther out a row lay, the more of the fit was its own.
    distances = (ratio * distances.mean() + ratio**2 * (distances - distances.mean())).clip(0)
    starts = np.arange(0, len(distances) - window + 1, block)
    stretch = _stretch_of(window)
    highest = np.sqrt(highest_mean_squares(distances, starts, starts + window, stretch, 0.0))
    usual = np.sqrt(np.median(sliding_sums(distances, stretch)[::block]) / stretch)
    _, _, edge = _medians_and_ends(highest)
    return np.array([usual, max(edge - usual, _LEAST_EDGE * max(usual, 1.0)), distances.mean()])


class _ScaledBaseline(NamedTuple):
    """Its values by variables and rows, in pieces, and the sums of its blocks."""

    scaling: Scaling
    values: list[Floats]
    sums: Floats

    @classmethod
    def of(cls, baseline: Floats, pieces: list[slice], block: int) -> "_ScaledBaseline":
        scaling = Scaling.of(baseline)
        values = []
        sums = []
        for piece in pieces:
            values.append(scaling.scaled(baseline[piece]))
            sums.append(block_sums(values[-1], block))
        return cls(scaling, values, np.concatenate(sums, axis=-1))

    def replace_variables(self, variables: Ints, other: "_ScaledBaseline") -> None:
        for own, theirs in zip([*self.scaling, *self.values], [*other.scaling, *other.values], strict=True):
            own[variables] = theirs
        self.sums[:, variables] = other.sums


def _without_glitches(baseline: Floats, block: int) -> tuple[_ScaledBaseline, AnyArray]:
    pieces = _pieces(baseline, block)
    scaled = _ScaledBaseline.of(baseline, pieces, block)
    glitches = _glitches(scaled.sums)
    spoilt = np.flatnonzero(glitches.any(axis=1))
    if len(spoilt):
        columns = baseline.take(spoilt, axis=1)
        columns[: glitches.shape[1] * block][np.repeat(glitches[spoilt].T, block, axis=0)] = np.nan
        scaled.replace_variables(spoilt, _ScaledBaseline.of(columns, pieces, block))
    return scaled, glitches


class Flaws(NamedTuple):
    """A baseline's glitches by variables and blocks, and the variables that have too many wild values to leave out."""

    glitches: AnyArray
    is_dwarfed: AnyArray


def fitted(baseline: Floats, size: int, step: int, deadbands: Floats) -> tuple[Reference, Flaws]:
    """Learn from a baseline, for windows of so many rows."""
    window = min(size, len(baseline) // FEWEST_WINDOWS)
    block = _block_length(window, size, step)
    blocks = window // block
    (scaling, values, sums), glitches = _without_glitches(baseline, block)

    covariances = covariances_of(values)
    deadbands = deadbands / scaling.units
    metric = Metric.of(covariances, deadbands)
    joint = _joint_reference(metric, values, window, block)

    window_sums = sliding_sums(sums, blocks)
    counts = window_sums[0].max(axis=-1).clip(1)
    figures = figures_of(window_sums)
    usual, _, _ = _medians_and_ends(figures)
    _, lows, highs = _medians_and_ends(_offsets(figures, usual))
    edges = np.maximum(_sizes(lows, usual), highs)
    spreads = np.sqrt(covariances.diagonal())
    # A constant's deadband is the only scale that it has.
    edges = np.maximum(edges, np.where(spreads > 0, _LEAST_EDGE * spreads, deadbands))
    deadbands = np.fmax(deadbands, _ROUNDING * np.abs(scaling.centres / scaling.units) * (spreads == 0))
    reference = Reference(len(baseline), window, block, scaling, metric, deadbands, usual, edges, joint, counts)
    return reference, Flaws(glitches, _is_dwarfed(sums))
