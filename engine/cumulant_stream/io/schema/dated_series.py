"""Series side by side, each with a time column of its own: detecting them, and joining them by time."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from cumulant_workers.arrays import AnyArray

from ...memory import require_bytes
from ...messages import option
from ...rows.batch import Batch, numbered
from ...rows.times.parsing import DATE_ORDER_ADVICE, likeliest_of, readings_of
from ...rows.times.times import TIMES_OF_DAY
from ..reader import Source
from .columns import CLOCK, EMPTY, NUMBER, TIME, Column

# For each series, the position of its time column, or those of its date and its time of day.
Groups = list[list[int]]


def _grouped(columns: Sequence[Column], positions: Sequence[int]) -> Groups:
    """Pair each date with a time of day beside it. Any other time column is a group of its own."""
    groups: Groups = []
    for j in sorted(positions):
        completes_last = groups and groups[-1] == [j - 1] and columns[j].of_day != columns[j - 1].of_day
        if completes_last:
            groups[-1].append(j)
        else:
            groups.append([j])
    return groups


def _numbers(columns: Sequence[Column], groups: Groups) -> list[int]:
    """Find the columns of numbers that are in no group."""
    times = set(itertools.chain(*groups))
    return [j for j, column in enumerate(columns) if column.role == NUMBER and j not in times]


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _stems(columns: Sequence[Column], groups: Groups) -> list[str]:
    """Give what is left of the time columns' names without their words for time."""
    return [re.sub("date|time|stamp|year", "", _letters(columns[group[0]].name)) for group in groups]


def _owners_by_name(columns: Sequence[Column], groups: Groups, variables: Sequence[int]) -> list[int] | None:
    """Give each variable the group whose stem is in its name; None if some variable has none."""
    stems = _stems(columns, groups)
    owners = []
    for j in variables:
        fitting = [stem for stem in stems if stem and stem in _letters(columns[j].name)]
        if not fitting:
            return None
        owners.append(stems.index(max(fitting, key=len)))
    return owners


def _lead_their_series(columns: Sequence[Column], groups: Groups) -> bool:
    """Tell whether the first time column stands before all the numbers."""
    return all(j > groups[0][0] for j in _numbers(columns, groups))


def _owners(columns: Sequence[Column], groups: Groups, variables: Sequence[int]) -> list[int] | None:
    """Give each variable's group: the one before it, or else the one after it, or else the one named after it."""
    numbers = _numbers(columns, groups)
    starts = [group[0] for group in groups]
    # The time columns cut the table into stretches. Numbers must fill all but the first, or all but the last.
    leading = list(range(1, len(groups) + 1))
    trailing = list(range(len(groups)))
    stretches = sorted(set(np.searchsorted(starts, numbers).tolist()))
    if stretches in (leading, trailing):
        owners = np.searchsorted(starts, variables) - stretches[0]
        return list(owners.clip(0, len(groups) - 1).tolist())
    return _owners_by_name(columns, groups, variables)


def _each_has_a_series(columns: Sequence[Column], groups: Groups) -> bool:
    if len(groups) < 2:
        return False
    owners = _owners(columns, groups, _numbers(columns, groups))
    return owners is not None and len(set(owners)) == len(groups)


def _each_has_dates(columns: Sequence[Column], groups: Groups) -> bool:
    return all(any(columns[j].dated and not columns[j].of_day for j in group) for group in groups)


def _share_a_name(columns: Sequence[Column], groups: Groups) -> bool:
    """Tell time columns whose names differ only by a number at the end, as Date and Date.1 do."""
    firsts = [columns[group[0]] for group in groups]
    if any(column.role == CLOCK and not column.name for column in firsts):  # As a bar's opening and closing times.
        return False
    return len({re.sub(r"[ ._]?\d+$", "", column.name.lower()) for column in firsts}) == 1


def _are_named_after_series(columns: Sequence[Column], groups: Groups) -> bool:
    return _owners_by_name(columns, groups, _numbers(columns, groups)) is not None


def _are_of_one_kind(columns: Sequence[Column], groups: Groups) -> bool:
    """Tell times that could be compared from the parts of one time, such as an hour and a minute."""
    return (
        _each_has_dates(columns, groups) or _share_a_name(columns, groups) or _are_named_after_series(columns, groups)
    )


def named_groups(columns: Sequence[Column], times: Sequence[int]) -> Groups:
    """Split the named time columns into those of each series; none if together they make one time."""
    groups = _grouped(columns, times)
    return groups if _each_has_a_series(columns, groups) and _are_of_one_kind(columns, groups) else []


def time_groups(columns: Sequence[Column], excluded: Sequence[int]) -> Groups:
    """Find several time columns, of which each may belong to some variables."""
    positions = [j for j, column in enumerate(columns) if column.role in (TIME, CLOCK) and j not in excluded]
    groups = named_groups(columns, positions)
    if not groups or _share_a_name(columns, groups) or _are_named_after_series(columns, groups):
        return groups
    owners = _owners(columns, groups, _numbers(columns, groups)) or []
    are_equally_wide = len(set(map(owners.count, owners))) == 1
    return groups if are_equally_wide or are_sure(columns, groups) else []


def are_sure(columns: Sequence[Column], groups: Groups) -> bool:
    """Tell groups that surely date a series each, unlike the dates of a trade's entry and of its exit."""
    if not _each_has_dates(columns, groups):
        return False
    numbers = _numbers(columns, groups)
    names = [_letters(columns[j].name) for j in numbers]
    stems = _stems(columns, groups)
    if all(names) and names == [stems[owner] for owner in _owners(columns, groups, numbers) or []]:
        return True
    are_set_apart = all(columns[group[0] - 1].role == EMPTY for group in groups[1:])
    return _lead_their_series(columns, groups) and (_share_a_name(columns, groups) or are_set_apart)


def _ranks_in_time(labels: AnyArray, source: Source) -> tuple[AnyArray, AnyArray, str]:
    """Number each label's time among the distinct ones. Also give where each of those first comes, and their kind."""
    distinct, codes = np.unique(labels.astype(str), return_inverse=True)
    readings = readings_of(distinct.astype(object), source.selection.time_format)
    # Which reading is the most even shows only once the dates are in order.
    in_order = {order: times._replace(values=np.sort(times.values)) for order, times in readings.items()}
    likely = likeliest_of(in_order)
    problem = f"{source.name}: the series cannot be joined by their dates"
    if len(likely) > 1:
        raise ValueError(f"{problem}, as they can be read in more than one way: " + DATE_ORDER_ADVICE)
    if not likely:
        advice = "write them alike, or name one in " + option("time_column") + " to pair values by their line"
        raise ValueError(f"{problem}, as their styles differ: " + advice)
    times = readings[next(iter(likely))]
    _, firsts, ranks = np.unique(times.values[codes], return_index=True, return_inverse=True)
    return ranks, firsts, times.format.kind


def _labels_of_groups(keys: AnyArray, groups: Groups) -> list[AnyArray]:
    """Join the cells of each group's columns into one label for each line."""
    cells = keys.astype(str).T
    labels = []
    start = 0
    for group in groups:
        lines = zip(*cells[start : start + len(group)], strict=True)
        labels.append(np.array([" ".join(parts).strip() for parts in lines]))
        start += len(group)
    return labels


def _dated_lines(side_by_side: Batch, dates: AnyArray, is_own: AnyArray, source: Source) -> AnyArray:
    """Find the lines on which a series has a date. `is_own` marks its variables, which must be empty elsewhere."""
    has_date = ~np.isin(np.char.lower(dates), ["", "nan", "na", "#n/a"])
    has_value = ~np.isnan(side_by_side.rows[:, is_own]).all(axis=1)
    undated = has_value & ~has_date
    if undated.any():
        place = int(side_by_side.places[undated.argmax()])
        raise ValueError(f"{source.locate(place)}: a value has no date in its series' own column")
    return np.flatnonzero(has_date)


def _first_repeat(ranks: AnyArray) -> int | None:
    """Find the first value that has come before."""
    _, firsts = np.unique(ranks, return_index=True)
    repeats = np.setdiff1d(np.arange(len(ranks)), firsts)
    return int(repeats[0]) if len(repeats) else None


def joined_by_date(side_by_side: Batch, columns: Sequence[Column], groups: Groups, source: Source) -> Batch | None:
    """Give a row for each date, with NaN where a series lacks it; None if every line has one date throughout.

    This is an outer join. The batch's keys are the cells of the groups' columns.
    """
    assert side_by_side.keys is not None
    dates = _labels_of_groups(side_by_side.keys, groups)
    if all(np.array_equal(each, dates[0]) for each in dates):
        return None
    owners = np.array(_owners(columns, groups, source.selection.variables) or [])
    if not len(owners):
        raise ValueError(
            f"{source.name}: some of " + option("columns") + " have no time column of their own, by name or by place"
        )
    used = np.unique(owners).tolist()
    lines = {series: _dated_lines(side_by_side, dates[series], owners == series, source) for series in used}
    labels = np.concatenate([dates[series][lines[series]] for series in used]).astype(object)
    ranks, firsts, kind = _ranks_in_time(labels, source)
    require_bytes(16 * len(firsts) * len(owners), f"{source.name}, joined by date,", "use fewer series")
    rows = np.full((len(firsts), len(owners)), np.nan)
    for series in used:
        own_ranks, ranks = np.split(ranks, [len(lines[series])])
        repeat = _first_repeat(own_ranks)
        if repeat is not None:
            line = lines[series][repeat]
            raise ValueError(
                f"{source.locate(int(side_by_side.places[line]))}: {dates[series][line]} comes a second time in its "
                "column, so the series cannot be joined by date: keep one row for each"
            )
        if kind == TIMES_OF_DAY and (np.diff(own_ranks) < 0).any():
            raise ValueError(f"{source.name}: times of day that pass midnight cannot be joined: add their dates")
        variables = np.flatnonzero(owners == series)
        rows[np.ix_(own_ranks, variables)] = side_by_side.rows[np.ix_(lines[series], variables)]
    return numbered(rows, labels[firsts], 0)
