"""The rows form's estimator: a window that keeps the Gram matrix of its rows up to date."""

import math
import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats
from cumulant_workers.kernels.gram_sums import framed_rows, set_crosses

from ..storage import Saved
from ..sums.anchored import ROUNDING
from ..sums.frame import centred_frame, common_scale
from ..tensors.gram import Gram, Which, require_gram_memory, summed_vectors
from ..tensors.rows_form import RowsSeries
from ..tensors.sample import Sample
from .estimator import Estimator, Recipe, Resources, Snapshot

# Anchored values beyond these could overflow or underflow in their eighth power.
_LARGEST, _SMALLEST = 1e30, 1e-30
# `squares` is summed afresh once its past sizes add up to this many times its present one.
_MOST_WEAR = 64
_ARRAYS = ("frame", "anchored_rows", "products", "squares")


def is_long_step(step: int, size: int) -> bool:
    """Tell whether new products come sooner than updated ones."""
    return 5 * step > size


@dataclass
class _Products:
    """A full window's anchored rows, each in the slot of its number modulo the size, and their products.

    An entry of `products` is one dot product, and has no past. `squares` is a running sum, which wears.

    Attributes
    ----------
    stop
        The window ends before this row.
    frame
        With one scale for all variables.
    """

    stop: int
    frame: Floats
    rows: Floats
    products: Floats
    squares: Floats
    wear: float = 0.0

    @classmethod
    def of_rows(cls, rows: Floats, stop: int) -> "_Products":
        frame = centred_frame(lambda: [rows], len(rows))
        frame[2] = common_scale(frame, (rows != rows[0]).any(axis=0))
        gram = Gram(framed_rows(rows, frame)[0], 1.0)
        return cls(stop, frame, gram.rows, gram.products, gram.squares)

    def advance(self, rows: Floats) -> bool:
        """Put the next rows in place of the oldest, unless they are out of range; tell whether they were."""
        rows, largest = framed_rows(rows, self.frame)
        if not largest <= _LARGEST:
            return False
        slots = np.arange(self.stop, self.stop + len(rows)) % len(self.rows)
        vectors = summed_vectors(self.rows, self.products)
        leaving = vectors[slots]
        self.rows[slots] = rows
        set_crosses(self.products, slots, entries := self.rows @ rows.T)
        entering = vectors[slots]
        self.wear += self.squares.trace()
        self.squares += np.concatenate([entering, leaving]).T @ np.concatenate([entering, -leaving])
        if vectors is self.products:  # The other vectors have changed too, in these slots.
            set_crosses(self.squares, slots, self.products @ entries)
        if not self.wear <= _MOST_WEAR * self.squares.trace():
            self.squares, self.wear = vectors.T @ vectors, 0.0
        self.stop += len(rows)
        return True

    def gram(self) -> Gram:
        return Gram(self.rows, 1 / self.frame[2, 0], self.products, self.squares)


def _passes_guard(gram: Gram) -> bool:
    """Tell whether the anchor is within about a spread of the mean, and the spread within range."""
    covariance_norm = math.sqrt(gram.squared_norm(Which(2))[0])
    return bool(max(gram.mean @ gram.mean, _SMALLEST**2) <= covariance_norm or not gram.rows.any())


class GramEstimator(Estimator):
    """Snapshots are copies of the rows, with their norms already taken from the window's Gram matrix."""

    def __init__(self, recipe: Recipe, resources: Resources, dim: int) -> None:
        require_gram_memory(recipe.size, dim)
        super().__init__(recipe, resources, dim)
        self._products: _Products | None = None  # Absent until a snapshot of a full window needs them.
        self._borrower: weakref.ref[Sample] | None = None

    def slide(self, rows: Floats, start: int, next_start: int) -> None:
        self.ring.append(rows, start)  # The products catch up at the next snapshot, in one step.

    def hold(self, rows: Floats, start: int) -> None:
        self.ring.append(rows, start)

    def snapshot(self) -> Snapshot:
        ring = self.ring
        if earlier := self._borrower and self._borrower():
            earlier.lend_gram(None)
        sample = Sample(np.concatenate(ring.parts(ring.start, ring.stop)), "cumulants")
        if len(ring) == ring.capacity and self.recipe.order > 1:
            self._borrower = weakref.ref(sample)
            sample.lend_gram(self._guarded_gram())
            sample.norm_factors(self.recipe.order)
        return Snapshot(RowsSeries(sample, self.recipe.order), ROUNDING["double"])

    def _guarded_gram(self) -> Gram:
        gram, ring = self._updated_gram(), self.ring
        if gram is None:
            self._products = _Products.of_rows(ring.rows(0, ring.capacity), ring.stop)
            gram = self._products.gram()
        return gram

    def _updated_gram(self) -> Gram | None:
        """Bring the products up to the ring; drop them if that is no quicker than a new start, or fails the guard."""
        products, ring, self._products = self._products, self.ring, None  # An interrupted update leaves none.
        if products is None or is_long_step(ring.stop - products.stop, ring.capacity):
            return None
        in_range = products.stop == ring.stop or products.advance(ring.rows(products.stop, ring.stop))
        if in_range and _passes_guard(gram := products.gram()):
            self._products = products
            return gram
        self.rebuilds += 1
        return None

    def state(self) -> tuple[dict[str, Any], dict[str, AnyArray]]:
        if (products := self._products) is None:
            return {"summed": False}, {}
        record = {"summed": True, "summed_rows": products.stop, "wear": float(products.wear)}
        return record, dict(
            zip(_ARRAYS, (products.frame, products.rows, products.products, products.squares), strict=True)
        )

    def restore(self, record: dict[str, Any], saved: Saved) -> None:
        if record["summed"]:
            frame, rows, products, squares = map(saved.read, _ARRAYS)
            self._products = _Products(record["summed_rows"], frame, rows, products, squares, record["wear"])
