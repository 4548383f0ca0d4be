"""The rows form's estimator: a window that keeps the Gram matrix of its rows up to date."""

import weakref
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats

from ..storage import Saved
from ..sums.anchored import ROUNDING
from ..sums.frame import centred_frame, common_scale
from ..tensors.gram import Gram, Which, require_gram_memory, summed_vectors
from ..tensors.rows_form import RowsSeries
from ..tensors.sample import Sample
from .estimator import Estimator, Recipe, Resources

# Anchored values beyond these could overflow or underflow in their eighth power.
_LARGEST, _SMALLEST = 1e30, 1e-30
# `squares` is summed afresh once its past sizes add up to this many times its present one.
_MOST_WEAR = 64


class _Products:
    """A full window's anchored rows, each in the slot of its number modulo the size, and their products.

    An entry of `products` is one dot product, and has no past. `squares` is a running sum, which wears.

    Attributes
    ----------
    frame
        With one scale for all variables.
    """

    def __init__(self, frame: Floats, rows: Floats, products: Floats, squares: Floats, wear: float = 0.0) -> None:
        self.frame, self.rows, self.products, self.squares, self.wear = frame, rows, products, squares, wear

    @classmethod
    def of_rows(cls, rows: Floats) -> "_Products":
        frame = centred_frame(lambda: [rows], len(rows))
        frame[2] = common_scale(frame, (rows != rows[0]).any(axis=0))
        gram = Gram(_anchored(rows, frame), 1.0)
        return cls(frame, gram.rows, gram.products, gram.squares)

    def replace(self, slots: AnyArray, rows: Floats) -> None:
        """Put anchored rows into slots."""
        vectors = summed_vectors(self.rows, self.products)
        leaving = vectors[slots]
        self.rows[slots] = rows
        entries = (self.rows @ rows.T).T
        self.products[slots], self.products[:, slots] = entries, entries.T
        self.wear += np.trace(self.squares)
        entering = vectors[slots]
        self.squares += np.concatenate([entering, leaving]).T @ np.concatenate([entering, -leaving])
        if vectors is self.products:  # The other vectors have changed too, in these slots.
            entries = (self.products @ entries.T).T
            self.squares[slots], self.squares[:, slots] = entries, entries.T
        if not self.wear <= _MOST_WEAR * np.trace(self.squares):
            self.squares, self.wear = vectors.T @ vectors, 0.0

    def gram(self) -> Gram:
        return Gram(self.rows, 1 / self.frame[2, 0], self.products, self.squares)


def _anchored(rows: Floats, frame: Floats) -> Floats:
    with np.errstate(over="ignore"):  # The caller checks the range.
        return np.asarray(((rows - frame[0]) - frame[1]) * frame[2])


def _passes_guard(gram: Gram) -> bool:
    """Tell whether the anchor is within about a spread of the mean, and the spread within range."""
    covariance_norm = np.sqrt(gram.squared_norm(Which(2))[0])
    return bool(max(gram.mean @ gram.mean, _SMALLEST**2) <= covariance_norm or not gram.rows.any())


class GramEstimator(Estimator):
    """Snapshots are copies of the rows, with their norms already taken from the window's Gram matrix."""

    def __init__(self, recipe: Recipe, resources: Resources, dim: int) -> None:
        require_gram_memory(recipe.size, dim)
        super().__init__(recipe, resources, dim)
        self._products: _Products | None = None  # Absent until a snapshot of a full window needs them.
        self._borrowers: weakref.WeakSet[Sample] = weakref.WeakSet()

    def slide(self, rows: Floats, start: int, next_start: int) -> None:
        products, ring = self._products, self.ring
        self.hold(rows, start)
        if products is None or 4 * len(rows) > ring.capacity or len(ring) < ring.capacity:
            return
        anchored = _anchored(rows, products.frame)
        if not np.abs(anchored).max() <= _LARGEST:
            self.rebuilds += 1
            return
        products.replace(np.arange(ring.stop - len(rows), ring.stop) % ring.capacity, anchored)
        self._products = products

    def hold(self, rows: Floats, start: int) -> None:
        for sample in self._borrowers:
            sample.lend_gram(None)
        self._borrowers.clear()
        self._products = None
        self.ring.append(rows, start)

    def snapshot(self) -> tuple[RowsSeries, float]:
        ring = self.ring
        sample = Sample(np.concatenate(ring.parts(ring.start, ring.stop)), "cumulants")
        if len(ring) == ring.capacity and self.recipe.order > 1:
            sample.lend_gram(self._guarded_gram())
            self._borrowers.add(sample)
            for order in range(self.recipe.order, 1, -1):
                sample.norm_factors(order)
        return RowsSeries(sample, self.recipe.order), ROUNDING["double"]

    def _guarded_gram(self) -> Gram:
        if self._products is not None:
            if _passes_guard(gram := self._products.gram()):
                return gram
            self._products, self.rebuilds = None, self.rebuilds + 1
        self._products = _Products.of_rows(self._rows_by_slot())
        return self._products.gram()

    def _rows_by_slot(self) -> Floats:
        return self.ring.rows(0, self.ring.capacity)

    def state(self) -> tuple[dict[str, Any], dict[str, AnyArray]]:
        if (products := self._products) is None:
            return {"summed": False}, {}
        arrays = {"frame": products.frame, "products": products.products, "squares": products.squares}
        return {"summed": True, "wear": float(products.wear)}, arrays

    def restore(self, record: dict[str, Any], saved: Saved) -> None:
        if record["summed"]:
            frame, products, squares = map(saved.read, ("frame", "products", "squares"))
            self._products = _Products(frame, _anchored(self._rows_by_slot(), frame), products, squares, record["wear"])
