"""What a table's reader should know, as far as its first windows show."""

from collections.abc import Iterator

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.finite_sample import CORRECTED_ORDER
from cumulant_workers.kernels.sweep_figures import Wanted

from ..wording import counted
from .measures import Measures

_UNEQUAL_SPREADS, _FEWEST_FOR_SPREADS, _SAMPLED_ROWS = 10, 10, 10_000
# The shortest window for which `scripts/calibrate` shows the p-values' level.
_CALIBRATED_ROWS, _CALIBRATED_HALFLIFE = 50, 20


def _spreads(measures: Measures) -> Floats:
    starts, stops, rows_of = measures.span
    if rows_of is None:
        return np.sqrt(measures.last_cumulants()[2].diagonal().clip(0)) if measures.order > 1 else np.zeros(1)
    rows = rows_of(int(max(starts[-1], stops[-1] - _SAMPLED_ROWS)), int(stops[-1]))
    with np.errstate(all="ignore"):
        return np.asarray((rows - rows[0]).std(axis=0))


def unequal_spreads(measures: Measures, wanted: Wanted) -> Iterator[str]:
    """Say so if one variable's units will dominate the figures that mix variables."""
    if (
        measures.rows[-1] < _FEWEST_FOR_SPREADS
        or wanted & Wanted.STANDARDISED
        or not wanted & (Wanted.NU | Wanted.PVALUES | Wanted.SHARES)
    ):
        return
    spreads = _spreads(measures)
    varying = np.flatnonzero(spreads > 0)
    if len(varying) > 1:
        least, most = varying[spreads[varying].argmin()], varying[spreads[varying].argmax()]
        if spreads[most] > _UNEQUAL_SPREADS * spreads[least]:
            yield (
                f"the spread of {measures.names[most]} is {spreads[most] / spreads[least]:,.3g} times that of "
                f"{measures.names[least]}, so the largest variables will dominate nu, its p-value and top_variables; "
                "--standardise gives each the same weight"
            )


def doubtful_pvalues(measures: Measures, halflife: float | str | None) -> Iterator[str]:
    """Say where the Gaussian p-values are not known to hold their level."""
    if measures.order > 2 and measures.rows[0] < _CALIBRATED_ROWS:
        yield (
            f"Gaussian p-values are only rough for a window of {counted(int(measures.rows[0]), 'row')}: "
            f"they are calibrated from {_CALIBRATED_ROWS}"
        )
    if measures.order > 2 and isinstance(halflife, float) and halflife < _CALIBRATED_HALFLIFE:
        yield f"Gaussian p-values are only rough for a halflife below {_CALIBRATED_HALFLIFE} rows"
    if measures.order > CORRECTED_ORDER:
        yield (
            f"Gaussian p-values above order {CORRECTED_ORDER} follow the law for endless windows, and are too small "
            "unless the window is very long: expect false alarms"
        )
