"""The engines of the rows form, whose results are copies of the window's rows. `docs/forms.md` has the method."""

import math
import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats
from cumulant_workers.kernels.gram_sums import set_crosses, shift_and_scale_rows

from ...storage import Saved
from ...tensors.gram import Gram, Which, require_gram_memory, summed_vectors
from ...tensors.rows_form import RowsSeries
from ...tensors.sample import Sample
from ...tensors.series import TensorSeries
from ...tensors.sums.running import common_scale, shift_to_mean
from .costs import is_long_step
from .engine import ROWS, Job
from .stepping import SteppingEngine

# Shifted values beyond these could overflow or underflow in their eighth power.
_LARGEST = 1e30
_SMALLEST = 1e-30
# `squares` is summed afresh once its past sizes add up to this many times its present one.
_MOST_ERROR = 64
_STORED_ARRAYS = ("frame", "anchored_rows", "products", "squares")


@dataclass
class _Products:
    """A full window's shifted rows, each in the slot of its number modulo the size, and their products.

    Attributes
    ----------
    stop
        The window ends before this row.
    shift_scale
        Three rows: the shift in double-double, and the scale, which here is the same for all variables.
    products, squares
        As in `Gram`. An entry of the first is always computed afresh. The second is a running sum.
    accumulated_error
        The sum of the past traces of `squares`, which bounds its rounding error.
    """

    stop: int
    shift_scale: Floats
    rows: Floats
    products: Floats
    squares: Floats
    accumulated_error: float = 0.0

    @classmethod
    def of_rows(cls, rows: Floats, stop: int) -> "_Products":
        shift_scale = shift_to_mean(lambda: [rows], len(rows))
        shift_scale[2] = common_scale(shift_scale, (rows != rows[0]).any(axis=0))
        shifted, _ = shift_and_scale_rows(rows, shift_scale)
        gram = Gram(shifted, 1.0)
        return cls(stop, shift_scale, gram.rows, gram.products, gram.squares)

    def advance(self, rows: Floats) -> bool:
        """Put the next rows in place of the oldest, unless they are out of range; tell whether they were put."""
        rows, largest = shift_and_scale_rows(rows, self.shift_scale)
        if not largest <= _LARGEST:
            return False
        slots = np.arange(self.stop, self.stop + len(rows)) % len(self.rows)
        vectors = summed_vectors(self.rows, self.products)
        leaving = vectors[slots]
        self.rows[slots] = rows
        entries = self.rows @ rows.T
        set_crosses(self.products, slots, entries)
        entering = vectors[slots]
        self.accumulated_error += self.squares.trace()
        self.squares += np.concatenate([entering, leaving]).T @ np.concatenate([entering, -leaving])
        if vectors is self.products:  # The other vectors have changed too, in these slots.
            set_crosses(self.squares, slots, self.products @ entries)
        if not self.accumulated_error <= _MOST_ERROR * self.squares.trace():
            self.squares = vectors.T @ vectors
            self.accumulated_error = 0.0
        self.stop += len(rows)
        return True

    def gram(self) -> Gram:
        return Gram(self.rows, 1 / self.shift_scale[2, 0], self.products, self.squares)


def _passes_guard(gram: Gram) -> bool:
    """Tell whether the shift is within about a standard deviation of the mean, and that within range."""
    covariance_norm = math.sqrt(gram.squared_norm(Which(2))[0])
    return bool(max(gram.mean @ gram.mean, _SMALLEST**2) <= covariance_norm or not gram.rows.any())


class RowsEngine(SteppingEngine):
    """Keeps nothing but the rows. It serves windows by time, as a kept Gram matrix needs a fixed number of rows."""

    method = ROWS
    description = "rows, with their Gram matrix"

    def cumulants_of(self, rows: Floats) -> TensorSeries:
        return self.series(RowsSeries(Sample(rows, "cumulants"), self.spec.order), len(rows))


class GramEngine(RowsEngine):
    """Keeps the Gram matrix of a full window up to date, and gives results whose norms are already taken from it."""

    def __init__(self, job: Job) -> None:
        require_gram_memory(job.spec.rows, job.dim)
        super().__init__(job)
        self._products: _Products | None = None  # They catch up with the ring only when a result needs them.
        self._borrower: weakref.ref[Sample] | None = None

    def cumulants(self) -> TensorSeries:
        earlier = self._borrower and self._borrower()
        if earlier:
            earlier.lend_gram(None)
        sample = Sample(self.ring.copy(), "cumulants")
        order = self.spec.order
        if len(self.ring) == self.ring.capacity and order > 1:
            self._borrower = weakref.ref(sample)
            sample.lend_gram(self._updated_gram() or self._new_gram())
            sample.norm_factors(order)
        return self.series(RowsSeries(sample, order), sample.count)

    def _new_gram(self) -> Gram:
        self._products = _Products.of_rows(self.ring.rows(0, self.ring.capacity), self.ring.stop)
        return self._products.gram()

    def _updated_gram(self) -> Gram | None:
        """Bring the products up to the ring; drop them if that is no quicker than a new start, or fails the guard."""
        ring = self.ring
        products = self._products
        self._products = None  # An interrupted update leaves none.
        if products is None or is_long_step(ring.stop - products.stop, ring.capacity):
            return None
        is_in_range = products.stop == ring.stop or products.advance(ring.rows(products.stop, ring.stop))
        gram = products.gram()
        if is_in_range and _passes_guard(gram):
            self._products = products
            return gram
        self.rebuilds += 1
        return None

    def state(self) -> tuple[dict[str, Any], dict[str, AnyArray]]:
        products = self._products
        if products is None:
            return {"summed": False}, {}
        record = {"summed": True, "summed_rows": products.stop, "wear": float(products.accumulated_error)}
        arrays = products.shift_scale, products.rows, products.products, products.squares
        return record, dict(zip(_STORED_ARRAYS, arrays, strict=True))

    def restore(self, record: dict[str, Any], saved: Saved) -> None:
        if record["summed"]:
            shift_scale, rows, products, squares = map(saved.read, _STORED_ARRAYS)
            self._products = _Products(record["summed_rows"], shift_scale, rows, products, squares, record["wear"])
