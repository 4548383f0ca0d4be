"""Resuming a pipe: joining what it sent before a checkpoint to what it sends after."""

from ...messages import listed
from ..reader import Listener
from ..schema.columns import NUMBER
from . import cells, json_rows
from .layout import Layout

_TO_SPACES = str.maketrans(',;|"', "    ")


class Rejoiner:
    """Completes the line that was half read when the run stopped, and drops a title and header that are sent again.

    Attributes
    ----------
    held_lines
        The whole lines that the earlier run had read but not used.
    fragment
        The start of the half-read line, until it is completed or dropped.
    """

    def __init__(self, unread: bytes, layout: Layout | None, name: str, listener: Listener) -> None:
        whole, line_end, self.fragment = unread.rpartition(b"\n")
        self.held_lines = whole + line_end
        self._layout = layout
        self._name = name
        self._listener = listener
        self._joined = False
        self._header_seen = False
        self._other_header: list[str] | None = None

    def admit(self, block: bytes) -> bytes:
        """Give the part of a new block that continues the stream. It is empty until the first new row arrives."""
        while block and not self._joined:
            line, _, rest = block.partition(b"\n")
            if self._is_sent_again(line):
                block = rest
                continue
            self._require_same_columns()
            if self.fragment and (self._header_seen or not self._could_be_row(self.fragment + line)):
                self._drop_fragment()
            block = self.fragment + block
            self.fragment = b""
            self._joined = True
        return block

    def _require_same_columns(self) -> None:
        if self._other_header and not self._header_seen and self._layout and self._layout.header:
            raise ValueError(
                f"{self._name} now has the columns {listed(self._other_header)}, "
                f"but the checkpoint is for {listed(self._layout.header)}"
            )

    def _drop_fragment(self) -> None:
        shown = self.fragment[:40].decode(errors="replace")
        self._listener.warn(f"{self._name} did not finish the line at which it was stopped: '{shown}'")
        self.fragment = b""

    def _is_sent_again(self, line: bytes) -> bool:
        """Tell whether a line is a title, comment or header from a restarted writer, and note any header."""
        text = line.decode()
        layout = self._layout
        if json_rows.looks_like_json(text) or (layout and layout.keys is not None):
            return False
        if layout is None:
            return self._repeats_held_line(line)
        is_comment = cells.COMMENT_LINE.match(text)
        row = cells.split(text.strip("# ") if is_comment else text, layout.separator)
        if row == layout.header:
            self._header_seen = True
            return True
        if self.fragment and self._could_be_row(self.fragment + line):
            return False
        if is_comment or cells.EMPTY_LINE.fullmatch(text):
            return True
        kinds = list(map(cells.kind_of, row))
        has_table_width = len(row) == len(layout.columns)
        if cells.TEXT not in kinds or (cells.NUMBER in kinds and has_table_width):
            return False
        if has_table_width or (len(row) > 1 and not layout.title_lines):
            self._other_header = row
        return True

    def _repeats_held_line(self, line: bytes) -> bool:
        """Recognise a title or header by its text alone, where too few rows came to detect a layout."""
        words = line.decode().translate(_TO_SPACES).split()
        has_text = any(cells.kind_of(word) == cells.TEXT for word in words)
        held = self.held_lines.split(b"\n")
        candidates = held if self._header_seen else held[:1]  # A restarted writer begins with its first line.
        is_repeated = has_text and line in candidates
        if is_repeated:
            self._header_seen = True
        return is_repeated

    def _could_be_row(self, line: bytes) -> bool:
        if self._layout is None:
            return True
        text = line.decode(errors="replace")
        if self._layout.keys is not None:
            return json_rows.record_in(text) is not None
        row = cells.split(text, self._layout.separator)
        columns = self._layout.columns
        return len(row) == len(columns) and all(
            cells.is_plain_number(cell) or cells.kind_of(cell) == cells.MISSING
            for cell, column in zip(row, columns, strict=True)
            if column.role == NUMBER
        )
