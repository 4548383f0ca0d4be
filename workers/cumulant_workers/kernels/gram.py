"""Norms, slices and eigenvalues of tensors up to order 4, from the Gram matrix of their rows.

Let Y hold t centred rows. Let G = YY' be their Gram matrix, S = Y'Y/t their covariance, and q_r the mean over s of
G_rs^2. With powers of G taken element by element, the moments M_k and the fourth cumulant C_4 have the norms

    |M_k|^2 = sum(G^k) / t^2
    |C_4|^2 = |M_4|^2 - 6 mean(q^2) + 3 |S|^4 + 6 |SS|^2

So no tensor need be built, however many variables there are.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .gram_sums import centred_power_sums, covariance_of, eigenvalues_of, precise_power_sums, precise_products
from .packing import series_size

# Rounding leaves a squared norm about 1e-15 of the terms that make it. Above this share, the norm is good to 1e-8.
_LEAST_SHARE = 2e-7
_PANEL_ROWS = 128
# nu is a tensor's norm over the covariance's norm to the power order / 2. Below this nu, contributions and directions
# from a Gram matrix are mostly rounding error.
_NOISE_NU = 1e-6


class Which(NamedTuple):
    """Names one of a sample's tensors: the moment of an order or, if `corrected`, the fourth cumulant.

    The cumulants of orders 2 and 3 are the central moments, so they need no correction.
    """

    order: int
    corrected: bool = False


def gram_bytes(count: int, dim: int) -> int:
    """Estimate the peak memory of a `Gram` of `count` rows, including a copy of the rows."""
    return 8 * (4 * count * dim + count**2 + 4 * min(count, dim) ** 2)


def is_packing_quicker(count: int, dim: int, order: int, gram_cost: float = 1.0) -> bool:
    """Tell whether the packed tensors come sooner than the Gram matrix does, at `gram_cost` times its usual time."""
    packing_work = series_size(dim, order) * (count + 100)
    gram_work = gram_cost * count**2 * (dim + 20) / 2
    return packing_work < gram_work


def summed_vectors(rows: Floats, products: Floats) -> Floats:
    """Give the matrix v for which `Gram.squares` is ``v.T @ v``: the rows or their products, whichever is narrower."""
    return rows if rows.shape[1] < len(rows) else products


class Gram:
    """The Gram matrix of rows that lie near their mean, which is taken out on the fly.

    Parameters
    ----------
    rows
        In any order, and in units that keep their eighth powers in range.
    unit
        The size of 1 in `rows`, in the data's own units.
    products, squares
        ``rows @ rows.T``, and ``v.T @ v`` for the `summed_vectors`. They are computed if not given.
    centred
        False for moments about zero.
    """

    def __init__(
        self,
        rows: Floats,
        unit: float,
        products: Floats | None = None,
        squares: Floats | None = None,
        centred: bool = True,
    ) -> None:
        self.rows = rows
        self.unit = unit
        self._given_products = products
        self._given_squares = squares
        self._count, self._dim = rows.shape
        self.mean = np.full(len(rows), 1 / len(rows)) @ rows if centred else np.zeros(self._dim)
        self._is_narrow = self._dim < self._count

    @cached_property
    def products(self) -> Floats:
        """The inner products of all pairs of rows, before centring."""
        return self.rows @ self.rows.T if self._given_products is None else self._given_products

    @cached_property
    def squares(self) -> Floats:
        """``v.T @ v`` for the `summed_vectors`, before centring."""
        if self._given_squares is not None:
            return self._given_squares
        vectors = self.rows if self._is_narrow else self.products
        return np.asarray(vectors.T @ vectors)

    @cached_property
    def _products_with_mean(self) -> Floats:
        return self.rows @ self.mean

    @cached_property
    def _shifts(self) -> Floats:
        """The terms that centre the products: G_rs = products[r, s] - shifts[r] - shifts[s]."""
        return np.asarray(self._products_with_mean - self.mean @ self.mean / 2)

    @cached_property
    def _row_means(self) -> Floats:
        """The means over s of G's powers 2, 3 and 4; the first is q."""
        return centred_power_sums(self.products, self._shifts, np.zeros(self._count)) / self._count

    @cached_property
    def _covariance(self) -> Floats:
        return covariance_of(self.squares, self.mean, self._count)

    @cached_property
    def _covariance_squared(self) -> Floats:
        return self._covariance @ self._covariance.T

    @cached_property
    def _fourth_trace(self) -> float:
        """|SS|^2, which is |GG|^2 / t^4."""
        if self._is_narrow:
            return float(np.vdot(self._covariance_squared, self._covariance_squared))
        # GG is `squares` less t a a', for a = products @ 1 / t, and then centred as G is.
        count = self._count
        a = self._products_with_mean
        shifts = np.zeros(count)
        if self.mean.any():
            shifts = self.squares @ np.full(count, 1 / count) - a * a.sum()
            shifts -= shifts.mean() / 2
        sums_of_squares = centred_power_sums(self.squares, shifts, math.sqrt(count) * a)[0]
        return float(sums_of_squares.sum()) / count**4

    @cached_property
    def _moment_norms(self) -> list[float]:
        """|M_2|^2, |M_3|^2 and |M_4|^2."""
        return list((self._row_means.sum(axis=1) / self._count).tolist())

    @cached_property
    def _cumulant_norm(self) -> tuple[float, bool]:
        """|C_4|^2, and whether cancellation has left it enough digits."""
        second, _, fourth = self._moment_norms
        q = self._row_means[0]
        added = fourth + 3 * second**2 + 6 * self._fourth_trace
        subtracted = 6 * float(q @ q) / self._count
        square = added - subtracted
        return square, square >= _LEAST_SHARE * (added + subtracted)

    def squared_norm(self, which: Which) -> tuple[float, bool]:
        """Give a tensor's squared norm in the rows' units, and whether cancellation has left it enough digits."""
        if which.corrected:
            return self._cumulant_norm
        second, third, fourth = self._moment_norms
        if which.order == 3:  # Only odd powers have terms of both signs.
            return third, third >= _LEAST_SHARE * math.sqrt(second * fourth)
        return self._moment_norms[which.order - 2], True

    def is_noise(self, which: Which) -> bool:
        """Tell whether a tensor is so nearly zero that its slices are lost in rounding errors."""
        square, _ = self.squared_norm(which)
        return bool(square < _NOISE_NU**2 * self._moment_norms[0] ** (which.order / 2))

    def precise_squared_norm(self, which: Which) -> float:
        """Compute a tensor's squared norm in double-double: about 32 digits, at many times the cost."""
        count = self._count
        rows = double_double(self.rows - self.mean)
        products = precise_products(rows, rows)
        sums = precise_power_sums(products)
        moment_norms = [_exact_sum(sums[:, k]) / count**2 for k in range(3)]
        if not which.corrected:
            return max(0.0, float(moment_norms[which.order - 2]))
        if self._is_narrow:  # Y'Y has the same fourth trace as YY', and is smaller.
            columns = double_double(rows[0].T)
            products = precise_products(columns, columns)
        sums_of_squares = precise_power_sums(precise_products(products, products))[:, 0]
        fourth_trace = _exact_sum(sums_of_squares) / count**4
        mean_square_q = sum(_exact_sum(row) ** 2 for row in sums[:, 0].T) / count**3
        second, _, fourth = moment_norms
        return max(0.0, float(fourth - 6 * mean_square_q + 3 * second**2 + 6 * fourth_trace))

    def _centred_products(self, top: int, stop: int) -> Floats:
        """Give rows [top, stop) of G, up to column `stop`."""
        panel = self.products[top:stop, :stop] - self._shifts[:stop]
        panel -= self._shifts[top:stop, None]
        return panel

    def _half_mode_panels(self, which: Which) -> Iterator[tuple[Floats, Floats]]:
        """Yield pairs (a, b) such that the sum of a'b, plus its transpose, is the unfolding times its transpose.

        That matrix is Y'HY / t^2 for a symmetric H, of which only the lower triangle is formed, a panel at a time.
        At order 4 it leaves out the cumulant's 6 SSSS, unless there are fewer rows than variables.
        """
        count = self._count
        rows = self.rows - self.mean
        q = self._row_means[0]
        if which.corrected and not self._is_narrow:
            whole = self._centred_products(0, count)
            whole_squared = whole @ whole.T * (6 / count**2)
        for top in range(0, count, _PANEL_ROWS):
            stop = min(count, top + _PANEL_ROWS)
            panel = self._centred_products(top, stop)
            weights = panel.copy() if which.order == 2 else panel * panel
            if which.corrected:
                weights -= 3 * q[:stop]
                weights -= 3 * (q[top:stop, None] - q.mean())
            if which.order == 4:
                weights *= panel
            if which.corrected and not self._is_narrow:
                weights += whole[top:stop] @ whole_squared[:, :stop]
            weights[:, top:] /= 2  # Adding the transpose counts the diagonal block twice.
            yield rows[top:stop], weights @ rows[:stop] / count**2

    def slice_squares(self, which: Which) -> Floats:
        """Give the squared norm of each variable's slice, in the rows' units."""
        diagonals = [np.einsum("rj,rj->j", left, right) for left, right in self._half_mode_panels(which)]
        squares = 2 * np.sum(diagonals, axis=0)
        if which.corrected and self._is_narrow:
            squares += 6 * np.einsum("jk,jk->j", self._covariance_squared, self._covariance_squared)
        return np.asarray(squares.clip(0))

    def mode_products(self, which: Which) -> Floats:
        """Give the unfolding times its transpose, in the rows' units."""
        lefts, rights = zip(*self._half_mode_panels(which), strict=True)
        half = np.concatenate(lefts).T @ np.concatenate(rights)
        del lefts, rights  # They are as large as the rows.
        if which.corrected and self._is_narrow:
            half += 3 * self._covariance_squared @ self._covariance_squared
        return np.asarray(half + half.T)

    def spectrum(self) -> Floats:
        """Give the covariance's eigenvalues, rising, in some unit; zeros may be left out."""
        smaller = self._covariance if self._is_narrow else self._centred_products(0, self._count)
        return eigenvalues_of(smaller)


def double_double(matrix: Floats) -> Floats:
    """Give a matrix in double-double, as a high layer and a low layer of zeros."""
    return np.array([matrix, np.zeros(matrix.shape)], order="C")


def _exact_sum(values: Floats) -> Fraction:
    """Add floats up to double-double precision: their rounded sum, plus what that rounding left out."""
    floats = values.ravel().tolist()
    high = math.fsum(floats)
    low = math.fsum([*floats, -high])
    return Fraction(high) + Fraction(low)


def inner_product(first: Gram, first_which: Which, second: Gram, second_which: Which) -> float:
    """Give the inner product of two samples' tensors of one order, in their rows' units, from their cross products."""
    cross = (first.rows - first.mean) @ (second.rows - second.mean).T
    squares = cross * cross
    if first_which.order == 2:
        other_factor = np.ones_like(cross)
    elif first_which.order == 3:
        other_factor = cross
    else:
        other_factor = squares
    total = float(np.vdot(squares, other_factor)) / cross.size
    if second_which.corrected:
        total -= 3 * np.mean(squares.mean(axis=1) ** 2)
    if first_which.corrected:
        total -= 3 * np.mean(squares.mean(axis=0) ** 2)
    if first_which.corrected and second_which.corrected:
        both = cross @ cross.T / cross.size
        total += 3 * squares.mean() ** 2 + 6 * np.vdot(both, both)
    return float(total)
