"""The test stream of Domino and Gawron's paper (its section 4.2)."""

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
    gaussian_rows = whole_number("gaussian_rows", gaussian_rows, 0)
    copula_rows = whole_number("copula_rows", copula_rows, 0)
    if not 1 <= degrees_of_freedom < np.inf:
        raise ValueError(f"degrees_of_freedom must be a number of at least 1, not {degrees_of_freedom!r}")
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    # The generator is a function of its own, so that bad arguments are refused at the call.
    return _batches(variables, gaussian_rows, copula_rows, degrees_of_freedom, rng)


def _batches(
    dim: int, gaussian_rows: int, copula_rows: int, degrees_of_freedom: float, rng: np.random.Generator
) -> Iterator[Floats]:
    loadings = rng.uniform(size=(dim, dim))
    covariance = loadings @ loadings.T
    covariance /= covariance.max()
    np.fill_diagonal(covariance, 1.0)
    factor = np.linalg.cholesky(covariance).T.astype(np.float64, copy=False)
    yield from _gaussian_batches(gaussian_rows, factor, rng)
    for rows in _gaussian_batches(copula_rows, factor, rng):
        yield _with_t_copula(rows, degrees_of_freedom, rng)


def _gaussian_batches(count: int, factor: Floats, rng: np.random.Generator) -> Iterator[Floats]:
    """Yield `count` Gaussian rows in all, whose covariance is ``factor.T @ factor``."""
    dim = len(factor)
    longest = max(1, _VALUES_IN_A_BATCH // dim)
    for start in range(0, count, longest):
        yield rng.standard_normal((min(longest, count - start), dim)) @ factor


def _with_t_copula(gaussian: Floats, degrees_of_freedom: float, rng: np.random.Generator) -> Floats:
    """Turn Gaussian rows into multivariate t rows, and map each variable back to a standard Gaussian."""
    from scipy.special import ndtri, stdtr

    chi_squares = rng.chisquare(degrees_of_freedom, (len(gaussian), 1))
    student = gaussian / np.sqrt(chi_squares / degrees_of_freedom)
    # Through the lower tail, where the distribution function keeps its digits.
    lower_tail = stdtr(degrees_of_freedom, -np.abs(student))
    return np.asarray(np.copysign(ndtri(lower_tail), student))
