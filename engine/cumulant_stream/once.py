"""A value that is found when it is first wanted. `functools.cache` takes longer to set up than a small window does."""

from collections.abc import Callable
from typing import Generic, TypeVar

_Value = TypeVar("_Value")


class Once(Generic[_Value]):
    """Calls a function at its own first call, and gives the same result ever after."""

    def __init__(self, find: Callable[[], _Value]) -> None:
        self._find = find
        self._found: list[_Value] = []

    def __call__(self) -> _Value:
        if not self._found:
            self._found.append(self._find())
        return self._found[0]
