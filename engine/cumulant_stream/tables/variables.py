"""The variables of a stream, which every batch must match."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arguments import Names, whole_number
from ..wording import warn_caller
from .frames import Table, as_row, as_table, is_pandas_series


def default_names(dim: int) -> tuple[str, ...]:
    """Name variables that have no names, as the command does."""
    return tuple(f"x{j + 1}" for j in range(dim))


@dataclass
class Variables:
    """The variables as declared, or as the first rows show them.

    Attributes
    ----------
    doubtful_length
        While a stream's batches could all be single rows, their length; 0 once that is ruled out or reported.
    """

    dim: int | None = None
    names: Names = None
    doubtful_length: int = 0

    @classmethod
    def declared(cls, variables: Any) -> "Variables":
        """Read a ``variables=`` argument: nothing, a count, or names."""
        if variables is None:
            return cls()
        if isinstance(variables, str):
            variables = [variables]
        if not isinstance(variables, Iterable):
            return cls(whole_number("variables", variables))
        names = tuple(map(str, variables))
        if not names or len(set(names)) < len(names) or isinstance(variables, set | frozenset):
            raise ValueError(f"variables must be a count, or a sequence of distinct names, not {variables!r}")
        return cls(len(names), names)

    def fit(self, data: Any) -> Table:
        """Give `data` as a 2-D real table in the stream's column order, with no copy where possible."""
        is_row = (self.dim or 1) > 1 and (is_pandas_series(data) or _is_named_row(data))
        values, names, labels = as_row(data, self.names) if is_row else as_table(data)
        if values.dtype.kind not in "fiub":
            what = f"a {type(data).__name__}" if values.ndim == 0 else f"{values.dtype} values"
            raise ValueError(f"rows must hold real numbers, not {what}")
        if values.ndim == 0 and self.dim == 1:
            values = values.reshape(1)
        if values.ndim == 1:
            values = values[None, :] if len(values) == self.dim else values[:, None]
        if values.ndim != 2:
            raise ValueError(f"rows must be a 1-D or 2-D array, not {values.ndim}-D with shape {values.shape}")
        if len(values) == 0:
            return Table(values)
        if names is not None and self.names is not None and names != self.names:
            if set(names) != set(self.names):
                hint = "; if each batch is a row, pass variables=" if is_pandas_series(data) else ""
                raise ValueError(
                    f"the columns are {list(names)}, but the window's variables are {list(self.names)}{hint}"
                )
            values = values[:, [names.index(name) for name in self.names]]
        if values.shape[1] == 0:
            raise ValueError("the rows have no columns")
        if self.dim is not None and values.shape[1] != self.dim:
            raise ValueError(f"the rows have {values.shape[1]} column(s), but the window has {self.dim} variable(s)")
        return Table(values, self.names or names, labels)

    def adopt(self, table: Table, data: Any) -> None:
        """Take a table that `fit` made of `data` as the pattern for later ones."""
        if self.dim is None:
            self.doubtful_length = _length_if_like_a_row(table, data)
        elif self.doubtful_length:
            length, self.doubtful_length = self.doubtful_length, 0
            if length == _length_if_like_a_row(table, data):
                warn_caller(
                    f"these 1-D batches of {length} values each are read as one variable. If each is a row, "
                    f"pass variables={length}; if they are one variable, pass variables=1"
                )
        self.dim, self.names = table.values.shape[1], table.names


def _is_named_row(data: Any) -> bool:
    return isinstance(data, tuple) and hasattr(data, "_fields") and np.ndim(data) == 1


def _length_if_like_a_row(table: Table, data: Any) -> int:
    """Give the length of a 1-D batch that might have been meant as a row, and otherwise 0."""
    length, columns = table.values.shape
    if length == 1 or columns > 1:
        return 0
    if is_pandas_series(data):  # Dates label rows, never variables.
        return 0 if data.index.dtype.kind in "Mm" else length
    is_flat = len(data.shape) == 1 if hasattr(data, "shape") else np.ndim(data) == 1
    return length if is_flat else 0
