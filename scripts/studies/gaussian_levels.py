"""How often `cs.gaussian_pvalue` falls below 5% and 0.1% on Gaussian rows."""

import zlib

import numpy as np

import cumulant_stream as cs

_SEED = 12
# Covariance, variables, rows, highest order.
_CASES = [
    *[(covariance, 6, 10_000, 6) for covariance in ("identity", "correlated")],
    ("identity", 40, 10_000, 4),
    *[(covariance, 6, 500, 4) for covariance in ("identity", "singular")],
    *[("identity", dim, 250, 4) for dim in (1, 3, 10, 30, 100, 500)],
    *[(covariance, dim, 250, 4) for covariance in ("correlated", "scaled", "factors") for dim in (10, 100)],
    *[("correlated", 500, 250, 4), ("identity", 30, 500, 4), ("identity", 60, 1250, 4), ("identity", 500, 1250, 4)],
    *[("identity", dim, 50, 4) for dim in (1, 10, 100)],
    ("correlated", 10, 50, 4),
]
# Cases that need more multiply-adds a trial than these get a quarter, and an eighth, of the trials.
_DEAR, _DEARER = 1e7, 4e8


def _draw(covariance: str, dim: int, rows: int, rng: np.random.Generator) -> np.ndarray:
    x = rng.standard_normal((rows, dim))
    if covariance == "correlated":  # 0.5 between every pair.
        return x + rng.standard_normal((rows, 1))
    if covariance == "scaled":  # Spreads from 1 to 10.
        return x * np.geomspace(1, 10, dim)
    if covariance == "factors":  # A market and five sectors.
        return x + 0.4 * rng.standard_normal((rows, 1)) + 0.6 * rng.standard_normal((rows, 5))[:, np.arange(dim) % 5]
    if covariance == "singular":  # Half of the variables are running sums of the others.
        return np.hstack([x[:, : dim // 2], x[:, : dim // 2].cumsum(axis=1)])
    return x


def print_levels(trials: int) -> None:
    """Print a table of false-alarm rates."""
    print("| Covariance | n | t | Trials | Order 3 | Order 4 | Order 5 | Order 6 |\n" + "|---" * 8 + "|")
    pool = cs.ThreadPool(1)
    for covariance, dim, rows, order in _CASES:
        work, pvalues = rows * dim * min(rows, dim**3 / 24), []
        rng = np.random.default_rng([_SEED, zlib.crc32(covariance.encode()), dim, rows])
        count = 4 * trials if work < _DEAR else trials if work < _DEARER else trials // 2
        for _ in range(count):
            x, form = _draw(covariance, dim, rows, rng), "rows" if order == 4 and dim**3 > 24 * rows else "packed"
            c = cs.cumulants(x, order, form=form, pool=pool)
            pvalues.append([cs.gaussian_pvalue(c, k) for k in range(order, 2, -1)][::-1])
        rates = [f"{np.mean(p < 0.05):.1%} / {np.mean(p < 0.001):.2%}" for p in np.transpose(pvalues)] + [""] * (
            6 - order
        )
        print(f"| {covariance} | {dim} | {rows:,} | {count:,} | {' | '.join(rates)} |", flush=True)
