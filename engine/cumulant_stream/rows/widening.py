"""What files and frames share in turning a long table wide. Times and series come as codes, from 0."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints

from ..memory import require_bytes
from ..messages import counted, listed
from .batch import Batch

# A column may be meant to name the series if it leaves less than this share of the repeated times unexplained.
_NEARLY_ALL = 0.2
_SERIES_NAME = re.compile(
    r"(symbol|sym|ticker|instrument|isin|cusip|permno|gvkey|site|station|sensor|device)([ _]?(id|name))?", re.I
)

_CALENDAR_PART = re.compile(
    r"(?i)f?year|yr|yy(yy)?|quarter|qtr|month|mon?|mm|week|weekday|dow|day|d[dy]|doy|hour|h[hr]|minute|mi?n|second|sec"
)
# Marks that only part words. A sign, as in AA- or -25d, and a mark within a number, as in 1.5Y, have a meaning.
_PARTING_MARKS = re.compile(r"(?<=[^\W_])-(?=[^\W_])|\s-\s|(?<=[^\W_])\.|\.(?!\d)|[\s_/:,']")
_WITHIN_A_NUMBER = re.compile(r"(?<=\d)([\W_]+)(?=\d)")
# A counter goes up by one, and a code stays as it is, in this share of so many steps at least.
_MOST_STEPS = 0.9
_FEWEST_STEPS = 7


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


def _differ(first: Floats, second: Floats) -> AnyArray:
    """Tell which rows are not the same in both. Missing values are equal."""
    return np.asarray(((first != second) & ~(np.isnan(first) & np.isnan(second))).any(axis=1))


def _first_of_each(pairs: Ints) -> Ints:
    """Give each row the first one that has its code."""
    _, firsts, codes = np.unique(pairs, return_index=True, return_inverse=True)
    return np.asarray(firsts[codes])


def series_candidates(times: Ints, keys: Sequence[Ints], values: Callable[[], Floats]) -> tuple[list[int], list[int]]:
    """Find the columns that explain all the repeated times, and those that explain nearly all. All come as codes.

    `values` gives some of the rows' numbers. A row that repeats those too needs no explaining, if few do.
    """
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
        pairs = times * len(sizes) + codes
        unexplained = len(times) - len(np.unique(pairs))
        if unexplained and unexplained >= _NEARLY_ALL * repeats:
            continue
        if unexplained and _differ(values(), values()[_first_of_each(pairs)]).any():
            doubtful.append(j)
        else:
            certain.setdefault(codes.tobytes(), j)  # A ticker and its company's name count as one.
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


def wide_rows(
    long: Floats, times: Ints, series: Ints, source: str, describe: Callable[[int], str], warn: Callable[[str], None]
) -> Floats:
    """Give [time, column of `long`, series], with NaN where a series lacks a time. `describe` names a long row."""
    shape = (int(times.max()) + 1, long.shape[1], int(series.max()) + 1)
    firsts = _first_of_each(times * shape[2] + series)
    repeats = np.flatnonzero(firsts != np.arange(len(firsts)))
    conflicts = repeats[_differ(long[repeats], long[firsts[repeats]])]
    if len(conflicts):
        raise ValueError(
            f"{describe(int(conflicts[0]))} comes a second time with other values, so the table cannot be turned "
            "wide: keep one row for each"
        )
    if len(repeats):
        more = f", as do {counted(len(repeats) - 1, 'later row')}" if len(repeats) > 1 else ""
        warn(f"{describe(int(repeats[0]))} comes a second time with the same values, and counts once{more}")
    require_bytes(16 * int(np.prod(shape)), f"{source}, turned wide,", "use fewer series or columns")
    rows = np.full(shape, np.nan)
    rows[times, :, series] = long
    return rows


def _plain_spelling(name: str) -> str:
    pieces = _WITHIN_A_NUMBER.split(name.casefold())
    pieces[::2] = [_PARTING_MARKS.sub("", piece) for piece in pieces[::2]]
    return "".join(pieces)


def similar_names(series: Sequence[str]) -> Iterator[str]:
    """Warn if some series' names differ only in case or punctuation, as BRK.B and brk-b do."""
    spellings = defaultdict(list)
    for name in series:
        spellings[_plain_spelling(name)].append(repr(name))
    doubles = [" and ".join(names) for names in spellings.values() if len(names) > 1]
    if doubles:
        yield (
            f"the names {listed(doubles)} differ only in case or punctuation, and are taken as different series. If "
            "they are one, spell them alike"
        )


def doubt_about_code(name: str) -> str:
    """Begin the warning for one of `WideVariables.possible_codes`."""
    return f"column '{name}' seldom changes within a series, as a code does, but makes a variable for each"


class WideVariables(NamedTuple):
    """The variables of a table that was long.

    Attributes
    ----------
    notes
        What was merged or left out.
    possible_codes
        The columns that made variables, though they seldom change within a series.
    """

    rows: Floats
    names: list[str]
    notes: list[str]
    possible_codes: Sequence[str] = ()

    def take(self, kept: Sequence[int], notes: Sequence[str]) -> "WideVariables":
        """Keep some of them, and add notes that say why."""
        return WideVariables(
            self.rows[:, kept], [self.names[j] for j in kept], [*self.notes, *notes], self.possible_codes
        )

    def without_empty(self) -> "WideVariables":
        """Leave out the variables that have no value, unless none has any."""
        is_empty = np.isnan(self.rows).all(axis=0)
        if not is_empty.any() or is_empty.all():
            return self
        note = "left out: " + listed([f"{self.names[j]} (empty)" for j in np.flatnonzero(is_empty)])
        return self.take(np.flatnonzero(~is_empty).tolist(), [note])


def _is_constant_along(values: Floats, axis: int) -> bool:
    """Tell whether the values that are present never differ along an axis, though several are."""
    counts = (~np.isnan(values)).sum(axis=axis)
    has_several = counts.any() and np.mean(counts[counts > 0] > 1) > 0.5
    return bool(has_several and not (np.fmax.reduce(values, axis) > np.fmin.reduce(values, axis)).any())


def shared_columns(wide: Floats) -> list[int]:
    """List the columns of [time, column, series] that are the same for every series, as the market's return is."""
    return [j for j in range(wide.shape[1]) if _is_constant_along(wide[:, j], 1)]


def _are_whole(values: Floats) -> bool:
    return bool((values == np.floor(values)).sum() == (~np.isnan(values)).sum())


def _steps_are_mostly(values: Floats, step: int) -> bool:
    """Tell whether values nearly always move by this step along their first axis."""
    steps = np.diff(values, axis=0)
    steps = steps[~np.isnan(steps)]
    return len(steps) >= _FEWEST_STEPS and bool(np.mean(steps == step) >= _MOST_STEPS)


def _why_no_variable(name: str, values: Floats) -> str:
    """Say why a column, as [time, series], makes no variable; "" if it makes any."""
    if _is_constant_along(values, 0):
        return "constant in each series"
    if not _are_whole(values) or np.isinf(values).any():
        return ""
    if _CALENDAR_PART.fullmatch(name) and _is_constant_along(values, 1):
        return "part of the date"
    # The rows may have been counted within each series, or through the table in any order.
    is_counter = _steps_are_mostly(values, 1) or _steps_are_mostly(np.sort(values, axis=None), 1)
    return "row counter" if is_counter else ""


def _may_be_code(values: Floats) -> bool:
    """Tell whole numbers, as [time, series], that seldom change, as an industry's code does."""
    return _are_whole(values) and not np.isinf(values).any() and _steps_are_mostly(values, 0)


def every_variable(wide: Floats, columns: Sequence[str], series: list[str]) -> WideVariables:
    """Make a variable of each column for each series."""
    return WideVariables(wide.reshape(len(wide), -1), wide_names(columns, series), [])


def wide_variables(wide: Floats, columns: Sequence[str], series: list[str], are_chosen: bool = False) -> WideVariables:
    """Turn [time, column, series] into variables.

    A column that all series share makes one variable. A code, a row counter or a part of the date makes none, unless
    the columns `are_chosen` by the user.
    """
    everything = range(len(columns))
    reasons = {} if are_chosen else {j: _why_no_variable(columns[j], wide[:, j]) for j in everything}
    left_out = [j for j, reason in reasons.items() if reason]
    shared = [j for j in shared_columns(wide) if j not in left_out]
    own = [j for j in everything if j not in left_out + shared]
    possible_codes = [columns[j] for j in own if len(own) > 1 and not are_chosen and _may_be_code(wide[:, j])]
    if len(own) == len(columns) or not (own or are_chosen):
        return every_variable(wide, columns, series)._replace(possible_codes=possible_codes)
    of_series = every_variable(wide[:, own], [columns[j] for j in own], series)
    rows = np.hstack([of_series.rows, np.fmax.reduce(wide[:, shared], axis=2)])
    notes = [f"left out: {columns[j]} ({reasons[j]})" for j in left_out]
    notes += [f"{columns[j]} is the same for every series, so it is one variable" for j in shared]
    return WideVariables(rows, of_series.names + [columns[j] for j in shared], notes, possible_codes)
