"""Array types and helpers shared by both packages."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
AnyArray = NDArray[Any]

_PAGE_FLOATS = 512
_LINE_FLOATS = 8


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


def mapped(zeros: Floats) -> Floats:
    """Write to each page of fresh zeros that are about to be added to.

    A page that is read before it is written faults twice, and the second fault stalls every other thread.
    """
    zeros[::_PAGE_FLOATS] = 0.0
    return zeros
