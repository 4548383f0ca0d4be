"""The score function that suits each source best, among the mixtures of a soft sign and a cube.

Fourth powers make heavy tails noisy, and a sign alone is poor for light ones. The best mixture is a projection of the
source's true score, which can be found from its values alone.
"""

import math

import numpy as np

from ..arrays import Floats
from ..jit.compiling import compiled_reduction

# The soft sign of y is y / sqrt(y^2 + this).
_SOFTNESS = 0.25
# It keeps the two functions apart for a source of few values, on which they agree.
_RIDGE = 1 + 1e-6


@compiled_reduction
def best_scores(sources: Floats) -> tuple[Floats, Floats]:
    """Give the scores of centred sources of unit variance, which are in rows, and each score's information."""
    count, length = sources.shape
    scores = np.empty((count, length))
    information = np.empty(count)
    for j in range(count):
        source = sources[j]
        score = scores[j]
        sign_slope = sign_y = sign_sign = sign_cube = cube_y = cube_cube = 0.0
        for r in range(length):
            y = source[r]
            root = 1 / math.sqrt(y * y + _SOFTNESS)
            sign = y * root
            cube = y * y * y
            score[r] = sign
            sign_slope += _SOFTNESS * root * root * root
            sign_y += sign * y
            sign_sign += sign * sign
            sign_cube += sign * cube
            cube_y += cube * y
            cube_cube += cube * cube

        # How each function's mean product with another source responds to a turn.
        sign_response = (sign_slope - sign_y) / length
        cube_response = 3 - cube_y / length
        # Their covariances, less what they share with the source itself, as that is white already.
        sign_variance = (_RIDGE * sign_sign - sign_y * sign_y / length) / length
        cube_variance = (_RIDGE * cube_cube - cube_y * cube_y / length) / length
        covariance = (sign_cube - sign_y * cube_y / length) / length
        determinant = sign_variance * cube_variance - covariance * covariance
        sign_share = (cube_variance * sign_response - covariance * cube_response) / determinant
        cube_share = (sign_variance * cube_response - covariance * sign_response) / determinant

        information[j] = sign_share * sign_response + cube_share * cube_response
        own = (sign_share * sign_y + cube_share * cube_y) / length
        for r in range(length):
            y = source[r]
            score[r] = sign_share * score[r] + (cube_share * y * y - own) * y
    return scores, information
