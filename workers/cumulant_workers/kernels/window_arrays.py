"""What is asked of many windows, and the arrays that answer it: from the sweep, or from either scan.

The whole tensor is reduced to norms and shares where it is computed. Small groups of variables give single elements.
Those come from the pass over the whole tensor if there is one, and otherwise from a pass over each group alone.
"""

from collections.abc import Iterator, Sequence
from enum import IntFlag, auto
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints, read_only
from .accumulation import scan_accumulating
from .bundle import Outputs
from .group_plan import PADDING, Groups
from .moment_sums import MomentPlan, moment_plan
from .packing import diagonal_positions, packed_size, positions, series_size
from .pvalues import gaussian_tails
from .scan import choose_cores, scan_windows
from .shards import whole_shard
from .sweep import Geometry, sweep, sweep_each_group
from .sweep_plan import SweepPlan, sweep_plan

# Leaves no variable out of a scan.
_ALL = np.empty((0, 0))


class Joint(IntFlag):
    """What is asked of all the variables together. Only what is asked for is computed."""

    NORMS = auto()
    NU = auto()
    PVALUES = auto()
    SHARES = auto()
    TENSORS = auto()  # The tensors themselves, which no kernel here gives.
    PORTFOLIO = auto()  # It comes from the rows, or where none are kept, from the tensors.
    STANDARDISED = auto()  # Not a result, but the units of the others.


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
        if self.joint & (Joint.NU | Joint.PVALUES | Joint.SHARES | Joint.TENSORS):
            return self.order
        return 2 if self.joint & Joint.NORMS else 0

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
        return means + shares + self.joint_order + sum(groups.rows for groups in self.groups)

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
    cumulants
        A row for each element of each group: by `Groups`, then by element, then by group.
    """

    means: Floats
    norms: Floats
    shares: Floats
    pvalues: Floats
    cumulants: Floats


def empty_arrays(dim: int, request: Request, count: int) -> WindowArrays:
    """Allocate the answer for so many windows."""

    def windows(wanted: Joint) -> int:
        return count if request.joint & wanted else 0

    return WindowArrays(
        means=np.empty((dim, windows(Joint.NORMS))),
        norms=np.empty((max(0, request.joint_order - 1), count)),
        shares=np.empty((request.order - 1, dim, windows(Joint.SHARES))),
        pvalues=np.empty((max(0, request.order - 2), windows(Joint.PVALUES))),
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
    return Outputs(arrays.means, covariances, arrays.norms, arrays.shares, arrays.cumulants, np.concatenate(picks))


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


def _fill_pvalues(arrays: WindowArrays, out: Outputs, effective_rows: Floats) -> None:
    if not arrays.pvalues.size:
        return
    dim = len(arrays.means)
    dense_positions = positions(np.indices((dim, dim)).T, dim)
    dense = np.nan_to_num(out.covariances).T[:, dense_positions]
    eigenvalues = np.asarray(np.linalg.eigvalsh(dense))
    arrays.pvalues[:] = gaussian_tails(arrays.norms[1:], 3, eigenvalues, effective_rows)


def swept(rows: Floats, geometry: Geometry, request: Request) -> WindowArrays:
    """Measure every whole window in `rows`."""
    dim = rows.shape[1]
    count = (len(rows) - geometry.size) // geometry.step + 1
    arrays = empty_arrays(dim, request, count)
    for groups, out in _outputs_apart(arrays, request):
        sweep_each_group(rows, groups.variables, geometry, *_plans(groups.variables.shape[1], groups.order), out)
    if request.joint_order:
        out = _joint_outputs(arrays, () if request.groups_apart else request.groups)
        standardise = bool(request.joint & Joint.STANDARDISED)
        sweep(rows, geometry, *_plans(dim, request.joint_order), standardise, out)
        _fill_pvalues(arrays, out, np.full(count, float(geometry.size)))
    return arrays


def scanned(
    rows: Floats, starts: Ints, stops: Ints, core: Ints, request: Request, included: Floats = _ALL
) -> tuple[WindowArrays, Ints]:
    """Measure the windows [start, stop) of `rows`, given the core of the window before. Also give the last core.

    `included` is as in `scan_windows`, and bears on the whole tensor alone.
    """
    dim = rows.shape[1]
    arrays = empty_arrays(dim, request, len(starts))
    elements = max((series_size(each.dim, each.order) for each in request.passes(dim)), default=1)
    cores = choose_cores(starts, stops, core[0], core[1], elements)
    for groups, out in _outputs_apart(arrays, request):
        plans = _plans(groups.variables.shape[1], groups.order)
        for variables in groups.variables:
            scan_windows(read_only(rows.take(variables, axis=1)), starts, stops, cores, _ALL, *plans, False, out)
            out.picks[:, 3] += 1  # The next group's results go one row further down.
    if request.joint_order:
        out = _joint_outputs(arrays, () if request.groups_apart else request.groups)
        standardise = bool(request.joint & Joint.STANDARDISED)
        plans = _plans(dim, request.joint_order)
        scan_windows(read_only(rows), starts, stops, cores, included, *plans, standardise, out)
        _fill_pvalues(arrays, out, (stops - starts).astype(np.float64))
    return arrays, cores[-1]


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
    standardise = bool(request.joint & Joint.STANDARDISED)
    scan_accumulating(read_only(rows), ages, stops, state, plan, diagonals, standardise, out, effective_rows)
    _fill_pvalues(arrays, out, effective_rows)
    return arrays, effective_rows
