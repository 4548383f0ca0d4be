"""The sweep's pass over the elements, for one bundle of windows. Arrays over them are laid out as [block, lane]."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..jit.compiling import compiled
from ..jit.lanes import LANES, load, multiply_add, splat, square_root, store
from .sweep_plan import SweepPlan
from .tensor_passes import SMALLEST_SCALE

# Rows summed in one chain, which bounds the rounding error as a panel of the moment kernel does.
_CHAIN = 256
LEAST_VARIANCE = 1e-305


class Outputs(NamedTuple):
    """Arrays for a kernel to fill. The windows lie along the last axis, which has length 0 where none is wanted.

    Attributes
    ----------
    means, covariances
        By variable, and by packed position. Covariances are over the window's largest variance.
    norms
        The norm of the covariance, and then nu at each order from 3.
    shares
        By order from 2, and variable: the slices' squared norms, in some unit.
    cumulants, picks
        Single elements. A row of `picks` has one's position in the series, its order, whether it is standardised,
        and the row of `cumulants` that takes it.
    """

    means: Floats
    covariances: Floats
    norms: Floats
    shares: Floats
    cumulants: Floats
    picks: Ints


class Workspace(NamedTuple):
    """Arrays over one bundle's windows.

    Attributes
    ----------
    products
        At [k], the cells' products over an index's first k entries.
    moments, cumulants, slots
        The orders below the highest, which later elements need, by position. Picked elements of the highest order
        follow in `cumulants`. `slots` has each element's row there, or -1.
    units
        At [k], the window's largest variance to the power -k/2, which keeps squares in range.
    own_units
        Each variable's reciprocal standard deviation, to use in their place; empty unless figures are standardised.
    """

    cells: Floats
    products: Floats
    heads: Floats
    values: Floats
    moments: Floats
    cumulants: Floats
    slots: Ints
    variances: Floats
    units: Floats
    own_units: Floats
    squares: Floats
    slices: Floats


@compiled
def workspace(dim: int, plan: SweepPlan, blocks: int, depth: int, standardise: bool, out: Outputs) -> Workspace:
    """Allocate the arrays that every bundle uses in turn, for `blocks` vectors of windows and cells of `depth` rows."""
    order = plan.indices.shape[1]
    width = blocks * LANES
    kept = plan.order_starts[max(3, order)]
    slots = np.empty(len(plan.indices), np.int64)
    for element in range(len(slots)):
        slots[element] = element if element < kept else -1
    stored = kept
    for element in out.picks[:, 0]:
        if slots[element] < 0:
            slots[element] = stored
            stored += 1
    return Workspace(
        np.empty((dim, blocks, depth, 2, LANES)),
        np.ones((order, 2 * width * depth)),
        np.empty(width + 2 * LANES),
        np.empty(width),
        np.empty((kept, width)),
        np.empty((stored, width)),
        slots,
        np.empty((dim, width)),
        np.empty((order + 1, width)),
        np.empty((dim if standardise else 0, width)),
        np.empty((order + 1, width)),
        np.empty((order + 1, dim if out.shares.size else 0, width)),
    )


@compiled
def _sum_windows(cells: Floats, variable: int, products: Floats, level: int, heads: Floats, values: Floats) -> None:
    """Sum a variable times a partial product over each window's cells, within each lane.

    The lanes' own totals go to the end of `heads`.
    """
    blocks, depth, length = cells.shape[1], cells.shape[2], products.shape[1]
    column, partial, running = variable * length, level * length, splat(0.0)
    for block in range(blocks):
        head = splat(0.0)
        for top in range(0, depth, _CHAIN):
            head_chain = tail_chain = splat(0.0)
            for row in range(top, min(depth, top + _CHAIN)):
                at = (block * depth + row) * 2 * LANES
                head_chain = multiply_add(load(products, partial + at), load(cells, column + at), head_chain)
                at += LANES
                tail_chain = multiply_add(load(products, partial + at), load(cells, column + at), tail_chain)
            head, running = head + head_chain, running + tail_chain
        store(heads, block * LANES, head)
        store(values, block * LANES, running)
    store(heads, (blocks + 1) * LANES, running)
    running = splat(0.0)
    for w in range((blocks - 1) * LANES, -1, -LANES):
        running = running + load(heads, w)
        store(values, w, load(values, w) + running)
    store(heads, blocks * LANES, running)


@compiled
def _set_units(work: Workspace) -> None:
    variances, units = work.variances, work.units
    for w in range(units.shape[1]):
        units[0, w] = LEAST_VARIANCE
    for j in range(len(variances)):
        for w in range(units.shape[1]):
            units[0, w] = max(units[0, w], variances[j, w])
    for w in range(0, units.shape[1], LANES):
        unit = power = splat(1.0) / square_root(load(units, w))
        for k in range(1, len(units)):
            store(units, k * units.shape[1] + w, power)
            power = power * unit
    least = SMALLEST_SCALE ** (2 / (len(units) - 1))
    for j in range(len(work.own_units)):
        for w in range(units.shape[1]):
            variance = variances[j, w]
            work.own_units[j, w] = variance**-0.5 if variance > least else 0.0 if variance <= 0 else np.nan


@compiled
def _add_squares(values: Floats, at: int, order: int, element: int, plan: SweepPlan, work: Workspace) -> None:
    """Add an element's square, in the unit of its order, to that order's total and to its variables' slices."""
    units, own_units, squares, slices = work.units, work.own_units, work.squares, work.slices
    width, occurrences = units.shape[1], splat(plan.occurrences[element])
    for w in range(0, width, LANES):
        value = load(values, at + w)
        if own_units.size:
            for place in range(order):
                value = value * load(own_units, plan.indices[element, place] * width + w)
        else:
            value = value * load(units, order * width + w)
        square = value * value * occurrences
        store(squares, order * width + w, load(squares, order * width + w) + square)
        for place in range(order if slices.size else 0):
            where = (order * slices.shape[1] + plan.indices[element, place]) * width + w
            store(slices, where, load(slices, where) + square)


@compiled
def _sum_element(element: int, order: int, core_sum: float, plan: SweepPlan, work: Workspace) -> None:
    """Leave an element's sums within each lane in `values`, and what each lane must add at the end of `heads`."""
    cells, products, heads, indices = work.cells, work.products, work.heads, plan.indices
    width, length = len(work.values), products.shape[1]
    for level in range(plan.shared[element], order - 1):
        column = indices[element, level] * length
        for at in range(0, length, LANES):
            product = load(products, level * length + at) * load(cells, column + at)
            store(products, (level + 1) * length + at, product)
    _sum_windows(cells, indices[element, order - 1], products, order - 1, heads, work.values)
    # Each lane also gets the core, the later lanes' heads and the earlier lanes' tails.
    later, earlier = 0.0, core_sum
    for i in range(LANES):
        head, tail = width + LANES - 1 - i, width + LANES + i
        heads[head], later = later, later + heads[head]
        heads[tail], earlier = earlier, earlier + heads[tail]


@compiled
def measure_bundle(
    core_sums: Floats, given: Floats, size: int, plan: SweepPlan, work: Workspace, with_squares: bool
) -> None:
    """Go through the elements, from the lowest order, for all of a bundle's windows at once.

    Their sums come from the core and the cells, unless they are `given`, by element and window.
    """
    _, _, heads, values, moments, cumulants, slots, variances, _, _, squares, slices = work
    width, per_row = len(values), splat(1.0 / size)
    indices, factors, counts = plan.indices, plan.term_factors, plan.term_counts
    squares[:], slices[:], heads[:] = 0.0, 0.0, 0.0
    for order in range(1, len(plan.order_starts) - 1):
        for element in range(plan.order_starts[order], plan.order_starts[order + 1]):
            if given.size:
                for w in range(0, width, LANES):
                    store(values, w, load(given, element * width + w))
            else:
                _sum_element(element, order, core_sums[element], plan, work)
            others, is_kept = load(heads, width) + load(heads, width + LANES), element < len(moments)
            last = indices[element, order - 1]
            first_term, stop_term = plan.term_starts[element], plan.term_starts[element + 1]
            for w in range(0, width, LANES):
                moment, lower = (load(values, w) + others) * per_row, splat(0.0)
                for term in range(np.uint64(first_term), np.uint64(stop_term)):
                    product = load(cumulants, factors[term, 0] * width + w) * load(
                        moments, factors[term, 1] * width + w
                    )
                    lower = multiply_add(product, splat(counts[term]), lower)
                store(values, w, moment - lower)
                if is_kept:
                    store(moments, element * width + w, moment)
                    store(cumulants, element * width + w, moment - lower)
            if order == 2 and indices[element, 0] == last:
                for w in range(0, width, LANES):
                    store(variances, last * width + w, load(values, w))
            if slots[element] >= len(moments):
                for w in range(0, width, LANES):
                    store(cumulants, slots[element] * width + w, load(values, w))
            if with_squares and order > 2:
                _add_squares(values, 0, order, element, plan, work)
        if with_squares and order == 2:
            _set_units(work)
            for element in range(plan.order_starts[2], plan.order_starts[3]):
                _add_squares(cumulants, element * width, order, element, plan, work)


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
