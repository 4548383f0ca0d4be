"""Jacobi rotations that make many symmetric or Hermitian matrices as diagonal as they can be together.

The method is that of Cardoso and Souloumiac (1996), "Jacobi angles for simultaneous diagonalization". A complex pair
is turned twice, with a real sine and with an imaginary one, so that one formula for the angle serves both kinds.
"""

import math
from typing import Any

import numpy as np

from ..arrays import AnyArray
from ..jit.compiling import compiled, compiled_inner, inner_reduction


@inner_reduction
def _best_angle(own: AnyArray, other: AnyArray, mixed: AnyArray, phase: Any) -> tuple[float, float]:
    """Find the angle that minimises the squares of entry (p, q), given each matrix's (p, p), (q, q) and (p, q).

    Also give what that adds to the diagonals' squares.
    """
    along = 0.0
    across = 0.0
    for k in range(len(own)):
        difference = own[k].real - other[k].real
        twice = 2 * (mixed[k] * np.conj(phase)).real
        along += difference * difference - twice * twice
        across += difference * twice
    return math.atan2(2 * across, along) / 4, (math.hypot(2 * across, along) - along) / 4


@compiled_inner
def _rotate(first: AnyArray, second: AnyArray, cosine: float, sine: Any) -> None:
    """Apply a Givens rotation to two vectors, in place."""
    for k in range(len(first)):
        old_first = first[k]
        old_second = second[k]
        first[k] = cosine * old_first + sine * old_second
        second[k] = cosine * old_second - np.conj(sine) * old_first


@compiled_inner
def _rotate_conjugated(first: AnyArray, second: AnyArray, cosine: float, sine: Any) -> None:
    """Do the same where `second` is stored as its conjugate."""
    for k in range(len(first)):
        old_first = first[k]
        old_second = second[k]
        first[k] = cosine * old_first + sine * np.conj(old_second)
        second[k] = cosine * old_second - sine * np.conj(old_first)


@compiled_inner
def _rotate_pair(matrices: AnyArray, p: int, q: int, cosine: float, sine: Any, mirrored: AnyArray) -> None:
    """Rotate rows and columns p and q of every matrix. `mirrored` is room for entry (q, p)."""
    for j in range(p):
        _rotate(matrices[j, p], matrices[j, q], cosine, np.conj(sine))
    for j in range(p + 1, q):
        _rotate_conjugated(matrices[p, j], matrices[j, q], cosine, sine)
    for j in range(q + 1, len(matrices)):
        _rotate(matrices[p, j], matrices[q, j], cosine, sine)
    # The 2 x 2 block of p and q is rotated from both sides: its rows, and then its columns.
    for k in range(len(mirrored)):
        mirrored[k] = np.conj(matrices[p, q, k])
    _rotate(matrices[p, p], mirrored, cosine, sine)
    _rotate(matrices[p, q], matrices[q, q], cosine, sine)
    _rotate(matrices[p, p], matrices[p, q], cosine, np.conj(sine))
    _rotate(mirrored, matrices[q, q], cosine, np.conj(sine))


@compiled
def rotate_pairs(matrices: AnyArray, rotation: AnyArray, phases: AnyArray, tolerance: float) -> tuple[float, float]:
    """Rotate each pair of variables, in `matrices` and in the rows of `rotation`. Give the largest angle, and the gain.

    `matrices` is [i, j, matrix], so that each rotation runs along contiguous memory. Only the part with i <= j is
    kept up to date. A pair is turned once for each of the sine's `phases`. Angles below `tolerance` are skipped.
    """
    dim = len(rotation)
    mirrored = np.empty_like(matrices[0, 0])
    largest = 0.0
    gained = 0.0
    for p in range(dim):
        for q in range(p + 1, dim):
            for phase in phases:
                angle, gain = _best_angle(matrices[p, p], matrices[q, q], matrices[p, q], phase)
                largest = max(largest, abs(angle))
                if abs(angle) < tolerance:
                    continue
                gained += gain
                cosine = np.cos(angle)
                sine = np.sin(angle) * phase
                _rotate_pair(matrices, p, q, cosine, sine, mirrored)
                _rotate(rotation[p], rotation[q], cosine, sine)
    return largest, gained
