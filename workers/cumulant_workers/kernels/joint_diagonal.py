"""Jacobi rotations that make many symmetric matrices as diagonal as they can be together."""

import math

import numpy as np

from ..arrays import Floats
from ..jit.compiling import compiled, compiled_reduction


@compiled_reduction
def _best_angle(own: Floats, other: Floats, mixed: Floats) -> float:
    along, across = 0.0, 0.0
    for k in range(len(own)):
        difference, twice = own[k] - other[k], 2 * mixed[k]
        along, across = along + (difference * difference - twice * twice), across + difference * twice
    return math.atan2(2 * across, along) / 4


@compiled
def _turn(first: Floats, second: Floats, cosine: float, sine: float) -> None:
    for k in range(len(first)):
        first[k], second[k] = cosine * first[k] + sine * second[k], cosine * second[k] - sine * first[k]


@compiled
def rotate_pairs(matrices: Floats, rotation: Floats, tolerance: float) -> float:
    """Turn each pair of variables once, in `matrices` [i, j, matrix] and in the rows of `rotation`.

    Only the part with i <= j is kept up to date. Give the largest angle.
    """
    dim, largest = len(rotation), 0.0
    for p in range(dim):
        for q in range(p + 1, dim):
            angle = _best_angle(matrices[p, p], matrices[q, q], matrices[p, q])
            largest = max(largest, abs(angle))
            if abs(angle) < tolerance:
                continue
            cosine, sine, mirrored = np.cos(angle), np.sin(angle), matrices[p, q].copy()
            for j in range(dim):
                if j != p and j != q:
                    _turn(matrices[min(p, j), max(p, j)], matrices[min(q, j), max(q, j)], cosine, sine)
            _turn(matrices[p, p], mirrored, cosine, sine)
            _turn(matrices[p, q], matrices[q, q], cosine, sine)
            _turn(matrices[p, p], matrices[p, q], cosine, sine)
            _turn(mirrored, matrices[q, q], cosine, sine)
            _turn(rotation[p], rotation[q], cosine, sine)
    return largest
