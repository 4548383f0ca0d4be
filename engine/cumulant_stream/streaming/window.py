"""A window's variables and estimator, and the one state that saves, copies and checkpoints them."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from cumulant_workers.pools.pool import ROW_CHUNKS, TENSOR_SPLIT

from ..estimators.accumulating import AccumulatingEstimator
from ..estimators.costs import PACKED, ROWS, SWEEP, Demand, chosen_method, job_for
from ..estimators.estimator import Estimator, Recipe, Resources, Snapshot
from ..estimators.gram_window import GramEstimator
from ..estimators.packed import PackedEstimator
from ..estimators.scanning import FreshRowsEstimator, WindowScanEstimator
from ..estimators.sweeping import SweepEstimator
from ..schedules.schedule import Place
from ..storage import Saved, State, as_record
from ..tables.frames import Table
from ..tables.variables import Variables
from ..tensors.series import TensorSeries, series_from
from ..tensors.tensor_file import SeriesFacts
from ..timeline.timeline import Timeline
from ..wording import warn_caller

_ESTIMATORS: dict[str, type[Estimator]] = {ROWS: GramEstimator, SWEEP: SweepEstimator}


def _runs_backward(labels: Any) -> bool:
    if labels is None or len(labels) < 2 or not (labels.dtype.kind in "Mm" or hasattr(labels, "to_timestamp")):
        return False
    return bool(labels[-1] < labels[0] and labels.is_monotonic_decreasing)


class Window:
    """The engine's window. Nothing is allocated until `begin` knows the number of variables.

    Attributes
    ----------
    demand
        What a table needs of the window; None if its tensors are wanted.
    step
        How often they are wanted, in rows or as a duration; 0 if that is not known.
    method
        Which estimator keeps it, once that is chosen.
    timeline
        The times of its rows and of those about to enter, where a duration needs them.
    latest
        The last window of a schedule that its rows have completed.
    """

    def __init__(
        self,
        recipe: Recipe,
        resources: Resources,
        variables: Variables,
        demand: Demand | None = None,
        step: int | str = 0,
    ) -> None:
        self.recipe, self.resources, self.variables, self.demand = recipe, resources, variables, demand
        self.step = step
        self.method: str | None = None
        self.timeline, self.latest = Timeline(warn_caller), Place()
        self._has_warned_of_order = False
        self._estimator: Estimator | None = None

    @property
    def estimator(self) -> Estimator:
        """The estimator, once the window has begun."""
        if self._estimator is None:
            raise ValueError("the window has no rows yet")
        return self._estimator

    @property
    def rows_seen(self) -> int:
        """How many rows have entered the window so far."""
        return self._estimator.ring.stop if self._estimator else 0

    @property
    def start(self) -> int:
        """The number of the window's oldest row."""
        return self._estimator.ring.start if self._estimator and self._estimator.holds_rows else 0

    @property
    def first_timed_row(self) -> int:
        """The oldest row whose time is still needed."""
        return self.start if self.recipe.span else max(0, self.rows_seen - 1)

    @property
    def split(self) -> str | None:
        """How the workers divide it; None before it has begun, and unless it is packed and moves a step at a time."""
        return self.estimator.split if self._estimator and self.method == PACKED else None

    @property
    def unused_split(self) -> str:
        """Say so if its pool asks for the tensor split, and its method has no use for that."""
        if self.resources.pool.split != TENSOR_SPLIT or self.split == TENSOR_SPLIT:
            return ""
        return "the tensor split has no effect, as this job updates no packed tensor step by step"

    @property
    def rebuilds(self) -> int:
        """How often the guard has had the sums computed afresh."""
        return self._estimator.rebuilds if self._estimator else 0

    def begin(self, dim: int) -> None:
        """Make the estimator if there is none yet, or refuse a job that cannot fit."""
        if self._estimator is None:
            method = self.method or chosen_method(self.recipe, dim, self.resources.pool, self.demand)
            self._estimator, self.method = self._new_estimator(method, dim), method

    def _new_estimator(self, method: str, dim: int) -> Estimator:
        recipe, job = self.recipe, job_for(self.recipe, dim, self.resources.pool, self.demand, self.step)
        if recipe.accumulates:
            holder = job.holder(ROW_CHUNKS if method == SWEEP else None)  # A scan needs its sums whole.
            return AccumulatingEstimator(recipe, self.resources, holder, job.gathered, self.timeline)
        if method == PACKED:
            return PackedEstimator(recipe, self.resources, job)
        kind = _ESTIMATORS[method]
        if method == SWEEP and self.demand and not self.demand.is_fixed:
            kind = WindowScanEstimator
        elif method == ROWS and recipe.span:
            kind = FreshRowsEstimator
        return kind(recipe, self.resources, dim)

    def admit(self, table: Table, data: Any) -> None:
        """Get ready for a table that `variables.fit` made of `data`, and hold later ones to its pattern."""
        if not self._has_warned_of_order and _runs_backward(table.labels):
            self._has_warned_of_order = True
            warn_caller(
                "the time index falls, so the windows run backward in time, and any changes taken in this order have "
                "the wrong sign: sort the rows first, as with sort_index()"
            )
        self.begin(table.values.shape[1])
        self.variables.adopt(table, data)

    def admitted(self, batches: Iterable[Any]) -> Iterator[Table]:
        """Admit a stream's batches in turn, and yield those that have rows."""
        for batch in batches:
            table = self.variables.fit(batch)
            if len(table.values):
                self.admit(table, batch)
                yield table

    def cumulants(self) -> TensorSeries:
        """Take a snapshot."""
        if self.rows_seen == 0:
            raise ValueError("the window has no rows yet")
        return self.as_series(self.estimator.snapshot(), self.rows_seen - self.start)

    def as_series(self, snapshot: Snapshot, rows: int) -> TensorSeries:
        """Give an estimator's snapshot the variables' names."""
        elements, rounding, weighting = snapshot
        return series_from(elements, SeriesFacts("cumulants", self.variables.names, rows, rounding, weighting))

    def state(self) -> State:
        """Give everything that decides later results; `docs/formats.md` describes it."""
        record = asdict(self.recipe) | asdict(self.variables) | {"rows_seen": self.rows_seen, "rebuilds": self.rebuilds}
        record |= {"method": self.method, "latest": self.latest}
        if self._estimator is None:
            record |= {"anchor_settled": False, "summed": False}
            no_rows = np.empty((0, self.variables.dim or 0))
            return State({"window": as_record(record), "rows": [no_rows]}, 1 if self.recipe.size else 2)
        ring, (values, arrays) = self._estimator.ring, self._estimator.state()
        record["start"] = ring.start
        if self.timeline.stop:
            record["timeline"] = self.timeline.record(ring.stop)
            arrays = {**arrays, "times": self.timeline.of(self.first_timed_row, ring.stop)}
        version = 2 if self.method == ROWS or not self.recipe.size else 1
        if "timeline" in record:
            version = 3
        datasets = {"window": as_record(record | values), "rows": list(ring.parts(ring.start, ring.stop))}
        return State({**datasets, **{name: [array] for name, array in arrays.items()}}, version)

    @classmethod
    def restored(cls, saved: Saved, resources: Resources, demand: Demand | None = None) -> "Window":
        """Make a window that goes on as the one that gave `state` does."""
        record = saved.record("window")
        names = record["names"] and tuple(record["names"])
        variables = Variables(record["dim"], names, record.get("doubtful_length", 0))
        kind = record.get("form", "auto"), record.get("span"), record.get("halflife")
        recipe = Recipe(record["size"], record["order"], record["precision"], *kind)
        window = cls(recipe, resources, variables, demand)
        window.latest = Place(*record.get("latest", ()))
        if record["rows_seen"]:
            # A sweep serves only a table. It keeps no sums, so any other estimator can take over its rows.
            method = record.get("method", PACKED)
            window.method = None if method == SWEEP and demand is None else method
            window.begin(record["dim"])
            estimator, ring = window.estimator, window.estimator.ring
            start = record.get("start", max(0, record["rows_seen"] - recipe.size))
            ring.reserve(record["rows_seen"] - start)
            ring.start, ring.stop = start, record["rows_seen"]
            if "timeline" in record:
                window.timeline.restore(record["timeline"], saved.read("times"), window.first_timed_row)
            saved.fill("rows", ring.parts(ring.start, ring.stop))
            estimator.rebuilds = record["rebuilds"]
            estimator.restore(record, saved)
        return window
