"""The cumulants of windows that keep their rows.

A window is cut in the middle of its core, which `kernels.spans` describes. Its rows are shifted by the core's mean, and
their products are summed outwards from the cut, by one cumulative sum for a whole bundle. Nothing is subtracted, and a
window's results depend on nothing but its own rows and where they lie.

Values are [layer, place, group, row], with NaN at every place where a group lacks a row. They have one layer, or the
high and the low one of a double-double.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..kernels.scan import scale_for
from ..kernels.spans import FAR_VARIANCES, Spans
from ..kernels.sweep_plan import sweep_plan
from .series import cumulants_from


class WindowSeries(NamedTuple):
    """Each group's cumulants in each window, as [element, group, window], and the rows that it has there."""

    cumulants: Floats
    rows: Floats


class _Shift(NamedTuple):
    """A mean in two parts: real values, so that a constant becomes exactly zero, and the mean deviation from those."""

    values: Floats
    remainder: Floats

    @classmethod
    def to_mean(cls, values: Floats, has_gaps: bool) -> "_Shift":
        """Give that of the last axis, which it keeps; zero where there are no values."""
        largest = np.fmax.reduce(values, axis=-1, keepdims=True)
        deviations = _sum_of_layers(values - largest)
        if not has_gaps:
            return cls(largest, np.add.reduce(deviations, axis=-1, keepdims=True) / values.shape[-1])
        is_missing = np.isnan(deviations)
        deviations[is_missing] = 0.0
        counts = values.shape[-1] - is_missing.sum(axis=-1, keepdims=True)
        largest[:, counts == 0] = 0.0
        return cls(largest, np.add.reduce(deviations, axis=-1, keepdims=True) / np.maximum(counts, 1))

    def products(self, values: Floats, order: int, has_gaps: bool) -> Floats:
        """Give the series of each row's products of scaled deviations; zeros where it is missing."""
        places = values.shape[1]
        plan = sweep_plan(places, order)
        products = np.empty((len(plan.parents), *values.shape[2:]))
        deviations = products[1 : 1 + places]
        np.subtract(_sum_of_layers(values - self.values), self.remainder, out=deviations)
        deviations *= scale_for(order)
        products[0] = 1.0
        if has_gaps:
            np.copyto(products[: 1 + places], 0.0, where=np.isnan(deviations[0]))
        for element in range(1 + places, len(products)):
            np.multiply(products[plan.parents[element]], products[plan.lasts[element]], out=products[element])
        return products


def _sum_of_layers(layers: Floats) -> Floats:
    return layers[0] if len(layers) == 1 else layers[0] + layers[1]


@lru_cache(maxsize=16)
def _units(places: int, order: int) -> Floats:
    """Give what undoes the scale in each element."""
    return np.asarray(scale_for(order) ** -sweep_plan(places, order).orders[:, None, None])


def _from_sums(sums: Floats, shift: _Shift, order: int) -> tuple[WindowSeries, Floats]:
    """Turn sums of scaled products into cumulants. Also give the means less their shifts."""
    places = len(shift.remainder)
    moments = sums / sums[0]
    moments *= _units(places, order)
    cumulants = cumulants_from(moments, places, order)
    means = cumulants[1 : 1 + places]
    means += shift.remainder
    for layer in shift.values[::-1]:
        means += layer
    return WindowSeries(cumulants, sums[0]), moments[1 : 1 + places]


def _outwards(side: int) -> Ints:
    """List the rows about a cut: by turns one more before it, and one more after it. The first two stand for none."""
    steps = np.arange(side)
    return np.column_stack([-steps, steps - 1]).ravel()


class _Bundles(NamedTuple):
    """The windows whose cores have one `length`.

    Attributes
    ----------
    windows, numbers, sizes
        Their positions among all, each one's bundle, and its rows.
    rows
        Each bundle's, `_outwards` from its cut.
    heads, tails
        Where each window's two sums lie among the bundles' running ones, laid end to end.
    """

    length: int
    windows: Ints
    numbers: Ints
    sizes: Floats
    rows: Ints
    heads: Ints
    tails: Ints


def _bundles_of(spans: Spans) -> list[_Bundles]:
    cores, lengths = spans.cores()
    found = []
    for length in sorted(set(lengths.tolist())):
        windows = np.flatnonzero(lengths == length)
        cuts = cores[windows] + length // 2
        own_cuts = cuts[np.append(True, cuts[1:] != cuts[:-1])]
        numbers = own_cuts.searchsorted(cuts)
        heads = cuts - spans.starts[windows]
        tails = spans.stops[windows] - cuts
        side = 1 + int(max(heads.max(), tails.max()))
        rows = own_cuts[:, None] + _outwards(side)
        places = 2 * (numbers * side + heads), 2 * (numbers * side + tails) + 1
        found.append(_Bundles(length, windows, numbers, (heads + tails).astype(np.float64), rows, *places))
    return found


@lru_cache(maxsize=1)
def _last_bundles(starts: bytes, stops: bytes, stream_starts: bytes, size: int) -> list[_Bundles]:
    """Do as `_bundles_of` does. Each family of groups has the same windows, and so do most tables in a loop."""
    starts_and_stops = np.frombuffer(starts, np.int64), np.frombuffer(stops, np.int64)
    return _bundles_of(Spans(*starts_and_stops, np.frombuffer(stream_starts, np.int64), size, 0))


def _bundle_sums(values: Floats, bundles: _Bundles, order: int, has_gaps: bool) -> tuple[Floats, _Shift]:
    """Give some windows' sums and shifts."""
    length = bundles.length
    rows = values.take(bundles.rows, axis=-1, mode="clip")
    core = rows[..., 3:4] if length == 1 else rows[..., 2 : 2 + length // 2 * 2]  # But for any odd last row.
    shift = _Shift.to_mean(core, has_gaps)
    products = shift.products(rows, order, has_gaps)
    products[..., :2] = 0.0
    summed = products if has_gaps else products[1:]
    both_sides = summed.view(np.complex128)  # One pass then sums the heads and the tails.
    np.add.accumulate(both_sides, axis=-1, out=both_sides)

    running = products.reshape(*products.shape[:2], -1)
    sums = running.take(bundles.heads, axis=-1)
    sums += running.take(bundles.tails, axis=-1)
    if not has_gaps:
        sums[0] = bundles.sizes
    numbers = bundles.numbers
    return sums, _Shift(shift.values[..., 0].take(numbers, axis=-1), shift.remainder[..., 0].take(numbers, axis=-1))


def _mend_far_shifts(found: WindowSeries, offsets: Floats, values: Floats, spans: Spans, order: int) -> None:
    """Sum a window again about its own mean, where a gap in its core has left the shift too far from that."""
    variances = found.cumulants[sweep_plan(len(offsets), order).squares]
    is_far = (offsets * offsets > FAR_VARIANCES * variances).any(axis=0)
    is_far &= found.rows >= spans.fewest_rows()
    for window in np.flatnonzero(is_far.any(axis=0)).tolist():
        groups = np.flatnonzero(is_far[:, window])
        rows = values[..., spans.starts[window] : spans.stops[window]].take(groups, axis=2)
        shift = _Shift.to_mean(rows, has_gaps=True)
        sums = shift.products(rows, order, has_gaps=True).sum(axis=-1, keepdims=True)
        mended, _ = _from_sums(sums, shift, order)
        found.cumulants[:, groups, window] = mended.cumulants[..., 0]


def sliding_series(values: Floats, spans: Spans, order: int) -> WindowSeries:
    """Measure some windows, up to an order of 2 or more."""
    has_gaps = math.isnan(np.maximum.reduce(values[0, 0], axis=None))
    by_length = _last_bundles(spans.starts.tobytes(), spans.stops.tobytes(), spans.stream_starts.tobytes(), spans.size)
    count = len(spans.stops)
    if len(by_length) == 1:
        sums, shift = _bundle_sums(values, by_length[0], order, has_gaps)
    else:
        layers, places, groups, _ = values.shape
        sums = np.empty((len(sweep_plan(places, order).parents), groups, count))
        shift = _Shift(np.empty((layers, places, groups, count)), np.empty((places, groups, count)))
        for bundles in by_length:
            alike = bundles.windows
            sums[..., alike], own = _bundle_sums(values, bundles, order, has_gaps)
            shift.values[..., alike] = own.values
            shift.remainder[..., alike] = own.remainder
    found, offsets = _from_sums(sums, shift, order)
    if has_gaps:
        _mend_far_shifts(found, offsets, values, spans, order)
    return found
