"""What files and frames share in turning a long table wide. Times and series come as codes, from 0."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints

from ...memory import require_bytes
from ..batch import Batch

# A column may be meant to name the series if it leaves less than this share of the repeated times unexplained.
_NEARLY_ALL = 0.2
_SERIES_NAME = re.compile(
    r"(symbol|sym|ticker|instrument|isin|cusip|permno|gvkey|site|station|sensor|device)([ _]?(id|name))?", re.I
)


def is_series_name(name: str) -> bool:
    """Tell a column's name that speaks of several series."""
    return _SERIES_NAME.fullmatch(name) is not None


def hashes_of(cells: AnyArray) -> Ints:
    """Give a number for each cell, which is the same for equal ones."""
    return np.fromiter(map(hash, cells.tolist()), np.int64, len(cells))


def codes_of(values: AnyArray) -> Ints:
    """Number distinct values in the order in which they first come."""
    _, firsts, codes = np.unique(values, return_index=True, return_inverse=True)
    return np.asarray(np.argsort(np.argsort(firsts))[codes])


def series_candidates(times: Ints, keys: Sequence[Ints]) -> tuple[list[int], list[int]]:
    """Find the columns that explain all the repeated times, and those that explain nearly all. All come as codes."""
    repeats = len(times) - times.max() - 1
    is_repeated = np.bincount(times)[times] > 1
    certain: dict[bytes, int] = {}
    doubtful = []
    for j, codes in enumerate(keys):
        sizes = np.bincount(codes)
        others = codes != sizes.argmax()
        # Several series cover the same times. A flag, a zone's name or a trade's number does not.
        if not 1 < len(sizes) <= len(codes) / 2 or is_repeated[others].mean() < 0.5:
            continue
        unexplained = len(times) - len(np.unique(times * len(sizes) + codes))
        if unexplained == 0:
            certain.setdefault(codes.tobytes(), j)  # A ticker and its company's name count as one.
        elif unexplained < _NEARLY_ALL * repeats:
            doubtful.append(j)
    return list(certain.values()), doubtful


def numbering_column(first: Batch) -> int | None:
    """Find a column of whole numbers that, like a security's code, comes once for each series at nearly every time."""
    if first.labels is None:
        return None
    times = codes_of(hashes_of(first.labels))
    distinct_times = times.max() + 1
    if not 3 <= distinct_times <= len(times) / 1.8:
        return None
    for j in np.flatnonzero((first.rows % 1 == 0).all(axis=0)):
        codes = codes_of(first.rows[:, j])
        sizes = np.bincount(codes)
        covers_the_times = np.median(sizes) >= 0.8 * times.max()
        if covers_the_times and len(np.unique(times * len(sizes) + codes)) == len(times):
            return int(j)
    return None


def series_title(name: object) -> str:
    """Give a series' name as text."""
    if isinstance(name, float):
        return f"{name:.15g}"
    return str(name) or "(blank)"


def wide_names(values: Sequence[str], series: list[str]) -> list[str]:
    """Name the variables that some columns of values make for each series."""
    if len(values) == 1:
        return series
    return [f"{value} {name}" for value in values for name in series]


def wide_rows(long: Floats, times: Ints, series: Ints, source: str, describe: Callable[[int], str]) -> Floats:
    """Give [time, column of `long`, series], with NaN where a series lacks a time. `describe` names a long row."""
    shape = (int(times.max()) + 1, long.shape[1], int(series.max()) + 1)
    pairs = codes_of(times * shape[2] + series)
    repeats = np.flatnonzero(pairs != np.arange(len(pairs)))
    if len(repeats):
        row = describe(int(repeats[0]))
        raise ValueError(f"{row} comes a second time, so the table cannot be turned wide: keep one row for each")
    require_bytes(16 * int(np.prod(shape)), f"{source}, turned wide,", "use fewer series or columns")
    rows = np.full(shape, np.nan)
    rows[times, :, series] = long
    return rows
