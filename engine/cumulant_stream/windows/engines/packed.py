"""The packed engine: add the sums of entering rows, and subtract those of leaving ones.

This is the update of Domino and Gawron's section 2.2, with compensated totals and a guard.
See `docs/methods/accuracy.md`.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.shifts import shift_to_mean

from ...storage import Part, Saved
from ...tensors.series import TensorSeries
from ...tensors.sums.backend import Backend, BackendArray
from ...tensors.sums.running import NO_SUMS, ROUNDING, ShiftedSums, no_shift_scale, unscaled_where_safe
from ...tensors.sums.splitting import SHORT_BATCH
from .costs import packed_job
from .engine import PACKED, STEP_BY_STEP, Job
from .stepping import SteppingEngine

# Stands in for the hash of a short entry, whose sums are never formed.
_ADDED_DIRECTLY = 1
# What Python needs to keep an entry's sums, beside their own bytes.
_ENTRY_BYTES = 200


class _Entry(NamedTuple):
    """Rows [start, stop), and the hash of their sums if these were added as one."""

    start: int
    stop: int
    sums_hash: int | None


def packed_state(
    sums: ShiftedSums, backend: Backend, entries: Iterable[tuple[int, int, int | None]], is_shift_settled: bool
) -> tuple[dict[str, Any], dict[str, Part]]:
    """Give the `Engine.state` of some totals, from the rows and the hash of each of their batches."""
    batches = [(start, stop, known is not None, known or 0) for start, stop, known in entries]
    return {"anchor_settled": is_shift_settled, "summed": True}, {
        "frame": sums.shift_scale,
        "totals": backend.stored(sums.totals),
        "wear": sums.accumulated_error,
        "batches": np.array(batches),
    }


def restored_sums(saved: Saved, backend: Backend) -> tuple[ShiftedSums, list[_Entry]]:
    """Undo `packed_state`."""
    sums = ShiftedSums(saved.read("frame"), backend)
    saved.fill("totals", [backend.stored(sums.totals)])
    saved.fill("wear", [sums.accumulated_error])
    batches = saved.read("batches").tolist()
    return sums, [_Entry(start, stop, sums_hash if has_hash else None) for start, stop, has_hash, sums_hash in batches]


class _Ledger:
    """The entries that make up a window's totals, oldest first. Cached sums save time and never change a result."""

    def __init__(self, cache_bytes: int, may_leave: Callable[[int], bool]) -> None:
        self._may_leave = may_leave
        self.entries: deque[_Entry] = deque()
        self._cached: dict[int, BackendArray] = {}
        self._cache_bytes = cache_bytes
        self._free_bytes = cache_bytes

    def enter(self, entry: _Entry, sums: BackendArray | None) -> None:
        """Record an entry, and cache its sums if there are any and they fit."""
        self.entries.append(entry)
        if sums is not None and sums.nbytes + _ENTRY_BYTES <= self._free_bytes and self._may_leave(entry.start):
            self._cached[entry.start] = sums
            self._free_bytes -= sums.nbytes + _ENTRY_BYTES

    def leave(self, stop: int, unneeded: int) -> Iterator[tuple[_Entry, BackendArray | None]]:
        """Strike out the rows before `stop`, and yield them in entries with their sums if cached.

        An entry that ends by row `unneeded` leaves early rather than in part.
        """
        while self.entries and self.entries[0].start < stop:
            entry = self.entries.popleft()
            sums = self._cached.pop(entry.start, None)
            if sums is not None:
                self._free_bytes += sums.nbytes + _ENTRY_BYTES
            if entry.stop <= max(stop, unneeded):
                yield entry, sums
            else:
                self.entries.appendleft(_Entry(stop, entry.stop, None))
                yield _Entry(entry.start, stop, None), None

    def drop_cache(self) -> None:
        """Free the cached sums."""
        self._cached.clear()
        self._free_bytes = self._cache_bytes

    def spans(self, start: int, stop: int, longest: int) -> Iterator[tuple[int, int]]:
        """Cut rows [start, stop) for a rebuild: as they came, but with runs of short entries joined."""
        cuts = [start]
        follows_short = False
        for entry in self.entries:
            if entry.stop <= start:
                continue
            is_short = entry.stop - entry.start < SHORT_BATCH
            if is_short and follows_short:
                cuts.pop()
            cuts.append(entry.stop)
            follows_short = is_short
        for first, last in zip(cuts, [*cuts[1:], stop], strict=True):
            for top in range(first, last, longest):
                yield top, min(last, top + longest)


class _Totals(Enum):
    """How the totals stand to the rows. Unless they are current, the next result builds them."""

    NEW = auto()
    CURRENT = auto()
    UPDATING = auto()  # Seen from outside only after an interrupted update.
    DEFERRED = auto()


class PackedEngine(SteppingEngine):
    """Running totals of every unique element, about a shift that moves when the guard says so."""

    method = PACKED
    description = STEP_BY_STEP

    def __init__(self, job: Job) -> None:
        packed = packed_job(job)
        self._backend = packed.backend()  # It refuses a job that does not fit, so it comes before the ring.
        super().__init__(job)
        self.split = self._backend.split
        self.longest_update = self._backend.longest_batch
        self._is_gathered = packed.gathered
        given = job.spec.cache_bytes
        self._cache_bytes = packed.memory(self.split).cache_bytes() if given is None else given
        self._sums = ShiftedSums(no_shift_scale(job.dim), self._backend)
        self._ledger = _Ledger(self._cache_bytes, self.job.may_leave)
        self._totals = _Totals.NEW
        self._is_shift_settled = False

    def slide(self, rows: Floats, start: int, next_start: int) -> None:
        replaces_all = len(rows) >= self.spec.rows > 0
        if self._totals not in (_Totals.NEW, _Totals.CURRENT) or replaces_all:
            self.defer(rows, start)
            return
        if self._totals is _Totals.NEW:
            self._sums = self._sums_shifted_to(rows)
        self._totals = _Totals.UPDATING
        first = self.ring.stop
        entering, last_leaving = self._subtract(rows, start, next_start)
        self.ring.append(rows, start)
        if not len(entering):
            self._ledger.enter(_Entry(first, self.ring.stop, _ADDED_DIRECTLY), None)
        for top in range(0, len(entering), self.longest_update):
            _enter(self._sums, self._ledger, first + top, entering[top : top + self.longest_update], last_leaving)
            last_leaving = NO_SUMS
        self._totals = _Totals.CURRENT

    def _subtract(self, entering: Floats, start: int, next_start: int) -> tuple[Floats, BackendArray]:
        """Take out the rows before `start`. Give the rows that are yet to enter, and any sums that leave with them.

        A pass over the totals is dear, so one pass both adds and subtracts wherever it can.
        """
        sums = self._sums
        departures = deque(self._ledger.leave(start, next_start))
        while departures:
            entry, cached = departures.popleft()
            leaving = self.ring.rows(entry.start, entry.stop)
            is_entering_short = len(entering) < SHORT_BATCH
            if len(leaving) < SHORT_BATCH:
                joining = entering if is_entering_short else entering[:0]
                sums.exchange_rows(joining, leaving, entry.sums_hash == _ADDED_DIRECTLY)
                entering = entering[len(joining) :]
            elif cached is None:
                again = sums.sum_rows(leaving)
                has_same_bits = entry.sums_hash is not None and sums.hash_of(again) == entry.sums_hash
                sums.exchange_sums(NO_SUMS, again, has_same_bits)
            elif departures or is_entering_short:
                sums.exchange_sums(NO_SUMS, cached)
            else:
                return entering, cached
        return entering, NO_SUMS

    def defer(self, rows: Floats, start: int) -> None:
        self._totals = _Totals.DEFERRED
        self._ledger = _Ledger(self._cache_bytes, self.job.may_leave)
        self.ring.append(rows, start)

    def cumulants(self) -> TensorSeries:
        ring = self.ring
        if self._totals is _Totals.CURRENT and self._ledger.entries[0].start != ring.start:
            self._totals = _Totals.DEFERRED  # A checkpoint from the middle of a step, where an entry had left early.
        is_full = ring.stop >= self.spec.rows > 0 or ring.start > 0
        growth = math.inf
        if self._totals is _Totals.CURRENT:
            # The first shift comes from a few rows. Unless it is good by a wide margin, move it now.
            growth = self._sums.error_growth(strict=is_full and not self._is_shift_settled)
        if growth == math.inf:
            self._rebuild()
            growth = 1.0
        self._is_shift_settled = is_full
        elements = self._backend.packed_series(self._sums.series(), self._is_gathered)
        return self.series(elements, ring.stop - ring.start, growth * ROUNDING[self.spec.precision])

    def state(self) -> tuple[dict[str, Any], dict[str, Part]]:
        if self._totals is not _Totals.CURRENT:
            return {"anchor_settled": self._is_shift_settled, "summed": False}, {}
        return packed_state(self._sums, self._backend, self._ledger.entries, self._is_shift_settled)

    def restore(self, record: dict[str, Any], saved: Saved) -> None:
        self._is_shift_settled = record["anchor_settled"]
        if not record["summed"]:
            self._totals = _Totals.DEFERRED if self.ring.stop else _Totals.NEW
            return
        self._sums, entries = restored_sums(saved, self._backend)
        self._ledger.entries.extend(entries)
        self._totals = _Totals.CURRENT

    def _sums_shifted_to(self, *parts: Floats) -> ShiftedSums:
        shift_scale = shift_to_mean(lambda: parts, sum(map(len, parts)))
        return ShiftedSums(unscaled_where_safe(shift_scale, self.spec.order, self.spec.precision), self._backend)

    def _rebuild(self) -> None:
        """Move the shift and sum the rows afresh. If this is interrupted, no result has changed."""
        ring = self.ring
        self._ledger.drop_cache()  # The new one needs its memory.
        ledger = _Ledger(self._cache_bytes, self.job.may_leave)
        sums = self._sums_shifted_to(*ring.parts(ring.start, ring.stop))
        for start, stop in self._ledger.spans(ring.start, ring.stop, self.longest_update):
            self.job.check_stop()
            _enter(sums, ledger, start, ring.rows(start, stop))
        if self._totals is _Totals.CURRENT:
            self.rebuilds += 1
        self._totals = _Totals.UPDATING
        self._ledger = ledger
        self._sums = sums
        self._totals = _Totals.CURRENT


def _enter(sums: ShiftedSums, ledger: _Ledger, start: int, rows: Floats, leaving: BackendArray = NO_SUMS) -> None:
    if len(rows) < SHORT_BATCH:
        sums.exchange_rows(rows, rows[:0], True)
        ledger.enter(_Entry(start, start + len(rows), _ADDED_DIRECTLY), None)
    else:
        own_sums = sums.sum_rows(rows)
        sums.exchange_sums(own_sums, leaving)
        ledger.enter(_Entry(start, start + len(rows), sums.hash_of(own_sums)), own_sums)
