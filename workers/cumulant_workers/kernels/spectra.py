"""Eigenvalues of many small symmetric matrices, by Jacobi's rotations, with the matrices along the vector lanes.

LAPACK takes about a microsecond to start on each, which is longer than all the rest of a small window. No matrix's
result depends on its neighbours, as a rotation that it does not need is exactly the identity.
"""

from functools import lru_cache

import numpy as np

from ..arrays import Floats, Ints, empty_on_lines
from ..jit.compiling import compiled_inner, compiled_without_allocation
from ..jit.lanes import LANES, lane_sum, load, splat, square_root, store, where_above
from .packing import positions

# Matrices at a time: enough that one's divisions need not wait for another's.
WIDTH = 4 * LANES
# Above this size, LAPACK is the faster.
_LARGEST_FOR_JACOBI = 20
_MOST_SWEEPS = 50
# p-values depend on symmetric functions of the eigenvalues, which an element of this size moves only by its square.
_NEGLIGIBLE_FOR_PVALUES = 1e-8


@lru_cache(maxsize=32)
def dense_layout(dim: int, order: int) -> Ints:
    """Give the packed position of each element of a dense tensor."""
    return np.ascontiguousarray(positions(np.moveaxis(np.indices((dim,) * order), 0, -1), dim))


@compiled_inner
def gather_windows(values: Floats, first: int, block: Floats) -> None:
    """Copy `WIDTH` windows of [element, window] from `first` on, with 0 for NaN and beyond the last."""
    for element in range(len(block)):
        for w in range(WIDTH):
            value = values[element, np.uint64(first + w)] if first + w < values.shape[1] else 0.0
            block[element, w] = 0.0 if np.isnan(value) else value


@compiled_inner
def _turn(array: Floats, first: int, second: int, angles: Floats) -> None:
    """Rotate two rows of [element, window] by each window's cosine and sine."""
    for w in range(0, WIDTH, LANES):
        cosine = load(angles, w)
        sine = load(angles, WIDTH + w)
        x = load(array, first * WIDTH + w)
        y = load(array, second * WIDTH + w)
        store(array, first * WIDTH + w, cosine * x - sine * y)
        store(array, second * WIDTH + w, sine * x + cosine * y)


@compiled_inner
def _annul(packed: Floats, pp: int, pq: int, qq: int, negligible: float, angles: Floats) -> bool:
    """Choose the rotations that make the element `pq` zero, and apply them to it and its two diagonal ones."""
    zero = splat(0.0)
    needed = zero
    for w in range(0, WIDTH, LANES):
        mixed = load(packed, pq * WIDTH + w)
        needed += where_above(mixed * mixed, splat(negligible**2), splat(1.0), zero)
    if not lane_sum(needed) > 0:
        return False
    for w in range(0, WIDTH, LANES):
        mixed = load(packed, pq * WIDTH + w)
        half_gap = 0.5 * (load(packed, qq * WIDTH + w) - load(packed, pp * WIDTH + w))
        radius = square_root(half_gap * half_gap + mixed * mixed)
        tangent = mixed / where_above(zero, half_gap, half_gap - radius, half_gap + radius)
        tangent = where_above(mixed * mixed, splat(negligible**2), tangent, zero)
        cosine = 1.0 / square_root(1.0 + tangent * tangent)
        store(angles, w, cosine)
        store(angles, WIDTH + w, tangent * cosine)
        store(packed, pp * WIDTH + w, load(packed, pp * WIDTH + w) - tangent * mixed)
        store(packed, qq * WIDTH + w, load(packed, qq * WIDTH + w) + tangent * mixed)
        store(packed, pq * WIDTH + w, where_above(mixed * mixed, splat(negligible**2), zero, mixed))
    return True


@compiled_inner
def diagonalise(packed: Floats, layout: Ints, negligible: float, angles: Floats, vectors: Floats) -> None:
    """Rotate `packed` [element, window] until only its diagonal is not negligible.

    `vectors` is [row * dim + column, window], or empty. Its columns are rotated alike.
    """
    dim = len(layout)
    for _ in range(_MOST_SWEEPS):
        has_turned = False
        for p in range(dim):
            for q in range(p + 1, dim):
                if not _annul(packed, layout[p, p], layout[p, q], layout[q, q], negligible, angles):
                    continue
                has_turned = True
                for r in range(dim):
                    if r != p and r != q:
                        _turn(packed, layout[r, p], layout[r, q], angles)
                    if len(vectors):
                        _turn(vectors, r * dim + p, r * dim + q, angles)
        if not has_turned:
            return


@compiled_without_allocation
def _fill_spectra(covariances: Floats, layout: Ints, negligible: float, block: Floats, spectra: Floats) -> None:
    angles = block[-2:]
    packed = block[:-2]
    for first in range(0, covariances.shape[1], WIDTH):
        gather_windows(covariances, first, packed)
        diagonalise(packed, layout, negligible, angles, block[:0])
        for j in range(len(layout)):
            for w in range(min(WIDTH, covariances.shape[1] - first)):
                spectra[j, np.uint64(first + w)] = packed[layout[j, j], w]


def spectra_of(covariances: Floats, dim: int) -> Floats:
    """Give [eigenvalue, window], well enough for p-values. `covariances` is [element, window], of size about 1."""
    layout = dense_layout(dim, 2)
    if dim == 1:
        return covariances
    if dim > _LARGEST_FOR_JACOBI:
        return np.asarray(np.linalg.eigvalsh(np.nan_to_num(covariances).T[:, layout]).T)
    spectra = np.empty((dim, covariances.shape[1]))
    _fill_spectra(covariances, layout, _NEGLIGIBLE_FOR_PVALUES, empty_on_lines(len(covariances) + 2, WIDTH), spectra)
    return spectra
