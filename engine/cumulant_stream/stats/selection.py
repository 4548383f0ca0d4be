"""Choosing the variables that carry the most of a cumulant tensor, by dropping one at a time."""

import math
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats, Ints
from cumulant_workers.kernels.packing import packed_size, sorted_indices

from ..checks import one_of, whole_number
from ..memory import require_bytes
from ..tensors.packed import distinct_fibres
from ..tensors.series import TensorSeries, require_order, require_series
from ..tensors.symmetric import elements_of
from ..tensors.whitening import whitening_basis

# A difference that is below this share of its terms is summed afresh.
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

    kept: list[Any]
    dropped: list[Any]
    scores: Floats


class _Unfolding:
    """The distinct fibres of a tensor over the variables that are left, each with the other entries of its index."""

    def __init__(self, fibres: Floats, indices: Ints) -> None:
        self._fibres, self._indices, self._products = fibres, indices, fibres.T @ fibres

    def products_without(self, j: int) -> Floats:
        """Give the unfolding times its transpose, were variable j dropped. Only the fibres that hold j are read."""
        holds, others = (self._indices == j).any(axis=1), np.arange(len(self._products)) != j
        products = self._products - self._fibres[holds].T @ self._fibres[holds]
        if (products.diagonal() < _CANCELLED * self._products.diagonal())[others].any():
            products = self._fibres[~holds].T @ self._fibres[~holds]
        return np.asarray(products[np.ix_(others, others)])

    def without(self, j: int) -> "_Unfolding":
        stays = (self._indices != j).all(axis=1)
        return _Unfolding(np.delete(self._fibres[stays], j, axis=1), self._indices[stays] - (self._indices[stays] > j))


def _log_score(criterion: str, order: int, covariance: Floats, products: Floats) -> float:
    if criterion == "mev":
        return float(np.linalg.slogdet(covariance)[1])
    if criterion == "hosvd":
        return float(np.linalg.slogdet(products)[1] - order * np.linalg.slogdet(covariance)[1]) / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.log(np.trace(products)) - order * np.log(np.linalg.norm(covariance))) / 2


def _in_common_unit(cumulants: TensorSeries, order: int, criterion: str) -> tuple[Floats, _Unfolding | None, float]:
    """Give the covariance, the unfolding if it is needed, and the variance that is their unit."""
    dim, covariance = cumulants.dim, cumulants[2].to_dense()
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


def select_variables(cumulants: TensorSeries, keep: int, order: int = 4, criterion: str = "hosvd") -> Selection:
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
    criterion = one_of("criterion", criterion, ("hosvd", "norm", "mev"))
    order = 2 if criterion == "mev" else whole_number("order", order, least=3)
    require_order(cumulants, order)
    if (keep := whole_number("keep", keep)) > cumulants.dim:
        raise ValueError(f"keep must be at most the number of variables, {cumulants.dim}, not {keep}")
    covariance, unfolding, unit = _in_common_unit(cumulants, order, criterion)
    kept, dropped, scores = list[Any](cumulants.names or range(cumulants.dim)), [], []
    while len(kept) > keep:
        covariances = [np.delete(np.delete(covariance, j, axis=0), j, axis=1) for j in range(len(kept))]
        logs = [
            _log_score(criterion, order, rest, unfolding.products_without(j) if unfolding else rest)
            for j, rest in enumerate(covariances)
        ]
        if not math.isfinite(logs[j := int(np.argmax(np.nan_to_num(logs, nan=-np.inf)))]):
            raise ValueError(f"the criterion '{criterion}' is undefined for every choice of {len(kept) - 1} variables")
        dropped.append(kept.pop(j))
        scores.append(logs[j] + len(kept) * math.log(unit) * (criterion == "mev"))
        covariance, unfolding = covariances[j], unfolding and unfolding.without(j)
    return Selection(kept, dropped, np.array(scores) if criterion == "hosvd" else np.exp(scores))
