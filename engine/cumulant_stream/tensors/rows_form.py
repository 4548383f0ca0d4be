"""The rows form, up to order 4: tensors that keep their rows and compute from them, and are packed only on demand."""

import math
from collections.abc import Sequence

import numpy as np

from cumulant_workers.arrays import Floats, Ints
from cumulant_workers.kernels.gram import Gram, inner_product
from cumulant_workers.kernels.packing import packed_size
from cumulant_workers.pools.pool import Pool

from ..memory import require_bytes
from ..messages import warn_caller
from .cancellation import AccuracyWarning
from .elements import Elements, SeriesElements
from .packed import PackedElements
from .sample import Sample

_VALUES_AT_A_TIME = 1 << 16


class RowsTensor(Elements):
    """A sample's tensor of order 2, 3 or 4, multiplied by `factor`."""

    def __init__(self, sample: Sample, order: int, factor: float = 1.0) -> None:
        self.sample = sample
        self.dim = sample.dim
        self.order = order
        self.factor = factor
        self.which = sample.which(order)

    def _as_packed(self) -> Elements:
        tensor = self.sample.packed(self.order).tensor(self.order)
        return tensor if self.factor == 1 else tensor.scaled(self.factor)

    def packed(self) -> Floats:
        return self._as_packed().packed()

    def _joint(self, *modes: Floats) -> Floats:
        """Give the joint moment or cumulant of some columns of scaled values, one column for each mode.

        The last two may be matrices of columns, and each of those adds an axis to the result.
        """
        count = self.sample.count
        *leading, third, fourth = modes
        moment = (third.T * math.prod(leading, start=1 / count)) @ fourth
        if not self.which.corrected:
            return np.asarray(moment)
        first, second = leading
        pairings = (first @ second) * (third.T @ fourth)
        crossed = np.multiply.outer(first @ third, second @ fourth)
        crossed += np.multiply.outer(second @ third, first @ fourth)
        pairings += crossed
        del crossed  # It may be as large as a covariance.
        return np.asarray(moment - pairings / count**2)

    def at(self, indices: Ints) -> Floats:
        length = max(1, _VALUES_AT_A_TIME // self.sample.count)
        indices = np.sort(indices)
        return np.concatenate([self._few_at(indices[top : top + length]) for top in range(0, len(indices), length)])

    def _few_at(self, indices: Ints) -> Floats:
        """Give the elements at a few indices. Each takes a copy of its variables' columns."""
        columns, units = zip(*map(self.sample.scaled_columns, indices.T), strict=True)

        def moment(*places: int) -> Floats:
            return np.asarray(np.mean(math.prod(columns[place] for place in places), axis=0))

        values = moment(*range(self.order))
        if self.which.corrected:
            values -= moment(0, 1) * moment(2, 3) + moment(0, 2) * moment(1, 3) + moment(0, 3) * moment(1, 2)
        return _in_units(self.factor * values, *units)

    def diagonal(self) -> Floats:
        means = self.sample.power_means
        units = 1 / self.sample.shift_scale[2]
        diagonal = means[self.order - 2]
        if self.which.corrected:
            diagonal = diagonal - 3 * means[0] ** 2
        return _in_units(self.factor * diagonal, *[units] * self.order)

    def norm_factors(self) -> tuple[float, float]:
        unit, root = self.sample.norm_factors(self.order)
        return abs(self.factor) * unit, root

    def _checked_gram(self) -> Gram | None:
        """Give the sample's `preferred_gram`, and warn if this tensor is lost in its rounding errors."""
        if not math.isfinite(self.factor):
            raise ValueError("the tensor has elements that are not finite")
        gram = self.sample.preferred_gram(self.order)
        if gram is None:
            return None
        if gram.is_noise(self.which):
            warn_caller(
                f"order {self.order} is so nearly zero that its contributions and directions are rounding errors in "
                "the rows form: select fewer variables",
                AccuracyWarning,
            )
        return gram

    def shares(self) -> Floats:
        gram = self._checked_gram()
        if gram is None:
            return self._as_packed().shares()
        squares = gram.slice_squares(self.which)
        return squares / squares.sum() if squares.any() and self.factor else np.full(self.dim, np.nan)

    def singular_pairs(self, count: int) -> tuple[Floats, Floats]:
        sample = self.sample
        if count <= sample.count < sample.dim and math.isfinite(self.factor):
            return self._singular_pairs_in_row_space(count)
        gram = self._checked_gram()
        if gram is None:
            return self._as_packed().singular_pairs(count)
        squares, vectors = np.linalg.eigh(gram.mode_products(self.which))
        values = abs(self.factor) * np.sqrt(squares[::-1][:count].clip(0))
        return _in_units(values, *[gram.unit] * self.order), vectors[:, ::-1][:, :count]

    def _singular_pairs_in_row_space(self, count: int) -> tuple[Floats, Floats]:
        """With fewer rows than variables, every direction lies in the rows' span. So work in a basis of that."""
        columns, units = self.sample.scaled_columns()
        unit = units[self.sample.power_means[0] > 0].max(initial=0.0) or 1.0
        basis, lengths, coordinates = np.linalg.svd((columns * (units / unit).clip(max=1)).T, full_matrices=False)
        if self.order == 2:
            values = abs(self.factor) * lengths[:count] ** 2 / self.sample.count
            return _in_units(values, unit, unit), basis[:, :count]
        within = Sample(np.ascontiguousarray(coordinates.T * lengths), self.sample.kind)
        values, vectors = RowsTensor(within, self.order, self.factor).singular_pairs(count)
        return _in_units(values, *[unit] * self.order), basis @ vectors

    def inner(self, other: Elements) -> float:
        if not isinstance(other, RowsTensor):
            return other.inner(self)
        if self.sample.preferred_gram(self.order) is None or other.sample.preferred_gram(self.order) is None:
            return self._as_packed().inner(other)
        ours = self.sample.gram()
        theirs = other.sample.gram()
        product = self.factor * other.factor * inner_product(ours, self.which, theirs, other.which)
        return float(_in_units(np.asarray(product), *[ours.unit, theirs.unit] * self.order))

    def paired_trace(self, matrix: Floats) -> float:
        columns, units = self.sample.scaled_columns()
        rows = columns @ (units[:, None] * matrix)
        squared_lengths = np.einsum("rj,rj->r", rows, rows)
        trace = np.mean(squared_lengths**2)
        if self.which.corrected:
            covariance = rows.T @ rows / len(rows)
            trace -= squared_lengths.mean() ** 2 + 2 * np.vdot(covariance, covariance)
        return float(self.factor * trace)

    def contract(self, vector: Floats, modes: int) -> Elements:
        if modes == 0:
            return self
        portfolio, portfolio_units = self.sample.transformed(vector[:, None]).scaled_columns()
        contracted = [portfolio[:, 0]] * modes
        factors = [self.factor] + [portfolio_units[0]] * modes
        new_order = self.order - modes
        if new_order == 0:
            value = self._joint(*contracted)
            return PackedElements(_in_units(value[None], *factors), self.dim, 0)
        columns, units = self.sample.scaled_columns()
        if new_order == 1:
            values = self._joint(*contracted, columns)
            return PackedElements(_in_units(values, *factors, units), self.dim, 1)
        require_bytes(
            16 * packed_size(self.dim, new_order) + 40 * self.dim**2,
            f"order {new_order} of {self.dim:,} variables",
            "contract more modes",
        )
        if new_order == 2:
            return PackedElements(self._packed_matrix(contracted, factors, columns, units), self.dim, 2)
        slices = []
        for j in range(self.dim):  # The elements whose sorted index starts with j.
            fixed = [*contracted, columns[:, j]]
            slices.append(self._packed_matrix(fixed, [*factors, units[j]], columns[:, j:], units[j:]))
        return PackedElements(np.concatenate(slices), self.dim, 3)

    def _packed_matrix(self, fixed: list[Floats], factors: list[float], columns: Floats, units: Floats) -> Floats:
        """Give the packed matrix whose two modes run over `columns`, with a `fixed` column in each other mode."""
        matrix = self._joint(*fixed, columns, columns)
        matrix = _in_units(matrix, *factors, units, units[:, None])
        return matrix[np.triu_indices(len(matrix))]

    def select(self, variables: Sequence[int]) -> "RowsTensor":
        return RowsTensor(self.sample.selected(variables), self.order, self.factor)

    def transform(self, matrix: Floats) -> "RowsTensor":
        return RowsTensor(self.sample.transformed(matrix), self.order, self.factor)

    def scaled(self, factor: float, divisor: float = 1.0) -> "RowsTensor":
        return RowsTensor(self.sample, self.order, float(np.float64(self.factor * factor) / divisor))

    def _has_same_source(self, other: "RowsTensor") -> bool:
        """Tell whether both are the same multiple of the same tensor of the same rows."""
        return (
            (self.which, self.factor) == (other.which, other.factor)
            and (self.sample.kind == "moments") == (other.sample.kind == "moments")
            and np.array_equal(self.sample.offset, other.sample.offset)
            and np.array_equal(self.sample.rows, other.sample.rows)
        )

    def equals(self, other: Elements) -> bool:
        if isinstance(other, RowsTensor):  # Both may be too large to pack, so try to decide without that.
            if self._has_same_source(other):
                return True
            if not np.array_equal(self.diagonal(), other.diagonal()):
                return False
        return super().equals(other)


def _in_units(values: Floats, *units: Floats | float) -> Floats:
    """Multiply by several factors, whose own product might leave the range of floats."""
    exponent: Floats | int = 0
    for unit in units:
        fraction, power = np.frexp(unit)
        values = values * fraction
        exponent = exponent + power
    return np.asarray(np.ldexp(values, exponent))


class RowsSeries(SeriesElements):
    """A sample's tensors of orders 1 to `order`."""

    form = "rows"

    def __init__(self, sample: Sample, order: int) -> None:
        self.sample = sample
        self.dim = sample.dim
        self.order = order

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
        """Give another kind of series of the same rows. One made from central moments has mean zero, as if packed."""
        sample = self.sample
        lost_mean = sample.kind == "central moments"
        offset = -Sample(sample.rows, "cumulants").first_order if lost_mean else sample.offset
        return RowsSeries(Sample(sample.rows, kind, offset), self.order)
