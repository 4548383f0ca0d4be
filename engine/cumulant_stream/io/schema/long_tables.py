"""Long tables, which stack several series in one column: telling them, and turning them wide."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from cumulant_workers.arrays import AnyArray, Ints

from ...memory import require_bytes
from ...messages import counted
from ..batch import Batch, joined, numbered
from ..reader import Source
from ..times.parsing import readings_of
from ..times.times import TimeFormat
from .row_order import sorted_by_time
from .schema import Schema

# A column that leaves fewer than this share of repeated times untold may be meant to tell them all.
_NEARLY_ALL = 0.2
_SERIES_NAME = re.compile(r"(symbol|sym|ticker|instrument|isin|site|station|sensor|device)([ _]?(id|name))?", re.I)
# Series whose levels differ take turns this often at least, and their levels explain this share of the variance.
_FEWEST_TURNS, _EXPLAINED_BY_LEVELS = 10, 0.9
_MOST_STACKED_IN_A_CHUNK = 1000
# The share of a column's cells that are empty at least, where they are merged.
_FEWEST_MERGED = 1 / 3


def _hashes(cells: AnyArray) -> Ints:
    return np.fromiter(map(hash, cells.tolist()), np.int64, len(cells))


def _codes(values: AnyArray) -> Ints:
    """Number distinct values in the order in which they first come."""
    _, firsts, codes = np.unique(values, return_index=True, return_inverse=True)
    return np.asarray(np.argsort(np.argsort(firsts))[codes])


def _filled_down(values: AnyArray, blank: AnyArray) -> AnyArray:
    """Repeat a time or a name over the empty cells below it."""
    return np.asarray(values[np.maximum.accumulate(np.where(blank, 0, np.arange(len(values))))])


def _are_merged(values: AnyArray, blank: AnyArray) -> bool:
    """Tell a spreadsheet's merged cells, where nothing is written twice running, from cells that are missing."""
    repeats = (values[1:] == values[:-1]) & ~blank[1:]
    return bool(blank.mean() >= _FEWEST_MERGED and not blank[0] and not repeats.any())


def _unmerged(hashes: Ints) -> Ints:
    blank = hashes == hash("")
    return _filled_down(hashes, blank) if _are_merged(hashes, blank) else hashes


def could_be_long(first: Batch) -> bool:
    """Tell whether the first rows leave it open: times repeat, or a text column has yet to change."""
    if first.keys is None or first.labels is None:
        return False
    return len(set(first.labels.tolist())) < len(first.labels) or any(
        len(set(column) - {""}) == 1 for column in first.keys.T
    )


def _ends_of_stacks(chunk: Batch) -> Batch:
    """Keep a chunk's first and last row, and those on either side of a change in a text column that seldom changes."""
    assert chunk.keys is not None
    changes = chunk.keys[1:] != chunk.keys[:-1]
    changes = changes[:, changes.sum(axis=0) <= _MOST_STACKED_IN_A_CHUNK].any(axis=1)
    return chunk.take(np.r_[True, changes] | np.r_[changes, True])


def series_column(chunks: Iterable[Batch], names: Sequence[str], source: str) -> tuple[int | None, Batch]:
    """Find which of the text columns tells series apart; None if the table is not long.

    Also give the rows at which series may be stacked.
    """
    parts, ends = [], []
    for chunk in chunks:
        assert chunk.keys is not None and chunk.labels is not None
        parts.append(np.array([_hashes(chunk.labels), *map(_hashes, chunk.keys.T)]))
        ends.append(_ends_of_stacks(chunk))
    times, *keys = (_codes(_unmerged(cells)) for cells in np.concatenate(parts, axis=1))
    repeats, shared = len(times) - times.max() - 1, np.bincount(times)[times] > 1
    certain, doubtful = dict[bytes, int](), list[int]()
    for j, codes in enumerate(keys):
        sizes = np.bincount(codes)
        others = codes != sizes.argmax()
        # Several series cover the same times. A flag, a zone's name or a trade's number does not.
        if not 1 < len(sizes) <= len(codes) / 2 or shared[others].mean() < 0.5:
            continue
        untold = len(times) - len(np.unique(times * len(sizes) + codes))
        if untold == 0:
            certain.setdefault(codes.tobytes(), j)  # A ticker and its company's name say the same.
        elif untold < _NEARLY_ALL * repeats:
            doubtful.append(j)
    if len(certain) > 1 or (doubtful and not certain):
        found = [names[j] for j in certain.values() or doubtful]
        raise ValueError(
            f"{source}: times repeat, and {' or '.join(map(repr, found))} may tell several series apart: pass "
            f"--wide-by {found[0]} to make each a variable, or --exclude {','.join(found)} to read the rows as they are"
        )
    return next(iter(certain.values()), None), joined(ends)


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
        # A variable that only spells out the group, as a side's sign does, has no spread within it.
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
    """Speak up about a text column that seems to tell series apart, although they have no times in common."""
    assert first.keys is not None and ends.keys is not None
    for key, name in enumerate(names):
        codes = _codes(_hashes(first.keys[:, key]))
        if codes.max() >= len(codes) / 3:
            continue
        is_named = _SERIES_NAME.fullmatch(name) and len({*first.keys[:, key], *ends.keys[:, key]} - {""}) > 1
        if is_named or _are_stacked(ends, key, known) or _differ_in_level(first.rows, codes):
            warn(
                f"column '{name}' seems to tell several series apart, but they do not share their times, so their "
                f"rows are read as one series. Save each apart, or pass --wide-by {name} to make each a variable with "
                f"gaps, or --exclude {name} if this is meant"
            )
            return


def without_blanks(long: Batch, source: Source, schema: Schema) -> tuple[Batch, list[str]]:
    """Give every row its time and its series' name, and say how. A row that lacks either has a missing value."""
    assert long.labels is not None and long.keys is not None
    names = " ".join(source.selection.time_names), schema.wide_by
    columns, notes = [], []
    lacking = np.zeros(len(long.rows), bool)
    for name, cells in zip(names, (long.labels, long.keys[:, 0]), strict=True):
        blank = np.isin(cells.astype(str), ["", "nan"] if cells.dtype.kind == "f" else [""])
        if blank.any() and (schema.always_fills_down or _are_merged(cells, blank)):
            cells = _filled_down(cells, blank)
            notes.append(f"empty cells of '{name}' repeat the one above")
        elif blank.any() and (source.options.missing == "error" or (lacking | blank).all()):
            raise ValueError(
                f"{source.locate(int(long.places[blank.argmax()]))}, column '{name}': the value is missing, so the "
                "row has no place in the wide table. --missing drop leaves such rows out"
            )
        elif blank.any():
            lacking |= blank
            notes.append(f"{counted(int(blank.sum()), 'row')} with an empty '{name}' dropped")
        columns.append(cells)
    complete = long._replace(labels=columns[0], keys=columns[1][:, None])
    return complete.take(~lacking) if lacking.any() else complete, notes


def widened(long: Batch, source: Source, in_file_order: bool) -> tuple[Batch, list[str]]:
    """Give a row for each time, and for each value column a column for each series; also the series' names."""
    assert long.labels is not None and long.keys is not None
    labels = long.labels
    names = long.keys[:, 0]
    times, series = _codes(labels.astype(str)), _codes(names.astype(str))
    labels, names = (
        cells[np.unique(codes, return_index=True)[1]] for cells, codes in ((labels, times), (names, series))
    )
    pairs = _codes(times * len(names) + series)
    if len(again := np.flatnonzero(pairs != np.arange(len(pairs)))):
        row = again[0]
        raise ValueError(
            f"{source.locate(int(long.places[row]))}: '{names[series[row]]}' at {labels[times[row]]} comes a second "
            "time, so the table cannot be turned wide: keep one row for each"
        )
    shape = len(labels), long.rows.shape[1], len(names)
    require_bytes(16 * int(np.prod(shape)), f"{source.name}, turned wide,", "use fewer series or columns")
    rows = np.full(shape, np.nan)
    rows[times, :, series] = long.rows
    order = None if in_file_order else sorted_by_time(labels, source.selection.time_format, source.name)
    order = np.arange(len(labels)) if order is None else order
    titles = [name or "(blank)" if isinstance(name, str) else f"{name:.15g}" for name in names.tolist()]
    return numbered(rows[order].reshape(len(labels), -1), labels[order], 0), titles


def numbering_column(first: Batch) -> int | None:
    """Find a column of whole numbers that, like a security's code, comes once for each series at nearly every time."""
    if first.labels is None or not 3 <= (times := _codes(_hashes(first.labels))).max() + 1 <= len(times) / 1.8:
        return None
    for j in np.flatnonzero((first.rows % 1 == 0).all(axis=0)):
        sizes = np.bincount(codes := _codes(first.rows[:, j]))
        if np.median(sizes) >= 0.8 * times.max() and len(np.unique(times * len(sizes) + codes)) == len(times):
            return int(j)
    return None
