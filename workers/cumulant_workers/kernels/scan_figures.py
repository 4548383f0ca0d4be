"""A table's figures from either scan."""

import numpy as np

from ..arrays import Floats, Ints, read_only
from .accumulation import scan_accumulating
from .moment_sums import moment_plan
from .packing import diagonal_positions, series_size
from .scan_windows import choose_cores, scan_windows
from .shares import whole_share
from .sweep_figures import Figures, Wanted, figures_in, figures_size, fill_pvalues, outputs_for
from .sweep_plan import sweep_plan
from .sweep_report import Outputs


def _empty_figures(dim: int, order: int, wanted: Wanted, count: int) -> Figures:
    return figures_in(np.empty(figures_size(dim, order, wanted, count)), dim, order, wanted, count)


def scanned_shape(dim: int, order: int, wanted: Wanted) -> tuple[int, int]:
    """Give the variables and the order of each scan of windows. Marginals alone take a scan for each variable."""
    if not wanted.joint_order(order):
        return 1, min(order, 4)
    return dim, order if wanted & Wanted.MARGINALS else wanted.joint_order(order)


def window_figures(
    rows: Floats, starts: Ints, stops: Ints, core: tuple[int, int], order: int, wanted: Wanted
) -> tuple[Figures, Ints]:
    """Measure the windows [start, stop) of `rows`, given the core of the window before. Also give the last core."""
    dim, standardise = rows.shape[1], bool(wanted & Wanted.STANDARDISED)
    figures, shape = _empty_figures(dim, order, wanted, len(starts)), scanned_shape(dim, order, wanted)
    cores = choose_cores(starts, stops, *core, series_size(*shape))
    plans = sweep_plan(*shape), moment_plan(whole_share(*shape), single=False)
    if wanted.joint_order(order):
        out = outputs_for(figures, figures.marginals)
        scan_windows(read_only(rows), starts, stops, cores, *plans, standardise, out)
        fill_pvalues(figures, out, (stops - starts).astype(np.float64))
        return figures, cores[-1]
    unwanted, own = np.empty((0, 0)), np.empty((len(figures.marginals), 1, len(starts)))
    for j in range(dim):
        out = Outputs(unwanted, unwanted, unwanted, own, np.empty((0, 0, 0)))
        scan_windows(read_only(rows[:, j : j + 1].copy()), starts, stops, cores, *plans, False, out)
        figures.marginals[:, j] = own[:, 0]
    return figures, cores[-1]


def accumulated_figures(
    rows: Floats, ages: Floats, stops: Ints, state: tuple[Floats, Floats, Floats], order: int, wanted: Wanted
) -> tuple[Figures, Floats]:
    """Take rows into `state`, as `scan_accumulating` does. Give the figures and effective rows at each of `stops`."""
    figures, effective_rows = _empty_figures(rows.shape[1], order, wanted, len(stops)), np.empty(len(stops))
    out, plan = outputs_for(figures, figures.marginals), sweep_plan(rows.shape[1], order)
    standardise = bool(wanted & Wanted.STANDARDISED)
    diagonals = diagonal_positions(rows.shape[1], order)
    scan_accumulating(read_only(rows), ages, stops, state, plan, diagonals, standardise, out, effective_rows)
    fill_pvalues(figures, out, effective_rows)
    return figures, effective_rows
