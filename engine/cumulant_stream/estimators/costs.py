"""The cost model behind ``form="auto"``: nanoseconds a window by each method, fitted on the benchmark's grid.

It uses the job's shape alone, never a clock, so that the same job always gets the same method.
"""

import math
from typing import NamedTuple

from cumulant_workers.codegen.lanes import LANES
from cumulant_workers.kernels.packing import series_size
from cumulant_workers.kernels.scan_figures import scanned_shape
from cumulant_workers.kernels.sweep_figures import Wanted
from cumulant_workers.pools.pool import TENSOR_SPLIT, Pool, worthwhile_parts

from ..memory import fits
from ..sums.footprint import Footprint
from ..sums.splitting import MULTIPLY_ADD, PackedJob
from ..tensors.gram import gram_bytes
from ..tensors.sample import HIGHEST_ORDER, form_on
from .estimator import Recipe
from .gram_window import is_long_step

PACKED, ROWS, SWEEP = "packed", "rows", "sweep"

# Python's share of a window that is stepped to, and of one in the rows form.
_STEP, _ROWS_STEP = 70_000, 200_000
# A sweep's tables stay in the level-2 cache up to the first size, and in the level-3 cache up to the second.
_NEAR_BYTES, _FAR_BYTES, _MOST_BYTES = 1 << 19, 1 << 24, 1 << 28
_MOST_TERMS = 1 << 22
_LONGEST_GROUP = 5e7
# A scan's time for each element of a row, and of a window.
_SCANNED_ROW, _SCANNED_WINDOW = 2.5, 2.0
# What a duration is taken to hold, as the choice may not depend on rows that are yet to come.
_ROWS_IN_A_STEP = 100


class Demand(NamedTuple):
    """What a table asks of its windows. `step` is 0 for a duration; `is_fixed` is that of a schedule's `Shape`."""

    step: int
    wanted: Wanted
    is_fixed: bool = True


class SweepCost(NamedTuple):
    """The best number of windows to a group, and the time of one window then."""

    group: int
    nanoseconds: float

    def worthwhile_parts(self, windows: int, pool: Pool) -> int:
        """Say how many workers should share so many windows."""
        return worthwhile_parts(int(windows * self.nanoseconds / MULTIPLY_ADD), pool.size, pool.min_work)


def packed_fits(recipe: Recipe, dim: int, pool: Pool) -> bool:
    """Tell whether a packed window fits in memory without splitting its tensor."""
    return Footprint(dim, recipe.order, recipe.size, pool).fits()


def job_for(recipe: Recipe, dim: int, pool: Pool, demand: Demand | None, step: int | str = 0) -> PackedJob:
    """Describe a packed window that serves a table, or else gives its tensors every `step` rows, if that is known."""
    rows = (demand.step or _ROWS_IN_A_STEP) if demand else step if isinstance(step, int) else _ROWS_IN_A_STEP
    return PackedJob(dim, recipe.order, recipe.precision, pool, recipe.size, min(rows, recipe.size or rows), not demand)


def sweep_bytes(recipe: Recipe, dim: int) -> int:
    """Count the window's rows, and their copy at the head of each stretch that is swept."""
    return 16 * recipe.size * dim


def packing_seconds(order: int, rows: int, dim: int) -> float:
    """Estimate the time to pack one window's tensors from its rows, for a job that could hold them."""
    elements = series_size(dim, order)
    return 1e-9 * elements * (rows * MULTIPLY_ADD + 20) if elements < 1e9 else 0.0


def _terms_an_element(dim: int, order: int) -> float:
    """Estimate the products that turn a moment into a cumulant; repeated indices merge some."""
    return float(min(2 ** (order - 1) - 1, (order / min(dim, order) + 1) ** min(dim, order) / 2))


def _pvalues_cost(dim: int, wanted: Wanted) -> float:
    return 5000 + 70 * dim**2 if wanted & Wanted.PVALUES else 0


def _group_cost(dim: int, order: int, size: int, step: int, group: int) -> float:
    elements, width, depth = series_size(dim, order), -(-group // LANES) * LANES, step if group > 1 else 0
    table_bytes, cell_bytes = 16 * series_size(dim, max(2, order - 1)) * width, 16 * (dim + order) * width * depth
    if table_bytes + cell_bytes > _MOST_BYTES and group > 1:
        return math.inf
    table_speed, cell_speed = (
        1 if b < _NEAR_BYTES else 1.6 if b < _FAR_BYTES else 4 for b in (table_bytes, cell_bytes)
    )
    an_element = 30 + width * (0.5 + 0.11 * _terms_an_element(dim, order) * table_speed + 0.2 * depth * cell_speed)
    core = (size - (group - 1) * step) * (elements * MULTIPLY_ADD + 5 * dim + 5)
    return (elements * an_element + core + 2.5 * dim * width * depth + 1500) / group + 4 * dim


def sweep_cost(recipe: Recipe, dim: int, demand: Demand) -> SweepCost:
    """Choose a sweep's group. Its core must hold at least half of each window."""
    joint_order, (step, wanted, _) = demand.wanted.joint_order(recipe.order), demand
    passes = [(1, dim, joint_order)] if joint_order else []
    if wanted & Wanted.MARGINALS and joint_order < recipe.order:
        passes.append((dim, 1, min(recipe.order, 4)))
    if wanted & Wanted.TENSORS or any(series_size(n, order) * 2 ** (order - 1) > _MOST_TERMS for _, n, order in passes):
        return SweepCost(1, math.inf)
    largest = recipe.size // (2 * step) + 1
    groups = {1, largest, *(min(largest, LANES << doubling) for doubling in range(20))}
    costs = {
        group: sum(times * _group_cost(n, order, recipe.size, step, group) for times, n, order in passes)
        for group in sorted(groups)
    }
    # One new row on a pipe costs a whole group, so take the smallest that is nearly as good, and no long one.
    costs = {group: cost for group, cost in costs.items() if group * cost <= _LONGEST_GROUP or not joint_order} or {
        1: math.inf
    }
    group = next(group for group, cost in costs.items() if cost <= 1.1 * min(costs.values()))
    pvalues = _pvalues_cost(dim, wanted)
    return SweepCost(group, costs[group] + pvalues)


def _rows_cost(recipe: Recipe, dim: int, demand: Demand) -> float:
    size, step, side = recipe.size, demand.step, min(dim, recipe.size)
    if is_long_step(step, size) or demand.wanted & (Wanted.STANDARDISED | Wanted.TENSORS):
        update = (size**2 * dim + side**2 * size) / 2 * MULTIPLY_ADD + 1.5 * size**2 + 4 * size * dim
    else:
        update = step * ((size * dim + 2 * side**2) * MULTIPLY_ADD + 4 * size) + side**2
    norms = (0.12 if size < 2000 else 0.25) * size**2 + 1.5 * size * dim
    norms += dim**3 / 2 * MULTIPLY_ADD if dim < size else 0
    shares = size**2 * (dim / 2 * MULTIPLY_ADD + 2) if demand.wanted & Wanted.SHARES else 0
    return _ROWS_STEP + update + norms + shares


def _scan_cost(recipe: Recipe, dim: int, demand: Demand) -> float:
    wanted, order = demand.wanted, recipe.order
    elements = series_size(*((dim, order) if recipe.accumulates else scanned_shape(dim, order, wanted)))
    needs_tensors = wanted & (Wanted.TENSORS | Wanted.PORTFOLIO if recipe.accumulates else Wanted.TENSORS)
    if needs_tensors or order == 1 or elements * 2 ** (order - 1) > _MOST_TERMS / 4:
        return math.inf
    pvalues = _pvalues_cost(dim, wanted)
    return elements * (demand.step * _SCANNED_ROW + _SCANNED_WINDOW * 2.0 ** (order - 4)) + pvalues


def _method_for_changing_windows(recipe: Recipe, dim: int, pool: Pool, demand: Demand | None) -> str:
    has_rows_form = not recipe.accumulates and recipe.form == "auto" and recipe.order <= HIGHEST_ORDER
    job = job_for(recipe, dim, pool, demand)
    if (split := job.best_split()) is None:
        return ROWS if has_rows_form else PACKED
    if demand is None:
        return PACKED
    demand = demand._replace(step=demand.step or _ROWS_IN_A_STEP)
    costs = {PACKED: _STEP + job.nanoseconds(split), SWEEP: _scan_cost(recipe, dim, demand)}
    if has_rows_form and recipe.size and fits(gram_bytes(recipe.size, dim)):
        costs[ROWS] = _rows_cost(recipe, dim, demand)
    return min(costs, key=costs.__getitem__)


def chosen_method(recipe: Recipe, dim: int, pool: Pool, demand: Demand | None) -> str:
    """Choose how to keep a window. Without a `demand`, tensors are wanted, and stay packed wherever they fit."""
    form = form_on(pool, recipe.form)
    if demand and recipe.order > 1 and not demand.wanted.joint_order(recipe.order) and not recipe.accumulates:
        return SWEEP  # No tensor is needed, so none has a form.
    if form == ROWS or pool.split == TENSOR_SPLIT:
        return form
    if not recipe.size or (demand and not demand.is_fixed):
        return _method_for_changing_windows(recipe, dim, pool, demand)
    costs, job = {}, job_for(recipe, dim, pool, demand)
    if split := job.best_split():
        costs[PACKED] = _STEP + job.nanoseconds(split) if demand else 0.0
    if recipe.form == "auto" and recipe.order <= HIGHEST_ORDER and fits(gram_bytes(recipe.size, dim)):
        costs[ROWS] = _rows_cost(recipe, dim, demand) if demand else 1.0
    if (
        demand
        and recipe.order > 1
        and fits(sweep_bytes(recipe, dim))
        and (nanoseconds := sweep_cost(recipe, dim, demand).nanoseconds) < math.inf
    ):
        costs[SWEEP] = nanoseconds / pool.size
    return min(costs, key=costs.__getitem__, default=PACKED)  # Where nothing fits, that refuses with its size.
