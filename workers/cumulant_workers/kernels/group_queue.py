"""Groups in a sliding window that is measured one step at a time, at a cost that does not depend on its length.

As in `groups`, a window is a head and a tail that meet at a pivot, and nothing is subtracted. Here both outlast the
call. The tail takes each new row. The heads of the windows to come are tallied once, when the pivot moves to the stop.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats, Ints, empty_on_lines, read_only
from ..jit.compiling import compiled_without_allocation, entry_point
from .group_plan import GroupPlan, Groups, group_plan
from .groups import empty_tally, tally_blocks
from .tallies import Fields, Scratch, add_rows, copy_fields, fields_of, measure, pick_units, scratch_for

# A head is kept at every so many rows, as a mark, and at each row only up to the next mark.
_CHUNK = 64
_NO_CHUNK = -1


@compiled_without_allocation
def _follow(
    rows: Floats,
    pivot: int,
    tail_stop: int,
    chunk_at_hand: int,
    fewest: int,
    columns: Ints,
    plan: GroupPlan,
    fields: Fields,
    units: Floats,
    scratch: Scratch,
    tallies: Floats,
    heads: Floats,
    found: Floats,
) -> None:
    """Measure the window `rows` into `found` [pick, group]. `tallies` has an empty one, a spare, the tail and marks."""
    no_ages = units[0, :0]
    empty = tallies[0]
    head = tallies[1]
    tail = tallies[2]
    marks = tallies[3:]
    chunk, rest = divmod(pivot, _CHUNK)
    if chunk_at_hand == _NO_CHUNK:
        copy_fields(empty, tail)
        copy_fields(empty, head)
        for mark in range(chunk + 1):
            copy_fields(head, marks[mark])
            row = pivot - mark * _CHUNK
            add_rows(head, fields, rows, row, max(rest, row - _CHUNK), no_ages, columns, plan, scratch)
    if chunk_at_hand != chunk:
        copy_fields(marks[chunk], head)
        for length in range(rest + 1):
            copy_fields(head, heads[length])
            row = rest - length
            add_rows(head, fields, rows, row, max(0, row - 1), no_ages, columns, plan, scratch)
    add_rows(tail, fields, rows, tail_stop, len(rows), no_ages, columns, plan, scratch)
    measure(heads[rest], tail, fields, fewest, plan, units, scratch, found)


class _Lanes:
    """The arrays of as many groups as one tally holds."""

    def __init__(self, groups: Groups, own: slice, lanes: Ints) -> None:
        plan = group_plan(groups)
        self._empty = empty_tally(groups, len(lanes))
        self.own = own
        self.columns = np.ascontiguousarray(groups.variables[lanes].T)
        self.scratch = scratch_for(plan, len(lanes))
        self.tallies = empty_on_lines(0, *self._empty.shape)
        self.heads = empty_on_lines(_CHUNK, fields_of(plan).errors, len(lanes))
        self.found = empty_on_lines(len(plan.picks), len(lanes))
        self.answer = self.found[:, : own.stop - own.start]

    def make_room(self, rows: int) -> None:
        """Have a mark for each chunk of a window."""
        needed = 4 + rows // _CHUNK
        if needed > len(self.tallies):
            self.tallies = empty_on_lines(needed, *self._empty.shape)
            self.tallies[0] = self._empty
            self.arrays = self.scratch, self.tallies, self.heads, self.found


class GroupQueue:
    """Measures a stream's windows in turn. Neither their starts nor their stops may ever fall."""

    def __init__(self, groups: Groups) -> None:
        self._plan = group_plan(groups)
        self._fields = fields_of(self._plan)
        self._units = pick_units(self._plan)
        self._shape = len(self._plan.picks), len(groups.variables)
        self._blocks = [_Lanes(groups, own, lanes) for own, lanes in tally_blocks(len(groups.variables), self._plan)]
        self._follow: Callable[..., None] | None = None
        self._pivot = -1
        self._tail_stop = 0
        self._chunk = _NO_CHUNK

    def elements(self, rows: Floats, start: int, fewest: int) -> Floats:
        """Give [element, group] for the window `rows`, which begins at that row of the stream and is in C order."""
        stop = start + len(rows)
        if start > self._pivot:
            self._pivot = self._tail_stop = stop
            self._chunk = _NO_CHUNK
            for block in self._blocks:
                block.make_room(len(rows))
        place = read_only(rows), self._pivot - start, self._tail_stop - start, self._chunk, fewest
        out = np.empty(self._shape)
        for block in self._blocks:
            arguments = *place, block.columns, self._plan, self._fields, self._units, *block.arrays
            self._follow = self._follow or entry_point(_follow, arguments)
            self._follow(*arguments)
            out[:, block.own] = block.answer
        self._tail_stop = stop
        self._chunk = (self._pivot - start) // _CHUNK
        return out
