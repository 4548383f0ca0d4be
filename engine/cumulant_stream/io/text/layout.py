"""Detection of a text table's layout from its first lines."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats

from ...messages import option
from ...options.specs import InputSpec
from ...rows.times.times import EXCEL, TimeFormat
from ..reader import SAMPLE_ROWS
from ..schema import columns
from ..schema.columns import Column
from ..schema.roles import holds_times_of_day, numeric_column, text_column
from . import cells, json_rows
from .cells import DATE, MISSING, NUMBER, SPACES, TEXT
from .decorations import bare, style_of
from .header import Header, Row, find_header

SEPARATOR_NAMES = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", SPACES: "space"}
_SEISMIC_LIST = re.compile(r"TIMESERIES .*\bSLIST\b")
# A cell such as 204,207 may be a list if it is so many times larger than any that its column began with.
_LEAP = 100
_LEAST_WITH_MARKS = 1000.0

# Lines of text, each with its number in the file, counted from 1.
NumberedLines = Sequence[tuple[int, str]]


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
    json_decimal
        The mark that JSON's own numbers are rewritten with. Before release 0.4, it was never a comma.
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
    json_decimal: str = "."

    @classmethod
    def restored(cls, record: dict[str, Any]) -> "Layout":
        """Rebuild a layout from its `_asdict`, saved as JSON, in which the tuples have become lists."""
        found = []
        for fields in record["columns"]:
            column = Column(*fields)
            found.append(column._replace(time_format=TimeFormat(*column.time_format)))
        return cls(**record)._replace(columns=found)

    def fits(self, lines: Sequence[str]) -> bool:
        """Tell whether a file still begins as it did when this was detected."""
        if len(lines) <= self.data_start:
            return False
        if self.keys is not None:
            return json_rows.record_in(lines[self.data_start]) is not None
        top = lines[: self.data_start]
        above = [cells.split(line, self.separator) for line in top]
        uncommented = [cells.split(line.strip().lstrip("#") or line, self.separator) for line in top]
        if self.header is not None and self.header not in above + uncommented:
            return False
        first = cells.split(lines[self.data_start], self.separator)
        data_starts_sooner = bool(above) and len(above[-1]) == len(first) and self._is_data(above[-1])
        return len(first) >= len(self.columns) - 2 and self._is_data(first) and not data_starts_sooner

    def obeys(self, options: InputSpec) -> bool:
        """Tell whether it agrees with the options that were given, which a resumed run may have changed."""
        if options.skip_lines > self.data_start or options.decimal not in (None, self.decimal):
            return False
        if self.keys is not None:
            return True
        return options.separator in (None, self.separator) and options.header in (None, self.header is not None)

    def _is_data(self, row: list[str]) -> bool:
        kinds = [cells.kind_of(cell) for cell in row]
        has_stray_text = any(column.numeric and kind == TEXT for column, kind in zip(self.columns, kinds, strict=False))
        return row != self.header and NUMBER in kinds and not has_stray_text


class NoTableError(ValueError):
    """The lines seen so far hold too few rows of numbers."""


def detect(lines: Sequence[str], options: InputSpec, least_rows: int) -> Layout:
    """Work out the layout; raise `NoTableError` if it would rest on fewer than `least_rows` rows."""
    filled = [
        (number, line)
        for number, line in enumerate(lines, 1)
        if number > options.skip_lines and not cells.EMPTY_LINE.fullmatch(line)
    ]
    content = [(number, line) for number, line in filled if not cells.COMMENT_LINE.match(line)]
    if json_rows.are_json([line for _, line in content[:SAMPLE_ROWS]]):
        return _json_layout(content, options, least_rows)
    if content and _SEISMIC_LIST.match(content[0][1]):
        raise ValueError(
            "this is one channel with several samples on each line (SLIST), and no table: save it with a sample on "
            "each line, as the format TSPAIR has them"
        )
    separator, rows = _separator_and_rows(content, options)
    width = _table_width(rows, least_rows)
    header, first = find_header(rows, width, lines, separator, options)
    if sum(TEXT not in row.kinds or NUMBER in row.kinds for row in rows[first:]) < max(1, least_rows):
        raise NoTableError("it has 0 rows of numbers")

    body = _body(rows, first, width)
    is_summary = [re.match(cells.SUMMARY_WORD, row.cells[0]) is not None for row in body]
    summaries_come_last = is_summary == sorted(is_summary)
    if summaries_come_last and any(is_summary) and not all(is_summary):
        body = body[: is_summary.index(True)]  # Totals would spoil what the other rows show.
    names = header.names if header else [None] * width
    found, decimal, grouped = _columns(body, names, separator, options)
    first_line = rows[first].line
    lines_above = sum(number < first_line for number, _ in filled)
    return Layout(
        separator=separator,
        decimal=decimal,
        grouped=grouped,
        summary_rows=found[0].role != columns.TEXT or summaries_come_last,
        header=header.cells if header else None,
        title_lines=lines_above - 1 if header else lines_above,
        data_start=first_line - 1,
        columns=_with_former_names(found, header),
    )


def _json_layout(lines: NumberedLines, options: InputSpec, least_rows: int) -> Layout:
    """Take the keys of the first lines as the columns. The lines are later rewritten as tab-separated text."""
    first_number, first_line = lines[0]
    if json_rows.record_in(first_line) is None or first_line.lstrip().startswith(("[[", "[{")):
        problem = f"line {first_number} is no whole row of JSON, though the text seems to be JSON"
        advice = "Pass over a title with " + option("skip_lines")
        raise ValueError(f"{problem}. " + advice + ". A document of one value must be a file, and hold nothing else")
    records = [(number, json_rows.record_in(line, options.decimal or ".")) for number, line in lines[:SAMPLE_ROWS]]
    if len(records) < least_rows:
        raise NoTableError("it has too few rows")
    valid = [(number, record) for number, record in records if record]
    keys = list(dict.fromkeys(key for _, record in valid for key in record))
    body = [_row(number, json_rows.cells_of(record, keys), options.missing_values) for number, record in valid]
    if not any(NUMBER in row.kinds for row in body):
        raise NoTableError("it has 0 rows of numbers")
    are_objects = first_line.lstrip().startswith("{")
    names = keys if are_objects else [None] * len(keys)
    if options.header and not are_objects and set(body[0].kinds) == {TEXT}:
        names = body.pop(0).cells
        first_number = body[0].line
    found, decimal, grouped = _columns(body, names, "\t", options)
    if decimal == "," and not options.decimal:  # The strings have proved it.
        return _json_layout(lines, replace(options, decimal=decimal), least_rows)
    return Layout(
        separator="\t",
        decimal=decimal,
        grouped=grouped,
        summary_rows=False,
        header=None,
        title_lines=0,
        data_start=first_number - 1,
        columns=found,
        keys=keys,
        json_decimal=decimal,
    )


# The separator.


def _separator_and_rows(content: NumberedLines, options: InputSpec) -> tuple[str, list[Row]]:
    """Choose the separator, and split the first table's first lines at it."""
    with_digits = [(number, line) for number, line in content if any(map(str.isdigit, line))]
    with_digits = with_digits[: SAMPLE_ROWS + 50]
    if not with_digits:
        raise NoTableError("it has 0 rows of numbers")
    sample = content[: content.index(with_digits[-1]) + 1 + SAMPLE_ROWS]
    separator = options.separator or _separator_of_header(sample) or likely_separator(with_digits)
    rows = _first_table(_rows(sample, separator, options.missing_values))
    if separator == "," and not options.separator and _is_one_column_with_decimal_commas(rows, options):
        return ";", _rows(sample, ";", options.missing_values)
    return separator, rows


def likely_separator(lines: NumberedLines) -> str:
    """Choose the separator under which most characters belong to numbers and dates, in rows of one width."""
    lines = lines[:: max(1, len(lines) // 40)]
    scores = {}
    for separator in SEPARATOR_NAMES:
        lines_with_it = sum(separator in line for _, line in lines)
        if separator == SPACES or 2 * lines_with_it >= len(lines):
            scores[separator] = _separator_score(lines, separator)
    best = max(scores.values())

    def is_good_enough(separator: str) -> bool:
        # A tab or semicolon in most lines is seldom anything else, though spaces may split text into numbers.
        least_share = 0.5 if separator in "\t;" else 0.9
        return scores[separator] >= best * least_share

    return next(filter(is_good_enough, scores))


def _separator_score(lines: NumberedLines, separator: str) -> float:
    rows = _rows(lines, separator, ())
    width = _usual_width(rows)
    if not width:  # It leaves no number standing, however many dates it finds.
        return 0.0
    good = 0
    total = 1
    for row in rows:
        # Rows of another width count nearly as much, so that ragged rows get their own error.
        weight = 4 if len(row.cells) == width else 3
        for cell, kind in zip(row.cells, row.kinds, strict=True):
            length = sum(map(str.isalnum, cell))
            total += length
            if kind == DATE or cells.is_plain_number(bare(cell)):
                good += weight * length
    return good / total


def _separator_of_header(content: NumberedLines) -> str | None:
    """Give a comma if it splits the header and every row alike, though spaces would split a date into more numbers."""
    first, *rest = [line for _, line in content[:SAMPLE_ROWS]]
    names = cells.split(first, ",")
    are_names = len(names) > 1 and not any(cells.kind_of(word) == NUMBER for name in names for word in name.split())
    if not are_names or not rest or any(mark in first for mark in "\t;|"):
        return None
    rows = [cells.split(line, ",") for line in rest]
    is_regular = all(len(row) == len(names) and any(map(cells.is_plain_number, row)) for row in rows)
    spaces_fit_too = len(first.split()) == len(rest[0].split())
    return "," if is_regular and not spaces_fit_too else None


def _is_one_column_with_decimal_commas(rows: Sequence[Row], options: InputSpec) -> bool:
    """Tell lines such as ``1,05`` from two columns of integers."""
    data = [row for row in rows if NUMBER in row.kinds]
    pairs = [row for row in data if len(row.cells) > 1]
    if not pairs or not all(len(row.cells) == 2 and cells.is_plain_number(",".join(row.cells)) for row in pairs):
        return False
    above = [row for row in rows if row.line < data[0].line]
    has_one_name = bool(above) and len(above[-1].cells) == 1
    if options.decimal == "," or has_one_name:
        return True
    if not above and any(_are_unlikely_integers(*row.cells) for row in pairs):
        problem = f"line {pairs[0].line}: '{','.join(pairs[0].cells)}' is ambiguous"
        for_one = option("decimal", "comma") + " for one column with decimal commas"
        for_two = option("separator", "comma") + " for two columns"
        raise ValueError(f"{problem}: pass " + for_one + ", or " + for_two)
    return False


def _are_unlikely_integers(left: str, right: str) -> bool:
    """Tell whether the cells beside a comma show a negative zero or a leading zero, as in ``-0,5`` and ``1,05``."""
    return left == "-0" or (right.startswith("0") and right != "0")


# The rows.


def _row(number: int, row: list[str], missing: Sequence[str]) -> Row:
    return Row(number, row, [MISSING if cell in missing else cells.kind_of(cell) for cell in row])


def _rows(lines: NumberedLines, separator: str, missing: Sequence[str]) -> list[Row]:
    return [_row(number, cells.split(line, separator), missing) for number, line in lines]


def _usual_width(rows: Sequence[Row]) -> int:
    """Give the commonest width of the rows that hold a number; 0 if none does."""
    widths = Counter(len(row.cells) for row in rows if NUMBER in row.kinds)
    return widths.most_common(1)[0][0] if widths else 0


def _table_width(rows: Sequence[Row], least_rows: int) -> int:
    """Give the usual width, provided that at least `least_rows` rows have it."""
    width = _usual_width(rows)
    if not width:
        causes = option("separator") + " and " + option("skip_lines")
        raise NoTableError("it has 0 rows of numbers (if it should have some, see " + causes + ")")
    if sum(row.could_be_data(width) for row in rows) < least_rows:
        raise NoTableError("it has too few rows")
    return width


def _first_table(rows: list[Row]) -> list[Row]:
    """Drop a longer table of another width that follows the first."""
    width = _usual_width(rows)
    consecutive = 0
    for i, row in enumerate(rows):
        if row.could_be_data(width):
            break
        consecutive = consecutive + 1 if row.mostly_numbers() else 0
        if consecutive == 3:
            end = next((k for k in range(i, len(rows)) if NUMBER not in rows[k].kinds), None)
            return rows[:end]
    return rows


def _body(rows: Sequence[Row], first: int, width: int) -> list[Row]:
    """Give the table's rows of full width, up to a footer or a second header that is set apart by a gap."""
    end = next((i for i in range(first + 1, len(rows)) if set(rows[i].kinds) - {MISSING} == {TEXT}), None)
    if end is not None and (width == 1 or rows[end].line == rows[end - 1].line + 1):
        end = None  # Damage within the table, rather than its end.
    return [row for row in rows[first:end] if len(row.cells) == width]


# The columns. A name of None means that there is no header, and "" that the header's cell is empty.


def _columns(
    body: Sequence[Row], names: Sequence[str | None], separator: str, options: InputSpec
) -> tuple[list[Column], str, bool]:
    """Classify the columns. Also give the decimal mark, and whether the other is known to mark thousands."""
    styles = [style_of(_filled_cells(j, body), name or "", options.suffix) for j, name in enumerate(names)]
    numeric = [j for j, style in enumerate(styles) if style or cells.are_numbers([row.kinds[j] for row in body])]
    known_decimal = options.decimal or _proven_decimal(body, numeric, separator)
    decimal = known_decimal or "."
    found = [_column(j, name, body, decimal, styles[j])._replace(may_hold_text=True) for j, name in enumerate(names)]
    return found, decimal, bool(known_decimal)


def _filled_cells(j: int, body: Sequence[Row]) -> list[str]:
    return [row.cells[j] for row in body if row.kinds[j] != MISSING]


def _proven_decimal(body: Sequence[Row], numeric: Sequence[int], separator: str) -> str | None:
    """Give the decimal mark if the cells prove it. Otherwise refuse a table for which a point is no safe guess."""
    proven, ambiguous = cells.decimal_evidence(bare(row.cells[j]) for row in body for j in numeric)
    if proven:
        return proven
    for cell in ambiguous:
        if "," in cell or separator == ";":
            line = next(row.line for row in body if cell in map(bare, row.cells))
            problem = f"line {line}: '{cell}' is ambiguous, as its mark may separate decimals or thousands"
            either = option("decimal", "point") + " or " + option("decimal", "comma")
            raise ValueError(f"{problem}: say which mark is the decimal one with " + either)
    return None


def _column(j: int, name: str | None, body: Sequence[Row], decimal: str, style: str) -> Column:
    """Classify one column by its name and cells."""
    kinds = [row.kinds[j] for row in body]
    if style:
        return Column(name or "", columns.NUMBER, True, style=style)
    if name is None and _holds_settings(j, body):
        return Column("", columns.SETTINGS)
    if 2 * kinds.count(DATE) > len(kinds) - kinds.count(MISSING):
        return _date_column(j, name or "", body)
    if cells.are_numbers(kinds):
        return _number_column(j, name, body, decimal)
    is_nameless = not (name or "").strip(",;")
    if is_nameless and all(cells.EMPTY_LINE.fullmatch(row.cells[j]) for row in body):
        return _empty_column(j, name, body)
    if TEXT in kinds or DATE in kinds:
        return text_column(name or "", _filled_cells(j, body), j == 0)._replace(lists_from=_LEAST_WITH_MARKS)
    return Column(name or "", columns.NUMBER, True, blank=True, lists_from=_LEAST_WITH_MARKS)


def _holds_settings(j: int, body: Sequence[Row]) -> bool:
    """Tell whether a column holds an oscilloscope's settings: a few values in the first rows, beside their names."""
    if j == 0:
        return False
    filled = [row for row in body if row.cells[j]]
    keys = {row.cells[j - 1] for row in filled}
    are_few = 0 < len(filled) < 0.7 * len(body)
    are_named = len(keys) == len(filled) and all(row.kinds[j - 1] == TEXT for row in filled)
    return are_few and are_named and not body[-1].cells[j - 1]


def _date_column(j: int, name: str, body: Sequence[Row]) -> Column:
    written = {row.cells[j] for row in body if row.kinds[j] == DATE}
    of_day = all(map(cells.TIME_OF_DAY.fullmatch, written)) and "date" not in name.lower()
    return Column(name, columns.TIME, of_day=of_day, constant=len(written) == 1, dated=True)


def _number_column(j: int, name: str | None, body: Sequence[Row], decimal: str) -> Column:
    sample = np.array([cells.rough_value(row.cells[j], decimal) for row in body])
    has_index_name = name is not None and (name == "" or name.startswith("Unnamed: 0"))
    column = numeric_column(name or "", sample, j == 0, is_index=j == 0 and has_index_name)
    # Should the column label the rows, its labels can be read without their thousands separators.
    ungrouped = re.compile(rf"[-+]?[\d{decimal}]*([eEdD][-+]?\d+)?")
    grouped = [row.cells[j] for row in body if row.kinds[j] == NUMBER and not ungrouped.fullmatch(row.cells[j])]
    if grouped and not any(re.match(r"[-+]?0\D", cell) for cell in grouped):  # No thousands begin as 0,004 does.
        column = column._replace(time_format=column.time_format._replace(decimal=decimal))
    is_padded = any(row.cells[j].startswith("0") for row in body)
    if is_padded and column.date_orders and column.time_format.unit == EXCEL:  # As 010324 is, and no serial day.
        column = column._replace(time_format=TimeFormat())
    lists_from = _lists_from([row.cells[j] for row in body], sample, grouped, decimal)
    return column._replace(of_day=holds_times_of_day(column.name, sample), lists_from=lists_from)


def _lists_from(written: list[str], sample: Floats, grouped: list[str], decimal: str) -> float:
    """Give a column's `lists_from`. Its `grouped` cells raise no doubt if it begins with one, or one has decimals."""
    start = written.index(grouped[0]) if grouped else len(written)
    if start == 0 or not all(cells.may_be_list(cell, decimal) for cell in grouped):
        return 0.0
    before = np.abs(sample[:start])
    largest = before.max(initial=0, where=before < 1e300)
    return max(_LEAST_WITH_MARKS, _LEAP * float(largest))


def _empty_column(j: int, name: str | None, body: Sequence[Row]) -> Column:
    """Tell padding from a variable whose first values are missing, as it is between columns that have no header."""
    is_trailing = all(cells.EMPTY_LINE.fullmatch("".join(row.cells[j:])) for row in body)
    if name is not None or j == 0 or is_trailing:
        return Column("", columns.EMPTY)
    return Column("", columns.NUMBER, True, blank=True, lists_from=_LEAST_WITH_MARKS)


def _with_former_names(found: list[Column], header: Header | None) -> list[Column]:
    if header is None or not header.former_names:
        return found
    return [column._replace(former_name=name) for column, name in zip(found, header.former_names, strict=True)]
