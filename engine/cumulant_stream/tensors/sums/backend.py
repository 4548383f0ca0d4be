"""Where a job's flat arrays are kept. Running sums do the same with them under either split."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from cumulant_workers.arrays import Floats, Ints
from cumulant_workers.pools.pool import Pool
from cumulant_workers.pools.tasks import DistributedArray, Operation

from ...storage import Part

# A holder's array: a series and maybe magnitudes, in one layer or as a high and a low one. Only its holder opens it.
BackendArray = Any


class FlatSeries(NamedTuple):
    """A series: the orders that the coordinator holds, and the highest if the workers hold that."""

    head: Floats
    highest: DistributedArray | None = None


class Backend(ABC):
    """Keeps arrays of one shape, and makes the passes over them.

    Attributes
    ----------
    split
        Its name among a pool's splits.
    magnitudes
        How many numbers follow the series in the sums of some rows.
    longest_batch
        Bounds the rows summed at a time, and so the plain rounding, the copies and the wait for a stop.
    """

    split: str
    longest_batch: int

    def __init__(self, dim: int, order: int, precision: str, pool: Pool) -> None:
        self.dim, self.order, self.precision, self.pool = dim, order, precision, pool
        self.magnitudes = (order + 1) * dim

    @abstractmethod
    def zeros(self, layers: int, extra: int = 0) -> BackendArray:
        """Make an array of a series and `extra` more numbers."""

    @abstractmethod
    def own(self, array: BackendArray) -> Floats:
        """Give the coordinator's part, which starts with the total weight and ends with any magnitudes."""

    @abstractmethod
    def each(self, operation: Operation, *arguments: Any) -> list[tuple[Any, ...]]:
        """Run an operation on every part, and list the replies."""

    @abstractmethod
    def sum_rows(self, rows: Floats, weights: Floats | None, shift_scale: Floats) -> BackendArray:
        """Compute a batch's sums on the workers."""

    @abstractmethod
    def marginals(self, array: BackendArray) -> tuple[Floats, Ints]:
        """Give an array that starts and ends as the high layer does, and the `diagonal_positions` within it."""

    @abstractmethod
    def series(self, array: BackendArray, shift_scale: Floats, as_cumulants: bool = True) -> FlatSeries:
        """Turn two layers of sums or means into cumulants, or into moments, and take them out of their frame."""

    @abstractmethod
    def moments(self, cumulants: FlatSeries) -> BackendArray:
        """Give two layers of means."""

    @abstractmethod
    def stored(self, array: BackendArray) -> Part:
        """Give a view to write to a file or to fill from one, laid out alike under either split."""

    @abstractmethod
    def gathered(self, series: FlatSeries) -> Floats:
        """Give every order in one array."""
