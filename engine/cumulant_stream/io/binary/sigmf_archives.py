"""Choosing among the recordings of a SigMF archive. The format's library takes every archive to hold just one."""

import contextlib
import io
import json
import posixpath
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ...memory import require_bytes
from ...messages import counted, listed

ARCHIVE_SUFFIXES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
META = ".sigmf-meta"
DATA = ".sigmf-data"


class _Members(NamedTuple):
    """The bytes that each file of an archive has, and a function that reads one by name."""

    sizes: dict[str, int]
    read: Callable[[str], bytes]


@contextlib.contextmanager
def _members_of(path: str) -> Iterator[_Members]:
    if path.endswith(".zip"):
        with zipfile.ZipFile(path) as zipped:
            yield _Members({item.filename: item.file_size for item in zipped.infolist()}, zipped.read)
        return
    with tarfile.open(path) as tar:

        def read(name: str) -> bytes:
            file = tar.extractfile(name)
            assert file is not None
            return file.read()

        yield _Members({item.name: item.size for item in tar if item.isfile()}, read)


def member_names(path: str) -> list[str]:
    """List an archive's files."""
    with _members_of(path) as members:
        return list(members.sizes)


def would_be_mispaired(names: list[str]) -> bool:
    """Tell whether the library, which takes the first samples and the last metadata, has any choice."""
    return any(sum(name.endswith(suffix) for name in names) > 1 for suffix in (META, DATA))


def chosen_recording(names: list[str], path: str, part: str) -> str:
    """Give the path, without its suffix, of the recording that `part` names, or else of the only one."""
    stems = [name.removesuffix(META) for name in names if name.endswith(META)]
    stems = [stem for stem in stems if not posixpath.basename(stem).startswith("._")]  # macOS adds these.
    if not stems:
        raise ValueError(f"{path} is damaged: it holds no {META} file")
    short_names = [posixpath.basename(stem) for stem in stems]
    titles = short_names if len(set(short_names)) == len(stems) else stems
    if part in stems:
        return part
    if part in titles:
        return stems[titles.index(part)]
    if len(stems) == 1 and not part:
        return stems[0]
    problem = f"no recording {part}" if part else counted(len(stems), "recording")
    raise ValueError(f"{path} holds {problem}: name one as {path}:NAME (it holds {listed(titles)})")


def archive_of_one(path: str, stem: str) -> io.BytesIO:
    """Copy one recording into an archive of its own, in memory."""
    buffer = io.BytesIO()
    with _members_of(path) as members, zipfile.ZipFile(buffer, "w") as copy:
        metadata = members.read(stem + META)
        dataset = json.loads(metadata)["global"].get("core:dataset")
        samples = stem + DATA
        if dataset and samples not in members.sizes:
            samples = posixpath.join(posixpath.dirname(stem), dataset)
        if samples not in members.sizes:
            raise ValueError(f"{path} lacks the samples of its recording {stem}")
        require_bytes(2 * members.sizes[samples], f"reading {stem} in {path} whole", "unpack the archive")
        copy.writestr(stem + META, metadata)
        copy.writestr(samples, members.read(samples))
    buffer.seek(0)
    return buffer
