"""The series of some rows, from one matrix product: that of their products over the two halves of each index."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..kernels.packing import positions, series_size, sorted_indices
from .series import cumulants_from, rescaled

# Products up to this size, and down to its inverse, leave room for any sum.
_SAFE_PRODUCT = 1e100


class _SplitIndices(NamedTuple):
    """The left and the right halves of the widened indices, as [place, half], and each element's place among pairs."""

    left: Ints
    right: Ints
    places: Ints


@lru_cache(maxsize=32)
def _split_indices(dim: int, order: int) -> _SplitIndices:
    padded = max(2, order)
    half = padded // 2
    left = sorted_indices(dim + 1, half)
    right = sorted_indices(dim + 1, padded - half)
    indices = sorted_indices(dim + 1, padded)[: series_size(dim, order)]
    places = positions(indices[:, :half], dim + 1) * len(right) + positions(indices[:, half:], dim + 1)
    return _SplitIndices(left.T.copy(), right.T.copy(), places)


def _products(widened: Floats, halves: Ints) -> Floats:
    products = widened.take(halves[0], axis=0)
    for variables in halves[1:]:
        products *= widened.take(variables, axis=0)
    return products


def _centre(columns: Floats, weights: Floats | None) -> Floats:
    """Take their means off the columns, and give those. The first shift is a real row, so a constant becomes zero."""
    first = columns[:, 0 if weights is None else weights.argmax()].copy()
    columns -= first[:, None]
    if weights is None:
        remainder = np.add.reduce(columns, axis=1) / columns.shape[1]
    else:
        remainder = np.add.reduce(columns * (weights / weights.sum()), axis=1)
    columns -= remainder[:, None]
    return first + remainder


def _scale_into_range(columns: Floats, order: int) -> Ints | None:
    """Divide each column by a power of two if any product needs that, and give those exponents."""
    reaches = np.maximum.reduce(np.abs(columns), axis=1)
    sizes = reaches.tolist()
    safe = _SAFE_PRODUCT ** (1 / order)
    if max(sizes) < safe and min(filter(None, sizes), default=1.0) > 1 / safe:  # Zeros need no scaling.
        return None
    _, exponents = np.frexp(reaches.clip(1e-300))
    columns *= np.ldexp(1.0, -exponents)[:, None]
    return exponents


@np.errstate(all="ignore")
def sample_series(rows: Floats, order: int, is_raw: bool = False, weights: Floats | None = None) -> Floats:
    """Give the flat series of some checked rows' cumulants, or of their raw moments."""
    count, dim = rows.shape
    left, right, places = _split_indices(dim, order)
    widened = np.empty((dim + 1, count))
    widened[0] = 1.0
    columns = widened[1:]
    columns[:] = rows.T
    means = None if is_raw else _centre(columns, weights)
    if weights is not None:  # Each of a product's factors carries a root of the weight.
        widened *= weights ** (1 / (len(left) + len(right)))
    exponents = _scale_into_range(columns, order)

    left_products = _products(widened, left)
    right_products = left_products if len(left) == len(right) else _products(widened, right)
    sums = left_products.dot(right_products.T).take(places)
    series = sums / sums[0]
    if means is not None:
        series[1 : 1 + dim] = 0.0
        series = cumulants_from(series, dim, order, are_central=True)
    if exponents is not None:
        series = rescaled(series, exponents, order)
    if means is not None:
        series[1 : 1 + dim] = means
    return series
