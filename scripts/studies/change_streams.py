"""The streams on which the change alarm is proved. Each gives a baseline, and the rows that follow it."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

import cumulant_stream as cs

BASELINE, WINDOW = 4000, 1000
_BURN_IN = 1000
Draw = Callable[[np.random.Generator, int, int], np.ndarray]
# Takes a variable of unit variance, and gives it as it is after a change.
Alter = Callable[[np.random.Generator, np.ndarray], np.ndarray]


def mixed(x: np.ndarray) -> np.ndarray:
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
    x = mixed(STEADY[name](rng, BASELINE + WINDOW, dim))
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


def _square_wave(period: int) -> Alter:
    return lambda rng, x: x + 100 * np.where((np.arange(len(x)) + rng.integers(period)) % period < period / 2, 1, -1)


def _slow_sine(rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
    return x + 3 * np.sin(2 * np.pi * (np.arange(len(x)) / 700 + rng.random()))


def _now_and_then(rng: np.random.Generator, rows: int, length: int, period: int) -> np.ndarray:
    return (np.arange(rows) + rng.integers(period)) % period < length


def _bursts(rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
    return np.where(_now_and_then(rng, len(x), 30, 300), 10 * x, x)


def _stuck(period: int) -> Alter:
    def alter(rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
        is_stuck = _now_and_then(rng, len(x), int(0.4 * period), period)
        return x[np.maximum.accumulate(np.where(is_stuck, 0, np.arange(len(x))))]

    return alter


def _alternating(_rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
    return lfilter([0.19**0.5], [1, 0.9], x)


def _spikes(rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
    return x + 50 * rng.choice([-1, 1], len(x)) * (rng.random(len(x)) < 1 / 300)


LASTING: dict[str, Alter] = {
    "A square wave of amplitude 100 and period 100": _square_wave(100),
    "The same with a period of 500": _square_wave(500),
    "A sine of amplitude 3 and period 700": _slow_sine,
    "Bursts of ten times the noise, 30 rows in 300": _bursts,
    "Stuck for 20 rows in 50": _stuck(50),
    "Stuck for 200 rows in 500": _stuck(500),
    "AR(1) from 0 to -0.9, at the same variance": _alternating,
    "Spikes of 50, one in 300 rows": _spikes,
    "A step of 0.5": lambda _rng, x: x + 0.5,
    "A step of 3": lambda _rng, x: x + 3,
    "A step of 100": lambda _rng, x: x + 100,
    "Twice the standard deviation": lambda _rng, x: 2 * x,
}


def long_steady(name: str, dim: int, rows: int, rng: np.random.Generator) -> np.ndarray:
    """Draw a baseline and so many more rows of a stream that does not change."""
    return mixed(STEADY[name](rng, BASELINE + rows, dim))


def altered(alter: Alter, rng: np.random.Generator) -> tuple[np.ndarray, int]:
    """Change x3 of six correlated Gaussians at some row of the window after the baseline; give that row too."""
    x = long_steady("Gaussian", 6, 3 * WINDOW, rng)
    x /= x[:BASELINE].std(axis=0)
    row = BASELINE + int(rng.integers(WINDOW))
    x[row:, 2] = alter(rng, x[row:, 2])
    return x[: row + 2 * WINDOW], row


def after_a_dip(length: int, rng: np.random.Generator) -> tuple[np.ndarray, int]:
    """Draw a level of 41 with noise 2, which dips to 3 for so many of the baseline's rows, and later stays at 98."""
    levels = np.full(BASELINE + 3 * WINDOW, 41.0)
    dip = int(rng.integers(BASELINE - length))
    row = BASELINE + int(rng.integers(WINDOW))
    levels[dip : dip + length] = 3
    levels[row:] = 98
    return (levels + 2 * rng.standard_normal(len(levels)))[: row + 2 * WINDOW], row


def weekly(rng: np.random.Generator) -> tuple[np.ndarray, int]:
    """Draw hours with a weekly cycle of amplitude 30 and noise 3, which later step up by 10."""
    row = BASELINE + int(rng.integers(WINDOW))
    hours = np.arange(row + 2 * WINDOW)
    return 30 * np.sin(2 * np.pi * hours / 168) + 3 * rng.standard_normal(len(hours)) + 10 * (hours >= row), row


def stairs(spacing: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Step one of three Gaussians up by 3, three times and so many rows apart; give those rows too."""
    rows = BASELINE + int(rng.integers(WINDOW)) + spacing * np.arange(3)
    x = long_steady("Gaussian", 3, 3 * spacing + WINDOW, rng)
    x[:, 1] += 3 * x[:BASELINE, 1].std() * np.searchsorted(rows, np.arange(len(x)), side="right")
    return x, rows
