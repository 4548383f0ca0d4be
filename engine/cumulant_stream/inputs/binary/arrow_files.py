"""Tables of typed columns, through Arrow: Parquet files and folders of them, Feather, and tables in memory."""

import contextlib
import re
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from ...tables.arrow import as_floats, index_names, is_number, keys_of, labels_of, rows_of
from ..columns import TEXT, TIME, Column, numeric_column, text_column
from ..options import InputOptions
from ..source import CHUNK_VALUES, SAMPLE_ROWS, Chunk, Source, numbered
from ..text.cells import DATE, TIME_OF_DAY, kind_of


def _classify(name: str, sample: Any, first: bool, is_index: bool, options: InputOptions) -> Column:
    kind = sample.type
    if pa.types.is_temporal(kind):
        return Column(name, TIME, of_day=pa.types.is_time(kind), constant=len(sample.unique()) == 1)
    if is_number(kind):
        return numeric_column(name, rows_of([as_floats(sample)])[:, 0], first or is_index, options, is_index)
    if pa.types.is_boolean(kind):
        return Column(name, TEXT, True)
    if pa.types.is_nested(kind) or pa.types.is_binary(kind):
        return Column(name, "neither text nor numbers")
    cells = sample.drop_null().to_pylist()
    dated = cells and all(isinstance(cell, str) and kind_of(cell.strip()) == DATE for cell in cells)
    if not dated:
        return text_column(name)
    of_day = all(TIME_OF_DAY.fullmatch(cell.strip()) for cell in cells)
    return Column(name, TIME, of_day=of_day, constant=len(set(cells)) == 1)


def _with_levels_joined(column: Column) -> Column:
    """Turn the name that pandas makes of a column's levels, ``('Close', 'ALD')``, into ``Close ALD``."""
    if not re.fullmatch(r"\('[^']*'(, '[^']*')+\)", column.name):
        return column
    return column._replace(name=" ".join(filter(None, re.findall("'([^']*)'", column.name))), former_name=column.name)


class _ArrowSource(Source):
    """Reads a batch at a time, and only the columns that are used."""

    kind: str

    @abstractmethod
    def _open(self) -> Any:
        """Give the schema, and set `total_rows` if it is known."""

    @abstractmethod
    def _batches(self, length: int, names: list[str], first: int = 0) -> Iterator[Any]:
        """Yield the rows from number `first` on."""

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError) as error:
            raise ValueError(f"{self.name} cannot be read as {self.kind}: {error}") from error

    def open(self) -> None:
        with self._reading():
            schema = self._open()
            self._names = names = schema.names
            if len(set(names)) < len(names):
                raise ValueError(f"{self.name} has two columns named '{max(names, key=names.count)}'")
            sample = next(self._batches(SAMPLE_ROWS, names), schema.empty_table())
        indices = index_names(schema)
        self.columns = [
            _classify(name, sample[name], j == 0, name in indices, self.options) for j, name in enumerate(names)
        ]
        if not self.options.released_rules:
            self.columns = list(map(_with_levels_joined, self.columns))
        self.description = self.kind if self.total_rows is None else f"{self.kind}, {self.total_rows:,} rows"

    def chunks(self) -> Iterator[Chunk]:
        selection, done = self.selection, self.first_bookmark or 0
        variables, times, keys = (
            [self._names[j] for j in group] for group in (selection.variables, selection.times, selection.keys)
        )
        with self._reading():
            for batch in self._batches(max(1, CHUNK_VALUES // len(variables)), variables + times + keys, done):
                self.bookmark = done
                rows = rows_of([as_floats(batch[name]) for name in variables])
                chunk = numbered(rows, labels_of([batch[name] for name in times]), done)
                if len(rows):
                    yield chunk._replace(keys=keys_of([batch[name] for name in keys]))
                done += len(rows)

    def close(self) -> None:
        """Do nothing, as each pass closes its own files."""


def _in_natural_order(path: Path) -> list[tuple[int, str]]:
    """Put part-2 before part-10."""
    return [(int(part), "") if part.isdigit() else (-1, part) for part in re.split(r"(\d+)", path.as_posix())]


class ParquetSource(_ArrowSource):
    """A Parquet file, or those below a folder in the order of their names. A folder ``key=value`` adds a column."""

    kind = "Parquet"

    def _file(self, path: Path) -> Any:
        import pyarrow.parquet as pq

        return pq.ParquetFile(path, buffer_size=1 << 18, pre_buffer=False, page_checksum_verification=True)

    def _open(self) -> Any:
        root = Path(self.options.input)
        found = [
            path for path in root.rglob("*") if path.suffix.lower() in (".parquet", ".parq", ".pq") and path.is_file()
        ]
        visible = [path for path in found if not any(part[0] in "._" for part in path.relative_to(root).parts)]
        paths = sorted(visible, key=_in_natural_order) if root.is_dir() else [root]
        if not paths:
            raise ValueError(
                f"{root} is a folder that holds no Parquet files; to read other files in sequence, name each"
            )
        self._parts = {
            path: dict(re.findall(r"([^/=]+)=([^/]*)/", path.relative_to(root).as_posix())) for path in paths
        }
        schemas, self.total_rows = [], 0
        for path, partition in self._parts.items():
            with self._file(path) as file:
                schema, self.total_rows = file.schema_arrow, self.total_rows + file.metadata.num_rows
            for key in [key for key in partition if key not in schema.names]:
                schema = schema.append(pa.field(key, pa.string()))
            schemas.append(schema)
            if sorted(schema.names) != sorted(schemas[0].names):
                raise ValueError(f"{path} has other columns than {paths[0]}")
        self.kind = f"{len(paths)} Parquet files" if len(paths) > 1 else "Parquet"
        return schemas[0]

    def _batches(self, length: int, names: list[str], first: int = 0) -> Iterator[Any]:
        for path, partition in self._parts.items():
            with self._file(path) as file:
                stored = [name for name in names if name in file.schema_arrow.names]
                groups = deque(range(file.num_row_groups))
                while groups and first >= (rows := file.metadata.row_group(groups[0]).num_rows):
                    first -= rows
                    groups.popleft()
                for whole in file.iter_batches(length, list(groups), stored, use_threads=False) if groups else ():
                    batch, first = whole.slice(min(first, len(whole))), max(0, first - len(whole))
                    added = {key: pa.repeat(unquote(partition[key]), len(batch)) for key in names if key not in stored}
                    yield {name: batch[name] for name in stored} | added


class FeatherSource(_ArrowSource):
    """A Feather file, which is an Arrow IPC file."""

    kind = "Feather"

    def _open(self) -> Any:
        with pa.OSFile(self.options.input) as file:
            return pa.ipc.open_file(file).schema

    def _batches(self, length: int, names: list[str], first: int = 0) -> Iterator[Any]:
        with pa.OSFile(self.options.input) as file:
            # Only a batch itself tells its length, so one column of those that are passed over is read.
            reader, narrow = (
                pa.ipc.open_file(file, options=pa.ipc.IpcReadOptions(included_fields=f)) for f in ([], [0])
            )
            for number in range(reader.num_record_batches):
                if first and first >= (rows := len(narrow.get_batch(number))):
                    first -= rows
                    continue
                batch = reader.get_batch(number)
                yield from (batch.slice(top, length) for top in range(first, len(batch), length))
                first = 0


class TableSource(_ArrowSource):
    """A table that is read whole."""

    def __init__(self, options: InputOptions, kind: str, table: Callable[[], Any]) -> None:
        super().__init__(options)
        self.kind, self._table = kind, table

    def _open(self) -> Any:
        self.total_rows = len(self._table())
        return self._table().schema

    def _batches(self, length: int, names: list[str], first: int = 0) -> Iterator[Any]:
        return iter(self._table().slice(first).to_batches(length))
