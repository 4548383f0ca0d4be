"""All that a tracker knows, as a value: taking rows gives a new one, and leaves the old one as good as it was."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, read_only
from cumulant_workers.blas import one_blas_thread
from cumulant_workers.kernels.centring import centred_product
from cumulant_workers.pools.pool import Pool

from ...copying import shallow_copy
from ...messages import message_of, warn_caller, warn_if_on_its_side
from ...rows.batch import Batch
from ...rows.complex_rows import as_parts_matrix, joined_parts, signal_covariance
from ...rows.variables import Variables, are_only_numbered, checked_rows, default_names
from ...stats.jade.places import taken_places
from ...stats.jade.rotations import kurtoses_in
from ...windows.caller_stream import columns_of, labels_by_name
from .health import Health
from .remarks import Checkup, remarks_on
from .separation import Separation, first_separation, next_separation
from .settings import TrackerSettings
from .window import TrackedWindow


def _product(rows: Floats, mean: Floats, matrix: AnyArray) -> Floats:
    """Give ``(x - mean) @ matrix``. If that is complex, the rows, the mean and the result are of parts."""
    return centred_product(read_only(rows), mean, np.ascontiguousarray(as_parts_matrix(matrix)))


def _joined(parts: Floats, batch: Batch) -> AnyArray:
    return joined_parts(parts) if batch.is_complex else parts


class Track(NamedTuple):
    """A stream's variables, its window and its last sources.

    Attributes
    ----------
    labels
        The variables' own labels, which need not be text, if they have any.
    window
        None until rows have come.
    """

    settings: TrackerSettings
    pool: Pool
    variables: Variables
    labels: Any = None
    window: TrackedWindow | None = None
    health: Health | None = None
    separation: Separation | None = None

    @property
    def rows_seen(self) -> int:
        """How many rows it has taken."""
        return self.window.rows_seen if self.window else 0

    @property
    def places(self) -> int:
        """How many sources there is room for; 0 if that is not known yet."""
        return self.settings.count or self.variables.as_given().dim or 0

    def fitted(self, data: Any, first_row: int) -> Batch:
        """Check rows, and give them as floats in the stream's order of columns. Messages count from `first_row`."""
        try:
            batch = self.variables.fit(data)
        except ValueError as error:
            raise ValueError(f"the rows from row {first_row} on: " + message_of(error)) from None
        if not len(batch.rows):
            return batch
        return batch._replace(rows=checked_rows(batch.rows, 4, batch.names, first_row))

    def holding(self, variables: Variables) -> Track:
        """Give one with these variables, and with an empty window for them."""
        signals = variables.as_given().dim or 0
        self.settings.require_fit(signals, bool(variables.is_complex))
        window = TrackedWindow(self.settings, variables.dim or 0, bool(variables.is_complex), self.pool)
        return self._replace(variables=variables, window=window)

    def _begun(self, variables: Variables, batch: Batch, data: Any) -> Track:
        """Do as `holding` does, for the variables of the first batch."""
        given = variables.as_given()
        if self.variables.dim is None and are_only_numbered(given.names):
            warn_if_on_its_side(len(batch.rows), given.dim or 0, is_one_of_many=True)
        labels = self.labels
        if labels is None and given.names:
            labels = labels_by_name([columns_of(data)], given.names)
        return self.holding(variables)._replace(labels=labels)

    def _sources(self, rows: Floats) -> Floats:
        if self.separation:
            return _product(rows, self.separation.mean, self.separation.unmixing.T)
        return np.full((len(rows), self.places * (1 + bool(self.variables.is_complex))), np.nan)

    def _after_piece(self, rows: Floats) -> Track:
        """Take in rows that reach no further than the next window's end."""
        assert self.window
        if self.rows_seen + len(rows) < self.window.next_stop:
            return self._replace(window=self.window.after(rows))
        with one_blas_thread():
            window = self.window.after(rows)
            checkup = self._checkup(window)
        given = self.variables.as_given()
        names = given.names or default_names(given.dim or 0)
        for remark in remarks_on(Checkup(self.health, self.separation), checkup, names, self.settings):
            warn_caller(f"by row {window.stop:,}, {remark}")
        return self._replace(window=window, health=checkup.health, separation=checkup.separation)

    def _checkup(self, window: TrackedWindow) -> Checkup:
        """Examine and separate a window that has just ended."""
        covariance = signal_covariance(window.cloud.covariance, bool(self.variables.is_complex))
        if self.health is None or self.separation is None:
            health = Health.first(window, covariance, self.places)
            return Checkup(health, first_separation(window, covariance, health, self.places))
        last = self.separation
        health = self.health.after(window, covariance, last.known_unmixing(), self.settings)
        return Checkup(health, next_separation(window, covariance, health, last, self.settings))

    def after(self, batch: Batch, data: Any) -> tuple[Track, AnyArray]:
        """Take in a batch that `fitted` made of `data`. Also give its sources."""
        if not len(batch.rows):
            places = self.places or batch.rows.shape[1]
            return self, np.empty(
                (0, places), complex if self.variables.is_complex or np.iscomplexobj(batch.rows) else float
            )
        variables = shallow_copy(self.variables)
        variables.adopt(batch, data)
        track = self._replace(variables=variables) if self.window else self._begun(variables, batch, data)
        rows = batch.rows
        sources = []
        while len(rows) and track.window:
            length = track.window.next_stop - track.rows_seen
            sources.append(track._sources(rows[:length]))
            track = track._after_piece(rows[:length])
            rows = rows[length:]
        return track, _joined(np.concatenate(sources), batch)

    def without(self, batch: Batch, places: list[int]) -> AnyArray:
        """Take some sources out of a batch."""
        rows = batch.rows
        if self.separation is None:
            return _joined(np.full_like(rows, np.nan), batch)
        sources = _product(rows, self.separation.mean, self.separation.unmixing[places].T)
        effects = _product(sources, np.zeros(sources.shape[1]), self.separation.mixing[:, places].T)
        return _joined(rows - effects, batch)

    def kurtoses(self) -> Floats | None:
        """Give each source's in the last window, and NaN for a place that has none."""
        if self.separation is None or self.window is None:
            return None
        unmixing = self.separation.unmixing
        is_taken = taken_places(unmixing) & bool(self.separation.rank)
        kurtoses = np.full(len(unmixing), np.nan)
        if is_taken.any():
            cumulant, weights = self.window.fourth_cumulant(unmixing[is_taken])
            kurtoses[is_taken] = kurtoses_in(cumulant.power_matrices(weights))
        return kurtoses
