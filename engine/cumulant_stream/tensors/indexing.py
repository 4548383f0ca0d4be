"""Indices, weights and matrices as users give them: by position or by the variables' names."""

import operator
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from cumulant_workers.arrays import Floats

from ..checks import Names, real_array
from ..messages import listed
from ..rows.side_inputs import matched_positions, matrix_by_variable, vector_by_variable


class BadIndexError(IndexError, ValueError):
    """An index or order that does not exist: a bad argument, and an IndexError as Python expects."""


class UnknownNameError(BadIndexError, KeyError):
    """A name that no variable has; also a KeyError, as in pandas."""

    __str__ = BadIndexError.__str__  # KeyError's would put the message in quotes.


def _position(entry: Any, length: int, names: Names) -> int:
    """Turn one name or integer into a position below `length`."""
    if isinstance(entry, str):
        if names is None:
            raise UnknownNameError(f"the variables have no names, so indices must be integers, not {entry!r}")
        if names.count(entry) != 1:
            problem = "several variables are" if entry in names else "no variable is"
            raise UnknownNameError(f"{problem} named {entry!r}; the names are {listed(names)}")
        return names.index(entry)
    try:
        position = operator.index(entry)
    except TypeError:
        raise BadIndexError(f"indices must be integers or names, not {entry!r}") from None
    if not -length <= position < length:
        raise BadIndexError(f"index {position} is out of range for length {length}")
    return position % length


def checked_index(index: Any, order: int, length: int, names: Names = None) -> list[int]:
    """Turn `order` names or integers into positions below `length`; negative ones count from the end."""
    given = index if isinstance(index, tuple) else (index,)
    entries = [_position(entry, length, names) for entry in given]
    if len(entries) != order:
        raise BadIndexError(f"order {order} takes {order} indices, not {len(entries)}")
    return entries


def chosen_variables(variables: Any, dim: int, names: Names) -> tuple[list[int], Names]:
    """Give the positions and names of some variables, each named or numbered once."""
    are_several = isinstance(variables, Iterable) and not isinstance(variables, str)
    entries = list(variables) if are_several else [variables]
    if any(isinstance(entry, bool | np.bool_) for entry in entries):
        raise ValueError("select takes names or positions, not a mask: pass numpy.flatnonzero(mask)")
    chosen = [_position(entry, dim, names) for entry in entries]
    if not chosen or len(set(chosen)) < len(chosen):
        raise ValueError(f"select at least one variable, and each only once, not {entries}")
    chosen_names = None if names is None else tuple(names[j] for j in chosen)
    return chosen, chosen_names


def matching_order(names: Names, other: Names) -> list[int] | None:
    """Find where each of `names` lies in `other`; None if they are in order already, or either is unnamed."""
    if names is None or other is None or names == other:
        return None
    if sorted(names) != sorted(other) or len(set(names)) < len(names):
        raise ValueError(f"the tensors are of different variables: {listed(names)}, and {listed(other)}")
    return [other.index(name) for name in names]


def _in_variable_order(values: Floats, labels: Any, names: Names, what: str) -> Floats:
    """Sort rows by their pandas labels. Default labels, 0 to n - 1, mean the variables' own order."""
    labels = tuple(map(str, labels))
    default_labels = tuple(str(j) for j in range(len(values)))
    wanted = names or default_labels
    if sorted(labels) == sorted(wanted):
        return values[matched_positions(f"the {what}", labels, wanted)]
    if names is not None and labels != default_labels:
        raise ValueError(f"the {what} are named {list(labels)}, but the variables {list(names)}")
    return values


def _vector_from_mapping(weights: Mapping[Any, Any], dim: int, names: Names) -> Floats:
    """Give a weight for each variable, with zeros for those that the mapping leaves out."""
    keys = [key if names is None else str(key) for key in weights]
    values = real_array("weights", list(weights.values()))
    chosen, _ = chosen_variables(keys, dim, names)
    vector = np.zeros(dim)
    vector[chosen] = values
    return vector


def weight_vector(weights: Any, dim: int, names: Names) -> Floats:
    """Give a weight for each variable, from a sequence, a labelled one or a dict that may leave some out."""
    weights = vector_by_variable(weights)
    if isinstance(weights, Mapping):
        vector = _vector_from_mapping(weights, dim, names)
    else:
        vector = real_array("weights", weights)
    if hasattr(weights, "iloc") and names and vector.ndim == 1 and len(vector) != dim:
        labels = list(map(str, weights.index))
        surplus = [label for label in labels if label not in names]
        cause = f"but {listed(surplus)} is no variable" if surplus else "and only a dict may leave some out"
        raise ValueError(f"weights must be {dim} finite numbers, one for each of {listed(names)}, {cause}")
    if vector.shape != (dim,) or not np.isfinite(vector).all():
        raise ValueError(f"weights must be {dim} finite numbers, one for each variable, or a dict of some of them")
    if not hasattr(weights, "iloc"):
        return vector
    return _in_variable_order(vector, weights.index, names, "weights")


def weight_matrix(weights: Any, dim: int, names: Names) -> tuple[Floats, Names]:
    """Give a matrix with a row for each variable, and the names of its columns if it is a DataFrame."""
    weights = matrix_by_variable(weights)
    matrix = real_array("the matrix", weights)
    if matrix.ndim != 2 or len(matrix) != dim or matrix.size == 0 or not np.isfinite(matrix).all():
        raise ValueError(
            f"the matrix must hold finite numbers in {dim} rows, one for each variable, and a column for each "
            f"new variable; this one has shape {matrix.shape}"
        )
    if not hasattr(weights, "iloc"):
        return matrix, None
    matrix = _in_variable_order(matrix, weights.index, names, "matrix's rows")
    return matrix, tuple(map(str, weights.columns))
