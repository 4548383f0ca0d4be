"""How much of a packed tensor's accuracy survives a weighted sum; `docs/accuracy.md` has the reasoning."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats

from ..messages import warn_caller
from .packed import PackedElements, dense_array

# In units of skewness and kurtosis.
_TOLERATED_ERROR = 0.01
_NEGLIGIBLE_SHARE = 1e-6


class AccuracyWarning(UserWarning):
    """A result may have lost its digits to cancellation, as in a tight hedge, or raw moments far from zero.

    Examples
    --------
    >>> import warnings
    >>> a, noise = np.random.default_rng(0).normal(size=(2, 1000))
    >>> c = cs.cumulants(np.column_stack([a, a + 1e-5 * noise]))
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     unreliable = c[4].contract([1, -1])
    >>> caught[0].category is cs.AccuracyWarning
    True
    """


def warn_of_lost_digits(error: float, subject: str, remedy: str) -> None:
    """Warn if an error, in standardised units, is large enough to matter."""
    if error > _TOLERATED_ERROR:
        size = f"by {error:.2g}" if error < 1e3 else "entirely"
        warn_caller(
            f"{subject} may be wrong {size}, in standardised units such as skewness and kurtosis: {remedy}",
            AccuracyWarning,
        )


class ErrorScale(NamedTuple):
    """An element's error is at most `rounding` times the product of its indices' spreads.

    Attributes
    ----------
    covariance
        Packed.
    diagonals
        Each variable's own cumulant or moment of orders 2, 3, ..., which bound its spread.
    """

    rounding: float
    covariance: PackedElements
    diagonals: Floats

    def spreads(self, order: int) -> Floats:
        """Estimate the `order`-th root of each variable's absolute moment."""
        deviation = np.sqrt(np.abs(self.diagonals[0]))
        spreads = deviation * math.prod(range(order - 1, 0, -2)) ** (1 / order)  # A Gaussian's.
        for k, diagonal in enumerate(self.diagonals[1 : order - 1], 3):
            spreads = np.maximum(spreads, np.abs(diagonal) ** (1 / k))
        if order % 2 and 1 < order <= len(self.diagonals):  # Cauchy-Schwarz bounds it by its even neighbours.
            below = self.spreads(order - 1) ** ((order - 1) / (2 * order))
            above = self.spreads(order + 1) ** ((order + 1) / (2 * order))
            spreads = np.maximum(spreads, below * above)
        return np.asarray(spreads)

    def growth(self, matrix: Floats, order: int, modes: int) -> float:
        """Bound the factor by which errors grow, relative to the result, in the worst column of weights."""
        if modes == 0:
            return 1.0
        weighted = np.abs(matrix) * self.spreads(order)[:, None]
        largest = weighted.max(axis=0)
        units = np.where(largest > 0, largest, np.inf)
        weighted, matrix = weighted / units, matrix / units
        variances = np.einsum("jm,jm->m", matrix, dense_array(self.covariance) @ matrix)
        # Distinct elements round independently, so many small errors add as a root sum of squares.
        independent = math.sqrt(math.factorial(modes)) * (weighted**2).sum(axis=0) ** (modes / 2)
        errors = np.minimum(weighted.sum(axis=0) ** modes, independent)
        with np.errstate(all="ignore"):
            growths = errors / np.maximum(variances, 0.0) ** (modes / 2)
        return float(growths[largest > 0].max(initial=1.0))

    def contracted(self, vector: Floats, order: int, modes: int, result: float) -> "ErrorScale":
        """Give the scale of what a contraction leaves, and warn if that is too coarse.

        The `result` is that of a full contraction, or else 0. A huge kurtosis is not lost to an error of 0.01.
        """
        variance = max(0.0, float(vector @ dense_array(self.covariance) @ vector)) if result else 0.0
        size = abs(result) / variance ** (order / 2) if variance ** (order / 2) > 0 else 0.0
        if 1 < modes == order - 1:  # A gradient's entries are summed with the same weights, as risk contributions.
            modes = order
        return self._replace(rounding=self.checked_rounding(vector[:, None], order, modes, size))

    def transformed(self, matrix: Floats, order: int) -> "ErrorScale":
        """Give the scale of the tensor of ``x @ matrix``, and warn if that is too coarse."""
        covariance = self.covariance.transform(matrix)
        return ErrorScale(self.checked_rounding(matrix, order, order), covariance, covariance.diagonal()[None, :])

    def selected(self, variables: Sequence[int]) -> "ErrorScale":
        """Keep some variables."""
        return ErrorScale(self.rounding, self.covariance.select(variables), self.diagonals[:, variables])

    def checked_rounding(self, matrix: Floats, order: int, modes: int, size: float = 0.0) -> float:
        """Give the relative error after weighting `modes` modes, and warn if it matters to a result of this size."""
        error = self.rounding * self.growth(matrix, order, modes)
        if modes and not error <= _NEGLIGIBLE_SHARE * size < math.inf:
            warn_of_lost_digits(
                error,
                f"the weighted variables nearly cancel, so this figure of order {order}",
                'combine the rows first, as in cs.cumulants(x @ weights), or where rows are kept use form="rows". '
                "Single precision loses far more than double",
            )
        return error
