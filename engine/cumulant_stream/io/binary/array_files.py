"""Tables of numbers in .npy and HDF5 files, and in arrays that have been read whole."""

import contextlib
import os
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.lib import format as npy

from cumulant_workers.arrays import AnyArray

from ...memory import require_bytes
from ...messages import counted, listed, option, option_name
from ...options.specs import InputSpec
from ...rows.batch import Batch, numbered
from ...rows.complex_rows import as_numbers, is_complex_type
from ...rows.times.own_times import sample_times
from ...rows.times.times import ELAPSED, TimeFormat
from ..reader import BATCH_VALUES, SAMPLE_ROWS, Listener, Source
from ..schema.columns import NUMBER, TIME, TRIGGERS, Column, ColumnSelection
from ..schema.roles import numeric_column
from .hdf5 import is_dataset, open_hdf5, require_sources
from .named_arrays import Arrays
from .recordings import Sampling

_REFUSED_KINDS = {"O": "object", "V": "structured", "U": "text", "S": "text"}


def _column(name: str, sample: AnyArray, is_first: bool) -> Column:
    """Classify a column. Among complex ones, only a real vector with a name of its own may tell the time."""
    if sample.dtype.kind == "c" and (sample.imag.any() or not name):
        return Column(name, NUMBER, True)
    return numeric_column(name, sample.real, is_first)


class ArraySource(Source):
    """A 1-D or 2-D array of real or complex numbers, read a range of rows at a time."""

    def __init__(self, options: InputSpec) -> None:
        super().__init__(options)
        self._files = contextlib.ExitStack()
        # The array's shape as it is stored.
        self._rows = 0
        self._width = 0
        self._transposed: AnyArray | None = None

    @abstractmethod
    def _read(self, start: int, stop: int) -> AnyArray:
        """Read rows [start, stop) of the stored array, in two dimensions."""

    def _table_rows(self, start: int, stop: int) -> AnyArray:
        """Give rows [start, stop) of the table, which is the stored array or its transpose."""
        if self._transposed is None:
            return as_numbers(self._read(start, stop))
        return self._transposed[start:stop]

    def _describe(self, kind: str, shape: tuple[int, ...], dtype: np.dtype[Any], names: Sequence[str]) -> None:
        """Check the array, transpose it if asked, and set `description`, `total_rows` and `columns`."""
        self.is_complex = is_complex_type(dtype)
        if dtype.kind not in "fiub" and not self.is_complex:
            what = _REFUSED_KINDS.get(dtype.kind, "non-numeric")
            raise ValueError(f"{self.name} holds {what} values ({dtype}), not numbers")
        if len(shape) not in (1, 2):
            raise ValueError(f"{self.name} holds a {len(shape)}-D array of shape {shape}, not rows by variables")
        rows = shape[0]
        width = shape[1] if len(shape) == 2 else 1
        self._rows = rows
        self._width = width
        self.description = f"{kind}, {rows:,} rows of {'complex pairs' if dtype.names else dtype.name}"
        if self.options.transpose:
            needed = 2 * rows * width * dtype.itemsize
            require_bytes(needed, f"transposing {self.name}", "save it with time along the rows")
            self._transposed = as_numbers(self._read(0, rows)).T
            self.description += ", transposed"
            rows, width = width, rows
            names = []
        self.total_rows = rows
        sample_rows = min(rows, SAMPLE_ROWS, 1 + 8 * BATCH_VALUES // (width + 1))
        sample = self._table_rows(0, sample_rows)
        if len(names) != width:
            names = [""] * width
        self.columns = [_column(name, sample[:, j], j == 0) for j, name in enumerate(names)]

    def batches(self) -> Iterator[Batch]:
        """Yield the rows in order."""
        variables = self.selection.variables
        keys = list(self.selection.keys)
        count = self.total_rows or 0
        step = max(1, BATCH_VALUES // len(self.columns))
        for start in range(self.first_bookmark or 0, count, step):
            self.bookmark = start
            table = self._table_rows(start, min(count, start + step))
            if self.is_complex and table[:, [j for j in self.selection.times if j < table.shape[1]]].imag.any():
                raise ValueError(f"{self.name}: the time column holds complex values")
            uses_every_column = variables == list(range(table.shape[1]))
            chosen = table if uses_every_column else table[:, variables]
            with np.errstate(over="ignore"):  # A long double becomes infinite, and is reported as such.
                rows = np.ascontiguousarray(chosen, dtype=np.complex128 if self.is_complex else np.float64)
            batch = numbered(rows, self._labels(table.real, start), start)
            if keys:
                batch = batch._replace(keys=table[:, keys].real.astype(np.float64))
            yield batch

    def _labels(self, table: AnyArray, start: int) -> AnyArray | None:
        """Give the time labels of some rows, the first of which is row `start`."""
        times = self.selection.times
        if len(times) > 1:  # The parts of a date.
            dates = [" ".join(f"{part:.15g}" for part in row) for row in table[:, times].tolist()]
            return np.array(dates, object)
        return table[:, times[0]].copy() if times else None

    def close(self) -> None:
        """Close the file."""
        self._files.close()


class NpySource(ArraySource):
    """A .npy file. It is read rather than mapped, so that its pages never count as the run's memory."""

    def open(self) -> None:
        """Read the header."""
        file = self._files.enter_context(open(self.options.input, "rb"))  # noqa: SIM115
        self._file = file
        try:
            read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
            shape, self._by_column, self._dtype = read_header(file)
        except Exception as error:  # The header is Python source, and its parser raises many kinds.
            raise ValueError(f"{self.name} has a damaged .npy header: {error}") from error
        self._data_start = file.tell()
        stored = os.fstat(file.fileno()).st_size - self._data_start
        needed = int(np.prod(shape)) * self._dtype.itemsize
        if not self._dtype.hasobject and stored < needed:
            raise ValueError(f"{self.name} is truncated: shape {shape} needs {needed:,} bytes, but it has {stored:,}")
        self._describe("NumPy array", shape, self._dtype, [])

    def _read(self, start: int, stop: int) -> AnyArray:
        table = np.empty((stop - start, self._width), self._dtype, order="F" if self._by_column else "C")
        if self._by_column:
            for j in range(self._width):
                self._read_into(table[:, j], j * self._rows + start)
        else:
            self._read_into(table.reshape(-1), start * self._width)
        return table

    def _read_into(self, target: AnyArray, first_value: int) -> None:
        """Fill a contiguous array with the file's values from number `first_value` on."""
        self._file.seek(self._data_start + first_value * self._dtype.itemsize)
        if self._file.readinto(target.view(np.uint8).data) != target.nbytes:
            raise ValueError(f"{self.name} was truncated while it was being read")


class Hdf5Source(ArraySource):
    """A dataset in an HDF5 file. Its attribute ``names`` or ``columns`` names the variables."""

    def __init__(self, options: InputSpec, path: str, dataset: str) -> None:
        super().__init__(options)
        self._path = path
        self._dataset_name = dataset

    def open(self) -> None:
        """Find the dataset."""
        try:
            file = self._files.enter_context(open_hdf5(self._path))
            dataset = self._find(file)
            self._dataset = dataset
            require_sources(dataset, self._path)
            self.is_self_contained = dataset.file == file and not (dataset.is_virtual or dataset.external)
            names = np.ravel(dataset.attrs.get("names", dataset.attrs.get("columns", [])))
        except (OSError, RuntimeError, KeyError) as error:
            raise ValueError(f"{self._path} cannot be read as HDF5: {error}") from error
        names_as_text = [name.decode(errors="replace") if isinstance(name, bytes) else str(name) for name in names]
        self._describe(f"HDF5 dataset {dataset.name}", dataset.shape or (), dataset.dtype, names_as_text)

    def _find(self, file: Any) -> Any:
        """Give the dataset that the user named, or else the file's only table."""
        if self._dataset_name and is_dataset(file.get(self._dataset_name)):
            return file[self._dataset_name]
        items: list[Any] = []
        file.visititems(lambda _, item: items.append(item))
        datasets = [item for item in items if is_dataset(item)]
        tables = [item for item in datasets if item.ndim == 2] or datasets
        if len(tables) == 1 and not self._dataset_name:
            return tables[0]
        problem = f"no dataset {self._dataset_name}" if self._dataset_name else f"{len(tables)} possible datasets"
        choices = listed([f"{item.name} {item.shape}" for item in datasets]) or "none"
        raise ValueError(f"{self._path} has {problem}: name one as {self._path}:/path (it holds {choices})")

    def _read(self, start: int, stop: int) -> AnyArray:
        try:
            return np.asarray(self._dataset[start:stop]).reshape(stop - start, self._width)
        except OSError as error:
            raise ValueError(f"{self.name} cannot be read from row {start + 1} on: {error}") from error


class ArraysSource(ArraySource):
    """The arrays of a file that is read whole. A recording gets a last column with its times, where they matter."""

    def __init__(
        self, options: InputSpec, arrays: Callable[[], Arrays], listener: Listener, is_self_contained: bool = True
    ) -> None:
        super().__init__(options)
        self.is_self_contained = is_self_contained
        self._arrays = arrays
        self._listener = listener

    def open(self) -> None:
        """Read the file."""
        kind, table, names, sampling, warning, triggers, _ = self._arrays()
        if warning:
            self._listener.warn(warning)
        self._describe(kind, table.shape, table.dtype, names)
        if sampling is None or self.options.transpose:
            return
        # Every channel is a signal, even one that rises like a clock.
        self.columns = [
            Column(column.name, TRIGGERS if column.name in triggers else NUMBER, True) for column in self.columns
        ]
        self.sample_rate = sampling.rate
        end = sampling.sample_numbers(len(table), len(table) + 1)[0]
        self.seconds = float(end) / sampling.rate
        if self.options.wants_times or sampling.restarts:
            self.columns.append(Column("time", TIME, time_format=TimeFormat(ELAPSED, "ns")))
        if sampling.restarts:
            self._warn_of_gaps(sampling)

    def use(self, selection: ColumnSelection) -> None:
        """Settle the columns, and warn of event codes among variables that the user did not choose."""
        super().use(selection)
        suspects = [name for name in selection.names if name in self._arrays().likely_triggers]
        if suspects and not self.options.columns:
            advice = option("exclude", [*self.options.exclude, *suspects])
            self._listener.warn(
                f"{self.name}: {listed(suspects)} may hold event codes, which would swamp the joint figures. To leave "
                "such channels out, pass " + advice + "; to keep them, name the variables in " + option("columns")
            )

    def _warn_of_gaps(self, sampling: Sampling) -> None:
        gaps = counted(len(sampling.restarts), "gap")
        first_row, _ = sampling.restarts[0]
        self._listener.warn(
            f"{self.name} has {gaps} in time, the first before row {first_row + 1:,}. Windows of so many rows and "
            + option_name("transform")
            + " reach across gaps, as if the rows were neighbours; windows that are durations do not"
        )

    def _labels(self, table: AnyArray, start: int) -> AnyArray | None:
        sampling = self._arrays().sampling
        added_column = table.shape[1]
        if sampling is None or self.selection.times != [added_column]:
            return super()._labels(table, start)
        samples_before = round(self.seconds_before * sampling.rate)
        numbers = samples_before + sampling.sample_numbers(start, start + len(table))
        return sample_times(numbers, sampling.rate)

    def _read(self, start: int, stop: int) -> AnyArray:
        return self._arrays().table[start:stop]
