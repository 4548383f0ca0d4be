"""The engine for large steps where values may be missing: another one's, on the variables that are complete."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cumulant_workers.arrays import Floats, Ints
from cumulant_workers.kernels.packing import series_size
from cumulant_workers.kernels.whitened import FIGURES
from cumulant_workers.pools.pool import TENSOR_SPLIT

from ...rows.missing import Presence
from ...rows.variables import Variables
from ...stats.statistic import JointStatistics
from ...storage import Part, Saved
from ...tensors.series import TensorSeries
from ..schedule import Places
from .costs import require_rows_memory
from .engine import PACKED, Due, Engine, Job
from .stepping import SteppingEngine, TensorStatistics

# From steps of so many rows on, selecting from a window's tensors costs less than the step does.
_LONG_STEP = 1000
# Variables with gaps are carried along if that makes the tensors at most so many times as large.
_MOST_GROWTH = 4


class NoStatistics(JointStatistics):
    """Those of a window in which every variable has a gap."""

    def norm(self, order: int) -> Floats:
        return np.full(1, np.nan)

    def shares(self, order: int) -> Floats:
        return np.zeros((len(self.names), 1))

    def tensors(self) -> list[TensorSeries]:
        return []

    def whitened(self) -> Floats:
        return np.zeros((FIGURES, 1))

    def compute_nu(self, order: int) -> Floats:
        return np.full(1, np.nan)

    def compute_pvalues(self) -> Floats:
        return np.full((self.order - 2, 1), np.nan)


@dataclass
class _Inner:
    """An engine that is fed by hand with some of the variables, and the rows that are not wholly missing.

    Attributes
    ----------
    variables, fill
        Their positions, and the value that stands for a missing one of each. No other variable's elements feel it.
    stop
        It has had the stream up to this row.
    """

    engine: Engine
    variables: Ints
    fill: Floats
    stop: int

    def feed(self, rows: Floats, rows_to_hold: int) -> None:
        self.stop += len(rows)
        own = rows[~np.isnan(rows).all(axis=1)][:, self.variables]
        start = self.engine.ring.stop + len(own) - rows_to_hold
        self.engine.slide(np.ascontiguousarray(np.where(np.isnan(own), self.fill, own)), start, start)


class CompleteVariablesEngine(SteppingEngine):
    """Keeps the rows as they came. An inner engine begins anew whenever it does not suit the complete variables.

    Parameters
    ----------
    inner_for
        Picks an engine that moves a step at a time, as `engine_for` does.
    inner_method
        That engine's method, if it is prescribed.
    """

    method = "complete"
    description = "the variables without a gap, updated a step at a time"

    def __init__(self, job: Job, inner_for: Callable[[Job, str | None], Engine], inner_method: str | None) -> None:
        require_rows_memory(job)
        super().__init__(job)
        self.split = TENSOR_SPLIT if job.spec.workers.split == TENSOR_SPLIT else None
        self._inner_for = inner_for
        self._inner_method = inner_method
        self._inner: _Inner | None = None
        self._presence = Presence.of(self.ring.copy())

    @property
    def form(self) -> str:
        return self._inner.engine.form if self._inner else PACKED

    def presence(self) -> Presence:
        return self._presence

    def slide(self, rows: Floats, start: int, next_start: int) -> None:
        ring = self.ring
        leaving = ring.rows(ring.start, min(start, ring.stop))
        staying = self._presence.minus(Presence.of(leaving))
        self._presence = staying.plus(Presence.of(rows[max(0, start - ring.stop) :]))
        ring.append(rows, start)

    def _inner_job(self, variables: Ints, step: int) -> Job:
        job = self.job
        own = Variables(len(variables), tuple(self.names[j] for j in variables))
        spec = replace(job.spec, missing="error")
        return job._replace(
            spec=spec, dim=len(variables), variables=own, rows_in_a_window=len(self.ring), rows_in_a_step=step
        )

    def _carried(self, complete: Ints, step: int) -> Ints:
        """Choose a new inner engine's variables. With some that have gaps, it will outlast those gaps."""
        seen = np.flatnonzero(self._presence.counts[:, 0])
        order = self.spec.order
        is_cheap = step >= _LONG_STEP and series_size(len(seen), order) <= _MOST_GROWTH * series_size(
            len(complete), order
        )
        return seen if is_cheap and self.split is None and self.job.packed_fits(len(seen)) else complete

    def _begun_anew(self, complete: Ints, step: int) -> _Inner:
        self._inner = None  # The new one needs its memory.
        variables = self._carried(complete, step)
        engine = self._inner_for(self._inner_job(variables, step), self._inner_method)
        if engine.method != PACKED and len(variables) > len(complete):
            variables = complete
            engine = self._inner_for(self._inner_job(variables, step), self._inner_method)
        rows = self.ring.copy()
        own = rows[:, variables]
        last_present = len(own) - 1 - np.isnan(own[::-1]).argmin(axis=0)
        inner = _Inner(engine, variables, own[last_present, np.arange(len(variables))], self.ring.start)
        inner.feed(rows, int(self._presence.rows[0]))
        return inner

    def _suits(self, inner: _Inner, complete: Ints, step: int) -> bool:
        if inner.stop <= self.ring.start:
            return False
        if np.array_equal(inner.variables, complete):
            return True
        may_carry = inner.engine.method == PACKED and len(self._carried(complete, step)) >= len(inner.variables)
        return may_carry and bool(np.isin(complete, inner.variables).all())

    def cumulants(self) -> TensorSeries:
        ring = self.ring
        complete = np.flatnonzero(self._presence.complete[:, 0])
        inner = self._inner
        step = self.spec.step_rows or (ring.stop - inner.stop if inner else 0) or len(ring)
        if inner is None or not self._suits(inner, complete, step):
            del inner
            inner = self._inner = self._begun_anew(complete, step)
        elif inner.stop < ring.stop:
            inner.feed(ring.rows(inner.stop, ring.stop), int(self._presence.rows[0]))
        rebuilds = inner.engine.rebuilds
        cumulants = inner.engine.cumulants()
        self.rebuilds += inner.engine.rebuilds - rebuilds
        if len(complete) == len(inner.variables):
            return cumulants
        return cumulants.select(np.searchsorted(inner.variables, complete).tolist())

    def measure(self, places: Places) -> Due:
        presence = self._presence
        complete = np.flatnonzero(presence.complete[:, 0])
        cumulants = self.cumulants() if len(complete) else None
        joint: JointStatistics
        if cumulants is None:
            joint = NoStatistics(
                self.names, self.spec.order, places.starts, places.stops, presence.rows, self.ring.rows
            )
        else:
            joint = TensorStatistics(self, places, cumulants, complete)
        joint.count_present = lambda: presence
        return Due(places, joint, np.empty((0, 1)), lambda: cumulants)

    def state(self) -> tuple[dict[str, Any], dict[str, Part]]:
        record, _ = super().state()
        record["inner_method"] = self._inner_method
        inner = self._inner
        if inner is None:
            return record, {}
        engine = inner.engine
        values, arrays = engine.state()
        own = {"method": engine.method, "start": engine.ring.start, "rows_seen": engine.ring.stop, **values}
        own |= {"variables": inner.variables.tolist(), "stop": inner.stop, "step": engine.job.rows_in_a_step}
        return record | {"inner": own}, {**arrays, "inner_rows": engine.ring.copy(), "fill": inner.fill}

    def restore(self, record: dict[str, Any], saved: Saved) -> None:
        self._presence = Presence.of(self.ring.copy())
        self._inner_method = record.get("inner_method", self._inner_method)
        own = record.get("inner")
        if own is None:
            return
        variables = np.array(own["variables"], np.int64)
        engine = self._inner_for(self._inner_job(variables, own["step"]), own["method"])
        saved.fill("inner_rows", engine.ring.laid_out(own["start"], own["rows_seen"]))
        engine.restore(own, saved)
        self._inner = _Inner(engine, variables, saved.read("fill"), own["stop"])
