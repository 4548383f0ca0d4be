"""The variables of a stream, which every batch must match."""

import math
import sys
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats

from ..checks import Names, whole_number
from ..messages import warn_caller
from .batch import Batch
from .complex_rows import part_names, signal_names, split_parts
from .frames import arranged, as_batch, as_row, is_pandas_series
from .long_frames import holds_numbers
from .missing import MISSING_ADVICE, SKIP
from .side_inputs import matched_positions


def default_names(dim: int, is_complex: bool | None = False) -> tuple[str, ...]:
    """Name variables that have no names, as the command does. They may be the parts of complex signals."""
    if is_complex:
        return part_names(default_names(dim // 2))
    return tuple(f"x{j + 1}" for j in range(dim))


def are_only_numbered(names: Names) -> bool:
    """Tell names that say no more than an array's positions do: none, or pandas' or our own defaults."""
    return names is None or (names[:1], names[-1]) in ((("0",), str(len(names) - 1)), (("x1",), f"x{len(names)}"))


@dataclass
class Variables:
    """The variables as declared, or as the first rows show them.

    Attributes
    ----------
    doubtful_length
        While a stream's batches could all be single rows, their length; 0 once that is ruled out or reported.
    leading_blanks
        The wholly missing rows that were passed over at the stream's start. Messages count them.
    is_complex
        Whether the first rows were complex; None before them. `dim` and `names` are then those of the parts.
    """

    dim: int | None = None
    names: Names = None
    doubtful_length: int = 0
    leading_blanks: int = 0
    is_complex: bool | None = None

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

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Variables":
        """Read its fields as JSON gives them back."""
        names = record["names"]
        return replace(cls(**record), names=names and tuple(names))

    def as_given(self) -> "Variables":
        """Give the variables as the caller counts them, with a complex signal as one."""
        if not self.is_complex:
            return self
        return Variables((self.dim or 0) // 2, signal_names(self.names))

    def fit(self, data: Any) -> Batch:
        """Give `data` as a 2-D batch of real numbers in the stream's column order, with no copy where possible."""
        return self.fit_arranged(data if type(data) is np.ndarray else arranged(data).data)

    def fit_arranged(self, data: Any) -> Batch:
        """Do as `fit` does, for data whose columns are all variables."""
        batch = self.as_given()._matched(data)
        if not len(batch.rows) or (batch.rows.dtype.kind != "c" and not self.is_complex):
            return batch
        if self.is_complex is False:
            raise ValueError("these rows are complex, but the first were real: make those complex too")
        names = batch.names and part_names(batch.names)
        return Batch(split_parts(batch.rows), batch.labels, names=names, is_complex=True)

    def fit_row(self, values: AnyArray, labels: Any) -> Batch:
        """Do as `fit` does, for an array of one row of numbers and its label. The usual row takes a short cut."""
        if values.shape[1] == self.dim and self.is_complex is False and values.dtype.kind != "c":
            return Batch(values, labels, names=self.names)
        return self.fit_arranged(values)._replace(labels=labels)

    def _matched(self, data: Any) -> Batch:
        is_row = (self.dim or 1) > 1 and (is_pandas_series(data) or _is_named_row(data))
        values, labels, _, _, names, _ = as_row(data, self.names) if is_row else as_batch(data)
        if not holds_numbers(values.dtype):
            what = f"a {type(data).__name__}" if values.ndim == 0 else f"{values.dtype} values"
            raise ValueError(f"rows must hold numbers, not {what}")
        if values.ndim != 2:
            values = self._as_2d(values)
        if len(values) == 0:
            return Batch(values)
        if names is not None and self.names is not None and names != self.names:
            if set(names) != set(self.names):
                hint = "; if each batch is a row, pass variables=" if is_pandas_series(data) else ""
                raise ValueError(
                    f"the columns are {list(names)}, but the window's variables are {list(self.names)}{hint}"
                )
            values = values[:, matched_positions("the batch", names, self.names)]
        if values.shape[1] == 0:
            raise ValueError("the rows have no columns")
        if self.dim is not None and values.shape[1] != self.dim:
            raise ValueError(f"the rows have {values.shape[1]} column(s), but the window has {self.dim} variable(s)")
        return Batch(values, labels, names=self.names or names)

    def _as_2d(self, values: AnyArray) -> AnyArray:
        """Read a 1-D array as a row if it has a value for each variable, and otherwise as one variable."""
        if values.ndim == 0 and self.dim == 1:
            return values.reshape(1, 1)
        if values.ndim != 1:
            advice = ". For epochs by channels by times, use features" if values.ndim == 3 else ""
            raise ValueError(f"rows must be a 1-D or 2-D array, not {values.ndim}-D with shape {values.shape}{advice}")
        return values[None, :] if len(values) == self.dim else values[:, None]

    def adopt(self, batch: Batch, data: Any) -> None:
        """Take a batch that `fit` made of `data` as the pattern for later ones."""
        if self.dim is None:
            self.doubtful_length = _length_if_like_a_row(batch, data)
        elif self.doubtful_length:
            length = self.doubtful_length
            self.doubtful_length = 0
            if length == _length_if_like_a_row(batch, data):
                warn_caller(
                    f"these 1-D batches of {length} values each are read as one variable. If each is a row, "
                    f"pass variables={length}; if they are one variable, pass variables=1"
                )
        self.dim = batch.rows.shape[1]
        self.names = batch.names
        self.is_complex = batch.is_complex


def _is_named_row(data: Any) -> bool:
    return isinstance(data, tuple) and hasattr(data, "_fields") and np.ndim(data) == 1


def _length_if_like_a_row(batch: Batch, data: Any) -> int:
    """Give the length of a 1-D batch that might have been meant as a row, and otherwise 0."""
    length, columns = batch.rows.shape
    if length == 1 or columns > 1 + batch.is_complex:
        return 0
    if is_pandas_series(data):  # Dates label rows, never variables.
        return 0 if data.index.dtype.kind in "Mm" else length
    is_flat = len(data.shape) == 1 if hasattr(data, "shape") else np.ndim(data) == 1
    return length if is_flat else 0


@cache
def largest_value(order: int) -> float:
    """Bound the values so that no cumulant overflows: one is at most d! (2 * largest)^d."""
    log_largest_power = math.log(sys.float_info.max) - math.lgamma(order + 1)
    return math.exp(log_largest_power / order) / 2.001


def describe_bad_value(value: float, order: int) -> str:
    """Say what is wrong with a value beyond `largest_value`."""
    if math.isfinite(value):
        return f"{value:g} is too large: order {order} would overflow (the limit is {largest_value(order):.1e})"
    return "the value is missing (NaN or masked)" if math.isnan(value) else "the value is infinite"


def first_bad_value(rows: Floats, order: int, allows_nan: bool) -> tuple[int, int] | None:
    """Find the row and the column of the first value that cannot be summed, if there is any."""
    limit = largest_value(order)
    largest = (np.fmax if allows_nan else np.maximum).reduce(rows, axis=None, initial=0.0)
    if largest <= limit and np.fmin.reduce(rows, axis=None, initial=0.0) >= -limit:
        return None
    is_bad = np.abs(rows) > limit if allows_nan else ~(np.abs(rows) <= limit)
    row, column = np.argwhere(is_bad)[0].tolist()
    return row, column


def bad_value_error(where: str, value: float, order: int, missing: str | None) -> ValueError:
    """Refuse such a value. `missing` is the caller's option, if it has that option."""
    advice = "; " + MISSING_ADVICE if missing and not math.isfinite(value) else ""
    return ValueError(f"{where}: {describe_bad_value(value, order)}" + advice)


def require_good_values(rows: Floats, order: int, names: Names, first_row: int, missing: str | None) -> None:
    """Refuse values that cannot be summed."""
    found = first_bad_value(rows, order, missing == SKIP)
    if found:
        row, column = found
        name = f"'{names[column]}'" if names else column
        raise bad_value_error(f"row {first_row + row}, column {name}", rows[row, column], order, missing)


def checked_rows(array: AnyArray, order: int, names: Names, first_row: int = 0, missing: str | None = None) -> Floats:
    """Convert a table to C-contiguous float64, and refuse values that cannot be summed."""
    rows = np.ascontiguousarray(array, dtype=np.float64)
    require_good_values(rows, order, names, first_row, missing)
    return rows
