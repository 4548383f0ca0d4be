"""Tables of typed columns, through Arrow: Parquet files and folders of them, Feather, streams, and tables in memory."""

import contextlib
import re
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from ...messages import counted, listed
from ...options.specs import InputSpec
from ...rows.arrow import as_floats, index_names, is_number, keys_of, labels_of, plain, rows_of, time_format_of
from ...rows.batch import Batch, numbered
from ...rows.times.times import ELAPSED
from ..reader import BATCH_VALUES, SAMPLE_ROWS, Listener, Source
from ..schema.columns import TEXT, TIME, Column
from ..schema.roles import numeric_column, text_column
from ..text.cells import DATE, TIME_OF_DAY, kind_of
from .parquet_folders import files_in, is_part


def _classify(field: Any, sample: Any, first: bool, is_index: bool) -> Column:
    """Classify a column by its Arrow type and first values."""
    name = field.name
    values = plain(sample)
    kind = values.type
    time_format = time_format_of(field)
    if time_format is not None:
        return Column(
            name,
            TIME,
            of_day=pa.types.is_time(kind),
            constant=len(values.unique()) == 1,
            dated=time_format.kind != ELAPSED,
            time_format=time_format,
        )
    if is_number(sample.type):
        numbers = rows_of([as_floats(values)])[:, 0]
        return numeric_column(name, numbers, first or is_index, is_index)
    if pa.types.is_boolean(kind):
        return Column(name, TEXT, True)
    if pa.types.is_nested(kind) or pa.types.is_binary(kind):
        return Column(name, "neither text nor numbers")
    cells = [str(cell).strip() for cell in values.to_pylist() if cell is not None]
    if not cells or any(kind_of(cell) != DATE for cell in cells):
        return text_column(name, cells, first or is_index)
    of_day = all(map(TIME_OF_DAY.fullmatch, cells))
    return Column(name, TIME, of_day=of_day, constant=len(set(cells)) == 1, dated=True)


def _in_zone(column: Any, zone: str) -> Any:
    """Convert times to the schema's zone. In a run that an earlier release began, it may differ from the file's."""
    has_zone = pa.types.is_timestamp(column.type) and column.type.tz
    return column.cast(pa.timestamp(column.type.unit, zone)) if zone and has_zone else column


def _with_levels_joined(column: Column) -> Column:
    """Turn the name that pandas makes of a column's levels, ``('Close', 'ALD')``, into ``Close ALD``."""
    if not re.fullmatch(r"\('[^']*'(, '[^']*')+\)", column.name):
        return column
    levels = re.findall("'([^']*)'", column.name)
    name = " ".join(level for level in levels if level)
    return column._replace(name=name, former_name=column.name)


class _ArrowSource(Source):
    """Reads a batch at a time, and only the columns that are used."""

    kind: str

    @abstractmethod
    def _open(self) -> Any:
        """Give the schema, and set `total_rows` if it is known."""

    @abstractmethod
    def _batches(self, length: int, names: list[str], first: int = 0) -> Iterator[Any]:
        """Yield the named columns from row `first` on, in batches of at most `length` rows."""

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError) as error:
            raise ValueError(f"{self.name} cannot be read as {self.kind}: {error}") from error

    def open(self) -> None:
        with self._reading():
            schema = self._open()
            names = schema.names
            self._names = names
            if len(set(names)) < len(names):
                raise ValueError(f"{self.name} has two columns named '{max(names, key=names.count)}'")
            sample = self._sample(schema)
        indices = index_names(schema)
        columns = [
            _classify(field, sample[field.name], j == 0, field.name in indices) for j, field in enumerate(schema)
        ]
        self.columns = list(map(_with_levels_joined, columns))
        self.description = self.kind if self.total_rows is None else f"{self.kind}, {self.total_rows:,} rows"

    def _sample(self, schema: Any) -> Any:
        """Give the first rows, however short the batches are that their writer made."""
        parts: list[Any] = []
        rows = 0
        for batch in self._batches(SAMPLE_ROWS, schema.names):
            if parts and any(batch[name].type != parts[0][name].type for name in schema.names):
                break
            parts.append(batch)
            rows += len(batch[schema.names[0]])
            if rows >= SAMPLE_ROWS:
                break
        if not parts:
            return schema.empty_table()
        return {name: pa.chunked_array([part[name] for part in parts])[:SAMPLE_ROWS] for name in schema.names}

    def batches(self) -> Iterator[Batch]:
        selection = self.selection
        variables = [self._names[j] for j in selection.variables]
        times = [self._names[j] for j in selection.times]
        keys = [self._names[j] for j in selection.keys]
        wanted = list(dict.fromkeys(variables + times + keys))
        length = max(1, BATCH_VALUES // len(variables or keys))
        rows_before = self.first_bookmark or 0
        with self._reading():
            for columns in self._batches(length, wanted, rows_before):
                self.bookmark = rows_before
                rows = rows_of([as_floats(columns[name]) for name in variables], len(columns[wanted[0]]))
                labels = labels_of([_in_zone(columns[name], selection.time_format.zone) for name in times])
                batch = numbered(rows, labels, rows_before)
                if len(rows):
                    yield batch._replace(keys=keys_of([columns[name] for name in keys]))
                rows_before += len(rows)

    def close(self) -> None:
        """Do nothing, as each pass closes its own files."""


def _partition_of(path: Path, root: Path) -> dict[str, str]:
    """Give the keys and values of the folders named ``key=value`` between `root` and a file."""
    return dict(re.findall(r"([^/=]+)=([^/]*)/", path.relative_to(root).as_posix()))


def _row_groups_from(file: Any, first: int) -> tuple[list[int], int]:
    """List a Parquet file's row groups from the one with row `first` on. Also give the rows still to be skipped."""
    for group in range(file.num_row_groups):
        rows = file.metadata.row_group(group).num_rows
        if first < rows:
            return list(range(group, file.num_row_groups)), first
        first -= rows
    return [], first


class ParquetSource(_ArrowSource):
    """A Parquet file, or those below a folder in the order of their names. A folder ``key=value`` adds a column."""

    kind = "Parquet"

    def __init__(self, options: InputSpec, listener: Listener, skipped: Sequence[str]) -> None:
        super().__init__(options)
        self._listener = listener
        self._skipped = set(skipped)

    def _parts_in(self, root: Path) -> list[Path]:
        """List the Parquet files to read below a folder, and warn of its other files."""
        files = files_in(root)
        parts = [path for path in files if path.relative_to(root).as_posix() not in self._skipped and is_part(path)]
        if not parts:
            raise ValueError(
                f"{root} is a folder that holds no Parquet files; to read other files in sequence, name each"
            )
        others = [path.relative_to(root).as_posix() for path in sorted(set(files) - set(parts))]
        if others:
            cause = "that this run began without" if self._skipped else "that Parquet cannot read"
            self._listener.warn(f"{root}: left out {counted(len(others), 'file')} {cause}: {listed(others)}")
        return parts

    def _file(self, path: Path) -> Any:
        import pyarrow.parquet as pq

        return pq.ParquetFile(path, buffer_size=1 << 18, pre_buffer=False, page_checksum_verification=True)

    def _open(self) -> Any:
        root = Path(self.options.input)
        paths = self._parts_in(root) if root.is_dir() else [root]
        self._parts = {path: _partition_of(path, root) for path in paths}
        self.total_rows = 0
        schemas = []
        for path, partition in self._parts.items():
            with self._file(path) as file:
                schema = file.schema_arrow
                self.total_rows += file.metadata.num_rows
            for key in partition:
                if key not in schema.names:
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
                groups, first = _row_groups_from(file, first)
                if not groups:
                    continue
                for whole in file.iter_batches(length, groups, stored, use_threads=False):
                    skipped = min(first, len(whole))
                    first -= skipped
                    batch = whole.slice(skipped)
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
            reader = pa.ipc.open_file(file)
            # The file has no index of its batches' lengths, so skipping a batch takes reading one of its columns.
            first_column = pa.ipc.open_file(file, options=pa.ipc.IpcReadOptions(included_fields=[0]))
            for number in range(reader.num_record_batches):
                if first:
                    rows = len(first_column.get_batch(number))
                    if first >= rows:
                        first -= rows
                        continue
                batch = reader.get_batch(number)
                yield from (batch.slice(top, length) for top in range(first, len(batch), length))
                first = 0


class StreamSource(_ArrowSource):
    """A file in Arrow's streaming format, which has no index of its batches."""

    kind = "an Arrow stream"

    def _open(self) -> Any:
        with pa.OSFile(self.options.input) as file:
            return pa.ipc.open_stream(file).schema

    def _batches(self, length: int, names: list[str], first: int = 0) -> Iterator[Any]:
        with pa.OSFile(self.options.input) as file:
            for batch in pa.ipc.open_stream(file):
                yield from (batch.slice(top, length) for top in range(first, len(batch), length))
                first = max(0, first - len(batch))


class TableSource(_ArrowSource):
    """A table that is read whole."""

    def __init__(self, options: InputSpec, kind: str, table: Callable[[], Any]) -> None:
        super().__init__(options)
        self.kind = kind
        self._table = table

    def _open(self) -> Any:
        self.total_rows = len(self._table())
        return self._table().schema

    def _batches(self, length: int, names: list[str], first: int = 0) -> Iterator[Any]:
        return iter(self._table().slice(first).to_batches(length))
