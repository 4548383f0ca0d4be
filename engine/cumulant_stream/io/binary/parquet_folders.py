"""Finding the Parquet files below a folder, which together make one table."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

PARQUET_SUFFIXES = (".parquet", ".parq", ".pq")


def _in_natural_order(path: Path) -> list[tuple[int, str]]:
    """Put part-2 before part-10."""
    return [(int(part), "") if part.isdigit() else (-1, part) for part in re.split(r"(\d+)", path.as_posix())]


def _files_below(folder: Path, above: tuple[Path, ...]) -> Iterator[Path]:
    if folder.resolve() in above:  # A link to an enclosing folder would be followed for ever.
        return
    for path in folder.iterdir():
        if path.name[0] in "._":  # Spark and Arrow name their metadata so, as in _SUCCESS.
            continue
        if path.is_dir():
            yield from _files_below(path, (*above, folder.resolve()))
        else:
            yield path


def files_in(folder: Path) -> list[Path]:
    """List the visible files below a folder in natural order. Links are followed, and broken ones are listed."""
    return sorted(_files_below(folder, ()), key=_in_natural_order)


def is_part(path: Path) -> bool:
    """Tell a Parquet file by its content or its name, so that a damaged one is refused rather than skipped."""
    if not path.exists():
        raise ValueError(f"{path} is a link to {os.readlink(path)}, which is missing")
    has_parquet_suffix = any(suffix.lower() in PARQUET_SUFFIXES for suffix in path.suffixes)
    is_sidecar = path.suffix.lower() in (".crc", ".json")
    if has_parquet_suffix and not is_sidecar:
        return True
    if not path.is_file():
        return False
    with open(path, "rb") as file:
        return file.read(4) == b"PAR1"
