"""Taking the mean from rows, which NumPy is slow to do where they are narrow."""

import numpy as np

from ..arrays import Floats
from ..jit.compiling import compiled, compiled_reduction

# So many rows stay in the cache while their columns are copied.
_ROWS_AT_A_TIME = 128


@compiled
def centred_product(rows: Floats, mean: Floats, matrix: Floats) -> Floats:
    """Give ``(rows - mean) @ matrix``. Every bit of a row depends on that row alone, as it does not in BLAS."""
    product = np.zeros((len(rows), matrix.shape[1]))
    for r in range(len(rows)):
        out = product[r]
        for j in range(len(mean)):
            deviation = rows[r, j] - mean[j]
            weights = matrix[j]
            for k in range(len(out)):
                out[k] += deviation * weights[k]
    return product


@compiled_reduction
def centred_columns(rows: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Give the mean, and each variable's deviations from it in a row. Those of a constant are exactly zero.

    Without any `weights`, the rows all weigh the same.
    """
    count, dim = rows.shape
    mean = rows[-1].copy()
    deviations = np.empty((dim, count))
    for top in range(0, count, _ROWS_AT_A_TIME):
        for j in range(dim):
            for r in range(top, min(count, top + _ROWS_AT_A_TIME)):
                deviations[j, np.uint64(r)] = rows[np.uint64(r), j] - mean[j]
    for j in range(dim):
        column = deviations[j]
        total = 0.0
        weight = 0.0
        for r in range(count):
            share = weights[r] if len(weights) else 1.0
            total += share * column[r]
            weight += share
        shift = total / weight
        for r in range(count):
            column[r] -= shift
        mean[j] += shift
    return mean, deviations
