"""Turning white sources until their fourth cumulant is as diagonal as it can be, and knowing when to stop."""

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats
from cumulant_workers.kernels.joint_diagonal import rotate_pairs

from ...messages import warn_caller
from .quadricovariance import Quadricovariance

# The sweeps have converged when no rotation in one is by more than this angle.
_SMALLEST_ANGLE = 1e-9
_MOST_SWEEPS = 2000
# They have stalled when one gains less than this share of what is off the diagonals,
_LEAST_GAIN = 1e-3
# and the largest angle has not fallen to a quarter in so many. Real recordings cross long plateaus, and then gain
# again. So where sweeps are cheap there are more: as many as take this much work, which is dim^5 for each.
_LEAST_PATIENCE = 3
_CHEAP_WORK = 7e8
# Up to so many sources, all the matrices cost less than a round does.
_FEW_SOURCES = 10
_MOST_ROUNDS = 8
# Over the root of the number of rows, these are a negligible angle, and a turn that calls for another round once it is
# multiplied by the source's kurtosis. Heavy-tailed sources' standard errors are about 2 and 6.
_NEGLIGIBLE_ANGLE = 0.1
_LARGE_TURN = 20


def _off_diagonal_squares(matrices: AnyArray) -> float:
    rows = (matrices[i, i + 1 :] for i in range(len(matrices)))
    return 2 * sum(float(np.vdot(row, row).real) for row in rows)


def _diagonalising(matrices: AnyArray, tolerance: float, patience: int) -> AnyArray:
    """Sweep until the angles vanish, or until they only turn noise, as they do among Gaussian sources."""
    rotation = np.eye(len(matrices), dtype=matrices.dtype)
    phases = np.array([1, 1j] if np.iscomplexobj(matrices) else [1.0])
    angles = []
    for _ in range(_MOST_SWEEPS):
        angle, gain = rotate_pairs(matrices, rotation, phases, tolerance)
        angles.append(angle)
        if angle < tolerance:
            return rotation
        is_slow = len(angles) > patience and angle > angles[-1 - patience] / 4
        if is_slow and gain <= _LEAST_GAIN * _off_diagonal_squares(matrices):
            return rotation
    warn_caller("the components have not settled, as several are nearly Gaussian: only the others mean anything")
    return rotation


def best_rotation(cumulant: Quadricovariance, weights: AnyArray) -> AnyArray:
    """Find the rotation of some white sources that JADE arrives at from them."""
    patience = int(np.clip(_CHEAP_WORK / len(weights) ** 5, _LEAST_PATIENCE, _MOST_SWEEPS // 4))
    return _diagonalising(cumulant.all_matrices(weights), _SMALLEST_ANGLE, patience)


def kurtoses_in(power_matrices: AnyArray) -> Floats:
    """Read each source's excess kurtosis."""
    return np.array(np.einsum("kkk->k", power_matrices).real)


def nearby_rotation(cumulant: Quadricovariance, weights: AnyArray, rows: float) -> AnyArray:
    """Do as `best_rotation` does for sources that are nearly right, to well within the error that so many rows leave.

    Each round diagonalises only as many matrices as there are sources: those that hold all of the diagonals' squares
    at its start. What it gains on them, it gains at least on the whole tensor, so rounds end where full sweeps would.
    """
    if len(weights) <= _FEW_SOURCES:
        return best_rotation(cumulant, weights)
    rotation = np.eye(len(weights), dtype=weights.dtype)
    for _ in range(_MOST_ROUNDS):
        turned = rotation @ weights
        powers = cumulant.power_matrices(turned)
        matrices = cumulant.matrices_in_span(turned, powers)
        turn = _diagonalising(matrices, _NEGLIGIBLE_ANGLE / rows**0.5, _LEAST_PATIENCE)
        rotation = turn @ rotation
        largest_turns = np.abs(turn - np.diag(turn.diagonal())).max(axis=1)
        if np.abs(largest_turns * kurtoses_in(powers)).max() < _LARGE_TURN / rows**0.5:
            break
    return rotation
