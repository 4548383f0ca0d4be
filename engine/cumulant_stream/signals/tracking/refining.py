"""Newton steps from sources that are nearly right to those of greatest likelihood, which needs a window's rows."""

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.source_scores import best_scores

# Over the number of rows, this is well above the information that noise gives a pair of Gaussian sources.
_LEAST_INFORMATION = 20
# Beyond this angle the step's linear model fails, and sources might change places.
_LARGEST_STEP = 0.3
# A step of fewer standard errors than this leaves far less than one to go.
_SETTLED = 3
_MOST_STEPS = 4


def _newton_step(sources: Floats) -> tuple[Floats, bool]:
    count, rows = sources.shape
    scores, own_information = best_scores(sources)
    information = own_information[:, None] + own_information + _LEAST_INFORMATION / rows
    gradient = scores @ sources.T / rows
    angles = (gradient.T - gradient) / information
    variances = (1 / information + 1 / 4) / rows  # The quarter is the whitening's part.
    has_settled = bool((angles * angles < _SETTLED**2 * variances).all())
    halves = angles.clip(-_LARGEST_STEP, _LARGEST_STEP) / 2
    identity = np.eye(count)
    return np.linalg.solve(identity - halves, identity + halves), has_settled  # Cayley's rotation by those angles.


def refining_rotation(sources: Floats) -> tuple[Floats, bool]:
    """Give the rotation that improves some centred white sources, which are in rows. Also tell if it has settled."""
    rotation, has_settled = _newton_step(sources)
    for _ in range(_MOST_STEPS - 1):
        if has_settled:
            break
        step, has_settled = _newton_step(rotation @ sources)
        rotation = step @ rotation
    return rotation, has_settled
