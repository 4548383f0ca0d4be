"""Doubts about a text table's first rows, which may be an instrument's settings or a series' description."""

import math
import re
from typing import NamedTuple

from ...messages import option
from ...rows.clocks import are_epoch_times
from ..schema.columns import TIME, ColumnSelection
from . import cells
from .layout import Layout

_LINES = 100
# So many variables are looked at, as a line of settings has one for each.
_VARIABLES = 8
# A first value is compared with those below so many rows, and needs that many again to be compared with.
_MOST_SETTINGS = 4
# A first value is in doubt if it is so many times larger than the others. An epoch time need not be as far from them.
_FAR = 1000
_FAR_FOR_A_TIME = 10
_AMBIGUOUS_POINT = re.compile(r"-?[1-9]\d?\d?\.\d{3}")

# The cells of rows of full width, by their line numbers.
Rows = dict[int, list[str]]


class UndatedStart(NamedTuple):
    """First rows that have words where later ones have dates.

    Attributes
    ----------
    passes_for_times
        Whether all their labels hold digits, so that they are read as rows. Any other is an error.
    doubt
        What to tell the user, with the remedy.
    """

    first_dated_line: int
    passes_for_times: bool
    doubt: str


def rows_in(block: bytes, layout: Layout) -> Rows:
    """Split the first lines of a block that begins with a table's first row."""
    rows = {}
    for number, raw in enumerate(block.split(b"\n", _LINES)[:-1], layout.data_start + 1):
        line = raw.decode(errors="replace")
        row = cells.split(line, layout.separator)
        is_passed_over = cells.EMPTY_LINE.fullmatch(line) or cells.COMMENT_LINE.match(line)
        if len(row) >= len(layout.columns) and not is_passed_over:
            rows[number] = row
    return rows


def undated_start(rows: Rows, layout: Layout, selection: ColumnSelection) -> UndatedStart | None:
    """Find rows such as ``Multiplier:,1,1`` above the first that has a time."""
    if not selection.times or layout.columns[selection.times[0]].role != TIME:
        return None
    j = selection.times[0]
    usual = cells.NUMBER if layout.columns[j].numeric else cells.DATE
    first_dated = next((line for line, row in rows.items() if cells.kind_of(row[j]) == usual), 0)
    worded = [line for line, row in rows.items() if line < first_dated and cells.kind_of(row[j]) == cells.TEXT]
    if not worded:
        return None
    last = worded[-1]
    last_holds_names = all(cells.kind_of(rows[last][k]) == cells.TEXT for k in selection.variables)
    skipped = last - 1 if last_holds_names else last
    problem = f"line {worded[0]} is labelled '{rows[worded[0]][j][:40]}', and the times begin at line {first_dated}"
    remedy = "If the lines above that describe the table, pass " + option("skip_lines", skipped)
    have_digits = all(re.search(r"\d", rows[line][j]) for line in worded)
    return UndatedStart(first_dated, have_digits, f"{problem}. " + remedy)


def _is_far_from(first: float, later: list[float]) -> bool:
    sizes = [abs(value) for value in later if not math.isnan(value)]
    if len(sizes) < _MOST_SETTINGS:
        return False
    if are_epoch_times(first, first):
        return first > _FAR_FOR_A_TIME * max(sizes)
    return abs(first) > _FAR * max(sizes) > 0


def doubt_about_first_value(rows: Rows, layout: Layout, selection: ColumnSelection) -> str:
    """Word a warning if the first row dwarfs the rest, as a start time or a count of samples does; else give ""."""
    if not rows or selection.times:  # A line of settings would have no time.
        return ""
    line = min(rows)
    for j in selection.variables[:_VARIABLES]:
        values = [cells.rough_value(row[j], layout.decimal) for row in rows.values()]
        if _is_far_from(values[0], values[_MOST_SETTINGS:]):
            problem = f"line {line} holds {rows[line][j]}, far from the values below it, and is used as a row"
            example = option("skip_lines", line + 1) + " does for a start time and a sample rate"
            if_row = "if it is a row, pass " + option("header", layout.header is not None)
            return f"{problem}. If it is a setting, pass over it and any others, as " + example + "; " + if_row
    return ""


def doubt_about_stored_points(rows: Rows, selection: ColumnSelection) -> str:
    """Word a warning if a sheet that is read with a decimal comma has a cell such as 1.234; else give ""."""
    for line, row in rows.items():
        for j, name in zip(selection.variables, selection.names, strict=True):
            if _AMBIGUOUS_POINT.fullmatch(row[j]):
                guess = f"line {line}, column '{name}': {row[j]} is read as {row[j].replace('.', '')}"
                remedy = "If the sheet stores it as a number, pass " + option("decimal", "point")
                return f"{guess}, as the decimal mark is a comma. " + remedy + ", and leave out columns of text"
    return ""
