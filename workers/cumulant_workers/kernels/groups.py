"""Many small groups of variables in any windows, with missing values. `tallies` has the arithmetic.

A window that keeps its rows is cut at a *pivot*. Its head is tallied backwards from there and its tail forwards, so
nothing is subtracted, and windows with one pivot share the work. The pivot is the position in the window whose number
has the most trailing zeros. So a window's results depend on nothing but its own rows and where they lie.

A window of every row so far is all tail, and its tally is kept from one call to the next.
"""

import numpy as np

from ..arrays import Floats, Ints, empty_on_lines, read_only
from ..jit.compiling import compiled_inner, compiled_without_allocation
from ..jit.lanes import LANES
from .group_plan import GroupPlan, Groups, group_plan
from .single_variables import are_single_variables, single_elements
from .spans import Spans
from .tallies import Fields, Scratch, add_rows, copy_fields, fields_of, measure, pick_units, scratch_for

# The most groups in a tally, and about the most numbers, so that it stays in the nearest cache.
_WIDEST = 64
_TALLY_VALUES = 1024
# Heads are kept for at most so many windows at a time. Those of the others are tallied a second time.
_KEPT_HEADS = 256


def pivots_of(starts: Ints, stops: Ints) -> Ints:
    """Give each window's pivot, from its start to its stop inclusive."""
    _, differing_bits = np.frexp(((starts - 1).clip(0) ^ stops).astype(np.float64))
    lower_bits = differing_bits.astype(np.int64) - 1
    return np.where(starts > 0, stops >> lower_bits << lower_bits, 0)


@compiled_inner
def _write(found: Floats, first_group: int, window: int, out: Floats) -> None:
    for pick in range(len(found)):
        for g in range(min(found.shape[1], out.shape[1] - first_group)):
            out[pick, np.uint64(first_group + g), np.uint64(window)] = found[pick, g]


@compiled_without_allocation
def _slide(
    rows: Floats,
    windows: Ints,
    columns: Ints,
    plan: GroupPlan,
    fields: Fields,
    units: Floats,
    scratch: Scratch,
    tallies: Floats,
    heads: Floats,
    found: Floats,
    out: Floats,
    first_group: int,
) -> None:
    """Measure windows, each a row of (start, pivot, stop, fewest rows), into `out` [pick, group, window].

    `tallies` has an empty one, and room for the head, the tail and a mark for each chunk of windows.
    """
    no_ages = units[0, :0]
    empty = tallies[0]
    head = tallies[1]
    tail = tallies[2]
    marks = tallies[3:]
    first = 0
    while first < len(windows):
        # Windows [first, stop) share a pivot.
        pivot = windows[first, 1]
        stop = first + 1
        while stop < len(windows) and windows[stop, 1] == pivot:
            stop += 1
        chunks = (stop - first - 1) // len(heads) + 1

        # Heads grow backwards, so the last chunk comes first. A mark is the head of a chunk's last window.
        copy_fields(empty, head)
        row = pivot
        for chunk in range(chunks - 1, -1, -1):
            last = min(stop, first + (chunk + 1) * len(heads)) - 1
            add_rows(head, fields, rows, row, windows[last, 0], no_ages, columns, plan, scratch)
            row = windows[last, 0]
            copy_fields(head, marks[chunk])

        copy_fields(empty, tail)
        tail_stop = pivot
        for chunk in range(chunks):
            low = first + chunk * len(heads)
            high = min(stop, low + len(heads))
            copy_fields(marks[chunk], head)
            row = windows[high - 1, 0]
            for w in range(high - 1, low - 1, -1):
                add_rows(head, fields, rows, row, windows[w, 0], no_ages, columns, plan, scratch)
                row = windows[w, 0]
                copy_fields(head, heads[w - low])
            for w in range(low, high):
                add_rows(tail, fields, rows, tail_stop, windows[w, 2], no_ages, columns, plan, scratch)
                tail_stop = windows[w, 2]
                measure(heads[w - low], tail, fields, windows[w, 3], plan, units, scratch, found)
                _write(found, first_group, w, out)
        first = stop


@compiled_without_allocation
def _accumulate(
    rows: Floats,
    ages: Floats,
    windows: Ints,
    columns: Ints,
    plan: GroupPlan,
    fields: Fields,
    units: Floats,
    scratch: Scratch,
    tallies: Floats,
    found: Floats,
    out: Floats,
    first_group: int,
) -> None:
    """Add all rows to the second of `tallies`, and measure windows, each a row of (stop, fewest rows), on the way."""
    empty = tallies[0]
    tail = tallies[1]
    row = 0
    for w in range(len(windows)):
        add_rows(tail, fields, rows, row, windows[w, 0], ages, columns, plan, scratch)
        row = windows[w, 0]
        measure(empty, tail, fields, windows[w, 1], plan, units, scratch, found)
        _write(found, first_group, w, out)
    add_rows(tail, fields, rows, row, len(rows), ages, columns, plan, scratch)


def empty_tally(groups: Groups, count: int) -> Floats:
    """Give the tally of no rows, for so many groups."""
    fields = fields_of(group_plan(groups))
    tally = np.zeros((fields.size, count))
    tally[fields.staying] = 1.0
    return tally


def tally_of(groups: Groups, weight: float, rows: int, moments: Floats) -> Floats:
    """Give the tally of single variables whose means, and central moments from order 2, are [order - 1, group]."""
    plan = group_plan(groups)
    fields = fields_of(plan)
    tally = empty_tally(groups, moments.shape[1])
    tally[0] = weight
    tally[2 : fields.high] = weight * moments[1:] * plan.scale ** np.arange(2, fields.high)[:, None]
    tally[fields.high] = moments[0]
    tally[fields.present] = rows
    return tally


def tally_blocks(count: int, plan: GroupPlan) -> list[tuple[slice, Ints]]:
    """Cut the groups into tallies. Give each one's own, and its lanes' groups, of which the last may be repeated."""
    widest = min(_WIDEST, max(1, _TALLY_VALUES // len(plan.factors) // LANES) * LANES)
    blocks = []
    for first in range(0, count, widest):
        stop = min(count, first + widest)
        width = -((first - stop) // LANES) * LANES
        blocks.append((slice(first, stop), np.arange(first, first + width).clip(max=stop - 1)))
    return blocks


def tallied_elements(rows: Floats, spans: Spans, fewest: Ints, groups: Groups) -> Floats:
    """Do what `sliding_elements` does by tallies alone, where each window needs a number of rows of its own."""
    offsets = spans.starts - spans.stream_starts
    pivots = pivots_of(spans.stream_starts, spans.stops - offsets) + offsets
    windows = np.column_stack([spans.starts, pivots, spans.stops, fewest])
    rows = np.ascontiguousarray(rows)
    plan = group_plan(groups)
    fields = fields_of(plan)
    units = pick_units(plan)
    out = np.empty((len(plan.picks), len(groups.variables), len(windows)))
    kept_heads = min(_KEPT_HEADS, len(windows))
    for own, lanes in tally_blocks(len(groups.variables), plan):
        columns = np.ascontiguousarray(groups.variables[lanes].T)
        tallies = empty_on_lines(4 + len(windows) // kept_heads, fields.size, len(lanes))
        tallies[0] = empty_tally(groups, len(lanes))
        heads = empty_on_lines(kept_heads, fields.errors, len(lanes))
        found = empty_on_lines(len(plan.picks), len(lanes))
        scratch = scratch_for(plan, len(lanes))
        _slide(read_only(rows), windows, columns, plan, fields, units, scratch, tallies, heads, found, out, own.start)
    return out


def sliding_elements(rows: Floats, spans: Spans, groups: Groups) -> Floats:
    """Give [element, group, window] for windows of `rows`."""
    if not are_single_variables(groups):
        return tallied_elements(rows, spans, spans.fewest_rows(), groups)
    elements, doubtful = single_elements(rows, spans, groups)
    if doubtful.any():
        which = np.flatnonzero(doubtful.any(axis=1))
        windows = np.flatnonzero(doubtful.any(axis=0))
        alone = groups._replace(variables=np.arange(len(which))[:, None].copy())
        spans = spans.take(windows)
        tallied = tallied_elements(rows[:, groups.variables[which, 0]], spans, spans.fewest_rows(), alone)
        cells = np.ix_(which, windows)
        for own, again in zip(elements, tallied, strict=True):
            own[cells] = np.where(doubtful[cells], again, own[cells])
    return elements


def accumulated_elements(
    rows: Floats, ages: Floats, windows: Ints, before: Floats, groups: Groups
) -> tuple[Floats, Floats]:
    """Add rows to the tally `before`. Give [element, group, window] for rows of (stop, fewest rows), and the tally."""
    plan = group_plan(groups)
    fields = fields_of(plan)
    units = pick_units(plan)
    out = np.empty((len(plan.picks), len(groups.variables), len(windows)))
    after = np.empty(before.shape)
    rows = read_only(rows)
    for own, lanes in tally_blocks(len(groups.variables), plan):
        columns = np.ascontiguousarray(groups.variables[lanes].T)
        tallies = empty_on_lines(2, fields.size, len(lanes))
        tallies[0] = empty_tally(groups, len(lanes))
        tallies[1] = before[:, lanes]
        found = empty_on_lines(len(plan.picks), len(lanes))
        scratch = scratch_for(plan, len(lanes))
        _accumulate(rows, ages, windows, columns, plan, fields, units, scratch, tallies, found, out, own.start)
        after[:, own] = tallies[1, :, : own.stop - own.start]
    return out, after
