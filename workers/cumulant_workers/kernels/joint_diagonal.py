"""Jacobi rotations that make many symmetric matrices as diagonal as they can be together.

The method is that of Cardoso and Souloumiac (1996), "Jacobi angles for simultaneous diagonalization".
"""

import math

import numpy as np

from ..arrays import Floats
from ..jit.compiling import compiled, compiled_inner, inner_reduction


@inner_reduction
def _best_angle(own: Floats, other: Floats, mixed: Floats) -> float:
    """Find the angle that minimises the squares of entry (p, q), given each matrix's (p, p), (q, q) and (p, q)."""
    along = 0.0
    across = 0.0
    for k in range(len(own)):
        difference = own[k] - other[k]
        twice = 2 * mixed[k]
        along += difference * difference - twice * twice
        across += difference * twice
    return math.atan2(2 * across, along) / 4


@compiled_inner
def _rotate(first: Floats, second: Floats, cosine: float, sine: float) -> None:
    """Apply a Givens rotation to two vectors, in place."""
    for k in range(len(first)):
        old_first = first[k]
        old_second = second[k]
        first[k] = cosine * old_first + sine * old_second
        second[k] = cosine * old_second - sine * old_first


@compiled
def rotate_pairs(matrices: Floats, rotation: Floats, tolerance: float) -> float:
    """Rotate each pair of variables once, in `matrices` and in the rows of `rotation`. Give the largest angle.

    `matrices` is [i, j, matrix], so that each rotation runs along contiguous memory. Only the part with i <= j is
    kept up to date. Angles below `tolerance` are skipped.
    """
    dim = len(rotation)
    largest = 0.0
    for p in range(dim):
        for q in range(p + 1, dim):
            angle = _best_angle(matrices[p, p], matrices[q, q], matrices[p, q])
            largest = max(largest, abs(angle))
            if abs(angle) < tolerance:
                continue
            cosine = np.cos(angle)
            sine = np.sin(angle)
            mirrored = matrices[p, q].copy()  # Stands in for entry (q, p).
            for j in range(dim):
                if j != p and j != q:
                    _rotate(matrices[min(p, j), max(p, j)], matrices[min(q, j), max(q, j)], cosine, sine)
            # The 2 x 2 block of p and q is rotated from both sides: its rows, and then its columns.
            _rotate(matrices[p, p], mirrored, cosine, sine)
            _rotate(matrices[p, q], matrices[q, q], cosine, sine)
            _rotate(matrices[p, p], matrices[p, q], cosine, sine)
            _rotate(mirrored, matrices[q, q], cosine, sine)
            _rotate(rotation[p], rotation[q], cosine, sine)
    return largest
