"""numba compilation on first use, with a disk cache and an account of the time that it takes."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock

from .disk_cache import CachedKernel, find_folder, locked

Function = TypeVar("Function", bound=Callable[..., Any])

_FOLDER = find_folder()


class CompileWatch:
    """Counts the seconds spent compiling inside its ``with`` block, and calls `announce` before the first."""

    def __init__(self, announce: Callable[[], None]) -> None:
        self.announce, self.seconds = announce, 0.0

    def __enter__(self) -> "CompileWatch":
        _watches.append(self)
        return self

    def __exit__(self, *_exception: object) -> None:
        _watches.remove(self)


_watches: list[CompileWatch] = []
_compiling = False


@contextlib.contextmanager
def _turn_to_compile() -> Iterator[None]:
    """Tell the watches, and hold off other processes. A kernel's callees compile within its turn."""
    global _compiling
    if _compiling:
        yield
        return
    watches, began, _compiling = list(_watches), time.monotonic(), True
    try:
        for watch in watches:
            if not watch.seconds:
                watch.announce()
        with locked(_FOLDER) if _FOLDER else contextlib.nullcontext():
            yield
    finally:
        _compiling = False
        for watch in watches:
            watch.seconds += time.monotonic() - began


def _compile_into(cache: CachedKernel, load_or_compile: Callable[[Any], Any], signature: Any) -> Any:
    try:
        if not (signatures := cache.sound_signatures()):
            cache.discard()
        result = load_or_compile(signature)
        if str(signature) not in signatures:
            cache.seal([*signatures, str(signature)])
    except OSError:  # The cache's disk is full; the code is compiled and in memory by now.
        result = load_or_compile(signature)
    return result


def _enable_cache(dispatcher: Any, function: Callable[..., Any]) -> CachedKernel | None:
    if _FOLDER is None:
        return None
    cache = CachedKernel(_FOLDER / f"{function.__module__.rpartition('.')[2]}.{function.__name__}")
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache.folder)
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = users_folder
    return cache


def _dispatcher(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if numba.config.DISABLE_JIT:
        return cast(Function, dispatcher)
    cache, load_or_compile = _enable_cache(dispatcher, function), dispatcher.compile

    def compile_safely(signature: Any) -> Any:
        with global_compiler_lock:
            # Loading needs no turn, and a thousand ranks should not queue for one.
            if signature in dispatcher.signatures or (cache and str(signature) in cache.sound_signatures()):
                return load_or_compile(signature)
            with _turn_to_compile():
                return _compile_into(cache, load_or_compile, signature) if cache else load_or_compile(signature)

    dispatcher.compile = compile_safely
    return cast(Function, dispatcher)


def compiled(function: Function) -> Function:
    """Compile on first use, with strict IEEE arithmetic and without the GIL."""
    return _dispatcher(function)


def compiled_reduction(function: Function) -> Function:
    """Compile as `compiled` does, but let sums be reordered so that they vectorise."""
    return _dispatcher(function, fastmath={"reassoc"})
