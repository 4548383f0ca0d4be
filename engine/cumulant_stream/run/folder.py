"""The run folder: who may write to it, and how it is brought back to its checkpoint."""

import contextlib
import errno
import io
import os
import re
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from cumulant_workers import system
from cumulant_workers.arrays import AnyArray

from ..io.times.parsing import labels_as_text, time_index
from ..io.times.times import TimeFormat
from ..stats.statistic import joined_names
from ..windows.tabulator import TablePart

TABLE, LATEST, CHECKPOINT, KEPT, REPORT = ("windows.csv", "cumulants.h5", "checkpoint.h5", "tensors", "report.png")


class RunFolder:
    """Holds the folder's lock. Nothing in it changes before `begin`.

    Attributes
    ----------
    resumed, begun : bool
        Whether the run goes on from a checkpoint, and whether it has changed the folder yet.
    table_bytes, table_crc
        The length and checksum of the valid part of the table.
    """

    def __init__(self, path: str, warn: Callable[[str], None]) -> None:
        self.path, self.resumed, self.begun = Path(path), False, False
        self.table_bytes = self.table_crc = self._windows_kept = 0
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

    def holds_a_run(self) -> bool:
        """Tell whether starting afresh would destroy anything."""
        return os.fstat(self._table).st_size > 0 or any((self.path / n).exists() for n in (LATEST, CHECKPOINT, KEPT))

    def continue_after(self, windows: int, length: int, crc: int) -> None:
        """Go on from a checkpoint, if the table starts with what that recorded."""
        found = 0
        os.lseek(self._table, 0, os.SEEK_SET)
        for start in range(0, length, 1 << 22):
            found = zlib.crc32(os.read(self._table, min(1 << 22, length - start)), found)
        if found != crc or os.fstat(self._table).st_size < length:
            raise ValueError(
                f"{self.path / TABLE} is missing, or was changed after the checkpoint was written: "
                "restore it, or start again with --overwrite"
            )
        self.resumed, self._windows_kept, self.table_bytes, self.table_crc = True, windows, length, crc

    def begin(self) -> None:
        """Remove what came after the checkpoint; without one, all of an earlier run."""
        if self.begun:
            return
        self.begun = True
        # The checkpoint goes first, so that a kill in between leaves a folder that starts afresh.
        stale = [] if self.resumed else [self.path / name for name in (CHECKPOINT, LATEST, REPORT)]
        stale += [self.path / f"{name}.partial" for name in (CHECKPOINT, LATEST)]
        for path in (self.path / KEPT).glob("*.h5*"):
            number, _, suffix = path.name.partition(".")
            if number.isdigit() and suffix in ("h5", "h5.partial") and int(number) > self._windows_kept:
                stale.append(path)
        for path in stale:
            path.unlink(missing_ok=True)
        if os.fstat(self._table).st_size != self.table_bytes:
            os.ftruncate(self._table, self.table_bytes)

    def append(self, lines: bytes) -> None:
        """Add lines to the table, all or none."""
        try:
            os.lseek(self._table, self.table_bytes, os.SEEK_SET)
            done = 0
            while done < len(lines):
                done += os.write(self._table, lines[done:])
        except OSError as error:
            with contextlib.suppress(OSError):
                os.ftruncate(self._table, self.table_bytes)
            raise OSError(error.errno, error.strerror, str(self.path / TABLE)) from error
        self.table_bytes, self.table_crc = self.table_bytes + len(lines), zlib.crc32(lines, self.table_crc)

    def sync_table(self) -> None:
        """Put the table on disk, before a checkpoint refers to it."""
        os.fsync(self._table)

    def kept_path(self, number: int) -> Path:
        """Give the place for a window's tensors."""
        (self.path / KEPT).mkdir(exist_ok=True)
        return self.path / KEPT / f"{number:06d}.h5"


_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_PLAIN_NUMBER = re.compile(r"[-+]?[0-9]*[.,]?[0-9]+(e[-+]?[0-9]+)?")
_NAME_COLUMNS = ("top_variables", "changed", "changed_variables")
_TEXT_COLUMNS = ("time", *_NAME_COLUMNS)


def _as_text(cell: str) -> str:
    """Keep a spreadsheet from taking a name or label for a formula, and the cell on one line."""
    cell = " ".join(cell.splitlines())
    return f"'{cell}" if cell.startswith(_FORMULA_STARTS) and not _PLAIN_NUMBER.fullmatch(cell) else cell


def _as_written(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def _quoted(cell: str) -> str:
    return '"{}"'.format(cell.replace('"', '""')) if "," in cell or '"' in cell else cell


def _cells(column: AnyArray) -> Iterable[str]:
    return map(_quoted, joined_names(column, _as_text)) if column.dtype == object else map(repr, column.tolist())


def csv_lines(part: TablePart, time_format: TimeFormat, with_header: bool) -> bytes:
    """Write some windows' lines."""
    cells = dict(zip(("window", "start", "stop"), map(_cells, part.places), strict=True))
    if part.labels is not None:
        cells["time"] = (_quoted(_as_text(label)) for label in labels_as_text(part.labels, time_format))
    cells |= {name: _cells(column) for name, column in part.columns.items()}
    header = [",".join(_quoted(_as_text(name)) for name in cells)] if with_header else []
    return "\n".join([*header, *map(",".join, zip(*cells.values(), strict=True)), ""]).encode()


def read_windows(path: Path, time_format: TimeFormat) -> Any:
    """Read the whole lines of a table that may still be growing, as `rolling_statistics` would give them."""
    import pandas as pd
    import pyarrow as pa
    import pyarrow.csv

    lines = b"".join(path.read_bytes().rpartition(b"\n")[:2]) or b"window,start,stop\n"
    conversion = pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(_TEXT_COLUMNS, pa.string()), null_values=[])
    damaged = f"{path} is damaged, or was saved again in another form"
    try:
        reading = pyarrow.csv.ReadOptions(block_size=1 << 26)
        table = pyarrow.csv.read_csv(io.BytesIO(lines), reading, convert_options=conversion).to_pandas()
    except pa.ArrowInvalid as error:
        raise ValueError(f"{damaged}: {error}") from error
    numbers = table.drop(columns=list(_TEXT_COLUMNS), errors="ignore")
    if list(table.columns[:3]) != ["window", "start", "stop"] or (
        len(table) and not all(map(pd.api.types.is_numeric_dtype, numbers.dtypes))
    ):
        raise ValueError(f"{damaged}: it is not as a run writes it")
    for name in table.columns.intersection(_NAME_COLUMNS):
        table[name] = joined_names((tuple(cell.split(";")) for cell in table[name]), _as_written)
    if "time" in table:
        table.index = time_index([_as_written(label) for label in table.pop("time")], "time", time_format)
    return table
