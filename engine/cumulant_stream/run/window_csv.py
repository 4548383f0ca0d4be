"""``windows.csv``: windows as lines, and the lines as a table again."""

import io
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from cumulant_workers.arrays import AnyArray

from ..io.times.parsing import labels_as_text, time_index
from ..io.times.time_format import TimeFormat
from ..stats.statistic import joined_names
from ..windows.tabulator import TablePart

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
