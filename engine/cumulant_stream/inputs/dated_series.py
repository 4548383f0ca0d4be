"""Series side by side, each with a date column of its own: telling them, and joining them by date."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from cumulant_workers.arrays import AnyArray

from ..memory import require_bytes
from ..timeline.parsing import DATE_ORDER_ADVICE, likeliest_of, readings_of
from ..timeline.time_format import TimeFormat
from .columns import EMPTY, NUMBER, TIME, Column
from .source import Chunk, Source, numbered

Groups = list[list[int]]


def _adjacent(positions: Sequence[int]) -> Groups:
    runs = itertools.groupby(enumerate(positions), key=lambda pair: pair[1] - pair[0])
    return [[position for _, position in run] for _, run in runs]


def _series_of(columns: Sequence[Column], groups: Groups) -> list[list[Column]]:
    """Give the columns that follow each group."""
    stops = [group[0] for group in groups[1:]] + [len(columns)]
    return [list(columns[group[-1] + 1 : stop]) for group, stop in zip(groups, stops, strict=True)]


def _each_has_dates(columns: Sequence[Column], groups: Groups) -> bool:
    return len(groups) > 1 and all(columns[g[0]].dated and not columns[g[0]].of_day for g in groups)


def _lead_their_series(columns: Sequence[Column], groups: Groups) -> bool:
    return not any(column.role == NUMBER for column in columns[: groups[0][0]])


def _share_a_name(columns: Sequence[Column], groups: Groups) -> bool:
    return len({re.sub(r"[ ._]?\d+$", "", columns[group[0]].name.lower()) for group in groups}) == 1


def named_groups(columns: Sequence[Column], times: Sequence[int]) -> Groups:
    """Part the columns of ``--time-column`` into those of each series; none if together they make one time."""
    groups = _adjacent(sorted(times))
    are_dates = all(columns[group[0]].role == TIME for group in groups)
    return groups if are_dates and _each_has_dates(columns, groups) and _lead_their_series(columns, groups) else []


def time_groups(columns: Sequence[Column], excluded: Sequence[int]) -> Groups:
    """Find several dates, maybe each with its time of day, of which each may belong to some variables."""
    groups = _adjacent([j for j, column in enumerate(columns) if column.role == TIME and j not in excluded])
    if not _each_has_dates(columns, groups):
        return []
    if not _lead_their_series(columns, groups):
        return groups if _share_a_name(columns, groups) else []
    widths = [sum(column.role == NUMBER for column in series) for series in _series_of(columns, groups)]
    return groups if all(widths) and (len(set(widths)) == 1 or are_alike(columns, groups)) else []


def are_alike(columns: Sequence[Column], groups: Groups) -> bool:
    """Tell groups that surely date a series each, unlike a trade's date and that of its settlement."""
    if not _lead_their_series(columns, groups):
        return False
    names = [columns[group[0]].name.lower() for group in groups]
    series = _series_of(columns, groups)
    are_set_apart = all(each[-1].role == EMPTY for each in series[:-1])
    stems = [re.sub(r"date|time|stamp|[\W_]", "", name) for name in names]
    first_names = [re.sub(r"[\W_]", "", each[0].name.lower()) for each in series]
    are_named_after = all(stem and stem in name for stem, name in zip(stems, first_names, strict=True))
    return _share_a_name(columns, groups) or are_set_apart or are_named_after


def _ranks_in_time(labels: AnyArray, known: TimeFormat, source: str) -> tuple[AnyArray, AnyArray]:
    """Number each label's time among the distinct ones, and give where each of those first comes."""
    distinct, codes = np.unique(labels.astype(str), return_inverse=True)
    readings = readings_of(distinct.astype(object), known)
    # Which reading is the most even shows only once the dates are in order.
    in_order = {order: times._replace(values=np.sort(times.values)) for order, times in readings.items()}
    likely = likeliest_of(in_order)
    if len(likely) != 1:
        cause = f"they can be read in more than one way: {DATE_ORDER_ADVICE}" if likely else "their styles differ"
        raise ValueError(f"{source}: the series cannot be joined by their dates, as {cause}")
    _, firsts, ranks = np.unique(readings[next(iter(likely))].values[codes], return_index=True, return_inverse=True)
    return ranks, firsts


def joined_by_date(side_by_side: Chunk, groups: Groups, source: Source) -> Chunk | None:
    """Give a row for each date, with NaN where a series lacks it; None if every line has one date throughout.

    The chunk's keys are the cells of the groups' columns.
    """
    assert side_by_side.keys is not None
    cells = iter(side_by_side.keys.astype(str).T)
    dates = [
        np.array([" ".join(p).strip() for p in zip(*itertools.islice(cells, len(g)), strict=True)]) for g in groups
    ]
    if all(np.array_equal(each, dates[0]) for each in dates):
        return None
    owners = (np.searchsorted([group[0] for group in groups], source.selection.variables) - 1).clip(0)
    used = np.unique(owners).tolist()
    lines = {}
    for series in used:
        has_date = ~np.isin(np.char.lower(dates[series]), ["", "nan", "na", "#n/a"])
        has_value = ~np.isnan(side_by_side.rows[:, owners == series]).all(axis=1)
        if (has_value & ~has_date).any():
            place = int(side_by_side.places[(has_value & ~has_date).argmax()])
            raise ValueError(f"{source.locate(place)}: a value has no date in its series' own column")
        lines[series] = np.flatnonzero(has_date)
    labels = np.concatenate([dates[series][lines[series]] for series in used]).astype(object)
    ranks, firsts = _ranks_in_time(labels, source.selection.time_format, source.name)
    require_bytes(16 * len(firsts) * len(owners), f"{source.name}, joined by date,", "use fewer series")
    rows = np.full((len(firsts), len(owners)), np.nan)
    for series in used:
        own, ranks = np.split(ranks, [len(lines[series])])
        if len(again := np.setdiff1d(np.arange(len(own)), np.unique(own, return_index=True)[1])):
            line = lines[series][again[0]]
            raise ValueError(
                f"{source.locate(int(side_by_side.places[line]))}: {dates[series][line]} comes a second time in its "
                "column, so the series cannot be joined by date: keep one row for each"
            )
        variables = np.flatnonzero(owners == series)
        rows[np.ix_(own, variables)] = side_by_side.rows[np.ix_(lines[series], variables)]
    return numbered(rows, labels[firsts], 0)
