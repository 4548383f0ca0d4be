"""numba compilation with a disk cache that is safe for MPI ranks and read-only installs."""

import contextlib
import fcntl
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock

from .cpu import FEATURES

Function = TypeVar("Function", bound=Callable[..., Any])


def _short_hash(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def _cache_folder() -> Path | None:
    # numba notices edits only in a function's own file, so the folder is named after all the kernels.
    sources = [source.read_bytes() for source in sorted(Path(__file__).parents[1].rglob("*.py"))]
    name = _short_hash(f"{sys.version} {numba.__version__} {__file__} {FEATURES}".encode(), *sources)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for parent in filter(None, (numba.config.CACHE_DIR, home, tempfile.gettempdir())):
        root = Path(parent, f"cumulant-stream-{os.getuid()}")
        with contextlib.suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Cached code is executed, so another user's folder will not do.
            if root.stat().st_uid == os.getuid():
                folder = root / name
                folder.mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None


_FOLDER = _cache_folder()
_holding_lock = False


@contextlib.contextmanager
def _one_process_at_a_time() -> Iterator[None]:
    """Let one rank compile while the others wait and then load its result."""
    global _holding_lock
    with global_compiler_lock, contextlib.ExitStack() as stack:
        outermost = not _holding_lock
        if outermost:
            with contextlib.suppress(OSError):  # Some cluster file systems have no locks.
                fcntl.flock(stack.enter_context(open(f"{_FOLDER}/lock", "w")), fcntl.LOCK_EX)
        _holding_lock = True
        try:
            yield
        finally:
            _holding_lock = not outermost


def _compile(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if _FOLDER is None or numba.config.DISABLE_JIT:
        return cast(Function, dispatcher)
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_FOLDER)
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = users_folder
    compile_unlocked = dispatcher.compile

    def compile_locked(signature: Any) -> Any:
        # Loading needs no lock, and a thousand ranks should not queue for one.
        cached = _FOLDER / f"{_short_hash(f'{function.__name__} {signature}'.encode())}.cached"
        with contextlib.nullcontext() if cached.exists() else _one_process_at_a_time():
            try:
                result = compile_unlocked(signature)
                cached.touch()
            except OSError:  # The cache's disk is full; the code is compiled and in memory by now.
                result = compile_unlocked(signature)
        return result

    dispatcher.compile = compile_locked
    return cast(Function, dispatcher)


def compiled(function: Function) -> Function:
    """Compile on first use, with strict IEEE arithmetic and without the GIL."""
    return _compile(function)


def compiled_reduction(function: Function) -> Function:
    """Compile as `compiled` does, but let sums be reordered so that they vectorise."""
    return _compile(function, fastmath={"reassoc"})
