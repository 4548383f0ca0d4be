"""The streams on which the change alarm is proved. Each gives a baseline, and the rows that follow it."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

import cumulant_stream as cs

BASELINE, WINDOW = 4000, 1000
_BURN_IN = 1000
Draw = Callable[[np.random.Generator, int, int], np.ndarray]


def _mixed(x: np.ndarray) -> np.ndarray:
    """Correlate the variables, through a share of their sum."""
    return x + x.sum(axis=1, keepdims=True) * (0.5 / x.shape[1] ** 0.5)


def _filtered(*poles: float) -> Draw:
    return lambda rng, rows, dim: lfilter([1], [1, *poles], rng.standard_normal((rows + _BURN_IN, dim)), axis=0)[
        _BURN_IN:
    ]


def _garch(rng: np.random.Generator, rows: int, dim: int) -> np.ndarray:
    """Draw GARCH(1, 1) with alpha 0.1 and beta 0.85 for each variable."""
    noise = rng.standard_normal((rows + _BURN_IN, dim))
    growth, variances = np.cumprod(0.85 + 0.1 * noise.reshape(-1, 100, dim) ** 2, axis=1), [np.ones((1, dim))]
    for stretch in growth:  # v[i + 1] = 0.05 + (0.85 + 0.1 z[i]^2) v[i], solved a hundred rows at a time.
        variances.append(stretch * (variances[-1][-1] + 0.05 * np.cumsum(1 / stretch, axis=0)))
    return (noise * np.sqrt(np.concatenate(variances)[:-1]))[_BURN_IN:]


STEADY: dict[str, Draw] = {
    "Gaussian": lambda rng, rows, dim: rng.standard_normal((rows, dim)),
    "t(3)": lambda rng, rows, dim: rng.standard_t(3, (rows, dim)),
    "Skewed": lambda rng, rows, dim: rng.lognormal(0, 0.7, (rows, dim)),
    "AR(1) at 0.9": _filtered(-0.9),
    "Resonant AR(2)": _filtered(-1.8, 0.95),
    "GARCH": _garch,
    "AR(1) at 0.99": _filtered(-0.99),
}


def steady(name: str, dim: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draw a baseline and one window of a stream that does not change."""
    x = _mixed(STEADY[name](rng, BASELINE + WINDOW, dim))
    return x[:BASELINE], x[BASELINE:]


def copula(dim: int, rows: int, rng: np.random.Generator, calm: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Draw the paper's stream, with so many more `calm` rows after the baseline."""
    x = np.concatenate(list(cs.paper_stream(dim, BASELINE + calm, rows, seed=int(rng.integers(2**31)))))
    return x[:BASELINE], x[BASELINE:]


def laplace(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Turn x4 of ten Gaussians into a Laplace variable of the same variance."""
    x = rng.standard_normal((BASELINE + WINDOW, 10))
    x[BASELINE:, 3] = rng.laplace(scale=0.5**0.5, size=WINDOW)
    return x[:BASELINE], x[BASELINE:]


def tied_signs(rng: np.random.Generator, steady: str = "Gaussian") -> tuple[np.ndarray, np.ndarray]:
    """Give x8 the sign of x2 times x5, which leaves every pair independent and as it was."""
    x = STEADY[steady](rng, BASELINE + WINDOW, 10)
    x[BASELINE:, 7] = np.copysign(x[BASELINE:, 7], x[BASELINE:, 1] * x[BASELINE:, 4])
    return x[:BASELINE], x[BASELINE:]


# With the order that changes, and the variables that do; None where all do.
CHANGES = {
    "The paper's copula": (lambda rng: copula(10, WINDOW, rng), 4, None),
    "One variable turns Laplace": (laplace, 4, {"x4"}),
    "Three signs become tied": (tied_signs, 3, {"x2", "x5", "x8"}),
    "The same among t(3) variables": (lambda rng: tied_signs(rng, "t(3)"), 3, {"x2", "x5", "x8"}),
}
