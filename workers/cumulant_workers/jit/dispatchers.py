"""numba compilation on first use, with a disk cache.

The cache's folder is private to its user, shared by MPI ranks, and checked before use. numba has no public hook
around loading or compiling, so the checks, the lock between ranks and the timing wrap each dispatcher's `compile`
method. With a numba whose internals differ, kernels go without those three, and use its ordinary ``cache=True``.
Kernels are also loaded from a folder that cannot be written, as in an image: the user's own, or a copy from `sharing`.
"""

import contextlib
import functools
import inspect
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.extending import register_jitable

from .. import system
from . import pipeline, sharing
from .cpu import target
from .loading import load_read_only, only_the_runtime
from .sealed import CachedKernel, short_hash
from .watch import announced

try:
    from numba.core.compiler_lock import global_compiler_lock
except ImportError:
    global_compiler_lock = None


@functools.cache
def _folder_name() -> str:
    """Hash all that compiled code depends on. numba itself notices edits only in a function's own file."""
    package = Path(__file__).parents[1]
    sources = [source.read_bytes() for source in sorted(package.rglob("*.py"))]
    environment = f"{sys.version} {numba.__version__} {__file__} {target()}"
    return short_hash(environment.encode(), *sources)


def _places() -> list[Path]:
    """List where the cache may be, best first."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [Path(place) for place in (numba.config.CACHE_DIR, home) if place]


def _own_root(place: Path) -> Path:
    return place / f"cumulant-stream-{system.user_tag()}"


def find_folder() -> Path | None:
    """Find or make the cache's folder; None if there is nowhere to write."""
    places = _places()
    with contextlib.suppress(OSError):  # A read-only container may have no temporary folder.
        places.append(Path(tempfile.gettempdir()))
    for root in map(_own_root, places):
        with contextlib.suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Cached code is executed, so another user's folder will not do.
            if system.is_own(root):
                folder = root / _folder_name()
                folder.mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()  # This raises unless the folder is writable.
                return folder
    return None


def _read_only_folders(writable: Path | None) -> list[Path]:
    """List the folders in the cache's first place that have kernels to load, and will take no more."""
    place = _places()[0]
    folders = []
    own = _own_root(place) / _folder_name()
    with contextlib.suppress(OSError):
        if own != writable and system.is_own(own.parent) and own.is_dir():
            folders.append(own)
    shared = place / sharing.SHARED / _folder_name()
    if numba.config.CACHE_DIR and sharing.is_trusted(shared):
        folders.append(shared)
    return folders


_FOLDER = find_folder()
_READ_ONLY = _read_only_folders(_FOLDER)


def share_kernels() -> Path | None:
    """Copy the kernels in NUMBA_CACHE_DIR for other users, if those would trust this one. Give the copy's folder."""
    place = _places()[0]
    if not numba.config.CACHE_DIR or not sharing.may_share():
        return None
    if _FOLDER is None or _FOLDER.parent != _own_root(place):
        return None
    shared = place / sharing.SHARED / _FOLDER.name
    sharing.copy_kernels(_FOLDER, shared)
    return shared


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Let one rank compile while the others wait, and then load its result."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # Some cluster file systems have no locks.
            file = stack.enter_context(open(folder / "lock", "w"))
            system.lock(file.fileno(), wait=True)
        yield


_compiling = False


@contextlib.contextmanager
def _turn_to_compile() -> Iterator[None]:
    """Tell the watches, and hold off other processes. A kernel's callees compile within its turn."""
    global _compiling
    if _compiling:
        yield
        return
    _compiling = True
    try:
        with announced(), locked(_FOLDER) if _FOLDER else contextlib.nullcontext():
            yield
    finally:
        _compiling = False


def _compile_into(cache: CachedKernel, load_or_compile: Callable[[Any], Any], signature: Any) -> Any:
    """Clear away damaged files, have numba compile and save a signature, and seal what it saved."""
    try:
        signatures = cache.sound_signatures()
        if not signatures:
            cache.discard()
        result = load_or_compile(signature)
        if str(signature) not in signatures:
            cache.seal([*signatures, str(signature)])
    except OSError:  # The cache's disk is full; the code is compiled and in memory by now.
        result = load_or_compile(signature)
    return result


@contextlib.contextmanager
def _pointed_at(cache: CachedKernel) -> Iterator[None]:
    """Point numba's own caching at a kernel's folder."""
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache.folder)
    try:
        yield
    finally:
        numba.config.CACHE_DIR = users_folder


def _plain_dispatcher(function: Callable[..., Any], cache: CachedKernel | None, **options: Any) -> Any:
    decorate = numba.njit(nogil=True, error_model="numpy", cache=cache is not None, no_cfunc_wrapper=True, **options)
    with _pointed_at(cache) if cache else contextlib.nullcontext():
        return decorate(function)


def _has_known_internals(dispatcher: Any) -> bool:
    """Tell whether all that `_guard_compile` relies on is there. With NUMBA_DISABLE_JIT it is not, either."""
    try:
        return (
            isinstance(global_compiler_lock, contextlib.AbstractContextManager)
            and isinstance(dispatcher.signatures, list)
            and len(inspect.signature(dispatcher.compile).parameters) == 1
            and hasattr(dispatcher, "__dict__")
            and hasattr(dispatcher, "targetctx")
        )
    except (AttributeError, TypeError, ValueError):
        return False


def _guard_compile(dispatcher: Any, cache: CachedKernel | None, read_only: list[CachedKernel]) -> None:
    """Wrap the method that numba calls for each new signature, so that it loads only sealed files."""
    load_or_compile = dispatcher.compile

    def compile_safely(signature: Any) -> Any:
        with global_compiler_lock:
            for other in read_only:
                if signature not in dispatcher.signatures and str(signature) in other.sound_signatures():
                    with _pointed_at(other), only_the_runtime(dispatcher.targetctx):
                        load_read_only(dispatcher, signature)
            # Loading needs no turn, and a thousand ranks should not queue for one.
            if signature in dispatcher.signatures or (cache and str(signature) in cache.sound_signatures()):
                with only_the_runtime(dispatcher.targetctx):
                    return load_or_compile(signature)
            with _turn_to_compile():
                if cache is None:
                    return load_or_compile(signature)
                return _compile_into(cache, load_or_compile, signature)

    dispatcher.compile = compile_safely


def dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Give numba's object for a function, which compiles it or loads it for each type of arguments."""
    module = function.__module__.rpartition(".")[2]
    is_stored = "no_cpython_wrapper" not in options  # An inner function is stored as part of its callers.
    name = f"{module}.{function.__name__}"
    cache = CachedKernel(_FOLDER / name) if _FOLDER and is_stored else None
    read_only = [CachedKernel(folder / name) for folder in _READ_ONLY if is_stored]
    with global_compiler_lock or contextlib.nullcontext():  # Another thread may be compiling into its own folder.
        made = _plain_dispatcher(function, cache, **options, **pipeline.options())
    if _has_known_internals(made):
        _guard_compile(made, cache, read_only)
    return made


def jitable(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Let compiled code call a plain function."""
    return register_jitable(error_model="numpy", **options)(function)


def code_for(made: Any, arguments: tuple[Any, ...]) -> Any:
    """Give a dispatcher's code for the types of these arguments."""
    if not hasattr(made, "compile"):  # As with NUMBA_DISABLE_JIT.
        return made
    return made.compile(tuple(map(numba.typeof, arguments)))
