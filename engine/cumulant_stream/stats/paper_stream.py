"""The paper's test stream (its section 4.2)."""

from collections.abc import Iterator

import numpy as np

from cumulant_workers.arrays import Floats

from ..checks import whole_number

_VALUES_IN_A_BATCH = 1 << 19


def paper_stream(
    variables: int, gaussian_rows: int, copula_rows: int, *, degrees_of_freedom: float = 10, seed: int = 0
) -> Iterator[Floats]:
    """Generate Gaussian rows, and then rows from a t-copula with the same Gaussian marginals.

    The paper does not give its covariance. This one comes close to its figures: AA' for a square A
    uniform on (0, 1), divided by its largest entry, with the diagonal then set to 1.

    Parameters
    ----------
    variables : int
    gaussian_rows, copula_rows : int
        The lengths of the two parts.
    degrees_of_freedom : float
        The copula's; fewer is further from Gaussian.
    seed : int

    Yields
    ------
    ndarray
        Batches of rows, which `rolling` takes as they are.

    Examples
    --------
    >>> np.concatenate(list(cs.paper_stream(3, gaussian_rows=10, copula_rows=5))).shape
    (15, 3)
    """
    variables = whole_number("variables", variables)
    lengths = whole_number("gaussian_rows", gaussian_rows, 0), whole_number("copula_rows", copula_rows, 0)
    if not 1 <= degrees_of_freedom < np.inf:
        raise ValueError(f"degrees_of_freedom must be a number of at least 1, not {degrees_of_freedom!r}")
    return _batches(variables, lengths, degrees_of_freedom, np.random.default_rng(whole_number("seed", seed, 0)))


def _batches(dim: int, lengths: tuple[int, int], freedom: float, rng: np.random.Generator) -> Iterator[Floats]:
    from scipy.special import ndtri, stdtr

    loadings = rng.uniform(size=(dim, dim))
    covariance = loadings @ loadings.T
    covariance /= covariance.max()
    np.fill_diagonal(covariance, 1.0)
    factor, batch = np.linalg.cholesky(covariance).T, max(1, _VALUES_IN_A_BATCH // dim)
    for copula, length in enumerate(lengths):
        for start in range(0, length, batch):
            rows = rng.standard_normal((min(batch, length - start), dim)) @ factor
            if copula:
                student = rows / np.sqrt(rng.chisquare(freedom, (len(rows), 1)) / freedom)
                # Through the lower tail, where the distribution function keeps its digits.
                rows = np.copysign(ndtri(stdtr(freedom, -np.abs(student))), student)
            yield rows
