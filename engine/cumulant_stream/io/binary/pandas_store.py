"""A DataFrame or Series in a pandas HDF5 store, read with h5py.

pandas pickles some of what it stores. Unpickling could run any code, so those parts are only scanned for the strings
and numbers that they spell out.
"""

import pickletools
import re
import zoneinfo
from collections.abc import Iterator, Sequence
from typing import Any

import h5py
import numpy as np
import pyarrow as pa

from cumulant_workers.arrays import AnyArray

from ...memory import require_bytes
from ...messages import warn_caller
from ...rows.arrow import period_field
from .hdf5 import open_hdf5

# Each column's name, or its whole Arrow field, and its values.
_NamedArrays = Iterator[tuple[Any, Any]]

_ORDINAL_OF_1970 = 719_163
_PICKLED_NONE = "N."


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _text_attribute(item: Any, key: str) -> str:
    """Give an attribute of a group or dataset as text; empty if it has none."""
    return _text(item.attrs.get(key, ""))


def _name_of(item: Any) -> str:
    """Give the name of an index or a Series; empty if it has none."""
    name = _text_attribute(item, "name")
    return "" if name == _PICKLED_NONE else name


def _words_in(pickled: Any) -> list[str]:
    """List the strings and numbers that a pickle spells out."""
    operations = pickletools.genops(bytes(pickled))
    return [
        str(value)
        for operation, value, _ in operations
        if re.fullmatch("UNICODE|STRING|INT|LONG|FLOAT", operation.name)
    ]


def _pickled_texts(dataset: Any, count: int) -> list[str | None]:
    """List the cells of a pickled array of text, by reading what it spells out; all None for anything else."""
    if not hasattr(dataset, "dtype"):
        return [None] * count
    cells: list[str | None] = []
    memo: list[Any] = []
    last = None
    for operation, value, _ in pickletools.genops(dataset[0].tobytes()):
        if operation.name == "MEMOIZE":
            memo.append(last)
        elif operation.name == "EMPTY_LIST":
            cells.clear()
        elif re.search("UNICODE|BINGET|NONE|BINFLOAT", operation.name):
            if isinstance(value, int) and value < len(memo):  # A repeated string refers to its first occurrence.
                value = memo[value]
            cells.append(value if isinstance(value, str) else None)
        last = value
    return cells if len(cells) == count else [None] * count


def _calls_in(pickled: bytes, module: str) -> Iterator[tuple[str, list[int]]]:
    """Yield the classes of a module that a pickle names, each with the integers that follow."""
    call = rb"c" + re.escape(module.encode()) + rb"\n(\w+)\np\d+\n\(((?:I-?\d+\n)*)"
    for name, arguments in re.findall(call, pickled):
        yield name.decode(), [int(number) for number in re.findall(rb"-?\d+", arguments)]


def _fixed_offset_zone(minutes: int) -> str:
    """Name the time zone that is so many minutes ahead of UTC, as in ``+05:30``."""
    if not minutes:
        return "UTC"
    sign = "-" if minutes < 0 else "+"
    hours, rest = divmod(abs(minutes), 60)
    return f"{sign}{hours:02}:{rest:02}"


def _zone(stored: bytes) -> str:
    """Give the name of a time zone that is stored by name, or spelt out in a pickle."""
    known = zoneinfo.available_timezones()
    for word in _text(stored).replace("\\u0000", "").split():
        name = re.sub("^(dateutil/)?(.*zoneinfo/)?", "", word.removeprefix("(").removeprefix("V"))
        if name in known:
            return name
    for name, numbers in _calls_in(stored, "datetime"):
        if name == "timedelta" and b"datetime\ntimezone" in stored:
            days = numbers[0]
            seconds = numbers[1]
            return _fixed_offset_zone(days * 1440 + seconds // 60)
    if b"utc" not in stored.lower():
        warn_caller(
            "the store's time zone cannot be read without unpickling, so its times are given in UTC, and steps by time "
            "are cut there: save it with a zone that has a name"
        )
    return "UTC"


def _frequency(pickled: bytes) -> str:
    """Give the frequency of periods, from the name and the numbers of the offset that a pickle spells out."""
    import pandas as pd

    for name, numbers in _calls_in(pickled, "pandas._libs.tslibs.offsets"):
        kind = getattr(pd.offsets, name, None)
        if isinstance(kind, type) and issubclass(kind, pd.offsets.BaseOffset):
            count, _normalize, *anchor = numbers
            offset = kind(count, False, *anchor) if anchor else kind(count)
            return str(pd.PeriodIndex([], freq=offset).freqstr)
    raise ValueError("the frequency of its periods cannot be read without unpickling: save it as Parquet")


def _arrow(values: AnyArray, kind: str, zone: bytes | None = None) -> Any:
    """Convert stored values to an Arrow array of the type that pandas recorded as `kind`."""
    time_kind = re.match(r"(datetime|timedelta)64(?:\[(\w+))?", kind)
    if time_kind:
        unit = time_kind[2] or "ns"
        times = values.view(f"{time_kind[1]}64[{unit}]")
        arrow_type = pa.timestamp(unit, _zone(zone)) if zone else None
        return pa.array(times, arrow_type)
    if kind == "date":
        return pa.array((values - _ORDINAL_OF_1970).astype(np.int32), pa.date32())
    if values.dtype.kind == "S":
        return pa.array(list(map(_text, values.tolist())), pa.string())
    return pa.array(values.astype(bool) if kind == "bool" else values)


def _decoded(categories: Any, codes: AnyArray) -> Any:
    """Give the category of each code, and null for the code -1."""
    return categories.take(pa.array(codes, mask=codes < 0))


def _stored_index(dataset: Any) -> tuple[Any, Any]:
    """Give the name or Arrow field of an index in the fixed format, and its values."""
    kind = _text_attribute(dataset, "kind")
    if dataset.dtype.kind == "O" or kind == "category":
        raise ValueError(
            f"its labels in {dataset.name} are pickled or coded: save it with labels that are all text or all times, "
            "or as Parquet"
        )
    name = _name_of(dataset)
    values = _arrow(dataset[:], kind, dataset.attrs.get("tz"))
    if _text_attribute(dataset, "index_class") == "period":
        return period_field(name, _frequency(dataset.attrs["freq"])), values
    return name, values


def _axis(group: Any, key: str) -> list[tuple[Any, Any]]:
    """Give the name and the values of each level of an axis. Only a MultiIndex has several."""
    if key in group:
        return [_stored_index(group[key])]
    levels = []
    for k in range(int(group.attrs[f"{key}_nlevels"])):
        name, categories = _stored_index(group[f"{key}_level{k}"])
        codes = group[f"{key}_label{k}"][:]
        levels.append((name, _decoded(categories, codes)))
    return levels


def _names(group: Any, key: str) -> list[str]:
    """Give the column names along an axis, with their levels joined by spaces."""
    levels = [values.to_pylist() for _, values in _axis(group, key)]
    return [" ".join(map(str, parts)) for parts in zip(*levels, strict=True)]


def _block_columns(dataset: Any, names: list[str], rows: int) -> dict[str, Any]:
    """Split a block, in which the fixed format keeps columns of one type, into its columns."""
    is_pickled = not hasattr(dataset, "dtype") or dataset.dtype.kind == "O"
    if is_pickled:
        cells = _pickled_texts(dataset, rows * len(names))
        return {name: pa.array(cells[j :: len(names)], pa.string()) for j, name in enumerate(names)}
    table = dataset[:].reshape(rows, len(names))
    kind = _text_attribute(dataset, "value_type")
    zone = dataset.attrs.get("tz")
    return {name: _arrow(table[:, j], kind, zone) for j, name in enumerate(names)}


def _fixed_frame(group: Any) -> _NamedArrays:
    """Yield the index and the columns of a DataFrame in the fixed format."""
    index = _axis(group, "axis1")
    yield from index
    _, labels = index[0]
    columns: dict[str, Any] = {}
    for block in range(int(group.attrs["nblocks"])):
        dataset = group[f"block{block}_values"]
        names = _names(group, f"block{block}_items")
        columns |= _block_columns(dataset, names, len(labels))
    for name in _names(group, "axis0"):
        yield name, columns[name]


def _fixed_series(group: Any) -> _NamedArrays:
    """Yield the index and the values of a Series in the fixed format."""
    yield from _axis(group, "index")
    dataset = group["values"]
    yield _name_of(group), _arrow(dataset[:], _text_attribute(dataset, "value_type"))


def _info_on(pickled: bytes, field: str, fields: Sequence[str]) -> bytes:
    """Cut out what a table's pickled ``info`` says of one field."""
    after = pickled.partition(f"V{field}\n".encode())[2]
    next_field = b"|".join(re.escape(f"sV{other}\n".encode()) for other in fields)
    return re.split(next_field, after)[0]


def _stored_zone(field_info: bytes) -> bytes:
    """Cut out a field's pickled time zone; empty if it has none."""
    return field_info.partition(b"Vtz\n")[2]


def _records(dataset: Any) -> AnyArray:
    """Read a table's records. PyTables gives dates a type that h5py lacks, so those are read as integers."""
    stored = dataset.id.get_type()
    members = [stored.get_member_type(k) for k in range(stored.get_nmembers())]
    if not any(member.get_class() == h5py.h5t.TIME for member in members):
        return np.asarray(dataset[:])
    layout = {
        "names": [_text(stored.get_member_name(k)) for k in range(len(members))],
        "formats": [f"i{m.get_size()}" if m.get_class() == h5py.h5t.TIME else m.dtype for m in members],
        "offsets": [stored.get_member_offset(k) for k in range(len(members))],
        "itemsize": stored.get_size(),
    }
    records = np.empty(dataset.shape, np.dtype(layout))  # type: ignore[call-overload]
    dataset.id.read(h5py.h5s.ALL, h5py.h5s.ALL, records, stored)
    return records


def _field_columns(group: Any, records: AnyArray, field: str, zone: bytes) -> dict[str, Any]:
    """Split a field of the table format's records into its columns."""
    dataset = group["table"]
    kind = _text(dataset.attrs[f"{field}_dtype"])
    values = records[field].reshape(len(records), -1)
    names = _words_in(dataset.attrs[f"{field}_kind"])
    if len(names) != values.shape[1]:
        raise ValueError(
            "its column names cannot be read without unpickling: save it in the fixed format, or as Parquet"
        )
    if _text_attribute(dataset, f"{field}_meta") == "category":
        categories = _arrow_table(group[f"meta/{field}/meta"])[-1]
        return {name: _decoded(categories, values[:, j]) for j, name in enumerate(names)}
    return {name: _arrow(values[:, j], kind, zone) for j, name in enumerate(names)}


def _table_index(group: Any, records: AnyArray, info: bytes) -> tuple[Any, Any]:
    """Give the name or Arrow field of an index in the table format, and its values."""
    words = _words_in(info)
    name = words[words.index("index_name") + 1] if "index_name" in words[:-1] else ""
    index_info = _info_on(info, "index", records.dtype.names or ())
    kind = _text(group["table"].attrs["index_kind"])
    values = _arrow(records["index"], kind, _stored_zone(index_info))
    are_periods = kind == "integer" and b"tslibs.offsets" in index_info
    if are_periods:
        return period_field(name, _frequency(index_info)), values
    return name, values


def _table_format(group: Any) -> _NamedArrays:
    """Yield the index and the columns of a DataFrame or Series in the table format."""
    dataset = group["table"]
    info = bytes(group.attrs["info"])
    records = _records(dataset)
    order = _words_in(group.attrs["non_index_axes"])[1:]
    fields = records.dtype.names or ()
    columns: dict[str, Any] = {}
    for field in fields[1:]:  # The first is the index.
        zone = _stored_zone(_info_on(info, field, fields))
        columns |= _field_columns(group, records, field, zone)
    yield _table_index(group, records, info)
    if sorted(order) != sorted(columns):
        order = list(columns)
    for name in order:
        yield name, columns[name]


def _arrow_table(group: Any) -> Any:
    """Read a group in whichever format it has. Unnamed levels of the index are named as Arrow names them."""
    readers = {"frame": _fixed_frame, "series": _fixed_series}
    reader = readers.get(_text(group.attrs["pandas_type"]), _table_format)
    columns = list(reader(group))
    fields = [pa.field(name, values.type) if isinstance(name, str) else name for name, values in columns]
    named = [field.with_name(field.name or f"__index_level_{j}__") for j, field in enumerate(fields[:-1])]
    schema = pa.schema([*named, fields[-1]])
    return pa.Table.from_arrays([values for _, values in columns], schema=schema)


def read_store(path: str, key: str) -> Any:
    """Read a DataFrame or Series, in either of pandas' formats, as an Arrow table that starts with its index."""
    with open_hdf5(path) as file:
        group = file[key]
        datasets = [item for item in group.values() if hasattr(item, "size")]
        stored_bytes = sum(dataset.size * dataset.id.get_type().get_size() for dataset in datasets)
        require_bytes(3 * stored_bytes, f"reading {path} whole", "save it as Parquet")
        try:
            return _arrow_table(group)
        except (OSError, KeyError, TypeError, ValueError, pa.ArrowException) as error:
            cause = 'HDF5 lacks its compression: save it with complib="zlib"' if "plugin" in str(error) else error
            raise ValueError(f"{path}:{group.name} cannot be read as a pandas store: {cause}") from error
