"""The cumulants of windows that keep their rows.

A window is cut in the middle of its core, which `kernels.spans` describes. Its rows are shifted by the core's mean, and
their products are summed outwards from the cut, by one cumulative sum for a whole bundle. Nothing is subtracted, and a
window's results depend on nothing but its own rows and where they lie.

Values are [layer, place, group, row], with NaN at every place where a group lacks a row. They have one layer, or the
high and the low one of a double-double.
"""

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


def _from_sums(sums: Floats, shift: _Shift, order: int) -> tuple[WindowSeries, Floats]:
    """Turn sums of scaled products into cumulants. Also give the means less their shifts."""
    places = len(shift.remainder)
    moments = sums / sums[0]
    orders = sweep_plan(places, order).orders
    moments *= (scale_for(order) ** -orders)[:, None, None]
    cumulants = cumulants_from(moments, places, order)
    cumulants[1 : 1 + places] += shift.remainder
    for layer in shift.values[::-1]:
        cumulants[1 : 1 + places] += layer
    return WindowSeries(cumulants, sums[0]), moments[1 : 1 + places]


def _bundle_sums(
    values: Floats, spans: Spans, cores: Ints, length: int, order: int, has_gaps: bool
) -> tuple[Floats, _Shift]:
    """Give the sums and the shifts of windows whose cores have one length."""
    is_first = np.ones(len(cores), bool)
    is_first[1:] = cores[1:] != cores[:-1]
    bundles = is_first.cumsum() - 1
    core_rows = cores[is_first, None] + np.arange(length)
    shift = _Shift.to_mean(values.take(core_rows, axis=-1), has_gaps)

    cuts = cores + length // 2
    heads = cuts - spans.starts
    tails = spans.stops - cuts
    # Each bundle has its rows from the cut backwards, and then forwards. Either side begins with a slot for no rows.
    side = 1 + int(np.maximum(heads, tails).max())
    outwards = np.concatenate([np.arange(0, -side, -1), np.arange(-1, side - 1)])
    rows = values.take(cuts[is_first, None] + outwards, axis=-1, mode="clip")
    products = shift.products(rows, order, has_gaps)
    sides = products.reshape(*products.shape[:2], -1, side)
    sides[..., 0] = 0.0
    np.add.accumulate(sides, axis=-1, out=sides)

    running = products.reshape(*products.shape[:2], -1)
    firsts = bundles * (2 * side)
    sums = running.take(firsts + heads, axis=-1)
    sums += running.take(firsts + (tails + side), axis=-1)
    return sums, _Shift(shift.values[..., 0].take(bundles, axis=-1), shift.remainder[..., 0].take(bundles, axis=-1))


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
    has_gaps = bool(np.isnan(values[0, 0]).any())
    cores, lengths = spans.cores()
    if lengths.min() == lengths.max():
        sums, shift = _bundle_sums(values, spans, cores, int(lengths[0]), order, has_gaps)
    else:
        layers, places, groups, _ = values.shape
        sums = np.empty((len(sweep_plan(places, order).parents), groups, len(cores)))
        shift = _Shift(np.empty((layers, places, groups, len(cores))), np.empty((places, groups, len(cores))))
        for length in np.unique(lengths).tolist():
            alike = np.flatnonzero(lengths == length)
            sums[..., alike], own = _bundle_sums(values, spans.take(alike), cores[alike], length, order, has_gaps)
            shift.values[..., alike] = own.values
            shift.remainder[..., alike] = own.remainder
    found, offsets = _from_sums(sums, shift, order)
    if has_gaps:
        _mend_far_shifts(found, offsets, values, spans, order)
    return found
