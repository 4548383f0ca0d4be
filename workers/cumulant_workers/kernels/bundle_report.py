"""A bundle's figures, from the sweep's lanes back into the windows' order and the data's units."""

import numpy as np

from ..arrays import Floats, Ints
from ..jit.compiling import compiled
from ..jit.lanes import LANES, load, splat, square_root, store
from .bundle import LEAST_VARIANCE, Outputs, Workspace
from .sweep_plan import SweepPlan
from .tensor_passes import SMALLEST_SCALE


@compiled
def _copy_out(values: Floats, places: Ints, variances: Floats, least: float, target: Floats) -> None:
    """Put figures back into the windows' order, with NaN where the variance is not above `least`."""
    for i in range(len(places)):
        place = np.uint64(places[i])
        target[i] = values[place] + 0.0 if variances[place] > least else np.nan  # Adding 0 removes the sign of -0.


@compiled
def _report_low_orders(work: Workspace, shift_scale: Floats, places: Ints, at: int, out: Outputs) -> None:
    values, largest, own_units, dim = work.values, work.units[0], work.own_units, shift_scale.shape[1]
    scale, stop, position = shift_scale[2, 0], at + len(places), 0
    for j in range(dim if out.means.size else 0):
        for w in range(len(values)):
            values[w] = (work.cumulants[1 + j, w] / scale + shift_scale[1, j]) + shift_scale[0, j]
            if own_units.size and own_units[j, w] != 0:
                values[w] *= own_units[j, w] * scale
        _copy_out(values, places, largest, 0.0, out.means[j, at:stop])
    for j in range(dim if out.covariances.size else 0):
        for k in range(j, dim):
            for w in range(len(values)):
                unit = own_units[j, w] * own_units[k, w] if own_units.size else work.units[2, w]
                values[w] = work.cumulants[1 + dim + position, w] * unit
            _copy_out(values, places, largest, 0.0, out.covariances[position, at:stop])
            position += 1


@compiled
def _report_norms(work: Workspace, scale: float, places: Ints, at: int, norms: Floats) -> None:
    values, width, standardised = work.values, len(work.values), work.own_units.size > 0
    for k in range(2, len(norms) + 2):
        for w in range(0, width, LANES):
            norm = square_root(load(work.squares, k * width + w))
            if k > 2:
                spread = divisor = square_root(square_root(load(work.squares, 2 * width + w)))
                for _ in range(k - 1):
                    divisor = divisor * spread
                norm = norm / divisor
            elif not standardised:
                norm = norm / (load(work.units, 2 * width + w) * splat(scale * scale))
            store(values, w, norm)
        least = 0.0 if k == 2 else max(LEAST_VARIANCE, SMALLEST_SCALE ** (2 / k) * scale * scale)
        _copy_out(values, places, work.units[0], least, norms[k - 2, at : at + len(places)])


@compiled
def _report_standardised(work: Workspace, index: Ints, source: int, scale: float, places: Ints, target: Floats) -> None:
    """Divide row `source` of the cumulants by the standard deviations of a sorted index's variables."""
    width = len(work.values)
    for w in range(0, width, LANES):
        divisor = splat(1.0)
        place = 0
        while place < len(index):
            variance = load(work.variances, index[place] * width + w)
            is_pair = place + 1 < len(index) and index[place + 1] == index[place]
            divisor = divisor * (variance if is_pair else square_root(variance))
            place += 1 + is_pair
        store(work.values, w, load(work.cumulants, source * width + w) / divisor)
    smallest = work.variances[index[0]]
    if index[0] != index[-1]:
        smallest = work.heads[:width]  # It is free between two bundles.
        for w in range(width):
            smallest[w] = work.variances[index[0], w]
            for j in index[1:]:
                smallest[w] = min(smallest[w], work.variances[j, w])
    least = SMALLEST_SCALE ** (2 / len(index)) * scale * scale
    _copy_out(work.values, places, smallest, least, target)


@compiled
def _report_plain(work: Workspace, index: Ints, source: int, shift_scale: Floats, places: Ints, target: Floats) -> None:
    """Take row `source` of the cumulants back into the data's units."""
    unit = 1 / shift_scale[2, 0] ** len(index)
    for i in range(len(places)):
        target[i] = work.cumulants[source, np.uint64(places[i])] * unit + 0.0
    if len(index) == 1:
        for i in range(len(places)):
            target[i] = (target[i] + shift_scale[1, index[0]]) + shift_scale[0, index[0]]


@compiled
def report(work: Workspace, plan: SweepPlan, shift_scale: Floats, places: Ints, at: int, out: Outputs) -> None:
    """Write the results of the windows at `places` to the outputs, from position `at` on."""
    scale = shift_scale[2, 0]
    stop = at + len(places)
    if out.norms.size:
        _report_low_orders(work, shift_scale, places, at, out)
        _report_norms(work, scale, places, at, out.norms)
    for element, order, is_standardised, row in out.picks:
        index = plan.indices[element, :order]
        target = out.cumulants[row, at:stop]
        if is_standardised:
            _report_standardised(work, index, work.slots[element], scale, places, target)
        else:
            _report_plain(work, index, work.slots[element], shift_scale, places, target)
    for k in range(len(out.shares) if out.shares.size else 0):
        for j in range(shift_scale.shape[1]):
            _copy_out(work.slices[k + 2, j], places, work.units[0], 0.0, out.shares[k, j, at:stop])
