"""Parsing blocks of lines into batches of rows, with Arrow's CSV reader."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as pcsv

from cumulant_workers.arrays import AnyArray, Floats, Ints

from ...messages import listed, option
from ...options.specs import InputSpec
from ...rows.arrow import keys_of, labels_of, rows_of
from ...rows.batch import Batch, numbered
from ..schema.columns import EMPTY, TEXT, TIME, ColumnSelection
from . import cells, json_rows
from .decorations import numbers_of
from .layout import Layout

# While it parses, Arrow would put its own handlers in place of the program's, and lose a signal or fail on it.
# A block takes milliseconds, so nothing needs to interrupt it.
pa.enable_signal_handlers(False)


class OddLine(NamedTuple):
    """A line that is not a row of the table: a damaged row, or the start of a footer or a second table.

    Attributes
    ----------
    problem
        What is wrong, worded to follow "line N". It may be a `Message`, so join it with ``+``.
    damaged
        Whether it was clearly meant to be a row.
    after_gap
        Whether it follows an empty line.
    """

    number: int
    problem: str
    damaged: bool
    after_gap: bool = False


def _as_mask(column: Any) -> AnyArray:
    """Convert an Arrow column of booleans to NumPy, with False for null."""
    values = rows_of([column.cast(pa.float64())])
    return np.asarray(values[:, 0] == 1)


def _null_spellings() -> set[str]:
    """List the words for a missing value in their usual cases, as Arrow matches them exactly."""
    words = [word for word in cells.MISSING_WORDS if "inf" not in word]
    return {spelling for word in words for spelling in (word, word.upper(), word.title())}


def _with_tabs_for_spaces(block: bytes) -> bytes:
    """Rewrite space-separated lines as tab-separated ones, since Arrow splits only at single characters."""
    rows = (cells.split(line, cells.SPACES) for line in block.decode().split("\n"))
    if b'"' in block:
        return "\n".join(cells.join(row, "\t") for row in rows).encode()
    return "\n".join(map("\t".join, rows)).encode()


class TextParser:
    """Parses a block in one call to Arrow, or line by line if anything in it is irregular.

    Parameters
    ----------
    warn
        Takes a line's number, and a warning about that line.

    Attributes
    ----------
    empty_rows, comment_lines
        How many of each have been skipped.
    last_empty_line
        The number of the latest empty line; 0 if there has been none.
    """

    def __init__(
        self, layout: Layout, selection: ColumnSelection, options: InputSpec, warn: Callable[[int, str], None]
    ) -> None:
        self.empty_rows = 0
        self.comment_lines = 0
        self.last_empty_line = 0
        self._layout = layout
        self._selection = selection
        self._has_chosen_columns = bool(options.columns)
        self._styles = [layout.columns[j].style for j in selection.variables]
        self._delimiter = "\t" if layout.separator == cells.SPACES else layout.separator
        missing_words = map(re.escape, (*cells.MISSING_WORDS, *options.missing_values))
        self._missing_pattern = f"(?i)^({'|'.join(missing_words)})$"

        self._warn = warn
        # The variables in which a list has yet to be warned of, each with the size from which a cell may be one.
        sizes = [layout.columns[j].lists_from for j in selection.variables]
        self._lists_from = {variable: size for variable, size in enumerate(sizes) if size and not options.decimal}

        header = layout.header or []
        self._width = len(layout.columns)
        self._least_width = 1 + max(j for j, column in enumerate(layout.columns) if column.role != EMPTY)
        # A trailing name with no data in the first rows may have a remark below it now and then.
        named_width = max((j for j, name in enumerate(header, 1) if name), default=0)
        self._greatest_width = max(self._width, named_width)
        # A row of totals has numbers in every variable, and only its first cell gives it away.
        self._first_is_label = 0 not in selection.variables
        # A second table's header of numbers would pass for a row.
        has_numeric_header = options.header is None and any(map(cells.is_plain_number, header))
        self._numeric_header = header if has_numeric_header else None

        names = [str(j) for j in range(self._width)]
        self._reading = pcsv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 26)
        self._parsing = pcsv.ParseOptions(delimiter=self._delimiter, ignore_empty_lines=False)
        self._as_numbers, self._as_text = self._conversions(options.missing_values)

    def _conversions(self, missing_values: tuple[str, ...]) -> tuple[Any, Any]:
        """Give Arrow's options for reading the variables as numbers, and as text. Columns are named by position."""
        selection = self._selection
        labels = {*selection.times, *selection.keys}
        if self._first_is_label:
            labels.add(0)
        wanted = [str(j) for j in selection.variables + sorted(labels)]
        text_types = dict.fromkeys(wanted, pa.string())
        plain_variables = [j for j in selection.variables if not self._layout.columns[j].style and j not in labels]
        as_numbers = pcsv.ConvertOptions(
            column_types=text_types | {str(j): pa.float64() for j in plain_variables},
            include_columns=wanted,
            null_values=[*_null_spellings(), *missing_values],
            decimal_point=self._layout.decimal,
        )
        as_text = pcsv.ConvertOptions(column_types=text_types, include_columns=wanted)
        return as_numbers, as_text

    def parse(self, block: bytes, lines_before: int) -> tuple[Batch, int, OddLine | None]:
        """Give the rows up to the first odd line, the number of lines in the block, and that line."""
        if self._layout.keys is not None:
            return self._parse_json(block, lines_before, self._layout.keys)
        return self._parse_text(block, lines_before)

    def is_data(self, row: list[str]) -> bool:
        """Tell a row of this table or another, sound or not, from a title or a footer."""
        if not row or re.match(cells.SUMMARY_WORD, row[0]):
            return False
        kinds = [cells.kind_of(cell) for cell in row]
        if len(row) != self._width:
            return kinds.count(cells.NUMBER) > kinds.count(cells.TEXT)
        # Spaces split a sentence into cells, and a year in it proves nothing.
        opens_with_word = kinds[0] == cells.TEXT and self._layout.columns[0].role != TEXT
        is_sentence = opens_with_word and kinds.count(cells.TEXT) > kinds.count(cells.NUMBER)
        if is_sentence and self._layout.separator == cells.SPACES:
            return False
        variables = self._selection.variables or range(self._width)
        return any(kinds[j] == cells.NUMBER for j in variables)

    def _parse_json(self, block: bytes, lines_before: int, keys: list[str]) -> tuple[Batch, int, OddLine | None]:
        odd = None
        text = json_rows.flat_lines(block, keys, self._layout.json_decimal)
        if text is None:
            lines = block.decode().split("\n")[:-1]
            text, odd = self._rewrite_json_by_line(lines, lines_before, keys)
        batch, _, odd_cell = self._parse_text(text.encode(errors="replace"), lines_before)
        if odd_cell:
            odd = odd_cell._replace(damaged=True)  # JSON has no footers.
        return batch, block.count(b"\n"), odd

    def _rewrite_json_by_line(self, lines: list[str], lines_before: int, keys: list[str]) -> tuple[str, OddLine | None]:
        """Rewrite JSON Lines as tab-separated text, up to the first odd line."""
        rewritten = []
        known = set(keys)
        for number, line in enumerate(lines, lines_before + 1):
            if not line.strip() or cells.COMMENT_LINE.match(line):
                rewritten.append("\n")
                continue
            record = json_rows.record_in(line, self._layout.json_decimal)
            if record is None:
                return "".join(rewritten), OddLine(number, "is no row of valid JSON", damaged=True)
            new = [key for key, value in record.items() if key not in known and json_rows.is_number(value)]
            if new and not self._has_chosen_columns:
                problem = (
                    f"has a number under '{new[0]}', which the first rows lack. To use it, add it to the first row as "
                    "null; to leave it out, name the other variables with " + option("columns")
                )
                return "".join(rewritten), OddLine(number, problem, damaged=True)
            row = json_rows.cells_of(record, keys)
            for j in self._selection.variables:  # A row of empty cells would be passed over as an empty line.
                row[j] = row[j] or "NA"
            rewritten.append(cells.join(row, "\t") + "\n")
        return "".join(rewritten), None

    def _parse_text(self, block: bytes, lines_before: int) -> tuple[Batch, int, OddLine | None]:
        batch = self._parse_regular(block, lines_before)
        if batch is not None:
            return batch, len(batch.rows), None
        lines = block.decode().split("\n")[:-1]
        batch, odd = self._parse_by_line(lines, lines_before)
        return batch, len(lines), odd

    def _parse_regular(self, block: bytes, lines_before: int) -> Batch | None:
        """Parse a block in which every line is a sound row. Give None for any other."""
        if self._layout.separator == cells.SPACES:
            block = _with_tabs_for_spaces(block)
        if b"#" in block and re.search(rb"(?m)^\s*#", block):
            return None
        if self._numeric_header and f"{cells.join(self._numeric_header, self._delimiter)}\n".encode() in block:
            return None
        try:
            table = self._read(block, self._as_numbers)
        except pa.ArrowInvalid:
            return None
        has_runaway_quote = b'"' in block and len(table) != block.count(b"\n")
        if has_runaway_quote or self._bad_labels(table).any():
            return None
        columns = table.columns[: len(self._styles)]
        for j, style in enumerate(self._styles):
            if style:
                columns[j], bad = self._numbers(columns[j], style)
                if bad.any():
                    return None
        rows = rows_of(columns, len(table))
        if columns:
            # A row with no value at all may be an empty line. Looking at the first column first is cheaper.
            suspects = rows[np.isnan(rows[:, 0])]
            if np.isnan(suspects).all(axis=1).any():
                return None
        first_line = lines_before + 1
        return self._batch(rows, table, np.arange(first_line, first_line + len(rows)))

    def _parse_by_line(self, lines: list[str], lines_before: int) -> tuple[Batch, OddLine | None]:
        """Skip and count empty lines and comments, and convert the rows up to the first odd line."""
        kept: dict[int, list[str]] = {}
        empty = []
        comments = []
        odd = None
        for number, line in enumerate(lines, lines_before + 1):
            row = cells.split(line, self._layout.separator)
            if cells.EMPTY_LINE.fullmatch(line):
                empty.append(number)
            elif cells.COMMENT_LINE.match(line) and not self._may_start_with_hash(row):
                comments.append(number)
            elif row == self._numeric_header:
                odd = OddLine(number, "repeats the header", damaged=False)
                break
            elif len(row) < self._least_width or not cells.EMPTY_LINE.fullmatch("".join(row[self._greatest_width :])):
                odd = self._wrong_width(number, row)
                break
            else:
                padded = row + [""] * self._width
                kept[number] = padded[: self._width]
        batch, odd_cell = self._convert(kept)
        odd = odd_cell or odd
        if odd:
            odd = odd._replace(after_gap=odd.number - 1 in (self.last_empty_line, *empty))
        self.last_empty_line = max(empty, default=self.last_empty_line)
        self.empty_rows += sum(odd is None or number < odd.number for number in empty)
        self.comment_lines += sum(odd is None or number < odd.number for number in comments)
        return batch, odd

    def _may_start_with_hash(self, row: list[str]) -> bool:
        """Tell a row whose label is text such as ``#12`` from a comment."""
        return self._width > 1 and len(row) == self._width and self._layout.columns[0].role == TEXT

    def _wrong_width(self, number: int, row: list[str]) -> OddLine:
        problem = f"has {len(row)} field(s), but the table has {self._width}"
        is_damaged = cells.kind_of(row[0]) in (cells.NUMBER, cells.DATE) or self.is_data(row)
        return OddLine(number, problem, is_damaged)

    def _convert(self, kept: dict[int, list[str]]) -> tuple[Batch, OddLine | None]:
        """Convert rows of cells, given by line number, up to the first with a bad number or label."""
        if not kept:
            return numbered(np.empty((0, len(self._selection.variables))), None, 0), None
        text = "".join(cells.join(row, self._delimiter) + "\n" for row in kept.values())
        table = self._read(text.encode(), self._as_text)
        converted = list(map(self._numbers, table.columns, self._styles))
        rows = rows_of([numbers for numbers, _ in converted], len(table))
        batch = self._batch(rows, table, np.array(list(kept)))
        bad_numbers = [bad for _, bad in converted]
        is_bad = np.column_stack([*bad_numbers, self._bad_labels(table)])
        if not is_bad.any():
            self._check_for_lists(batch, kept)
            return batch, None
        position, column = np.argwhere(is_bad)[0]
        self._check_for_lists(batch.take(slice(position)), kept)
        number = int(batch.places[position])
        row = kept[number]
        problem = self._number_problem(row, column) if column < len(bad_numbers) else self._label_problem(row)
        return batch.take(slice(position)), OddLine(number, problem, self._was_meant_as_row(row))

    def _check_for_lists(self, batch: Batch, kept: dict[int, list[str]]) -> None:
        """Warn, once for each column, of cells that were read as numbers with thousands marks, but may be lists."""
        found = {}
        for variable, size in self._lists_from.items():
            j = self._selection.variables[variable]
            lines = batch.places[batch.rows[:, variable] >= size].tolist()
            line = next((line for line in lines if cells.may_be_list(kept[line][j], self._layout.decimal)), None)
            if line is not None:
                found[variable] = line
        if not found:
            return
        for variable in found:
            del self._lists_from[variable]
        first, *others = sorted(found, key=found.__getitem__)
        name = self._selection.names[first]
        cell = kept[found[first]][self._selection.variables[first]]
        guess = f"column '{name}': '{cell}' is taken for one number with marks between its thousands"
        if others:
            guess += f", as are cells of {listed([self._selection.names[variable] for variable in others])}"
        if_list = "If it is a list, pass " + option("exclude", name)
        if_number = "if not, " + option("decimal", "point" if self._layout.decimal == "." else "comma")
        self._warn(found[first], f"{guess}, though the first rows have none. " + if_list + "; " + if_number)

    def _number_problem(self, row: list[str], variable: int) -> str:
        cell = row[self._selection.variables[variable]]
        problem = f"column '{self._selection.names[variable]}': '{cell[:40]}' is not a number"
        if self._styles[variable]:
            problem += " in the style of its column"
        remedies = option("missing_values") + ", " + option("decimal") + " and " + option("exclude")
        return f"{problem} (see " + remedies + ")"

    def _label_problem(self, row: list[str]) -> str:
        times = self._selection.times
        label = row[times[0]] if times else row[0]
        return f"is labelled '{label[:40]}', unlike the rows before it"

    def _was_meant_as_row(self, row: list[str]) -> bool:
        is_lone_cell = self._width == 1 and len(row[0].split()) == 1 and not re.match(cells.SUMMARY_WORD, row[0])
        return is_lone_cell or cells.kind_of(row[0]) == cells.DATE or self.is_data(row)

    def _read(self, block: bytes, conversion: Any) -> Any:
        return pcsv.read_csv(pa.BufferReader(block), self._reading, self._parsing, conversion)

    def _batch(self, rows: Floats, table: Any, places: Ints) -> Batch:
        times = [table[str(j)] for j in self._selection.times]
        keys = [table[str(j)] for j in self._selection.keys]
        return Batch(rows, labels_of(times), places, keys_of(keys))

    def _numbers(self, text: Any, style: str) -> tuple[Any, AnyArray]:
        """Convert a column of text to numbers, and mark the cells that are neither numbers nor missing."""
        numbers, bad = numbers_of(text, style, self._layout.decimal, self._layout.grouped, self._missing_pattern)
        return numbers, _as_mask(bad)

    def _bad_labels(self, table: Any) -> AnyArray:
        """Mark the rows that are labelled as summaries, or have words in place of a time."""
        bad = np.zeros(len(table), dtype=bool)
        if self._first_is_label and self._layout.summary_rows:
            bad |= _as_mask(pc.match_substring_regex(table["0"], cells.SUMMARY_WORD))
        for j in self._selection.times:
            if self._layout.columns[j].role == TIME:
                text = pc.utf8_trim_whitespace(table[str(j)])
                has_no_digit = _as_mask(pc.match_substring_regex(text, r"^\D+$"))
                if has_no_digit.any():
                    is_missing = _as_mask(pc.match_substring_regex(text, self._missing_pattern))
                    bad |= has_no_digit & ~is_missing
        return bad
