"""Loading a cached kernel without starting numba's compiler, and from a folder that cannot be written.

Before it looks in its cache, numba imports all that it could need in order to compile, SciPy's linear algebra included.
That is a third of a short run's time, and our cached kernels need only its runtime. A kernel that lacked a symbol would
abort the process, so a numba newer than the tests have tried goes its usual way.
"""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import numba

_NEWEST_TRIED = (0, 68)


@contextlib.contextmanager
def only_the_runtime(context: Any) -> Iterator[None]:
    """Let a target context's next refresh start only the runtime. If numba must compile, it refreshes again."""
    if numba.version_info.short > _NEWEST_TRIED:
        yield
        return
    from numba.core.runtime import rtsys

    def start_the_runtime() -> None:
        del context.refresh
        rtsys.initialize(context)

    context.refresh = start_the_runtime
    try:
        yield
    finally:
        vars(context).pop("refresh", None)


class _AnyStamp:
    """Matches any source file. The folder's name has a hash of the sources, and an image may round their times."""

    def __eq__(self, other: object) -> bool:
        return True


@functools.cache
def _read_only_cache() -> Any:
    """Derive numba's cache of a function, without its demand for a folder that can be written."""
    from numba.core import caching

    # Its name was private in numba 0.61.
    base: Any = getattr(caching, "UserProvidedCacheLocator", None) or vars(caching)["_UserProvidedCacheLocator"]

    class ReadOnlyLocator(base):
        def ensure_cache_path(self) -> None:
            pass

        def get_source_stamp(self) -> _AnyStamp:
            return _AnyStamp()

    class ReadOnlyFiles(caching.CompileResultCacheImpl):
        _locator_classes = (ReadOnlyLocator,)

    class ReadOnlyCache(caching.FunctionCache):
        _impl_class = ReadOnlyFiles

    return ReadOnlyCache


def load_read_only(dispatcher: Any, signature: Any) -> None:
    """Give a dispatcher a signature's code from numba's present cache folder, if numba can load it from there."""
    if getattr(numba.config, "CACHE_LOCATOR_CLASSES", ""):  # numba would then read files that were not checked.
        return
    with contextlib.suppress(ImportError, AttributeError, KeyError, TypeError, OSError):  # The kernel is then compiled.
        code = _read_only_cache()(dispatcher.py_func).load_overload(signature, dispatcher.targetctx)
        if code is not None:
            dispatcher.targetctx.insert_user_function(code.entry_point, code.fndesc, [code.library])
            dispatcher.add_overload(code)
