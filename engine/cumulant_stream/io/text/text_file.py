"""A text table in a file or a pipe."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from ...messages import listed
from ...options import InputSpec
from ..batch import Batch
from ..reader import SAMPLE_ROWS, BadRowError, Listener, Source
from ..schema.columns import ColumnSelection
from ..schema.schema import Container
from . import cells
from .byte_stream import ByteStream, LineTooLongError, MemoryBytes, TextBlocks
from .decorations import describe_style, unit_in
from .layout import SEPARATOR_NAMES, Layout, NoTableError, detect
from .rejoining import Rejoiner
from .text_parser import OddLine, TextParser

_MOST_SAMPLE_BYTES = 1 << 24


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
    """

    def __init__(
        self,
        options: InputSpec,
        stream: ByteStream,
        listener: Listener,
        first_window: int,
        resumed: dict[str, Any],
        recorded: dict[str, Any] | None,
    ) -> None:
        super().__init__(options)
        self.is_pipe, self._listener = stream.is_pipe, listener
        self._least_rows = min(first_window, SAMPLE_ROWS) if self.is_pipe else SAMPLE_ROWS
        self._stream = stream
        self._blocks = TextBlocks(self._stream, options.encoding, listener.warn)
        self._recorded = Layout.restored(recorded) if recorded and not self.is_pipe else None
        self._layout: Layout | None = None
        self._parser: TextParser | None = None
        self._footer_line = 0
        self._block, self._lines_before = b"", 0  # The lines now being worked on.
        self._rejoiner: Rejoiner | None = None
        if self.is_pipe and resumed:
            if saved := resumed["layout"]:
                self._layout = Layout.restored(saved)
            self._rejoiner = Rejoiner(resumed["unread"].encode("latin-1"), self._layout, self.name, listener)
            self._block = self._rejoiner.held_lines

    def open(self) -> None:
        """Detect the layout, unless a resumed pipe brings its own."""
        try:
            layout = self._layout = self._layout or self._detect()
        except BadRowError:
            raise
        except ValueError as error:
            raise ValueError(f"{self.name}: {error}") from error
        self.columns, self.description = layout.columns, ", ".join(self._facts(layout))
        for first, second in pairwise(self.options.missing_values) if layout.decimal == "," else ():
            if re.fullmatch(r"-?\d+,\d+", f"{first},{second}"):
                self._listener.warn(
                    f"--missing-values names both {first} and {second}; for one value, write {first}.{second}"
                )

    def use(self, selection: ColumnSelection) -> None:
        assert self._layout is not None
        styled = [(self.columns[j].style, name) for j, name in zip(selection.variables, selection.names, strict=True)]
        notes = [
            describe_style(style, listed([name for own, name in styled if own == style]))
            for style in dict(styled)
            if style
        ]
        in_units = [(unit_in(style), name) for style, name in styled if unit_in(style)]
        for unit, name in in_units if self.options.suffix is None else ():
            self._listener.warn(
                f"{self.name}: the {unit} in column '{name}' is taken for a unit, and left off. If it multiplies the "
                "number, pass --suffix scale; if not, --suffix unit"
            )
        self.selection, self._parser = (
            selection._replace(notes=selection.notes + notes),
            TextParser(self._layout, selection, self.options),
        )

    def container(self) -> Container:
        assert self._layout is not None
        return Container(None if self.is_pipe else self._layout._asdict(), self._stream.sheet)

    def expected_rows(self, rows_read: int) -> float:
        size = self._stream.size
        return rows_read * size / self._blocks.bytes_read if size else rows_read

    def locate(self, place: int) -> str:
        return f"{self.name}: line {place}"

    def _facts(self, layout: Layout) -> Iterator[str]:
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
        ended, more = False, b""
        while True:
            if ended or self._block.count(b"\n") >= self._least_rows:
                lines = self._block.decode(errors="replace").split("\n")[:-1]
                try:
                    fitting = self._recorded if self._recorded and self._recorded.fits(lines) else None
                    layout = fitting or detect(lines, self.options, 0 if ended else self._least_rows)
                except NoTableError:
                    if ended:
                        raise
                else:
                    self._block = self._block.split(b"\n", layout.data_start)[-1]
                    self._lines_before = layout.data_start
                    if ended and not more and not self.is_pipe:
                        self.total_rows = self._block.count(b"\n")
                    return layout
            more = self._read_block(self._block.count(b"\n"))
            self._block += more
            ended = not more or len(self._block) > _MOST_SAMPLE_BYTES

    def _read_block(self, lines_before: int) -> bytes:
        try:
            block = self._blocks.read()
            while self._rejoiner and block and not (block := self._rejoiner.admit(block)):
                block = self._blocks.read()
        except LineTooLongError as error:
            raise BadRowError(f"{self.name}: line {lines_before + 1} {error}", lines_before + 1) from None
        return block

    def chunks(self) -> Iterator[Batch]:
        """Yield the rows as their lines arrive."""
        parser = self._parser
        assert parser is not None
        if self.first_bookmark:
            position, self._lines_before, parser.empty_rows, parser.comment_lines, parser.last_empty_line = (
                self.first_bookmark
            )
            self._blocks.go_to(position)
            self._block = b""
        while True:
            position = None if self._block else self._blocks.position()
            counts = self._lines_before, parser.empty_rows, parser.comment_lines, parser.last_empty_line
            self.bookmark, self._block = (
                position and [position, *counts],
                self._block or self._read_block(self._lines_before),
            )
            if not self._block:
                return
            chunk, lines, odd = parser.parse(self._block, self._lines_before)
            if self._blocks.ended_mid_line and len(chunk.rows) and chunk.places[-1] == self._lines_before + lines:
                self.unfinished_place = int(chunk.places[-1])
                self._listener.warn(
                    f"{self.locate(self.unfinished_place)} has no line end. It is used as it stands, so its last "
                    "number is wrong if the file is still being written"
                )
            if len(chunk.rows):
                yield chunk
            if odd:
                self._end_of_table(odd)
                return
            self._block, self._lines_before = b"", self._lines_before + lines

    def _lines_from(self, number: int) -> Iterator[tuple[int, str]]:
        while self._block:
            lines = self._block.decode().split("\n")[:-1]
            yield from ((n, line) for n, line in enumerate(lines, self._lines_before + 1) if n >= number)
            self._block, self._lines_before = b"", self._lines_before + len(lines)
            self._block = self._read_block(self._lines_before)

    def _end_of_table(self, odd: OddLine) -> None:
        """Decide by what follows whether a line starts a footer or a second table, or is damage."""
        assert self._layout is not None and self._parser is not None
        layout, header_line = self._layout, 0
        comma = "," if odd.problem.startswith("column") else ""
        error = BadRowError(f"{self.name}: line {odd.number}{comma} {odd.problem}", odd.number)
        for number, line in self._lines_from(odd.number):
            row = cells.split(line, layout.separator)
            if row == layout.header:
                header_line = header_line or number
            elif number == odd.number and odd.damaged:
                raise error
            elif number > odd.number and self._parser.is_data(row) and not cells.COMMENT_LINE.match(line):
                if not header_line and not odd.after_gap:
                    raise error
                header = f" (its header is line {header_line})" if header_line > odd.number else ""
                self._listener.warn(
                    f"{self.name}: a second table starts at line {odd.number}{header}; only the first is read"
                )
                # A resumed pipe goes on from here, as after a restarted writer, if the columns are the same.
                self._block = self._block.split(b"\n", number - 1 - self._lines_before)[-1] if header_line else b""
                self._lines_before = number - 1
                return
        self._footer_line = odd.number

    def closing_notes(self) -> list[str]:
        """Say which lines were no rows."""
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
        unread = self._block.split(b"\n", used_lines)[-1] + fragment + self._blocks.remainder
        layout = self._layout and self._layout._asdict()
        return {"layout": layout, "unread": unread.decode("latin-1") if self.is_pipe else ""}

    def close(self) -> None:
        """Close the file."""
        self._stream.close()
