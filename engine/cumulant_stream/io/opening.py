"""Choosing the reader for a file, by its content rather than its name. Slow imports wait for their own formats."""

import contextlib
import os
import zipfile
from collections.abc import Callable
from dataclasses import fields
from functools import cache, partial
from pathlib import Path
from typing import Any

from ..messages import listed, option_name
from ..options.specs import InputSpec
from .binary import named_arrays
from .binary.array_files import ArraysSource, Hdf5Source, NpySource
from .binary.hdf5 import is_hdf5, open_hdf5
from .binary.parquet_folders import files_in
from .binary.sigmf_files import SIGMF_SUFFIXES, sigmf_arrays
from .schema.look_ahead import Opener
from .schema.schema import Container
from .text.byte_stream import ByteStream, MemoryBytes, ZipMember, is_pipe

# A file with such a suffix is never read as text.
_BINARY_SUFFIXES = {
    ".h5": "HDF5",
    ".hdf5": "HDF5",
    ".npy": ".npy",
    ".npz": ".npz",
    ".parquet": "Parquet",
    ".feather": "Feather",
    ".xlsx": "Excel",
    ".zip": "zip",
    ".mat": "MATLAB",
    ".wav": "WAV",
    ".edf": "EDF",
}
# By a file's first bytes.
_ARROW_KINDS = {b"PAR1\x15": "Parquet", b"ARROW1": "Feather", b"\xff\xff\xff\xff": "Arrow stream"}


def path_and_part(name: str) -> tuple[str, str]:
    """Split ``file:PART``, unless a file has that whole name."""
    path, _, part = name.rpartition(":")
    if name != "-" and not os.path.exists(name) and os.path.isfile(path):
        return path, part
    return name, ""


def stamp_of(options: InputSpec) -> str:
    """Describe a file or folder and how it is read, in text that changes whenever its rows may have."""
    path, _ = path_and_part(options.input)
    root = Path(path)
    facts = []
    with contextlib.suppress(OSError):  # Reading reports it, if it matters.
        files = files_in(root) if root.is_dir() else [root]
        for file in files:
            status = file.stat()
            facts.append((str(file), status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    settings = [getattr(options, field.name) for field in fields(InputSpec)]
    return repr([facts, *settings])


def opener_for(options: InputSpec, first_window: int, resumed: dict[str, Any], container: Container) -> Opener:
    """Give a way to make readers of ``options.input``, which may end in ``:PART``. What is read whole is read once."""
    path, part = path_and_part(options.input)
    try:
        binary = None
        if os.path.isdir(path) or not is_pipe(path):  # A pipe is always read as text.
            binary = _binary_opener(options, path, part, container)
        return binary or _text_opener(options, path, part, first_window, resumed, container)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror or error}") from error


def _arrow_opener(options: InputSpec, kind: str, path: str, part: str, container: Container) -> Opener:
    from .binary import arrow_files

    if options.transpose:
        raise ValueError(option_name("transpose") + f" is for text tables and arrays, and {path} has typed columns")
    if kind == "pandas":
        from .binary.pandas_store import read_store

        table = cache(partial(read_store, path, part))
        return lambda _: arrow_files.TableSource(options, "pandas HDF5 store", table)
    if kind == "Parquet":
        return lambda listener: arrow_files.ParquetSource(options, listener, container.skipped)
    if kind == "Feather":
        return lambda _: arrow_files.FeatherSource(options)
    return lambda _: arrow_files.StreamSource(options)


def _binary_opener(options: InputSpec, path: str, part: str, container: Container) -> Opener | None:
    """Recognise a binary format by the file's first bytes; None if it is none."""
    if os.path.isdir(path):
        return _arrow_opener(options, "Parquet", path, part, container)
    with open(path, "rb") as file:
        head = file.read(256)
    if path.endswith(SIGMF_SUFFIXES):  # Its samples have no mark, and lie in a file of their own.
        recording = cache(partial(sigmf_arrays, path, part, container.is_before_0_4))
        return lambda listener: ArraysSource(options, recording, listener, is_self_contained=False)
    if head.startswith(b"\x93NUMPY"):
        return lambda _: NpySource(options)
    for mark, kind in _ARROW_KINDS.items():
        if head.startswith(mark):
            return _arrow_opener(options, kind, path, part, container)
    holds_hdf5 = is_hdf5(path)
    names_matlab_dataset = part.startswith("/") and head.startswith(b"MATLAB")
    if holds_hdf5 and (container.as_dataset or names_matlab_dataset):
        return lambda _: Hdf5Source(options, path, part)
    if read := named_arrays.reader_for(path, head, container.is_before_0_4):
        arrays = cache(partial(named_arrays.read_arrays, read, path, part))
        return lambda listener: ArraysSource(options, arrays, listener)
    if holds_hdf5:
        return _hdf5_opener(options, path, part, container)
    return None


def _hdf5_opener(options: InputSpec, path: str, part: str, container: Container) -> Opener:
    """Open a table that pandas stored, or else a plain dataset."""
    with open_hdf5(path) as file:
        groups = named_arrays.pandas_groups(file)
    if not part and len(groups) > 1:
        raise ValueError(f"{path} holds {len(groups)} tables: name one as {path}:/KEY (it holds {listed(groups)})")
    if part.strip("/") in groups or (groups and not part):
        return _arrow_opener(options, "pandas", path, part or groups[0], container)
    return lambda _: Hdf5Source(options, path, part)


def _text_opener(
    options: InputSpec, path: str, part: str, first_window: int, resumed: dict[str, Any], container: Container
) -> Opener:
    """Open a text table. A sheet, a JSON document or a transposed table is first rewritten as one, in memory."""
    from .text import rewritten
    from .text.text_file import TextSource

    layout = container.layout
    is_file = not is_pipe(path)
    is_sheet = is_file and rewritten.is_workbook(path)
    member = None if is_sheet else _text_member(path, part, is_file)
    if options.transpose and not is_file:
        raise ValueError(
            option_name("transpose") + " needs the whole table, so it does not work on a pipe: save it to a file"
        )

    def stream(waiting: Callable[[], None] = lambda: None) -> ByteStream:
        return ZipMember(path, member) if member else ByteStream(path, waiting)

    reader = partial(TextSource, first_window=first_window, recorded=layout, detected={})
    may_be_json = not layout or bool(layout.get("keys"))
    if is_sheet:
        text = cache(partial(rewritten.sheet_as_text, path, part, container.sheet, options.transpose))
    elif is_file and may_be_json and rewritten.is_json_document(stream(), options):
        text = cache(partial(rewritten.json_as_lines, stream(), options))
    elif options.transpose:
        text = cache(partial(rewritten.transposed_text, stream(), options))
    else:
        return lambda listener: reader(options, stream(listener.waiting), listener, resumed=resumed)
    as_text = rewritten.options_for_text(options, is_sheet)
    return lambda listener: reader(as_text, MemoryBytes(text), listener, resumed={})


def _text_member(path: str, part: str, is_file: bool) -> str | None:
    """Name the member of a zip file that holds the text; None for plain text. Refuse what can be neither."""
    if is_file and zipfile.is_zipfile(path):
        return _zip_member(path, part)
    suffix = os.path.splitext(path)[1].lower()
    if is_file and suffix in _BINARY_SUFFIXES:
        raise ValueError(f"{path} is not a valid {_BINARY_SUFFIXES[suffix]} file: it is empty, damaged or misnamed")
    if part:
        raise ValueError(f"{path} has no parts, so it has no '{part}'")
    return None


def _zip_member(path: str, part: str) -> str:
    """Choose the member that `part` names, or else the archive's only table."""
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
