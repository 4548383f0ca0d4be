"""A frame in a pandas HDF5 store, read with h5py. Pickles in it are looked at as text at most, and never run."""

import pickletools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from cumulant_workers.arrays import AnyArray

from ...memory import require_bytes
from .hdf5 import open_hdf5

Columns = Iterator[tuple[str, Any]]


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


def _arrow(values: AnyArray, kind: str, zoned: bool = False) -> Any:
    """Give a stored column its type."""
    if unit := re.match(r"(datetime|timedelta)64(?:\[(\w+))?", kind):
        time = values.view(f"{unit[1]}64[{unit[2] or 'ns'}]")
        return pa.array(time, pa.timestamp(unit[2] or "ns", "UTC") if zoned else None)
    if values.dtype.kind == "S":
        return pa.array(list(map(_text, values.tolist())), pa.string())
    return pa.array(values.astype(bool) if kind == "bool" else values)


def _stored_index(dataset: Any) -> tuple[str, Any]:
    if dataset.dtype.kind == "O":
        raise ValueError(
            f"its labels in {dataset.name} are pickled: save it with names that are all text, or as Parquet"
        )
    name = _text(dataset.attrs.get("name", ""))
    return "" if name == "N." else name, _arrow(dataset[:], _text(dataset.attrs.get("kind", "")), "tz" in dataset.attrs)


def _axis(group: Any, key: str) -> list[tuple[str, Any]]:
    """Give the levels of one of a frame's axes."""
    if key in group:
        return [_stored_index(group[key])]
    levels = [_stored_index(group[f"{key}_level{k}"]) for k in range(int(group.attrs[f"{key}_nlevels"]))]
    return [(name, level.take(group[f"{key}_label{k}"][:])) for k, (name, level) in enumerate(levels)]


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
        columns |= {name: _arrow(table[:, j], kind, "tz" in values.attrs) for j, name in enumerate(names)}
    yield from ((name, columns[name]) for name in _names(group, "axis0"))


def _fixed_series(group: Any) -> Columns:
    yield from _axis(group, "index")
    name = _text(group.attrs.get("name", ""))
    yield "" if name == "N." else name, _arrow(group["values"][:], _text(group["values"].attrs.get("value_type", "")))


def _table(group: Any) -> Columns:
    dataset, info, columns = group["table"], _words_in(group.attrs["info"]), {}
    records, order = dataset[:], _words_in(group.attrs["non_index_axes"])[1:]
    for field in records.dtype.names[1:]:
        kind, values = _text(dataset.attrs[f"{field}_dtype"]), records[field].reshape(len(records), -1)
        names = _words_in(dataset.attrs[f"{field}_kind"])
        if len(names) != values.shape[1]:
            raise ValueError(
                "its column names cannot be read without unpickling: save it in the fixed format, or as Parquet"
            )
        is_coded = _text(dataset.attrs.get(f"{field}_meta", "")) == "category"
        for j, name in enumerate(names):
            column = _arrow(values[:, j], kind)
            columns[name] = _table_of(group[f"meta/{field}/meta"])[-1].take(column) if is_coded else column
    name = info[info.index("index_name") + 1] if "index_name" in info[:-1] else ""
    yield name, _arrow(records["index"], _text(dataset.attrs["index_kind"]), "tz" in info)
    yield from ((name, columns[name]) for name in (order if sorted(order) == sorted(columns) else columns))


def _table_of(group: Any) -> Any:
    readers = {"frame": _fixed_frame, "series": _fixed_series}
    names, arrays = zip(*readers.get(_text(group.attrs["pandas_type"]), _table)(group), strict=True)
    return pa.Table.from_arrays(
        list(arrays), [name or f"__index_level_{j}__" if j < len(names) - 1 else name for j, name in enumerate(names)]
    )


def read_store(path: str, key: str) -> Any:
    """Read a frame or a series, in either of pandas' formats, as an Arrow table that starts with its index."""
    with open_hdf5(path) as file:
        group = file[key]
        require_bytes(
            3 * sum(getattr(item, "nbytes", 0) for item in group.values()),
            f"reading {path} whole",
            "save it as Parquet",
        )
        try:
            return _table_of(group)
        except (OSError, KeyError, ValueError, pa.ArrowException) as error:
            cause = 'HDF5 lacks its compression: save it with complib="zlib"' if "plugin" in str(error) else error
            raise ValueError(f"{path}:{group.name} cannot be read as a pandas store: {cause}") from error
