"""A table's chosen statistics: what they ask of an engine, and its answer turned into columns."""

import inspect
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import Floats, Ints, read_only
from cumulant_workers.kernels.group_plan import PADDING, Groups
from cumulant_workers.kernels.window_arrays import Joint, Request

from ..checks import Names
from ..messages import counted, option, option_name, spelling_hint
from ..rows.missing import SKIP, Presence
from ..rows.variables import default_names
from .comoments import is_apart
from .statistic import (
    COMPLEX,
    FLOAT,
    INTEGER,
    LABEL,
    NAMES,
    ColumnInfo,
    Columns,
    Group,
    GroupCumulants,
    JointStatistics,
    Statistic,
)

_TRIAL_WINDOWS = 3
_RESERVED = ("window", "start", "stop", "time")
_TYPES = {"f": FLOAT, "c": COMPLEX, "i": INTEGER, "u": INTEGER}

# A sorted index of a group's distinct variables, and whether it is standardised.
_Element = tuple[tuple[int, ...], bool]
# A column's name, and the call, the key and maybe the group that its values come from.
_Source = tuple[str, int, str, int | None]


class _Family:
    """Groups of one size with the same repeats, as (a, b, b) and (c, d, d) are. An engine computes them together.

    Attributes
    ----------
    variables
        Each group's distinct variables.
    elements
        Those that any statistic reads, each with its number.
    first_row
        Where they start among an engine's `WindowArrays.cumulants`.
    """

    def __init__(self, variables: Ints) -> None:
        self.variables = variables
        self.elements: dict[_Element, int] = {}
        self.first_row = 0

    def as_groups(self) -> Groups:
        order = max(1, *(len(index) for index, _ in self.elements))
        indices = [(PADDING,) * (order - len(index)) + index for index, _ in self.elements]
        standardised = [is_standardised for _, is_standardised in self.elements]
        return Groups(self.variables, np.array(indices, np.int64), np.array(standardised, np.int64))


class _Call(NamedTuple):
    """One call of a statistic's function.

    Attributes
    ----------
    pattern
        For each place in a group, which of the family's distinct variables stands there.
    labels, numbers
        Each group's label, and its place among all of the statistic's groups.
    """

    family: _Family
    pattern: tuple[int, ...]
    labels: list[str]
    numbers: list[int]

    def element(self, index: tuple[int, ...], is_standardised: bool) -> _Element:
        return tuple(sorted(self.pattern[place] for place in index)), is_standardised


class _GroupColumns:
    """A statistic of groups. Its function is first tried on made-up windows, to learn which cumulants it reads.

    Parameters
    ----------
    families
        Shared by a table's statistics, so that none computes what another has asked for.
    counts_rows
        Whether values may be missing, so that each group's rows must be counted. They are its element of order 0.
    """

    def __init__(
        self,
        name: str,
        function: Callable[..., Columns],
        groups: Sequence[Group],
        families: dict[Any, _Family],
        counts_rows: bool,
    ) -> None:
        self._counts_rows = counts_rows
        self._name = name
        self._function = function
        self._groups = groups
        # For each column of a single group: its figure, and the names of its variables.
        self.subjects: dict[str, tuple[str, tuple[str, ...]]] = {}
        by_pattern = defaultdict(list)
        for number, group in enumerate(groups):
            distinct = list(dict.fromkeys(group.variables))
            by_pattern[tuple(map(distinct.index, group.variables))].append((number, group.label, distinct))
        self._calls = []
        for pattern, members in by_pattern.items():
            numbers, labels, distinct_variables = zip(*members, strict=True)
            variables = np.array(distinct_variables, np.int64)
            family = families.setdefault((variables.shape, variables.tobytes()), _Family(variables))
            self._calls.append(_Call(family, pattern, list(labels), list(numbers)))
        self._layout: list[_Source] = []

    def try_out(self, options: Mapping[str, Any]) -> int:
        """Have the families note the elements that are read, lay out the columns, and give the highest order."""
        orders = [0]
        ranked: list[tuple[int, _Source]] = []
        rows = np.full(_TRIAL_WINDOWS, 100)
        for number, call in enumerate(self._calls):
            shape = _TRIAL_WINDOWS, len(call.labels)

            def noted(index: tuple[int, ...], is_standardised: bool, call: _Call = call) -> Floats:
                if not all(0 <= place < len(call.pattern) for place in index):
                    size = len(call.pattern)
                    raise ValueError(
                        f"the statistic {self._name} reads {list(index)}, but its groups have {size} places"
                    )
                if index or self._counts_rows:
                    call.family.elements.setdefault(call.element(index, is_standardised), len(call.family.elements))
                orders.append(len(index))
                return read_only(np.ones((_TRIAL_WINDOWS, len(call.labels))))

            trial = GroupCumulants(len(call.pattern), shape, noted, lambda: Presence(rows, rows[None, :]))
            for key, values in self._checked(trial, options).items():
                if values.ndim == 1:
                    ranked.append((-1, (key, number, key, None)))
                    continue
                figure = key.removesuffix("_")
                for group, (label, rank) in enumerate(zip(call.labels, call.numbers, strict=True)):
                    name = f"{figure}_{label}"
                    ranked.append((rank, (name, number, key, group)))
                    self.subjects[name] = figure, self._groups[rank].names or (label,)
        self._layout = [column for _, column in sorted(ranked, key=lambda pair: pair[0])]
        return max(orders)

    @property
    def names(self) -> list[str]:
        return [name for name, *_ in self._layout]

    def _checked(self, c: GroupCumulants, options: Mapping[str, Any]) -> Columns:
        with np.errstate(divide="ignore", invalid="ignore"):  # A constant variable gives NaN.
            arrays = self._function(c, **options)
        return _checked_columns(self._name, arrays, [c.shape[:1], c.shape])

    def _cumulants(self, call: _Call, cumulants: Floats, joint: JointStatistics) -> GroupCumulants:
        count = len(call.labels)
        shape = len(joint.rows), count

        def element(index: tuple[int, ...], is_standardised: bool) -> Floats:
            if not index and not self._counts_rows:
                return np.broadcast_to(joint.rows[:, None].astype(np.float64), shape)
            number = call.family.elements.get(call.element(index, is_standardised))
            if number is None:
                raise ValueError(f"the statistic {self._name} must read the same cumulants whatever their values")
            first = call.family.first_row + number * count
            return cumulants[first : first + count].T

        return GroupCumulants(len(call.pattern), shape, element, lambda: joint.presence)

    def columns(self, cumulants: Floats, joint: JointStatistics, options: Mapping[str, Any]) -> Columns:
        results = [self._checked(self._cumulants(call, cumulants, joint), options) for call in self._calls]
        return {
            name: results[call][key] if group is None else results[call][key][:, group]
            for name, call, key, group in self._layout
        }


def _checked_columns(statistic: str, arrays: Any, shapes: Sequence[tuple[int, ...]]) -> Columns:
    if not isinstance(arrays, dict):
        raise ValueError(f"the statistic {statistic} must give a dict of arrays by name, not {type(arrays).__name__}")
    columns = {}
    for key, values in arrays.items():
        array = np.asarray(values)
        if array.shape not in shapes:
            raise ValueError(
                f"the statistic {statistic} gave '{key}' the shape {array.shape} in a call with {shapes[0][0]} "
                f"windows. It must be {' or '.join(map(str, shapes))}: by window, or by window and group"
            )
        columns[key] = array.astype(np.int64) if array.dtype.kind == "b" else array
    return columns


def _require_groups(statistic: str, groups: Sequence[Group], dim: int) -> None:
    """Refuse positions that are no variable's, as the kernels do not check their bounds."""
    if not groups:
        raise ValueError(f"the statistic {statistic} has no groups among {counted(dim, 'variable')}")
    for label, variables, _ in groups:
        are_positions = all((type(j) is int or isinstance(j, Integral)) and 0 <= j < dim for j in variables)
        if not len(variables) or not are_positions:
            raise ValueError(
                f"the statistic {statistic}: group '{label}' must hold positions from 0 to {dim - 1}, not {variables}"
            )


class TableColumns:
    """The statistics of one table, fitted to its variables.

    Parameters
    ----------
    options
        Every option's value, by name.

    Attributes
    ----------
    names
        The variables' names; x1, x2, ... where they have none.
    request
        What an engine is to compute.
    """

    def __init__(self, statistics: Mapping[str, Statistic], options: Mapping[str, Any], dim: int, names: Names) -> None:
        self.names = names or default_names(dim)
        self._statistics = statistics
        self._options = dict(options)
        self._arguments: dict[str, dict[str, Any]] = {}  # The options that each statistic's function takes.
        self._of_groups: dict[str, _GroupColumns] = {}
        joint = Joint.STANDARDISED if options["standardise"] else Joint(0)
        skips = options["missing"] == SKIP
        families: dict[Any, _Family] = {}
        for name, statistic in statistics.items():
            joint |= statistic.joint
            own_option = statistic.option or statistic.needs
            if own_option and statistic.matched:
                self._options[own_option] = statistic.matched(options[own_option], dim, names)
            self._arguments[name] = self._options_for(name, statistic.columns)
            if statistic.groups:
                groups = statistic.groups(self.names, **self._options_for(name, statistic.groups))
                _require_groups(name, groups, dim + is_apart(options["benchmark"]))
                self._of_groups[name] = _GroupColumns(name, statistic.columns, groups, families, skips)
                highest = self._of_groups[name].try_out(self._arguments[name])
                require_order(name, statistic, highest, options["order"])
        _require_distinct([column for each in self._of_groups.values() for column in each.names])
        used = [family for family in families.values() if family.elements]
        every_groups = tuple(family.as_groups() for family in used)
        first_rows = accumulate((groups.rows for groups in every_groups), initial=0)
        for family, first_row in zip(used, first_rows, strict=False):
            family.first_row = first_row
        self.request = Request(options["order"], joint, every_groups)

    def _options_for(self, statistic: str, function: Callable[..., Any]) -> dict[str, Any]:
        """Give a value for each of a function's parameters after the first."""
        _, *names = inspect.signature(function).parameters
        for name in names:
            if name not in self._options:
                hint = spelling_hint(name, self._options)
                raise ValueError(f"the statistic {statistic} takes '{name}', which is no option{hint}")
        return {name: self._options[name] for name in names}

    def option(self, name: str) -> Any:
        """Give an option's value, as the statistics take it."""
        return self._options[name]

    def provide(self, name: str, value: Any) -> None:
        """Give the statistics an object in place of an option's value, such as the baseline that it names."""
        for arguments in self._arguments.values():
            if name in arguments:
                arguments[name] = value

    def compute(self, joint: JointStatistics, cumulants: Floats) -> Columns:
        """Give every column for some windows, from an engine's answer to the `request`."""
        cumulants = read_only(cumulants)  # Statistics share them.
        columns: Columns = {}
        for name, statistic in self._statistics.items():
            options = self._arguments[name]
            if name in self._of_groups:
                own = self._of_groups[name].columns(cumulants, joint, options)
            else:
                own = _checked_columns(name, statistic.columns(joint, **options), [joint.rows.shape])
            if not columns.keys().isdisjoint(own):
                _require_distinct([*columns, *own])
            columns |= own
        return columns

    def described(self, columns: Columns) -> dict[str, ColumnInfo]:
        """Say what each of the columns that `compute` gave holds."""
        subjects = {name: subject for each in self._of_groups.values() for name, subject in each.subjects.items()}
        label_columns = {name for statistic in self._statistics.values() for name in statistic.label_columns}
        described = {}
        for name, values in columns.items():
            figure, variables = subjects.get(name, (name, ()))
            column_type = LABEL if name in label_columns else _TYPES.get(values.dtype.kind, NAMES)
            described[name] = ColumnInfo(figure, variables, column_type)
        return described

    @property
    def sets_of_variables(self) -> list[Ints]:
        """The variables that some figure needs in the same rows, as arrays of sets by positions."""
        sets = [groups.variables for groups in self.request.groups]
        holdings = self._options["portfolio"]
        if holdings and not holdings.is_equal:
            sets.append(np.flatnonzero(holdings.weights)[None, :])
        return [each for each in sets if each.shape[1] > 1]


def require_order(name: str, statistic: Statistic, needed: int, order: int) -> None:
    """Refuse a statistic that needs a higher order than the table's."""
    if needed > order:
        subject = option_name(statistic.option) if statistic.option else f"the statistic {name}"
        raise ValueError(subject + f" needs order {needed} or more, not {order}: pass " + option("order", needed))


def _require_distinct(columns: Sequence[str]) -> None:
    ((name, count),) = Counter([*_RESERVED, *columns]).most_common(1)
    if count > 1:
        raise ValueError(f"two columns would be named '{name}': ask for it once, or rename a variable")
