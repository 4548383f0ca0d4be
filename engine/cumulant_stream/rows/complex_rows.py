"""Complex rows as real ones: each signal's real part, and after all of those, each one's imaginary part."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats

from ..checks import Names

_REAL = ".real"
_IMAGINARY = ".imag"
# The fields of a compound type that other programs write for complex numbers.
_PART_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))


def part_names(signals: Sequence[str]) -> tuple[str, ...]:
    """Name the signals' parts."""
    return tuple(f"{name}{suffix}" for suffix in (_REAL, _IMAGINARY) for name in signals)


def signal_names(parts: Names) -> Names:
    """Give the names that `part_names` was given, if there are any."""
    return parts and tuple(name.removesuffix(_REAL) for name in parts[: len(parts) // 2])


def split_parts(rows: AnyArray) -> Floats:
    """Give complex rows as their parts. Where either part is not finite, both are NaN."""
    count, signals = rows.shape
    parts = np.empty((count, 2, signals))
    parts[:, 0] = rows.real
    parts[:, 1] = rows.imag
    if not np.isfinite(parts).all():
        parts = np.where(np.isfinite(parts).all(axis=1, keepdims=True), parts, np.nan)
    return parts.reshape(count, 2 * signals)


def joined_parts(parts: Floats) -> AnyArray:
    """Undo `split_parts`."""
    real, imaginary = np.hsplit(parts, 2)
    return np.asarray(real + 1j * imaginary)


def as_parts_matrix(matrix: AnyArray) -> Floats:
    """Give the matrix that acts on the parts of z as this one does in ``z @ matrix``. A real type means real z."""
    if not np.iscomplexobj(matrix):
        return matrix
    return np.block([[matrix.real, matrix.imag], [-matrix.imag, matrix.real]])


def weights_on_parts(weights: AnyArray) -> AnyArray:
    """Give the weights that make ``weights @ z`` of the parts of z. A real type means real z."""
    return np.hstack([weights, 1j * weights]) if np.iscomplexobj(weights) else weights


def signal_covariance(of_parts: Floats, is_complex: bool) -> AnyArray:
    """Give E[z_i* z_j] from the covariance of the parts."""
    if not is_complex:
        return of_parts
    dim = len(of_parts) // 2
    return of_parts[:dim, :dim] + of_parts[dim:, dim:] + 1j * (of_parts[:dim, dim:] - of_parts[dim:, :dim])


def is_complex_type(dtype: np.dtype[Any]) -> bool:
    """Tell NumPy's complex types, and compound ones with a field for each part."""
    fields = {name.lower() for name in dtype.names or ()}
    return dtype.kind == "c" or (fields in map(set, _PART_FIELDS) and all(dtype[j].kind in "fi" for j in range(2)))


def as_numbers(array: AnyArray) -> AnyArray:
    """Turn an array of such a compound type into a complex one, and leave any other alone."""
    if array.dtype.names is None or not is_complex_type(array.dtype):
        return array
    by_lower_case = {name.lower(): name for name in array.dtype.names}
    pair = next(pair for pair in _PART_FIELDS if set(pair) == set(by_lower_case))
    real, imaginary = (by_lower_case[field] for field in pair)
    return np.asarray(array[real] + 1j * array[imaginary].astype(np.float64))


def undefined_for_complex(subject: str, advice: str = "") -> ValueError:
    """Refuse something by its name."""
    return ValueError(subject + " is not defined for complex rows" + (": " + advice if advice else ""))
