"""Long tables, which stack several series in one column: telling them, and turning them wide."""

from collections.abc import Iterable, Sequence

import numpy as np

from cumulant_workers.arrays import AnyArray, Ints

from ..memory import require_bytes
from .row_order import sorted_by_time
from .source import Chunk, Source, numbered

# A column that leaves fewer than this share of repeated times untold may be meant to tell them all.
_NEARLY_ALL = 0.2


def _hashes(cells: AnyArray) -> Ints:
    return np.fromiter(map(hash, cells.tolist()), np.int64, len(cells))


def _codes(values: AnyArray) -> Ints:
    """Number distinct values in the order in which they first come."""
    _, firsts, codes = np.unique(values, return_index=True, return_inverse=True)
    return np.asarray(np.argsort(np.argsort(firsts))[codes])


def _filled_down(values: AnyArray, blank: AnyArray) -> AnyArray:
    """Repeat a time or a name over the empty cells below it, as a spreadsheet merges them."""
    return np.asarray(values[np.maximum.accumulate(np.where(blank, 0, np.arange(len(values))))])


def could_be_long(first: Chunk) -> bool:
    """Tell whether the first rows leave it open: times repeat, or a text column has yet to change."""
    if first.keys is None or first.labels is None:
        return False
    return len(set(first.labels.tolist())) < len(first.labels) or any(
        len(set(column) - {""}) == 1 for column in first.keys.T
    )


def series_column(chunks: Iterable[Chunk], names: Sequence[str], source: str) -> int | None:
    """Find which of the text columns tells series apart; None if the table is not long."""
    parts = [
        np.array([_hashes(c.labels), *map(_hashes, c.keys.T)])
        for c in chunks
        if c.keys is not None and c.labels is not None
    ]
    times, *keys = (_codes(_filled_down(cells, cells == hash(""))) for cells in np.concatenate(parts, axis=1))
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
    return next(iter(certain.values()), None)


def widened(long: Chunk, key: int, source: Source, in_file_order: bool) -> tuple[Chunk, list[str]]:
    """Give a row for each time, and for each value column a column for each series; also the series' names."""
    assert long.labels is not None and long.keys is not None
    labels, names = (_filled_down(cells, cells.astype(str) == "") for cells in (long.labels, long.keys[:, key]))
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
    order = None if in_file_order else sorted_by_time(labels, source.options.date_order, source.name)
    order = np.arange(len(labels)) if order is None else order
    return numbered(rows[order].reshape(len(labels), -1), labels[order], 0), [
        name or "(blank)" for name in names.tolist()
    ]


def numbering_column(first: Chunk) -> int | None:
    """Find a column of whole numbers that, like a security's code, comes once for each series at nearly every time."""
    if first.labels is None or not 3 <= (times := _codes(_hashes(first.labels))).max() + 1 <= len(times) / 1.8:
        return None
    for j in np.flatnonzero((first.rows % 1 == 0).all(axis=0)):
        sizes = np.bincount(codes := _codes(first.rows[:, j]))
        if np.median(sizes) >= 0.8 * times.max() and len(np.unique(times * len(sizes) + codes)) == len(times):
            return int(j)
    return None
