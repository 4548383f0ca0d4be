"""Measure how often `cs.gaussian_pvalue` falls below 5% and 0.1% on Gaussian rows."""

import argparse
import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Before NumPy starts; its threads would fight the pool's.

import numpy as np

import cumulant_stream as cs

# Covariance, variables, rows, highest order.
_CASES = [
    *[(covariance, 6, 10_000, 6) for covariance in ("identity", "correlated", "scaled", "singular")],
    *[(covariance, 20, 10_000, 4) for covariance in ("identity", "correlated", "scaled")],
    *[("identity", 40, 10_000, 4), ("correlated", 40, 10_000, 4)],
    *[(covariance, 6, rows, 6) for rows in (2000, 500, 100) for covariance in ("identity", "correlated")],
    ("autocorrelated", 6, 10_000, 4),
]


def _draw(covariance: str, dim: int, rows: int, rng: np.random.Generator) -> np.ndarray:
    x = rng.standard_normal((rows, dim))
    if covariance == "correlated":  # 0.5 between every pair.
        return x + rng.standard_normal((rows, 1))
    if covariance == "scaled":  # Spreads from 1 to 10.
        return x * np.geomspace(1, 10, dim)
    if covariance == "singular":  # Half of the variables are running sums of the others.
        return np.hstack([x[:, : dim // 2], x[:, : dim // 2].cumsum(axis=1)])
    if covariance == "autocorrelated":  # 0.9 from row to row, which breaks the test's assumption.
        from scipy.signal import lfilter

        return lfilter([1], [1, -0.9], x, axis=0)
    return x


def main() -> None:
    """Print a Markdown table of false-alarm rates."""
    parser = argparse.ArgumentParser("scripts/calibrate", description=__doc__)
    parser.add_argument("--trials", type=int, default=4000)
    trials, rng = parser.parse_args().trials, np.random.default_rng(0)
    print("| Covariance | n | t | Order 3 | Order 4 | Order 5 | Order 6 |\n|---|---|---|---|---|---|---|")
    for covariance, dim, rows, order in _CASES:
        series = (cs.cumulants(_draw(covariance, dim, rows, rng), order) for _ in range(trials))
        pvalues = np.array([[cs.gaussian_pvalue(c, k, rows) for k in range(3, order + 1)] for c in series])
        rates = [f"{np.mean(p < 0.05):.1%} / {np.mean(p < 0.001):.2%}" for p in pvalues.T] + [""] * (6 - order)
        print(f"| {covariance} | {dim} | {rows:,} | {' | '.join(rates)} |", flush=True)


if __name__ == "__main__":
    main()
