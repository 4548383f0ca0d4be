"""Choosing the variables that carry the most of a cumulant tensor, by dropping one at a time."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats, Ints
from cumulant_workers.kernels.packing import packed_size, sorted_indices

from ..checks import one_of, whole_number
from ..memory import require_bytes
from ..tensors.packed import distinct_fibres
from ..tensors.series import TensorSeries, require_order, require_series
from ..tensors.symmetric import elements_of
from ..tensors.whitening import whitening_basis

# A difference below this share of its terms has lost digits to cancellation, so it is summed afresh.
_CANCELLED = 1e-3


class Selection(NamedTuple):
    """What `select_variables` gives. Variables are names, or where they have none, positions from 0.

    Attributes
    ----------
    kept : list
        In their original order.
    dropped : list
        In the order in which they were dropped.
    scores : ndarray
        The criterion of those that were left after each drop.

    Examples
    --------
    >>> cs.select_variables(cs.cumulants([[0, 0], [1, 0], [0, 9]]), keep=1, criterion="mev").dropped
    [0]
    """

    kept: list[str] | list[int]
    dropped: list[str] | list[int]
    scores: Floats


class _Unfolding:
    """A tensor's unfolding over the variables that are left.

    Each row of `fibres` is a distinct fibre, and the same row of `indices` has the entries of the index that it fixes.
    """

    def __init__(self, fibres: Floats, indices: Ints) -> None:
        self._fibres = fibres
        self._indices = indices
        self._products = fibres.T @ fibres

    def products_without(self, j: int) -> Floats:
        """Give the unfolding times its transpose, were variable j dropped. Only the fibres that hold j are read."""
        holds = (self._indices == j).any(axis=1)
        others = np.arange(len(self._products)) != j
        products = self._products - self._fibres[holds].T @ self._fibres[holds]
        has_cancelled = products.diagonal() < _CANCELLED * self._products.diagonal()
        if has_cancelled[others].any():
            products = self._fibres[~holds].T @ self._fibres[~holds]
        return np.asarray(products[np.ix_(others, others)])

    def without(self, j: int) -> "_Unfolding":
        """Drop variable j, and number the later ones from j."""
        stays = (self._indices != j).all(axis=1)
        fibres = np.delete(self._fibres[stays], j, axis=1)
        indices = self._indices[stays]
        return _Unfolding(fibres, indices - (indices > j))


def _covariance_without(covariance: Floats, j: int) -> Floats:
    return np.delete(np.delete(covariance, j, axis=0), j, axis=1)


def _log_determinant(matrix: Floats) -> float:
    _, logarithm = np.linalg.slogdet(matrix)
    return float(logarithm)


def _log_score_without(j: int, criterion: str, order: int, covariance: Floats, unfolding: _Unfolding | None) -> float:
    """Give the criterion on a log scale, were variable j dropped. Only "mev" has no unfolding."""
    rest = _covariance_without(covariance, j)
    if unfolding is None:
        return _log_determinant(rest)
    products = unfolding.products_without(j)
    if criterion == "hosvd":
        return (_log_determinant(products) - order * _log_determinant(rest)) / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.log(np.trace(products)) - order * np.log(np.linalg.norm(rest))) / 2


def _in_common_unit(cumulants: TensorSeries, order: int, criterion: str) -> tuple[Floats, _Unfolding | None, float]:
    """Give the covariance and, if it is needed, the unfolding, both scaled by the largest variance; and that too."""
    dim = cumulants.dim
    covariance = cumulants[2].to_dense()
    if criterion != "norm" and whitening_basis(cumulants.standardised()[2].to_dense()).shape[1] < dim:
        raise ValueError(
            f"the covariance is singular, so the criterion '{criterion}' is undefined: leave out variables that are "
            "constant or combinations of others, or use criterion='norm'"
        )
    unit = float(covariance.diagonal().max()) or 1.0
    if criterion == "mev":
        return covariance / unit, None, unit
    require_bytes(32 * dim * packed_size(dim, order - 1), f"selecting among {dim:,} variables", "use fewer")
    fibres = distinct_fibres(elements_of(cumulants[order])) / unit ** (order / 2)
    return covariance / unit, _Unfolding(fibres, sorted_indices(dim, order - 1)), unit


def select_variables(
    cumulants: TensorSeries, keep: int, order: int = 4, criterion: Literal["hosvd", "norm", "mev"] = "hosvd"
) -> Selection:
    """Drop, one at a time, the variable whose loss leaves the criterion largest, as CumulantsFeatures.jl does.

    Parameters
    ----------
    cumulants : TensorSeries
    keep : int
        How many variables to keep.
    order : int
        d, at least 3: the order of the tensor C. "mev" does not use it.
    criterion : {"hosvd", "norm", "mev"}
        With S the covariance and U the unfolding of C: log det(U U') / 2 - d log det(S) / 2; nu_d; or det(S).
        All depend on the variables' units, so pass ``cumulants.standardised()`` where those differ.
        "mev" is from Sheffield (1985), "Selecting band combinations from multispectral data".

    Returns
    -------
    Selection

    Examples
    --------
    >>> x = pd.DataFrame(np.random.default_rng(0).normal(size=(2_000, 3)), columns=["a", "b", "c"])
    >>> x["b"] = x["b"] ** 3 / 4
    >>> cs.select_variables(cs.cumulants(x), keep=1).kept
    ['b']
    """
    require_series(cumulants, "cumulants")
    one_of("criterion", criterion, ("hosvd", "norm", "mev"))
    order = 2 if criterion == "mev" else whole_number("order", order, least=3)
    require_order(cumulants, order)
    keep = whole_number("keep", keep)
    if keep > cumulants.dim:
        raise ValueError(f"keep must be at most the number of variables, {cumulants.dim}, not {keep}")
    covariance, unfolding, unit = _in_common_unit(cumulants, order, criterion)
    kept: list[Any] = list(cumulants.names or range(cumulants.dim))
    dropped = []
    log_scores = []
    while len(kept) > keep:
        candidates = [_log_score_without(j, criterion, order, covariance, unfolding) for j in range(len(kept))]
        best = int(np.argmax(np.nan_to_num(candidates, nan=-np.inf)))
        log_score = candidates[best]
        if not math.isfinite(log_score):
            raise ValueError(f"the criterion '{criterion}' is undefined for every choice of {len(kept) - 1} variables")
        dropped.append(kept.pop(best))
        if criterion == "mev":  # The other criteria do not change with a common unit.
            log_score += len(kept) * math.log(unit)
        log_scores.append(log_score)
        covariance = _covariance_without(covariance, best)
        if unfolding is not None:
            unfolding = unfolding.without(best)
    scores = np.array(log_scores) if criterion == "hosvd" else np.exp(log_scores)
    return Selection(kept, dropped, scores)
