"""Estimators for windows of changing length that keep nothing but their rows."""

from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints
from cumulant_workers.kernels.scan_figures import window_figures
from cumulant_workers.kernels.sweep_figures import Wanted

from ..storage import Saved
from ..sums.anchored import ROUNDING
from ..tensors.rows_form import RowsSeries
from ..tensors.sample import Sample
from .estimator import Recipe, Resources, Scan, ScanningEstimator, Snapshot
from .sweeping import SweepEstimator


class FreshRowsEstimator(SweepEstimator):
    """The rows form with no Gram matrix kept, which would need a fixed number of rows."""

    def cumulants_of(self, rows: Floats) -> Snapshot:
        return Snapshot(RowsSeries(Sample(rows, "cumulants"), self.recipe.order), ROUNDING["double"])


class WindowScanEstimator(SweepEstimator, ScanningEstimator):
    """Holds the window's rows, and the place of its core."""

    def __init__(self, recipe: Recipe, resources: Resources, dim: int) -> None:
        super().__init__(recipe, resources, dim)
        self._core = [0, 0]

    def scan(self, rows: Floats, starts: Ints, stops: Ints, wanted: Wanted) -> Scan:
        ring, first = self.ring, int(starts[0])
        held = np.concatenate([*ring.parts(min(first, ring.stop), ring.stop), rows[max(0, first - ring.stop) :]])
        core = self._core[0] - first, self._core[1] - first
        figures, last_core = window_figures(held, starts - first, stops - first, core, self.recipe.order, wanted)

        def accept() -> None:
            self.hold(rows, int(starts[-1]))
            self._core = (last_core + first).tolist()

        def rows_of(start: int, stop: int) -> Floats:
            return held[start - first : stop - first]

        return Scan(figures, stops - starts, rows_of, lambda: self.cumulants_of(held[starts[-1] - first :]), accept)

    def pass_over(self, rows: Floats, start: int) -> None:
        self.hold(rows, start)

    def state(self) -> tuple[dict[str, Any], dict[str, AnyArray]]:
        return super().state()[0] | {"core": self._core}, {}

    def restore(self, record: dict[str, Any], saved: Saved) -> None:
        self._core = record["core"]
