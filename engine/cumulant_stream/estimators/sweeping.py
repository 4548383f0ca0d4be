"""The sweep's estimator. It keeps only rows, as the sweep kernel measures many windows from them at a time."""

from itertools import pairwise
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats
from cumulant_workers.kernels.sweep import Geometry
from cumulant_workers.kernels.sweep_figures import Figures, Wanted, figures_in
from cumulant_workers.pools.tasks import window_tasks

from ..memory import require_bytes
from ..storage import Saved
from ..sums.anchored import ROUNDING
from ..tensors.rows_form import RowsSeries
from ..tensors.sample import HIGHEST_ORDER, Sample
from .costs import SweepCost, packed_fits, sweep_bytes
from .estimator import Estimator, Recipe, Resources, Snapshot


class SweepEstimator(Estimator):
    """Holds the window's rows, and measures the windows that further rows complete."""

    def __init__(self, recipe: Recipe, resources: Resources, dim: int) -> None:
        require_bytes(sweep_bytes(recipe, dim), f"a window of {recipe.size:,} rows of {dim:,} variables", "use fewer")
        super().__init__(recipe, resources, dim)

    def slide(self, rows: Floats, start: int, next_start: int) -> None:
        self.hold(rows, start)

    def hold(self, rows: Floats, start: int) -> None:
        self.ring.append(rows, start)

    def snapshot(self) -> Snapshot:
        return self.cumulants_of(np.concatenate(self.ring.parts(self.ring.start, self.ring.stop)))

    def cumulants_of(self, rows: Floats) -> Snapshot:
        """Give a snapshot of any window's rows: packed if that fits, and otherwise in the rows form."""
        sample, order, pool = Sample(rows, "cumulants"), self.recipe.order, self.resources.pool
        if packed_fits(self.recipe, self.ring.dim, pool):
            return Snapshot(sample.packed(order, pool), ROUNDING["double"])
        return Snapshot(RowsSeries(sample, min(order, HIGHEST_ORDER)), ROUNDING["double"])

    def sweep(self, rows: Floats, geometry: Geometry, wanted: Wanted, cost: SweepCost) -> Figures:
        """Measure every whole window in `rows`, on the workers."""
        pool, order = self.resources.pool, self.recipe.order
        count = (len(rows) - geometry.size) // geometry.step + 1
        tasks = window_tasks(rows, geometry, order, wanted, cost.worthwhile_parts(count, pool))
        flat = np.zeros(tasks[-1].stop)
        pool.run(tasks, flat)
        firsts = [task.parameters[-1] for task in tasks] + [geometry.first + count]
        parts = [
            figures_in(flat[task.start : task.stop], rows.shape[1], order, wanted, stop - first)
            for task, (first, stop) in zip(tasks, pairwise(firsts), strict=True)
        ]
        if len(parts) == 1:
            return parts[0]
        return Figures(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))

    def state(self) -> tuple[dict[str, Any], dict[str, AnyArray]]:
        return {"summed": False, "anchor_settled": False}, {}

    def restore(self, record: dict[str, Any], saved: Saved) -> None:
        """Take up nothing, as the rows are all."""
