"""A tracker's sliding or exponential window, as a value: taking rows gives a new one, and leaves the old one whole."""

from __future__ import annotations

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats
from cumulant_workers.blas import one_blas_thread
from cumulant_workers.kernels.packing import packed_size
from cumulant_workers.pools.pool import Pool

from ...copying import shallow_copy
from ...rows.complex_rows import split_parts, weights_on_parts
from ...stats.jade.quadricovariance import Quadricovariance, require_room
from ...windows.engines.ring import Tape
from .cloud import Cloud, cloud_and_deviations
from .settings import TrackerSettings
from .white_sums import WhiteAxes, WhiteSums

# Laying out and using a tensor costs about as much as summing so many rows into it.
_ROWS_FOR_A_TENSOR = 500


def _is_quicker_from_rows(settings: TrackerSettings, dim: int, source_dim: int) -> bool:
    """Tell whether to sum the sources' rows afresh at each step, and keep no sums of all the variables."""
    if settings.size is None:
        return False
    sliding = (2 * settings.step + _ROWS_FOR_A_TENSOR) * packed_size(dim, 4)
    return (settings.size + _ROWS_FOR_A_TENSOR) * packed_size(source_dim, 4) + settings.size * dim * dim < sliding


class TrackedWindow:
    """The rows of real variables, or of complex signals' parts, and the sums of those up to the last window's end.

    Attributes
    ----------
    is_refined
        Whether its rows are to refine the sources. The fourth order is then needed too seldom to be kept up.
    sums
        None before the first window, and in a sliding one that works from its rows.
    cloud
        That of the last window, once there is one.
    stop
        The number of rows at the last window's end.
    """

    cloud: Cloud
    _deviations: Floats

    def __init__(self, settings: TrackerSettings, dim: int, is_complex: bool, pool: Pool) -> None:
        self._settings = settings
        self._signals = dim // 2 if is_complex else dim
        source_dim = (settings.count or self._signals) * (1 + is_complex)
        self.is_refined = settings.refines(is_complex)
        self._is_from_rows = self.is_refined or _is_quicker_from_rows(settings, dim, source_dim)
        advice = "pass size= in place of halflife=, and a smaller count=" if settings.halflife else None
        require_room(source_dim if self._is_from_rows else dim, is_complex, advice)
        self._pool = pool
        self._dim = dim
        self._tape = Tape(dim)
        self.sums: WhiteSums | None = None
        self.stop = 0

    @property
    def rows_seen(self) -> int:
        """How many rows it has taken, with those after the last window's end."""
        return self._tape.stop

    @property
    def next_stop(self) -> int:
        """The number of rows at which the next window ends."""
        return self._settings.next_stop(self.rows_seen, self._signals)

    @property
    def effective_rows(self) -> int:
        """About how many rows the last window has."""
        return min(self.stop, self._settings.window_rows)

    def _first_held(self, stop: int) -> int:
        return max(0, stop - (self._settings.size or self._settings.latest_rows(self._signals)))

    def held_rows(self) -> Floats:
        """Give a view of all the rows that it still needs."""
        return self._tape.rows(self._first_held(self.stop), self.rows_seen)

    def window_rows(self) -> Floats:
        """Give a view of the last window's rows; of an exponential one, only the `latest_rows`."""
        return self._tape.rows(self._first_held(self.stop), self.stop)

    def latest_rows(self) -> Floats:
        """Give a view of those in which a dead channel must show."""
        return self.window_rows()[-self._settings.latest_rows(self._signals) :]

    def restore(self, held_rows: Floats, rows_seen: int, sums: WhiteSums | None, stop: int) -> None:
        """Let a new window go on as another would."""
        first = rows_seen - len(held_rows)
        self._tape = Tape(self._dim, first)
        self._tape.append(held_rows, first)
        self.sums = sums
        self.stop = stop
        if stop:
            with one_blas_thread():  # As in a step, or last digits would differ.
                self._measure()

    def _measure(self) -> None:
        if self.sums:
            self.cloud = self.sums.cloud()
        else:
            self.cloud, self._deviations = cloud_and_deviations(self.window_rows())

    def after(self, rows: Floats) -> TrackedWindow:
        """Take in rows that reach no further than the next window's end."""
        window = shallow_copy(self)
        window._tape = shallow_copy(self._tape)  # It writes only beyond this one's rows.
        window._tape.append(rows, self._first_held(self.stop))
        if window.rows_seen == self.next_stop:
            window.stop = window.rows_seen
            if not self._is_from_rows:
                window.sums = window._next_sums(self.stop)
            window._measure()
        return window

    def _next_sums(self, last_stop: int) -> WhiteSums:
        halflife = self._settings.halflife
        with np.errstate(over="ignore", invalid="ignore"):  # A wild row may overflow along the old axes.
            return self._decayed(last_stop, halflife) if halflife else self._slid(last_stop)

    def _slid(self, last_stop: int) -> WhiteSums:
        rows = self.window_rows()
        if self.sums and 2 * (self.stop - last_stop) < len(rows):
            entering = self._tape.rows(last_stop, self.stop)
            leaving = self._tape.rows(self._first_held(last_stop), self._first_held(self.stop))
            sums = self.sums.exchanged(entering, leaving, self._pool)
            if sums.is_accurate():
                return sums
        return WhiteSums.of(rows, None, self._pool)

    def _decayed(self, last_stop: int, halflife: float) -> WhiteSums:
        rows = self._tape.rows(last_stop, self.stop)
        decays = np.exp2(np.arange(-len(rows), 1) / halflife)
        weights = decays[1:]
        if self.sums is None:
            return WhiteSums.of(rows, weights, self._pool)
        sums = self.sums.decayed(decays[0]).added(rows, weights, self._pool)
        if sums.is_accurate():
            return sums
        old = self.cloud
        cloud = old._replace(weight=decays[0] * old.weight).joined(Cloud.of(rows, weights))
        # A flat variable's variance fades for ever, and its scale must not follow that down.
        is_flat = np.ptp(self.latest_rows(), axis=0) == 0
        axes = WhiteAxes.of(cloud, self.sums.axes.scales * is_flat)
        return self.sums.along(axes, self._pool).decayed(decays[0]).added(rows, weights, self._pool)

    def centred_sources(self, unmixing: AnyArray) -> AnyArray:
        """Give ``unmixing @ x`` throughout a window that works from its rows, with a row for each source."""
        return np.asarray(weights_on_parts(unmixing) @ self._deviations)

    def fourth_cumulant(self, unmixing: AnyArray) -> tuple[Quadricovariance, AnyArray]:
        """Give that of some real variables in the last window, and the weights that make ``unmixing @ x`` of them."""
        sums = self.sums
        if sums is None:
            sources = self.centred_sources(unmixing).T
            rows = split_parts(sources) if np.iscomplexobj(sources) else np.ascontiguousarray(sources)
            sums = WhiteSums.of(rows, None, self._pool)
            unmixing = np.eye(len(unmixing), dtype=unmixing.dtype)
        return sums.fourth_cumulant(self._pool), weights_on_parts(unmixing) @ sums.axes.inverse.T
