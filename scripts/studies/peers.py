"""What a user would otherwise run."""

from collections.abc import Callable

import numpy as np

import cumulant_stream as cs

from .checking import require_close, skewed_rows
from .timing import paired, seconds


def pair_product_nu4(rows: int, dim: int) -> Callable[[np.ndarray], float]:
    """Make a NumPy nu_4 from pair products and one matmul, with its tables and buffers prepared."""
    i, j = np.triu_indices(dim)
    weights = np.outer(*[np.where(i == j, 1.0, 2.0)] * 2)
    ii, jj, ij, ji = (a[:, None] * dim + b for a, b in ((i, i), (j, j), (i, j), (j, i)))
    y, pairs = np.empty((dim, rows)), np.empty((len(i), rows))
    groups = np.split(pairs, np.flatnonzero(np.diff(i)) + 1)

    def nu4(window: np.ndarray) -> float:
        y[:] = window.T
        np.subtract(y, y.mean(axis=1, keepdims=True), out=y)
        for first, group in enumerate(groups):
            np.multiply(y[first], y[first:], out=group)
        c2 = (y @ y.T / rows).ravel()
        c4 = pairs @ pairs.T / rows - np.outer(*[c2[i * dim + j]] * 2) - c2[ii] * c2[jj] - c2[ij] * c2[ji]
        return float(np.sqrt((weights * c4 * c4).sum()) / (c2 @ c2))

    return nu4


def einsum_nu4(rows: np.ndarray) -> float:
    """Compute nu_4 from the dense tensor, letting `numpy.einsum` choose its path."""
    y = rows - rows.mean(axis=0)
    c2 = y.T @ y / len(y)
    c4 = np.einsum("ti,tj,tk,tl->ijkl", y, y, y, y, optimize=("optimal", 1 << 30)) / len(y)
    for pattern in ("ij,kl->ijkl", "ik,jl->ijkl", "il,jk->ijkl"):
        c4 -= np.einsum(pattern, c2, c2)
    return float(np.linalg.norm(c4.ravel()) / (c2 * c2).sum())


def rates_at_one_go(dim: int) -> dict[str, float]:
    """Measure rows a second for nu_4 of one table, on one thread."""
    x, pool, rates = skewed_rows(25_000, dim), cs.ThreadPool(1), {}

    def ours(rows: np.ndarray) -> float:
        return cs.non_gaussianity(cs.cumulants(rows, pool=pool), 4)

    methods = {
        "cs.cumulants": (ours, x),
        "NumPy on pair products": (pair_product_nu4(*x.shape), x),
        "numpy.einsum": (einsum_nu4, x[:5000]),
    }
    for name, (method, rows) in methods.items():
        require_close(method(rows), ours(rows), 1e-9)
        rates[name] = len(rows) / min(seconds(lambda: method(rows)) for _ in range(2))  # noqa: B023
    return rates


def single_row_steps(dim: int, size: int) -> dict[str, float]:
    """Measure seconds a window for NumPy afresh, and for `cs.rolling` with a step of one row."""
    repeats, count = 15, 500
    x, nu4 = skewed_rows(size + repeats * count, dim), pair_product_nu4(size, dim)
    windows, starts = cs.rolling(x, size, 1), iter(range(1, len(x)))
    cs.non_gaussianity(next(windows).cumulants, 4)
    theirs, ours = [], []
    result = paired(
        lambda: (
            seconds(lambda: theirs.extend(nu4(x[(start := next(starts)) : start + size]) for _ in range(count))) / count
        ),
        lambda: (
            seconds(lambda: ours.extend(cs.non_gaussianity(next(windows).cumulants, 4) for _ in range(count))) / count
        ),
        repeats,
    )
    require_close(np.array(ours), np.array(theirs), 1e-9)
    return result
