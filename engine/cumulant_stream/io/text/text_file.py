"""A text table in a file or a pipe."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from ...messages import listed, message_of, option, option_name
from ...options.specs import InputSpec
from ...rows.batch import Batch
from ..reader import SAMPLE_ROWS, BadRowError, Listener, Source
from ..schema.columns import ColumnSelection
from ..schema.schema import Container
from . import cells, first_rows
from .byte_stream import ByteStream, LineTooLongError, MemoryBytes, TextBlocks
from .decorations import describe_style, unit_in
from .layout import SEPARATOR_NAMES, Layout, NoTableError, detect
from .rejoining import Rejoiner
from .text_parser import OddLine, TextParser

# Detection reads no further than this in search of a table.
_MOST_SAMPLE_BYTES = 1 << 24


def _without_lines(block: bytes, count: int) -> bytes:
    """Drop a block's first `count` lines."""
    return block.split(b"\n", count)[-1]


class TextSource(Source):
    """Reads one table, and never runs on into a second.

    Parameters
    ----------
    first_window
        The rows needed for a window. Detection never makes a pipe wait for more than these.
    resumed
        An earlier run's `pipe_state`, from which a pipe goes on.
    recorded
        The layout that an earlier run found. A file keeps it, as long as it fits.
    detected
        Shared by one file's readers, so that only the first works out the layout of its first block.
    """

    def __init__(
        self,
        options: InputSpec,
        stream: ByteStream,
        listener: Listener,
        first_window: int,
        resumed: dict[str, Any],
        recorded: dict[str, Any] | None,
        detected: dict[bytes, Layout],
    ) -> None:
        super().__init__(options)
        self._detected = detected
        self.is_pipe = stream.is_pipe
        self._listener = listener
        self._least_rows = min(first_window, SAMPLE_ROWS) if self.is_pipe else SAMPLE_ROWS
        self._stream = stream
        self._blocks = TextBlocks(self._stream, options.encoding, listener.warn)
        self._recorded = Layout.restored(recorded) if recorded and not self.is_pipe else None
        self._layout: Layout | None = None
        self._parser: TextParser | None = None
        self._footer_line = 0
        self._undated_start: first_rows.UndatedStart | None = None
        self._block = b""  # The lines being worked on.
        self._lines_before = 0  # The number of lines before that block.
        self._rejoiner: Rejoiner | None = None
        if self.is_pipe and resumed:
            if resumed["layout"]:
                self._layout = Layout.restored(resumed["layout"])
            self._rejoiner = Rejoiner(resumed["unread"].encode("latin-1"), self._layout, self.name, listener)
            self._block = self._rejoiner.held_lines

    def open(self) -> None:
        """Detect the layout, unless a resumed pipe brings its own."""
        try:
            layout = self._layout or self._detect()
        except BadRowError:
            raise
        except ValueError as error:
            raise ValueError(f"{self.name}: " + message_of(error)) from error
        self._layout = layout
        self.columns = layout.columns
        self.description = ", ".join(self._facts(layout))
        if layout.decimal == ",":
            self._warn_of_split_missing_values()

    def _warn_of_split_missing_values(self) -> None:
        """Warn where a value with a decimal comma, such as -200,0, may have been taken for a list of two."""
        for first, second in pairwise(self.options.missing_values):
            if re.fullmatch(r"-?\d+,\d+", f"{first},{second}"):
                problem = option_name("missing_values") + f" names both {first} and {second}"
                self._listener.warn(problem + f"; for one value, write {first}.{second}")

    def use(self, selection: ColumnSelection) -> None:
        assert self._layout is not None
        names_by_style: dict[str, list[str]] = {}
        for j, name in zip(selection.variables, selection.names, strict=True):
            style = self.columns[j].style
            if style:
                names_by_style.setdefault(style, []).append(name)
            if unit_in(style) and self.options.suffix is None:
                self._warn_of_guessed_unit(unit_in(style), name)
        notes = [describe_style(style, listed(names)) for style, names in names_by_style.items()]
        self.selection = selection._replace(notes=selection.notes + notes)
        self._parser = TextParser(self._layout, selection, self.options, self._warn_of_line)
        if not self._rejoiner:  # A resumed pipe is past its first rows.
            self._check_first_rows(self._layout, selection)

    def _warn_of_line(self, number: int, text: str) -> None:
        self._listener.warn(f"{self.locate(number)}, " + text)

    def _check_first_rows(self, layout: Layout, selection: ColumnSelection) -> None:
        """Warn of first rows that may be settings, or may have been misread. Keep the remedy for any that will fail."""
        if layout.keys is not None or not selection.variables:
            return
        rows = first_rows.rows_in(self._block, layout)
        doubts = []
        if self._stream.sheet and layout.decimal == ",":
            doubts.append(first_rows.doubt_about_stored_points(rows, selection))
        if not self.options.transpose:  # Its rows are no lines that could be skipped.
            self._undated_start = first_rows.undated_start(rows, layout, selection)
            if self._undated_start and self._undated_start.passes_for_times:
                doubts.append(self._undated_start.doubt)
            if not self._undated_start and self.options.header is None:
                doubts.append(first_rows.doubt_about_first_value(rows, layout, selection))
        for doubt in filter(None, doubts):
            self._listener.warn(f"{self.name}: " + doubt)

    def _warn_of_guessed_unit(self, unit: str, name: str) -> None:
        guess = f"{self.name}: the {unit} in column '{name}' is taken for a unit, and left off"
        advice = "pass " + option("suffix", "scale") + "; if not, " + option("suffix", "unit")
        self._listener.warn(f"{guess}. If it multiplies the number, " + advice)

    def container(self) -> Container:
        assert self._layout is not None
        layout = None if self.is_pipe else self._layout._asdict()
        return Container(layout, self._stream.sheet)

    def expected_rows(self, rows_read: int) -> float:
        size = self._stream.size
        return rows_read * size / self._blocks.bytes_read if size else rows_read

    def locate(self, place: int) -> str:
        return f"{self.name}: line {place}"

    def _facts(self, layout: Layout) -> Iterator[str]:
        """Yield the phrases of the description that the user sees."""
        if self._stream.description:
            yield self._stream.description
        if self._blocks.encoding:
            yield self._blocks.encoding
        if layout.keys is not None:
            yield "JSON"
            return
        if len(layout.columns) > 1 and not isinstance(self._stream, MemoryBytes):
            yield f"{SEPARATOR_NAMES.get(layout.separator, repr(layout.separator))}-separated"
        if layout.decimal == ",":
            yield "decimal comma"
        if layout.title_lines:
            yield f"{layout.title_lines} title, comment or further header line(s)"
        yield "with a header" if layout.header else "no header"

    def _detect(self) -> Layout:
        """Read until the layout is known, and leave the lines from the first row on in the block."""
        is_at_end = False
        is_last_try = False
        while True:
            layout = self._layout_of_block(is_last_try)
            if layout is not None:
                break
            more = self._read_block(self._block.count(b"\n"))
            self._block += more
            is_at_end = not more
            is_last_try = is_at_end or len(self._block) > _MOST_SAMPLE_BYTES
        self._block = _without_lines(self._block, layout.data_start)
        self._lines_before = layout.data_start
        if is_at_end and not self.is_pipe:
            self.total_rows = self._block.count(b"\n")
        return layout

    def _layout_of_block(self, is_last_try: bool) -> Layout | None:
        """Give the layout of the lines read so far, or None if more are needed."""
        least_rows = 0 if is_last_try else self._least_rows
        if self._block.count(b"\n") < least_rows:
            return None
        lines = self._block.decode(errors="replace").split("\n")[:-1]
        if self._recorded and self._recorded.obeys(self.options) and self._recorded.fits(lines):
            return self._recorded
        try:
            if self._block not in self._detected:
                self._detected[self._block] = detect(lines, self.options, least_rows)
            return self._detected[self._block]
        except NoTableError:
            if is_last_try:
                raise
            return None

    def _read_block(self, lines_before: int) -> bytes:
        """Read the next lines, without any that a resumed pipe sends again. The result is empty only at the end."""
        while True:
            try:
                block = self._blocks.read()
            except LineTooLongError as error:
                number = lines_before + 1
                raise BadRowError(f"{self.name}: line {number} " + message_of(error), number) from None
            if not block or self._rejoiner is None:
                return block
            block = self._rejoiner.admit(block)
            if block:
                return block

    def batches(self) -> Iterator[Batch]:
        """Yield the rows as their lines arrive."""
        parser = self._parser
        assert parser is not None
        if self.first_bookmark:
            self._go_to_bookmark(self.first_bookmark, parser)
        while True:
            bookmark = None
            if not self._block:
                bookmark = self._next_bookmark(parser)
                self._block = self._read_block(self._lines_before)
            self.bookmark = bookmark
            if not self._block:
                return
            batch, line_count, odd = parser.parse(self._block, self._lines_before)
            last_line = self._lines_before + line_count
            if len(batch.rows):
                if self._blocks.ended_mid_line and batch.places[-1] == last_line:
                    self._note_unfinished_line(last_line)
                yield batch
            if odd:
                self._end_of_table(odd)
                return
            self._block = b""
            self._lines_before = last_line

    def _next_bookmark(self, parser: TextParser) -> list[Any] | None:
        """Give what is needed to start reading at the next block, if the stream can seek."""
        position = self._blocks.position()
        if position is None:
            return None
        return [position, self._lines_before, parser.empty_rows, parser.comment_lines, parser.last_empty_line]

    def _go_to_bookmark(self, bookmark: list[Any], parser: TextParser) -> None:
        position, self._lines_before, parser.empty_rows, parser.comment_lines, parser.last_empty_line = bookmark
        self._blocks.go_to(position)
        self._block = b""

    def _note_unfinished_line(self, number: int) -> None:
        self.unfinished_place = number
        self._listener.warn(
            f"{self.locate(number)} has no line end. It is used as it stands, so its last number is wrong if the "
            "file is still being written"
        )

    def _lines_from(self, first: int) -> Iterator[tuple[int, str]]:
        """Yield the input's lines from number `first` on, each with its number."""
        while self._block:
            lines = self._block.decode().split("\n")[:-1]
            for number, line in enumerate(lines, self._lines_before + 1):
                if number >= first:
                    yield number, line
            self._block = b""  # If the next read is interrupted, `pipe_state` must not save these lines.
            self._lines_before += len(lines)
            self._block = self._read_block(self._lines_before)

    def _end_of_table(self, odd: OddLine) -> None:
        """Decide by what follows whether a line starts a footer or a second table, or is damage."""
        assert self._layout is not None and self._parser is not None
        header_line = 0
        for number, line in self._lines_from(odd.number):
            row = cells.split(line, self._layout.separator)
            if row == self._layout.header:
                header_line = header_line or number
            elif number == odd.number and odd.damaged:
                raise self._bad_row_error(odd)
            elif number > odd.number and self._parser.is_data(row) and not cells.COMMENT_LINE.match(line):
                if not header_line and not odd.after_gap:
                    raise self._bad_row_error(odd)
                self._stop_at_second_table(odd.number, header_line, number)
                return
        self._footer_line = odd.number

    def _bad_row_error(self, odd: OddLine) -> BadRowError:
        if self._undated_start and odd.number < self._undated_start.first_dated_line:
            return BadRowError(f"{self.name}: " + self._undated_start.doubt, odd.number)
        comma = "," if odd.problem.startswith("column") else ""
        return BadRowError(f"{self.name}: line {odd.number}{comma} " + odd.problem, odd.number)

    def _stop_at_second_table(self, start_line: int, header_line: int, data_line: int) -> None:
        """Warn of a second table. `header_line` is where it repeats the first table's header, or 0."""
        header = f" (its header is line {header_line})" if header_line > start_line else ""
        self._listener.warn(f"{self.name}: a second table starts at line {start_line}{header}; only the first is read")
        if header_line:
            # The columns are the same, so a resumed pipe goes on from here, as after a restarted writer.
            self._block = _without_lines(self._block, data_line - 1 - self._lines_before)
        else:
            self._block = b""
        self._lines_before = data_line - 1

    def closing_notes(self) -> list[str]:
        """Say which lines were skipped."""
        notes = []
        if self._parser and self._parser.empty_rows:
            notes.append(f"{self._parser.empty_rows:,} empty line(s) skipped")
        if self._parser and self._parser.comment_lines:
            notes.append(f"{self._parser.comment_lines:,} comment line(s) skipped")
        if self._footer_line:
            notes.append(f"a footer from line {self._footer_line} skipped")
        return notes

    def pipe_state(self, last_place: int) -> dict[str, Any]:
        """Give the layout, and for a pipe the text taken from it but not yet used."""
        used_lines = max(0, last_place - self._lines_before)
        fragment = self._rejoiner.fragment if self._rejoiner else b""
        unread = _without_lines(self._block, used_lines) + fragment + self._blocks.remainder
        layout = self._layout._asdict() if self._layout else None
        return {"layout": layout, "unread": unread.decode("latin-1") if self.is_pipe else ""}

    def close(self) -> None:
        """Close the file."""
        self._stream.close()
