"""Detection of a text table's layout from its first lines."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import columns
from ..columns import Column
from ..options import InputOptions
from ..source import SAMPLE_ROWS
from . import cells
from .cells import DATE, MISSING, NUMBER, SPACES, TEXT
from .decorations import bare, style_of
from .header import Row, find_header

SEPARATOR_NAMES = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", SPACES: "space"}
# A column with this share of numbers is numeric, so that its other cells are errors.
_NUMERIC_SHARE = 0.2


class Layout(NamedTuple):
    """How to read a text table.

    Attributes
    ----------
    grouped
        Whether the mark that is not `decimal` is known to separate thousands.
    summary_rows
        Whether a first cell such as "Total" marks a summary, rather than a category among the rows.
    header
        The header's cells as written, if there is one.
    title_lines
        The lines with text, the header aside, that come before the data.
    data_start
        The number of lines before the first row.
    """

    separator: str
    decimal: str
    grouped: bool
    summary_rows: bool
    header: list[str] | None
    title_lines: int
    data_start: int
    columns: list[Column]


class NoTableError(ValueError):
    """The lines seen so far hold too few rows of numbers."""


def _rows(
    lines: Sequence[tuple[int, str]], separator: str, missing: Sequence[str], released_rules: bool = False
) -> list[Row]:
    parts = [(number, cells.split(line, separator)) for number, line in lines]
    return [
        Row(n, row, [MISSING if cell in missing else cells.kind_of(cell, released_rules) for cell in row])
        for n, row in parts
    ]


def _usual_width(rows: Sequence[Row]) -> int:
    return next(iter(Counter(len(row.cells) for row in rows if NUMBER in row.kinds).most_common(1)), (0, 0))[0]


def likely_separator(lines: Sequence[tuple[int, str]]) -> str:
    """Choose the separator under which most characters belong to numbers and dates, in rows of one width."""
    lines = lines[:: max(1, len(lines) // 40)]

    def score(separator: str) -> float:
        rows = _rows(lines, separator, ())
        width, good, total = _usual_width(rows), 0, 1
        for row in rows:
            for cell, kind in zip(row.cells, row.kinds, strict=True):
                length = sum(map(str.isalnum, cell))
                total += length
                # Rows of another width count a little, so that ragged rows get their own error.
                worth = 4 if len(row.cells) == width else 3
                good += worth * length * (kind == DATE or cells.is_plain_number(bare(cell)))
        return good / total

    present = [s for s in SEPARATOR_NAMES if s == SPACES or 2 * sum(s in line for _, line in lines) >= len(lines)]
    scores = {separator: score(separator) for separator in present}
    # A tab or semicolon in most lines is seldom anything else, though spaces may split text into numbers.
    return next(s for s in present if scores[s] >= max(scores.values()) * (0.5 if s in "\t;" else 0.9))


def _decimal(body: Sequence[Row], numeric: Sequence[int], separator: str) -> tuple[str, bool]:
    proven, doubtful = cells.decimal_evidence(bare(row.cells[j]) for row in body for j in numeric)
    if proven:
        return proven, True
    for cell in doubtful:
        if "," in cell or separator == ";":
            line = next(row.line for row in body if cell in map(bare, row.cells))
            raise ValueError(
                f"line {line}: '{cell}' is ambiguous, as its mark may separate decimals or thousands: "
                "say which mark is the decimal one with --decimal point or --decimal comma"
            )
    return ".", False


def _is_numeric(kinds: Sequence[str]) -> bool:
    return NUMBER in kinds and kinds.count(NUMBER) >= _NUMERIC_SHARE * (len(kinds) - kinds.count(MISSING))


def _holds_settings(j: int, body: Sequence[Row]) -> bool:
    """Tell the values of a few settings, written beside their names in a table's first rows, as oscilloscopes do."""
    keys = [(row.cells[j - 1], row.kinds[j - 1]) for row in body if row.cells[j]] if j else []
    return (
        0 < len(keys) == len(set(keys)) < 0.7 * len(body)
        and all(kind == TEXT for _, kind in keys)
        and not body[-1].cells[j - 1]
    )


def _column(j: int, name: str | None, body: Sequence[Row], decimal: str, style: str, options: InputOptions) -> Column:
    kinds = [row.kinds[j] for row in body]
    if style:
        return Column(name or "", columns.NUMBER, True, style=style)
    if name is None and not options.released_rules and _holds_settings(j, body):
        return Column("", columns.SETTINGS)
    if 2 * kinds.count(DATE) > len(kinds) - kinds.count(MISSING):
        written = {row.cells[j] for row in body if row.kinds[j] == DATE}
        of_day = all(map(cells.TIME_OF_DAY.fullmatch, written)) and "date" not in (name or "").lower()
        return Column(name or "", columns.TIME, of_day=of_day, constant=len(written) == 1)
    if _is_numeric(kinds):
        sample = np.array([cells.rough_value(row.cells[j], decimal) for row in body])
        unnamed = name is not None and (name == "" or name.startswith("Unnamed: 0"))
        column = columns.numeric_column(name or "", sample, j == 0, options, is_index=j == 0 and unnamed)
        return column._replace(of_day=columns.holds_times_of_day(column.name, sample))
    if not (name or "").strip(",;") and all(cells.EMPTY_LINE.fullmatch(row.cells[j]) for row in body):
        if name is not None or all(cells.EMPTY_LINE.fullmatch("".join(row.cells[j:])) for row in body) or j == 0:
            return Column("", columns.EMPTY)
        return Column("", columns.NUMBER, True, blank=True)
    if TEXT in kinds or DATE in kinds:
        return columns.text_column(name or "")
    return Column(name or "", columns.NUMBER, True, blank=True)


def _first_table(rows: list[Row]) -> list[Row]:
    """Drop a longer table of another width that follows the first."""
    width, run = _usual_width(rows), 0
    for i, row in enumerate(rows):
        if len(row.cells) == width and NUMBER in row.kinds:
            break
        run = run + 1 if row.mostly_numbers() else 0
        if run == 3:
            end = next((k for k in range(i, len(rows)) if NUMBER not in rows[k].kinds), None)
            return rows[:end]
    return rows


def _is_one_column_with_decimal_commas(rows: Sequence[Row], options: InputOptions) -> bool:
    """Tell lines such as ``1,05`` from two columns of integers."""
    data = [row for row in rows if NUMBER in row.kinds]
    pairs = [row for row in data if len(row.cells) > 1]
    if not pairs or not all(len(row.cells) == 2 and cells.is_plain_number(",".join(row.cells)) for row in pairs):
        return False
    above = [row for row in rows if row.line < data[0].line]
    if options.decimal == "," or (above and len(above[-1].cells) == 1):
        return True
    if not above and any(
        row.cells[0] == "-0" or (row.cells[1].startswith("0") and row.cells[1] != "0") for row in pairs
    ):
        raise ValueError(
            f"line {pairs[0].line}: '{','.join(pairs[0].cells)}' is ambiguous: pass --decimal comma for one "
            "column with decimal commas, or --separator comma for two columns"
        )
    return False


def detect(lines: Sequence[str], options: InputOptions, least_rows: int) -> Layout:
    """Work out the layout; raise `NoTableError` if it would rest on fewer than `least_rows` rows."""
    filled = [
        (n, line) for n, line in enumerate(lines, 1) if n > options.skip_lines and not cells.EMPTY_LINE.fullmatch(line)
    ]
    content = [(n, line) for n, line in filled if not cells.COMMENT_LINE.match(line)]
    with_digits = [(n, line) for n, line in content if any(map(str.isdigit, line))][: SAMPLE_ROWS + 50]
    if not with_digits:
        raise NoTableError("it has 0 rows of numbers")
    content = content[: content.index(with_digits[-1]) + 1 + SAMPLE_ROWS]
    separator = options.separator or likely_separator(with_digits)
    rows = _first_table(_rows(content, separator, options.missing_values, options.released_rules))
    if separator == "," and not options.separator and _is_one_column_with_decimal_commas(rows, options):
        separator = ";"
        rows = _rows(content, separator, options.missing_values, options.released_rules)
    if not (width := _usual_width(rows)):
        raise NoTableError("it has 0 rows of numbers (if it should have some, see --separator and --skip-lines)")
    if sum(len(row.cells) == width and NUMBER in row.kinds for row in rows) < least_rows:
        raise NoTableError("it has too few rows")

    header, first = find_header(rows, width, lines, separator, options)
    if sum(TEXT not in row.kinds or NUMBER in row.kinds for row in rows[first:]) < max(1, least_rows):
        raise NoTableError("it has 0 rows of numbers")
    end = next((i for i in range(first + 1, len(rows)) if set(rows[i].kinds) - {MISSING} == {TEXT}), None)
    if end is not None and (width == 1 or rows[end].line == rows[end - 1].line + 1):
        end = None  # Damage within the table, rather than its end.
    body = [row for row in rows[first:end] if len(row.cells) == width]
    samples = [[row.cells[j] for row in body if row.kinds[j] != MISSING] for j in range(width)]
    styles = [style_of(sample) if not options.released_rules else "" for sample in samples]
    numeric = [j for j in range(width) if styles[j] or _is_numeric([row.kinds[j] for row in body])]
    decimal, grouped = (options.decimal, True) if options.decimal else _decimal(body, numeric, separator)
    found = [_column(j, header.names[j] if header else None, body, decimal, styles[j], options) for j in range(width)]
    if header and header.former_names:
        found = [column._replace(former_name=name) for column, name in zip(found, header.former_names, strict=True)]
    summaries = [re.match(cells.SUMMARY_WORD, row.cells[0]) is not None for row in body]
    summary_rows = found[0].role != columns.TEXT or summaries == sorted(summaries)
    titles = sum(n < rows[first].line for n, _ in filled) - (header is not None)
    written = header.cells if header else None
    return Layout(separator, decimal, grouped, summary_rows, written, titles, rows[first].line - 1, found)
