"""Sorting a stream's rows into their groups, with the checks that each group's own stream would make."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints

from ...copying import shallow_copy
from ...messages import option
from ...options.specs import TableSpec
from ...rows.batch import Batch
from ...rows.clocks import is_clock_name, is_time_name
from ...rows.group_keys import by_group, factorized, group_title, missing_key_text
from ...rows.long_frames import are_compact_dates
from ...rows.missing import DROP, RowFilter
from ...rows.side_inputs import comparable
from ...rows.stored_labels import labels_record, restored_labels
from ...rows.times.timeline import BadTimeError, Instants, Timeline
from ...rows.times.times import NO_TIME
from ...rows.variables import bad_value_error, first_bad_value
from ...storage import Saved, as_record

# Says where a batch's row is, given its position there and its number in the whole stream.
Locate = Callable[[Batch, int, int], str]

_SAMPLE = 300
_PERIOD_NAMES = ("year", "day", "period")
_NO_ROWS: Ints = np.empty(0, np.int64)
# The columns of `Sorter.progress`: whether a group has had a value, its rows that were kept, and its last time.
_HAS_BEGUN, _ROWS, _LAST_TIME = range(3)


def by_number(_batch: Batch, _position: int, number: int) -> str:
    """Locate a caller's row."""
    return f"row {number}"


class GroupTimeError(BadTimeError):
    """A row whose time is missing, or goes back within its group."""

    def __init__(self, row: int, text: str) -> None:
        super().__init__(row)
        self.args = (text,)


class SortedRows(NamedTuple):
    """A batch's rows by group. Its groups are counted by their position in `groups`.

    Attributes
    ----------
    first_row
        The number of the batch's first row in the whole stream.
    groups
        The number of each group in it, among all of the stream's.
    order, bounds
        The positions in the batch of the rows that are kept, group by group, and each group's bounds in that list.
    before, after
        Each group's row of `Sorter.progress`.
    instants
        The batch's times, if it has any.
    blank_firsts
        For each new group that begins with a wholly missing row, that row's position.
    new_keys, timeline, filter
        What the sorter learns from the batch.
    """

    batch: Batch
    first_row: int
    groups: Ints
    order: Ints
    bounds: Ints
    before: Ints
    after: Ints
    instants: Instants | None
    blank_firsts: dict[int, int]
    new_keys: list[Hashable]
    timeline: Timeline
    filter: RowFilter

    @property
    def rows_before(self) -> Ints:
        """How many rows each group had."""
        return self.before[:, _ROWS]

    @property
    def rows_after(self) -> Ints:
        """How many each has with these."""
        return self.after[:, _ROWS]

    @property
    def last_times(self) -> Ints:
        """The time of each group's row before these, or `NO_TIME`."""
        return self.before[:, _LAST_TIME]

    def positions_of(self, first: int, stop: int) -> Ints:
        """List the rows of some consecutive groups."""
        return self.order[self.bounds[first] : self.bounds[stop]]

    def values_of(self, first: int, stop: int) -> Floats:
        """Copy those rows' values."""
        return np.asarray(self.batch.rows[self.positions_of(first, stop)], np.float64)


def _ranks_of(labels: Any) -> Instants | None:
    """Give numbers of no known unit, such as years, as times in the same order; None for any other labels."""
    try:
        numbers = np.asarray(labels, np.float64) + 0.0  # Adding 0 unsigns -0.
    except (TypeError, ValueError):
        return None
    sizes = np.abs(numbers).view(np.int64)  # Floats that are not negative sort as their bits do.
    ranks = np.where(np.isnan(numbers), NO_TIME, np.where(numbers < 0, -sizes, sizes))
    return Instants(ranks, ranks, None)


def _among(order: Ints, bounds: Ints, is_kept: AnyArray) -> tuple[Ints, Ints]:
    """Keep some of the sorted rows."""
    return order[is_kept], np.append(0, is_kept.cumsum())[bounds]


class Sorter:
    """Knows the groups so far. A batch is `sorted` with no change to it, and then accepted.

    Attributes
    ----------
    by, locate
        How messages name the column of keys, and a row.
    keys
        Each group's, in the order in which they first came.
    progress
        A row for each group.
    timeline
        Reads the times of all groups.
    filter
        Has counted the rows so far, and those that were left out.
    """

    def __init__(self, spec: TableSpec, timeline: Timeline, locate: Locate) -> None:
        self._spec = spec
        self.by = str(spec.by)
        self.locate = locate
        self.timeline = timeline
        self.filter = RowFilter(spec.missing)
        self.keys: list[Hashable] = []
        self.progress: Ints = np.empty((0, 3), np.int64)
        self._numbers: dict[Hashable, int] = {}

    @property
    def rows_by_group(self) -> Ints:
        """How many rows each group has kept."""
        return self.progress[: len(self.keys), _ROWS]

    @property
    def last_time(self) -> int:
        """The latest time in any group."""
        return int(self.progress[: len(self.keys), _LAST_TIME].max())

    def title(self, group: int) -> str:
        """Name a group that it has accepted."""
        return group_title(self.by, self.keys[group])

    def where(self, batch: Batch, position: int) -> str:
        """Name one of the next rows, and its group."""
        assert batch.keys is not None
        row = self.locate(batch, position, self.filter.read + position)
        return f"{row}, {group_title(self.by, batch.keys[position])}"

    def _numbered(self, keys: list[Hashable]) -> tuple[Ints, list[Hashable]]:
        """Give each of some distinct keys its group's number, and list those that are new."""
        groups = np.array([self._numbers.get(key, -1) for key in keys], np.int64)
        new = np.flatnonzero(groups < 0)
        groups[new] = len(self.keys) + np.arange(len(new))
        return groups, [keys[place] for place in new.tolist()]

    def require_storable(self, new_keys: list[Hashable]) -> None:
        """Refuse keys that `state` would turn into others, as their later rows would then begin new groups."""
        one_of_each = list({type(key): key for key in (*self.keys[:1], *self.keys[-1:], *new_keys)}.values())
        if new_keys and restored_labels(labels_record(one_of_each)).tolist() != one_of_each:
            cause = f"keys such as {one_of_each[-1]!r} cannot be saved with a live table"
            raise ValueError(f"{cause}: let '{self.by}' hold text or numbers, or else dates alone")

    def _progress_of(self, groups: Ints) -> Ints:
        progress = np.tile([0, 0, NO_TIME], (len(groups), 1))
        is_known = groups < len(self.keys)
        progress[is_known] = self.progress[groups[is_known]]
        return progress

    def sorted(self, batch: Batch, names: tuple[str, ...]) -> SortedRows:
        """Sort and check the next rows, which have their keys. Any column after those with `names` is a benchmark."""
        codes, keys = factorized(batch.keys)
        if codes.min() < 0:
            position = int(codes.argmin())
            raise ValueError(missing_key_text(self.locate(batch, position, self.filter.read + position), self.by))
        groups, new_keys = self._numbered(keys)
        order, bounds = by_group(codes, len(keys))
        before = self._progress_of(groups)
        after = before.copy()
        after[:, _HAS_BEGUN] = 1
        row_filter = shallow_copy(self.filter)
        row_filter.read += len(codes)
        blank_firsts: dict[int, int] = {}
        if first_bad_value(batch.rows, self._spec.order, allows_nan=False):
            is_leading = _are_leading(batch.rows[:, : len(names)], order, bounds, before)
            starts_blank = is_leading[bounds[:-1]] & (groups >= len(self.keys))
            blank_firsts = {group: int(order[bounds[group]]) for group in np.flatnonzero(starts_blank).tolist()}
            order, bounds = _among(order, bounds, ~is_leading)
            row_filter.leading += int(is_leading.sum())
            after[:, _HAS_BEGUN] = before[:, _HAS_BEGUN] | (np.diff(bounds) > 0)
            if self._spec.missing == DROP:
                order, bounds = _among(order, bounds, row_filter.complete(batch.rows[order]))
            self._check_values(batch, order, names)
        after[:, _ROWS] += bounds[1:] - bounds[:-1]
        timeline = shallow_copy(self.timeline)
        instants = self._instants(batch.labels, timeline)
        if instants:
            self._check_times(batch, instants.absolute, order, bounds, after[:, _LAST_TIME])
        of_groups = groups, order, bounds, before, after
        return SortedRows(batch, self.filter.read, *of_groups, instants, blank_firsts, new_keys, timeline, row_filter)

    def without_rows(self, groups: Ints, dim: int) -> SortedRows:
        """Give a batch of no rows for some groups, as at the stream's end."""
        progress = self.progress[groups]
        of_groups = groups, _NO_ROWS, np.zeros(len(groups) + 1, np.int64), progress, progress
        instants = Instants(_NO_ROWS, _NO_ROWS, None)
        batch = Batch(np.empty((0, dim)))
        return SortedRows(batch, self.filter.read, *of_groups, instants, {}, [], self.timeline, self.filter)

    def _check_values(self, batch: Batch, kept: Ints, names: tuple[str, ...]) -> None:
        spec = self._spec
        is_kept = np.zeros((len(batch.rows), 1), bool)
        is_kept[kept] = True
        found = first_bad_value(np.where(is_kept, batch.rows, 0.0), spec.order, spec.skips)
        if found:
            position, column = found
            name = f"column '{names[column]}'" if column < len(names) else "the benchmark"
            where = f"{self.where(batch, position)}, {name}"
            raise bad_value_error(where, batch.rows[position, column], spec.order, spec.missing)

    def _are_times(self, labels: Any) -> bool:
        """Tell labels whose order must hold, in a table that needs no times."""
        if labels is None or getattr(self._spec, "row_order", None) == "file":
            return False
        if isinstance(labels, np.ndarray) or self._spec.times is not None:
            return True
        if labels.dtype.kind in "iuf":
            name = str(labels.name)
            is_named_so = is_time_name(name) or is_clock_name(name) or name.lower() in _PERIOD_NAMES
            return is_named_so or are_compact_dates(np.asarray(labels[:_SAMPLE]))
        return comparable(labels).dtype.kind in "Mm" or hasattr(labels, "to_timestamp")

    def _instants(self, labels: Any, timeline: Timeline) -> Instants | None:
        spec = self._spec
        if not spec.needs_times and not self._are_times(labels):
            return None
        if not spec.needs_times and labels.dtype.kind in "iuf":
            return _ranks_of(labels)
        try:
            instants = timeline.read(labels, spec.needs_local_clock)
        except ValueError:
            if spec.needs_times:
                raise
            return _ranks_of(labels)
        if instants.absolute[-1] != NO_TIME:  # The next rows are read as these were.
            last = Instants(instants.absolute[-1:], instants.local[-1:], instants.zone)
            timeline.extend(last, timeline.stop)
        return instants

    def _check_times(self, batch: Batch, times: Ints, order: Ints, bounds: Ints, last_times: Ints) -> None:
        """Refuse a time that goes back within its group, or is needed and missing. Move the `last_times` on."""
        all_rise = times[0] > NO_TIME and bool((times[1:] >= times[:-1]).all())
        lacking = _NO_ROWS
        if not all_rise and times.min() == NO_TIME:
            is_timed = times[order] != NO_TIME
            lacking = order[~is_timed] if self._spec.needs_times else lacking
            order, bounds = _among(order, bounds, is_timed)
        has_rows = bounds[1:] > bounds[:-1]
        firsts = bounds[:-1][has_rows]
        wrong = [lacking, order[firsts][times[order[firsts]] < last_times[has_rows]]]
        if not all_rise and len(order):
            by_groups = times[order]
            goes_back = np.append(False, by_groups[1:] < by_groups[:-1])
            goes_back[firsts] = False
            wrong.append(order[goes_back])
        if any(map(len, wrong)):
            position = int(np.concatenate(wrong).min())
            raise self._time_error(batch, position, times[position] == NO_TIME)
        last_times[has_rows] = times[order[bounds[1:][has_rows] - 1]]

    def _time_error(self, batch: Batch, position: int, is_missing: bool) -> GroupTimeError:
        problem = f"is missing, and {self._spec.times_user} needs it"
        if not is_missing:
            problem = (
                f"goes back, to {batch.labels[position]}. Each group's rows must be in the order of time: sort them"
            )
        if not is_missing and hasattr(self._spec, "row_order") and not self._spec.needs_times:
            problem += ", or pass " + option("row_order", "file") + " to use them as they come"
        return GroupTimeError(self.filter.read + position, f"{self.where(batch, position)}: the time " + problem)

    def accept(self, rows: SortedRows) -> None:
        """Go on after the batch that was sorted last."""
        self._add_keys(rows.new_keys)
        if len(self.keys) > len(self.progress):
            self.progress = np.resize(self.progress, (2 * len(self.keys), 3))
        self.progress[rows.groups] = rows.after
        self.timeline = rows.timeline
        self.filter = rows.filter

    def _add_keys(self, keys: list[Hashable]) -> None:
        self._numbers.update(zip(keys, range(len(self.keys), len(self.keys) + len(keys)), strict=True))
        self.keys += keys

    def state(self) -> dict[str, list[AnyArray]]:
        """Give all that it knows, as datasets."""
        timeline = self.timeline
        record = {
            "keys": labels_record(self.keys),
            "filter": self.filter.record(),
            "timeline": timeline.record(timeline.stop) | timeline.hints(),
            "last_time": timeline.of(max(0, timeline.stop - 1), timeline.stop).tolist(),
        }
        return {"groups": as_record(record), "group_progress": [self.progress[: len(self.keys)]]}

    def restore(self, saved: Saved) -> None:
        """Let a new one go on from what `state` gave."""
        record = saved.record("groups")
        self._add_keys(restored_labels(record["keys"]).tolist())
        self.filter.restore(record["filter"])
        self.timeline.restore(record["timeline"], np.array(record["last_time"], np.int64), 0)
        self.timeline.restore_hints(record["timeline"])
        self.progress = saved.read("group_progress")


def _are_leading(variables: AnyArray, order: Ints, bounds: Ints, before: Ints) -> AnyArray:
    """Tell which of the sorted rows are wholly missing, and come before their group's first value."""
    has_value = ~np.asarray(np.isnan(variables).all(axis=1))[order]
    values_so_far = np.append(0, has_value.cumsum())
    earlier = values_so_far[bounds[:-1]] - before[:, _HAS_BEGUN]
    return np.asarray(values_so_far[1:] == np.repeat(earlier, np.diff(bounds)))
