"""The decorators of compiled code. numba is imported only when a kernel is first called, so small jobs go without it.

Until then a decorated function is a `Deferred`, which holds its source. It is compiled as a copy of itself, in which
each other `Deferred` that it names is replaced by what numba has made of that one.
"""

import importlib
import threading
import types
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_TRANSLATING = threading.RLock()


def _module(name: str) -> Any:
    return importlib.import_module(f"{__package__}.{name}")


class Deferred(ABC):
    """Stands for something that compiled code uses."""

    @property
    @abstractmethod
    def for_numba(self) -> Any:
        """What takes its place there. This imports numba."""


def _for_numba(function: Any) -> Any:
    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        if isinstance(names.get(name), Deferred):
            names[name] = names[name].for_numba
    copy = types.FunctionType(function.__code__, names, function.__name__, function.__defaults__)
    copy.__qualname__ = function.__qualname__
    return copy


class Subroutine(Deferred):
    """A function that kernels call. Called from Python, it runs as `in_python`, which is at first its own source."""

    def __init__(self, source: Callable[..., Any], translate: Callable[[Any], Any]) -> None:
        self.source = source
        self.in_python = source
        self._translate = translate
        self._translated: Any = None
        self.__doc__ = source.__doc__

    @property
    def for_numba(self) -> Any:
        with _TRANSLATING:
            if self._translated is None:
                self._translated = self._translate(self.source)
        return self._translated

    def __call__(self, *arguments: Any) -> Any:
        """Run it without numba."""
        return self.in_python(*arguments)


class Kernel(Subroutine):
    """A function that is compiled for Python's calls too."""

    def __call__(self, *arguments: Any) -> Any:
        """Compile it or load it, if need be, and run it."""
        return (self._translated or self.for_numba)(*arguments)


class Constant(Deferred):
    """A number that is settled when the first kernel that names it is compiled."""

    def __init__(self, find: Callable[[], int]) -> None:
        self._find = find

    @property
    def for_numba(self) -> int:
        return self._find()


def _dispatched(kind: type[Subroutine], function: Function, **options: Any) -> Function:
    return cast(Function, kind(function, lambda source: _module("dispatchers").dispatcher(_for_numba(source), options)))


def compiled(function: Function) -> Function:
    """Compile on first use, with strict IEEE arithmetic and without the GIL."""
    return _dispatched(Kernel, function)


def compiled_reduction(function: Function) -> Function:
    """Compile as `compiled` does, but let sums be reordered so that they vectorise."""
    return _dispatched(Kernel, function, fastmath={"reassoc"})


def compiled_without_allocation(function: Function) -> Function:
    """Compile a function that makes no array, and so need not count references. That is quicker to compile and run."""
    return _dispatched(Kernel, function, _nrt=False)


def compiled_inner(function: Function) -> Function:
    """Compile as `compiled_without_allocation` does, for compiled callers alone. From Python, it runs as it stands.

    The wrapper that unpacks Python's arguments takes longer to compile than most of these functions do.
    """
    return _dispatched(Subroutine, function, _nrt=False, no_cpython_wrapper=True)


def inner_reduction(function: Function) -> Function:
    """Compile as `compiled_inner` does, with sums that may be reordered."""
    return _dispatched(Subroutine, function, _nrt=False, no_cpython_wrapper=True, fastmath={"reassoc"})


def _jitable(function: Function, **options: Any) -> Function:
    def translate(source: Any) -> Any:
        return _module("dispatchers").jitable(_for_numba(source), options)

    return cast(Function, Subroutine(function, translate))


def formula(function: Function) -> Function:
    """Compile a short function for its callers' types, and with their options. From Python, it runs as it stands."""
    return _jitable(function)


def inlined(function: Function) -> Function:
    """Compile a formula into each of its callers, so that their loops vectorise. From Python, it runs as it stands."""
    return _jitable(function, inline="always", _nrt=False)


def instruction(module: str) -> Callable[[Function], Function]:
    """Give compiled callers the LLVM code of a function's name in that module here. Python runs the function itself."""

    def decorate(function: Function) -> Function:
        return cast(Function, Subroutine(function, lambda source: getattr(_module(module), source.__name__)))

    return decorate


def intrinsic_from(module: str, name: str) -> Any:
    """Name LLVM code in that module here, which only compiled code can call."""

    def refuse(*_arguments: Any) -> None:
        raise TypeError(f"{name} is only for compiled code")

    return Subroutine(refuse, lambda _source: getattr(_module(module), name))


def numpy_form_of(subroutine: Any) -> Callable[[Function], Function]:
    """Have Python run the decorated function in place of an inner one, whose loops would be slow there."""

    def decorate(function: Function) -> Function:
        subroutine.in_python = function
        return function

    return decorate


def uncompiled(kernel: Function) -> Function:
    """Give a kernel to be run by Python, for work that is too little to be worth compiling."""
    return cast(Function, cast(Kernel, kernel).in_python)


def entry_point(kernel: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """Give a kernel's code for arguments of exactly these types and layouts, which it will not check again.

    Working out the types of named tuples takes numba longer than a small kernel does.
    """
    return cast(Callable[..., Any], _module("dispatchers").code_for(kernel.for_numba, arguments))
