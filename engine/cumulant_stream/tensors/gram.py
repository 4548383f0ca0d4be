"""Norms, slices and eigenvalues of tensors up to order 4, from the Gram matrix of their rows.

With rows y_r, G = YY', S = Y'Y/t, q_r = mean_s(G_rs^2), and powers of G taken element by element:

    |M_k|^2 = sum(G^k) / t^2
    |C_4|^2 = |M_4|^2 - 6 mean(q^2) + 3 |S|^4 + 6 |SS|^2
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.gram_sums import centred_power_sums, covariance_of, precise_power_sums, precise_products

from ..memory import require_bytes

# Rounding leaves a squared norm about 1e-15 of the terms that make it. Above this share, the norm is good to 1e-8.
_LEAST_SHARE = 2e-7
_PANEL_ROWS = 128


class Which(NamedTuple):
    """A tensor of a sample: a moment, or at order 4 the cumulant, which differs from it."""

    order: int
    corrected: bool = False


def gram_bytes(count: int, dim: int) -> int:
    """Count the bytes that a `Gram` needs at its busiest, with a snapshot of its rows."""
    return 8 * (4 * count * dim + count**2 + 4 * min(count, dim) ** 2)


def require_gram_memory(count: int, dim: int) -> None:
    """Refuse a Gram matrix that cannot fit."""
    require_bytes(gram_bytes(count, dim), f"the rows form of {count:,} rows of {dim:,} variables", "use fewer rows")


def summed_vectors(rows: Floats, products: Floats) -> Floats:
    """Pick the vectors whose outer products add up to a `Gram`'s `squares`: those that make it the smaller."""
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
        self.rows, self.unit, self._given = rows, unit, (products, squares)
        self._count, self._dim = rows.shape
        self.mean = np.full(len(rows), 1 / len(rows)) @ rows if centred else np.zeros(self._dim)
        self._is_narrow = self._dim < self._count

    @cached_property
    def products(self) -> Floats:
        return self.rows @ self.rows.T if self._given[0] is None else self._given[0]

    @cached_property
    def squares(self) -> Floats:
        if self._given[1] is not None:
            return self._given[1]
        vectors = self.rows if self._is_narrow else self.products
        return np.asarray(vectors.T @ vectors)

    @cached_property
    def _towards_mean(self) -> Floats:
        return self.rows @ self.mean

    @cached_property
    def _shifts(self) -> Floats:
        """G_rs is products[r, s] less these at r and at s."""
        return np.asarray(self._towards_mean - self.mean @ self.mean / 2)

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
        count, along, shifts = self._count, self._towards_mean, np.zeros(self._count)
        if self.mean.any():
            shifts = self.squares @ np.full(count, 1 / count) - along * along.sum()
            shifts -= shifts.mean() / 2
        return float(centred_power_sums(self.squares, shifts, math.sqrt(count) * along)[0].sum()) / count**4

    @cached_property
    def _moment_norms(self) -> list[float]:
        return list((self._row_means.sum(axis=1) / self._count).tolist())

    @cached_property
    def _cumulant_norm(self) -> tuple[float, bool]:
        (second, _, fourth), q = self._moment_norms, self._row_means[0]
        added, taken = fourth + 3 * second**2 + 6 * self._fourth_trace, 6 * float(q @ q) / self._count
        return added - taken, added - taken >= _LEAST_SHARE * (added + taken)

    def squared_norm(self, which: Which) -> tuple[float, bool]:
        """Give a tensor's squared norm in the rows' units, and whether cancellation has left it enough digits."""
        if which.corrected:
            return self._cumulant_norm
        second, third, fourth = norms = self._moment_norms
        return norms[which.order - 2], which.order != 3 or third >= _LEAST_SHARE * math.sqrt(second * fourth)

    def precise_squared_norm(self, which: Which) -> float:
        """Give the same at many times the cost, in about 32 digits."""
        rows, count = self._two_floats(self.rows - self.mean), self._count
        products = precise_products(rows, rows)
        sums = precise_power_sums(products)
        second, third, fourth = (_exact_sum(sums[:, k]) / count**2 for k in range(3))
        if not which.corrected:
            return max(0.0, float((second, third, fourth)[which.order - 2]))
        if self._is_narrow:
            columns = self._two_floats(rows[0].T)
            products = precise_products(columns, columns)
        fourth_trace = _exact_sum(precise_power_sums(precise_products(products, products))[:, 0]) / count**4
        mean_square_q = sum(_exact_sum(row) ** 2 for row in sums[:, 0].T) / count**3
        return max(0.0, float(fourth - 6 * mean_square_q + 3 * second**2 + 6 * fourth_trace))

    @staticmethod
    def _two_floats(matrix: Floats) -> Floats:
        return np.array([matrix, np.zeros(matrix.shape)], order="C")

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
        count, rows, q = self._count, self.rows - self.mean, self._row_means[0]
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
            weights[:, top:] /= 2
            yield rows[top:stop], weights @ rows[:stop] / count**2

    def slice_squares(self, which: Which) -> Floats:
        """Give the squared norm of each variable's slice, in the rows' units."""
        squares = 2 * np.sum([np.einsum("rj,rj->j", *pair) for pair in self._half_mode_panels(which)], axis=0)
        if which.corrected and self._is_narrow:
            squares += 6 * np.einsum("jk,jk->j", self._covariance_squared, self._covariance_squared)
        return np.asarray(squares.clip(0))

    def mode_products(self, which: Which) -> Floats:
        """Give the unfolding times its transpose, in the rows' units."""
        left, right = map(np.concatenate, zip(*self._half_mode_panels(which), strict=True))
        half = left.T @ right
        if which.corrected and self._is_narrow:
            half += 3 * self._covariance_squared @ self._covariance_squared
        return np.asarray(half + half.T)

    def spectrum(self) -> Floats:
        """Give the covariance's eigenvalues, rising, in some unit; zeros may be left out."""
        smaller = self._covariance if self._is_narrow else self._centred_products(0, self._count)
        return np.asarray(np.linalg.eigvalsh(smaller))


def _exact_sum(values: Floats) -> Fraction:
    floats = values.ravel().tolist()
    high = math.fsum(floats)
    return Fraction(high) + Fraction(math.fsum([*floats, -high]))


def inner_product(first: Gram, which: Which, second: Gram, other: Which) -> float:
    """Give the inner product of two samples' tensors of one order, in their rows' units, from their cross products."""
    cross = (first.rows - first.mean) @ (second.rows - second.mean).T
    squares = cross * cross
    total = float(np.vdot(squares, (np.ones_like(cross), cross, squares)[which.order - 2])) / cross.size
    if other.corrected:
        total -= 3 * np.mean(squares.mean(axis=1) ** 2)
    if which.corrected:
        total -= 3 * np.mean(squares.mean(axis=0) ** 2)
    if which.corrected and other.corrected:
        both = cross @ cross.T / cross.size
        total += 3 * squares.mean() ** 2 + 6 * np.vdot(both, both)
    return float(total)
