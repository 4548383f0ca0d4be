"""One Newton step from JADE's sources towards those of greatest likelihood, which needs a window's rows."""

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.source_scores import best_scores

from ...stats.jade.places import polar_factor

# Over the number of rows, this is well above the information that noise gives a pair of Gaussian sources.
_LEAST_INFORMATION = 20
# Beyond this angle the step's linear model fails, and sources might change places.
_LARGEST_STEP = 0.3


def refining_rotation(sources: Floats) -> Floats:
    """Give the small rotation that improves some centred white sources, which are in rows."""
    count, rows = sources.shape
    scores, information = best_scores(sources)
    gradient = scores @ sources.T / rows
    angles = (gradient.T - gradient) / (information[:, None] + information + _LEAST_INFORMATION / rows)
    return polar_factor(np.eye(count) + angles.clip(-_LARGEST_STEP, _LARGEST_STEP))
