"""The interface between the public tensor classes and the two forms that hold their numbers: packed, and rows.

Variables are positions here. `SymmetricTensor` and `TensorSeries` deal with their names.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from cumulant_workers.arrays import Floats, Ints
from cumulant_workers.pools.pool import Pool

from ..storage import Part


class Elements(ABC):
    """The elements of one symmetric tensor."""

    dim: int
    order: int

    @abstractmethod
    def packed(self) -> Floats:
        """Give the unique elements."""

    @abstractmethod
    def at(self, indices: Ints) -> Floats:
        """Give the elements at some indices, one index to a row."""

    @abstractmethod
    def diagonal(self) -> Floats:
        """Give the elements (j, ..., j)."""

    @abstractmethod
    def norm_factors(self) -> tuple[float, float]:
        """Give two factors whose product is the 2-norm over all dense elements. Neither can overflow."""

    @abstractmethod
    def shares(self) -> Floats:
        """Give each slice's share of the squared norm; NaN for a tensor of zeros."""

    @abstractmethod
    def singular_pairs(self, count: int) -> tuple[Floats, Floats]:
        """Give so many of the unfolding's singular values, largest first, and their left vectors in columns."""

    @abstractmethod
    def inner(self, other: "Elements") -> float:
        """Sum the products with another tensor's elements, over all dense indices."""

    @abstractmethod
    def paired_trace(self, matrix: Floats) -> float:
        """At order 4, sum the elements (i, i, j, j) of the tensor that `transform` would give."""

    @abstractmethod
    def contract(self, vector: Floats, modes: int) -> "Elements":
        """Multiply by a vector in `modes` modes."""

    @abstractmethod
    def select(self, variables: Sequence[int]) -> "Elements":
        """Keep some variables, in this order."""

    @abstractmethod
    def transform(self, matrix: Floats) -> "Elements":
        """Multiply by a matrix in every mode."""

    @abstractmethod
    def scaled(self, factor: float, divisor: float = 1.0) -> "Elements":
        """Multiply by one number, and divide by another."""

    def stored(self) -> Part:
        """Give the unique elements, to be written to a file."""
        return self.packed()

    def equals(self, other: "Elements") -> bool:
        """Tell whether every element is the same."""
        return np.array_equal(self.packed(), other.packed(), equal_nan=True)


class SeriesElements(ABC):
    """The elements of the tensors of orders 1 to `order`."""

    form: str
    # Whether a window's kernels made it. They then do its small work too, as a loop over windows needs their speed.
    is_from_kernels = False
    dim: int
    order: int

    @abstractmethod
    def tensor(self, order: int) -> Elements:
        """Give the tensor of one order."""

    @abstractmethod
    def flat(self) -> Floats:
        """Give the flat series: a 1 for order 0, and then the packed elements of each order in turn."""

    def in_packed_form(self, pool: Pool) -> "SeriesElements":
        """Give the same series packed, or raise ValueError if that does not fit in memory."""
        return self

    @abstractmethod
    def spectrum(self) -> Floats:
        """Give the eigenvalues of order 2, rising, in a unit that keeps them in range; zeros may be left out."""

    @abstractmethod
    def select(self, variables: Sequence[int]) -> "SeriesElements":
        """Keep some variables, in this order."""

    @abstractmethod
    def transform(self, matrix: Floats) -> "SeriesElements":
        """Give the series of ``x @ matrix``."""

    @abstractmethod
    def divided(self, divisors: Floats) -> "SeriesElements":
        """Give the series of ``x / divisors``."""
