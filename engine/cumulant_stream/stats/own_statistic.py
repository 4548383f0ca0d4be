"""A user's own statistic, and the recipe by which a table makes its columns as it does any other's."""

import inspect
import os
import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..messages import variable_hint
from .statistic import Group, GroupCumulants, Recipe, each_pair, each_variable, group_of, is_sequence

_Labels = tuple[tuple[Hashable, ...], ...]
_GROUPINGS = {"variables": each_variable, "pairs": each_pair}
_LAMBDA = "<lambda>"


class Statistic:
    """Columns of your own, which a function makes from the cumulants of small groups of variables.

    Pass it in ``statistics=``, alone or in a list with others and with names. Its columns come after the built-in
    ones. It pickles if its function does. Complex rows refuse it.

    Parameters
    ----------
    function : callable
        Takes the `GroupCumulants` of many windows at once, and gives a dict of arrays of numbers by name. An array of
        windows by groups makes a column for each group, such as ``slope_a_b``. One with a value for each window makes
        a single column. The function is first tried on made-up windows, and only the cumulants that it reads there are
        computed, so it must read the same ones whatever their values. Further parameters keep their defaults.
    groups : 'variables', 'pairs' or list of tuples
        Each variable alone, every two in the order of the source's columns, or tuples of the variables' names. A
        whole number is a name if any variable is named by one, and otherwise a position from 0.
    name : str, optional
        What messages call it. The default is the function's name, or for a lambda its file and line.

    Attributes
    ----------
    function, groups, name
        As above. Listed groups are a tuple of tuples.

    Raises
    ------
    ValueError
        For a bad argument. A table raises it too for any error in the function, which is then its ``__cause__``.

    Examples
    --------
    >>> slope = cs.Statistic(lambda c: {"slope": c[0, 1] / c[1, 1]}, groups="pairs")
    >>> x = pd.DataFrame({"a": [0, 2, 4, 9], "b": [1, 2, 3, 4]})
    >>> cs.rolling_statistics(x, 3, statistics=slope, align=False).round(2)
       window  start  stop  slope_a_b
    0       1      0     3        2.0
    1       2      1     4        3.5
    """

    def __init__(
        self,
        function: Callable[[GroupCumulants], Mapping[str, ArrayLike]],
        groups: Literal["variables", "pairs"] | Iterable[Iterable[Hashable]] = "variables",
        *,
        name: str | None = None,
    ) -> None:
        if not callable(function):
            raise ValueError(f"a Statistic takes a function of GroupCumulants, not {function!r:.200}")
        if name is not None and not (isinstance(name, str) and name):
            raise ValueError(f"a Statistic's name must be some text, not {name!r:.200}")
        self.function = function
        self.name = name or _default_name(function)
        self.groups = _checked_groups(self.name, groups)
        _require_one_argument(self.name, function)

    def __repr__(self) -> str:
        return f"Statistic(name={self.name!r}, groups={self.groups!r})"


def _default_name(function: Any) -> str:
    while isinstance(function, partial):
        function = function.func
    name = str(getattr(function, "__name__", type(function).__name__))
    if name != _LAMBDA or not hasattr(function, "__code__"):
        return name
    code = inspect.unwrap(function).__code__
    return f"{_LAMBDA} at {os.path.basename(code.co_filename)}:{code.co_firstlineno}"


def _checked_groups(statistic: str, groups: Any) -> str | _Labels:
    if isinstance(groups, str) and groups in _GROUPINGS:
        return groups
    given = list(groups) if is_sequence(groups) else []
    labels = tuple(tuple(group) if is_sequence(group) else () for group in given)
    if not labels or not all(labels):
        raise ValueError(
            f'the statistic {statistic}: groups must be "variables", "pairs" or a list of tuples of names, as in '
            f'[("a", "b")] or [("a",), ("b",)], not {groups!r:.200}'
        )
    return labels


def _require_one_argument(statistic: str, function: Callable[..., Any]) -> None:
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # Not every compiled function has one.
        return
    try:
        signature.bind(None)
    except TypeError as error:
        raise ValueError(
            f"the statistic {statistic} is called with a GroupCumulants alone ({error}): give any further parameter "
            "a default, or a value by functools.partial"
        ) from None


def _plain(label: Any) -> Any:
    """Turn NumPy's scalars into Python's, whose text a variable's name is made of."""
    if isinstance(label, tuple) and any(isinstance(part, np.generic) for part in label):
        return tuple(map(_plain, label))
    return label.item() if isinstance(label, np.number | np.str_ | np.bool_) else label


def _spellings(label: Any) -> list[str]:
    """Give the names that a variable with this label may have. As in pandas, 1 and 1.0 are the same label."""
    plain = _plain(label)
    spellings = [str(label), str(plain)]
    if type(plain) in (int, float) and plain % 1 == 0:
        spellings += [f"{int(plain)}", f"{int(plain)}.0"]
    return spellings


def _listed_groups(statistic: str, groups: _Labels, names: Sequence[str]) -> list[Group]:
    """Find the variables of each group."""
    positions = {name: j for j, name in enumerate(names)}
    numbers_are_names = any(re.fullmatch(r"-?\d+(\.0)?", name) for name in names)

    def position(label: Any) -> int:
        for spelling in _spellings(label):
            if spelling in positions:
                return positions[spelling]
        is_position = isinstance(label, Integral) and not isinstance(label, bool) and not numbers_are_names
        if is_position and 0 <= int(label) < len(names):
            return int(label)
        hint = variable_hint(label, names)
        raise ValueError(f"the statistic {statistic}: there is no variable '{label}'{hint}")

    return [group_of(names, tuple(map(position, group))) for group in groups]


def _naming_errors(statistic: str, function: Callable[[GroupCumulants], Any], c: GroupCumulants) -> Any:
    try:
        return function(c)
    except Exception as error:
        where = " on the made-up windows that it is first tried on" if c.is_made_up else ""
        what = f"{type(error).__name__}: {error}".removesuffix(": ")
        raise ValueError(f"the statistic {statistic} failed{where}, with {what}") from error


def recipe_for(statistic: Statistic, name: str) -> Recipe:
    """Give the statistic as a table takes it. `name` tells it from the table's others."""
    groups = statistic.groups
    grouping = _GROUPINGS[groups] if isinstance(groups, str) else partial(_listed_groups, name, groups)
    return Recipe(partial(_naming_errors, name, statistic.function), grouping, is_own=True)


def as_declared(statistic: Statistic) -> dict[str, Any]:
    """Give the name and the groups in JSON's types. A lambda's line is left out, as any edit above it moves that."""
    name = _LAMBDA if statistic.name.startswith(_LAMBDA) else statistic.name
    groups = statistic.groups
    if isinstance(groups, str):
        return {"name": name, "groups": groups}
    return {"name": name, "groups": [[str(_plain(label)) for label in group] for group in groups]}
