"""What every estimator is told, and what it offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from cumulant_workers.arrays import AnyArray, Floats, Ints
from cumulant_workers.kernels.sweep_figures import Figures, Wanted
from cumulant_workers.pools.pool import Pool

from ..arguments import checked_precision, cumulant_order, pool_or_default, whole_number
from ..storage import Part, Saved
from ..sums.row_chunks import longest_batch
from ..tensors.elements import SeriesElements
from ..tensors.sample import checked_form
from .ring import Ring


def _carry_on() -> None:
    """Let a long computation run undisturbed."""


@dataclass(frozen=True)
class Resources:
    """What a window may use. None of it is part of the window's state.

    Attributes
    ----------
    cache_bytes
        None for half of what is spare.
    between_batches
        Called during a rebuild, which it may abandon by raising.
    """

    pool: Pool
    cache_bytes: int | None = None
    between_batches: Callable[[], None] = _carry_on

    @classmethod
    def checked(cls, pool: Any, cache_bytes: Any) -> "Resources":
        """Check a public function's arguments."""
        cache_bytes = None if cache_bytes is None else whole_number("cache_bytes", cache_bytes, least=0)
        return cls(pool_or_default(pool), cache_bytes)


@dataclass(frozen=True)
class Recipe:
    """What a window computes. `size`, `span` and `halflife` are those of a schedule's `Shape`."""

    size: int
    order: int
    precision: str
    form: str
    span: str | None = None
    halflife: float | str | None = None

    @classmethod
    def checked(
        cls,
        size: int,
        order: Any,
        precision: Any,
        form: Any,
        span: str | None = None,
        halflife: float | str | None = None,
    ) -> "Recipe":
        """Check a public function's order, precision and form."""
        order = cumulant_order(order)
        recipe = cls(size, order, checked_precision(precision), checked_form(form, order), span, halflife)
        if recipe.accumulates and form == "rows":
            raise ValueError("the rows form cannot serve an expanding or exponential window, which keeps no rows")
        return recipe

    @property
    def accumulates(self) -> bool:
        """Whether rows never leave."""
        return not self.size and not self.span


class Snapshot(NamedTuple):
    """Accurate cumulants, which later updates never change, with the `rounding` and `weighting` of their facts."""

    elements: SeriesElements
    rounding: float
    weighting: tuple[float, float] | None = None


class Estimator(ABC):
    """Keeps the sums of the rows in its ring. The rows are the truth: sums can always be built from them.

    Attributes
    ----------
    rebuilds : int
        How often the accuracy guard has had the sums computed afresh.
    holds_rows : bool
        False if its ring stays empty, and its windows all start at row 0.
    split : str or None
        How the workers divide its packed sums, if it steps through any.
    longest_batch : int
        The most rows that `slide` sums at a time.
    """

    holds_rows = True
    split: str | None = None

    def __init__(self, recipe: Recipe, resources: Resources, dim: int) -> None:
        self.recipe, self.resources = recipe, resources
        self.ring, self.rebuilds, self.longest_batch = Ring(recipe.size, dim), 0, longest_batch(resources.pool)

    @abstractmethod
    def slide(self, rows: Floats, start: int, next_start: int) -> None:
        """Add checked rows and remove those before row `start`; the next snapshot starts at `next_start` or later."""

    @abstractmethod
    def hold(self, rows: Floats, start: int) -> None:
        """Do as `slide` does, but leave all summing to the next snapshot."""

    @abstractmethod
    def snapshot(self) -> Snapshot:
        """Give the window's cumulants."""

    @abstractmethod
    def state(self) -> tuple[dict[str, Any], Mapping[str, Part]]:
        """Give the values and arrays, beside the rows, that decide later results."""

    @abstractmethod
    def restore(self, record: dict[str, Any], saved: Saved) -> None:
        """Take up what `state` gave, once the ring is filled."""


class Scan(NamedTuple):
    """Some measured windows, a way to their rows if these are kept, and to the last one's cumulants.

    The estimator has taken their rows in only once `accept` is called.
    """

    figures: Figures
    effective_rows: AnyArray
    rows: Callable[[int, int], Floats] | None
    last_snapshot: Callable[[], Snapshot]
    accept: Callable[[], None]


class ScanningEstimator(Estimator):
    """One that also measures many windows in one call, wherever they lie."""

    @abstractmethod
    def scan(self, rows: Floats, starts: Ints, stops: Ints, wanted: Wanted) -> Scan:
        """Measure the windows that the next rows complete. The last one ends with them."""

    @abstractmethod
    def pass_over(self, rows: Floats, start: int) -> None:
        """Take in rows that complete no window, and let those before row `start` go."""
