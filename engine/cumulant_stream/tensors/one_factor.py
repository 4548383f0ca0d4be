"""The one-factor model as a target for shrinkage, and the one intensity that serves all of its orders.

In the model, a cumulant of order k is the factor's times the k-th outer power of the betas, plus each residual's own on
the diagonal. Below, z holds the t centred rows.
"""

from typing import NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.packing import positions

from .series import TensorSeries
from .symmetric import SymmetricTensor

# The assets' mean may stand for a factor of at most so many times the variance that the assets have in common.
_MOST_OVER_COMMON = 1.2
# Residual correlations whose mean square is below this are rounding error.
_NEGLIGIBLE = 1e-26


def _own_cumulants(z: Floats, order: int) -> Floats:
    """Give each centred column's cumulant of order 2, 3 or 4."""
    moments = np.mean(z**order, axis=0)
    return np.asarray(moments - 3 * np.mean(z**2, axis=0) ** 2 if order == 4 else moments)


def _off_diagonal_products(first: Floats, second: Floats) -> Floats:
    """Sum first_i first_j second_i second_j over i != j, in each row."""
    products = first * second
    return np.asarray(products.sum(axis=1) ** 2 - (products * products).sum(axis=1))


class OneFactor(NamedTuple):
    """The model as least squares fits it to centred rows.

    Attributes
    ----------
    strength
        The share of its cumulants that are the model's. The rest are those of independent assets.
    """

    z: Floats
    factor: Floats
    betas: Floats
    residuals: Floats
    strength: float

    @classmethod
    def fitted(cls, z: Floats, given: Floats | None) -> "OneFactor":
        """Fit it to a factor's values, or else to the assets' mean."""
        factor = z.mean(axis=1) if given is None else given - given.mean()
        size = np.abs(factor).max()
        if not size:
            return cls(z, factor, np.zeros(z.shape[1]), z, 0.0)
        variance = np.mean(factor**2)
        factor = factor / size
        betas = factor @ z / (factor @ factor)
        residuals = z - np.outer(factor, betas)
        if given is not None:
            return cls(z, factor, betas, residuals, 1.0)
        # The mean holds some of each asset's own noise, which the model counts again. It may hold nothing else.
        own_noise = np.mean(residuals**2) / max(1, z.shape[1] - 1)
        return cls(z, factor, betas, residuals, float(np.clip(_MOST_OVER_COMMON * (1 - own_noise / variance), 0, 1)))

    def cumulants(self, order: int) -> TensorSeries:
        """Give the model's up to an order of at most 4, with a mean of zero."""
        dim = len(self.betas)
        tensors = [SymmetricTensor.from_packed(np.zeros(dim), dim, 1)]
        for k in range(2, order + 1):
            of_factor = SymmetricTensor.from_packed(self.strength * _own_cumulants(self.factor[:, None], k), 1, k)
            packed = of_factor.transform(self.betas[None, :]).packed.copy()
            own = self.strength * _own_cumulants(self.residuals, k) + (1 - self.strength) * _own_cumulants(self.z, k)
            packed[positions(np.tile(np.arange(dim), (k, 1)).T, dim)] += own
            tensors.append(SymmetricTensor.from_packed(packed, dim, k))
        return TensorSeries(tensors, "cumulants")

    def intensity(self) -> float:
        """Estimate how much of the squared distance from the sample's correlations to the model's is noise."""
        count, dim = self.z.shape
        deviations = self.z.std(axis=0)
        units = np.where(deviations > 0, deviations, 1.0)
        e = self.residuals / units
        z = self.z / units
        share = self.strength
        # A row's part in the difference between the two is share * e_i e_j + (1 - share) * z_i z_j.
        difference = (share * e.T @ e + (1 - share) * z.T @ z) / count
        np.fill_diagonal(difference, 0.0)
        distance = np.vdot(difference, difference)
        if distance <= _NEGLIGIBLE * dim**2:
            return 0.0
        squares = share**2 * _off_diagonal_products(e, e) + (1 - share) ** 2 * _off_diagonal_products(z, z)
        squares += 2 * share * (1 - share) * _off_diagonal_products(e, z)
        noise = (squares.mean() - distance) / count
        return float(np.clip(noise / distance, 0, 1))
