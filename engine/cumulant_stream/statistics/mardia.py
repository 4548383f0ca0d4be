"""Mardia's tests."""

import numpy as np

from ..analysis.mardia import mardia
from .measures import Measures
from .statistic import Columns, Options

_NAMES = ("mardia_skewness", "mardia_kurtosis", "mardia_p3", "mardia_p4")


def mardia_columns(measures: Measures, _options: Options) -> Columns:
    """Give both figures and their p-values. A table that wants tensors is measured one window at a time."""
    return {name: np.array([value]) for name, value in zip(_NAMES, mardia(measures.last_cumulants()), strict=True)}
