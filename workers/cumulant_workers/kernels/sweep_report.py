"""A group's figures, from the sweep's lanes back into the windows' order and the data's units."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..codegen.compiling import compiled
from ..codegen.lanes import LANES, load, splat, square_root, store
from .sweep_group import LEAST_VARIANCE, Workspace
from .tensor_passes import SMALLEST_SCALE


class Outputs(NamedTuple):
    """Arrays with the windows along the last axis, which has length 0 where they are not wanted.

    Attributes
    ----------
    means, covariances
        By variable, and by packed position. Covariances are over the window's largest variance.
    norms
        The norm of the covariance, and then nu at each order from 3.
    marginals
        Skewness and excess kurtosis, by variable.
    shares
        By order from 2, and variable: the slices' squared norms, in some unit.
    """

    means: Floats
    covariances: Floats
    norms: Floats
    marginals: Floats
    shares: Floats


@compiled
def _copy_out(values: Floats, places: Ints, variances: Floats, least: float, target: Floats) -> None:
    """Put figures back into the windows' order, with NaN where the variance is not above `least`."""
    for i in range(len(places)):
        place = np.uint64(places[i])
        target[i] = values[place] + 0.0 if variances[place] > least else np.nan  # Adding 0 removes the sign of -0.


@compiled
def _report_low_orders(work: Workspace, frame: Floats, places: Ints, at: int, out: Outputs) -> None:
    values, largest, own_units, dim = work.values, work.units[0], work.own_units, frame.shape[1]
    scale, stop, position = frame[2, 0], at + len(places), 0
    for j in range(dim if out.means.size else 0):
        for w in range(len(values)):
            values[w] = (work.cumulants[1 + j, w] / scale + frame[1, j]) + frame[0, j]
            if own_units.size and own_units[j, w] != 0:
                values[w] *= own_units[j, w] * scale
        _copy_out(values, places, largest, 0.0, out.means[j, at:stop])
    for j in range(dim if out.covariances.size else 0):
        for k in range(j, dim):
            for w in range(len(values)):
                unit = own_units[j, w] * own_units[k, w] if own_units.size else work.units[2, w]
                values[w] = work.cumulants[1 + dim + position, w] * unit
            _copy_out(values, places, largest, 0.0, out.covariances[position, at:stop])
            position += 1


@compiled
def _report_norms(work: Workspace, scale: float, places: Ints, at: int, norms: Floats) -> None:
    values, width, standardised = work.values, len(work.values), work.own_units.size > 0
    for k in range(2, len(norms) + 2):
        for w in range(0, width, LANES):
            norm = square_root(load(work.squares, k * width + w))
            if k > 2:
                spread = divisor = square_root(square_root(load(work.squares, 2 * width + w)))
                for _ in range(k - 1):
                    divisor = divisor * spread
                norm = norm / divisor
            elif not standardised:
                norm = norm / (load(work.units, 2 * width + w) * splat(scale * scale))
            store(values, w, norm)
        least = 0.0 if k == 2 else max(LEAST_VARIANCE, SMALLEST_SCALE ** (2 / k) * scale * scale)
        _copy_out(values, places, work.units[0], least, norms[k - 2, at : at + len(places)])


@compiled
def report(work: Workspace, frame: Floats, places: Ints, at: int, out: Outputs) -> None:
    """Write the figures of the windows at `places` to the outputs, from position `at` on."""
    values, diagonals, width = work.values, work.diagonals, len(work.values)
    dim, scale, stop = frame.shape[1], frame[2, 0], at + len(places)
    if out.norms.size:
        _report_low_orders(work, frame, places, at, out)
        _report_norms(work, scale, places, at, out.norms)
    for k in range(3, len(out.marginals) + 3 if out.marginals.size else 0):
        least = SMALLEST_SCALE ** (2 / k) * scale * scale
        for j in range(dim):
            for w in range(0, width, LANES):
                variance = load(diagonals, j * width + w)
                divisor = variance * (square_root(variance) if k == 3 else variance)
                store(values, w, load(diagonals, ((k - 2) * dim + j) * width + w) / divisor)
            _copy_out(values, places, diagonals[0, j], least, out.marginals[k - 3, j, at:stop])
    for k in range(len(out.shares) if out.shares.size else 0):
        for j in range(dim):
            _copy_out(work.slices[k + 2, j], places, work.units[0], 0.0, out.shares[k, j, at:stop])
