"""The files of a folder of Parquet files."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

PARQUET_SUFFIXES = (".parquet", ".parq", ".pq")


def _in_natural_order(path: Path) -> list[tuple[int, str]]:
    """Put part-2 before part-10."""
    return [(int(part), "") if part.isdigit() else (-1, part) for part in re.split(r"(\d+)", path.as_posix())]


def _files_below(folder: Path, above: tuple[Path, ...]) -> Iterator[Path]:
    if folder.resolve() in above:  # A link to a folder that it lies in.
        return
    for path in folder.iterdir():
        if path.name[0] in "._":  # As Spark and Arrow mark what is no part.
            continue
        if path.is_dir():
            yield from _files_below(path, (*above, folder.resolve()))
        else:
            yield path


def files_in(folder: Path) -> list[Path]:
    """List the visible files below a folder in the order of their names, also through links, and broken links too."""
    return sorted(_files_below(folder, ()), key=_in_natural_order)


def is_part(path: Path) -> bool:
    """Tell a Parquet file by its content. One that has a Parquet file's name counts even if damaged, to be refused."""
    if not path.exists():
        raise ValueError(f"{path} is a link to {os.readlink(path)}, which is missing")
    if set(map(str.lower, path.suffixes)) & set(PARQUET_SUFFIXES) and path.suffix.lower() not in (".crc", ".json"):
        return True
    if not path.is_file():
        return False
    with open(path, "rb") as file:
        return file.read(4) == b"PAR1"
