"""A frame in a pandas HDF5 store, read with h5py. Pickles in it are looked at as text at most, and never run."""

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
from ..arrow import period_field
from .hdf5 import open_hdf5

# Each column's name, or its whole Arrow field, and its values.
Columns = Iterator[tuple[Any, Any]]

_ORDINAL_OF_1970 = 719_163


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _words_in(pickled: Any) -> list[str]:
    """List the strings and integers that a pickle spells out."""
    operations = pickletools.genops(bytes(pickled))
    return [
        str(value)
        for operation, value, _ in operations
        if re.fullmatch("UNICODE|STRING|INT|LONG|FLOAT", operation.name)
    ]


def _pickled_texts(dataset: Any, count: int) -> list[str | None]:
    """List the cells of a pickled array of text, by reading what it spells out; all None for anything else."""
    cells: list[str | None] = []
    memo: list[Any] = []
    last = None
    for operation, value, _ in pickletools.genops(dataset[0].tobytes()) if hasattr(dataset, "dtype") else ():
        if operation.name == "MEMOIZE":
            memo.append(last)
        elif operation.name == "EMPTY_LIST":
            cells.clear()
        elif re.search("UNICODE|BINGET|NONE|BINFLOAT", operation.name):
            value = memo[value] if isinstance(value, int) and value < len(memo) else value
            cells.append(value if isinstance(value, str) else None)
        last = value
    return cells if len(cells) == count else [None] * count


def _calls_in(pickled: bytes, module: str) -> Iterator[tuple[str, list[int]]]:
    """Yield the classes of a module that a pickle names, each with the integers that follow."""
    for found in re.finditer(rb"c" + re.escape(module.encode()) + rb"\n(\w+)\np\d+\n\(((?:I-?\d+\n)*)", pickled):
        yield found[1].decode(), [int(number) for number in re.findall(rb"-?\d+", found[2])]


def _zone(stored: bytes) -> str:
    """Give the name of a time zone that is stored by name, or spelt out in a pickle."""
    known = zoneinfo.available_timezones()
    for word in _text(stored).replace("\\u0000", "").split():
        name = re.sub("^(dateutil/)?(.*zoneinfo/)?", "", word.removeprefix("(").removeprefix("V"))
        if name in known:
            return name
    for name, numbers in _calls_in(stored, "datetime"):
        if name == "timedelta" and b"datetime\ntimezone" in stored:
            minutes = numbers[0] * 1440 + numbers[1] // 60
            return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}" if minutes else "UTC"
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
    """Give a stored column its type."""
    if unit := re.match(r"(datetime|timedelta)64(?:\[(\w+))?", kind):
        time = values.view(f"{unit[1]}64[{unit[2] or 'ns'}]")
        return pa.array(time, pa.timestamp(unit[2] or "ns", _zone(zone)) if zone else None)
    if kind == "date":
        return pa.array((values - _ORDINAL_OF_1970).astype(np.int32), pa.date32())
    if values.dtype.kind == "S":
        return pa.array(list(map(_text, values.tolist())), pa.string())
    return pa.array(values.astype(bool) if kind == "bool" else values)


def _decoded(categories: Any, codes: AnyArray) -> Any:
    """Give the category of each code, and null for the code -1."""
    return categories.take(pa.array(codes, mask=codes < 0))


def _stored_index(dataset: Any) -> tuple[Any, Any]:
    attributes = dataset.attrs
    if dataset.dtype.kind == "O" or _text(attributes.get("kind", "")) == "category":
        raise ValueError(
            f"its labels in {dataset.name} are pickled or coded: save it with labels that are all text or all times, "
            "or as Parquet"
        )
    name = _text(attributes.get("name", ""))
    name = "" if name == "N." else name
    values = _arrow(dataset[:], _text(attributes.get("kind", "")), attributes.get("tz"))
    if _text(attributes.get("index_class", "")) == "period":
        return period_field(name, _frequency(attributes["freq"])), values
    return name, values


def _axis(group: Any, key: str) -> list[tuple[Any, Any]]:
    """Give the levels of one of a frame's axes."""
    if key in group:
        return [_stored_index(group[key])]
    levels = [_stored_index(group[f"{key}_level{k}"]) for k in range(int(group.attrs[f"{key}_nlevels"]))]
    return [(name, _decoded(level, group[f"{key}_label{k}"][:])) for k, (name, level) in enumerate(levels)]


def _names(group: Any, key: str) -> list[str]:
    return [
        " ".join(map(str, parts)) for parts in zip(*(level.to_pylist() for _, level in _axis(group, key)), strict=True)
    ]


def _fixed_frame(group: Any) -> Columns:
    index, columns = _axis(group, "axis1"), dict[Any, Any]()
    yield from index
    for block in range(int(group.attrs["nblocks"])):
        values, names = group[f"block{block}_values"], _names(group, f"block{block}_items")
        if getattr(values, "dtype", np.dtype("O")).kind == "O":
            cells = _pickled_texts(values, len(index[0][1]) * len(names))
            columns |= {name: pa.array(cells[j :: len(names)], pa.string()) for j, name in enumerate(names)}
            continue
        table, kind = values[:].reshape(len(index[0][1]), len(names)), _text(values.attrs.get("value_type", ""))
        columns |= {name: _arrow(table[:, j], kind, values.attrs.get("tz")) for j, name in enumerate(names)}
    yield from ((name, columns[name]) for name in _names(group, "axis0"))


def _fixed_series(group: Any) -> Columns:
    yield from _axis(group, "index")
    name = _text(group.attrs.get("name", ""))
    yield "" if name == "N." else name, _arrow(group["values"][:], _text(group["values"].attrs.get("value_type", "")))


def _info_on(pickled: bytes, field: str, fields: Sequence[str]) -> bytes:
    """Cut out what a table's pickled ``info`` says of one field."""
    after = pickled.partition(f"V{field}\n".encode())[2]
    return re.split(b"|".join(re.escape(f"sV{other}\n".encode()) for other in fields), after)[0]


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


def _table(group: Any) -> Columns:
    dataset, info, columns = group["table"], bytes(group.attrs["info"]), {}
    records, order = _records(dataset), _words_in(group.attrs["non_index_axes"])[1:]
    fields = records.dtype.names or ()
    for field in fields[1:]:
        kind, values = _text(dataset.attrs[f"{field}_dtype"]), records[field].reshape(len(records), -1)
        names = _words_in(dataset.attrs[f"{field}_kind"])
        if len(names) != values.shape[1]:
            raise ValueError(
                "its column names cannot be read without unpickling: save it in the fixed format, or as Parquet"
            )
        is_coded = _text(dataset.attrs.get(f"{field}_meta", "")) == "category"
        zone = _info_on(info, field, fields).partition(b"Vtz\n")[2]
        for j, name in enumerate(names):
            if is_coded:
                columns[name] = _decoded(_table_of(group[f"meta/{field}/meta"])[-1], values[:, j])
            else:
                columns[name] = _arrow(values[:, j], kind, zone)
    words, on_index = _words_in(info), _info_on(info, "index", fields)
    name = words[words.index("index_name") + 1] if "index_name" in words[:-1] else ""
    kind = _text(dataset.attrs["index_kind"])
    index = _arrow(records["index"], kind, on_index.partition(b"Vtz\n")[2])
    are_periods = kind == "integer" and b"tslibs.offsets" in on_index
    yield period_field(name, _frequency(on_index)) if are_periods else name, index
    yield from ((name, columns[name]) for name in (order if sorted(order) == sorted(columns) else columns))


def _table_of(group: Any) -> Any:
    readers = {"frame": _fixed_frame, "series": _fixed_series}
    columns = list(readers.get(_text(group.attrs["pandas_type"]), _table)(group))
    fields = [pa.field(name, values.type) if isinstance(name, str) else name for name, values in columns]
    named = [field.with_name(field.name or f"__index_level_{j}__") for j, field in enumerate(fields[:-1])]
    return pa.Table.from_arrays([values for _, values in columns], schema=pa.schema([*named, fields[-1]]))


def read_store(path: str, key: str) -> Any:
    """Read a frame or a series, in either of pandas' formats, as an Arrow table that starts with its index."""
    with open_hdf5(path) as file:
        group = file[key]
        require_bytes(
            3 * sum(item.size * item.id.get_type().get_size() for item in group.values() if hasattr(item, "size")),
            f"reading {path} whole",
            "save it as Parquet",
        )
        try:
            return _table_of(group)
        except (OSError, KeyError, TypeError, ValueError, pa.ArrowException) as error:
            cause = 'HDF5 lacks its compression: save it with complib="zlib"' if "plugin" in str(error) else error
            raise ValueError(f"{path}:{group.name} cannot be read as a pandas store: {cause}") from error
