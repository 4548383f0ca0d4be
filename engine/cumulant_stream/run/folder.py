"""The run folder: its lock, its return to a checkpoint, and the writing and reading of ``windows.csv``."""

from __future__ import annotations

import contextlib
import csv
import errno
import io
import os
import re
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cumulant_workers import system
from cumulant_workers.arrays import AnyArray

from ..change.columns import taken_labels
from ..rows.times.parsing import labels_as_text, time_index
from ..rows.times.times import TimeFormat
from ..stats.statistic import COMPLEX, LABEL, NAMES, ColumnInfo, distinct_cells, joined_names
from ..windows.guessed_columns import guessed_type
from ..windows.schedule import PLACE_COLUMNS
from ..windows.table_description import BY, COLUMNS, TableDescription
from ..windows.tabulator import TablePart
from .held_files import newest_version, spare_of

if TYPE_CHECKING:
    import pandas as pd

TABLE = "windows.csv"
LATEST = "cumulants.h5"
CHECKPOINT = "checkpoint.h5"
KEPT = "tensors"
REPORT = "report.png"

_READ_BYTES = 1 << 22
# A spreadsheet takes a cell that starts with one of these for a formula, unless it is a plain number.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_PLAIN_NUMBER = re.compile(r"[-+]?[0-9]*[.,]?[0-9]+(e[-+]?[0-9]+)?")


class RunFolder:
    """A run's folder, locked against other runs. Nothing in it changes before `begin`.

    Attributes
    ----------
    resumed, begun : bool
        Whether the run goes on from a checkpoint, and whether it has changed the folder yet.
    table_bytes, table_crc
        The length and checksum of the valid part of the table.
    columns
        The table's, once it has a header.
    """

    def __init__(self, path: str, warn: Callable[[str], None]) -> None:
        self.path = Path(path)
        self.resumed = False
        self.begun = False
        self.table_bytes = 0
        self.table_crc = 0
        self.columns: list[str] = []
        self._windows_kept = 0
        self._made_folders = [folder for folder in (self.path, *self.path.parents) if not folder.exists()]
        self._made_table = not (self.path / TABLE).exists()
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            # The table is the lock: it is never replaced, and NFS locks only files open for writing.
            self._table = system.open_to_update(self.path / TABLE)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise
            raise ValueError(f"cannot use {path} as the run folder: {error.strerror}") from error
        try:
            system.lock(self._table, wait=False)
        except BlockingIOError:
            os.close(self._table)
            raise ValueError(f"{path} is in use by another run") from None
        except OSError:
            warn(f"the file system of {path} has no locks, so a second run in it would go unnoticed")

    def close(self) -> None:
        """Release the lock; a run that wrote nothing leaves nothing behind."""
        if not self.begun:
            with contextlib.suppress(OSError):
                if self._made_table:
                    (self.path / TABLE).unlink()
                for folder in self._made_folders:
                    folder.rmdir()
        os.close(self._table)

    def newest(self, name: str) -> Path:
        """Give the path of a file's newest version, which may be waiting to replace it."""
        return newest_version(self.path / name)

    def holds_a_run(self) -> bool:
        """Tell whether starting afresh would destroy anything."""
        has_windows = os.fstat(self._table).st_size > 0
        return has_windows or any(self.newest(name).exists() for name in (LATEST, CHECKPOINT, KEPT))

    def continue_after(self, windows: int, length: int, crc: int) -> None:
        """Go on from a checkpoint, if the table's first `length` bytes have the checksum that it recorded."""
        found = 0
        os.lseek(self._table, 0, os.SEEK_SET)
        for start in range(0, length, _READ_BYTES):
            found = zlib.crc32(os.read(self._table, min(_READ_BYTES, length - start)), found)
        if found != crc or os.fstat(self._table).st_size < length:
            raise ValueError(
                f"{self.path / TABLE} is missing, or was changed after the checkpoint was written: "
                "restore it, or start again with --overwrite"
            )
        if length:
            with open(self.path / TABLE, encoding="utf-8", newline="") as table:
                self.columns = list(map(_unescaped, next(csv.reader(table))))
        self.resumed = True
        self._windows_kept = windows
        self.table_bytes = length
        self.table_crc = crc

    def begin(self) -> None:
        """Remove what came after the checkpoint; without one, all of an earlier run."""
        if self.begun:
            return
        self.begun = True
        # The checkpoint goes first, so that a kill in between leaves a folder that starts afresh.
        replaced = [self.path / CHECKPOINT, self.path / LATEST]
        versions = [version for path in replaced for version in (path, spare_of(path))]
        stale = [] if self.resumed else [*versions, self.path / REPORT]
        stale += [path.with_name(f"{path.name}.partial") for path in versions]
        for path in (self.path / KEPT).glob("*.h5*"):
            number, _, suffix = path.name.partition(".")
            if number.isdigit() and suffix in ("h5", "h5.partial") and int(number) > self._windows_kept:
                stale.append(path)
        for path in stale:
            path.unlink(missing_ok=True)
        if os.fstat(self._table).st_size != self.table_bytes:
            os.ftruncate(self._table, self.table_bytes)

    def append(self, rows: list[str]) -> None:
        """Add lines to the table, all or none, after the header if they are the first."""
        header = [] if self.table_bytes else [",".join(_quoted(_escaped(name)) for name in self.columns)]
        lines = "\n".join([*header, *rows, ""]).encode()
        try:
            os.lseek(self._table, self.table_bytes, os.SEEK_SET)
            done = 0
            while done < len(lines):
                done += os.write(self._table, lines[done:])
        except OSError as error:
            with contextlib.suppress(OSError):
                os.ftruncate(self._table, self.table_bytes)
            raise OSError(error.errno, error.strerror, str(self.path / TABLE)) from error
        self.table_bytes += len(lines)
        self.table_crc = zlib.crc32(lines, self.table_crc)

    def sync_table(self) -> None:
        """Put the table on disk, before a checkpoint refers to it."""
        os.fsync(self._table)

    def kept_path(self, number: int) -> Path:
        """Give the path at which a window's tensors are kept, and make its folder."""
        (self.path / KEPT).mkdir(exist_ok=True)
        return self.path / KEPT / f"{number:06d}.h5"


def _escaped(cell: str) -> str:
    """Put a name or label on one line, and keep a spreadsheet from taking it for a formula."""
    cell = " ".join(cell.splitlines())
    is_like_formula = cell.startswith(_FORMULA_STARTS) and not _PLAIN_NUMBER.fullmatch(cell)
    return f"'{cell}" if is_like_formula else cell


def _unescaped(cell: str) -> str:
    """Take off the apostrophe that `_escaped` adds."""
    is_escaped = cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS)
    return cell[1:] if is_escaped else cell


def _quoted(cell: str) -> str:
    if "," in cell or '"' in cell:
        return '"' + cell.replace('"', '""') + '"'
    return cell


def _cells(column: AnyArray) -> Iterable[str]:
    if column.dtype == object:
        return map(_quoted, joined_names(column, _escaped))
    if column.dtype.kind == "c":  # In brackets, so that a spreadsheet takes none for a formula.
        return (f"({value.real!r}{value.imag:+}j)" for value in column.tolist())
    return map(repr, column.tolist())


def _label_cells(labels: AnyArray, time_format: TimeFormat) -> list[str]:
    return [_quoted(_escaped(label)) for label in labels_as_text(labels, time_format)]


def _cells_of_labels(column: AnyArray, time_format: TimeFormat) -> list[str]:
    cells, numbers = distinct_cells(column)
    texts = [_label_cells(np.array([str(cell[0])], object), time_format)[0] if cell else "" for cell in cells]
    return [texts[number] for number in numbers.tolist()]


def column_names(part: TablePart) -> list[str]:
    """List the columns of ``windows.csv`` for some windows."""
    by = [part.groups.by] if part.groups else []
    return [*by, *PLACE_COLUMNS, *["time"] * (part.labels is not None), *part.columns]


def csv_lines(part: TablePart, time_format: TimeFormat) -> list[str]:
    """Turn some windows into lines of ``windows.csv``."""
    cells = list(map(_cells, part.places))
    if part.groups:
        groups, numbers = np.unique(part.groups.numbers, return_inverse=True)
        texts = [_quoted(_escaped(str(part.groups.keys[group]))) for group in groups.tolist()]
        cells.insert(0, map(texts.__getitem__, numbers.tolist()))
    if part.labels is not None:
        cells.append(_label_cells(part.labels, time_format))
    for name, column in part.columns.items():
        holds_labels = part.described.types.get(name) == LABEL
        cells.append(_cells_of_labels(column, time_format) if holds_labels else _cells(column))
    return list(map(",".join, zip(*cells, strict=True)))


def blank_line(label: str | Sequence[str], columns: list[str]) -> str:
    """Give the line of a row at which no window ends. It is empty but for the time, and the key that may go with it."""
    if not isinstance(label, str):
        key, label = label
        return _quoted(_escaped(key)) + "," + blank_line(label, columns[1:])
    before = len(PLACE_COLUMNS)
    return "," * before + _quoted(_escaped(label)) + "," * (len(columns) - before - 1)


def _whole_lines(path: Path) -> bytes:
    """Read a file up to its last line end. If it has none, give the header of an empty table."""
    text = path.read_bytes()
    end = text.rfind(b"\n") + 1
    return text[:end] or b"window,start,stop\n"


def _types_of(lines: bytes, described: Mapping[str, ColumnInfo]) -> dict[str, str]:
    """Give the type of each column in a table's first line."""
    header = lines[: lines.index(b"\n")].decode(errors="replace").replace("\r", " ").strip()
    names = next(csv.reader([header]), [])
    return {name: described[name].type if name in described else guessed_type(name) for name in names}


def _key_columns(names: Iterable[str]) -> list[str]:
    """Give the column of groups, if the table has one. It alone comes before the windows' numbers."""
    first, *others = names
    return [first] if tuple(others[:3]) == PLACE_COLUMNS else []


def _parsed_table(path: Path, lines: bytes, types: Mapping[str, str]) -> pd.DataFrame:
    """Parse ``windows.csv``, and refuse it unless it is as a run writes it."""
    import pandas as pd
    import pyarrow as pa
    import pyarrow.csv

    keys = _key_columns(types or [""])
    text_columns = ["time", *keys, *(name for name in types if types[name] in (NAMES, LABEL))]
    reading = pyarrow.csv.ReadOptions(block_size=1 << 26)
    conversion = pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(text_columns, pa.string()), null_values=[""])
    damaged = f"{path} is damaged, or was saved again in another form"
    try:
        table = pyarrow.csv.read_csv(io.BytesIO(lines), reading, convert_options=conversion).to_pandas()
    except pa.ArrowInvalid as error:
        raise ValueError(f"{damaged}: {error}") from error
    for name in table:
        if types.get(name) == COMPLEX and not pd.api.types.is_numeric_dtype(table[name]):
            with contextlib.suppress(ValueError):  # It then stays text, which is refused.
                table[name] = np.array([complex(cell or "nan+nanj") for cell in table[name]])
    numbers = table.drop(columns=text_columns, errors="ignore")
    are_numeric = len(table) == 0 or all(map(pd.api.types.is_numeric_dtype, numbers.dtypes))
    if tuple(table.columns[len(keys) :][:3]) != PLACE_COLUMNS or not are_numeric:
        raise ValueError(f"{damaged}: it is not as a run writes it")
    return table


def _with_times(table: pd.DataFrame, label_columns: list[str], time_format: TimeFormat) -> pd.DataFrame:
    """Index a table by its time. Other columns of labels are parsed with it, so that all are read in the same way."""
    cells = table[label_columns].to_numpy(object)
    is_labelled = cells != ""
    labels = [_unescaped(label) for label in [*table.pop("time"), *cells[is_labelled]]]
    index = time_index(labels, "time", time_format)
    table.index = index[: len(table)]
    numbers = np.where(is_labelled, is_labelled.cumsum().reshape(cells.shape) - 1, -1)
    for name, own_numbers in zip(label_columns, numbers.T, strict=True):
        table[name] = taken_labels(index[len(table) :], own_numbers)
    return table


def read_windows(path: Path, time_format: TimeFormat, description: str = "") -> pd.DataFrame:
    """Read the whole lines of a table that may still be growing, as `rolling_statistics` would give them."""
    lines = _whole_lines(path)
    types = _types_of(lines, TableDescription.read(description).columns)
    table = _parsed_table(path, lines, types)
    for name in _key_columns(table.columns):
        by = _unescaped(name)
        table.insert(0, by, table.pop(name).map(_unescaped))
        table.attrs[BY] = by
        types.pop(name)
    name_columns = [name for name in table if types.get(name) == NAMES]
    for name in name_columns:
        table[name] = joined_names((tuple(cell.split(";")) for cell in table[name]), _unescaped)
    is_blank = table["window"].isna()
    if is_blank.any():
        table.loc[is_blank, name_columns] = None
    if "time" in table:
        table = _with_times(table, [name for name in table if types.get(name) == LABEL], time_format)
    if description:
        table.attrs[COLUMNS] = description
    return table
