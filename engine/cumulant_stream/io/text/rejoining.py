"""The seam between what a pipe sent before a checkpoint and what it sends after."""

from ...messages import listed
from ..reader import Listener
from ..schema.columns import NUMBER
from . import cells, json_rows
from .layout import Layout

_TO_SPACES = str.maketrans(',;|"', "    ")


class Rejoiner:
    """Finishes the line that the stop cut in two, and drops a title and header that are sent again.

    Attributes
    ----------
    held_lines
        The whole lines that the earlier run had read but not used.
    fragment
        The start of the cut line, until it is dealt with.
    """

    def __init__(self, unread: bytes, layout: Layout | None, name: str, listener: Listener) -> None:
        whole, line_end, self.fragment = unread.rpartition(b"\n")
        self.held_lines, self._layout, self._name, self._listener = whole + line_end, layout, name, listener
        self._joined = self._header_seen = False
        self._other_header: list[str] | None = None

    def admit(self, block: bytes) -> bytes:
        """Give the part of a new block that continues the stream; this may be nothing yet."""
        while block and not self._joined:
            line, _, rest = block.partition(b"\n")
            if self._is_sent_again(line):
                block = rest
                continue
            if self._other_header and not self._header_seen and self._layout and self._layout.header:
                raise ValueError(
                    f"{self._name} now has the columns {listed(self._other_header)}, "
                    f"but the checkpoint is for {listed(self._layout.header)}"
                )
            if self.fragment and (self._header_seen or not self._could_be_row(self.fragment + line)):
                cut = self.fragment[:40].decode(errors="replace")
                self._listener.warn(f"{self._name} did not finish the line at which it was stopped: '{cut}'")
                self.fragment = b""
            block, self.fragment, self._joined = self.fragment + block, b"", True
        return block

    def _is_sent_again(self, line: bytes) -> bool:
        text, layout = line.decode(), self._layout
        if json_rows.looks_like_json(text) or (layout and layout.keys is not None):
            return False
        if layout is None:  # Too few rows came for a layout, but a title or header is still the same line.
            words = any(cells.kind_of(word) == cells.TEXT for word in text.translate(_TO_SPACES).split())
            held = self.held_lines.split(b"\n")
            again = words and line in (held if self._header_seen else held[:1])
            self._header_seen |= again
            return again
        row = cells.split(text.strip("# ") if cells.COMMENT_LINE.match(text) else text, layout.separator)
        if row == layout.header:
            self._header_seen = True
            return True
        if self.fragment and self._could_be_row(self.fragment + line):
            return False
        if cells.COMMENT_LINE.match(text) or cells.EMPTY_LINE.fullmatch(text):
            return True
        kinds = list(map(cells.kind_of, row))
        if cells.TEXT not in kinds or (cells.NUMBER in kinds and len(row) == len(layout.columns)):
            return False
        if len(row) == len(layout.columns) or (len(row) > 1 and not layout.title_lines):
            self._other_header = row
        return True

    def _could_be_row(self, line: bytes) -> bool:
        if self._layout is None:
            return True
        if self._layout.keys is not None:
            return json_rows.record_in(line.decode(errors="replace")) is not None
        row, columns = (cells.split(line.decode(errors="replace"), self._layout.separator), self._layout.columns)
        return len(row) == len(columns) and all(
            cells.is_plain_number(cell) or cells.kind_of(cell) == cells.MISSING
            for cell, column in zip(row, columns, strict=True)
            if column.role == NUMBER
        )
