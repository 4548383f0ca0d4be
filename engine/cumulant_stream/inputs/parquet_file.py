"""Parquet files."""

import contextlib
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ..tables.arrow import as_floats, index_names, is_number, labels_of, rows_of
from .cells import DATE, kind_of
from .columns import TEXT, TIME, Column, numeric_column, select, text_column
from .source import CHUNK_VALUES, SAMPLE_ROWS, Chunk, Source, numbered


def _classify(name: str, sample: Any, first: bool, is_index: bool) -> Column:
    kind = sample.type
    if pa.types.is_temporal(kind):
        return Column(name, TIME)
    if is_number(kind):
        return numeric_column(name, rows_of([as_floats(sample)])[:, 0], first or is_index, is_index)
    if pa.types.is_boolean(kind):
        return Column(name, TEXT, True)
    cells = sample.drop_null().to_pylist()
    dated = cells and all(isinstance(cell, str) and kind_of(cell.strip()) == DATE for cell in cells)
    return Column(name, TIME) if dated else text_column(name)


class ParquetSource(Source):
    """A Parquet file, read a batch at a time however large its row groups are."""

    _file: Any = None

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError) as error:
            raise ValueError(f"{self.name} cannot be read as Parquet: {error}") from error

    def open(self) -> None:
        """Read the schema and a sample."""
        with self._reading():
            self._file = pq.ParquetFile(self.options.input, buffer_size=1 << 18, pre_buffer=False)
            schema = self._file.schema_arrow
            sample = next(self._file.iter_batches(SAMPLE_ROWS, use_threads=False), schema.empty_table())
        if len(set(schema.names)) < len(schema.names):
            raise ValueError(f"{self.name} has two columns named '{max(schema.names, key=schema.names.count)}'")
        indices = index_names(schema)
        columns = [_classify(name, sample[j], j == 0, name in indices) for j, name in enumerate(schema.names)]
        self.selection, self.total_rows = select(columns, self.options), self._file.metadata.num_rows
        self.description = f"Parquet, {self.total_rows:,} rows"

    def chunks(self) -> Iterator[Chunk]:
        """Yield the rows in order."""
        names, done = self._file.schema_arrow.names, 0
        variables, times = ([names[j] for j in group] for group in (self.selection.variables, self.selection.times))
        with self._reading():
            length = max(1, CHUNK_VALUES // len(variables))
            for batch in self._file.iter_batches(length, columns=variables + times, use_threads=False):
                rows = rows_of([as_floats(batch[name]) for name in variables])
                yield numbered(rows, labels_of([batch[name] for name in times]), done)
                done += len(rows)

    def close(self) -> None:
        """Close the file."""
        if self._file is not None:
            self._file.close()
