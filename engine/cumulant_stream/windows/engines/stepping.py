"""What the engines share that move a window one step at a time, and answer a request from its whole tensors."""

import math
from collections import Counter, deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints
from cumulant_workers.kernels.group_plan import PADDING
from cumulant_workers.kernels.underflow import smallest_variance
from cumulant_workers.kernels.window_arrays import Joint, Request

from ...stats.gaussianity import non_gaussianity, pvalues_of
from ...stats.mardia import whitened_figures_of
from ...stats.statistic import JointStatistics
from ...tensors.elements import SeriesElements
from ...tensors.rows_form import RowsSeries
from ...tensors.series import TensorSeries, parts_of
from ...tensors.sums.backend import longest_batch
from ..schedule import Place, Places, Update
from .engine import Due, Engine, Job


class _Pick(NamedTuple):
    """One element of each of some groups.

    Attributes
    ----------
    indices
        Its variables, a row for each group.
    divisors
        Each distinct variable among them, by group, with the power of its variance that standardises the element.
    """

    indices: Ints
    divisors: list[tuple[Ints, float]]
    is_standardised: bool

    def values(self, series: SeriesElements, variances: Floats) -> Floats:
        order = self.indices.shape[1]
        tensor = series.tensor(order)
        is_diagonal = len(self.divisors) == 1
        values = tensor.diagonal()[self.indices[:, 0]] if is_diagonal else tensor.at(self.indices)
        if self.is_standardised:
            usable = np.where(variances > smallest_variance(order), variances, np.nan)
            for variables, power in self.divisors:
                values = values / usable[variables] ** power
        return values


def _picks(request: Request) -> list[_Pick]:
    """List the request's elements in the order of `WindowArrays.cumulants`."""
    picks = []
    for groups in request.groups:
        for padded, is_standardised in zip(groups.indices, groups.standardised, strict=True):
            index = padded[padded != PADDING]
            divisors = [(groups.variables[:, place], count / 2) for place, count in Counter(index.tolist()).items()]
            picks.append(_Pick(groups.variables[:, index], divisors, bool(is_standardised)))
    return picks


class TensorStatistics(JointStatistics):
    """The joint statistics of one window, each computed from its tensors when it is asked for.

    Parameters
    ----------
    variables
        The positions of those that the tensors have.

    Attributes
    ----------
    scaled
        The `cumulants` in the units that the table is to have.
    """

    def __init__(self, engine: Engine, places: Places, cumulants: TensorSeries, variables: Ints | slice) -> None:
        effective_rows = np.array([cumulants.effective_rows])
        row_source = engine.ring.rows if engine.holds_rows else None
        super().__init__(engine.names, cumulants.order, places.starts, places.stops, effective_rows, row_source)
        self._cumulants = cumulants
        self._variables = variables
        standardises = engine.request.joint & Joint.STANDARDISED and cumulants.order > 1
        self.scaled = cumulants.standardised() if standardises else cumulants
        self._elements, _ = parts_of(self.scaled)
        if isinstance(self._elements, RowsSeries) and engine.request.joint & (Joint.NU | Joint.PVALUES):
            self._elements.sample.keep_gram(self.order)

    def norm(self, order: int) -> Floats:
        return np.array([math.prod(self._elements.tensor(order).norm_factors()) if order <= self.order else np.nan])

    def shares(self, order: int) -> Floats:
        shares = np.zeros((len(self.names), 1))
        shares[self._variables, 0] = self._elements.tensor(order).shares()
        return shares

    def tensors(self) -> list[TensorSeries]:
        return [self._cumulants]

    def whitened(self) -> Floats:
        return whitened_figures_of(self._cumulants)

    def compute_nu(self, order: int) -> Floats:
        return np.array([non_gaussianity(self.scaled, order)])

    def compute_pvalues(self) -> Floats:
        nus = [nu[0] for nu in self.nus.values()]
        return pvalues_of(self.scaled, nus, 3, self.effective_rows[0], self.in_numpy)[:, None]


class SteppingEngine(Engine):
    """Slides the window by the schedule's updates, wherever the source's own batches end.

    Attributes
    ----------
    longest_update
        The most rows that `slide` sums at a time.
    """

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.longest_update = longest_batch(job.spec.workers)
        self._planned: deque[Update] = deque()
        self._due_number = 0  # The window that ends at the last row taken in, until it is reported.
        self._picks = _picks(self.request)

    def defer(self, rows: Floats, start: int) -> None:
        """Do as `slide` does, for rows that share no sums with the last window."""
        self.slide(rows, start, start)

    def resume_after(self, reported: int) -> None:
        # A stop may have come between a window's last row and its result.
        last = self.schedule.places(self.ring.stop - 1, self.ring.stop).numbers
        self._due_number = int(last[0]) if len(last) and last[0] > reported else 0

    def take(self, rows: AnyArray) -> Iterator[None]:
        backlog = self.backlog
        used = 0
        while used < len(rows):
            if not self._planned:
                self._planned.extend(self.schedule.updates(self.ring.stop, self.longest_update))
            if not self._planned:
                backlog.add(backlog.checked(rows[used:]))
                return
            stop, start, next_start, number, is_afresh = self._planned[0]
            lacking = stop - backlog.position
            entering = backlog.checked(rows[used : used + lacking])
            used += len(entering)
            if len(entering) < lacking:
                backlog.add(entering)
                return
            if is_afresh:
                self.defer(backlog.emptied_before(entering), start)
            else:
                self.slide(backlog.emptied_before(entering), start, next_start)
            self._planned.popleft()
            self._due_number = number
            if number:
                self.schedule.latest = Place(number, start, stop)
            yield

    def due(self, most: int) -> Due | None:
        if not self._due_number:
            return None
        return self.measure(Places(*np.array([[self._due_number], [self.start], [self.ring.stop]])))

    def measure(self, places: Places) -> Due:
        """Answer the request for the one window that it now holds."""
        cumulants = self.cumulants()
        joint = TensorStatistics(self, places, cumulants, slice(None))
        return Due(places, joint, self._picked(cumulants, joint.scaled), lambda: cumulants)

    def _picked(self, cumulants: TensorSeries, scaled: TensorSeries) -> Floats:
        """Pick the request's elements. Standardised ones come from `scaled`, where a faded variable is constant."""
        if not self._picks:
            return np.empty((0, 1))
        plain, _ = parts_of(cumulants)
        standard, _ = parts_of(scaled)
        variances = standard.tensor(2).diagonal() if self.spec.order > 1 else np.empty(0)
        values = [pick.values(standard if pick.is_standardised else plain, variances) for pick in self._picks]
        return np.concatenate(values)[:, None]

    def mark_reported(self) -> None:
        self._due_number = 0
