"""Array types shared by both packages."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
AnyArray = NDArray[Any]


def read_only(array: Floats) -> Floats:
    """Return a read-only view, so that numba compiles one version for writable and read-only input."""
    view = array.view()
    view.setflags(write=False)
    return view
