"""Detection of a text table's layout from its first lines."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...options import InputSpec
from ..reader import SAMPLE_ROWS
from ..schema import columns
from ..schema.columns import Column
from ..schema.roles import holds_times_of_day, numeric_column, text_column
from ..times.times import TimeFormat
from . import cells, json_rows
from .cells import DATE, MISSING, NUMBER, SPACES, TEXT
from .decorations import bare, style_of
from .header import Row, find_header

SEPARATOR_NAMES = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", SPACES: "space"}
_SEISMIC_LIST = re.compile(r"TIMESERIES .*\bSLIST\b")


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
    keys
        For JSON Lines, the key or position of each column.
    """

    separator: str
    decimal: str
    grouped: bool
    summary_rows: bool
    header: list[str] | None
    title_lines: int
    data_start: int
    columns: list[Column]
    keys: list[str] | None = None

    @classmethod
    def restored(cls, record: dict[str, Any]) -> "Layout":
        """Take up what `_asdict` gave, after JSON has made lists of its tuples."""
        found = [Column(*fields) for fields in record["columns"]]
        return cls(**record)._replace(columns=[c._replace(time_format=TimeFormat(*c.time_format)) for c in found])

    def fits(self, lines: Sequence[str]) -> bool:
        """Tell whether a file still begins as it did when this was detected."""
        if len(lines) <= self.data_start:
            return False
        if self.keys is not None:
            return json_rows.record_in(lines[self.data_start]) is not None
        above = [cells.split(line.strip().lstrip("#") or line, self.separator) for line in lines[: self.data_start]]
        above += [cells.split(line, self.separator) for line in lines[: self.data_start]]
        if self.header is not None and self.header not in above:
            return False

        def is_data(row: list[str]) -> bool:
            kinds = [cells.kind_of(cell) for cell in row]
            wanted = [j for j, column in enumerate(self.columns) if column.numeric and j < len(row)]
            return row != self.header and NUMBER in kinds and all(kinds[j] != TEXT for j in wanted)

        first = cells.split(lines[self.data_start], self.separator)
        was_passed_over = above and len(above[-1]) == len(first) and is_data(above[-1])
        return len(first) >= len(self.columns) - 2 and is_data(first) and not was_passed_over


class NoTableError(ValueError):
    """The lines seen so far hold too few rows of numbers."""


def _row(number: int, row: list[str], missing: Sequence[str]) -> Row:
    return Row(number, row, [MISSING if cell in missing else cells.kind_of(cell) for cell in row])


def _rows(lines: Sequence[tuple[int, str]], separator: str, missing: Sequence[str]) -> list[Row]:
    return [_row(number, cells.split(line, separator), missing) for number, line in lines]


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


def _separator_of_header(content: Sequence[tuple[int, str]]) -> str | None:
    """Find a comma that parts names as it parts every row, though spaces would split a date into more numbers."""
    first, *rest = (line for _, line in content[:SAMPLE_ROWS])
    names = cells.split(first, ",")
    are_names = len(names) > 1 and not any(cells.kind_of(word) == NUMBER for name in names for word in name.split())
    if not are_names or not rest or any(mark in first for mark in "\t;|"):
        return None
    rows = [cells.split(line, ",") for line in rest]
    is_regular = all(len(row) == len(names) and any(map(cells.is_plain_number, row)) for row in rows)
    return "," if is_regular and len(first.split()) != len(rest[0].split()) else None


def _holds_settings(j: int, body: Sequence[Row]) -> bool:
    """Tell the values of a few settings, written beside their names in a table's first rows, as oscilloscopes do."""
    keys = [(row.cells[j - 1], row.kinds[j - 1]) for row in body if row.cells[j]] if j else []
    return (
        0 < len(keys) == len(set(keys)) < 0.7 * len(body)
        and all(kind == TEXT for _, kind in keys)
        and not body[-1].cells[j - 1]
    )


def _column(j: int, name: str | None, body: Sequence[Row], decimal: str, style: str) -> Column:
    kinds = [row.kinds[j] for row in body]
    if style:
        return Column(name or "", columns.NUMBER, True, style=style)
    if name is None and _holds_settings(j, body):
        return Column("", columns.SETTINGS)
    if 2 * kinds.count(DATE) > len(kinds) - kinds.count(MISSING):
        written = {row.cells[j] for row in body if row.kinds[j] == DATE}
        of_day = all(map(cells.TIME_OF_DAY.fullmatch, written)) and "date" not in (name or "").lower()
        return Column(name or "", columns.TIME, of_day=of_day, constant=len(written) == 1, dated=True)
    if cells.are_numbers(kinds):
        sample = np.array([cells.rough_value(row.cells[j], decimal) for row in body])
        unnamed = name is not None and (name == "" or name.startswith("Unnamed: 0"))
        column = numeric_column(name or "", sample, j == 0, is_index=j == 0 and unnamed)
        ungrouped = re.compile(rf"[-+]?[\d{decimal}]*([eEdD][-+]?\d+)?")
        marked = [row.cells[j] for row in body if row.kinds[j] == NUMBER and not ungrouped.fullmatch(row.cells[j])]
        if marked and not any(re.match(r"[-+]?0\D", cell) for cell in marked):  # No thousands begin as 0,004 does.
            column = column._replace(time_format=column.time_format._replace(decimal=decimal))
        return column._replace(of_day=holds_times_of_day(column.name, sample))
    if not (name or "").strip(",;") and all(cells.EMPTY_LINE.fullmatch(row.cells[j]) for row in body):
        if name is not None or all(cells.EMPTY_LINE.fullmatch("".join(row.cells[j:])) for row in body) or j == 0:
            return Column("", columns.EMPTY)
        return Column("", columns.NUMBER, True, blank=True)
    if TEXT in kinds or DATE in kinds:
        return text_column(name or "", [row.cells[j] for row in body if row.kinds[j] != MISSING], j == 0)
    return Column(name or "", columns.NUMBER, True, blank=True)


def _columns(
    body: Sequence[Row], names: Sequence[str | None], separator: str, options: InputSpec
) -> tuple[list[Column], str, bool]:
    """Classify the columns. Also give the decimal mark, and whether the other is known to mark thousands."""
    samples = [[row.cells[j] for row in body if row.kinds[j] != MISSING] for j in range(len(names))]
    styles = [style_of(sample, name or "", options.suffix) for sample, name in zip(samples, names, strict=True)]
    numeric = [j for j, style in enumerate(styles) if style or cells.are_numbers([row.kinds[j] for row in body])]
    decimal, grouped = (options.decimal, True) if options.decimal else _decimal(body, numeric, separator)
    found = [_column(j, name, body, decimal, styles[j])._replace(may_hold_text=True) for j, name in enumerate(names)]
    return found, decimal, grouped


def _json_layout(lines: Sequence[tuple[int, str]], options: InputSpec, least_rows: int) -> Layout:
    """Take the keys of the first lines as the columns. The lines are later rewritten as tab-separated text."""
    records = [(number, json_rows.record_in(line)) for number, line in lines[:SAMPLE_ROWS]]
    if records[0][1] is None or lines[0][1].lstrip().startswith(("[[", "[{")):
        raise ValueError(
            f"line {lines[0][0]} is no whole row of JSON, though the text seems to be JSON. Pass over a title with "
            "--skip-lines. A document of one value must be a file, and hold nothing else"
        )
    if len(records) < least_rows:
        raise NoTableError("it has too few rows")
    keys = list(dict.fromkeys(key for _, record in records for key in record or ()))
    body = [_row(n, json_rows.cells_of(record, keys), options.missing_values) for n, record in records if record]
    if not any(NUMBER in row.kinds for row in body):
        raise NoTableError("it has 0 rows of numbers")
    are_named = lines[0][1].lstrip().startswith("{")
    found, decimal, grouped = _columns(body, keys if are_named else [None] * len(keys), "\t", options)
    return Layout("\t", decimal, grouped, False, None, 0, lines[0][0] - 1, found, keys)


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


def _is_one_column_with_decimal_commas(rows: Sequence[Row], options: InputSpec) -> bool:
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


def detect(lines: Sequence[str], options: InputSpec, least_rows: int) -> Layout:
    """Work out the layout; raise `NoTableError` if it would rest on fewer than `least_rows` rows."""
    filled = [
        (n, line) for n, line in enumerate(lines, 1) if n > options.skip_lines and not cells.EMPTY_LINE.fullmatch(line)
    ]
    content = [(n, line) for n, line in filled if not cells.COMMENT_LINE.match(line)]
    if json_rows.are_json([line for _, line in content[:SAMPLE_ROWS]]):
        return _json_layout(content, options, least_rows)
    if content and _SEISMIC_LIST.match(content[0][1]):
        raise ValueError(
            "this is one channel with several samples on each line (SLIST), and no table: save it with a sample on "
            "each line, as the format TSPAIR has them"
        )
    with_digits = [(n, line) for n, line in content if any(map(str.isdigit, line))][: SAMPLE_ROWS + 50]
    if not with_digits:
        raise NoTableError("it has 0 rows of numbers")
    content = content[: content.index(with_digits[-1]) + 1 + SAMPLE_ROWS]
    separator = options.separator or _separator_of_header(content) or likely_separator(with_digits)
    rows = _first_table(_rows(content, separator, options.missing_values))
    if separator == "," and not options.separator and _is_one_column_with_decimal_commas(rows, options):
        separator = ";"
        rows = _rows(content, separator, options.missing_values)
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
    summaries = [re.match(cells.SUMMARY_WORD, row.cells[0]) is not None for row in body]
    # Totals at the end would spoil what the other rows show.
    sample = body[: summaries.index(True)] if summaries == sorted(summaries) and any(summaries[1:]) else body
    found, decimal, grouped = _columns(sample or body, header.names if header else [None] * width, separator, options)
    if header and header.former_names:
        found = [column._replace(former_name=name) for column, name in zip(found, header.former_names, strict=True)]
    summary_rows = found[0].role != columns.TEXT or summaries == sorted(summaries)
    titles = sum(n < rows[first].line for n, _ in filled) - (header is not None)
    written = header.cells if header else None
    return Layout(separator, decimal, grouped, summary_rows, written, titles, rows[first].line - 1, found)
