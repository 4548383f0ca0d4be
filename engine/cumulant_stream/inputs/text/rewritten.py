"""Tables that are rewritten as text in memory, and then read as any other: a workbook's sheet, or one transposed."""

import datetime
import os
import zipfile
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from ...memory import require_bytes
from ...wording import listed
from ..binary.named_arrays import optional_library
from ..options import InputOptions
from . import cells
from .byte_stream import ByteStream
from .layout import likely_separator
from .text_blocks import TextBlocks

# A cell as a Python object, over its bytes in a file.
_GROWTH = 12
# A cover sheet may have so many rows with a number, such as a year or a version.
_NUMBERS_ON_A_COVER = 3


def options_for_text(options: InputOptions) -> InputOptions:
    """Adjust the options to the rewritten text."""
    return replace(options, separator="\t", encoding=None, skip_lines=0 if options.transpose else options.skip_lines)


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


def transposed_text(stream: ByteStream, options: InputOptions) -> tuple[bytes, str]:
    """Read a text table whole, and give it transposed, with a word on what it is."""
    blocks, parts = TextBlocks(stream, options.encoding, lambda _: None, longest_line=1 << 40), list[bytes]()
    try:
        while block := blocks.read():
            parts.append(block)
            require_bytes(_GROWTH * sum(map(len, parts)), "transposing it", "save it as .npy")
    finally:
        stream.close()
    lines = b"".join(parts).decode().split("\n")[options.skip_lines :]
    lines = [line for line in lines if not cells.EMPTY_LINE.fullmatch(line) and not cells.COMMENT_LINE.match(line)]
    separator = options.separator or likely_separator([(0, line[:2000]) for line in lines])
    return _as_text(_turned([cells.split(line, separator) for line in lines])), "text, transposed"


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


def sheet_as_text(path: str, sheet: str, transpose: bool) -> tuple[bytes, str]:
    """Read a workbook's named sheet, or its first with rows of numbers, as text and a word on what it is."""
    calamine, size = optional_library("python_calamine", path), os.path.getsize(path)
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
    require_bytes(5 * size, "reading it whole", "save the sheet as CSV")
    try:
        workbook = calamine.CalamineWorkbook.from_path(path)
        if sheet and sheet not in workbook.sheet_names:
            raise ValueError(f"it has no sheet '{sheet}', but {listed(workbook.sheet_names)}")
        for name in [sheet] if sheet else [*workbook.sheet_names, *workbook.sheet_names[:1]]:
            values = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            if sum(any(isinstance(cell, int | float) for cell in row) for row in values) > _NUMBERS_ON_A_COVER:
                break
    except calamine.CalamineError as error:
        raise ValueError(f"it cannot be read as a workbook: {error}") from error
    rows, others = (
        [list(map(_cell_text, row)) for row in values],
        [other for other in workbook.sheet_names if other != name],
    )
    left_out = f" (not {listed(others)}: name one as {path}:SHEET)" if others and not sheet else ""
    return _as_text(
        _turned(rows) if transpose else rows
    ), f"sheet '{name}'{left_out}{', transposed' if transpose else ''}"
