"""The folder of compiled kernels: private to its user, shared by MPI ranks, and checked before use."""

import contextlib
import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numba

from .. import system
from .cpu import FEATURES


def _short_hash(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def find_folder() -> Path | None:
    """Find or make the cache's folder; None if there is nowhere to write."""
    # numba notices edits only in a function's own file, so the folder is named after all the kernels.
    sources = [source.read_bytes() for source in sorted(Path(__file__).parents[1].rglob("*.py"))]
    name = _short_hash(f"{sys.version} {numba.__version__} {__file__} {FEATURES}".encode(), *sources)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for parent in filter(None, (numba.config.CACHE_DIR, home, tempfile.gettempdir())):
        root = Path(parent, f"cumulant-stream-{system.user_tag()}")
        with contextlib.suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Cached code is executed, so another user's folder will not do.
            if system.is_own(root):
                folder = root / name
                folder.mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Let one rank compile while the others wait, and then load its result."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # Some cluster file systems have no locks.
            system.lock(stack.enter_context(open(folder / "lock", "w")).fileno(), wait=True)
        yield


class CachedKernel:
    """One kernel's files, with a seal that lists their checksum and the signatures that they hold.

    numba unpickles and runs whatever it finds, so a file that is cut short or damaged must never reach it.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self._seal = folder, folder / "seal"

    def _files(self) -> list[Path]:
        return sorted(self.folder.glob("*/*.nb[ic]"))

    def _checksum(self) -> str:
        return _short_hash(*(file.read_bytes() for file in self._files()))

    def sound_signatures(self) -> list[str]:
        """List the signatures that can be loaded: none, if any file is not as it was sealed."""
        with contextlib.suppress(OSError, ValueError):
            checksum, *signatures = self._seal.read_text().splitlines()
            if checksum == self._checksum():
                return signatures
        return []

    def discard(self) -> None:
        """Remove the files, so that numba compiles afresh."""
        for file in self._files():
            file.unlink(missing_ok=True)

    def seal(self, signatures: list[str]) -> None:
        """Vouch for the files as they now are."""
        self._seal.write_text("\n".join([self._checksum(), *signatures]))
