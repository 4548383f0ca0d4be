"""Tables that are first rewritten as text in memory: a workbook's sheet, a JSON document, or a transposed table."""

import contextlib
import datetime
import os
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from ...memory import require_bytes
from ...messages import listed, option_name
from ...options.specs import InputSpec
from ..binary.recordings import optional_library
from . import cells, json_rows
from .byte_stream import MAX_LINE_BYTES, ByteStream, LineTooLongError, Rewritten, TextBlocks
from .layout import likely_separator

# The memory that cells take as Python objects, for each byte of their text.
_MEMORY_PER_BYTE = 12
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


def _transposed(rows: Sequence[list[str]]) -> Iterable[Sequence[str]]:
    """Transpose the rows of a table, without the shorter lines of a title above it or a footer below it."""
    widths = Counter(len(row) for row in rows if len(row) > 1)
    width = widths.most_common(1)[0][0] if widths else 1
    mostly_filled = [i for i, row in enumerate(rows) if 2 * sum(map(bool, row)) > width]
    if not mostly_filled:
        raise ValueError("it has no table to transpose")
    first = mostly_filled[0]
    table = rows[first : mostly_filled[-1] + 1]
    for number, row in enumerate(table, first + 1):
        if len(row) != width:
            raise ValueError(f"row {number} has {len(row)} fields, but the table has {width}")
    return zip(*table, strict=True)


def _whole_text(stream: ByteStream, options: InputSpec, purpose: str, advice: str) -> str:
    """Read all of a stream. `purpose` and `advice` word the refusal if it would not fit in memory."""
    blocks = TextBlocks(stream, options.encoding, lambda _: None, longest_line=1 << 40)
    parts: list[bytes] = []
    with contextlib.closing(stream):
        while block := blocks.read():
            parts.append(block)
            size = max(stream.size or 0, sum(map(len, parts)))
            require_bytes(_MEMORY_PER_BYTE * size, purpose, advice)
    return b"".join(parts).decode()


def is_json_document(stream: ByteStream, options: InputSpec) -> bool:
    """Tell a file that is one JSON value from one that has a value on each line, and from any other text."""
    # A file that cannot be read is no document, and its own reader says why.
    with contextlib.closing(stream), contextlib.suppress(ValueError):
        blocks = TextBlocks(stream, options.encoding, lambda _: None)
        head = b""
        try:
            while len(head) < _JSON_HEAD_BYTES:
                block = blocks.read()
                if not block:
                    break
                head += block
                if head.strip() and not options.skip_lines and not head.lstrip().startswith((b"[", b"{")):
                    return False
        except LineTooLongError:
            head += blocks.remainder
        text = head[:_JSON_HEAD_BYTES].decode(errors="replace")
        text = text.split("\n", options.skip_lines)[-1]
        return json_rows.opens_a_document(text)
    return False


def json_as_lines(stream: ByteStream, options: InputSpec) -> Rewritten:
    """Read a JSON document whole, and give it with a row on each line."""
    text = _whole_text(stream, options, "reading it whole", "save it as JSON Lines")
    text = text.split("\n", options.skip_lines)[-1]
    return Rewritten(json_rows.document_as_lines(text, options.transpose), "one document, whose rows count as lines")


def transposed_text(stream: ByteStream, options: InputSpec) -> Rewritten:
    """Read a text table whole, and give it transposed."""
    text = _whole_text(stream, options, "transposing it", "save it as .npy")
    lines = text.split("\n")[options.skip_lines :]
    if lines and json_rows.looks_like_json(lines[0]):
        raise ValueError(option_name("transpose") + " does not work on JSON Lines: save the rows as one JSON array")
    lines = [line for line in lines if not cells.EMPTY_LINE.fullmatch(line) and not cells.COMMENT_LINE.match(line)]
    separator = options.separator or likely_separator([(0, line[:2000]) for line in lines])
    rows = [cells.split(line, separator) for line in lines]
    return Rewritten(_as_text(_transposed(rows)), "text, transposed")


def is_workbook(path: str) -> bool:
    """Tell whether a file is an Excel or OpenDocument workbook."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return bool({"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(archive.namelist()))
    with open(path, "rb") as file:
        return file.read(4) == b"\xd0\xcf\x11\xe0"


def _cell_text(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ")
    return " ".join(str(value).split())


def _workbook(path: str) -> Any:
    size = os.path.getsize(path)
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
    require_bytes(5 * size, "reading it whole", "save the sheet as CSV")
    return optional_library("python_calamine", path).CalamineWorkbook.from_path(path)


def hidden_sheets(path: str) -> list[str]:
    """List the sheets that are read only if they are named: those that are hidden, and charts."""
    workbook = _workbook(path)
    visible = _sheets(workbook, path, visible=True)
    return [name for name in workbook.sheet_names if name not in visible]


def _sheets(workbook: Any, path: str, visible: bool) -> list[str]:
    """List the visible or the hidden worksheets. A chart's sheet is none, though it keeps a copy of what it draws."""
    calamine = optional_library("python_calamine", path)
    shown = calamine.SheetVisibleEnum.Visible
    worksheets = [sheet for sheet in workbook.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet]
    return [sheet.name for sheet in worksheets if (sheet.visible == shown) == visible]


def _values_of(workbook: Any, sheet: str) -> list[list[Any]]:
    with warnings.catch_warnings():  # Merged ranges are not used, and only some releases have an option for them.
        warnings.filterwarnings("ignore", ".*load_merged_cells")
        return list(workbook.get_sheet_by_name(sheet).to_python(skip_empty_area=False))


def _first_sheet_with_table(workbook: Any, path: str) -> tuple[str, list[list[Any]]]:
    """Give the name and values of the first visible sheet that has numbers, or else of the first visible one."""
    visible = _sheets(workbook, path, visible=True)
    for name in visible:
        values = _values_of(workbook, name)
        rows_with_numbers = sum(any(isinstance(cell, int | float) for cell in row) for row in values)
        if rows_with_numbers > _NUMBERS_ON_A_COVER:
            return name, values
    hidden = _sheets(workbook, path, visible=False)
    if hidden:
        raise ValueError(f"no visible sheet holds a table: name a hidden one as {path}:SHEET ({listed(hidden)})")
    if not visible:
        raise ValueError(f"it has no worksheet, but only {listed(workbook.sheet_names)}")
    return visible[0], _values_of(workbook, visible[0])


def _chosen_sheet(workbook: Any, path: str, named: str, recorded: str) -> tuple[str, list[list[Any]]]:
    if named:
        if named not in workbook.sheet_names:
            raise ValueError(f"it has no sheet '{named}', but {listed(workbook.sheet_names)}")
        return named, _values_of(workbook, named)
    if recorded and recorded in workbook.sheet_names:
        return recorded, _values_of(workbook, recorded)
    return _first_sheet_with_table(workbook, path)


def sheet_as_text(path: str, named: str, recorded: str, transpose: bool) -> Rewritten:
    """Read the sheet that the user named, or that a schema recorded, or else the first visible one with numbers."""
    calamine = optional_library("python_calamine", path)
    try:
        workbook = _workbook(path)
        name, values = _chosen_sheet(workbook, path, named, recorded)
    except calamine.CalamineError as error:
        raise ValueError(f"it cannot be read as a workbook: {error}") from error
    rows = [list(map(_cell_text, row)) for row in values]
    description = f"sheet '{name}'"
    others = [other for other in workbook.sheet_names if other != name]
    if others and not named:
        description += f" (not {listed(others)}: name one as {path}:SHEET)"
    if transpose:
        return Rewritten(_as_text(_transposed(rows)), f"{description}, transposed", name)
    return Rewritten(_as_text(rows), description, name)
