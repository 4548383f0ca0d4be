"""Blocks of lines to rows of numbers, by pyarrow."""

import re
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as pcsv

from cumulant_workers.arrays import AnyArray, Floats, Ints

from ...options import InputSpec
from ..arrow import keys_of, labels_of, rows_of
from ..batch import Batch, numbered
from ..schema.columns import EMPTY, TEXT, TIME, ColumnSelection
from . import cells, json_rows
from .decorations import numbers_of
from .layout import Layout

# While it parses, Arrow would put its own handlers in place of the program's, and lose a signal or fail on it.
# A block takes milliseconds, so nothing needs to interrupt it.
pa.enable_signal_handlers(False)


class OddLine(NamedTuple):
    """A line that is no row of the table. With `damaged`, it was clearly meant to be one."""

    number: int
    problem: str
    damaged: bool
    after_gap: bool = False


def _flags(column: Any) -> AnyArray:
    return np.asarray(rows_of([column.cast(pa.float64())])[:, 0] == 1)


class TextParser:
    """Parses blocks as typed columns; a block that this does not settle is parsed again as text."""

    def __init__(self, layout: Layout, selection: ColumnSelection, options: InputSpec) -> None:
        missing_values, header_was_detected = options.missing_values, options.header is None
        self._layout, self._selection = layout, selection
        self._has_chosen_columns = bool(options.columns)
        self.empty_rows = self.comment_lines = self.last_empty_line = 0
        self._missing = "(?i)^({})$".format("|".join(map(re.escape, (*cells.MISSING_WORDS, *missing_values))))
        self._width = len(layout.columns)
        self._named_width = max(
            [self._width, *(j for j, name in enumerate(layout.header or [], 1) if name)]
        )  # A trailing name may have a remark now and then.
        self._needed_width = 1 + max(j for j, column in enumerate(layout.columns) if column.role != EMPTY)
        self._delimiter = "\t" if layout.separator == cells.SPACES else layout.separator
        # A row of totals has numbers in every variable, and only its first cell gives it away.
        self._first_is_label = 0 not in selection.variables
        texts = sorted({*selection.times, *selection.keys, *([0] if self._first_is_label else [])})
        self._styles = [layout.columns[j].style for j in selection.variables]
        kinds = {
            str(j): pa.string() if style else pa.float64()
            for j, style in zip(selection.variables, self._styles, strict=True)
        }
        # A second table's header of numbers would pass for a row.
        numeric_header = header_was_detected and any(map(cells.is_plain_number, layout.header or []))
        self._lookalike = layout.header if numeric_header else None
        self._wanted = [str(j) for j in selection.variables + texts]
        nulls = {spelling for w in cells.MISSING_WORDS if "inf" not in w for spelling in (w, w.upper(), w.title())}
        self._as_numbers = pcsv.ConvertOptions(
            column_types=kinds | {str(j): pa.string() for j in texts},
            include_columns=self._wanted,
            null_values=[*nulls, *missing_values],
            decimal_point=layout.decimal,
        )
        self._as_text = pcsv.ConvertOptions(
            column_types=dict.fromkeys(self._wanted, pa.string()), include_columns=self._wanted
        )
        self._parsing = pcsv.ParseOptions(delimiter=self._delimiter, ignore_empty_lines=False)
        names = [str(j) for j in range(self._width)]
        self._reading = pcsv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 26)

    def parse(self, block: bytes, lines_before: int) -> tuple[Batch, int, OddLine | None]:
        """Give the rows up to the first odd line, the number of lines in the block, and that line."""
        if self._layout.keys is not None:
            return self._parse_json(block, lines_before, self._layout.keys)
        return self._parse_text(block, lines_before)

    def _parse_json(self, block: bytes, lines_before: int, keys: list[str]) -> tuple[Batch, int, OddLine | None]:
        text, odd = json_rows.flat_lines(block, keys), None
        if text is None:
            text, odd = self._json_with_care(block.decode().split("\n")[:-1], lines_before, keys)
        chunk, _, odd_cell = self._parse_text(text.encode(errors="replace"), lines_before)
        return chunk, block.count(b"\n"), odd_cell._replace(damaged=True) if odd_cell else odd

    def _json_with_care(self, lines: list[str], lines_before: int, keys: list[str]) -> tuple[str, OddLine | None]:
        """Rewrite lines as tab-separated text, up to one that is no row."""
        rewritten, known = [], set(keys)
        for number, line in enumerate(lines, lines_before + 1):
            if not line.strip() or cells.COMMENT_LINE.match(line):
                rewritten.append("\n")
                continue
            record = json_rows.record_in(line)
            if record is None:
                return "".join(rewritten), OddLine(number, "is no row of valid JSON", True)
            new = [key for key, value in record.items() if key not in known and json_rows.is_number(value)]
            if new and not self._has_chosen_columns:
                problem = (
                    f"has a number under '{new[0]}', which the first rows lack. To use it, add it to the first row as "
                    "null; to leave it out, name the other variables with --columns"
                )
                return "".join(rewritten), OddLine(number, problem, True)
            row = json_rows.cells_of(record, keys)
            for j in self._selection.variables:  # A row of empty cells would be passed over as an empty line.
                row[j] = row[j] or "NA"
            rewritten.append(cells.join(row, "\t") + "\n")
        return "".join(rewritten), None

    def _parse_text(self, block: bytes, lines_before: int) -> tuple[Batch, int, OddLine | None]:
        if (chunk := self._parse_regular(block, lines_before)) is not None:
            return chunk, len(chunk.rows), None
        lines = block.decode().split("\n")[:-1]
        chunk, odd = self._parse_with_care(lines, lines_before)
        return chunk, len(lines), odd

    def _read(self, block: bytes, conversion: Any) -> Any:
        return pcsv.read_csv(pa.BufferReader(block), self._reading, self._parsing, conversion)

    def _parse_regular(self, block: bytes, lines_before: int) -> Batch | None:
        if self._layout.separator == cells.SPACES:
            split = (cells.split(line, cells.SPACES) for line in block.decode().split("\n"))
            if b'"' in block:
                block = "\n".join(cells.join(row, "\t") for row in split).encode()
            else:
                block = "\n".join(map("\t".join, split)).encode()
        if b"#" in block and re.search(rb"(?m)^\s*#", block):
            return None
        if self._lookalike and f"{cells.join(self._lookalike, self._delimiter)}\n".encode() in block:
            return None
        try:
            table = self._read(block, self._as_numbers)
        except pa.ArrowInvalid:
            return None
        if (b'"' in block and len(table) != block.count(b"\n")) or self._not_labels(table).any():
            return None
        columns = table.columns[: len(self._styles)]
        for j in [j for j, style in enumerate(self._styles) if style]:
            columns[j], bad = self._numbers(columns[j], self._styles[j])
            if bad.any():
                return None
        rows = rows_of(columns, len(table))
        if columns and np.isnan(rows[np.isnan(rows[:, 0])]).all(axis=1).any():  # Perhaps an empty row.
            return None
        return self._chunk(rows, table, np.arange(lines_before + 1, lines_before + 1 + len(rows)))

    def _chunk(self, rows: Floats, table: Any, places: Ints) -> Batch:
        times, keys = ([table[str(j)] for j in group] for group in (self._selection.times, self._selection.keys))
        return Batch(rows, labels_of(times), places, keys_of(keys))

    def _numbers(self, text: Any, style: str) -> tuple[Any, AnyArray]:
        numbers, bad = numbers_of(text, style, self._layout.decimal, self._layout.grouped, self._missing)
        return numbers, _flags(bad)

    def _not_labels(self, table: Any) -> AnyArray:
        wrong = np.zeros(len(table), dtype=bool)
        if self._first_is_label and self._layout.summary_rows:
            wrong |= _flags(pc.match_substring_regex(table["0"], cells.SUMMARY_WORD))
        for j in self._selection.times:
            if self._layout.columns[j].role == TIME:
                text = pc.utf8_trim_whitespace(table[str(j)])
                wordy = _flags(pc.match_substring_regex(text, r"^\D+$"))
                if wordy.any():
                    wrong |= wordy & ~_flags(pc.match_substring_regex(text, self._missing))
        return wrong

    def _parse_with_care(self, lines: list[str], lines_before: int) -> tuple[Batch, OddLine | None]:
        kept: dict[int, list[str]] = {}
        empty, comments, odd = [], [], None
        for number, line in enumerate(lines, lines_before + 1):
            row = cells.split(line, self._layout.separator)
            if cells.EMPTY_LINE.fullmatch(line):
                empty.append(number)
            elif cells.COMMENT_LINE.match(line) and not (
                len(row) == self._width > 1 and self._layout.columns[0].role == TEXT
            ):
                comments.append(number)
            elif row == self._lookalike:
                odd = OddLine(number, "repeats the header", False)
                break
            elif len(row) < self._needed_width or not cells.EMPTY_LINE.fullmatch("".join(row[self._named_width :])):
                problem = f"has {len(row)} field(s), but the table has {self._width}"
                odd = OddLine(number, problem, cells.kind_of(row[0]) in (cells.NUMBER, cells.DATE) or self.is_data(row))
                break
            else:
                kept[number] = (row + [""] * self._width)[: self._width]
        chunk, odd_cell = self._convert(kept)
        odd = odd_cell or odd
        if odd:
            odd = odd._replace(after_gap=odd.number - 1 in (self.last_empty_line, *empty))
        self.last_empty_line = max(empty, default=self.last_empty_line)
        self.empty_rows += sum(odd is None or number < odd.number for number in empty)
        self.comment_lines += sum(odd is None or number < odd.number for number in comments)
        return chunk, odd

    def is_data(self, row: list[str]) -> bool:
        """Tell a row of this table or another, sound or not, from a title or a footer."""
        if not row or re.match(cells.SUMMARY_WORD, row[0]):
            return False
        kinds = [cells.kind_of(cell) for cell in row]
        if len(row) != self._width:
            return kinds.count(cells.NUMBER) > kinds.count(cells.TEXT)
        # Spaces split a sentence into cells, and a year in it proves nothing.
        opens_with_word = kinds[0] == cells.TEXT and self._layout.columns[0].role != TEXT
        sentence = opens_with_word and kinds.count(cells.TEXT) > kinds.count(cells.NUMBER)
        if sentence and self._layout.separator == cells.SPACES:
            return False
        return any(kinds[j] == cells.NUMBER for j in self._selection.variables or range(self._width))

    def _convert(self, kept: dict[int, list[str]]) -> tuple[Batch, OddLine | None]:
        selection = self._selection
        if not kept:
            return numbered(np.empty((0, len(selection.variables))), None, 0), None
        table = self._read(
            "".join(cells.join(row, self._delimiter) + "\n" for row in kept.values()).encode(), self._as_text
        )
        converted = list(map(self._numbers, table.columns, self._styles))
        bad = [flags for _, flags in converted]
        chunk = self._chunk(rows_of([numbers for numbers, _ in converted], len(table)), table, np.array(list(kept)))
        wrong = np.column_stack([*bad, self._not_labels(table)])
        if not wrong.any():
            return chunk, None
        position, which = np.argwhere(wrong)[0]
        number = int(chunk.places[position])
        row = kept[number]
        if which < len(bad):
            problem = (
                f"column '{selection.names[which]}': '{row[selection.variables[which]][:40]}' is not a number "
                f"{'in the style of its column ' if self._styles[which] else ''}"
                "(see --missing-values, --decimal and --exclude)"
            )
        else:
            problem = f"is labelled '{row[(selection.times or [0])[0]][:40]}', unlike the rows before it"
        lone_cell = self._width == 1 and len(row[0].split()) == 1 and not re.match(cells.SUMMARY_WORD, row[0])
        dated = cells.kind_of(row[0]) == cells.DATE
        return chunk.take(slice(position)), OddLine(number, problem, lone_cell or dated or self.is_data(row))
