"""Walking a window along a stream many windows at a time."""

from collections.abc import Callable, Iterator

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats
from cumulant_workers.kernels.sweep import Geometry
from cumulant_workers.kernels.sweep_figures import Figures, figures_size

from ..arguments import Names
from ..estimators.costs import Demand, sweep_cost
from ..estimators.sweeping import SweepEstimator
from ..schedules.schedule import Place, Schedule, Windows
from ..statistics.measures import Measures, Span
from ..tensors.series import TensorSeries
from .walker import Backlog, Walker
from .window import Window

# A stretch of windows is limited by the wait for a stop, and by the memory of its rows and figures.
_STRETCH_NANOSECONDS, _STRETCH_VALUES = 3e8, 1 << 22


class SweptMeasures(Measures):
    """Figures that the sweep kernel has computed."""

    def __init__(
        self, figures: Figures, order: int, names: Names, span: Span, last_cumulants: Callable[[], TensorSeries]
    ) -> None:
        super().__init__(len(figures.means), order, names, span)
        self._figures, self._last_cumulants = figures, last_cumulants

    def norm(self, order: int) -> Floats:
        return np.hypot.reduce(self._figures.means, initial=0.0) if order == 1 else self._figures.norms[0]

    def shares(self, order: int) -> Floats:
        squares = self._figures.shares[order - 2]
        with np.errstate(invalid="ignore"):
            return np.asarray(squares / squares.sum(axis=0))

    def last_cumulants(self) -> TensorSeries:
        return self._last_cumulants()

    def compute_nu(self, order: int) -> Floats:
        return self._figures.norms[order - 2]

    def compute_marginals(self, order: int) -> Floats:
        return self._figures.marginals[order - 3]

    def compute_pvalues(self) -> Floats:
        return self._figures.pvalues


class _Stretch:
    """Measured windows, with all of their rows, and how many have been reported."""

    def __init__(self, windows: Windows, rows: Floats, figures: Figures) -> None:
        self.windows, self._rows, self.figures = windows, rows, figures
        self.reported = self.offered = 0

    def rows(self, start: int, stop: int) -> Floats:
        first = self.windows.starts[0]
        return self._rows[max(0, start - first) : stop - first]


class Sweeper(Walker):
    """Rows enter the window only once the windows that they complete are reported, so a checkpoint loses none."""

    def __init__(self, window: Window, schedule: Schedule, demand: Demand) -> None:
        self.window, self._backlog = window, Backlog(window)
        assert isinstance(window.estimator, SweepEstimator)
        self._estimator, self._schedule, self._demand = window.estimator, schedule, demand
        recipe, dim = window.recipe, window.estimator.ring.dim
        self._cost = cost = sweep_cost(recipe, dim, demand)
        values = dim * demand.step + figures_size(dim, recipe.order, demand.wanted, 1) + dim**2 * (dim < 100)
        windows = min(_STRETCH_VALUES / values, _STRETCH_NANOSECONDS / min(cost.nanoseconds + 1, _STRETCH_NANOSECONDS))
        workers = window.resources.pool.size
        self.preferred_rows = max(1, int(windows / cost.group)) * cost.group * workers * min(demand.step, recipe.size)
        self._stretch: _Stretch | None = None

    def take(self, values: AnyArray) -> Iterator[None]:
        ring = self._estimator.ring
        while len(values):
            # Cuts fall where a group ends, so that none is computed twice.
            length = (
                self.preferred_rows - (self._backlog.position - ring.capacity + self._demand.step) % self.preferred_rows
            )
            rows, values = self._backlog.checked(values[:length]), values[length:]
            windows = self._schedule.windows(self._backlog.position, self._backlog.position + len(rows))
            if len(windows.stops):
                completing = windows.stops[-1] - self._backlog.position
                self._stretch, rows = self._measured(windows, rows[:completing]), rows[completing:]
                while self._stretch:
                    yield
            self._backlog.add(rows)
            if self._backlog.rows >= self.preferred_rows:  # A long wait, as for the first window.
                rows = self._backlog.emptied_before(rows[:0])
                self._estimator.hold(rows, max(0, ring.stop + len(rows) - ring.capacity))
                yield

    def _measured(self, windows: Windows, rows: Floats) -> _Stretch:
        ring, first = self._estimator.ring, int(windows.starts[0])
        new_rows = self._backlog.emptied_before(rows)[max(0, first - ring.stop) :]
        rows = np.concatenate([*ring.parts(min(first, ring.stop), ring.stop), new_rows])
        geometry = Geometry(ring.capacity, self._demand.step, self._cost.group, int(windows.numbers[0]) - 1)
        return _Stretch(windows, rows, self._estimator.sweep(rows, geometry, self._demand.wanted, self._cost))

    def due(self, most: int) -> tuple[Windows, Measures] | None:
        if (stretch := self._stretch) is None:
            return None
        stretch.offered = min(len(stretch.windows.stops), stretch.reported + most)
        part = slice(stretch.reported, stretch.offered)
        windows = Windows(*(column[part] for column in stretch.windows))
        figures = Figures(*(array[..., part] for array in stretch.figures))

        def last_cumulants() -> TensorSeries:
            rows = stretch.rows(windows.starts[-1], windows.stops[-1])
            return self.window.as_series(self._estimator.cumulants_of(rows), len(rows))

        order, names = self.window.recipe.order, self.window.variables.names
        return windows, SweptMeasures(
            figures, order, names, Span(windows.starts, windows.stops, stretch.rows), last_cumulants
        )

    def mark_reported(self) -> None:
        stretch, ring = self._stretch, self._estimator.ring
        assert stretch is not None
        _, start, stop = self.window.latest = Place(*(int(column[stretch.offered - 1]) for column in stretch.windows))
        ring.stop = max(ring.stop, start)  # Rows before the window's own are of no further use.
        self._estimator.hold(stretch.rows(ring.stop, stop), start)
        stretch.reported = stretch.offered
        if stretch.reported == len(stretch.windows.stops):
            self._stretch = None
