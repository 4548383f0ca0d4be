"""One kernel's files in a cache."""

import contextlib
import hashlib
from pathlib import Path


def short_hash(*parts: bytes) -> str:
    """Give 16 digits of a checksum."""
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


class CachedKernel:
    """One kernel's files, with a seal: a file that lists their checksum and the signatures that they hold.

    numba unpickles and runs whatever it finds, so a file that is cut short or damaged must never reach it.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._seal = folder / "seal"

    def _files(self) -> list[Path]:
        return sorted(self.folder.glob("*/*.nb[ic]"))

    def _checksum(self) -> str:
        return short_hash(*(file.read_bytes() for file in self._files()))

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
        """Record the checksum of the files as they now are."""
        self._seal.write_text("\n".join([self._checksum(), *signatures]))
