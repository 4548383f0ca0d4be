"""A tensor as text and as a pandas object."""

from __future__ import annotations

from itertools import combinations_with_replacement, islice
from typing import TYPE_CHECKING

import numpy as np

from cumulant_workers.kernels.packing import packed_size

from ..checks import Names
from ..messages import listed
from .elements import Elements
from .packed import dense_array

if TYPE_CHECKING:
    import pandas as pd

_SHOWN_ELEMENTS = 6
_SHOWN_NAMES = 8


def names_argument(names: Names) -> str:
    """Write the names as the last argument of a repr; nothing if there are none."""
    if names is None:
        return ""
    quoted = [repr(name) for name in names]
    return f", names=[{listed(quoted, _SHOWN_NAMES)}]"


def element_lines(elements: Elements, names: Names) -> list[str]:
    """List the first few unique elements, each with its index."""
    lines = []
    indices = combinations_with_replacement(range(elements.dim), elements.order)
    for index in islice(indices, _SHOWN_ELEMENTS):
        label = ", ".join(names[j] if names else str(j) for j in index)
        value = elements.at(np.array([index]))[0]
        lines.append(f"  [{label}] {value: .6g}")
    count = packed_size(elements.dim, elements.order)
    if count > _SHOWN_ELEMENTS:
        lines.append(f"  ... {count:,} unique elements")
    return lines


def diagonal_line(elements: Elements) -> str:
    """List the first few diagonal elements, on one line."""
    values = [f"{value:.6g}" for value in elements.diagonal()]
    return f"  [{elements.order}] diagonal: {listed(values, _SHOWN_NAMES)}"


def as_pandas(elements: Elements, names: Names) -> pd.Series | pd.DataFrame:
    """Give a Series for order 1, and otherwise the unfolding as a DataFrame."""
    import pandas as pd

    dense = dense_array(elements)
    labels = pd.RangeIndex(elements.dim) if names is None else pd.Index(names)
    if elements.order == 1:
        return pd.Series(dense, labels)
    columns = labels if elements.order == 2 else pd.MultiIndex.from_product([labels] * (elements.order - 1))
    return pd.DataFrame(dense.reshape(elements.dim, -1), labels, columns)
