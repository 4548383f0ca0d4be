"""A copy of the kernel cache for all users, as in an image that root builds and another user runs.

Cached code is executed. So a copy is used only if nobody can change it who could not change the package itself. No job
writes to it, and the cache that jobs do write stays private.
"""

import logging
import shutil
import tempfile
from pathlib import Path

from .. import system
from ..pools.launcher import launched_rank
from .sealed import CachedKernel

SHARED = "cumulant-stream-shared"

_ROOT = 0
# In a container, every user who has no number inside it appears as this one.
_NOBODY = 65534


def _installers() -> set[int]:
    return {_ROOT, Path(__file__).stat().st_uid} - {_NOBODY}


def may_share() -> bool:
    """Tell whether other users would trust this one's kernels."""
    return system.user_id() in _installers()


def _exposed_path(folder: Path, user: int) -> Path | None:
    """Find what a stranger could change, from the folder that holds `SHARED` down to the files."""
    trusted = _installers() | {user}
    place = folder.parents[1].resolve()
    if not system.only_these_can_change(place, trusted, is_holder=True):
        return place
    paths = [folder.parent, folder, *folder.rglob("*")]
    return next((path for path in paths if not system.only_these_can_change(path, trusted)), None)


def is_trusted(folder: Path) -> bool:
    """Tell whether a copy exists and is safe to run. Say why, if it is not safe."""
    user = system.user_id()
    try:
        if user is None or not folder.is_dir():
            return False
        exposed = _exposed_path(folder, user)
    except OSError:
        return False
    if exposed and launched_rank() == 0:
        logging.getLogger("cumulant_stream").warning(
            f"The shared kernels are not used, as others than root and the package's owner could change {exposed}."
        )
    return exposed is None


def _open_for_reading(folder: Path) -> None:
    for path in [*folder.rglob("*"), folder]:
        path.chmod(0o755 if path.is_dir() else 0o644)


def copy_kernels(source: Path, target: Path) -> None:
    """Copy each sound kernel that has more signatures than its copy. Raise ValueError if others own the target."""
    for folder in (target.parent, target):
        folder.mkdir(mode=0o700, exist_ok=True)
        if not system.is_own(folder):
            raise ValueError(f"cannot share the kernels, as {folder} belongs to another user")
        folder.chmod(0o755)
    # They get their modes where nobody else can reach them, whatever the umask.
    with tempfile.TemporaryDirectory(dir=target.parent) as private:
        for kernel in source.iterdir():
            copy = target / kernel.name
            if set(CachedKernel(kernel).sound_signatures()) > set(CachedKernel(copy).sound_signatures()):
                staged = Path(shutil.copytree(kernel, Path(private, kernel.name)))
                _open_for_reading(staged)
                shutil.rmtree(copy, ignore_errors=True)
                staged.rename(copy)
