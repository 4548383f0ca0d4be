"""The rows form, to order 4: tensors that are answered from their rows, and packed only on demand."""

import math
from collections.abc import Sequence

import numpy as np

from cumulant_workers.arrays import Floats, Ints
from cumulant_workers.kernels.packing import packed_size
from cumulant_workers.pools.pool import Pool

from ..memory import require_bytes
from ..messages import warn_caller
from .cancellation import AccuracyWarning
from .elements import Elements, SeriesElements
from .gram import Gram, inner_product
from .packed import PackedElements
from .sample import Sample

# Below this share of their terms, contributions and directions from a Gram matrix are mostly rounding.
_NOISE_NU = 1e-6
_VALUES_AT_A_TIME = 1 << 16


class RowsTensor(Elements):
    """`factor` times a sample's tensor of an order from 2."""

    def __init__(self, sample: Sample, order: int, factor: float = 1.0) -> None:
        self.sample, self.dim, self.order, self.factor = sample, sample.dim, order, factor
        self.which = sample.which(order)

    def _as_packed(self) -> Elements:
        tensor = self.sample.packed(self.order).tensor(self.order)
        return tensor if self.factor == 1 else tensor.scaled(self.factor)

    def packed(self) -> Floats:
        return self._as_packed().packed()

    def _joint(self, *modes: Floats) -> Floats:
        """Give the tensor with a column of scaled values in each mode. The last two may be matrices of columns."""
        count, (*others, third, fourth) = self.sample.count, modes
        moment = (third.T * math.prod(others, start=1 / count)) @ fourth
        if not self.which.corrected:
            return np.asarray(moment)
        first, second = others
        pairings = (first @ second) * (third.T @ fourth)
        pairings += np.multiply.outer(first @ third, second @ fourth) + np.multiply.outer(
            second @ third, first @ fourth
        )
        return np.asarray(moment - pairings / count**2)

    def at(self, indices: Ints) -> Floats:
        length = max(1, _VALUES_AT_A_TIME // self.sample.count)
        indices = np.sort(indices)
        return np.concatenate([self._few_at(indices[top : top + length]) for top in range(0, len(indices), length)])

    def _few_at(self, indices: Ints) -> Floats:
        columns, units = zip(*map(self.sample.scaled_columns, indices.T), strict=True)

        def moment(*places: int) -> Floats:
            return np.asarray(np.mean(math.prod(columns[place] for place in places), axis=0))

        values = moment(*range(self.order))
        if self.which.corrected:
            values -= moment(0, 1) * moment(2, 3) + moment(0, 2) * moment(1, 3) + moment(0, 3) * moment(1, 2)
        return _in_units(self.factor * values, *units)

    def diagonal(self) -> Floats:
        means, units = self.sample.power_means, 1 / self.sample.shift_scale[2]
        diagonal = means[self.order - 2] - 3 * means[0] ** 2 if self.which.corrected else means[self.order - 2]
        return _in_units(self.factor * diagonal, *[units] * self.order)

    def norm_factors(self) -> tuple[float, float]:
        unit, root = self.sample.norm_factors(self.order)
        return abs(self.factor) * unit, root

    def _checked_gram(self) -> Gram | None:
        if not math.isfinite(self.factor):
            raise ValueError("the tensor has elements that are not finite")
        gram = self.sample.sound_gram(self.order)
        if gram and gram.squared_norm(self.which)[0] < _NOISE_NU**2 * gram.squared_norm(self.sample.which(2))[0] ** (
            self.order / 2
        ):
            warn_caller(
                f"order {self.order} is so nearly zero that its contributions and directions are rounding errors in "
                "the rows form: select fewer variables",
                AccuracyWarning,
            )
        return gram

    def shares(self) -> Floats:
        if (gram := self._checked_gram()) is None:
            return self._as_packed().shares()
        squares = gram.slice_squares(self.which)
        return squares / squares.sum() if squares.any() and self.factor else np.full(self.dim, np.nan)

    def singular_pairs(self) -> tuple[Floats, Floats]:
        if (gram := self._checked_gram()) is None:
            return self._as_packed().singular_pairs()
        squares, vectors = np.linalg.eigh(gram.mode_products(self.which))
        values = abs(self.factor) * np.sqrt(squares[::-1].clip(0))
        return _in_units(values, *[gram.unit] * self.order), vectors[:, ::-1]

    def inner(self, other: Elements) -> float:
        if not isinstance(other, RowsTensor):
            return other.inner(self)
        if self.sample.sound_gram(self.order) is None or other.sample.sound_gram(self.order) is None:
            return self._as_packed().inner(other)
        ours, theirs = self.sample.gram(), other.sample.gram()
        product = self.factor * other.factor * inner_product(ours, self.which, theirs, other.which)
        return float(_in_units(np.asarray(product), *[ours.unit, theirs.unit] * self.order))

    def paired_trace(self, matrix: Floats) -> float:
        columns, units = self.sample.scaled_columns()
        rows = columns @ (units[:, None] * matrix)
        radii, covariance = np.einsum("rj,rj->r", rows, rows), rows.T @ rows / len(rows)
        pairings = radii.mean() ** 2 + 2 * np.vdot(covariance, covariance) if self.which.corrected else 0.0
        return float(self.factor * (np.mean(radii**2) - pairings))

    def contract(self, vector: Floats, modes: int) -> Elements:
        if modes == 0:
            return self
        values, (unit,) = self.sample.transformed(vector[:, None]).scaled_columns()
        portfolios, left = [values[:, 0]] * modes, self.order - modes
        factors = [self.factor, *[unit] * modes]
        if left == 0:
            return PackedElements(_in_units(self._joint(*portfolios)[None], *factors), self.dim, 0)
        free, units = self.sample.scaled_columns()
        if left == 1:
            return PackedElements(_in_units(self._joint(*portfolios, free), *factors, units), self.dim, 1)
        require_bytes(
            16 * packed_size(self.dim, left) + 40 * self.dim**2,
            f"order {left} of {self.dim:,} variables",
            "contract more modes",
        )
        slices = []
        for first in range(self.dim if left == 3 else 1):  # At order 3, a matrix for each first index.
            fixed, fixed_units = ([free[:, first]], [units[first]]) if left == 3 else ([], [])
            matrix = self._joint(*portfolios, *fixed, free[:, first:], free[:, first:])
            matrix = _in_units(matrix, *factors, *fixed_units, units[first:], units[first:, None])
            slices.append(matrix[np.triu_indices(len(matrix))])
        return PackedElements(np.concatenate(slices), self.dim, left)

    def select(self, variables: Sequence[int]) -> "RowsTensor":
        return RowsTensor(self.sample.selected(variables), self.order, self.factor)

    def transform(self, matrix: Floats) -> "RowsTensor":
        return RowsTensor(self.sample.transformed(matrix), self.order, self.factor)

    def scaled(self, factor: float, divisor: float = 1.0) -> "RowsTensor":
        return RowsTensor(self.sample, self.order, float(np.float64(self.factor * factor) / divisor))

    def equals(self, other: Elements) -> bool:
        if isinstance(other, RowsTensor):  # Both may be too large to pack.
            ours, theirs = (
                (k.which, k.factor, k.sample.kind == "moments", k.sample.offset.tolist()) for k in (self, other)
            )
            if ours == theirs and np.array_equal(self.sample.rows, other.sample.rows):
                return True
            if not np.array_equal(self.diagonal(), other.diagonal()):
                return False
        return super().equals(other)


def _in_units(values: Floats, *units: Floats | float) -> Floats:
    """Multiply by several factors, whose own product might leave the range of floats."""
    exponent: Floats | int = 0
    for unit in units:
        fraction, power = np.frexp(unit)
        values, exponent = values * fraction, exponent + power
    return np.asarray(np.ldexp(values, exponent))


class RowsSeries(SeriesElements):
    """A sample's tensors."""

    form = "rows"

    def __init__(self, sample: Sample, order: int) -> None:
        self.sample, self.dim, self.order = sample, sample.dim, order

    def tensor(self, order: int) -> Elements:
        return RowsTensor(self.sample, order) if order > 1 else PackedElements(self.sample.first_order, self.dim, 1)

    def flat(self) -> Floats:
        return self.sample.packed(self.order).flat()

    def in_packed_form(self, pool: Pool) -> SeriesElements:
        return self.sample.packed(self.order, pool)

    def spectrum(self) -> Floats:
        return self.sample.gram().spectrum()

    def select(self, variables: Sequence[int]) -> "RowsSeries":
        return RowsSeries(self.sample.selected(variables), self.order)

    def transform(self, matrix: Floats) -> "RowsSeries":
        return RowsSeries(self.sample.transformed(matrix), self.order)

    def divided(self, divisors: Floats) -> "RowsSeries":
        return RowsSeries(self.sample.divided(divisors), self.order)

    def of_kind(self, kind: str) -> "RowsSeries":
        """Give other tensors of the same rows. Central moments have lost the mean, as packed ones have."""
        sample = self.sample
        lost_mean = sample.kind == "central moments"
        offset = -Sample(sample.rows, "cumulants").first_order if lost_mean else sample.offset
        return RowsSeries(Sample(sample.rows, kind, offset), self.order)
