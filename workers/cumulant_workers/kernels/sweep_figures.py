"""What a sweep is asked for, and where in one flat array it goes."""

import math
from enum import IntFlag, auto
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .chi_square_tail import gaussian_tails
from .moment_sums import MomentPlan, moment_plan
from .packing import packed_size, positions
from .shares import whole_share
from .sweep import Geometry, sweep, sweep_each_variable
from .sweep_plan import SweepPlan, sweep_plan
from .sweep_report import Outputs


class Wanted(IntFlag):
    """The figures of a window that can be paid for apart."""

    NORMS = auto()
    NU = auto()
    MARGINALS = auto()
    PVALUES = auto()
    SHARES = auto()
    TENSORS = auto()  # Which no sweep gives.
    PORTFOLIO = auto()  # Which comes from the rows, or where none are kept, from the tensors.
    STANDARDISED = auto()  # Not a figure, but the units of all the others.

    def joint_order(self, order: int) -> int:
        """Give the highest order at which mixed elements are needed; 0 for none."""
        if self & (Wanted.NU | Wanted.PVALUES | Wanted.SHARES | Wanted.TENSORS):
            return order
        return 2 if self & Wanted.NORMS else 0


class Figures(NamedTuple):
    """The `Outputs` that leave a worker, with the p-value of each order from 3 in place of the covariances."""

    means: Floats
    norms: Floats
    marginals: Floats
    shares: Floats
    pvalues: Floats


def _shapes(dim: int, order: int, wanted: Wanted, count: int) -> list[tuple[int, ...]]:
    def windows(figures: Wanted) -> int:
        return count if wanted & figures else 0

    return [
        (dim, windows(Wanted.NORMS)),
        (max(0, wanted.joint_order(order) - 1), count),
        (min(order, 4) - 2, dim, windows(Wanted.MARGINALS)),
        (order - 1, dim, windows(Wanted.SHARES)),
        (order - 2, windows(Wanted.PVALUES)),
    ]


def figures_size(dim: int, order: int, wanted: Wanted, count: int) -> int:
    """Count the numbers in the figures of `count` windows."""
    return sum(map(math.prod, _shapes(dim, order, wanted, count)))


def figures_in(flat: Floats, dim: int, order: int, wanted: Wanted, count: int) -> Figures:
    """Give views of a flat array."""
    shapes = _shapes(dim, order, wanted, count)
    parts = np.split(flat, np.cumsum([math.prod(shape) for shape in shapes[:-1]]))
    return Figures(*(part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)))


def _plans(dim: int, order: int) -> tuple[SweepPlan, MomentPlan]:
    return sweep_plan(dim, order), moment_plan(whole_share(dim, order), single=False)


def outputs_for(figures: Figures, marginals: Floats) -> Outputs:
    """Give a kernel the arrays to fill, with room for the covariances if p-values are wanted."""
    covariances = np.empty(
        (packed_size(len(figures.means), 2), figures.pvalues.shape[1] if figures.pvalues.size else 0)
    )
    return Outputs(figures.means, covariances, figures.norms, marginals, figures.shares)


def fill_pvalues(figures: Figures, out: Outputs, rows: Floats) -> None:
    """Find the p-values, if they are wanted, of windows with so many effective rows."""
    if figures.pvalues.size:
        dim = len(figures.means)
        dense = np.nan_to_num(out.covariances).T[:, positions(np.indices((dim, dim)).T, dim)]
        figures.pvalues[:] = gaussian_tails(figures.norms[1:], 3, np.asarray(np.linalg.eigvalsh(dense)), rows)


def fill_figures(rows: Floats, geometry: Geometry, order: int, wanted: Wanted, flat: Floats) -> None:
    """Measure every whole window in `rows`."""
    dim, count = rows.shape[1], (len(rows) - geometry.size) // geometry.step + 1
    figures, joint_order = figures_in(flat, dim, order, wanted, count), wanted.joint_order(order)
    marginals = figures.marginals
    if joint_order < order and marginals.size:
        sweep_each_variable(rows, geometry, *_plans(1, min(order, 4)), marginals)
        marginals = np.empty((0, 0, 0))
    if joint_order:
        out = outputs_for(figures, marginals)
        sweep(rows, geometry, *_plans(dim, joint_order), bool(wanted & Wanted.STANDARDISED), out)
        fill_pvalues(figures, out, np.full(count, float(geometry.size)))
