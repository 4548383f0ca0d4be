"""Choosing the reader for a file, by its content rather than its name. Slow imports wait for their own formats."""

import contextlib
import os
import zipfile
from dataclasses import fields
from functools import cache, partial
from pathlib import Path
from typing import Any

import h5py

from ..messages import listed
from ..options import InputSpec
from .binary import named_arrays
from .binary.array_files import ArraysSource, Hdf5Source, NpySource
from .binary.hdf5 import open_hdf5
from .binary.parquet_folders import files_in
from .schema.look_ahead import Opener
from .schema.schema import Container
from .text.byte_stream import ByteStream, MemoryBytes, ZipMember, is_pipe

_BINARY_SUFFIXES = {
    **dict.fromkeys((".h5", ".hdf5"), "HDF5"),
    **{".npy": ".npy", ".npz": ".npz", ".parquet": "Parquet", ".feather": "Feather", ".xlsx": "Excel"},
    **{".zip": "zip", ".mat": "MATLAB", ".wav": "WAV", ".edf": "EDF"},
}
_ARROW_KINDS = {b"PAR1\x15": "Parquet", b"ARROW1": "Feather", b"\xff\xff\xff\xff": "Arrow stream"}


def path_and_part(name: str) -> tuple[str, str]:
    """Split ``file:PART``."""
    path, _, part = name.rpartition(":")
    return (path, part) if name != "-" and not os.path.exists(name) and os.path.isfile(path) else (name, "")


def stamp_of(options: InputSpec) -> str:
    """Describe a file or folder and how it is read, in words that change whenever its rows may have."""
    root, facts = Path(path_and_part(options.input)[0]), list[Any]()
    with contextlib.suppress(OSError):  # Reading reports it, if it matters.
        for path in files_in(root) if root.is_dir() else [root]:
            facts.append((str(path), (found := path.stat()).st_size, found.st_mtime_ns, found.st_ctime_ns))
    return repr([facts, *(getattr(options, field.name) for field in fields(InputSpec))])


def opener_for(options: InputSpec, first_window: int, resumed: dict[str, Any], container: Container) -> Opener:
    """Give a way to make readers of ``options.input``, which may end in ``:PART``. What is read whole is read once."""
    path, part = path_and_part(options.input)
    try:
        binary = None if not os.path.isdir(path) and is_pipe(path) else _binary_opener(options, path, part, container)
        return binary or _text_opener(options, path, part, first_window, resumed, container)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror or error}") from error


def _arrow_opener(options: InputSpec, kind: str, path: str, part: str, container: Container) -> Opener:
    from .binary import arrow_files

    if options.transpose:
        raise ValueError(f"--transpose is for text tables and arrays, and {path} has typed columns")
    if kind == "pandas":
        from .binary.pandas_store import read_store

        table = cache(partial(read_store, path, part))
        return lambda _: arrow_files.TableSource(options, "pandas HDF5 store", table)
    if kind == "Parquet":
        return lambda listener: arrow_files.ParquetSource(options, listener, container.skipped)
    return lambda _: (arrow_files.FeatherSource if kind == "Feather" else arrow_files.StreamSource)(options)


def _binary_opener(options: InputSpec, path: str, part: str, container: Container) -> Opener | None:
    if os.path.isdir(path):
        return _arrow_opener(options, "Parquet", path, part, container)
    with open(path, "rb") as file:
        head = file.read(256)
    if head.startswith(b"\x93NUMPY"):
        return lambda _: NpySource(options)
    for mark, kind in _ARROW_KINDS.items():
        if head.startswith(mark):
            return _arrow_opener(options, kind, path, part, container)
    if h5py.is_hdf5(path) and (container.as_dataset or (part.startswith("/") and head.startswith(b"MATLAB"))):
        return lambda _: Hdf5Source(options, path, part)
    if read := named_arrays.reader_for(path, head):
        arrays = cache(partial(named_arrays.read_arrays, read, path, part))
        return lambda listener: ArraysSource(options, arrays, listener)
    if h5py.is_hdf5(path):
        with open_hdf5(path) as file:
            groups = named_arrays.pandas_groups(file)
        if part.strip("/") in groups or (groups and not part):
            if not part and len(groups) > 1:
                raise ValueError(
                    f"{path} holds {len(groups)} tables: name one as {path}:/KEY (it holds {listed(groups)})"
                )
            return _arrow_opener(options, "pandas", path, part or groups[0], container)
        return lambda _: Hdf5Source(options, path, part)
    return None


def _text_opener(
    options: InputSpec, path: str, part: str, first_window: int, resumed: dict[str, Any], container: Container
) -> Opener:
    from .text import rewritten
    from .text.text_file import TextSource

    def stream(waiting: Any = lambda: None) -> ByteStream:
        return ZipMember(path, member) if member else ByteStream(path, waiting)

    member, text, layout = None, None, container.layout
    if is_sheet := not is_pipe(path) and rewritten.is_workbook(path):
        text = cache(partial(rewritten.sheet_as_text, path, part, container.sheet, options.transpose))
    elif not is_pipe(path) and zipfile.is_zipfile(path):
        member = _zip_member(path, part)
    elif not is_pipe(path) and (expected := _BINARY_SUFFIXES.get(os.path.splitext(path)[1].lower())):
        raise ValueError(f"{path} is not a valid {expected} file: it is empty, damaged or misnamed")
    elif part:
        raise ValueError(f"{path} has no parts, so it has no '{part}'")
    if is_pipe(path):
        if options.transpose:
            raise ValueError("--transpose needs the whole table, so it does not work on a pipe: save it to a file")
    elif text is None and not (layout and not layout.get("keys")) and rewritten.is_json_document(stream(), options):
        text = cache(partial(rewritten.json_as_lines, stream(), options))
    elif text is None and options.transpose:
        text = cache(partial(rewritten.transposed_text, stream(), options))
    if text is not None:
        as_text = rewritten.options_for_text(options, is_sheet)
        return lambda listener: TextSource(as_text, MemoryBytes(text), listener, first_window, {}, layout)
    return lambda listener: TextSource(options, stream(listener.waiting), listener, first_window, resumed, layout)


def _zip_member(path: str, part: str) -> str:
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    except zipfile.BadZipFile as error:
        raise ValueError(f"{path} is a damaged zip file: {error}") from error
    tables = [name for name in names if not os.path.basename(name).lower().startswith((".", "readme", "licen"))]
    if part in names or (len(tables) == 1 and not part):
        return part or tables[0]
    problem = f"no file {part}" if part else f"{len(tables)} files"
    raise ValueError(f"{path} holds {problem}: name one as {path}:NAME (it holds {listed(names) or 'none'})")
