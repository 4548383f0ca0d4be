"""Array types and helpers shared by both packages."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
AnyArray = NDArray[Any]

_PAGE_FLOATS = 512


def read_only(array: Floats) -> Floats:
    """Return a read-only view, so that numba compiles one version for writable and read-only input."""
    view = array.view()
    view.setflags(write=False)
    return view


def mapped(zeros: Floats) -> Floats:
    """Write to each page of fresh zeros that are about to be added to.

    A page that is read before it is written faults twice, and the second fault stalls every other thread.
    """
    zeros[::_PAGE_FLOATS] = 0.0
    return zeros
