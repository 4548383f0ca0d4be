"""Tables that are rewritten as text in memory, and then read as any other: a sheet, JSON, or one transposed."""

import contextlib
import datetime
import os
import zipfile
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from ...memory import require_bytes
from ...messages import listed
from ...options import InputSpec
from ..binary.recordings import optional_library
from . import cells, json_rows
from .byte_stream import MAX_LINE_BYTES, ByteStream, LineTooLongError, Rewritten, TextBlocks
from .layout import likely_separator

# A cell as a Python object, over its bytes in a file.
_GROWTH = 12
# Longer than a line of JSON Lines may be.
_JSON_HEAD_BYTES = MAX_LINE_BYTES + 2
# A cover sheet may have so many rows with a number, such as a year or a version.
_NUMBERS_ON_A_COVER = 3


def options_for_text(options: InputSpec, is_sheet: bool) -> InputSpec:
    """Adjust the options to the rewritten text. Only a sheet that is not transposed still has its first lines."""
    skip_lines = options.skip_lines if is_sheet and not options.transpose else 0
    return replace(options, separator="\t", encoding=None, skip_lines=skip_lines)


def _as_text(rows: Iterable[Sequence[str]]) -> bytes:
    return "".join(cells.join(row, "\t") + "\n" for row in rows).encode()


def _turned(rows: Sequence[list[str]]) -> Iterable[Sequence[str]]:
    """Transpose the rows of a table, without the shorter lines of a title above it or a footer below it."""
    width = (
        Counter(len(row) for row in rows if len(row) > 1).most_common(1)[0][0]
        if any(len(row) > 1 for row in rows)
        else 1
    )
    filled = [number for number, row in enumerate(rows) if 2 * sum(map(bool, row)) > width]
    if not filled:
        raise ValueError("it has no table to transpose")
    for number in range(filled[0], filled[-1] + 1):
        if len(rows[number]) != width:
            raise ValueError(f"row {number + 1} has {len(rows[number])} fields, but the table has {width}")
    return zip(*rows[filled[0] : filled[-1] + 1], strict=True)


def _whole_text(stream: ByteStream, options: InputSpec, purpose: str, advice: str) -> str:
    blocks = TextBlocks(stream, options.encoding, lambda _: None, longest_line=1 << 40)
    parts: list[bytes] = []
    with contextlib.closing(stream):
        while block := blocks.read():
            parts.append(block)
            require_bytes(_GROWTH * max(stream.size or 0, sum(map(len, parts))), purpose, advice)
    return b"".join(parts).decode()


def is_json_document(stream: ByteStream, options: InputSpec) -> bool:
    """Tell a file that is one JSON value from one that has a value on each line, and from any other text."""
    # A file that cannot be read is no document, and its own reader says why.
    with contextlib.closing(stream), contextlib.suppress(ValueError):
        blocks = TextBlocks(stream, options.encoding, lambda _: None)
        head = b""
        try:
            while len(head) < _JSON_HEAD_BYTES and (block := blocks.read()):
                head += block
                if head.strip() and not options.skip_lines and not head.lstrip().startswith((b"[", b"{")):
                    return False
        except LineTooLongError:
            head += blocks.remainder
        text = head[:_JSON_HEAD_BYTES].decode(errors="replace").split("\n", options.skip_lines)[-1]
        return json_rows.opens_a_document(text)
    return False


def json_as_lines(stream: ByteStream, options: InputSpec) -> Rewritten:
    """Read a JSON document whole, and give it with a row on each line."""
    text = _whole_text(stream, options, "reading it whole", "save it as JSON Lines")
    text = text.split("\n", options.skip_lines)[-1]
    return Rewritten(json_rows.document_as_lines(text, options.transpose), "one document, whose rows count as lines")


def transposed_text(stream: ByteStream, options: InputSpec) -> Rewritten:
    """Read a text table whole, and give it transposed."""
    lines = _whole_text(stream, options, "transposing it", "save it as .npy").split("\n")[options.skip_lines :]
    if json_rows.looks_like_json(lines[0] if lines else ""):
        raise ValueError("--transpose does not work on JSON Lines: save the rows as one JSON array")
    lines = [line for line in lines if not cells.EMPTY_LINE.fullmatch(line) and not cells.COMMENT_LINE.match(line)]
    separator = options.separator or likely_separator([(0, line[:2000]) for line in lines])
    return Rewritten(_as_text(_turned([cells.split(line, separator) for line in lines])), "text, transposed")


def is_workbook(path: str) -> bool:
    """Tell an Excel or OpenDocument workbook."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return bool({"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(archive.namelist()))
    with open(path, "rb") as file:
        return file.read(4) == b"\xd0\xcf\x11\xe0"


def _cell_text(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return value.isoformat(" ") if isinstance(value, datetime.datetime) else " ".join(str(value).split())


def _workbook(path: str) -> Any:
    size = os.path.getsize(path)
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
    require_bytes(5 * size, "reading it whole", "save the sheet as CSV")
    return optional_library("python_calamine", path).CalamineWorkbook.from_path(path)


def hidden_sheets(path: str) -> list[str]:
    """List the sheets that a workbook's user does not see."""
    return _sheets(_workbook(path), path, visible=False)


def _sheets(workbook: Any, path: str, visible: bool) -> list[str]:
    shown = optional_library("python_calamine", path).SheetVisibleEnum.Visible
    return [sheet.name for sheet in workbook.sheets_metadata if (sheet.visible == shown) == visible]


def sheet_as_text(path: str, named: str, recorded: str, transpose: bool) -> Rewritten:
    """Read the sheet that the user has named, or that a schema has, or else the first visible one with numbers."""
    calamine = optional_library("python_calamine", path)
    try:
        workbook = _workbook(path)
        if named and named not in workbook.sheet_names:
            raise ValueError(f"it has no sheet '{named}', but {listed(workbook.sheet_names)}")
        known = named or (recorded if recorded in workbook.sheet_names else "")
        visible = _sheets(workbook, path, visible=True) or workbook.sheet_names
        for name in [known] if known else [*visible, visible[0]]:
            values = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            if sum(any(isinstance(cell, int | float) for cell in row) for row in values) > _NUMBERS_ON_A_COVER:
                break
        else:
            if not known and (hidden := _sheets(workbook, path, visible=False)):
                raise ValueError(
                    f"no visible sheet holds a table: name a hidden one as {path}:SHEET ({listed(hidden)})"
                )
    except calamine.CalamineError as error:
        raise ValueError(f"it cannot be read as a workbook: {error}") from error
    rows = [list(map(_cell_text, row)) for row in values]
    others = [other for other in workbook.sheet_names if other != name]
    left_out = f" (not {listed(others)}: name one as {path}:SHEET)" if others and not named else ""
    description = f"sheet '{name}'{left_out}{', transposed' if transpose else ''}"
    return Rewritten(_as_text(_turned(rows) if transpose else rows), description, name)
