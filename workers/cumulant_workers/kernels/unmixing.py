"""A product of rows and a matrix whose every bit depends on its own row alone, as BLAS's does not."""

import numpy as np

from ..arrays import Floats
from ..jit.compiling import compiled


@compiled
def centred_product(rows: Floats, mean: Floats, matrix: Floats) -> Floats:
    """Give ``(rows - mean) @ matrix``."""
    product = np.zeros((len(rows), matrix.shape[1]))
    for r in range(len(rows)):
        out = product[r]
        for j in range(len(mean)):
            deviation = rows[r, j] - mean[j]
            weights = matrix[j]
            for k in range(len(out)):
                out[k] += deviation * weights[k]
    return product
