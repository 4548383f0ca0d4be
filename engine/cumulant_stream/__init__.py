"""Moment and cumulant tensors of any order in a sliding window over a multivariate stream."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cumulant_workers.pools.mpi_pool import MPIPool
    from cumulant_workers.pools.pool import WorkerError
    from cumulant_workers.pools.thread_pool import ThreadPool

    from .analysis.attribution import contributions, principal_directions
    from .analysis.components import independent_components
    from .analysis.episodes import episodes
    from .analysis.gaussianity import gaussian_pvalue, kurtosis, non_gaussianity, skewness
    from .analysis.mardia import Mardia, mardia
    from .analysis.merging import merge
    from .analysis.paper_stream import paper_stream
    from .analysis.risk import PortfolioRisk, portfolio_risk
    from .analysis.selection import Selection, select_variables
    from .change.monitor import Change, ChangeMonitor
    from .inputs.reading import read_table
    from .plotting.report import plot
    from .runs.loading import Run, load_run
    from .samples.one_shot import cumulants, moments
    from .samples.outliers import outliers
    from .samples.shrinkage import shrink
    from .streaming.exponential_window import ExponentialWindow
    from .streaming.rolling import WindowResult, rolling
    from .streaming.sliding_window import SlidingWindow
    from .streaming.table import rolling_statistics
    from .tensors.blocks import BlockTensor
    from .tensors.cancellation import AccuracyWarning
    from .tensors.conversion import cumulants_to_moments, moments_to_cumulants
    from .tensors.series import TensorSeries, load
    from .tensors.symmetric import SymmetricTensor

# Names load on first use, so that the command can set up signals and threads before NumPy starts.
_HOMES = {
    "cumulant_workers.pools.mpi_pool": ["MPIPool"],
    "cumulant_workers.pools.pool": ["WorkerError"],
    "cumulant_workers.pools.thread_pool": ["ThreadPool"],
    ".analysis.attribution": ["contributions", "principal_directions"],
    ".analysis.episodes": ["episodes"],
    ".analysis.mardia": ["Mardia", "mardia"],
    ".analysis.gaussianity": ["gaussian_pvalue", "kurtosis", "non_gaussianity", "skewness"],
    ".analysis.paper_stream": ["paper_stream"],
    ".change.monitor": ["Change", "ChangeMonitor"],
    ".inputs.reading": ["read_table"],
    ".plotting.report": ["plot"],
    ".runs.loading": ["Run", "load_run"],
    ".samples.one_shot": ["cumulants", "moments"],
    ".streaming.rolling": ["WindowResult", "rolling"],
    ".streaming.sliding_window": ["SlidingWindow"],
    ".streaming.table": ["rolling_statistics"],
    ".analysis.components": ["independent_components"],
    ".analysis.merging": ["merge"],
    ".analysis.risk": ["PortfolioRisk", "portfolio_risk"],
    ".analysis.selection": ["Selection", "select_variables"],
    ".samples.outliers": ["outliers"],
    ".samples.shrinkage": ["shrink"],
    ".streaming.exponential_window": ["ExponentialWindow"],
    ".tensors.blocks": ["BlockTensor"],
    ".tensors.cancellation": ["AccuracyWarning"],
    ".tensors.conversion": ["cumulants_to_moments", "moments_to_cumulants"],
    ".tensors.series": ["TensorSeries", "load"],
    ".tensors.symmetric": ["SymmetricTensor"],
}

__version__ = "0.3.0"
__all__ = [
    "AccuracyWarning",
    "BlockTensor",
    "Change",
    "ChangeMonitor",
    "ExponentialWindow",
    "MPIPool",
    "Mardia",
    "PortfolioRisk",
    "Run",
    "Selection",
    "SlidingWindow",
    "SymmetricTensor",
    "TensorSeries",
    "ThreadPool",
    "WindowResult",
    "WorkerError",
    "contributions",
    "cumulants",
    "cumulants_to_moments",
    "episodes",
    "gaussian_pvalue",
    "independent_components",
    "kurtosis",
    "load",
    "load_run",
    "mardia",
    "merge",
    "moments",
    "moments_to_cumulants",
    "non_gaussianity",
    "outliers",
    "paper_stream",
    "plot",
    "portfolio_risk",
    "principal_directions",
    "read_table",
    "rolling",
    "rolling_statistics",
    "select_variables",
    "shrink",
    "skewness",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(home, __name__), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
