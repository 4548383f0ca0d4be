"""Many small windows in one call, with the windows along the vector lanes.

Windows are taken in *groups* that share a *core* of at least half of their rows. A window's sums are those of the
core, of the *head* cells from its start up to the core, and of the *tail* cells from the core up to its stop. A cell is
one step's rows. Nothing is subtracted, and the anchor is the core's mean, which is within a standard deviation of every
window's own. So no guard is needed, and a window's figures depend on nothing but its own rows and its number.

A group's windows fill the lanes in turn, `blocks` windows to a lane, so that running sums go from one vector to the
next. Arrays over a group's windows are laid out as [block, lane].
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..codegen.compiling import compiled
from ..codegen.lanes import LANES, load, multiply_add, splat, square_root, store
from .moment_sums import MomentPlan, add_planned_sums
from .sweep_plan import SweepPlan

# Rows summed in one chain, which bounds the rounding error as a panel of the moment kernel does.
_CHAIN = 256
_HEAD, _TAIL = 0, 1
# Where a spread's k-th power is below this, order k has lost digits to underflow.
SMALLEST_SCALE = 1e-300


class Geometry(NamedTuple):
    """Windows of `size` rows, `step` apart, `group` at a time. The first one wanted is number `first`, from 0."""

    size: int
    step: int
    group: int
    first: int


class Outputs(NamedTuple):
    """Arrays with the windows along the last axis, which has length 0 where they are not wanted.

    Attributes
    ----------
    means, covariances
        By variable, and by packed position. Covariances are over the window's largest variance.
    norms
        The norm of the covariance, and then nu at each order from 3.
    marginals
        Skewness and excess kurtosis, by variable.
    shares
        By order from 2, and variable: the slices' squared norms, in some unit.
    """

    means: Floats
    covariances: Floats
    norms: Floats
    marginals: Floats
    shares: Floats


@compiled
def _anchor_at_core(core: Floats, scale: float, frame: Floats) -> None:
    """Start from a real row, so that a constant variable becomes exactly zero."""
    count, dim = core.shape
    for j in range(dim):
        anchor, share, even, odd = core[0, j], 1.0 / count, 0.0, 0.0
        for row in range(1, count, 2):
            even += (core[np.uint64(row - 1), j] - anchor) * share
            odd += (core[np.uint64(row), j] - anchor) * share
        if count % 2:
            even += (core[count - 1, j] - anchor) * share
        frame[0, j], frame[1, j], frame[2, j] = anchor, even + odd, scale


@compiled
def _lay_out_cells(rows: Floats, frame: Floats, firsts: Ints, places: Ints, side: int, cells: Floats) -> None:
    """Copy in the cell that starts at each of `firsts`. Cells are laid out as [variable, block, row, side, lane]."""
    depth = cells.shape[2]
    for j in range(rows.shape[1]):
        anchor, remainder, scale, own = frame[0, j], frame[1, j], frame[2, j], cells[j].reshape(-1)
        for cell in range(len(firsts)):
            place = np.uint64(places[cell])
            target = np.int64(place // LANES) * depth * 2 * LANES + side * LANES + np.int64(place % LANES)
            for row in range(depth):
                value = rows[np.uint64(firsts[cell] + row), j]
                own[np.uint64(target + row * 2 * LANES)] = ((value - anchor) - remainder) * scale


@compiled
def _add_squares(
    values: Floats, at: int, units: Floats, order: int, element: int, plan: SweepPlan, squares: Floats, slices: Floats
) -> None:
    """Add an element's square, in the unit of its order, to that order's total and to its variables' slices."""
    width, occurrences = units.shape[1], splat(plan.occurrences[element])
    for w in range(0, width, LANES):
        value = load(values, at + w) * load(units, order * width + w)
        square = value * value * occurrences
        store(squares, order * width + w, load(squares, order * width + w) + square)
        for place in range(order if slices.size else 0):
            where = (order * slices.shape[1] + plan.indices[element, place]) * width + w
            store(slices, where, load(slices, where) + square)


class _Workspace(NamedTuple):
    """Arrays over one group's windows.

    Attributes
    ----------
    products
        At [k], the cells' products over an index's first k entries.
    units
        At [k], the window's largest variance to the power -k/2, which keeps squares in range.
    """

    cells: Floats
    products: Floats
    heads: Floats
    values: Floats
    moments: Floats
    cumulants: Floats
    diagonals: Floats
    units: Floats
    squares: Floats
    slices: Floats


@compiled
def _workspace(dim: int, order: int, blocks: int, depth: int, kept: int, with_slices: bool) -> _Workspace:
    width = blocks * LANES
    return _Workspace(
        np.empty((dim, blocks, depth, 2, LANES)),
        np.ones((order, 2 * width * depth)),
        np.empty(width + 2 * LANES),
        np.empty(width),
        np.empty((kept, width)),
        np.empty((kept, width)),
        np.empty((3, dim, width)),
        np.empty((order + 1, width)),
        np.empty((order + 1, width)),
        np.empty((order + 1, dim if with_slices else 0, width)),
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
def _set_units(work: _Workspace) -> None:
    variances, units = work.diagonals[0], work.units
    for w in range(units.shape[1]):
        units[0, w] = 1e-305
    for j in range(len(variances)):
        for w in range(units.shape[1]):
            units[0, w] = max(units[0, w], variances[j, w])
    for w in range(0, units.shape[1], LANES):
        unit = power = splat(1.0) / square_root(load(units, w))
        for k in range(1, len(units)):
            store(units, k * units.shape[1] + w, power)
            power = power * unit


@compiled
def _measure_group(core_sums: Floats, size: int, plan: SweepPlan, work: _Workspace, with_squares: bool) -> None:
    """Go through the elements, from the lowest order, for all of a group's windows at once."""
    cells, products, heads, values, moments, cumulants, diagonals, units, squares, slices = work
    width, length, per_row = len(values), products.shape[1], splat(1.0 / size)
    indices, factors, counts = plan.indices, plan.term_factors, plan.term_counts
    squares[:], slices[:] = 0.0, 0.0
    for order in range(1, len(plan.order_starts) - 1):
        for element in range(plan.order_starts[order], plan.order_starts[order + 1]):
            for level in range(plan.shared[element], order - 1):
                column = indices[element, level] * length
                for at in range(0, length, LANES):
                    product = load(products, level * length + at) * load(cells, column + at)
                    store(products, (level + 1) * length + at, product)
            last = indices[element, order - 1]
            _sum_windows(cells, last, products, order - 1, heads, values)
            # Each lane also gets the core, the later lanes' heads and the earlier lanes' tails.
            later, earlier = 0.0, core_sums[element]
            for i in range(LANES):
                head, tail = width + LANES - 1 - i, width + LANES + i
                heads[head], later = later, later + heads[head]
                heads[tail], earlier = earlier, earlier + heads[tail]
            others, is_kept = load(heads, width) + load(heads, width + LANES), element < len(moments)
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
            if 2 <= order <= 4 and indices[element, 0] == last:
                for w in range(0, width, LANES):
                    store(diagonals, ((order - 2) * diagonals.shape[1] + last) * width + w, load(values, w))
            if with_squares and order > 2:
                _add_squares(values, 0, units, order, element, plan, squares, slices)
        if with_squares and order == 2:
            _set_units(work)
            for element in range(plan.order_starts[2], plan.order_starts[3]):
                _add_squares(cumulants, element * width, units, order, element, plan, squares, slices)


@compiled
def _copy_out(values: Floats, places: Ints, variances: Floats, least: float, target: Floats) -> None:
    """Put figures back into the windows' order, with NaN where the variance is not above `least`."""
    for i in range(len(places)):
        place = np.uint64(places[i])
        target[i] = values[place] + 0.0 if variances[place] > least else np.nan  # Adding 0 removes the sign of -0.


@compiled
def _report(work: _Workspace, frame: Floats, places: Ints, at: int, out: Outputs) -> None:
    """Write the figures of the windows at `places` to the outputs, from position `at` on."""
    values, units, squares, width = work.values, work.units, work.squares, len(work.values)
    order, dim, scale, stop = len(units) - 1, frame.shape[1], frame[2, 0], at + len(places)
    always = work.products[0] if work.products.shape[1] else np.ones(width)
    for j in range(dim if out.means.size else 0):
        for w in range(width):
            values[w] = (work.cumulants[1 + j, w] / scale + frame[1, j]) + frame[0, j]
        _copy_out(values, places, always, 0.0, out.means[j, at:stop])
    for position in range(len(out.covariances) if out.covariances.size else 0):
        for w in range(width):
            values[w] = work.cumulants[1 + dim + position, w] * units[2, w]
        _copy_out(values, places, always, 0.0, out.covariances[position, at:stop])
    for k in range(2, order + 1 if out.norms.size else 0):
        for w in range(0, width, LANES):
            norm, spread = (
                square_root(load(squares, k * width + w)),
                square_root(square_root(load(squares, 2 * width + w))),
            )
            divisor = splat(1.0) if k > 2 else load(units, 2 * width + w) * splat(scale * scale)
            for _ in range(k if k > 2 else 0):
                divisor = divisor * spread
            store(values, w, norm / divisor)
        least = SMALLEST_SCALE ** (2 / k) * scale * scale if k > 2 else 0.0
        _copy_out(values, places, units[0], least, out.norms[k - 2, at:stop])
    for k in range(3, min(order, 4) + 1 if out.marginals.size else 0):
        least = SMALLEST_SCALE ** (2 / k) * scale * scale
        for j in range(dim):
            for w in range(0, width, LANES):
                variance = load(work.diagonals, j * width + w)
                divisor = variance * (square_root(variance) if k == 3 else variance)
                store(values, w, load(work.diagonals, ((k - 2) * dim + j) * width + w) / divisor)
            _copy_out(values, places, work.diagonals[0, j], least, out.marginals[k - 3, j, at:stop])
    for k in range(2, order + 1 if out.shares.size else 0):
        for j in range(dim):
            _copy_out(work.slices[k, j], places, always, 0.0, out.shares[k - 2, j, at:stop])


@compiled
def sweep(rows: Floats, geometry: Geometry, plan: SweepPlan, core_plan: MomentPlan, out: Outputs) -> None:
    """Measure every whole window in `rows`, whose first row starts one."""
    size, step, group, first = geometry
    dim, order, blocks = rows.shape[1], plan.indices.shape[1], -(-group // LANES)
    count, kept = (len(rows) - size) // step + 1, int(plan.order_starts[max(3, order)])
    work = _workspace(dim, order, blocks, step if group > 1 else 0, kept, out.shares.size > 0)
    places = np.empty(group, dtype=np.int64)
    for i in range(group):
        places[i] = i % blocks * LANES + i // blocks
    # Small enough that no sum overflows where its mean would not.
    scale = math.ldexp(1.0, -(math.frexp(float(size))[1] // order + 1))
    frame, core_sums = np.empty((3, dim)), np.empty(len(plan.indices) + (order + 1) * dim)
    for leader in range(-(first % group), count, group):
        low, high = max(0, -leader), min(group, count - leader)
        core = rows[(leader + group - 1) * step : leader * step + size]
        _anchor_at_core(core, scale, frame)
        core_sums[:] = 0.0
        add_planned_sums(core, frame, order, core_sums, core_plan)
        work.cells[:] = 0.0
        # Window i has head cells i and later, and tail cells 1 to i.
        starts = (leader + np.arange(group)) * step
        _lay_out_cells(rows, frame, starts[low : group - 1], places[low : group - 1], _HEAD, work.cells)
        _lay_out_cells(rows, frame, starts[: high - 1] + size, places[1:high], _TAIL, work.cells)
        _measure_group(core_sums, size, plan, work, out.norms.size + out.shares.size > 0)
        _report(work, frame, places[low:high], leader + low, out)


@compiled
def sweep_each_variable(rows: Floats, geometry: Geometry, plan: SweepPlan, core_plan: MomentPlan, out: Floats) -> None:
    """Fill the marginals by sweeping each variable alone, with plans for one. This forms no mixed element."""
    (count, dim), unwanted = rows.shape, np.empty((0, 0))
    columns, own = np.empty((LANES, count, 1)), np.empty((len(out), 1, out.shape[2]))
    for first in range(0, dim, LANES):  # A cache line's worth of columns is transposed at a time.
        width = min(LANES, dim - first)
        for row in range(count):
            for j in range(width):
                columns[j, row, 0] = rows[row, np.uint64(first + j)]
        for j in range(width):
            sweep(
                columns[j], geometry, plan, core_plan, Outputs(unwanted, unwanted, unwanted, own, np.empty((0, 0, 0)))
            )
            for k in range(len(out)):
                for window in range(out.shape[2]):
                    out[k, first + j, window] = own[k, 0, window]
