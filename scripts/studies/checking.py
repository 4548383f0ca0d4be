"""Data to time, and checks that the timed results are right."""

from math import comb

import numpy as np

import cumulant_stream as cs


def skewed_rows(rows: int, dim: int) -> np.ndarray:
    """Draw data whose cumulants are not zero at any order."""
    return np.random.default_rng(1).standard_exponential((rows, dim))


def require_close(found: float | np.ndarray, expected: float | np.ndarray, tolerance: float) -> None:
    """End the benchmark if a result is wrong."""
    if not (error := np.max(np.abs(found - expected))) <= tolerance:
        raise SystemExit(f"a timed result is wrong by {error:.2g}, where {tolerance:.2g} is allowed")


def check(cumulants: cs.TensorSeries, rows: np.ndarray, precision: str = "double") -> None:
    """Compare a random portfolio's cumulants, which involve every element, with the one-variable recursion."""
    weights = np.random.default_rng(2).normal(size=rows.shape[1])
    portfolio = rows @ weights
    portfolio -= portfolio.mean()
    moments = [np.mean(portfolio**k) for k in range(cumulants.order + 1)]
    expected = [0.0, 0.0]
    for k in range(2, cumulants.order + 1):
        expected.append(moments[k] - sum(comb(k - 1, j - 1) * expected[j] * moments[k - j] for j in range(2, k)))
        tolerance = (1e-9 if precision == "double" else 1e-4) * np.mean(np.abs(portfolio) ** k)
        require_close(cumulants[k].contract(weights), expected[k], tolerance)
