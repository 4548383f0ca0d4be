"""Reading a baseline that is separate data, for one stream or for each of its groups."""

import datetime
import re
from collections.abc import Hashable, Iterable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from ..hints import Stream
from ..messages import message_of, warn_caller
from ..rows.frames import arranged, batches_of, has_column, is_lazy_frame, is_one_table
from ..rows.group_keys import by_group, factorized, group_title, missing_key_text
from ..rows.missing import ERROR, SKIP, RowFilter
from ..rows.times.durations import checked_duration, is_duration
from ..rows.times.own_times import with_own_times
from ..rows.times.timeline import Timeline
from ..rows.variables import Variables, checked_rows, default_names
from ..rows.widening import series_title
from .history import Excerpt, joined_excerpts
from .settings import ChangeSettings

BASELINE_NEEDS_TIMES = (
    "a window or a cycle that is a duration needs the times of its rows too: give it a time index or column, or let "
    "it be the stream's first rows"
)
BASELINE_FORMS = "a number of the first rows, a duration such as 5D from the first row on, or rows of its own"


def _arranged_parts(source: Any, times: object, wide_by: str | None) -> Iterable[Any]:
    """Arrange a baseline as the stream is, by those of the stream's named columns that it has too."""
    if not (is_one_table(source) or is_lazy_frame(source)):
        return (arranged(part).data for part in batches_of(source))
    times = times if isinstance(times, str) and has_column(source, times) else None
    wide_by = wide_by if wide_by and has_column(source, wide_by) else None
    return batches_of(arranged(source, times, wide_by, is_whole=True).data)


def read_baseline(
    source: Stream,
    variables: Variables,
    settings: ChangeSettings,
    times: object = None,
    wide_by: str | None = None,
    missing: str = ERROR,
    by: str | None = None,
) -> Excerpt:
    """Read a separate baseline whole, as the rows just before row 0.

    Its columns must match `variables`, and define them if nothing has yet. The other options are the stream's. If it
    has the column `by`, its labels are the rows' keys as text, for `baseline_of_group`.
    """
    if by is not None and has_column(source, by):
        return _read_by_group(source, variables, settings, times, missing, by)
    if isinstance(source, str | datetime.timedelta) and is_duration(source) and not re.search(r"[/.]\D", str(source)):
        checked_duration("baseline", source)  # It says what is wrong with one such as 6M.
        raise ValueError("a monitor's baseline is rows of their own, and no duration: LiveTable takes one")
    if isinstance(source, str | datetime.date | np.datetime64):
        raise ValueError(f"the baseline is {source!r}, but must be {BASELINE_FORMS}. For a file, call read_table")
    timeline = Timeline(warn_caller)
    row_filter = RowFilter(missing)
    pieces = []
    count = 0
    try:
        parts = _arranged_parts(source, times, wide_by)
        for data in with_own_times(parts, timeline) if settings.needs_times else parts:
            batch = variables.fit_arranged(data)
            if len(batch.rows):
                batch = batch.take(row_filter.kept(batch.rows, batch.rows.shape[1]))
            if not len(batch.rows):
                continue
            if settings.needs_times and batch.labels is None:
                raise ValueError(BASELINE_NEEDS_TIMES)
            first_row = count + row_filter.leading
            rows = checked_rows(batch.rows, settings.order, batch.names, first_row, SKIP if missing == SKIP else None)
            rows = rows.copy()
            pieces.append(Excerpt(count, rows, timeline.add_all(batch.labels).local if settings.needs_times else None))
            variables.adopt(batch, data)
            count += len(rows)
    except ValueError as error:
        raise ValueError("the baseline: " + message_of(error)) from None
    if not pieces:
        lacking = row_filter.leading + row_filter.dropped
        raise ValueError("the baseline has no rows" + (f" but {lacking:,} with missing values" if lacking else ""))
    for text in row_filter.warnings(variables.names or default_names(pieces[0].rows.shape[1])):
        warn_caller("the baseline: " + text)
    whole = joined_excerpts(pieces) if len(pieces) > 1 else pieces[0]
    return whole._replace(start=-count, zone_name=timeline.zone_name)


def _read_by_group(
    source: Stream, variables: Variables, settings: ChangeSettings, times: object, missing: str, by: str
) -> Excerpt:
    table = arranged(source, times if isinstance(times, str) and has_column(source, times) else None, by=by)
    codes, keys = factorized(table.keys)
    if codes.min() < 0:
        raise ValueError(missing_key_text(f"the baseline's row {codes.argmin()}", by))
    order, bounds = by_group(codes, len(keys))
    pieces = {}
    for key, (first, stop) in zip(keys, pairwise(bounds), strict=True):
        try:
            pieces[key] = read_baseline(table.data.iloc[order[first:stop]], variables, settings, missing=missing)
        except ValueError as error:
            raise ValueError(f"{group_title(by, key)}: " + message_of(error)) from None
    return baselines_by_key(pieces)


def baselines_by_key(pieces: Mapping[Hashable, Excerpt]) -> Excerpt:
    """Join the groups' baselines, and label each row with its group's key."""
    titles = np.array(list(map(series_title, pieces)), object)
    labels = np.repeat(titles, [len(piece.rows) for piece in pieces.values()])
    excerpts = list(pieces.values())
    return joined_excerpts(excerpts)._replace(labels=labels, zone_name=excerpts[0].zone_name)


def baseline_of_group(whole: Excerpt, by: str, key: Hashable) -> Excerpt:
    """Pick a group's rows, or for None the first group's. A baseline without keys serves every group."""
    if whole.labels is None:
        return whole
    own = np.flatnonzero(whole.labels == (whole.labels[0] if key is None else series_title(key)))
    if not len(own):
        raise ValueError(f"the baseline has no rows for {group_title(by, key)}: add some, or leave that group out")
    times = None if whole.times is None else whole.times[own]
    return Excerpt(-len(own), whole.rows[own], times, zone_name=whole.zone_name)
