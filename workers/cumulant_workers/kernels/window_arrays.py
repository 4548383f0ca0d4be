"""What is asked of many windows, and the arrays that answer it: from the sweep, or from either scan.

The whole tensor is reduced to norms and shares where it is computed. Small groups of variables give single elements.
Those come from the pass over the whole tensor if there is one, and otherwise from a pass over each group alone.
"""

from collections.abc import Iterator, Sequence
from enum import IntFlag, auto
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints, read_only
from .accumulation import scan_accumulating
from .bundle import Outputs
from .group_plan import PADDING, Groups
from .moment_sums import MomentPlan, moment_plan
from .packing import diagonal_positions, packed_size, positions
from .pvalues import gaussian_tails
from .scan import empty_tray, scan_windows
from .scan_queue import ScanQueue
from .shards import whole_shard
from .spectra import spectra_of
from .sweep import Geometry, streams_of, sweep
from .sweep_plan import SweepPlan, sweep_plan
from .whitened import FIGURES, element_count, whitened_figures


class Joint(IntFlag):
    """What is asked of all the variables together. Only what is asked for is computed."""

    NORMS = auto()
    NU = auto()
    PVALUES = auto()
    SHARES = auto()
    WHITENED = auto()  # What Mardia's tests need.
    TENSORS = auto()  # The tensors themselves, which no kernel here gives.
    PORTFOLIO = auto()  # It has a pass of its own.
    STANDARDISED = auto()  # Not a result, but the units of the others.


@cache  # Flags are slow to combine.
def _joint_order(joint: Joint, order: int) -> int:
    if joint & (Joint.NU | Joint.PVALUES | Joint.SHARES | Joint.TENSORS):
        return order
    if joint & Joint.WHITENED:
        return 4
    return 2 if joint & Joint.NORMS else 0


class Pass(NamedTuple):
    """A kernel's work on some rows: so many `times`, the series of `dim` variables to `order`."""

    times: int
    dim: int
    order: int


class Request(NamedTuple):
    """All that a table needs of each window."""

    order: int
    joint: Joint = Joint(0)
    groups: tuple[Groups, ...] = ()

    @property
    def joint_order(self) -> int:
        """The highest order that is needed of the whole tensor; 0 for none."""
        return _joint_order(self.joint, self.order)

    @property
    def groups_apart(self) -> tuple[Groups, ...]:
        """The groups that need passes of their own: all of them, unless the whole tensor has all their elements."""
        is_covered = all(groups.order <= self.joint_order for groups in self.groups)
        return () if is_covered else self.groups

    def passes(self, dim: int) -> list[Pass]:
        """List the passes over windows that keep their rows."""
        whole = [Pass(1, dim, self.joint_order)] if self.joint_order else []
        return whole + [Pass(len(each.variables), each.variables.shape[1], each.order) for each in self.groups_apart]

    def values_a_window(self, dim: int) -> int:
        """Count about how many numbers answer it for one window."""
        means = dim if self.joint & Joint.NORMS else 0
        shares = dim * self.order if self.joint & Joint.SHARES else 0
        whitened = element_count(dim) if self.joint & Joint.WHITENED else 0
        return means + shares + whitened + self.joint_order + sum(groups.rows for groups in self.groups)

    def flattened(self) -> tuple[Any, ...]:
        """Give it as a task's arguments."""
        return self.order, int(self.joint), *(array for groups in self.groups for array in groups)

    @classmethod
    def unflattened(cls, arguments: Sequence[Any]) -> "Request":
        """Undo `flattened`."""
        order, joint, *arrays = arguments
        fields = len(Groups._fields)
        groups = (Groups(*arrays[first : first + fields]) for first in range(0, len(arrays), fields))
        return cls(order, Joint(joint), tuple(groups))


class WindowArrays(NamedTuple):
    """The answer to a `Request`. The windows lie along the last axis, which has length 0 where none is wanted.

    Attributes
    ----------
    means, norms, shares
        As in `Outputs`.
    pvalues
        By order from 3.
    whitened
        As `whitened_figures` gives them.
    cumulants
        A row for each element of each group: by `Groups`, then by element, then by group.
    """

    means: Floats
    norms: Floats
    shares: Floats
    pvalues: Floats
    whitened: Floats
    cumulants: Floats


# The answer where nothing is asked.
NO_ARRAYS = WindowArrays(*[np.empty((0, 0))] * len(WindowArrays._fields))


def empty_arrays(dim: int, request: Request, count: int) -> WindowArrays:
    """Allocate the answer for so many windows."""
    joint = int(request.joint)  # Flags are slow to combine.

    def windows(wanted: int) -> int:
        return count if joint & int(wanted) else 0

    return WindowArrays(
        means=np.empty((dim, windows(Joint.NORMS))),
        norms=np.empty((max(0, request.joint_order - 1), count)),
        shares=np.empty((request.order - 1, dim, windows(Joint.SHARES))),
        pvalues=np.empty((max(0, request.order - 2), windows(Joint.PVALUES))),
        whitened=np.empty((FIGURES, windows(Joint.WHITENED))),
        cumulants=np.empty((sum(groups.rows for groups in request.groups), count)),
    )


def _plans(dim: int, order: int) -> tuple[SweepPlan, MomentPlan]:
    return sweep_plan(dim, order), moment_plan(whole_shard(dim, order), single=False)


def _picks(indices: Ints, standardised: Ints, rows: Ints, dim: int) -> Ints:
    """Lay out `Outputs.picks` for padded indices of `dim` variables."""
    # A series is one tensor with a variable of ones before the others, and padding stands for that variable.
    places = positions(indices - PADDING, dim + 1)
    orders = np.count_nonzero(indices != PADDING, axis=1)
    return np.ascontiguousarray(np.column_stack([places, orders, standardised, rows]), np.int64)


def _joint_outputs(arrays: WindowArrays, every_groups: Sequence[Groups]) -> Outputs:
    """Give a pass over the whole tensor the arrays to fill, and these groups' elements to pick."""
    dim = len(arrays.means)
    picks = [np.empty((0, 4), np.int64)]
    first_row = 0
    for groups in every_groups:
        in_variables = np.where(groups.indices == PADDING, PADDING, groups.variables[:, groups.indices])
        indices = in_variables.swapaxes(0, 1).reshape(groups.rows, -1)
        standardised = groups.standardised.repeat(len(groups.variables))
        picks.append(_picks(indices, standardised, first_row + np.arange(groups.rows), dim))
        first_row += groups.rows
    covariances = np.empty((packed_size(dim, 2), arrays.pvalues.shape[1] if arrays.pvalues.size else 0))
    cumulants = arrays.cumulants
    if arrays.whitened.size:  # Every element of orders 2 to 4 follows the groups' own.
        orders = np.repeat([2, 3, 4], [packed_size(dim, order) for order in (2, 3, 4)])
        elements = np.arange(len(orders))
        picks.append(np.column_stack([1 + dim + elements, orders, np.ones_like(orders), first_row + elements]))
        cumulants = np.empty((first_row + len(orders), arrays.whitened.shape[1]))
    return Outputs(arrays.means, covariances, arrays.norms, arrays.shares, cumulants, np.concatenate(picks))


def _outputs_apart(arrays: WindowArrays, request: Request) -> Iterator[tuple[Groups, Outputs]]:
    """Yield the groups that need passes of their own, each with the outputs of the first among them."""
    unwanted = np.empty((0, 0))
    first_row = 0
    for groups in request.groups_apart:
        count, width = groups.variables.shape
        rows = first_row + count * np.arange(len(groups.indices))
        picks = _picks(groups.indices, groups.standardised, rows, width)
        yield groups, Outputs(unwanted, unwanted, unwanted, np.empty((0, 0, 0)), arrays.cumulants, picks)
        first_row += groups.rows


def _finish(arrays: WindowArrays, out: Outputs, effective_rows: Floats) -> None:
    """Fill in what follows from a pass over the whole tensor."""
    dim = len(arrays.means)
    if arrays.pvalues.size:
        arrays.pvalues[:] = gaussian_tails(arrays.norms[1:], 3, spectra_of(out.covariances, dim), effective_rows)
    if arrays.whitened.size:
        of_groups = len(out.cumulants) - element_count(dim)
        arrays.cumulants[:of_groups] = out.cumulants[:of_groups]
        arrays.whitened[:] = whitened_figures(out.cumulants[of_groups:], dim)


def swept(rows: Floats, geometry: Geometry, request: Request) -> WindowArrays:
    """Measure every whole window in `rows`."""
    dim = rows.shape[1]
    count = (len(rows) - geometry.size) // geometry.step + 1
    arrays = empty_arrays(dim, request, count)
    for groups, out in _outputs_apart(arrays, request):
        plans = _plans(groups.variables.shape[1], groups.order)
        sweep(streams_of(rows, groups.variables), geometry, *plans, False, out)
    if request.joint_order:
        out = _joint_outputs(arrays, () if request.groups_apart else request.groups)
        standardise = bool(request.joint & Joint.STANDARDISED)
        sweep([rows[None]], geometry, *_plans(dim, request.joint_order), standardise, out)
        _finish(arrays, out, np.full(count, float(geometry.size)))
    return arrays


def scanned(rows: Floats, windows: Ints, included: Floats, request: Request) -> WindowArrays:
    """Measure windows of `rows`. The arguments are those of `scan_windows`; `included` is for the whole tensor."""
    dim = rows.shape[1]
    arrays = empty_arrays(dim, request, len(windows))
    for groups, out in _outputs_apart(arrays, request):
        plans = _plans(groups.variables.shape[1], groups.order)
        for variables in groups.variables:
            scan_windows(rows.take(variables, axis=1), windows, included[:0], *plans, False, out)
            out.picks[:, 3] += 1  # The next group's results go one row further down.
    if request.joint_order:
        out = _joint_outputs(arrays, () if request.groups_apart else request.groups)
        standardise = bool(request.joint & Joint.STANDARDISED)
        scan_windows(rows, windows, included, *_plans(dim, request.joint_order), standardise, out)
        _finish(arrays, out, (windows[:, 1] - windows[:, 0]).astype(np.float64))
    return arrays


class WindowQueue:
    """Does as `scanned` does for one window at a time, where no group needs a pass of its own."""

    def __init__(self, dim: int, request: Request) -> None:
        self._arrays = empty_arrays(dim, request, 1)
        self._out = _joint_outputs(self._arrays, request.groups)
        standardise = bool(request.joint & Joint.STANDARDISED)
        self._queue = ScanQueue(dim, *_plans(dim, request.joint_order), standardise, self._out)

    def scanned(self, rows: Floats, start: int, included: Floats) -> WindowArrays:
        """Measure a window, as `ScanQueue.measure` does. The next call overwrites the answer."""
        self._queue.measure(rows, start, included)
        _finish(self._arrays, self._out, np.array([float(len(rows))]))
        return self._arrays


def accumulated(
    rows: Floats, ages: Floats, stops: Ints, state: tuple[Floats, Floats, Floats], request: Request
) -> tuple[WindowArrays, Floats]:
    """Take rows into `state`, as `scan_accumulating` does. Measure at each of `stops`, and give the effective rows."""
    dim = rows.shape[1]
    arrays = empty_arrays(dim, request, len(stops))
    effective_rows = np.empty(len(stops))
    out = _joint_outputs(arrays, request.groups)
    plan = sweep_plan(dim, request.order)
    diagonals = diagonal_positions(dim, request.order)
    tray = empty_tray(dim, plan, bool(request.joint & Joint.STANDARDISED), out, len(stops))
    series = np.ones((3, len(plan.indices)))
    scan_accumulating(read_only(rows), ages, stops, state, plan, diagonals, tray, series, out, effective_rows)
    _finish(arrays, out, effective_rows)
    return arrays, effective_rows


def joined_in_time(parts: Sequence[WindowArrays]) -> WindowArrays:
    """Put the answers for consecutive windows end to end."""
    if len(parts) == 1:
        return parts[0]
    return WindowArrays(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))
