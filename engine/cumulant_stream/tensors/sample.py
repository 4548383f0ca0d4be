"""The rows behind a series in the rows form, and the results that its tensors have in common."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cumulant_workers.arrays import Floats, read_only
from cumulant_workers.kernels.gram import Gram, Which, double_double, gram_bytes, is_packing_quicker
from cumulant_workers.kernels.gram_sums import column_power_means, precise_products, shift_and_scale_rows
from cumulant_workers.kernels.packing import packed_size
from cumulant_workers.kernels.shifts import common_scale, scale_only, shift_to_mean
from cumulant_workers.pools.pool import TENSOR_SPLIT, Pool

from ..checks import FORMS, one_of, pool_or_default
from ..memory import fits, require_bytes
from .packed import PackedSeries, own_array
from .sums.backend import RowChunks, longest_batch
from .sums.running import flat_series
from .sums.splitting import MemoryEstimate
from .sums.terms import moments_from

# The highest order that the rows form reaches.
HIGHEST_ROWS_ORDER = 4
# Double-double arithmetic takes about this many times as long as a matrix product.
_PRECISE_COST = 25


def form_on(pool: Pool, form: str) -> str:
    """Give the form to use on a pool. One that splits the tensor allows only the packed form."""
    if pool.split != TENSOR_SPLIT:
        return form
    if form == "rows":
        raise ValueError("the rows form holds no tensor to split: leave out either the form or the split")
    return "packed"


def checked_form(form: Any, order: int) -> str:
    """Check the name of a form, and that it reaches the order."""
    if one_of("form", form, FORMS) == "rows" and order > HIGHEST_ROWS_ORDER:
        raise ValueError(f"the rows form goes up to order {HIGHEST_ROWS_ORDER}, not {order}: use the packed form")
    return str(form)


def require_gram_memory(count: int, dim: int) -> None:
    """Refuse a Gram matrix that cannot fit."""
    require_bytes(gram_bytes(count, dim), f"the rows form of {count:,} rows of {dim:,} variables", "use fewer rows")


class Sample:
    """The rows ``rows + offset``, and the kind of tensors that they stand for.

    The rows are kept as they came. Centring them would round, and that would be all that is left of a tight hedge.
    """

    def __init__(self, rows: Floats, kind: str, offset: Floats | None = None) -> None:
        self.rows = rows
        self.kind = kind
        self.count, self.dim = rows.shape
        self.offset = np.zeros(self.dim) if offset is None else offset
        self._gram: Gram | None = None
        self._norms: dict[int, tuple[float, float]] = {}
        self._packed: PackedSeries | None = None

    def __getstate__(self) -> tuple[Any, ...]:
        return self.rows, self.kind, self.offset, self._norms

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        rows, kind, offset, norms = state
        Sample.__init__(self, own_array(rows), kind, own_array(offset))
        self._norms.update(norms)

    def which(self, order: int) -> Which:
        """Name this sample's tensor of order 2, 3 or 4 for a `Gram`."""
        return Which(order, corrected=order == 4 and self.kind == "cumulants")

    @cached_property
    def _shift_to_mean(self) -> Floats:
        return shift_to_mean(lambda: [self.rows], self.count)

    @cached_property
    def shift_scale(self) -> Floats:
        """The shift and scale that turn `rows` into scaled deviations, or for raw moments into the scaled data."""
        if self.kind != "moments":
            return self._shift_to_mean
        shift_scale = scale_only(lambda: [self.rows + self.offset], self.count, self.dim)
        shift_scale[0] = -self.offset
        return shift_scale

    @property
    def first_order(self) -> Floats:
        """The tensor of order 1."""
        shift, remainder, _ = self._shift_to_mean
        return np.zeros(self.dim) if self.kind == "central moments" else (shift + self.offset) + remainder

    def scaled_columns(self, variables: Any = slice(None)) -> tuple[Floats, Floats]:
        """Give some variables' shifted and scaled values, which are below 2, and the inverse of each scale."""
        shift, remainder, scale = self.shift_scale[:, variables]
        return ((self.rows[:, variables] - shift) - remainder) * scale, 1 / scale

    @cached_property
    def power_means(self) -> Floats:
        """The mean powers 2, 3 and 4 of each variable's shifted and scaled values."""
        return column_power_means(read_only(self.rows), self.shift_scale)

    def selected(self, variables: Sequence[int]) -> "Sample":
        """Keep some variables."""
        return Sample(np.ascontiguousarray(self.rows[:, variables]), self.kind, self.offset[variables])

    def transformed(self, matrix: Floats) -> "Sample":
        """Multiply by a matrix in double-double, so that a hedge keeps its digits however nearly it cancels."""
        # A high and a low layer. The extra row repeats the first, whose product becomes the new offset.
        rows = np.zeros((2, self.count + 1, self.dim))
        rows[0, :-1] = self.rows
        rows[0, -1] = self.rows[0]
        high, low = precise_products(rows, double_double(matrix.T))
        deviations = (high[:-1] - high[-1]) + (low[:-1] - low[-1])
        offset = high[-1] + (low[-1] + self.offset @ matrix)
        return Sample(deviations, self.kind, offset)

    def divided(self, divisors: Floats) -> "Sample":
        """Divide each variable by a number."""
        deviations = (self.rows - self.rows[0]) / divisors
        offset = (self.rows[0] + self.offset) / divisors
        return Sample(deviations, self.kind, offset)

    def lend_gram(self, gram: Gram | None) -> None:
        """Use a window's own Gram matrix of these rows, until the window takes it back by lending None."""
        self._gram = gram

    def keep_gram(self, order: int) -> None:
        """Keep the Gram matrix, if that is what serves this order, for a reader who will soon want several figures."""
        if self._gram is None and not self._packs_faster(order, 1):
            require_gram_memory(self.count, self.dim)
            self._gram = self.gram()

    def gram(self) -> Gram:
        """Give the Gram matrix. A new one is not kept, as it may be far larger than the rows."""
        if self._gram is not None:
            return self._gram
        shift_scale = self.shift_scale.copy()
        scale = common_scale(shift_scale, self.power_means[0] > 0)
        shift_scale[2] = scale
        scaled_rows = shift_and_scale_rows(self.rows, shift_scale)[0]
        return Gram(scaled_rows, 1 / scale, centred=self.kind != "moments")

    def _packs_faster(self, order: int, gram_cost: float) -> bool:
        """Tell whether the packed tensor fits, and the Gram matrix does not or, at `gram_cost` times, is slower."""
        is_gram_slower = is_packing_quicker(self.count, self.dim, order, gram_cost)
        is_gram_worse = is_gram_slower or not fits(gram_bytes(self.count, self.dim))
        return is_gram_worse and MemoryEstimate(self.dim, order, 0, pool_or_default(None)).fits()

    def preferred_gram(self, order: int) -> Gram | None:
        """Give the Gram matrix, or None where the packed tensor serves better: it is smaller, or has more digits."""
        if self._gram is None:
            if self._packs_faster(order, 1):
                return None
            require_gram_memory(self.count, self.dim)
        gram = self.gram()
        _, is_accurate = gram.squared_norm(self.which(order))
        if not is_accurate and self._packs_faster(order, _PRECISE_COST):
            return None
        return gram

    def norm_factors(self, order: int) -> tuple[float, float]:
        """Give two factors whose product is a tensor's 2-norm. They are computed only once."""
        if order in self._norms:
            return self._norms[order]
        gram = self.preferred_gram(order)
        if gram is None:
            self._norms[order] = self.packed(order).tensor(order).norm_factors()
            return self._norms[order]
        self._norms[order] = _norm_factors(gram, self.which(order))
        for lower in range(2, order):  # They cost little now, and a new Gram matrix later.
            if lower in self._norms:
                continue
            which = Which(lower)
            _, is_accurate = gram.squared_norm(which)
            if is_accurate:
                self._norms[lower] = _norm_factors(gram, which)
        return self._norms[order]

    def packed(self, order: int, pool: Pool | None = None) -> PackedSeries:
        """Give the packed series up to at least `order`, if it fits in memory. It is kept, and is read-only."""
        if self._packed is None or self._packed.order < order:
            self._packed = self._pack(order, pool_or_default(pool))
        return self._packed

    def _pack(self, order: int, pool: Pool) -> PackedSeries:
        MemoryEstimate(self.dim, order, 0, pool).require(
            f"packing order {order} of {self.dim:,} variables ({packed_size(self.dim, order):,} elements)",
            "index, select or contract the tensor instead",
        )
        is_raw = self.kind == "moments"
        rows = self.rows + self.offset if is_raw else self.rows
        length = longest_batch(pool)
        pieces = [rows[top : top + length] for top in range(0, self.count, length)]
        backend = RowChunks(self.dim, order, "double", pool)
        flat = flat_series(lambda: pieces, self.count, is_raw, backend)
        flat[1 : 1 + self.dim] = self.first_order
        if self.kind == "central moments":
            flat = moments_from(flat, self.dim, order, pool)
        return PackedSeries(read_only(flat), self.dim, order)


def _norm_factors(gram: Gram, which: Which) -> tuple[float, float]:
    """Give a tensor's 2-norm as a unit and the norm in that unit, neither of which can overflow."""
    square, is_accurate = gram.squared_norm(which)
    covariance_norm = math.sqrt(gram.squared_norm(Which(2))[0])
    if covariance_norm == 0:
        return 0.0, 1.0
    if not is_accurate:
        square = gram.precise_squared_norm(which)
    # The covariance's norm over the number of variables is at most the largest variance, whose powers are in range.
    variance = covariance_norm / gram.rows.shape[1]
    unit = float((math.sqrt(variance) * gram.unit) ** which.order)
    return unit, math.sqrt(square) / variance ** (which.order / 2)
