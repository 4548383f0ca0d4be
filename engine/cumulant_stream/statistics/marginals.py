"""Each variable alone."""

import numpy as np

from .measures import Measures
from .statistic import Columns, Options

_ORDERS = {"skewness": 3, "kurtosis": 4}


def largest_columns(measures: Measures, _options: Options) -> Columns:
    """Give the largest absolute skewness and kurtosis. Constant variables, which give NaN, are passed over."""
    return {f"max_{word}": np.fmax.reduce(np.abs(measures.marginals(order))) for word, order in _ORDERS.items()}


def variable_columns(measures: Measures, _options: Options) -> Columns:
    """Give every variable's skewness and kurtosis."""
    figures = {word: measures.marginals(order) for word, order in _ORDERS.items()}
    return {f"{word}_{name}": figures[word][j] for j, name in enumerate(measures.names) for word in _ORDERS}
