"""Array types and helpers shared by both packages."""

import math
import weakref
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
AnyArray = NDArray[Any]

_PAGE_FLOATS = 512
_LINE_FLOATS = 8
# The allocator gives larger blocks back to the system as soon as they are freed.
_LARGEST_KEPT_FLOATS = 1 << 22


def read_only(array: Floats) -> Floats:
    """Return a read-only view, so that numba compiles one version for writable and read-only input."""
    view = array.view()
    view.setflags(write=False)
    return view


def empty_on_lines(*shape: int) -> Floats:
    """Allocate an array that starts on a cache line, so that no vector of it lies across two."""
    count = math.prod(shape)
    buffer = np.empty(count + _LINE_FLOATS)
    first = -buffer.ctypes.data // buffer.itemsize % _LINE_FLOATS
    return buffer[first : first + count].reshape(shape)


class _Loan:
    """Owns an array's memory in NumPy's eyes, so that it lives as long as any view of that array."""

    def __init__(self, memory: Floats) -> None:
        self.__array_interface__ = memory.__array_interface__
        self._memory = memory


class ReusedArrays:
    """Gives arrays of one length. A large one's memory is used again once nothing views it, as fresh pages are slow."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._spare: deque[Floats] = deque(maxlen=1)

    def __reduce__(self) -> tuple[Any, ...]:
        return ReusedArrays, (self._length,)

    def take(self) -> Floats:
        """Give one with any values."""
        if self._length <= _LARGEST_KEPT_FLOATS:
            return np.empty(self._length)
        memory = self._spare.pop() if self._spare else np.empty(self._length)
        loan = _Loan(memory)
        weakref.finalize(loan, self._spare.append, memory).atexit = False
        return np.asarray(loan)


def mapped(zeros: Floats) -> Floats:
    """Write to each page of fresh zeros that are about to be added to.

    A page that is read before it is written faults twice, and the second fault stalls every other thread.
    """
    zeros[::_PAGE_FLOATS] = 0.0
    return zeros
