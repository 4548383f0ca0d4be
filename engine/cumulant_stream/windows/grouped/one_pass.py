"""Many groups' windows in one call of a kernel: their rows lie end to end, and no window crosses a border."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import asdict
from itertools import pairwise

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints
from cumulant_workers.kernels.groups import accumulated_elements, empty_tally
from cumulant_workers.kernels.packing import series_size
from cumulant_workers.kernels.spans import Spans
from cumulant_workers.kernels.window_arrays import NO_ARRAYS, Joint, WindowArrays
from cumulant_workers.pools.pool import TENSOR_SPLIT
from cumulant_workers.small import groups as small
from cumulant_workers.small.joint import sliding_arrays

from ...once import Once
from ...options.specs import TableSpec
from ...rows.missing import Presence
from ...rows.times.durations import nanoseconds, time_between
from ...rows.times.times import NO_TIME
from ...stats.risk_cautions import Validity
from ...stats.table_columns import TableColumns
from ...storage import Saved, as_record
from ..engines.engine import STRETCH_VALUES, Due, Engine, KernelStatistics
from ..engines.groups import sliding_answers, stacked
from ..engines.scan import WithoutGaps, scanned_on_workers
from ..schedule import Places
from ..tabulator import NoteTaker, Tabulator
from .measuring import Measured, Measurer, WindowNames
from .planning import Plan
from .sorting import SortedRows, Sorter

# So many values, with all that is made of them, stay in a worker's cache.
_VALUES_AT_A_TIME = 1 << 15
_FEWEST_ROWS_AT_A_TIME = 1 << 12
# With more elements than this, a group's own table finds a quicker engine than the scan.
_MOST_JOINT_ELEMENTS = 500
# A row that comes alone would cost a pass over its whole window. Beyond so many rows, its own table is quicker.
_LONGEST_LIVE = 10_000
# A core must keep this share of its window's rows, once those that are wholly missing are left out.
_LEAST_CORE = 1 / 6


def suits_one_pass(spec: TableSpec, columns: TableColumns, dim: int, is_live: bool) -> bool:
    """Tell whether a table needs nothing of a group but its latest rows, or a tally of them all."""
    request = columns.request
    if spec.baseline is not None or spec.portfolio is not None or spec.volatility_halflife:
        return False
    if is_live and (spec.is_by_time or spec.rows > _LONGEST_LIVE):
        return False
    if not request.joint_order:
        return True
    is_scanned = spec.order > 1 and not request.joint & Joint.TENSORS and not spec.accumulates
    is_free = spec.form != "rows" and spec.workers.split != TENSOR_SPLIT
    return is_scanned and is_free and series_size(dim, request.joint_order) <= _MOST_JOINT_ELEMENTS


class OnePass(Measurer):
    """The columns and remarks come from one tabulator, whose own window has no rows."""

    def __init__(
        self, engine: Engine, columns: TableColumns, tabulator: Tabulator, validity: Validity, sorter: Sorter
    ) -> None:
        self.engine = engine
        self.spec = engine.spec
        self.request = columns.request
        self.sorter = sorter
        self._tabulator = tabulator
        self._validity = validity
        self.description = "many groups at a time" + (", in NumPy, as the job is small" if engine.small_rows else "")

    @abstractmethod
    def dues(self, rows: SortedRows, plan: Plan, first: int, stop: int, is_last: bool) -> Iterator[Due]:
        """Take the rows of some consecutive groups, and answer for their windows in turn."""

    def is_small(self, rows: SortedRows) -> bool:
        """Tell whether NumPy is to measure a batch."""
        return rows.filter.read <= self.engine.small_rows

    def _cuts(self, rows: SortedRows) -> list[int]:
        """Cut a batch's groups into stretches."""
        length = max(_VALUES_AT_A_TIME // rows.batch.rows.shape[1], _FEWEST_ROWS_AT_A_TIME) * self.spec.workers.size
        if len(rows.groups) == 1 or self.is_small(rows):
            return [0, len(rows.groups)]
        ends = rows.bounds[1:] + np.minimum(rows.rows_before, self.spec.rows).cumsum()
        return [0, *(1 + np.flatnonzero(np.diff(ends // length))).tolist(), len(rows.groups)]

    def measured(self, rows: SortedRows, plan: Plan, has_ended: bool, is_last: bool) -> Iterator[Measured]:
        self._tabulator.see(rows.batch.rows)
        for first, stop in pairwise(self._cuts(rows)):
            counts = plan.counts[first:stop]
            ends = counts.cumsum()
            done = 0
            for due in self.dues(rows, plan, first, stop, is_last):
                due.joint.in_numpy = self.is_small(rows)
                count = len(due.places.stops)
                own_counts = np.clip(ends - done, 0, count) - np.clip(ends - counts - done, 0, count)
                done += count
                yield self._tabulated(due, rows.groups[first:stop], first, own_counts)

    def _tabulated(self, due: Due, groups: Ints, first: int, counts: Ints) -> Measured:
        names = WindowNames(due.places.numbers, lambda: np.repeat(groups, counts), self.sorter.title)
        part = self._tabulator.part_of(due, None, names)
        self._validity.add(part.columns, names)
        return Measured(part, first, counts)

    def close(self, taker: NoteTaker, has_ended: bool) -> None:
        self._tabulator.close(taker, has_ended)

    def state(self) -> dict[str, list[AnyArray]]:
        return {"group_remarks": as_record(self._tabulator.record() | {"validity": asdict(self._validity)})}

    def restore(self, saved: Saved) -> None:
        record = saved.record("group_remarks")
        self._tabulator.restore(record)
        vars(self._validity).update(record["validity"])


class SlidingPass(OnePass):
    """For windows that keep their rows. A window's bits depend on its own rows and place alone."""

    def __init__(
        self, engine: Engine, columns: TableColumns, tabulator: Tabulator, validity: Validity, sorter: Sorter
    ) -> None:
        super().__init__(engine, columns, tabulator, validity, sorter)
        self._held: dict[int, Floats] = {}
        dim = engine.job.dim
        self._most_windows = max(1, STRETCH_VALUES // (1 + self.request.values_a_window(dim) + dim * dim))

    def _laid_out(self, rows: SortedRows, first: int, stop: int) -> tuple[Floats, Ints]:
        """Put each group's held rows and new ones end to end, and say where each group stops."""
        new = rows.values_of(first, stop)
        bounds = rows.bounds[first : stop + 1] - rows.bounds[first]
        if not self._held:
            return new, bounds[1:]
        pieces = []
        for group, (top, bottom) in zip(rows.groups[first:stop].tolist(), pairwise(bounds.tolist()), strict=True):
            pieces += [self._held.get(group, new[:0]), new[top:bottom]]
        return np.concatenate(pieces), np.cumsum(list(map(len, pieces)))[1::2]

    def _keep(self, groups: Ints, values: Floats, starts: Ints, stops: Ints) -> None:
        for group, start, stop in zip(groups.tolist(), starts.tolist(), stops.tolist(), strict=True):
            self.held_rows += stop - start - len(self._held.get(group, ()))
            self._held[group] = values[start:stop].copy()

    def dues(self, rows: SortedRows, plan: Plan, first: int, stop: int, is_last: bool) -> Iterator[Due]:
        values, ends = self._laid_out(rows, first, stop)
        offsets = ends - rows.rows_after[first:stop]
        if not is_last:
            self._keep(rows.groups[first:stop], values, plan.first_needed[first:stop] + offsets, ends)
        places = plan.places_of(first, stop)
        offsets = np.repeat(offsets, plan.counts[first:stop])
        spec = self.spec
        spans = Spans(places.starts + offsets, places.stops + offsets, places.starts, spec.rows, spec.min_rows or 0)
        if 0 < len(offsets) <= self._most_windows:
            yield self._due(values, spans, places, self.is_small(rows))
            return
        for top in range(0, len(offsets), self._most_windows):
            which = slice(top, top + self._most_windows)
            yield self._due(*spans.take(which).alone_in(values), places.take(which), self.is_small(rows))

    def _due(self, values: Floats, spans: Spans, places: Places, is_small: bool) -> Due:
        request = self.request
        variables = values[:, : self.engine.job.dim]
        presence = Once(lambda: Presence.within(variables, spans.starts, spans.stops))
        gaps = presence() if self.spec.skips and request.joint_order else None
        arrays = (
            self._joint(np.ascontiguousarray(variables), spans, gaps, is_small) if request.joint_order else NO_ARRAYS
        )
        here = Places(places.numbers, spans.starts, spans.stops)
        effective_rows = gaps and gaps.rows.astype(np.float64)
        joint = KernelStatistics(self.engine, here, arrays, lambda start, stop: variables[start:stop], effective_rows)
        joint.count_present = presence if self.spec.skips else None
        cumulants = np.empty((0, len(places.stops)))
        if request.groups:
            cumulants = sliding_answers(values, spans, request.groups, self.spec.workers, is_small)
        return Due(places, joint, cumulants, lambda: None)

    def _joint(self, rows: Floats, spans: Spans, gaps: Presence | None, is_small: bool) -> WindowArrays:
        request = self.request._replace(groups=())
        if is_small:
            return sliding_arrays(rows, spans, gaps and gaps.complete, request)
        core_starts, lengths = spans.cores()
        windows = np.column_stack([spans.starts, spans.stops, core_starts, core_starts + lengths])
        if gaps is None:
            return scanned_on_workers(self.engine.job, request, rows, windows, np.empty((0, 0)))
        without = WithoutGaps.of(rows, gaps)
        windows = without.kept.searchsorted(windows[without.wanted])
        is_thin = windows[:, 3] - windows[:, 2] < _LEAST_CORE * (windows[:, 1] - windows[:, 0])
        windows[is_thin, 2:] = windows[is_thin, :2]
        if not len(windows):
            return without.spread(NO_ARRAYS, request)
        found = scanned_on_workers(self.engine.job, request, without.rows, windows, without.included)
        return without.spread(found, request)

    def state(self) -> dict[str, list[AnyArray]]:
        sizes = np.array([(group, len(rows)) for group, rows in self._held.items()], np.int64).reshape(-1, 2)
        held = np.concatenate(list(self._held.values()) or [np.empty((0, 0))])
        return super().state() | {"group_held": [sizes], "group_rows": [held]}

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        groups, sizes = saved.read("group_held").T
        ends = sizes.cumsum()
        self._keep(groups, saved.read("group_rows"), ends - sizes, ends)


class AccumulatingPass(OnePass):
    """For expanding and exponential windows of figures that need no tensor. A small job comes in one batch."""

    def __init__(
        self, engine: Engine, columns: TableColumns, tabulator: Tabulator, validity: Validity, sorter: Sorter
    ) -> None:
        super().__init__(engine, columns, tabulator, validity, sorter)
        # By group: its rows that have a value and each variable's values, and a tally for each family.
        self._present: dict[int, Ints] = {}
        self._tallies: dict[int, list[Floats]] = {}

    def _ages(self, rows: SortedRows, first: int, stop: int) -> Floats:
        """Give the halflives from the row before to each, within its group."""
        halflife = self.spec.halflife
        positions = rows.positions_of(first, stop)
        if not isinstance(halflife, str):
            return np.full(len(positions), 1 / halflife if halflife else 0.0)
        assert rows.instants is not None
        times = rows.instants.absolute[positions]
        earlier = np.roll(times, 1)
        has_rows = np.diff(rows.bounds[first : stop + 1]) > 0
        earlier[rows.bounds[first:stop][has_rows] - rows.bounds[first]] = rows.last_times[first:stop][has_rows]
        return time_between(np.where(earlier == NO_TIME, times, earlier), times) / nanoseconds(halflife)

    def dues(self, rows: SortedRows, plan: Plan, first: int, stop: int, is_last: bool) -> Iterator[Due]:
        groups = rows.groups[first:stop].tolist()
        counts = plan.counts[first:stop]
        bounds = rows.bounds[first : stop + 1] - rows.bounds[first]
        values = rows.values_of(first, stop)
        ages = self._ages(rows, first, stop)
        places = plan.places_of(first, stop)
        starts = np.repeat(bounds[:-1], counts)
        stops = places.stops - np.repeat(rows.rows_before[first:stop], counts)  # Among each group's new rows.
        fewest = np.full(len(stops), self.spec.min_rows) if self.spec.min_rows else places.stops
        if not self.is_small(rows):
            answers = self._tallied(groups, values, ages, bounds, np.column_stack([stops, fewest]), counts)
        elif len(stops):
            ages[bounds[:-1][bounds[:-1] < len(ages)]] = np.inf
            windows = ages, starts, starts + stops, fewest
            answers = [small.accumulated_elements(values, *windows, family) for family in self.request.groups]
        variables = values[:, : self.engine.job.dim]
        earlier = self._count_present(groups, variables, bounds) if self.spec.skips else np.empty(0)
        if not len(stops):
            return
        joint = KernelStatistics(self.engine, places, NO_ARRAYS, None)
        if self.spec.skips:
            before = Presence(np.repeat(earlier[:, 0], counts), np.repeat(earlier[:, 1:].T, counts, axis=1))
            joint.count_present = lambda: before.plus(Presence.within(variables, starts, starts + stops))
        yield Due(places, joint, stacked(answers) if answers else np.empty((0, len(stops))), lambda: None)

    def _count_present(self, groups: list[int], variables: Floats, bounds: Ints) -> Ints:
        """Count some groups' new values, and give their counts before those."""
        nothing = np.zeros(1 + variables.shape[1], np.int64)
        earlier = np.array([self._present.get(group, nothing) for group in groups])
        new = Presence.within(variables, bounds[:-1], bounds[1:])
        self._present.update(zip(groups, earlier + np.column_stack([new.rows, new.counts.T]), strict=True))
        return earlier

    def _tallied(
        self, groups: list[int], values: Floats, ages: Floats, bounds: Ints, windows: Ints, counts: Ints
    ) -> list[Floats]:
        """Add each group's rows to its tallies, and give each family's [element, group of variables, window]."""
        families = self.request.groups
        empty = [empty_tally(family, len(family.variables)) for family in families]
        answers: list[list[Floats]] = [[] for _ in families]
        for group, (top, bottom), own in zip(
            groups, pairwise(bounds), np.split(windows, counts.cumsum()), strict=False
        ):
            own_ages = ages[top:bottom] if self.spec.halflife else ages[:0]
            tallies = list(self._tallies.get(group, empty))
            for number, family in enumerate(families):
                found, tallies[number] = accumulated_elements(
                    values[top:bottom], own_ages, own, tallies[number], family
                )
                answers[number].append(found)
            self._tallies[group] = tallies
        self.held_rows = len(self._tallies)
        return [np.concatenate(each, axis=2) for each in answers]

    def state(self) -> dict[str, list[AnyArray]]:
        datasets = {"group_tallied": np.array(list(self._tallies), np.int64)}
        datasets["group_present"] = np.array([self._present.get(group, ()) for group in self._tallies], np.int64)
        for number in range(len(self.request.groups)):
            datasets[f"group_tally{number}"] = np.array([tallies[number] for tallies in self._tallies.values()])
        return super().state() | {name: [array] for name, array in datasets.items()}

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        groups = saved.read("group_tallied").tolist()
        families = [saved.read(f"group_tally{number}") for number in range(len(self.request.groups))]
        self._tallies = {group: [family[place] for family in families] for place, group in enumerate(groups)}
        self._present = dict(zip(groups, saved.read("group_present"), strict=True))
