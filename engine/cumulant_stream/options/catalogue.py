"""The built-in statistics, and how a user's own join them. A new built-in one is a function, and a line here."""

from collections.abc import Iterable
from functools import partial

from cumulant_workers.kernels.window_arrays import Joint

from ..alerting.columns import alert_columns
from ..change.columns import ONSET, change_columns
from ..messages import option, option_name
from ..rows.complex_rows import undefined_for_complex
from ..stats import comoments, elements, gaussianity, mardia, risk_columns
from ..stats.own_statistic import Statistic, recipe_for
from ..stats.statistic import Recipe, each_signal, each_variable

_with_benchmark = partial(
    Recipe,
    groups=comoments.each_with_benchmark,
    least_order=4,
    needs="benchmark",
    matched=comoments.benchmark_position,
)

# In the order of the table's columns.
STATISTICS = {
    "norms": Recipe(gaussianity.norm_columns, joint=Joint.NORMS, is_default=True),
    "nu": Recipe(gaussianity.nu_columns, joint=Joint.NU, is_default=True),
    "marginals": Recipe(elements.largest_shape_columns, each_variable, is_default=True),
    "gaussian": Recipe(gaussianity.alarm_columns, joint=Joint.PVALUES, is_default=True),
    "top": Recipe(gaussianity.top_columns, joint=Joint.PVALUES | Joint.SHARES, is_default=True),
    "columns": Recipe(elements.shape_columns, each_variable),
    "mardia": Recipe(mardia.mardia_columns, joint=Joint.WHITENED, least_order=4),
    "cumulants": Recipe(elements.own_cumulant_columns, each_variable, least_order=3),
    "comoments": _with_benchmark(comoments.comoment_columns),
    "betas": _with_benchmark(comoments.beta_columns),
    "residuals": _with_benchmark(comoments.residual_columns),
    "realised": Recipe(elements.realised_columns, each_variable, least_order=4),
    "counts": Recipe(elements.count_columns, each_variable),
    "risk": Recipe(risk_columns.risk_columns, each_variable, least_order=4, is_forecast=True),
    "elements": Recipe(
        elements.element_column, elements.each_element, option="elements", matched=elements.element_positions
    ),
    "change": Recipe(change_columns, option="baseline", label_columns=(ONSET,)),
    "portfolio": Recipe(
        risk_columns.portfolio_columns,
        joint=Joint.PORTFOLIO,
        least_order=4,
        option="portfolio",
        matched=risk_columns.holdings,
    ),
    "alerts": Recipe(alert_columns, option="baseline"),
}
DEFAULT_STATISTICS = tuple(name for name, statistic in STATISTICS.items() if statistic.is_default)

# For complex rows, the joint statistics are those of the real and imaginary parts, and these are each signal's.
_OF_PARTS = ("norms", "nu", "marginals", "gaussian", "top", "mardia", "change", "alerts")
_OF_SIGNALS = {
    "cumulants": Recipe(elements.complex_cumulant_columns, each_signal),
    "counts": Recipe(elements.count_columns, each_signal),
}


def own_recipes(statistics: Iterable[Statistic]) -> dict[str, Recipe]:
    """Give the recipes of a user's statistics. One whose name is taken, as by a built-in one, gets a number too."""
    recipes: dict[str, Recipe] = {}
    for number, statistic in enumerate(statistics, 1):
        name = statistic.name
        while name in STATISTICS or name in recipes:
            name += f" (your number {number})"
        recipes[name] = recipe_for(statistic, name)
    return recipes


def for_complex_rows(name: str, recipe: Recipe) -> Recipe:
    """Give a statistic as it is for complex rows, or refuse it."""
    if name in _OF_PARTS:
        return recipe
    if name in _OF_SIGNALS:
        return _OF_SIGNALS[name]
    subject = option_name(recipe.option) if recipe.option else f"the statistic {name}"
    raise undefined_for_complex(subject, "for each signal's own figures, pass " + option("statistics", ["cumulants"]))


def named_statistics() -> list[str]:
    """List those that ``statistics=`` takes."""
    return [name for name, statistic in STATISTICS.items() if statistic.option is None]
