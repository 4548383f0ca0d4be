"""What Mardia's tests need of many windows' whitened cumulants, with the windows along the vector lanes."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, empty_on_lines
from ..jit.compiling import compiled_inner, compiled_without_allocation
from ..jit.lanes import LANES, load, splat, square_root, store, where_above
from .packing import occurrences_of, packed_size, sorted_indices
from .spectra import WIDTH, dense_layout, diagonalise, gather_windows

# An eigenvalue below this share of the largest counts as zero.
SINGULAR = 1e-13
_NEGLIGIBLE = 1e-17
# The rows of the result.
RANK = 0
THIRD_SQUARED = 1
PAIRED_TRACE = 2
LEAST_EIGENVALUE = 3
FIGURES = 4


class _Layouts(NamedTuple):
    """The packed positions of the dense tensors of orders 2 and 3, and each index of order 4 with its multiplicity."""

    second: Ints
    third: Ints
    fourth_indices: Ints
    fourth_counts: Floats


@lru_cache(maxsize=4)
def _layouts(dim: int) -> _Layouts:
    indices = sorted_indices(dim, 4)
    return _Layouts(dense_layout(dim, 2), dense_layout(dim, 3).ravel(), indices, occurrences_of(indices))


@compiled_inner
def _whiten(packed: Floats, layout: Ints, basis: Floats, found: Floats) -> None:
    """Scale the eigenvectors in `basis` by the diagonal of `packed`. Note the rank and the least eigenvalue kept."""
    dim = len(layout)
    zero = splat(0.0)
    for w in range(0, WIDTH, LANES):
        largest = zero
        for j in range(dim):
            eigenvalue = load(packed, layout[j, j] * WIDTH + w)
            largest = where_above(eigenvalue, largest, eigenvalue, largest)
        rank = zero
        least = splat(np.inf)
        for j in range(dim):
            eigenvalue = load(packed, layout[j, j] * WIDTH + w)
            kept = where_above(eigenvalue, SINGULAR * largest, eigenvalue, splat(np.inf))
            rank += where_above(eigenvalue, SINGULAR * largest, splat(1.0), zero)
            least = where_above(least, kept, kept, least)
            factor = 1.0 / square_root(kept)
            for i in range(dim):
                store(basis, (i * dim + j) * WIDTH + w, load(basis, (i * dim + j) * WIDTH + w) * factor)
        store(found, RANK * WIDTH + w, rank)
        store(found, LEAST_EIGENVALUE * WIDTH + w, least)


@compiled_inner
def _mode_product(source: Floats, basis: Floats, dim: int, target: Floats) -> None:
    """Multiply a dense tensor's first mode by the basis, and make that mode its last."""
    rest = len(target) // dim
    for other in range(rest):
        for j in range(dim):
            for w in range(0, WIDTH, LANES):
                total = splat(0.0)
                for i in range(dim):
                    total += load(source, (i * rest + other) * WIDTH + w) * load(basis, (i * dim + j) * WIDTH + w)
                store(target, (other * dim + j) * WIDTH + w, total)


@compiled_inner
def _fill_paired_trace(fourth: Floats, basis: Floats, layouts: _Layouts, inverse: Floats, found: Floats) -> None:
    """Sum the whitened elements (i, i, j, j), by way of the correlations' dense `inverse`."""
    dim = len(layouts.second)
    for w in range(0, WIDTH, LANES):
        for i in range(dim):
            for j in range(i, dim):
                total = splat(0.0)
                for k in range(dim):
                    total += load(basis, (i * dim + k) * WIDTH + w) * load(basis, (j * dim + k) * WIDTH + w)
                store(inverse, (i * dim + j) * WIDTH + w, total)
        trace = splat(0.0)
        for element in range(len(fourth)):
            i, j, k, m = layouts.fourth_indices[element]
            pairs = load(inverse, (i * dim + j) * WIDTH + w) * load(inverse, (k * dim + m) * WIDTH + w)
            pairs += load(inverse, (i * dim + k) * WIDTH + w) * load(inverse, (j * dim + m) * WIDTH + w)
            pairs += load(inverse, (i * dim + m) * WIDTH + w) * load(inverse, (j * dim + k) * WIDTH + w)
            trace += pairs * load(fourth, element * WIDTH + w) * layouts.fourth_counts[element]
        store(found, PAIRED_TRACE * WIDTH + w, trace * (1 / 3))


@compiled_without_allocation
def _fill(
    elements: Floats, layouts: _Layouts, negligible: float, block: Floats, dense: Floats, small: Floats, found: Floats
) -> None:
    dim = len(layouts.second)
    first_third = dim * (dim + 1) // 2
    own = small[:FIGURES]
    angles = small[FIGURES : FIGURES + 2]
    basis = small[FIGURES + 2 :]
    for first in range(0, elements.shape[1], WIDTH):
        gather_windows(elements, first, block)
        for at in range(dim * dim):
            for w in range(0, WIDTH, LANES):
                store(basis, at * WIDTH + w, splat(0.0 if at % (dim + 1) else 1.0))
        diagonalise(block, layouts.second, negligible, angles, basis)
        _whiten(block, layouts.second, basis, own)
        _fill_paired_trace(block[len(block) - len(layouts.fourth_counts) :], basis, layouts, dense[0], own)
        for at in range(len(layouts.third)):
            for w in range(0, WIDTH, LANES):
                store(dense, at * WIDTH + w, load(block, (first_third + layouts.third[at]) * WIDTH + w))
        for mode in range(3):
            _mode_product(dense[mode % 2], basis, dim, dense[1 - mode % 2])
        for w in range(0, WIDTH, LANES):
            squares = splat(0.0)
            for at in range(len(layouts.third)):
                squares += load(dense[1], at * WIDTH + w) * load(dense[1], at * WIDTH + w)
            store(own, THIRD_SQUARED * WIDTH + w, squares)
        for figure in range(FIGURES):
            for w in range(min(WIDTH, elements.shape[1] - first)):
                found[figure, np.uint64(first + w)] = own[figure, w]


def element_count(dim: int) -> int:
    """Count the elements that `whitened_figures` takes."""
    return sum(packed_size(dim, order) for order in (2, 3, 4))


def whitened_figures(elements: Floats, dim: int) -> Floats:
    """Give [figure, window] from the standardised cumulants of orders 2 to 4, which are NaN for a constant."""
    found = np.empty((FIGURES, elements.shape[1]))
    block = empty_on_lines(len(elements), WIDTH)
    dense = empty_on_lines(2, dim**3, WIDTH)
    _fill(elements, _layouts(dim), _NEGLIGIBLE, block, dense, empty_on_lines(FIGURES + 2 + dim**2, WIDTH), found)
    return found
