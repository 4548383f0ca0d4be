"""The packed estimator (the paper's section 2.2): add the sums of entering rows, subtract those of leaving ones."""

import math
from collections import deque
from enum import Enum, auto
from typing import Any

import numpy as np

from cumulant_workers.arrays import Floats

from ..storage import Part, Saved
from ..sums.anchored import NO_SUMS, ROUNDING, AnchoredSums
from ..sums.frame import centred_frame, unit_frame, unscaled_where_safe
from ..sums.holder import Held
from ..sums.splitting import SHORT_BATCH, PackedJob
from ..tensors.split import packed_series
from .estimator import Estimator, Recipe, Resources, Snapshot
from .ledger import Batch, Ledger

# Stands in for the hash of a short batch, whose sums are never formed.
_ADDED_DIRECTLY = 1


class _Totals(Enum):
    """How the totals stand to the rows. Unless they are current, the next snapshot builds them."""

    NEW = auto()
    CURRENT = auto()
    UPDATING = auto()  # Seen from outside only after an interrupted update.
    DEFERRED = auto()


class PackedEstimator(Estimator):
    """Running totals of every unique element, about an anchor that moves when the guard says so."""

    def __init__(self, recipe: Recipe, resources: Resources, job: PackedJob) -> None:
        self._holder, self._gathered = job.holder(), job.gathered
        super().__init__(recipe, resources, job.dim)
        self.split, self.longest_batch, given = self._holder.split, self._holder.longest_batch, resources.cache_bytes
        self._cache_bytes = job.footprint(self.split).cache_bytes() if given is None else given
        self._sums, self._ledger = self._empty_sums(unit_frame(job.dim)), Ledger(self._cache_bytes)
        self._totals = _Totals.NEW
        self._anchor_settled = False

    def slide(self, rows: Floats, start: int, next_start: int) -> None:
        ring, first = self.ring, self.ring.stop
        if self._totals not in (_Totals.NEW, _Totals.CURRENT) or len(rows) >= self.recipe.size > 0:
            self.hold(rows, start)
            return
        if self._totals is _Totals.NEW:
            self._sums = self._sums_anchored_at(rows)
        self._totals, sums = _Totals.UPDATING, self._sums
        entering, departures, joined = rows, deque(self._ledger.leave(start, next_start)), NO_SUMS
        while departures:
            batch, kept = departures.popleft()
            leaving = ring.rows(batch.start, batch.stop)
            if len(leaving) < SHORT_BATCH:  # A short batch shares its pass with the first short one to leave.
                joining, entering = (entering, rows[:0]) if len(entering) < SHORT_BATCH else (rows[:0], entering)
                sums.exchange_rows(joining, leaving, batch.sums_hash == _ADDED_DIRECTLY)
            elif kept is None:
                _leave(sums, leaving, batch.sums_hash)
            elif departures or len(entering) < SHORT_BATCH:
                sums.exchange_sums(NO_SUMS, kept)
            else:  # A long one shares its pass with the last to leave, if that is in the cache.
                joined = kept
        ring.append(rows, start)
        if not len(entering):
            self._ledger.enter(Batch(first, ring.stop, _ADDED_DIRECTLY), None)
        for top in range(0, len(entering), self.longest_batch):
            _enter(sums, self._ledger, first + top, entering[top : top + self.longest_batch], joined)
            joined = NO_SUMS
        self._totals = _Totals.CURRENT

    def hold(self, rows: Floats, start: int) -> None:
        self._totals, self._ledger = _Totals.DEFERRED, Ledger(self._cache_bytes)
        self.ring.append(rows, start)

    def snapshot(self) -> Snapshot:
        ring = self.ring
        if self._totals is _Totals.CURRENT and self._ledger.batches[0].start != ring.start:
            self._totals = _Totals.DEFERRED  # A checkpoint from the middle of a step, where a batch had left early.
        full, growth = ring.stop >= self.recipe.size > 0 or ring.start > 0, math.inf
        if self._totals is _Totals.CURRENT:
            # The first anchor comes from a few rows. Unless it is good by a wide margin, move it now.
            growth = self._sums.error_growth(strict=full and not self._anchor_settled)
        if growth == math.inf:
            self._rebuild()
            growth = 1.0
        self._anchor_settled = full
        series = packed_series(self._holder, self._sums.series(), self._gathered)
        return Snapshot(series, growth * ROUNDING[self.recipe.precision])

    def state(self) -> tuple[dict[str, Any], dict[str, Part]]:
        summed, sums = self._totals is _Totals.CURRENT, self._sums
        record = {"anchor_settled": self._anchor_settled, "summed": summed}
        if not summed:
            return record, {}
        batches = [
            (start, stop, sums_hash is not None, sums_hash or 0) for start, stop, sums_hash in self._ledger.batches
        ]
        totals = self._holder.stored(sums.totals)
        return record, {"frame": sums.frame, "totals": totals, "wear": sums.wear, "batches": np.array(batches)}

    def restore(self, record: dict[str, Any], saved: Saved) -> None:
        self._anchor_settled = record["anchor_settled"]
        if not record["summed"]:
            self._totals = _Totals.DEFERRED if self.ring.stop else _Totals.NEW
            return
        self._sums = self._empty_sums(saved.read("frame"))
        saved.fill("totals", [self._holder.stored(self._sums.totals)])
        saved.fill("wear", [self._sums.wear])
        for start, stop, whole, sums_hash in saved.read("batches").tolist():
            self._ledger.batches.append(Batch(start, stop, sums_hash if whole else None))
        self._totals = _Totals.CURRENT

    def _empty_sums(self, frame: Floats) -> AnchoredSums:
        return AnchoredSums(frame, self._holder)

    def _sums_anchored_at(self, *parts: Floats) -> AnchoredSums:
        frame = centred_frame(lambda: parts, sum(map(len, parts)))
        return self._empty_sums(unscaled_where_safe(frame, self.recipe.order, self.recipe.precision))

    def _rebuild(self) -> None:
        """Move the anchor and sum the rows afresh. If this is interrupted, no result has changed."""
        ring = self.ring
        self._ledger.drop_cache()  # Makes room for the new one.
        ledger = Ledger(self._cache_bytes)
        sums = self._sums_anchored_at(*ring.parts(ring.start, ring.stop))
        for start, stop in self._ledger.spans(ring.start, ring.stop, self.longest_batch):
            self.resources.between_batches()
            _enter(sums, ledger, start, ring.rows(start, stop))
        if self._totals is _Totals.CURRENT:
            self.rebuilds += 1
        self._totals = _Totals.UPDATING
        self._ledger, self._sums = ledger, sums
        self._totals = _Totals.CURRENT


def _leave(sums: AnchoredSums, rows: Floats, added_hash: int | None) -> None:
    batch_sums = sums.sum_rows(rows)
    sums.exchange_sums(NO_SUMS, batch_sums, added_hash is not None and sums.hash_of(batch_sums) == added_hash)


def _enter(sums: AnchoredSums, ledger: Ledger, start: int, rows: Floats, leaving: Held = NO_SUMS) -> None:
    if len(rows) < SHORT_BATCH:
        sums.exchange_rows(rows, rows[:0], True)
        ledger.enter(Batch(start, start + len(rows), _ADDED_DIRECTLY), None)
    else:
        batch_sums = sums.sum_rows(rows)
        sums.exchange_sums(batch_sums, leaving)
        ledger.enter(Batch(start, start + len(rows), sums.hash_of(batch_sums)), batch_sums)
