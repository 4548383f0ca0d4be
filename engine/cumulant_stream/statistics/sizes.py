"""How large the tensors are."""

from .measures import Measures
from .statistic import Columns, Options


def norm_columns(measures: Measures, _options: Options) -> Columns:
    """Give the norms of the mean and of the covariance."""
    return {"norm_c1": measures.norm(1), "norm_c2": measures.norm(2)}


def nu_columns(measures: Measures, _options: Options) -> Columns:
    """Give the non-Gaussianity at each order."""
    return {f"nu{order}": nu for order, nu in measures.nus.items()}
