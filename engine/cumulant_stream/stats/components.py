"""Independent components by JADE, from the tensors."""

from typing import Any

import numpy as np

from cumulant_workers.kernels.joint_diagonal import rotate_pairs

from ..memory import require_bytes
from ..messages import warn_caller
from ..tensors.packed import dense_positions
from ..tensors.series import TensorSeries, require_order, require_series
from ..tensors.whitening import whitening_matrix

_SMALLEST_ANGLE, _MOST_SWEEPS = 1e-9, 2000


def independent_components(cumulants: TensorSeries) -> Any:
    """Find the unmixing matrix that makes the fourth cumulant as diagonal as it can be (Cardoso and Souloumiac's JADE).

    Sources that are Gaussian, beyond the first, cannot be told apart.

    Parameters
    ----------
    cumulants : TensorSeries
        Of order 4 or more, with a covariance that is not singular.

    Returns
    -------
    ndarray or pandas.DataFrame
        W, with a row for each source and a column for each variable: the sources are ``(x - mean) @ W.T``. They have
        unit variance, and those that explain the most variance come first. Each has the sign that makes its largest
        effect on a variable positive. It is a DataFrame where the variables have names.

    Examples
    --------
    >>> sources = np.random.default_rng(0).uniform(-1, 1, size=(5_000, 2)) * 3**0.5
    >>> mixing = np.array([[3.0, 1.0], [2.0, -0.5]])
    >>> w = cs.independent_components(cs.cumulants(sources @ mixing.T))
    >>> np.allclose(w @ mixing, np.eye(2), atol=0.05)
    True
    """
    require_series(cumulants, "cumulants")
    require_order(cumulants, 4, "independent components need order 4")
    dim, standard = cumulants.dim, cumulants.standardised()
    require_bytes(24 * dim**4, f"JADE on {dim:,} variables", "transform them to fewer principal components first")
    deviations, correlations = np.sqrt(cumulants[2].diagonal()), standard[2].to_dense()
    whitening = whitening_matrix(correlations, np.ones(dim))
    tensor, (first, second) = standard[4].transform(whitening), np.triu_indices(dim)
    # A matrix for each pair of the last two modes. Turning those two would not change the sum of squares.
    matrices = tensor.packed[dense_positions(dim, 4)[:, :, first, second]] * np.where(first == second, 1, 2**0.5)
    matrices, rotation = np.ascontiguousarray(matrices), np.eye(dim)
    if not any(rotate_pairs(matrices, rotation, _SMALLEST_ANGLE) < _SMALLEST_ANGLE for _ in range(_MOST_SWEEPS)):
        warn_caller("the components have not settled, as several are nearly Gaussian: only the others mean anything")
    unmixing = rotation @ whitening.T
    effects = unmixing @ correlations * deviations
    signs = np.sign(effects[range(dim), np.abs(effects).argmax(axis=1)])
    unmixing = (unmixing * signs[:, None] / deviations)[np.argsort(-np.linalg.norm(effects, axis=1), kind="stable")]
    if cumulants.names is None:
        return unmixing
    import pandas as pd

    return pd.DataFrame(unmixing, [f"source{j}" for j in range(1, dim + 1)], list(cumulants.names))
