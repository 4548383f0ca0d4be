"""How much shrinkage lowers the error of a moment tensor, at n=20 and t=120."""

import itertools

import numpy as np

import cumulant_stream as cs

_SEED, _DIM, _ROWS = 13, 20, 120
# Gamma sources of this shape have a skewness of 1 and an excess kurtosis of 1.5.
_SHAPE = 4


def _mixings() -> dict[str, np.ndarray]:
    spreads = np.diag(np.linspace(0.5, 1.5, _DIM))
    with_market = {
        f"Correlated {r}": np.vstack([np.eye(_DIM), np.full(_DIM, (r / (1 - r)) ** 0.5)]) for r in (0.1, 0.5)
    }
    return {"Independent": spreads} | {name: mixing @ spreads for name, mixing in with_market.items()}


def _true_moments(mixing: np.ndarray) -> cs.TensorSeries:
    tensors = []
    for order, cumulant in enumerate([0, 1, 2 / _SHAPE**0.5, 6 / _SHAPE], 1):
        dense = np.zeros((len(mixing),) * order)
        dense[(np.arange(len(mixing)),) * order] = cumulant
        tensors.append(cs.SymmetricTensor.from_dense(dense).transform(mixing))
    return cs.cumulants_to_moments(cs.TensorSeries(tensors), central=True)


def print_gains(trials: int) -> None:
    """Print the mean squared error over the sample moment's, and the mean intensity, in a fifth of the trials."""
    print("| Variables | Target | Order 2 | Order 3 | Order 4 |\n" + "|---" * 5 + "|")
    pool = cs.ThreadPool(1)
    for (name, mixing), target in itertools.product(_mixings().items(), ("independent", "equal")):
        rng, truth, totals = np.random.default_rng(_SEED), _true_moments(mixing), np.zeros((3, 3))
        for _ in range(trials // 5):
            x = rng.gamma(_SHAPE, _SHAPE**-0.5, (_ROWS, len(mixing))) @ mixing
            sample = cs.moments(x, central=True, pool=pool)
            for order in (2, 3, 4):
                shrunk, intensity = cs.shrink(x, order, target, pool=pool)
                totals[order - 2] += (
                    (shrunk - truth[order]).norm() ** 2,
                    (sample[order] - truth[order]).norm() ** 2,
                    intensity,
                )
        cells = [f"{ours / plain:.2f} ({intensity / (trials // 5):.2f})" for ours, plain, intensity in totals]
        print(f"| {name} | {target} | {' | '.join(cells)} |", flush=True)
