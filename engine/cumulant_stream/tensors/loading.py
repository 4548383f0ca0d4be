"""A tensor file as a real or a complex series."""

from typing import Any

from ..hints import PathLike
from .complex_series import as_given
from .series import TensorSeries, series_from
from .tensor_file import COMPLEX, read_series


def loaded_with_attributes(path: PathLike) -> tuple[TensorSeries, dict[str, Any]]:
    """Read a tensor file. Its attributes say which window and run it is from, if any."""
    elements, facts, attributes = read_series(path)
    return as_given(series_from(elements, facts), bool(attributes.get(COMPLEX))), attributes


def load(path: PathLike) -> TensorSeries:
    """Read a tensor file: one from `TensorSeries.save`, or a run's ``cumulants.h5``.

    Parameters
    ----------
    path : path-like

    Returns
    -------
    TensorSeries or ComplexSeries

    Raises
    ------
    ValueError
        If the file is damaged, of another kind, or from a newer release.

    Examples
    --------
    >>> c = cs.cumulants([1, 2, 6])
    >>> c.save("c.h5")
    >>> cs.load("c.h5") == c
    True
    """
    series, _ = loaded_with_attributes(path)
    return series
