"""What statistics may ask about some consecutive windows, whichever estimator kept them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints

from ..analysis.gaussianity import non_gaussianity, pvalues_of, standardised_diagonal
from ..arguments import Names
from ..tables.variables import default_names
from ..tensors.series import TensorSeries, parts_of


class Span(NamedTuple):
    """Where some windows lie, and a way to any of their rows [start, stop) that holds until they are reported.

    That is None for windows that keep no rows.
    """

    starts: Ints
    stops: Ints
    rows: Callable[[int, int], Floats] | None


class Measures(ABC):
    """Figures of some windows. Every array has the windows along its last axis.

    Attributes
    ----------
    names
        The variables' names; x1, x2, ... where they have none.
    rows, effective_rows
        The rows in each window, and how many of equal weight they are worth.
    """

    def __init__(self, dim: int, order: int, names: Names, span: Span) -> None:
        self.dim, self.order, self._names, self.span, self.rows = dim, order, names, span, span.stops - span.starts
        self.effective_rows: AnyArray = self.rows

    @cached_property
    def names(self) -> tuple[str, ...]:
        return self._names or default_names(self.dim)

    @cached_property
    def nus(self) -> dict[int, Floats]:
        """The non-Gaussianity at each order from 3."""
        return {order: self.compute_nu(order) for order in range(3, self.order + 1)}

    @cached_property
    def pvalues(self) -> dict[int, Floats]:
        """The Gaussian p-value at each order from 3."""
        return dict(enumerate(self.compute_pvalues(), 3)) if self.order > 2 else {}

    def marginals(self, order: int) -> Floats:
        """Give each variable's skewness or excess kurtosis; NaN for a constant, or above the highest order."""
        return self.compute_marginals(order) if order <= self.order else np.full((self.dim, len(self.rows)), np.nan)

    @abstractmethod
    def norm(self, order: int) -> Floats:
        """Give the norm of the mean or of the covariance."""

    @abstractmethod
    def shares(self, order: int) -> Floats:
        """Give each variable's share of a tensor's squared norm."""

    @abstractmethod
    def last_cumulants(self) -> TensorSeries:
        """Give the last window's tensors, however far the stream has gone on since."""

    @abstractmethod
    def compute_nu(self, order: int) -> Floats:
        """Give one order of `nus`."""

    @abstractmethod
    def compute_marginals(self, order: int) -> Floats:
        """Give `marginals` of an order that the windows have."""

    @abstractmethod
    def compute_pvalues(self) -> Floats:
        """Give `pvalues`, an order to a row."""


class SeriesMeasures(Measures):
    """The figures of one snapshot, each computed when it is asked for."""

    def __init__(self, cumulants: TensorSeries, span: Span, standardise: bool = False) -> None:
        super().__init__(cumulants.dim, cumulants.order, cumulants.names, span)
        self._as_given, self._cumulants = cumulants, cumulants.standardised() if standardise else cumulants
        self._elements, self.effective_rows = parts_of(self._cumulants)[0], np.array([cumulants.effective_rows])

    def norm(self, order: int) -> Floats:
        return np.array([math.prod(self._elements.tensor(order).norm_factors()) if order <= self.order else np.nan])

    def shares(self, order: int) -> Floats:
        return self._elements.tensor(order).shares()[:, None]

    def last_cumulants(self) -> TensorSeries:
        return self._as_given

    def compute_nu(self, order: int) -> Floats:
        return np.array([non_gaussianity(self._cumulants, order)])

    def compute_marginals(self, order: int) -> Floats:
        return standardised_diagonal(self._cumulants, order)[:, None]

    def compute_pvalues(self) -> Floats:
        return pvalues_of(self._cumulants, [nu[0] for nu in self.nus.values()], 3, self.effective_rows[0])[:, None]
