"""The engine for a table of many middling steps. It has `PackedEngine`'s sums and state, but moves in rounds."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise, takewhile
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats
from cumulant_workers.kernels.running_sums import exchange_compensated
from cumulant_workers.kernels.shifts import shift_to_mean
from cumulant_workers.kernels.stepped_windows import guarded_places
from cumulant_workers.kernels.window_arrays import Joint
from cumulant_workers.pools.pool import AUTO, ROW_CHUNKS

from ...once import Once
from ...storage import Part, Saved
from ...tensors.series import TensorSeries
from ...tensors.sums.backend import LONGEST_CHUNK, marginal_diagonal
from ...tensors.sums.rounds import KeptSums, Move, Prepared, Rounds
from ...tensors.sums.running import NO_SUMS, ROUNDING, ShiftedSums, guarded_growth, unscaled_where_safe
from ...tensors.sums.splitting import SHORT_BATCH
from ..schedule import Places, Update
from .costs import packed_job
from .engine import PACKED, STEP_BY_STEP, Due, Engine, Job, KernelStatistics
from .packed import packed_state, restored_sums

BY_WINDOWS = "windows"
# A longer step has waits that are short beside it, and its table may have too few windows to share.
_LONGEST_STEP_NANOSECONDS = 6e7
# The longest share of a round for one worker, which a stop must wait for.
_SHARE_NANOSECONDS = 5e8
_MOST_STEPS_IN_A_SHARE = 64
_STEPS_OF_ONE_WORKER = 16
# The memory for a round's sums that is taken even where the cache has none to spare.
_ROUND_BYTES = 1 << 26
_ROUNDS_IN_A_BATCH = 8
# A round's waits and its copies of the totals cost about as much as this part of a step.
_ROUND_IN_STEPS = 0.4


def suits_rounds(job: Job) -> bool:
    """Tell whether a job's packed steps are best taken in rounds. That depends on its shape and its workers alone."""
    spec = job.spec
    if not job.request or job.is_live or job.request.joint & (Joint.TENSORS | Joint.WHITENED) or spec.order == 1:
        return False
    if not spec.is_fixed or spec.skips or spec.workers.split != AUTO or spec.step_rows > LONGEST_CHUNK:
        return False
    rest = spec.rows % spec.step_rows  # Each step is cut where a window starts.
    if min(rest or spec.step_rows, spec.step_rows - rest) < SHORT_BATCH:
        return False
    is_shared = spec.rows >= 2 * spec.workers.size * spec.step_rows
    packed = packed_job(job)
    return is_shared and packed.work_nanoseconds() <= _LONGEST_STEP_NANOSECONDS and packed.memory(ROW_CHUNKS).fits()


def _rounds_to_a_window(steps: float, longest_share: float) -> int:
    """Divide a worker's steps in a window's length of rows into rounds, so that few workers wait for another.

    With a whole number of them, a batch leaves on the rank that summed it.
    """
    fewest = math.ceil(steps / longest_share)
    return min(range(fewest, 2 * fewest + 1), key=lambda rounds: rounds * (math.ceil(steps / rounds) + _ROUND_IN_STEPS))


class _SummedBatch(NamedTuple):
    """One of those that make up the totals: the hash of its sums if that is known, and those sums if they are kept."""

    stop: int
    sums_hash: int | None
    kept: KeptSums | None


class _Standing(NamedTuple):
    """The totals after some row, with their batches by first row. Neither is ever changed."""

    sums: ShiftedSums
    batches: dict[int, _SummedBatch]
    is_shift_settled: bool
    growth: float = 1.0


def _leaving_whole(updates: Sequence[Update], batches: dict[int, _SummedBatch]) -> list[Update]:
    """Have each step start where a batch does. One leaves with each, if the next window has none of its rows."""
    oldest = next(iter(batches), 0)
    whole = []
    for update in updates:
        if oldest in batches and batches[oldest].stop <= update.next_start:
            oldest = batches[oldest].stop
        whole.append(update if update.number else update._replace(start=oldest))
    return whole


class RoundsEngine(Engine):
    """Rows enter the window only once the windows that they complete are reported, so a checkpoint loses none."""

    method = PACKED
    description = STEP_BY_STEP

    def __init__(self, job: Job) -> None:
        spec = job.spec
        pool = spec.workers
        packed = packed_job(job)
        self._backend = packed.backend(ROW_CHUNKS)
        super().__init__(job)
        self.split = BY_WINDOWS if pool.size > 1 else ROW_CHUNKS
        self._rounds = Rounds(job.dim, spec.order, spec.precision, pool)
        cache_bytes = packed.memory(ROW_CHUNKS).cache_bytes() if spec.cache_bytes is None else spec.cache_bytes
        batches = spec.rows // spec.step_rows * (2 if spec.rows % spec.step_rows else 1) + 1
        self._most_kept = min(batches, cache_bytes // self._rounds.sums_bytes)
        spare = max(_ROUND_BYTES, cache_bytes - batches * self._rounds.sums_bytes) // self._rounds.sums_bytes
        steps = min(_SHARE_NANOSECONDS / packed.work_nanoseconds(), _MOST_STEPS_IN_A_SHARE, spare / 4 / pool.size)
        steps = max(1, steps if pool.size > 1 else min(steps, _STEPS_OF_ONE_WORKER))
        rounds = _rounds_to_a_window(spec.rows / spec.step_rows / pool.size, steps)
        self._shares = rounds * pool.size
        self._most_spare = 2 * batches // rounds + 2
        self.preferred_rows = _ROUNDS_IN_A_BATCH * spec.rows // rounds
        self._standing: _Standing | None = None
        self._planned: deque[Update] = deque()
        # The steps whose rows have come but not entered, and those rows.
        self._ready: list[Update] = []
        self._new_rows = np.empty((0, job.dim))
        self._failing_stop = -1
        self._accept: Callable[[], None] | None = None

    def _share_of(self, stop: int) -> int:
        return (stop - 1) * self._shares // self.spec.rows

    def _first_round(self, updates: Sequence[Update]) -> list[Update]:
        """Give the steps of the next round, with any single one that the last has left."""
        workers = self.spec.workers.size
        last = self._share_of(updates[min(1, len(updates) - 1)].stop) // workers
        return list(takewhile(lambda update: self._share_of(update.stop) // workers <= last, updates))

    def _updates_from(self, position: int) -> list[Update]:
        return self.schedule.updates(position, LONGEST_CHUNK)

    def take(self, rows: AnyArray) -> Iterator[None]:
        backlog = self.backlog
        while len(rows):
            while self._planned and self._planned[0].stop <= self.ring.stop:
                self._planned.popleft()
            if len(self._planned) < 4 * _MOST_STEPS_IN_A_SHARE * self.spec.workers.size:
                self._planned += self._updates_from(self._planned[-1].stop if self._planned else self.ring.stop)
            # No batch may enter and leave in one round.
            updates = [update for update in self._first_round(self._planned) if update.next_start <= self.ring.stop]
            new_rows = backlog.checked(rows[: updates[-1].stop - backlog.position])
            rows = rows[len(new_rows) :]
            arrived = backlog.position + len(new_rows)
            self._ready = [update for update in updates if update.stop <= arrived]
            if self._ready:
                self._new_rows = backlog.emptied_before(new_rows)
                yield from self._take_ready()
                new_rows = self._new_rows
            backlog.add(new_rows)

    def _take_ready(self) -> Iterator[None]:
        """Have the windows reported, and leave any step after them for the next round."""
        if self._ready[-1].stop < self.spec.rows:
            standing = self._first_standing() if not self.ring.stop else self._standing
            self._enter(self._ready, standing and self._moved(standing, self._ready, self._rows_between))
            yield
        while any(update.number for update in self._ready):
            yield
        self._ready = []

    def _rows_between(self, start: int, stop: int) -> Floats:
        """Give rows that are in the window or ready to enter it, but not some of both."""
        entered = self.ring.stop
        return self.ring.rows(start, stop) if stop <= entered else self._new_rows[start - entered : stop - entered]

    def _fresh(self, rows: Floats) -> _Standing:
        shift_scale = shift_to_mean(lambda: [rows], len(rows))
        unscaled = unscaled_where_safe(shift_scale, self.spec.order, self.spec.precision)
        return _Standing(ShiftedSums(unscaled, self._backend), {}, False)

    def _first_standing(self) -> _Standing:
        return self._fresh(self._new_rows[: self._ready[0].stop])

    def _workers_for(self, updates: Sequence[Update]) -> list[int]:
        pool = self.spec.workers
        if pool.is_one_process:
            return [number * min(pool.size, len(updates)) // len(updates) for number in range(len(updates))]
        first = self._share_of(updates[-1].stop) // pool.size * pool.size
        return [max(0, self._share_of(update.stop) - first) for update in updates]

    def _prepared(
        self, standing: _Standing, updates: Sequence[Update], rows_between: Callable[[int, int], Floats]
    ) -> Prepared:
        moves = []
        oldest, entered = self._extent(standing, updates)
        rows = rows_between(entered, updates[-1].stop)
        for update, worker in zip(updates, self._workers_for(updates), strict=True):
            leaving = rows_between(oldest, update.start) if update.start > oldest else self._new_rows[:0]
            kept = standing.batches[oldest].kept if len(leaving) else None
            moves.append(Move(update.stop - entered, leaving, kept, worker))
            oldest = update.start
            entered = update.stop
        has_windows = any(update.number for update in updates)
        return self._rounds.prepared(rows, moves, standing.sums.totals, standing.sums.shift_scale, has_windows)

    def _extent(self, standing: _Standing, updates: Sequence[Update]) -> tuple[int, int]:
        """Give the rows that some totals hold before some steps."""
        batches = standing.batches
        return (next(iter(batches)), batches[next(reversed(batches))].stop) if batches else (updates[0].start,) * 2

    def _guarded(self, standing: _Standing, updates: Sequence[Update], prepared: Prepared) -> tuple[int, Floats, float]:
        """Follow each variable's own sums through some steps, up to the last window that the guard lets pass.

        Give how many steps that is, the accumulated error there, and its growth. Steps without windows all pass.
        """
        spec = self.spec
        high, low = standing.sums.totals[:, guarded_places(self.job.dim, spec.order)].copy(order="C")
        diagonal = marginal_diagonal(self.job.dim, spec.order)
        error = standing.sums.accumulated_error.copy()
        passed = (0, error, math.inf)
        is_strict = not standing.is_shift_settled
        oldest, _ = self._extent(standing, updates)
        for count, (update, (entering, leaving)) in enumerate(zip(updates, prepared.guarded, strict=False), 1):
            has_leaving = update.start > oldest
            exchange_compensated(high, low, entering, leaving if has_leaving else NO_SUMS, error)
            new_hash = prepared.hashes.item(count - 1, 1)
            if new_hash and new_hash != standing.batches[oldest].sums_hash:
                error += leaving[-len(error) :]
            oldest = update.start
            if update.number:
                growth = guarded_growth(high, diagonal, error, spec.precision, is_strict)
                if growth == math.inf:
                    self._failing_stop = update.stop
                    return passed
                passed = (count, error.copy(), growth)
                is_strict = False
        return passed if updates[-1].number else (len(updates), error, 1.0)

    def _after(
        self, standing: _Standing, updates: Sequence[Update], prepared: Prepared, totals: Floats, error: Floats
    ) -> _Standing:
        """Give the standing after some of the prepared steps."""
        _, entered = self._extent(standing, updates)
        batches = {start: batch for start, batch in standing.batches.items() if start >= updates[-1].start}
        room = self._most_kept - sum(batch.kept is not None for batch in batches.values())
        for update, (entering, _), (sums_hash, _) in zip(
            updates, prepared.sums, prepared.hashes.tolist(), strict=False
        ):
            is_kept = room > 0 and self.job.may_leave(entered)
            batches[entered] = _SummedBatch(update.stop, sums_hash, entering if is_kept else None)
            room -= is_kept
            entered = update.stop
        return _Standing(standing.sums.with_totals(totals, error), batches, standing.is_shift_settled)

    def _release(self, prepared: Prepared, after: _Standing) -> None:
        """Give back those of a round's sums that the totals after it do not keep."""
        kept = {id(batch.kept) for batch in after.batches.values()}
        for sums in (each for pair in prepared.sums for each in pair if id(each) not in kept):
            self._rounds.release(sums, self._most_spare)

    def _moved(
        self, standing: _Standing, updates: Sequence[Update], rows_between: Callable[[int, int], Floats]
    ) -> _Standing:
        """Take steps that end no window."""
        prepared = self._prepared(standing, updates, rows_between)
        _, error, _ = self._guarded(standing, updates, prepared)
        after = self._after(standing, updates, prepared, prepared.totals[-1], error)
        self._release(prepared, after)
        return after

    def _rebuilt(self, window: Update) -> _Standing:
        """Move the shift and sum a window's rows afresh. If this is interrupted, no result has changed."""
        if self._standing:  # The new sums need the memory of those that were kept.
            batches = {start: batch._replace(kept=None) for start, batch in self._standing.batches.items()}
            for batch in self._standing.batches.values():
                self._rounds.release(batch.kept, len(batches))
            self._standing = self._standing._replace(batches=batches)
        rows = self.ring.followed_by(self._new_rows[: window.stop - self.ring.stop], window.start)
        standing = self._fresh(rows)
        updates = [Update(stop, window.start, window.start, 0, False) for stop in self._cuts(window.start, window.stop)]
        while updates:
            self.job.check_stop()
            own = self._first_round(updates)
            standing = self._moved(standing, own, lambda start, stop: rows[start - window.start : stop - window.start])
            del updates[: len(own)]
        return standing

    def _cuts(self, start: int, stop: int) -> list[int]:
        """List the ends of the batches in some rows."""
        cuts = [start]
        while cuts[-1] < stop:
            cuts += [update.stop for update in self._updates_from(cuts[-1])]
        return [cut for cut in cuts if start < cut <= stop]

    def due(self, most: int) -> Due | None:
        windows = [count for count, update in enumerate(self._ready, 1) if update.number][:most]
        if not windows:
            return None
        standing = self._standing if self.ring.stop else self._first_standing()
        updates = _leaving_whole(self._ready[: windows[-1]], standing.batches if standing else {})
        first = updates[windows[0] - 1]
        if standing and first.stop > self.ring.stop and first.stop != self._failing_stop:
            prepared = self._prepared(standing, updates, self._rows_between)
            count, error, growth = self._guarded(standing, updates, prepared)
            if count:
                totals, arrays = self._measured(standing, prepared, [end for end in windows if end <= count])
                after = self._after(standing, updates[:count], prepared, totals, error)
                return self._offer(updates[:count], after._replace(growth=growth), arrays, prepared)
        return self._due_alone(updates[: windows[0]], standing)

    def _measured(self, standing: _Standing, prepared: Prepared, ends: list[int]) -> tuple[Floats, Any]:
        return self._rounds.measured(prepared, np.array(ends), standing.sums.shift_scale, self.spec.rows, self.request)

    def _due_alone(self, updates: list[Update], standing: _Standing | None) -> Due:
        """Measure a window that needs a rebuild, or whose rows had all entered before a stop."""
        growth = math.inf
        if standing and updates[-1].stop == self.ring.stop:
            growth = standing.sums.error_growth(strict=not standing.is_shift_settled)
        is_counted = standing is not None and growth == math.inf
        if standing is None or growth == math.inf:
            standing = self._rebuilt(updates[-1])
            growth = 1.0
        no_steps = Prepared([], [0, 0], [standing.sums.totals], np.empty(0), np.empty(0, np.int64))
        _, arrays = self._measured(standing, no_steps, [0])
        return self._offer(updates, standing._replace(growth=growth), arrays, no_steps, is_counted)

    def _offer(
        self, updates: list[Update], after: _Standing, arrays: Any, prepared: Prepared, is_rebuild: bool = False
    ) -> Due:
        def accept() -> None:
            self._enter(updates, after._replace(is_shift_settled=True))
            self._release(prepared, after)
            self.schedule.latest = places.place(-1)
            self.rebuilds += is_rebuild

        self._accept = accept
        places = Places(*np.array([(each.number, each.start, each.stop) for each in updates if each.number]).T.copy())
        first = int(places.starts[0])
        held = Once(lambda: self.ring.followed_by(self._new_rows, first))
        joint = KernelStatistics(self, places, arrays, lambda start, stop: held()[start - first : stop - first])
        return Due(places, joint, arrays.cumulants, lambda: self._series_of(after))

    def _series_of(self, standing: _Standing) -> TensorSeries:
        elements = self._backend.packed_series(standing.sums.series(), True)
        return self.series(elements, self.spec.rows, standing.growth * ROUNDING[self.spec.precision])

    def mark_reported(self) -> None:
        assert self._accept is not None
        self._accept()
        self._accept = None

    def _enter(self, updates: Sequence[Update], standing: _Standing | None) -> None:
        count = updates[-1].stop - self.ring.stop
        self.ring.append(self._new_rows[:count], updates[-1].start)
        self._new_rows = self._new_rows[count:]
        self._ready = self._ready[len(updates) :]
        self._standing = standing

    def resume_after(self, reported: int) -> None:
        # A run of `PackedEngine` may have stopped between a window's last row and its result.
        last = self.schedule.places(self.ring.stop - 1, self.ring.stop)
        if len(last.stops) and last.numbers[0] > reported:
            number, start, stop = last.place(0)
            self._ready = [Update(stop, start, start, number, False)]

    def state(self) -> tuple[dict[str, Any], dict[str, Part]]:
        standing = self._standing
        if standing is None:
            return {"anchor_settled": False, "summed": False}, {}
        entries = [(start, batch.stop, batch.sums_hash) for start, batch in standing.batches.items()]
        return packed_state(standing.sums, self._backend, entries, standing.is_shift_settled)

    def restore(self, record: dict[str, Any], saved: Saved) -> None:
        if not record["summed"]:
            return
        sums, entries = restored_sums(saved, self._backend)
        # Sums of batches that were cut otherwise could not leave a step at a time, and so are built again.
        cuts = [self.ring.start, *self._cuts(self.ring.start, self.ring.stop)]
        if [(start, stop) for start, stop, _ in entries] == list(pairwise(cuts)):
            batches = {start: _SummedBatch(stop, sums_hash, None) for start, stop, sums_hash in entries}
            self._standing = _Standing(sums, batches, record["anchor_settled"])
