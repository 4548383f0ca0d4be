"""The statistics that a table can have. A new one is a function, and a line here."""

from functools import partial

from cumulant_workers.kernels.window_arrays import Joint

from ..change.columns import ONSET, change_columns
from ..messages import option, option_name
from ..rows.complex_rows import undefined_for_complex
from ..stats import comoments, elements, gaussianity, mardia, risk
from ..stats.statistic import Statistic, each_signal, each_variable

_with_benchmark = partial(
    Statistic,
    groups=comoments.each_with_benchmark,
    least_order=4,
    needs="benchmark",
    matched=comoments.benchmark_position,
)

# In the order of the table's columns.
STATISTICS = {
    "norms": Statistic(gaussianity.norm_columns, joint=Joint.NORMS, is_default=True),
    "nu": Statistic(gaussianity.nu_columns, joint=Joint.NU, is_default=True),
    "marginals": Statistic(elements.largest_shape_columns, each_variable, is_default=True),
    "gaussian": Statistic(gaussianity.alarm_columns, joint=Joint.PVALUES, is_default=True),
    "top": Statistic(gaussianity.top_columns, joint=Joint.PVALUES | Joint.SHARES, is_default=True),
    "columns": Statistic(elements.shape_columns, each_variable),
    "mardia": Statistic(mardia.mardia_columns, joint=Joint.WHITENED, least_order=4),
    "cumulants": Statistic(elements.own_cumulant_columns, each_variable, least_order=3),
    "comoments": _with_benchmark(comoments.comoment_columns),
    "betas": _with_benchmark(comoments.beta_columns),
    "residuals": _with_benchmark(comoments.residual_columns),
    "realised": Statistic(elements.realised_columns, each_variable, least_order=4),
    "counts": Statistic(elements.count_columns, each_variable),
    "elements": Statistic(
        elements.element_column, elements.each_element, option="elements", matched=elements.element_positions
    ),
    "change": Statistic(change_columns, option="baseline", label_columns=(ONSET,)),
    "portfolio": Statistic(
        risk.portfolio_columns, joint=Joint.PORTFOLIO, least_order=4, option="portfolio", matched=risk.holdings
    ),
}
DEFAULT_STATISTICS = tuple(name for name, statistic in STATISTICS.items() if statistic.is_default)

# For complex rows, the joint statistics are those of the real and imaginary parts, and these are each signal's.
_OF_PARTS = ("norms", "nu", "marginals", "gaussian", "top", "mardia", "change")
_OF_SIGNALS = {
    "cumulants": Statistic(elements.complex_cumulant_columns, each_signal),
    "counts": Statistic(elements.count_columns, each_signal),
}


def for_complex_rows(name: str) -> Statistic:
    """Give a statistic as it is for complex rows, or refuse it."""
    if name in _OF_PARTS:
        return STATISTICS[name]
    if name in _OF_SIGNALS:
        return _OF_SIGNALS[name]
    own_option = STATISTICS[name].option
    subject = option_name(own_option) if own_option else f"the statistic {name}"
    raise undefined_for_complex(subject, "for each signal's own figures, pass " + option("statistics", ["cumulants"]))


def named_statistics() -> list[str]:
    """List those that ``statistics=`` takes."""
    return [name for name, statistic in STATISTICS.items() if statistic.option is None]
