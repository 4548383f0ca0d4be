"""Columns of single elements: each variable's own cumulants, and those that the user names."""

from collections.abc import Sequence

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.underflow import SMALLEST_SCALE

from ..checks import Names
from ..messages import option_name
from ..rows.variables import default_names
from ..tensors.complex_series import part_coefficients
from ..tensors.indexing import BadIndexError, checked_index
from ..tensors.unbiased import corrected_for_rows
from .statistic import Columns, Group, GroupCumulants, group_of


def shape_columns(c: GroupCumulants, order: int, bias: bool) -> Columns:
    """Give each variable's skewness and excess kurtosis; NaN for a constant, or above the table's order."""

    def own(k: int) -> Floats:
        if k > order:
            return np.full(c.shape, np.nan)
        values = c.standardised(*[0] * k)
        return values if bias else corrected_for_rows(values, k, np.where(c.rows >= k, c.rows, np.nan))

    return {"skewness": own(3), "kurtosis": own(4)}


def largest_shape_columns(c: GroupCumulants, order: int, bias: bool) -> Columns:
    """Give the largest absolute skewness and kurtosis. Constant variables, which give NaN, are passed over."""
    shapes = shape_columns(c, order, bias)
    return {f"max_{name}": np.fmax.reduce(np.abs(values), axis=1) for name, values in shapes.items()}


def own_cumulant_columns(c: GroupCumulants, order: int) -> Columns:
    """Give each variable's own cumulants from order 3, over that power of its standard deviation."""
    return {f"c{k}": c.standardised(*[0] * k) for k in range(3, order + 1)}


def complex_cumulant_columns(c: GroupCumulants, order: int) -> Columns:
    """Give each signal's Cpq for even p and q up to p / 2, over that power of C21, which itself is left out."""
    power = c[0, 0] + c[1, 1]
    columns: Columns = {}
    for p in range(2, order + 1, 2):
        scale = power ** (p // 2)
        parts = np.array([c[(0,) * (p - k) + (1,) * k] for k in range(p + 1)])
        parts /= np.where(scale > SMALLEST_SCALE, scale, np.nan)
        for q in range(1 if p == 2 else p // 2 + 1):
            columns[f"c{p}{q}"] = np.einsum("k,kwg->wg", part_coefficients(p, q), parts)
    return columns


def realised_columns(c: GroupCumulants) -> Columns:
    """Give each variable's realised variance, skewness and kurtosis, which are sums of powers about zero."""
    rows = c.rows
    mean_square = c[0, 0] + c[0] ** 2
    # Both are over the root mean square, so that no power underflows.
    mean = c[0] / np.sqrt(mean_square)
    variance = c[0, 0] / mean_square
    third = c[0, 0, 0] / mean_square / np.sqrt(mean_square)
    fourth = c[0, 0, 0, 0] / mean_square / mean_square + 3 * variance**2
    return {
        "realised_variance": rows * mean_square,
        "realised_skewness": third + mean * (3 * variance + mean**2),
        "realised_kurtosis": fourth + mean * (4 * third + mean * (6 * variance + mean**2)),
    }


def count_columns(c: GroupCumulants) -> Columns:
    """Give each variable's rows, and the rows and variables that the joint figures use."""
    presence = c.presence()
    return {"rows": presence.rows, "variables": presence.complete.sum(axis=0), "rows_": c.rows.astype(np.int64)}


def element_column(c: GroupCumulants) -> Columns:
    """Give the joint cumulant of a group's variables."""
    return {f"c{c.size}": c[tuple(range(c.size))]}


def each_element(names: Sequence[str], elements: Sequence[tuple[int, ...]]) -> list[Group]:
    """Make a group of each element's variables."""
    return [group_of(names, index) for index in elements]


def element_positions(elements: Sequence[tuple[str | int, ...]], dim: int, names: Names) -> list[tuple[int, ...]]:
    """Turn the names in each index into positions."""
    names = names or default_names(dim)
    numbers = [entry for index in elements for entry in index if isinstance(entry, int)]
    doubtful = next((j for j in numbers if str(j) in names and names.index(str(j)) != j), None)
    if doubtful is not None:
        raise ValueError(
            option_name("elements") + f": {doubtful} is a position from 0, but also another variable's name. Write "
            f'names as text, as in "{doubtful}"'
        )
    try:
        return [tuple(checked_index(index, len(index), dim, names)) for index in elements]
    except BadIndexError as error:
        raise type(error)(option_name("elements") + f": {error}") from None
