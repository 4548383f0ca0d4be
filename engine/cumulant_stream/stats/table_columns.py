"""A table's chosen statistics: what they ask of an engine, and its answer turned into columns."""

import inspect
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import accumulate
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints, read_only
from cumulant_workers.kernels.group_plan import PADDING, Groups
from cumulant_workers.kernels.partitions import MAX_ORDER
from cumulant_workers.kernels.window_arrays import Joint, Request

from ..checks import Names
from ..messages import counted, option, option_name, spelling_hint, warn_caller
from ..rows.missing import SKIP, Presence
from ..rows.variables import default_names
from .comoments import is_apart
from .computed_columns import ComputedColumns, GroupArrays
from .made_up_windows import LONE_WINDOW, made_up_element, several_windows
from .returned_arrays import ArrayForm, checked_columns, forms_of, in_forms
from .statistic import (
    COMPLEX,
    FLOAT,
    INTEGER,
    LABEL,
    NAMES,
    Columns,
    Described,
    FigureBlock,
    Group,
    GroupCumulants,
    JointStatistics,
    Recipe,
)

_RESERVED = ("window", "start", "stop", "time")
# A table's cautions, alignment and episodes find these by name, so no column of a user's may pass for one.
_READ_BY_NAME = {"p3", "portfolio_variance", "portfolio_valid", "changed", "change_p1", "onset_row", "onset"}
_READ_BY_NAME |= {"alert_variables"}
# What any table's columns depend on, and the types of value that nobody can change afterwards.
_ALWAYS_READ = ("order", "standardise", "missing", "volatility_halflife", "benchmark", "portfolio")
_PLAIN_TYPES = {str, int, float, bool, type(None)}
_TYPES = {"f": FLOAT, "c": COMPLEX, "i": INTEGER, "u": INTEGER}

# A sorted index of a group's distinct variables, and whether it is standardised.
_Element = tuple[tuple[int, ...], bool]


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
    forms
        Those of the arrays that it gives, once it has been tried.
    """

    family: _Family
    pattern: tuple[int, ...]
    labels: list[str]
    numbers: list[int]
    forms: dict[str, ArrayForm]

    def element(self, index: tuple[int, ...], is_standardised: bool) -> _Element:
        return tuple(sorted(map(self.pattern.__getitem__, index))), is_standardised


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
        recipe: Recipe,
        groups: Sequence[Group],
        families: dict[Any, _Family],
        counts_rows: bool,
    ) -> None:
        self._counts_rows = counts_rows
        self._name = name
        self._function = recipe.columns
        self._is_own = recipe.is_own
        self._groups = groups
        by_pattern = defaultdict(list)
        for number, group in enumerate(groups):
            distinct = list(dict.fromkeys(group.variables))
            by_pattern[tuple(map(distinct.index, group.variables))].append((number, group.label, distinct))
        self._calls = []
        for pattern, members in by_pattern.items():
            numbers, labels, distinct_variables = zip(*members, strict=True)
            variables = np.array(distinct_variables, np.int64)
            family = families.setdefault((variables.shape, variables.tobytes()), _Family(variables))
            self._calls.append(_Call(family, pattern, list(labels), list(numbers), {}))
        self.names: list[str] = []
        self._order: list[int] = []  # Each column's place among those of all calls' arrays, laid end to end.
        self._reads: set[_Element] = set()  # By places in a group.

    def try_out(self, options: Mapping[str, Any]) -> int:
        """Have the families note the elements that are read, lay out the columns, and give the highest order."""
        ranked: list[tuple[int, str]] = []
        for call in self._calls:
            for key, values in self._tried(call, options).items():
                if values.ndim == 1:
                    self._require_one_call(key)
                    ranked.append((-1, key))
                    continue
                figure = key.removesuffix("_")
                ranked += zip(call.numbers, [f"{figure}_{label}" for label in call.labels], strict=True)
        self._order = sorted(range(len(ranked)), key=lambda place: ranked[place][0])
        self.names = [ranked[place][1] for place in self._order]
        return self._highest_order

    def described(self) -> Described:
        """Say what its columns hold."""
        single: dict[str, str] = {}
        blocks = []
        for call in self._calls:
            types = {key: _TYPES[form.dtype.kind] for key, form in call.forms.items()}
            single |= {key: types.pop(key) for key, form in call.forms.items() if form.ndim == 1}
            groups = [self._groups[number] for number in call.numbers]
            has_names = any(group.names for group in groups)
            variables = [group.names or (group.label,) for group in groups] if has_names else []
            if types:
                blocks.append(FigureBlock({key.removesuffix("_"): types[key] for key in types}, call.labels, variables))
        return Described(single, blocks)

    @property
    def _highest_order(self) -> int:
        return max((len(index) for index, _ in self._reads), default=0)

    def as_tried(self) -> dict[str, Any]:
        """Give what the trial showed of the function, in JSON's types."""
        reads = [
            f"c.standardised{index}" if is_standardised else f"c{list(index)}" if index else "c.rows"
            for index, is_standardised in sorted(self._reads)
        ]
        return {"order": self._highest_order, "reads": reads, "columns": self.names}

    def _require_one_call(self, key: str) -> None:
        if len(self._calls) > 1:
            raise ValueError(
                f"the statistic {self._name} cannot make one column '{key}' of all its groups, as they differ in size "
                "or in their repeated variables, and each kind has a call of its own"
            )

    def _made_up(self, call: _Call, windows: slice) -> GroupCumulants:
        """Give cumulants that note which of them are read."""
        rows = made_up_element(windows, (), False).astype(np.int64)
        size = len(call.pattern)
        count = len(call.labels)

        def noted(index: tuple[int, ...], is_standardised: bool) -> Floats:
            if not all(isinstance(place, Integral) and 0 <= place < size for place in index):
                raise ValueError(f"it reads c{list(index)}, but its groups have {counted(size, 'place')}, from 0")
            element = call.element(index, is_standardised)
            if index or self._counts_rows:
                call.family.elements.setdefault(element, len(call.family.elements))
            self._reads.add((tuple(sorted(map(int, index))), is_standardised))
            values = made_up_element(windows, *element)
            return read_only(np.repeat(values[:, None], count, axis=1))

        c = GroupCumulants(size, (len(rows), count), noted, lambda: Presence(rows, rows[None, :]))
        c.is_made_up = True
        return c

    def _tried(self, call: _Call, options: Mapping[str, Any]) -> Columns:
        """Make a call on made-up windows, and keep the forms of its arrays."""
        c = self._made_up(call, several_windows(len(call.labels)))
        with np.errstate(all="ignore"):
            arrays = self._function(c, **options)
            call.forms.update(forms_of(self._name, arrays, c.shape))
            columns = in_forms(self._name, arrays, c.shape, call.forms)
            if self._is_own:
                self._warn_if_windows_mix(call, columns, options)
        return columns

    def _warn_if_windows_mix(self, call: _Call, together: Columns, options: Mapping[str, Any]) -> None:
        """Try one window alone. Which windows share a call depends on the engine, and on how the rows arrive."""
        alone = self._checked(call, self._made_up(call, LONE_WINDOW), options)
        for key, values in alone.items():
            if not np.allclose(values, together[key][LONE_WINDOW], equal_nan=True):
                warn_caller(
                    f"the statistic {self._name} gives a window another '{key}' alone than among others, so that "
                    "figure will depend on which windows are computed together. Axis 0 is the windows: take no sum, "
                    "mean or difference along it, but do that on the finished table"
                )

    def _checked(self, call: _Call, c: GroupCumulants, options: Mapping[str, Any]) -> Columns:
        with np.errstate(divide="ignore", invalid="ignore"):  # A constant variable gives NaN.
            arrays = self._function(c, **options)
        return in_forms(self._name, arrays, c.shape, call.forms)

    def _cumulants(self, call: _Call, cumulants: Floats, joint: JointStatistics) -> GroupCumulants:
        count = len(call.labels)
        shape = len(joint.rows), count

        def element(index: tuple[int, ...], is_standardised: bool) -> Floats:
            if not index and not self._counts_rows:
                return np.broadcast_to(joint.rows[:, None].astype(np.float64), shape)
            number = call.family.elements.get(call.element(index, is_standardised))
            if number is None:
                raise ValueError(
                    f"it reads c{list(index)} only now, but must read the same cumulants whatever their values: read "
                    "them all first, and choose by numpy.where"
                )
            first = call.family.first_row + number * count
            return cumulants[first : first + count].T

        c = GroupCumulants(len(call.pattern), shape, element, lambda: joint.presence)
        c.in_numpy = joint.in_numpy
        return c

    def arrays(self, cumulants: Floats, joint: JointStatistics, options: Mapping[str, Any]) -> GroupArrays:
        arrays: list[AnyArray] = []
        for call in self._calls:
            given = self._checked(call, self._cumulants(call, cumulants, joint), options)
            arrays.extend(map(given.__getitem__, call.forms))
        return GroupArrays(arrays, self.names, self._order)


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


def _laid_out(families: Iterable[_Family]) -> tuple[Groups, ...]:
    """Give the groups of the families that are read, and tell each where its elements will be."""
    used = [family for family in families if family.elements]
    every_groups = tuple(family.as_groups() for family in used)
    first_rows = accumulate((groups.rows for groups in every_groups), initial=0)
    for family, first_row in zip(used, first_rows, strict=False):
        family.first_row = first_row
    return every_groups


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
    forecast_groups
        What a pass is to forecast.
    is_shared
        Whether other tables may use it too, as it holds nothing of one caller's.
    """

    is_shared = False

    def __init__(self, statistics: Mapping[str, Recipe], options: Mapping[str, Any], dim: int, names: Names) -> None:
        self.names = names or default_names(dim)
        self._statistics = statistics
        self._options = dict(options)
        self._arguments: dict[str, dict[str, Any]] = {}  # The options that each statistic's function takes.
        self._of_groups: dict[str, _GroupColumns] = {}
        joint = Joint.STANDARDISED if options["standardise"] else Joint(0)
        skips = options["missing"] == SKIP
        families: dict[Any, _Family] = {}
        forecast_families: dict[Any, _Family] = {}
        has_volatility = options["volatility_halflife"] is not None
        self._forecasts = {name for name, statistic in statistics.items() if statistic.is_forecast and has_volatility}
        for name, statistic in statistics.items():
            joint |= statistic.joint
            own_option = statistic.option or statistic.needs
            if own_option and statistic.matched:
                self._options[own_option] = statistic.matched(options[own_option], dim, names)
            self._arguments[name] = self._options_for(name, statistic.columns)
            if statistic.groups:
                groups = statistic.groups(self.names, **self._options_for(name, statistic.groups))
                _require_groups(name, groups, dim + is_apart(options["benchmark"]))
                own_families = forecast_families if name in self._forecasts else families
                self._of_groups[name] = _GroupColumns(name, statistic, groups, own_families, skips)
                highest = self._of_groups[name].try_out(self._arguments[name])
                require_order(name, statistic, highest, options["order"])
        self._require_no_borrowed_name()
        self._require_distinct([column for each in self._of_groups.values() for column in each.names])
        self.request = Request(options["order"], joint, _laid_out(families.values()))
        self.forecast_groups = _laid_out(forecast_families.values())
        self._described: Described | None = None

    def _own(self) -> dict[str, _GroupColumns]:
        return {name: each for name, each in self._of_groups.items() if self._statistics[name].is_own}

    def own_trials(self) -> list[dict[str, Any]]:
        """Give the highest order, the cumulants and the columns of each of the user's statistics."""
        return [each.as_tried() for each in self._own().values()]

    def _require_no_borrowed_name(self) -> None:
        for statistic, own in self._own().items():
            borrowed = _READ_BY_NAME.intersection(own.names)
            if borrowed:
                raise ValueError(f"the statistic {statistic} gives '{min(borrowed)}', a built-in column: rename it")

    def _require_distinct(self, columns: Sequence[str]) -> None:
        if len({*_RESERVED, *columns}) == len(_RESERVED) + len(columns):
            return
        ((name, _),) = Counter([*_RESERVED, *columns]).most_common(1)
        owners = [statistic for statistic, own in self._own().items() if name in own.names]
        cause = f", which the statistic {owners[-1]} gives" if owners else ""
        renamed = "it" if owners else "a variable"
        raise ValueError(f"two columns would be named '{name}'{cause}: ask for it once, or rename {renamed}")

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

    def compute(self, joint: JointStatistics, cumulants: Floats) -> ComputedColumns:
        """Give every column for some windows, from an engine's answer to the `request`."""
        cumulants = read_only(cumulants)  # Statistics share them.
        pieces: dict[str, Columns | GroupArrays] = {}
        for name, statistic in self._statistics.items():
            options = self._arguments[name]
            if name in self._of_groups:
                elements = joint.forecasts if name in self._forecasts else cumulants
                assert elements is not None
                pieces[name] = self._of_groups[name].arrays(elements, joint, options)
            else:
                pieces[name] = checked_columns(name, statistic.columns(joint, **options), [joint.rows.shape])
        return ComputedColumns(pieces)

    def described(self, columns: ComputedColumns) -> Described:
        """Say what each of the columns that `compute` first gave holds. Refuse two of one name."""
        self._described = self._described or self._describe(columns)
        return self._described

    def _describe(self, columns: ComputedColumns) -> Described:
        self._require_distinct(columns.names)
        label_columns = {name for statistic in self._statistics.values() for name in statistic.label_columns}
        types = {name: _TYPES.get(values.dtype.kind, NAMES) for name, values in columns.joint.items()}
        types |= {name: LABEL for name in types if name in label_columns}
        blocks = []
        for each in self._of_groups.values():
            own = each.described()
            types |= own.types
            blocks += own.blocks
        return Described(types, blocks)

    @property
    def has_own_figures(self) -> bool:
        """Whether any figure is of a few variables, and is more than a count of their rows."""
        return bool(self.forecast_groups) or any((groups.indices != PADDING).any() for groups in self.request.groups)

    @property
    def sets_of_variables(self) -> list[Ints]:
        """The variables that some figure needs in the same rows, as arrays of sets by positions."""
        sets = [groups.variables for groups in self.request.groups]
        holdings = self._options["portfolio"]
        if holdings and not holdings.is_equal and not holdings.dated:
            sets.append(np.flatnonzero(holdings.weights)[None, :])
        return [each for each in sets if each.shape[1] > 1]


def table_columns_for(
    statistics: Mapping[str, Recipe], options: Mapping[str, Any], dim: int, names: Names
) -> TableColumns:
    """Fit some statistics to the variables. That takes longer than a small table, so plain ones are shared."""
    # A table with a baseline will `provide` its own watch.
    if options["baseline"] is not None or any(each.is_own for each in statistics.values()):
        return TableColumns(statistics, options, dim, names)
    read = _options_read(tuple(statistics.values()))
    values = tuple(options.get(name, ...) for name in read)  # A name that is no option is refused below.
    if not _PLAIN_TYPES.issuperset(map(type, values)):
        return TableColumns(statistics, options, dim, names)
    return _shared_columns(tuple(statistics.items()), read, values, dim, names)


@lru_cache(maxsize=32)
def _options_read(recipes: tuple[Recipe, ...]) -> tuple[str, ...]:
    """Name the options on which the columns of some statistics depend."""
    functions = [function for each in recipes for function in (each.columns, each.groups) if function]
    taken = [name for function in functions for name in list(inspect.signature(function).parameters)[1:]]
    own = [each.option or each.needs for each in recipes]
    return tuple(dict.fromkeys([*_ALWAYS_READ, *taken, *filter(None, own)]))


@lru_cache(maxsize=8)
def _shared_columns(
    statistics: tuple[tuple[str, Recipe], ...], read: tuple[str, ...], values: tuple[Any, ...], dim: int, names: Names
) -> TableColumns:
    columns = TableColumns(dict(statistics), dict(zip(read, values, strict=True)), dim, names)
    columns.is_shared = True
    return columns


def require_order(name: str, statistic: Recipe, needed: int, order: int) -> None:
    """Refuse a statistic that needs a higher order than the table's."""
    if needed > MAX_ORDER:
        raise ValueError(f"the statistic {name} reads a cumulant of order {needed}, but the highest is {MAX_ORDER}")
    if needed > order:
        subject = option_name(statistic.option) if statistic.option else f"the statistic {name}"
        raise ValueError(subject + f" needs order {needed} or more, not {order}: pass " + option("order", needed))
