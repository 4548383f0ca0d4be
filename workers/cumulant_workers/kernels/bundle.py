"""The sweep's pass over the elements, for one bundle of windows.

`measure_bundle` finds the cumulants and their squared norms. `report` then takes them from the vector lanes back into
the windows' order and the data's units.

An axis over windows is [block, lane], flattened to `width` numbers. Consecutive windows lie in the same lane of
consecutive blocks. Offsets such as ``row * width + w`` index a [row, window] array, for `load` and `store`.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, empty_on_lines
from ..jit.compiling import compiled_inner
from ..jit.lanes import LANES, load, multiply_add, splat, square_root, store
from .sweep_plan import SweepPlan
from .underflow import smallest_variance

# Rows summed in one chain, which bounds the rounding error as a panel of the moment kernel does.
_CHAIN = 256
# The floor under a window's largest variance, which keeps its reciprocal finite.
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
    cells
        The scaled rows outside the core, as [variable, block, row, side, lane]. The sides are head and tail.
    products
        At [k], the cells' products over an index's first k entries, laid out as one variable's cells are.
    heads
        One element's sums over each head cell, then two vectors: for each lane's heads, and for its tails.
    values
        One number for each window: the element or the result at hand.
    moments, cumulants, slots
        The orders below the highest, which later elements need, by position. Picked elements of the highest order
        follow in `cumulants`. `slots` has each element's row there, or -1.
    variances
        [variable, window].
    units
        At [0], the window's largest variance. At [k], that to the power -k/2, which keeps squares in range.
    own_units
        Each variable's reciprocal standard deviation, to use in their place; empty unless results are standardised.
    squares, slices
        The squared norms in those units: of each tensor as [order, window], and of its slices as
        [order, variable, window].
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


def workspace(dim: int, plan: SweepPlan, blocks: int, depth: int, standardise: bool, out: Outputs) -> Workspace:
    """Allocate the arrays that every bundle uses in turn, for `blocks` vectors of windows and cells of `depth` rows."""
    order = plan.indices.shape[1]
    width = blocks * LANES
    kept = int(plan.order_starts[max(3, order)])  # Covariances are kept even where they are the highest order.
    picked = np.unique(out.picks[out.picks[:, 0] >= kept, 0])
    slots = np.full(len(plan.indices), -1)
    slots[:kept] = np.arange(kept)
    slots[picked] = kept + np.arange(len(picked))
    products = empty_on_lines(order, 2 * width * depth)
    products[0] = 1.0
    return Workspace(
        cells=empty_on_lines(dim, blocks, depth, 2, LANES),
        products=products,
        heads=empty_on_lines(width + 2 * LANES),
        values=empty_on_lines(width),
        moments=empty_on_lines(kept, width),
        cumulants=empty_on_lines(kept + len(picked), width),
        slots=slots,
        variances=empty_on_lines(dim, width),
        units=empty_on_lines(order + 1, width),
        own_units=empty_on_lines(dim if standardise else 0, width),
        squares=empty_on_lines(order + 1, width),
        slices=empty_on_lines(order + 1, dim if out.shares.size else 0, width),
    )


@compiled_inner
def clear(array: Floats) -> None:
    """Fill an array of whole vectors with zeros."""
    for at in range(0, array.size, LANES):
        store(array, at, splat(0.0))


@compiled_inner
def _sum_windows(cells: Floats, variable: int, products: Floats, level: int, heads: Floats, values: Floats) -> None:
    """Sum a variable times the partial product `level` over each window's cells within its lane, into `values`.

    A window has the tail cells up to its own and the head cells from its own on: a prefix sum, and a suffix sum.
    The lanes' own totals go to the end of `heads`. The arrays are those of a `Workspace`.
    """
    blocks = cells.shape[1]
    depth = cells.shape[2]
    length = products.shape[1]
    column = variable * length
    partial = level * length
    running = splat(0.0)
    for block in range(blocks):
        head = splat(0.0)
        for top in range(0, depth, _CHAIN):
            head_chain = tail_chain = splat(0.0)
            for row in range(top, min(depth, top + _CHAIN)):
                at = (block * depth + row) * 2 * LANES
                head_chain = multiply_add(load(products, partial + at), load(cells, column + at), head_chain)
                at += LANES
                tail_chain = multiply_add(load(products, partial + at), load(cells, column + at), tail_chain)
            head = head + head_chain
            running = running + tail_chain
        store(heads, block * LANES, head)
        store(values, block * LANES, running)
    store(heads, (blocks + 1) * LANES, running)
    running = splat(0.0)
    for w in range((blocks - 1) * LANES, -1, -LANES):
        running = running + load(heads, w)
        store(values, w, load(values, w) + running)
    store(heads, blocks * LANES, running)


@compiled_inner
def _set_units(work: Workspace) -> None:
    """Fill `units` and `own_units` from the variances."""
    variances = work.variances
    units = work.units
    for w in range(units.shape[1]):
        units[0, w] = LEAST_VARIANCE
    for j in range(len(variances)):
        for w in range(units.shape[1]):
            units[0, w] = max(units[0, w], variances[j, w])
    for w in range(0, units.shape[1], LANES):
        unit = splat(1.0) / square_root(load(units, w))
        power = unit
        for k in range(1, len(units)):
            store(units, k * units.shape[1] + w, power)
            power = power * unit
    least = smallest_variance(len(units) - 1)
    for j in range(len(work.own_units)):
        for w in range(units.shape[1]):
            variance = variances[j, w]
            if variance > least:
                work.own_units[j, w] = variance**-0.5
            elif variance <= 0:  # A constant variable drops out.
                work.own_units[j, w] = 0.0
            else:  # Its highest cumulant has underflowed.
                work.own_units[j, w] = np.nan


@compiled_inner
def _add_squares(values: Floats, at: int, order: int, element: int, plan: SweepPlan, work: Workspace) -> None:
    """Add an element's square, in the unit of its order, to that order's total and to its variables' slices.

    The element's value in each window is in `values`, from the flat offset `at` on.
    """
    units = work.units
    own_units = work.own_units
    squares = work.squares
    slices = work.slices
    width = units.shape[1]
    occurrences = splat(plan.occurrences[element])
    sliced_places = order if slices.size else 0
    for w in range(0, width, LANES):
        value = load(values, at + w)
        if own_units.size:
            for place in range(order):
                value = value * load(own_units, plan.indices[element, place] * width + w)
        else:
            value = value * load(units, order * width + w)
        square = value * value * occurrences
        store(squares, order * width + w, load(squares, order * width + w) + square)
        for place in range(sliced_places):
            where = (order * slices.shape[1] + plan.indices[element, place]) * width + w
            store(slices, where, load(slices, where) + square)


@compiled_inner
def _sum_element(element: int, order: int, core_sum: float, plan: SweepPlan, work: Workspace) -> None:
    """Leave an element's sums within each lane in `values`, and what each lane must add at the end of `heads`."""
    cells = work.cells
    products = work.products
    heads = work.heads
    indices = plan.indices
    width = len(work.values)
    length = products.shape[1]
    # The products over the entries that it shares with the element before are still there.
    for level in range(plan.shared[element], order - 1):
        column = indices[element, level] * length
        for at in range(0, length, LANES):
            product = load(products, level * length + at) * load(cells, column + at)
            store(products, (level + 1) * length + at, product)
    _sum_windows(cells, indices[element, order - 1], products, order - 1, heads, work.values)
    # Each lane also gets the core, the later lanes' heads and the earlier lanes' tails.
    later = 0.0
    earlier = core_sum
    for i in range(LANES):
        head = width + LANES - 1 - i
        own_heads = heads[head]
        heads[head] = later
        later += own_heads
        tail = width + LANES + i
        own_tails = heads[tail]
        heads[tail] = earlier
        earlier += own_tails


@compiled_inner
def measure_bundle(
    core_sums: Floats, given: Floats, size: int, plan: SweepPlan, work: Workspace, with_squares: bool
) -> None:
    """Find each element's cumulant, from the lowest order, for all of a bundle's windows of `size` rows at once.

    The sums come from the series `core_sums` and the cells, unless they are `given`, as [element, window]. Results
    stay in `work`. An element of the highest order is squared at once, and stored only if it is picked.
    """
    heads = work.heads
    values = work.values
    moments = work.moments
    cumulants = work.cumulants
    slots = work.slots
    variances = work.variances
    indices = plan.indices
    factors = plan.term_factors
    counts = plan.term_counts
    width = len(values)
    per_row = splat(1.0 / size)
    clear(work.squares)
    clear(work.slices)
    clear(heads)
    for order in range(1, len(plan.order_starts) - 1):
        for element in range(plan.order_starts[order], plan.order_starts[order + 1]):
            if given.size:
                for w in range(0, width, LANES):
                    store(values, w, load(given, element * width + w))
            else:
                _sum_element(element, order, core_sums[element], plan, work)
            outside_lane = load(heads, width) + load(heads, width + LANES)
            is_kept = element < len(moments)
            last = indices[element, order - 1]
            first_term = plan.term_starts[element]
            stop_term = plan.term_starts[element + 1]
            for w in range(0, width, LANES):
                moment = (load(values, w) + outside_lane) * per_row
                lower_terms = splat(0.0)
                for term in range(np.uint64(first_term), np.uint64(stop_term)):
                    lower_cumulant = load(cumulants, factors[term, 0] * width + w)
                    lower_moment = load(moments, factors[term, 1] * width + w)
                    lower_terms = multiply_add(lower_cumulant * lower_moment, splat(counts[term]), lower_terms)
                cumulant = moment - lower_terms
                store(values, w, cumulant)
                if is_kept:
                    store(moments, element * width + w, moment)
                    store(cumulants, element * width + w, cumulant)
            if order == 2 and indices[element, 0] == last:
                for w in range(0, width, LANES):
                    store(variances, last * width + w, load(values, w))
            if slots[element] >= len(moments):
                for w in range(0, width, LANES):
                    store(cumulants, slots[element] * width + w, load(values, w))
            if with_squares and order > 2:
                _add_squares(values, 0, order, element, plan, work)
        if with_squares and order == 2:  # The units need every variance, so these squares have had to wait.
            _set_units(work)
            for element in range(plan.order_starts[2], plan.order_starts[3]):
                _add_squares(cumulants, element * width, order, element, plan, work)


@compiled_inner
def _copy_out(values: Floats, places: Ints, variances: Floats, least: float, target: Floats) -> None:
    """Put results back into the windows' order, with NaN where the variance is not above `least`."""
    for i in range(len(places)):
        place = np.uint64(places[i])
        target[i] = values[place] + 0.0 if variances[place] > least else np.nan  # Adding 0 removes the sign of -0.


@compiled_inner
def _report_low_orders(work: Workspace, shift_scale: Floats, places: Ints, at: int, out: Outputs) -> None:
    """Write the means and the covariances, where they are wanted."""
    values = work.values
    largest = work.units[0]
    own_units = work.own_units
    dim = shift_scale.shape[1]
    scale = shift_scale[2, 0]
    stop = at + len(places)
    if out.means.size:
        for j in range(dim):
            for w in range(len(values)):
                values[w] = (work.cumulants[1 + j, w] / scale + shift_scale[1, j]) + shift_scale[0, j]
                if own_units.size and own_units[j, w] != 0:
                    values[w] *= own_units[j, w] * scale
            _copy_out(values, places, largest, 0.0, out.means[j, at:stop])
    if out.covariances.size:
        position = 0
        for j in range(dim):
            for k in range(j, dim):
                for w in range(len(values)):
                    unit = own_units[j, w] * own_units[k, w] if own_units.size else work.units[2, w]
                    values[w] = work.cumulants[1 + dim + position, w] * unit
                _copy_out(values, places, largest, 0.0, out.covariances[position, at:stop])
                position += 1


@compiled_inner
def _report_norms(work: Workspace, scale: float, places: Ints, at: int, norms: Floats) -> None:
    """Write |C_2|, and then nu = |C_k| / |C_2|^(k/2) at each higher order, to `norms` [order - 2, window]."""
    values = work.values
    width = len(values)
    standardised = work.own_units.size > 0
    for k in range(2, len(norms) + 2):
        for w in range(0, width, LANES):
            norm = square_root(load(work.squares, k * width + w))
            if k > 2:
                root_of_c2 = square_root(square_root(load(work.squares, 2 * width + w)))
                divisor = root_of_c2
                for _ in range(k - 1):
                    divisor = divisor * root_of_c2
                norm = norm / divisor
            elif not standardised:
                norm = norm / (load(work.units, 2 * width + w) * splat(scale * scale))
            store(values, w, norm)
        least = 0.0 if k == 2 else max(LEAST_VARIANCE, smallest_variance(k) * scale * scale)
        _copy_out(values, places, work.units[0], least, norms[k - 2, at : at + len(places)])


@compiled_inner
def _standardise_own(source: Floats, variances: Floats, order: int, values: Floats) -> None:
    """Fill `values` with one variable's own cumulants, over that power of its standard deviation."""
    for w in range(0, len(values), LANES):
        variance = load(variances, w)
        divisor = variance
        for _ in range(order // 2 - 1):
            divisor = divisor * variance
        if order % 2:
            divisor = divisor * square_root(variance)
        store(values, w, load(source, w) / divisor)


@compiled_inner
def _standardise_mixed(source: Floats, variances: Floats, index: Ints, values: Floats, smallest: Floats) -> None:
    """Fill `values` with cumulants over their variables' deviations, and `smallest` with the least variance."""
    for w in range(len(values)):
        values[w] = 1.0
        smallest[w] = np.inf
    for place in range(len(index)):
        j = index[place]
        for w in range(len(values)):
            values[w] *= np.sqrt(variances[j, w])
            smallest[w] = min(smallest[w], variances[j, w])
    for w in range(len(values)):
        values[w] = source[w] / values[w]


@compiled_inner
def _report_plain(source: Floats, index: Ints, shift_scale: Floats, places: Ints, target: Floats) -> None:
    """Take cumulants back into the data's units, and the windows' order."""
    unit = 1 / shift_scale[2, 0] ** len(index)
    for i in range(len(places)):
        target[i] = source[np.uint64(places[i])] * unit + 0.0
    if len(index) == 1:
        for i in range(len(places)):
            target[i] = (target[i] + shift_scale[1, index[0]]) + shift_scale[0, index[0]]


@compiled_inner
def report(work: Workspace, plan: SweepPlan, shift_scale: Floats, places: Ints, at: int, out: Outputs) -> None:
    """Write the results of the windows at `places` to the outputs, from position `at` on."""
    scale = shift_scale[2, 0]
    stop = at + len(places)
    if out.norms.size:
        _report_low_orders(work, shift_scale, places, at, out)
        _report_norms(work, scale, places, at, out.norms)
    for pick in range(len(out.picks)):
        element, order, is_standardised, row = out.picks[pick]
        index = plan.indices[element, :order]
        target = out.cumulants[row, at:stop]
        source = work.cumulants[work.slots[element]]
        if not is_standardised:
            _report_plain(source, index, shift_scale, places, target)
            continue
        if index[0] == index[-1]:
            smallest = work.variances[index[0]]
            _standardise_own(source, smallest, order, work.values)
        else:
            smallest = work.heads  # It is free between two bundles.
            _standardise_mixed(source, work.variances, index, work.values, smallest)
        _copy_out(work.values, places, smallest, smallest_variance(order) * scale * scale, target)
    if out.shares.size:
        for k in range(len(out.shares)):
            for j in range(shift_scale.shape[1]):
                _copy_out(work.slices[k + 2, j], places, work.units[0], 0.0, out.shares[k, j, at:stop])
