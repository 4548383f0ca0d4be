"""What a table's reader should know, as far as its first window shows."""

from collections.abc import Iterator

import numpy as np

from cumulant_workers.kernels.finite_sample import CORRECTED_ORDER
from cumulant_workers.kernels.sweep_figures import Wanted

from ..wording import counted
from .measures import Measures

_UNEQUAL_SPREADS, _SAMPLED_ROWS = 10, 10_000
# The shortest window for which `scripts/calibrate` shows the p-values' level.
_CALIBRATED_ROWS = 50


def unequal_spreads(measures: Measures, wanted: Wanted) -> Iterator[str]:
    """Say so if one variable's units will dominate the figures that mix variables."""
    if wanted & Wanted.STANDARDISED or not wanted & (Wanted.NU | Wanted.PVALUES | Wanted.SHARES):
        return
    start, stop = int(measures.span.starts[0]), int(measures.span.stops[0])
    rows = measures.span.rows(max(start, stop - _SAMPLED_ROWS), stop)
    with np.errstate(all="ignore"):
        spreads = (rows - rows[0]).std(axis=0)
    varying = np.flatnonzero(spreads > 0)
    if len(varying) > 1:
        least, most = varying[spreads[varying].argmin()], varying[spreads[varying].argmax()]
        if spreads[most] > _UNEQUAL_SPREADS * spreads[least]:
            yield (
                f"the spread of {measures.names[most]} is {spreads[most] / spreads[least]:,.3g} times that of "
                f"{measures.names[least]}, so the largest variables will dominate nu, its p-value and top_variables; "
                "--standardise gives each the same weight"
            )


def doubtful_pvalues(measures: Measures) -> Iterator[str]:
    """Say where the Gaussian p-values are not known to hold their level."""
    if measures.order > 2 and measures.rows[0] < _CALIBRATED_ROWS:
        yield (
            f"Gaussian p-values are only rough for a window of {counted(int(measures.rows[0]), 'row')}: "
            f"they are calibrated from {_CALIBRATED_ROWS}"
        )
    if measures.order > CORRECTED_ORDER:
        yield (
            f"Gaussian p-values above order {CORRECTED_ORDER} follow the law for endless windows, and are too small "
            "unless the window is very long: expect false alarms"
        )
