"""A window's variables and estimator, and the one state that saves, copies and checkpoints them."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from ..estimators.costs import PACKED, ROWS, SWEEP, Demand, chosen_method
from ..estimators.estimator import Estimator, Recipe, Resources
from ..estimators.gram_window import GramEstimator
from ..estimators.packed import PackedEstimator
from ..estimators.sweeping import SweepEstimator
from ..storage import Saved, State, as_record
from ..tables.frames import Table
from ..tables.variables import Variables
from ..tensors.elements import SeriesElements
from ..tensors.series import TensorSeries, series_from
from ..tensors.tensor_file import SeriesFacts
from ..wording import warn_caller

_ESTIMATORS: dict[str, type[Estimator]] = {PACKED: PackedEstimator, ROWS: GramEstimator, SWEEP: SweepEstimator}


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
    method
        Which estimator keeps it, once that is chosen.
    """

    def __init__(
        self, recipe: Recipe, resources: Resources, variables: Variables, demand: Demand | None = None
    ) -> None:
        self.recipe, self.resources, self.variables, self.demand = recipe, resources, variables, demand
        self.method: str | None = None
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
    def rebuilds(self) -> int:
        """How often the guard has had the sums computed afresh."""
        return self._estimator.rebuilds if self._estimator else 0

    def begin(self, dim: int) -> None:
        """Make the estimator if there is none yet, or refuse a job that cannot fit."""
        if self._estimator is None:
            method = self.method or chosen_method(self.recipe, dim, self.resources.pool, self.demand)
            self._estimator, self.method = _ESTIMATORS[method](self.recipe, self.resources, dim), method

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
        return self.as_series(self.estimator.snapshot(), len(self.estimator.ring))

    def as_series(self, snapshot: tuple[SeriesElements, float], rows: int) -> TensorSeries:
        """Give an estimator's snapshot the variables' names."""
        elements, rounding = snapshot
        return series_from(elements, SeriesFacts("cumulants", self.variables.names, rows, rounding))

    def state(self) -> State:
        """Give everything that decides later results; `docs/formats.md` describes it."""
        record = asdict(self.recipe) | asdict(self.variables) | {"rows_seen": self.rows_seen, "rebuilds": self.rebuilds}
        record["method"] = self.method
        if self._estimator is None:
            record |= {"anchor_settled": False, "summed": False}
            return State({"window": as_record(record), "rows": [np.empty((0, self.variables.dim or 0))]})
        ring, (values, arrays) = self._estimator.ring, self._estimator.state()
        datasets = {"window": as_record(record | values), "rows": list(ring.parts(ring.start, ring.stop))}
        return State(datasets | {name: [array] for name, array in arrays.items()}, 2 if self.method == ROWS else 1)

    @classmethod
    def restored(cls, saved: Saved, resources: Resources, demand: Demand | None = None) -> "Window":
        """Make a window that goes on as the one that gave `state` does."""
        record = saved.record("window")
        names = record["names"] and tuple(record["names"])
        variables = Variables(record["dim"], names, record.get("doubtful_length", 0))
        recipe = Recipe(record["size"], record["order"], record["precision"], record.get("form", "auto"))
        window = cls(recipe, resources, variables, demand)
        if record["rows_seen"]:
            # A sweep serves only a table. It keeps no sums, so any other estimator can take over its rows.
            method = record.get("method", PACKED)
            window.method = None if method == SWEEP and demand is None else method
            window.begin(record["dim"])
            estimator, ring = window.estimator, window.estimator.ring
            ring.start, ring.stop = max(0, record["rows_seen"] - ring.capacity), record["rows_seen"]
            saved.read("rows", ring.parts(ring.start, ring.stop))
            estimator.rebuilds = record["rebuilds"]
            estimator.restore(record, saved)
        return window
