"""The statistics that a table can have. A new one is a function and a line here."""

from collections.abc import Iterable
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

from cumulant_workers.kernels.sweep_figures import Wanted

from ..analysis.risk import checked_level
from ..arguments import probability, switch
from . import gaussian, mardia, marginals, sizes
from .measures import Measures
from .statistic import Columns, Options, Statistic

# In the order of the table's columns.
STATISTICS = {
    "norms": Statistic(sizes.norm_columns, Wanted.NORMS, default=True),
    "nu": Statistic(sizes.nu_columns, Wanted.NU, default=True),
    "marginals": Statistic(marginals.largest_columns, Wanted.MARGINALS, default=True),
    "gaussian": Statistic(gaussian.alarm_columns, Wanted.PVALUES, default=True),
    "top": Statistic(gaussian.top_columns, Wanted.PVALUES | Wanted.SHARES, default=True),
    "columns": Statistic(marginals.variable_columns, Wanted.MARGINALS),
    "mardia": Statistic(mardia.mardia_columns, Wanted.TENSORS),
}
DEFAULT_STATISTICS = tuple(name for name, statistic in STATISTICS.items() if statistic.default)


def chosen_statistics(wanted: Any) -> tuple[str, ...]:
    """Check names, given as a sequence or separated by commas, and put them in the table's order."""
    if wanted is None:
        return DEFAULT_STATISTICS
    if isinstance(wanted, str):
        wanted = [name.strip() for name in wanted.split(",")]
    names = list(wanted) if isinstance(wanted, Iterable) else [wanted]
    if not names or any(not isinstance(name, str) or name not in STATISTICS for name in names):
        raise ValueError(f"statistics must be one or more of {', '.join(STATISTICS)}, not {wanted!r}")
    return tuple(name for name in STATISTICS if name in names)


class TableSpec(NamedTuple):
    """Which statistics a table has, and with what options."""

    statistics: tuple[str, ...]
    options: Options

    @classmethod
    def checked(
        cls, statistics: Any, alpha: Any, order: int, standardise: Any = False, portfolio: Any = None, level: Any = 0.95
    ) -> "TableSpec":
        """Check a public function's arguments."""
        names = chosen_statistics(statistics)
        if "mardia" in names and order < 4:
            raise ValueError(f"the statistic mardia needs order 4 or more, not {order}")
        if portfolio is not None and order < 4:
            raise ValueError(f"a portfolio's figures need order 4 or more, not {order}")
        alpha, standardise = probability("alpha", alpha), switch("standardise", standardise)
        return cls(names, Options(alpha, standardise, portfolio, checked_level(level)))

    @property
    def wanted(self) -> Wanted:
        """The figures that the columns need."""
        wanted = reduce(or_, (STATISTICS[name].wanted for name in self.statistics))
        wanted |= Wanted(0) if self.options.portfolio is None else Wanted.PORTFOLIO
        return wanted | Wanted.STANDARDISED if self.options.standardise else wanted

    def columns(self, measures: Measures) -> Columns:
        """Compute every column for some windows."""
        columns: Columns = {}
        for name in self.statistics:
            columns |= STATISTICS[name].columns(measures, self.options)
        return columns
