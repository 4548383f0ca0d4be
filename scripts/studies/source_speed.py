"""The tracker and JADE, beside scikit-learn's FastICA."""

import numpy as np

import cumulant_stream as cs

from .mixtures import SIZE, among_gaussians, correlations, drifting, scores
from .source_peers import fast_ica, tracked, warm_fast_ica
from .timing import paired, seconds


def tracker_beside_fast_ica(channels: int, options: dict) -> dict[str, float]:
    """Measure both rates on the drifting mixture, in rows a second."""
    mixture = drifting(0, channels)
    rows = len(mixture.x) - SIZE
    methods = (lambda: tracked(mixture.x, pool=cs.ThreadPool(1), **options), lambda: warm_fast_ica(mixture.x))
    for method in methods:
        error, _ = scores(method(), mixture)
        if error > 0.03:
            raise RuntimeError(f"the sources were not found: the Amari index is {error:.3f}")
    ours, theirs = methods
    return paired(lambda: rows / seconds(ours), lambda: rows / seconds(theirs), 7)


def jade_beside_fast_ica(rows: int) -> dict[str, float]:
    """Time 8 Laplace sources among 48, with our cumulants. Also give each side's worst correlation with the truth."""
    x, truth = among_gaussians(rows)

    def ours() -> np.ndarray:
        return cs.independent_components(cs.cumulants(x, pool=cs.ThreadPool(1)))

    def theirs() -> np.ndarray:
        return fast_ica(x).components_

    worst = [float(np.abs(correlations(x @ method().T, truth)).max(axis=0).min()) for method in (ours, theirs)]
    return paired(lambda: seconds(ours), lambda: seconds(theirs), 5) | {"ours": worst[0], "theirs": worst[1]}
