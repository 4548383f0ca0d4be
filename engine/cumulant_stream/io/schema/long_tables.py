"""Long tables, which stack several series in one column: detecting them in a file, and turning them wide."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints

from ...messages import counted, option
from ...rows.batch import Batch, joined
from ...rows.group_keys import series_advice
from ...rows.times.parsing import readings_of
from ...rows.times.times import TimeFormat
from ...rows.widening import codes_of, hashes_of, is_series_name, series_candidates, series_title, wide_rows
from ..reader import Source
from .row_order import sorted_by_time
from .schema import Schema

# Series whose levels differ take turns this often at least, and their levels explain this share of the variance.
_FEWEST_TURNS = 10
_EXPLAINED_BY_LEVELS = 0.9
_MOST_STACKED_IN_A_BATCH = 1000
# In a column of merged cells, at least this share is empty.
_FEWEST_MERGED = 1 / 3


def _filled_down(values: AnyArray, blank: AnyArray) -> AnyArray:
    """Repeat a time or a name over the empty cells below it."""
    last_filled = np.maximum.accumulate(np.where(blank, 0, np.arange(len(values))))
    return np.asarray(values[last_filled])


def _are_merged(values: AnyArray, blank: AnyArray) -> bool:
    """Tell a spreadsheet's merged cells, where nothing is written twice running, from cells that are missing."""
    repeats = (values[1:] == values[:-1]) & ~blank[1:]
    return bool(blank.mean() >= _FEWEST_MERGED and not blank[0] and not repeats.any())


def _unmerged(hashes: Ints) -> Ints:
    blank = hashes == hash("")
    return _filled_down(hashes, blank) if _are_merged(hashes, blank) else hashes


def could_be_long(first: Batch) -> bool:
    """Tell whether a table with these first rows could be long: times repeat, or a text column has yet to change."""
    if first.keys is None or first.labels is None:
        return False
    if len(set(first.labels.tolist())) < len(first.labels):
        return True
    return any(len(set(column) - {""}) == 1 for column in first.keys.T)


def _ends_of_stacks(batch: Batch) -> Batch:
    """Keep a batch's first and last row, and those on either side of a change in a text column that seldom changes."""
    assert batch.keys is not None
    changes = batch.keys[1:] != batch.keys[:-1]
    seldom_changes = changes.sum(axis=0) <= _MOST_STACKED_IN_A_BATCH
    changes = changes[:, seldom_changes].any(axis=1)
    return batch.take(np.r_[True, changes] | np.r_[changes, True])


def repeated_times_advice(names: Sequence[str], quoted: str) -> str:
    """Say what to do about columns that may tell series apart. `quoted` is how the message names them."""
    exclude = option("exclude", ",".join(names)) + " to read the rows as they are"
    return (
        f"times repeat, and {quoted} may tell several series apart: pass " + series_advice(names[0]) + ", or " + exclude
    )


def series_column(batches: Iterable[Batch], names: Sequence[str], source: str) -> tuple[int | None, Batch]:
    """Find which of the text columns tells series apart; None if the table is not long.

    Also give the rows at which one stacked series may end and the next begin.
    """
    hashes = []
    ends = []
    values = []
    for batch in batches:
        assert batch.keys is not None and batch.labels is not None
        hashes.append(np.array([hashes_of(batch.labels), *map(hashes_of, batch.keys.T)]))
        ends.append(_ends_of_stacks(batch))
        values.append(batch.rows[:, :1].copy())
    codes = [codes_of(_unmerged(column)) for column in np.concatenate(hashes, axis=1)]
    certain, doubtful = series_candidates(codes[0], codes[1:], lambda: np.concatenate(values))
    if len(certain) > 1 or (doubtful and not certain):
        found = [names[j] for j in certain or doubtful]
        raise ValueError(f"{source}: " + repeated_times_advice(found, " or ".join(map(repr, found))))
    key = certain[0] if certain else None
    return key, joined(ends)


def _differ_in_level(rows: AnyArray, codes: Ints) -> bool:
    """Tell whether groups of rows take turns, and lie so far apart in some variable that they are not one series."""
    if np.count_nonzero(np.diff(codes)) < _FEWEST_TURNS:
        return False
    for values in rows.T:
        known = np.isfinite(values)
        with np.errstate(all="ignore"):
            means = np.bincount(codes[known], values[known]) / np.bincount(codes[known])
            within = np.square(values[known] - means[codes[known]]).sum()
            total = np.square(values[known] - values[known].sum() / max(1, known.sum())).sum()
        # A variable that only spells out the group, as a side's sign does, has no variance within it.
        if 1e-20 * total < within < (1 - _EXPLAINED_BY_LEVELS) * total:
            return True
    return False


def _are_stacked(ends: Batch, key: int, known: TimeFormat) -> bool:
    """Tell whether time starts again at most of the places where a column changes."""
    assert ends.keys is not None
    changes = ends.keys[1:, key] != ends.keys[:-1, key]
    readings = readings_of(ends.labels, known) if changes.any() else {}
    for times in readings.values():
        steps = times.steps()
        forward = np.sign(np.sign(steps[~changes]).sum())
        if np.mean(steps[changes] * forward < 0) <= 0.5:
            return False
    return bool(readings)


def warn_of_pooled_series(
    first: Batch, ends: Batch, names: Sequence[str], known: TimeFormat, warn: Callable[[str], None]
) -> None:
    """Warn of a text column that seems to tell series apart, although they have no times in common."""
    assert first.keys is not None and ends.keys is not None
    for key, name in enumerate(names):
        codes = codes_of(hashes_of(first.keys[:, key]))
        if codes.max() >= len(codes) / 3:
            continue
        is_named = is_series_name(name) and len({*first.keys[:, key], *ends.keys[:, key]} - {""}) > 1
        if is_named or _are_stacked(ends, key, known) or _differ_in_level(first.rows, codes):
            warn(
                f"column '{name}' seems to tell several series apart, but they do not share their times, so their "
                "rows are read as one series. Save each apart, or pass "
                + series_advice(name)
                + " with gaps, or "
                + option("exclude", name)
                + " if this is meant"
            )
            return


def without_blanks(long: Batch, source: Source, schema: Schema) -> tuple[Batch, list[str]]:
    """Give every row its time and its series' name, and say how. A row that lacks either has a missing value."""
    assert long.labels is not None and long.keys is not None
    names = " ".join(source.selection.time_names), schema.wide_by
    columns = []
    notes = []
    lacking = np.zeros(len(long.rows), bool)
    for name, cells in zip(names, (long.labels, long.keys[:, 0]), strict=True):
        blank_texts = ["", "nan"] if cells.dtype.kind == "f" else [""]
        blank = np.isin(cells.astype(str), blank_texts)
        if blank.any() and (schema.always_fills_down or _are_merged(cells, blank)):
            cells = _filled_down(cells, blank)
            notes.append(f"empty cells of '{name}' repeat the one above")
        elif blank.any() and (source.options.missing == "error" or (lacking | blank).all()):
            raise ValueError(
                f"{source.locate(int(long.places[blank.argmax()]))}, column '{name}': the value is missing, so the "
                "row has no place in the wide table. " + option("missing", "drop") + " leaves such rows out"
            )
        elif blank.any():
            lacking |= blank
            notes.append(f"{counted(int(blank.sum()), 'row')} with an empty '{name}' dropped")
        columns.append(cells)
    complete = long._replace(labels=columns[0], keys=columns[1][:, None])
    if lacking.any():
        complete = complete.take(~lacking)
    return complete, notes


def _distinct(cells: AnyArray) -> tuple[AnyArray, Ints]:
    """Give the distinct cells in the order in which they first come, and each cell's number among them."""
    codes = codes_of(cells.astype(str))
    _, firsts = np.unique(codes, return_index=True)
    return cells[firsts], codes


def widened(long: Batch, source: Source, warn: Callable[[str], None]) -> tuple[Floats, AnyArray, list[str]]:
    """Give the values as [time, column, series], the times' labels, and the series' names."""
    assert long.labels is not None and long.keys is not None
    labels, times = _distinct(long.labels)
    names, series = _distinct(long.keys[:, 0])

    def describe(row: int) -> str:
        return f"{source.locate(int(long.places[row]))}: '{names[series[row]]}' at {labels[times[row]]}"

    rows = wide_rows(long.rows, times, series, source.name, describe, warn)
    in_file_order = source.options.row_order == "file"
    order = None if in_file_order else sorted_by_time(labels, source.selection.time_format, source.name)
    if order is None:
        order = np.arange(len(labels))
    titles = [series_title(name) for name in names.tolist()]
    return rows[order], labels[order], titles
