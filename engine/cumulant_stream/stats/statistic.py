"""What a statistic is: a function from the cumulants of many windows to named columns, in plain NumPy.

Most take `GroupCumulants`, those of small groups of variables. The others take `JointStatistics`: the norms
and shares to which an engine reduces the whole tensor. Any further parameter gets the value of the option of that name.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple, NoReturn

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints
from cumulant_workers.kernels.portfolio import PortfolioCumulants
from cumulant_workers.kernels.window_arrays import Joint

from ..checks import Names
from ..rows.complex_rows import signal_names
from ..rows.missing import Presence
from ..tensors.series import TensorSeries

# An array has a value for each window: a number, or as an object a tuple of names. One of windows by groups stands
# for a column for each group. Its key may end in the underscore that joins it to their labels.
Columns = dict[str, AnyArray]
# Gives the stream's rows [start, stop).
RowSource = Callable[[int, int], Floats]
# Gives a window's tensors, however far the stream has gone on by then; None if it has none.
LastCumulants = Callable[[], TensorSeries | None]


# The types of column.
FLOAT = "float"
INTEGER = "integer"
COMPLEX = "complex"
NAMES = "names"
LABEL = "label"


class ColumnInfo(NamedTuple):
    """What one of a table's columns holds.

    Attributes
    ----------
    figure
        Such as "kurtosis". It is the column's whole name if that has no variables in it.
    variables
        The names of those that it is a figure of; none for a figure of them all.
    type
        One of the types above. A cell of `NAMES` lists some, and a cell of `LABEL` holds a row's label or nothing.
    """

    figure: str
    variables: tuple[str, ...]
    type: str


class FigureBlock(NamedTuple):
    """The columns FIGURE_LABEL, for some figures with their types, and for the labels of some groups.

    `variables` has each group's names. It is empty if each label is a variable's name.
    """

    types: dict[str, str]
    labels: Sequence[str]
    variables: Sequence[Sequence[str]]

    def columns(self) -> dict[str, ColumnInfo]:
        """Describe each."""
        groups = zip(self.labels, self.variables or [[label] for label in self.labels], strict=True)
        return {
            f"{figure}_{label}": ColumnInfo(figure, tuple(names), column_type)
            for label, names in groups
            for figure, column_type in self.types.items()
        }


@dataclass(frozen=True, eq=False)
class Described:
    """What a table's columns hold: the `types` of those that are of no variable, and the others in `blocks`."""

    types: dict[str, str]
    blocks: list[FigureBlock]


class Group(NamedTuple):
    """Some variables, by their positions, and the label that ends the names of their columns.

    `names` are those that the label is made of, if it is not itself a variable's name.
    """

    label: str
    variables: tuple[int, ...]
    names: tuple[str, ...] = ()


def is_sequence(value: Any) -> bool:
    """Tell what holds several things in an order, as a group of variables or a list of groups does."""
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | set | frozenset)


def group_of(names: Sequence[str], positions: tuple[int, ...]) -> Group:
    """Make a group that is labelled by all of its variables."""
    own_names = tuple(names[j] for j in positions)
    return Group("_".join(own_names), positions, own_names)


def each_variable(names: Sequence[str]) -> list[Group]:
    """Make a group of each variable alone."""
    return [Group(name, (j,)) for j, name in enumerate(names)]


def each_signal(names: Sequence[str]) -> list[Group]:
    """Make a group of each complex signal's real and imaginary part."""
    signals = signal_names(tuple(names)) or ()
    return [Group(name, (j, len(signals) + j)) for j, name in enumerate(signals)]


def each_pair(names: Sequence[str]) -> list[Group]:
    """Make a group of every two variables."""
    return [group_of(names, pair) for pair in combinations(range(len(names)), 2)]


class GroupCumulants:
    """The cumulants of some groups of equally many variables, each as an array of windows by groups.

    This is what the function of a `Statistic` gets; you do not make one yourself. Indices are places in the group.
    ``c[0]`` is the mean of each group's first variable, ``c[0, 0]`` its variance, and ``c[0, 1, 1]`` its third cumulant
    with the second variable twice. They are in the variables' own units, whatever ``standardise`` says, and are not
    corrected for the number of rows, whatever ``bias`` says. The arrays are read-only.

    Where values are skipped, a group's cumulants are those of the rows that have all of its variables, and are NaN
    where these are too few.

    Attributes
    ----------
    size : int
        The number of variables in a group.
    shape : tuple of int
        The number of windows, and of groups.

    Examples
    --------
    >>> moments = cs.Statistic(lambda c: {"mean": c[0], "variance": c[0, 0], "n": c.rows})
    >>> cs.rolling_statistics([0, 0, 0, 4], 4, statistics=moments).iloc[:, 3:]
       mean_x1  variance_x1  n_x1
    0      1.0          3.0   4.0
    """

    # Whether these are the windows of the function's trial.
    is_made_up = False
    # As in `JointStatistics`.
    in_numpy = True

    def __init__(
        self,
        size: int,
        shape: tuple[int, int],
        element: Callable[[tuple[int, ...], bool], Floats],
        presence: Callable[[], Presence],
    ) -> None:
        self.size = size
        self.shape = shape
        self.presence = presence  # Gives what the windows hold of all the variables, for the built-in counts.
        self._element = element

    @property
    def rows(self) -> Floats:
        """The rows that each group's cumulants come from, also by windows and groups."""
        return self._element((), False)

    def __getitem__(self, index: int | tuple[int, ...]) -> Floats:
        return self._element(index if isinstance(index, tuple) else (index,), False)

    def standardised(self, *index: int) -> Floats:
        """Give a cumulant of order 2 or more over its variables' standard deviations; NaN where one is constant.

        Examples
        --------
        >>> skewness = cs.Statistic(lambda c: {"skewness": c.standardised(0, 0, 0)})
        >>> cs.rolling_statistics([0, 0, 0, 4], 4, statistics=skewness)["skewness_x1"].round(2).tolist()
        [1.15]
        """
        if len(index) < 2:
            raise ValueError("a standardised cumulant has two indices or more")
        return self._element(index, True)


class JointStatistics(ABC):
    """What some windows say of all the variables together. Every array has the windows along its last axis.

    Attributes
    ----------
    names
        The variables' names; x1, x2, ... where they have none.
    starts, stops, rows, effective_rows
        Where each window lies, the rows that it holds, and how many of equal weight they are worth.
    row_source
        A way to the windows' rows until they are reported; None for windows that keep no rows.
    count_present
        Gives `presence`. An engine sets it where values may be missing.
    portfolio, forecasts
        The answers of passes of their own: a portfolio's cumulants, and the elements that are forecast.
    has_weights, is_past_warm_up
        Which windows have a portfolio's dated weights, and which are past the stream's first wait for a volatility.
        Each is True in a table without that.
    in_numpy
        Whether they are a small job's, whose statistics must compile nothing.
    """

    in_numpy = False
    portfolio: PortfolioCumulants | None = None
    forecasts: Floats | None = None
    has_weights: AnyArray | bool = True
    is_past_warm_up: AnyArray | bool = True
    count_present: Callable[[], Presence] | None = None

    def __init__(
        self,
        names: Sequence[str],
        order: int,
        starts: Ints,
        stops: Ints,
        effective_rows: AnyArray | None,
        row_source: RowSource | None,
    ) -> None:
        self.names = names
        self.order = order
        self.starts = starts
        self.stops = stops
        self.rows = stops - starts
        self.effective_rows = self.rows if effective_rows is None else effective_rows
        self.row_source = row_source

    def __getitem__(self, index: Any) -> NoReturn:
        raise ValueError("a statistic that reads cumulants must be registered with groups, such as each_pair")

    @cached_property
    def presence(self) -> Presence:
        """What the windows hold. The joint statistics are those of the variables that are complete."""
        if self.count_present:
            return self.count_present()
        return Presence(self.rows, np.broadcast_to(self.rows, (len(self.names), len(self.rows))))

    @cached_property
    def nus(self) -> dict[int, Floats]:
        """The non-Gaussianity at each order from 3. It needs `Joint.NU`."""
        return {order: self.compute_nu(order) for order in range(3, self.order + 1)}

    @cached_property
    def pvalues(self) -> dict[int, Floats]:
        """The Gaussian p-value at each order from 3. It needs `Joint.PVALUES`."""
        return dict(enumerate(self.compute_pvalues(), 3)) if self.order > 2 else {}

    @abstractmethod
    def norm(self, order: int) -> Floats:
        """Give the norm of the mean or of the covariance. It needs `Joint.NORMS`."""

    @abstractmethod
    def shares(self, order: int) -> Floats:
        """Give each variable's share of a tensor's squared norm. It needs `Joint.SHARES`.

        A window may have NaN at any order but that of `leading_orders`.
        """

    @abstractmethod
    def tensors(self) -> list[TensorSeries]:
        """Give each window's cumulants, or none where no variable is complete.

        It needs `Joint.TENSORS`, which rules out the engines for small steps, so there is one window.
        """

    @abstractmethod
    def whitened(self) -> Floats:
        """Give what `whitened_figures` does. It needs `Joint.WHITENED`."""

    @abstractmethod
    def compute_nu(self, order: int) -> Floats:
        """Give one order of `nus`."""

    @abstractmethod
    def compute_pvalues(self) -> Floats:
        """Give `pvalues`, an order to a row."""


class Recipe(NamedTuple):
    """How a table makes a statistic's columns. The catalogue has the built-in ones, and `recipe_for` gives a user's.

    Attributes
    ----------
    columns
        The function.
    groups
        Lists the groups of variables whose `GroupCumulants` the function takes, given the variables' names and any
        options. Without it, the function takes `JointStatistics`, and `joint` says which of them.
    least_order
        A table of a lower order is refused.
    is_default
        Whether a table has it unless told otherwise.
    option
        The option that asks for it by having a value. Otherwise ``statistics=`` names it.
    needs
        An option without which it is refused.
    matched
        Turns the value of either option into what the functions take, given the number of variables and their names.
    label_columns
        Those of its columns whose cells hold a row's label, and not names.
    is_own
        Whether it is a user's, which is tried more closely.
    is_forecast
        Whether ``volatility_halflife`` gives it the cumulants of the next row. Its groups are then each variable.
    """

    columns: Callable[..., Columns]
    groups: Callable[..., Sequence[Group]] | None = None
    joint: Joint = Joint(0)
    least_order: int = 1
    is_default: bool = False
    option: str | None = None
    needs: str | None = None
    matched: Callable[[Any, int, Names], Any] | None = None
    label_columns: tuple[str, ...] = ()
    is_own: bool = False
    is_forecast: bool = False


def text_column(cells: Sequence[tuple[Hashable, ...]]) -> AnyArray:
    """Make a column of names or labels."""
    return np.fromiter(cells, dtype=object, count=len(cells))


def joined_names(column: Iterable[tuple[str, ...]], written: Callable[[str], str] = str) -> list[str]:
    """Turn a column of names into text, each name as `written` gives it."""
    column = list(column)
    texts = {names: ";".join(map(written, names)) for names in set(column)}
    return [texts[names] for names in column]


def distinct_cells(column: AnyArray) -> tuple[AnyArray, Ints]:
    """Give the distinct objects in a column, and each cell's number among them. Neighbours tend to be the same one."""
    addresses = np.frombuffer(column.tobytes(), np.int64)
    changes = np.flatnonzero(np.diff(addresses, prepend=0))
    _, firsts, numbers = np.unique(addresses[changes], return_index=True, return_inverse=True)
    return column[changes[firsts]], np.repeat(numbers, np.diff(changes, append=len(column)))
