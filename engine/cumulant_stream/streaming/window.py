"""A window's variables and estimator, and the one state that saves, copies and checkpoints them."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from ..estimators.estimator import Estimator, Recipe, Resources
from ..estimators.packed import PackedEstimator
from ..storage import Saved, State, as_record
from ..tables.frames import Table
from ..tables.variables import Variables
from ..tensors.series import TensorSeries, series_from
from ..tensors.tensor_file import SeriesFacts


class Window:
    """The engine's window. Nothing is allocated until `begin` knows the number of variables."""

    def __init__(self, recipe: Recipe, resources: Resources, variables: Variables) -> None:
        self.recipe, self.resources, self.variables = recipe, resources, variables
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
            self._estimator = PackedEstimator(self.recipe, self.resources, dim)

    def admit(self, table: Table, data: Any) -> None:
        """Get ready for a table that `variables.fit` made of `data`, and hold later ones to its pattern."""
        self.begin(table.values.shape[1])
        self.variables.adopt(table, data)

    def admitted(self, batches: Iterable[Any]) -> Iterator[tuple[Table, int]]:
        """Admit a stream's batches in turn, and yield each that has rows with the number of its first."""
        first_row = 0
        for batch in batches:
            table = self.variables.fit(batch)
            if len(table.values):
                self.admit(table, batch)
                yield table, first_row
                first_row += len(table.values)

    def cumulants(self) -> TensorSeries:
        """Take a snapshot."""
        if self.rows_seen == 0:
            raise ValueError("the window has no rows yet")
        elements, rounding = self.estimator.snapshot()
        return series_from(elements, SeriesFacts("cumulants", self.variables.names, len(self.estimator.ring), rounding))

    def state(self) -> State:
        """Give everything that decides later results; `docs/formats.md` describes it."""
        record = asdict(self.recipe) | asdict(self.variables) | {"rows_seen": self.rows_seen, "rebuilds": self.rebuilds}
        if self._estimator is None:
            record |= {"anchor_settled": False, "summed": False}
            return State({"window": as_record(record), "rows": [np.empty((0, self.variables.dim or 0))]})
        ring, (values, arrays) = self._estimator.ring, self._estimator.state()
        datasets = {"window": as_record(record | values), "rows": list(ring.parts(ring.start, ring.stop))}
        return State(datasets | {name: [array] for name, array in arrays.items()})

    @classmethod
    def restored(cls, saved: Saved, resources: Resources) -> "Window":
        """Make a window that goes on as the one that gave `state` does."""
        record = saved.record("window")
        names = record["names"] and tuple(record["names"])
        variables = Variables(record["dim"], names, record.get("doubtful_length", 0))
        window = cls(Recipe(record["size"], record["order"], record["precision"]), resources, variables)
        if record["rows_seen"]:
            window.begin(record["dim"])
            estimator, ring = window.estimator, window.estimator.ring
            ring.start, ring.stop = max(0, record["rows_seen"] - ring.capacity), record["rows_seen"]
            saved.read("rows", ring.parts(ring.start, ring.stop))
            estimator.rebuilds = record["rebuilds"]
            estimator.restore(record, saved)
        return window
